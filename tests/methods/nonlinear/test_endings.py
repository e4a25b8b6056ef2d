"""Models on which a plain filter method stalls, or reaches a verdict without evidence."""

import logging
import math

import pyomo.environ as pyo
import pytest

from benchmarks.problems.nonlinear import semibatch
from examples import reactor
from pyomo_cluster import register_as
from pyomo_cluster.studies import market
from tests.methods.nonlinear import models
from tests.methods.nonlinear.models import solved
from tests.methods.nonlinear.small import Small
from tests.modeling.kkt_check import assert_kkt, with_suffixes
from tests.reference import needs_data

BREAKER = """function mpc = own
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 40 10 0 0 1 1 0 230 1 1.1 0.9;
3 1 90 20 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [1 0 0 100 -100 1 100 1 200 0];
mpc.branch = [
1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360;
2 3 0 {} 0 0 0 0 0 0 1 -360 360;
1 3 0.01 0.1 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 2 20 0];
"""


@pytest.mark.parametrize("reactance", [1e-6, 1e-8])
def test_a_closed_breaker_in_an_ac_network(reactance, tmp_path):
    (case := tmp_path / "own.m").write_text(BREAKER.format(reactance))
    study = market.build_market(case, offers="case", network="ac", wind=False)
    assert market.clear_market(study).expected_cost == pytest.approx(2615.3035, abs=1e-2)


def test_a_convex_model_from_a_far_start():
    data = [
        (1.74, -0.38, 1.20, -0.64, 0.21),
        (1.84, -0.14, 0.85, -1.20, 0.34),
        (1.07, 0.05, 0.91, -0.72, -1.49),
        (1.40, 1.07, 1.06, 0.79, -0.56),
    ]

    def functions(v):
        x, *ys = v.values()
        yield 3 * x + sum(ys) / 2
        for y, (a, b, c, d, e) in zip(ys, data, strict=True):
            yield 0.3 * pyo.sqrt(y**2 + x**2 + a) - y <= b
            yield 0.32 * pyo.cosh(y / 9 - c) - x <= d
            yield 3.14 * pyo.log10(y + x) - y >= e

    start = [300, 1e-6, 50, 300, 1e-6]
    solution = solved(Small(0, start, functions, (0.1, 0, 0, 0, 0)).model())
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(6.07, abs=0.02))


@pytest.mark.parametrize("power", [0.1, 0.3, 0.5, 0.6, 0.8])
def test_an_infinite_slope_at_the_bound_of_an_unbuilt_plant(power):
    def functions(v):
        one, other, *short = v.values()
        yield 2 * one**power + 6 * other**power + sum(short)
        yield from (one + other + each >= 2 * s for s, each in enumerate(short, 1))

    solution = solved(Small(0, [5, 5, *[0] * 5], functions, 0, (20, 20, *[None] * 5)).model())
    best = min(2 * x**power + sum(max(2 * s - x, 0) for s in range(1, 6)) for x in range(21))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, abs=1e-4))


def test_a_far_optimum_is_not_called_unbounded():
    solution = solved(Small(0, [1], lambda x: [x[1], pyo.sqrt(x[1]) >= 1e7], 0).model())
    assert solution.status != "unbounded" and solution.objective == pytest.approx(1e14, rel=1e-6)


def test_variables_without_a_cost_do_not_drift_away():
    def functions(x):
        cost = 1e4 * (x[2] - x[1] ** 2) ** 2 + (1 - x[1]) ** 2 + 1
        return [cost, cost - x[3] <= x[4]]

    solution = solved(Small(0, [-1.2, 1, 1, 1], functions, (None, None, None, 0)).model())
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1))


@pytest.mark.parametrize("start", [0, 0.5])
def test_an_inflection_point_is_left(start):
    assert solved(Small(0, [start], lambda x: [x[1] ** 3], -1, 1).model()).objective < -0.999


def test_a_cusp_has_no_multipliers_and_draws_a_warning(caplog):
    def functions(x):
        return [(x[1] - 2) ** 2 + x[2] ** 2, (1 - x[1]) ** 3 >= x[2]]

    with caplog.at_level(logging.WARNING):
        solution = solved(Small(0, [-2, -2], functions, 0).model())
    assert solution.objective == pytest.approx(1, abs=1e-2)
    assert solution.objective == pytest.approx(1, abs=1e-6) or caplog.text


def test_a_fine_grid_with_little_curvature_reaches_the_tolerance(caplog):
    """Each of 5,000 temperatures barely moves the yield, which tends to a limit with the grid."""
    fine, coarse = reactor.build_model(1, 5000), reactor.build_model(1, 500)
    with caplog.at_level(logging.WARNING):
        for model in (fine, coarse):
            pyo.assert_optimal_termination(pyo.SolverFactory("ipcluster").solve(model))
    assert not caplog.text
    assert fine.mean_yield() == pytest.approx(coarse.mean_yield(), abs=1e-3)


def test_a_square_system_with_its_solution_at_a_bound():
    def functions(x):
        return [0, x[1] * x[2] + x[3] == 6, x[1] - x[2] == 1, 1e5 * x[3] * pyo.exp(x[1]) == 0]

    model = Small(0, [1, 1, 1], functions, 0).model()
    assert solved(model).status == "optimal"
    assert [x.value for x in model.x.values()] == pytest.approx([3, 2, 0], abs=1e-6)


def test_an_absent_species_has_no_entropy():
    def functions(x):
        return [sum(each * pyo.log(each) for each in x.values()), sum(x.values()) == 6]

    model = Small(0, [2] * 3, functions, 0, 10).model()
    model.x[1].fix(0)
    assert solved(model).objective == pytest.approx(6 * math.log(3))


def test_rows_that_presolve_makes_bounds_keep_their_duals():
    model = with_suffixes(models.flat())
    model.pin = pyo.Constraint(expr=2 * model.size[2] == 1)
    model.cap = pyo.Constraint(expr=model.size[0] + model.size[2] <= 0.9)
    model.own = pyo.Constraint(expr=model.scenario[1].made[1] >= 0.6 + model.size[2])
    found = solved(model).objective
    assert_kkt(model)
    assert min(abs(model.dual[row]) for row in (model.pin, model.cap)) > 1e-3
    assert found == pytest.approx(solved(model, presolve=False).objective)


@needs_data
def test_parmest_s_semibatch_reactor():
    with register_as("ipopt"):
        assert semibatch(10).theta_est()[0] == pytest.approx(24.28919, abs=1e-4)
