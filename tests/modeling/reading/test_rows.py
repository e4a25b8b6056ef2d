"""A solver that has seen a model must read its changes as a new solver reads the whole."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import ScenarioTree
from pyomo_cluster.errors import InputError
from pyomo_cluster.modeling.reading import rows
from pyomo_cluster.modeling.reading.extraction import extract


def model(count=4):
    """Params stand in every place where one can."""
    m = pyo.ConcreteModel()
    m.scenarios = pyo.RangeSet(count)
    m.p = pyo.Param(range(10), initialize=lambda _, k: 1 + k / 10, mutable=True)
    m.rate = pyo.Param(initialize=2.0, mutable=True)
    m.x = pyo.Var(range(3), bounds=(0, 9 * m.p[0]))
    m.y, m.short = (pyo.Var(m.scenarios, bounds=(0, 90)) for _ in range(2))
    m.held = pyo.Var(initialize=1.0)
    m.held.fix()
    m.e = pyo.Expression(expr=m.p[1] * m.x[0] + m.x[1])
    m.rows = pyo.ConstraintList()
    for s in m.scenarios:
        m.rows.add(m.y[s] <= m.e + m.p[2])
        m.rows.add(m.p[3] * (m.y[s] + m.x[2]) + m.short[s] / m.p[4] >= m.rate * s)
        m.rows.add((m.p[5] - 9, m.held * m.y[s] - m.p[6] * m.x[2] - m.p[7] ** 2, 4 * m.p[5]))
    m.block = pyo.Block()
    m.block.z = pyo.Var(bounds=(0, 50))
    m.block.tie = pyo.Constraint(expr=m.p[8] == m.block.z - m.x[0])
    later = sum(m.p[9] * m.y[s] + 7 * m.short[s] for s in m.scenarios) / count
    m.cost = pyo.Objective(expr=m.x[0] + m.rate * m.x[1] + 3 * m.x[2] + later + m.p[2] + m.block.z)
    return m


def edit(m, rng):
    def some(items):
        return (items := list(items))[rng.integers(len(items))]

    def toggle(component):
        component.deactivate() if component.active else component.activate()

    number, x, row = float(rng.uniform(0.5, 2)), some(m.x.values()), some(m.rows.values())
    y, name = some(m.y.values()), f"new{len(m.component_map())}_{rng.integers(10**6)}"

    def new_variable():
        m.add_component(name, v := pyo.Var(bounds=(0, 1)))
        m.rows.add(y + v >= number / 2)

    def new_objective():
        m.cost.expr += number * y

    edits = [
        *[lambda: some(m.p.values()).set_value(number)] * 4,
        lambda: m.rate.set_value(int(rng.integers(0, 4))),
        lambda: x.unfix() if x.fixed else x.fix(number),
        lambda: m.held.fix(number),
        lambda: y.setub(some([None, number, 3 * m.p[4]])),
        lambda: setattr(x, "domain", some([pyo.Integers, pyo.Reals, pyo.Reals])),
        lambda: m.e.set_value(some([number * x, m.p[3] * x + 1, m.held * x])),
        lambda: row.set_value(x + y >= number),
        lambda: m.rows.add(some([row.expr, y <= m.p[6] * 3 + x])),
        lambda: len(m.rows) > 3 and m.rows.__delitem__(row.index()),
        lambda: toggle(row),
        lambda: toggle(m.block),
        lambda: m.cost.set_value(m.cost.expr + m.p[0] * x**2),
        new_variable,
        new_objective,
    ]
    some(edits)()


def numbers(flat):
    """By name, since variables from outside the active blocks may come in any order."""
    used = sorted(np.flatnonzero(flat.used), key=flat.column_name)
    columns = [v[used] for v in (flat.cost, flat.lower, flat.upper, flat.fixed, flat.integer)]
    matrices = flat.matrix[:, used].toarray(), flat.hessian[used][:, used].toarray()
    return [*columns, *matrices, flat.row_lower, flat.row_upper, flat.constant]


@pytest.mark.parametrize("seed", range(12))
def test_random_edits_are_all_read(seed):
    m, rng, flat = model(), np.random.default_rng(seed), None
    for _ in range(40):
        for _ in range(rng.integers(1, 4)):
            edit(m, rng)
        flat = extract([m], earlier=flat)
        for again, fresh in zip(numbers(flat), numbers(extract([m])), strict=True):
            np.testing.assert_array_equal(again, fresh)


@pytest.mark.parametrize("as_tree", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_random_edits_agree_with_a_fresh_solver(seed, as_tree):
    models, rng = [model(), model(3)], np.random.default_rng(seed)

    def source():
        return ScenarioTree.from_models(dict(enumerate(models)), "x") if as_tree else models[0]

    solver, same, optima = pyo.SolverFactory("ipcluster"), source(), set()
    for _ in range(15):
        edit(models[rng.integers(1 + as_tree)], rng)
        fresh = pyo.SolverFactory("ipcluster")
        for each, given in ((fresh, source()), (solver, same)):
            each.solve(given, mipgap=1e-7)
        assert solver.solution.status == fresh.solution.status
        if fresh.solution.status == "optimal":
            assert solver.solution.objective == pytest.approx(fresh.solution.objective, rel=1e-6)
            optima.add(round(fresh.solution.objective, 5))
    assert len(optima) > 3


def test_only_what_changed_is_read(monkeypatch):
    m, counts = model(), []
    del m.rows[3], m.rows[6], m.rows[9], m.rows[12]  # Those depend on a fixed variable.
    flat, read = extract([m]), rows.Reader.rows
    monkeypatch.setattr(
        rows.Reader, "rows", lambda *a: counts.append(len((r := read(*a)).sides)) or r
    )
    for change in (
        lambda: (m.rate.set_value(3), m.p[9].set_value(2), m.p[2].set_value(0), m.x[0].fix(1)),
        lambda: m.p[3].set_value(2),
        lambda: m.rows.add(m.x[1] <= 4),
    ):
        change()
        flat = extract([m], earlier=flat)
    assert counts == [0, 4, 1]


def test_a_fault_is_named_on_a_second_solve_and_then_forgotten():
    m, solver = model(), pyo.SolverFactory("ipcluster")
    solver.solve(m)
    first = solver.solution.objective
    for param, value, message in ((4, 0, r"rows\[2\] cannot"), (2, np.nan, r"rows\[1\] cannot")):
        before = m.p[param].value
        m.p[param] = value
        with pytest.raises(InputError, match=message):
            solver.solve(m)
        m.p[param] = before
    m.held.unfix()
    with pytest.raises(InputError, match=r"rows\[3\].* is nonlinear"):
        solver.solve(m, options={"method": "highs"})
    m.held.fix()
    solver.solve(m)
    assert solver.solution.objective == first
