import io
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve, studies
from pyomo_cluster.core.reshaping import relaxed
from pyomo_cluster.errors import InputError
from pyomo_cluster.methods.decomposition.benders.effort import Effort
from pyomo_cluster.methods.decomposition.benders.strengthening import strengthened
from tests.methods.decomposition.problems import anything
from tests.methods.integer.problems import by_enumeration, curved, harsh, switched
from tests.reference import reference_optimum


def assert_optimum(solution, expected, sign=1):
    assert solution.status == "optimal", solution.message
    assert solution.objective == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert sign * (solution.bound - expected) <= 1e-6 * (1 + abs(expected))
    assert solution.residuals.primal <= 1e-8


@pytest.mark.parametrize("seed", range(24))
def test_awkward_problems_agree_with_highs(seed):
    problem = anything(seed, integers=True)
    status, expected = reference_optimum(problem)
    solution = solve(problem, method="benders", mipgap=0)
    if status == "optimal":
        assert_optimum(solution, expected)
    else:
        assert solution.status in (
            ("infeasible", "unbounded") if status == "unknown" else (status,)
        )


@pytest.mark.parametrize("seed", range(10))
def test_random_costs_and_matrices_need_no_option(seed):
    problem = switched(seed)
    solution = solve(problem, mipgap=0)
    assert solution.method == "benders" and set(solution.x) <= {0.0, 1.0}
    assert_optimum(solution, by_enumeration(problem))


def test_the_added_rows_raise_the_relaxation_and_keep_the_optimum():
    rises = []
    for problem in map(switched, range(12)):
        strong = strengthened(problem)
        assert by_enumeration(strong) == pytest.approx(by_enumeration(problem), rel=1e-7)
        rises.append(reference_optimum(relaxed(strong))[1] - reference_optimum(relaxed(problem))[1])
    assert min(rises) > -1e-7 and np.median(rises) > 0.1


@pytest.mark.parametrize("form", [{}, {"cross": True}, {"later": True}])
@pytest.mark.parametrize("seed", range(2))
def test_quadratic_costs(seed, form):
    problem = curved(seed, **form)
    assert_optimum(solve(problem, mipgap=1e-7), by_enumeration(problem))


def test_a_maximisation_has_its_bound_above():
    problem = switched(1)
    (group,) = problem.groups
    first, groups = (
        replace(problem.first, cost=-problem.first.cost),
        [replace(group, cost=-group.cost)],
    )
    solution = solve(TwoStageProblem(first, groups, maximize=True, constant=5.0), mipgap=0)
    assert_optimum(solution, 5 - by_enumeration(problem), sign=-1)


def test_a_limit_keeps_the_incumbent_and_a_wide_gap_ends_early():
    problem = next(p for p in map(switched, range(1, 40, 2)) if solve(p, mipgap=0).iterations > 2)
    optimum, stopped = by_enumeration(problem), solve(problem, mipgap=0, max_iter=1)
    assert stopped.status == "iteration_limit" and stopped.residuals.primal <= 1e-8
    assert stopped.bound <= optimum <= stopped.objective + 1e-7
    assert stopped.gap == pytest.approx(
        (stopped.objective - stopped.bound) / abs(stopped.objective)
    )
    for options in (
        {"MIPGap": 2 * stopped.gap},
        {"abs_gap": 2 * (stopped.objective - stopped.bound)},
    ):
        loose = solve(problem, **options)
        assert (loose.status, loose.iterations) == ("optimal", 1)
    assert solve(problem, time_limit=0).status == "time_limit"


def test_slow_cuts_hand_over_to_highs_and_say_so(monkeypatch):
    def until_there_is_a_plan(self, relaxation, bound, cost):
        return 0.0 if cost < np.inf else np.inf

    monkeypatch.setattr(Effort, "allowed", until_there_is_a_plan)
    problem = next(
        p for p in map(switched, range(1, 40, 2)) if solve(p, mipgap=0).method == "highs"
    )
    solution = solve(problem, mipgap=0, tee=(log := io.StringIO()))
    assert "too slowly, HiGHS solves the extensive form" in log.getvalue()
    assert "HiGHS starts from the incumbent" in log.getvalue()
    assert_optimum(solution, by_enumeration(problem))
    assert solve(problem, mipgap=0, method="benders").method == "benders"


@pytest.mark.parametrize("method", ["auto", "highs", "partition"])
def test_verdicts(method):
    def problem(low, high, cost=0.0):
        group = ScenarioGroup([0.5, 0.5], [[2.0, 0.0]], [[0.0]], [1.0], low, high)
        first = FirstStage([0.0, cost], integer=[1, 0])
        return TwoStageProblem(first, [group], names={"scenario_rows": [["even"]]})

    assert "whole values" in solve(problem(1, 1, -1.0), method=method).message
    assert "even" in solve(problem(-3, -1), method=method).message
    unbounded = solve(problem(1, 3, -1.0), method=method)
    assert unbounded.status == "unbounded" and unbounded.x[0] == 1 and unbounded.bound == -np.inf


@pytest.mark.parametrize("method", ["ipm", "inexact", "lshaped", "level", "ipopt"])
def test_the_other_methods_refuse_integers(method):
    with pytest.raises(InputError, match=r"x\[0\] is an integer variable.*relax_integers"):
        solve(switched(0), method=method)


@pytest.mark.parametrize("method", ["auto", "benders"])
@pytest.mark.parametrize("seed", [4, 31, 43, 139, 166, 167])
def test_a_master_that_misleads_highs_gives_no_false_verdict(seed, method):
    problem = harsh(seed)
    solution, expected = solve(problem, method=method), by_enumeration(problem)
    assert solution.bound <= expected + 1e-6 * abs(expected)
    if method == "auto" or solution.status != "numerical_error":
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(expected, rel=2e-4)


def test_a_partition_master_with_a_big_m_is_not_called_infeasible():
    problem = harsh(32, fixed_recourse=True)
    assert_optimum(solve(problem, method="partition"), by_enumeration(problem))


def test_binaries_that_leak_through_a_huge_m_are_branched_on():
    rows = np.r_[np.hstack([-1e9 * np.eye(3), np.eye(3)]), [[0, 0, 0, 1, 1, 1]]]
    sides = [-np.inf] * 3 + [0.5], [0, 0, 0, np.inf]
    kinds = {"upper": [1] * 3 + [np.inf] * 3, "integer": [1] * 3 + [0] * 3}
    problem = TwoStageProblem(FirstStage([10, 11, 12, 5, 4, 3], rows, *sides, **kinds))
    assert_optimum(solve(problem), 12.5)


def test_tiny_costs_and_bounds_that_are_nearly_whole():
    problem = switched(32)
    first, (group,) = replace(problem.first, cost=1e-8 * problem.first.cost), problem.groups
    tiny = TwoStageProblem(first, [replace(group, cost=1e-8 * group.cost)])
    assert 1e8 * solve(tiny, method="highs").objective == pytest.approx(by_enumeration(problem))
    edges = FirstStage([-1, -1], upper=[2.9999999, 0.3 / 0.1], integer=True)
    assert solve(TwoStageProblem(edges)).x.tolist() == [2, 3]


def test_a_square_that_nearly_cancels_its_constant():
    centres = np.array([1000.4, 20.7])
    first = FirstStage(-2 * centres, hessian=2 * np.eye(2), integer=True)
    solution = solve(TwoStageProblem(first, constant=centres @ centres))
    assert solution.status == "optimal" and solution.x.tolist() == [1000, 21]


def test_a_plan_that_is_not_whole_is_not_evaluated():
    with pytest.raises(InputError, match=r"integer variable x\[0\] the value 0.5"):
        studies.evaluate(switched(1), [0.5] * 4)


def test_an_infeasible_plan_is_explained_with_the_rows_that_were_added():
    m = pyo.ConcreteModel()
    m.S, m.sites, m.towns = pyo.RangeSet(2), pyo.RangeSet(3), pyo.RangeSet(3)
    m.open = pyo.Var(m.sites, within=pyo.Binary)
    m.ship = pyo.Var(m.S, [(f, k) for f in m.sites for k in m.towns if f != k], bounds=(0, None))
    m.room = pyo.Constraint(
        m.S, m.sites, rule=lambda m, s, f: sum(m.ship[s, f, :]) <= 100 * m.open[f]
    )
    m.serve = pyo.Constraint(m.S, m.towns, rule=lambda m, s, k: sum(m.ship[s, :, k]) == s + k)
    m.cost = pyo.Objective(
        expr=sum((10 + f) * m.open[f] for f in m.sites) + sum(m.ship.values()) / 2
    )
    pyo.SolverFactory("ipcluster").solve(m, options={"method": "benders"})
    assert m.cost() == pytest.approx(33.5)


@pytest.mark.parametrize("target", [1e4, 1e6, 1e7, 1e8, 1e9])
def test_an_integer_square_with_a_remote_target_is_right_or_says_why_not(target):
    m = pyo.ConcreteModel()
    m.S = pyo.RangeSet(5)
    m.x, m.y = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(m.S, bounds=(0, None))
    m.need = pyo.Constraint(m.S, rule=lambda m, s: m.x + m.y[s] >= target + s)
    m.cost = pyo.Objective(expr=(m.x - target) ** 2 + sum(m.y.values()))
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(m, load_solutions=False)
    found = solver.solution
    assert found.bound <= 10 + 1e-15 * target**2 + 1e-6
    if found.status == "optimal" or target < 1e6:
        assert (found.status, found.objective) == ("optimal", pytest.approx(10, rel=1e-4))
    else:
        assert found.status == "numerical_error" and "rounding" in found.message


@pytest.mark.parametrize("method", ["highs", "benders", "partition"])
@pytest.mark.parametrize("by_a_row", [False, True])
def test_the_cost_of_a_fixed_variable_buys_no_slack(method, by_a_row):
    weights = np.random.default_rng(3).integers(20, 100, (3, 20))
    values, rows = weights.sum(axis=0) + np.arange(20) % 7, np.pad(weights, ((0, 1), (0, 1)))
    rows[-1, -1] = 2
    sides = [-np.inf] * 3 + [2 if by_a_row else -np.inf], [*weights.sum(axis=1) // 2, 2]
    lower, integer = np.r_[np.zeros(20), not by_a_row], np.arange(21) < 20

    def problem(cost):
        return TwoStageProblem(
            FirstStage([*-values, cost], rows, *sides, lower, 1, integer=integer)
        )

    found = solve(problem(1e8), method=method, mipgap=1e-4)
    assert found.objective - 1e8 == pytest.approx(reference_optimum(problem(0))[1], rel=1e-4)


@pytest.mark.parametrize("method", ["highs", "benders", "partition"])
@pytest.mark.parametrize(("amount", "money"), [(1e9, 1), (1e11, 1), (1e-9, 1), (1, 1e-10)])
def test_the_units_of_the_recourse_and_of_money_do_not_matter(method, amount, money):
    def problem(amount, money):
        rng = np.random.default_rng(0)
        rent, room, price, demand = rng.uniform(
            [[20], [20], [1], [20]], [[60], [50], [3], [70]], (4, 4)
        )
        recourse = np.r_[np.eye(4, 5), np.ones((1, 5))] * np.r_[np.full(4, amount), 1]
        sides = np.c_[np.full((4, 4), -np.inf), demand], np.c_[np.zeros((4, 4)), demand]
        cost, technology = money * np.r_[amount * price, 6], -np.eye(5, 4) * room
        group = ScenarioGroup(np.full(4, 0.25), technology, recourse, cost, *sides)
        return TwoStageProblem(FirstStage(money * rent, upper=1, integer=True), [group])

    found = solve(problem(amount, money), method=method)
    assert found.status == "optimal"
    assert found.objective / money == pytest.approx(by_enumeration(problem(1, 1)), rel=1e-4)


def test_a_small_problem_goes_to_highs_at_once(monkeypatch):
    monkeypatch.undo()
    solution = solve(switched(1), mipgap=0, tee=(log := io.StringIO()))
    assert solution.method == "highs" and "the problem is small" in log.getvalue()
    assert_optimum(solution, by_enumeration(switched(1)))


def test_a_model_that_is_mostly_first_stage_goes_to_highs_at_once(monkeypatch):
    monkeypatch.undo()
    group = ScenarioGroup([0.5, 0.5], np.ones((1, 3000)), [[1.0]], [3.0], [[2.5], [4.5]])
    first = FirstStage(np.arange(1, 3001) / 2, upper=1, integer=np.arange(3000) < 5)
    solution = solve(problem := TwoStageProblem(first, [group]), tee=(log := io.StringIO()))
    assert solution.method == "highs" and "mostly first stage" in log.getvalue()
    assert_optimum(solution, reference_optimum(problem)[1])
