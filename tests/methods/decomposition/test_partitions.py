from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.decomposition import merged_size
from benchmarks.problems import recourse as generated
from examples import farmer
from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.run import Run
from pyomo_cluster.methods.decomposition.choice import FEWEST_SCENARIOS, prefers_partition
from pyomo_cluster.support.ranks import Ranks
from tests.methods.decomposition.problems import anything
from tests.reference import reference_optimum


@pytest.mark.parametrize("refinement", ["no_merge", "merge_all", "merge_partial"])
@pytest.mark.parametrize("n", [2, 7])
def test_the_papers_appendix_needs_every_scenario_apart(n, refinement):
    cost = np.linspace(0.2, 0.8, n)
    sides = np.r_[np.ones(n + 1), -1.0][:, None]
    group = ScenarioGroup(np.ones(n + 2), np.eye(n + 2, n)[:, None], [[1.0]], [1.0], sides)
    problem = TwoStageProblem(FirstStage(cost), [group])
    solution = solve(problem, method="partition", refinement=refinement)
    assert solution.objective == pytest.approx(cost.sum() + 1)
    assert solution.history[-1].clusters == n + 2


def test_with_simple_recourse_the_merged_partition_stops_growing():
    def size(count, refinement):
        problems = [generated.joint_simple_recourse(count, seed) for seed in range(3)]
        solutions = [solve(p, method="partition", refinement=refinement) for p in problems]
        assert all(solution.status == "optimal" for solution in solutions)
        assert all(
            merged_size(*pair) <= 8 + 4 + 1 for pair in zip(problems, solutions, strict=True)
        )
        return np.mean([line.clusters for solution in solutions for line in solution.history])

    for refinement in ("merge_all", "merge_partial"):
        assert size(20_000, refinement) < 1.2 * size(5000, refinement)
    assert size(20_000, "no_merge") > 1.4 * size(5000, "no_merge")


@pytest.mark.parametrize("name", ["joint_simple_recourse", "capacity_expansion", "dense_recourse"])
def test_integer_first_stage(name):
    relaxed = getattr(generated, name)(40)
    problem = replace(relaxed, first=replace(relaxed.first, integer=True))
    solution = solve(problem, method="partition")
    assert solution.status == "optimal"
    assert np.array_equal(solution.x, np.rint(solution.x))
    assert solution.objective == pytest.approx(reference_optimum(problem)[1], rel=1e-8)
    assert solution.objective > reference_optimum(relaxed)[1] + 1e-4
    sizes = [line.clusters for line in solution.history]
    assert sizes == sorted(sizes)


@pytest.mark.parametrize("seed", range(100, 125))
def test_awkward_problems_with_integers(seed):
    problem = anything(seed, integers=True)
    status, objective = reference_optimum(problem)
    solution = solve(problem, method="partition")
    assert solution.status in (("unbounded", "infeasible") if status == "unknown" else [status])
    if status == "optimal":
        assert solution.objective == pytest.approx(objective, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("most", "status"), [(0.8, "infeasible"), (1.2, "unbounded")])
def test_an_unbounded_relaxation_needs_an_integer_point(most, status):
    group = ScenarioGroup([0.5, 0.5], [[1.0, 0.0]], [[0.0]], [0.0], [[0.2], [-1]], [[2], [most]])
    problem = TwoStageProblem(FirstStage([0.0, -1.0], integer=[True, False]), [group])
    assert solve(problem, method="partition").status == status


@pytest.mark.parametrize("method", ["partition", "lshaped", "level"])
def test_values_and_duals_reach_a_pyomo_model(method):
    model = farmer.build()
    pyo.SolverFactory("ipcluster").solve(model, options={"method": method})
    assert pyo.value(model.cost) == pytest.approx(-108_390)
    assert model.scenario["poor"].bought["corn"].value == pytest.approx(48, rel=1e-4)
    assert model.dual[model.land] == pytest.approx(-275, rel=1e-4)


def test_auto_picks_partitions_only_for_many_tiny_scenarios():
    def picks(problem, **options):
        return prefers_partition(problem, Run(Options(**options), Ranks()))

    many = generated.separate_simple_recourse(FEWEST_SCENARIOS)
    (group,) = many.groups
    assert solve(many, tol=1e-4).method == "partition"
    assert picks(many, print_level=0) and not picks(many, kkt="schur")
    assert not picks(many, compression=0.5)
    assert not picks(replace(many, groups=[replace(group, hessian=np.eye(group.n_columns))]))
    assert not picks(generated.separate_simple_recourse(FEWEST_SCENARIOS, m=10))
    assert not picks(generated.capacity_expansion(FEWEST_SCENARIOS))
    assert not picks(generated.chance_constraint(FEWEST_SCENARIOS))
    assert not picks(generated.separate_simple_recourse(100))
    assert picks(generated.separate_simple_recourse(100), refinement="no_merge")


def test_a_gap_that_mipgap_allows_is_an_optimum():
    relaxed = generated.dense_recourse(40)
    problem = replace(relaxed, first=replace(relaxed.first, integer=True))
    solution = solve(problem, method="partition", mipgap=0.2)
    assert solution.status == "optimal" and 1e-6 < solution.gap <= 0.2
    assert solution.bound <= reference_optimum(problem)[1] <= solution.objective + 1e-9
