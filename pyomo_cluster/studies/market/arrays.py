"""The market as arrays: (45) in Cao, Laird and Zavala (2016).

    min  price'x + E[up_price'up - down_price'down]
    s.t. G x + N f = demand                  balance, whose duals are the forward prices
         G (X - x) + N (F - f) = 0           balance in a scenario: probability times its prices
         X - x = up - down
         K f = k,  K F = k                   the voltage law, on a DC network only
         0 <= x <= capacity,  0 <= X <= available,  |f|, |F| <= limit,  up, down >= 0

G places suppliers at their buses, and N takes flows to net inflows. The first stage's columns
are (x, f), and a scenario's (X, F, up, down). Rows come in the order balance, voltage law, and
then deviation.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...problem import FirstStage, Provenance, ScenarioGroup, TwoStageProblem
from ...support.ranks import Ranks
from ...support.sizes import check_variables
from .data import Market
from .grid import inflow_matrix, placement
from .loops import voltage_law


def market_problem(market: Market, comm: Any = None) -> TwoStageProblem:
    """The market as a `TwoStageProblem` with one scenario group, built without Pyomo.

    Args:
        market: the `Market`.
        comm: an mpi4py communicator; each rank then builds its share of the scenarios.
    """
    check_size(market, Ranks(comm).size)
    grid, suppliers = market.grid, market.suppliers
    n, n_buses, n_branches = len(suppliers.names), len(grid.buses), len(grid.branches)
    supply = placement(suppliers.bus, n_buses)
    balance = sp.hstack([supply, inflow_matrix(grid.branch_from, grid.branch_to, n_buses)])
    law, law_side = loop_rows(market)
    network = sp.vstack([balance, sp.hstack([sp.csr_array((len(law_side), n)), law])])
    side = np.r_[grid.demand, law_side]
    first = FirstStage(
        cost=np.r_[suppliers.price, np.zeros(n_branches)],
        matrix=network,
        row_lower=side,
        row_upper=side,
        lower=np.r_[np.zeros(n), -grid.limit],
        upper=np.r_[suppliers.capacity, grid.limit],
    )

    share = Ranks(comm).share(len(market.scenarios))
    mine = slice(share.start, share.stop)
    output, identity = sp.eye_array(n, n + n_branches), sp.eye_array(n)
    side = np.r_[np.zeros(n_buses), law_side, np.zeros(n)]
    rest = np.r_[grid.limit, np.full(2 * n, np.inf)]
    group = ScenarioGroup(
        probability=market.probability[mine],
        technology=-sp.vstack([balance, sp.csr_array((len(law_side), n + n_branches)), output]),
        recourse=sp.bmat([[network, None, None], [output, -identity, identity]]),
        cost=np.r_[np.zeros(n + n_branches), suppliers.up_price, -suppliers.down_price],
        row_lower=side,
        row_upper=side,
        lower=np.r_[first.lower, np.zeros(2 * n)],
        upper=np.hstack([market.available(mine), np.tile(rest, (len(share), 1))]),
    )
    names = _names(market, len(law_side), market.scenarios[mine])
    evidence = Provenance("They are the market's wind outcomes, with the market's probabilities.")
    return TwoStageProblem(first, [group], names=names, comm=comm, _provenance=evidence)


def check_size(market: Market, ranks: int) -> None:
    count, each = len(market.scenarios), 3 * len(market.suppliers.names) + len(market.grid.branches)
    check_variables(count * each, count, f"the market on {market.grid.name}", ranks)


def loop_rows(market: Market) -> tuple[sp.csr_array, np.ndarray]:
    """K and k of the market's network model. A transport model has no such rows."""
    if market.network == "dc":
        return voltage_law(market.grid)
    return sp.csr_array((0, len(market.grid.branches))), np.zeros(0)


def mean_forecast_problem(market: Market, problem: TwoStageProblem) -> TwoStageProblem:
    """The forward market alone, with each wind farm offering its mean."""
    upper = np.r_[market.probability @ market.available(), market.grid.limit]
    names = {"columns": problem.names.columns, "rows": problem.names.rows}
    evidence = Provenance("The forward market clears on the mean forecast.")
    return TwoStageProblem(replace(problem.first, upper=upper), names=names, _provenance=evidence)


def real_time_problem(problem: TwoStageProblem, forward: np.ndarray) -> TwoStageProblem:
    """The scenarios alone, after the forward market has settled on `forward`."""
    (group,) = problem.groups
    side = group.row_lower - group.technology.dot(forward)
    group = replace(group, technology=None, cross_hessian=None, row_lower=side, row_upper=side)
    return replace(
        problem,
        first=FirstStage(cost=np.zeros(0)),
        groups=[group],
        linking_matrix=None,
        constant=float(problem.first.cost @ forward),
    )


def _names(market: Market, n_loops: int, scenarios: list[str]) -> dict[str, Any]:
    def each(label: str, items: Any) -> list[str]:
        return [f"{label}[{item}]" for item in items]

    suppliers = market.suppliers.names
    columns = each("dispatch", suppliers) + each("flow", market.grid.branches)
    rows = each("balance", market.grid.buses.tolist()) + each("loop", range(1, n_loops + 1))
    return {
        "columns": columns,
        "rows": rows,
        "scenarios": [scenarios],
        "scenario_columns": [columns + each("up", suppliers) + each("down", suppliers)],
        "scenario_rows": [rows + each("deviation", suppliers)],
    }
