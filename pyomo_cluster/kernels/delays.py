"""Delayed pivots, chosen from the pattern alone.

An equation has no pivot but the regularisation until its columns are eliminated. Taken before
them, it adds terms so large that their own diagonal is lost to rounding. Sparse columns go first
anyway, so this concerns the equations that have only dense ones, as a first stage's often do.
"""

from __future__ import annotations

import numpy as np

from .block import Pattern

DENSE_COLUMN = 40
"""A column with more entries is dense."""


class Delays:
    """The equations that have only dense, separable columns, by their entries."""

    def __init__(self, pattern: Pattern) -> None:
        size, low, high = pattern.size, pattern.low, pattern.high
        if pattern.borders:
            low, high = low[high < size], high[high < size]
        degree = np.bincount(low, minlength=size) + np.bincount(high, minlength=size)
        is_column = pattern.sign > 0
        dense = is_column & (degree > DENSE_COLUMN)
        met = np.flatnonzero(dense.take(low) | dense.take(high)) if dense.any() else low[:0]
        ends, others = np.r_[low[met], high[met]], np.r_[high[met], low[met]]
        dense[ends[is_column[others]]] = False
        is_bare = np.bincount(ends[dense[others]], minlength=size) == degree
        kept = (is_bare & ~is_column & ~pattern.soft)[ends]
        self._rows, self._columns = ends[kept], others[kept]

    def applied(self, order: np.ndarray) -> np.ndarray:
        """The order with each equation after its last column, or the same array if all are."""
        if not len(self._rows):
            return order
        place = np.empty(len(order))
        place[order] = np.arange(len(order))
        if (place[self._rows] > place[self._columns]).all():
            return order
        np.maximum.at(place, self._rows, place[self._columns] + 0.5)
        return np.argsort(place, kind="stable").astype(order.dtype)
