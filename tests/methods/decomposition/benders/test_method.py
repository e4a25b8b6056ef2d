"""Branch and cut with each of its engines and heuristics, against HiGHS on the extensive form."""

import io
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.integer_reliability import assignments
from benchmarks.problems.instances import from_pyomo
from benchmarks.problems.integer import commitment, facilities
from pyomo_cluster import read_smps, solve
from pyomo_cluster.methods.recourse import tableaus
from tests.methods.integer.problems import network, switched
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


@needs_data
def test_a_server_location_problem_from_siplib():
    solution = solve(read_smps(DATA / "siplib/sslp_15_45-10.cor"), mipgap=1e-3)
    assert (solution.status, solution.method) == ("optimal", "benders")
    assert solution.bound <= -260.5 + 1e-6 and solution.objective == pytest.approx(-260.5, 1e-3)
