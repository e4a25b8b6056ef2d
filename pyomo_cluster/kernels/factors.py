"""Factorisations as objects: a block's pieces in lanes, and a single sparse matrix."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from . import ldl
from .block import Block, Data, Pattern, lane_indices
from .corner import Corner
from .lanes import LANES, zeros
from .ordering import Ordering, best_ordering
from .symbolic import Analysis, analyse, without_border
from .team import Team

T = TypeVar("T")

NO_LANES, NO_VALUES = zeros(0), np.zeros(0)
_NO_INDICES = np.zeros(0, dtype=np.int32)

_REMEMBERED, _REMEMBERED_ENTRIES = 24, 500_000
_memory: OrderedDict[tuple, Any] = OrderedDict()
_memory_lock = threading.Lock()


class Shifts(NamedTuple):
    """The regularisation: what is added to the magnitude of column and of row pivots."""

    primal: float
    dual: float


def _remembered(key: tuple, make: Callable[[], T], entries: Callable[[T], float]) -> T:
    """Keep recent small results, so that a series of solves on one pattern analyses it once."""
    found = _memory.get(key)
    if found is None:
        found = make()
        if entries(found) <= _REMEMBERED_ENTRIES:
            with _memory_lock:
                _memory[key] = found
                if len(_memory) > _REMEMBERED:
                    _memory.popitem(last=False)
    return found


def ordering_of(pattern: Pattern, with_schur: bool = False) -> Ordering:
    """The best pivot order for factoring with or without the border."""
    factored = pattern if with_schur else without_border(pattern)
    return _remembered((factored.key(),), lambda: best_ordering(factored), lambda o: len(o.order))


def analysis_of(pattern: Pattern, with_schur: bool = False) -> Analysis:
    def make() -> Analysis:
        return analyse(pattern, ordering_of(pattern, with_schur).order, with_schur)

    key = (pattern.key(), with_schur)
    return _remembered(key, make, lambda a: a.panels.workspace + len(pattern.low))


class BlockFactors:
    """LDL' of every piece of a block. Given a `corner`, it yields their Schur contributions too."""

    def __init__(self, block: Block, team: Team, corner: Corner | None = None) -> None:
        self.analysis = analysis_of(block.pattern, corner is not None)
        self.data = block.data
        self._team = team
        self._entries = self.analysis.entries.through(block.refs)
        self._batches = block.batches
        self._lower = zeros(self._batches * self.analysis.stored)
        self._inverse = zeros(self._batches * block.size)
        # The kernel scatters differing borders lane by lane. A shared one is placed afterwards.
        self._sums, self._lane_places, self._places = 0, _NO_INDICES, None
        if corner is not None and len(block.borders) > 1:
            self._sums, self._lane_places = corner.size, lane_indices(corner.places(block.borders))
        elif corner is not None:
            self._sums = self.data.borders**2
            if not corner.is_whole(block.borders):
                upper = np.flatnonzero(np.tri(self.data.borders, dtype=bool).T)
                self._places = corner.places(block.borders)[0], upper

    def factor(self, diagonal: np.ndarray, shifts: Shifts, corner: np.ndarray = NO_VALUES) -> None:
        """Factor, and add -sum weight B'K^-1 B to the corner's vector, if there is a corner."""
        analysis = self.analysis
        parts = self._team.run(
            ldl.factor_lanes,
            self._batches,
            analysis.flops + 4 * self.data.size,
            ldl.factor_scratch(analysis.panels, self.data.borders * bool(self._lane_places.size)),
            self._sums,
            self.data,
            analysis.panels,
            self._entries,
            analysis.sweeps.position,
            self._lane_places,
            diagonal,
            *shifts,
            self._lower,
            self._inverse,
        )
        if self._places is not None:
            corner[self._places[0]] += parts.sum(axis=0)[self._places[1]]
        else:
            for part in parts:
                corner += part

    def solve(
        self,
        rhs: np.ndarray = NO_LANES,
        top: np.ndarray = NO_VALUES,
        out: np.ndarray = NO_LANES,
        each: np.ndarray = NO_LANES,
        sums: int = 0,
    ) -> np.ndarray:
        """v = K^-1 (rhs - B top), into `out`; B'v into `each`; returns sum weight B'v.

        `sums` is the number of nodes in the top, or zero if the sum is not wanted.
        """
        data, sweeps = self.data, self.analysis.sweeps
        return self._team.run(
            ldl.solve_lanes,
            self._batches,
            2 * (len(sweeps.row) + data.size),
            data.size + 3 * data.borders,
            sums,
            data,
            sweeps,
            self._entries,
            self._lower,
            self._inverse,
            rhs,
            top,
            out,
            each,
        ).sum(axis=0)

    def pulls(self, top: np.ndarray) -> np.ndarray:
        """Each piece's -B'K^-1 B top, (batches, border, LANES)."""
        each = zeros(self._batches * self.data.borders)
        self.solve(top=top, each=each)
        return each.reshape(self._batches, self.data.borders, LANES)


class SparseFactors:
    """LDL' of one quasi-definite matrix, by the same kernels on a single lane."""

    def __init__(self, pattern: Pattern, order: np.ndarray | None = None) -> None:
        self.analysis = analysis_of(pattern) if order is None else analyse(pattern, order, False)
        size = pattern.size
        self._data = Data(0, size, 0, 0, 0, NO_VALUES, np.ones(1), 0, _NO_INDICES)
        self._work = np.zeros(ldl.factor_scratch(self.analysis.panels))
        self._lower, self._inverse = np.zeros(self.analysis.stored), np.zeros(size)

    def factor(self, values: np.ndarray, diagonal: np.ndarray, shifts: Shifts) -> None:
        """`values` are those of the pattern's entries; they are read again by `solve`."""
        self._data = self._data._replace(pool=values)
        analysis = self.analysis
        lists = (analysis.panels, analysis.entries, analysis.sweeps.position, _NO_INDICES)
        factors = (self._lower, self._inverse)
        ldl.factor_single(
            0, 1, self._work, NO_VALUES, self._data, *lists, diagonal, *shifts, *factors
        )

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        out = np.empty(len(rhs))
        lists = (self._data, self.analysis.sweeps, self.analysis.entries)
        vectors = (self._lower, self._inverse, rhs, NO_VALUES, out, NO_VALUES)
        ldl.solve_single(0, 1, self._work, NO_VALUES, *lists, *vectors)
        return out
