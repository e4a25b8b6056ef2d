"""Pieces sorted by shape, with their nodes lined up so that one pattern serves all of a shape.

Pieces that nearly match are united: the shape has the nodes and entries of them all, and each
piece is padded with what it lacks.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..kernels.canonical import MOST_NODES, canonical_order
from ..kernels.graphs import Adjacency, refined
from ..kernels.hashing import mixed
from ..kernels.lanes import LANES
from ..kernels.matching import Pieces, match
from ..kernels.sorting import distinct, first_equal, grouped, starts_of
from ..support.matrices import rank_among_equals, runs
from .alignment import Alignment
from .graph import TOP, Graph

PADDING = -1

FEWEST_PIECES, FEWEST_NODES = 3, 1500
"""A shape with less than this does not repay its calls, and its pieces go to the top."""

ENOUGH_PIECES = LANES + LANES // 2
"""So many fill two batches well enough that cutting them further would not repay the search."""

_INTERIOR, _CLIQUE = 2, 16
_MOST_SHAPES = 24
_SIZE_RANGE = 0.8, 1.1
_MORE_BORDER = 4
_NEW_ENTRIES = 0.15
"""The share by which uniting may enlarge the pattern of a shape's first piece."""

_JUMP, _SLIGHT = 4.0, 0.005
"""A misfit jumps where it grows this many times. One below the second counts as that."""

_SORTS, _BORDER_SORTS = 4, (2, 3)
"""A piece's columns and rows, and those of its border. A place holds nodes of one sort only."""

_ROUNDS = 1, 1, 2, 4, 8
_TELLING = 3
_SEEDS = 4


@dataclass(frozen=True, eq=False)
class Shape:
    """The graph's node in each place of each piece, or PADDING. All are (pieces, places)."""

    columns: np.ndarray
    rows: np.ndarray
    borders: np.ndarray


def shapes_of(graph: Graph, piece: np.ndarray) -> list[Shape]:
    """The shapes of enough pieces. `piece` gives each node's, or TOP."""
    count = int(piece.max(initial=TOP)) + 1
    if not count:
        return []
    alignment = Alignment(graph, piece, count)
    matcher = _Matcher(graph, alignment)
    sizes, borders = alignment.sizes, alignment.borders
    left, shapes = have_an_interior(sizes, borders), []
    for size, members in like_sizes(sizes, left, _SIZE_RANGE):
        members, slot = matcher.alike(members, size)
        if repay(sizes[members], borders[members]):
            shapes.append(matcher.shape(members, slot))
        left[members] = False
    return shapes


def have_an_interior(sizes: np.ndarray, borders: np.ndarray) -> np.ndarray:
    """A piece that is mostly its own border, which `sizes` include, only makes the top denser."""
    return sizes >= _INTERIOR * borders


def like_sizes(
    sizes: np.ndarray, left: np.ndarray, ratios: tuple[float, float]
) -> Iterator[tuple[int, np.ndarray]]:
    """The size that holds the most nodes of the pieces `left`, and those within these ratios of
    it, if they are enough. The caller takes some of them out of `left`, and asks again."""
    for _ in range(_MOST_SHAPES):
        mass = np.bincount(sizes[left], sizes[left], 1)
        if not mass.any():
            return
        size = int(mass.argmax())
        members = np.flatnonzero(left & (sizes >= ratios[0] * size) & (sizes <= ratios[1] * size))
        if _enough(sizes[members]):
            yield size, members
        else:
            left[members] = False


def repay(sizes: np.ndarray, borders: np.ndarray) -> bool:
    """Whether like pieces are worth a shape. A few may cost the top more as cliques than as nodes,
    as the trunk of a tree does."""
    crowding = len(sizes) < LANES and (borders.astype(float) ** 2).sum() > _CLIQUE * sizes.sum()
    return _enough(sizes) and not crowding


def _enough(sizes: np.ndarray) -> bool:
    return len(sizes) >= FEWEST_PIECES and sizes.sum() >= FEWEST_NODES


def _united(misfit: np.ndarray, added: np.ndarray) -> int:
    """How many of the closest pieces to unite. Each has the share `misfit` of new entries, and
    with those before it the share `added`.

    If another shape is needed anyway, it also gets the pieces beyond a jump in the misfit. They are
    of another kind, and their entries would bring fill to all.
    """
    fitting = int(added.searchsorted(_NEW_ENTRIES, "right"))
    counts = np.arange(FEWEST_PIECES, min(fitting, len(misfit) - FEWEST_PIECES + 1))
    jumps = counts[misfit[counts] > _JUMP * np.maximum(misfit[counts - 1], _SLIGHT)]
    return int(jumps[0]) if len(jumps) and fitting < len(misfit) else fitting


class _Matcher:
    """The graph of the pieces that are nobody's twin, with the traits that tell its nodes apart."""

    def __init__(self, graph: Graph, alignment: Alignment) -> None:
        self._alignment, self._own = alignment, alignment.twin == np.arange(len(alignment.twin))
        sizes = alignment.sizes * self._own
        places = runs(alignment.first[:-1], sizes)
        node, self._owner = alignment.node[places], np.repeat(np.arange(len(sizes)), sizes)
        first = starts_of(sizes)
        self._ends, anchors, numbers = alignment.entries(
            np.where(self._own, first[:-1], -1), len(node)
        )
        outer = (
            places - alignment.first[self._owner]
            >= (alignment.sizes - alignment.borders)[self._owner]
        )
        self._sort = (2 * outer + ~graph.nodes.is_column[node]).astype(np.int32)

        adjacency, nodes = Adjacency.of(len(node), *self._ends), graph.nodes
        colours = [mixed(graph.sort[node], outer)]
        for rounds in _ROUNDS:
            colours.append(refined(adjacency, colours[-1], rounds))
        near = refined(adjacency, mixed(colours[0], anchors))
        bits = [array[node].view(np.uint64) for array in (nodes.lower, nodes.upper, nodes.cost)]
        traits = [*colours[1:], near, refined(adjacency, near, 2), numbers]
        table = np.array([*traits, mixed(*bits[:2]), mixed(bits[2])], dtype=np.uint32).T.copy()
        self._pieces = Pieces(adjacency, first, self._sort, table, _TELLING)
        self._find_twins(mixed(colours[-1], traits[-2]), numbers)

    def _find_twins(self, colours: np.ndarray, numbers: np.ndarray) -> None:
        """Pieces with the same colours are likely to be twins, once their nodes are in order."""
        graph, first = self._pieces[:2]
        own = np.flatnonzero(self._own)
        kind = first_equal(np.add.reduceat(colours, first[own]).view(np.int64))
        likely = own[(np.bincount(kind)[kind] > 1) & (np.diff(first)[own] <= MOST_NODES)]
        if len(likely):
            order, hashes = canonical_order(graph, first, likely, colours, numbers)
            twin = np.arange(len(self._own))
            twin[likely] = likely[first_equal(hashes[likely].view(np.int64))]
            self._alignment.join(twin, first, order)
            self._own &= twin == np.arange(len(twin))

    def alike(self, members: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Those of `members` that fit a typical one of this size, and every node's slot."""
        pieces, owner, alignment = self._pieces, self._owner, self._alignment
        template = self._typical(alignment.twin[members[alignment.sizes[members] == size]])
        base, borders, everyone = pieces.first[template], alignment.borders, members
        members = members[self._own[members]]
        members = members[borders[members] <= _SIZE_RANGE[1] * borders[template] + _MORE_BORDER]
        slot = match(pieces, template, self._seeds(base, size), members[members != template])
        slot[base : base + size] = np.arange(size)

        chosen = np.zeros(len(borders), dtype=bool)
        chosen[members] = True
        inside = chosen.take(owner)
        self._fill_the_border(slot, members, inside, self._sort[base : base + size])
        odd = np.flatnonzero(inside & (slot < 0))
        rank = rank_among_equals(_SORTS * owner[odd] + self._sort[odd])
        slot[odd] = size + _SORTS * rank + self._sort[odd]

        edges = np.flatnonzero(inside.take(self._ends[0]))
        one, other = (slot.take(end.take(edges)) for end in self._ends)
        keys = (np.minimum(one, other).astype(np.int64) << 32) + np.maximum(one, other)
        bringer = owner.take(self._ends[0].take(edges))
        known = keys[bringer == template]
        new = np.flatnonzero(first_equal(np.r_[known, keys])[len(known) :] >= len(known))
        keys, bringer = keys[new], bringer[new]
        # Take the closest pieces first, while what they add to the pattern stays small.
        misfit = np.bincount(bringer, minlength=len(chosen))
        members = members[np.argsort(misfit[members], kind="stable")]
        turn = np.zeros(len(chosen), dtype=int)
        turn[members] = np.arange(len(members))
        by_turn = grouped(turn[bringer], len(members))[1]
        firsts = by_turn[first_equal(keys[by_turn]) == np.arange(len(keys))]
        added = np.cumsum(np.bincount(turn[bringer[firsts]], minlength=len(members)))
        entries = max(len(known), 1)
        chosen[members[_united(misfit[members] / entries, added / entries) :]] = False
        return everyone[chosen[alignment.twin[everyone]]], slot

    def _fill_the_border(
        self, slot: np.ndarray, members: np.ndarray, inside: np.ndarray, sorts: np.ndarray
    ) -> None:
        """Put unmatched border nodes in the template's free slots of their sort, which has these
        `sorts`. Any slot will do in a clique, and its cost grows with the square of their count."""
        for sort in _BORDER_SORTS:
            slots, nodes = (
                np.flatnonzero(sorts == sort),
                np.flatnonzero(inside & (self._sort == sort)),
            )
            piece, odd = members.searchsorted(self._owner[nodes]), slot[nodes] < 0
            free = np.ones((len(members), len(slots)), dtype=bool)
            free[piece[~odd], slots.searchsorted(slot[nodes[~odd]])] = False
            start, nodes, piece = starts_of(free.sum(axis=1)), nodes[odd], piece[odd]
            place = start[piece] + rank_among_equals(piece)
            fits = place < start[piece + 1]
            slot[nodes[fits]] = slots[free.nonzero()[1][place[fits]]]

    def shape(self, members: np.ndarray, slot: np.ndarray) -> Shape:
        alignment, first = self._alignment, self._pieces.first
        twins, twin = distinct(alignment.twin[members])
        lane = np.repeat(np.arange(len(twins)), alignment.sizes[twins])
        nodes = runs(first[twins], alignment.sizes[twins])
        keys = self._sort[nodes].astype(np.int64) << 32
        keys, place = distinct(keys + slot[nodes])
        offsets = np.full((len(twins), len(keys)), PADDING, dtype=np.int32)
        offsets[lane, place] = nodes - first[twins][lane]
        offsets = offsets[twin]
        table = np.where(
            offsets < 0, PADDING, alignment.node.take(offsets + alignment.first[members, None])
        )
        columns, rows, own = np.hsplit(table, (keys >> 32).searchsorted([1, 2]))
        common = np.tile(alignment.common_border(members), (len(members), 1))
        return Shape(columns, rows, np.hstack([own, common]))

    def _typical(self, members: np.ndarray) -> int:
        """A piece with the most frequent pattern."""
        deepest = np.r_[0, np.cumsum(self._pieces.traits[:, len(_ROUNDS) - 1], dtype=np.int64)]
        kind = first_equal(np.diff(deepest[self._pieces.first])[members])
        return int(members[np.bincount(kind).argmax()])

    def _seeds(self, base: int, size: int) -> np.ndarray:
        """The template's nodes that are one of a kind in the most traits."""
        rarity = np.zeros(size)
        for trait in self._pieces.traits[base : base + size, : len(_ROUNDS) + 2].T:
            kind = first_equal(trait)
            rarity += 1.0 / np.bincount(kind)[kind]
        return np.argsort(-rarity, kind="stable")[:_SEEDS]
