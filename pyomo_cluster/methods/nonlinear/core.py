"""The iteration on one nonlinear problem, after Wächter and Biegler (2006)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.advice import widened
from ...core.extensive import extensive_duals, joined_values
from ...core.run import Run
from ...core.tolerances import CANCELLATION
from ...kernels.pivots import Regularization
from ...kernels.steps import AFFINE, HUGE
from ...kernels.team import Team
from ...kkt.system import KKTSystem
from ...presolve.reduction import Reduction
from ..ipm.frame import Frame
from ..ipm.iterate import Direction, Iterate, Progress
from ..ipm.mehrotra import Step
from ..ipm.scaled import ScaledProblem
from ..ipm.scaling import Scaling
from .barrier import Barrier, Merit
from .functions import Functions
from .inertia import Convexified
from .lifting import added_places, lifted
from .original import Original
from .outline import in_terms, outline_of
from .parameter import BarrierParameter
from .scaling import scaling_at, shrinkage
from .search import LineSearch

_SHIFTS, _NO_SHIFTS = Regularization(1e-9, 1e-9), Regularization(0.0, 0.0)

_LARGEST_MULTIPLIER, _ESTIMATE_TOLERANCE = 1e3, 1e-4
_LEAST_CURVATURE = 1e-11
_TINY_STEP, _TRUSTED_STEP, _HUGE_STEP = 1e-14, 3e2, 1e5
"""Relative to the variables: a step that rounding swallows, the longest that is taken with a
shifted Hessian, and one that shows a singular Hessian."""

_SQUARE_MU, _SQUARE_DAMPING = 1e-14, 1e-4
"""A square system's Newton step depends on neither the barrier nor the multipliers. They would only
spoil its conditioning, so a constant diagonal takes their place."""

_STALE = 1e3
"""Scale factors are replaced once they shrink something this many times more than they need to."""

_MISLEADING = 1e2
"""Multipliers that leave this many times the dual residual of none at all are estimated anew."""

_ERROR_GAIN, _RESCUES = 0.9999, 10


class NonlinearInteriorPoint(Frame):
    """`progress` describes the iterate. `scaling` replaces that of the starting point."""

    progress: Progress
    search: LineSearch

    def __init__(
        self,
        reduction: Reduction,
        run: Run,
        team: Team,
        scaling: Scaling | None = None,
        relaxes: bool = True,
    ) -> None:
        self.presolved = reduction
        with run.phase("derivatives"):
            reduction = lifted(replace(reduction, problem=in_terms(reduction.problem)))
            self.original = Original(reduction.problem, run, added_places(reduction))
            self._advice = run.advice()
            scaling = scaling or scaling_at(self.original, self.original.start(), self._advice, run)
            outline = outline_of(reduction.problem, run.ranks)
        with run.phase("scaling"):
            scaled = ScaledProblem(outline, run, team, given=scaling)
            linear = KKTSystem(scaled.root, scaled.blocks, team, run.ranks)
        with run.phase("derivatives"):
            functions = Functions(self.original.terms, scaled, linear)
        super().__init__(reduction, run, scaled, Iterate(linear), functions.system)
        self.barrier = Barrier(
            self.iterate, functions, self.original.guarded() if relaxes else None
        )
        self.metric = Convexified(self.barrier)
        self._parameter = BarrierParameter(self.barrier)
        self._size, self._tiny, self._rescues, self._violation = 0.0, 0, 0, np.inf
        self.seeks_feasibility = not run.ranks.any(self.original.has_an_objective())
        self.is_square = self.seeks_feasibility and self.original.is_square()

    def start(self, merit: Merit, estimate: bool) -> None:
        """Begin at the trial point, which has this merit, and perhaps `estimate` multipliers."""
        self._parameter.may_rise = self.run.options.mu_init is None
        self.metric.forget()
        if self.is_square:
            self.barrier.mu, estimate = _SQUARE_MU, False
        self.termination.restart(self.metric)
        self.search = LineSearch(self.barrier, self.newton, merit)
        self.resume(merit)
        if estimate:
            with self.run.phase("start"):
                self._estimate_multipliers(_LARGEST_MULTIPLIER)

    def take_multipliers(self) -> bool:
        """Give the trial point those of the model's Suffixes, if it has any."""
        if self._advice.multipliers is None:
            return False
        given, options = widened(self._advice.multipliers, self.reduction.problem), self.run.options
        costs, duals = (
            np.nan_to_num(each) / self.scaled.objective_unit
            for each in (joined_values(given.x, given.y), extensive_duals(given))
        )
        mu = self.barrier.set_multipliers(costs, duals, options.tuning.warm_start_mult_bound_push)
        self.barrier.mu = options.mu_init or min(max(mu, options.tol), self.barrier.mu)
        return True

    def resume(self, merit: Merit) -> None:
        """Go on from the trial point, which no step has led to."""
        self.newton.restart(_SHIFTS, self.metric)
        if self.is_square:
            self.barrier.centre_trial(_LARGEST_MULTIPLIER)
            self.metric.damping = _SQUARE_DAMPING
        self.barrier.trial.advance()
        self.search.moved_to(merit)
        self.progress = self.barrier.accept()
        self._tiny = self._rescues = 0

    def _estimate_multipliers(self, most: float) -> None:
        """The equalities get those that leave the least dual residual, unless they are huge."""
        barrier, system, found = self.barrier, self.metric.system, self.iterate.linearization
        u, columns, step = self.iterate.point.u, barrier.is_column > 0, system.vector()
        barrier.functions.derivatives(u * columns, objective_weight=0.0)
        kept = (found.diagonal == 0) & ~columns | (np.abs(found.diagonal) >= HUGE / 2)
        system.diagonal[:] = np.where(kept, found.diagonal, np.where(columns, 1.0, -1.0))
        self.solver.factor(_SHIFTS)
        tolerance = _ESTIMATE_TOLERANCE * self.progress.dual_residual
        self.solver.solve(-found.node * columns, step, tolerance)
        step *= kept & ~columns
        if not self.run.ranks.any(not np.abs(step).max(initial=0) <= most):
            u += step
        self.progress = barrier.differentiate()

    def better_scaling(self) -> Scaling | None:
        """The factors at the iterate, if those of a far start have become stale. Collective."""
        scaling, ranks = self.scaled.scaling, self.run.ranks
        if ranks.max(shrinkage(scaling)) < _STALE:
            return None
        with self.run.phase("derivatives"):
            new = scaling_at(self.original, self.barrier.values(), self._advice, self.run)
        is_stale = ranks.max(shrinkage(scaling, new)) >= _STALE > ranks.max(shrinkage(new, scaling))
        return new if is_stale else None

    def is_feasible_enough(self) -> bool:
        """Without an objective, any feasible point is optimal, with multipliers of zero."""
        if (
            not self.seeks_feasibility
            or self.metric.errors(self.progress)[0] > self.run.options.tol
        ):
            return False
        self.termination.verify(self.iterate.point.u * self.barrier.is_column)
        return self.termination.optimum is not None

    def damp_if_wandering(self, primal: float, dual: float) -> None:
        """Along a flat set of optima, a weak barrier leads to long steps that spoil feasibility.

        So while that alone is lacking, a growing shift keeps the steps short.
        """
        tol, last, self._violation = self.run.options.tol, self._violation, primal
        if self.is_square:
            return
        if max(dual, self.barrier.mu) > tol:
            self.metric.damping = 0.0
        elif primal <= tol:
            self.metric.damping /= 10
        elif primal > last / 4:
            self.metric.damping = max(10 * self.metric.damping, 10 * tol)

    def last_move(self, step: Step | None) -> float:
        """How far that step has moved the variables, relative to their values."""
        return self._size * step.primal if step else np.inf

    def error(self) -> float:
        """That of the barrier problem at the iterate."""
        size = 1.0 + CANCELLATION * self.barrier.mean_multiplier()
        others = max(self.progress.dual_residual, self.barrier.off_centre()) / size
        return max(self.metric.errors(self.progress)[0], others)

    def lower_mu(self, least: float, is_stuck: bool = False) -> bool:
        """As `BarrierParameter.lower`. Steps that rounding swallows are stuck too."""
        before = self.barrier.mu
        is_open = self._parameter.lower(self.error, least, is_stuck or self._tiny > 1)
        if self.barrier.mu < before:
            self._tiny = 0
            self._take_in_mu()
        return is_open

    def _take_in_mu(self) -> None:
        self.search.moved_to(self.barrier.follow_mu())
        self.search.clear()
        self._violation = np.inf  # A new mu's first step may well raise it.
        self.progress = self.barrier.accept(self.barrier.has_moved())

    def raise_mu_if_lost(self) -> None:
        """A large dual residual does not count, if it is worth little in the objective."""
        _, primal, _, gap = self.termination.errors(self.progress)
        error = min(self.error(), max(primal, gap), 1.0)
        if not self.is_square and self._parameter.raise_if_lost(error):
            self._take_in_mu()

    def step(self) -> Step | None:
        """Move to the next iterate. None if no step is acceptable."""
        with self.run.phase("vectors"):
            direction = self.direction()
        if direction is None:
            return None
        with self.run.phase("line search"):
            is_tiny = self._size < _TINY_STEP and not self.barrier.moves_a_guarded(direction.step)
            self._tiny = (self._tiny + 1) * is_tiny
            step = None if self._tiny else self.search.search(direction, self.metric.largest() > 0)
        if step is None:
            return self._rescue(self.search.longest(direction))
        if self._parameter.raise_if_blocked(step, self.search.is_far()):
            self.search.clear()
        if self.is_square:
            self.barrier.trial.point.u[:] *= self.barrier.is_column
            self.barrier.centre_trial(_LARGEST_MULTIPLIER)
        with self.run.phase("derivatives"):
            self.progress, self._rescues = self.barrier.accept(), 0
        if (
            self.metric.largest()
            and self.progress.dual_residual > _MISLEADING * self.barrier.largest_force()
        ):
            self.iterate.point.u[:] *= self.barrier.is_column
            self.metric.forget()
            self.progress = self.barrier.differentiate()
            self._estimate_multipliers(HUGE)
        return step

    def direction(self) -> Direction | None:
        """The Newton step with the least shifts that make it one of descent."""
        metric, newton = self.metric, self.newton
        metric.reset()
        # An error in a step comes into both residuals, so it must be small beside the smaller.
        mu, primal, dual = (
            self.barrier.mu,
            self.progress.primal_residual,
            self.progress.dual_residual,
        )
        scale = self.progress._replace(
            primal_residual=min(primal, max(dual, mu)), dual_residual=min(mu, dual)
        )
        longest = np.inf
        while not metric.exhausted():
            newton.factor(scale)
            if not metric.accepts(inertia := self.solver.inertia()):
                continue
            found = newton.direction(AFFINE, self.barrier.mu, check=True)
            self._size = self.barrier.relative_size(found.step)
            # A shifted Hessian says nothing of the step's length, so that is kept moderate.
            trusted = _TRUSTED_STEP if metric.largest() else _HUGE_STEP
            is_too_long, longest = trusted < self._size < longest / 2, self._size
            usable = np.isfinite(found.sums).all() and not is_too_long
            if usable and (inertia.rest is not None or self._curves(found)):
                return found
            metric.shift_all(metric.largest() / 4 if is_too_long else 0.0)
            if self.run.limit_reached():
                break
        return None

    def _curves(self, direction: Direction) -> bool:
        """Where the complement is not factored, the step itself must show positive curvature."""
        product = self.metric.system.multiply(direction.step.u * self.barrier.is_column, _NO_SHIFTS)
        return self.barrier.curves_up(direction.step, product, _LEAST_CURVATURE)

    def _rescue(self, step: Step) -> Step | None:
        """Take the longest step after all, if it is tiny or lowers the barrier problem's error.

        Near a solution, rounding can hide such progress from the line search.
        """
        barrier, before = self.barrier, self.error()
        self._rescues += not self._tiny
        merit, saved = self.search.take(step), [each.copy() for each in self.iterate.point]
        if self._rescues > _RESCUES or not np.isfinite(sum(merit)):
            return None
        self.progress = barrier.accept()
        if self._tiny or self.error() <= _ERROR_GAIN * before:
            self.search.merit = merit
            return step
        barrier.put_trial(saved)
        self.progress = barrier.accept()
        return None
