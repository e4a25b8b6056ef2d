"""The range of each row's activity within the bounds of its columns, and the bounds it implies."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from ..kernels.compiling import kernel
from ..kernels.signatures import Longs, Table
from ..support.matrices import MatrixStack, varies
from .tables import ends_of, entries_of, plain

_Pair = tuple[np.ndarray, np.ndarray]


class Reach(NamedTuple):
    """One end of the range: the sum of its finite terms, and of their magnitudes, and the count
    of the infinite ones. The upper end is given as the lower end of the negated row."""

    finite: np.ndarray
    terms: np.ndarray
    infinite: np.ndarray

    @property
    def value(self) -> np.ndarray:
        return np.where(self.infinite > 0, -np.inf, self.finite)

    def without(self, rows: np.ndarray, term: np.ndarray) -> np.ndarray:
        """The lower ends of these rows, each less one of its terms."""
        endless = np.isinf(term)
        rest = self.finite[:, rows] - np.where(endless, 0.0, term)
        return np.where(self.infinite[:, rows] > endless, -np.inf, rest)


class Activity:
    """`reach[sign]` is the least of `sign * row`, and `live` counts its unfixed columns."""

    def __init__(self, table: np.ndarray) -> None:
        self._table = table
        self.reach = {1: Reach(*table[:3]), -1: Reach(*table[3:6])}
        self.live = table[6]

    @classmethod
    def of(cls, matrix: MatrixStack, lower: np.ndarray, upper: np.ndarray) -> Activity:
        sums = np.zeros((7, 1, matrix.shape[0]))
        if not matrix.nnz:
            return cls(sums)
        count = max(len(matrix.values), len(lower), len(upper))
        if count > 1:  # The terms that all scenarios share are added once.
            bounds = varies(lower) | varies(upper)
            random = varies(matrix.values) | bounds[matrix.columns]
            _add(entries_of(matrix, ~random), lower, upper, sums)
            matrix = entries_of(matrix, random)
            sums = sums.repeat(count, axis=1) if matrix.nnz else sums
        _add(matrix, lower, upper, sums)
        return cls(sums)

    def __add__(self, other: Activity) -> Activity:
        return Activity(self._table + other._table)


def _add(matrix: MatrixStack, lower: np.ndarray, upper: np.ndarray, sums: np.ndarray) -> None:
    tables = (each[: sums.shape[1]] for each in (matrix.values, lower, upper))
    _add_terms(*ends_of(matrix), *(plain(table, float) for table in tables), sums)


@kernel
def _add_terms(
    rows: Longs,
    columns: Longs,
    values: Table,
    lower: Table,
    upper: Table,
    sums: Annotated[np.ndarray, np.float64, 3],
) -> None:
    for s in range(sums.shape[1]):
        own, low, high = values[s % len(values)], lower[s % len(lower)], upper[s % len(upper)]
        for k in range(len(rows)):
            i, j, a = rows[k], columns[k], own[k]
            if a != 0.0:
                least = a * (low[j] if a > 0.0 else high[j])
                most = a * (high[j] if a > 0.0 else low[j])
                if least > -np.inf:
                    sums[0, s, i] += least
                    sums[1, s, i] += abs(least)
                else:
                    sums[2, s, i] += 1.0
                if most < np.inf:
                    sums[3, s, i] -= most
                    sums[4, s, i] += abs(most)
                else:
                    sums[5, s, i] += 1.0
                sums[6, s, i] += low[j] < high[j]


@np.errstate(all="ignore")
def implied_bounds(
    matrix: MatrixStack, activity: Activity, sides: _Pair, bounds: _Pair, margin: float = 0.0
) -> _Pair:
    """The tightest bounds that one row gives each column, with the others within their bounds.

    `activity` is that of the rows, of which `matrix` may hold only some entries. Each row is first
    widened by the share `margin` of its terms.
    """
    i, j = matrix.rows, matrix.columns
    count = max(map(len, (matrix.values, activity.live, *sides, *bounds)))
    lower, upper = (np.full((matrix.shape[1], count), end) for end in (-np.inf, np.inf))
    for sign, side in ((1, sides[1]), (-1, -sides[0])):
        a, reach = sign * matrix.values, activity.reach[sign]
        term = a * np.where(a > 0, bounds[0][:, j], bounds[1][:, j])
        end = ((side + margin * reach.terms)[:, i] - reach.without(i, term)) / a
        np.fmax.at(lower, j, np.where(a < 0, end, -np.inf).T)
        np.fmin.at(upper, j, np.where(a > 0, end, np.inf).T)
    return lower.T, upper.T


def propagated(
    matrix: MatrixStack, sides: _Pair, bounds: _Pair, rounds: int, margin: float
) -> _Pair:
    """Bound propagation: bounds that every feasible point keeps, after at most so many rounds."""
    for _ in range(rounds):
        lower, upper = implied_bounds(matrix, Activity.of(matrix, *bounds), sides, bounds, margin)
        if not ((lower > bounds[0]).any() or (upper < bounds[1]).any()):
            break
        bounds = np.maximum(bounds[0], lower), np.minimum(bounds[1], upper)
    return bounds
