"""Families of small LPs and MIPs. A seed picks the kind of model, and draws its shape and data.

Each model has about `size` variables, an objective `cost`, and a mutable Param `level` that scales
some right-hand sides. It has an optimum for any level from 0.8 to 1.2.
"""

import math

import numpy as np
import pyomo.environ as pyo


def linear(size, seed):
    return _member((_production, _transport, _stock), size, seed)


def integer(size, seed):
    return _member((_knapsack, _sites, _standby), size, seed)


def _member(kinds, size, seed):
    m = pyo.ConcreteModel()
    m.level = pyo.Param(initialize=1.0, mutable=True)
    m.rows = pyo.ConstraintList()
    kinds[seed % len(kinds)](m, size, np.random.default_rng(seed))
    return m


def _dot(numbers, variables):
    return sum(float(a) * v for a, v in zip(np.ravel(numbers), variables, strict=True) if a)


def _production(m, size, rng):
    """Products that each use a few of the scarce resources."""
    resources = round(size * rng.uniform(0.3, 0.8))
    use = np.zeros((resources, size))
    for row in use:
        products = rng.choice(size, rng.integers(4, 13), replace=False)
        row[products] = rng.uniform(1, 9, len(products))
    m.make = pyo.Var(range(size), bounds=lambda *_: (0, rng.uniform(20, 100)))
    for row in use:
        m.rows.add(_dot(row, m.make.values()) <= m.level * float(row.sum() * rng.uniform(10, 40)))
    m.cost = pyo.Objective(expr=-_dot(rng.uniform(5, 50, size), m.make.values()))


def _transport(m, size, rng):
    """Shipments from plants to markets."""
    plants = round(math.sqrt(size / rng.uniform(1, 4)))
    demand = rng.uniform(10, 100, round(size / plants))
    supply = rng.dirichlet(np.full(plants, 5)) * demand.sum() * rng.uniform(1.25, 2)
    m.ship = pyo.Var(range(plants), range(len(demand)), bounds=(0, None))
    for p, most in enumerate(supply.tolist()):
        m.rows.add(sum(m.ship[p, :]) <= most)
    for k, least in enumerate(demand.tolist()):
        m.rows.add(sum(m.ship[:, k]) >= m.level * least)
    m.cost = pyo.Objective(expr=_dot(rng.uniform(1, 20, len(m.ship)), m.ship.values()))


def _stock(m, size, rng):
    """Goods that share a store and are ordered before their demand is known."""
    goods = int(rng.integers(3, 8))
    scenarios = round(size / goods) - 1
    demand = rng.uniform(20, 80, goods) * rng.lognormal(0, 0.3, (scenarios, goods))
    m.order = pyo.Var(range(goods), bounds=(0, None))
    m.short = pyo.Var(range(scenarios), range(goods), bounds=(0, None))
    m.rows.add(sum(m.order.values()) <= float(demand.sum() / scenarios * rng.uniform(0.8, 1.3)))
    for (s, g), short in m.short.items():
        m.rows.add(m.order[g] + short >= m.level * float(demand[s, g]))
    price = rng.uniform(1, 5, goods)
    penalty = np.tile(price * rng.uniform(1.5, 6) / scenarios, scenarios)
    m.cost = pyo.Objective(expr=_dot(price, m.order.values()) + _dot(penalty, m.short.values()))


def _knapsack(m, size, rng):
    """Projects to choose under a few budgets."""
    m.take = pyo.Var(range(size), within=pyo.Binary)
    for row in rng.uniform(5, 60, (rng.integers(1, 4), size)):
        m.rows.add(_dot(row, m.take.values()) <= m.level * float(row.sum() * rng.uniform(0.3, 0.7)))
    m.cost = pyo.Objective(expr=-_dot(rng.uniform(10, 100, size), m.take.values()))


def _sites(m, size, rng):
    """Sites to open, and shipments from them."""
    sites = round(math.sqrt(size / rng.uniform(1, 3)))
    demand = rng.uniform(10, 40, round(size / sites) - 1)
    capacity = rng.uniform(2, 4, sites) * demand.sum() / sites
    m.open = pyo.Var(range(sites), within=pyo.Binary)
    m.ship = pyo.Var(range(sites), range(len(demand)), bounds=(0, None))
    for f, most in enumerate(capacity.tolist()):
        m.rows.add(sum(m.ship[f, :]) <= most * m.open[f])
    for c, least in enumerate(demand.tolist()):
        m.rows.add(sum(m.ship[:, c]) >= m.level * least)
    rent = capacity * rng.uniform(0.75, 1.25, sites) * rng.uniform(3, 25)
    freight = rng.uniform(5, 100, len(m.ship))
    m.cost = pyo.Objective(expr=_dot(rent, m.open.values()) + _dot(freight, m.ship.values()))


def _standby(m, size, rng):
    """Plants to hire before the demand is known."""
    plants = int(rng.integers(3, 7))
    scenarios = round((size - plants) / (plants + 1))
    demand = 100 * rng.lognormal(0, rng.uniform(0.15, 0.4), scenarios)
    capacity = rng.uniform(150, 300, plants) / plants
    m.hire = pyo.Var(range(plants), within=pyo.Binary)
    m.output = pyo.Var(range(scenarios), range(plants), bounds=(0, None))
    m.short = pyo.Var(range(scenarios), bounds=(0, None))
    for (_, p), output in m.output.items():
        m.rows.add(output <= float(capacity[p]) * m.hire[p])
    for s, least in enumerate(demand.tolist()):
        m.rows.add(sum(m.output[s, :]) + m.short[s] >= m.level * least)
    rent = capacity * rng.uniform(0.75, 1.25, plants) * rng.uniform(3, 25)
    fuel = _dot(np.tile(rng.uniform(10, 60, plants), scenarios), m.output.values())
    later = (fuel + 300 * sum(m.short.values())) / scenarios
    m.cost = pyo.Objective(expr=_dot(rent, m.hire.values()) + later)
