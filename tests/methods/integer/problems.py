"""Small seeded problems with integers, and their optimum by trying every whole value."""

import itertools
import math
from dataclasses import replace

import numpy as np

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem
from pyomo_cluster.core.extensive import extensive_form, extensive_integers
from tests.reference import reference_optimum


def switched(seed, scenarios=6):
    """Binaries that switch flows off, at either value, by rows of any sense and with big Ms.

    Costs and matrices are random, and half of the problems have no lost sales to fall back on.
    """
    rng = np.random.default_rng(seed)
    sites, customers = 4, 3
    n, on = sites * customers, rng.random(sites) < 0.7
    size = rng.choice([8.0, 15.0, 1e5], sites) * rng.uniform(0.8, 1.2, (scenarios, sites))
    floor, flip = rng.choice([0.0, 0.0, -1.0], n), rng.choice([1.0, -1.0], n + customers)
    recourse = np.zeros((scenarios, sites + customers, n + customers))
    recourse[:, :sites, :n] = np.kron(np.eye(sites), np.ones(customers))
    recourse[:, sites:, :n] = np.tile(np.eye(customers), sites) * rng.uniform(
        0.8, 1, (scenarios, 1, n)
    )
    recourse[:, sites:, n:] = np.eye(customers) * (seed % 2)
    technology = np.zeros((scenarios, sites + customers, sites))
    technology[:, range(sites), range(sites)] = np.where(on, -size, size)
    demand = rng.uniform(2, 9, (scenarios, customers))
    upper = np.hstack([size * ~on + floor.reshape(sites, -1).sum(axis=1), demand])
    lower = np.hstack([np.full_like(size, -np.inf), demand])
    sign = rng.choice([1.0, -1.0], sites + customers)
    sides = np.sort([sign * lower, sign * upper], axis=0)
    bounds = np.sort([flip * np.r_[floor, np.zeros(customers)], flip * np.inf], axis=0)
    cost = flip * np.hstack([rng.uniform(1, 6, (scenarios, n)), np.full(demand.shape, 12.0)])
    matrices = sign[:, None] * technology, sign[:, None] * recourse * flip
    group = ScenarioGroup(rng.dirichlet(np.ones(scenarios)), *matrices, cost, *sides, *bounds)
    first = FirstStage(np.where(on, 1, -1) * rng.uniform(5, 30, sites), upper=1, integer=True)
    return TwoStageProblem(first, [group])


def capacities(seed, scenarios=8):
    """Continuous capacity after a fixed charge, and then whole jobs, as in SIPLIB's dcap.

    In odd members one site also has a least load, so that more of its capacity can hurt.
    """
    rng, sites, jobs = np.random.default_rng(seed), 3, 3
    eye, n, integer = np.eye(sites), sites * jobs, np.arange(2 * sites) < sites
    cost, upper = np.r_[rng.uniform(2, 40, sites), rng.uniform(1, 4, sites)], [1] * 3 + [np.inf] * 3
    first = FirstStage(cost, np.c_[-2 * eye, eye], None, 0, upper=upper, integer=integer)
    recourse = np.zeros((scenarios, sites + jobs, n + jobs))
    recourse[:, :sites, :n] = np.kron(eye, np.ones(jobs)) * rng.uniform(0.5, 1.5, (scenarios, 1, n))
    recourse[:, sites:] = np.tile(np.eye(jobs), sites + 1)
    group = ScenarioGroup(
        rng.dirichlet(np.ones(scenarios)) * (np.arange(scenarios) != seed % 12),
        np.r_[np.c_[0 * eye, -eye], np.zeros((jobs, 2 * sites))],
        recourse,
        np.c_[rng.uniform(1, 9, (scenarios, n)), np.full((scenarios, jobs), 50.0)],
        np.r_[-1.4 if seed % 2 else -np.inf, -np.inf, -np.inf, np.ones(jobs)],
        np.r_[np.zeros(sites), np.ones(jobs)],
        upper=1,
        integer=True,
    )
    return TwoStageProblem(first, [group], constant=rng.normal(0, 10))


def curved(seed, cross=False, later=False):
    """Quadratic costs in both stages, and perhaps across them, or with integer recourse."""
    rng = np.random.default_rng(seed)
    count, root = 2 if later else 4, rng.normal(size=(5, 5))
    both = root @ root.T if cross else np.diag(rng.uniform(0.5, 2, 5))
    bounds = {"lower": [-1, 0, -np.inf], "upper": [1, 2, np.inf]}
    first = FirstStage(rng.normal(0, 3, 3), **bounds, hessian=both[:3, :3], integer=[1, 1, 0])
    group = ScenarioGroup(
        *(np.full(count, 1 / count), rng.normal(size=(count, 1, 3)), [[1.0, 1.0]]),
        cost=rng.normal(size=(count, 2)),
        row_lower=rng.normal(2, 2, (count, 1)),
        upper=[np.inf, 1],
        hessian=both[3:, 3:],
        cross_hessian=both[3:, :3],
        integer=[0, later],
    )
    return TwoStageProblem(first, [group])


def by_enumeration(problem):
    """The optimum, which is infinite if there is none, or NaN if the peer fails."""
    form, integer = vars(extensive_form(problem)).copy(), extensive_integers(problem)
    constant, best = form.pop("constant"), np.inf
    del form["sets"], form["integer"]
    unit = max(np.abs(form["cost"]).max() / 1e6, 1.0)  # HiGHS fails on far larger costs.
    first = FirstStage(**form | {name: form[name] / unit for name in ("cost", "hessian")})
    ranges = (
        range(math.ceil(a), math.floor(b) + 1)
        for a, b in zip(first.lower[integer], first.upper[integer], strict=True)
    )
    for values in itertools.product(*ranges):
        lower, upper = first.lower.copy(), first.upper.copy()
        lower[integer] = upper[integer] = values
        status, value = reference_optimum(TwoStageProblem(replace(first, lower=lower, upper=upper)))
        if status == "unknown":
            return math.nan
        best = min(best, unit * value + constant) if status == "optimal" else best
    return best


def harsh(seed, fixed_recourse=False):
    """A big M of up to 1e9 in the first stage, penalties, remote bounds and odd units."""
    rng = np.random.default_rng([seed, 9])
    count, m, k = int(rng.choice([2, 5, 18])), 3, 4
    unit, money = 10.0 ** rng.choice([0, 0, 3, 5]), 10.0 ** rng.choice([-3, 0, 3, 6])
    lower = np.r_[rng.choice([0, -1.5, 0.3], 2), 0, rng.choice([0, -np.inf, -1e10])]
    upper = np.r_[rng.choice([1, 2.7, 3], 2), 1, rng.choice([np.inf, 1e10, 5 * unit])]
    big = 10.0 ** rng.integers(3 if fixed_recourse else 6, 10)
    cost, rows = (
        money * np.r_[rng.normal(0, 3, 3) * unit, rng.normal()],
        [[0, 0, -big, 1], [0, 0, -big, -1]],
    )
    first = FirstStage(cost, rows, None, 0, lower, upper, integer=[1, 1, 1, 0])
    technology = rng.normal(size=(count, m, 4)) * (rng.random((m, 4)) < 0.7) * [unit, unit, unit, 1]
    copies = 1 if fixed_recourse else count
    own, slacks = rng.normal(size=(copies, m, k)), np.hstack([np.eye(m), -np.eye(m)])
    recourse = np.dstack([own, np.tile(slacks * (rng.random(2 * m) < 0.8), (copies, 1, 1))])
    sides, p = rng.normal(0, 2, (count, m)) * unit, rng.dirichlet(np.ones(count))
    if seed % 4 == 0:
        p[0] = rng.choice([0, 1e-9])
    prices = rng.normal(size=(copies, k)), np.full((copies, 2 * m), 10.0 ** rng.choice([1, 3, 6]))
    most = np.r_[np.full(k, 4 * unit), np.full(2 * m, rng.choice([np.inf, 1e10]))]
    group = ScenarioGroup(p, technology, recourse, money * np.hstack(prices), sides, sides, 0, most)
    return TwoStageProblem(first, [group])


def network(seed, nodes=6, arcs=16, scenarios=4):
    """Arcs to build, which must then carry random supplies. A ring can carry any of them."""
    rng = np.random.default_rng(seed)
    tails = np.r_[np.arange(nodes), rng.integers(nodes, size=arcs - nodes)]
    heads = (tails + np.r_[np.ones(nodes, int), rng.integers(2, nodes, arcs - nodes)]) % nodes
    supply = rng.uniform(0, 10, (scenarios, nodes))
    supply -= supply.mean(axis=1, keepdims=True)
    room = rng.uniform(3, 8, (scenarios, arcs)) + 25 * (np.arange(arcs) < nodes)
    technology = np.pad(-room[:, None] * np.eye(arcs), ((0, 0), (nodes, 0), (0, 0)))
    recourse = np.r_[np.eye(nodes)[:, tails] - np.eye(nodes)[:, heads], np.eye(arcs)]
    sides = (np.c_[supply, np.full((scenarios, arcs), end)] for end in (-np.inf, 0))
    tolls, weights = rng.uniform(1, 3, (scenarios, arcs)), np.full(scenarios, 1 / scenarios)
    first = FirstStage(rng.uniform(5, 10, arcs) + 2 * room.mean(axis=0), upper=1, integer=True)
    return TwoStageProblem(first, [ScenarioGroup(weights, technology, recourse, tolls, *sides)])
