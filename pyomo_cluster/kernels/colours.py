"""Colours of a graph's nodes, as hashes."""

from __future__ import annotations

import numpy as np

from .graphs import Adjacency
from .lanes import at, inlined, kernel

_START, _FACTOR, _SHIFT = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 29))


def mixed(*arrays: np.ndarray) -> np.ndarray:
    """A hash of integer arrays, entry by entry, as uint64."""
    state = np.full(len(arrays[0]), _START)
    for array in arrays:
        _mix_in(state, np.require(array, np.uint64, ["C", "W"]))
    return state


def refined(graph: Adjacency, colours: np.ndarray, rounds: int = 1) -> np.ndarray:
    """Colour refinement: nodes keep one colour while their neighbours' colours are the same."""
    for _ in range(rounds):
        old, colours = colours, np.empty_like(colours)
        _refine(graph, old, colours)
    return colours


@inlined
def _mix(state: np.uint64, value: np.uint64) -> np.uint64:
    state = (state ^ value) * _FACTOR
    return state ^ (state >> _SHIFT)


@kernel
def _mix_in(state: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(state)):
        state[i] = _mix(state[i], values[i])


@kernel
def _refine(graph: Adjacency, old: np.ndarray, new: np.ndarray) -> None:
    for i in range(len(old)):
        around = np.uint64(0)
        for k in range(at(graph.start, i), at(graph.start, i + 1)):
            around += old[at(graph.neighbor, k)]
        new[i] = _mix(_mix(_START, old[i]), around)
