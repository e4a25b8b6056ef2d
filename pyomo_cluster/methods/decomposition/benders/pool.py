"""The pool of cuts: rows `a @ v >= b` on x and the terms, scaled for the simplex method."""

from __future__ import annotations

import numpy as np

from ....kernels.rounding import Variables, round_rows

MASTER_TOLERANCE = 1e-8
"""The simplex method's. A cut counts as violated from ten times this."""

_MOST_CUTS, _MOST_ENTRIES, _FEWEST_CUTS = 4000, 2_000_000, 600
_CUTS_PER_ROUND, _LEAST_DISTANCE, _DIGITS = 50, 0.02, 9

_NEGLIGIBLE, _STEEPEST, _FLATTEST = 1e-11, 1e7, 1e-2
"""A term that is left out, the largest entry of an optimality cut, and the least divisor of a
feasibility cut, whose entries may all be noise."""


class Pool:
    """The first `columns` entries of v are x. The cuts that were used longest ago make room.

    Attributes:
        rows, sides: the cuts, by their numbers.
        active: which of them the linear program holds. Those are never replaced.
    """

    def __init__(self, bounds: Variables, columns: int) -> None:
        self._bounds, self._columns, width = bounds, columns, len(bounds.lower)
        self.room = int(np.clip(_MOST_ENTRIES // max(width, 1), _FEWEST_CUTS, _MOST_CUTS))
        self.rows, self.sides = np.zeros((self.room, width)), np.zeros(self.room)
        self.active, self._knapsack, self._has_a_term = np.zeros((3, self.room), dtype=bool)
        self._norms, self._used = np.zeros((2, self.room))
        self._count = self._clock = 0

    def add(self, rows: np.ndarray, sides: np.ndarray, knapsacks: bool = True) -> np.ndarray:
        """Returns the cuts' numbers. Those without a term are `knapsacks` for `round`."""
        self._clock += 1
        free = np.flatnonzero(~self.active)
        numbers = free[np.argsort(self._used[free], kind="stable")[: len(sides)]]
        rows, sides = rows[: len(numbers)], sides[: len(numbers)]
        has_a_term, sizes = rows[:, self._columns :].any(axis=1), np.abs(rows)
        largest = sizes.max(axis=1, initial=0.0)
        divisors = np.where(
            has_a_term, np.maximum(largest / _STEEPEST, 1.0), np.maximum(largest, _FLATTEST)
        )
        reach = np.maximum(np.maximum(-self._bounds.lower, self._bounds.upper), 1.0)
        small = sizes < _NEGLIGIBLE * divisors[:, None] / reach
        self.rows[numbers] = rows = np.where(small, 0.0, rows / divisors[:, None])
        self.sides[numbers] = (sides - (sizes * np.where(small, reach, 0.0)).sum(axis=1)) / divisors
        self._norms[numbers] = np.linalg.norm(rows, axis=1) + MASTER_TOLERANCE
        self._has_a_term[numbers], self._knapsack[numbers] = has_a_term, knapsacks & ~has_a_term
        self._used[numbers] = self._clock
        self._count = max(self._count, int(numbers.max(initial=-1)) + 1)
        return numbers

    def violated(self, values: np.ndarray, least: float) -> np.ndarray:
        """The cuts that are furthest from this point. A term must fall short by the `least`."""
        violation = -self._slacks(values) * ~self.active[: self._count]
        needed = np.maximum(least * self._has_a_term[: self._count], 10 * MASTER_TOLERANCE)
        numbers = np.flatnonzero(violation > needed)
        numbers = numbers[_furthest(violation[numbers] / self._norms[numbers])]
        self._used[numbers] = self._clock
        return numbers

    def round(self, values: np.ndarray) -> int:
        """Add the roundings of knapsacks that cut off this point. Returns how many were tried."""
        chosen = np.flatnonzero(self._knapsack[: self._count] & (self._slacks(values) < 1))
        cuts, found = (
            np.zeros((len(chosen), width := self.rows.shape[1])),
            np.zeros((len(chosen), 2)),
        )
        point = self._bounds._replace(value=values[:width])
        round_rows(self.rows, self.sides, chosen, point, np.zeros(width, np.int64), cuts, found)
        good = np.flatnonzero(found[:, 0] > _LEAST_DISTANCE)
        if len(good := good[_furthest(found[good, 0])]):
            self._used[chosen[good]] = self._clock
            self.add(cuts[good], found[good, 1], knapsacks=False)
        return len(chosen)

    def _slacks(self, values: np.ndarray) -> np.ndarray:
        return self.rows[: self._count] @ values[: self.rows.shape[1]] - self.sides[: self._count]


def _furthest(distances: np.ndarray) -> np.ndarray:
    """Their places. Like scenarios give equal cuts, so of equal distances only one counts."""
    with np.errstate(divide="ignore"):
        return np.unique(-np.log(distances).round(_DIGITS), return_index=True)[1][:_CUTS_PER_ROUND]
