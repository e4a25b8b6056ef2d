"""Passes over a graph, each in time linear in its size. Indices are int32, and -1 is "none".

A graph is `start` and `neighbor`: node i's neighbours are `neighbor[start[i]:start[i + 1]]`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel
from .hashing import mix, scrambled
from .lanes import at
from .signatures import Floats, Hashes, Ints, Mask
from .sorting import as_indices, first_equal

_RUN = 512


class Adjacency(NamedTuple):
    start: Ints
    neighbor: Ints

    @classmethod
    def of(cls, size: int, one: np.ndarray, other: np.ndarray) -> Adjacency:
        """From the two ends of each edge. Those with a negative end are left out."""
        start, neighbor = np.zeros(size + 2, dtype=np.int32), np.empty(2 * len(one), dtype=np.int32)
        _list_neighbors(as_indices(one), as_indices(other), start, neighbor)
        return cls(start[:-1], neighbor[: start[-1]])

    @classmethod
    def merging(cls, size: int, one: np.ndarray, other: np.ndarray) -> Adjacency:
        """From edges that may repeat, and count once."""
        keys = np.minimum(one, other).astype(np.int64) * size + np.maximum(one, other)
        new = first_equal(keys) == np.arange(len(keys))
        return cls.of(size, one[new], other[new])

    @property
    def size(self) -> int:
        return len(self.start) - 1


def _none(size: int) -> np.ndarray:
    return np.full(size, -1, dtype=np.int32)


def components(inside: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each node of the mask `inside`, the number of its connected part; -1 for the others."""
    part = _none(len(inside))
    _components(inside, one, other, np.arange(len(inside), dtype=np.int32), part)
    return part


def refined(graph: Adjacency, colours: np.ndarray, rounds: int = 1) -> np.ndarray:
    """Colour refinement: nodes keep one colour while their neighbours' colours are the same."""
    sums = np.zeros(np.diff(np.r_[graph.start[::_RUN], graph.start[-1]]).max() + 1, np.uint64)
    for _ in range(rounds):
        old, colours = colours, np.empty_like(colours)
        _refine(graph, old, sums, colours)
    return colours


def nearest_seeds(graph: Adjacency, seeds: np.ndarray) -> np.ndarray:
    """For each node, the seed nearest to it. A node between two cells starts a cell of its own."""
    cell, queue = _none(graph.size), _none(graph.size)
    cell[seeds], queue[: len(seeds)] = seeds, seeds
    _grow_cells(graph, len(seeds), queue, np.zeros_like(cell), cell)
    return cell


def bundles(graph: Adjacency, sizes: np.ndarray, limits: Iterable[int]) -> Iterator[np.ndarray]:
    """For one limit after another, connected sets of nodes whose `sizes` add up to about that at
    the most, each by a member.

    They grow from the far ends towards the graph's middle, and a set stops where one more level
    would make it too large. So a chain falls into equal stretches, and a tree into equal subtrees.
    """
    order, level = _none(graph.size), _none(graph.size)
    _levels(graph, order, level)
    for most in limits:
        leader, own = np.arange(graph.size, dtype=np.int32), sizes.astype(np.int32)
        _bundle(graph, order, level, most, leader, own, leader.copy(), own.copy())
        yield leader


@kernel
def add_pulls(
    weight: Floats,
    level: Floats,
    one: Ints,
    other: Ints,
    at_node: Floats,
    most: float,
    out: Floats,
) -> None:
    """Add each edge's `weight * clip(level + at_node[one] + at_node[other], ±most)` to its ends."""
    for k in range(len(one)):
        i, j = at(one, k), at(other, k)
        pull = weight[k] * min(max(level[k] + at_node[i] + at_node[j], -most), most)
        out[i] += pull
        out[j] += pull


@kernel
def raise_levels(level: Floats, one: Ints, other: Ints, at_node: Floats, out: Floats) -> None:
    """Raise `out` at each edge's ends to `level + at_node[one] + at_node[other]`."""
    for k in range(len(one)):
        i, j = at(one, k), at(other, k)
        value = level[k] + at_node[i] + at_node[j]
        out[i], out[j] = max(out[i], value), max(out[j], value)


@kernel
def _list_neighbors(one: Ints, other: Ints, start: Ints, neighbor: Ints) -> None:
    for k in range(len(one)):
        if min(one[k], other[k]) >= 0:
            start[at(one, k) + 2] += 1
            start[at(other, k) + 2] += 1
    for i in range(2, len(start)):
        start[i] += start[i - 1]
    for k in range(len(one)):
        i, j = at(one, k), at(other, k)
        if min(i, j) >= 0:
            neighbor[at(start, i + 1)], neighbor[at(start, j + 1)] = j, i
            start[i + 1] += 1
            start[j + 1] += 1


@kernel
def _refine(graph: Adjacency, old: Hashes, sums: Hashes, new: Hashes) -> None:
    """Running `sums` over a run of nodes spare a loop for each, whose length is hard to predict."""
    for first in range(0, len(old), _RUN):
        last, base, running = min(first + _RUN, len(old)), at(graph.start, first), np.uint64(0)
        for k in range(at(graph.start, last) - base):
            running += old[np.uint64(at(graph.neighbor, base + k))]
            sums[k + 1] = running
        for i in range(first, last):
            begin, end = at(graph.start, i) - base, at(graph.start, i + 1) - base
            new[i] = mix(scrambled(old[i]), sums[np.uint64(end)] - sums[np.uint64(begin)])


@inlined
def _find(leader: Ints, i: int) -> int:
    while at(leader, i) != i:
        leader[i] = at(leader, at(leader, i))
        i = at(leader, i)
    return i


@inlined
def _unite(leader: Ints, sizes: Ints, i: int, j: int) -> None:
    i, j = _find(leader, i), _find(leader, j)
    if i != j:
        leader[j] = i
        sizes[i] += sizes[j]


@kernel
def _components(inside: Mask, one: Ints, other: Ints, leader: Ints, part: Ints) -> None:
    for k in range(len(one)):
        if inside[at(one, k)] and inside[at(other, k)]:
            i, j = _find(leader, at(one, k)), _find(leader, at(other, k))
            leader[max(i, j)] = min(i, j)
    count = 0
    for i in range(len(part)):
        if inside[i]:
            j = _find(leader, i)
            part[i] = count if i == j else at(part, j)
            count += i == j


@kernel
def _grow_cells(graph: Adjacency, end: int, queue: Ints, depth: Ints, cell: Ints) -> None:
    head = 0
    while head < end:
        i = at(queue, head)
        head += 1
        for k in range(at(graph.start, i), at(graph.start, i + 1)):
            j = at(graph.neighbor, k)
            if cell[j] < 0:
                cell[j], depth[j], queue[end] = cell[i], depth[i] + 1, j
                end += 1
            elif depth[j] > depth[i] and cell[j] != cell[i]:
                cell[j] = j


@kernel
def _search(graph: Adjacency, root: int, depth: int, head: int, order: Ints, level: Ints) -> int:
    """List the root's connected part breadth first, from `order[head]` on. Returns its end."""
    order[head], level[root], end = root, depth, head + 1
    while head < end:
        i = at(order, head)
        head += 1
        for k in range(at(graph.start, i), at(graph.start, i + 1)):
            j = at(graph.neighbor, k)
            if level[j] < 0:
                level[j], order[end] = level[i] + 1, j
                end += 1
    return end


@kernel
def _levels(graph: Adjacency, order: Ints, level: Ints) -> None:
    """Breadth-first order, one connected part after another. No two parts share a level.

    Each is searched from any node, then from the furthest, and then from halfway back.
    """
    head = 0
    for node in range(len(order)):
        if level[node] >= 0:
            continue
        root, depth = node, at(level, at(order, head - 1)) + 1 if head else 0
        for halfway in range(2):
            end = _search(graph, root, depth, head, order, level)
            root = at(order, end - 1)
            for _ in range(halfway * (at(level, root) - depth) // 2):
                k = at(graph.start, root)
                while at(level, at(graph.neighbor, k)) >= at(level, root):
                    k += 1
                root = at(graph.neighbor, k)
            for k in range(head, end):
                level[at(order, k)] = -1
        head = _search(graph, root, depth, head, order, level)


@kernel
def _bundle(
    graph: Adjacency,
    order: Ints,
    level: Ints,
    most: int,
    leader: Ints,
    sizes: Ints,
    trial: Ints,
    trial_sizes: Ints,
) -> None:
    """Each level is joined to the deeper sets on trial first, and for good where they all fit."""
    end = len(order)
    while end:
        begin, here = end, at(level, at(order, end - 1))
        while begin and at(level, at(order, begin - 1)) == here:
            begin -= 1
        for phase in range(3):
            for i in order[begin:end]:
                for k in range(at(graph.start, i), at(graph.start, i + 1)):
                    j = at(graph.neighbor, k)
                    if at(level, j) < here:
                        continue
                    j = _find(leader, j)
                    if phase == 0:
                        trial[j], trial_sizes[j] = j, sizes[j]
                    elif phase == 1:
                        _unite(trial, trial_sizes, np.int64(i), j)
                    elif trial_sizes[_find(trial, np.int64(i))] <= most:
                        _unite(leader, sizes, np.int64(i), j)
        end = begin
    for k in range(len(leader)):
        leader[k] = _find(leader, k)
