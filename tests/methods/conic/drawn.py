"""Drawn cone programs, written in each way that the solver recognises, and for Clarabel."""

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from benchmarks.problems.cones import Conic

FORMS = ("squares", "affine", "root", "power", "cost", "rotated", "convex", "expanded", "quotient")


def drawn(seed, forms=FORMS, spread=0.0, flaw=""):
    """Each scenario has one or two cones, on its own variables and the first stage's.

    The variables' units differ by up to `spread` powers of ten. A `flaw` takes the optimum away.
    """
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    first, own, count = rng.integers(1, 4), rng.integers(1, 4), int(rng.choice([1, 3, 11]))
    width = own + 2
    n, units = first + count * width, 10 ** rng.uniform(-spread, spread, first + width)
    m.x, m.y = pyo.Var(range(first)), pyo.Var(range(count), range(width))
    variables, units = (
        [*m.x.values(), *m.y.values()],
        np.r_[units, np.tile(units[first:], count - 1)],
    )
    m.rows, inside, eye = pyo.ConstraintList(), rng.normal(size=n), np.eye(n + 1)
    cost, signs, cones, more = np.zeros(n), [], [], 0

    def written(form):
        return sum(
            float(form[j] / units[j]) * variables[j] for j in np.flatnonzero(form[:n])
        ) + float(form[n])

    def bound(j, lower, upper):
        variables[j].bounds = lower * units[j], upper * units[j]
        signs.extend([eye[j] - lower * eye[n], upper * eye[n] - eye[j]])

    for j in range(first):
        bound(j, -9, 9)
        cost[j] = rng.normal()
    for s in range(count):
        start = first + s * width
        places = np.r_[:first, start : start + own]
        for j in places[first:]:
            bound(j, -9, 9)
            cost[j] = rng.normal() / count
        for t in (start + own, start + own + 1):
            variables[t].setlb(0)
            signs.append(eye[t])
            form, cost[t] = rng.choice(forms), rng.uniform(0.2, 3) / count
            tail = np.zeros((rng.integers(1, 4), n + 1))
            tail[:, np.r_[places, n]] = rng.normal(size=(len(tail), len(places) + 1))
            tail[:, n] *= rng.random() < 0.7
            squares, head = sum(written(row) ** 2 for row in tail), eye[t].copy()
            if form == "expanded":
                q, ones = tail.T @ tail, [written(eye[j]) for j in (*places, n)]
                pairs = list(zip((*places, n), ones, strict=True))
                squares = sum(float(q[i, j]) * a * b for i, a in pairs for j, b in pairs)
            if form in ("affine", "root", "convex"):
                head[places] = rng.normal(size=len(places))
            if form in ("rotated", "quotient", "convex"):
                other = eye[n] if form == "convex" else eye[places[-1]] + 9 * eye[n]
                a, b = written(head), written(other)
                m.rows.add(
                    {"rotated": a * b >= squares, "convex": squares <= a}.get(
                        form, squares / b <= a
                    )
                )
                cones.append(np.vstack([head + other, head - other, 2 * tail]))
                continue
            cones.append(np.vstack([head, tail]))
            if form == "cost":
                more, cost[t] = more + float(cost[t]) * pyo.sqrt(squares), -cost[t]
            elif form in ("root", "power"):
                m.rows.add((pyo.sqrt(squares) if form == "root" else squares**0.5) <= written(head))
            else:
                m.rows.add(squares <= written(head) ** 2)
                m.rows.add(written(2 * head) >= 0 if form == "affine" else pyo.Constraint.Skip)
    is_head = np.tile(np.arange(width) >= own, count)
    linear = np.r_[cost[:first], np.where(is_head, np.maximum(cost[first:], 0), cost[first:]), 0]
    cost[first:] = np.where(is_head, np.abs(cost[first:]), cost[first:])
    if flaw == "infeasible":
        m.rows.add(written(eye[0]) ** 2 + 2 <= written(eye[first] / 9) * 1.5)
    if flaw == "unbounded":
        m.z = pyo.Var(range(2), bounds=(0, None))
        m.rows.add(m.z[0] ** 2 + m.x[0] ** 2 <= m.z[1] ** 2)
        more += m.z[1] - 2 * m.z[0]
    sense = int(rng.choice([1, -1]))
    m.goal = pyo.Objective(expr=sense * (written(linear) + more), sense=sense)
    for variable, value in zip(variables, inside * units, strict=True):
        variable.set_value(float(abs(value)) if flaw else None, skip_validation=True)
    rows = np.vstack([*signs, *cones])
    return (
        m,
        sense,
        Conic(cost, sp.csc_array(-rows[:, :n]), rows[:, n], 0, len(signs), [*map(len, cones)]),
    )
