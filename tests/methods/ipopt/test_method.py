"""``method="ipopt"``, run for real, against HiGHS, Clarabel and finite differences."""

import io
import signal
import sys
from dataclasses import replace
from types import SimpleNamespace

import cyipopt
import numpy as np
import pytest

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from pyomo_cluster.errors import MissingExtraError, OptionError
from pyomo_cluster.methods.ipopt.method import ipopt
from pyomo_cluster.studies.market import build_market, generate_grid, market_problem
from tests.reference import reference_optimum


def random_problem(seed, quadratic=False):
    """Feasible and bounded, with every kind of row and bound, and a scenario of probability 0."""
    rng = np.random.default_rng(seed)
    n, k, m, count = 4, 7, 5, 5
    x, y = rng.normal(size=n), rng.normal(size=(count, k))
    matrix, linking = rng.normal(size=(2, n)), rng.normal(size=(1, k))
    technology, recourse = rng.normal(size=(m, n)), rng.normal(size=(count, m, k))
    activity = technology @ x + np.einsum("smk,sk->sm", recourse, y)
    root = rng.normal(size=(n + k, n + k))
    hessian = root @ root.T * quadratic
    room = np.r_[0.0, 1.0, 2.0, 3.0, 1.0, 2.0, 3.0]
    first = FirstStage(
        rng.normal(size=n), matrix, matrix @ x, matrix @ x + [0, 1], x - 2, x + 2, hessian[:n, :n]
    )
    group = ScenarioGroup(
        np.r_[0.0, rng.dirichlet(np.ones(count - 1))],
        technology,
        recourse,
        rng.normal(size=(count, k)),
        activity - [0, 1, np.inf, 1, np.inf],
        activity + [0, 1, 1, np.inf, np.inf],
        y - room,
        y + room,
        hessian[n:, n:],
        hessian[n:, :n],
        linking,
    )
    return TwoStageProblem(first, [group], linking_upper=[(y @ linking.T).sum()], constant=3.0)


def assert_optimal(problem, **options):
    solution = solve(problem, method="ipopt", **options)
    assert (solution.status, solution.method) == ("optimal", "ipopt")
    assert solution.objective == pytest.approx(reference_optimum(problem)[1], rel=1e-6, abs=1e-6)
    return solution


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_random_problems(seed, quadratic):
    assert_optimal(random_problem(seed, quadratic))


@pytest.mark.parametrize("network", ["transport", "dc"])
def test_a_small_market(network):
    assert_optimal(market_problem(build_market(generate_grid(20), scenarios=4, network=network)))


@pytest.mark.parametrize("maximize", [False, True])
def test_duals_are_derivatives_of_the_objective(maximize):
    sign = -1 if maximize else 1
    first = FirstStage([sign * 1.0], [[1.0]], row_upper=[2.0])
    group = ScenarioGroup([0.25, 0.75], [[1.0]], [[1.0]], [sign * 3.0], row_lower=[[1.0], [5.0]])
    solution = assert_optimal(TwoStageProblem(first, [group], maximize=maximize))
    assert sign * solution.scenario_duals[0].ravel() == pytest.approx([0, 2.25], abs=1e-6)
    assert sign * solution.first_duals == pytest.approx([-1.25], abs=1e-6)
    assert sign * solution.scenario_reduced_costs[0].ravel() == pytest.approx([0.75, 0], abs=1e-6)


@pytest.mark.parametrize(
    "first",
    [
        FirstStage([1.0, -1.0], upper=4.0),
        FirstStage([1.0, 2.0], np.zeros((1, 2)), [-1.0], [1.0], lower=1.0),
        FirstStage([1.0, 2.0], lower=1.0, upper=1.0),
        FirstStage([2.0, 1.0], np.ones((2, 2)), 1.0, 1.0),
        FirstStage([2.0, 1.0], np.ones((3, 2)), 1.0, 1.0),
    ],
    ids=["no rows", "an empty row", "all fixed", "square", "more equations than variables"],
)
def test_shapes_that_ipopt_treats_specially(first):
    assert_optimal(TwoStageProblem(first))


def test_no_variables():
    solution = solve(TwoStageProblem(FirstStage([]), constant=2.0), method="ipopt")
    assert (solution.status, solution.objective) == ("optimal", 2.0)


def test_an_ipopt_that_hides_its_iterates(monkeypatch):
    monkeypatch.setattr(cyipopt, "IPOPT_VERSION", (3, 11, 9))
    solution = assert_optimal(random_problem(0, quadratic=True))
    assert solution.history[-1].objective == pytest.approx(solution.objective)


def test_history_and_log(capfd):
    log = io.StringIO()
    solution = assert_optimal(random_problem(1), tee=log)
    assert [line.number for line in solution.history] == list(range(solution.iterations + 1))
    assert solution.history[-1].objective == solution.objective
    assert len(log.getvalue().splitlines()) > solution.iterations > 3
    assert capfd.readouterr().out == ""


def test_limits():
    stopped = solve(random_problem(2), method="ipopt", max_iter=2)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 2)
    assert np.isfinite(stopped.x).all()
    assert solve(random_problem(2), method="ipopt", time_limit=0).status == "time_limit"


def test_ctrl_c():
    class Interrupting(io.StringIO):
        def write(self, line):
            if line.startswith("   2 "):
                signal.raise_signal(signal.SIGINT)

    solution = solve(random_problem(2), method="ipopt", tee=Interrupting())
    assert (solution.status, solution.iterations) == ("interrupted", 2)


def test_an_unreachable_tolerance_is_not_called_optimal():
    solution = solve(random_problem(3, quadratic=True), method="ipopt", tol=1e-19, max_iter=60)
    assert solution.status in ("numerical_error", "iteration_limit")


def test_infeasible_and_unbounded_come_with_certificates():
    group = ScenarioGroup([0.5, 0.5], [[1.0]], [[1.0]], [1.0], row_lower=[[1.0], [9.0]], upper=2.0)
    infeasible = solve(TwoStageProblem(FirstStage([1.0], upper=3.0), [group]), method="ipopt")
    assert infeasible.status == "infeasible"
    assert infeasible.certificate.scenario_duals[0][1, 0] > 0
    problem = TwoStageProblem(FirstStage([-1.0]), [replace(group, upper=None)])
    unbounded = solve(problem, method="ipopt")
    assert unbounded.status == "unbounded"
    assert unbounded.certificate.x[0] > 0


def test_refused_under_several_ranks():
    with pytest.raises(OptionError, match="one process"):
        ipopt(random_problem(0), SimpleNamespace(ranks=SimpleNamespace(size=2)))


def test_missing_cyipopt_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(MissingExtraError, match="pip install cyipopt-wheels"):
        solve(random_problem(0), method="ipopt")
