"""The prepared solver: methods "ipm" and "inexact", for one problem after another.

It owns the presolve steps, the scale factors, the pieces, the pivot orders and the workspaces. Each
`update` keeps as much of them as is valid for the new problem. After a change of costs, bounds or
sides that is usually everything.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...checks.certificates import doubt
from ...checks.optimality import measure
from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Iteration, Status
from ...presolve.reduction import Reduction, presolve, unreduced
from ...structure.choice import Known
from ...support.clock import Stopped
from ..outcome import Outcome
from .core import InteriorPoint
from .diagnosis import clear_conflict, diagnose
from .frame import working
from .scaling import Scaling
from .warm import WarmStart

_NEAR = 1e-3
_VERDICT = ("status", "certificate", "measurement")


class PreparedSolver:
    """Every method is collective. One that solves only `once` keeps no iterate for a warm start."""

    def __init__(self, once: bool = False) -> None:
        self._warm = None if once else WarmStart()
        self._known: Known | None = None if once else {}
        self._settings: Any = None
        self._reduction: Reduction | None = None
        self._method: InteriorPoint | None = None
        self._scaling: Scaling | None = None

    def solve(self, problem: TwoStageProblem, run: Run) -> Outcome:
        """Update to a problem that minimises, and solve it."""
        reused = self.update(problem, run)
        assert self._reduction is not None
        try:
            outcome = self._solved(self._reduction, run, [], reused)
            if reused and outcome.status is Status.NUMERICAL_ERROR:
                run.say("Starting again without what the last solve has left")
                self._forget()
                return self.solve(problem, run)
            if outcome.status is Status.NUMERICAL_ERROR and run.ranks.any(
                self._reduction.postsolve_stack
            ):
                # The reductions round too, and postsolve can magnify an error.
                run.say("Starting again without presolve")
                self._forget()
                last = self._solved(unreduced(problem), run, outcome.history, False)
                return replace(last, point=last.point or outcome.point)
        except Stopped:
            return Outcome(run.limit_reached() or Status.TIME_LIMIT, None)
        return outcome

    def update(self, problem: TwoStageProblem, run: Run) -> bool:
        """Presolve the problem, by the last one's steps if they are valid. Returns whether so."""
        limits = dict.fromkeys(("time_limit", "max_iter", "print_level"))
        settings = vars(run.options) | limits, run.threads, run.ranks.comm
        if settings != self._settings:
            self._forget()
        with run.phase("presolve"):
            reduction = self._reduction and self._reduction.updated(problem, run)
            self._settings, self._reduction = settings, reduction or presolve(problem, run)
        return reduction is not None

    def _forget(self) -> None:
        self._reduction = self._method = self._scaling = None

    def _set_up(self, reduction: Reduction, run: Run) -> InteriorPoint:
        method, self._method = self._method, None
        if not (method and method.update(reduction, run)):
            method = None  # The old workspaces go before the new ones come.
            method = InteriorPoint(reduction, run, self._scaling, self._known)
        self._method, self._scaling = method, method.scaled.scaling
        return method

    def _solved(
        self, reduction: Reduction, run: Run, history: list[Iteration], first_only: bool
    ) -> Outcome:
        """A proof that leaves doubt stands only if the iterations come near no optimum."""
        if found := clear_conflict(reduction, run):
            return found
        problem, ranks, method = reduction.original, run.ranks, self._set_up(reduction, run)
        method.history += history
        outcome = next(outcomes := method.outcomes(self._warm))
        if first_only or outcome.status is not Status.NUMERICAL_ERROR:
            return outcome
        with working(method.system.team):
            is_a_ray = method.termination.shows_a_ray(beyond_doubt=False)
        if not is_a_ray and (outcome := next(outcomes)).status is not Status.NUMERICAL_ERROR:
            return outcome
        if (found := diagnose(reduction, run)) is None:
            return [outcome, *outcomes][-1]
        proof, message = found.certificate, found.message
        if left_open := proof and doubt(problem, found.status, proof, ranks):
            outcome, message = [outcome, *outcomes][-1], message + left_open
            near = outcome.point and measure(problem, outcome.point, run.options.tol, ranks)
            if near and near.residuals.worst <= max(_NEAR, run.options.tol):
                return outcome
        verdict = {name: getattr(found, name) for name in _VERDICT}
        return replace(outcome, **verdict, message=message, point=found.point or outcome.point)
