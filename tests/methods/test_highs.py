"""HiGHS's range of entries, and its pool of threads."""

import multiprocessing

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import FirstStage, TwoStageProblem, solve
from pyomo_cluster.core.problem import stages_of, with_stages
from pyomo_cluster.core.reshaping import rescaled
from tests.methods.integer.problems import capacities
from tests.reference import reference_optimum


@pytest.mark.parametrize("unit", [1e-9, 1e-12])
@pytest.mark.parametrize("least", [0, 1])
@pytest.mark.parametrize("route", ["bound", "row", "sum"])
def test_a_small_coefficient_counts(unit, least, route):
    m = pyo.ConcreteModel()
    m.watts, m.part = pyo.Var(bounds=(0, None)), pyo.Var([1, 2], bounds=(0, 5 / unit))
    m.plants = pyo.Var(within=pyo.Integers, bounds=(least, 100))
    m.gigawatts = pyo.Constraint(expr=m.plants <= unit * m.watts)
    if route == "bound":
        m.watts.setub(10.5 / unit)
    else:
        m.limit = pyo.Constraint(
            expr=m.watts <= 0.5 / unit + (10 / unit if route == "row" else m.part[1] + m.part[2])
        )
    m.most = pyo.Objective(expr=m.plants, sense=pyo.maximize)
    assert pyo.check_optimal_termination(pyo.SolverFactory("ipcluster").solve(m))
    assert m.plants.value == 10


@pytest.mark.parametrize("big", [1e10, 1e15, 1e18])
@pytest.mark.parametrize("most", [0.01, 10])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("opens_at", [0, 1])
def test_a_big_m_is_cut_down(big, most, sign, opens_at):
    way, side = 2 * opens_at - 1, "row_upper" if sign > 0 else "row_lower"
    rows = {"matrix": [[-sign * way * big, sign]], side: sign * big * (1 - opens_at)}
    first = FirstStage([way * most / 10, -1], **rows, upper=[1, most], integer=[1, 0])
    solution = solve(TwoStageProblem(first))
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([opens_at, most])


def test_a_row_of_huge_entries_is_scaled():
    first = FirstStage([-3, -2], [[2e16, 1e16]], row_upper=7.5e16, upper=[9, 2], integer=[1, 0])
    assert solve(TwoStageProblem(first)).objective == pytest.approx(-12)


def test_an_entry_that_nothing_saves_is_named():
    names = {"columns": ["on", "x"], "rows": ["switch"]}
    first = FirstStage([1, 1], [[-1e30, 1]], row_lower=0, row_upper=0, upper=[1, 9], integer=[1, 0])
    solution = solve(TwoStageProblem(first, names=names))
    assert solution.status == "numerical_error"
    assert "-1e+30 of on in switch" in solution.message


def test_a_rounded_zero_on_a_free_variable_is_named():
    names = {"columns": ["n", "x"], "rows": ["room"]}
    first = FirstStage([-1, 1], [[1, -1e-16]], row_upper=2.5, integer=[1, 0])
    solution = solve(TwoStageProblem(first, names=names))
    assert (solution.status, solution.objective) == ("optimal", -2)
    assert "ignored the coefficient -1e-16 of x in room" in solution.message


def knapsack():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 5))
    m.room = pyo.Constraint(expr=3 * m.x[0] + 5 * m.x[1] + 7 * m.x[2] <= 19)
    m.worth = pyo.Objective(expr=4 * m.x[0] + 7 * m.x[1] + 10 * m.x[2], sense=pyo.maximize)
    return m


def worth(solver="ipcluster", threads=3):
    m = knapsack()
    assert pyo.check_optimal_termination(
        pyo.SolverFactory(solver).solve(m, options={"threads": threads})
    )
    return np.rint(m.worth())


def test_the_caller_and_the_solver_each_choose_their_threads():
    turns = [("ipcluster", 1), ("highs", 2), ("ipcluster", 3), ("highs", 1), ("ipcluster", 2)]
    assert [worth(*turn) for turn in turns] == [27] * len(turns)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.parametrize("in_parent", ["ipcluster", "highs"])
def test_a_forked_child_solves_after_its_parent(in_parent):
    assert worth() == worth(in_parent) == 27
    child = multiprocessing.get_context("fork").Process(
        target=lambda: exit(int(worth())), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == worth() == 27


@pytest.mark.parametrize("rows_too", [False, True])
@pytest.mark.parametrize("seed", [0, 3, 5])
def test_capacities_in_tiny_units_change_no_optimum(seed, rows_too):
    problem = capacities(seed)
    first, group = stages_of(problem)
    units, rows = np.repeat([1, 1e-8], 3), np.repeat([1e8 if rows_too else 1, 1], 3)
    first = rescaled(first, np.full(3, 1e8), units, np.zeros(0))
    scaled = with_stages(problem, [first, rescaled(group, rows, np.ones(12), units)])
    solution = solve(scaled, method="highs", mipgap=1e-6)
    assert solution.objective == pytest.approx(reference_optimum(problem)[1], rel=2e-6)
