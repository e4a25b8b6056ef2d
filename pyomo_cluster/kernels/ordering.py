"""Pivot orders for a quasi-definite pattern. Several are tried, since one serves all pieces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..support.clock import check_time, seconds_left
from .block import Pattern
from .delays import DENSE_COLUMN, Delays
from .etree import Tree
from .graphs import Adjacency
from .minimum_degree import EARLY, FREE, HELD, IGNORED, minimum_degree
from .team import Team

_UNSTABLE_PENALTY = 2.0
"""How much cheaper an order must be to be worth pivoting on rows before their columns."""

_SOLVE_WEIGHT = 12.0
"""What an entry of L costs in one iteration's solves, in multiply-adds of the factorisation."""

_DENSE_NODE, _LONG_LIST = 10.0, 150

_TINY = 12
_LARGE = 50_000
_LITTLE_FILL = 40.0
"""A pattern of `_LARGE` entries keeps its first order if that costs only this much per entry."""

_DISSECTION_FLOPS, _DISSECTION_SECONDS = 1e4, 3e-6
"""Per entry: the work of an order from which dissection may repay its time, and that time."""

_COPIES, _ALL_ENTRIES = (8, 25), 3e6
"""An order is taken to serve so many pieces: within this range, as many as have these entries."""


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
    counts = Tree(pattern, order).counts.astype(float)
    return Ordering(order, float(counts.sum()), float(counts @ (counts + 1)) / 2)


def best_ordering(
    pattern: Pattern, single: bool = False, team: Team | None = None, stable: bool = False
) -> Ordering:
    """The cheapest order found. Border nodes are not in it: they are never pivots.

    Its `Delays` are applied if they cost little, or if it has to be `stable`.
    """
    best = _cheapest(pattern, single, team, stable)
    if (order := Delays(pattern).applied(best.order)) is best.order:
        return best
    delayed = evaluate(pattern, order)
    return delayed if stable or delayed.cost <= _UNSTABLE_PENALTY * best.cost else best


def _cheapest(pattern: Pattern, single: bool, team: Team | None, stable: bool) -> Ordering:
    """Of several orders by minimum degree, and perhaps one by nested dissection.

    Inequality rows with a single entry, and few on the border, always come first. They only add
    to their column's diagonal, so bounds written as rows leave the rest of the system as it was;
    this is the elimination of Beraldi, Musmanno and Triki, (14) to (18). Taking the sparse columns
    next gives the normal equations, which are stable without pivoting, and so are preferred,
    or the only choice for a `stable` order. A `team` tries several at once, with the same result.
    """
    search = _Search(pattern)
    column = pattern.sign > 0
    separable = column & (search.count_of(column) == 0)
    degree = search.degree - search.count_of(search.single)
    sparse = separable & (degree <= DENSE_COLUMN)
    choices = [(sparse, 1.0)]
    affordable = (
        search.entries <= _LARGE and (degree[separable] ** 2.0).sum() < 800 * search.entries
    )
    if affordable and (separable & ~sparse).any():
        choices.append((separable, 1.0))
    if pattern.size > _TINY and sparse.any() and not stable:
        choices.append((np.zeros(pattern.size, dtype=bool), _UNSTABLE_PENALTY))
    borders = (HELD, IGNORED)[: 2 if pattern.borders else 1]
    tries = [(early, penalty, border) for border in borders for early, penalty in choices]
    team = team if team and search.entries > _LARGE else Team(1)
    for start in range(0, len(tries), team.threads):
        if search.entries > _LARGE:
            check_time()
        some = tries[start : start + team.threads]
        orders = team.results(*(partial(search.by_minimum_degree, *each) for each in some))
        for found, (early, penalty, _) in zip(orders, some, strict=True):
            search.offer(found, early, penalty)
            if search.entries > _LARGE and search.cost < _LITTLE_FILL * search.entries:
                return search.best
    copies = min(max(_ALL_ENTRIES / (search.entries + 1), _COPIES[0]), _COPIES[1])
    search.try_dissection(_DISSECTION_FLOPS / (1 if single else copies))
    return search.best


def _are_dense(degree: np.ndarray, size: int) -> np.ndarray:
    """The nodes that go last, unexamined. To examine one costs about the square of its degree.

    They are those above the root of the size by far, and any that are fewer than the neighbours of
    each. The clique of the latter has no more entries than they have themselves.
    """
    at_least = np.cumsum(np.bincount(degree, minlength=1)[::-1])[::-1]
    crowd = np.count_nonzero(at_least >= np.arange(len(at_least))) - 1
    return degree > min(max(crowd, _LONG_LIST), max(_TINY, _DENSE_NODE * size**0.5))


class _Search:
    """Keeps the best order so far, whose `cost` includes its penalty."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, size = pattern, pattern.size
        low, high, self.entries = pattern.low, pattern.high, len(pattern.low)
        self._inner = (low[high < size], high[high < size]) if pattern.borders else (low, high)
        self.degree = np.add(*(np.bincount(end, minlength=size) for end in self._inner))
        self.single = pattern.soft & (self.degree <= 1)
        self.single &= np.bincount(low[high >= size], minlength=size) <= _TINY
        if pattern.borders:
            # A single row hands its border nodes on to its column.
            heir = np.arange(size)
            rows = self.single[self._inner[1]]
            heir[self._inner[1][rows]] = self._inner[0][rows]
            low = np.where(high < size, low, heir[low])
        build = Adjacency.merging if pattern.borders else Adjacency.of
        self._graph = build(size + pattern.borders, low, high)
        self._dense = _are_dense(np.diff(self._graph.start), size)
        self.best, self.cost = Ordering(np.zeros(0, dtype=int), np.inf, np.inf), np.inf
        self._early, self._penalty = np.zeros(size, dtype=bool), 1.0

    def count_of(self, mask: np.ndarray) -> np.ndarray:
        """By node, how many of its neighbours are in the mask."""
        (one, other), size = self._inner, self._pattern.size
        return np.bincount(np.r_[one[mask.take(other)], other[mask.take(one)]], minlength=size)

    def by_minimum_degree(self, early: np.ndarray, penalty: float, border: int) -> Ordering | None:
        """None if it cannot beat the best so far."""
        role = self._roles(early, border)
        order = minimum_degree(self._graph, role, self.cost / penalty)
        if order is None and np.isfinite(self.cost):
            return None
        return self._completed(role, np.flatnonzero(role == FREE) if order is None else order)

    def offer(self, found: Ordering | None, early: np.ndarray, penalty: float) -> None:
        if found and found.cost * penalty < self.cost:
            self.best, self.cost = found, found.cost * penalty
            self._early, self._penalty = early, penalty

    def try_dissection(self, least_flops: float) -> None:
        if self.best.flops < least_flops * self.entries:
            return
        import pymetis

        role, size = self._roles(self._early, IGNORED), self._graph.size
        ones = np.ones(len(self._graph.neighbor), dtype=np.float32)
        rest = np.flatnonzero(role == FREE)
        graph = sp.csr_array((ones, *self._graph[::-1]), (size, size))[rest]
        touched = graph[:, np.flatnonzero(role == EARLY)]
        reduced = sp.csr_array(graph[:, rest] + touched @ touched.T)
        reduced = sp.csr_array(reduced - sp.diags_array(reduced.diagonal()))
        reduced.eliminate_zeros()
        worthwhile = self.best.flops > least_flops * reduced.nnz / 2 > 0
        if worthwhile and seconds_left() > _DISSECTION_SECONDS * reduced.nnz:
            index = pymetis.zero_copy_dtype()
            lists = pymetis.CSRAdjacency(
                reduced.indptr.astype(index), reduced.indices.astype(index)
            )
            order = rest[np.asarray(pymetis.nested_dissection(lists)[0])]
            self.offer(self._completed(role, order), self._early, self._penalty)

    def _roles(self, early: np.ndarray, border: int) -> np.ndarray:
        size = self._pattern.size
        role = np.full(self._graph.size, border, dtype=np.int8)
        role[:size] = FREE
        role[self._dense] = IGNORED
        role[:size][early] = EARLY
        role[:size][self.single] = IGNORED
        return role

    def _completed(self, role: np.ndarray, middle: np.ndarray) -> Ordering:
        role, single = role[: self._pattern.size], self.single
        groups = map(np.flatnonzero, (single, role == EARLY, (role == IGNORED) & ~single))
        rows, columns, dense = groups
        return evaluate(self._pattern, np.r_[rows, columns, middle, dense])
