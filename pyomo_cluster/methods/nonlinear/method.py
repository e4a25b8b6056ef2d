"""The nonlinear method as `solve` calls it, and its endings."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...checks.optimality import measure
from ...core.options import MU_INIT, NONLINEAR_MAX_ITER
from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Status
from ...core.tolerances import INFINITE_BOUND
from ...kernels.team import Team
from ...support.clock import Stopped, limited_by
from ..ipm.frame import working
from ..ipm.log import HEADER
from ..ipm.mehrotra import Step
from ..outcome import Outcome
from .core import NonlinearInteriorPoint
from .original import UNBOUNDED
from .restoration import Restoration

_FIRST_SLACK = 1e-2
_DIVERGED, _DIVERGING_STEPS = 1e12, 15
"""Iterates that stay this many times further out than the start, for so long, have run away."""

_NEARLY_FEASIBLE = 1e-6
_NEAR, _STILL, _PATIENCE = 1e-5, 1e-9, 30
"""Below this error, or with moves this small, so many iterations without halving it are a stall."""

_SADDLE = 1e-5
"""A shift of the Hessian above this shows that a stationary point is no minimum."""

_UNMOVED, _ESCAPES = 1e-6, 2


def nonlinear(problem: TwoStageProblem, run: Run) -> Outcome:
    """Method "ipm", for nonlinear terms or a nonconvex objective."""
    with working(team := Team(run.threads)):
        try:
            with run.ranks.together(), limited_by(run.seconds_left):
                method = NonlinearInteriorPoint(problem, run, team)
        except Stopped:
            return Outcome(run.limit_reached() or Status.TIME_LIMIT, None)
        run.say(HEADER)
        return _Solve(method, problem).outcome()


class _Solve:
    def __init__(self, method: NonlinearInteriorPoint, problem: TwoStageProblem) -> None:
        self._method, self._problem, self._run = method, problem, method.run

    @cached_property
    def _restoration(self) -> Restoration:
        return Restoration(self._method, NONLINEAR_MAX_ITER)

    def outcome(self) -> Outcome:
        """Symmetry can hold the iterates at a saddle point of the objective, or of the violation.
        They are then nudged off it, and the better ending counts."""
        method, seed = self._method, self._run.options.seed
        found, doubt = self._from(method.original.start())
        for escape in range(_ESCAPES):
            if not doubt:
                break
            self._run.say("This may be a saddle point; starting again nearby")
            method.termination.forget()
            other, left = self._from(method.original.nudged(method.barrier.values(), seed + escape))
            if not _is_better(other, found, self._run.options.tol):
                doubt = other.status is not Status.OPTIMAL
                break
            found, doubt = other, left
        if doubt and found.status is Status.OPTIMAL:
            found = replace(found, message="a stationary point was found, which may be a saddle")
        return replace(found, iterations=len(method.history) - 1)

    def _from(self, values: np.ndarray) -> tuple[Outcome, bool]:
        """The outcome from one start, and whether it may be at a saddle point."""
        method, barrier = self._method, self._method.barrier
        barrier.mu = self._run.options.mu_init or MU_INIT
        merit = barrier.place(values, _FIRST_SLACK, _FIRST_SLACK)
        if not np.isfinite(sum(merit)):
            return Outcome(Status.NUMERICAL_ERROR, None, history=method.history), False
        method.start(merit, estimate=True)
        status = self._iterate()
        moved = np.abs(barrier.values() - values) > _UNMOVED * (1.0 + np.abs(values))
        unmoved = not self._run.ranks.any(moved.any())
        if method.termination.settle(stalled=status is Status.NUMERICAL_ERROR):
            return method.outcome(Status.OPTIMAL), unmoved or self._curves_down()
        outcome = method.outcome(status)
        if status is Status.INFEASIBLE:
            message = method.original.local_infeasibility(barrier.values())
            return replace(outcome, point=method.termination.current(), message=message), True
        if status is Status.UNBOUNDED:
            return replace(outcome, point=method.termination.current(), message=UNBOUNDED), False
        return outcome, unmoved and status is Status.NUMERICAL_ERROR

    def _curves_down(self) -> bool:
        """Whether the last step needed a shift of the Hessian, and one from here does too."""
        method = self._method
        if method.metric.largest() > _SADDLE:
            method.direction()
        return method.metric.largest() > _SADDLE

    def _iterate(self) -> Status:
        method, termination = self._method, self._method.termination
        step: Step | None = None
        record, idle, beyond = np.inf, 0, 0
        far = _DIVERGED * (1.0 + method.original.reach(method.barrier.values()))
        while True:
            progress = method.progress
            method.record(progress, step)
            if termination.converged(progress):
                return Status.OPTIMAL
            if status := method.limit_reached(NONLINEAR_MAX_ITER):
                return status
            _, primal, *others = termination.errors(progress)
            reach = method.original.reach(method.barrier.values())
            beyond = (beyond + 1) * (reach > far)
            if beyond > _DIVERGING_STEPS or reach > max(far, INFINITE_BOUND):
                return Status.UNBOUNDED if primal <= _NEARLY_FEASIBLE else Status.NUMERICAL_ERROR
            error = max(primal, *others)
            resting = error < _NEAR or method.last_move(step) < _STILL
            record, idle = (error, 0) if error < record / 2 else (record, idle + resting)
            if idle > _PATIENCE:
                return Status.NUMERICAL_ERROR
            method.lower_mu(termination.least_mu(progress, method.iterate.pairs))
            step = None if method.search.crawls() else method.step()
            if step is None and (status := self._restored()):
                return status

    def _restored(self) -> Status | None:
        method, tol = self._method, self._run.options.tol
        if method.termination.optimum or not method.search.merit.violation:
            return Status.NUMERICAL_ERROR
        with self._run.phase("restoration"):
            status = self._restoration.restore(method.barrier.values())
        if status is Status.INFEASIBLE:
            found = measure(self._problem, method.termination.current(), tol, self._run.ranks)
            if found.residuals.primal <= max(tol, _NEARLY_FEASIBLE):
                return Status.NUMERICAL_ERROR
        return status


def _is_better(one: Outcome, other: Outcome, tol: float) -> bool:
    if one.measurement is None or other.measurement is None:
        return one.measurement is not None or one.status is Status.UNBOUNDED
    before = other.measurement.objective
    return one.measurement.objective < before - tol * (1.0 + abs(before))
