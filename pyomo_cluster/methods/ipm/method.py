"""The interior-point method as `solve` calls it."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

from ...presolve.reduction import presolve
from ...problem import TwoStageProblem
from ...run import Run
from ...solution import Status
from ..outcome import Outcome
from .core import attempts
from .diagnosis import clear_conflict, diagnose

_VERDICT = ("status", "message", "certificate", "measurement")


def interior_point(problem: TwoStageProblem, run: Run) -> Outcome:
    """Methods "ipm" and "inexact"."""
    with run.phase("presolve"):
        reduction = presolve(problem, run)
    if found := clear_conflict(reduction, run):
        return found
    with closing(attempts(reduction, run)) as outcomes:
        outcome = next(outcomes)
        if outcome.status is Status.NUMERICAL_ERROR and (found := diagnose(reduction, run)):
            verdict = {name: getattr(found, name) for name in _VERDICT}
            return replace(outcome, **verdict, point=found.point or outcome.point)
        return [outcome, *outcomes][-1]
