"""Rows and cuts that no point with integer values needs, but that make the relaxation tighter.

Take a row such as sum_j a_j y_j <= M x, in which a binary x switches some y_j off. If other rows
imply y_j <= u_j, then y_j <= u_j x holds too. That says more wherever a_j u_j is less than M.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ....core.extensive import extensive_form, split_point
from ....core.problem import FirstStage, ScenarioGroup, TwoStageProblem
from ....core.reshaping import EnlargedNames, assembled, take_scenarios, times, unlinked, with_rows
from ....support.matrices import MatrixStack
from ...entry_range import propagated_bounds
from ...recourse.cuts import NO_TERM, Cuts

_ROUNDS, _MOST_ENTRIES = 3, 30_000
_WORTHWHILE = 0.9
"""A row is added if, in some scenario, a_j u_j is below this share of M."""


def strengthened(problem: TwoStageProblem) -> TwoStageProblem:
    """The problem with such rows after each scenario's own."""
    lp = extensive_form(separate := unlinked(problem))
    lower, upper = (
        split_point(separate, v, lp.row_lower).y for v in propagated_bounds(lp, _ROUNDS)
    )
    groups = []
    for original, low, high in zip(problem.groups, lower, upper, strict=True):
        group = original
        for sign in (1.0, -1.0) if group.n_scenarios else ():
            if rows := _switching_rows(problem.first, original, sign, low, high):
                group = with_rows(group, *rows)
        groups.append(group)
    names = EnlargedNames(problem, lambda *_: "a variable upper bound that other rows imply")
    return replace(problem, groups=groups, names=names)


def _switching_rows(
    first: FirstStage, group: ScenarioGroup, sign: float, low: np.ndarray, high: np.ndarray
) -> tuple[MatrixStack, MatrixStack, np.ndarray, np.ndarray] | None:
    """New rows, as `with_rows` takes them, from the upper sides of `sign` times the rows."""
    technology, recourse, m = group.technology, group.recourse, group.n_rows
    binary = first.integer & (first.lower == 0) & (first.upper == 1)
    alone = np.bincount(technology.rows, minlength=m)[technology.rows] == 1
    switches = np.flatnonzero(alone & binary[technology.columns])
    switch_of = np.full(m, -1)
    switch_of[technology.rows[switches]] = switches
    entries = np.flatnonzero(switch_of[recourse.rows] >= 0)
    row, column = recourse.rows[entries], recourse.columns[entries]
    a, t = sign * recourse.values[:, entries], sign * technology.values[:, switch_of[row]]

    with np.errstate(invalid="ignore"):
        rest = np.where(a > 0, group.lower[:, column], group.upper[:, column])
        least = replace(recourse, rows=row, columns=np.arange(len(row)), shape=(m, len(row)))
        least = replace(least, values=np.ones((1, len(row)))).dot(np.where(a == 0, 0.0, a * rest))
        side = group.row_upper if sign > 0 else -group.row_lower
        forcing = (side - least)[:, row] <= np.maximum(t, 0.0)
        reach = np.maximum(np.where(a > 0, high[:, column] - rest, rest - low[:, column]), 0.0)
        useful = forcing & (a != 0) & (np.abs(a) * reach < _WORTHWHILE * np.abs(t))
    if not len(kept := np.flatnonzero(useful.any(axis=0))):
        return None
    a, t, rest, reach = (np.where(useful, each, 0.0)[:, kept] for each in (a, t, rest, reach))
    # sign(a) (y - rest) <= reach x if x = 0 is what switches y off, and reach (1 - x) if x = 1 is.
    new, x = np.arange(len(kept)), technology.columns[switch_of[row[kept]]]
    upper = np.where(useful[:, kept], np.sign(a) * rest + reach * (t > 0), np.inf)
    return (
        MatrixStack.from_entries((len(new), first.n_columns), new, x, np.sign(t) * reach),
        MatrixStack.from_entries((len(new), group.n_columns), new, column[kept], np.sign(a)),
        np.full(len(new), -np.inf),
        upper,
    )


def own_knapsacks(first: FirstStage) -> Cuts:
    """The first stage's rows that rounding can strengthen, as feasibility cuts."""
    matrix = first.matrix
    uneven = first.integer[matrix.columns] & (np.abs(matrix.values[0]) != 1)
    rows = np.unique(matrix.rows[uneven])
    slopes = matrix.matrix()[rows]
    constants = np.r_[first.row_lower[rows], -first.row_upper[rows]]
    cuts = Cuts(
        sp.vstack([-slopes, slopes], format="csr"), constants, np.full(2 * len(rows), NO_TERM)
    )
    return cuts.take(np.isfinite(constants))


def implied_cuts(problem: TwoStageProblem) -> Cuts:
    """Feasibility cuts from single rows, with each y_j at the bound or variable bound that helps.

    In a network these say that a node's arcs must carry its supply. Only those that some x breaks
    are kept. Of many scenarios on this rank, an even spread is taken.
    """
    first = problem.first
    parts = [Cuts(sp.csr_array((0, first.n_columns)), np.zeros(0), np.zeros(0, dtype=int))]
    entries = sum(g.n_scenarios * (g.recourse.nnz + g.n_rows) for g in problem.groups)
    for whole in problem.groups:
        group = take_scenarios(whole, slice(None, None, 1 + entries // _MOST_ENTRIES))
        count, m = group.n_scenarios, group.n_rows
        for sign, side in ((1.0, group.row_lower), (-1.0, -group.row_upper)) if count else ():
            slopes, constants = _highest_activity(group, sign)
            with np.errstate(invalid="ignore"):
                constants = np.broadcast_to(side - constants, (count, m)).ravel()
            rows = slopes.rows + m * np.arange(count)[:, None]
            values, rows, columns = map(
                np.ravel, np.broadcast_arrays(-slopes.values, rows, slopes.columns)
            )
            matrix = sp.csr_array((values, (rows, columns)), (count * m, first.n_columns))
            parts.append(
                Cuts(matrix, constants, np.full(count * m, NO_TERM)).take(np.isfinite(constants))
            )
    cuts = Cuts.joined(parts)
    return cuts.take(cuts.extreme(first, 1.0) > 0)


def _highest_activity(group: ScenarioGroup, sign: float) -> tuple[MatrixStack, np.ndarray]:
    """An affine function of x that is above `sign` times each row."""
    technology, recourse, m = group.technology, group.recourse, group.n_rows
    on_x, on_y = (np.bincount(each.rows, minlength=m) for each in (technology, recourse))
    x_entry = np.zeros(m, dtype=int)
    x_entry[technology.rows] = np.arange(technology.nnz)
    bounding = np.flatnonzero(((on_x == 1) & (on_y == 1))[recourse.rows])
    proper = np.flatnonzero((on_y > 1)[recourse.rows])
    slopes, constants = [(times(sign, technology), 0, 0)], np.where(on_y > 1, 0.0, np.inf)[None]
    for direction, bound in ((1.0, group.upper), (-1.0, -group.lower)):
        # direction * y_j <= reach_j + rate_j * x[switch_j]
        rows, w = recourse.rows[bounding], direction * recourse.values[:, bounding]
        with np.errstate(divide="ignore", invalid="ignore"):
            side = np.where(w > 0, group.row_upper[:, rows], group.row_lower[:, rows]) / w
            slope = -technology.values[:, x_entry[rows]] / w
        usable = np.flatnonzero(np.isfinite(side).all(axis=0))
        columns, firsts = np.unique(recourse.columns[bounding[usable]], return_index=True)
        usable, rate = usable[firsts], np.zeros((group.n_scenarios, group.n_columns))
        reach = bound + rate
        switch = np.zeros(group.n_columns, dtype=int)
        reach[:, columns], rate[:, columns] = side[:, usable], slope[:, usable]
        switch[columns] = technology.columns[x_entry[rows[usable]]]
        i, j = recourse.rows[proper], recourse.columns[proper]
        a = np.maximum(direction * sign * recourse.values[:, proper], 0.0)
        slopes.append(
            (MatrixStack.from_entries(technology.shape, i, switch[j], a * rate[:, j]), 0, 0)
        )
        terms = a * np.where(a > 0, reach[:, j], 0.0)
        constants = constants + MatrixStack((m, 1), i, 0 * i, terms).dot(np.ones(1))
    return assembled(technology.shape, *slopes), constants
