"""A KKT matrix whose entries change with the iterate, over that of a problem's linear part."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...kernels.block import Block
from ...kernels.lanes import LANES, zeros
from ...kernels.team import Team
from ...kkt.system import KKTSystem
from ...support.ranks import Ranks
from .scaled import ScaledProblem

MARK = 1e-150
"""Holds an entry's place. It is too small to matter, but nothing drops it as a zero."""

_Tables = Callable[[np.ndarray], list[tuple[Block, np.ndarray]]]
"""The (batches, k, lanes) views that each block has of an array."""

SPARE, _TOTAL = -2, -1
"""In a ledger, the place for what is not wanted, and that of the objective."""


class Ledger:
    """An array of lanes that a function adds to, starting from `base`, which it takes over.

    Terms carry the weight of their row, and a piece's numbers are per unit of its own weight. The
    top's numbers and the objective are sums over the ranks.
    """

    def __init__(self, base: np.ndarray, tables: _Tables, ranks: Ranks, team: Team) -> None:
        self.array, self._ranks, self._team = zeros(len(base)), ranks, team
        weights, is_shared = np.ones(base.shape), np.zeros(base.shape, dtype=bool)
        for (block, weight), (_, shared) in zip(tables(weights), tables(is_shared), strict=True):
            own = block.data.weight.reshape(block.batches, 1, block.lanes)
            weight[:], shared[:] = np.where(own > 0, own, 1.0), block.lanes == 1
        is_shared[-1, _TOTAL] = True
        self._shared = np.flatnonzero(is_shared)
        self._base = np.multiply(base, weights, out=base)
        self._base.reshape(-1)[self._shared] *= not ranks.rank
        self._per_unit = np.reciprocal(weights, out=weights)
        self._short = [
            (table[-1], block.pieces % LANES)
            for block, table in tables(self.array)
            if block.lanes > 1 and block.pieces % LANES
        ]

    def fill(self, add: Callable[[np.ndarray], None]) -> float:
        """`add` gets the flattened array. Returns the objective's terms. Collective."""
        array, by_rows = self.array, self._team.by_rows
        by_rows(len(array), lambda s: np.copyto(array[s], self._base[s]))
        add(array.reshape(-1))
        by_rows(len(array), lambda s: np.multiply(array[s], self._per_unit[s], out=array[s]))
        return self._completed()

    def per_unit(self, places: np.ndarray) -> np.ndarray:
        return self._per_unit.take(places)

    def refill(self, write: Callable[[np.ndarray], None]) -> None:
        """After a `fill`, for a function that always sets the same places, `per_unit`."""
        self.array.put(self._shared, self._base.take(self._shared))
        write(self.array.reshape(-1))
        self._completed()

    def _completed(self) -> float:
        flat = self.array.reshape(-1)
        if self._ranks.size > 1:
            flat[self._shared] = self._ranks.sum(flat[self._shared])
        for batch, used in self._short:
            batch[:, used:] = batch[:, used - 1 : used]
        return float(flat[_TOTAL])


class Overlay:
    """Filling the ledger `whole` rewrites three vectors and the entries of `system`.

    Attributes:
        added, gradient, curvature: those vectors, which follow one another at intervals of `size`.
            The second starts from the costs.
        plain: a ledger of one vector.
        weight, scales, pinned: each node's weight and scale factor, and whether it is fixed.
        columns, rows: the places in an iterate of the extensive form's columns and rows.
    """

    def __init__(self, scaled: ScaledProblem, linear: KKTSystem, indefinite: bool) -> None:
        self._blocks = blocks = [linear.root, *linear.blocks]
        rows, ranks = linear.rows, linear.ranks
        self.weight, self.pinned = (np.zeros((rows, LANES), kind) for kind in (float, bool))
        for block in blocks:
            block.nodes(self.weight)[:] = block.data.weight.reshape(block.batches, 1, block.lanes)
            block.nodes(self.pinned)[:] = ~np.isnan(block.by_lane(block.terms.pin))
        self.columns, self.rows = scaled.places()
        self.scales, self.size = scaled.node_scales(), rows * LANES

        self._starts = np.cumsum([3 * self.size, *(-b.pool.size // LANES * -LANES for b in blocks)])
        base = zeros(self._starts[-1] // LANES + 1)
        for block, pool in zip(blocks, self._pools(base), strict=True):
            pool[:], cost = block.data.pool, block.nodes(self._vectors(base)[1])
            cost[:, : block.data.columns] = block.by_lane(block.terms.cost)
        self.whole = Ledger(base, self._tables, ranks, linear.team)
        self.added, self.gradient, self.curvature = self._vectors(self.whole.array)
        live = [
            replace(block, data=block.data._replace(pool=pool), indefinite=indefinite)
            for block, pool in zip(blocks, self._pools(self.whole.array), strict=True)
        ]
        self.system = KKTSystem(live[0], live[1:], linear.team, ranks)
        self.plain = Ledger(
            zeros(rows + 1), lambda a: [(b, b.nodes(a)) for b in blocks], ranks, linear.team
        )

    def entries(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The places of the entries between these nodes. The later node's block holds each."""
        low, high = np.minimum(one, other), np.maximum(one, other)
        places = np.empty(len(low), dtype=np.int64)
        for block, start in zip(self._blocks, self._starts, strict=False):
            first = block.data.offset * LANES
            k = np.flatnonzero((high >= first) & (high < first + block.rows * LANES))
            places[k] = start + block.entry_places(low[k], high[k])
        return places

    def _vectors(self, array: np.ndarray) -> list[np.ndarray]:
        return np.split(array[: self._starts[0] // LANES], 3)

    def _pools(self, array: np.ndarray) -> list[np.ndarray]:
        pools = zip((block.data.pool for block in self._blocks), self._starts, strict=False)
        return [array.reshape(-1)[at : at + pool.size].reshape(pool.shape) for pool, at in pools]

    def _tables(self, array: np.ndarray) -> list[tuple[Block, np.ndarray]]:
        found = [(b, b.nodes(vector)) for vector in self._vectors(array) for b in self._blocks]
        for block, pool in zip(self._blocks, self._pools(array), strict=True):
            shape = block.batches, block.data.varying, block.lanes
            found.append((block, pool[block.data.shared :].reshape(shape)))
        return found
