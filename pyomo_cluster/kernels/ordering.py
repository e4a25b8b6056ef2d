"""Pivot orders for a quasi-definite pattern. Several are tried, since one serves all scenarios."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .block import Pattern
from .symbolic import column_counts

_UNSTABLE_PENALTY = 2.0
"""How much cheaper an order must be to be worth pivoting on rows before their columns."""

_SOLVE_WEIGHT = 12.0
"""What an entry of L costs in one iteration's solves, in multiply-adds of the factorisation."""

_DENSE_COLUMN = 40
_TINY = 12
_AMD_NODES, _AMD_DEGREE = 12_000, 20
_AMD_FLOPS = 3e9
_HOPELESS = 5.0
"""Minimum degree is not tried on a graph whose dissection costs this many times the best order."""

_DISSECTION_FLOPS = 200


@dataclass(frozen=True, eq=False)
class Ordering:
    """A pivot order, with the entries of L and the multiply-adds that it leads to."""

    order: np.ndarray
    entries: float
    flops: float

    @property
    def cost(self) -> float:
        return self.flops + _SOLVE_WEIGHT * self.entries


def evaluate(pattern: Pattern, order: np.ndarray) -> Ordering:
    counts = column_counts(pattern, order).astype(float)
    return Ordering(order, float(counts.sum()), float(counts @ (counts + 1)) / 2)


def best_ordering(pattern: Pattern) -> Ordering:
    """The cheapest order found. Border nodes are not in it: they are never pivots.

    Inequality rows with a single entry always come first. They only add to their column's
    diagonal, so bounds written as rows leave the rest of the system as it was; this is the
    elimination of Beraldi, Musmanno and Triki, (14) to (18). Taking the sparse columns next
    gives the normal equations, which are stable without pivoting, and so are preferred.
    """
    size, nodes = pattern.size, pattern.size + pattern.borders
    half = sp.csr_array((np.ones(len(pattern.low)), (pattern.low, pattern.high)), (nodes, nodes))
    graph = sp.csr_array(half + half.T)
    inner = graph[:size, :size]
    single = pattern.soft & (np.diff(inner.indptr) <= 1)
    column = pattern.sign > 0
    separable = column & (inner @ column.astype(float) == 0)
    degree = inner @ (~single).astype(float)
    sparse = separable & (degree <= _DENSE_COLUMN)
    choices = [(sparse, 1.0)]
    if (separable & ~sparse).any() and (degree[separable] ** 2).sum() < 400 * graph.nnz:
        choices.append((separable, 1.0))
    if size > _TINY and sparse.any():
        choices.append((np.zeros(size, dtype=bool), _UNSTABLE_PENALTY))
    found: list[tuple[float, Ordering]] = []
    for early, penalty in choices:
        to_beat = min((cost for cost, _ in found), default=np.inf)
        orders = _orderings(pattern, graph, np.flatnonzero(single), np.flatnonzero(early), to_beat)
        found += [(ordering.cost * penalty, ordering) for ordering in orders]
    return min(found, key=lambda pair: pair[0])[1]


def _orderings(
    pattern: Pattern, graph: sp.csr_array, rows: np.ndarray, columns: np.ndarray, to_beat: float
) -> Iterator[Ordering]:
    """Orders that start with `rows` and `columns`, made with and without sight of the border."""
    rest = np.setdiff1d(np.arange(pattern.size), np.r_[rows, columns], assume_unique=True)
    if len(rest) < 3:
        yield evaluate(pattern, np.r_[rows, columns, rest])
        return
    border = pattern.size + np.arange(pattern.borders)
    graph = graph + graph[:, rows] @ graph[rows] if pattern.borders and len(rows) else graph
    for kept in (rest, np.r_[rest, border])[: 2 if pattern.borders else 1]:
        touched = graph[kept][:, columns]
        reduced = sp.csr_array(graph[kept][:, kept] + touched @ touched.T)
        reduced = sp.csr_array(reduced - sp.diags_array(reduced.diagonal()))
        reduced.eliminate_zeros()

        def completed(order: np.ndarray, kept: np.ndarray = kept) -> Ordering:
            return evaluate(pattern, np.r_[rows, columns, kept[order[order < len(rest)]]])

        # QDLDL's AMD comes with a numeric factorisation, so it needs a graph known to be cheap.
        thin = len(kept) <= _AMD_NODES and reduced.nnz <= _AMD_DEGREE * len(kept)
        if thin or len(kept) ** 3 / 6 <= _AMD_FLOPS:
            yield (first := completed(_minimum_degree(reduced)))
            if first.flops > _DISSECTION_FLOPS * graph.nnz and len(kept) == len(rest):
                yield completed(_nested_dissection(reduced))
        else:
            yield (first := completed(_nested_dissection(reduced)))
            if first.flops < _AMD_FLOPS and first.cost < _HOPELESS * to_beat:
                yield completed(_minimum_degree(reduced))


def _minimum_degree(graph: sp.csr_array) -> np.ndarray:
    import qdldl

    dominant = sp.triu(graph) + sp.diags_array(graph.sum(axis=1) + 1.0)
    return qdldl.Solver(sp.csc_matrix(dominant), upper=True).factors()[2]


def _nested_dissection(graph: sp.csr_array) -> np.ndarray:
    import pymetis

    if graph.nnz == 0:
        return np.arange(graph.shape[0])
    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    return np.asarray(pymetis.nested_dissection(adjacency)[0])
