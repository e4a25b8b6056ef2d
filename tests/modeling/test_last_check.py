"""The check on the model as it was read, against faults that are put into the arranged problem."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import FirstStage, ScenarioTree, TwoStageProblem, studies
from pyomo_cluster.checks.objective_size import ObjectiveSize
from pyomo_cluster.cli import main
from pyomo_cluster.modeling.scenarios import translation
from pyomo_cluster.support.ranks import Ranks
from tests.modeling.awkward import judged


def stock(demands=(3, 5, 9), integer=False):
    """A copy of the order in each scenario. The optimum orders 5."""
    m = pyo.ConcreteModel()
    m.scenarios = pyo.RangeSet(len(demands))
    m.order = pyo.Var(m.scenarios, bounds=(0, 20), domain=pyo.Integers if integer else pyo.Reals)
    m.short = pyo.Var(m.scenarios, bounds=(0, None))
    m.same = pyo.Constraint(m.scenarios - [1], rule=lambda m, s: m.order[s] == m.order[1])
    m.meet = pyo.Constraint(
        m.scenarios, rule=lambda m, s: m.order[s] + m.short[s] >= demands[s - 1]
    )
    m.cost = pyo.Objective(
        expr=sum(2 * m.order[s] + 3.3 * m.short[s] for s in m.scenarios) / len(demands)
    )
    return m


DAMAGES = {
    "a side that is too loose": (lambda g: {"row_lower": g.row_lower - 1}, "meet"),
    "a side that is too tight": (lambda g: {"row_lower": g.row_lower + 1}, "gap"),
    "a lost coefficient": (lambda g: {"technology": None}, "reduced cost of order"),
    "a wrong cost": (lambda g: {"cost": g.cost * 1.01}, "the objective is"),
    "a lost bound": (lambda g: {"lower": g.lower - 1}, "outside its bounds"),
}


@pytest.fixture(params=DAMAGES)
def culprit(request, monkeypatch):
    """Damages every group of scenarios as it is built, and gives words that the message has."""
    damage, words = DAMAGES[request.param]
    build = translation.scenario_group
    monkeypatch.setattr(
        translation, "scenario_group", lambda *parts: replace(g := build(*parts), **damage(g))
    )
    return words


def test_the_model_is_solved_without_damage():
    m = stock()
    pyo.SolverFactory("ipcluster").solve(m)
    assert m.cost() == pytest.approx(2 * 5 + 3.3 * 4 / 3)


def test_damage_is_caught_on_a_flat_model(culprit):
    m, solver = stock(), pyo.SolverFactory("ipcluster")
    results = solver.solve(m)
    assert not pyo.check_optimal_termination(results)
    assert "as it was written" in solver.solution.message
    assert culprit in solver.solution.message
    assert m.order[1].value is None


def test_damage_is_caught_on_a_tree(culprit):
    tree = ScenarioTree.from_models({d: stock([d]) for d in (3, 5, 9)}, ["order"])
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(tree)
    assert solver.solution.status == "numerical_error"
    assert culprit in solver.solution.message


@pytest.mark.parametrize("culprit", [name for name in DAMAGES if "cost" not in name], indirect=True)
def test_damage_is_caught_in_a_study(culprit):
    """A study takes its costs from the objective again, and so mends damage to those."""
    with pytest.raises(RuntimeError, match=culprit):
        studies.value_of_information(stock(), scenarios="scenarios")


@pytest.mark.parametrize("culprit", ["a side that is too loose"], indirect=True)
def test_a_damaged_plan_is_not_loaded_or_written(culprit, tmp_path, capsys):
    m, solver = stock(integer=True), pyo.SolverFactory("ipcluster")
    solver.solve(m)
    assert "meet" in solver.solution.message and m.order[1].value is None
    assert studies.mean_cvar(m, scenarios="scenarios").solution.status == "numerical_error"
    many = stock(np.arange(1.0, 40.0).tolist())
    many.write(str(tmp_path / "stock.lp"), io_options={"symbolic_solver_labels": True})
    assert main(["solve", str(tmp_path / "stock.lp")]) != 0
    assert "meet" in capsys.readouterr().out


@pytest.mark.parametrize("factor", [math.pi, 1 / math.pi, 1.0])
def test_a_nonlinear_row_is_no_tie(factor):
    m = pyo.ConcreteModel()
    m.r, m.area = pyo.Var(bounds=(0, None), initialize=1), pyo.Var(bounds=(50, None), initialize=60)
    m.circle = pyo.Constraint(expr=factor * m.r**2 == m.area)
    m.cost = pyo.Objective(expr=m.r)
    pyo.SolverFactory("ipcluster").solve(m)
    assert m.r.value == pytest.approx(math.sqrt(50 / factor))


@pytest.mark.parametrize("target", [1e4, 1e7])
@pytest.mark.parametrize("constant", [1e10, -1e10])
def test_a_constant_beside_a_remote_square_buys_no_slack(target, constant):
    m = pyo.ConcreteModel()
    m.u, m.y = pyo.Var(bounds=(target, None)), pyo.Var(range(2), bounds=(0, 20))
    m.row = pyo.Constraint(expr=m.u - target >= m.y[0] + m.y[1] - 3)
    m.cost = pyo.Objective(expr=math.pi * (m.u - target) ** 2 - 2 * m.y[0] - m.y[1] + constant)
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(m)
    optimum = pytest.approx(-6 - 1 / math.pi, abs=1e-5)
    assert pyo.value(m.cost) - constant == optimum
    assert solver.solution.objective - constant == optimum


@pytest.mark.parametrize("sense", [1, -1])
def test_a_constant_beside_a_square_adds_nothing_to_the_objective_s_size(sense):
    square = FirstStage([sense * -2e4], hessian=[[sense * 2.0]])
    problem = TwoStageProblem(square, constant=sense * (1e8 + 1e10), maximize=sense < 0)
    assert ObjectiveSize.of(problem, Ranks())(sense * (1e10 + 5)) == pytest.approx(6, abs=0.1)


def test_an_embedding_whose_kappa_vanishes_ends_without_a_traceback():
    assert judged(3471) == ("optimal", True)


def test_awkward_models_agree_with_pyomo_and_a_peer():
    pytest.importorskip("cyipopt")
    ends = [judged(seed) for seed in range(30)]
    assert ends.count(("optimal", True)) >= 25
