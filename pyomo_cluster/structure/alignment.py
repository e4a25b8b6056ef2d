"""All pieces side by side, each with a copy of the border nodes that are its own.

The top's nodes that most pieces touch are *common*. They get no copies, and only colour their
neighbours. A model usually declares its repeats alike, and a piece that has the entries of an
earlier one, node for node, is its *twin*. That spares matching it. Other pieces become twins when
their nodes are put in the right order.
"""

from __future__ import annotations

import numpy as np

from ..kernels.compiling import kernel
from ..kernels.hashing import mix, mixed, scrambled
from ..kernels.lanes import at
from ..kernels.signatures import Hashes, Ints, Longs
from ..kernels.sorting import as_indices, distinct, first_equal, grouped
from ..support.matrices import runs
from .graph import TOP, Graph


def are_common(toucher: np.ndarray, touched: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each pair of a piece and a node of the top, whether most pieces by size touch it."""
    return (np.bincount(touched, sizes[toucher]) > sizes.sum() / 2)[touched]


class Alignment:
    """Piece p has the nodes `node[first[p]:first[p + 1]]`, and its `borders[p]` copies come last.

    `twin[p]` is the first piece that is the same, which may be p.
    """

    def __init__(self, graph: Graph, piece: np.ndarray, count: int) -> None:
        one, other, self._values = graph.entries
        piece = as_indices(piece)
        self._piece, self._inner, self._far = (np.empty_like(one) for _ in range(3))
        crossing, keys = np.empty_like(one), np.empty(len(one), dtype=np.int64)
        found = _orient(one, other, piece, self._piece, self._inner, self._far, crossing, keys)
        keys, copy = distinct(keys[:found])
        toucher, touched = np.divmod(keys, graph.size)
        own = np.bincount(piece + 1, minlength=count + 1)[1:]
        common = are_common(toucher, touched, own)
        self._common = toucher[common], touched[common]

        self.first, order = grouped(np.r_[piece, np.where(common, TOP, toucher)], count)
        self.node = np.r_[np.arange(graph.size), touched].astype(np.int32).take(order)
        self.sizes = np.diff(self.first).astype(int)
        self.borders = self.sizes - own
        # From here on, an entry's ends are offsets in its piece, or ~node for a common node.
        offset = np.r_[np.zeros(graph.size, dtype=np.int32), ~touched.astype(np.int32)]
        self._far[crossing[:found]] = graph.size + copy
        hashes = mixed(self.sizes, own)
        _to_offsets(self.first, order, self.node, graph.sort, offset, hashes)
        _hash_entries(self._piece, self._inner, self._far, offset, hashes)
        self.twin = first_equal(hashes.view(np.int64))

    def entries(
        self, starts: np.ndarray, size: int
    ) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
        """The edges of a graph of `size` nodes, where piece p starts at `starts[p]` if that is not
        negative. And by node, hashes of its common neighbours and of its entries' magnitudes."""
        one, other = np.empty((2, len(self._piece)), dtype=np.int32)
        anchors, numbers = np.zeros((2, size), dtype=np.uint64)
        given = self._piece, self._inner, self._far, self._values.view(np.uint64)
        count = _collect(*given, as_indices(starts), one, other, anchors, numbers)
        return (one[:count], other[:count]), anchors, numbers

    def join(self, twin: np.ndarray, first: np.ndarray, order: np.ndarray) -> None:
        """Give piece p, and its twins, the twin `twin[p]`. The two agree in the `order` of a graph
        in which p starts at `first[p]`."""
        moved = np.flatnonzero(twin[self.twin] != self.twin)
        sizes, offsets = self.sizes[moved], []
        for piece in (self.twin[moved], twin[self.twin[moved]]):
            shift = np.repeat(self.first[moved] - first[piece], sizes)
            offsets.append(order.take(runs(first[piece], sizes)) + shift)
        self.node[offsets[1]], self.twin = self.node.take(offsets[0]), twin[self.twin]

    def common_border(self, members: np.ndarray) -> np.ndarray:
        """The common nodes that any of these pieces touches."""
        toucher, touched = self._common
        return np.unique(touched[np.isin(toucher, members)])


@kernel
def _orient(
    one: Ints,
    other: Ints,
    piece: Ints,
    owner: Ints,
    inner: Ints,
    far: Ints,
    crossing: Ints,
    keys: Longs,
) -> int:
    """Give each entry its piece, with that end first, and list those that cross to the top."""
    count = 0
    for k in range(len(one)):
        i, j = at(one, k), at(other, k)
        if at(piece, i) == TOP:
            i, j = j, i
        owner[k], inner[k], far[k] = at(piece, i), i, j
        if at(piece, i) != TOP and at(piece, j) == TOP:
            crossing[count], keys[count] = k, at(piece, i) * len(piece) + j
            count += 1
    return count


@kernel
def _to_offsets(
    first: Ints, order: Ints, node: Ints, sort: Ints, offset: Ints, hashes: Hashes
) -> None:
    for p in range(len(hashes)):
        for k in range(at(first, p), at(first, p + 1)):
            offset[at(order, k)] = k - at(first, p)
            hashes[p] = mix(hashes[p], np.uint64(at(sort, at(node, k))))


@kernel
def _hash_entries(owner: Ints, inner: Ints, far: Ints, offset: Ints, hashes: Hashes) -> None:
    for k in range(len(owner)):
        if at(owner, k) != TOP:
            i, j = at(offset, at(inner, k)), at(offset, at(far, k))
            inner[k], far[k] = i, j
            hashes[at(owner, k)] += scrambled((min(i, j) << 32) + max(i, j))


@kernel
def _collect(
    owner: Ints,
    inner: Ints,
    far: Ints,
    bits: Hashes,
    starts: Ints,
    one: Ints,
    other: Ints,
    anchors: Hashes,
    numbers: Hashes,
) -> int:
    count = 0
    for k in range(len(owner)):
        start = at(starts, at(owner, k)) if at(owner, k) != TOP else -1
        if start >= 0:
            i, j, size = start + at(inner, k), at(far, k), scrambled(bits[k] << np.uint64(1))
            numbers[i] += size
            if j < 0:
                anchors[i] += scrambled(j)
            else:
                numbers[start + j] += size
                one[count], other[count] = i, start + j
                count += 1
    return count
