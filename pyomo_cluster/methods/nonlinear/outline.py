"""A nonlinear problem's outline: a linear problem with the pattern of all its derivatives.

The outline takes the way of any linear problem to pieces and blocks. Where only a derivative will
be, it has a mark.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.problem import ScenarioGroup, TwoStageProblem, stages_of, with_stages
from ...core.reshaping import assembled, without_hessians
from ...formulas.evaluation import curvature_columns, prepared, slope_columns
from ...formulas.terms import OBJECTIVE, NonlinearTerms, linking
from ...support.matrices import MatrixStack, scattered
from ...support.ranks import Ranks
from ..ipm.overlay import MARK

_Places = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Scenarios, rows and columns."""


def in_terms(problem: TwoStageProblem) -> TwoStageProblem:
    """The same problem, with all curvature in `prepared` terms, and none in a row that is free."""
    stages = []
    for stage in map(without_hessians, stages_of(problem)):
        free = np.pad(np.isinf(stage.row_lower) & np.isinf(stage.row_upper), ((0, 0), (0, 1)))
        kept = (
            each.take(~free[each.scenario % len(free), np.maximum(each.row, OBJECTIVE)])
            for each in stage.terms
        )
        stages.append(replace(stage, terms=prepared(kept)))
    return with_stages(problem, stages)


def outline_of(problem: TwoStageProblem, ranks: Ranks) -> TwoStageProblem:
    """That of a problem `in_terms`. Collective."""
    first, n = problem.first, problem.first.n_columns
    _, rows, columns = _slopes(first.terms)
    across, pairs, groups = [(rows, columns)], [_curvatures(first.terms)[1:]], []
    for group in problem.groups:
        slopes, bends = _slopes(group.terms), _curvatures(group.terms)
        groups.append(_marked_group(group, slopes, bends))
        (_, row, column), (_, i, j) = slopes, bends
        across.append((row[k := (row < OBJECTIVE) & (column < 0)], ~column[k]))
        pairs.append((~i[k := (i < 0) & (j < 0)], ~j[k]))

    def everyone(entries: list[Any]) -> np.ndarray:
        one, other = map(np.concatenate, zip(*entries, strict=True))
        return np.hstack(ranks.gather(np.divmod(np.unique(one * max(n, 1) + other), max(n, 1))))

    (rows, columns), (i, j) = everyone(across), everyone(pairs)
    own, tied = rows >= 0, rows < OBJECTIVE
    matrix = _marked(first.matrix, 1, 0, rows[own], columns[own])
    first = replace(first, matrix=matrix, hessian=_marked(first.hessian, 1, 0, i, j), terms=())
    return replace(
        problem,
        first=first,
        groups=groups,
        linking_matrix=_marked(problem.linking_matrix, 1, 0, linking(rows[tied]), columns[tied]),
    )


def _marked_group(group: ScenarioGroup, slopes: _Places, bends: _Places) -> ScenarioGroup:
    (s, row, column), (t, one, other) = slopes, bends
    i, j = np.maximum(one, other), np.minimum(one, other)
    entries = {
        "recourse": ((row >= 0) & (column >= 0), s, row, column),
        "technology": ((row >= 0) & (column < 0), s, row, ~column),
        "linking": ((row < OBJECTIVE) & (column >= 0), s, linking(row), column),
        "hessian": (j >= 0, t, i, j),
        "cross_hessian": ((i >= 0) & (j < 0), t, i, ~j),
    }
    marked = {
        name: _marked(getattr(group, name), group.n_scenarios, *(each[k] for each in arrays))
        for name, (k, *arrays) in entries.items()
    }
    return replace(group, terms=(), **marked)


def _marked(stack: MatrixStack, count: int, owner: Any, i: Any, j: Any) -> MatrixStack:
    marks = scattered(stack.shape, count, owner, i, j, MARK)
    return assembled(stack.shape, (stack, 0, 0), (marks, 0, 0)) if marks.nnz else stack


def _slopes(terms: Sequence[NonlinearTerms]) -> _Places:
    return _joined([(each.scenario, each.row, slope_columns(each)) for each in terms])


def _curvatures(terms: Sequence[NonlinearTerms]) -> _Places:
    """Those off the diagonal."""
    s, i, j = _joined([(each.scenario, *curvature_columns(each)) for each in terms])
    return s[k := i != j], i[k], j[k]


def _joined(runs: list[_Places]) -> _Places:
    whole: list[Any] = [np.broadcast_arrays(*run) for run in runs] or [np.zeros((3, 0), dtype=int)]
    s, i, j = (np.concatenate(each, axis=None) for each in zip(*whole, strict=True))
    return s, i, j
