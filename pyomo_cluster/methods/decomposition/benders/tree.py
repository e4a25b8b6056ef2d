"""The open nodes of the tree, and reliability branching (Achterberg et al., 2005)."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from ....core.tolerances import REMOTE_BOUND
from .node_lp import Relaxed

_PROBES, _LOOKAHEAD = 8, 4
"""Strong branching tries so many variables at a node, and stops after so many without a gain."""

_RELIABLE = 1
_LEAST_GAIN = 1e-6


class Node(NamedTuple):
    """Bounds on the integers and switches, and on the objective within them.

    The last branching has moved variable `branched` by `move` from the parent's value.
    """

    bound: float
    lower: np.ndarray
    upper: np.ndarray
    depth: int = 0
    branched: int = -1
    move: float = 0.0

    def split(self, j: int, value: float) -> list[Node]:
        """The children below and above a value that is not an integer."""
        below, above = self.upper.copy(), self.lower.copy()
        below[j], above[j] = np.floor(value), np.ceil(value)
        child = self._replace(depth=self.depth + 1, branched=j)
        return [
            child._replace(upper=below, move=below[j] - value),
            child._replace(lower=above, move=above[j] - value),
        ]

    def with_fixings(self, lp: Relaxed, cutoff: float) -> tuple[Node, float]:
        """Reduced-cost fixing: without the values that pass the cutoff, and the bound on those."""
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.floor((cutoff - lp.bound) / np.abs(lp.reduced))
            fixed = (steps >= 0) & (steps < np.minimum(self.upper - self.lower, REMOTE_BOUND))
            upper = np.where(fixed & (lp.reduced > 0), self.lower + steps, self.upper)
            lower = np.where(fixed & (lp.reduced < 0), self.upper - steps, self.lower)
        rises = (steps[fixed] + 1) * np.abs(lp.reduced[fixed])
        bound = lp.bound + rises.min() if len(rises) else np.inf
        return self._replace(lower=lower, upper=upper), bound


class Tree:
    """The open nodes, least bound first. `closed` is the least bound of what has been cut off."""

    def __init__(self) -> None:
        self._open: list[tuple[float, int, Node]] = []
        self._order = count()
        self.closed = np.inf

    def __len__(self) -> int:
        return len(self._open)

    @property
    def least(self) -> float:
        return self._open[0][0] if self._open else np.inf

    def push(self, node: Node) -> None:
        heapq.heappush(self._open, (node.bound, -next(self._order), node))

    def pop(self) -> Node:
        return heapq.heappop(self._open)[2]

    def close(self, bound: float) -> None:
        self.closed = min(self.closed, bound)


class Pseudocosts:
    """The mean gain of the bound for each unit that a variable moves down, or up."""

    def __init__(self, size: int) -> None:
        self._gains, self._counts = np.zeros((2, 2, size))

    def observe(self, child: Node, bound: float) -> None:
        if child.move and np.isfinite(gain := bound - child.bound):
            side = int(child.move > 0), child.branched
            self._gains[side] += max(gain, 0.0) / abs(child.move)
            self._counts[side] += 1

    def branch(
        self, node: Node, lp: Relaxed, cutoff: float, relax: Callable[[Node], float]
    ) -> list[Node]:
        """The children of the best fractional variable, the upper first. `relax` bounds a child."""
        fractional = lp.fractional
        below = lp.choices[fractional] % 1
        usual = (self._gains.sum(axis=1) / np.maximum(self._counts.sum(axis=1), 1))[:, None]
        counts = self._counts[:, fractional]
        means = np.where(counts > 0, self._gains[:, fractional] / np.maximum(counts, 1), usual)
        least = _LEAST_GAIN * (usual.max() or 1.0)
        scores = np.maximum(means, least).prod(axis=0) * below * (1 - below)
        best, children, probes, idle = -1.0, list[Node](), 0, 0
        for k in np.argsort(-scores, kind="stable"):
            j, score = fractional[k], scores[k]
            pair = node.split(j, lp.choices[j])
            if counts[:, k].min() < _RELIABLE and probes < _PROBES:
                bounds, probes = [max(relax(child), node.bound) for child in pair], probes + 1
                for child, bound in zip(pair, bounds, strict=True):
                    self.observe(child, min(bound, cutoff))
                pair = [c._replace(bound=b, move=0.0) for c, b in zip(pair, bounds, strict=True)]
                if max(bounds) >= cutoff:
                    return pair[::-1]
                score = np.prod([max(bound - node.bound, least) for bound in bounds])
            best, children, idle = (score, pair, 0) if score > best else (best, children, idle + 1)
            if idle >= _LOOKAHEAD:
                break
        return children[::-1]
