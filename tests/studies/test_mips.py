"""Studies with integers, against HiGHS scenario by scenario, and against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import FirstStage, ScenarioGroup, ScenarioTree, TwoStageProblem, solve, studies
from pyomo_cluster.core.reshaping import take_scenarios
from pyomo_cluster.errors import InputError
from tests.processes import checks_on_ranks
from tests.reference import reference_optimum
from tests.studies.test_whole_costs import CHANCE, LEAVES, NAMES, leaf_model

PLANS = [np.array(x) for x in product([0.0, 1.0], repeat=2)]


def lots(seed, first=True, later=True, maximize=False):
    """Demand is met by lots from two sites, and by a little that is bought. One p is zero."""
    rng, sign = np.random.default_rng(seed), -1 if maximize else 1
    p = rng.random(5) * [1, 1, 0, 1, 1]
    sizes = rng.uniform(2, 5, (5, 2))
    group = ScenarioGroup(
        p / p.sum(),
        [[0, 0], [-3, 0], [0, -3]],
        np.array([[[a, b, 1], [1, 0, 0], [0, 1, 0]] for a, b in sizes]),
        sign * rng.uniform([2, 2, 2], [6, 6, 3], (5, 3)),
        np.c_[rng.uniform(2, 15, 5), np.full((5, 2), -np.inf)],
        [np.inf, 0, 0],
        upper=[np.inf, np.inf, 4],
        integer=[later, later, False],
    )
    stage = FirstStage(sign * rng.uniform(2, 6, 2), upper=1, integer=first)
    return TwoStageProblem(stage, [group], constant=7.0, maximize=maximize)


def one_by_one(problem, x=None):
    """Each scenario's optimum, with the first stage at x or else with its own."""
    (group,), worst = problem.groups, -np.inf if problem.maximize else np.inf
    first = problem.first if x is None else replace(problem.first, lower=x, upper=x)
    alone = (replace(take_scenarios(group, [s]), probability=[1]) for s in range(group.n_scenarios))
    optima = [reference_optimum(replace(problem, first=first, groups=[g]))[1] for g in alone]
    return np.array([worst if value is None else value for value in optima])


def mean_of(problem):
    (g,) = problem.groups
    p = g.probability
    recourse = sum(p[s] * g.recourse.take([s]).matrix().toarray() for s in range(len(p)))
    sides = np.r_[p @ g.row_lower[:, 0], -np.inf, -np.inf]
    mean = replace(g, probability=[1], recourse=recourse, cost=p @ g.cost, row_lower=sides)
    return replace(problem, groups=[mean])


@pytest.mark.parametrize(("seed", "maximize"), [(0, False), (1, True)])
def test_a_plan_costs_what_highs_finds_in_each_scenario(seed, maximize):
    problem = lots(seed, maximize=maximize)
    for x in PLANS:
        expected, found = one_by_one(problem, x), studies.evaluate(problem, x, mipgap=0)
        assert found.costs == pytest.approx(expected)
        assert found.infeasible == [str(s) for s in np.flatnonzero(np.isinf(expected))]


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(("first", "later"), [(True, True), (True, False), (False, True)])
def test_the_value_of_information(first, later, maximize):
    problem = lots(3, first, later, maximize)
    p, mean = problem.groups[0].probability, mean_of(problem)
    value = studies.value_of_information(problem, mipgap=0)
    assert value.stochastic == pytest.approx(reference_optimum(problem)[1])
    assert value.wait_and_see == pytest.approx(p @ one_by_one(problem))
    assert value.evpi == pytest.approx(abs(value.stochastic - value.wait_and_see))
    assert value.mean_value == pytest.approx(reference_optimum(mean)[1])
    costs = one_by_one(problem, solve(mean, mipgap=0).x)
    assert value.infeasible == [str(s) for s in np.flatnonzero(np.isinf(costs))]
    assert abs(value.mean_value_result) == pytest.approx(
        np.inf if value.infeasible else abs(p @ costs)
    )


@pytest.mark.parametrize("maximize", [False, True])
def test_the_cvar_frontier_agrees_with_enumeration(maximize):
    problem, sign = lots(4, maximize=maximize), -1 if maximize else 1
    problem = replace(problem, groups=[replace(problem.groups[0], upper=np.inf)])
    p, losses = problem.groups[0].probability, [sign * one_by_one(problem, x) for x in PLANS]
    points = [(p @ v, min(t + p @ np.maximum(v - t, 0) / 0.3 for t in v)) for v in losses]
    for weight in (0.1, 10):
        best = min(points, key=lambda point: point[0] + weight * point[1])
        risk = studies.mean_cvar(problem, weight, 0.7, mipgap=0)
        assert (sign * risk.mean, sign * risk.cvar) == pytest.approx(best)


def test_integer_recourse_is_restricted():
    group = ScenarioGroup([0.5, 0.5], [[0.0]], [[2.0]], [1.0], [[1.0], [5.0]], integer=True)
    frontier = studies.restricted_recourse(TwoStageProblem(FirstStage([1.0]), [group]))
    assert frontier.costs == pytest.approx([2, 2.5, 3])
    assert frontier.dispersions == pytest.approx([1, 0.5, 0])


def test_a_wide_gap_gives_no_negative_value():
    value = studies.value_of_information(lots(5), mipgap=0.5)
    assert value.evpi >= 0 and value.vss >= 0


def test_the_relaxation_keeps_no_integer():
    tree = ScenarioTree.from_models({d: shop(d) for d in (3, 8)}, first_stage=["open"])
    value = studies.value_of_information(tree, relax_integers=True)
    assert (value.mean_value, value.wait_and_see) == pytest.approx(
        [5 + 0.5 * 13 / 12, (3 + 8.25) / 2]
    )


def test_the_mean_of_whole_numbers_may_be_infeasible():
    sides = [[1.0], [2.0]]
    group = ScenarioGroup([0.5, 0.5], [[1.0]], [[1.0]], [3.0], sides, sides, integer=True)
    value = studies.value_of_information(TwoStageProblem(FirstStage([1.0], integer=True), [group]))
    assert value.evpi == pytest.approx(1)
    assert np.isnan([value.mean_value, value.vss]).all()


def test_rounding_in_the_plan_costs_no_whole_step():
    """Machines take 1,000 each of the room x, and what is left is let."""
    group = ScenarioGroup([1.0], [[-1.0]], [[1e3, 1.0]], [-5e3, -1.0], None, 0.0, integer=[1, 0])
    problem = TwoStageProblem(FirstStage([0.0]), [group])
    assert studies.evaluate(problem, [3000 - 1e-5]).mean == pytest.approx(-15e3)
    assert studies.evaluate(problem, [2999.5]).mean == pytest.approx(-10999.5, abs=1e-7)


def test_an_unbounded_scenario_is_not_hidden_by_an_infeasible_one():
    upper = [[1.0], [np.inf], [5.0]]
    group = ScenarioGroup([0.3, 0.3, 0.4], [[1.0]], [[1.0]], [-1.0], 2.5, upper=upper, integer=1)
    with pytest.raises(InputError, match="unbounded: in scenario '1'"):
        studies.evaluate(TwoStageProblem(FirstStage([1.0]), [group]), [0])


def test_perfect_information_may_be_worth_everything():
    sides = {"row_lower": 0.0, "integer": True}
    group = ScenarioGroup([0.5, 0.5], [[[-1.0]], [[0.0]]], [[1.0]], [4.0], **sides)
    value = studies.value_of_information(TwoStageProblem(FirstStage([-1.0]), [group]))
    assert value.evpi == np.inf


def test_a_limit_is_an_error():
    problem = lots(0)
    problem = replace(problem, groups=[replace(problem.groups[0], hessian=np.eye(3))])
    with pytest.raises(RuntimeError, match="time_limit"):
        studies.evaluate(problem, [1, 1], time_limit=0)


def test_quadratic_costs():
    """Each scenario comes as near as it can to its target, with y <= 3 x."""
    targets = np.array([0.4, 1.7, 5.2])
    data = {"row_upper": 0.0, "lower": [[0.0], [0.0], [1.0]], "hessian": [[2.0]], "integer": True}
    group = ScenarioGroup(np.full(3, 1 / 3), [[-3.0]], [[1.0]], -2 * targets[:, None], **data)
    problem = TwoStageProblem(FirstStage([1.0], upper=2, integer=True), [group])

    def cost(x, s):
        return x + min(y * y - 2 * targets[s] * y for y in range(s // 2, 3 * x + 1))

    assert studies.evaluate(problem, [1]).costs == pytest.approx([cost(1, s) for s in range(3)])
    assert studies.evaluate(problem, [0]).infeasible == ["2"]
    best = [min(cost(x, s) for x in range(s // 2, 3)) for s in range(3)]
    assert studies.value_of_information(problem).wait_and_see == pytest.approx(np.mean(best))


def test_linking_rows():
    problem = lots(0)
    (group,) = problem.groups
    bought = group.probability[:, None, None] * np.array([[0, 0, 1.0]])
    tied = replace(group, linking=bought)
    problem = TwoStageProblem(problem.first, [tied], linking_upper=[0.2], constant=7.0)
    fixed = replace(problem, first=replace(problem.first, lower=1))
    expected = reference_optimum(fixed)[1]
    assert expected > group.probability @ one_by_one(lots(0), np.ones(2)) + 0.01
    assert studies.evaluate(problem, [1, 1], mipgap=0).mean == pytest.approx(expected)
    assert studies.value_of_information(fixed, mipgap=0).wait_and_see == pytest.approx(expected)
    with pytest.raises(InputError, match="scenario '0' has no recourse, and linking rows"):
        studies.evaluate(problem, [0, 0])


def shop(demand, kind="plain"):
    """An open shop makes up to 3 lots of 4. Each of two sellers has 5 more.

    In the kind "sos" only one of them may sell. In "product" lots can be split, and count if open.
    """
    m = pyo.ConcreteModel()
    m.open = pyo.Var(within=pyo.Binary)
    m.lots = pyo.Var(within=pyo.Reals if kind == "product" else pyo.Integers, bounds=(0, 3))
    m.buy = pyo.Var([0, 1], bounds=(0, 5))
    made = m.lots * m.open if kind == "product" else m.lots
    m.meet = pyo.Constraint(expr=4 * made + sum(m.buy.values()) >= demand)
    if kind != "product":
        m.room = pyo.Constraint(expr=m.lots <= 3 * m.open)
    if kind == "sos":
        m.seller = pyo.SOSConstraint(var=m.buy, sos=1)
    m.cost = pyo.Objective(expr=4 * m.open + 3 * made + m.buy[0] + 1.1 * m.buy[1])
    return m


def shop_cost(demand, is_open, kind):
    if kind == "product":
        rest = max(demand - 12 * is_open, 0)
        bought = min(rest, 5) + 1.1 * max(rest - 5, 0) if rest <= 10 else np.inf
        return 4 * is_open + 0.75 * (demand - rest) + bought
    rests = {k: max(demand - 4 * k, 0) for k in range(3 * is_open + 1)}
    return min((4 * is_open + 3 * k + v for k, v in rests.items() if v <= 5), default=np.inf)


@pytest.mark.parametrize("kind", ["sos", "product"])
def test_ordered_sets_and_products_in_the_scenarios(kind):
    p = {2: 0.5, 7: 0.0, 9: 0.3, 19 if kind == "product" else 17: 0.2}
    tree = ScenarioTree.from_models({d: shop(d, kind) for d in p}, ["open"], probabilities=p)
    costs = np.array([[shop_cost(d, is_open, kind) for d in p] for is_open in (0, 1)])
    for is_open in (0, 1):
        found = studies.evaluate(tree, {"open": is_open})
        assert found.costs == pytest.approx(costs[is_open])
        assert found.infeasible == [str(d) for d in p if shop_cost(d, is_open, kind) == np.inf]
    value, mean = studies.value_of_information(tree), sum(d * p[d] for d in p)
    assert value.wait_and_see == pytest.approx(costs.min(axis=0) @ list(p.values()))
    assert value.mean_value == pytest.approx(min(shop_cost(mean, k, kind) for k in (0, 1)))
    risk = studies.mean_cvar(tree, 1.0, 0.8)
    assert risk.cvar == pytest.approx(costs[1, -1])


def test_ordered_sets_in_a_template():
    check_template()


def check_template(comm=None):
    m, demands = shop(0, "sos"), [2, 9, 17]
    m.demand = pyo.Param(mutable=True, initialize=0)
    m.meet.set_value(m.meet.body >= m.demand)
    tree = ScenarioTree.from_template(m, ["open"], {"demand": demands}, comm=comm)
    assert studies.evaluate(tree, [0]).infeasible == ["1", "2"]
    *best, mean = (min(shop_cost(d, k, "sos") for k in (0, 1)) for d in (*demands, 28 / 3))
    value = studies.value_of_information(tree)
    assert (value.wait_and_see, value.mean_value) == pytest.approx((np.mean(best), mean))


def pairs(bonus):
    """Two binaries earn a bonus together. The last scenario, and a row for all, forbid pairs."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), within=pyo.Binary), pyo.Var(bounds=(0, 10))
    m.apart = pyo.Constraint(expr=m.x[1] * m.x[2] == 0)
    if bonus == 0:
        m.own = pyo.Constraint(expr=m.x[0] * m.x[2] == 0)
    m.need = pyo.Constraint(expr=m.y >= 2 - m.x[2])
    m.cost = pyo.Objective(expr=sum(m.x.values()) - bonus * m.x[0] * m.x[1] + 1.5 * m.y)
    return m


def test_products_in_the_first_stage():
    tree = ScenarioTree.from_models({b: pairs(b) for b in (9, 1, 0)}, ["x"])
    assert studies.evaluate(tree, [1, 1, 0]).costs == pytest.approx([-4, 4, 5])
    assert studies.evaluate(tree, [1, 0, 1]).infeasible == ["0"]
    with pytest.raises(InputError, match=r"not a feasible first stage: .*apart"):
        studies.evaluate(tree, [0, 1, 1])
    with pytest.raises(InputError, match="integer variable"):
        studies.evaluate(tree, [0.5, 0, 0])
    value = studies.value_of_information(tree)
    assert (value.stochastic, value.wait_and_see) == pytest.approx((5 / 3, 1 / 3))
    value = studies.value_of_information(ScenarioTree.from_models([pairs(9), pairs(1)], ["x"]))
    assert (value.mean_value, value.evpi, value.vss) == pytest.approx((0, 0.75, 0))


@pytest.mark.parametrize("exclusive", [False, True])
def test_a_deep_tree(exclusive):
    """Y and Z come in lots of 15. If they are `exclusive`, no leaf has both."""

    def build(name):
        m = leaf_model(name)
        m.lots = pyo.Var([0, 1], within=pyo.NonNegativeIntegers, bounds=(0, 6))
        m.whole = pyo.Constraint([0, 1], rule=lambda m, k: (m.Y, m.Z)[k] == 15 * m.lots[k])
        if exclusive:
            m.either = pyo.SOSConstraint(var=m.lots, sos=1)
        return m

    def cost(leaf, x, y):
        _, _, early, both, prices, constant = leaf
        z = 15 * np.ceil(max(both - x - y, 0) / 15)
        is_feasible = x + y >= early and not (exclusive and y and z)
        return np.dot(prices, [x, y, z]) + constant if is_feasible else np.inf

    tree, steps = ScenarioTree.from_creator(NAMES, build), range(0, 91, 15)
    costs = CHANCE * [[cost(leaf, 15, y) for leaf in LEAVES] for y in steps]
    expected = costs.reshape(-1, 2, 2).sum(axis=2).min(axis=0).sum()
    assert studies.evaluate(tree, [15]).mean == pytest.approx(expected)
    best = [min(cost(leaf, x, y) for x in range(91) for y in steps) for leaf in LEAVES]
    assert studies.value_of_information(tree).wait_and_see == pytest.approx(CHANCE @ best)


def test_nonlinear_recourse_is_evaluated_unless_it_has_integers():
    def build(demand, domain):
        m = shop(demand)
        m.lots.domain = domain
        m.cost.expr += pyo.exp(m.buy[0] + m.buy[1]) - 1
        return m

    def tree(domain):
        return ScenarioTree.from_models({d: build(d, domain) for d in (4, 8)}, ["open"])

    assert studies.evaluate(tree(pyo.Reals), [1]).costs == pytest.approx([7, 10], abs=1e-5)
    with pytest.raises(InputError, match=r"nonlinear, and lots in scenario '4' is an integer"):
        studies.evaluate(tree(pyo.Integers), [1])


def test_ranks_agree_with_one_process():
    assert checks_on_ranks(2, "tests.studies.test_mips").stdout.count("agreed") == 2


def check_ranks(comm):
    whole, figures = lots(3), ("stochastic", "wait_and_see", "mean_value", "mean_value_result")
    alone = studies.value_of_information(whole, mipgap=0)
    for cut in (2, 5):
        own = take_scenarios(whole.groups[0], slice(cut, 5) if comm.rank else slice(cut))
        part = replace(whole, groups=[own], comm=comm)
        for x in (np.array([1, 0]), np.array([0, 0])):
            assert studies.evaluate(part, x).costs == pytest.approx(one_by_one(whole, x))
        value = studies.value_of_information(part, mipgap=0)
        for name in figures:
            assert getattr(value, name) == pytest.approx(getattr(alone, name))


if __name__ == "__main__":
    from mpi4py import MPI

    check_ranks(MPI.COMM_WORLD)
    check_template(MPI.COMM_WORLD)
    print("agreed")
