"""Where the pieces' Schur contributions land in the top: on a clique for each border."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .block import Pattern

_ALWAYS_DENSE = 100
_DENSE_SHARE = 0.25
"""From this share of its entries, a complement is factored densely."""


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
        return at_most >= enough and 2 * len(self._keys) >= enough

    @property
    def size(self) -> int:
        return len(self.border) ** 2 if self.dense else self.top.size + len(self._keys)

    @cached_property
    def filled(self) -> Pattern:
        """The complement's pattern: the top's own entries and all the cliques."""
        low, high = (ends.astype(np.int32) for ends in np.divmod(self._keys, self.top.size or 1))
        return Pattern(self.top.sign, self.top.soft, 0, low, high)

    def places(self, borders: np.ndarray) -> np.ndarray:
        """For each of some borders, where the upper triangle of its clique lies, row by row."""
        if self.dense:
            low, high = _pairs(np.searchsorted(self.border, borders), 0)
            return low * len(self.border) + high
        places = np.empty((len(borders), borders.shape[1] * (borders.shape[1] + 1) // 2), int)
        for chosen, low, high in _distinct_pairs(borders, 0):
            places[:, chosen] = np.where(low == high, low, self.top.size + self.entries(low, high))
        return places

    def entries(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which entries of `filled` these are."""
        return np.searchsorted(self._keys, self._key(low, high))

    def is_whole(self, borders: np.ndarray) -> bool:
        """Whether the square matrix on these borders is laid out as the corner itself."""
        return self.dense and np.array_equal(borders, self.border[None])

    def _key(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return low.astype(np.int64) * self.top.size + high

    @cached_property
    def _keys(self) -> np.ndarray:
        pairs = [(self.top.low, self.top.high)]
        pairs += [(low, high) for b in self.borders for _, low, high in _distinct_pairs(b, 1)]
        keys = np.sort(np.concatenate([self._key(*pair) for pair in pairs], axis=None))
        return keys[np.diff(keys, prepend=-1) != 0]


def _pairs(borders: np.ndarray, skip: int, chosen: Any = ...) -> tuple[np.ndarray, np.ndarray]:
    one, other = (borders[:, ends[chosen]] for ends in np.triu_indices(borders.shape[1], skip))
    return np.minimum(one, other), np.maximum(one, other)


def _distinct_pairs(borders: np.ndarray, skip: int) -> Iterator[tuple[np.ndarray, ...]]:
    """A mask of some pairs, and their ends: in one row for those that all borders share."""
    same = (borders == borders[:1]).all(axis=0)
    shared = np.logical_and(*(same[ends] for ends in np.triu_indices(len(same), skip)))
    yield shared, *_pairs(borders[:1], skip, shared)
    yield ~shared, *_pairs(borders, skip, ~shared)
