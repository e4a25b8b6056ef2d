"""The naive preconditioner (41) of Cao, Laird and Zavala (2016), for comparison.

Every block is replaced by its cluster's representative. The Schur complement is that of the
clustering preconditioner, but the blocks are not exact, so the Krylov method needs the whole space.
"""

from __future__ import annotations

import numpy as np

from ...core.run import Run
from ...errors import OptionError
from ...kernels.block import to_lanes
from ...kernels.factors import BlockFactors
from ..preconditioned import KRYLOV_LIMIT
from ..system import KKTSystem
from ..whole_system import solve_whole_system
from .cluster import Cluster


class Naive(Cluster):
    name = "naive"
    refinable = False
    matches_stiffness = False

    def __init__(self, system: KKTSystem, run: Run) -> None:
        if system.ranks.size > 1:
            raise OptionError("kkt='naive' runs in one process only; under MPI use kkt='cluster'")
        super().__init__(system, run)
        self._stand_ins: BlockFactors | None = None

    def start_iteration(self) -> None:
        super().start_iteration()
        self._stand_ins = None

    def solve(self, rhs: np.ndarray, out: np.ndarray, tolerance: float) -> None:
        if self._stand_ins is None:
            with self.run.phase("preconditioner"):
                self.build(self.reduce(rhs, self.factors))
                self._stand_ins = self._factor_stand_ins()
        out[:] = solve_whole_system(
            self, self.regularization, self._apply, rhs, tolerance, KRYLOV_LIMIT
        )
        self._last_step = self.system.first(out)

    def _factor_stand_ins(self) -> BlockFactors:
        system, replaced = self.system, []
        diagonal = system.vector()
        for block, selection in zip(system.blocks, self.selections, strict=True):
            scenarios = selection.representatives[selection.labels]
            nodes = block.nodes(diagonal)
            nodes[:] = to_lanes(block.of_pieces(system.diagonal, scenarios)).reshape(nodes.shape)
            replaced.append(block.subset(scenarios, block.weights, block.data.offset))
        stand_ins = BlockFactors(replaced, system.team)
        stand_ins.factor(diagonal, self.regularization)
        return stand_ins

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        out, stand_ins = self.system.vector(), self._stand_ins or self.factors
        self.expand(vector, self.precondition(self.reduce(vector, stand_ins)), out, stand_ins)
        return out
