"""Scale factors, shared by the scenarios of a group, and powers of two so that they are exact.

First the logarithms of all magnitudes are brought near zero in the least-squares sense (Curtis
and Reid, 1972), with bounds and costs taking a small part, so that the user's choice of units
hardly matters. Then a few passes of Ruiz (2001) bring each row's and column's largest entry
near one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.solution import Point
from ...kernels.graphs import add_pulls, raise_levels
from ...structure.parts import Part
from ...support.ranks import Ranks

_MEAN_PASSES, _RUIZ_PASSES = 12, 3
_SAMPLE, _MEDIAN_SAMPLE = 2000, 30_000
_ANCHORS = 4
_ANCHOR = 0.3
"""The weight of a bound or a cost beside that of a matrix entry."""
_JUNK_OCTAVES = -36.0
"""Magnitudes this far below one, and below the largest of their kind, are rounding errors."""
_REMOTE_OCTAVES = 26.0
"""Bounds this large that zero satisfies stand for infinity, and say nothing of the scale."""
_MOST_PULL = 8.0
"""The octaves by which one magnitude may pull on a factor in one pass."""


@dataclass(frozen=True, eq=False)
class Scaling:
    """x = primal * node * scaled x, and a row's dual is dual * node * its scaled dual.

    `nodes` has one array per part, the first stage's first.
    """

    nodes: list[np.ndarray]
    primal: float
    dual: float

    def or_else(self, other: Scaling | None, ranks: Ranks) -> Scaling:
        """`other`, if no factor of it is more than an octave from this one's. Collective."""
        near = other is not None and [*map(len, self.nodes)] == [*map(len, other.nodes)]
        if other and near:
            own, theirs = (np.concatenate([*s.nodes, [s.primal, s.dual]]) for s in (self, other))
            near = np.abs(np.log2(own / theirs)).max() <= 1
        return self if ranks.any(not near) or other is None else other

    def units(self, problem: TwoStageProblem) -> Point:
        """The natural size of each variable and of each row's dual, with one row per group."""
        own = iter(self.nodes[1:])
        pairs = [
            (next(own) if group.n_scenarios else np.ones(group.n_columns + group.n_rows), group)
            for group in problem.groups
        ]
        y = [self.primal * scale[None, : group.n_columns] for scale, group in pairs]
        duals = [self.dual * scale[None, group.n_columns :] for scale, group in pairs]
        n, m = problem.first.n_columns, problem.first.n_rows
        x, rows, linking = np.split(self.nodes[0], [n, n + m])
        return Point(self.primal * x, y, self.dual * rows, duals, self.dual * linking)


def scaling_of(parts: list[Part], ranks: Ranks) -> Scaling:
    """Collective; all ranks get the same factors for the first stage."""
    graph = _Magnitudes(parts, ranks)
    scale = np.zeros(graph.size + _ANCHORS)
    for _ in range(_MEAN_PASSES):
        primal, dual = graph.centres(scale)
        for nodes in graph.shares:
            graph.relax(scale, primal, dual, nodes)
    for _ in range(_RUIZ_PASSES):
        scale -= graph.largest(scale) / 2
    scale = np.round(scale)
    primal, dual = graph.centres(scale)
    factors = np.split(np.ldexp(1.0, scale[: graph.size].astype(int)), graph.starts[1:-1])
    return Scaling(factors, 2.0 ** round(primal), 2.0 ** round(dual))


def _octaves(values: np.ndarray) -> np.ndarray:
    """log2 of each column's largest magnitude; -inf where that is zero."""
    size = abs(values[0]) if len(values) == 1 else np.maximum(values.max(0), -values.min(0))
    return np.log2(size, out=np.full(len(size), -np.inf), where=size > 0)


def _telling(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some scenarios' bounds, with zeros for the infinite and the remote ones."""
    lower, upper = (side[:: 1 + len(side) // _SAMPLE] for side in (lower, upper))
    remote = 2.0**_REMOTE_OCTAVES
    return np.where(lower > -remote, lower, 0.0), np.where(upper < remote, upper, 0.0)


class _Magnitudes:
    """All parts as one graph of logarithms, in which a group counts by its total weight."""

    def __init__(self, parts: list[Part], ranks: Ranks) -> None:
        self._ranks, self._shared = ranks, parts[0].size
        self.starts = np.cumsum([0, *(part.size for part in parts)])
        self.size = int(self.starts[-1])
        self.is_column = np.concatenate([np.arange(s.size) < s.columns for s in parts])
        entries: list[tuple[float, np.ndarray, np.ndarray, np.ndarray]] = []
        bounds, costs, curvatures = [], [], []
        for k, (part, start) in enumerate(zip(parts, self.starts, strict=False)):
            # Every rank holds the first stage, so each counts its share of it.
            weight = part.weight.sum() if k else 1.0 / ranks.size
            node = np.concatenate([start + np.arange(part.size), part.borders[0]], dtype=np.int32)
            columns, rows = node[: part.columns], node[part.columns : part.size]
            for edges in part.edges:
                if not edges.quadratic and (len(edges.low) or not entries):
                    entries.append((weight, edges.values, node[edges.low], node[edges.high]))
            bounds += [(weight, side, columns) for side in _telling(*part.bounds)]
            bounds += [(weight, side, rows) for side in _telling(*part.row_bounds)]
            costs.append((weight, part.cost, columns))
            curvatures.append((weight, part.curvature, columns))
        self._bounds = _joined(bounds, ranks)
        self._costs, self._curvatures = _joined(costs, ranks), _joined(curvatures, ranks)
        self._bound_signs = np.where(self.is_column[self._bounds[2]], -1.0, 1.0)
        self._n_entries, self._pulls = self._all_pulls(_joined(entries, ranks))
        weight, _, one, other = self._pulls
        total = np.add(*(np.bincount(end, weight, self.size + _ANCHORS) for end in (one, other)))
        share = 1.0 / np.maximum(self._shared_sum(total), 1e-300)
        self.shares = share * ~self.is_column, share * self.is_column
        self._sums = np.zeros(self.size + _ANCHORS)
        # A median needs no more than a sample.
        self._bounds = _thinned(*self._bounds, self._bound_signs)
        kinds = _thinned(*self._costs), _thinned(*self._curvatures)
        bent = np.repeat([0.0, 1.0], [len(kind[0]) for kind in kinds])
        self._gradients = *map(np.concatenate, zip(*kinds, strict=True)), bent

    def _all_pulls(self, entries: tuple[np.ndarray, ...]) -> tuple[int, tuple[np.ndarray, ...]]:
        """How many entries there are, and those followed by the bounds and costs, as edges to the
        four nodes of `relax`."""
        (w1, bound, i), (w2, cost, j), (w3, bent, k) = self._bounds, self._costs, self._curvatures
        anchors = [
            (_ANCHOR * w1, self._bound_signs * bound, i, self.size + ~self.is_column[i]),
            (_ANCHOR * w2, cost, j, np.full(len(j), self.size + 2)),
            (_ANCHOR * w3, bent / 2, k, np.full(len(k), self.size + 3)),
        ]
        weight, octaves, *ends = zip(entries, *anchors, strict=True)
        one, other = (np.concatenate(runs, dtype=np.int32) for runs in ends)
        return len(entries[0]), (np.concatenate(weight), np.concatenate(octaves), one, other)

    def _shared_sum(self, by_node: np.ndarray) -> np.ndarray:
        by_node = by_node[: self.size].astype(float, copy=False)
        by_node[: self._shared] = self._ranks.sum(by_node[: self._shared])
        return by_node

    def centres(self, scale: np.ndarray) -> tuple[float, float]:
        """The typical octave of the scaled bounds, and of the scaled gradient."""
        weight, octaves, node, signs = self._bounds
        primal = self._centre(weight, octaves + signs * scale[node])
        weight, octaves, node, bent = self._gradients
        return primal, self._centre(weight, octaves + scale[node] * (1 + bent) + primal * bent)

    def _centre(self, weight: np.ndarray, octaves: np.ndarray) -> float:
        """The weighted median, from a histogram so that ranks can add theirs up."""
        bins = np.minimum(np.maximum(np.rint(octaves * 4) + 512, 0), 1023).astype(int)
        mass = self._ranks.sum(np.bincount(bins, weight, 1024)).cumsum()
        return (int(mass.searchsorted(mass[-1] * 0.5001)) - 512) / 4 if mass[-1] else 0.0

    def relax(self, scale: np.ndarray, primal: float, dual: float, share: np.ndarray) -> None:
        """Take from some factors the weighted mean octave of what they multiply.

        `share` is one of `shares`: the reciprocal of the total weight on the rows, or the columns.
        """
        scale[self.size :] = primal, -primal, -dual, (primal - dual) / 2
        self._sums[:] = 0.0
        add_pulls(*self._pulls, scale, _MOST_PULL, self._sums)
        sums = self._shared_sum(self._sums)
        sums *= share
        scale[: self.size] -= sums

    def largest(self, scale: np.ndarray) -> np.ndarray:
        """By node, the octave of its largest scaled entry; zero if it has none."""
        largest = np.full(len(scale), -np.inf)
        raise_levels(*(array[: self._n_entries] for array in self._pulls[1:]), scale, largest)
        largest[: self._shared] = self._ranks.max(largest[: self._shared])
        return np.where(np.isfinite(largest), largest, 0.0)


def _thinned(weight: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, ...]:
    """A random sample of long lists, with the same total weight."""
    if len(weight) <= _MEDIAN_SAMPLE:
        return weight, *others
    drawn = np.sort(np.random.default_rng(0).integers(len(weight), size=_MEDIAN_SAMPLE))
    return weight[drawn] * len(weight) / _MEDIAN_SAMPLE, *(array[drawn] for array in others)


def _joined(parts: list[tuple], ranks: Ranks) -> tuple[np.ndarray, ...]:
    """From (weight, values, nodes...) to arrays of weights, octaves and nodes, without zeros."""
    octaves = [_octaves(values) for _, values, *_ in parts]
    largest = ranks.max(max(float(own.max(initial=-np.inf)) for own in octaves))
    arrays = []
    for (weight, _, *nodes), own in zip(parts, octaves, strict=True):
        keep = np.flatnonzero(own > _JUNK_OCTAVES + min(largest, 0.0))
        arrays.append((np.full(len(keep), weight), *(array.take(keep) for array in (own, *nodes))))
    return tuple(map(np.concatenate, zip(*arrays, strict=True)))
