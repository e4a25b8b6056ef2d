"""Which scenarios and probabilities a study takes from a flat model, and when it says so."""

import warnings

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import studies
from pyomo_cluster.core.options import Options
from pyomo_cluster.errors import OptionError
from pyomo_cluster.modeling.inputs import translate
from pyomo_cluster.studies.scenarios import scenario_names, scenarios_of
from tests.studies import spellings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DEMAND, P, PRICE, FEE = [60.0, 100.0, 140.0], [0.2, 0.5, 0.3], [4.0, 5.0, 7.0], [10.0, 50.0, 30.0]
SHORT = np.array([0.0, 20.0, 60.0])


def shop(cost, named=True):
    """x is ordered, y is the shortfall, and z is 1 at the optimum. `cost` takes (model, S)."""
    m, scenarios = pyo.ConcreteModel(), range(3)
    if named:
        m.S = scenarios = pyo.Set(initialize=scenarios)
    m.x = pyo.Var(bounds=(0, None))
    m.y, m.z = pyo.Var(scenarios, bounds=(0, None)), pyo.Var(scenarios, bounds=(1, 2))
    m.meet = pyo.Constraint(scenarios, rule=lambda m, s: m.x + m.y[s] >= DEMAND[s])
    m.price = pyo.Param(scenarios, initialize=dict(enumerate(PRICE)), mutable=True)
    m.cost = pyo.Objective(expr=cost(m, scenarios))
    return m


def costs(model, **keywords):
    return pytest.approx(studies.evaluate(model, {"x": 80}, **keywords).costs, rel=1e-6)


def folded(m, scenarios):
    return 5 * m.x + sum(P[s] * PRICE[s] * m.y[s] for s in scenarios)


def test_more_plants_than_scenarios():
    build, run, demand = np.linspace(10, 60, 20), np.linspace(90, 5, 20), [1100, 1500, 1900, 2300]
    m = pyo.ConcreteModel()
    m.P, m.S = pyo.RangeSet(0, 19), pyo.RangeSet(0, 3)
    m.size = pyo.Var(m.P, bounds=(0, 150))
    m.output, m.short = pyo.Var(m.P, m.S, bounds=(0, None)), pyo.Var(m.S, bounds=(0, None))
    m.limit = pyo.Constraint(m.P, m.S, rule=lambda m, p, s: m.output[p, s] <= m.size[p])
    m.meet = pyo.Constraint(m.S, rule=lambda m, s: sum(m.output[:, s]) + m.short[s] >= demand[s])
    plants = sum(build[p] * m.size[p] + run[p] * sum(m.output[p, :]) / 4 for p in m.P)
    m.cost = pyo.Objective(expr=plants + 100 * sum(m.short.values()))
    assert studies.value_of_information(m, probabilities=[0.25] * 4).evpi == pytest.approx(13950.66)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert studies.value_of_information(m).evpi == pytest.approx(13950.66)


def day(name, hourly_limits):
    """Five scenarios of 24 hours, which no storage chains."""
    demand = np.random.default_rng(1).uniform(50, 150, (5, 24)).round()
    demand *= np.linspace(0.5, 1.5, 5)[:, None]
    m, cases, hours = pyo.ConcreteModel(), range(5), range(24)
    if name:
        m.add_component(name, cases := pyo.Set(initialize=cases))
        m.T = hours = pyo.RangeSet(0, 23)
    m.x = pyo.Var(bounds=(0, None))
    m.g, m.u = pyo.Var(cases, hours, bounds=(0, None)), pyo.Var(cases, hours, bounds=(0, None))
    m.meet = pyo.Constraint(cases, hours, rule=lambda m, *k: m.g[k] + m.u[k] >= demand[k])
    m.cap = pyo.Constraint(cases, hours, rule=lambda m, *k: m.g[k] <= m.x)
    if hourly_limits:
        m.unserved = pyo.Constraint(hours, rule=lambda m, t: sum(m.u[:, t]) / 5 <= 30)
    m.cost = pyo.Objective(expr=72 * m.x + sum(m.g[k] + 9 * m.u[k] for k in m.g) / 5)
    return m


def risk(model, **keywords):
    return studies.mean_cvar(model, 1, 0.8, **keywords).solution.objective


@pytest.mark.parametrize("hourly_limits", [False, True])
def test_hours_are_not_taken_for_scenarios(hourly_limits):
    right = pytest.approx(31145.6, abs=0.3)
    with pytest.warns(UserWarning, match="could also be the members of the set T"):
        assert risk(day("scenarios", hourly_limits)) == right
    assert risk(day("S", hourly_limits), scenarios="S") == right
    with pytest.warns(UserWarning, match=r"taken to be the values of index \d of g.*scenarios="):
        risk(day(None, hourly_limits))
    for given in ("g[s,*]", range(5)):
        assert risk(day(None, hourly_limits), scenarios=given) == right


def test_a_price_is_not_a_probability():
    rng = np.random.default_rng(0)
    demand, price = rng.uniform(50, 150, 10).round(), rng.uniform(2, 12, 10).round(1)
    m = pyo.ConcreteModel()
    m.scen = pyo.RangeSet(0, 9)
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(m.scen, bounds=(0, None))
    m.meet = pyo.Constraint(m.scen, rule=lambda m, s: m.x + m.y[s] >= demand[s])
    m.cost = pyo.Objective(expr=5 * m.x + sum(price[s] * m.y[s] for s in m.scen) / 10)
    assert costs(m) == 400 + price * np.maximum(demand - 80, 0)
    assert risk(m) == pytest.approx(1359.6)
    m.cost.set_value(5 * m.x + sum(price[s] / 10 * m.y[s] for s in m.scen))
    with pytest.warns(UserWarning, match="does not show its probabilities.*probabilities="):
        risk(m)
    assert risk(m, probabilities=[0.1] * 10) == pytest.approx(1359.6)


@pytest.mark.parametrize("level", [[0.8, 1.0, 1.2], [0.2, 0.5, 0.3], PRICE])
def test_prices_that_could_be_probabilities_draw_a_warning(level):
    m = shop(lambda m, S: 5 * m.x + sum(level[s] * (m.y[s] + 2 * m.z[s]) for s in S) / 3)
    right = 400 + level * (SHORT + 2)
    with pytest.warns(UserWarning, match="taken to be 0.3333, .* would also fit.*probabilities="):
        assert costs(m) == right
    assert costs(m, probabilities=[1 / 3] * 3) == right


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "cost",
    [
        lambda m, S: sum(P[s] * (PRICE[s] * m.x + 9 * m.y[s] + FEE[s] + 7) for s in S),
        lambda m, S: 7 + sum(P[s] * (m.price[s] * m.x + FEE[s] + 9 * m.y[s]) for s in S),
        lambda m, S: 7 + sum(FEE[s] + PRICE[s] * m.x + 9 * m.y[s] for s in S) / 3,
        lambda m, S: 2 * m.x + sum((PRICE[s] - 2) * m.x + 9 * m.y[s] + FEE[s] for s in S) / 3 + 7,
    ],
)
def test_random_constants_and_first_stage_prices_are_their_scenario_s(cost, named):
    assert costs(shop(cost, named)) == 7 + 80 * np.array(PRICE) + 9 * SHORT + FEE


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "cost",
    [
        lambda m, S: m.x + sum([3, 0, 9][s] + 9 * m.y[s] for s in S) / 3,
        lambda m, S: m.x + sum(9 * m.y[s] + [0, 0, 9][s] for s in S) / 3,
        lambda m, S: sum(m.price[s] / 3 for s in S) * m.x + sum(9 * m.y[s] for s in S) / 3,
        lambda m, S: sum(PRICE[s] / 3 * m.x for s in S) + sum(9 * m.y[s] for s in S) / 3,
    ],
)
def test_a_term_whose_scenario_is_unclear_draws_a_warning(cost, named):
    with pytest.warns(UserWarning, match="does not show whose they are"):
        costs(shop(cost, named))


def test_a_variable_for_the_expected_cost_draws_a_warning():
    m = shop(lambda m, S: 5 * m.x + sum(P[s] * m.z[s] for s in S))
    m.later = pyo.Var()
    m.define = pyo.Constraint(expr=m.later == sum(P[s] * 9 * m.y[s] for s in m.S))
    m.cost.expr += m.later
    with pytest.warns(UserWarning, match="later has a cost and stands for a sum"):
        risk(m, scenarios="S")


def test_two_random_indices():
    m = pyo.ConcreteModel()
    m.weather, m.outage = pyo.RangeSet(0, 2), pyo.RangeSet(0, 1)
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(m.weather, m.outage, bounds=(0, None))
    m.meet = pyo.Constraint(m.y.index_set(), rule=lambda m, w, k: k * m.x + m.y[w, k] >= DEMAND[w])
    m.cost = pyo.Objective(expr=5 * m.x + 9 * sum(m.y.values()) / 6)
    m.cap = pyo.Constraint(m.y.index_set(), rule=lambda m, *k: m.y[k] <= 2 * m.x)
    with pytest.warns(UserWarning, match="could also be the members of the set outage"):
        costs(m)
    assert costs(m, scenarios=m.weather * m.outage) == 400 + 9 * np.c_[DEMAND, SHORT].ravel()


@pytest.mark.parametrize(
    "how", ["list", "array", "dict", "Param", "name", "text", "pairs", "values", "slice"]
)
def test_the_forms_of_probabilities(how):
    m = shop(folded)
    m.w = pyo.Param(m.S, initialize=dict(enumerate(P)))
    given = {"list": P, "array": np.array(P), "dict": {2: 0.3, 0: 0.2, 1: 0.5}, "Param": m.w}
    given |= {"name": "w", "text": "0.2,0.5,0.3", "pairs": "1=0.5, 0=0.2, 2=0.3"}
    given |= {"values": dict(enumerate(P)).values(), "slice": m.w[:]}
    assert costs(m, scenarios=m.S, probabilities=given[how]) == 400 + PRICE * SHORT


def test_a_param_is_not_a_probability_by_its_name_alone():
    m = shop(folded)
    m.prob = pyo.Param(m.S, initialize=dict(enumerate(P)))
    with pytest.warns(UserWarning, match="from the Param prob, but .* also fit 0.3333"):
        assert costs(m) == 400 + PRICE * SHORT


@pytest.mark.parametrize("name", ["prob", "w"])
def test_a_param_that_the_costs_follow_is_found(name):
    m = shop(lambda m, S: 5 * m.x + sum(P[s] * 9 * m.y[s] for s in S))
    m.add_component(name, pyo.Param(m.S, initialize=dict(enumerate(P))))
    assert costs(m) == 400 + 9 * SHORT


def test_probabilities_that_the_objective_contradicts_draw_a_warning():
    m = shop(lambda m, S: 5 * m.x + sum(9 * m.y[s] for s in S) / 3)
    with pytest.warns(UserWarning, match="objective weighs the scenarios by 0.3333"):
        costs(m, probabilities=P)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"scenarios": "SS"}, "no Set or Block of that name; did you mean 'S'"),
        ({"scenarios": ""}, "no Set or Block of that name"),
        ({"probabilities": 0.5}, "probabilities is 0.5; give a list"),
        ({"probabilities": iter(P)}, "give a list with a number for each scenario"),
        ({"scenarios": 3}, "scenarios is 3; give a Set"),
        ({"scenarios": range(7)}, "no variable is indexed by it"),
        ({"scenarios": "y[*,s]"}, "index has 1 place"),
        ({"probabilities": [0.5, 0.5]}, "there are 3 scenarios"),
        ({"probabilities": [0.5, 0.5, 0.5]}, "1.5"),
        ({"probabilities": [1.5, -0.5, 0]}, "scenario '1' has probability -0.5"),
        ({"probabilities": [0.5, 0.5, 0]}, "scenario '2' is given probability 0, but has costs"),
        ({"probabilities": {0: 0.5, 1: 0.5}}, "scenario '2' has no probability"),
        ({"probabilities": "prise"}, "did you mean 'price'"),
    ],
)
def test_bad_declarations(keywords, words):
    with pytest.raises(OptionError, match=words):
        costs(shop(folded), **keywords)


def test_a_plain_solve_takes_the_options_and_never_warns():
    solver, d = pyo.SolverFactory("ipcluster"), spellings.program(0)
    for options in ({}, {"scenarios": "z[s,*]", "probabilities": d.p}, "scenarios=z[s,*]"):
        solver.solve(spellings.flat(d, expanded=True), options=options)
        assert solver.solution.objective == pytest.approx(d.sense * spellings.optimum(d))


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda d: spellings.flat(d, ("cases", "plants", "hours")), "members of the set cases"),
        (lambda d: spellings.flat(d, ("S", "P", "T"), param="prob"), "from the Param prob"),
        (lambda d: spellings.blocks(d, ("S", "P", "T")), "the blocks part"),
        (spellings.extensive_form, "mpi-sppy extensive form"),
        (spellings.tree, "models of the scenario tree"),
        (spellings.template, "rows of the template's data"),
    ],
)
def test_every_reader_gives_its_evidence(write, words):
    d = spellings.program(0)
    translation = translate(write(d), Options())
    assert words in translation.problem.provenance.evidence
    assert translation.problem.provenance.scenarios == len(d.p)
    assert len(scenario_names(scenarios_of(translation.problem))) == len(d.p)
    assert "scenario" not in translation.summary
