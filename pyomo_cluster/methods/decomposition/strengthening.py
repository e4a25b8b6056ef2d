"""Rows that no point with integer values needs, but that make the relaxation and its cuts tighter.

Take a row such as sum_j a_j y_j <= M x, in which a binary x switches some y_j off. If other rows
imply y_j <= u_j, then y_j <= u_j x holds too. That says more wherever a_j u_j is less than M.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.extensive import extensive_form, split_point
from ...core.problem import FirstStage, ScenarioGroup, TwoStageProblem
from ...core.reshaping import EnlargedNames, unlinked, with_rows
from ...support.matrices import MatrixStack
from ..entry_range import propagated_bounds

_ROUNDS = 3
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
