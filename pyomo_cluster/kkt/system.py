"""The arrowhead KKT matrix: its blocks, its changing diagonal, and products with it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..kernels import steps
from ..kernels.block import Block
from ..kernels.corner import Corner
from ..kernels.factors import NO_LANES, NO_VALUES
from ..kernels.lanes import zeros
from ..kernels.pivots import Regularization
from ..kernels.team import Team
from ..support.ranks import Ranks


class Sizes(NamedTuple):
    """The largest magnitudes in a residual, and in the columns and rows of the vector."""

    residual: float
    primal: float
    dual: float


class KKTSystem:
    """A vector is one (rows, LANES) array: the top, and then each block.

    Every rank holds the top, as `root`, and its own blocks of pieces.
    """

    def __init__(self, root: Block, blocks: list[Block], team: Team, ranks: Ranks) -> None:
        self.root = root
        self.blocks = blocks
        self.team = team
        self.ranks = ranks
        self.rows = sum(block.rows for block in [root, *blocks])
        self.diagonal = self.vector()
        self.pieces = int(ranks.sum(float(sum(block.pieces for block in blocks))))

    @property
    def scenarios(self) -> int:
        """The count of pieces, for the preconditioners, whose pieces are always scenarios."""
        return self.pieces

    def vector(self) -> np.ndarray:
        return zeros(self.rows)

    def first(self, vector: np.ndarray) -> np.ndarray:
        """A copy of the top's part."""
        return vector.ravel()[: self.root.size].copy()

    def set_first(self, vector: np.ndarray, values: np.ndarray) -> None:
        vector.reshape(-1)[: self.root.size] = values

    @cached_property
    def corner(self) -> Corner:
        """The layout of all ranks' Schur contributions. Collective at its first use."""
        parts = self.ranks.gather([block.borders for block in self.blocks])
        return Corner(self.root.pattern, [borders for part in parts for borders in part])

    @property
    def border(self) -> np.ndarray:
        """The nodes of the top that any piece touches."""
        return self.corner.border

    @cached_property
    def root_values(self) -> np.ndarray:
        """The values of `root.pattern`'s entries."""
        return self.root.values(self.root.refs, np.zeros(1, dtype=int))[0]

    @cached_property
    def root_matrix(self) -> sp.csr_array:
        """K_0 without its diagonal."""
        pattern, size = self.root.pattern, self.root.size
        half = sp.csr_array((self.root_values, (pattern.low, pattern.high)), shape=(size, size))
        return sp.csr_array(half + half.T)

    def entries_changed(self) -> None:
        """Forget what was derived from the top's numbers."""
        for name in ("root_values", "root_matrix"):
            vars(self).pop(name, None)

    def root_diagonal(self, regularization: Regularization) -> np.ndarray:
        """K_0's diagonal, regularised."""
        shift = np.where(self.root.pattern.sign > 0, regularization.primal, -regularization.dual)
        return self.first(self.diagonal) + shift

    def multiply(self, vector: np.ndarray, regularization: Regularization) -> np.ndarray:
        out = self.vector()
        self.residual(NO_LANES, vector, regularization, out)
        return out

    def residual(
        self,
        rhs: np.ndarray,
        vector: np.ndarray,
        regularization: Regularization,
        out: np.ndarray = NO_LANES,
    ) -> Sizes:
        """Measure rhs - K vector, which goes to `out` if that is given."""
        first, head, found = self.first(vector), steps.MULTIPLY_MAXIMA, []
        inputs, pulled = (self.diagonal, *regularization, vector, rhs, out), NO_VALUES
        if self.pieces:
            jobs = [steps.multiply.job(b, b.graph, first, NO_VALUES, *inputs) for b in self.blocks]
            parts = self.team.run(jobs, head + len(first))
            found, pulled = parts[:, :head].tolist(), self.ranks.sum(parts[:, head:].sum(axis=0))
        job = steps.multiply.job(self.root, self.root.graph, first, pulled, *inputs)
        return Sizes(*self.combined(found, self.team.run([job], head).tolist(), 0))

    def combined(self, pieces: list[list[float]], top: list[list[float]], sums: int) -> list[float]:
        """From the threads' results of a pass, those of all ranks. Collective.

        The first `sums` entries are sums, in which the top counts once. The rest are maxima.
        """
        if not self.pieces and len(top) == 1:
            return top[0]
        if self.pieces:
            columns = list(zip(*pieces, strict=True))
            totals, maxima = [*map(sum, columns[:sums])], [*map(max, columns[sums:])]
            top = [[*self.ranks.sum(totals), *self.ranks.max(maxima)], *top]
        columns = list(zip(*top, strict=True))
        return [*map(float, map(sum, columns[:sums])), *map(float, map(max, columns[sums:]))]

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """The weighted inner product, in which the matrix is symmetric."""
        local = sum(
            np.vdot(np.einsum("bil,bil->bl", block.nodes(a), block.nodes(b)), block.data.weight)
            for block in self.blocks
        )
        return float(self.ranks.sum(float(local)) + self.first(a) @ self.first(b))
