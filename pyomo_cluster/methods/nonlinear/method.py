"""The nonlinear method as `solve` calls it, and its endings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...checks.optimality import measure
from ...core.options import MU_INIT, NONLINEAR_MAX_ITER
from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Iteration, Status
from ...kernels.team import Team
from ...presolve.reduction import Reduction, unreduced
from ...support.clock import Stopped, limited_by
from ..ipm.frame import working
from ..ipm.log import HEADER
from ..ipm.mehrotra import Step
from ..outcome import Outcome
from .core import NonlinearInteriorPoint
from .evidence import NEARLY_FEASIBLE, Acceptance, Divergence
from .original import UNBOUNDED, Undefined
from .restoration import Restoration

_NEAR, _STILL, _PATIENCE = 1e-5, 1e-9, 30
"""Below this error, or with moves this small, so many iterations without halving it are a stall."""

_SADDLE = 1e-5
"""A shift of the Hessian above this shows that a stationary point is no minimum."""

_MOVE, _PROBES = 1e-4, (1e-2, 1e-1)
"""The last move of this relative size is continued so far, to see whether the objective falls."""

_ESCAPES, _PLAIN_GAIN, _WAITS = 2, 10.0, 4
_DOUBT = "the point is stationary, but may be a saddle or an inflection point"


def nonlinear(reduction: Reduction, run: Run, history: Sequence[Iteration] = ()) -> Outcome:
    """A local optimum of a presolved problem. The iterations follow those of the `history`."""
    with working(team := Team(run.threads)):
        try:
            with run.ranks.together(), limited_by(run.seconds_left):
                method = _set_up(reduction, run, team)
        except Stopped:
            return Outcome(run.limit_reached() or Status.TIME_LIMIT, None)
        run.say(HEADER)
        method.history += history
        return _Solve(method, reduction.original).outcome()


def _set_up(reduction: Reduction, run: Run, team: Team) -> NonlinearInteriorPoint:
    """A row may hold a variable just where a function has no value. It then has to stay a row."""
    try:
        return NonlinearInteriorPoint(reduction, run, team)
    except Undefined:
        if run.ranks.size > 1 or not reduction.postsolve_stack:
            raise
    return NonlinearInteriorPoint(unreduced(reduction.original), run, team)


class _Start(NamedTuple):
    values: np.ndarray
    mu: float


class _Rescaled(Exception):
    """Has the scale factors with which to go on."""


class _Solve:
    def __init__(self, method: NonlinearInteriorPoint, problem: TwoStageProblem) -> None:
        self._method, self._problem, self._run = method, problem, method.run
        self._mu = self._run.options.mu_init or MU_INIT
        self._seed = self._run.options.seed
        self._last_move: np.ndarray | None = None
        self._restoration: Restoration | None = None

    def outcome(self) -> Outcome:
        """The iterates may end at a saddle or an inflection point, of the objective or of the
        violation. They then start again nearby, and the better ending counts."""
        found, nearby = self._from(_Start(self._method.original.start(), self._mu), is_first=True)
        for _ in range(_ESCAPES):
            if nearby is None:
                break
            self._run.say("This may be a saddle point; starting again nearby")
            self._method.termination.forget()
            other, further = self._from(nearby)
            if _is_better(other, found, self._run.options.tol):
                found, nearby = other, further
            elif other.status is Status.OPTIMAL:
                nearby = further
            else:
                break
        if nearby and found.status is Status.OPTIMAL:
            found = found.with_caveat(_DOUBT)
        return replace(found, iterations=len(self._method.history) - 1)

    def _from(self, start: _Start, is_first: bool = False) -> tuple[Outcome, _Start | None]:
        """The outcome from one start, and the next start if it may be no minimum."""
        method, barrier, tuning = self._method, self._method.barrier, self._run.options.tuning
        barrier.mu, self._last_move = start.mu, None
        barrier.hold_near(start.values)
        merit = barrier.place(start.values, *tuning.push)
        if not np.isfinite(sum(merit)):
            return Outcome(Status.NUMERICAL_ERROR, None, history=method.history), None
        is_warm = is_first and tuning.warm_start_init_point and method.take_multipliers()
        method.start(merit, estimate=not is_warm)
        acceptance = Acceptance(method)
        try:
            status, is_unmoved = self._iterate(acceptance), self._last_move is None
        except _Rescaled as rescaled:
            self._run.say("The slopes have become far smaller; going on with new scale factors")
            team, values = method.system.team, barrier.values()
            self._method = NonlinearInteriorPoint(method.presolved, self._run, team, *rescaled.args)
            self._method.history, self._restoration = method.history, None
            return self._from(_Start(method.original.inside(values, *tuning.push), self._mu))
        if method.termination.settle(stalled=status is Status.NUMERICAL_ERROR):
            return method.outcome(Status.OPTIMAL), self._lower_ground(is_warm)
        if status is Status.NUMERICAL_ERROR and (accepted := acceptance.outcome()):
            return accepted, None
        outcome = method.outcome(status)
        if status is Status.INFEASIBLE:
            message = method.original.local_infeasibility(barrier.values())
            point = method.termination.current()
            return replace(outcome, point=point, message=message), self._nudged()
        if status is Status.UNBOUNDED:
            return replace(outcome, point=method.termination.current(), message=UNBOUNDED), None
        return outcome, self._nudged() if is_unmoved and status is Status.NUMERICAL_ERROR else None

    def _nudged(self) -> _Start:
        self._seed += 1
        values = self._method.barrier.values()
        return _Start(self._method.original.nudged(values, self._seed - 1), self._mu)

    def _lower_ground(self, is_warm: bool) -> _Start | None:
        """Where to start again from a stationary point that may be no minimum."""
        method, barrier = self._method, self._method.barrier
        if method.seeks_feasibility:
            return None
        if (self._last_move is None and not is_warm) or self._curves_down():
            return self._nudged()
        if self._last_move is None:
            return None
        # Newton's method takes an inflection point for a minimum, but its last move points on.
        here, price = barrier.values(), barrier.largest_multiplier()
        move, merit = barrier.values_of(self._last_move), method.search.merit
        level, unit = merit.objective + price * merit.violation, method.scaled.objective_unit
        least = _PLAIN_GAIN * self._run.options.tol * (1 / unit + abs(merit.objective))
        for length in _PROBES:
            values = method.original.inside(here + length * move, _STILL, _STILL)
            merit = barrier.place(values, _STILL**2)
            gain = level - merit.objective - price * merit.violation
            if gain > least + method.progress.complementarity:
                return _Start(values, min(gain, self._mu))
        return None

    def _curves_down(self) -> bool:
        """Whether the last step needed a shift of the Hessian, and one from here does too."""
        method = self._method
        if method.metric.largest() > _SADDLE:
            method.direction()
        return method.metric.largest() > _SADDLE

    def _iterate(self, acceptance: Acceptance) -> Status:
        method, termination = self._method, self._method.termination
        step: Step | None = None
        record, lowest, idle, waits, tol = np.inf, np.inf, 0, 0, self._run.options.tol
        divergence = Divergence(method.original.reach(method.barrier.values()))
        while True:
            progress = method.progress
            method.record(progress, step)
            if termination.converged(progress) or method.is_feasible_enough():
                return Status.OPTIMAL
            if acceptance.has_waited():
                return Status.NUMERICAL_ERROR
            if status := method.limit_reached(NONLINEAR_MAX_ITER):
                return status
            objective, primal, *others = termination.errors(progress)
            reach = method.original.reach(method.barrier.values())
            if status := divergence.verdict(reach, objective, primal):
                return status
            error = max(primal, *others)
            resting = error < _NEAR or method.last_move(step) < _STILL
            falls = primal <= tol and objective < lowest - tol * (1.0 + abs(objective))
            lowest, idle = (objective, 0) if falls else (lowest, idle)
            record, idle = (error, 0) if error < record / 2 else (record, idle + resting)
            if idle > _PATIENCE:
                return Status.NUMERICAL_ERROR
            method.damp_if_wandering(primal, others[0])
            # Residuals that miss on the original data get a few steps before mu moves again.
            is_missed = bool(termination.missed) and termination.missed_by_residuals
            mu, waits = method.barrier.mu, (waits + 1) % _WAITS * is_missed
            if not waits:
                method.lower_mu(termination.least_mu(progress, max(method.iterate.pairs, 1.0)))
            if method.barrier.mu < mu and (scaling := method.better_scaling()):
                raise _Rescaled(scaling)
            method.raise_mu_if_lost()
            step = None if method.search.crawls() else method.step()
            if step is None and (status := self._restored()):
                return status
            if step and (size := method.last_move(step)) > _MOVE:
                self._last_move = step.direction.step.u * (step.primal / size)

    def _restored(self) -> Status | None:
        method, tol = self._method, self._run.options.tol
        if method.termination.optimum or not method.search.merit.violation:
            return Status.NUMERICAL_ERROR
        with self._run.phase("restoration"):
            self._restoration = self._restoration or Restoration(method, NONLINEAR_MAX_ITER)
            status = self._restoration.restore(method.barrier.values())
        if status is Status.INFEASIBLE:
            found = measure(self._problem, method.termination.current(), tol, self._run.ranks)
            if found.residuals.primal <= max(tol, NEARLY_FEASIBLE):
                return Status.NUMERICAL_ERROR
        return status


def _is_better(one: Outcome, other: Outcome, tol: float) -> bool:
    if one.measurement is None or other.measurement is None:
        return one.measurement is not None or one.status is Status.UNBOUNDED
    before = other.measurement.objective
    return one.measurement.objective < before - tol * (1.0 + abs(before))
