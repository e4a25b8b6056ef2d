"""Pieces sorted by shape, with their nodes lined up so that one pattern serves all of a shape.

Pieces that nearly match are united: the shape has the nodes and entries of them all, and each
piece is padded with what it lacks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.colours import mixed, refined
from ..kernels.graphs import Adjacency
from ..kernels.lanes import LANES
from ..kernels.matching import Pieces, match
from ..support.matrices import rank_among_equals
from .graph import TOP, Graph

PADDING = -1

FEWEST_PIECES, FEWEST_NODES = 3, 1500
"""A shape with less than this does not repay its calls, and its pieces go to the top."""

_INTERIOR, _CLIQUE = 2, 16
_MOST_SHAPES = 24
_SIZE_RANGE = 0.8, 1.1
_MORE_BORDER = 4
_NEW_ENTRIES = 0.15
"""The share by which uniting may enlarge the pattern of a shape's first piece."""

_SORTS = 4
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
    layout = _Layout(graph, piece, count)
    # A piece that is mostly its own border would only make the top denser.
    left, shapes = layout.sizes >= _INTERIOR * layout.borders, []
    for _ in range(_MOST_SHAPES):
        mass = np.bincount(layout.sizes[left], layout.sizes[left], 1)
        if not mass.any():
            break
        size = int(mass.argmax())
        low, high = (size * ratio for ratio in _SIZE_RANGE)
        members = np.flatnonzero(left & (layout.sizes >= low) & (layout.sizes <= high))
        if _enough(layout.sizes[members]):
            members, slot = layout.alike(members, size)
            if _enough(layout.sizes[members]) and not _crowding(layout, members):
                shapes.append(layout.shape(members, slot))
        left[members] = False
    return shapes


def _enough(sizes: np.ndarray) -> bool:
    return len(sizes) >= FEWEST_PIECES and sizes.sum() >= FEWEST_NODES


def _crowding(layout: _Layout, members: np.ndarray) -> bool:
    """Whether a few pieces would cost the top more as cliques than as nodes, as a trunk does."""
    cliques = layout.borders[members].astype(float) ** 2
    return len(members) < LANES and cliques.sum() > _CLIQUE * layout.sizes[members].sum()


class _Layout:
    """All pieces side by side, each with a copy of the border nodes that are its own.

    The top's nodes that most pieces touch are left out, and only colour their neighbours.
    """

    def __init__(self, graph: Graph, piece: np.ndarray, count: int) -> None:
        size, (one, other, value) = graph.size, graph.entries
        flip = piece[one] == TOP
        inner, far = np.where(flip, other, one), np.where(flip, one, other)
        crosses, within = (piece[far] == TOP) & (piece[inner] != TOP), piece[far] != TOP
        keys = piece[inner[crosses]].astype(np.int64) * size + far[crosses]
        keys, copy = np.unique(keys, return_inverse=True)
        toucher, touched = np.divmod(keys, size)
        own = np.flatnonzero(piece != TOP)
        weights = np.bincount(piece[own], minlength=count)[toucher]
        common = (np.bincount(touched, weights, size) > len(own) / 2)[touched]
        self._common = toucher[common], touched[common]

        owner = np.r_[piece[own], toucher[~common]]
        order = np.argsort(owner, kind="stable")
        place = np.empty(len(order), dtype=np.int32)
        place[order] = np.arange(len(order))
        self._owner, self._node = owner[order], np.r_[own, touched[~common]][order]
        self.sizes = np.bincount(owner, minlength=count)
        self.borders = np.bincount(toucher[~common], minlength=count)
        at = np.zeros(size, dtype=np.int32)
        at[own] = place[: len(own)]
        anchored = common[copy]
        copies = place[len(own) + (np.cumsum(~common) - 1)[copy[~anchored]]]
        self._ends = (
            np.r_[at[inner[within]], at[inner[crosses][~anchored]]],
            np.r_[at[far[within]], copies],
        )
        adjacency, outer = Adjacency.of(len(order), *self._ends), order >= len(own)
        self._sort = (2 * outer + ~graph.nodes.is_column[self._node]).astype(np.int32)

        anchors, numbers = np.zeros(len(order), np.uint64), np.zeros(size, np.uint64)
        np.add.at(anchors, at[inner[crosses][anchored]], mixed(far[crosses][anchored]))
        np.add.at(numbers, np.r_[one, other], np.tile(mixed(np.abs(value).view(np.uint64)), 2))
        nodes = graph.nodes.take(self._node)
        data = mixed(*(array.view(np.uint64) for array in (nodes.lower, nodes.upper)))
        colours = [mixed(graph.sort[self._node], outer)]
        for rounds in _ROUNDS:
            colours.append(refined(adjacency, colours[-1], rounds))
        near = refined(adjacency, mixed(colours[0], anchors))
        traits = [*colours[1:], near, refined(adjacency, near, 2), data, numbers[self._node]]
        traits.append(mixed(nodes.cost.view(np.uint64)))
        first = np.r_[0, np.cumsum(self.sizes)].astype(np.int32)
        table = np.stack([trait.astype(np.uint32) for trait in traits], axis=1)
        self._pieces = Pieces(adjacency, first, self._sort, table, _TELLING)

    def alike(self, members: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Those of `members` that fit a typical one of this size, and every node's slot."""
        pieces, owner = self._pieces, self._owner
        template = self._typical(members[self.sizes[members] == size])
        base, borders = pieces.first[template], self.borders
        members = members[borders[members] <= _SIZE_RANGE[1] * borders[template] + _MORE_BORDER]
        slot = match(pieces, template, self._seeds(base, size), members[members != template])
        slot[base : base + size] = np.arange(size)

        chosen = np.zeros(len(self.sizes), dtype=bool)
        chosen[members] = True
        odd = np.flatnonzero(chosen[owner] & (slot < 0))
        rank = rank_among_equals(_SORTS * owner[odd].astype(np.int64) + self._sort[odd])
        slot[odd] = size + _SORTS * rank + self._sort[odd]

        one, other = (end[chosen[owner[self._ends[0]]]] for end in self._ends)
        keys = np.minimum(slot[one], slot[other]).astype(np.int64) << 32
        keys += np.maximum(slot[one], slot[other])
        known = np.r_[np.sort(keys[owner[one] == template]), -1]
        new = known[known[:-1].searchsorted(keys)] != keys
        keys, bringer = keys[new], owner[one[new]]
        # Take the closest pieces first, while what they add to the pattern stays small.
        misfit = np.bincount(bringer, minlength=len(chosen))
        members = members[np.argsort(misfit[members], kind="stable")]
        turn = np.zeros(len(chosen), dtype=int)
        turn[members] = np.arange(len(members))
        by_turn = np.argsort(turn[bringer], kind="stable")
        firsts = by_turn[np.unique(keys[by_turn], return_index=True)[1]]
        added = np.cumsum(np.bincount(turn[bringer[firsts]], minlength=len(members)))
        return np.sort(members[added <= _NEW_ENTRIES * len(known)]), slot

    def shape(self, members: np.ndarray, slot: np.ndarray) -> Shape:
        lane = np.full(len(self.sizes), -1)
        lane[members] = np.arange(len(members))

        def table(owners: np.ndarray, slots: np.ndarray, nodes: np.ndarray) -> np.ndarray:
            inside = lane[owners] >= 0
            taken = np.bincount(slots[inside], minlength=1) > 0
            places = np.full((len(members), taken.sum()), PADDING)
            places[lane[owners[inside]], (np.cumsum(taken) - 1)[slots[inside]]] = nodes[inside]
            return places

        columns, rows, *own = (
            table(self._owner[k], slot[k], self._node[k])
            for k in (self._sort == sort for sort in range(_SORTS))
        )
        toucher, touched = self._common
        common = np.unique(touched[lane[toucher] >= 0])
        return Shape(columns, rows, np.hstack([*own, np.tile(common, (len(members), 1))]))

    def _typical(self, members: np.ndarray) -> int:
        """A piece with the most frequent pattern."""
        deepest = self._pieces.traits[:, len(_ROUNDS) - 1].astype(np.int64)
        patterns = np.add.reduceat(deepest, self._pieces.first[:-1])[members]
        _, firsts, counts = np.unique(patterns, return_index=True, return_counts=True)
        return int(members[firsts[counts.argmax()]])

    def _seeds(self, base: int, size: int) -> np.ndarray:
        """The template's nodes that are one of a kind in the most traits."""
        rarity = np.zeros(size)
        for trait in self._pieces.traits[base : base + size, : len(_ROUNDS) + 2].T:
            _, kind, counts = np.unique(trait, return_inverse=True, return_counts=True)
            rarity += 1.0 / counts[kind]
        return np.argsort(-rarity, kind="stable")[:_SEEDS]
