"""One random capacity plan, written in the many ways that people write it, and solved by HiGHS.

Plants are built first. In each scenario they run for some hours, within their availability and
perhaps a ramp limit, and what they leave of the demand is bought.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

from pyomo_cluster import ScenarioTree

LARGEST, RAMP = 60.0, 9.0


@dataclass(frozen=True)
class Program:
    """Every array has a row per scenario. With `sense` -1 the negated cost is maximised."""

    p: np.ndarray
    constant: np.ndarray
    build: np.ndarray
    run: np.ndarray
    price: np.ndarray
    available: np.ndarray
    demand: np.ndarray
    ramps: bool
    sense: int

    @property
    def sizes(self):
        """The numbers of scenarios, plants and hours."""
        return *self.build.shape, self.demand.shape[1]


def program(seed):
    rng = np.random.default_rng(seed)
    count, plants, hours = (int(rng.choice(c)) for c in ([2, 3, 4, 6], [1, 3, 4, 7], [1, 3, 4]))

    def numbers(low, high, *shape):
        rows = count if rng.random() < 0.5 else 1
        return np.broadcast_to(rng.uniform(low, high, (rows, *shape)).round(3), (count, *shape))

    return Program(
        p=rng.dirichlet(np.full(count, 5.0)) if rng.random() < 0.6 else np.full(count, 1 / count),
        constant=numbers(0, 400),
        build=hours * numbers(2, 6, plants),
        run=numbers(1, 4, plants),
        price=numbers(15, 40),
        available=numbers(0.5, 1, plants),
        demand=rng.uniform(10, 50, (count, hours)).round(1),
        ramps=bool(rng.random() < 0.4),
        sense=int(rng.choice([1, -1])),
    )


def _block(d, s):
    """Scenario s as (cost, A, b) with A v <= b, on v = (size, output by plant and hour, bought)."""
    _, plants, hours = d.sizes
    unit = np.eye(plants * (1 + hours) + hours)
    x, y, z = unit[:plants], unit[plants:-hours].reshape(plants, hours, -1), unit[-hours:]
    rows = [(x[j], LARGEST) for j in range(plants)]
    rows += [(-y[:, t].sum(axis=0) - z[t], -d.demand[s, t]) for t in range(hours)]
    for j, t in product(range(plants), range(hours)):
        rows.append((y[j, t] - d.available[s, j] * x[j], 0))
        rows += [(y[j, t] - y[j, t - 1], RAMP)] * (d.ramps and t > 0)
    cost = np.r_[d.build[s], np.repeat(d.run[s], hours), np.full(hours, d.price[s])]
    return cost, np.array([row for row, _ in rows]), np.array([side for _, side in rows])


def alone(d, s, plan=None):
    """The least cost of scenario s, for this plan or for its own best."""
    cost, matrix, sides = _block(d, s)
    fixed = [(v, v) for v in ([] if plan is None else plan)]
    bounds = fixed + [(0, None)] * (len(cost) - len(fixed))
    return linprog(cost, matrix, sides, bounds=bounds).fun + d.constant[s]


def optimum(d, weight=0.0, alpha=0.5, width=None):
    """The least mean + weight * CVaR, with each hour's purchases within `width` of one another."""
    count, plants, hours = d.sizes
    own = plants * hours + hours
    unit = np.eye(plants + count * own + 1 + count)
    eta, excess = unit[-count - 1], unit[-count:]
    total, rows, sides, bought = weight * (eta + d.p @ excess / (1 - alpha)), [], [], []
    for s in range(count):
        v = np.vstack([unit[:plants], unit[plants + s * own :][:own]])
        cost, matrix, side = _block(d, s)
        total = total + d.p[s] * cost @ v
        rows += [*(matrix @ v), cost @ v - eta - excess[s]]
        sides += [*side, -d.constant[s]]
        bought.append(v[-hours:])
    for one, other in product(bought, bought) if width is not None else ():
        rows += list(one - other)
        sides += [width] * hours
    bounds = [(None if is_eta else 0, None) for is_eta in eta]
    return linprog(total, rows, sides, bounds=bounds).fun + d.p @ d.constant


def mean_of(d):
    """The program whose one scenario has the mean data."""
    arrays = {k: (d.p @ v)[None] for k, v in vars(d).items() if isinstance(v, np.ndarray)}
    return Program(**{**arrays, "p": np.ones(1)}, ramps=d.ramps, sense=d.sense)


def _sets(m, d, names):
    """The scenarios, plants and hours: as Sets of these names, or as ranges."""
    sets = [range(size) for size in d.sizes]
    for k, name in enumerate(names or ()):
        sets[k] = pyo.RangeSet(0, d.sizes[k] - 1)
        m.add_component(name, sets[k])
    return sets


def _weights(m, d, scenarios, name):
    if name is None:
        return d.p.tolist()
    m.add_component(name, pyo.Param(scenarios, initialize=dict(enumerate(d.p.tolist()))))
    return m.component(name)


def _cost(data, x, y, z, plants, hours):
    constant, build, run, price = data
    first = sum(build[j] * x[j] for j in plants)
    later = sum(run[j] * y(j, t) for j in plants for t in hours) + sum(price * z(t) for t in hours)
    return constant + first + later


def _data(d, s):
    return float(d.constant[s]), d.build[s].tolist(), d.run[s].tolist(), float(d.price[s])


def _objective(m, d, cost):
    m.total = pyo.Objective(expr=d.sense * cost, sense=d.sense)
    return m


def flat(d, names=None, scenario_first=True, param=None, expanded=False):
    """Variables indexed by scenario. An `expanded` objective has a sum for each kind of cost."""
    m = pyo.ConcreteModel()
    scenarios, plants, hours = _sets(m, d, names)
    p = _weights(m, d, scenarios, param)

    def at(s, *rest):
        return (s, *rest) if scenario_first else (*rest, s)

    def rows(*sets, rule):
        def placed(_, *index):
            return rule(*index) if scenario_first else rule(index[-1], *index[:-1])

        return pyo.Constraint(*at(scenarios, *sets), rule=placed)

    def ramp(s, j, t):
        return y[at(s, j, t)] - y[at(s, j, t - 1)] <= RAMP if t and d.ramps else pyo.Constraint.Skip

    m.x = x = pyo.Var(plants, bounds=(0, LARGEST))
    m.y = y = pyo.Var(*at(scenarios, plants, hours), bounds=(0, None))
    m.z = z = pyo.Var(*at(scenarios, hours), bounds=(0, None))
    m.limit = rows(plants, hours, rule=lambda s, j, t: y[at(s, j, t)] <= d.available[s, j] * x[j])
    m.ramp = rows(plants, hours, rule=ramp)
    m.meet = rows(
        hours, rule=lambda s, t: sum(y[at(s, j, t)] for j in plants) + z[at(s, t)] >= d.demand[s, t]
    )

    def whole(s):
        return _cost(
            _data(d, s), x, lambda j, t: y[at(s, j, t)], lambda t: z[at(s, t)], plants, hours
        )

    if not expanded:
        return _objective(m, d, sum(p[s] * whole(s) for s in scenarios))
    m.fee = pyo.Param(scenarios, initialize=dict(enumerate(d.constant.tolist())), mutable=True)
    cost = sum(p[s] * d.build[s, j] * x[j] for s in scenarios for j in plants)
    cost += sum(
        p[s] * d.run[s, j] * y[at(s, j, t)] for s, j, t in product(scenarios, plants, hours)
    )
    cost += sum(p[s] * d.price[s] * z[at(s, t)] for t in hours for s in scenarios)
    return _objective(m, d, cost + sum(p[s] * m.fee[s] for s in scenarios))


def _recourse(b, x, available, demand, ramps, plants, hours):
    b.y, b.z = pyo.Var(plants, hours, bounds=(0, None)), pyo.Var(hours, bounds=(0, None))
    b.limit = pyo.Constraint(plants, hours, rule=lambda b, j, t: b.y[j, t] <= available[j] * x[j])
    b.meet = pyo.Constraint(hours, rule=lambda b, t: sum(b.y[:, t]) + b.z[t] >= demand[t])
    later = list(hours)[1:] if ramps else []
    b.ramp = pyo.Constraint(plants, later, rule=lambda b, j, t: b.y[j, t] - b.y[j, t - 1] <= RAMP)
    return lambda data: _cost(data, x, lambda j, t: b.y[j, t], lambda t: b.z[t], plants, hours)


def blocks(d, names=None, param=None, copies=False):
    """A Block per scenario, which with `copies` has its own plan, tied to the common one."""
    m = pyo.ConcreteModel()
    scenarios, plants, hours = _sets(m, d, names)
    p = _weights(m, d, scenarios, param)
    m.x, m.part = pyo.Var(plants, bounds=(0, LARGEST)), pyo.Block(scenarios)
    for s, b in m.part.items():
        if copies:
            b.x = pyo.Var(plants)
            b.same = pyo.Constraint(plants, rule=lambda b, j: b.x[j] == m.x[j])
        x = b.x if copies else m.x
        cost = _recourse(b, x, d.available[s], d.demand[s], d.ramps, plants, hours)
        b.cost = pyo.Expression(expr=cost(_data(d, s)))
    return _objective(m, d, sum(p[s] * m.part[s].cost for s in scenarios))


def _single(d, m, available, demand, data):
    _, plants, hours = map(range, d.sizes)
    m.x = pyo.Var(plants, bounds=(0, LARGEST))
    return _objective(m, d, _recourse(m, m.x, available, demand, d.ramps, plants, hours)(data))


def models(d):
    return {
        f"s{s}": _single(d, pyo.ConcreteModel(), d.available[s], d.demand[s], _data(d, s))
        for s in range(len(d.p))
    }


def tree(d):
    return ScenarioTree.from_models(models(d), ["x"], d.p)


def template(d, comm=None):
    m, data = pyo.ConcreteModel(), {}
    for name in ("constant", "build", "run", "price", "available", "demand"):
        data[f"the_{name}"] = values = getattr(d, name)
        m.add_component(f"the_{name}", pyo.Param(*map(range, values.shape[1:]), mutable=True))
    costs = m.the_constant, m.the_build, m.the_run, m.the_price
    _single(d, m, m.the_available, m.the_demand, costs)
    return ScenarioTree.from_template(m, ["x"], data, d.p, comm=comm)


def extensive_form(d):
    """As mpi-sppy builds it."""
    from mpisppy.utils import sputils

    made = models(d)
    for p, m in zip(d.p.tolist(), made.values(), strict=True):
        sputils.attach_root_node(m, 0, [m.x])
        m._mpisppy_probability = p
    return sputils.create_EF(list(made), made.get, suppress_warnings=True)
