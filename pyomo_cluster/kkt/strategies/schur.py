"""The direct Schur complement method: Algorithm DSC of Petra and Anitescu (2012)."""

from __future__ import annotations

import numpy as np

from ...core.run import Run
from ...kernels.pivots import Regularization
from ..complement import Complement
from ..costs import schur_costs
from ..protocol import Inertia
from ..reduced import Reduced
from ..system import KKTSystem


class Schur(Reduced):
    name, is_direct = "schur", True

    def __init__(self, system: KKTSystem, run: Run) -> None:
        self._complement = Complement(system, self.name)
        super().__init__(system, run, with_schur=True)
        self._costs = schur_costs(system)
        system.corner.release()

    def factor(self, regularization: Regularization) -> None:
        corner = self.system.ranks.sum(self.factor_blocks(regularization))
        with self.run.phase("first stage"):
            self._complement.factor(corner, regularization)

    def solve_first_stage(self, rhs: np.ndarray, tolerance: float) -> np.ndarray:
        with self.run.phase("first stage"):
            return self._complement.solve(rhs)

    def inertia(self) -> Inertia:
        return Inertia(self.factors.surplus(), self._complement.surplus())

    def effort(self) -> float:
        return self._costs.factor / self._costs.solve
