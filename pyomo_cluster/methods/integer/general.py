"""Method "highs": HiGHS's branch and cut on the extensive form."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...checks.integrality import closes_the_gap, wanted_gaps
from ...extensive import extensive_integers, extensive_sets, split_point
from ...problem import TwoStageProblem
from ...run import Run
from ...solution import Iteration, Status
from ..gathering import linear_program, on_first_rank
from ..highs import LinearProgram, Rules, Simplex, SimplexFailure, branch_and_cut, tolerance_for
from ..outcome import Outcome
from .program import mixed

TOLERANCES = (1e-6, 1e-9)
"""HiGHS's usual one for rows and whole values, and one for when a big M slips through that."""

_LAST_LP_SECONDS = 10.0
"""What the LP that settles an incumbent's continuous values may take after a limit."""


def extensive(problem: TwoStageProblem, run: Run, start: np.ndarray | None = None) -> Outcome:
    """Solve a linear problem, perhaps from a good first stage. Collective."""
    with run.phase("highs"):
        outcome = on_first_rank(problem, run.ranks, partial(_solved, run=run, start=start))
    stopped = outcome.status is Status.TIME_LIMIT and run.limit_reached()
    return replace(outcome, status=stopped or outcome.status, method="highs")


def _solved(problem: TwoStageProblem, run: Run, start: np.ndarray | None) -> Outcome:
    """HiGHS's values are only nearly whole, so they are rounded and the rest is solved again."""
    lp, constant = linear_program(problem), problem.constant
    program = mixed(lp, extensive_integers(problem), extensive_sets(problem))
    rules = Rules(*wanted_gaps(run.options), run.seconds_left, constant, nodes=run.options.max_iter)
    rules = replace(rules, say=run.say if run.stream else None)
    point, objective, nodes = None, np.inf, 0
    for tolerance in TOLERANCES:
        try:
            found = branch_and_cut(
                program.lp, program.integer, replace(rules, tolerance=tolerance), start
            )
        except SimplexFailure as failure:
            return Outcome(Status.NUMERICAL_ERROR, point, str(failure))
        nodes += found.nodes
        if found.points and found.status is not Status.UNBOUNDED:
            lower, upper = program.bounds_at(program.choices(found.points[-1]))
            settled = _settled(replace(lp, lower=lower, upper=upper), run)
            if settled is not None and lp.cost @ settled[0] + constant < objective:
                point, objective = split_point(problem, *settled), lp.cost @ settled[0] + constant
        done = closes_the_gap(objective, found.bound, constant, run.options)
        if done or found.status is not Status.OPTIMAL:
            break
        run.say("With whole values that point misses the gap; solving again with tighter limits")
        rules = replace(rules, gap=rules.gap / 2, abs_gap=rules.abs_gap / 2)
    status, message = Status.OPTIMAL if done else found.status, ""
    if not done and (status is Status.OPTIMAL or (point and status is Status.INFEASIBLE)):
        status = Status.NUMERICAL_ERROR
        message = "HiGHS's optimum does not hold once its integers are whole; use smaller big Ms"
    bound = -np.inf if status in (Status.INFEASIBLE, Status.UNBOUNDED) else found.bound
    history = [Iteration(nodes, float(objective), bound=bound, seconds=run.seconds)]
    return Outcome(status, point, message, nodes, history, bound=bound)


def _settled(lp: LinearProgram, run: Run) -> tuple[np.ndarray, np.ndarray] | None:
    """The values and the duals of the program's optimum, if it has one."""
    try:
        simplex = Simplex(lp, tolerance_for(run.options.tol), presolve=True)
        status = simplex.solve(max(run.seconds_left(), 0.0) + _LAST_LP_SECONDS)
    except SimplexFailure:
        return None
    if status is not Status.OPTIMAL:
        return None
    values, duals = simplex.solution()
    return np.clip(values, lp.lower, lp.upper), duals
