"""A seeded Pyomo model with all that MPS, LP and NL files have in common."""

import numpy as np
import pyomo.environ as pyo


def everything(seed, quadratic=False, discrete=False):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    bounds = [(0, 4), (-3, 5), (None, 2), (1, None), (None, None), (2, 2)]
    m.x = pyo.Var(range(6), bounds=lambda _, j: bounds[j])
    m.gen, m.end = (
        pyo.Var(within=pyo.Binary if discrete else pyo.UnitInterval),
        pyo.Var(bounds=(-1, 7)),
    )
    m.y = pyo.Var(range(3), bounds=(0, 3))
    every, m.rows = [*m.x.values(), m.gen, m.end, *m.y.values()], pyo.ConstraintList()

    def combination():
        return sum(float(a) * v for a, v in zip(rng.normal(size=11).round(3), every, strict=True))

    m.shared = pyo.Expression(expr=m.x[2] - 2 * m.x[4] + 1)
    for row in (
        combination() <= 9,
        combination() + 2 >= -9,
        (-8, m.shared, 6),
        m.x[3] <= 8 - m.gen,
    ):
        m.rows.add(row)
    m.rows.add(m.x[2] + m.x[0] == 1.5)
    cost = combination() + 7
    if quadratic:
        cost += (m.shared - m.end) ** 2 / 4 + m.x[1] * m.x[1] + m.gen**2
    if discrete:
        m.end.domain = pyo.Integers
        m.few = pyo.SOSConstraint(var=m.y, sos=1 + seed % 2, weights={0: 2, 1: 3, 2: 1})
        cost -= 3 * sum(m.y.values())
    m.cost = pyo.Objective(expr=-cost if seed % 2 else cost, sense=(1, -1)[seed % 2])
    return m
