"""Where the pieces' Schur contributions land in the top: on a clique for each border."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .block import Pattern
from .compiling import kernel
from .lanes import at
from .signatures import Ints
from .sorting import as_indices, grouped, starts_of

_ALWAYS_DENSE = 100
_DENSE_SHARE = 0.25
"""From this share of its entries, a complement is factored densely."""


def own_count(borders: np.ndarray) -> int:
    """How many of the (1 or S, b) border nodes come before those that all pieces have in common."""
    return int(np.flatnonzero((borders != borders[:1]).any(axis=0)).max(initial=-1)) + 1


class _Cliques(NamedTuple):
    """Clique q has the nodes `node[start[q]:start[q + 1]]`. Only its pairs with one of the first
    `own[q]` count. Node i is in the cliques `clique[k]`, as `node[k]`, for k in
    `member[first[i]:first[i + 1]]`."""

    start: Ints
    own: Ints
    node: Ints
    clique: Ints
    first: Ints
    member: Ints


class Corner:
    """The sum of all contributions, as one vector of `size` numbers.

    If `dense`, that is the flattened upper triangle of a square matrix on the nodes `border`.
    Otherwise it is the top's diagonal, followed by the entries of `filled`.

    Args:
        top: the top's own pattern.
        borders: for each block, the (1 or S, b) nodes of the top that its pieces touch.
    """

    def __init__(self, top: Pattern, borders: Sequence[np.ndarray]) -> None:
        self.top = top
        self.borders = list({(b.shape, b.tobytes()): b for b in borders}.values())
        self.border = np.unique(np.concatenate([np.zeros(0, int), *self.borders], axis=None))
        self.widest = max((b.shape[1] for b in self.borders), default=0)

    @cached_property
    def dense(self) -> bool:
        enough = _DENSE_SHARE * self.top.size**2
        if self.top.size <= _ALWAYS_DENSE or self.widest**2 >= enough:
            return True
        at_most = min(sum(b.size * b.shape[1] for b in self.borders), len(self.border) ** 2)
        return at_most >= enough and 2 * len(self._rows[1]) >= enough

    @cached_property
    def size(self) -> int:
        return len(self.border) ** 2 if self.dense else self.top.size + len(self._rows[1])

    @cached_property
    def filled(self) -> Pattern:
        """The complement's pattern: the top's own entries and all the cliques."""
        start, other = self._rows
        ends = np.repeat(self._by_rank, np.diff(start)), self._by_rank.take(other)
        return Pattern(self.top.sign, self.top.soft, 0, np.minimum(*ends), np.maximum(*ends))

    def places(self, borders: np.ndarray, rows: int) -> np.ndarray:
        """For each of some borders, where so many rows of its clique's upper triangle lie."""
        width = borders.shape[1]
        if self.dense:
            local = np.searchsorted(self.border, borders)
            ends = [local[:, end] for end in np.triu_indices(rows, 0, width)]
            return np.minimum(*ends) * len(self.border) + np.maximum(*ends)
        places = np.empty((len(borders), rows * width - rows * (rows - 1) // 2), dtype=np.int32)
        cliques, scratch = self._cliques([(borders, rows)]), np.empty_like(self._by_rank)
        _find_places(cliques, *self._rows, self._by_rank, scratch, places.ravel())
        return places

    def entries(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which entries of `filled` these are."""
        return self.places(np.column_stack([low, high]), 1)[:, 1] - self.top.size

    def release(self) -> None:
        """Free the lists of entries, which are made again if they are asked for."""
        for name in ("filled", "_rows"):
            vars(self).pop(name, None)

    def is_whole(self, borders: np.ndarray) -> bool:
        """Whether the square matrix on these borders is laid out as the corner itself."""
        return self.dense and np.array_equal(borders, self.border[None])

    @cached_property
    def _by_rank(self) -> np.ndarray:
        """The nodes that fewest pieces touch come first. An entry is stored with the earlier of its
        ends, so that what a piece adds lies close together."""
        touched = np.concatenate([np.zeros(0, int), *self.borders], axis=None)
        return as_indices(np.argsort(np.bincount(touched, minlength=self.top.size), kind="stable"))

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """By rank, where a node's entries start, and each entry's other end."""
        tables = [(np.column_stack([self.top.low, self.top.high]), 1)]
        for borders in self.borders:
            own = own_count(borders)
            tables += [(borders, own), (borders[:1, own:], borders.shape[1] - own)]
        most = sum(table.size * own for table, own in tables)
        start, mark = np.zeros(self.top.size + 1, np.int32), np.full(self.top.size, -1, np.int32)
        other = np.empty(min(most, self.top.size**2 // 2), dtype=np.int32)
        _list_entries(self._cliques(tables), mark, start, other)
        return start, other[: start[-1]].copy()

    def _cliques(self, tables: Sequence[tuple[np.ndarray, int]]) -> _Cliques:
        """From tables with a clique in each row, and their counts of own nodes. Nodes are ranks."""
        rank = np.empty_like(self._by_rank)
        rank[self._by_rank] = np.arange(len(rank))
        node = rank[np.concatenate([table for table, _ in tables], axis=None)]
        counts = [len(table) for table, _ in tables]
        widths = np.repeat([table.shape[1] for table, _ in tables], counts)
        own = as_indices(np.repeat([own for _, own in tables], counts))
        clique = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
        return _Cliques(starts_of(widths), own, node, clique, *grouped(node, len(rank)))


@kernel
def _list_entries(c: _Cliques, mark: Ints, start: Ints, other: Ints) -> None:
    count = 0
    for i in range(len(mark)):
        for m in range(at(c.first, i), at(c.first, i + 1)):
            q = at(c.clique, at(c.member, m))
            common = at(c.start, q) + at(c.own, q)
            for k in range(at(c.start, q), at(c.start, q + 1) if c.member[m] < common else common):
                j = at(c.node, k)
                if j > i and at(mark, j) != i:
                    mark[j], other[count] = i, j
                    count += 1
        start[i + 1] = count


@kernel
def _find_places(
    c: _Cliques, start: Ints, other: Ints, by_rank: Ints, place: Ints, places: Ints
) -> None:
    """All cliques have the same width, and the same count of own nodes."""
    for i in range(len(by_rank)):
        if c.first[i] == c.first[i + 1]:
            continue
        place[i] = by_rank[i]
        for k in range(at(start, i), at(start, i + 1)):
            place[at(other, k)] = len(by_rank) + k
        for m in range(at(c.first, i), at(c.first, i + 1)):
            q = at(c.clique, at(c.member, m))
            first, own, width = at(c.start, q), at(c.own, q), at(c.start, 1)
            slot, base = at(c.member, m) - first, q * (len(places) // len(c.own))
            for k in range(width if slot < own else own):
                if at(c.node, first + k) >= i:
                    row = min(slot, k)
                    pair = row * width - row * (row + 1) // 2 + max(slot, k)
                    places[base + pair] = place[at(c.node, first + k)]
