"""Block elimination, which all structured strategies share.

With every K_s factored, the system reduces to the top, which is often the first stage:

    Z v_0 = r_0 - sum w_s B_s' K_s^-1 r_s,      Z = K_0 - sum w_s B_s' K_s^-1 B_s,
    v_s = K_s^-1 (r_s - B_s v_0).

The strategies differ only in how they solve with Z.
"""

from __future__ import annotations

import numpy as np

from ..core.run import Run
from ..kernels.factors import NO_LANES, NO_VALUES, BlockFactors
from ..kernels.lanes import LANES
from ..kernels.pivots import Regularization
from ..kernels.remembered import ordering_of
from .capacity import require_memory
from .protocol import Inertia, KKTSolver
from .system import KKTSystem


class Reduced(KKTSolver):
    """A strategy that factors the pieces. Subclasses give `solve_first_stage`."""

    def __init__(self, system: KKTSystem, run: Run, with_schur: bool = False) -> None:
        super().__init__(system, run)
        sizes = [ordering_of(block.pattern, with_schur).entries for block in system.blocks]
        copies = [block.batches + run.threads for block in system.blocks]
        size = 8.0 * LANES * float(np.dot(sizes, copies))
        instead = "kkt='cluster'" if with_schur else "more MPI ranks on more machines"
        require_memory(self.name, size, 1.5 * max(sizes, default=0), instead)
        corner = system.corner if with_schur else None
        self.factors = BlockFactors(system.blocks, system.team, corner)
        self.regularization = Regularization(0.0, 0.0)
        self._root_diagonal = NO_VALUES

    @property
    def shifts(self) -> Regularization:
        """`regularization`, under the name that earlier manuals gave it."""
        return self.regularization

    def factor_blocks(self, regularization: Regularization) -> np.ndarray:
        """Factor every K_s. If set up `with_schur`, returns this rank's part of the corner."""
        self.regularization = regularization
        self._root_diagonal = self.system.root_diagonal(regularization)
        return self.factors.factor(self.system.diagonal, regularization)

    def inertia(self) -> Inertia:
        return Inertia(self.factors.surplus())

    def solve_first_stage(self, rhs: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve Z v_0 = rhs."""
        raise NotImplementedError

    def solve(self, rhs: np.ndarray, out: np.ndarray, tolerance: float) -> None:
        first = self.solve_first_stage(self.reduce(rhs, self.factors), tolerance)
        self.expand(rhs, first, out, self.factors)

    def reduce(self, rhs: np.ndarray, factors: BlockFactors) -> np.ndarray:
        """The Schur system's right-hand side."""
        return self.system.first(rhs) - self._pull(factors, rhs, NO_VALUES)

    def expand(
        self, rhs: np.ndarray, first: np.ndarray, out: np.ndarray, factors: BlockFactors
    ) -> None:
        """The whole solution, from its first stage."""
        self.system.set_first(out, first)
        factors.solve(rhs, first, out)

    def root_product(self, vector: np.ndarray) -> np.ndarray:
        """K_0 vector."""
        return self.system.root_matrix @ vector + self._root_diagonal * vector

    def schur_product(self, vector: np.ndarray) -> np.ndarray:
        """Z vector, by one batched solve."""
        return self.root_product(vector) + self._pull(self.factors, NO_LANES, vector)

    def _pull(self, factors: BlockFactors, rhs: np.ndarray, first: np.ndarray) -> np.ndarray:
        return self.system.ranks.sum(factors.solve(rhs, first, sums=self.system.root.size))
