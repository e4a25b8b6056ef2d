from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

from benchmarks import recourse_problems as generated
from examples import farmer
from pyomo_cluster import ScenarioTree, solve, studies
from pyomo_cluster.errors import InputError
from pyomo_cluster.problem import take_scenarios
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


def test_rounding_in_x_makes_no_scenario_infeasible():
    problem = generated.capacity_expansion(30)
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
