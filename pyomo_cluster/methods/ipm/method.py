"""The interior-point method as `solve` calls it."""

from __future__ import annotations

from ...presolve.reduction import presolve
from ...problem import TwoStageProblem
from ...run import Run
from ..outcome import Outcome
from .core import prepared
from .diagnosis import diagnose, infeasible


def interior_point(problem: TwoStageProblem, run: Run) -> Outcome:
    """Methods "ipm" and "inexact"."""
    with run.phase("presolve"):
        reduction = presolve(problem, run)
    if reduction.clarity > 1 and (found := infeasible(problem, reduction.conflict(), run)):
        return found
    with prepared(reduction, run) as method:
        return method.solve(lambda: diagnose(reduction, run))
