"""The interior-point method as `solve` calls it."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

from ...checks.certificates import doubt
from ...checks.optimality import measure
from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Iteration, Status
from ...presolve.reduction import Reduction, presolve, unreduced
from ..outcome import Outcome
from .core import attempts
from .diagnosis import clear_conflict, diagnose

_NEAR = 1e-3
_VERDICT = ("status", "certificate", "measurement")


def interior_point(problem: TwoStageProblem, run: Run) -> Outcome:
    """Methods "ipm" and "inexact"."""
    with run.phase("presolve"):
        reduction = presolve(problem, run)
    outcome = _solved(reduction, run, [])
    if outcome.status is Status.NUMERICAL_ERROR and run.ranks.any(reduction.postsolve_stack):
        # The reductions round too, and their way back can magnify an error.
        run.say("Starting again without presolve")
        last = _solved(unreduced(problem), run, outcome.history)
        return replace(last, point=last.point or outcome.point)
    return outcome


def _solved(reduction: Reduction, run: Run, history: list[Iteration]) -> Outcome:
    """A proof that leaves doubt stands only if the careful attempts come near no optimum."""
    if found := clear_conflict(reduction, run):
        return found
    problem, ranks = reduction.original, run.ranks
    with closing(attempts(reduction, run, history)) as outcomes:
        outcome = next(outcomes)
        found = diagnose(reduction, run) if outcome.status is Status.NUMERICAL_ERROR else None
        if found is None:
            return [outcome, *outcomes][-1]
        proof, message = found.certificate, found.message
        if left_open := proof and doubt(problem, found.status, proof, ranks):
            outcome, message = [outcome, *outcomes][-1], message + left_open
            near = outcome.point and measure(problem, outcome.point, run.options.tol, ranks)
            if near and near.residuals.worst <= max(_NEAR, run.options.tol):
                return outcome
    verdict = {name: getattr(found, name) for name in _VERDICT}
    return replace(outcome, **verdict, message=message, point=found.point or outcome.point)
