"""DC power flow as Kirchhoff's voltage law: one row per independent loop, and no angles.

A branch's angle difference is reactance * flow + shift, and these add up to zero round any
loop. Against the usual form with angles this needs no free variables and no reference bus,
has a row per loop instead of one per branch, and allows a reactance of zero. Each row is
divided by its largest reactance, so that it is in MW like every other row of the market.
"""

from __future__ import annotations

from collections import deque

import numpy as np
import scipy.sparse as sp

from .grid import Grid

_Neighbours = list[list[tuple[int, int, float]]]


def voltage_law(grid: Grid) -> tuple[sp.csr_array, np.ndarray]:
    """K and k such that flows f are those of a DC power flow exactly if K f = k."""
    signs, side = loop_signs(grid)
    reactance = np.where(np.isinf(grid.reactance), 0.0, grid.reactance)
    return (signs @ sp.diags_array(reactance)).tocsr(), side


def loop_signs(grid: Grid) -> tuple[sp.csr_array, np.ndarray]:
    """What the angle across each branch counts in each row of K f = k, and k."""
    loops = _short_loops(grid)
    rows = np.repeat(np.arange(len(loops)), [len(loop) for loop in loops])
    branch = np.array([b for loop in loops for b, _ in loop], dtype=int)
    sign = np.array([direction for loop in loops for _, direction in loop])
    largest = np.zeros(len(loops))
    np.maximum.at(largest, rows, np.abs(grid.reactance[branch]))
    sign = sign / np.where(largest > 0, largest, 1.0)[rows]
    signed = sp.csr_array((sign, (rows, branch)), shape=(len(loops), len(grid.limit)))
    return signed, -(signed @ grid.shift)


def _short_loops(grid: Grid) -> list[list[tuple[int, float]]]:
    """A cycle basis, as lists of (branch, direction). Short loops keep the factors sparse.

    Buses join in breadth-first order. Each branch beyond a bus's first closes the shortest
    loop over the branches so far. No earlier loop has that branch, so the loops are independent.
    """
    starts, ends = grid.branch_from.tolist(), grid.branch_to.tolist()
    everything: _Neighbours = [[] for _ in grid.buses]
    for branch, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if np.isinf(grid.reactance[branch]):
            continue
        everything[start].append((end, branch, 1.0))
        if start != end:
            everything[end].append((start, branch, -1.0))
    so_far: _Neighbours = [[] for _ in grid.buses]
    joined: set[int] = set()
    loops = []
    for root in range(len(everything)):
        for bus in [] if root in joined else _search(everything, root):
            joined.add(bus)
            for other, branch, direction in everything[bus]:
                if other not in joined:
                    continue
                if so_far[bus] or other == bus:
                    loops.append([(branch, direction), *_path(so_far, other, bus)])
                if other != bus:
                    so_far[bus].append((other, branch, direction))
                    so_far[other].append((bus, branch, -direction))
    return loops


def _search(
    neighbours: _Neighbours, source: int, target: int | None = None
) -> dict[int, tuple[int, int, float]]:
    """Buses in breadth-first order, each with the (bus, branch, direction) that led to it."""
    reached = {source: (source, -1, 0.0)}
    queue = deque([source])
    while queue and target not in reached:
        bus = queue.popleft()
        for other, branch, direction in neighbours[bus]:
            if other not in reached:
                reached[other] = (bus, branch, direction)
                queue.append(other)
    return reached


def _path(neighbours: _Neighbours, source: int, target: int) -> list[tuple[int, float]]:
    reached, steps = _search(neighbours, source, target), []
    while target != source:
        target, branch, direction = reached[target]
        steps.append((branch, direction))
    return steps
