"""The run-time choice between a preconditioned and a direct solve.

After Petra and Anitescu (2012), section 4.1, but with work counted instead of timed, so that a
solve repeats exactly. Krylov counts only grow towards the end, so the switch is one way.
"""

from __future__ import annotations

import numpy as np

from ...core.solution import Clusters
from ...kernels.pivots import Regularization
from ..preconditioned import OverBudget, Preconditioned
from ..protocol import Inertia, KKTSolver
from .full import Full
from .schur import Schur


class Switching(KKTSolver):
    """Uses `first` until its iterations cost more than `direct_cost`, and `direct` from then on.

    The choice is made before each factorisation, and when a Krylov solve fails.
    """

    def __init__(
        self, first: Preconditioned, direct_cost: float, direct: type[Schur | Full]
    ) -> None:
        super().__init__(first.system, first.run)
        self.name = first.name
        self._active: Preconditioned | Schur | Full = first
        self._direct = direct
        first.budget = direct_cost
        self._clusters: Clusters | None = None

    def factor(self, regularization: Regularization) -> None:
        active = self._active
        if isinstance(active, Preconditioned) and active.exceeds_budget():
            self._switch(active)
        self._active.factor(regularization)

    def solve(self, rhs: np.ndarray, out: np.ndarray, tolerance: float) -> None:
        active = self._active
        try:
            active.solve(rhs, out, tolerance)
        except OverBudget:
            assert isinstance(active, Preconditioned)
            self._switch(active)
            with self.run.phase("factor"):
                self._active.factor(active.regularization)
            self._active.solve(rhs, out, tolerance)
        if isinstance(active, Preconditioned):
            self.krylov_iterations = active.krylov_iterations
            self.krylov_solves = active.krylov_solves

    def adopt(self, rhs: np.ndarray, solution: np.ndarray) -> None:
        self._active.adopt(rhs, solution)

    def _switch(self, active: Preconditioned) -> None:
        name = self._direct.name
        self.run.say(f"Switching to {name}, which is now less work than the Krylov iterations")
        self._clusters = active.clusters()
        del active.factors
        with self.run.phase("analysis"):
            self._active = self._direct(self.system, self.run)
        self.name += f", then {name}"

    def inertia(self) -> Inertia:
        return self._active.inertia()

    def effort(self) -> float:
        return self._active.effort()

    def kept_scenarios(self) -> int | None:
        return self._active.kept_scenarios()

    def clusters(self) -> Clusters | None:
        return self._active.clusters() or self._clusters
