"""Depth-first branch and bound on a tableau, for programs that take a few hundred nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .compiling import subroutine
from .dual_simplex import INFEASIBLE, OPTIMAL, UNSOLVED, Tableau, fill, optimise
from .signatures import Floats, Mask, Table

_INTEGRAL = 1e-7
_LEAST_GAIN = 1e-6


class Stack(NamedTuple):
    """The state of a search.

    A row of the `trail` has a variable and the bounds that it had. A row of `waiting` has the same
    for a branch that is still to take, then the trail's height, and its parent's objective and
    value. `gains` has the sums and the counts that make the pseudocosts, down and up.
    """

    trail: Table
    waiting: Table
    gains: Table
    best: Floats


def stack(n: int) -> Stack:
    """One for a tableau of n variables."""
    return Stack(np.zeros((8 * n, 3)), np.zeros((4 * n, 6)), np.zeros((4, n + 1)), np.zeros(n))


@subroutine
def _narrow(t: Tableau, trail: Table, height: int, j: int, lower: float, upper: float) -> int:
    trail[height, 0], trail[height, 1], trail[height, 2] = j, t.lower[j], t.upper[j]
    t.lower[j], t.upper[j] = lower, upper
    return height + 1


@subroutine
def _branching_variable(t: Tableau, integer: Mask, gains: Table) -> int:
    """The fractional one with the largest product of estimated gains, or -1."""
    chosen, best = -1, -1.0
    for j in t.basic:
        if j < len(integer) and integer[j] and abs(t.value[j] - np.rint(t.value[j])) > _INTEGRAL:
            fraction, score = t.value[j] - np.floor(t.value[j]), 1.0
            for side in range(2):
                known = j if gains[2 + side, j] else len(t.cost)
                pseudocost = gains[side, known] / max(gains[2 + side, known], 1.0)
                score *= (pseudocost + _LEAST_GAIN) * abs(side - fraction)
            if score > best:
                chosen, best = j, score
    return chosen


@subroutine
def search(
    t: Tableau, integer: Mask, gap: float, nodes: int, state: Stack
) -> tuple[int, float, float]:
    """The ending, the objective of `state.best`, and a bound that is at most `gap` below it.

    The search is unsolved, and has no bound, if it takes more `nodes` than so many. The
    integers of its point are only nearly whole.
    """
    trail, waiting, gains = state.trail, state.waiting, state.gains
    for j in range(len(integer)):
        if integer[j]:
            t.lower[j] = np.ceil(t.lower[j] - _INTEGRAL)
            t.upper[j] = np.floor(t.upper[j] + _INTEGRAL)
            if t.lower[j] > t.upper[j]:
                return INFEASIBLE, np.inf, np.inf
    for row in range(len(gains)):
        fill(gains[row], 0.0)
    value = bound = np.inf
    height = depth = np.int64(0)
    branched, parent, before = -1, 0.0, 0.0
    for _ in range(nodes):
        ending = optimise(t)
        if ending == UNSOLVED or depth == len(waiting) or height + len(integer) >= len(trail):
            break
        objective = np.inf
        if ending == OPTIMAL:
            objective = 0.0
            for j in range(len(t.cost)):
                objective += t.cost[j] * t.value[j]
            if branched >= 0:
                move = t.value[branched] - before
                for known in (branched, len(t.cost)):
                    gains[int(move > 0), known] += max(objective - parent, 0.0) / abs(move)
                    gains[2 + int(move > 0), known] += 1.0
        if objective < value - gap:
            branched = _branching_variable(t, integer, gains)
            if branched >= 0:
                for j in range(len(integer)):
                    moved = objective + abs(t.reduced[j])
                    if integer[j] and t.lower[j] < t.upper[j] and moved >= value - gap:
                        height = _narrow(t, trail, height, j, t.value[j], t.value[j])
                        bound = min(bound, moved)
                parent, before = objective, t.value[branched]
                branch, depth = waiting[depth], depth + 1
                branch[0], branch[1], branch[2] = branched, t.lower[branched], np.floor(before)
                branch[3], branch[4], branch[5] = height, parent, before
                height = _narrow(t, trail, height, branched, np.ceil(before), t.upper[branched])
                continue
            value = objective
            for j in range(len(t.value)):
                state.best[j] = t.value[j]
        bound = min(bound, objective)
        while depth and waiting[depth - 1, 4] >= value - gap:
            bound, depth = min(bound, waiting[depth - 1, 4]), depth - 1
        if not depth:
            return OPTIMAL if value < np.inf else INFEASIBLE, value, bound
        depth -= 1
        branch = waiting[depth]
        while height > branch[3]:
            height -= 1
            j = int(trail[height, 0])
            t.lower[j], t.upper[j] = trail[height, 1], trail[height, 2]
        branched, parent, before = int(branch[0]), branch[4], branch[5]
        height = _narrow(t, trail, height, branched, branch[1], branch[2])
    return UNSOLVED, value, -np.inf
