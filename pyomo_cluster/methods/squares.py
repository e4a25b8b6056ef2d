"""Long sums as variables of their own, so that a sum of their squares is a sparse convex QP.

The square of a sum of n variables has n^2 terms, so the readers leave a long one as a nonlinear
term. With a variable t and a row that equates t with the sum, it is the single term t^2.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.problem import FirstStage, TwoStageProblem, is_nonlinear, stages_of
from ..core.reshaping import EnlargedNames, assembled, side_by_side
from ..formulas.sums import squared_sums
from ..support.matrices import rank_among_equals, scattered
from ..support.ranks import Ranks


class Sums:
    """Gives a stage one more free column, and one more equality, for each sum in a scenario."""

    def __init__(self, stage: Any) -> None:
        self._stage = stage
        self.counts = np.zeros(getattr(stage, "n_scenarios", 1), dtype=int)

    def define(self, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A new column and a new row in each of these scenarios."""
        places = self.counts[scenarios] + rank_among_equals(scenarios)
        np.add.at(self.counts, scenarios, 1)
        return self._stage.n_columns + places, self._stage.n_rows + places

    def stage(self) -> Any:
        """The stage with those columns and rows, which have no entries yet."""
        stage, k = self._stage, int(self.counts.max(initial=0))
        n, m = stage.n_columns + k, stage.n_rows + k
        # A scenario with fewer sums than others has columns that are fixed, and rows that are free.
        free = np.where(np.arange(k) < self.counts[:, None], np.inf, 0.0)
        side = np.where(free, 0.0, np.inf)
        added = {"cost": np.zeros(k), "lower": -free, "upper": free}
        added |= {"row_lower": -side, "row_upper": side}
        if stage.integer is not None:
            added["integer"] = np.zeros(k)
        shapes = {"hessian": (n, n), "matrix": (m, n)}
        if not isinstance(stage, FirstStage):
            x, linking = stage.technology.shape[1], stage.linking.shape[0]
            shapes["recourse"] = shapes.pop("matrix")
            shapes |= {"technology": (m, x), "cross_hessian": (n, x), "linking": (linking, n)}
        return replace(
            stage,
            **{name: side_by_side(getattr(stage, name), more) for name, more in added.items()},
            **{name: replace(getattr(stage, name), shape=shape) for name, shape in shapes.items()},
        )


def with_sums(problem: TwoStageProblem, stages: Sequence[Any]) -> TwoStageProblem:
    """The problem with these stages in place of its own, to which `Sums` has added."""
    first, *groups = stages

    def widened(stack: Any) -> Any:
        return replace(stack, shape=(stack.shape[0], first.n_columns))

    groups = [
        replace(g, technology=widened(g.technology), cross_hessian=widened(g.cross_hessian))
        for g in groups
    ]
    linking, names = widened(problem.linking_matrix), EnlargedNames(problem, lambda *_: "a sum")
    return replace(problem, first=first, groups=groups, linking_matrix=linking, names=names)


def without_squares(problem: TwoStageProblem, ranks: Ranks) -> TwoStageProblem:
    """The problem as a QP if all its terms are convex squares in the objective. Collective."""
    if not ranks.any(is_nonlinear(problem)):
        return problem
    stages = stages_of(problem)
    sums = [[squared_sums(each) for each in stage.terms] for stage in stages]
    if ranks.any(any(each is None for own in sums for each in own)):
        return problem
    return with_sums(problem, list(map(_as_quadratic, stages, sums)))


def _as_quadratic(stage: Any, sums: Sequence[Any]) -> Any:
    """The stage with the rows `t - slopes @ v == offset`, and the costs `coefficient * t^2`."""
    new = Sums(stage)
    places = [new.define(each.scenario) for each in stage.terms]
    wider, count = new.stage(), len(new.counts)
    own = "matrix" if isinstance(stage, FirstStage) else "recourse"
    stacks: dict[str, Any] = {}
    sides = np.zeros((count, wider.n_rows))

    def add(name: str, *entries: np.ndarray) -> None:
        stack = stacks.get(name, getattr(wider, name))
        more = scattered(stack.shape, count, *entries)
        stacks[name] = assembled(stack.shape, (stack, 0, 0), (more, 0, 0))

    for terms, (offset, slopes), (t, row) in zip(stage.terms, sums, places, strict=True):
        sides[terms.scenario, row] = offset
        add("hessian", terms.scenario, t, t, 2 * terms.coefficient)
        add(own, terms.scenario, row, t, np.ones(len(t)))
        for name, columns in ((own, terms.columns), ("technology", ~terms.columns)):
            k, place = np.nonzero(columns >= 0)
            if len(k):
                add(name, terms.scenario[k], row[k], columns[k, place], -slopes[k, place])
    lower, upper = wider.row_lower + sides, wider.row_upper + sides
    return replace(wider, terms=(), row_lower=lower, row_upper=upper, **stacks)
