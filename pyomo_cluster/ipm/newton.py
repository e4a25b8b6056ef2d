"""Newton directions: regularisation, the accuracy that they need, and refinement."""

from __future__ import annotations

import numpy as np

from ..kernels.factors import Shifts
from ..kkt.krylov import Gmres
from ..kkt.protocol import KKTSolver
from ..run import Run
from .iterate import Direction, Iterate, Progress

_SHARE_OF_INFEASIBILITY, _SHARE_OF_MU, _FINEST = 1e-3, 5e-2, 1e-14
"""A direction's residual becomes infeasibility. It is harmless well below either of these."""

_KEPT_SHIFT = 1e-4
"""The share of the shifts that refinement leaves in, since the true matrix may be singular."""

_LOWER, _RAISE, _LEAST_SHIFT = 0.03, 10.0, 1e-18
_REFINEMENTS = 6


class Newton:
    """Solves for directions with a strategy.

    The factors are of a regularised matrix, which makes each step a proximal one. Where the
    error that leaves would hold the method back, GMRES refines the step towards the true one,
    and the regularisation is adapted for the next iteration.
    """

    def __init__(self, iterate: Iterate, solver: KKTSolver, run: Run) -> None:
        self.iterate, self.solver, self._run = iterate, solver, run
        self.tolerance = 0.0
        self.restart(Shifts(0.0, 0.0))

    def restart(self, shifts: Shifts) -> None:
        """Begin a run of iterations whose regularisation is at most `shifts`."""
        self.shifts = self._largest_shifts = self._next_shifts = shifts
        self._infeasibility = np.inf
        self._doubtful = False

    def factor(self, progress: Progress) -> None:
        infeasibility = max(progress.primal_residual, progress.dual_residual)
        self._infeasibility = min(self._infeasibility, infeasibility)
        harmless = _SHARE_OF_MU * min(progress.mu, 1.0)
        self.tolerance = max(_SHARE_OF_INFEASIBILITY * self._infeasibility, harmless, _FINEST)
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
        """The direction of `steps.right_hand_side`.

        Its error is measured if `check` says so, or if the last one measured was too large.
        """
        iterate = self.iterate
        step = iterate.prepare(kind, target, previous, lengths)
        with self._run.phase("solve"):
            self.solver.solve(iterate.rhs, step.u, self.tolerance)
        if self.solver.refinable and (check or self._doubtful):
            with self._run.phase("refine"):
                self._refine(iterate.rhs, step.u)
        return iterate.complete(step)

    def _refine(self, rhs: np.ndarray, solution: np.ndarray) -> None:
        system = self.iterate.system
        shifts = Shifts(*(_KEPT_SHIFT * shift for shift in self.shifts))
        error = system.residual(rhs, solution, shifts)
        self._doubtful = error > self.tolerance
        if not self.tolerance < error < np.inf:
            return
        if self._next_shifts is self.shifts:
            self._next_shifts = self._adapted_shifts(rhs, solution, error)

        def precondition(vector: np.ndarray) -> np.ndarray:
            out = system.vector()
            self.solver.solve(vector, out, 1e-2)
            return out

        residual = system.vector()
        system.residual(rhs, solution, shifts, residual)
        gmres = Gmres(lambda vector: system.multiply(vector, shifts), precondition, system.dot)
        goal = gmres.norm(residual) * self.tolerance / error / 2
        refined = gmres.solve(residual, goal, _REFINEMENTS, patience=2).solution
        refined += solution
        if system.residual(rhs, refined, shifts) < error:
            solution[:] = refined

    def _adapted_shifts(self, rhs: np.ndarray, solution: np.ndarray, error: float) -> Shifts:
        """Raise both shifts if rounding causes the error; else lower whichever does."""
        system, (primal, dual) = self.iterate.system, self.shifts
        rounding = system.residual(rhs, solution, self.shifts)
        if rounding > max(self.tolerance, error / 2):
            return Shifts(*map(min, (_RAISE * primal, _RAISE * dual), self._largest_shifts))

        def adapted(shift: float, without_it: Shifts) -> float:
            to_blame = system.residual(rhs, solution, without_it) > max(
                self.tolerance, 4 * rounding
            )
            return max(_LOWER * shift, _LEAST_SHIFT) if to_blame else shift

        return Shifts(adapted(primal, Shifts(0.0, dual)), adapted(dual, Shifts(primal, 0.0)))
