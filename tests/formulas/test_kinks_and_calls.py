"""Tests on variables, extrema, `atan2` and external functions, through whole solves."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_cluster import ScenarioTree
from pyomo_cluster.core.options import Options
from pyomo_cluster.errors import InputError
from pyomo_cluster.formats.nl.reader import read_nl
from pyomo_cluster.modeling.plain import translate_plain
from tests.methods.nonlinear.models import solved
from tests.methods.nonlinear.small import Small

KINKED = {
    "abs": (lambda x: abs(x - 1), 2.5),
    "one side": (lambda x: pyo.Expr_if(x >= 1, x**2, pyo.log(1 - x)), 1.5),
    "two sides": (lambda x: pyo.Expr_if(pyo.inequality(0, x, 1), 9, 2 * x), 2),
    "max": (lambda x: MaxExpression((x, 2 * x, 1)), 2),
    "min": (lambda x: MinExpression((x**2, 3 * x, x + 9)), 1.5),
}
"""Each function f, and the x at which f(x) + (x - 3)^2 is least."""


@pytest.mark.parametrize("name", KINKED)
def test_a_kink_away_from_the_optimum_draws_a_warning(name, caplog):
    function, best = KINKED[name]
    model = Small(0, [2.2], lambda x: [function(x[1]) + (x[1] - 3) ** 2]).model()
    assert solved(model).status == "optimal" and model.x[1].value == pytest.approx(best)
    assert "smooth" in caplog.text


def test_a_template_with_a_test_on_a_random_param():
    m = pyo.ConcreteModel()
    m.p, m.x, m.y = pyo.Param(mutable=True, initialize=1), pyo.Var(bounds=(1, 2)), pyo.Var()
    m.row = pyo.Constraint(expr=m.y >= pyo.Expr_if(m.p >= 1, m.x**2, 3 * m.x))
    m.cost = pyo.Objective(expr=m.y)
    assert solved(ScenarioTree.from_template(m, ["x"], {"p": [0, 2]})).objective == pytest.approx(2)


def from_file(model, path, change=str):
    model.write(str(path))
    path.write_text(change(path.read_text()))
    return translate_plain(read_nl(path).model, Options()).solve(False, {})


def test_atan2_in_an_nl_file(tmp_path):
    def functions(x):
        return [(x[1] / x[2] - 2.5) ** 2, x[1] ** 2 + x[2] ** 2 == 1]

    model = Small(0, [0.9, -0.1], functions).model()
    solution = from_file(model, tmp_path / "angle.nl", lambda text: text.replace("o3\n", "o48\n"))
    assert solution.x == pytest.approx([math.sin(2.5), math.cos(2.5)], abs=1e-6)


def test_a_sum_over_a_constant_in_an_nl_file_shows_its_scenarios(tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(range(40), range(2))
    m.own = pyo.Constraint(range(40), rule=lambda m, s: m.y[s, 0] + m.y[s, 1] >= s / 9 - m.x)
    m.cost = pyo.Objective(expr=(m.x + sum(pyo.exp(y) for y in m.y.values())) / 40)
    solution = from_file(m, tmp_path / "mean.nl")
    assert solution.structure.scenarios == 40
    assert solution.objective == pytest.approx(solved(m).objective)


def value(a, b):
    return math.exp(a) * b**2


def gradient(arguments, fixed):
    a, b = arguments
    return [value(a, b), 2 * math.exp(a) * b]


def hessian(arguments, fixed):
    a, b = arguments
    return [value(a, b), 2 * math.exp(a) * b, 2 * math.exp(a)]


def with_function(*callbacks):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(range(5), initialize=1)
    m.f = pyo.ExternalFunction(*callbacks) if callbacks else lambda a, b: pyo.exp(a) * b**2
    m.row = pyo.Constraint(range(5), rule=lambda m, s: m.f(m.x / 2, m.y[s] + m.x) >= 1 + s)
    m.cost = pyo.Objective(expr=m.x**2 + sum(m.f(0.1, m.f(y, 2)) / 99 for y in m.y.values()))
    return m


@pytest.mark.parametrize("callbacks", [(value, gradient), (value, gradient, hessian)])
def test_an_external_function_agrees_with_its_formula(callbacks):
    found, expected = solved(with_function(*callbacks)), solved(with_function())
    assert (found.status, found.objective) == ("optimal", pytest.approx(expected.objective))
    assert found.iterations <= expected.iterations + 2


def test_an_external_function_needs_a_gradient():
    with pytest.raises(InputError, match="external function f, which has no gradient"):
        solved(with_function(value))
