"""Clearing a market: on all its scenarios, and in the ways that it is compared with."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.options import parse_options
from ..core.problem import TwoStageProblem
from ..core.solution import Solution, Status
from ..driver import solve
from ..errors import InputError
from ..support.progress import as_task
from ..support.ranks import Ranks
from ..support.warning import warn
from . import conditions
from .algebra import Linear
from .arrays import flattened, own_scenarios, problem_of
from .conditions import Conditions
from .data import Market, require_market
from .parts import both_stages, real_time, single_stage
from .settlement import Clearing, Foresight, foreseen, require_clearing, settled
from .stage import Reading, Stage, joined, read

_FOR_INTEGERS = ("mipgap", "abs_gap")
_AT_A_BOUND = 1e-7
_REAL_TIME_TOL = 1e-6
"""A schedule misses the corners of its cost curves and ramps by the rounding of its own solve. A
tighter tolerance would have real time resolve those misses, at great length and to no purpose."""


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
    numbers = {name: Linear(values) for name, values in forward.values.items()}
    mine = own_scenarios(market, comm)
    stage = real_time(market, mine, numbers | {"served": numbers["demand"]})
    problem = problem_of(None, stage, mine, comm)
    sunk = sum(money.sum() for money in forward.sunk_costs().values())
    problem = replace(problem, constant=problem.constant + float(sunk))
    options = _for_prices(options) if _is_exact(market) else options
    if market._plant.offers == "case" or market.periods:
        asked = parse_options({"tol": options.get("tol", _REAL_TIME_TOL)}).tol
        options = options | {"tol": max(asked, _REAL_TIME_TOL)}
    solution = _solved(problem, what, options)
    return settled(market, forward, _scenarios(stage, solution, mine, comm), (*earlier, solution))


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
