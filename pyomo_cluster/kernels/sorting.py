"""Sorting and numbering of integer keys, in linear time. Results are int32."""

from __future__ import annotations

import numpy as np

from .lanes import at, kernel

_Array = np.ndarray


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


@kernel
def _group(keys: _Array, start: _Array, items: _Array) -> None:
    for k in range(len(keys)):
        if keys[k] >= 0:
            start[at(keys, k) + 2] += 1
    for key in range(2, len(start)):
        start[key] += start[key - 1]
    for k in range(len(keys)):
        if keys[k] >= 0:
            items[at(start, at(keys, k) + 1)] = k
            start[at(keys, k) + 1] += 1
