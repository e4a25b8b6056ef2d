"""Long sums as variables of their own, so that a sum of their squares is a sparse convex QP.

The square of a sum of n variables has n^2 terms, so the readers leave a long one as a nonlinear
term. With a variable t and a row that equates t with the sum, it is the single term t^2.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.problem import Stage, TwoStageProblem, is_nonlinear, stages_of, with_stages
from ..core.reshaping import EnlargedNames, assembled, with_columns, with_rows
from ..formulas.sums import squared_sums
from ..support.matrices import MatrixStack, rank_among_equals, scattered
from ..support.ranks import Ranks


class Sums:
    """Gives a stage one more free column, and one more equality, for each sum in a scenario."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self.counts = stage, np.zeros(stage.n_scenarios, dtype=int)

    def define(self, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A new column and a new row in each of these scenarios."""
        places = self.counts[scenarios] + rank_among_equals(scenarios)
        np.add.at(self.counts, scenarios, 1)
        return self._stage.n_columns + places, self._stage.n_rows + places

    def stage(self) -> Stage:
        """The stage with those columns and rows, which have no entries yet."""
        k = int(self.counts.max(initial=0))
        # A scenario with fewer sums than others has columns that are fixed, and rows that are free.
        free = np.where(np.arange(k) < self.counts[:, None], np.inf, 0.0)
        stage, side = with_columns(self._stage, np.zeros(k), -free, free), np.where(free, 0, np.inf)
        return with_rows(stage, None, MatrixStack.zeros((k, stage.n_columns)), -side, side)


def with_sums(problem: TwoStageProblem, stages: Sequence[Stage]) -> TwoStageProblem:
    """The problem with these stages in place of its own, to which `Sums` has added."""
    return with_stages(problem, stages, names=EnlargedNames(problem, lambda *_: "a sum"))


def without_squares(problem: TwoStageProblem, ranks: Ranks) -> TwoStageProblem:
    """The problem as a QP if all its terms are convex squares in the objective. Collective."""
    if not ranks.any(is_nonlinear(problem)):
        return problem
    stages = stages_of(problem)
    sums = [[squared_sums(each) for each in stage.terms] for stage in stages]
    if ranks.any(any(each is None for own in sums for each in own)):
        return problem
    return with_sums(problem, list(map(_as_quadratic, stages, sums)))


def _as_quadratic(stage: Stage, sums: Sequence[Any]) -> Stage:
    """The stage with the rows `t - slopes @ v == offset`, and the costs `coefficient * t^2`."""
    new = Sums(stage)
    places = [new.define(each.scenario) for each in stage.terms]
    wider, count = new.stage(), len(new.counts)
    stacks: dict[str, Any] = {}
    sides = np.zeros((count, wider.n_rows))

    def add(name: str, *entries: np.ndarray) -> None:
        stack = stacks.get(name, getattr(wider, name))
        more = scattered(stack.shape, count, *entries)
        stacks[name] = assembled(stack.shape, (stack, 0, 0), (more, 0, 0))

    for terms, (offset, slopes), (t, row) in zip(stage.terms, sums, places, strict=True):
        sides[terms.scenario, row] = offset
        add("hessian", terms.scenario, t, t, 2 * terms.coefficient)
        add("recourse", terms.scenario, row, t, np.ones(len(t)))
        for name, columns in (("recourse", terms.columns), ("technology", ~terms.columns)):
            k, place = np.nonzero(columns >= 0)
            if len(k):
                add(name, terms.scenario[k], row[k], columns[k, place], -slopes[k, place])
    lower, upper = wider.row_lower + sides, wider.row_upper + sides
    return replace(wider, terms=(), row_lower=lower, row_upper=upper, **stacks)
