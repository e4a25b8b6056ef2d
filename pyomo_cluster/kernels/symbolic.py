"""Symbolic analysis: from a pattern and a pivot order to the index lists that `ldl` follows.

Pivots that no other pivot updates are *leaves*. Their columns of L are the matrix's own,
which scenarios usually share, so they are never stored. The other pivots form supernodes:
dense row-major panels in a workspace that stays in cache. Only the true entries of L, without
the border's rows, are copied out of it for the solves.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .block import Pattern
from .lanes import at, kernel

PANEL_WIDTH = 16

_LEAF_ENTRIES = 48
_PADDING = 0.25
"""The share of a panel that may be explicit zeros."""


class Panels(NamedTuple):
    """The factorisation's lists. Panel p has pivots `first[p]` to `first[p + 1]`.

    Leaves are the first panels, one pivot wide. `row[start[p]:start[p + 1]]` are the rows below
    the pivots, and those from `split[p]` on are in the border. If row k is a pivot, the update
    of its column by row i is at `base[k] + shift[shifts[k] + i]` of the workspace.
    """

    leaves: int
    workspace: int
    tallest: int
    first: np.ndarray
    place: np.ndarray  # where each panel starts in the workspace
    start: np.ndarray
    split: np.ndarray
    row: np.ndarray
    base: np.ndarray
    shifts: np.ndarray
    shift: np.ndarray
    pivot_place: np.ndarray  # by node
    entry_place: np.ndarray  # of each matrix entry outside the leaves
    factor_place: np.ndarray  # of each stored entry of L
    sign: np.ndarray  # by pivot


class Sweeps(NamedTuple):
    """The solves' lists. Column j of L has `row[start[j]:start[j + 1]]`.

    The leaves from `linked` on touch the border. Entry k of the border joins pivot
    `border_pivot[k]` to border node `border_node[k]`.
    """

    linked: int
    leaves: int
    position: np.ndarray  # the pivot of each node
    start: np.ndarray
    row: np.ndarray
    border_pivot: np.ndarray
    border_node: np.ndarray


class Entries(NamedTuple):
    """The matrix's entries in the orders that the kernels read them."""

    leaf: np.ndarray  # as Panels.row
    panel: np.ndarray  # as Panels.entry_place
    sweep: np.ndarray  # as Sweeps.row
    border: np.ndarray  # as Sweeps.border_pivot

    def through(self, refs: np.ndarray) -> Entries:
        return Entries(*(refs[entries] for entries in self))


@dataclass(frozen=True, eq=False)
class Analysis:
    panels: Panels
    sweeps: Sweeps
    entries: Entries
    flops: float

    @property
    def stored(self) -> int:
        """Entries of L that are kept for each scenario."""
        return len(self.panels.factor_place)


def column_counts(pattern: Pattern, order: np.ndarray) -> np.ndarray:
    """The entries below the diagonal in each column of L, the border's rows included."""
    return _Tree(pattern, order).counts


def analyse(pattern: Pattern, order: np.ndarray, with_schur: bool) -> Analysis:
    """The lists for pivot order `order`; `with_schur` makes the factorisation cover the border."""
    size = pattern.size
    covered = np.flatnonzero((pattern.high < size) | with_schur)
    factored = pattern if with_schur else without_border(pattern)
    order, linked, leaves = _leaves_first(pattern, factored, order)
    tree = _Tree(factored, order)
    counts, position = tree.counts, tree.position
    column_start = _starts(counts)
    column_row = tree.rows(column_start)

    first = np.zeros(size + 1, dtype=np.int32)
    first = first[: _find_panels(tree.parent, counts, leaves, first) + 1]
    width, last = np.diff(first), first[1:] - 1
    height = counts[last]
    start = _starts(height)
    row = column_row[_runs(column_start[last], height)]
    extent = (width + height).astype(np.int64) * width
    extent[:leaves] = 0
    place = _starts(extent)
    panel_of = np.repeat(np.arange(len(width), dtype=np.int32), width)
    split = start[:-1] + np.diff(_starts(row < size)[start])
    base, shifts = np.zeros_like(row), np.zeros_like(row)
    lists = (first, place, start, split, row, panel_of, base, shifts)
    shift = np.zeros(_link_panels(*lists, row[:0]), dtype=np.int32)
    _link_panels(*lists, shift)

    def places(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        found = np.zeros(len(rows), dtype=np.int32)
        _locate(first, place, start, row, panel_of, _int(columns), _int(rows), found)
        return found

    by_column = np.lexsort((tree.high, tree.low))
    in_leaves, in_panels = np.split(by_column, [column_start[leaves]])
    inner = column_row < size
    sweep_start = _starts(inner)[column_start]
    sweep_row = column_row[inner]
    stored_column = np.repeat(np.arange(leaves, size), np.diff(sweep_start)[leaves:])
    pivots = position[:size]
    border = np.flatnonzero(pattern.high >= size)
    panels = Panels(
        leaves=leaves,
        workspace=int(place[-1]),
        tallest=int(((width + height) * width).max(initial=0)),
        first=first,
        place=place,
        start=start,
        split=_int(split),
        row=row,
        base=base,
        shifts=shifts,
        shift=shift,
        pivot_place=places(pivots, pivots),
        entry_place=places(tree.low[in_panels], tree.high[in_panels]),
        factor_place=places(stored_column, sweep_row[sweep_start[leaves] :]),
        sign=pattern.sign[order].astype(float),
    )
    sweeps = Sweeps(
        linked=linked,
        leaves=leaves,
        position=pivots,
        start=sweep_start,
        row=sweep_row,
        border_pivot=position[pattern.low[border]],
        border_node=_int(pattern.high[border] - size),
    )
    in_sweeps = in_leaves[tree.high[in_leaves] < size]
    entries = Entries(
        *map(_int, (covered[in_leaves], covered[in_panels], covered[in_sweeps], border))
    )
    return Analysis(panels, sweeps, entries, float(counts @ (counts + 1.0)) / 2)


def without_border(pattern: Pattern) -> Pattern:
    inner = pattern.high < pattern.size
    return Pattern(pattern.sign, pattern.soft, 0, pattern.low[inner], pattern.high[inner])


class _Tree:
    """The elimination tree and column counts. `low` and `high` are the entries, as pivots."""

    def __init__(self, pattern: Pattern, order: np.ndarray) -> None:
        size, nodes = pattern.size, pattern.size + pattern.borders
        self.position = np.arange(nodes, dtype=np.int32)
        self.position[order] = np.arange(size)
        ends = self.position[pattern.low], self.position[pattern.high]
        self.low, self.high = np.minimum(*ends), np.maximum(*ends)
        ones = np.ones(len(self.low), dtype=bool)
        lower = sp.csr_array((ones, (self.high, self.low)), shape=(nodes, nodes))
        self._lower = _int(lower.indptr), _int(lower.indices)
        self.is_leaf = np.diff(lower.indptr)[:size] == 0
        self.parent = np.full(size, -1, dtype=np.int32)
        self.counts = np.zeros(size, dtype=np.int32)
        self._walk(self.counts, self.counts[:0])

    def rows(self, start: np.ndarray) -> np.ndarray:
        """The rows of L, column after column, each in ascending order."""
        rows = np.zeros(start[-1], dtype=np.int32)
        self._walk(start[:-1].copy(), rows)
        return rows

    def _walk(self, cursor: np.ndarray, rows: np.ndarray) -> None:
        _walk_rows(*self._lower, self.parent, np.full_like(self.parent, -1), cursor, rows)


def _leaves_first(
    pattern: Pattern, factored: Pattern, order: np.ndarray
) -> tuple[np.ndarray, int, int]:
    """An order with the same fill: free leaves, leaves that touch the border, then a postorder."""
    tree = _Tree(factored, order)
    leaf = tree.is_leaf & (tree.counts <= _LEAF_ENTRIES)
    touches = np.zeros(pattern.size, dtype=bool)
    touches[tree.position[pattern.low[pattern.high >= pattern.size]]] = True
    rank = np.zeros_like(tree.parent)
    _postorder(tree.parent, np.ones_like(rank), rank)
    # Leaves of equal length are kept together, which lets the CPU predict their loops.
    new = np.lexsort((rank, tree.counts * leaf, touches & leaf, ~leaf))
    return order[new], int((leaf & ~touches).sum()), int(leaf.sum())


def _int(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=np.int32)


def _starts(lengths: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(lengths) + 1, dtype=np.int32)
    np.cumsum(lengths, out=starts[1:])
    return starts


def _runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`arange(start, start + length)` for each pair, joined."""
    offsets = _starts(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1], dtype=np.int32)


_Array = np.ndarray


@kernel
def _walk_rows(
    start: _Array, column: _Array, parent: _Array, mark: _Array, cursor: _Array, rows: _Array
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
def _postorder(parent: _Array, free: _Array, rank: _Array) -> None:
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
def _find_panels(parent: _Array, counts: _Array, leaves: int, first: _Array) -> int:
    """Join each pivot to the panel of its child before it while few zeros are added."""
    panels, width, entries = 0, 0, 0
    for j in range(len(parent)):
        entries += at(counts, j) + 1
        padded = (width + 1) * (at(counts, j) + 1) + width * (width + 1) // 2
        chained = j > leaves and at(parent, j - 1) == j
        if chained and width < PANEL_WIDTH and padded - entries <= _PADDING * padded:
            width += 1
        else:
            panels, width, entries = panels + 1, 1, at(counts, j) + 1
        first[panels] = j + 1
    return panels


@kernel
def _panel_row(first: _Array, start: _Array, row: _Array, panel: int, wanted: int) -> int:
    """Which of a panel's rows, its pivots' included, is matrix row `wanted`."""
    if wanted < at(first, panel + 1):
        return wanted - at(first, panel)
    low, high = at(start, panel), at(start, panel + 1)
    while low < high:
        middle = (low + high) >> 1
        if at(row, middle) < wanted:
            low = middle + 1
        else:
            high = middle
    return low - at(start, panel) + at(first, panel + 1) - at(first, panel)


@kernel
def _link_panels(
    first: _Array,
    place: _Array,
    start: _Array,
    split: _Array,
    row: _Array,
    panel_of: _Array,
    base: _Array,
    shifts: _Array,
    shift: _Array,
) -> int:
    """Fill `base`, `shifts` and, unless it is empty, `shift`; return the length that it needs."""
    used = 0
    for panel in range(len(split)):
        end, target, current = at(start, panel + 1), -1, 0
        for k in range(at(start, panel), at(split, panel)):
            if at(panel_of, at(row, k)) != target:
                target, current = at(panel_of, at(row, k)), used - k
                width = at(first, target + 1) - at(first, target)
                for i in range(k, end if len(shift) else k):
                    shift[current + i] = width * _panel_row(first, start, row, target, at(row, i))
                used += end - k
            base[k] = at(place, target) + at(row, k) - at(first, target)
            shifts[k] = current
    return used


@kernel
def _locate(
    first: _Array,
    place: _Array,
    start: _Array,
    row: _Array,
    panel_of: _Array,
    columns: _Array,
    rows: _Array,
    found: _Array,
) -> None:
    """Where entries of L lie in the workspace."""
    for k in range(len(rows)):
        panel = at(panel_of, at(columns, k))
        width = at(first, panel + 1) - at(first, panel)
        down = _panel_row(first, start, row, panel, at(rows, k))
        found[k] = at(place, panel) + down * width + at(columns, k) - at(first, panel)
