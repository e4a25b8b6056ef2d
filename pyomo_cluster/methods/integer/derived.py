"""Integers that are written in the scenarios, but that the first stage decides.

PySP calls them derived variables. An integer can take one value in all of a group's scenarios if
its part of the recourse has the same data in each. A binary must do so if the rows that they all
share allow only one value for a given x. Such variables move to the first stage at no loss.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.extensive import Program
from ...core.problem import (
    FIRST,
    FirstStage,
    ScenarioGroup,
    Stage,
    TwoStageProblem,
    stages_of,
    unchecked,
    with_stages,
)
from ...core.reshaping import assembled, side_by_side, with_columns, with_rows
from ...core.run import Run
from ...core.solution import Point, Status
from ...core.tolerances import SAME_PRODUCT
from ...support.matrices import MatrixStack, varies
from ...support.names import Names
from ..highs import Rules, SimplexFailure, branch_and_cut

_NODES = 200
"""The effort for a proof that the first stage determines the binaries."""


class _Move(NamedTuple):
    """What a group hands to the first stage: new columns, and rows on x and on those columns."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray
    technology: MatrixStack
    recourse: MatrixStack
    row_lower: np.ndarray
    row_upper: np.ndarray


def hoisted(
    problem: TwoStageProblem, run: Run
) -> tuple[TwoStageProblem, Callable[[Point], Point]] | None:
    """The problem with all integers in the first stage, and the way back; or None. Collective."""
    first, ranks = problem.first, run.ranks
    mine = {
        g: np.flatnonzero(group.integer.any(axis=0))
        for g, group in enumerate(problem.groups)
        if group.integer is not None and group.n_scenarios
    }
    count, scenarios = ranks.sum(np.array([len(mine), problem.n_scenarios], dtype=float))
    possible = 2 * count <= scenarios and all(
        (each.members.group == FIRST).all() for each in problem.sets
    )
    possible = possible and all(_are_derived(first, problem.groups[g], mine[g], run) for g in mine)
    if ranks.any(not possible):
        return None

    moves = ranks.gather({g: _move(problem.groups[g], columns) for g, columns in mine.items()})
    starts, (top, *groups) = {}, stages_of(problem)
    for rank, own in enumerate(moves):
        for g, move in own.items():
            starts[rank, g], top = top.n_columns, _with_move(top, move)
    for g, columns in mine.items():
        technology = groups[g].technology.resized(columns=top.n_columns)
        group = unchecked(groups[g], technology=technology, integer=None)
        groups[g] = _without(group, columns, starts[ranks.rank, g], moves[ranks.rank][g].rows)

    def back(point: Point) -> Point:
        y = [table.copy() for table in point.y]
        for g, columns in mine.items():
            y[g][:, columns] = point.x[starts[ranks.rank, g] :][: len(columns)]
        x, duals = point.x[: problem.first.n_columns], point.first_duals[: problem.first.n_rows]
        return replace(point, x=x, y=y, first_duals=duals)

    return with_stages(problem, [top, *groups], names=Names()), back


def _shared_rows(group: ScenarioGroup) -> np.ndarray:
    random = varies(group.row_lower) | varies(group.row_upper)
    for matrix in (group.technology, group.recourse):
        random[matrix.rows[varies(matrix.values)]] = True
    return ~random


def _are_derived(first: FirstStage, group: ScenarioGroup, columns: np.ndarray, run: Run) -> bool:
    recourse, (m, n) = group.recourse, group.recourse.shape
    tied = np.zeros(n, dtype=bool)
    tied[np.r_[group.hessian.rows, group.cross_hessian.rows, group.linking.columns]] = True
    if len(group.integer) > 1 or tied[columns].any():
        return False
    shared, cost = _shared_rows(group), group.cost
    cost = cost[group.probability > 0] if len(cost) > 1 else cost
    random = tied | varies(group.lower) | varies(group.upper)
    random |= (np.abs(cost - cost[:1]) > SAME_PRODUCT * np.abs(cost[:1])).any(axis=0)
    edges = (np.ones(recourse.nnz), (recourse.columns, n + recourse.rows))
    part = connected_components(sp.csr_array(edges, shape=(n + m, n + m)), directed=False)[1]
    left = columns[np.isin(part[columns], part[np.r_[random, ~shared]])]
    return not len(left) or _are_determined(first, group, left, np.flatnonzero(shared), run)


def _are_determined(
    first: FirstStage, group: ScenarioGroup, columns: np.ndarray, rows: np.ndarray, run: Run
) -> bool:
    """Whether no x lets two copies of y meet these rows, and differ in one of these binaries."""
    lower, upper, k = group.lower.min(axis=0), group.upper.max(axis=0), len(columns)
    technology, recourse = group.technology.matrix()[rows], group.recourse.matrix()[rows]
    binary = (lower[columns] > -1) & (upper[columns] < 2)
    if not (binary & np.isin(columns, recourse.indices)).all():
        return False
    # d <= y and d <= 1 - y' let d be positive only where the copies differ.
    picks, unit = sp.eye_array(group.n_columns, format="csr")[columns], sp.eye_array(k)
    blocks = [
        [first.matrix.matrix(), None, None, None],
        [technology, recourse, None, None],
        [technology, None, recourse, None],
        [None, -picks, None, unit],
        [None, None, picks, unit],
        [None, None, None, sp.csr_array(np.ones((1, k)))],
    ]
    below, above = group.row_lower[0, rows], group.row_upper[0, rows]
    lp = Program(
        np.zeros(first.n_columns + 2 * group.n_columns + k),
        sp.block_array(blocks),
        np.r_[first.row_lower, below, below, np.full(2 * k, -np.inf), 1.0],
        np.r_[first.row_upper, above, above, np.zeros(k), np.ones(k), np.inf],
        np.r_[first.lower, lower, lower, np.zeros(k)],
        np.r_[first.upper, upper, upper, np.ones(k)],
        integer=np.r_[first.integer, group.integer[0], group.integer[0]],
    )
    try:
        found = branch_and_cut(lp, Rules(0.0, 0.0, run.seconds_left, nodes=_NODES))
    except SimplexFailure:
        return False
    return found.status is Status.INFEASIBLE


def _move(group: ScenarioGroup, columns: np.ndarray) -> _Move:
    """The shared rows go along if they are left with no variable of the scenario."""
    recourse, rows = group.recourse, _shared_rows(group)
    rows[recourse.rows[~np.isin(recourse.columns, columns)]] = False
    rows = np.flatnonzero(rows)
    matrices = group.technology.matrix()[rows], recourse.matrix()[rows][:, columns]
    return _Move(
        (group.probability[:, None] * group.cost[:, columns]).sum(axis=0),
        group.lower[:, columns].max(axis=0),
        group.upper[:, columns].min(axis=0),
        rows,
        MatrixStack.of(matrices[0], matrices[0].shape, 1, "technology"),
        MatrixStack.of(matrices[1], matrices[1].shape, 1, "recourse"),
        group.row_lower[0, rows],
        group.row_upper[0, rows],
    )


def _with_move(top: Stage, move: _Move) -> Stage:
    n, k = top.n_columns, len(move.cost)
    rows = assembled((len(move.rows), n + k), (move.technology, 0, 0), (move.recourse, 0, n))
    wider = with_columns(top, move.cost, move.lower, move.upper)
    integer = side_by_side(np.zeros(n) if top.integer is None else top.integer, np.ones(k))
    return replace(with_rows(wider, None, rows, move.row_lower, move.row_upper), integer=integer)


def _without(
    group: ScenarioGroup, columns: np.ndarray, start: int, rows: np.ndarray
) -> ScenarioGroup:
    """The group with x[start:] in place of these columns, which are zero, and these rows free."""
    recourse, shape = group.recourse, group.technology.shape
    gone, freed = np.isin(np.arange(group.n_columns), columns), np.isin(np.arange(shape[0]), rows)
    moving, places = gone[recourse.columns], start + columns.searchsorted(recourse.columns)
    moved = MatrixStack(shape, recourse.rows[moving], places[moving], recourse.values[:, moving])
    staying = recourse.rows, recourse.columns, recourse.values * ~moving
    return replace(
        group,
        technology=assembled(shape, (group.technology, 0, 0), (moved, 0, 0)),
        recourse=MatrixStack.from_entries(recourse.shape, *staying),
        row_lower=np.where(freed, -np.inf, group.row_lower),
        row_upper=np.where(freed, np.inf, group.row_upper),
        **{name: np.where(gone, 0.0, getattr(group, name)) for name in ("cost", "lower", "upper")},
    )
