"""Method "highs": HiGHS's branch and cut on the extensive form."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..checks.integrality import Gap, wanted_gaps
from ..checks.optimality import measure
from ..core.extensive import (
    Program,
    extensive_column_name,
    extensive_form,
    extensive_row_name,
    extensive_start,
    joined_values,
    split_point,
)
from ..core.problem import TwoStageProblem
from ..core.run import Run
from ..core.solution import Iteration, Point, Status
from ..core.tolerances import INTEGRALITY_TOLERANCE
from ..support.progress import report
from ..support.ranks import Ranks
from .entry_range import in_range
from .gathering import gathered_point, on_first_rank
from .highs import Rules, Simplex, SimplexFailure, branch_and_cut, tolerance_for
from .integrality import exactly_integer
from .ordered_sets import mixed
from .outcome import Outcome

_SMALL_COST, _LARGEST_COST = 1e-3, 1e9
_LOOSE = 1e-7

_LAST_LP_SECONDS = 10.0
"""What the LP that settles an incumbent's continuous values may take after a limit."""

_START_NODES = 500
"""The effort to complete a start that leaves some integers open."""


def extensive(problem: TwoStageProblem, run: Run, start: Point | None = None) -> Outcome:
    """Solve a linear problem, from an incumbent or else from a warm start. Collective."""
    start = start and gathered_point(start, run.ranks)
    report("HiGHS is searching for whole values")
    with run.phase("highs"):
        outcome = on_first_rank(problem, run.ranks, partial(_solved, run=run, start=start))
    return replace(outcome, method="highs")


def better_of(problem: TwoStageProblem, run: Run, earlier: Outcome, last: Outcome) -> Outcome:
    """HiGHS's last outcome, with the earlier one's point and bound where it ended short of them."""
    if earlier.point is None:
        return replace(last, bound=max(last.bound, earlier.bound))
    points = [point for point in (last.point, earlier.point) if point]
    values = [measure(problem, point, run.options.tol, run.ranks).objective for point in points]
    best, value = points[int(np.argmin(values))], min(values)
    if last.status is Status.INFEASIBLE or last.bound - value > Gap(
        problem, run.options, run.ranks
    ).allowed(value):
        return replace(
            earlier, message="HiGHS's answer contradicts a feasible point; rescale the model"
        )
    return replace(last, point=best, bound=max(last.bound, earlier.bound))


def _solved(problem: TwoStageProblem, run: Run, start: Point | None) -> Outcome:
    """The outcome of the search, whose message names any coefficient that HiGHS leaves out."""
    lp = extensive_form(problem)
    dropped = in_range(lp).dropped
    if dropped is None:
        return _searched(problem, lp, run, start)
    entry = (
        f"the coefficient {dropped.value:g} of {extensive_column_name(problem, dropped.column)} in "
        f"{extensive_row_name(problem, dropped.row)}, which is too far in size from the others"
    )
    if dropped.matters:
        return Outcome(Status.NUMERICAL_ERROR, None, f"HiGHS cannot take {entry}; rescale it")
    return replace(_searched(problem, lp, run, start), caveat=f"HiGHS ignored {entry}")


def _searched(problem: TwoStageProblem, lp: Program, run: Run, start: Point | None) -> Outcome:
    """HiGHS's values are only nearly whole, so they are rounded and the rest is solved again."""
    constant, options, gap = problem.constant, run.options, Gap(problem, run.options, Ranks())
    # HiGHS's gap is relative to its objective, so that has a constant only where it cancels costs.
    offset = constant - (0.0 if _may_cancel(lp, gap.constant) else gap.constant)
    scale = _scale_for(lp.cost)
    program = mixed(lp := replace(lp, cost=scale * lp.cost, constant=scale * offset))
    relative, absolute = wanted_gaps(options)
    rules = Rules(relative, scale * absolute, run.seconds_left, threads=run.threads)
    rules = replace(rules, nodes=options.max_iter, options=options.highs_options)
    if scale != 1:
        run.say(f"HiGHS's log shows the objective times {scale:g}")
    if offset != constant:
        run.say(f"HiGHS's log shows the objective without its constant, {constant - offset:g}")
    incumbent = None
    if start or options.warmstart:
        values = joined_values(start.x, start.y) if start else extensive_start(problem)
        incumbent = _completed(program.lp, values, rules)
        run.say(_use_of_start("the incumbent" if start else "the model's values", incumbent))
    say = run.say if run.stream else None
    search = partial(branch_and_cut, rules=replace(rules, say=say), start=incumbent)
    point, objective, nodes, had_a_point = None, np.inf, 0, False
    for _ in range(2):
        try:
            found = search(program.lp)
        except SimplexFailure as failure:
            return Outcome(Status.NUMERICAL_ERROR, point, str(failure))
        nodes, bound = nodes + found.nodes, found.bound / scale + (constant - offset)
        best = found.points[-1] if found.points else incumbent
        if best is not None and found.status is not Status.UNBOUNDED:
            lower, upper = program.bounds_at(program.choices(best))
            settled, had_a_point = _settled(replace(lp, lower=lower, upper=upper), run), True
            if settled and (value := lp.cost @ settled[0] / scale + constant) < objective:
                point, objective = split_point(problem, settled[0], settled[1] / scale), value
        done = bound < np.inf and gap.is_closed(objective, bound)
        if done or found.status is not Status.OPTIMAL:
            break
        run.say("With whole values that point misses the gap; solving again with more care")
        rules = replace(rules, gap=0.0, abs_gap=scale * gap.allowed(bound) / 2)
        search = partial(exactly_integer, rules=rules, tighten=True)
    status, message = Status.OPTIMAL if done else found.status, ""
    if not done and (status is Status.OPTIMAL or (had_a_point and status is Status.INFEASIBLE)):
        status = Status.NUMERICAL_ERROR
        message = (
            "HiGHS's optimum does not hold once its integers are whole; use smaller Ms and bounds"
        )
    bound = -np.inf if found.status in (Status.INFEASIBLE, Status.UNBOUNDED) else bound
    history = [Iteration(nodes, float(objective), bound=bound, seconds=run.seconds)]
    return Outcome(status, point, message, nodes, history, bound=bound)


def _completed(lp: Program, values: np.ndarray, rules: Rules) -> np.ndarray | None:
    """A feasible point that keeps all the given values, or else those of the integers; or None.

    `values` are for the first columns. NaN, or a fraction for an integer, leaves a column open.
    """
    values = np.r_[values, np.full(len(lp.cost) - len(values), np.nan)]
    values, integer = np.clip(values, lp.lower, lp.upper), lp.is_integer
    whole = np.abs(values - np.rint(values)) <= INTEGRALITY_TOLERANCE
    values = np.where(integer, np.where(whole, np.rint(values), np.nan), values)
    given, rules = np.isfinite(values), replace(rules, nodes=_START_NODES)
    for kept in [given, given & integer] if (given & ~integer).any() else [given]:
        if not (kept & (lp.lower < lp.upper)).any():
            break
        lower, upper = (np.where(kept, values, bound) for bound in (lp.lower, lp.upper))
        with suppress(SimplexFailure):
            if points := branch_and_cut(replace(lp, lower=lower, upper=upper), rules).points:
                return points[-1]
    return None


def _use_of_start(source: str, incumbent: np.ndarray | None) -> str:
    if incumbent is None:
        return f"No feasible point was found from {source}, so HiGHS starts without one"
    return f"HiGHS starts from {source}"


def _may_cancel(lp: Program, constant: float) -> bool:
    """Whether the costs can have the other sign. If not, the constant would only widen the gap."""
    cost = np.sign(constant) * lp.cost * (lp.lower < lp.upper)
    return bool(((cost > 0) & (lp.lower < 0)).any() or ((cost < 0) & (lp.upper > 0)).any())


def _scale_for(cost: np.ndarray) -> float:
    """A power of two that lifts tiny costs or lowers huge ones, for absolute tolerances."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    lift = 1 / usual if (usual := np.median(sizes)) < _SMALL_COST else 1.0
    return 2.0 ** np.floor(np.log2(min(lift, _LARGEST_COST / sizes.max())))


def _settled(lp: Program, run: Run) -> tuple[np.ndarray, np.ndarray] | None:
    """The values and the duals of the program's optimum, if it has one.

    Large quantities cannot meet a tight absolute tolerance. The driver judges the point.
    """
    tight = tolerance_for(run.options.tol)
    free = lp.lower < lp.upper
    moved = lp.matrix @ np.where(free, 0.0, lp.lower)  # A big M that is switched off must vanish.
    lp = replace(lp, row_lower=lp.row_lower - moved, row_upper=lp.row_upper - moved)
    lp, rows, columns, _ = in_range(
        replace(lp, matrix=lp.matrix @ sp.diags_array(1.0 * free), integer=~free)
    )
    for tolerance, presolve in ((tight, True), (tight, False), (_LOOSE, False)):
        with suppress(SimplexFailure):
            simplex = Simplex(lp, tolerance, presolve)
            status = simplex.solve(max(run.seconds_left(), 0.0) + _LAST_LP_SECONDS)
            if status is Status.OPTIMAL:
                values, duals = simplex.solution()
                return columns * np.clip(values, lp.lower, lp.upper), rows * duals
            if status is Status.TIME_LIMIT:
                break
    return None
