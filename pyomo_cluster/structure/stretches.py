"""Scenarios with a wide border, each cut into the same stretches.

A scenario of many hours touches the first stage in every hour, so its border is wide and its
Schur complement out of reach. But often only a few rows, such as those of a battery, tie one hour
to the next. With those in the top, each stretch of hours has a short border, and the complement is
sparse. The scenarios share their pattern, so one of them is bisected for all, and the copies of a
stretch need no matching.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..kernels.block import Pattern
from ..support.clock import check_time
from .graph import TOP, Graph
from .parts import Part
from .shapes import Shape

_SMALL_CLIQUE, _LARGE_CLIQUE, _CHEAP = 20, 80, 0.25
"""A stretch's entries in the complement, for each of its own. Above the second it must be cut.
Above the first it is cut if the separators are at most this share of its border."""

_FEW_SEPARATORS = 2000
"""The top can always take so many more nodes."""

_LOCAL_DEGREE = 8
"""A node of the border with more neighbours in a scenario says little about where they lie."""

_NARROWING = 0.8
_IMBALANCE = 400
"""In thousandths. Three hours must be able to part as one and two."""


def stretches_of(part: Part, copies: int) -> np.ndarray | None:
    """For each of a scenario's nodes its stretch, or TOP. None if the border would stay wide.

    `copies` is the number of scenarios, each of which adds its separators to the top. They may
    outnumber neither the border that they divide, nor in all half of the whole border. That room
    is shared out among the halves, so a cut that cannot succeed fails at its first stretch.
    """
    pattern, size = part.pattern, part.size
    ones, total = np.ones(len(pattern.low), dtype=np.int32), size + pattern.borders
    half = sp.csr_array((ones, (pattern.low, pattern.high)), (total, total))
    graph, labels = sp.csr_array(half + half.T), np.full(size, TOP)
    waiting, count, room = [(np.arange(size), max(pattern.borders / 2, _FEW_SEPARATORS))], 0, 0.0
    while waiting:
        check_time()
        nodes, share = waiting.pop()
        width, room = len(_border(graph, nodes, size)), room + share
        clique = width**2 / max(graph[nodes].nnz / 2, 1)
        halves = _halves(graph, pattern, nodes) if clique > _SMALL_CLIQUE else []
        kept = sum(map(len, halves))
        added = copies * (len(nodes) - kept)
        narrower = all(len(_border(graph, each, size)) <= _NARROWING * width for each in halves)
        allowed = min(room, width if clique > _LARGE_CLIQUE else _CHEAP * width)
        if halves and narrower and added <= allowed:
            waiting += [(each, (room - added) * len(each) / kept) for each in halves]
            room = 0.0
        elif clique > _LARGE_CLIQUE:
            return None
        else:
            labels[nodes], count = count, count + 1
    return labels


def stretch_shapes(graph: Graph, labels: dict[int, np.ndarray]) -> Iterator[Shape]:
    """A shape for each stretch. `labels` has those of every part that the graph writes out."""
    start = graph.parts[0].size
    for k in graph.loose[1:]:
        part, label = graph.parts[k], labels[k]
        first = start + part.size * np.arange(part.count)[:, None]
        start += part.count * part.size
        low, high = part.pattern.low, part.pattern.high
        near, far = np.r_[low, high], np.r_[high, low]
        owner = np.r_[label, np.full(part.pattern.borders, TOP)]
        leaving = (owner[near] != TOP) & (owner[far] == TOP)
        near, far = near[leaving], far[leaving]
        for stretch in range(label.max() + 1):
            nodes, outer = np.flatnonzero(label == stretch), np.unique(far[label[near] == stretch])
            own, common = np.split(outer, [np.searchsorted(outer, part.size)])
            shared = np.broadcast_to(part.borders[:, common - part.size], (part.count, len(common)))
            columns, rows = np.split(nodes, [np.searchsorted(nodes, part.columns)])
            yield Shape(first + columns, first + rows, np.hstack([first + own, shared]))


def _border(graph: sp.csr_array, nodes: np.ndarray, size: int) -> np.ndarray:
    neighbors = graph[nodes].indices
    return np.unique(neighbors[neighbors >= size])


def _halves(graph: sp.csr_array, pattern: Pattern, nodes: np.ndarray) -> list[np.ndarray]:
    """Two sets of the nodes that no edge joins. Of an edge that did, the row is in neither."""
    import pymetis

    border = _border(graph, nodes, pattern.size)
    both = np.r_[nodes, border[np.diff(graph.indptr)[border] <= _LOCAL_DEGREE]]
    own, index = graph[both][:, both], pymetis.zero_copy_dtype()
    lists = pymetis.CSRAdjacency(own.indptr.astype(index), own.indices.astype(index))
    options = pymetis.Options(ufactor=_IMBALANCE, ncuts=2, seed=0)
    side = np.asarray(pymetis.part_graph(2, lists, options=options)[1])[: len(nodes)]
    one, other = own[: len(nodes), : len(nodes)].nonzero()
    across = (one < other) & (side[one] != side[other])
    side = side.astype(int)
    side[other[across]] = TOP  # Rows come after columns.
    halves = [nodes[side == k] for k in (0, 1)]
    return halves if all(map(len, halves)) else []
