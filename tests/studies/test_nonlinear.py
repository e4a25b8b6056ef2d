"""Studies of a nonlinear model, against the same questions written out in Pyomo."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import FirstStage, ScenarioGroup, ScenarioTree, TwoStageProblem, studies
from pyomo_cluster.errors import InputError
from tests.methods.nonlinear import models
from tests.methods.nonlinear.models import solved

FORMS = [models.flat, models.tree, models.template]
DEMANDS, P = models.data(5)


def cost_of(demand, plan=()):
    model = models.single(demand)
    for k, value in enumerate(plan):
        model.size[k].fix(value)
    return solved(model).objective, [v.value for v in model.size.values()]


@pytest.mark.parametrize("form", FORMS)
def test_evaluate(form):
    plan = [1.5, 0.7, 0.4]
    found = studies.evaluate(form(), plan)
    assert found.costs == pytest.approx([cost_of(d, plan)[0] for d in DEMANDS], rel=1e-6)
    with pytest.raises(InputError, match="room is 9.28"):
        studies.evaluate(form(), [3, 0.7, 0.4])


def test_evaluate_names_the_scenarios_without_recourse():
    model, plan = models.flat(), [1.0, 0.3, 0.3]
    expected = [cost_of(d, plan)[0] for d in DEMANDS]
    expected[(worst := int(np.argmax(DEMANDS)))] = np.inf
    model.scenario[worst].short.setub(0.01)
    found = studies.evaluate(model, plan)
    assert found.infeasible == [str(worst)] and found.costs == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_the_value_of_information(form):
    found = studies.value_of_information(form())
    assert found.wait_and_see == pytest.approx(np.dot(P, [cost_of(d)[0] for d in DEMANDS]))
    assert found.evpi > 0.01 and found.vss > 1e-3


def test_the_mean_value_problem_has_the_mean_constants():
    m = pyo.ConcreteModel()
    m.rate, m.x, m.y = pyo.Param(mutable=True, initialize=1), pyo.Var(), pyo.Var()
    m.row = pyo.Constraint(expr=m.y >= pyo.exp(m.rate * m.x))
    m.cost = pyo.Objective(expr=m.y - 3 * m.x)
    found = studies.value_of_information(ScenarioTree.from_template(m, "x", {"rate": [1, 3]}))
    x = np.log(1.5) / 2
    assert found.mean_value == pytest.approx(1.5 - 3 * x)
    assert found.mean_value_result == pytest.approx((np.exp(x) + np.exp(3 * x)) / 2 - 3 * x)


@pytest.mark.parametrize("form", FORMS)
def test_cvar(form):
    m = models.flat()
    m.level, m.beyond = pyo.Var(), pyo.Var(range(5), bounds=(0, None))
    m.tail = pyo.Constraint(
        range(5), rule=lambda m, s: m.beyond[s] >= m.common + m.costs[s] - m.level
    )
    tail = m.level + sum(p * m.beyond[s] for s, p in enumerate(P)) / 0.4
    m.cost.set_value(0.5 * m.cost.expr + 2 * tail)
    expected = solved(m, method="ipopt").objective
    found = studies.mean_cvar(form(), 2.0, 0.6, mean_weight=0.5)
    assert found.solution.objective == pytest.approx(expected, rel=1e-7)
    assert 0.5 * found.mean + 2 * found.cvar == pytest.approx(expected, rel=1e-6)


def test_cvar_of_quadratic_costs():
    """Each scenario pays (demand - x)^2, so the worst case is best at the middle of the range."""
    demands = np.array([[1.0], [2.0], [7.0]])
    rows = [[1.0]], [[1.0]], [0.0], demands, demands
    group = ScenarioGroup(np.full(3, 1 / 3), *rows, lower=-np.inf, hessian=[[2.0]])
    found = studies.mean_cvar(TwoStageProblem(FirstStage([0.0]), [group]), mean_weight=0)
    assert (*found.solution.x, found.cvar) == pytest.approx((4, 9), rel=1e-6)


def test_restricted_recourse_trades_cost_for_steadiness():
    points = studies.restricted_recourse(models.flat(), "scenario[*].made", max_rounds=2).points
    assert points[0].solution.objective == pytest.approx(solved(models.flat()).objective)
    assert (
        points[0].solution.objective < points[2].solution.objective
        and points[0].dispersion > points[2].dispersion
    )


def test_a_term_across_scenarios_is_refused():
    with pytest.raises(InputError, match="scenarios '0' and '1', so they cannot be studied"):
        studies.value_of_information(models.linked())


def small_tree(limits, probabilities=None):
    def scenario(limit):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(0, limit)), pyo.Var(bounds=(0, None))
        m.need = pyo.Constraint(expr=m.x + m.y >= 2 + limit)
        m.cost = pyo.Objective(expr=m.x + m.y**3)
        return m

    return ScenarioTree.from_models(dict(enumerate(map(scenario, limits))), "x", probabilities)


def test_a_plan_that_only_some_scenarios_bounds_forbid():
    assert studies.evaluate(small_tree([1, 3]), [2]).costs == pytest.approx([np.inf, 29])
    assert studies.value_of_information(small_tree([1, 3])).vss == np.inf


def test_a_scenario_without_probability_gets_its_best_recourse():
    assert studies.evaluate(small_tree([1, 3], [1, 0]), [1]).costs == pytest.approx([9, 65])


def test_first_stage_terms_whose_data_change_their_formula_are_still_by_scenario():
    m = pyo.ConcreteModel()
    m.S = pyo.RangeSet(3)
    m.x, m.y = pyo.Var(), pyo.Var(m.S)
    m.need = pyo.Constraint(m.S, rule=lambda m, s: m.x + m.y[s] >= s)
    m.cost = pyo.Objective(
        expr=sum(pyo.exp(s * m.x) / 3 for s in m.S) + sum(m.y[s] / 3 for s in m.S)
    )
    with pytest.warns(UserWarning, match="in the scenarios' order"):
        costs = studies.evaluate(m, [1.0]).costs
    assert costs == pytest.approx([np.exp(s) + s - 1 for s in m.S])
