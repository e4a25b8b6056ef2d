"""Hashes of integers."""

from __future__ import annotations

import numpy as np

from .compiling import inlined, kernel
from .signatures import Hashes

_START, _FACTOR, _SHIFT = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 29))


def mixed(*arrays: np.ndarray) -> np.ndarray:
    """A hash of integer arrays, entry by entry, as uint64."""
    state = np.full(len(arrays[0]), _START)
    for array in arrays:
        _mix_in(state, np.require(array, np.uint64, ["C", "W"]))
    return state


@inlined
def mix(state: np.uint64, value: np.uint64) -> np.uint64:
    state = (state ^ value) * _FACTOR
    return state ^ (state >> _SHIFT)


@inlined
def scrambled(value: int | np.uint64) -> np.uint64:
    return mix(mix(_START, np.uint64(value)), _START)


@kernel
def _mix_in(state: Hashes, values: Hashes) -> None:
    for i in range(len(state)):
        state[i] = mix(state[i], values[i])
