"""Expressions of every form, and the errors for what cannot be solved."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import gdp, kernel

import pyomo_cluster  # noqa: F401
from pyomo_cluster.errors import InputError
from pyomo_cluster.modeling.reading.extraction import extract
from tests.modeling.kkt_check import assert_kkt, with_suffixes


def small_model():
    model = with_suffixes(pyo.ConcreteModel())
    model.x = pyo.Var(range(3), bounds=(0, 4), initialize=1.0)
    model.fixed = pyo.Var(within=pyo.Integers, initialize=3)
    model.fixed.fix()
    model.p = pyo.Param([0, 1, 2], initialize={0: 0, 1: 1.0, 2: 2.0}, mutable=True)
    model.named = pyo.Expression(expr=model.x[0] - 2 * model.x[1] + 5)
    model.cost = pyo.Objective(expr=model.x[0])
    return model


def chain(m):
    total = m.x[0]
    for _ in range(3000):
        total = 0.999 * total + m.x[1]
    return total


FORMS = {
    "constant": lambda m: 7,
    "numpy": lambda m: np.float32(2) * m.x[0] + np.int64(3) * m.x[1] + np.float64(1),
    "params": lambda m: -m.p[2] * m.x[0] + m.x[1] / m.p[2] + pyo.exp(m.p[1]) * m.x[2] - m.p[2],
    "scaled sum": lambda m: -(m.x[0] + 3 - m.named * m.p[2]) / 4,
    "square": lambda m: (m.named + m.x[0]) ** 2 + m.x[1] * m.x[1],
    "product": lambda m: m.named * (m.x[2] - m.fixed) * m.p[2],
    "param powers": lambda m: m.x[0] ** m.p[2] + m.named ** m.p[1] + m.x[2] ** m.p[0],
    "fixed factor": lambda m: m.fixed * m.x[0] * m.x[1] + m.x[2] ** 2 * m.fixed + m.fixed**3,
    "fixed function": lambda m: pyo.log(m.fixed) * m.x[0] + m.x[1] / m.fixed + abs(-m.fixed),
    "zero factor": lambda m: m.p[0] * pyo.sin(m.x[0]) + m.p[0] * m.x[1] ** 3 + m.x[2],
    "branch": lambda m: pyo.Expr_if(m.fixed >= 2, m.x[0], pyo.sin(m.x[1])),
    "deep": chain,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_arrays_give_the_expression_s_value(form):
    model = small_model()
    model.cost.expr = FORMS[form](model)
    flat = extract([model])
    for point in np.random.default_rng(0).uniform(1, 2, (3, 3)):
        model.x.set_values(dict(enumerate(point)))
        v = np.append(point, 3)
        value = flat.constant + flat.cost @ v + v @ flat.hessian @ v / 2
        assert value == pytest.approx(pyo.value(model.cost), rel=1e-12)


def test_only_active_components_count_and_each_once():
    model = small_model()
    model.b = pyo.Block([1, 2])
    for k, block in model.b.items():
        block.y = pyo.Var(bounds=(k, 9))
        block.floor = pyo.Constraint([0, 1], rule=lambda b, i, k=k: model.x[0] >= k + i)
    model.b[2].deactivate()
    model.b[1].floor[1].deactivate()
    model.uses = pyo.Constraint(expr=model.x[1] >= model.b[2].y)
    model.same_rows = pyo.Reference(model.b[1].floor[:])
    model.same_variables = pyo.Reference(model.b[:].y)
    model.same_blocks = pyo.Reference(model.b[:])
    model.other = pyo.Objective(expr=-model.x[0])
    model.other.deactivate()
    model.cost.expr += model.x[1]
    pyo.SolverFactory("ipcluster").solve(model)
    assert pyo.value(model.cost) == pytest.approx(3)
    assert len(model.dual) == 2 and model.b[1].y.value is None
    assert_kkt(model)


def add(name, make):
    return lambda m: m.add_component(name, make(m))


def row(make):
    return add("ramp", lambda m: pyo.Constraint([3], rule=lambda m, _: make(m)))


def cost(make):
    return lambda m: m.cost.set_value(make(m))


def without_value(model):
    model.q = pyo.Param(mutable=True)
    row(lambda m: m.q * m.x[0] <= 1)(model)


def fixed_at_nothing(model):
    model.x[0].fix(None)


def gaps(model):
    model.sizes = pyo.Set(initialize=[1, 2, 4])
    model.x[0].domain = model.sizes


def external(model):
    model.f = pyo.ExternalFunction(math.erf)
    model.cost.set_value(model.f(model.x[0]))


FAULTS = [
    (row(lambda m: pyo.sin(pyo.floor(m.x[0])) <= 1), r"ramp\[3\] applies floor.*differentiated"),
    (row(lambda m: pyo.Expr_if(m.x[0] >= 1, pyo.ceil(m.x[1]), 0) <= 1), r"3\] applies ceil"),
    (row(lambda m: pyo.sin(math.nan * m.x[1]) <= 1), r"beside x\[1\] in ramp\[3\] is nan"),
    (row(lambda m: pyo.log(-1 - m.x[0] ** 2) <= 1), r"ramp\[3\] has no finite value.*x\[0\] ="),
    (row(lambda m: (m.x[0], m.x[1], 3)), r"ramp\[3\].*two constraints"),
    (row(lambda m: math.nan * m.x[1] + m.x[0] <= 1), r"x\[1\] in ramp\[3\] is nan"),
    (row(lambda m: math.inf * m.x[1] + m.x[0] <= 1), r"x\[1\] in ramp\[3\] is inf"),
    (row(lambda m: m.x[0] <= math.nan * m.p[1]), r"side of ramp\[3\] is nan"),
    (row(lambda m: m.x[0] + math.inf <= 1), r"ramp\[3\].*constant term inf"),
    (row(lambda m: m.x[0] / m.p[0] <= 1), r"ramp\[3\] cannot be evaluated"),
    (row(lambda m: (-m.p[2]) ** 0.5 * m.x[0] <= 1), r"ramp\[3\].*complex"),
    (without_value, r"ramp\[3\] cannot be evaluated.*\bq\b"),
    (fixed_at_nothing, r"x\[0\] has no value"),
    (gaps, r"domain of x\[0\]"),
    (external, "objective cost applies the external function"),
    (cost(lambda m: math.nan * m.x[2]), r"coefficient of x\[2\] is nan"),
    (lambda m: m.x[0].setub(math.nan * m.p[1]), r"bound of x\[0\] is nan"),
    (add("second", lambda m: pyo.Objective(expr=m.x[1])), "cost and second are both active"),
    (add("either", lambda m: gdp.Disjunct()), "either is an active Disjunct"),
]


@pytest.mark.parametrize(("spoil", "message"), FAULTS)
def test_a_refusal_names_the_component_and_changes_nothing(spoil, message):
    model = small_model()
    spoil(model)
    model.rc[model.x[0]] = 5.0

    def state():
        return [(v.value, v.stale) for v in model.x.values()], list(model.component_map())

    before = state()
    with pytest.raises(InputError, match=message):
        pyo.SolverFactory("ipcluster").solve(model)
    assert state() == before and model.rc[model.x[0]] == 5.0


@pytest.mark.parametrize("model", [pyo.AbstractModel(), kernel.variable(), "model.lp"])
def test_what_is_not_a_concrete_model_is_refused(model):
    with pytest.raises(InputError, match="create_instance|ConcreteModel"):
        pyo.SolverFactory("ipcluster").solve(model)


@pytest.mark.parametrize(("side", "status"), [(0.3, "optimal"), (0.31, "infeasible")])
def test_a_row_without_variables_holds_to_rounding(side, status):
    model = small_model()
    model.sum = pyo.Constraint(expr=0.1 * model.p[1] + 0.2 + model.p[0] * model.x[1] == side)
    results = pyo.SolverFactory("ipcluster").solve(model)
    assert results.solver.termination_condition == status


def test_models_with_nothing_to_decide():
    model, solver = pyo.ConcreteModel(), pyo.SolverFactory("ipcluster")
    pyo.assert_optimal_termination(solver.solve(model))
    model.x = pyo.Var(initialize=2)
    model.x.fix()
    model.cost = pyo.Objective(expr=3 * model.x + 1)
    assert solver.solve(model).problem.upper_bound == pytest.approx(7)
