"""Models as practitioners write them: flat Pyomo on plain ranges, in MW and dollars."""

import numpy as np
import pyomo.environ as pyo


def hydro_tree(stages=8, branches=3, reservoirs=8, plants=12, seed=0):
    """Hydro-thermal scheduling, with variables per node of the tree.

    The reservoirs form two cascades. Water balances tie a node to its parent, and costs carry the
    node's probability.
    """
    rng = np.random.default_rng(seed)
    stage = np.repeat(np.arange(stages), branches ** np.arange(stages))
    nodes, dams, thermal = range(len(stage)), range(reservoirs), range(plants)
    size, turbine = rng.uniform(400, 1500, reservoirs), rng.uniform(80, 250, reservoirs)
    yields = rng.uniform(0.7, 1.3, reservoirs)
    capacity, price = rng.uniform(60, 200, plants), np.sort(rng.uniform(20, 250, plants))
    wetness = rng.lognormal(0, 0.45, (len(nodes), 1)) * rng.uniform(
        0.8, 1.2, (len(nodes), len(dams))
    )
    inflow = 0.3 * turbine * wetness
    level = 0.55 * (capacity.sum() + yields @ turbine)
    demand = level * (1 + 0.2 * np.sin(stage)) * rng.uniform(0.95, 1.05, len(nodes))

    m = pyo.ConcreteModel()
    m.volume = pyo.Var(nodes, dams, bounds=lambda _, n, r: (0, size[r]))
    m.turbine = pyo.Var(nodes, dams, bounds=lambda _, n, r: (0, turbine[r]))
    m.spill = pyo.Var(nodes, dams, bounds=(0, None))
    m.thermal = pyo.Var(nodes, thermal, bounds=lambda _, n, g: (0, capacity[g]))
    m.deficit = pyo.Var(nodes, bounds=(0, None))

    @m.Constraint(nodes, dams)
    def water(m, n, r):
        before = m.volume[(n - 1) // branches, r] if n else 0.3 * size[r]
        upstream = m.turbine[n, r - 2] + m.spill[n, r - 2] if r >= 2 else 0
        released = m.turbine[n, r] + m.spill[n, r]
        return m.volume[n, r] + released == before + upstream + inflow[n, r]

    @m.Constraint(nodes)
    def power(m, n):
        hydro = sum(yields[r] * m.turbine[n, r] for r in dams)
        return hydro + sum(m.thermal[n, g] for g in thermal) + m.deficit[n] == demand[n]

    m.cost = pyo.Objective(
        expr=sum(
            float(branches) ** -stage[n]
            * (sum(price[g] * m.thermal[n, g] for g in thermal) + 2000 * m.deficit[n])
            for n in nodes
        )
    )
    return m


def expansion(regions=4, years=3, hours=1460, seed=0):
    """Capacities of generation, storage and lines, run over several weather years.

    Storage levels chain the hours in a cycle, and one carbon cap sums over everything.
    """
    rng = np.random.default_rng(seed)
    places, weather, day = range(regions), range(years), range(hours)
    kinds, stores = range(3), range(2)  # wind, solar and gas; batteries and hydrogen
    shape, clock = (years, hours, regions), np.arange(hours)[:, None]
    gusts = rng.normal(size=shape)
    for t in day[1:]:
        gusts[:, t] = 0.95 * gusts[:, t - 1] + 0.31 * gusts[:, t]
    sun = np.maximum(np.sin((clock % 24 - 6) * np.pi / 12), 0).round(6) * rng.uniform(0.4, 1, shape)
    available = [1 / (1 + np.exp(0.7 - 1.4 * gusts)), sun, np.ones(shape)]
    load = rng.uniform(600, 1400, regions) * (1 + 0.2 * np.sin((clock % 24 - 9) * np.pi / 12))
    load = load * rng.uniform(0.95, 1.05, shape)
    build = np.array([1.1e5, 5e4, 6e4]) * rng.uniform(0.9, 1.1, (regions, 3))
    power_cost, energy_cost, efficiency = (2e4, 9e4), (1.5e4, 200.0), (0.95, 0.62)
    weight = 8760 / hours / years

    m = pyo.ConcreteModel()
    m.capacity = pyo.Var(places, kinds, bounds=(0, None))
    m.power = pyo.Var(places, stores, bounds=(0, None))
    m.energy = pyo.Var(places, stores, bounds=(0, None))
    m.line = pyo.Var(places, bounds=(0, None))  # from each region to the next, in a ring
    m.output = pyo.Var(weather, day, places, kinds, bounds=(0, None))
    for name in ("charge", "discharge", "level"):
        m.add_component(name, pyo.Var(weather, day, places, stores, bounds=(0, None)))
    m.flow = pyo.Var(weather, day, places)
    m.shed = pyo.Var(weather, day, places, bounds=(0, None))

    @m.Constraint(weather, day, places, kinds)
    def supply(m, y, t, r, k):
        return m.output[y, t, r, k] <= available[k][y, t, r] * m.capacity[r, k]

    @m.Constraint(weather, day, places, stores)
    def converter(m, y, t, r, k):
        return m.charge[y, t, r, k] + m.discharge[y, t, r, k] <= m.power[r, k]

    @m.Constraint(weather, day, places, stores)
    def room(m, y, t, r, k):
        return m.level[y, t, r, k] <= m.energy[r, k]

    @m.Constraint(weather, day, places, stores)
    def storage(m, y, t, r, k):
        gain = efficiency[k] * m.charge[y, t, r, k] - m.discharge[y, t, r, k] / efficiency[k]
        return m.level[y, t, r, k] == m.level[y, (t - 1) % hours, r, k] + gain

    @m.Constraint(weather, day, places, (-1, 1))
    def transfer(m, y, t, r, direction):
        return direction * m.flow[y, t, r] <= m.line[r]

    @m.Constraint(weather, day, places)
    def balance(m, y, t, r):
        made = sum(m.output[y, t, r, k] for k in kinds) + m.shed[y, t, r]
        stored = sum(m.charge[y, t, r, k] - m.discharge[y, t, r, k] for k in stores)
        return made - stored + m.flow[y, t, (r - 1) % regions] - m.flow[y, t, r] == load[y, t, r]

    gas = sum(m.output[:, :, :, 2])
    m.carbon = pyo.Constraint(expr=0.4 * weight * gas <= 0.04 * weight * load.sum())
    m.cost = pyo.Objective(
        expr=sum(build[key] * m.capacity[key] for key in m.capacity)
        + sum(power_cost[k] * m.power[r, k] + energy_cost[k] * m.energy[r, k] for r, k in m.power)
        + 2.5e4 * sum(m.line.values())
        + weight * (70 * gas + 5000 * sum(m.shed.values()))
    )
    return m
