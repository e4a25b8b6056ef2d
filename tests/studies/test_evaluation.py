from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

from benchmarks.problems import recourse as generated
from examples import farmer
from pyomo_cluster import ScenarioTree, solve, studies
from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.errors import InputError
from tests.reference import reference_optimum


def one_by_one(problem, x):
    first, (group,) = replace(problem.first, lower=x, upper=x), problem.groups
    alone = (replace(take_scenarios(group, [s]), probability=[1]) for s in range(group.n_scenarios))
    optima = [reference_optimum(replace(problem, first=first, groups=[g]))[1] for g in alone]
    return np.array([np.inf if value is None else value for value in optima])


def test_costs_interval_and_infeasible_scenarios():
    problem, x = generated.capacity_expansion(40), np.full(3, 4.0)
    group = replace(problem.groups[0], probability=np.full(40, 1 / 40))
    problem = replace(problem, groups=[group], names={"scenarios": [[f"s{s}" for s in range(40)]]})
    expected, found = one_by_one(problem, x), studies.evaluate(problem, x, confidence=0.9)
    broken, sample = np.flatnonzero(np.isinf(expected)), expected[np.isfinite(expected)]
    assert 0 < len(broken) < 40
    assert found.costs == pytest.approx(expected, rel=1e-6)
    assert found.infeasible == [f"s{s}" for s in broken]
    assert found.infeasible_probability == pytest.approx(len(broken) / 40)
    assert found.interval == pytest.approx(
        stats.t.interval(0.9, len(sample) - 1, sample.mean(), stats.sem(sample)), rel=1e-6
    )
    assert f"s{broken[0]}" in str(found)


@pytest.mark.parametrize("make", [generated.capacity_expansion, generated.expected_value_limit])
def test_an_optimum_on_the_edge_of_feasibility_evaluates_to_its_objective(make):
    problem = make(30)
    solution = solve(problem)
    found = studies.evaluate(problem, solution)
    assert found.infeasible == []
    assert found.mean == pytest.approx(solution.objective, rel=1e-6)


@pytest.mark.parametrize("scale", [1, 1e3, 1e7])
def test_rounding_in_x_makes_no_scenario_infeasible(scale):
    problem = generated.capacity_expansion(30)
    (group,) = problem.groups
    problem = replace(problem, groups=[replace(group, row_lower=scale * group.row_lower)])
    solution = solve(problem, method="partition")
    found = studies.evaluate(problem, solution.x * (1 - 1e-7))
    assert found.infeasible == []
    assert found.mean == pytest.approx(solution.objective, rel=1e-6)


def test_no_feasible_scenario():
    found = studies.evaluate(generated.capacity_expansion(5), np.zeros(3))
    assert found.infeasible_probability == pytest.approx(1)
    assert np.isnan(found.mean)


def test_x_by_variable_by_name_or_from_a_tree():
    model = farmer.build()
    plan = pyo.ComponentMap(zip(model.acres.values(), (120, 80, 300), strict=True))
    assert studies.evaluate(model, plan).costs == pytest.approx([-55_120, -118_600, -148_000])
    assert studies.evaluate(model, {v.name: x for v, x in plan.items()}).mean == pytest.approx(
        -107_240
    )
    tree = ScenarioTree.from_models({"mean": farmer.build({"all": 1.0})}, first_stage=["acres"])
    pyo.SolverFactory("ipcluster").solve(tree)
    assert studies.evaluate(model, tree).mean == pytest.approx(-107_240)
    assert model.acres["corn"].value is None


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ([1, 2], r"shape \(2,\)"),
        ([1, np.nan, 2], r"acres\[corn\] the value nan"),
        ([200, 200, 200], "land is 600"),
        ([-1, 0, 0], r"acres\[wheat\] is -1"),
        ({"acres[wheat]": 1}, r"no value for .* acres\[corn\]"),
    ],
)
def test_bad_first_stages(x, words):
    with pytest.raises(InputError, match=words):
        studies.evaluate(farmer.build(), x)


def switched(big, how):
    """y must meet the need if z is 1, which it has to be. y stops at 20."""
    need, m = {1: 10, 2: 15, 3: 20.01, 4: 25, 5: 40}, pyo.ConcreteModel()
    m.scen = pyo.RangeSet(5)
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(m.scen, bounds=(0, 20))
    m.on, m.z = pyo.Var(bounds=(0, 1)), pyo.Var(m.scen, bounds=(1 if how == "bounds" else 0, 1))
    if how == "fixed":
        m.z.fix(1)
    m.follow = pyo.Constraint(m.scen, rule=lambda m, s: m.z[s] >= m.on * int(how == "row"))
    switch = dict.fromkeys(m.scen, m.on) if how == "first stage" else m.z
    m.must = pyo.Constraint(m.scen, rule=lambda m, s: m.y[s] >= need[s] - big * (1 - switch[s]))
    m.cap = pyo.Constraint(m.scen, rule=lambda m, s: m.y[s] <= m.x)
    m.far = pyo.Constraint(m.scen, rule=lambda m, s: m.y[s] <= big * m.on)
    m.cost = pyo.Objective(expr=m.x + sum(m.y.values()) / 5)
    return m


@pytest.mark.parametrize("how", ["bounds", "fixed", "row", "first stage"])
@pytest.mark.parametrize("big", [1e3, 1e6, 1e7, 1e8, 1e9])
def test_a_big_m_hides_no_shortfall(big, how):
    found = studies.evaluate(switched(big, how), {"x": 50, "on": 1})
    assert found.infeasible == ["3", "4", "5"]
    assert found.costs[:2] == pytest.approx([60, 65], rel=1e-6)


@pytest.mark.parametrize("chained", [False, True])
@pytest.mark.parametrize("big", [1e4, 1e6, 1e8, 1e10])
def test_a_big_m_hides_no_shortfall_in_other_rows(big, chained):
    need, m = [10, 20.5, 40], pyo.ConcreteModel()
    m.scen, m.rows = pyo.RangeSet(0, 2), pyo.ConstraintList()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(m.scen, bounds=(0, 20))
    m.on, m.off = pyo.Var(m.scen, bounds=(0, 1)), pyo.Var(m.scen, bounds=(0, None))
    for s in m.scen:
        m.rows.add(m.y[s] <= m.x)
        if chained:
            m.rows.add(m.y[s] >= need[s] - big * (1 - m.on[s]))
            m.rows.add(m.on[s] + m.off[s] == 1)
            m.rows.add(m.off[s] <= 50 - m.x)
        else:
            m.rows.add(m.y[s] + m.off[s] >= need[s] + big)
            m.rows.add(m.off[s] <= big)
    m.cost = pyo.Objective(expr=m.x + sum(m.y.values()) / 3)
    found = studies.evaluate(m, {"x": 50})
    assert found.infeasible == ["1", "2"]
    assert found.costs[0] == pytest.approx(60, rel=1e-4)
