"""The nonlinear terms on an iterate's nodes. Their derivatives go straight into the lanes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...formulas.evaluation import Evaluator, Outputs
from ...formulas.terms import OBJECTIVE, NonlinearTerms, in_units
from ...kernels.block import Block
from ...kernels.lanes import LANES, zeros
from ...kkt.system import KKTSystem
from ...support.ranks import Ranks
from ..ipm.scaled import ScaledProblem

_Tables = Callable[[np.ndarray], list[tuple[Block, np.ndarray]]]
"""The (batches, k, lanes) views that each block has of an array."""

_SPARE, _TOTAL = -2, -1
"""In a ledger, the place for what is not wanted, and that of the objective."""


class _Ledger:
    """An array of lanes that an evaluator adds to, starting from `base`.

    Terms carry the weight of their row, and a piece's numbers are per unit of its own weight. The
    top's numbers and the objective are sums over the ranks.
    """

    def __init__(self, base: np.ndarray, tables: _Tables, ranks: Ranks) -> None:
        self.array, self._ranks = zeros(len(base)), ranks
        weights, is_shared = np.ones(base.shape), np.zeros(base.shape, dtype=bool)
        for (block, weight), (_, shared) in zip(tables(weights), tables(is_shared), strict=True):
            own = block.data.weight.reshape(block.batches, 1, block.lanes)
            weight[:], shared[:] = np.where(own > 0, own, 1.0), block.lanes == 1
        is_shared[-1, _TOTAL] = True
        self._shared = np.flatnonzero(is_shared)
        self._base = np.where(is_shared & bool(ranks.rank), 0.0, base * weights)
        self._per_unit = 1.0 / weights
        self._short = [
            (table[-1], block.pieces % LANES)
            for block, table in tables(self.array)
            if block.lanes > 1 and block.pieces % LANES
        ]

    def fill(self, evaluator: Evaluator, u: np.ndarray, objective_weight: float = 1.0) -> float:
        """Returns the objective's terms. Collective."""
        flat = self.array.reshape(-1)
        np.copyto(self.array, self._base)
        evaluator.add(u, flat, objective_weight)
        if self._ranks.size > 1:
            flat[self._shared] = self._ranks.sum(flat[self._shared])
        self.array *= self._per_unit
        for batch, used in self._short:
            batch[:, used:] = batch[:, used - 1 : used]
        return float(flat[_TOTAL])


class Functions:
    """`values` and `derivatives` fill arrays that are laid out as an iterate.

    Attributes:
        activity: from `values`, what the terms add to each row.
        added: from `derivatives`, that and what they add to the Lagrangian's gradient.
        gradient, curvature: the whole objective's gradient, and the Hessian's diagonal.
        system: the KKT matrix, with the Jacobian and the rest of the Hessian.
        weight: each node's.
        columns, units: each variable's place in an iterate, and what one counts for there.
        rows, row_factors: each row's place, and what it is multiplied by, weight included.
    """

    def __init__(
        self, terms: Sequence[NonlinearTerms], scaled: ScaledProblem, linear: KKTSystem
    ) -> None:
        self._blocks = blocks = [linear.root, *linear.blocks]
        rows, ranks = linear.rows, linear.ranks
        self.weight, cost, self._pinned = (np.zeros((rows, LANES), t) for t in (float, float, bool))
        for block in blocks:
            block.nodes(self.weight)[:] = block.data.weight.reshape(block.batches, 1, block.lanes)
            block.nodes(cost)[:, : block.data.columns] = block.by_lane(block.terms.cost)
            block.nodes(self._pinned)[:] = ~np.isnan(block.by_lane(block.terms.pin))
        self.columns, self.rows = scaled.places()
        scales = scaled.node_scales()
        self.units, factors = (
            scales.reshape(-1)[self.columns],
            (self.weight * scales).reshape(-1)[self.rows],
        )
        self.row_factors = factors
        factors, places = np.append(factors, 1 / scaled.objective_unit), np.r_[self.rows, OBJECTIVE]
        terms = [
            replace(
                each,
                row=places[each.row],
                columns=self.columns[each.columns],
                coefficient=each.coefficient * factors[each.row],
            )
            for each in (in_units(own, self.units) for own in terms)
        ]
        # In the order of their nodes, each thread's terms lie in its own batches.
        terms = [
            t.take(np.argsort(np.maximum(t.row, t.columns[:, -1]), kind="stable")) for t in terms
        ]

        pools = [np.pad(b.pool.ravel(), (0, -b.pool.size % LANES)) for b in blocks]
        self._starts = np.cumsum([3 * rows * LANES, *map(len, pools)])
        base = np.concatenate([0 * cost, cost, 0 * cost, *pools, np.zeros(LANES)], axis=None)
        self._whole = _Ledger(base.reshape(-1, LANES), self._tables, ranks)
        self.added, self.gradient, self.curvature = self._vectors(self._whole.array)
        live = [
            replace(block, data=block.data._replace(pool=pool))
            for block, pool in zip(blocks, self._pools(self._whole.array), strict=True)
        ]
        self.system = KKTSystem(live[0], live[1:], linear.team, ranks)
        self._plain = _Ledger(zeros(rows + 1), lambda a: [(b, b.nodes(a)) for b in blocks], ranks)
        self.activity = self._plain.array[:rows]

        def own(nodes: np.ndarray) -> np.ndarray:
            return nodes % self._plain.array.size

        self._values = Evaluator(terms, Outputs(own), linear.team)
        self._derivatives = Evaluator(terms, self._outputs(rows * LANES), linear.team)

    def values(self, u: np.ndarray) -> float:
        """Returns the objective's terms. Collective."""
        return self._plain.fill(self._values, u)

    def derivatives(self, u: np.ndarray, objective_weight: float = 1.0) -> float:
        """Likewise. The multipliers are those on the rows of u."""
        self.system.entries_changed()
        return self._whole.fill(self._derivatives, u, objective_weight)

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

    def _outputs(self, size: int) -> Outputs:
        """A fixed variable's derivatives are left out, since they need not exist."""
        end, fixed = self._whole.array.size, self._pinned.reshape(-1)

        def slope(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            places, k = size + columns, rows != OBJECTIVE
            places[k] = self._entries(rows[k], columns[k])
            return np.where(fixed[columns], end + _SPARE, places)

        def curvature(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            places, k = 2 * size + one, one != other
            places[k] = self._entries(one[k], other[k])
            return np.where(fixed[one] | fixed[other], end + _SPARE, places)

        def force(columns: np.ndarray) -> np.ndarray:
            return np.where(fixed[columns], end + _SPARE, columns)

        return Outputs(lambda rows: rows % end, slope, force, curvature)

    def _entries(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The places of the entries between these nodes. The later node's block holds each."""
        low, high = np.minimum(one, other), np.maximum(one, other)
        places = np.empty(len(low), dtype=np.int64)
        for block, start in zip(self._blocks, self._starts, strict=False):
            first = block.data.offset * LANES
            k = np.flatnonzero((high >= first) & (high < first + block.rows * LANES))
            places[k] = start + block.entry_places(low[k], high[k])
        return places
