from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.problems import recourse as generated
from examples import farmer
from pyomo_cluster import FirstStage, ScenarioGroup, ScenarioTree, TwoStageProblem, studies
from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.errors import InputError
from tests.reference import reference_optimum


def farmer_tree():
    models = {name: farmer.build({"all": factor}) for name, factor in farmer.WEATHER.items()}
    return ScenarioTree.from_models(models, first_stage=["acres"])


@pytest.mark.parametrize("source", [farmer.build, farmer_tree])
def test_the_farmer_gives_the_textbook_values(source):
    value = studies.value_of_information(source())
    assert value.evpi == pytest.approx(7015.56, abs=0.01)
    assert value.vss == pytest.approx(1150, abs=0.01)
    assert (value.stochastic, value.mean_value) == pytest.approx((-108_390, -118_600))
    assert "EVPI: 7015.56\nVSS: 1150" in str(value)


def test_maximising_gives_the_same_gains():
    model = farmer.build()
    model.cost.set_value(-model.cost.expr)
    model.cost.sense = -1
    value = studies.value_of_information(model)
    assert (value.evpi, value.vss) == pytest.approx((7015.56, 1150), abs=0.01)
    assert value.wait_and_see == pytest.approx(115_405.56)


def test_wait_and_see_is_the_mean_of_separate_quadratic_programs():
    problem = generated.separate_simple_recourse(5, n=3, m=2)
    cross = np.random.default_rng(0).uniform(-0.1, 0.1, (5, 4, 3))
    group = replace(problem.groups[0], hessian=np.eye(4), cross_hessian=cross)
    problem = replace(problem, first=replace(problem.first, hessian=np.eye(3)), groups=[group])
    alone = [replace(take_scenarios(group, [s]), probability=[1.0]) for s in range(5)]
    optima = [reference_optimum(replace(problem, groups=[each]))[1] for each in alone]
    value = studies.value_of_information(problem)
    assert value.wait_and_see == pytest.approx(group.probability @ optima, rel=1e-6)


def test_groups_and_the_scale_of_probabilities_do_not_matter():
    problem = generated.dense_recourse(9)
    (group,) = problem.groups
    scaled = replace(group, probability=4 * group.probability, cost=group.cost / 4)
    parts = [take_scenarios(scaled, slice(0, 4)), take_scenarios(scaled, slice(4, 9))]
    one, two = map(studies.value_of_information, (problem, replace(problem, groups=parts)))
    assert one.vss > 0.01
    assert (two.evpi, two.vss) == pytest.approx((one.evpi, one.vss), abs=1e-5)


@pytest.mark.parametrize("make", [generated.capacity_expansion, generated.chance_constraint])
def test_an_infeasible_mean_value_solution_has_infinite_vss(make):
    value = studies.value_of_information(make(20))
    assert value.vss == value.mean_value_result == np.inf
    assert value.mean_value < value.stochastic
    assert 0 < value.evpi < np.inf


def test_scenarios_of_different_shapes_have_evpi_but_no_mean():
    small = ScenarioGroup([0.5], [[1.0]], [[1.0]], [3.0], 1.0)
    large = ScenarioGroup([0.5], [[1.0]], [[1.0, 1.0]], [3.0, 4.0], 3.0)
    value = studies.value_of_information(TwoStageProblem(FirstStage([1.0]), [small, large]))
    assert value.evpi == pytest.approx(1.0)
    assert np.isnan(value.vss)


def test_what_cannot_be_studied():
    problem = generated.capacity_expansion(4)
    with pytest.raises(InputError, match="no scenarios"):
        studies.value_of_information(TwoStageProblem(problem.first))
    with pytest.raises(InputError, match="status infeasible"):
        studies.value_of_information(replace(problem, first=replace(problem.first, upper=0.1)))
    with pytest.raises(RuntimeError, match="iteration_limit"):
        studies.value_of_information(problem, max_iter=1)


def hydro(inflow, rate=1.0):
    m = pyo.ConcreteModel()
    m.contract, m.hydro, m.spot = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.fee, m.exports = pyo.Var(bounds=(0.1, 0.1)), pyo.Var(bounds=(0, inflow))
    m.demand = pyo.Constraint(expr=m.contract + m.hydro + m.spot == 160)
    m.water = pyo.Constraint(expr=m.hydro <= inflow)
    m.treaty = pyo.Constraint(expr=rate * m.exports == rate * 7)
    m.cost = pyo.Objective(expr=2 * m.contract + 9 * m.spot + m.fee + m.exports)
    return m


@pytest.mark.parametrize("count", [3, 9, 10, 13, 20])
def test_the_mean_of_an_equality_beside_a_random_limit_is_an_equality(count):
    models = {s: hydro(inflow) for s, inflow in enumerate(np.linspace(10, 90, count))}
    value = studies.value_of_information(ScenarioTree.from_models(models, ["contract"]))
    assert value.mean_value == pytest.approx(2 * (160 - 50) + 0.1 + 7)


def test_an_equality_whose_numbers_vanish_in_one_scenario_stays_in_the_mean():
    models = {"dry": hydro(10, rate=0.0), "wet": hydro(90)}
    value = studies.value_of_information(ScenarioTree.from_models(models, ["contract"]))
    assert value.mean_value == pytest.approx(2 * (160 - 50) + 0.1 + 7)
    assert value.wait_and_see == pytest.approx(2 * (160 - 50) + 0.1 + 3.5)
