"""The interior-point method as `solve` calls it."""

from __future__ import annotations

from ...problem import TwoStageProblem
from ...run import Run
from ..outcome import Outcome
from .core import prepared
from .diagnosis import diagnose


def interior_point(problem: TwoStageProblem, run: Run) -> Outcome:
    """Methods "ipm" and "inexact"."""
    with prepared(problem, run) as method:
        return method.solve(lambda: diagnose(problem, run))
