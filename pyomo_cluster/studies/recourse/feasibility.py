"""Whether a point keeps to its rows, judged so that a big M cannot hide a shortfall.

A row may be missed by the rounding in its variables, and by no more. So its side does not count
towards its size, nor does a variable that is exact: one at a bound, or a given whole number. A
coefficient that is far larger than the row's others counts as `_SPREAD` times the least of them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.problem import FirstStage, ScenarioGroup
from ...core.reshaping import take_scenarios
from ...core.tolerances import CANCELLATION, FEASIBILITY_TOLERANCE
from ...support.matrices import MatrixStack

_SPREAD = 100.0
_ARITHMETIC = 1e-15
_BIG = 1e4
_PASSES, _CELLS = 6, 1_000_000


def violation(value: np.ndarray, lower: Any, upper: Any) -> np.ndarray:
    return np.maximum(np.maximum(lower - value, value - upper), 0.0)


def beyond_bounds(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return violation(x, lower, upper) > FEASIBILITY_TOLERANCE * (1 + np.abs(x) * (x != x.round()))


def inexact(first: FirstStage, x: np.ndarray) -> np.ndarray:
    """x, with zero for the entries that carry no rounding."""
    return x * ((x != x.round()) & (x != first.lower) & (x != first.upper))


def _ceilings(*stacks: MatrixStack) -> np.ndarray:
    """For each row, the most that a coefficient counts as."""
    least = np.full(stacks[0].shape[0], np.inf)
    for stack in stacks:
        np.minimum.at(least, stack.rows, np.abs(stack.values).max(axis=0))
    return _SPREAD * np.maximum(least, 1.0)


def _capped(stack: MatrixStack, ceilings: np.ndarray) -> MatrixStack:
    return replace(stack, values=np.clip(stack.values, -ceilings[stack.rows], ceilings[stack.rows]))


def _size(stack: MatrixStack, values: np.ndarray) -> np.ndarray:
    return np.abs(stack.dot(values)) + CANCELLATION * abs(stack).dot(np.abs(values))


def _arithmetic(stack: MatrixStack, values: np.ndarray) -> np.ndarray:
    return _ARITHMETIC * abs(stack).dot(np.abs(values))


def room_in_x(stack: MatrixStack, x: np.ndarray, loose: np.ndarray, *beside: MatrixStack) -> Any:
    """How far the rounding in x may move each row. `loose` is the inexact part of x."""
    size = _size(_capped(stack, _ceilings(stack, *beside)), loose)
    return FEASIBILITY_TOLERANCE * size + _arithmetic(stack, x)


def beyond_rows(
    stack: MatrixStack, x: np.ndarray, loose: np.ndarray, lower: Any, upper: Any
) -> Any:
    """Which rows on x alone are missed."""
    room = FEASIBILITY_TOLERANCE + room_in_x(stack, x, loose)
    return violation(stack.dot(x), lower, upper) > room


class Gauge:
    """Units for a group's variables and rows, in which no coefficient is a big M.

    A variable with such a coefficient is measured in finer units, `column_scale` to one. So is a
    row of such variables only, since missing that by a hair would move the other rows by a lot.
    """

    def __init__(self, group: ScenarioGroup, tolerance: float) -> None:
        self._tolerance, recourse = tolerance, group.recourse
        self.column_scale = np.ones(group.n_columns)
        for stack, beside in ((recourse, [group.technology]), (group.linking, [])):
            excess = np.abs(stack.values).max(axis=0) / _ceilings(stack, *beside)[stack.rows]
            np.maximum.at(self.column_scale, stack.columns, excess)
        finest = np.full(group.n_rows, np.inf)
        np.minimum.at(finest, recourse.rows, self.column_scale[recourse.columns])
        self.row_scale = np.where(np.isinf(finest), 1.0, finest)

    def room_in_y(self, group: ScenarioGroup, stack: MatrixStack, y: np.ndarray) -> np.ndarray:
        """How far the rounding in y may move each row of `stack`."""
        margin = self._tolerance * (1 + np.abs(y))
        loose = y * ((y - group.lower > margin) & (group.upper - y > margin))
        size = _size(stack, loose / self.column_scale)
        return self._tolerance * size + _arithmetic(stack, y)

    def room(self, group: ScenarioGroup, y: np.ndarray) -> np.ndarray:
        """Likewise for the group's own rows, with what any row is allowed."""
        return self._tolerance / self.row_scale + self.room_in_y(group, group.recourse, y)

    def centred(self, group: ScenarioGroup, y: np.ndarray) -> ScenarioGroup:
        """A group without a first stage, in these units, whose variables are the step from y.

        A solver's error is relative to the sides, which are now what is left to do.
        """
        c, r, activity = self.column_scale, self.row_scale, group.recourse.dot(y)

        def scaled(stack: MatrixStack, rows: np.ndarray) -> MatrixStack:
            return replace(stack, values=stack.values * (rows[stack.rows] / c[stack.columns]))

        return replace(
            group,
            recourse=scaled(group.recourse, r),
            linking=scaled(group.linking, np.ones(group.linking.shape[0])),
            hessian=scaled(group.hessian, 1 / c),
            cost=(group.cost + group.hessian.dot(y)) / c,
            lower=(group.lower - y) * c,
            upper=(group.upper - y) * c,
            row_lower=(group.row_lower - activity) * r,
            row_upper=(group.row_upper - activity) * r,
        )


def contradicted(group: ScenarioGroup, room: np.ndarray) -> np.ndarray:
    """The scenarios whose rows, each widened by `room`, force some variable's bounds to cross.

    A big M also acts through a chain of rows, where it turns an error that each of them allows
    into a real shortfall. Passing bounds along the rows makes no such error.
    """
    stack, count = group.recourse, group.n_scenarios
    numbers = (stack.values, group.lower, group.upper, group.row_lower, group.row_upper)
    crossed = np.zeros(count, dtype=bool)
    if not stack.nnz or not any((np.isfinite(v) & (np.abs(v) >= _BIG)).any() for v in numbers):
        return crossed
    step = 1 + _CELLS // stack.nnz
    for part in (slice(start, start + step) for start in range(0, count, step)):
        own = room if len(room) == 1 else room[part]
        crossed[part] = _bounds_cross(take_scenarios(group, part), own)
    return crossed


def _bounds_cross(group: ScenarioGroup, room: np.ndarray) -> np.ndarray:
    stack, shape = group.recourse, (group.n_scenarios, group.n_columns)
    a, i, j = stack.values, stack.rows, stack.columns
    by_row = MatrixStack((group.n_rows, stack.nnz), i, np.arange(stack.nnz), np.ones((1, len(i))))
    lower, upper = (np.broadcast_to(side, shape).copy() for side in (group.lower, group.upper))
    crossed = np.zeros(len(lower), dtype=bool)
    for _ in range(_PASSES):
        before = lower.copy(), upper.copy()
        for b, side in ((a, group.row_upper + room), (-a, room - group.row_lower)):  # b y <= side
            least = b * np.where(b > 0, lower[:, j], np.where(b < 0, upper[:, j], 0.0))
            endless = ~np.isfinite(least)
            least[endless] = 0.0
            rounding = _SPREAD * _ARITHMETIC * (np.abs(side) + by_row.dot(np.abs(least)))
            spare = (side + rounding - by_row.dot(least))[:, i] + least
            known = (by_row.dot(1.0 * endless)[:, i] == endless) & (b != 0) & ~crossed[:, None]
            limit = spare / np.where(known, b, 1.0)
            np.minimum.at(upper.T, j, np.where(known & (b > 0), limit, np.inf).T)
            np.maximum.at(lower.T, j, np.where(known & (b < 0), limit, -np.inf).T)
            size = np.minimum(np.abs(lower), np.abs(upper))
            crossed |= (lower - upper > FEASIBILITY_TOLERANCE * (1 + size)).any(axis=1)
        if np.array_equal(before, (lower, upper)):
            break
    return crossed
