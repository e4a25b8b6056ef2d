"""Expand a radial network's generators and branches before demand is known.

This is problem (39) of Zavala's paper on inexact interior-point methods with scenario
clustering, with data of our own. Generators stand on an inner ring and around a hub, and a
radial branch leads from each to its load. An expansion widens a branch in both directions.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_cluster  # noqa: F401  (registers the solver)

GENERATOR_CAPACITY = 80.0
BRANCH_CAPACITY = 60.0


def build_model(radial_nodes=6, scenarios=100, seed=0):
    """The extensive form, with one Block per scenario."""
    rng = np.random.default_rng(seed)
    plants = [f"plant{i}" for i in range(radial_nodes)]
    loads = [f"load{i}" for i in range(radial_nodes)]
    branches = [
        *zip(plants, loads, strict=True),
        *zip(plants, plants[1:] + plants[:1], strict=True),
        *(("hub", plant) for plant in plants),
    ]
    fuel_price = dict(zip(plants, rng.uniform(1, 3, radial_nodes), strict=True))
    plant_price = dict(zip(plants, rng.uniform(4, 6, radial_nodes), strict=True))
    branch_price = dict(zip(branches, rng.uniform(0.5, 1.5, len(branches)), strict=True))
    mean_demand = rng.uniform(70, 130, radial_nodes)
    demands = mean_demand * rng.uniform(0.5, 1.5, (scenarios, radial_nodes))

    model = pyo.ConcreteModel()
    model.new_generation = pyo.Var(plants, within=pyo.NonNegativeReals)
    model.new_branch = pyo.Var(branches, within=pyo.NonNegativeReals)

    @model.Block(range(scenarios))
    def scenario(block, s):
        demand = dict(zip(loads, demands[s], strict=True))
        block.output = pyo.Var(plants, within=pyo.NonNegativeReals)
        block.flow = pyo.Var(branches)

        @block.Constraint(["hub", *plants, *loads])
        def balance(_, node):
            inflow = sum(block.flow[b] for b in branches if b[1] == node)
            outflow = sum(block.flow[b] for b in branches if b[0] == node)
            output = block.output[node] if node in plants else 0
            return output + inflow - outflow == demand.get(node, 0)

        @block.Constraint(plants)
        def generator_limit(_, plant):
            return block.output[plant] <= GENERATOR_CAPACITY + model.new_generation[plant]

        @block.Constraint(branches, [1, -1])
        def branch_limit(_, start, end, direction):
            capacity = BRANCH_CAPACITY + model.new_branch[start, end]
            return direction * block.flow[start, end] <= capacity

        block.cost = pyo.Expression(expr=sum(fuel_price[p] * block.output[p] for p in plants))

    model.cost = pyo.Objective(
        expr=sum(plant_price[p] * model.new_generation[p] for p in plants)
        + sum(branch_price[b] * model.new_branch[b] for b in branches)
        + sum(block.cost for block in model.scenario.values()) / scenarios
    )
    return model


if __name__ == "__main__":
    network = build_model()
    options = {"method": "inexact", "compression": 0.8}
    results = pyo.SolverFactory("ipcluster").solve(network, tee=True, options=options)
    pyo.assert_optimal_termination(results)
    print(f"Expected cost: {pyo.value(network.cost):.2f}")
    for expansion in (*network.new_generation.values(), *network.new_branch.values()):
        if expansion.value > 0.01:
            print(f"{expansion.name:28} {expansion.value:7.2f}")
