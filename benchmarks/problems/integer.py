"""Models with integers: public ones, and our own as flat Pyomo on plain ranges."""

import csv

import numpy as np
import pyomo.environ as pyo

from pyomo_cluster import read_smps
from pyomo_cluster.studies.market import build_market, market_problem

from .instances import data_folder

NETWORKS = ("10-20-L-01", "10-30-H-01", "30-10-L-01", "30-20-L-01")
SIPLIB = (
    "sslp_5_25-100",
    "sslp_15_45-10",
    "sslp_10_50-100",
    "sslp_10_50-500",
    "dcap243-200",
    "dcap342-300",
    "sizes-10",
)
DAYS = {
    "winter": "2020-01-15",
    "spring": "2020-04-15",
    "summer": "2020-07-15",
    "autumn": "2020-10-15",
}

_SHIPPING, _LOST_SALE = 100, 300


def facility_traits(seed):
    """What sets a member of the facilities family apart.

    Of any six consecutive members, three have random costs and two allow no lost sales.
    """
    rng = np.random.default_rng([seed, 0])
    return {
        "sites": int(rng.integers(12, 24, endpoint=True)),
        "customers": int(rng.integers(20, 40, endpoint=True)),
        "scenarios": int(rng.integers(100, 400, endpoint=True)),
        "level": rng.uniform(3, 25),
        "sigma": rng.uniform(0.15, 0.4),
        "random_costs": seed % 2 == 1,
        "lost_sales": seed % 3 != 2,
    }


def facilities(seed=0, **traits):
    """Sites to open, and then shipments under random demand. Keywords replace drawn traits."""
    return _facilities(np.random.default_rng([seed, 1]), **facility_traits(seed) | traits)


def _facilities(rng, sites, customers, scenarios, level, sigma, random_costs, lost_sales):
    places, people, draws = range(sites), range(customers), range(scenarios)
    here, there = rng.random((sites, 1, 2)), rng.random((customers, 2))
    demand = rng.uniform(10, 40, customers) * rng.lognormal(0, sigma, (scenarios, customers))
    total = demand.sum(axis=1)
    capacity = rng.uniform(2, 4, sites) * total.mean() / sites
    if not lost_sales:  # All sites together must serve the largest demand.
        capacity *= max(1, 1.01 * total.max() / capacity.sum())
    rent = capacity * rng.uniform(0.75, 1.25, sites) * level
    freight = _SHIPPING * np.linalg.norm(here - there, axis=2) * np.ones((scenarios, 1, 1))
    if random_costs:
        freight *= rng.uniform(0.6, 1.4, freight.shape)

    m = pyo.ConcreteModel()
    m.open = pyo.Var(places, within=pyo.Binary)
    m.ship = pyo.Var(draws, places, people, bounds=(0, None))
    m.lost = pyo.Var(draws, people if lost_sales else [], bounds=(0, None))

    @m.Constraint(draws, places)
    def room(m, s, f):
        return sum(m.ship[s, f, c] for c in people) <= capacity[f] * m.open[f]

    @m.Constraint(draws, people)
    def serve(m, s, c):
        lost = m.lost[s, c] if lost_sales else 0
        return sum(m.ship[s, f, c] for f in places) + lost == demand[s, c]

    shipping = sum(freight[key] * ship for key, ship in m.ship.items())
    m.cost = pyo.Objective(
        expr=sum(rent[f] * m.open[f] for f in places)
        + (shipping + _LOST_SALE * sum(m.lost.values())) / scenarios
    )
    return m


def capacity_traits(seed):
    """The sizes of a member of the capacities family."""
    rng = np.random.default_rng([seed, 2])
    ranges = {"resources": (2, 3), "tasks": (2, 4), "periods": (2, 3), "scenarios": (100, 300)}
    return {name: int(rng.integers(*ends, endpoint=True)) for name, ends in ranges.items()}


def capacities(seed=0):
    """Capacities to buy at a fixed charge, and then whole tasks to assign (Ahmed and Garcia, 2003).

    SIPLIB's dcap problems are of this kind.
    """
    rng, sizes = np.random.default_rng([seed, 3]), capacity_traits(seed)
    resources, tasks, periods, draws = map(range, sizes.values())
    r, j, t, s = sizes.values()
    price, charge = rng.uniform(5, 10, (r, t)), rng.uniform(10, 50, (r, t))
    need, toll = rng.uniform(0.5, 1.5, (s, j, t)), rng.uniform(5, 10, (s, r, j, t))
    penalty = rng.uniform(500, 1000, (s, j, t))

    m = pyo.ConcreteModel()
    m.buy = pyo.Var(resources, periods, within=pyo.Binary)
    m.amount = pyo.Var(resources, periods, bounds=(0, None))
    m.assign = pyo.Var(draws, resources, tasks, periods, within=pyo.Binary)
    m.refuse = pyo.Var(draws, tasks, periods, within=pyo.Binary)

    @m.Constraint(resources, periods)
    def bought(m, r, t):
        return m.amount[r, t] <= m.buy[r, t]

    @m.Constraint(draws, resources, periods)
    def room(m, s, r, t):
        used = sum(need[s, j, t] * m.assign[s, r, j, t] for j in tasks)
        return used <= sum(m.amount[r, k] for k in range(t + 1))

    @m.Constraint(draws, tasks, periods)
    def once(m, s, j, t):
        return sum(m.assign[s, r, j, t] for r in resources) + m.refuse[s, j, t] == 1

    now = sum(price[key] * m.amount[key] + charge[key] * m.buy[key] for key in m.buy)
    later = sum(toll[key] * assign for key, assign in m.assign.items())
    later += sum(penalty[key] * refuse for key, refuse in m.refuse.items())
    m.cost = pyo.Objective(expr=now + later / s)
    return m


def network_design(name):
    """Arcs to build at a fixed charge, and then flows on them, for one of `NETWORKS`."""
    adjacent, charge, probability, scenarios = _read_network(name)
    toll, capacity, supply = zip(*scenarios, strict=True)
    arcs = [tuple(arc) for arc in np.argwhere(adjacent).tolist()]
    draws, nodes = range(len(probability)), range(len(adjacent))

    m = pyo.ConcreteModel()
    m.build = pyo.Var(arcs, within=pyo.Binary)
    m.flow = pyo.Var(draws, arcs, bounds=(0, None))

    @m.Constraint(draws, arcs)
    def room(m, s, u, v):
        return m.flow[s, u, v] <= capacity[s][u, v] * m.build[u, v]

    @m.Constraint(draws, nodes)
    def balance(m, s, w):
        outflow = sum(m.flow[s, w, v] for v in nodes if adjacent[w, v])
        inflow = sum(m.flow[s, u, w] for u in nodes if adjacent[u, w])
        return outflow - inflow == supply[s][w]

    m.cost = pyo.Objective(
        expr=sum(charge[arc] * m.build[arc] for arc in arcs)
        + sum(probability[s] * toll[s][u, v] * flow for (s, u, v), flow in m.flow.items())
    )
    return m


def _read_network(name):
    """The adjacency, the fixed costs, the probabilities, and each scenario's three tables.

    After the header, a line of the file is a number, a vector, a matrix or a divider.
    """
    text = (data_folder() / "netdes" / f"network-{name}.dat").read_text(encoding="utf-8")
    lines = text.partition("\n+\n")[2].splitlines()
    tables = [
        np.loadtxt(line.split(";"), delimiter=",")
        for line in lines
        if line.strip() and not line.startswith("--")
    ]
    _, _, _, adjacent, charge, _, probability, *rest = tables
    return adjacent, charge, probability, [rest[k : k + 3] for k in range(0, len(rest), 3)]


def network_optimum(name):
    """The published optimum of `network_design(name)`, to one decimal."""
    with open(data_folder() / "netdes" / "expected.csv", newline="", encoding="utf-8") as file:
        optima = {row["Instance Name"]: float(row["Best UB"]) for row in csv.DictReader(file)}
    return optima[f"network-{name}"]


def siplib(name, comm=None):
    """One of `SIPLIB`, as a `TwoStageProblem`."""
    return read_smps(data_folder() / "siplib" / f"{name}.cor", comm=comm)


def rts_commitment(season, scenarios=10, comm=None):
    """A day of RTS-GMLC with DC flows and units that are on or off, as a `TwoStageProblem`."""
    market = build_market(
        data_folder() / "rts-gmlc",
        day=DAYS[season],
        scenarios=scenarios,
        network="dc",
        commitment="exact",
    )
    return market_problem(market, comm=comm)


def commitment(units=12, hours=24, scenarios=40, seed=0):
    """Units to commit by the hour, and then their dispatch, with ramps, under random wind."""
    rng = np.random.default_rng(seed)
    plants, day, draws = range(units), range(hours), range(scenarios)
    size, price = rng.uniform(80, 400, units), rng.uniform(15, 70, units)
    idling, starting = rng.uniform(2, 6, units) * size, rng.uniform(10, 40, units) * size
    load = size.sum() * (0.62 + 0.2 * np.sin((np.arange(hours) - 9) * np.pi / 12))
    gusts = rng.normal(size=(scenarios, hours))
    for t in day[1:]:
        gusts[:, t] = 0.9 * gusts[:, t - 1] + 0.44 * gusts[:, t]
    wind = 0.25 * size.sum() / (1 + np.exp(-gusts))

    m = pyo.ConcreteModel()
    m.on = pyo.Var(plants, day, within=pyo.Binary)
    m.start = pyo.Var(plants, day[1:], bounds=(0, 1))
    m.output = pyo.Var(draws, plants, day, bounds=(0, None))
    m.wind = pyo.Var(draws, day, bounds=lambda _, s, t: (0, wind[s, t]))
    m.shed = pyo.Var(draws, day, bounds=(0, None))

    @m.Constraint(plants, day[1:])
    def starts(m, g, t):
        return m.start[g, t] >= m.on[g, t] - m.on[g, t - 1]

    @m.Constraint(plants, day[1:])
    def stays_on(m, g, t):
        return sum(m.start[g, k] for k in day[max(1, t - 3) : t + 1]) <= m.on[g, t]

    @m.Constraint(draws, plants, day)
    def most(m, s, g, t):
        return m.output[s, g, t] <= size[g] * m.on[g, t]

    @m.Constraint(draws, plants, day)
    def least(m, s, g, t):
        return m.output[s, g, t] >= 0.35 * size[g] * m.on[g, t]

    @m.Constraint(draws, plants, day[1:])
    def ramp(m, s, g, t):
        return -0.5 * size[g], m.output[s, g, t] - m.output[s, g, t - 1], 0.5 * size[g]

    @m.Constraint(draws, day)
    def balance(m, s, t):
        return sum(m.output[s, g, t] for g in plants) + m.wind[s, t] + m.shed[s, t] == load[t]

    fuel = sum(price[g] * output for (_, g, _), output in m.output.items())
    m.cost = pyo.Objective(
        expr=sum(idling[g] * on for (g, _), on in m.on.items())
        + sum(starting[g] * start for (g, _), start in m.start.items())
        + (fuel + 1000 * sum(m.shed.values())) / scenarios
    )
    return m
