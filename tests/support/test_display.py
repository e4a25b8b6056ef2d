"""Every public result is short as text, and well-formed as HTML."""

import pickle
from dataclasses import asdict
from xml.etree import ElementTree

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverResults

from examples import farmer, newsvendor
from pyomo_cluster import FirstStage, ScenarioTree, TwoStageProblem, read_smps, solve, studies
from pyomo_cluster.pysp import StochSolver
from pyomo_cluster.studies import market
from tests.reference import ROOT


@pytest.fixture(scope="module")
def results():
    problem = read_smps(ROOT / "examples/smps", scenarios=2000)
    solution = solve(problem, kkt="cluster")
    model = farmer.build(dict(enumerate(np.linspace(0.8, 1.2, 40))))
    frontier = studies.restricted_recourse(model, max_rounds=1)
    study = market.build_market(market.generate_grid(20), scenarios=6)
    data = {"demand": newsvendor.demands(5000)}
    return [
        *(problem, problem.first, problem.groups[0], problem.names, solution, solution.clusters),
        *(solution.history, solution.history[0], solution.structure, solution.residuals),
        solve(TwoStageProblem(FirstStage(-np.ones(500)))).certificate,
        solve(TwoStageProblem(FirstStage(np.ones(50), np.ones((1, 50)), 99, upper=1))).conflict,
        pyo.SolverFactory("ipcluster").solve(model, load_solutions=False),
        SolverFactory("ipcluster").solve(model),
        ScenarioTree.from_template(newsvendor.newsvendor(), ["order"], data),
        *(studies.mean_cvar(problem), studies.evaluate(problem, solution), frontier),
        *(studies.value_of_information(problem), frontier.points[0]),
        *(study, study.grid, study.suppliers, market.clear_market(study)),
        *(market.clear_with_foresight(study), market.market_tables(market.clear_market(study))),
        *(solution.structure.pieces, StochSolver(str(ROOT / "examples/pysp_reservoir"))),
    ]


def test_each_is_one_short_line_and_a_small_piece_of_html(results):
    for result in results:
        line, html = repr(result), result._repr_html_()
        assert line.startswith("<") and len(line) < 140 and "\n" not in line, line
        assert ElementTree.fromstring(html).tag == "div" and len(html) < 10_000, line
        assert isinstance(result, SolverResults) or len(str(result)) < 4000, line


def test_pyomos_results_still_print_and_pickle_as_its_own():
    results = pyo.SolverFactory("ipcluster").solve(farmer.build())
    assert "Termination condition: optimal" in str(results)
    assert (
        repr(pickle.loads(pickle.dumps(results))) == "<SolverResults: optimal, objective -108,390>"
    )


def test_names_are_escaped_and_a_failure_shows_no_objective():
    first = FirstStage([1.0], [[1.0]], row_upper=-1.0)
    solution = solve(TwoStageProblem(first, names={"rows": ["<b>$a$</b>"]}))
    text = "".join(ElementTree.fromstring(solution._repr_html_()).itertext())
    assert "<b>$a$</b>" in text and "Objective" not in text
    assert repr(solution) == "<Solution: infeasible>"


def test_a_risk_study_without_an_optimum_says_why(caplog):
    model = farmer.build()
    model.impossible = pyo.Constraint(expr=model.acres["wheat"] >= 600)
    text = str(studies.mean_cvar(model))
    assert "infeasible" in text and "objective" not in text.lower() and "impossible" in caplog.text


def test_a_warning_points_at_the_users_line():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 9)), pyo.Var(range(3), range(4), bounds=(0, 9))
    model.c = pyo.Constraint(range(3), range(4), rule=lambda m, i, j: m.x + m.y[i, j] >= i + j)
    model.cost = pyo.Objective(expr=model.x + sum(model.y.values()))
    with pytest.warns(UserWarning) as caught:
        studies.mean_cvar(model)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_solution_still_turns_into_a_dict_that_prints():
    assert "history" in str(asdict(solve(read_smps(ROOT / "examples/smps"))))


def test_a_bound_is_written_like_the_objective():
    text = str(solve(TwoStageProblem(FirstStage([1000.0], lower=1.5, upper=9, integer=[True]))))
    assert "Objective: 2,000\n" in text and "Bound: 2,000, a gap" in text
