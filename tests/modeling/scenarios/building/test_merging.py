"""Only rows that are equal are merged, and only linear rows are ties."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_cluster  # noqa: F401
from pyomo_cluster.modeling.reading.extraction import extract
from pyomo_cluster.modeling.scenarios.building.merging import first_equal_rows


def solve(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("ipcluster").solve(model))


@pytest.mark.parametrize("factor", [math.pi, 1 / math.pi, 1.0])
def test_a_row_with_a_square_is_no_tie(factor):
    m = pyo.ConcreteModel()
    m.r = pyo.Var(bounds=(0, None), initialize=1)
    m.area = pyo.Var(bounds=(50, None), initialize=60)
    m.circle = pyo.Constraint(expr=factor * m.r**2 == m.area)
    m.cost = pyo.Objective(expr=m.r)
    solve(m)
    assert m.r.value == pytest.approx(math.sqrt(50 / factor))


def test_a_tie_with_a_term_beside_it_is_no_tie():
    m = pyo.ConcreteModel()
    m.u, m.v = pyo.Var(bounds=(0, None), initialize=1), pyo.Var(bounds=(6, None), initialize=7)
    m.row = pyo.Constraint(expr=m.u + m.u**2 == m.v)
    m.cost = pyo.Objective(expr=m.u)
    solve(m)
    assert m.u.value == pytest.approx(2)


def test_no_linear_coefficient_cancels_a_term():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10), initialize=1)
    m.row = pyo.Constraint(expr=math.pi * m.x**2 - m.x <= 0)
    m.cost = pyo.Objective(expr=-m.x)
    solve(m)
    assert m.x.value == pytest.approx(1 / math.pi)


def test_rows_are_equal_if_all_their_terms_are():
    m = pyo.ConcreteModel()
    m.x, m.y, m.rows = pyo.Var(), pyo.Var(), pyo.ConstraintList()
    for body in (
        pyo.exp(2 * m.x) + pyo.exp(2 * m.y),
        pyo.exp(2 * m.y) + pyo.exp(2 * m.x),
        pyo.exp(2 * m.x) + pyo.exp(np.nextafter(2, 3) * m.y),
        pyo.exp(2 * m.x) - pyo.exp(2 * m.y),
        pyo.exp(2 * m.x) + pyo.sin(2 * m.y),
        pyo.exp(2 * m.x),
        pyo.exp(2 * m.y),
        pyo.exp(2 * m.x),
    ):
        m.rows.add(body <= 9)
    assert first_equal_rows(extract([m]), np.arange(8)).tolist() == [0, 0, 2, 3, 4, 5, 6, 5]
