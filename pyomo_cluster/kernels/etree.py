"""The elimination tree of a pattern under a pivot order, and the panels that its chains form."""

from __future__ import annotations

import numpy as np

from .block import Pattern
from .compiling import kernel
from .lanes import at
from .signatures import Ints, Mask
from .sorting import grouped

_LEAF_ENTRIES = 48
_PADDING = 0.25
"""The share of a panel that may be explicit zeros."""


class Tree:
    """`counts` are the entries below the diagonal in each column of L, the border's included.

    `low` and `high` are the matrix's entries as pivots, and row i has those of
    `by_row[row_start[i]:row_start[i + 1]]`.
    """

    def __init__(self, pattern: Pattern, order: np.ndarray) -> None:
        size, nodes = pattern.size, pattern.size + pattern.borders
        self.position = np.arange(nodes, dtype=np.int32)
        self.position[order] = np.arange(size)
        ends = self.position.take(pattern.low), self.position.take(pattern.high)
        self.low, self.high = np.minimum(*ends), np.maximum(*ends)
        self.row_start, self.by_row = grouped(self.high, nodes)
        self._columns = self.low.take(self.by_row)
        self.parent = np.full(size, -1, dtype=np.int32)
        self.counts = np.zeros(size, dtype=np.int32)
        self._walk(self.counts, self.counts[:0])

    @property
    def leaves(self) -> np.ndarray:
        """The mask of the short columns that no other updates."""
        untouched = np.diff(self.row_start)[: len(self.parent)] == 0
        return untouched & (self.counts <= _LEAF_ENTRIES)

    def rows(self, start: np.ndarray) -> np.ndarray:
        """The rows of L, column after column, each in ascending order."""
        rows = np.zeros(start[-1], dtype=np.int32)
        self._walk(start[:-1].copy(), rows)
        return rows

    def postorder(self) -> np.ndarray:
        """Each pivot's rank in an order with the same fill, in which subtrees are runs."""
        rank = np.zeros_like(self.parent)
        _postorder(self.parent, np.ones_like(rank), rank)
        return rank

    def _walk(self, cursor: np.ndarray, rows: np.ndarray) -> None:
        mark = np.full_like(self.parent, -1)
        _walk_rows(self.row_start, self._columns, self.parent, mark, cursor, rows)


def find_panels(
    parent: np.ndarray, counts: np.ndarray, joins: np.ndarray, widest: int
) -> np.ndarray:
    """Panel p has pivots `first[p]` to `first[p + 1]`. Only those of `joins` may extend one."""
    first = np.zeros(len(parent) + 1, dtype=np.int32)
    return first[: _find_panels(parent, counts, joins, widest, first) + 1]


@kernel
def _walk_rows(
    start: Ints, column: Ints, parent: Ints, mark: Ints, cursor: Ints, rows: Ints
) -> None:
    """Visit each entry of L by its row subtree: count it, and list it if `rows` is not empty."""
    size = len(parent)
    for i in range(len(start) - 1):
        for k in range(at(start, i), at(start, i + 1)):
            j = at(column, k)
            while 0 <= j < i and at(mark, j) != i:
                mark[j] = i
                if len(rows):
                    rows[at(cursor, j)] = i
                cursor[j] += 1
                if at(parent, j) < 0 and i < size:
                    parent[j] = i
                j = at(parent, j)


@kernel
def _postorder(parent: Ints, free: Ints, rank: Ints) -> None:
    """Each node's rank in a postorder. `free` starts as ones."""
    for j in range(len(parent)):
        if at(parent, j) >= 0:
            free[at(parent, j)] += free[j]
    top = len(parent)
    for j in range(len(parent) - 1, -1, -1):
        if at(parent, j) < 0:
            end = top
            top -= at(free, j)
        else:
            end = at(free, at(parent, j))
            free[at(parent, j)] = end - at(free, j)
        rank[j] = end - 1
        free[j] = end - 1


@kernel
def _find_panels(parent: Ints, counts: Ints, joins: Mask, widest: int, first: Ints) -> int:
    """Join each pivot to the panel of its child before it while few zeros are added."""
    panels, width, entries = 0, 0, 0
    for j in range(len(parent)):
        entries += at(counts, j) + 1
        padded = (width + 1) * (at(counts, j) + 1) + width * (width + 1) // 2
        chained = joins[j] and at(parent, j - 1) == j
        if chained and width < widest and padded - entries <= _PADDING * padded:
            width += 1
        else:
            panels, width, entries = panels + 1, 1, at(counts, j) + 1
        first[panels] = j + 1
    return panels
