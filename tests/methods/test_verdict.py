"""A constant in the objective buys no slack, whichever way it gets there."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import FirstStage, ScenarioTree, TwoStageProblem, solve

COUNT = 60
GAPS = np.arange(1, COUNT + 1) / COUNT


def least_miss():
    """Of d^2 + mean(max(d + gap, 0)^2), by a search on a line."""
    from scipy.optimize import minimize_scalar

    return minimize_scalar(lambda d: d**2 + np.mean(np.maximum(d + GAPS, 0) ** 2), (-1, 0)).fun


def tracking(target, gaps):
    m = pyo.ConcreteModel()
    m.S = pyo.RangeSet(0, len(gaps) - 1)
    m.gap = pyo.Param(m.S, initialize=dict(enumerate(gaps)), mutable=True)
    m.x, m.y = pyo.Var(), pyo.Var(m.S, bounds=(target, None))
    m.above = pyo.Constraint(m.S, rule=lambda m, s: m.y[s] >= m.x + m.gap[s])
    misses = sum((m.y[s] - target) ** 2 for s in m.S) / len(gaps)
    m.miss = pyo.Objective(expr=(m.x - target) ** 2 + misses)
    return m


SOURCES = {
    "model": lambda target: tracking(target, GAPS),
    "tree": lambda t: ScenarioTree.from_models({g: tracking(t, [g]) for g in GAPS}, ["x"]),
    "template": lambda t: ScenarioTree.from_template(
        tracking(t, [0]), ["x"], {"gap": GAPS[:, None]}
    ),
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("target", [0, 1e4, 1e7])
def test_a_large_target_is_tracked_as_closely_as_none(source, target):
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(SOURCES[source](target))
    assert solver.solution.message == "optimal solution found"
    assert solver.solution.objective == pytest.approx(least_miss(), abs=1e-7)


def test_a_gap_that_rounding_forbids_is_not_optimal():
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(tracking(1e13, GAPS))
    assert solver.solution.status == "numerical_error"
    assert "rounding may allow no gap below" in solver.solution.message


def test_an_expanded_objective_says_how_unsure_its_value_is():
    target = 1e7 + 0.1
    first = FirstStage([-2 * target], hessian=[[2.0]], lower=-np.inf)
    solution = solve(TwoStageProblem(first, constant=target**2))
    assert solution.status == "optimal"
    assert solution.x[0] == pytest.approx(target, abs=1e-6)
    assert "unsure by 4e-01" in solution.message


def knapsack(extra):
    rng, m = random.Random(1), pyo.ConcreteModel()
    size = [rng.randint(10, 40) for _ in range(12)]
    m.S, m.take = pyo.RangeSet(3), pyo.Var(range(12), within=pyo.Binary)
    m.base, m.short = pyo.Var(bounds=(1e10, None)), pyo.Var(m.S, bounds=(0, None))
    supply = sum(size[j] * m.take[j] for j in range(12))
    m.meet = pyo.Constraint(m.S, rule=lambda m, s: supply + m.short[s] >= 100 + s)
    buying = sum((size[j] + rng.random()) * m.take[j] for j in range(12)) / 100
    m.own = pyo.Expression(expr=buying + 0.03 * sum(m.short.values()))
    m.cost = pyo.Objective(expr=extra(m) + m.own)
    return m


@pytest.mark.parametrize("method", ["auto", "highs", "benders", "partition"])
@pytest.mark.parametrize("extra", [lambda m: m.base - 1e10, lambda m: 1e10, lambda m: -1e10])
def test_a_constant_does_not_widen_a_mip_gap(method, extra):
    m, solver = knapsack(extra), pyo.SolverFactory("ipcluster")
    solver.solve(m, options={"method": method, "mipgap": 1e-4})
    assert solver.solution.status == "optimal", solver.solution.message
    assert m.own() == pytest.approx(1.038866, rel=1e-4)
