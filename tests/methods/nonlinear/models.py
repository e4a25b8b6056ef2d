"""One nonlinear stochastic model, in each of the forms that the solver takes."""

import numpy as np
import pyomo.environ as pyo

from pyomo_cluster import ScenarioTree

GOODS = range(3)


def data(count):
    rng = np.random.default_rng(count)
    return rng.uniform(2, 6, count).tolist(), rng.dirichlet(np.full(count, 5.0)).tolist()


def first_stage(m):
    m.size = pyo.Var(GOODS, bounds=(0.1, 5), initialize=1)
    m.room = pyo.Constraint(expr=m.size[0] ** 2 + m.size[1] * m.size[2] <= 6)
    return sum((1 + k) * m.size[k] ** 1.2 for k in GOODS) / 2


def recourse(b, size, demand):
    """Returns the cost, which has a random term in the first stage alone."""
    b.made, b.short = pyo.Var(GOODS, bounds=(0, None), initialize=0.5), pyo.Var(bounds=(0, None))
    b.limit = pyo.Constraint(
        GOODS, rule=lambda b, k: b.made[k] ** 2 <= size[k] * pyo.log(demand + k)
    )
    b.need = pyo.Constraint(expr=sum(b.made.values()) + b.short - 0.05 * b.made[0] ** 2 == demand)
    own = sum(pyo.exp(b.made[k] / demand) for k in GOODS) + 3 * b.short + b.short**2
    return own + pyo.exp(-demand * size[0]) + 0.1 * b.made[1] * size[1]


def flat(count=5, demands=None, p=None):
    demands, p = (demands, p) if demands else data(count)
    m = pyo.ConcreteModel()
    common, m.scenario = first_stage(m), pyo.Block(range(len(p)))
    m.costs = [recourse(b, m.size, d) for b, d in zip(m.scenario.values(), demands, strict=True)]
    m.common = pyo.Expression(expr=common)
    m.cost = pyo.Objective(expr=common + sum(w * c for w, c in zip(p, m.costs, strict=True)))
    return m


def single(demand):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=demand)
    m.cost = pyo.Objective(expr=first_stage(m) + recourse(m, m.size, m.demand))
    return m


def tree(count=5, **settings):
    demands, p = data(count)
    return ScenarioTree.from_models(dict(enumerate(map(single, demands))), "size", p, **settings)


def template(count=5, **settings):
    demands, p = data(count)
    return ScenarioTree.from_template(single(1.5), "size", {"demand": demands}, p, **settings)


def linked(count=5):
    """With an expectation and a product of two scenarios' variables."""
    m = flat(count)
    squares = sum(b.made[2] ** 2 * m.size[2] for b in m.scenario.values())
    m.mean = pyo.Constraint(expr=squares / count + pyo.sqrt(m.size[1]) <= 1.2)
    m.pair = pyo.Constraint(expr=m.scenario[0].made[0] * m.scenario[1].made[0] <= 0.8)
    return m


def chain(steps):
    """Convex, without scenarios, and long enough to be cut into pieces."""
    m = pyo.ConcreteModel()
    m.level, m.flow = (
        pyo.Var(range(steps + 1), bounds=(0.1, 4)),
        pyo.Var(range(steps), bounds=(0, 2)),
    )
    m.balance = pyo.Constraint(
        range(steps),
        rule=lambda m, t: m.level[t + 1] + m.flow[t] <= 1.5 * m.level[t] ** 0.7,
    )
    sales = sum((2 + np.sin(t / 4)) * pyo.log(1 + m.flow[t]) for t in range(steps))
    m.profit = pyo.Objective(expr=sales, sense=pyo.maximize)
    return m


def solved(model, **options):
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(model, options=options)
    return solver.solution
