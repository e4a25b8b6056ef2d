"""Symbolic analysis of a block: from its pattern and a pivot order to the lists that `ldl` follows.

Pivots that no other pivot updates are *leaves*. Their columns of L are the matrix's own,
which scenarios usually share, so they are never stored. The other pivots form supernodes:
dense row-major panels in a workspace that stays in cache. Only the true entries of L, without
the border's rows, are copied out of it for the solves.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.matrices import runs
from .block import Pattern
from .compiling import kernel
from .etree import Tree, find_panels
from .lanes import at
from .signatures import Floats, Ints
from .sorting import as_indices, starts_of

PANEL_WIDTH = 16


class Panels(NamedTuple):
    """The factorisation's lists. Panel p has pivots `first[p]` to `first[p + 1]`.

    Leaves are the first panels, one pivot wide. `row[start[p]:start[p + 1]]` are the rows below
    the pivots, and those from `split[p]` on are border nodes that all pieces have in common. For
    any other row k, the update of its column by row i is at `base[k] + shift[shifts[k] + i]` of
    the workspace. That ends with a column of the border's height for each of its `own` first nodes.
    """

    leaves: int
    own: int
    workspace: int
    tallest: int
    first: Ints
    place: Ints  # where each panel starts in the workspace
    start: Ints
    split: Ints
    row: Ints
    base: Ints
    shifts: Ints
    shift: Ints
    pivot_place: Ints  # by node
    entry_place: Ints  # of each matrix entry outside the leaves
    factor_place: Ints  # of each stored entry of L
    sign: Floats  # by pivot


class Sweeps(NamedTuple):
    """The solves' lists. Column j of L has `row[start[j]:start[j + 1]]`.

    The leaves from `linked` on touch the border. Entry k of the border joins pivot
    `border_pivot[k]` to border node `border_node[k]`.
    """

    linked: int
    leaves: int
    position: Ints  # the pivot of each node
    start: Ints
    row: Ints
    border_pivot: Ints
    border_node: Ints


class EntryLists(NamedTuple):
    """The matrix's entries in the orders that the kernels read them."""

    leaf: Ints  # as Panels.row
    panel: Ints  # as Panels.entry_place
    sweep: Ints  # as Sweeps.row
    border: Ints  # as Sweeps.border_pivot

    def through(self, refs: np.ndarray) -> EntryLists:
        return EntryLists(*(refs[entries] for entries in self))


@dataclass(frozen=True, eq=False)
class Analysis:
    panels: Panels
    sweeps: Sweeps
    entries: EntryLists
    flops: float

    @property
    def stored(self) -> int:
        """Entries of L that are kept for each scenario."""
        return len(self.panels.factor_place)


def analyse(pattern: Pattern, order: np.ndarray, with_schur: bool, own: int = 0) -> Analysis:
    """The lists for pivot order `order`; `with_schur` makes the factorisation cover the border,
    whose first `own` nodes differ from piece to piece."""
    size = pattern.size
    covered = np.flatnonzero((pattern.high < size) | with_schur)
    factored = pattern if with_schur else without_border(pattern)
    order, linked, leaves = _leaves_first(pattern, factored, order)
    tree = Tree(factored, order)
    counts, position = tree.counts, tree.position
    column_start = starts_of(counts)
    column_row = tree.rows(column_start)

    first = find_panels(tree.parent, counts, np.arange(size) > leaves, PANEL_WIDTH)
    width, last = np.diff(first), first[1:] - 1
    height = counts[last]
    start = starts_of(height)
    row = column_row[runs(column_start[last], height)]
    extent = (width + height).astype(np.int64) * width
    extent[:leaves] = 0
    place = starts_of(extent)
    panel_of = np.repeat(np.arange(len(width), dtype=np.int32), width)
    split = start[:-1] + np.diff(starts_of(row < size + own)[start])
    base, shifts = np.zeros_like(row), np.zeros_like(row)
    lists = (first, place, start, split, row, panel_of, pattern.borders, base, shifts)
    shift = np.zeros(_link_panels(*lists, row[:0]), dtype=np.int32)
    _link_panels(*lists, shift)

    def places(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        found = np.zeros(len(rows), dtype=np.int32)
        _locate(first, place, start, row, panel_of, as_indices(columns), as_indices(rows), found)
        return found

    by_column = np.lexsort((tree.high, tree.low))
    in_leaves, in_panels = np.split(by_column, [column_start[leaves]])
    inner = column_row < size
    sweep_start = starts_of(inner)[column_start]
    sweep_row = column_row[inner]
    stored_column = np.repeat(np.arange(leaves, size), np.diff(sweep_start)[leaves:])
    pivots = position[:size]
    border = np.flatnonzero(pattern.high >= size)
    panels = Panels(
        leaves=leaves,
        own=own,
        workspace=int(place[-1]) + own * pattern.borders,
        tallest=int(((width + height) * width).max(initial=0)),
        first=first,
        place=place,
        start=start,
        split=as_indices(split),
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
        border_node=as_indices(pattern.high[border] - size),
    )
    in_sweeps = in_leaves[tree.high[in_leaves] < size]
    entries = EntryLists(
        *map(as_indices, (covered[in_leaves], covered[in_panels], covered[in_sweeps], border))
    )
    return Analysis(panels, sweeps, entries, float(counts @ (counts + 1.0)) / 2)


def without_border(pattern: Pattern) -> Pattern:
    inner = pattern.high < pattern.size
    return Pattern(pattern.sign, pattern.soft, 0, pattern.low[inner], pattern.high[inner])


def _leaves_first(
    pattern: Pattern, factored: Pattern, order: np.ndarray
) -> tuple[np.ndarray, int, int]:
    """An order with the same fill: free leaves, leaves that touch the border, then a postorder."""
    tree = Tree(factored, order)
    leaf = tree.leaves
    touches = np.zeros(pattern.size, dtype=bool)
    touches[tree.position[pattern.low[pattern.high >= pattern.size]]] = True
    # Leaves of equal length are kept together, which lets the CPU predict their loops.
    new = np.lexsort((tree.postorder(), tree.counts * leaf, touches & leaf, ~leaf))
    return order[new], int((leaf & ~touches).sum()), int(leaf.sum())


@kernel
def _panel_row(first: Ints, start: Ints, row: Ints, panel: int, wanted: int) -> int:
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
    first: Ints,
    place: Ints,
    start: Ints,
    split: Ints,
    row: Ints,
    panel_of: Ints,
    borders: int,
    base: Ints,
    shifts: Ints,
    shift: Ints,
) -> int:
    """Fill `base`, `shifts` and, unless it is empty, `shift`; return the length that it needs."""
    used, size, corner = 0, len(panel_of), len(split)
    for panel in range(len(split)):
        end, target, current = at(start, panel + 1), -1, 0
        for k in range(at(start, panel), at(split, panel)):
            home = at(panel_of, at(row, k)) if at(row, k) < size else corner
            if home != target:
                target, current = home, used - k
                for i in range(k, end if len(shift) else k):
                    if target == corner:
                        shift[current + i] = at(row, i) - size
                    else:
                        down = _panel_row(first, start, row, target, at(row, i))
                        shift[current + i] = down * (at(first, target + 1) - at(first, target))
                used += end - k
            across = at(row, k) - at(first, target)
            base[k] = at(place, target) + across * (borders if target == corner else 1)
            shifts[k] = current
    return used


@kernel
def _locate(
    first: Ints,
    place: Ints,
    start: Ints,
    row: Ints,
    panel_of: Ints,
    columns: Ints,
    rows: Ints,
    found: Ints,
) -> None:
    """Where entries of L lie in the workspace."""
    for k in range(len(rows)):
        panel = at(panel_of, at(columns, k))
        width = at(first, panel + 1) - at(first, panel)
        down = _panel_row(first, start, row, panel, at(rows, k))
        found[k] = at(place, panel) + down * width + at(columns, k) - at(first, panel)
