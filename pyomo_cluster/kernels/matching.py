"""Laying pieces over a template, node on node, so that as many entries as possible coincide.

The match spreads from one pair of nodes along the edges. A step that is beyond doubt is taken at
once. A choice among equals, as in a symmetric piece, waits until no such step is left, and a poor
likeness waits longest, so that a piece's own oddities are matched last. Nothing is taken back: any
match gives the right answer, and a poor one only costs entries.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from .compiling import inlined, kernel
from .graphs import Adjacency
from .lanes import at
from .signatures import Ints, Longs

_SURE, _TIED, _POOR = range(3)
_MOST_CANDIDATES = 256
_EDGE = 4
"""What an edge that is kept or lost counts for, against one trait."""


class Pieces(NamedTuple):
    """Piece p is the nodes `first[p]` to `first[p + 1]` of a graph, with no edge between pieces.

    Only nodes of one `sort` can match. The more `traits` (nodes, k) two share the better, and
    sharing `telling` of them is a good likeness.
    """

    graph: Adjacency
    first: Ints
    sort: Ints
    traits: Annotated[np.ndarray, np.uint32, 2]
    telling: int


def match(pieces: Pieces, template: int, seeds: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each node of the pieces `others`, the template's node that it lies on, or -1.

    Those count from the template's first, as do the `seeds`, which are nodes easy to recognise.
    """
    ends = pieces.first[template : template + 2]
    slot = np.full(pieces.graph.size, -1, dtype=np.int32)
    waiting = np.zeros((3, int(np.diff(pieces.graph.start[ends])[0]), 2), dtype=np.int32)
    scratch = (np.zeros(ends[1] - ends[0], np.int32), np.zeros(ends[1] - ends[0], np.int64))
    lists = (seeds.astype(np.int32), others.astype(np.int32), pieces.graph.start.copy())
    _match(pieces, int(ends[0]), *lists, slot, *scratch, waiting, np.zeros((3, 2), np.int64))
    return slot


@inlined
def _likeness(pieces: Pieces, i: int, j: int) -> int:
    same = 0
    for k in range(pieces.traits.shape[1]):
        same += pieces.traits[i, k] == pieces.traits[j, k]
    return same


@inlined
def _first_pair(pieces: Pieces, base: int, seeds: Ints, piece: int) -> tuple[int, int]:
    """The seed and the node of the piece that resemble each other most clearly."""
    top, pair = -1, (-1, -1)
    for k in range(len(seeds)):
        seed, best, second, found = at(seeds, k), -1, -1, -1
        for j in range(at(pieces.first, piece), at(pieces.first, piece + 1)):
            if pieces.sort[j] == pieces.sort[base + seed]:
                score = _likeness(pieces, base + seed, j)
                second = max(second, min(score, best))
                if score > best:
                    best, found = score, j
        if found >= 0 and 2 * best - second > top:
            top, pair = 2 * best - second, (seed, found)
    return pair


@inlined
def _best_image(
    pieces: Pieces,
    base: int,
    v: int,
    beside: int,
    expected: int,
    stamp: int,
    cursor: Ints,
    slot: Ints,
    mark: Longs,
) -> tuple[int, int]:
    """The free neighbour of node `beside` that best fits the template's v, and how sure that is."""
    start, neighbor = pieces.graph
    for k in range(at(start, base + v), at(start, base + v + 1)):
        mark[at(neighbor, k) - base] = stamp
    end = at(start, beside + 1)
    while at(cursor, beside) < end and at(slot, at(neighbor, at(cursor, beside))) >= 0:
        cursor[beside] += 1
    found, top, grade = -1, 0, _POOR
    for k in range(at(cursor, beside), min(end, at(cursor, beside) + _MOST_CANDIDATES)):
        j = at(neighbor, k)
        if slot[j] >= 0 or pieces.sort[j] != pieces.sort[base + v]:
            continue
        kept = lost = 0
        for e in range(at(start, j), at(start, j + 1)):
            on = at(slot, at(neighbor, e))
            if on >= 0:
                kept += mark[on] == stamp
                lost += mark[on] != stamp
        same = _likeness(pieces, base + v, j)
        score = same + _EDGE * (kept - lost)
        if found < 0 or score > top:
            found, top, grade = j, score, _POOR if lost or same < pieces.telling else _SURE
        elif score == top:
            # Among equals, the order in which the model declares them is the best guide.
            grade = max(grade, _TIED)
            found = j if abs(j - expected) < abs(found - expected) else found
    return found, grade


@kernel
def _match(
    pieces: Pieces,
    base: int,
    seeds: Ints,
    others: Ints,
    cursor: Ints,
    slot: Ints,
    image: Ints,
    mark: Longs,
    waiting: Annotated[np.ndarray, np.int32, 3],
    ends: Annotated[np.ndarray, np.int64, 2],
) -> None:
    """`waiting[grade]` queues a template's node with the image of a matched neighbour, and
    `ends[grade]` holds that queue's head and tail."""
    start, neighbor = pieces.graph
    stamp = 0
    for p in range(len(others)):
        piece = at(others, p)
        for k in range(len(image)):
            image[k] = -1
        for grade in range(3):
            ends[grade, 0] = ends[grade, 1] = 0
        v, j = _first_pair(pieces, base, seeds, piece)
        queue = 0
        while j >= 0 or queue < 3:
            if j >= 0:
                image[v], slot[j], queue = j, v, 0
                for k in range(at(start, base + v), at(start, base + v + 1)):
                    if image[at(neighbor, k) - base] < 0:
                        waiting[0, ends[0, 1], 0] = at(neighbor, k) - base
                        waiting[0, ends[0, 1], 1] = j
                        ends[0, 1] += 1
                j = -1
            if ends[queue, 0] == ends[queue, 1]:
                queue += 1
                continue
            v = np.int64(waiting[queue, ends[queue, 0], 0])
            beside = np.int64(waiting[queue, ends[queue, 0], 1])
            ends[queue, 0] += 1
            if image[v] < 0:
                stamp += 1
                expected = at(pieces.first, piece) + v
                j, grade = _best_image(pieces, base, v, beside, expected, stamp, cursor, slot, mark)
                if j >= 0 and grade > queue:
                    waiting[grade, ends[grade, 1], 0], waiting[grade, ends[grade, 1], 1] = v, beside
                    ends[grade, 1] += 1
                    j = -1
