"""Remote bounds are left out until they are needed.

A cut's constant has each multiplier times its bound, so rounding noise on the multiplier of a
bound of 1e10 is enough to keep the gap open.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.problem import TwoStageProblem, stages_of
from ...core.run import Run
from ...core.solution import Status
from ...core.tolerances import REMOTE_BOUND
from ..outcome import Outcome


def with_needed_bounds(
    problem: TwoStageProblem, run: Run, solve: Callable[[TwoStageProblem], Outcome]
) -> Outcome:
    """Solve without the remote bounds, and again with those that a point or a ray passes."""
    stages = stages_of(problem)
    left_out = [
        np.stack(np.broadcast_arrays(s.lower <= -REMOTE_BOUND, s.upper >= REMOTE_BOUND))
        for s in stages
    ]
    for mask, stage in zip(left_out, stages, strict=True):
        mask &= np.isfinite(np.broadcast_arrays(stage.lower, stage.upper))
    while run.ranks.any(any(mask.any() for mask in left_out)):
        first, *groups = (
            replace(s, lower=np.where(low, -np.inf, s.lower), upper=np.where(high, np.inf, s.upper))
            for s, (low, high) in zip(stages, left_out, strict=True)
        )
        outcome = solve(replace(problem, first=first, groups=groups))
        if outcome.status is Status.NUMERICAL_ERROR:
            break
        ray = outcome.certificate if outcome.status is Status.UNBOUNDED else None
        passed = False
        for point, is_ray in ((outcome.point, False), (ray, True)):
            for k, value in enumerate([point.x, *point.y] if point else []):
                lower, upper = (0.0, 0.0) if is_ray else (stages[k].lower, stages[k].upper)
                beyond = np.stack(
                    [np.atleast_2d(v).any(axis=0) for v in (value < lower, value > upper)]
                )
                beyond = beyond[:, None] if k else beyond
                passed |= bool((left_out[k] & beyond).any())
                left_out[k] &= ~beyond
        if not run.ranks.any(passed):
            return outcome
        run.say("Solving again, with the remote bounds that this passes")
    return solve(problem)
