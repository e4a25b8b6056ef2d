"""What Pyomo's own tools, and scripts written for other solvers, ask of a solver."""

import logging

import pyomo.environ as pyo
import pytest

from examples import farmer
from tests.processes import python

BENDERS = """
import pyomo.environ as pyo, pyomo_cluster
from pyomo.contrib.benders.benders_cuts import BendersCutGenerator

def recourse(root, demand):
    m = pyo.ConcreteModel()
    m.buy, m.rush = pyo.Var(), pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=m.buy + m.rush >= demand)
    m.cost = pyo.Objective(expr=m.rush)
    return m, pyo.ComponentMap([(root.buy, m.buy)])

root = pyo.ConcreteModel()
root.buy, root.later = pyo.Var(bounds=(0, 100)), pyo.Var([10, 20, 40], bounds=(0, None))
root.cost = pyo.Objective(expr=1.5 * root.buy + sum(root.later.values()))
root.cuts = BendersCutGenerator()
root.cuts.set_input(root_vars=[root.buy], tol=1e-6)
for demand, later in root.later.items():
    root.cuts.add_subproblem(recourse, {"root": root, "demand": demand}, later, "ipcluster")
for _ in range(20):
    pyo.SolverFactory("ipcluster").solve(root)
    if not root.cuts.generate_cut():
        print(root.buy(), root.cost())
        break
"""


def test_the_benders_cut_generator_reaches_the_optimum():
    # The median demand is bought, at 30, and the largest lacks 20.
    assert [float(word) for word in python("-c", BENDERS).stdout.split()] == pytest.approx(
        [20, 50], abs=1e-4
    )


@pytest.mark.parametrize("io_options", [{}, {"symbolic_solver_labels": True}])
def test_io_options_have_no_effect(io_options):
    results = pyo.SolverFactory("ipcluster").solve(farmer.build(), io_options=io_options)
    assert abs(results.problem.upper_bound) == pytest.approx(108390)


@pytest.mark.parametrize("operation", ["__sub__", "__or__", "__and__", "__xor__"])
def test_sets_made_by_set_operations_set_off_no_warning(operation, caplog):
    m = pyo.ConcreteModel()
    m.units, m.others, m.S = pyo.Set(initialize="abcd"), pyo.Set(initialize="cde"), pyo.RangeSet(5)
    m.running = getattr(m.units, operation)(m.others)
    m.size = pyo.Var(m.running, bounds=(0, None))
    m.output = pyo.Var(m.S, m.running, bounds=(0, None))
    m.limit = pyo.Constraint(m.S, m.running, rule=lambda m, s, u: m.output[s, u] <= m.size[u])
    m.meet = pyo.Constraint(m.S, rule=lambda m, s: sum(m.output[s, u] for u in m.running) >= s)
    m.cost = pyo.Objective(expr=sum(m.size.values()) + sum(m.output.values()) / 5)
    with caplog.at_level(logging.WARNING, "pyomo"):
        pyo.SolverFactory("ipcluster").solve(m)
    assert m.cost() == pytest.approx(5 + 15 / 5)
    assert not caplog.records
