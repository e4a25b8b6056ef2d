"""An order of a graph's nodes that does not depend on how they were numbered.

Nodes are split into *cells* until the members of a cell have equally many neighbours in every
cell. Then one member of a cell is set apart, and the splitting goes on (McKay, 1981). Only one
choice is ever tried. That is enough where a cell's members are true mirror images, as they nearly
always are in a model. Elsewhere, two equal graphs may come out as different.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel
from .graphs import Adjacency
from .hashing import mix, scrambled
from .lanes import at
from .signatures import Hashes, Ints, Longs
from .sorting import as_indices, distinct, grouped

_BITS = 21
_MASK = MOST_NODES = (1 << _BITS) - 1
"""A piece may have this many, since a sort key packs a cell, a count and a node."""

_CHOICES = 64


class _Cells(NamedTuple):
    """A cell is a run of `order`, named by its start. `place` and `cell` are by node, `end` and
    `waits` by cell, and `stack` has the cells that have yet to split the others."""

    order: Ints
    place: Ints
    cell: Ints
    end: Ints
    waits: Ints
    stack: Ints


def canonical_order(
    graph: Adjacency,
    first: np.ndarray,
    pieces: np.ndarray,
    colours: np.ndarray,
    preference: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes in order, where those of piece p stay `first[p]` to `first[p + 1]`, and by piece a
    hash of its colours and edges in that order. Only the listed `pieces` are done.

    Among mirror images, the one with the least `preference` is set apart first.
    """
    owner = np.repeat(np.arange(len(first) - 1, dtype=np.int32), np.diff(first))
    kinds, kind = distinct(colours.view(np.int64))
    by_kind = grouped(kind, len(kinds))[1]
    order = by_kind.take(grouped(owner.take(by_kind), len(first) - 1)[1])
    cells = _Cells(order, *np.zeros((5, graph.size), dtype=np.int32))
    keys = np.zeros(np.diff(first).max(), dtype=np.int64)
    hashes, counts = np.zeros(len(first) - 1, dtype=np.uint64), np.zeros_like(order)
    _order(graph, first, as_indices(pieces), colours, preference, cells, counts, keys, hashes)
    return order, hashes


@inlined
def _move(cells: _Cells, node: int, to: int) -> None:
    other, here = at(cells.order, to), at(cells.place, node)
    cells.order[here], cells.place[other] = other, here
    cells.order[to], cells.place[node] = node, to


@inlined
def _push(cells: _Cells, top: int, cell: int) -> int:
    cells.stack[top], cells.waits[cell] = cell, 1
    return top + 1


@inlined
def _sort(keys: Longs, count: int) -> None:
    """Shell's method, which needs no memory."""
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            key, i = keys[k], k
            while i >= gap and keys[i - gap] > key:
                keys[i] = keys[i - gap]
                i -= gap
            keys[i] = key
        gap //= 3


@inlined
def _split(cells: _Cells, top: int, base: int, keys: Longs, begin: int, end: int) -> int:
    """Split a cell by the counts in these keys. Members without a key stay in front."""
    cell = base + (keys[begin] >> 2 * _BITS)
    start, stop = cell, at(cells.end, cell)
    for k in range(begin, end):
        node, to = base + (keys[k] & _MASK), stop - end + k
        _move(cells, node, to)
        if to > cell and (k == begin or keys[k] >> _BITS != keys[k - 1] >> _BITS):
            cells.end[start], start = to, to
        cells.cell[node] = start
    cells.end[start] = stop
    # What the largest share would split follows from the others (Hopcroft, 1971).
    spared = start = cell
    while start < stop and not cells.waits[cell]:
        if at(cells.end, start) - start > at(cells.end, spared) - spared:
            spared = start
        start = at(cells.end, start)
    while cell < stop:
        if cell != spared:
            top = _push(cells, top, cell)
        cell = at(cells.end, cell)
    return top


@inlined
def _settle(
    graph: Adjacency, cells: _Cells, top: int, base: int, counts: Ints, keys: Longs
) -> None:
    while top:
        top -= 1
        splitter, touched = at(cells.stack, top), 0
        cells.waits[splitter] = 0
        for k in range(splitter, at(cells.end, splitter)):
            i = at(cells.order, k)
            for e in range(at(graph.start, i), at(graph.start, i + 1)):
                j = at(graph.neighbor, e)
                if at(cells.end, at(cells.cell, j)) - at(cells.cell, j) > 1:
                    if not at(counts, j):
                        keys[touched] = j
                        touched += 1
                    counts[j] += 1
        for k in range(touched):
            j = keys[k]
            keys[k] = (at(cells.cell, j) - base << 2 * _BITS) + (at(counts, j) << _BITS) + j - base
            counts[j] = 0
        _sort(keys, touched)
        begin = 0
        for k in range(1, touched + 1):
            if k == touched or keys[k] >> 2 * _BITS != keys[begin] >> 2 * _BITS:
                top, begin = _split(cells, top, base, keys, begin, k), k


@kernel
def _order(
    graph: Adjacency,
    first: Ints,
    pieces: Ints,
    colours: Hashes,
    preference: Hashes,
    cells: _Cells,
    counts: Ints,
    keys: Longs,
    hashes: Hashes,
) -> None:
    for p in range(len(pieces)):
        piece = at(pieces, p)
        base, stop = at(first, piece), at(first, piece + 1)
        top, cell = 0, base
        for k in range(base, stop):
            i = at(cells.order, k)
            if k == base or colours[i] != colours[at(cells.order, cell)]:
                top, cell = _push(cells, top, k), k
            cells.place[i], cells.cell[i], cells.end[cell] = k, cell, k + 1
        cell = base
        while cell < stop:
            _settle(graph, cells, top, base, counts, keys)
            while cell < stop and at(cells.end, cell) - cell == 1:
                cell += 1
            if cell < stop:
                chosen = at(cells.order, cell)
                for k in range(cell, min(at(cells.end, cell), cell + _CHOICES)):
                    if preference[at(cells.order, k)] < preference[chosen]:
                        chosen = at(cells.order, k)
                keys[0] = (cell - base << 2 * _BITS) + chosen - base
                top = _split(cells, 0, base, keys, 0, 1)
        for i in range(base, stop):
            around = colours[i]
            for e in range(at(graph.start, i), at(graph.start, i + 1)):
                around += scrambled(at(cells.place, at(graph.neighbor, e)) - base)
            hashes[piece] += mix(scrambled(at(cells.place, i) - base), around)
