"""Remote bounds as lazy constraints: each is left out until a point or a ray passes it.

The simplex method would rest a variable at a bound of 1e10 that changes nothing in the cost, and
the other variables of its rows would then lose their digits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.problem import TwoStageProblem, stages_of, with_stages
from ...core.run import Run
from ...core.solution import Status, by_stage
from ...core.tolerances import REMOTE_BOUND
from ..outcome import Outcome


def with_needed_bounds(
    problem: TwoStageProblem, run: Run, solve: Callable[[TwoStageProblem], Outcome]
) -> Outcome:
    """Solve without the remote bounds, and again with those that a point or a ray passes."""
    stages = stages_of(problem)
    left_out = [np.stack(np.broadcast_arrays(-s.lower, s.upper)) for s in stages]
    left_out = [(sizes >= REMOTE_BOUND) & np.isfinite(sizes) for sizes in left_out]
    while run.ranks.any(any(mask.any() for mask in left_out)):
        loose = [
            replace(s, lower=np.where(low, -np.inf, s.lower), upper=np.where(high, np.inf, s.upper))
            for s, (low, high) in zip(stages, left_out, strict=True)
        ]
        outcome = solve(with_stages(problem, loose))
        if outcome.status is Status.NUMERICAL_ERROR:
            break
        ray = outcome.certificate if outcome.status is Status.UNBOUNDED else None
        passed = False
        for point, is_ray in ((outcome.point, False), (ray, True)):
            for k, value in enumerate(by_stage(point)[0] if point else []):
                lower, upper = (0.0, 0.0) if is_ray else (stages[k].lower, stages[k].upper)
                beyond = np.stack([value < lower, value > upper]).any(axis=1, keepdims=True)
                passed |= bool((left_out[k] & beyond).any())
                left_out[k] &= ~beyond
        if not run.ranks.any(passed):
            return outcome
        run.say("Solving again, with the remote bounds that this passes")
    return solve(problem)
