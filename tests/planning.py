"""Seeded small planning models in real units, untidy in the ways that real ones are.

Plants are sized, and then run with a store and a market over a few periods of each scenario.
Shortage is allowed and all trade is limited, so the model has an optimum until a fault is put in:
a demand that no plan can meet, or a trade that gains without limit.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem

TRAITS = (
    "big_m",
    "penalty",
    "far_bounds",
    "far_optimum",
    "fixed_plan",
    "redundant_rows",
    "mixed_units",
    "tiny_probability",
    "open_face",
    "split_variable",
)


@dataclass(frozen=True)
class Plan:
    problem: TwoStageProblem
    status: str
    traits: frozenset


class _Stage:
    """Columns and rows by name. A number may be an array with an entry for each scenario."""

    def __init__(self, count, unit):
        self.count, self.unit, self.columns, self.rows = count, unit, {}, []

    def column(self, name, cost=0.0, lower=0.0, upper=np.inf):
        self.columns[name] = (cost, lower, upper, self.unit(name[0]))
        return name

    def row(self, kind, terms, lower=-np.inf, upper=np.inf):
        self.rows.append((terms, lower, upper, self.unit(kind)))

    def _table(self, items, k):
        return np.array([np.broadcast_to(item[k], self.count) for item in items]).T

    def vectors(self, far):
        cost, lower, upper, unit = (self._table(self.columns.values(), k) for k in range(4))
        sides = (self._table(self.rows, k) / self._table(self.rows, 3) for k in (1, 2))
        bounds = (np.where(np.isinf(b), np.copysign(far, b), b / unit) for b in (lower, upper))
        return cost * unit, *sides, *bounds

    def matrix(self, stage):
        matrix = np.zeros((self.count, len(self.rows), len(stage.columns)))
        for i, (terms, _, _, row_unit) in enumerate(self.rows):
            for j, (name, (*_, unit)) in enumerate(stage.columns.items()):
                matrix[:, i, j] = terms.get(name, 0.0) * unit / row_unit
        return matrix


def planning(seed, random_prices=True):
    rng = np.random.default_rng([seed, 12])
    traits = frozenset(trait for trait in TRAITS if rng.random() < 0.35)
    status = rng.choice(["optimal", "infeasible", "unbounded"], p=[0.7, 0.2, 0.1])
    if status == "unbounded":
        traits -= {"far_bounds", "far_optimum"}
    traits |= {"random_prices"} if random_prices else set()
    count, units = int(rng.choice([2, 3, 5, 9, 20])), {}

    def unit(kind):
        drawn = 10.0 ** rng.choice([-3, 0, 0, 3]) if "mixed_units" in traits else 1.0
        return units.setdefault(kind, drawn)

    first, second = _Stage(1, unit), _Stage(count, unit)
    demand = 10.0 ** rng.integers(1, 5) * rng.uniform(0.5, 1.5, (rng.integers(1, 5), count))
    plants, room = _plants(rng, traits, first, demand)
    _operation(rng, traits, status, second, plants, room, demand)

    probability = rng.uniform(0.2, 1, count)
    if "tiny_probability" in traits:
        probability[1 + rng.integers(count - 1)] = 1e-9
    far = 10.0 ** rng.integers(8, 11) if "far_bounds" in traits else np.inf
    cost, *sides = (vector[0] for vector in first.vectors(far))
    matrices = second.matrix(first), second.matrix(second)
    group = ScenarioGroup(probability / probability.sum(), *matrices, *second.vectors(far))
    problem = TwoStageProblem(FirstStage(cost, first.matrix(first)[0], *sides), [group])
    return Plan(problem, str(status), traits)


def _plants(rng, traits, first, demand):
    """The capacities, and the most that they may add up to."""
    room, count = demand.mean() * rng.uniform(0.8, 2), rng.integers(2, 5)
    plan = room * rng.dirichlet(np.ones(count))
    plants = [first.column(("size", i), rng.uniform(5, 60)) for i in range(count)]
    first.row("land", dict.fromkeys(plants, 1.0), upper=room)
    for plant, size in zip(plants, plan, strict=True):
        if "fixed_plan" in traits and rng.random() < 0.5:
            first.column(plant, first.columns[plant][0], size, size)
        elif "fixed_plan" in traits:
            first.row("plan", {plant: 1.0}, size, size)
        elif "big_m" in traits:
            built = first.column(("built", plant), rng.uniform(1, 20) * room, upper=1.0)
            first.row("switch", {plant: 1.0, built: -(10.0 ** rng.integers(6, 10))}, upper=0.0)
    if "redundant_rows" in traits:
        first.row("acres", dict.fromkeys(plants, 2.471), upper=2.471 * room)
    return plants, room


def _operation(rng, traits, status, stage, plants, room, demand):
    (periods, count), size = demand.shape, demand.mean()
    penalty = 10.0 ** rng.integers(6, 10) if "penalty" in traits else 500.0
    fuel, balances, outputs = rng.uniform(5, 80, len(plants)), [], []
    for t in range(periods):
        price = rng.uniform(20, 90, count)[: count if "random_prices" in traits else 1]
        made = [stage.column(("made", t, i), cost) for i, cost in enumerate(fuel)]
        for output, plant in zip(made, plants, strict=True):
            stage.row("capacity", {output: 1.0, plant: -rng.uniform(0.4, 1, count)}, upper=0.0)
        balance = dict.fromkeys([*made, stage.column(("short", t), penalty)], 1.0)
        balance[stage.column(("level", t), 0.5, upper=0.3 * size)] = -1.0
        balance |= {("level", t - 1): 0.9} if t else {}
        if "split_variable" in traits:
            trade = {stage.column(("trade", t, way), way * price): way for way in (1.0, -1.0)}
        else:
            trade = {stage.column(("trade", t), price, -np.inf): 1.0}
        stage.row("line", trade, -0.2 * size, 0.2 * size)
        balance |= trade
        if "open_face" in traits:  # Free gas from the flare, which nothing has a use for.
            vented = {stage.column(("vented", t)): 1.0, stage.column(("flared", t)): -0.7}
            stage.row("emissions", vented | {made[0]: -0.4}, lower=0.0)
            balance[stage.column(("spilt", t))] = -1.0
        stage.row("balance", balance, demand[t], demand[t])
        balances.append(balance)
        outputs.append(made)
    if "redundant_rows" in traits:
        names = {name for balance in balances for name in balance}
        summed = {name: sum(balance.get(name, 0.0) for balance in balances) for name in names}
        stage.row("energy", summed, demand.sum(axis=0), demand.sum(axis=0))
    if "far_optimum" in traits or status == "unbounded":
        limit = 10.0 ** rng.integers(7, 11) if "far_optimum" in traits else np.inf
        bought, sold = stage.column(("bought",), 30.0, upper=limit), stage.column(("sold",), -40.0)
        stage.row("resale", {sold: 1.0, bought: -0.9, outputs[0][0]: -0.1}, upper=0.0)
    if status == "infeasible" or "big_m" in traits:
        _contract(rng, traits, status, stage, outputs[-1], room)


def _contract(rng, traits, status, stage, made, room):
    """Output that one scenario owes: a little, or more than all the land could give."""
    owed = np.zeros(stage.count)
    excess = 1 + 10.0 ** rng.uniform(-3, 0)
    owed[rng.integers(stage.count)] = room * (excess if status == "infeasible" else 0.01)
    terms, m = dict.fromkeys(made, 1.0), 0.0
    if "big_m" in traits:
        m, how = 10.0 ** rng.integers(6, 10), rng.integers(3)
        signed = stage.column(("signed",), 0.0, float(how == 0), 1.0)
        terms[signed] = -m
        if how == 1:
            stage.row("duty", {signed: 1.0}, lower=1.0)
        elif how == 2:
            stage.row("duty", {signed: 1.0, stage.column(("witnessed",), upper=1.0): 1.0}, 2.0)
    stage.row("contract", terms, lower=owed - m)
