"""Newton directions: regularisation, the accuracy that they need, and refinement."""

from __future__ import annotations

import numpy as np

from ...core.run import Run
from ...kernels.factors import NO_LANES
from ...kernels.pivots import Regularization
from ...kernels.steps import Aim
from ...kkt.krylov import Gmres
from ...kkt.protocol import KKTSolver
from ...kkt.system import Sizes
from .iterate import Direction, Iterate, Progress
from .metric import Metric

_SHARE_OF_INFEASIBILITY, _FINEST = 1e-3, 1e-14
"""A direction's residual becomes infeasibility. It is harmless well below what there is."""

_SHARE_OF_GOAL = 0.3
"""Nor is it worth refining well below where the infeasibility has to end."""

_KEPT_SHIFT = 1e-4
"""The share of the shifts that refinement leaves in, since the true matrix may be singular."""

_LOWER, _RAISE = 0.03, 1e4
_LEAST_SHIFT, _MOST_PRODUCT = 1e-18, 1e-15
_MEMORY = 0.01
"""The share of one iteration's largest moves that the next still counts with."""

_UNEXPLAINED = 4.0
"""An error this many times what the shifts explain is put down to rounding."""

_HOPELESS = 100.0
"""With rounding errors this many times the tolerance, factoring again beats refining."""

_REFINEMENT_TOLERANCE = 1e-2


class Newton:
    """Solves for directions with a strategy.

    The factors are of a regularised matrix, which makes each step a proximal one. Where the
    error that leaves would hold the method back, GMRES refines the step towards the true one,
    and the regularisation is adapted for the next iteration.
    """

    def __init__(self, iterate: Iterate, solver: KKTSolver, run: Run) -> None:
        self.iterate, self.solver, self._run = iterate, solver, run
        self.tolerance = self._enough = 0.0
        self.restart(Regularization(0.0, 0.0), Metric(iterate))

    def restart(self, regularization: Regularization, metric: Metric) -> None:
        """Begin a run of iterations, with this regularisation."""
        self.metric = metric
        self.regularization = self._next_shifts = regularization
        self._infeasibility = np.inf
        self._doubtful = False
        self._least_product, self._moves = 0.0, [_LEAST_SHIFT] * 2

    def factor(self, progress: Progress, shortfall: float = np.inf) -> None:
        """`shortfall` is the factor by which the residuals have yet to shrink."""
        infeasibility = max(progress.primal_residual, progress.dual_residual)
        self._infeasibility = min(self._infeasibility, infeasibility)
        harmless = self.metric.harmless(progress)
        self.tolerance = max(_SHARE_OF_INFEASIBILITY * self._infeasibility, harmless, _FINEST)
        self._enough = max(self.tolerance, _SHARE_OF_GOAL * self._infeasibility / shortfall)
        self._moves = [max(_MEMORY * move, _LEAST_SHIFT) for move in self._moves]
        self._doubtful &= self.metric.thorough
        self._factor()
        self._may_factor_again = True

    def _factor(self) -> None:
        self.regularization, self._may_factor_again = self._next_shifts, False
        with self._run.phase("factor"):
            self.solver.factor(self.metric.regularise(self.regularization))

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
        step = iterate.prepare(
            Aim(kind, float(target), float(lengths[0]), float(lengths[1])), previous
        )
        with self._run.phase("solve"):
            self.solver.solve(iterate.rhs, step.u, self._enough)
            self.solver.adopt(iterate.rhs, step.u)
        if self.solver.refinable and (check or self._doubtful):
            with self._run.phase("refine"):
                usable = self._refine(iterate.rhs, step.u)
            if not usable:
                self._factor()
                return self.direction(kind, target, previous, lengths, check)
        return iterate.complete(step, self.solver.is_direct)

    def _refine(self, rhs: np.ndarray, solution: np.ndarray) -> bool:
        """False if the system should rather be factored again, with larger shifts."""
        system, metric = self.iterate.system, self.metric
        regularization = Regularization(*(_KEPT_SHIFT * shift for shift in self.regularization))
        sizes = metric.residual(rhs, solution, regularization)
        error, self._moves = sizes.residual, [*map(max, self._moves, sizes[1:])]
        raised = error > self.tolerance and self._adapt_shifts(sizes)
        self._doubtful = error > self._enough
        if not self._doubtful:
            return True
        if raised and error > _HOPELESS * self._enough and self._may_factor_again:
            return False

        def precondition(vector: np.ndarray) -> np.ndarray:
            out = system.vector()
            self.solver.solve(metric.plain(vector), out, _REFINEMENT_TOLERANCE)
            return out

        def multiply(vector: np.ndarray) -> np.ndarray:
            metric.residual(NO_LANES, vector, regularization, out := system.vector())
            return out

        # One plain step is often enough, and needs two vectors where GMRES needs ten.
        metric.residual(rhs, solution, regularization, residual := system.vector())
        error = self._improved(rhs, solution, precondition(residual), regularization, error)
        if error > self._enough:
            metric.residual(rhs, solution, regularization, residual)
            gmres = Gmres(multiply, precondition, system.dot, system.root.rows)
            goal = gmres.norm(residual) * self._enough / error / 2
            change = gmres.solve(
                residual, goal, metric.refinements, patience=metric.patience
            ).solution
            self._improved(rhs, solution, change, regularization, error)
        return True

    def _improved(
        self,
        rhs: np.ndarray,
        solution: np.ndarray,
        change: np.ndarray,
        regularization: Regularization,
        error: float,
    ) -> float:
        """Add `change`, which is used up, if that lowers the error. Returns the error."""
        change += solution
        found = self.metric.residual(rhs, change, regularization).residual
        if not found < error:
            return error
        solution[:] = change
        return found

    def _adapt_shifts(self, sizes: Sizes) -> bool:
        """Lower a shift that causes the error, or raise both if rounding does. True for the latter.

        Rounding is tamed by the shifts' product. So that is never lowered to where it failed, and
        is rather split such that the two shifts do equal harm.
        """
        now, planned = np.array(self.regularization), np.array(self._next_shifts)
        caused, affordable = (
            now * (sizes.primal, sizes.dual),
            self.tolerance / np.array(self._moves) / 2,
        )
        rounding = np.isinf(sizes.residual) or sizes.residual > _UNEXPLAINED * caused.max()
        if rounding and sizes.residual <= self._enough:
            return False  # Larger shifts would do more harm than this error.
        if rounding:
            self._least_product = max(self._least_product, min(_RAISE * now.prod(), _MOST_PRODUCT))
            planned = np.fmax(
                planned, np.minimum(affordable, now * sizes.residual / self.tolerance)
            )
        else:
            lowered = np.minimum(planned, np.maximum(_LOWER * now, _LEAST_SHIFT))
            planned = np.where(caused > self.tolerance, lowered, planned)
        planned = np.minimum(planned, most := self.metric.most_shifts)
        if planned.prod() < self._least_product:
            balanced = np.sqrt(self._least_product * self.metric.balance(*self._moves))
            primal = np.clip(balanced, self._least_product / most.dual, most.primal)
            planned = np.array([primal, self._least_product / primal])
        self._next_shifts = Regularization(*map(float, planned))
        return bool(rounding and planned.prod() > 2 * now.prod())
