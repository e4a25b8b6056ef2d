"""The one rule for a first stage that is feasible only up to rounding.

A row may be missed by the rounding in its variables, and by no more. A big M must not hide a
shortfall, so the row's side does not count towards its size. Nor does a variable that is exact: one
at a bound, or a given integer. A coefficient that is far larger than the row's others counts as
`_SPREAD` times the least of them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.problem import FirstStage, ScenarioGroup, with_vectors
from ...core.reshaping import rescaled, take_scenarios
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


class Plan:
    """A first stage `x` that is right to a relative `accuracy`, and so is put within its bounds."""

    def __init__(
        self, first: FirstStage, x: np.ndarray, accuracy: float = FEASIBILITY_TOLERANCE
    ) -> None:
        bounds = first.lower, first.upper
        self.x = x = np.where(beyond_bounds(x, *bounds), x, np.clip(x, *bounds))
        self.accuracy = accuracy
        self._inexact = x * ((x != x.round()) & (x != first.lower) & (x != first.upper))

    def room(self, stack: MatrixStack, *beside: MatrixStack) -> np.ndarray:
        """How far the rounding in x may move each row, which also has the entries `beside`."""
        size = _size(_capped(stack, _ceilings(stack, *beside)), self._inexact)
        return self.accuracy * size + _arithmetic(stack, self.x)

    def is_rounded_in(self, stack: MatrixStack) -> np.ndarray:
        """Which rows have a variable that carries rounding."""
        return abs(stack).dot(np.abs(self._inexact)) > 0

    def misses(self, stack: MatrixStack, lower: Any, upper: Any) -> np.ndarray:
        """Which rows on x alone are missed."""
        return violation(stack.dot(self.x), lower, upper) > self.accuracy + self.room(stack)

    def fixed_in(self, group: ScenarioGroup) -> ScenarioGroup:
        """The group with x moved into its sides and its costs."""
        shift = group.technology.dot(self.x)
        return replace(
            group,
            technology=MatrixStack.zeros((group.n_rows, 0)),
            cross_hessian=MatrixStack.zeros((group.n_columns, 0)),
            cost=group.cost + group.cross_hessian.dot(self.x),
            row_lower=group.row_lower - shift,
            row_upper=group.row_upper - shift,
        )


def _ceilings(*stacks: MatrixStack) -> np.ndarray:
    """For each row, the most that a coefficient counts as."""
    least = np.full(stacks[0].shape[0], np.inf)
    for stack in stacks:
        np.minimum.at(least, stack.rows, np.abs(stack.values).max(axis=0))
    return _SPREAD * np.maximum(least, 1.0)


def _capped(stack: MatrixStack, ceilings: np.ndarray) -> MatrixStack:
    return replace(stack, values=np.clip(stack.values, -ceilings[stack.rows], ceilings[stack.rows]))


def _size(stack: MatrixStack, values: np.ndarray, share: float = CANCELLATION) -> np.ndarray:
    return np.abs(stack.dot(values)) + share * abs(stack).dot(np.abs(values))


def _arithmetic(stack: MatrixStack, values: np.ndarray) -> np.ndarray:
    return _ARITHMETIC * abs(stack).dot(np.abs(values))


class Equilibration:
    """Units for a group's variables and rows, in which no coefficient is a big M.

    A variable with such a coefficient is measured in finer units, `column_scale` to one. So is a
    row of such variables only, since missing that by a hair would move the other rows by a lot.
    """

    def __init__(self, group: ScenarioGroup, tolerance: float, is_rounded: bool) -> None:
        self._tolerance, recourse = tolerance, group.recourse
        # What rounding in x takes from one row, the recourse may pass on to any other.
        self._share = 1.0 if is_rounded else CANCELLATION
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
        size = _size(stack, loose / self.column_scale, self._share)
        return self._tolerance * size + _arithmetic(stack, y)

    def room(self, group: ScenarioGroup, y: np.ndarray) -> np.ndarray:
        """Likewise for the group's own rows, with what any row is allowed."""
        return self._tolerance / self.row_scale + self.room_in_y(group, group.recourse, y)

    def centred(self, group: ScenarioGroup, y: np.ndarray) -> ScenarioGroup:
        """A group without a first stage, in these units, whose variables are the step from y.

        A solver's error is relative to the sides, which are now what is left to do.
        """
        activity = group.recourse.dot(y)
        moved = with_vectors(
            group,
            cost=group.cost + group.hessian.dot(y),
            lower=group.lower - y,
            upper=group.upper - y,
            row_lower=group.row_lower - activity,
            row_upper=group.row_upper - activity,
        )
        return rescaled(moved, self.row_scale, 1 / self.column_scale, np.zeros(0))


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
    from ...presolve.activity import propagated

    step = 1 + _CELLS // stack.nnz
    for part in (slice(start, start + step) for start in range(0, count, step)):
        own = room if len(room) == 1 else room[part]
        some = take_scenarios(group, part)
        sides, bounds = (some.row_lower - own, some.row_upper + own), (some.lower, some.upper)
        lower, upper = propagated(some.recourse, sides, bounds, _PASSES, _SPREAD * _ARITHMETIC)
        size = np.minimum(np.abs(lower), np.abs(upper))
        crossed[part] = (lower - upper > FEASIBILITY_TOLERANCE * (1 + size)).any(axis=1)
    return crossed
