"""Problems with cones, against Clarabel and against optima that are known."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

from benchmarks.problems.cones import mean_plus_deviation, tracking
from pyomo_cluster import ScenarioTree
from pyomo_cluster.core.options import Options
from pyomo_cluster.methods.conic.form import conic_form
from pyomo_cluster.methods.conic.recognition import cones_of
from pyomo_cluster.modeling.inputs import translate
from pyomo_cluster.presolve.reduction import unreduced
from pyomo_cluster.support.ranks import Ranks
from tests.methods.conic.drawn import FORMS, drawn
from tests.methods.nonlinear.models import solved
from tests.methods.nonlinear.small import Small
from tests.modeling.kkt_check import assert_kkt, with_suffixes
from tests.processes import checks_on_ranks


def assert_global(solution, optimum):
    assert solution.status == "optimal" and not solution.is_local
    assert solution.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert solution.bound == pytest.approx(optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(2))
def test_each_way_to_write_a_cone(form, seed):
    model, sense, conic = drawn(seed, [form])
    assert_global(solved(model), sense * conic.solved().obj_val)


@pytest.mark.parametrize("seed", range(12))
def test_mixed_forms_in_odd_units(seed):
    model, sense, conic = drawn(seed, spread=2)
    assert_global(solved(model), sense * conic.solved().obj_val)


@pytest.mark.parametrize("flaw", ["infeasible", "unbounded"])
@pytest.mark.parametrize("seed", range(3))
def test_problems_without_an_optimum(flaw, seed):
    solution = solved(drawn(seed, flaw=flaw)[0])
    assert solution.status == flaw and not solution.is_local


def test_a_cone_that_cannot_hold_is_named():
    def functions(x):
        return [x[1], x[3] <= 7, x[1] ** 2 + x[2] ** 2 <= 1, x[1] + x[2] >= 2]

    solution = solved(Small(0, [1, 1, 1], functions).model())
    assert solution.status == "infeasible" and "row[1]" not in solution.message
    assert "row[2]" in solution.message and "row[3]" in solution.message


@pytest.mark.parametrize(
    "functions",
    [
        lambda x: [-x[1], x[1] ** 2 <= x[2]],
        lambda x: [x[1] - 1.001 * x[2], (x[1] - x[2]) ** 2 + (1e4 * x[2] - x[3] + 1) ** 2 <= 4],
    ],
)
def test_a_slow_fall_is_no_optimum(functions):
    assert solved(Small(0, [1, 1, 1], functions).model()).status == "unbounded"


def test_a_ray_does_not_make_an_empty_set_unbounded():
    model = Small(0, [1, 1, 1], lambda x: [-x[3], x[1] ** 2 + x[2] ** 2 <= 1, x[1] + x[2] >= 2])
    assert solved(model.model()).status == "infeasible"


@pytest.mark.parametrize("size", [1e3, 1e5, 1e8])
def test_products_whose_factors_are_far_apart(size):
    for optimum, functions in (
        (size**2, lambda x: [x[2], x[1] ** 2 <= x[2], x[1] >= size]),
        (-size / 4, lambda x: [x[2] / size - x[1], x[1] ** 2 <= x[2]]),
        (size, lambda x: [x[2], x[1] * x[2] >= 1, x[1] <= 1 / size]),
    ):
        assert_global(solved(Small(0, [1, 1], functions, 0).model()), optimum)


@pytest.mark.parametrize(
    "optimum, lower, row",
    [
        (0, 1e5 + 1, lambda x: (x[1] - 1e5) * (x[1] - 1e5 - 1) <= x[2] ** 2),
        (0, 1e4 + 0.2, lambda x: x[1] ** 2 - 2e4 * x[1] + 1e8 - 0.05 <= x[2] ** 2),
        (1, None, lambda x: x[1] ** 2 - 1e5 * x[1] + 2.5e9 + 1 <= x[2] ** 2),
    ],
)
def test_a_small_constant_is_not_lost_beside_a_large_square(optimum, lower, row):
    model = Small(0, [1e5, 1], lambda x: [x[2], row(x)], (lower, 0)).model()
    solution = solved(model)
    assert solution.status == "optimal" and solution.objective == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_singular_covariance_is_a_cone(seed):
    rng = np.random.default_rng(seed)
    factors, gains = rng.normal(size=(8, 16)) * rng.uniform(0.02, 0.2, 16), rng.uniform(0, 0.1, 16)

    def portfolio(variance):
        def functions(v):
            *x, risk = v.values()
            return [0.3 * risk - gains @ x, sum(x) == 1, variance(np.array(x)) <= risk**2]

        return solved(Small(0, [1] * 17, functions, 0).model())

    of_squares = portfolio(lambda x: sum((factors @ x) ** 2))
    products = np.ndenumerate(factors.T @ factors)
    written_out = portfolio(lambda x: sum(c * x[i] * x[j] for (i, j), c in products))
    assert_global(written_out, of_squares.objective)


def test_scenarios_that_lack_different_cones_share_a_sparse_pattern():
    def scenario(lost):
        m = pyo.ConcreteModel()
        m.x, m.y, m.t = (
            pyo.Var(),
            pyo.Var(range(21), bounds=(-1, 1)),
            pyo.Var(range(20), bounds=(0, 9)),
        )
        kept = [k for k in range(20) if k != lost]
        m.cone = pyo.Constraint(
            kept, rule=lambda m, k: m.y[k] ** 2 + (m.x - m.y[k + 1]) ** 2 <= m.t[k] ** 2
        )
        m.cost = pyo.Objective(expr=sum(m.t.values()) + sum(m.y.values()) - m.x)
        return m

    def entries(lost):
        tree = ScenarioTree.from_models(dict(enumerate(map(scenario, lost))), "x")
        problem = translate(tree, Options()).problem
        form = conic_form(problem, *cones_of(unreduced(problem), Ranks()))
        (group,) = form.outline.groups
        return group.recourse.nnz + group.hessian.nnz

    assert entries(range(10)) == entries([None] * 10)


@pytest.mark.parametrize("kkt", ["auto", "full", "schur", "cluster"])
@pytest.mark.parametrize("make", [mean_plus_deviation, tracking])
def test_a_cone_across_the_scenarios_and_one_in_each(make, kkt):
    model, conic = make(200)
    solution = solved(model, kkt=kkt)
    assert_global(solution, conic.solved().obj_val)
    assert solution.iterations < 60


@pytest.mark.parametrize("as_root", [False, True])
def test_duals_are_those_of_the_rows_as_written(as_root):
    model = with_suffixes(mean_plus_deviation(30, as_root=as_root)[0])
    solved(model)
    assert_kkt(model, 1e-5)


def test_an_optimum_that_polishing_cannot_better_is_centred_too():
    """Rosen and Suzuki's problem, whose duals are whole numbers."""

    def functions(v):
        a, b, c, d = v.values()
        yield a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d
        yield a**2 + b**2 + c**2 + d**2 + a - b + c - d <= 8
        yield a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d <= 10
        yield 2 * a**2 + b**2 + c**2 + 2 * a - b - d <= 5

    model = with_suffixes(Small(0, [0] * 4, functions).model())
    assert_global(solved(model), -44)
    assert_kkt(model)


def test_an_optimum_at_the_apex():
    def functions(x):
        return [x[3] - 0.3 * x[1] - 0.2 * x[2], x[1] ** 2 + x[2] ** 2 <= x[3] ** 2]

    assert_global(solved(Small(0, [1, 1, 3], functions, (None, None, 0)).model()), 0)


@pytest.mark.parametrize(
    "row",
    [
        lambda x: x[1] ** 2 + x[2] ** 2 <= x[3] ** 2,
        lambda x: x[1] ** 2 + x[2] ** 2 >= 1,
        lambda x: x[1] ** 2 + x[2] ** 2 == 1,
        lambda x: x[1] ** 2 + 3 * x[1] * x[2] + x[2] ** 2 <= 1,
        lambda x: x[1] ** 2 <= x[2] * x[3],
        lambda x: pyo.sqrt(x[1] ** 2 + x[2] ** 2 + 1) >= x[3],
    ],
)
def test_a_set_that_is_not_convex_gets_no_bound(row):
    solution = solved(Small(0, [0.5, 1, 1.5], lambda x: [x[1] + x[2], row(x)], -2, 2).model())
    assert solution.status == "optimal" and solution.is_local and solution.bound == -np.inf


@pytest.mark.parametrize("as_domain", [False, True])
def test_the_kernel_s_cones(as_domain):
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(lb=side, ub=side) for side in (3, 4))
    m.r = pmo.variable_list(pmo.variable(lb=0) for _ in range(3))
    plain, rotated = pmo.conic.quadratic, pmo.conic.rotated_quadratic
    m.plain = (plain.as_domain if as_domain else plain)(r=m.r[0], x=list(m.x))
    m.rotated = (rotated.as_domain if as_domain else rotated)(r1=m.r[1], r2=m.r[2], x=list(m.x))
    m.cost = pmo.objective(sum(m.r))
    assert_global(solved(m), 5 + 2 * 12.5**0.5)


def test_two_ranks_give_the_serial_answer():
    assert checks_on_ranks(2, "tests.methods.conic.on_ranks").stdout.count("done") == 2
