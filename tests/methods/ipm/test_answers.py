"""The right answer, or a proof that there is none."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems import instances
from benchmarks.problems.recourse import separate_simple_recourse
from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from pyomo_cluster.checks.certificates import infeasibility_proof
from pyomo_cluster.checks.optimality import measure
from pyomo_cluster.core.extensive import extensive_form, split_point
from pyomo_cluster.kernels import team
from pyomo_cluster.methods.ipm import blocks
from pyomo_cluster.support.ranks import Ranks
from tests.generators import hard, infeasible, planted, production, unbounded
from tests.reference import needs_data, reference_optimum

SETTINGS = [{"kkt": name} for name in ("full", "schur", "cluster", "sample")]
SETTINGS.append({"method": "inexact"})
each_strategy = pytest.mark.parametrize("options", SETTINGS, ids=lambda o: [*o.values()][0])


def flat(point):
    values = np.concatenate([point.x, *point.y], axis=None)
    duals = np.concatenate(
        [point.first_duals, point.linking_duals, *point.scenario_duals], axis=None
    )
    return values, duals


def support(multipliers, lower, upper, noise):
    kept = np.abs(multipliers) > noise
    return multipliers[kept] @ np.where(multipliers > 0, lower, upper)[kept]


@pytest.mark.parametrize("seed", range(20))
def test_threads_that_share_the_top_take_the_steps_of_one(seed, monkeypatch):
    form = extensive_form(problem := planted(seed).problem)
    sides = form.row_lower, form.row_upper, form.lower, form.upper
    alone = TwoStageProblem(FirstStage(form.cost, form.matrix, *sides, hessian=form.hessian))
    for each in (alone, problem):
        whole = solve(each, threads=1, presolve=False)
        with monkeypatch.context() as patched:
            patched.setattr(blocks, "_STRETCH", 1 + seed % 3)
            patched.setattr(team, "_WORK_PER_THREAD", 1)
            patched.setattr(team, "_shares", team._shares.__wrapped__)
            shared = solve(each, threads=3, presolve=False)
        assert shared.status == "optimal"
        assert shared.objective == pytest.approx(reference_optimum(each)[1], rel=1e-6, abs=1e-6)
        for one, other in zip(whole.history[:3], shared.history, strict=False):
            assert (other.objective, other.mu) == pytest.approx((one.objective, one.mu), rel=1e-4)


@each_strategy
def test_random_problems_agree_with_another_solver_and_meet_the_kkt_conditions(options):
    for seed in range(25):
        problem = planted(seed).problem
        solution, form = solve(problem, **options), extensive_form(problem)
        assert solution.status == "optimal", seed
        assert solution.objective == pytest.approx(
            reference_optimum(problem)[1], rel=1e-6, abs=1e-6
        )
        values, duals = flat(solution)
        reduced = form.cost + form.hessian @ values - form.matrix.T @ duals
        given = np.concatenate(
            [solution.first_reduced_costs, *solution.scenario_reduced_costs], axis=None
        )
        np.testing.assert_allclose(given, reduced, atol=1e-9)
        activity = form.matrix @ values
        assert (activity > form.row_lower - 1e-7).all() and (activity < form.row_upper + 1e-7).all()
        assert (values >= form.lower).all() and (values <= form.upper).all()
        dual = support(duals, form.row_lower, form.row_upper, 1e-8) + form.constant
        dual += support(reduced, form.lower, form.upper, 1e-8) - values @ form.hessian @ values / 2
        assert dual == pytest.approx(solution.objective, rel=1e-5, abs=1e-5)


@each_strategy
def test_hard_problems_reach_their_planted_optimum(options):
    for seed in range(25 if options.get("method") == "inexact" else 60):  # That one is slow.
        case = hard(seed)
        solution = solve(case.problem, **options)
        assert solution.status == "optimal", seed
        assert solution.objective == pytest.approx(case.objective, rel=1e-6, abs=1e-6), seed


@each_strategy
def test_infeasibility_is_proved_and_blamed_on_the_right_rows(options):
    for seed in range(6):
        problem, culprit = infeasible(seed)
        solution, form = solve(problem, **options), extensive_form(problem)
        assert solution.status == "infeasible"
        duals = flat(solution.certificate)[1]
        pull, noise = -form.matrix.T @ duals, 1e-6 * np.abs(duals).max()
        proof = support(duals, form.row_lower, form.row_upper, 0) + support(
            pull, form.lower, form.upper, noise
        )
        assert proof > 0
        assert solution.message.count("scenario") == 1
        assert f"scenario '{culprit}'" in solution.message
        assert f"row {problem.groups[0].n_rows - 2}" in solution.message


@each_strategy
def test_unboundedness_is_proved_by_a_feasible_point_and_a_ray(options):
    for seed in range(6):
        problem = unbounded(seed)
        solution, form = solve(problem, **options), extensive_form(problem)
        assert solution.status == "unbounded"
        ray = flat(solution.certificate)[0]
        change, noise = form.matrix @ ray, 1e-6 * abs(form.matrix) @ np.abs(ray)
        assert form.cost @ ray < 0
        assert (change >= -noise)[np.isfinite(form.row_lower)].all()
        assert (change <= noise)[np.isfinite(form.row_upper)].all()
        assert np.abs(form.hessian @ ray).max() <= 1e-6 * np.abs(ray).max()


def test_a_problem_both_infeasible_and_with_a_ray_is_infeasible():
    first = FirstStage([-1.0, 0.0], [[0, 1.0], [0, 1.0]], [2, -np.inf], [np.inf, 1])
    assert solve(TwoStageProblem(first)).status == "infeasible"


def test_a_scenario_of_no_probability_still_constrains_the_first_stage():
    group = ScenarioGroup([1.0, 0.0], [[1.0]], [[1.0]], [5.0], row_lower=[[1.0], [9.0]], upper=2.0)
    solution = solve(TwoStageProblem(FirstStage([1.0]), [group]), method="ipm")
    assert solution.x == pytest.approx([7.0])
    assert solution.scenario_duals[0][:, 0] == pytest.approx([0.0, 1.0], abs=1e-7)


@each_strategy
@pytest.mark.parametrize(
    ("first", "group", "optimum"),
    [
        (FirstStage([]), None, 0.0),
        (FirstStage([1.0], lower=2.0, upper=2.0), None, 2.0),
        (FirstStage([-2.0], lower=-np.inf, hessian=[[2.0]]), None, -1.0),
        (FirstStage([]), ScenarioGroup([0.5] * 2, None, [[1.0]], [1.0], [[1], [3]]), 2.0),
        (
            FirstStage([1.0]),
            ScenarioGroup([0.5] * 2, [[1.0]], np.zeros((1, 0)), [], [[1], [3]]),
            3.0,
        ),
        (FirstStage([1.0]), ScenarioGroup([0.5] * 2, None, None, [[1.0], [-1.0]], upper=4.0), -2.0),
        (FirstStage([1.0]), ScenarioGroup([], [[1.0]], [[1.0]], [1.0], [1.0]), 0.0),
    ],
)
def test_problems_with_parts_missing(options, first, group, optimum):
    solution = solve(TwoStageProblem(first, [group] if group else []), **options)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(optimum, abs=1e-7)


@pytest.mark.parametrize(("cost", "bound"), [(1.0, 1e12), (1e-6, 1e9), (1e-9, 1e9)])
def test_a_remote_bound_is_reached_however_small_the_cost_that_leads_there(cost, bound):
    first = FirstStage([1.0, 1.0, -cost], [[1.0, 1.0, 1.0]], row_lower=1.0, upper=bound)
    solution = solve(TwoStageProblem(first))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(-cost * bound)


def test_a_huge_gain_of_tiny_probability_is_not_overlooked():
    probability, cost = np.r_[np.full(20, 0.05), 1e-12], np.tile([4.0, 1.0], (21, 1))
    cost[-1, 1] = -1.0
    demand = np.arange(21.0)[:, None]
    group = ScenarioGroup(probability, [[1.0]], [[1.0, 1.0]], cost, demand, upper=1e12)
    solution = solve(TwoStageProblem(FirstStage([1.0]), [group]))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(9.5 - 1.0)


def test_a_maximum_has_the_derivatives_of_its_own_objective():
    first = FirstStage([3.0, -1.0], [[1.0, 1.0]], row_upper=4.0)
    solution = solve(TwoStageProblem(first, constant=1.0, maximize=True))
    assert solution.objective == pytest.approx(13.0)
    assert solution.first_duals == pytest.approx([3.0])
    assert solution.first_reduced_costs == pytest.approx([0.0, -4.0], abs=1e-7)


def test_the_checks_refuse_a_point_that_is_slightly_wrong():
    problem = production(5)
    values, duals = flat(solve(problem, method="ipm"))

    def errors(values, duals):
        return measure(problem, split_point(problem, values, duals), 1e-8, Ranks()).residuals

    assert errors(values, duals).worst <= 1e-8
    assert errors(values * (1 - 1e-6), duals).primal > 1e-8
    assert errors(values, duals * (1 + 1e-5)).dual > 1e-8
    assert errors(values + 1e-4 * (np.arange(len(values)) == len(values) - 1), duals).gap > 1e-8
    assert errors(values * np.nan, duals).worst == np.inf
    assert infeasibility_proof(problem, split_point(problem, values, duals), Ranks()) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": [[1.0], [np.nan]]}, "cost of buy in scenario 'wet' is nan"),
        ({"recourse": [[[1.0]], [[np.inf]]]}, "coefficient of need in scenario 'wet' is inf"),
        ({"probability": [1.5, -0.5]}, "scenario 'wet' has probability -0.5"),
        ({"hessian": [[[1.0]], [[-1.0]]]}, "not convex in buy in scenario 'wet'"),
        ({"hessian": [[1.0]], "cross_hessian": [[1.1]]}, "not convex"),
        ({"lower": [0.0, 0.0]}, r"lower has shape \(2,\)"),
    ],
)
def test_bad_numbers_are_refused_by_name(change, message):
    group = ScenarioGroup([0.5, 0.5], [[1.0]], [[1.0]], [1.0], row_lower=1.0)
    names = {
        "scenarios": [["dry", "wet"]],
        "scenario_columns": [["buy"]],
        "scenario_rows": [["need"]],
    }
    with pytest.raises(ValueError, match=message):
        first = FirstStage([1.0], hessian=[[1.0]])
        solve(TwoStageProblem(first, [replace(group, **change)], names=names), method="inexact")


@needs_data
def test_the_public_qps_reach_their_optimum():
    for name, optimum in instances.expected_optima().items():
        if name == "VALUES":
            assert solve(instances.maros_meszaros(name)).is_local
        solution = solve(instances.maros_meszaros(name), tol=1e-7)
        assert solution.status == "optimal", name
        # The listed optima are those of two other solvers, which agree to 1e-6.
        assert solution.objective == pytest.approx(optimum, rel=2e-6, abs=2e-6), name


def test_scenarios_that_cross_a_kink_do_not_hold_the_others_back():
    """Without bold steps near the end, this takes over 200 iterations."""
    problem = separate_simple_recourse(30_000, n=14, m=7)
    solution = solve(problem, method="ipm", tol=1e-7, max_iter=150)
    assert solution.status == "optimal"


def test_many_tiny_scenarios_under_a_wide_first_stage_take_few_iterations():
    """A least-deviations fit, which takes 33 iterations if each scenario has its probability."""
    rng, count, n = np.random.default_rng(0), 5000, 50
    data = rng.normal(size=(count, 1, n))
    seen = data @ rng.normal(size=n) + rng.standard_t(2, (count, 1))
    group = ScenarioGroup(
        np.full(count, 1 / count), data, [[1.0, -1.0]], cost=1.0, row_lower=seen, row_upper=seen
    )
    solution = solve(TwoStageProblem(FirstStage(np.zeros(n), lower=-1.5, upper=1.5), [group]))
    assert solution.status == "optimal" and solution.iterations <= 24
    assert solution.objective == pytest.approx(np.abs(seen - data @ solution.x).mean())
