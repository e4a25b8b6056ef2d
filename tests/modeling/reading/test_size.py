"""Models that are small as graphs, and that would never be read as trees or multiplied out."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import ScenarioTree, studies
from pyomo_cluster.modeling.reading.expressions import Terms
from pyomo_cluster.modeling.reading.extraction import extract


def store(hours, keep=lambda m, level: level - 0.02 * level, named=True, scenarios=(1.0,)):
    """The cheapest way to reach a level is to fill the store in its last hour."""
    m = pyo.ConcreteModel()
    m.S, m.T = pyo.RangeSet(0, len(scenarios) - 1), pyo.RangeSet(hours)
    m.need = pyo.Param(m.S, initialize=dict(enumerate(scenarios)), mutable=True)
    m.loss, m.size = pyo.Var(initialize=0.02), pyo.Var(bounds=(0, 9))
    m.loss.fix()
    m.x, m.level = pyo.Var(m.S, m.T, bounds=(0, 9)), pyo.Expression(m.S, m.T)
    m.rows, last = pyo.ConstraintList(), []
    for s in m.S:
        level = m.x[s, 1]
        for t in range(2, hours + 1):
            m.level[s, t] = level = keep(m, level) + m.x[s, t]
            level = m.level[s, t] if named else level
        m.rows.add(level >= m.need[s])
        m.rows.add(level <= m.size)
        last.append(level)
    m.cost = pyo.Objective(expr=m.size + sum(sum(m.x[s, :]) + last[s] for s in m.S) / len(last))
    return m


KEEPS = {
    "linear": lambda m, level: level - 0.02 * level,
    "fixed factor": lambda m, level: level - level * m.loss,
    "nonlinear": lambda m, level: level - 0.02 * level - 1e-3 * level**2,
}


@pytest.mark.parametrize("keep", KEEPS)
@pytest.mark.parametrize("route", ["model", "tree", "template"])
def test_a_chain_of_expressions_is_read(keep, route):
    hours, needs = 48, [1.0, 2.0]
    source = {
        "model": lambda: store(hours, KEEPS[keep], scenarios=needs),
        "tree": lambda: ScenarioTree.from_models(
            {n: store(hours, KEEPS[keep], scenarios=[n]) for n in needs}, ["size"]
        ),
        "template": lambda: ScenarioTree.from_template(
            store(hours, KEEPS[keep]), ["size"], {"need": np.c_[needs]}
        ),
    }[route]()
    solver = pyo.SolverFactory("ipcluster")
    solver.solve(source)
    assert solver.solution.objective == pytest.approx(2 + 2 * 1.5, rel=1e-6)


def test_a_study_reads_a_chain():
    m = store(48, scenarios=[1.0, 2.0])
    value = studies.value_of_information(m, scenarios="S", probabilities=[0.5, 0.5])
    assert value.evpi == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(("named", "hours"), [(True, 3000), (False, 100)])
def test_a_long_chain_has_the_coefficients_of_its_recursion(named, hours):
    flat = extract([store(hours, named=named)])
    assert flat.matrix[[0]].data == pytest.approx(0.98 ** np.arange(hours - 1, -1, -1))


def test_rows_share_the_reading_of_a_chain_and_follow_its_changes():
    m = pyo.ConcreteModel()
    m.T, m.x = pyo.RangeSet(5000), pyo.Var()
    m.rate, m.level = pyo.Param(mutable=True, initialize=0.0), pyo.Expression(m.T)
    for t in m.T:
        m.level[t] = m.x if t == 1 else m.level[t - 1] - m.rate * m.level[t - 1] + m.x
    m.room = pyo.Constraint(m.T, rule=lambda m, t: m.level[t] <= 1)
    assert (flat := extract([m])).matrix.data == pytest.approx(np.arange(1, 5001))
    m.rate = 0.5
    assert extract([m], earlier=flat).matrix.data == pytest.approx(2 - 0.5 ** np.arange(5000))


@pytest.mark.parametrize("named", [True, False])
def test_deep_and_shared_constants_are_evaluated(named):
    m = pyo.ConcreteModel()
    m.T, m.rate = pyo.RangeSet(5000), pyo.Param(mutable=True, initialize=1e-4)
    m.x, m.discount, factors = pyo.Var(m.T), pyo.Expression(m.T), [1]
    for t in m.T:
        m.discount[t] = factor = factors[-1] / (1 + m.rate) + (
            factors[-1] - factors[-1] if t > 4900 else 0
        )
        factors.append(m.discount[t] if named else factor)
    m.cost = pyo.Objective(expr=sum(factors[t] * m.x[t] for t in m.T))
    assert extract([m]).cost == pytest.approx(1.0001 ** -np.arange(1.0, 5001))


def averaging(count):
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(count), bounds=(0, 20))
    m.mean = pyo.Expression(expr=sum(m.y.values()) / count)
    return m


def test_a_row_keeps_the_square_of_a_long_sum():
    m = averaging(20_000)
    m.risk = pyo.Constraint(expr=m.mean**2 <= 100)
    m.gain = pyo.Objective(expr=m.mean, sense=pyo.maximize)
    pyo.SolverFactory("ipcluster").solve(m)
    assert m.gain() == pytest.approx(10)


@pytest.mark.parametrize("integer", [False, True])
def test_the_square_of_a_long_sum_in_the_objective_stays_a_convex_qp(integer):
    m, solver = averaging(20_000), pyo.SolverFactory("ipcluster")
    m.n = pyo.Var(domain=pyo.Integers if integer else pyo.Reals, bounds=(0, 2.5))
    m.gain = pyo.Objective(expr=m.n - m.mean - (m.mean + m.n - 7) ** 2, sense=pyo.maximize)
    solver.solve(m)
    assert not solver.solution.is_local
    assert m.gain() == pytest.approx((4 if integer else 5) - 6.75, rel=1e-4)
    assert solver.solution.x.size + sum(y.size for y in solver.solution.y) == 20_001


def test_each_scenario_of_a_template_has_its_own_long_square():
    m, solver = averaging(400), pyo.SolverFactory("ipcluster")
    m.x, m.aim = pyo.Var(bounds=(0, None)), pyo.Param(mutable=True, initialize=0)
    m.cost = pyo.Objective(expr=m.x + (m.mean + m.x - m.aim) ** 2)
    solver.solve(ScenarioTree.from_template(m, ["x"], {"aim": [10.0, 30.0]}))
    assert not solver.solution.is_local
    assert solver.solution.objective == pytest.approx(9 + 1 / 2)


def test_the_squares_of_a_variance_give_each_product_once():
    m, terms = averaging(n := 60), Terms()
    m.cost = pyo.Objective(expr=sum((y - m.mean - 2) ** 2 for y in m.y.values()) + m.mean * m.mean)
    flat = extract([m])
    assert flat.hessian.toarray() == pytest.approx(2 * (np.eye(n) - 1 / n) + 2 / n**2)
    assert (flat.constant, *flat.cost) == pytest.approx([4 * n] + [0] * n)
    terms.add(m.cost.expr, 1.0)
    assert len(terms.left) == n**2


def test_long_products_that_cancel_leave_a_row_linear():
    m = averaging(60)
    m.row = pyo.Constraint(expr=(m.mean + 1) ** 2 - m.mean**2 <= 5)
    flat = extract([m])
    assert not flat.terms and flat.row_upper[0] == 4
    assert flat.matrix.data == pytest.approx(np.full(60, 2 / 60))


GROWTHS = {
    "logistic": lambda p, rate: p + rate * p * (1 - p),
    "growth first": lambda p, rate: rate * p * (1 - p) + p,
    "decay": lambda p, rate: 0.9 * p + rate * pyo.exp(-p) - 0.01 * p**2,
}


def fishery(years, growth):
    m = pyo.ConcreteModel()
    m.T, m.rate = pyo.RangeSet(years), pyo.Param(mutable=True, initialize=0.1)
    m.catch, m.stock = pyo.Var(m.T, bounds=(0, 1), initialize=0.5), pyo.Expression(m.T)
    for t in m.T:
        m.stock[t] = GROWTHS[growth](m.stock[t - 1] if t > 1 else 0.5, m.rate) - 0.01 * m.catch[t]
    m.gain = pyo.Objective(expr=sum(m.stock.values()) + 0.2 * sum(m.catch[:]), sense=pyo.maximize)
    return m


def stocks(catches, growth, rate=0.1):
    found = [0.5]
    for catch in catches:
        found.append(GROWTHS[growth](found[-1], rate) - 0.01 * catch)
    return found[1:]


@pytest.mark.parametrize("growth", GROWTHS)
def test_a_nonlinear_recursion_has_formulas_of_its_own_length(growth):
    terms = extract([fishery(1000, growth)]).terms
    assert sum(len(each) * len(each.formula) for each in terms) < 100 * 1000
    m, catches = fishery(50, growth), np.random.default_rng(0).random(50)
    m.left = pyo.Constraint(expr=m.stock[50] >= 0)
    flat, expected = extract([m]), stocks(catches, growth)
    assert flat.activity(catches)[0] - flat.row_lower[0] == pytest.approx(expected[-1])
    gain = flat.constant + flat.cost @ catches + catches @ flat.hessian @ catches / 2
    gain += flat.terms_at(catches).activity(1)[-1]
    assert gain == pytest.approx(sum(expected) + 0.2 * catches.sum())


def test_a_nonlinear_recursion_in_a_template_has_each_scenario_s_numbers():
    m, solver, rates = fishery(40, "logistic"), pyo.SolverFactory("ipcluster"), [0.1, 0.2]
    solver.solve(ScenarioTree.from_template(m, ["catch"], {"rate": rates}))
    catches = solver.solution.x
    gain = np.mean([sum(stocks(catches, "logistic", rate)) for rate in rates]) + 0.2 * sum(catches)
    assert solver.solution.status == "optimal"
    assert solver.solution.objective == pytest.approx(gain)
