"""Values, gradients and Hessians against Pyomo's own differentiation."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad, reverse_sd

from pyomo_cluster.formulas.evaluation import Evaluator, Outputs, prepared
from pyomo_cluster.modeling.reading.extraction import extract

N = 4


def inside(e):
    """Between -0.5 and 0.5."""
    return e / (1 + e**2)


SMOOTH = [
    *(pyo.sin, pyo.cos, pyo.atan, lambda e: -e, lambda e: e**2, lambda e: e**3),
    *(lambda e, f=f: f(inside(e)) for f in (pyo.exp, pyo.tan, pyo.asin, pyo.acos)),
    *(lambda e, f=f: f(1.5 + e * e) for f in (pyo.log, pyo.log10, pyo.sqrt)),
    *(lambda e, c=c: (1 + e**2) ** c for c in (-1, -2, 0.3, 1.5)),
    lambda e: 2 ** inside(e),
]
BINARY = [
    *(lambda a, b: a + b, lambda a, b: a - 2 * b, lambda a, b: a * b, lambda a, b: a * b * a),
    *(lambda a, b: a / (2 + b**2), lambda a, b: (1 + a**2) ** inside(b)),
]


def new_model(rng):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(N), initialize=dict(enumerate(rng.uniform(0.2, 0.9, N).tolist())))
    m.held, m.p = pyo.Var(initialize=0.7), pyo.Param(mutable=True, initialize=1.3)
    m.held.fix()
    m.named = pyo.Expression(expr=m.p * m.x[0] * m.x[1] + m.held)
    return m


def random_expression(m, rng, depth):
    leaves = [*m.x.values(), *m.x.values(), m.held, m.p, m.named]
    if not depth:
        return leaves[rng.integers(len(leaves))]
    if rng.random() < 0.45:
        return SMOOTH[rng.integers(len(SMOOTH))](random_expression(m, rng, depth - 1))
    operands = (random_expression(m, rng, rng.integers(depth)) for _ in range(2))
    return BINARY[rng.integers(len(BINARY))](*operands)


def ours(m, expression, renumbered=None):
    """The value, gradient and Hessian of the expression as a row with the multiplier 3."""
    m.del_component("row")
    m.row = pyo.Constraint(expr=expression <= 0)
    flat = extract([m])
    size, terms = len(flat.cost), flat.terms
    if renumbered is not None:
        terms = [type(t)(**vars(t) | {"columns": renumbered[t.columns]}) for t in terms]
    terms = prepared(type(t)(**vars(t) | {"row": t.row + size}) for t in terms)
    outputs = Outputs(
        lambda rows: 0 * rows,
        lambda _, j: 1 + j,
        lambda j: 1 + N + j,
        lambda i, j: 1 + 2 * N + N * np.maximum(i, j) + np.minimum(i, j),
    )
    x, out = np.array([v.value for v in flat.variables]), np.zeros(1 + 2 * N + N * N)
    Evaluator(terms, outputs).add(np.r_[x, 3.0], out)
    slopes, forces, lower = out[1 : 1 + N], out[1 + N : 1 + 2 * N], out[1 + 2 * N :].reshape(N, N)
    assert forces == pytest.approx(3 * slopes)
    linear = flat.matrix.toarray()[0]
    hessian = (lower + np.tril(lower, -1).T) / 3
    return out[0] + linear @ x - flat.row_upper[0], slopes + linear[:N], hessian


def pyomos(m, expression):
    first = reverse_sd(expression)
    slopes = [first.get(v, 0.0) for v in m.x.values()]
    second = [reverse_ad(s) if hasattr(s, "is_fixed") else pyo.ComponentMap() for s in slopes]
    hessian = [[row.get(v, 0.0) for v in m.x.values()] for row in second]
    return pyo.value(expression), [pyo.value(s) for s in slopes], np.array(hessian)


def assert_same(found, expected):
    for own, other in zip(found, expected, strict=True):
        assert own == pytest.approx(other, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_random_expressions(seed):
    rng = np.random.default_rng(seed)
    m = new_model(rng)
    for _ in range(40):
        expression = m.x[0] + random_expression(m, rng, 4)
        assert_same(ours(m, expression), pyomos(m, expression))


@pytest.mark.parametrize(
    ("function", "spelt_out"),
    [
        (pyo.sinh, lambda e: (pyo.exp(e) - pyo.exp(-e)) / 2),
        (pyo.cosh, lambda e: (pyo.exp(e) + pyo.exp(-e)) / 2),
        (pyo.tanh, lambda e: 1 - 2 / (pyo.exp(2 * e) + 1)),
        (pyo.asinh, lambda e: pyo.log(e + pyo.sqrt(e**2 + 1))),
        (lambda e: pyo.acosh(e + 2), lambda e: pyo.log(e + 2 + pyo.sqrt((e + 2) ** 2 - 1))),
        (pyo.atanh, lambda e: pyo.log((1 + e) / (1 - e)) / 2),
        (lambda e: pyo.sin(0.0**e + e), pyo.sin),
        (lambda e: abs(e - 1) * e, lambda e: (1 - e) * e),
        (lambda e: e**e + e / e + (e - e) * e, lambda e: pyo.exp(e * pyo.log(e)) + 1),
    ],
)
def test_functions_that_pyomo_differentiates_only_when_spelt_out(function, spelt_out):
    m = new_model(np.random.default_rng(0))
    inner = m.x[1] * m.x[2]
    assert_same(ours(m, function(inner)), pyomos(m, spelt_out(inner)))


def test_two_variables_that_become_one_column():
    m = new_model(np.random.default_rng(1))

    def formula(a, b):
        return pyo.sin(a * b**3) * m.x[2]

    found = ours(m, formula(m.x[0], m.x[1]), renumbered=np.array([0, 0, 2, 3, 4]))
    assert_same(found, pyomos(m, formula(m.x[0], m.x[0])))


def test_a_deep_recurrence_that_reuses_its_steps_is_read_once():
    m = new_model(np.random.default_rng(2))
    state, value, slope = m.x[0], m.x[0].value, 1.0
    for _ in range(2000):
        state = pyo.sin(state) * 0.5 + state * 0.5
        value, slope = np.sin(value) / 2 + value / 2, slope * (np.cos(value) + 1) / 2
    m.first = pyo.Constraint(expr=m.x[1] ** 3 <= 1)
    m.cost = pyo.Constraint(expr=pyo.exp(state) <= 5)
    flat = extract([m])
    x = np.array([v.value for v in flat.variables])
    assert flat.activity(x)[1] == pytest.approx(np.exp(value))
    assert flat.reduced_costs(x, np.array([0, -1.0]))[0] == pytest.approx(np.exp(value) * slope)


def test_like_rows_share_one_formula():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(100))
    m.rows = pyo.Constraint(
        range(99), rule=lambda m, k: pyo.exp(m.x[k] / (k + 2)) * m.x[k + 1] <= k
    )
    assert [len(each) for each in extract([m]).terms] == [99]
