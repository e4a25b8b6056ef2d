"""A newsvendor as a template: one Pyomo model, and an array of demands.

The best order is the (price - cost) / price quantile of demand.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_cluster import ScenarioTree

COST, PRICE = 3.0, 10.0


def newsvendor():
    """One scenario. Its demand is a mutable Param, which the template fills in."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, domain=pyo.NonNegativeReals)
    m.order = pyo.Var(domain=pyo.NonNegativeReals)
    m.sold = pyo.Var(bounds=(0, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=PRICE * m.sold - COST * m.order, sense=pyo.maximize)
    return m


def demands(count, seed=0):
    return np.random.default_rng(seed).lognormal(np.log(100), 0.4, count)


def main(count=100_000):
    model, demand = newsvendor(), demands(count)
    tree = ScenarioTree.from_template(model, first_stage=["order"], data={"demand": demand})
    pyo.assert_optimal_termination(pyo.SolverFactory("ipcluster").solve(tree))
    print(f"Order {model.order.value:.2f}, and sell {tree.values('sold').mean():.2f} on average")
    print(f"The quantile is {np.quantile(demand, (PRICE - COST) / PRICE):.2f}")


if __name__ == "__main__":
    main()
