"""The choice between the conic method and the nonlinear one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...checks.validation import nonconvex_variable
from ...core.problem import TwoStageProblem, stages_of, unchecked, with_stages
from ...core.reshaping import without_costs
from ...core.run import Run
from ...core.solution import Status, by_stage
from ...presolve.nonlinear import with_simple_rows_as_bounds
from ..nonlinear.method import nonlinear
from ..outcome import Outcome
from .method import conic
from .recognition import cones_of

_NO_OPTIMUM = "the method for cones found no optimum, so the model may be degenerate or unbounded"


def conic_or_local(problem: TwoStageProblem, run: Run) -> Outcome:
    """Method "ipm" for a problem that is no convex QP.

    A conic problem with neither an optimum nor a proof that it has none goes on to the nonlinear
    method, whose verdicts are local.
    """
    with run.phase("presolve"):
        whole = with_simple_rows_as_bounds(problem, run)
    with run.phase("cones"), np.errstate(all="ignore"):
        cones = cones_of(whole, run.ranks)
        if cones is None or run.ranks.any(nonconvex_variable(problem, run.ranks)):
            cones = None
    if cones is None:
        run.say("The optimum will be a local one")
        return nonlinear(whole, run)
    outcome = conic(problem, *cones, run)
    if outcome.status is Status.UNBOUNDED:
        run.say("The objective falls along a ray; looking for a feasible point")
        stages = [without_costs(stage) for stage in stages_of(problem)]
        found = conic_or_local(with_stages(problem, stages, constant=0.0), run)
        if found.status is not Status.OPTIMAL:
            return replace(found, measurement=None)
    if outcome.status is not Status.NUMERICAL_ERROR or not outcome.point:
        return replace(outcome, is_conic=True)
    run.say("There seems to be no optimum, so the nonlinear method looks for the reason")
    tables = filter(len, by_stage(outcome.point)[0])
    stages = [unchecked(s, start=v) for s, v in zip(stages_of(whole.problem), tables, strict=True)]
    started = replace(whole, problem=with_stages(whole.problem, stages))
    outcome = nonlinear(started, run, outcome.history)
    return outcome.with_caveat(_NO_OPTIMUM) if outcome.status is Status.OPTIMAL else outcome
