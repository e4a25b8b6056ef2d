"""The run-time choice between a preconditioned and the direct Schur complement solve.

After Petra and Anitescu (2012), section 4.1, but with work counted instead of timed, so that a
solve repeats exactly. Krylov counts only grow towards the end, so the switch is one way.
"""

from __future__ import annotations

import numpy as np

from ..kernels.factors import Shifts
from ..solution import Clusters
from .preconditioned import Preconditioned
from .protocol import KKTSolver
from .schur import Schur


class Switching(KKTSolver):
    """Uses `first` until its iterations cost more than `direct_cost`, and `Schur` from then on."""

    def __init__(self, first: Preconditioned, direct_cost: float) -> None:
        super().__init__(first.system, first.run)
        self.name = first.name
        self._active: KKTSolver = first
        self._direct_cost = direct_cost
        self._counted = 0
        self._clusters: Clusters | None = None

    def factor(self, shifts: Shifts) -> None:
        spent, self._counted = self.krylov_iterations - self._counted, self.krylov_iterations
        active = self._active
        if isinstance(active, Preconditioned) and active.iteration_cost(spent) > self._direct_cost:
            self.run.say(f"Switching to schur, which is less work than {spent} Krylov iterations")
            self._clusters = active.clusters()
            active.factors.clear()
            with self.run.phase("analysis"):
                self._active = Schur(self.system, self.run)
            self.name += ", then schur"
        self._active.factor(shifts)

    def solve(self, rhs: np.ndarray, out: np.ndarray, tolerance: float) -> None:
        active = self._active
        iterations, solves = active.krylov_iterations, active.krylov_solves
        active.solve(rhs, out, tolerance)
        self.krylov_iterations += active.krylov_iterations - iterations
        self.krylov_solves += active.krylov_solves - solves

    def effort(self) -> float:
        return self._active.effort()

    def kept_scenarios(self) -> int | None:
        return self._active.kept_scenarios()

    def clusters(self) -> Clusters | None:
        return self._active.clusters() or self._clusters
