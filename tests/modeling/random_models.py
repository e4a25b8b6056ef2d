"""Seeded feasible, bounded scenario models, written in each of the styles that people use."""

import numpy as np
import pyomo.environ as pyo

from tests.modeling.kkt_check import with_suffixes

STYLES = ("shared", "siblings", "star", "chain", "flat", "flat_copies", "anonymous")
N_FIRST, N_SECOND, N_ROWS = 3, 4, 3


def random_model(style, seed, count=5, rough=False):
    """`rough` adds what spoils structure: gaps, fixed variables and terms across scenarios."""
    rng = np.random.default_rng(seed)
    model = with_suffixes(pyo.ConcreteModel())
    xs, ys, add_row = _declare(model, style, count)
    copied = xs[0][0] is not xs[1][0]
    x0 = rng.uniform(1, 2, N_FIRST)
    for x, y in zip(xs, ys, strict=True):
        for variable, value in zip([*x, *y], [*x0, *rng.uniform(1, 2, N_SECOND)], strict=True):
            variable.value = float(value)
            variable.bounds = (value - rng.uniform(0.1, 1), value + rng.uniform(0.1, 1))
            if rough and rng.random() < 0.08:
                variable.fix()

    def relation(body, kind):
        value = pyo.value(body)
        return (
            body <= value + 0.1,
            value - 0.1 <= body,
            (value - 0.2, body, value + 0.05),
            body == value,
            body + 1 >= body * 2 - value + 0.9,
        )[kind]

    def combination(variables):
        return sum(float(rng.normal()) * v for v in variables if not rough or rng.random() < 0.8)

    first_row, kinds = rng.normal(size=N_FIRST).tolist(), rng.integers(5, size=N_ROWS + 1)
    quadratic, costs = seed % 2, []
    for s, (x, y) in enumerate(zip(xs, ys, strict=True)):
        if copied or s == 0:
            body = sum(a * v for a, v in zip(first_row, x, strict=True))
            add_row(s if copied else None, relation(body, kinds[-1]))
        for kind in kinds[:-1]:
            if not rough or rng.random() < 0.85:
                add_row(s, relation(combination([*x, *y[1:]]) + y[0], kind))
        if rough:
            add_row(s, x[0] + float(rng.choice([1, 2])) * x[1] <= x0[0] + 2 * x0[1] + 0.01)
        cost = combination([*x, *y]) + 1.5
        costs.append(cost + quadratic * ((y[0] - 2 * x[1] + y[2]) ** 2 + x[0] * x[0]))
    if rough:
        for _ in range(rng.choice([0, 2, 40])):
            s, t = rng.choice(count - rng.integers(2), 2, replace=False)
            add_row(None, relation(ys[s][1] + 0.5 * ys[t][2], rng.integers(3)))
        add_row(None, relation(sum(y[3] for y in ys) + xs[0][2], rng.integers(4)))
        if rng.random() < 0.5 and not ys[0][3].fixed and not ys[1][3].fixed:
            add_row(None, ys[0][3] - ys[0][3].value == ys[1][3] - ys[1][3].value)
        costs[0] += quadratic * (ys[0][1] - ys[2][1]) ** 2
    sense = pyo.maximize if seed % 4 > 1 else pyo.minimize
    total = sum(p * cost for p, cost in zip(rng.dirichlet([1] * count), costs, strict=True))
    model.cost = pyo.Objective(expr=int(sense) * total, sense=sense)
    return model


def _declare(model, style, count):
    """Each scenario's first-stage and own variables, and a function that adds a row."""
    first, second, scenarios = range(N_FIRST), range(N_SECOND), range(count)
    model.rows, model.ties = pyo.ConstraintList(), pyo.ConstraintList()
    blocks = []
    if style == "siblings":
        blocks = [pyo.Block(concrete=True) for _ in scenarios]
        for s, block in enumerate(blocks):
            model.add_component(f"case_{s}", block)
    elif style in ("shared", "star", "chain"):
        model.case = pyo.Block(scenarios)
        blocks = list(model.case.values())
    for block in blocks:
        block.y, block.rows = pyo.Var(second), pyo.ConstraintList()
        if style != "shared":
            block.x = pyo.Var(first)
    if style in ("shared", "star", "flat"):
        model.x = pyo.Var(first)

    if blocks:
        xs = [list((model if style == "shared" else block).x.values()) for block in blocks]
        ys = [list(block.y.values()) for block in blocks]
    elif style == "anonymous":
        model.v = pyo.VarList()
        xs = [[model.v.add() for _ in first]] * count
        ys = [[model.v.add() for _ in second] for _ in scenarios]
    else:
        model.S = pyo.Set(initialize=[f"s{s}" for s in scenarios])
        model.y = pyo.Var(second, model.S)
        ys = [[model.y[j, s] for j in second] for s in model.S]
        if style == "flat":
            xs = [list(model.x.values())] * count
        else:
            model.x = pyo.Var(model.S, first)
            xs = [[model.x[s, j] for j in first] for s in model.S]

    for s in scenarios:
        for j in first:
            if style == "star":
                model.ties.add(xs[s][j] == model.x[j])
            elif style == "chain":  # closed into a ring, so that one tie is redundant
                model.ties.add(2 * xs[s][j] - 2 * xs[s - 1][j] == 0)
            elif style in ("siblings", "flat_copies") and s:
                model.ties.add(xs[0][j] == xs[s][j])

    def add_row(s, relation):
        (blocks[s] if blocks and s is not None else model).rows.add(relation)

    return xs, ys, add_row
