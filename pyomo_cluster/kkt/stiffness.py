"""A correction that lets very few clusters stand in for all scenarios.

Near an LP's optimum, single scenarios become stiff in single directions: a row whose variables
all sit at bounds adds b b'/d to the Schur complement, with b its border entries and d its tiny
pivot. There can be as many such directions as first-stage variables, spread over all scenarios,
and no small set of representatives holds them. Their sum is cheap to get, though: for each node
on the border, it is sum_s w_s |b|^2/d_s, with d_s the node's pivot after its neighbours'.

So the compressed matrix is made to match that sum. Where the representatives are too stiff,
their border entries are scaled down; where too soft, one more block of lone nodes adds the rest.
With identical scenarios, or a cluster for each, nothing changes.
"""

from __future__ import annotations

import numpy as np

from ..kernels.block import Block, Pattern
from ..kernels.lanes import LANES
from ..kernels.pivots import Regularization
from ..support.matrices import MatrixStack
from ..support.ranks import Ranks
from .assembly import Shape


class StiffnessMatch:
    """The correction for one family. `shape` is that of the added block."""

    def __init__(self, family_shape: Shape) -> None:
        pattern = family_shape.pattern
        self._entries = np.flatnonzero(pattern.high >= pattern.size)
        self._columns = pattern.size + self._entries
        self._nodes, self._node_of = np.unique(pattern.low[self._entries], return_inverse=True)
        self._sign = pattern.sign[self._nodes]
        high = pattern.high[self._entries] - pattern.size + len(self._nodes)
        low = self._node_of.astype(np.int32)
        lone = Pattern(self._sign, self._sign < 0, pattern.borders, low, high.astype(np.int32))
        self.shape = Shape(lone, family_shape.borders)

        ends, others = np.r_[pattern.low, pattern.high], np.r_[pattern.high, pattern.low]
        sign = np.r_[pattern.sign, np.zeros(pattern.borders)]
        used = np.flatnonzero(np.isin(ends, self._nodes) & (sign[ends] * sign[others] < 0))
        self._inner = used % max(len(pattern.low), 1)
        self._inner_node = np.searchsorted(self._nodes, ends[used])
        self._neighbors, self._inner_neighbor = np.unique(others[used], return_inverse=True)

    def sums(
        self,
        block: Block,
        diagonal: np.ndarray,
        regularization: Regularization,
        weights: np.ndarray,
    ) -> np.ndarray:
        """By border entry b: sum w b^2/d over all scenarios, the same with b|b|, and the
        first again with `weights`, which are zero but for the representatives."""
        stiffness = 1.0 / self._pivots(block, diagonal, regularization).T
        both = np.stack([block.weights, weights])
        refs = block.refs[self._entries]
        if (refs >= 0).all():
            b = block.values(refs, np.zeros(1, dtype=int))[0]
            wanted, held = (both @ stiffness)[:, self._node_of] * b**2
            return np.stack([wanted, wanted * np.sign(b), held])
        b = block.values(refs, np.arange(block.pieces))
        terms = stiffness[:, self._node_of] * b**2
        wanted, held = both @ terms
        return np.stack([wanted, block.weights @ (terms * np.sign(b)), held])

    def _pivots(
        self, block: Block, diagonal: np.ndarray, regularization: Regularization
    ) -> np.ndarray:
        """d = |K_ii| + sum_j K_ij^2/|K_jj|, by node on the border and scenario."""
        by_node = block.nodes(diagonal).transpose(1, 0, 2)

        def size(nodes: np.ndarray) -> np.ndarray:
            values = np.abs(by_node[nodes]).reshape(len(nodes), block.batches * LANES)
            values += np.where(block.pattern.sign[nodes] > 0, *regularization)[:, None]
            return values[:, : block.pieces]

        refs = block.refs[self._inner]
        squares = block.values(refs, np.arange(1 if (refs >= 0).all() else block.pieces)) ** 2
        shape = (len(self._nodes), len(self._neighbors))
        coupling = MatrixStack(shape, self._inner_node, self._inner_neighbor, squares)
        return size(self._nodes) + coupling.dot(1.0 / size(self._neighbors).T).T

    def correct(self, rows: np.ndarray, sums: np.ndarray | None, ranks: Ranks) -> np.ndarray:
        """Scale the representatives' `rows` in place, and return the added block's row."""
        wanted, signed, held = ranks.sum(
            np.zeros((3, len(self._entries))) if sums is None else sums
        )
        ratio = np.bincount(self._node_of, held) / np.bincount(self._node_of, wanted)
        ratio = np.where(np.isfinite(ratio), ratio, 1.0)[self._node_of]
        rows[:, self._columns] /= np.sqrt(np.maximum(ratio, 1.0))
        added = np.copysign(np.sqrt(wanted * np.maximum(1.0 - ratio, 0.0)), signed)
        return np.r_[self._sign, added][None]
