"""An infeasible model gets its conflict, in its own names."""

import re

import pyomo.environ as pyo
import pytest

from examples import farmer
from pyomo_cluster import ScenarioTree
from tests.test_messages import shop, solve


def test_a_conflict_names_the_bounds_that_take_part(caplog):
    model = farmer.build()
    model.scenario["poor"].bought["corn"].setub(40)
    model.acres["corn"].setub(50)
    model.acres["wheat"].setub(400)
    message = solve(model).solver.message
    assert "acres[corn] <= 50, scenario[poor].bought[corn] <= 40 in scenario 'poor'." in message
    assert "wheat" not in message and "no values were loaded: infeasible: these" in caplog.text


def test_a_conflict_is_a_table_and_blames_the_copy_that_has_the_bound():
    models = {name: shop(initialize=9) for name in "ab"}
    models["a"].least = pyo.Constraint(expr=models["a"].sold >= 5)
    models["b"].order.setub(1)
    opt = pyo.SolverFactory("ipcluster")
    opt.solve(ScenarioTree.from_models(models, ["order"]))
    table = opt.solution.conflict.to_frame()
    found = set(zip(table["scenario"], table["condition"], strict=True))
    assert found == {("a", "least"), ("a", "stock"), ("first stage", "order of 'b' <= 1")}
    assert table["weight"].tolist() == pytest.approx([1, 1, 1])


def test_a_long_conflict_prints_short_and_keeps_the_row_that_all_others_lead_to():
    m = pyo.ConcreteModel()
    m.scenarios = pyo.RangeSet(1200)
    m.x, m.shed = pyo.Var(bounds=(0, 1)), pyo.Var(m.scenarios, bounds=(0, None))
    m.meet = pyo.Constraint(m.scenarios, rule=lambda m, s: (m.x + m.shed[s]) / 1e4 >= 2e-4)
    m.limit = pyo.Constraint(expr=sum(m.shed.values()) <= 100)
    m.cost = pyo.Objective(expr=m.x + sum(m.shed.values()) / 1200)
    opt = pyo.SolverFactory("ipcluster")
    opt.solve(m, options={"presolve": False})
    text = str(opt.solution.conflict)
    assert re.search("across scenarios +limit", text) and "x <= 1" in text
    assert len(text.splitlines()) == 32 and len(opt.solution.conflict.entries) == 1002
