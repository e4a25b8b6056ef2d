"""When to stop: at a point that is optimal on the original data, or when progress has ended."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...checks.certificates import doubt, infeasibility_proof, unboundedness_proof
from ...checks.objective_size import ObjectiveSize
from ...checks.optimality import Measurement, measure, share_of_violation
from ...core.run import Run
from ...core.solution import Point, Status
from ...core.tolerances import ROUNDING
from ...presolve.reduction import Reduction
from .iterate import Iterate, Progress
from .metric import Metric
from .scaled import ScaledProblem

PATIENCE = 10
_LEAST_RESIDUAL, _LEAST_MU = 1e-13, 1e-20
"""Below these only rounding is left, so a further fall is no progress."""

_WORTHWHILE = 0.9
_LOST = 1e-5
"""Complementarity that is this share of the residuals' part in the gap is not worth lowering."""

_DIVERGED = 1e8
_MU_MARGIN, _STRIDE = 0.03, 100.0
_CHEAP_NODES = 1000
_POLISH = 1e-3
"""A problem of up to `_CHEAP_NODES` goes on towards this share of `tol`, at little cost."""


class TerminationTest:
    """Follows the iterates, keeps the best, and says when one is optimal.

    The scaled residuals only decide when the original data are worth consulting. `missed` is the
    factor by which the iterate has failed on those, or zero if it was not tried there.
    """

    def __init__(
        self, reduction: Reduction, scaled: ScaledProblem, iterate: Iterate, run: Run
    ) -> None:
        self._reduction, self._scaled, self._run = reduction, scaled, run
        self._u, self._team, self._tol = iterate.point.u, iterate.system.team, run.options.tol
        self._share = share_of_violation(self._tol, reduction.original.accuracy)
        self._size = ObjectiveSize.of(reduction.original, run.ranks)
        self._most_violation = run.options.tuning.constr_viol_tol
        self._best = np.empty_like(self._u)
        self.forget()
        nodes = run.ranks.sum(float(sum(b.pieces * b.size for b in scaled.blocks)))
        polishes = nodes + scaled.root.size <= _CHEAP_NODES
        self._goal = self._tol * (_POLISH if polishes else 1.0)

    def forget(self) -> None:
        """Forget the best iterate, and any optimum."""
        self._best_error, self._waiting = np.inf, False
        self.optimum: tuple[Point, Measurement] | None = None

    def restart(self, metric: Metric) -> None:
        """Forget the progress so far, but not the best iterate."""
        self._metric = metric
        self._records, self._idle, self.missed = [np.inf] * 3, 0, 0.0
        self.missed_by_residuals = False
        self._last: tuple[Progress | None, Any] = None, None

    def errors(self, progress: Progress) -> tuple[float, float, float, float]:
        """The objective, and the relative primal residual, dual residual and gap."""
        if progress is not self._last[0]:
            unit = self._scaled.objective_unit
            objective = progress.objective * unit + self._scaled.problem.constant
            size = min(self._size(objective), unit + abs(progress.objective) * unit)
            error = max(progress.error - ROUNDING * abs(progress.objective), 0.0)
            gap = (progress.complementarity + error * (self._share == 1)) * unit / size
            primal, dual = self._metric.errors(progress)
            self._last = progress, (objective, self._share * primal, dual, gap)
        return self._last[1]

    def least_mu(self, progress: Progress, pairs: float) -> float:
        """Below this, a smaller mu would only ruin the conditioning."""
        gap = self.errors(progress)[3]
        goal = self._goal * _MU_MARGIN
        least = goal / max(gap, 1e-300) * (progress.complementarity + progress.error) / pairs
        # Along an open face the residuals shrink only with mu, so aim as far as the check missed.
        missed = self.missed > 1
        return min(least, progress.mu / min(3 * self.missed, _STRIDE)) if missed else least

    def shortfall(self, progress: Progress) -> float:
        """By what factor the errors have yet to shrink, as far as is known."""
        error = max(self.errors(progress)[1:]) / self._goal
        return max(error, self.missed, 1.0)

    def remember(self, progress: Progress) -> bool:
        """Keep the iterate if it is the best so far."""
        errors = self.errors(progress)[1:]
        if is_best := max(errors) < self._best_error and not math.isnan(sum(errors)):
            self._team.by_rows(len(self._u), lambda s: np.copyto(self._best[s], self._u[s]))
            self._best_error = max(errors)
        return is_best

    def polishes(self, error: float) -> bool:
        """Whether an iterate with this error is within the tolerance, and worth another step."""
        return self._goal < error <= self._tol and error < self._best_error / 2

    def converged(self, progress: Progress) -> bool:
        """Take in a new iterate. Collective."""
        errors = self.errors(progress)[1:]
        error = np.inf if math.isnan(sum(errors)) else max(errors)
        polishing = self.polishes(error)
        waiting, self._waiting, self.missed = self._waiting, polishing, 0.0
        waiting &= not self.remember(progress)
        if error <= self._tol and not polishing:
            self.verify(self._u)
        if waiting and self.optimum is None:
            self.verify(self._best)
        measures = progress.primal_residual, progress.dual_residual, progress.mu
        least_mu = max(_LEAST_MU, _LOST * progress.error / self._metric.iterate.pairs)
        self._idle += 1
        for k, floor in enumerate((_LEAST_RESIDUAL, _LEAST_RESIDUAL, least_mu)):
            if floor < measures[k] < _WORTHWHILE * self._records[k]:
                self._records[k], self._idle = measures[k], 0
        return self.optimum is not None

    def stalled(self, progress: Progress) -> bool:
        """Whether the iterates have stopped improving, or are diverging."""
        size = max(progress.largest_variable, progress.largest_dual)
        diverging = size > _DIVERGED and progress.mu > _DIVERGED**0.5 * self._records[2]
        return (
            self._idle >= PATIENCE or diverging or not math.isfinite(progress.error + progress.mu)
        )

    def settle(self, stalled: bool) -> bool:
        """Whether there is an optimum, once the best iterate has had its test on the original data.

        After a stall, its gap may be as wide as a constant's rounding, which nothing could narrow.
        """
        if self.optimum is None and (stalled or self._waiting) and np.isfinite(self._best_error):
            self.verify(self._best, stalled * ROUNDING * abs(self._reduction.original.constant))
        return self.optimum is not None

    def shows_a_ray(self, beyond_doubt: bool) -> bool:
        """Whether the iterate is a Farkas ray or a ray of descent of the reduced problem."""
        problem, ranks, point = self._scaled.problem, self._run.ranks, self._scaled.point(self._u)
        units = self._scaled.scaling.units(problem)
        tests = {Status.INFEASIBLE: infeasibility_proof, Status.UNBOUNDED: unboundedness_proof}
        for status, test in tests.items():
            proof = test(problem, point, ranks, units)
            if proof and not (beyond_doubt and doubt(problem, status, proof, ranks)):
                return True
        return False

    def best(self) -> Point | None:
        if not np.isfinite(self._best_error):
            return None
        return self._reduction.postsolve(self._scaled.point(self._best))

    def current(self) -> Point:
        return self._reduction.postsolve(self._scaled.point(self._u))

    def verify(self, u: np.ndarray, rounding: float = 0.0) -> None:
        """Keep this iterate as the `optimum`, if it is one on the original data."""
        with self._run.phase("checks"):
            if (measured := self._measured(self._scaled.point(u))) is None:
                return
        point, found = measured
        self.missed = found.residuals.worst / self._tol
        self.missed_by_residuals = max(found.residuals.primal, found.residuals.dual) > self._tol
        excused = rounding / self._size(found.objective)
        error = replace(found.residuals, gap=found.residuals.gap - excused).worst
        if found.violation > self._most_violation:
            self.missed = max(self.missed, found.violation / self._most_violation)
        elif error <= (self.optimum[1].residuals.worst if self.optimum else self._tol):
            self.optimum = point, found

    def _measured(self, point: Point) -> tuple[Point, Measurement] | None:
        """The original's point and its errors. None if it fails on the reduced problem already."""
        reduction, settings = self._reduction, (self._tol, self._run.ranks, self._run.threads)
        if (
            reduction.cancels
            and not measure(reduction.problem, point, *settings).residuals.primal <= self._tol
        ):
            return None
        point = reduction.postsolve(point)
        return point, measure(reduction.original, point, *settings)
