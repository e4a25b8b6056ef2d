"""SOS constraints, against the curves that they stand for."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import ScenarioTree
from pyomo_cluster.errors import InputError

POINTS, PRICES = [0.0, 4.0, 9.0, 20.0], [0.0, 14.0, 18.0, 55.0]
DEMANDS = [2.0, 6.0, 8.0, 12.0]


def curve(x):
    return np.interp(x, POINTS, PRICES)


def one_scenario(m, demand, curved):
    """The first stage's `order`, or else the later `rush`, is paid for along the curve."""
    m.order, m.rush, m.paid = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 20)), pyo.Var()
    m.demand = pyo.Param(initialize=demand, mutable=True)
    m.curve = pyo.Piecewise(
        m.paid,
        m.component(curved),
        pw_pts=POINTS,
        f_rule=PRICES,
        pw_constr_type="EQ",
        pw_repn="SOS2",
    )
    m.meet = pyo.Constraint(expr=m.order + m.rush >= m.demand)
    m.cost = pyo.Objective(expr=m.paid + (4 * m.rush if curved == "order" else 2.2 * m.order))
    return m


def expected(curved):
    def cost(order):
        short = np.maximum(np.array(DEMANDS) - order, 0)
        return (
            curve(order) + 4 * short.mean()
            if curved == "order"
            else 2.2 * order + curve(short).mean()
        )

    return min(map(cost, np.arange(0, 20.5, 0.5)))


@pytest.mark.parametrize("template", [False, True])
@pytest.mark.parametrize(("curved", "method"), [("order", "benders"), ("rush", "highs")])
def test_piecewise_in_either_stage(curved, method, template):
    models = {s: one_scenario(pyo.ConcreteModel(), d, curved) for s, d in enumerate(DEMANDS)}
    first = ["order", "paid", "curve"] if curved == "order" else ["order"]
    tree = (
        ScenarioTree.from_template(models[0], first, {"demand": DEMANDS})
        if template
        else ScenarioTree.from_models(models, first)
    )
    solver = pyo.SolverFactory("ipcluster")
    pyo.assert_optimal_termination(solver.solve(tree, mipgap=0))
    assert solver.solution.method == method
    assert solver.solution.objective == pytest.approx(expected(curved))
    assert tree.values("paid") == pytest.approx(curve(tree.values(curved)))


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_members_are_adjacent_by_weight_and_may_be_negative(seed, level):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    gains, weights = rng.normal(size=6), rng.permutation(6) + 1
    m.x = pyo.Var(range(6), bounds=(-2, 3))
    m.few = pyo.SOSConstraint(var=m.x, sos=level, weights=dict(enumerate(weights.tolist())))
    m.gain = pyo.Objective(expr=sum(gains[j] * m.x[j] for j in m.x), sense=pyo.maximize)
    pyo.SolverFactory("ipcluster").solve(m, mipgap=0)
    best = np.maximum(3 * gains, -2 * gains)[np.argsort(weights)]
    assert pyo.value(m.gain) == pytest.approx(max(best[k : k + level].sum() for k in range(6)))
    used = sorted(weights[j] for j in m.x if m.x[j].value)
    assert all(b - a == 1 for a, b in itertools.pairwise(used)) and len(used) == level


def test_a_member_needs_a_bound():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, None))
    m.x[0].setub(1)
    m.pick = pyo.SOSConstraint(var=m.x, sos=1)
    with pytest.raises(InputError, match="member 2 of the SOS constraint pick has no upper bound"):
        pyo.SolverFactory("ipcluster").solve(m)
