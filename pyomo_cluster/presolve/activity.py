"""The range of each row's activity within the bounds of its columns."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from ..kernels.compiling import kernel
from ..kernels.signatures import Longs, Table
from ..support.matrices import MatrixStack
from .tables import anywhere, ends_of, entries_of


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
        varies = np.zeros(matrix.nnz, dtype=bool)
        for table, places in (
            (matrix.values, slice(None)),
            (lower, matrix.columns),
            (upper, matrix.columns),
        ):
            if len(table) > 1:
                varies |= anywhere(table != table[0])[places]
        sums = np.zeros((7, 1, matrix.shape[0]))
        _add(entries_of(matrix, ~varies), lower, upper, sums)
        if varies.any():
            sums = sums.repeat(max(len(matrix.values), len(lower), len(upper)), axis=1)
            _add(entries_of(matrix, varies), lower, upper, sums)
        return cls(sums)

    def __add__(self, other: Activity) -> Activity:
        return Activity(self._table + other._table)


def _add(matrix: MatrixStack, lower: np.ndarray, upper: np.ndarray, sums: np.ndarray) -> None:
    tables = (each[: sums.shape[1]] for each in (matrix.values, lower, upper))
    _add_terms(*ends_of(matrix), *(np.require(table, float, ["C", "W"]) for table in tables), sums)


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
                least = min(a * low[j], a * high[j])
                most = max(a * low[j], a * high[j])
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
