"""Presolve for a nonlinear problem: its simple linear rows become bounds, or fix their variables.

No row or column changes its place, so the terms stay as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..checks.nonlinear import added_by_terms
from ..core.problem import Stage, TwoStageProblem, stages_of, unchecked, with_stages, with_vectors
from ..core.reshaping import MATRICES
from ..core.run import Run
from ..core.solution import point_of
from ..formulas.terms import united
from .model import Model, PrimalDual
from .reduction import Reduction, unreduced
from .rules.redundant_rows import free_redundant_rows
from .rules.singleton_rows import bound_by_singleton_rows
from .tables import by_rows

_MOST_ROUNDS = 10


@np.errstate(all="ignore")
def with_simple_rows_as_bounds(problem: TwoStageProblem, run: Run) -> Reduction:
    """Collective."""
    whole, ranks = unreduced(problem), run.ranks
    stages = stages_of(whole.problem)
    curved = [_is_nonlinear(stage) for stage in stages]
    if not (run.options.presolve and ranks.any(any(map(_has_a_simple_row, stages, curved)))):
        return whole
    linear = [
        _with_sides(stage, mask, -np.inf, np.inf)
        for stage, mask in zip(stages, curved, strict=True)
    ]
    model = Model(with_stages(whole.problem, linear), run.options.tol, ranks)
    for k, stage in enumerate(model.stages):
        model.change(k, 0, None, **{name: by_rows(getattr(stage, name)) for name in MATRICES})
    for _ in range(_MOST_ROUNDS):
        before = model.changes
        for k in range(len(stages)):
            bound_by_singleton_rows(model, k)
        if not ranks.any(model.changes > before):
            break
    for k in range(len(stages)):
        free_redundant_rows(model, k)

    priced = with_stages(whole.problem, _with_terms_at_new_bounds(stages, model.stages))

    def price_the_terms(at: PrimalDual) -> None:
        point = point_of(at.values, at.duals, at.linking)
        (_, *groups), shares = added_by_terms(priced, point, ranks)
        top = ranks.sum(shares[:1, : problem.first.n_columns])
        at.slopes = [top, *(each and each.gradient for each in groups)]

    reduced = []
    for old, new, mask in zip(stages, model.stages, curved, strict=True):
        new = _with_sides(new, mask, old.row_lower, old.row_upper)
        sides = {"row_lower": new.row_lower, "row_upper": new.row_upper}
        reduced.append(with_vectors(old, lower=new.lower, upper=new.upper, **sides))
    stack = [*model.postsolve_stack, price_the_terms] if model.postsolve_stack else []
    return replace(whole, problem=with_stages(whole.problem, reduced), postsolve_stack=stack)


def _with_terms_at_new_bounds(stages: Sequence[Stage], tightened: Sequence[Stage]) -> list[Stage]:
    """Postsolve needs the slopes only in the columns whose bounds came from rows."""
    moved = [
        ((old.lower != new.lower) | (old.upper != new.upper)).any(axis=0)
        for old, new in zip(stages, tightened, strict=True)
    ]
    marks = (np.r_[own, moved[0][::-1]] for own in moved)
    return [
        unchecked(stage, terms=united(t.take(mark[t.columns].any(axis=1)) for t in stage.terms))
        for stage, mark in zip(stages, marks, strict=True)
    ]


def _is_nonlinear(stage: Stage) -> np.ndarray:
    """By row, in any scenario."""
    mask = np.zeros(stage.n_rows, dtype=bool)
    for each in stage.terms:
        mask[each.row[each.row >= 0]] = True
    return mask


def _has_a_simple_row(stage: Stage, curved: np.ndarray) -> bool:
    """Whether a linear row may have at most one variable that is not fixed."""
    own, is_free = stage.recourse, (stage.lower < stage.upper).all(axis=0)
    is_live = is_free[own.columns] & (own.values != 0).all(axis=0)
    return bool((~curved & (np.bincount(own.rows, is_live, stage.n_rows) <= 1)).any())


def _with_sides(stage: Stage, mask: np.ndarray, lower: ArrayLike, upper: ArrayLike) -> Stage:
    pairs = {"row_lower": lower, "row_upper": upper}.items()
    return unchecked(stage, **{k: np.where(mask, side, getattr(stage, k)) for k, side in pairs})
