"""The way to the best recourse, by the kind of problem."""

from __future__ import annotations

import numpy as np

from ...core.solution import Solution
from ..subject import Subject
from .convex import convex_recourse
from .feasibility import beyond_bounds
from .nonlinear import local_recourse


def fixed_first_stage(subject: Subject, x: np.ndarray) -> tuple[Solution, np.ndarray, list[str]]:
    """The last solve's solution, all ranks' scenario costs, and the infeasible ones' names.

    That solve leaves out the infeasible scenarios, unless linking rows tie them to the others.
    """
    bounds = subject.problem.first.lower, subject.problem.first.upper
    x = np.where(beyond_bounds(x, *bounds), x, np.clip(x, *bounds))
    return (local_recourse if subject.nonconvexity else convex_recourse)(subject, x)
