"""Clear a stochastic electricity market, written in Pyomo, with the cluster preconditioner.

The market is (45) in Cao, Laird and Zavala (2016), on a generated grid. `market_model` returns
an ordinary Pyomo model with a block per scenario, and the solver finds the two stages itself.

    python examples/market.py [BUSES [SCENARIOS]]
"""

import sys

import pyomo.environ as pyo

import pyomo_cluster  # noqa: F401  (registers 'ipcluster')
from pyomo_cluster.studies.market import build_market, generate_grid, market_model, settle_model


def main(buses=120, scenarios=64):
    market = build_market(generate_grid(buses), scenarios=scenarios)
    model = market_model(market)

    results = pyo.SolverFactory("ipcluster").solve(model, tee=True, options={"kkt": "cluster"})
    pyo.assert_optimal_termination(results)

    prices = [model.dual[row] for row in model.balance.values()]
    clearing = settle_model(market, model)
    print(f"\nExpected cost:               {pyo.value(model.cost):12,.2f} per hour")
    print(f"Operator's expected surplus: {clearing.expected_surplus:12,.2f} per hour")
    print(f"Expected curtailment:        {clearing.expected(clearing.curtailment).sum():12,.2f} MW")
    print(f"Forward prices:              {min(prices):12,.2f} to {max(prices):,.2f} per MWh")
    return model


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
