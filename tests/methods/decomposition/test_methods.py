"""Every method against HiGHS on the extensive form. "optimal" already means that the duals hold."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.problems import recourse as generated
from benchmarks.problems.instances import load
from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from pyomo_cluster.checks.certificates import infeasibility_proof
from pyomo_cluster.core.extensive import extensive_form
from pyomo_cluster.errors import InputError
from pyomo_cluster.support.ranks import Ranks
from tests.methods.decomposition.problems import VARIANTS, anything
from tests.reference import needs_data, reference_optimum

each_variant = pytest.mark.parametrize("options", VARIANTS, ids=lambda o: "-".join(o.values()))
each_method = pytest.mark.parametrize("method", ["partition", "lshaped", "level"])
GENERATED = [
    "joint_simple_recourse",
    "separate_simple_recourse",
    "chance_constraint",
    "capacity_expansion",
    "expected_value_limit",
    "dense_recourse",
]
PUBLIC = {"lands": 200, "gbd": 200, "cargo": 16, "storm": 4}


@cache
def solved_twice(name):
    problem = load(name, PUBLIC[name]) if name in PUBLIC else getattr(generated, name)(60)
    return problem, reference_optimum(problem)[1], solve(problem, method="ipm").objective


@each_variant
@pytest.mark.filterwarnings("ignore:.*entry is repeated")
@pytest.mark.parametrize("name", GENERATED + [pytest.param(n, marks=needs_data) for n in PUBLIC])
def test_agrees_with_highs_and_the_interior_point_method(name, options):
    problem, highs, interior = solved_twice(name)
    solution = solve(problem, **options)
    assert (solution.status, solution.method) == ("optimal", options["method"])
    assert solution.objective == pytest.approx(highs, rel=1e-7)
    assert solution.objective == pytest.approx(interior, rel=1e-6)
    for line in solution.history:
        assert line.bound - 1e-8 * abs(highs) <= highs <= line.objective + 1e-8 * abs(highs)


@each_variant
def test_duals_are_feasible_and_close_the_gap(options):
    problem = generated.expected_value_limit(25, seed=3)
    solution, form = solve(problem, **options), extensive_form(problem)
    duals = np.r_[solution.first_duals, solution.linking_duals, solution.scenario_duals[0].ravel()]
    assert solution.linking_duals[0] < -1e-3
    assert (form.cost - form.matrix.T @ duals).min() > -1e-9
    used = np.abs(duals) > 1e-12
    sides = np.where(duals > 0, form.row_lower, form.row_upper)
    assert duals[used] @ sides[used] == pytest.approx(solution.objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_awkward_problems(seed):
    problem = anything(seed)
    status, objective = reference_optimum(problem)
    for options in VARIANTS[seed % 2 :: 2]:
        solution = solve(problem, **options)
        assert solution.status == status
        if status == "optimal":
            assert solution.objective == pytest.approx(objective, rel=1e-6, abs=1e-6)
        else:
            assert solution.certificate is not None


@each_variant
@pytest.mark.parametrize(("amount", "money"), [(1, 1e6), (1e5, 1e4), (1e-4, 1e-3)])
def test_units_do_not_matter(options, amount, money):
    problem, highs, _ = solved_twice("capacity_expansion")
    first, (group,) = replace(problem.first, cost=money * problem.first.cost), problem.groups
    group = replace(group, cost=money * group.cost, row_lower=amount * group.row_lower)
    solution = solve(TwoStageProblem(first, [group]), **options)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(amount * money * highs, rel=1e-7, abs=1e-8)


@each_method
def test_maximising(method):
    problem = generated.separate_simple_recourse(30)
    first = replace(problem.first, cost=-problem.first.cost)
    groups = [replace(group, cost=-group.cost) for group in problem.groups]
    problem = TwoStageProblem(first, groups, constant=5.0, maximize=True)
    assert solve(problem, method=method).objective == pytest.approx(reference_optimum(problem)[1])


@each_method
def test_a_scenario_without_probability_still_constrains(method):
    group = ScenarioGroup([1.0, 0.0], [[1.0]], [[1.0]], [1.0], [[1.0], [7.0]], upper=2.0)
    solution = solve(TwoStageProblem(FirstStage([3.0]), [group]), method=method)
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([5.0])


@each_method
def test_an_unbounded_mean_value_problem_is_refined(method):
    group = ScenarioGroup([0.5, 0.5], [[[1.0]], [[-1.0]]], [[1.0]], [4.0], row_lower=-2.0)
    solution = solve(TwoStageProblem(FirstStage([-1.0]), [group]), method=method)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(-2.0)


@each_variant
def test_infeasibility_is_proved_and_named(options):
    sides = np.array([[1.0], [2.0], [9.0]])
    group = ScenarioGroup([0.4, 0.4, 0.2], [[1.0]], [[1.0]], [1.0], sides, upper=1.0)
    names = {"scenarios": [["low", "middle", "peak"]], "scenario_rows": [["demand"]]}
    problem = TwoStageProblem(FirstStage([1.0], upper=5.0), [group], names=names)
    solution = solve(problem, **options)
    assert solution.status == "infeasible"
    assert "'peak': demand" in solution.message
    assert infeasibility_proof(problem, solution.certificate, Ranks()) is not None


@each_method
def test_limits_keep_the_best_point(method):
    problem = generated.separate_simple_recourse(200)
    solution = solve(problem, method=method, max_iter=2)
    assert (solution.status, solution.iterations) == ("iteration_limit", 2)
    assert solution.residuals.primal < 1e-9
    assert solution.objective == pytest.approx(solution.history[-1].objective)
    assert solve(problem, method=method, max_iter=0).status == "iteration_limit"
    assert solve(problem, method=method, time_limit=0).status == "time_limit"


def test_the_log_shows_bounds_and_size_and_nothing_else_is_printed(capfd):
    log = io.StringIO()
    solution = solve(generated.dense_recourse(50), method="partition", tee=log)
    lines = log.getvalue().splitlines()
    start = next(k for k, line in enumerate(lines) if "lower bound" in line)
    for line, text in zip(solution.history, lines[start + 1 :], strict=False):
        _, lower, upper, _, size, *_ = map(float, text.split())
        assert (lower, upper, size) == pytest.approx((line.bound, line.objective, line.clusters))
    assert capfd.readouterr() == ("", "")


@each_method
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"recourse": [[[1.0]], [[2.0]]]}, "coefficient of buy in demand .* scenario 'wet'"),
        ({"cost": [[1.0], [2.0]]}, "costs are random: that of buy .* scenario 'wet'"),
        ({"hessian": [[1.0]]}, "buy has a quadratic cost"),
        ({"linking": [[[1.0]], [[3.0]]]}, "budget is not an expected value.* buy .* 'wet'"),
    ],
)
def test_refusals_name_the_cause(method, change, words):
    group = replace(ScenarioGroup([0.5, 0.5], [[1.0]], [[1.0]], [1.0], [[1.0], [2.0]]), **change)
    names = {
        "scenarios": [["dry", "wet"]],
        "scenario_columns": [["buy"]],
        "scenario_rows": [["demand"]],
        "linking_rows": ["budget"],
    }
    with pytest.raises(InputError, match=words):
        solve(TwoStageProblem(FirstStage([1.0]), [group], names=names), method=method)
