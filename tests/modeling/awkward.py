"""Seeded models made of awkward parts, and their judgement by Pyomo, HiGHS and Ipopt.

`python -m tests.modeling.awkward 0 5000` tries that range of seeds.
"""

import logging
import math
import random
import sys
from collections import Counter

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.repn import generate_standard_repn

import pyomo_cluster  # noqa: F401

FACTORS = (math.pi, 1 / math.pi, 1.0, 1.0, 2.0, 0.5, 1 / 3, math.e)
FEASIBLE = 1e-6


def awkward_model(seed):
    """A convex model that has a planted feasible point, and `kind` to say what it holds."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.kind = kind = rng.choice(["linear", "quadratic", "integer", "nonlinear"])
    m.S, m.J = pyo.RangeSet(rng.randint(1, 5)), pyo.RangeSet(rng.randint(1, 3))
    m.x, m.y = pyo.Var(m.S, m.J, bounds=(0, 9)), pyo.Var(m.S, m.J, bounds=(0, 20))
    m.rows, m.level = pyo.ConstraintList(), pyo.Expression(m.S, m.J)
    m.price = pyo.Param(initialize=rng.choice(FACTORS), mutable=True)

    def factor():
        return rng.choice([1, -1]) * rng.choice([*FACTORS, *FACTORS, 1e-16, m.price])

    def hold(body):
        # Terms that cancel would leave their rounding in the side of a row of 1e-16s.
        expanded = generate_standard_repn(body).to_expression()
        side, room = pyo.value(expanded), rng.choice([0.0, rng.random()])
        m.rows.add(body == side if rng.random() < 0.2 else body <= side + room)

    for j in m.J:
        planted, whole = rng.randint(1, 8), kind == "integer" and rng.random() < 0.7
        for s in m.S:
            m.x[s, j].value, m.y[s, j].value = planted, rng.uniform(1, 9)
            m.x[s, j].domain = pyo.Integers if whole and s == 1 else pyo.Reals
            m.x[s, j].setub(rng.choice([9, 8.5, 1e10]) if s > 1 else 9)
            if s > 1:
                a = rng.choice([*FACTORS, 1e10])
                m.rows.add(a * m.x[s, j] == a * m.x[rng.randint(1, s - 1), j])
            before = m.level[s, j - 1] if j > 1 else m.x[s, j]
            m.level[s, j] = before - rng.choice(FACTORS) * before + factor() * m.y[s, j]
    for s in m.S:
        parts = [each[s, j] for each in (m.x, m.y, m.level) for j in m.J]
        for _ in range(rng.randint(1, 3)):
            hold(m.y[s, 1] * rng.choice(FACTORS) + sum(factor() * p for p in rng.sample(parts, 2)))
        if kind == "integer" and rng.random() < 0.2:
            m.y[s, 1].setub(None)
            m.rows.add(m.y[s, 1] <= rng.choice([20, 1e10]) * m.x[s, 1])
            m.rows.add(m.y[s, 1] <= 20)
    if rng.random() < 0.3:
        hold(sum(m.y.values()) / len(m.y))
    cost = sum(factor() * (v + m.level[k]) for k, v in m.y.items())
    cost += sum(factor() * v for v in m.x.values())
    if kind == "nonlinear":
        m.r = pyo.Var(m.S, bounds=(0.1, 30), initialize=2)
        m.area = pyo.Var(m.S, bounds=(0, 200), initialize=1)
        for s in m.S:
            curve = rng.choice([m.r[s] ** 2, pyo.exp(m.r[s] / 4), m.r[s] * m.r[s]])
            curve = rng.choice(FACTORS) * curve
            m.area[s].value = pyo.value(curve)
            # The costs press the area down, so the equality is as convex as the inequality.
            m.rows.add(curve == m.area[s] if rng.random() < 0.5 else curve <= m.area[s])
            hold(m.y[s, 1] - m.r[s])
            cost += rng.choice(FACTORS) * m.area[s]
    if kind == "quadratic":
        target = rng.choice([0, math.pi, 1e4, 1e7])
        m.u = pyo.Var(m.S, bounds=(target, None), initialize=target + 30)
        for s in m.S:
            m.rows.add(m.u[s] - target >= m.y[s, 1] - 3)
            cost += rng.choice(FACTORS) * (m.u[s] - target) ** 2
        m.offset = target
    if rng.random() < 0.3:
        cost += rng.choice([1e10, -1e10, math.pi])
    elif rng.random() < 0.2:
        m.base = pyo.Var(bounds=(1e10, None), initialize=1e10)
        cost = m.base - 1e10 + cost
    sense = rng.choice([pyo.minimize, pyo.maximize])
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    return m


def violation(m):
    """Of the model's values, as Pyomo evaluates them."""
    worst = 0.0
    for each in (*m.rows.values(), *m.component_data_objects(pyo.Var)):
        found = pyo.value(each.body if each.ctype is pyo.Constraint else each)
        for excess in (
            each.lb is not None and each.lb - found,
            each.ub is not None and found - each.ub,
        ):
            worst = max(worst, excess)
        if each.ctype is pyo.Var and each.is_integer():
            worst = max(worst, abs(found - round(found)))
    return worst


def breaks_a_tiny_row(m):
    """The peers ignore a row whose coefficients are all 1e-16, though it limits the variables."""
    for row in m.rows.values():
        form = generate_standard_repn(row.body)
        if form.is_linear() and 0 < (size := max(map(abs, form.linear_coefs), default=0)) < 1e-9:
            excess = pyo.value(form.to_expression()) - row.ub
            if (abs(excess) if row.equality else excess) > FEASIBLE * size:
                return True
    return False


def by_ipopt(m):
    """Move the model to Ipopt's optimum, with values and derivatives from Pyomo."""
    from cyipopt import minimize_ipopt

    variables, rows = list(m.component_data_objects(pyo.Var)), list(m.rows.values())
    origin = np.array([each.value for each in variables])

    def of(expression, sign=1.0, side=0.0):
        def at(step):
            for variable, value in zip(variables, origin + step, strict=True):
                variable.set_value(float(value), skip_validation=True)
            return expression

        return {
            "fun": lambda step: sign * (pyo.value(at(step)) - side),
            "jac": lambda step: sign * np.array(differentiate(at(step), wrt_list=variables), float),
        }

    constraints = [
        of(row.body, -1.0, row.ub) | {"type": "eq" if row.equality else "ineq"}
        if row.ub is not None
        else of(row.body, 1.0, row.lb) | {"type": "ineq"}
        for row in rows
    ]
    bounds = [
        (v.lb - at, np.inf if v.ub is None else v.ub - at)
        for v, at in zip(variables, origin, strict=True)
    ]
    cost = of(m.cost.expr, float(m.cost.sense), pyo.value(m.cost))
    options = {"sb": "yes", "max_iter": 60, "bound_relax_factor": 0.0, "tol": 1e-6}
    found = minimize_ipopt(
        x0=0 * origin, **cost, bounds=bounds, constraints=constraints, options=options
    )
    cost["fun"](found.x)


def by_highs(m):
    results = pyo.SolverFactory("highs").solve(m, load_solutions=False, options={"mip_rel_gap": 0})
    if pyo.check_optimal_termination(results):
        m.solutions.load_from(results)


def judged(seed):
    """The status, and whether the peer gave a feasible point to compare with. Asserts no wrong."""
    m, peer, solver = awkward_model(seed), awkward_model(seed), pyo.SolverFactory("ipcluster")
    solver.solve(m, options={"mipgap": 0} if m.kind == "integer" else {})
    solution = solver.solution
    assert solution.status not in ("infeasible", "unbounded") or solution.is_local, solution
    assert "as it was written" not in solution.message, solution.message
    if solution.status != "optimal":
        return str(solution.status), False
    ours = pyo.value(m.cost)
    # An optimum of 1e10 has six digits after the point, and so has one that cancels 1e10.
    allowed = 1e-6 * (1 + min(abs(ours), 1e3)) + 1e-4 * (hasattr(m, "base") or abs(ours) > 1e9)
    assert violation(m) <= FEASIBLE + 1e-10 * getattr(m, "offset", 0)
    assert abs(solution.objective - ours) <= allowed
    (by_highs if m.kind in ("linear", "integer") else by_ipopt)(peer)
    if violation(peer) > 1e-8 or breaks_a_tiny_row(peer):
        return "optimal", False
    assert m.cost.sense * (ours - pyo.value(peer.cost)) <= allowed, (ours, pyo.value(peer.cost))
    return "optimal", abs(ours - pyo.value(peer.cost)) <= 100 * allowed


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    ends = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            status, compared = judged(seed)
        except Exception as error:
            print(seed, awkward_model(seed).kind, repr(error), flush=True)
            status, compared = "WRONG", False
        ends[awkward_model(seed).kind, status, "agrees" if compared else "no peer"] += 1
    print(*sorted(ends.items()), sep="\n")
