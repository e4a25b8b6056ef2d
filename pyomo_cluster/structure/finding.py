"""Ways to cut a graph into many like pieces, found from its pattern alone.

1. The first stage, or else the dense rows and columns, are set aside for the top.
2. What remains may fall apart by itself. If not, its nodes are sorted into *kinds* by their
   neighbourhoods. The rarest common kind has one member in each repeat of the model (an hour,
   a node of a tree), and the nodes nearest to that member make up the repeat's *cell*.
3. Neighbouring cells are bundled into equal stretches or subtrees.
4. One end of each edge between two bundles goes to the top.

The order of the rows and columns only ever decides between equal choices.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..kernels.graphs import Adjacency, bundles, components, nearest_seeds, refined
from ..kernels.hashing import mixed
from ..kernels.lanes import LANES
from ..kernels.sorting import distinct, first_equal
from .graph import TOP, Graph
from .shapes import ENOUGH_PIECES, FEWEST_PIECES

_DENSE_DEGREE, _DEGREE_GAP, _DENSE_SHARE = 12, 2.0, 0.05
"""Nodes count as dense from this degree, above a gap of this ratio, up to this share of all."""

_THRESHOLDS = 3
_KIND_ROUNDS = 3
_COMMON = 0.01
"""Kinds of one frequency must hold this share of the nodes to be taken for the model's repeat."""

_PIECE_NODES = 2000
_SEPARATOR_SHARE = 0.015
"""Pieces are made this large, and then doubled until the top gets at most this share."""

_SHRINKING = 0.8
"""Doubling is given up where it leaves this share of a top that is far too large."""

_FAILURES = 2
"""After that has happened so often, finer kinds are not tried: the graph has no thin separators."""

_LEAST_SHARE = 0.8
"""Of the nodes, that a dissection must put into pieces."""


def holds_enough(graph: Graph, nodes: float) -> bool:
    """Whether pieces with so many nodes in all may beat one matrix, despite their cliques."""
    return bool(nodes >= _LEAST_SHARE * np.count_nonzero(~graph.pinned))


def dissections_of(graph: Graph) -> Iterator[np.ndarray]:
    """Each node's piece, or TOP, for one dissection after another. Simple ones come first."""
    one, other, _ = graph.entries
    if (loose := _falling_apart(graph)) is not None:
        yield loose
    connected = []
    for aside in _tops(graph):
        parts = components(~aside, one, other)
        apart = np.bincount(parts[~aside]).max() <= graph.size / FEWEST_PIECES
        if apart and (loose is None or not np.array_equal(parts, loose)):
            yield parts
        if not _fill_the_lanes(parts):
            connected.append((aside, parts))
    for aside, parts in connected:
        inner = np.flatnonzero(~(aside.take(one) | aside.take(other)))
        ends = one.take(inner), other.take(inner)
        adjacency, failures = Adjacency.of(graph.size, *ends), 0
        for seeds in _seeds(graph, adjacency, aside):
            cells = nearest_seeds(adjacency, seeds)
            labels = _of_cells(graph, np.where(cells < 0, graph.size + parts, cells), aside, ends)
            if labels is not None:
                yield labels
            elif (failures := failures + 1) == _FAILURES:
                break


def _fill_the_lanes(parts: np.ndarray) -> bool:
    """Whether the parts are so small that nothing is to be gained by cutting them."""
    return np.bincount(parts + 1)[1:].max(initial=0) <= len(parts) / (ENOUGH_PIECES - 0.5)


def _falling_apart(graph: Graph) -> np.ndarray | None:
    """The parts that fill the lanes once the fewest dense nodes are set aside, if a few will do."""
    levels, above = _degree_levels(graph)
    few = (levels >= _DENSE_DEGREE) & (above <= _SEPARATOR_SHARE * graph.size)
    thresholds, found = levels[few], None
    while len(thresholds):
        k = 0 if found is None else len(thresholds) // 2
        parts = components((graph.degree < thresholds[k]) & ~graph.pinned, *graph.entries[:2])
        if _fill_the_lanes(parts):
            found, thresholds = parts, thresholds[k + 1 :]
        else:
            thresholds = thresholds[:k]
    return found


def _degree_levels(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """The degrees that occur, and how many nodes have at least each."""
    counts = np.bincount(graph.degree)
    levels = np.flatnonzero(counts)
    return levels, np.cumsum(counts[levels][::-1])[::-1]


def separated(graph: Graph, labels: np.ndarray) -> np.ndarray:
    """The pieces that any labels for the nodes lead to, with TOP for those set aside."""
    one, other, _ = graph.entries
    top = (labels == TOP) | graph.pinned
    labels = np.where(top, TOP, labels)
    ends = labels.take(one), labels.take(other)
    across = np.flatnonzero((ends[0] != ends[1]) & (np.minimum(*ends) != TOP))
    top[_cover(graph, one[across], other[across])] = True
    used = np.bincount(labels[~top], minlength=labels.max(initial=TOP) + 2) > 0
    return np.where(top, TOP, (np.cumsum(used) - 1)[labels])


def _tops(graph: Graph) -> Iterator[np.ndarray]:
    """Masks of the nodes to set aside: those above a gap in the degrees, or the first stage."""
    degree, most = graph.degree, _DENSE_SHARE * graph.size
    levels, above = _degree_levels(graph)
    gaps = levels[1:] / np.maximum(levels[:-1], 1)
    usable = (levels[1:] >= _DENSE_DEGREE) & (gaps >= _DEGREE_GAP) & (above[1:] <= most)
    # A short top is as good as free, so start with the most that a short one can take.
    short = above[1:] <= np.sqrt(graph.size)
    thresholds = [*levels[1:][usable & short][:1], *levels[1:][usable & ~short][::-1]]
    masks = [degree >= threshold for threshold in thresholds[:_THRESHOLDS]]
    if not (usable & short).any():
        masks.insert(0, np.zeros(graph.size, dtype=bool))
    if len(graph.loose) > 1 and graph.parts[0].size <= most:
        masks.append(np.arange(graph.size) < graph.parts[0].size)
    for mask in {(mask | graph.pinned).tobytes(): mask for mask in masks}.values():
        if not (mask | graph.pinned).all():
            yield mask | graph.pinned


def _seeds(graph: Graph, adjacency: Adjacency, aside: np.ndarray) -> Iterator[np.ndarray]:
    """The members of the rarest common kind, for one way of telling kinds apart after another."""
    degree, tried = np.diff(adjacency.start), set()
    inside = np.flatnonzero(~aside & (degree > 0))
    for colours, counts in _kinds(graph, adjacency, aside, inside):
        mass = np.bincount(counts, minlength=LANES + 1)
        common = np.flatnonzero(mass[LANES:] >= max(1, _COMMON * len(inside))) + LANES
        if len(common) and common[0] not in tried:
            tried.add(common[0])
            members = counts == common[0]
            # The best connected kind lies in the middle of its cell.
            members &= degree[inside] == degree[inside[members]].max()
            yield inside[colours == colours[members].max()]


def _kinds(
    graph: Graph, adjacency: Adjacency, aside: np.ndarray, inside: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The colours of the nodes `inside`, and how many have each one's; zero if it is no kind."""

    def counted(colours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = colours[inside]
        kind = first_equal(own.view(np.int64))
        return own, np.bincount(kind).take(kind)

    colours = mixed(graph.sort, np.diff(adjacency.start))
    plain = counted(colours)
    if aside.any():
        # Regions that look alike differ in the capacities that they touch. But an uneven split,
        # as between the day's and the night's sunshine, is not one into repeats.
        anchors = np.zeros(graph.size, dtype=np.uint64)
        for near, far in ((graph.entries[k], graph.entries[1 - k]) for k in (0, 1)):
            anchored = np.flatnonzero(aside.take(far))
            np.add.at(anchors, near[anchored], mixed(far[anchored]))
        own, counts = counted(mixed(colours, anchors))
        yield own, counts * (plain[1] % counts == 0)
    yield plain
    for _ in range(_KIND_ROUNDS):
        yield counted(colours := refined(adjacency, colours))


def _of_cells(
    graph: Graph, cells: np.ndarray, aside: np.ndarray, ends: tuple[np.ndarray, np.ndarray]
) -> np.ndarray | None:
    """The pieces that bundles of cells make, or None if their separators would be far too many.

    `ends` are the edges that avoid the nodes `aside`.
    """
    used = np.bincount(cells[~aside], minlength=2 * graph.size)
    sizes, cell = used[used > 0], (np.cumsum(used > 0, dtype=np.int32) - 1).take(cells)
    across = np.flatnonzero(cell.take(ends[0]) != cell.take(ends[1]))
    one, other = ends[0][across], ends[1][across]
    sides, largest = (cell[one], cell[other]), graph.size // (2 * LANES)
    limits = [_PIECE_NODES << k for k in range(((largest - 1) // _PIECE_NODES).bit_length())]
    before = graph.size
    for bundle in bundles(Adjacency.merging(len(sizes), *sides), sizes, [*limits, largest]):
        cut = np.flatnonzero(bundle.take(sides[0]) != bundle.take(sides[1]))
        separators = len(distinct(_cover(graph, one[cut], other[cut]))[0])
        if separators <= _SEPARATOR_SHARE * graph.size:
            break
        if separators > max((1 - _LEAST_SHARE) * graph.size, _SHRINKING * before):
            return None
        before = separators
    return separated(graph, np.where(aside, TOP, bundle.take(cell)))


def _cover(graph: Graph, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """One end of each edge: that which has more of these edges, or else the row.

    A top of rows alone leaves the factorisation that of the normal equations, which is stable.
    """
    count = np.bincount(np.r_[one, other], minlength=graph.size)
    claims = [2 * count[end] + ~graph.nodes.is_column[end] for end in (one, other)]
    return np.where(claims[0] >= claims[1], one, other)
