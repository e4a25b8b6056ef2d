"""Commit thermal units for a day before the wind is known, with commitment relaxed to [0, 1].

The size is that of Petra and Anitescu's UC1 (10 units, 12 wind farms, 30 scenarios), and the
model and its data are our own. Only right-hand sides are random.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_cluster  # noqa: F401  (registers the solver)

WIND_FARMS = 12
WIND_SHARE = 0.3  # of the thermal capacity
LOWEST_OUTPUT = 0.3  # of a running unit's capacity
RAMP = 0.4  # of a unit's capacity, per hour
SHEDDING_PRICE = 500.0


def wind_power(rng, scenarios, hours):
    """The farms' joint output as a share of their capacity, shape (scenarios, hours)."""
    shocks = 0.8 * rng.standard_normal((scenarios, hours, 1))
    weather = shocks + 0.6 * rng.standard_normal((scenarios, hours, WIND_FARMS))
    for hour in range(1, hours):
        weather[:, hour] = 0.9 * weather[:, hour - 1] + np.sqrt(1 - 0.9**2) * weather[:, hour]
    return (1 / (1 + np.exp(-1.5 * weather))).mean(axis=2)


def build_model(units=10, hours=24, scenarios=30, seed=0):
    """The extensive form, with one Block per scenario. The day repeats, so hour 0 follows 23."""
    rng = np.random.default_rng(seed)
    capacity = np.geomspace(450, 50, units) * rng.uniform(0.9, 1.1, units)
    fuel_price = np.linspace(15, 40, units) * rng.uniform(0.9, 1.1, units)
    running_cost, start_cost = 3 * capacity, 12 * capacity
    least_hours = np.linspace(min(6, hours), 1, units).round().astype(int)
    demand = capacity.sum() * (0.7 - 0.22 * np.cos(2 * np.pi * np.arange(hours) / hours))
    wind = WIND_SHARE * capacity.sum() * wind_power(rng, scenarios, hours)

    model = pyo.ConcreteModel()
    model.hours = pyo.RangeSet(0, hours - 1)
    model.slots = pyo.RangeSet(0, units - 1) * model.hours
    model.on = pyo.Var(model.slots, bounds=(0, 1))
    model.start = pyo.Var(model.slots, bounds=(0, 1))
    model.stop = pyo.Var(model.slots, bounds=(0, 1))

    def recent(variable, g, t):
        return sum(variable[g, (t - back) % hours] for back in range(least_hours[g]))

    @model.Constraint(model.slots)
    def switching(m, g, t):
        return m.on[g, t] - m.on[g, (t - 1) % hours] == m.start[g, t] - m.stop[g, t]

    @model.Constraint(model.slots)
    def stays_on(m, g, t):
        return recent(m.start, g, t) <= m.on[g, t]

    @model.Constraint(model.slots)
    def stays_off(m, g, t):
        return recent(m.stop, g, t) <= 1 - m.on[g, t]

    @model.Block(range(scenarios))
    def scenario(block, s):
        block.output = pyo.Var(model.slots, within=pyo.NonNegativeReals)
        block.spilled = pyo.Var(model.hours, within=pyo.NonNegativeReals)
        block.shed = pyo.Var(model.hours, within=pyo.NonNegativeReals)

        @block.Constraint(model.hours)
        def balance(b, t):
            thermal = sum(b.output[g, t] for g in range(units))
            return thermal + b.shed[t] - b.spilled[t] == demand[t] - wind[s, t]

        @block.Constraint(model.slots)
        def highest(b, g, t):
            return b.output[g, t] <= capacity[g] * model.on[g, t]

        @block.Constraint(model.slots)
        def lowest(b, g, t):
            return b.output[g, t] >= LOWEST_OUTPUT * capacity[g] * model.on[g, t]

        @block.Constraint(model.slots)
        def ramp(b, g, t):
            change = b.output[g, t] - b.output[g, (t - 1) % hours]
            return pyo.inequality(-RAMP * capacity[g], change, RAMP * capacity[g])

        fuel = sum(fuel_price[g] * block.output[g, t] for g, t in model.slots)
        block.cost = pyo.Expression(expr=fuel + SHEDDING_PRICE * sum(block.shed.values()))

    commitment = sum(
        running_cost[g] * model.on[g, t] + start_cost[g] * model.start[g, t] for g, t in model.slots
    )
    dispatch = sum(block.cost for block in model.scenario.values()) / scenarios
    model.cost = pyo.Objective(expr=commitment + dispatch)
    return model


if __name__ == "__main__":
    day = build_model()
    options = {"kkt": "sample", "compression": 25 / 30}
    results = pyo.SolverFactory("ipcluster").solve(day, tee=True, options=options)
    pyo.assert_optimal_termination(results)
    print(f"Expected cost: {pyo.value(day.cost):,.0f}")
    print("Commitment by hour, in tenths (# is fully on):")
    for unit in sorted({g for g, _ in day.slots}):
        levels = (round(10 * day.on[unit, t].value) for t in day.hours)
        print(f"unit {unit}  " + "".join(".123456789#"[level] for level in levels))
