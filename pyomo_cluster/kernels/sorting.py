"""Sorting and numbering of integer keys, in linear time. Results are int32."""

from __future__ import annotations

import numpy as np

from .compiling import kernel
from .hashing import scrambled
from .lanes import at
from .signatures import Ints, Longs

_FEW_KEYS = 30_000


def as_indices(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.int32, ["C", "W"])


def starts_of(lengths: np.ndarray) -> np.ndarray:
    """Where each of these runs starts if they are joined, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, dtype=np.int32)
    np.cumsum(lengths, out=starts[1:])
    return starts


def grouped(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The items with key k, in their order, are `items[start[k]:start[k + 1]]`; both of those.

    Keys are below `count`, and items with a negative one are left out.
    """
    start, items = np.zeros(count + 2, dtype=np.int32), np.empty(len(keys), dtype=np.int32)
    _group(as_indices(keys), start, items)
    return start[:-1], items[: start[-1]]


def first_equal(keys: np.ndarray) -> np.ndarray:
    """For each item, the first that has the same key."""
    keys, first = np.require(keys, np.int64, ["C", "W"]), np.empty(len(keys), dtype=np.int32)
    # Most uses have few different keys, and then a table that stays in cache is far quicker.
    for size in (_FEW_KEYS, len(keys)):
        if _find_firsts(keys, np.zeros(4 << min(size, len(keys)).bit_length(), np.int32), first):
            break
    return first


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different keys in order, and each item's place among them."""
    first = first_equal(keys)
    heads = np.flatnonzero(first == np.arange(len(keys), dtype=np.int32))
    heads = heads[np.argsort(keys[heads])]
    place = np.empty(len(keys), dtype=np.int32)
    place[heads] = np.arange(len(heads))
    return keys[heads], place.take(first)


@kernel
def _find_firsts(keys: Longs, table: Ints, first: Ints) -> bool:
    """False if the table gets too full. Its length is a power of two, and it holds items plus 1."""
    mask, room = len(table) - 1, len(table) // 4
    for k in range(len(keys)):
        place = np.int64(scrambled(keys[k])) & mask
        while table[place] and keys[at(table, place) - 1] != keys[k]:
            place = (place + 1) & mask
        if not table[place]:
            if not room:
                return False
            table[place], room = k + 1, room - 1
        first[k] = at(table, place) - 1
    return True


@kernel
def _group(keys: Ints, start: Ints, items: Ints) -> None:
    for k in range(len(keys)):
        if keys[k] >= 0:
            start[at(keys, k) + 2] += 1
    for key in range(2, len(start)):
        start[key] += start[key - 1]
    for k in range(len(keys)):
        if keys[k] >= 0:
            items[at(start, at(keys, k) + 1)] = k
            start[at(keys, k) + 1] += 1
