"""The nonlinear method as `solve` calls it, and its endings."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...checks.optimality import measure
from ...problem import INFINITE_BOUND, TwoStageProblem
from ...run import Run
from ...solution import Status
from ...support.clock import Stopped, limited_by
from ..ipm.frame import working
from ..ipm.log import HEADER
from ..ipm.mehrotra import Step
from ..outcome import Outcome
from .core import NonlinearInteriorPoint
from .original import UNBOUNDED
from .restoration import Restoration

MAX_ITER, MU_INIT = 3000, 0.1

_FIRST_SLACK = 1e-2
_DIVERGED, _DIVERGING_STEPS = 1e12, 15
"""Iterates that stay this many times further out than the start, for so long, have run away."""

_NEARLY_FEASIBLE = 1e-6
_NEAR, _PATIENCE = 1e-5, 30
"""From this error on, so many iterations without halving it are a stall."""

_SADDLE = 1e-5
"""A shift of the Hessian above this shows that a stationary point is no minimum."""

_ESCAPES = 2


def nonlinear(problem: TwoStageProblem, run: Run) -> Outcome:
    """Method "ipm", for nonlinear terms or a nonconvex objective."""
    with working(run) as team:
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
        return Restoration(self._method, MAX_ITER)

    def outcome(self) -> Outcome:
        """Symmetry can hold the iterates at a saddle point of the objective, or of the violation.
        They are then nudged off it, and the better ending counts."""
        method, seed = self._method, self._run.options.seed
        values = method.original.start()
        found, is_stuck = self._from(values)
        for escape in range(_ESCAPES):
            if not is_stuck:
                break
            self._run.say("This may be a saddle point; starting again nearby")
            method.judge.forget()
            values = method.original.nudged(method.barrier.values(), seed + escape)
            other, is_stuck = self._from(values)
            if _is_better(other, found):
                found = other
            else:
                is_stuck = found.status is Status.OPTIMAL and other.status is not Status.OPTIMAL
                if other.status is Status.UNBOUNDED:
                    found, is_stuck = other, False
                break
        if is_stuck and found.status is Status.OPTIMAL:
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
        first, status = len(method.history), self._iterate()
        if method.judge.optimum or (status is Status.NUMERICAL_ERROR and method.judge.settle()):
            unseen = len(method.history) == first + 1 or method.metric.largest() > _SADDLE
            return method.outcome(Status.OPTIMAL), unseen and self._curves_down()
        outcome = method.outcome(status)
        if status is Status.INFEASIBLE:
            message = method.original.local_infeasibility(barrier.values())
            return replace(outcome, point=method.judge.current(), message=message), True
        if status is Status.UNBOUNDED:
            return replace(outcome, point=method.judge.current(), message=UNBOUNDED), False
        return outcome, False

    def _curves_down(self) -> bool:
        self._method.direction()
        return self._method.metric.largest() > _SADDLE

    def _iterate(self) -> Status:
        method, judge = self._method, self._method.judge
        step: Step | None = None
        record, idle, beyond = _NEAR, 0, 0
        far = _DIVERGED * (1.0 + method.progress.largest_variable)
        while True:
            progress = method.progress
            method.record(progress, step)
            if judge.converged(progress):
                return Status.OPTIMAL
            if status := method.limit_reached(MAX_ITER):
                return status
            _, primal, *others = judge.errors(progress)
            beyond = (beyond + 1) * (progress.largest_variable > far)
            if beyond > _DIVERGING_STEPS or progress.largest_variable > INFINITE_BOUND:
                return Status.UNBOUNDED if primal <= _NEARLY_FEASIBLE else Status.NUMERICAL_ERROR
            error = max(primal, *others)
            record, idle = (error, 0) if error < record / 2 else (record, idle + (error < _NEAR))
            if idle > _PATIENCE:
                return Status.NUMERICAL_ERROR
            method.lower_mu(judge.least_mu(progress, method.iterate.pairs))
            step = None if method.search.crawls() else method.step()
            if step is None and (status := self._restored()):
                return status

    def _restored(self) -> Status | None:
        method, tol = self._method, self._run.options.tol
        if method.judge.optimum or not method.search.merit.violation:
            return Status.NUMERICAL_ERROR
        with self._run.phase("restoration"):
            status = self._restoration.restore(method.barrier.values())
        if status is Status.INFEASIBLE:
            found = measure(self._problem, method.judge.current(), tol, self._run.ranks)
            if found.residuals.primal <= max(tol, _NEARLY_FEASIBLE):
                return Status.NUMERICAL_ERROR
        return status


def _is_better(one: Outcome, other: Outcome) -> bool:
    if one.measurement is None:
        return False
    return other.measurement is None or one.measurement.objective < other.measurement.objective
