"""Whatever a model's components are called, a study gives the right figures or warns."""

import warnings
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import ScenarioTree, studies

WORDS = [
    *("scenarios", "weather_stations", "outcomes", "S", "w", "cases", "T", "hours", "plants"),
    *("nodes", "p", "prob", "chance", "price", "cost", "share", "alpha", "beta", "gamma", "delta"),
]
MEMBERS = ["scenario{}", "hour{}", "site{}", "k{}", 0, 1]
SIZE, SHORTAGE = 3.0, 8.0


def written(seed, naming):
    """A model whose shape and data come from `seed`, and its names from `naming`.

    Also each scenario's probability, and its cost if the first stage is SIZE.
    """
    rng, words = np.random.default_rng(seed), np.random.default_rng([seed, naming])
    names, m = iter(words.permutation(WORDS).tolist()), pyo.ConcreteModel()

    def add(component, block=m, name=None):
        block.add_component(name or next(names), component)
        return component

    def index(size):
        form = MEMBERS[words.integers(len(MEMBERS))]
        members = [form + k if isinstance(form, int) else form.format(k) for k in range(size)]
        return add(pyo.Set(initialize=members))

    def param(over, values, mutable):
        given = dict(zip(over, values.tolist(), strict=True))
        return add(pyo.Param(over, initialize=given, mutable=mutable))

    count, steps = rng.integers(2, 5), rng.choice([1, 3, 4])
    in_blocks, equal, random_prices, mutable, bracketed = rng.random(5) < 0.5
    chained, shares = rng.random(2) < [0.7, 0.25]
    p = np.full(count, 1 / count) if equal else rng.dirichlet(np.full(count, 5.0))
    length = rng.dirichlet(np.full(steps, 5.0)) if shares else np.ones(steps)
    price = SHORTAGE + random_prices * rng.uniform(0, 4, count)
    demand = rng.uniform(1, 9, (count, steps))
    scenarios, hours = index(count), index(steps)
    weight = param(scenarios, p, mutable)
    if shares:
        param(hours, length, False)
    x = add(pyo.Var(bounds=(0, None)))
    if in_blocks:
        blocks, name = add(pyo.Block(scenarios)), next(names)
        y = [list(add(pyo.Var(hours, bounds=(0, None)), b, name).values()) for b in blocks.values()]
    else:
        flat = add(pyo.Var(hours, scenarios, bounds=(0, None)))
        y = [[flat[t, s] for t in hours] for s in scenarios]
    rows, total = add(pyo.ConstraintList()), 0
    for s, member in enumerate(scenarios):
        for t in range(steps):
            rows.add(x + y[s][t] >= demand[s, t])
            if chained and t:
                rows.add(y[s][t] - 2 * y[s][t - 1] <= 100)
        if bracketed:
            total += weight[member] * sum(price[s] * length[t] * y[s][t] for t in range(steps))
        else:
            total += sum(weight[member] * price[s] * length[t] * y[s][t] for t in range(steps))
    add(pyo.Objective(expr=total + 2 * x))
    return m, p, 2 * SIZE + price * (np.maximum(demand - SIZE, 0) @ length)


def is_silent(seed, naming):
    """Whether the study gives no warning, in which case it must be right."""
    model, p, costs = written(seed, naming)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        try:
            found = studies.evaluate(model, [SIZE], threads=1)
        except UserWarning as warning:
            assert "scenarios=" in str(warning) or "probabilities=" in str(warning)
            return False
    assert found.costs == pytest.approx(costs, rel=1e-6)
    assert found.mean == pytest.approx(p @ costs, rel=1e-6)
    return True


def test_no_renaming_changes_a_figure_without_a_warning():
    silent = [is_silent(seed, naming) for seed in range(20) for naming in range(3)]
    assert 0.1 < np.mean(silent) < 0.9


@pytest.mark.parametrize("name", ["sites", "weather_stations", "scenarios"])
def test_a_name_does_not_choose_between_two_indices_that_fit(name):
    m, places = pyo.ConcreteModel(), pyo.RangeSet(3)
    m.add_component(name, places)
    m.years = pyo.RangeSet(10)
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(places, m.years, bounds=(0, None))
    m.meet = pyo.Constraint(places, m.years, rule=lambda m, i, k: m.x + m.y[i, k] >= 10 * k + i)
    m.cost = pyo.Objective(expr=m.x + sum(0.05 * y for y in m.y.values()))
    with pytest.warns(UserWarning, match="could also be the members of the set.*scenarios="):
        studies.value_of_information(m)

    def cost(x, years):
        return x + 0.5 * np.mean([sum(max(10 * k + i - x, 0) for i in places) for k in years])

    def least(years):
        return min(cost(x, years) for x in range(104))

    evpi = least(m.years) - np.mean([least([k]) for k in m.years])
    assert studies.value_of_information(m, scenarios="years").evpi == pytest.approx(evpi)


def by_component(name, averaged):
    """Four scenarios with a Var each, over three places."""
    m, places = pyo.ConcreteModel(), pyo.RangeSet(3)
    m.add_component(name, places)
    m.x, own = pyo.Var(bounds=(0, None)), {}
    for k in range(1, 5):
        m.add_component(f"y{k}", y := pyo.Var(places, bounds=(0, None)))
        m.add_component(
            f"c{k}", pyo.Constraint(places, rule={i: m.x + y[i] >= 10 * k + i for i in places})
        )
        own[k] = y
    if averaged:
        m.mean = pyo.Constraint(places, rule=lambda m, i: sum(y[i] for y in own.values()) <= 400)
    m.cost = pyo.Objective(expr=m.x + sum(0.25 * (0.9 * sum(y.values())) for y in own.values()))
    return m, own


@pytest.mark.parametrize("name", ["sites", "I", "s", "weather_stations", "scenarios"])
@pytest.mark.parametrize("keywords", [{}, {"first_stage": ["x"]}])
@pytest.mark.parametrize("averaged", [False, True])
def test_a_name_does_not_hide_scenarios_that_have_no_index(name, keywords, averaged):
    with pytest.warns(UserWarning, match="could also be the parts.*scenarios="):
        studies.evaluate(by_component(name, averaged)[0], [20], **keywords)


def test_a_first_stage_by_place_does_not_hide_them_either():
    m, own = by_component("I", averaged=False)
    m.local = pyo.Var(m.I, bounds=(0, 1))
    for k, y in own.items():
        for i, row in m.component(f"c{k}").items():
            row.set_value(m.x + m.local[i] + y[i] >= 10 * k + i)
    with pytest.warns(UserWarning, match="could also be the parts.*scenarios="):
        studies.mean_cvar(m)


@pytest.mark.filterwarnings("error::UserWarning")
def test_scenarios_that_have_no_index_can_be_declared():
    m, own = by_component("scenarios", averaged=False)
    found = studies.value_of_information(m, scenarios={k: [y] for k, y in own.items()})
    assert found.evpi == pytest.approx(11.075)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_shortage_and_a_surplus_are_not_two_scenarios():
    m = pyo.ConcreteModel()
    m.I, m.x = pyo.RangeSet(4), pyo.Var(bounds=(0, None))
    m.short, m.left = pyo.Var(m.I, bounds=(0, None)), pyo.Var(m.I, bounds=(0, None))
    m.under = pyo.Constraint(m.I, rule=lambda m, s: m.short[s] >= s - m.x)
    m.over = pyo.Constraint(m.I, rule=lambda m, s: m.left[s] >= m.x - s)
    m.cost = pyo.Objective(expr=sum(3 * m.short[s] + m.left[s] for s in m.I) / 4)
    assert studies.evaluate(m, [2]).costs == pytest.approx([1, 0, 3, 6])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("keywords", [{}, {"scenarios": "S"}])
def test_a_range_that_has_the_scenarios_members_by_chance_draws_a_warning(keywords):
    m = pyo.ConcreteModel()
    m.S = pyo.RangeSet(0, 2)
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(m.S, bounds=(0, None))
    m.fees = pyo.Var(range(3), bounds=(1, 2))
    m.meet = pyo.Constraint(m.S, rule=lambda m, s: m.x + m.y[s] >= s)
    m.cost = pyo.Objective(expr=m.x + sum(6 * m.y[s] for s in m.S) / 3 + sum(m.fees.values()))
    with pytest.warns(UserWarning, match=r"fees\[0\] may or may not be one scenario's"):
        studies.mean_cvar(m, **keywords)
    found = studies.evaluate(m, [0, 1, 1, 1], first_stage=["x", "fees"], **keywords)
    assert found.costs == pytest.approx([3, 9, 15])


@pytest.mark.parametrize(
    "study", [studies.value_of_information, partial(studies.restricted_recourse, max_rounds=0)]
)
@pytest.mark.parametrize("name", ["short", "meet"])
def test_a_component_that_one_scenario_calls_otherwise_draws_a_warning(study, name):
    models = {need: pyo.ConcreteModel() for need in (10, 20, 60)}
    for need, m in models.items():
        m.x, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        m.own = pyo.Var(range(3), bounds=(0, None))
        m.meet = pyo.Constraint(expr=m.x + m.short + sum(m.own.values()) >= need)
        m.limit = pyo.Constraint(range(3), rule=lambda m, k: m.own[k] <= 0.1 * m.x)
        m.cost = pyo.Objective(expr=2 * m.x + 9 * m.short + sum(m.own.values()))
    m.del_component(component := m.component(name))
    m.other = component
    with pytest.warns(UserWarning, match=f"have other and others have {name}"):
        study(ScenarioTree.from_models(models, ["x"]))
