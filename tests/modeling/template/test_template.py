"""Templates, against the same scenarios built one by one."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression

from examples.newsvendor import COST, PRICE, demands, newsvendor
from pyomo_cluster import ScenarioTree
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.problem import FIRST
from pyomo_cluster.errors import InputError
from pyomo_cluster.modeling.inputs import translate
from pyomo_cluster.modeling.translation import ABSENT
from tests.modeling.trees.cases import (
    assert_kkt,
    highs_on_copies,
    in_root,
    near,
    solve,
    with_suffixes,
)


def everywhere(sense=pyo.minimize, quadratic=False, a=None, b=(1.0, 1.0)):
    """Random Params in every place that a number can stand. With `a`, one scenario's model."""
    m = pyo.ConcreteModel()
    m.a = pyo.Param(mutable=True, initialize=a or 1.0)
    m.b = pyo.Param(["u", "v"], mutable=True, initialize={"u": b[0], "v": b[1]})
    m.steady = pyo.Param(mutable=True, initialize=2.0)
    m.x = pyo.Var([1, 2], bounds=(0, 10))
    m.x[2].setub(0.4 * m.a)
    m.y = pyo.Var(["u", "v"], bounds=lambda m, k: (-m.b[k] / 9, 3 + m.b[k] ** 2))
    m.slack = pyo.Var(domain=pyo.NonNegativeReals)
    m.held = pyo.Var(initialize=0.25)
    m.held.fix()
    m.part = pyo.Block()
    m.part.supply = pyo.Expression(expr=pyo.sqrt(m.a) * m.x[1] + m.x[2] / m.b["u"] + m.held)
    m.part.use = pyo.Constraint(expr=m.y["u"] + pyo.exp(-m.a) * m.y["v"] <= m.part.supply)
    m.land = pyo.Constraint(expr=m.x[1] + m.x[2] <= m.steady)
    m.water = pyo.Constraint(expr=m.b["v"] * m.x[1] - m.held * m.x[2] <= 2.5 + pyo.atan(m.a))
    either = pyo.Expr_if(m.a >= 1, m.y["u"], 2 * m.y["u"] - m.held)
    if a is not None:
        either = either.arg(1 if a >= 1 else 2)
    need = MaxExpression((3 * m.a, 2.5)) + abs(m.b["u"] - 1)
    m.meet = pyo.Constraint(expr=(need, either + m.y["v"] ** 1 + m.slack - m.a, 40 * m.a))
    m.even = pyo.Constraint(expr=m.y["v"] == (m.y["u"] - m.x[1]) / (2 + m.b["v"]) + m.a)
    cost = pyo.log(1 + m.a) * m.x[1] + 0.1 * m.x[2] + m.b["u"] * m.y["u"] / 5 + 9 * m.slack + m.a**2
    if quadratic:
        cost += m.a * (m.y["u"] - m.b["v"] * m.x[1] + m.a) ** 2 + (m.y["v"] + m.slack) ** 2
    m.cost = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
    return with_suffixes(m)


def sample(count, seed=0):
    random = np.random.default_rng(seed)
    return {"a": random.uniform(0.5, 1.5, count), "b": random.uniform(0.5, 1.5, (count, 2))}


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("quadratic", [False, True])
def test_a_template_equals_its_scenarios_built_one_by_one(sense, quadratic):
    data, p = sample(7, seed=quadratic), np.array([0, 1, 2, 3, 4, 5, 5]) / 20
    template = everywhere(sense, quadratic)
    models = [everywhere(sense, quadratic, *row) for row in zip(*data.values(), strict=True)]
    tree = ScenarioTree.from_template(template, ["x"], data, p)
    other = ScenarioTree.from_models(models, ["x"], p)
    objective = solve(tree, tol=1e-9)
    assert objective == near(solve(other, tol=1e-9))
    assert objective == near(highs_on_copies(models, p, ["x"]))
    for name in ("x", "y", "slack", "held"):
        assert tree.values(name)[1:] == near(other.values(name)[1:], 1e-4)
    for name in ("land", "water", "part.use", "meet", "even"):
        assert tree.duals(name) == near(other.duals(name), 1e-4)
    assert_kkt(models, p, in_root("x"))
    copies = [tree.model(s) for s in tree.names]
    for copy, model in zip(copies, models, strict=True):
        assert pyo.value(copy.part.supply) == near(pyo.value(model.part.supply), 1e-4)
        assert copy.dual[copy.meet] == near(model.dual[model.meet], 1e-4)
        for variable in (*model.x.values(), *model.y.values()):
            assert copy.rc[copy.find_component(variable)] == near(model.rc[variable], 1e-4)
    assert tree.first_stage_values() == {v.name: v.value for v in template.x.values()}
    assert template.dual[template.land] == near(tree.duals("land").sum())
    assert (template.a.value, template.slack.value) == (1.0, None)


def test_the_newsvendor_orders_the_quantile_and_stores_shared_data_once():
    model, demand = newsvendor(), demands(5001)
    tree = ScenarioTree.from_template(model, [model.order], {"demand": demand})
    translation = translate(tree, Options())
    (group,) = translation.problem.groups
    assert group.recourse.shared and group.technology.shared and len(group.cost) == 1
    model.spare = pyo.Var()
    places = translation.locate(["order", "sold", "spare"])
    assert list(places.group) == [FIRST, *[0] * 5001, ABSENT]
    assert list(places.scenario[1:-1]) == list(range(5001))
    solve(tree)
    best = np.quantile(demand, (PRICE - COST) / PRICE, method="inverted_cdf")
    assert model.order.value == near(best, 1e-4)
    assert tree.values("sold") == near(np.minimum(demand, best), 1e-3)


def test_every_form_of_data_gives_the_same_scenarios():
    data, names, model = sample(3), ["dry", "mild", "wet"], everywhere()
    a, (u, v) = data["a"], data["b"].T
    frame = pd.DataFrame({"b[v]": v, "a": a, "b['u']": u}, index=names)
    forms = [
        {"a": list(a), "b": data["b"].tolist()},
        {"a": a, model.b: {"v": v, "u": u}},
        {"a": a, ("b", "u"): u, "b[v]": v},
        {"a": frame["a"], "b": pd.DataFrame({"v": v, "u": u}, index=names)},
        pd.DataFrame({("a", ""): a, ("b", "v"): v, ("b", "u"): u}),
        pyo.ComponentMap([(model.a, a), (model.b["u"], u), (model.b["v"], v)]),
        frame,
    ]
    for form in forms:
        tree = ScenarioTree.from_template(model, "x", form)
        scenarios = [tree.model(name) for name in tree.names]
        found = [[m.a.value, m.b["u"].value, m.b["v"].value] for m in scenarios]
        assert np.array_equal(found, np.c_[a, u, v])
    assert list(tree.names) == names
    p = pd.Series([0.2, 0.3, 0.5], index=names)
    for rows, given in [
        (frame.assign(p=p), "p"),
        (frame, p[::-1]),
        (frame, p.reset_index(drop=True)),
        (frame, dict(p)),
        (data, p),
    ]:
        assert ScenarioTree.from_template(model, "x", rows, given).probabilities == near(list(p))


def test_a_param_over_two_sets_takes_a_grid():
    m = newsvendor()
    m.grid = pyo.Param([1, 2], ["a", "b", "c"], mutable=True)
    grid = np.arange(12.0).reshape(2, 2, 3)
    tree = ScenarioTree.from_template(m, "order", {"grid": grid})
    assert tree.model(1).grid[2, "a"].value == grid[1, 1, 0]
    with pytest.raises(InputError, match=r"must have shape \(scenarios, 6\)"):
        ScenarioTree.from_template(m, "order", {"grid": grid.transpose(0, 2, 1)})


def test_infinite_bounds_and_later_edits():
    m = newsvendor()
    m.shelf = pyo.Constraint(expr=m.order <= 50)
    tree = ScenarioTree.from_template(m, "order", {"demand": [10, np.inf]})
    assert solve(tree) == near(PRICE * 30 - COST * 50)
    m.shelf.set_value(m.order <= 20)
    assert solve(tree) == near(PRICE * 15 - COST * 20)
    m.order.fix(5)
    assert solve(tree) == near((PRICE - COST) * 5)
    assert tree.first_stage_values() == {"order": 5}


def test_a_template_whose_variables_are_all_first_stage():
    tree = ScenarioTree.from_template(newsvendor(), ["order", "sold"], {"demand": [4, 2, 3]})
    assert solve(tree) == near((PRICE - COST) * 2)


def test_a_param_whose_value_was_taken_draws_a_warning():
    m = newsvendor()
    m.demand = 8
    m.sold.setub(pyo.value(m.demand))
    with pytest.warns(UserWarning, match="data of demand has no effect"):
        solve(ScenarioTree.from_template(m, "order", {"demand": [1, 2]}))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"demnd": [1, 2]}, "'demnd', which is not a Param.*are: demand, other"),
        ({"sold": [1, 2]}, "'sold', which is not a Param"),
        ({"frozen": [1, 2]}, "frozen is not mutable"),
        ({"table[1]": [1, 2]}, r"table\[1\] is not mutable"),
        ({"demand": [1, np.nan]}, "demand is nan in scenario '1'"),
        (pd.DataFrame({"demand": [1, -2]}, ["a", "b"]), "-2 in scenario 'b', which is outside"),
        (pd.DataFrame({"demand": [1, 2]}, ["a", "a"]), "two scenarios are named 'a'"),
        ({"demand": [1, 2], "other": [1, 2, 3]}, "3 values for other but 2 for demand"),
        ({"demand": pd.Series([1, 2]), "other": pd.Series([1, 2], [1, 0])}, "labelled unlike"),
        ({"demand": ["1,5", "2"]}, "data of demand is not"),
        ({"demand": 3.0}, r"must have shape \(scenarios,\)"),
        ({"demand": []}, "no scenarios"),
        ({}, "data is empty"),
        ([1, 2], "data is a list"),
    ],
)
def test_bad_data(data, message):
    m = newsvendor()
    m.other = pyo.Param(mutable=True)
    m.frozen, m.table = pyo.Param(initialize=1), pyo.Param([1], initialize=1)
    with pytest.raises(InputError, match=message):
        ScenarioTree.from_template(m, "order", data)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda m: pyo.ceil(m.sold) <= 1, "bad applies ceil"),
        (lambda m: pyo.exp(m.sold * pyo.log(m.demand)) <= 1, "a constant of bad in scenario '1'"),
        (lambda m: m.demand / m.sold <= 1, "bad in scenario '1' has no finite value"),
        (lambda m: m.sold / m.demand <= 1, "a coefficient of bad in scenario '1' is nan"),
        (lambda m: m.sold <= 1 / m.demand, "a bound of bad in scenario '1' is nan"),
        (lambda m: m.sold >= pyo.log(m.demand), "a bound of bad in scenario '1' is nan"),
        (lambda m: m.sold <= m.unset, "unset has no value"),
        (lambda m: pyo.inequality(m.order, m.sold, 5), "'bad'.* two constraints"),
    ],
)
def test_bad_models(row, message):
    m = newsvendor()
    m.unset = pyo.Param(mutable=True)
    m.bad = pyo.Constraint(expr=row(m))
    with pytest.raises(InputError, match=message):
        solve(ScenarioTree.from_template(m, "order", {"demand": [2, 0]}))


def test_a_random_test_guards_a_division_and_variables_keep_their_written_order():
    m = pyo.ConcreteModel()
    m.d, m.off = (pyo.Param(mutable=True, initialize=0.0) for _ in range(2))
    m.u, m.v, m.y = (pyo.Var(bounds=(0, 9)) for _ in range(3))
    m.gain = pyo.Objective(expr=2 * (m.u - 1) + 3 * (m.v - 1) + m.y, sense=pyo.maximize)
    either = pyo.Expr_if(m.d >= 1, (m.y + 1) / m.d, m.y)
    m.row = pyo.Constraint(expr=m.d * (m.off * m.u + 1) * m.v + either <= 40 * m.d + 2)
    m.cap = pyo.Constraint(expr=m.y <= 3 + m.d)
    tree = ScenarioTree.from_template(m, ["v", "u"], {"d": [0.0, 2.0]})
    problem = translate(tree, Options()).problem
    assert list(problem.names.columns) == ["u", "v"] and not problem.groups[0].terms
    assert solve(tree) == near(40 + (2 + 5) / 2)
