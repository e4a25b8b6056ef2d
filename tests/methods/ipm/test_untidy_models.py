"""Big Ms, penalties, remote bounds and fixed plans: each such model gets its verdict."""

import io
import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.problems.generated import bare, capacity_problem
from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, read_smps, solve
from pyomo_cluster.checks.certificates import doubt, unboundedness_proof
from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.core.solution import Point, Status
from pyomo_cluster.support.ranks import Ranks
from tests.generators import hard
from tests.planning import planning
from tests.reference import DATA, needs_data, reference_optimum

either_way = pytest.mark.parametrize("presolve", [True, False])


def assert_right(plan, **options):
    solution, (status, optimum) = solve(plan.problem, **options), reference_optimum(plan.problem)
    assert solution.status == plan.status == status
    assert optimum is None or solution.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("seed", [*range(60), 99, 114, 175, 251, 262, 420, 1056, 1459])
def test_a_planning_model_gets_its_verdict(seed):
    assert_right(planning(seed))


@pytest.mark.parametrize("seed", [99, 114, 120, 155, 451, 482, 814, 1298, 1459])
def test_the_iteration_finishes_without_the_help_of_presolve(seed):
    assert_right(planning(seed), presolve=False)


@pytest.mark.parametrize(
    ("problem", "steps"),
    [
        (planning(1).problem, ["homogeneous"]),
        (planning(5).problem, ["proof"]),
        (planning(209).problem, ["homogeneous", "proof"]),
        (hard(11).problem, ["proof", "homogeneous"]),
        (hard(1673).problem, ["homogeneous", "proof", "near the origin", "without presolve"]),
    ],
)
def test_each_way_on_after_a_stall_is_needed(problem, steps):
    solution = solve(problem, tee=(log := io.StringIO()), kkt="schur", threads=1)
    assert solution.status in ("optimal", "infeasible", "unbounded")
    found = re.findall(
        "homogeneous|(?<=for a )proof|near the origin|without presolve", log.getvalue()
    )
    assert found[: len(steps)] == steps


@pytest.mark.parametrize("method", ["lshaped", "partition"])
@pytest.mark.parametrize("seed", [13, 16, 17, 53, 78, 110, 133, 195])
def test_decomposition_is_not_held_back_by_remote_bounds(seed, method):
    assert_right(planning(seed, random_prices=False), method=method)


@pytest.mark.parametrize(
    "seed, method",
    [(237, "lshaped"), (278, "lshaped"), (283, "level"), (147, "level"), (279, "partition")],
)
def test_decomposition_finds_a_form_that_the_simplex_method_can_solve(seed, method):
    assert_right(planning(seed, random_prices=False), method=method)


@pytest.mark.parametrize("seed", [752, 1401, 1504, 1673])
def test_rounding_in_presolve_or_in_coarse_units_does_not_end_the_solve(seed):
    case = hard(seed)
    solution = solve(case.problem, kkt="schur")
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(case.objective, rel=1e-6)


@either_way
@pytest.mark.parametrize("big", [1e6, 1e7, 1e8, 1e9])
@pytest.mark.parametrize("sign, cost, optimum", [(1, [1, 1, 0], 200), (-1, [-1, 0, 0], -100)])
def test_a_big_m_on_a_difference_gives_no_false_proof(sign, cost, optimum, big, presolve):
    """y is at least 100 + M (u - v), or at most 100 - M (u - v), with v <= u and y <= u."""
    rows = [[-sign, big, -big], [0, -1, 1], [1, -1, 0]]
    first = FirstStage(cost, rows, None, [-100 * sign, 0, 0], lower=0)
    solution = solve(TwoStageProblem(first, []), presolve=presolve)
    # From 1e7 on, rounding alone puts about `tol` into the gap.
    assert solution.status in (("optimal",) if big < 1e7 else ("optimal", "numerical_error"))
    if solution.status == "optimal" or big < 1e8:
        assert solution.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(
    "cost, rows, sides, optimum",
    [
        ([1, 0], [[-1, 1], [1, -1 - 1e-8]], [-1, 0], 1e8),
        ([-1, 0], [[1, -1], [-1 + 1e-7, 1]], [1, 0], -1e7),
    ],
)
def test_nearly_parallel_rows_meet_at_a_remote_optimum(cost, rows, sides, optimum):
    """At 1e8, rounding alone puts more than `tol` into the gap."""
    solution = solve(TwoStageProblem(FirstStage(cost, rows, None, sides, lower=0), []))
    assert solution.status in (("optimal",) if optimum < 1e8 else ("optimal", "numerical_error"))
    assert solution.objective == pytest.approx(optimum, rel=1e-6)


def solved(model, **options):
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(model, options=options)
    return solver.solution


@either_way
@pytest.mark.parametrize("big", [1e6, 1e7, 1e9, 1e12])
def test_a_big_m_that_is_switched_off_hides_no_shortfall(big, presolve):
    m = pyo.ConcreteModel()
    m.scen = pyo.RangeSet(3)
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(m.scen, bounds=(0, 18))
    m.z = pyo.Var(m.scen, bounds=(1, 1))
    m.must = pyo.Constraint(m.scen, rule=lambda m, s: m.y[s] >= 17 + s - big * (1 - m.z[s]))
    m.cap = pyo.Constraint(m.scen, rule=lambda m, s: m.y[s] <= m.x)
    m.cost = pyo.Objective(expr=m.x + sum(m.y.values()) / 3)
    solution = solved(m, presolve=presolve)
    assert solution.status == "infeasible"
    assert "must[3]" in solution.message and "must[1]" not in solution.message


@either_way
def test_a_remote_bound_may_hold_the_optimum(presolve):
    recourse = np.tile([[0.0, -2, -2, -1, 0], [0, 0, 0, 3, 3]], (3, 1, 1))
    recourse[0, 1, 4], recourse[2, 1, 2] = 4, -2
    group = ScenarioGroup(
        [0.805479414870549, 0.12217491814974443, 0.07234566697970653],
        *([[0, 0, 1], [0, 0, -3]], recourse, [[1, 1, 1, 4, 2]] * 2 + [[4, 1, 1, 4, 2]]),
        *([[-9, 7], [-9, 9], [-4, 1]], [[-9, np.inf], [-9, np.inf], [-4, np.inf]]),
        *([0, -5, -1e9, 0, 0], [10, 5, 3, 10, 1e9]),
    )
    problem = TwoStageProblem(FirstStage([-0.5, 0.5, -0.5], upper=[1e9, 10, 10]), [group])
    solution = solve(problem, presolve=presolve)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(-499999992.1286367, rel=1e-8)


@either_way
def test_a_cost_of_1e9_may_stand_beside_a_tiny_one(presolve):
    group = ScenarioGroup(
        [0.024792592823536404, 0.2702231722964895, 0.25574542932767136, 0.4492388055523027],
        *([[-1, 1]], [[[1, 1]], [[1, 0]], [[0, 0]], [[1, 2]]], [-3, -1e9]),
        *(None, [[2], [0], [-1], [4]], [1, -5], [1, 5]),
    )
    first = FirstStage([-0.0025, 0.5], lower=[-np.inf, 0], upper=[np.inf, 10])
    solution = solve(TwoStageProblem(first, [group], maximize=True), presolve=presolve)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(5000000001.9725, rel=1e-8)


@pytest.mark.parametrize("by_rows", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_solver_s_own_plan_can_be_fixed(seed, by_rows):
    """No shortage is allowed, so the optimal plan only just serves the worst scenarios."""
    problem = capacity_problem(12, seed=seed)
    group = replace(problem.groups[0], upper=np.r_[np.full(18, np.inf), np.zeros(6)])
    best = solve(replace(problem, groups=[group]))
    x = best.x * (1 - 1e-9 * (seed % 2))
    first = FirstStage(problem.first.cost, *((np.eye(6), x, x) if by_rows else [None] * 3 + [x, x]))
    again = solve(TwoStageProblem(first, [group]))
    assert again.status == "optimal" and again.objective == pytest.approx(best.objective, rel=1e-6)


@pytest.mark.parametrize("count", [3, 12])
def test_the_farmer_s_own_acres_can_be_fixed(count):
    from mpisppy.tests.examples import farmer
    from mpisppy.utils.sputils import create_EF

    keywords = {"num_scens": count, "crops_multiplier": 5}
    m = create_EF([f"scen{s}" for s in range(count)], farmer.scenario_creator, keywords)
    best = solved(m).objective
    for variable in m.component_data_objects(pyo.Var):
        if "DevotedAcreage" in variable.name:
            variable.fix()
    again = solved(m)
    assert again.status == "optimal" and again.objective == pytest.approx(best, rel=1e-6)


@either_way
@pytest.mark.parametrize("chained", [False, True])
@pytest.mark.parametrize("excess", 10.0 ** np.arange(-9, -2))
def test_a_plan_just_over_its_limit_is_never_undecided(excess, chained, presolve):
    """If `chained`, no single row shows the excess."""
    plan = np.array([200, 300 + excess])
    rows = ([[1, 1, 0], [1, 0, 1], [0, 1, -1]], [-np.inf, *plan], [500, np.inf, np.inf])
    first = (
        FirstStage([1, 2, 0], *rows, lower=[0, 0, -np.inf])
        if chained
        else FirstStage([1, 2, 0], [[1, 1, 0]], None, 500, [*plan, 0], [*plan, 0])
    )
    most = 300.0 + 20 * np.arange(20)[:, None]
    group = ScenarioGroup(np.full(20, 0.05), [[-1, -1, 0]], [[1]], [-5], None, 0, upper=most)
    status = solve(TwoStageProblem(first, [group]), presolve=presolve).status
    assert status in ["optimal"] * bool(excess < 1e-4) + ["infeasible"] * bool(excess > 1e-8)


@needs_data
def test_the_gas_portfolio_is_a_maximisation():
    """Its files do not say so."""
    problem = read_smps(DATA / "smps/saphir/saphir-50.cor")
    few = replace(problem, groups=[take_scenarios(problem.groups[0], slice(2))])
    assert solve(few).status == reference_optimum(few)[0] == "unbounded"
    solution = solve(read_smps(DATA / "smps/saphir/saphir-50.cor", maximize=True))
    assert solution.status == "optimal" and solution.objective == pytest.approx(129505616, rel=1e-5)


def test_the_time_limit_ends_the_analysis_of_a_large_model():
    solution = solve(bare(capacity_problem(3000)), time_limit=0)
    assert solution.status == "time_limit" and not solution.history


def test_a_ray_that_holds_only_by_rounding_is_doubted():
    rows = [[1, 1e7, -1e7], [0, -1, 1], [1, -1, 0]]
    problem = TwoStageProblem(FirstStage([-1, 0, 0], rows, None, [100, 0, 0], lower=0), [])
    ray = Point(np.array([2e-8, 1.0, 1.0 + 3e-15]), [], np.zeros(3), [], np.zeros(0))
    assert unboundedness_proof(problem, ray, Ranks())
    assert "rounding leaves open" in doubt(problem, Status.UNBOUNDED, ray, Ranks())


def test_a_ray_that_plainly_misses_a_row_proves_nothing_beside_a_big_m():
    rows = [[1, 1e9, -1e9], [0, -1, 1], [1, -1, 0]]
    problem = TwoStageProblem(FirstStage([-1, 0, 0], rows, None, [100, 0, 0], lower=0), [])
    ray = Point(np.array([1e-8, 1.0, 1.0 + 2e-13]), [], np.zeros(3), [], np.zeros(0))
    assert unboundedness_proof(problem, ray, Ranks()) is None
