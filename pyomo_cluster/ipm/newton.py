"""Newton directions: regularisation, the accuracy that they need, and refinement."""

from __future__ import annotations

import numpy as np

from ..kernels.factors import Shifts
from ..kkt.krylov import Gmres
from ..kkt.protocol import KKTSolver
from ..run import Run
from .iterate import Direction, Iterate, Progress
from .tune import P


class Newton:
    """Solves for directions with a strategy.

    The factors are of a regularised matrix, which makes each step a proximal one. Where the
    error that leaves would hold the method back, GMRES refines the step towards the true one.
    """

    def __init__(self, iterate: Iterate, solver: KKTSolver, run: Run) -> None:
        self.iterate, self.solver, self._run = iterate, solver, run
        self.shifts = Shifts(0.0, 0.0)
        self.restart(self.shifts)
        self.tolerance = 0.0
        self.error = 0.0
        self.refinements = 0
        self._doubtful = False

    def restart(self, shifts: Shifts) -> None:
        self._first_shifts = self._next_shifts = shifts
        self._infeasibility = np.inf

    def factor(self, progress: Progress) -> None:
        infeasibility = max(progress.primal_residual, progress.dual_residual)
        self._infeasibility = min(self._infeasibility, infeasibility)
        size = 1.0 + P("k3", 1e-2) * max(progress.largest_variable, progress.largest_dual)
        harmless = P("k2", 1e-2) * min(progress.mu / size, 1.0)
        self.tolerance = max(P("k1", 1e-3) * self._infeasibility, harmless, 1e-14)
        self.shifts = self._next_shifts
        with self._run.phase("factor"):
            self.solver.factor(self.shifts)

    def direction(
        self,
        kind: int,
        target: float,
        previous: Direction | None = None,
        lengths: tuple[float, float] = (1.0, 1.0),
        check: bool = False,
    ) -> Direction:
        """The direction of `steps.right_hand_side`. Its error is measured if `check` says so,
        or if the last one measured was near the tolerance."""
        iterate = self.iterate
        step = iterate.prepare(kind, target, previous, lengths)
        with self._run.phase("solve"):
            self.solver.solve(iterate.rhs, step.u, self.tolerance)
        if self.solver.refinable and (check or self._doubtful):
            with self._run.phase("refine"):
                self._refine(iterate.rhs, step.u)
        return iterate.complete(step)

    def _adapt_shifts(self, rhs: np.ndarray, solution: np.ndarray) -> None:
        """Lower a shift that causes the error, and raise both if rounding causes it."""
        system, (primal, dual) = self.iterate.system, self.shifts
        rounding = system.residual(rhs, solution, self.shifts)
        if rounding > max(self.tolerance, self.error / 2):
            most = self._first_shifts
            new = [min(P("up", 10) * s, P("most", 1) * m) for s, m in zip(self.shifts, most, strict=True)]
        else:
            errors = [system.residual(rhs, solution, s) for s in (Shifts(0.0, dual), Shifts(primal, 0.0))]
            new = [
                max(shift * P("down", 0.03), P("leastshift", 1e-18)) if error > max(self.tolerance, 4 * rounding) else shift
                for shift, error in zip(self.shifts, errors, strict=True)
            ]
        self._next_shifts = Shifts(*new)

    def _refine(self, rhs: np.ndarray, solution: np.ndarray) -> None:
        system = self.iterate.system
        shifts = Shifts(*(P("true", 1e-4) * shift for shift in self.shifts))
        self.error = system.residual(rhs, solution, shifts)
        self._doubtful = self.error > self.tolerance
        if not self.tolerance < self.error < np.inf:
            return
        if self._next_shifts is self.shifts:
            self._adapt_shifts(rhs, solution)

        def precondition(vector: np.ndarray) -> np.ndarray:
            self.refinements += 1
            out = system.vector()
            self.solver.solve(vector, out, 1e-2 * np.sqrt(system.dot(vector, vector)))
            return out

        residual = system.vector()
        system.residual(rhs, solution, shifts, residual)
        goal = np.sqrt(system.dot(residual, residual)) * self.tolerance / self.error / 2
        gmres = Gmres(lambda v: system.multiply(v, shifts), precondition, system.dot)
        refined = gmres.solve(residual, goal, P("refine", 6), patience=2).solution
        refined += solution
        error = system.residual(rhs, refined, shifts)
        if error < self.error:
            solution[:], self.error = refined, error
