"""Branch and cut with each of its engines and heuristics, against HiGHS on the extensive form."""

import io
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.integer_reliability import assignments
from benchmarks.problems.instances import from_pyomo
from benchmarks.problems.integer import commitment, facilities
from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, read_smps, solve
from pyomo_cluster.methods.recourse import tableaus
from tests.methods.integer.problems import by_enumeration, harsh, network, switched
from tests.reference import DATA, needs_data, reference_optimum


def assert_agrees(problem, **options):
    log, (status, expected) = io.StringIO(), reference_optimum(problem)
    solution = solve(problem, method="benders", mipgap=0, tee=log, **options)
    assert (solution.status, solution.method) == (status, "benders"), solution.message
    if status == "optimal":
        assert solution.objective == pytest.approx(expected, rel=1e-6, abs=1e-6)
        assert max(line.bound for line in solution.history) <= expected + 1e-6 * (1 + abs(expected))
    return log.getvalue()


@pytest.mark.parametrize("seed", range(4))
def test_networks_without_complete_recourse(seed):
    assert "dual simplex method" in assert_agrees(network(seed))


@pytest.mark.parametrize(
    "problem",
    [from_pyomo(facilities(0, sites=5, customers=4, scenarios=32)), network(1), switched(2)],
    ids=["means are kept", "scenarios are kept", "random matrices"],
)
def test_scenarios_that_are_too_large_for_tableaus(problem, monkeypatch):
    monkeypatch.setattr(tableaus, "MOST_ROWS", 0)
    assert "interior-point method for the scenarios" in assert_agrees(problem)


@pytest.mark.parametrize(
    "problem", [p for p in map(assignments, range(16)) if p.first.integer.all()]
)
def test_integer_recourse(problem):
    assert_agrees(problem)


def test_a_dive_finds_a_good_schedule_before_any_node():
    problem = from_pyomo(commitment(units=8, hours=8, scenarios=3))
    solution = solve(problem, method="benders", max_iter=0, tee=(log := io.StringIO()))
    optimum = reference_optimum(problem)[1]
    assert "Diving" in log.getvalue() and solution.residuals.primal <= 1e-8
    assert solution.bound <= optimum <= solution.objective + 1e-6 <= 1.02 * optimum


@pytest.mark.parametrize("known", [slice(None), slice(6)], ids=["whole", "partial"])
def test_a_warm_start_is_the_first_incumbent(known):
    problem = network(2)
    best, start = solve(problem, method="highs", mipgap=0), np.full(problem.first.n_columns, np.nan)
    start[known] = best.x[known]
    problem = replace(problem, first=replace(problem.first, start=start))
    found = solve(problem, method="benders", max_iter=0, warmstart=True)
    assert np.array_equal(found.x[known], best.x[known]) and found.residuals.primal <= 1e-8


def test_a_warm_start_without_recourse_is_passed_over():
    problem = network(2)
    first = replace(problem.first, start=np.zeros(problem.first.n_columns))
    assert "no feasible point" in assert_agrees(replace(problem, first=first), warmstart=True)


def test_the_log_shows_nodes_bounds_and_gap():
    lines = assert_agrees(network(3)).splitlines()
    (header,) = (line for line in lines if line.startswith("nodes"))
    assert header.split()[:6] == ["nodes", "lower", "bound", "upper", "bound", "gap"]


@pytest.mark.parametrize("least", [0.3, 0.7])
def test_a_big_m_that_rounds_a_side_loses_no_plan(least):
    """The first row is a knapsack. In the second, w <= least + M (1 - x) meets w >= least."""
    weights, recourse = np.random.default_rng(0).integers(20, 60, (3, 12)), np.zeros((3, 2, 13))
    recourse[:, 0, :-1], recourse[:, 1, -1] = weights, 1
    cost, integer = np.c_[-weights - 10, np.zeros(3)], np.arange(13) < 12
    group = ScenarioGroup(
        *(np.full(3, 1 / 3), [[-100.0], [1e5]], recourse, cost, None, [200.5, 1e5 + least]),
        *(least * ~integer, np.where(integer, 1, np.inf)),
        integer=integer,
    )
    assert_agrees(TwoStageProblem(FirstStage([1.0], upper=1, integer=True), [group]))


@pytest.mark.parametrize(("step", "need"), [(0.1, 0.3), (0.1, 0.7), (0.01, 0.07)])
def test_a_big_m_that_rounds_a_side_costs_no_whole_step(step, need):
    sides = [[need - 1e7], [2 * need - 1e7]]
    group = ScenarioGroup([0.5, 0.5], [[-1e7]], [[step]], [1.0], sides, upper=100, integer=True)
    problem = TwoStageProblem(FirstStage([-100.0], upper=1, integer=True), [group])
    assert solve(problem, method="benders").objective == pytest.approx(1.5 * need / step - 100)


@pytest.mark.parametrize("penalty", [1e6, 1e9, 1e11])
def test_penalties_do_not_hide_the_other_costs(penalty):
    rng = np.random.default_rng(1)
    demand, prices = rng.uniform(50, 90, (4, 1)), rng.uniform(0.01, 0.1, (4, 2))
    recourse = [[1, 1, 1, -1, 0, 0], [1, 0, 0, 0, -1, 0], [0, 1, 0, 0, 0, -1]]
    sides = (np.c_[demand, np.full((4, 2), end)] for end in (-np.inf, 0))
    cost = np.c_[prices, np.full((4, 4), penalty)]
    group = ScenarioGroup(np.full(4, 0.25), -100 * np.eye(3, 2, -1), recourse, cost, *sides)
    rent = rng.uniform(0.1, 0.3, 2)
    found = solve(
        TwoStageProblem(FirstStage(rent, upper=1, integer=True), [group]), method="benders"
    )
    both = rent.sum() + (demand[:, 0] * prices.min(axis=1)).mean()
    assert found.objective == pytest.approx(min(both, *(rent + (demand * prices).mean(axis=0))))


@pytest.mark.parametrize("seed", [4, 13, 89])
def test_a_big_m_in_the_master_does_not_end_the_search(seed):
    problem = harsh(seed, fixed_recourse=seed % 2 == 1)
    found = solve(problem, method="benders", mipgap=0)
    assert (found.status, found.objective) == ("optimal", pytest.approx(by_enumeration(problem)))


def test_a_plunge_among_unbounded_integers_ends():
    first = FirstStage([1, 1, 10.0], [[2, -2, 1]], 1, 1, 0, [np.inf, np.inf, 1], integer=True)
    group = ScenarioGroup([0.5, 0.5], [[1, 0, 0]], [[1.0]], [1.0], [[1.0], [2.0]])
    found = solve(TwoStageProblem(first, [group]), method="benders", max_iter=100)
    assert (found.status, found.objective) == ("optimal", pytest.approx(11.5))


def test_a_square_on_each_of_many_variables():
    centres = np.random.default_rng(0).uniform(1, 2, 1100)
    first = FirstStage(-centres, upper=5, hessian=sp.eye_array(1100), integer=np.arange(1100) < 2)
    found = solve(TwoStageProblem(first))
    assert found.status == "optimal"
    expected = (((centres[:2] - centres[:2].round()) ** 2).sum() - centres @ centres) / 2
    assert found.objective == pytest.approx(expected, rel=1e-4)


@needs_data
def test_a_server_location_problem_from_siplib():
    solution = solve(read_smps(DATA / "siplib/sslp_15_45-10.cor"), mipgap=1e-3)
    assert (solution.status, solution.method) == ("optimal", "benders")
    assert solution.bound <= -260.5 + 1e-6 and solution.objective == pytest.approx(-260.5, 1e-3)
