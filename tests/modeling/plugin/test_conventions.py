"""What frameworks expect of any solver: kernel models, slacks, gaps and spare arguments."""

import copy
import logging

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks.problems.integer import facilities
from pyomo_cluster.core.options import parse_options
from pyomo_cluster.errors import InputError


def smallest():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(2, 5))
    m.cost = pyo.Objective(expr=m.x)
    return m


def test_a_gap_does_not_stop_a_continuous_solve():
    m, solver = smallest(), pyo.SolverFactory("ipcluster")
    solver.options["mipgap"] = 1e-3
    pyo.assert_optimal_termination(solver.solve(m))
    assert m.x.value == pytest.approx(2) and solver.solution.bound == pytest.approx(2)
    assert SolverFactory("ipcluster").solve(m, rel_gap=0.1, abs_gap=1).objective_bound <= 2


@pytest.mark.parametrize(
    "name", ["MIPGap", "mip_gap", "mip_rel_gap", "rel_gap", "ratioGap", "mip tolerances mipgap"]
)
def test_spellings_of_the_gap(name):
    assert parse_options({name: "0.02", "TimeLimit": 5, "Threads": 1}).mipgap == 0.02


def test_arguments_for_other_solvers_are_taken():
    m, solver = smallest(), pyo.SolverFactory("ipcluster", solver_io="lp")
    results = pyo.SolverManagerFactory("serial").solve(
        m,
        opt=solver,
        options_string="mipgap=0.01 seconds=60",
        suffixes=["dual", "rc", "slack"],
        **dict.fromkeys(("keepfiles", "symbolic_solver_labels", "warmstart"), True),
        **dict.fromkeys(("skip_trivial_constraints", "save_results", "tee"), False),
    )
    pyo.assert_optimal_termination(results)
    assert all(map(solver.has_capability, ("integer", "sos1", "sos2")))
    m.solver = solver  # as mpi-sppy attaches one
    assert copy.deepcopy(m).x.value == m.x.value


def test_a_binary_plan_with_random_costs_needs_no_option():
    m, scenarios, sites = pyo.ConcreteModel(), range(288), range(3)
    m.open = pyo.Var(sites, within=pyo.Binary)
    m.ship, m.lost = (
        pyo.Var(scenarios, sites, bounds=(0, None)),
        pyo.Var(scenarios, bounds=(0, None)),
    )
    m.room = pyo.Constraint(
        scenarios, sites, rule=lambda m, s, f: m.ship[s, f] <= (30 + 20 * f) * m.open[f]
    )
    m.serve = pyo.Constraint(
        scenarios, rule=lambda m, s: sum(m.ship[s, :]) + m.lost[s] >= 40 + s / 4
    )
    shipping = sum((1 + (s + f) % 4) * ship for (s, f), ship in m.ship.items()) / 288
    rent = sum((100 + 70 * f) * m.open[f] for f in sites)
    m.cost = pyo.Objective(expr=rent + shipping + sum(m.lost.values()) / 12)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = pyo.SolverFactory("ipcluster")
    results = solver.solve(m)
    pyo.assert_optimal_termination(results)
    found = pyo.value(m.cost)
    assert solver.solution.method == "benders" and not m.dual
    assert (1 - 1e-4) * found <= results.problem.lower_bound <= results.problem.upper_bound
    del m.dual
    pyo.SolverFactory("highs").solve(m)
    assert found == pytest.approx(pyo.value(m.cost), rel=1e-4)


def test_at_a_limit_the_incumbent_is_loaded(caplog):
    m, solver = facilities(sites=8, customers=10, scenarios=5), pyo.SolverFactory("ipcluster")
    with caplog.at_level(logging.WARNING):
        results = solver.solve(m, max_iter=1, mipgap=0)
    assert results.solver.termination_condition == "maxIterations" and "not optimal" in caplog.text
    assert results.problem.lower_bound < results.problem.upper_bound == pytest.approx(m.cost())
    kept = solver.solve(m, max_iter=1, mipgap=0, load_solutions=False).solution(0)
    assert kept.gap == pytest.approx(m.cost() - results.problem.lower_bound)


@pytest.mark.parametrize("load", [True, False])
def test_a_slack_is_the_side_less_the_activity(load):
    m = smallest()
    m.rows = pyo.ConstraintList()
    for row in (m.x + 1 <= 7, 2 * m.x >= 1, m.x == 2, (1, m.x, 6), (-7, m.x, 3)):
        m.rows.add(row)
    m.slack, m.dual = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    results = pyo.SolverFactory("ipcluster").solve(m, load_solutions=load)
    if not load:
        m.solutions.load_from(results)
    assert [m.slack[row] for row in m.rows.values()] == pytest.approx([4, -3, 0, 4, -9], abs=1e-7)
    assert len(m.dual) == 5


@pytest.mark.parametrize("load", [True, False])
def test_a_kernel_model_gets_values_and_duals(load):
    m = pmo.block()
    m.x = pmo.variable(lb=0)
    m.least = pmo.constraint(m.x >= 1)
    m.cost = pmo.objective(3 * m.x)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    results = pyo.SolverFactory("ipcluster").solve(m, load_solutions=load)
    assert (m.x.value is not None) == load
    m.load_solution(results.solution[0])
    assert (m.x.value, m.dual[m.least]) == pytest.approx((1, 3))


def test_every_kind_of_kernel_component_and_their_changes():
    m = pmo.block()
    m.price = pmo.parameter(4.0)
    m.order = pmo.variable(domain=pmo.NonNegativeIntegers, ub=20)
    m.curve = pmo.piecewise([0, 4, 20], [0, 8, 24], input=m.order, output=(paid := pmo.variable()))
    m.paid, m.cases = paid, pmo.block_dict()
    for s in range(1, 10):
        m.cases[s] = case = pmo.block()
        case.short = pmo.variable_list([pmo.variable(lb=0)])
        variables = [m.order, case.short[0]]
        case.meet = (
            pmo.linear_constraint(variables, [1, 1], lb=s + 0.5)
            if s % 2
            else pmo.matrix_constraint(np.ones((1, 2)), lb=s + 0.5, x=variables)
        )
        case.cost = pmo.expression(m.price * case.short[0] / 9)
    m.off = pmo.constraint(m.order <= -1)
    m.off.deactivate()
    m.cost = pmo.objective(-paid - sum(case.cost for case in m.cases.values()), sense=pmo.maximize)
    solver = pyo.SolverFactory("ipcluster")
    for price in (4.0, 1.0, 9.0):
        m.price.value = price
        pyo.assert_optimal_termination(
            solver.solve(m, mipgap=0, first_stage=[m.order, paid, m.curve])
        )
        orders = np.arange(21)
        short = np.maximum(np.arange(1.5, 10)[:, None] - orders, 0).mean(axis=0)
        assert -m.cost() == pytest.approx(
            (np.interp(orders, [0, 4, 20], [0, 8, 24]) + price * short).min()
        )
    assert solver.solution.structure.scenarios == 9
    m.cone = pmo.conic.quadratic(paid, [m.cases[1].short[0]])
    with pytest.raises(InputError, match="cone .*is nonlinear, and order is an integer"):
        solver.solve(m)
