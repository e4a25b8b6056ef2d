"""A Krylov method on the whole system, without a preconditioner, for comparison."""

from __future__ import annotations

import numpy as np

from ...core.run import Run
from ...kernels.pivots import Regularization
from ..protocol import KKTSolver
from ..system import KKTSystem
from ..whole_system import solve_whole_system

_LIMIT = 1000


class Unpreconditioned(KKTSolver):
    name = "unpreconditioned"
    refinable = False

    def __init__(self, system: KKTSystem, run: Run) -> None:
        super().__init__(system, run)
        self._shifts = Regularization(0.0, 0.0)

    def factor(self, regularization: Regularization) -> None:
        self._shifts = regularization

    def solve(self, rhs: np.ndarray, out: np.ndarray, tolerance: float) -> None:
        out[:] = solve_whole_system(self, self._shifts, np.copy, rhs, tolerance, _LIMIT)

    def effort(self) -> float:
        return 0.0
