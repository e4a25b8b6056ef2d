"""Any cut gives the optimum and the duals of no cut."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_cluster import solve
from tests.generators import infeasible, planted, production, unbounded
from tests.structure.dissections import dissected_at_random, undissected


def numbers(solution):
    arrays = [solution.x, *solution.y, solution.first_duals, *solution.scenario_duals]
    return np.concatenate([*arrays, solution.linking_duals, solution.first_reduced_costs], None)


def smooth(seed):
    """A strictly convex problem whose rows are equalities with slacks, so that all is unique."""
    rng = np.random.default_rng(seed)
    problem = planted(seed, scenarios=[11, 3], linking=2, quadratic=True).problem

    def loosened(stage, **changes):
        n = stage.n_columns
        bends = np.diag(rng.uniform(0.5, 2, n))
        return replace(stage, hessian=bends, lower=-50.0, upper=50.0, **changes)

    groups = []
    for group in problem.groups:
        m, n = group.recourse.shape
        recourse = [
            np.c_[group.recourse.matrix(s).toarray(), np.eye(m)]
            for s in range(11)[: group.n_scenarios]
        ]
        sides = rng.normal(size=(group.n_scenarios, m))
        wider = type(group)(
            *(rng.uniform(0.02, 0.1, group.n_scenarios), group.technology, np.array(recourse)),
            *(rng.normal(size=n + m), sides, sides),
            linking=rng.normal(size=(group.n_scenarios, 2, n + m)) * (rng.random(n + m) < 0.5),
        )
        groups.append(loosened(wider))
    first = loosened(problem.first, matrix=None, row_lower=None, row_upper=None)
    return replace(problem, first=first, groups=groups, linking_lower=1.0, linking_upper=1.0)


@pytest.mark.parametrize("seed", range(25))
def test_a_random_cut_gives_the_same_values_and_duals(seed):
    with undissected():
        whole = solve(smooth(seed), tol=1e-10)
    with dissected_at_random(seed):
        cut = solve(smooth(seed), tol=1e-10)
    assert (whole.status, cut.status) == ("optimal", "optimal")
    assert whole.structure.pieces.by_scenario and not cut.structure.pieces.by_scenario
    np.testing.assert_allclose(numbers(cut), numbers(whole), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_a_random_cut_reaches_the_planted_optimum(seed):
    case = planted(seed, ["empty_rows", "duplicate_rows"][: seed % 3])
    with dissected_at_random(seed):
        solution = solve(case.problem, method="ipm", presolve=seed % 2)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(case.objective, rel=1e-6, abs=1e-6)
    shapes = [(group.n_scenarios, group.n_columns) for group in case.problem.groups]
    assert [y.shape for y in solution.y] == shapes


@pytest.mark.parametrize("seed", range(4))
def test_a_cut_problem_without_an_optimum_gets_its_certificate(seed):
    with dissected_at_random(seed):
        assert solve(infeasible(seed)[0], method="ipm").status == "infeasible"
        assert solve(unbounded(seed), method="ipm").status == "unbounded"


def test_clusters_are_those_of_the_scenarios():
    with dissected_at_random(0):
        solution = solve(production(12), compression=0.5)
    assert solution.structure.pieces.by_scenario and len(solution.clusters.labels[0]) == 12
