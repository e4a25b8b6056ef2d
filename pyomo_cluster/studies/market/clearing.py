"""Clearing a market: on all its scenarios, or on the mean forecast for comparison."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...driver import solve
from ...problem import TwoStageProblem
from ...solution import Solution, Status
from ...support.ranks import Ranks
from .arrays import market_problem, mean_forecast_problem, real_time_problem
from .data import Market
from .settlement import Clearing, priced


class NotClearedError(RuntimeError):
    """A solve ended without an optimum, so there are no prices. `solution` is what it gave."""

    def __init__(self, what: str, solution: Solution) -> None:
        super().__init__(what, solution)
        self.solution = solution

    def __str__(self) -> str:
        return f"{self.args[0]} did not clear ({self.solution.status}): {self.solution.message}"


def clear_market(market: Market, *, comm: Any = None, **options: Any) -> Clearing:
    """Choose the forward dispatch of least expected cost, and price it.

    Args:
        market: the `Market`.
        comm: an mpi4py communicator. Every rank gets the whole `Clearing`.
        options: `tee` and the solver's options.

    Raises:
        NotClearedError: if the solve ends with any status but "optimal".
    """
    solution = _solved(market_problem(market, comm), "the market", options)
    return _clearing(market, solution, solution)


def clear_on_mean_forecast(market: Market, *, comm: Any = None, **options: Any) -> Clearing:
    """Clear the forward market as if the wind were its mean, then each scenario after it.

    This is the conventional design. The arguments are those of `clear_market`.
    """
    ranks, problem = Ranks(comm), market_problem(market, comm)
    forward = None
    with ranks.together():
        if ranks.rank == 0:
            what = "the forward market on the mean forecast"
            forward = _solved(mean_forecast_problem(market, problem), what, options)
    forward = ranks.gather(forward)[0]
    assert forward is not None
    what = "real time after the mean forecast"
    real_time = _solved(real_time_problem(problem, forward.x), what, options)
    return _clearing(market, forward, real_time)


def _solved(problem: TwoStageProblem, what: str, options: dict[str, Any]) -> Solution:
    solution = solve(problem, **options).gather(problem.comm)
    if solution.status is not Status.OPTIMAL:
        raise NotClearedError(what, solution)
    return solution


def _clearing(market: Market, forward: Solution, real_time: Solution) -> Clearing:
    n, n_buses = len(market.suppliers.names), len(market.grid.buses)
    values = np.vstack([forward.x, real_time.y[0][:, : len(forward.x)]])
    duals = np.vstack([forward.first_duals[:n_buses], real_time.scenario_duals[0][:, :n_buses]])
    solutions = (forward,) if forward is real_time else (forward, real_time)
    return priced(market, values[:, :n], values[:, n:], duals, solutions)
