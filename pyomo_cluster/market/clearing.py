"""Clearing a market: on all its scenarios, and in the ways that it is compared with."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..checks.optimality import measure
from ..core.options import parse_options
from ..core.problem import TwoStageProblem, is_nonlinear
from ..core.solution import Solution, Status
from ..driver import Kept, solve, solve_for
from ..errors import InputError
from ..methods.recourse.lanes import LaneRecourse
from ..methods.recourse.local import LocalRecourse
from ..methods.recourse.protocol import Verdict
from ..support.progress import as_task
from ..support.ranks import Ranks
from ..support.warning import warn
from . import conditions
from .arrays import flattened, own_scenarios, problem_of
from .conditions import Conditions
from .data import Market, require_market
from .parts import both_stages, real_time, single_stage
from .parts.ramps import raised_ceilings
from .settlement import Clearing, Foresight, foreseen, require_clearing, settled
from .stage import Items, Reading, Stage, joined, read

_FOR_INTEGERS = ("mipgap", "abs_gap")
_AT_A_BOUND = 1e-7


class NotClearedError(RuntimeError):
    """A solve ended without an optimum, so there are no prices. `solution` is what it gave."""

    def __init__(self, what: str, solution: Solution) -> None:
        super().__init__(what, solution)
        self.solution = solution

    def __str__(self) -> str:
        return f"{self.args[0]} did not clear ({self.solution.status}): {self.solution.message}"


@as_task("clearing the market")
def clear_market(market: Market, *, comm: Any = None, **options: Any) -> Clearing:
    """Choose the forward schedule of least expected cost, and price it.

    An exact commitment takes two solves. The prices come from the second, in which the commitment
    is fixed. If the first stops at a limit, its best commitment is used, with a warning.

    Args:
        market: the `Market`.
        comm: an mpi4py communicator. Every rank gets the whole `Clearing`.
        options: `tee` and the solver's options.

    Raises:
        NotClearedError: if a solve ends with any status but "optimal".
    """
    mine, earlier = own_scenarios(market, comm), list[Solution]()
    first, later = both_stages(market, mine)
    if _is_exact(market):
        earlier = [_solved(problem_of(first, later, mine, comm), "the commitment", options)]
        first, later = both_stages(market, mine, _commitment(first, earlier[0]))
        options = _for_prices(options)
    solution = _solved(problem_of(first, later, mine, comm), "the market", options)
    readings = _forward(first, solution), _scenarios(later, solution, mine, comm)
    return settled(market, *readings, (*earlier, solution))


@as_task("clearing on the mean forecast")
def clear_on_mean_forecast(market: Market, *, comm: Any = None, **options: Any) -> Clearing:
    """Clear the forward market as if the mean forecast were certain, then each scenario after it.

    This is the conventional design. The arguments are those of `clear_market`.
    """
    require_market(market)
    ranks, found = Ranks(comm), None
    with ranks.together():
        if ranks.rank == 0:
            what = "the forward market on the mean forecast"
            found = _alone(market, conditions.on_average(market), what, options)
    found = ranks.gather(found)[0]
    assert found is not None
    return _after(market, *found, "real time after the mean forecast", comm, options)


@as_task("clearing real time")
def clear_real_time(
    market: Market, schedule: Clearing, *, comm: Any = None, **options: Any
) -> Clearing:
    """Keep the forward schedule and prices of a clearing, and clear other scenarios after it.

    The result's `expected_cost` is what the schedule costs on scenarios that it has not seen.

    Args:
        market: the same market with other scenarios, such as the second part of `Market.split`.
        schedule: the clearing whose forward market stands.
        comm, options: as for `clear_market`.
    """
    require_market(market)
    require_clearing(schedule, "schedule")
    own = schedule.market
    for what, one, other in (
        ("suppliers", own.suppliers.names, market.suppliers.names),
        ("buses", own.grid.buses.tolist(), market.grid.buses.tolist()),
        ("branches", own.grid.branches, market.grid.branches),
        ("periods", (own._length, own.hours), (market._length, market.hours)),
        ("reserves", own.reserves, market.reserves),
        ("network models", own.network, market.network),
    ):
        if one != other:
            raise InputError(f"the schedule and the market have different {what}")
    if schedule._forward is None:
        raise InputError("the schedule must come from clear_market, or from one of its kind")
    return _after(market, schedule._forward, (), "real time after the schedule", comm, options)


@as_task("clearing with foresight")
def clear_with_foresight(market: Market, *, comm: Any = None, **options: Any) -> Foresight:
    """Clear each scenario as if it were certain. No schedule can cost less than these do.

    A market that knows what will happen holds no reserves. The arguments are those of
    `clear_market`.
    """
    mine, what = own_scenarios(market, comm), "the market with foresight"
    market = replace(market, _plant=market._plant._replace(reserves=None))
    if not _is_exact(market):
        stage = single_stage(market, conditions.in_scenarios(market, mine), mine.stop - mine.start)
        solution = _solved(problem_of(None, stage, mine, comm), what, options)
        return foreseen(market, _scenarios(stage, solution, mine, comm), (solution,))
    # The gaps of separate searches do not add up, so each scenario is searched by itself.
    with Ranks(comm).together():
        known = (
            conditions.in_scenarios(market, slice(s, s + 1)) for s in range(mine.start, mine.stop)
        )
        found = [_alone(market, each, what, options) for each in known]
    readings, solutions = zip(
        *(pair for part in Ranks(comm).gather(found) for pair in part), strict=True
    )
    return foreseen(market, joined(readings), sum(solutions, ()))


def _is_exact(market: Market) -> bool:
    return market.commitment == "exact" and len(market._committed) > 0


def _for_prices(options: dict[str, Any]) -> dict[str, Any]:
    """The options for a solve without integers, in a market that has them."""
    searching = options.get("method") in ("benders", "highs")
    dropped = (*_FOR_INTEGERS, "time_limit", "max_iter", *["method"] * searching)
    return {name: value for name, value in options.items() if name not in dropped}


def _alone(
    market: Market, known: Conditions, what: str, options: dict[str, Any]
) -> tuple[Reading, tuple[Solution, ...]]:
    """A market that is certain of these conditions."""
    stage, earlier = single_stage(market, known), list[Solution]()
    if _is_exact(market):
        earlier = [_solved(problem_of(stage), f"the commitment of {what}", options)]
        stage = single_stage(market, known._replace(commitment=_commitment(stage, earlier[0])))
        options = _for_prices(options)
    solution = _solved(problem_of(stage), what, options)
    return _forward(stage, solution), (*earlier, solution)


def _after(
    market: Market,
    forward: Reading,
    earlier: tuple[Solution, ...],
    what: str,
    comm: Any,
    options: dict[str, Any],
) -> Clearing:
    """Real time, after a forward market that has been cleared."""
    schedule, mine = (
        Stage(market, conditions.forward(market), 1, False),
        own_scenarios(market, comm),
    )
    held = forward.values | {"served": forward.values["demand"]}
    held |= raised_ceilings(market, held)
    for name, values in held.items():
        schedule.variables(name, Items(name, range(values.shape[-1])), -np.inf)
    stage = real_time(market, mine, schedule.named, schedule.n_columns)
    problem, x = problem_of(schedule, stage, mine, comm), flattened(held.values())[0]
    sunk = sum(money.sum() for money in forward.sunk_costs().values())
    options = dict(_for_prices(options) if _is_exact(market) else options)
    solver = partial(solve_for, None, tee=options.pop("tee", False), options=options, kept=Kept())
    engine = LocalRecourse if Ranks(comm).any(is_nonlinear(problem)) else LaneRecourse
    recourse = engine(problem, solver, parse_options(options).tol)
    found = recourse.at(x)
    if found.verdict is Verdict.INFEASIBLE_SCENARIOS:
        found = recourse.within(x, x)  # This solve names the conflict.
    assert found.solution is not None
    if found.verdict is not Verdict.FEASIBLE:
        raise NotClearedError(what, found.solution.gather(comm))
    point, objective = found.point(problem), float(found.value + problem.constant + sunk)
    reduced = measure(problem, point, recourse.tol, recourse.ranks).scenario_reduced_costs
    numbers: dict[str, Any] = {
        "y": point.y,
        "scenario_duals": point.scenario_duals,
        "scenario_reduced_costs": reduced,
    }
    bound = objective - abs(objective) * found.solution.gap
    solution = replace(found.solution, objective=objective, bound=bound, **numbers).gather(comm)
    readings = forward, _scenarios(stage, replace(solution, x=x), mine, comm)
    return settled(market, *readings, (*earlier, solution))


def _solved(problem: TwoStageProblem, what: str, options: dict[str, Any]) -> Solution:
    if options.get("relax_integers") and problem.first.integer.any():
        raise InputError("drop relax_integers, and build the market with commitment='relaxed'")
    solution = solve(problem, **options).gather(problem.comm)
    stopped = solution.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
    if stopped and solution._has_a_plan:
        warn(
            f"{what} {solution.message.partition(';')[0]}; the best one found is used, and its "
            f"cost is within {solution.gap:.2%} of the least"
        )
    elif solution.status is not Status.OPTIMAL:
        raise NotClearedError(what, solution)
    return solution


def _commitment(stage: Stage, solution: Solution) -> np.ndarray:
    return stage["status"].at(solution.x[None]).round()


def _forward(stage: Stage, solution: Solution) -> Reading:
    """Values at a bound are put exactly there, since real time may take them as data."""
    lower = flattened(block.lower for block in stage.variable_blocks)
    upper = flattened(block.upper for block in stage.variable_blocks)
    values = np.where(solution.x < lower + _AT_A_BOUND, lower, solution.x)
    values = np.where(values > upper - _AT_A_BOUND, upper, values)
    return read(stage, values, solution.first_duals[None])


def _scenarios(stage: Stage, solution: Solution, mine: slice, comm: Any) -> Reading:
    """Each rank reads its own scenarios, and gets them all."""
    values = np.hstack([np.tile(solution.x, (stage.count, 1)), solution.y[0][mine]])
    duals = solution.scenario_duals[0][mine] / stage.market.probability[mine, None]
    return joined(Ranks(comm).gather(read(stage, values, duals)))
