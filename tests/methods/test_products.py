"""Products of binaries, against trying every value of the binaries."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.problems.instances import from_pyomo
from pyomo_cluster import FirstStage, ScenarioGroup, ScenarioTree, TwoStageProblem, solve
from pyomo_cluster.cli import main
from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.errors import NonconvexError
from pyomo_cluster.methods.products import without_products
from pyomo_cluster.support.ranks import Ranks
from tests.methods.integer.problems import by_enumeration, curved


def with_products(seed, later=False, linked=False):
    """Products in every place, and with `later` a binary in each scenario."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.scenarios = pyo.RangeSet(2 if later else 3)
    m.x, m.size = pyo.Var(range(3), within=pyo.Binary), pyo.Var(bounds=(-1, 2))
    m.y = pyo.Var(m.scenarios, bounds=lambda *_: (rng.choice([-2, 0, 1]), rng.uniform(2, 4)))
    m.z = pyo.Var(m.scenarios if later else [], within=pyo.Binary)
    m.miss = pyo.Var(m.scenarios, bounds=(0, None))
    a, b, c = m.x.values()

    def mixture(*parts):
        return sum(float(rng.normal()) * part for part in parts)

    def of_scenario(s):
        y, z = m.y[s], m.z[s] if later else c
        parts = a * y, z * y, b * z, z**2, a * m.size, (1 - a) * (2 * y + 1), a * (1 - b * y)
        return mixture(*parts, (1 - a) * (1 - b) * (y - 1) / 2, (a - z) ** 3)

    m.first = pyo.Constraint(expr=mixture(a * b, c * c, b * m.size, (1 - a) * (1 - c)) <= 0.5)
    m.later = pyo.Constraint(m.scenarios, rule=lambda m, s: of_scenario(s) <= m.miss[s])
    if linked:
        m.across = pyo.Constraint(expr=sum(map(of_scenario, m.scenarios)) <= sum(m.miss.values()))
    cost = mixture(a * b, a * b * c, c * m.size, b**2, (1 - a) * (1 - b) * c)
    cost += sum(of_scenario(s) + 2 * m.miss[s] for s in m.scenarios) / len(m.scenarios)
    sense = pyo.maximize if seed % 2 else pyo.minimize
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    return m


def by_fixing(model):
    m, values = model.clone(), []
    binaries = [*m.x.values(), *m.z.values()]
    for choice in itertools.product((0, 1), repeat=len(binaries)):
        for variable, value in zip(binaries, choice, strict=True):
            variable.fix(value)
        linear = solve(from_pyomo(m), method="highs")
        values += [linear.objective] * (linear.status == "optimal")
    return min(values) if m.cost.is_minimizing() else max(values)


def solved(model, **options):
    solver = pyo.SolverFactory("ipcluster")
    pyo.assert_optimal_termination(solver.solve(model, mipgap=0, **options))
    return solver.solution


def test_a_product_of_two_binaries_is_not_refused():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Binary)
    m.cost = pyo.Objective(expr=-m.a - 2 * m.b + 1.5 * m.a * m.b)
    assert len(solved(m).x) == 2 and m.cost() == -2


@pytest.mark.parametrize(
    ("seed", "kind", "method"),
    [(0, {}, "benders"), (1, {"later": True}, "auto"), (3, {"linked": True}, "highs")],
)
def test_products_in_rows_and_costs_of_both_stages(seed, kind, method):
    m = with_products(seed, **kind)
    solution = solved(m, method=method, scenarios="scenarios")
    assert solution.structure.scenarios == len(m.scenarios)
    assert [solution.objective, m.cost()] == pytest.approx([by_fixing(m)] * 2, abs=1e-6)


def test_products_in_a_file(tmp_path, capsys):
    m = pyo.ConcreteModel()
    m.a, m.b, m.y = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 9))
    m.row = pyo.Constraint(expr=m.a * m.y + m.a * m.b <= 5.25)
    m.cost = pyo.Objective(expr=m.a * m.y + 3 * m.a * m.b, sense=pyo.maximize)
    m.write(str(path := tmp_path / "model.nl"))
    assert main(["solve", str(path)]) == 0 and "7.25" in capsys.readouterr().out


def test_products_in_a_template():
    m = pyo.ConcreteModel()
    m.price, m.room = (pyo.Param(mutable=True, initialize=1) for _ in range(2))
    m.on, m.y = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 10))
    m.row = pyo.Constraint(expr=m.on * (m.y - m.room) <= 0)
    m.cost = pyo.Objective(expr=3 * m.on - m.price * m.on * m.y)
    tree = ScenarioTree.from_template(m, [m.on], {"price": [1, 2], "room": [4, 6]})
    assert solved(tree).objective == pytest.approx(3 - (4 + 12) / 2)


def test_the_square_of_a_binary_needs_no_variable():
    first = FirstStage([1.0, -3.0], hessian=np.diag([-4.0, 2.0]), upper=1, integer=True)
    linear = without_products(TwoStageProblem(first), Ranks())
    assert linear.first.cost.tolist() == [-1, -2] and not linear.is_quadratic


def test_a_convex_objective_with_other_squares_stays():
    first = FirstStage([0.0, 0.0], hessian=[[2, -2], [-2, 2]], upper=1, integer=[1, 0])
    problem = TwoStageProblem(first)
    assert without_products(problem, Ranks()) is problem


def test_a_convex_rest_stays_beside_the_products():
    problem = curved(0)
    hessian = problem.first.hessian.matrix().toarray() + 9 * np.array(
        [[0, 1, 0], [1, 0, 0], [0] * 3]
    )
    bounds = {"lower": [0, -2, -np.inf], "upper": [1, 2, np.inf]}
    problem = replace(problem, first=replace(problem.first, hessian=hessian, **bounds))
    # With a factor fixed, the product is a linear cost of the other.
    optima = []
    for value in (0, 1):
        lower, upper = ([value, *bound[1:]] for bound in bounds.values())
        cost = problem.first.cost + np.array([0, 9 * value, 0])
        first = replace(curved(0).first, cost=cost, lower=lower, upper=upper)
        optima.append(by_enumeration(replace(problem, first=first)))
    assert solve(problem, mipgap=0).objective == pytest.approx(min(optima), abs=1e-6)


@pytest.mark.parametrize(
    "rule",
    [
        lambda m: m.a * m.free,
        lambda m: m.a * m.y * m.y,
        lambda m: m.count * m.y,
        lambda m: m.a * pyo.exp(m.y),
    ],
)
def test_other_products_are_refused_by_name(rule):
    m = pyo.ConcreteModel()
    m.a, m.y, m.free = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.count = pyo.Var(within=pyo.Integers, bounds=(0, 2))
    m.good, m.bad = pyo.Constraint(expr=m.a * m.y <= 1), pyo.Constraint(expr=rule(m) <= 1)
    m.cost = pyo.Objective(expr=m.y)
    with pytest.raises(NonconvexError, match=r"^bad .*is nonlinear.*both its bounds"):
        solved(m)


def test_a_factor_needs_bounds_only_where_it_is_multiplied():
    cross = np.array([[[-1.0]], [[0.0]]])
    group = ScenarioGroup([0.5, 0.5], None, None, [[0.0], [1.0]], upper=[[8.0], [np.inf]])
    problem = TwoStageProblem(
        FirstStage([1.0], upper=1, integer=True), [replace(group, cross_hessian=cross)]
    )
    assert solve(problem).objective == pytest.approx(1 - 8 / 2)


def check_products(comm):
    """On two ranks, one perhaps without scenarios. The test of integer recourse runs it."""
    whole = from_pyomo(with_products(3, linked=True))
    expected = solve(whole, mipgap=0).objective
    for split in (0, 1):
        mine = [slice(split), slice(split, None)][comm.rank]
        groups = [take_scenarios(group, mine) for group in whole.groups]
        part = replace(whole, groups=[g for g in groups if g.n_scenarios], comm=comm)
        assert solve(part, mipgap=0, warmstart=True).objective == pytest.approx(expected)
