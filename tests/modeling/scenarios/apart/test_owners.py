"""Variables, rows and terms that do not plainly bear their scenario's index."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster import studies
from tests.studies.test_scenarios import DEMAND, SHORT, P, costs, shop

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

USUAL = 401 + 9 * SHORT


def usual(m, scenarios):
    return 5 * m.x + sum(P[s] * (9 * m.y[s] + m.z[s]) for s in scenarios)


@pytest.mark.parametrize("keywords", [{}, {"scenarios": "S"}])
@pytest.mark.parametrize("members", [[2], [1, 2]])
@pytest.mark.parametrize("pairs", [False, True])
def test_a_variable_on_a_subset_of_the_scenarios_is_theirs(members, pairs, keywords):
    m = shop(usual)
    m.bad = pyo.Set(within=m.S, initialize=members)
    m.pairs = pyo.Set(within=m.bad * ["a"], initialize=[(s, "a") for s in members])
    m.extra = pyo.Var(m.pairs if pairs else m.bad)
    m.need = pyo.ConstraintList()
    for s, extra in zip(members, m.extra.values(), strict=True):
        m.need.add(extra >= DEMAND[s] - 0.5 * m.x)
        m.cost.expr += P[s] * extra
    assert costs(m, **keywords) == USUAL + [(DEMAND[s] - 40) * (s in members) for s in range(3)]


def test_a_first_stage_row_on_a_subset_of_the_scenarios_is_theirs():
    m = shop(usual)
    m.bad = pyo.Set(within=m.S, initialize=[1, 2])
    m.least = pyo.Constraint(m.bad, rule=lambda m, s: m.x >= 0.7 * DEMAND[s])
    assert studies.evaluate(m, {"x": 80}).infeasible == ["2"]
    assert studies.value_of_information(m).wait_and_see == pytest.approx(1 + 5 * np.dot(P, DEMAND))


@pytest.mark.parametrize("lost_recourse", [False, True])
def test_a_listed_row_that_may_be_a_scenario_s_draws_a_warning(lost_recourse):
    m = shop(usual)
    m.rows = pyo.ConstraintList()
    for s in m.S:
        m.rows.add(m.x + s * lost_recourse * m.y[s] >= 0.5 * DEMAND[s])
    with pytest.warns(UserWarning, match="rows of rows seem to be by scenario"):
        costs(m, scenarios="S")


def test_first_stage_rows_in_a_list_draw_none():
    m = shop(usual)
    m.rows = pyo.ConstraintList()
    for row in (m.x >= 1, m.x <= 500, 2 * m.x <= 900, *(m.y[s] <= 3 * m.x for s in m.S)):
        m.rows.add(row)
    assert costs(m) == USUAL


def test_recourse_without_the_scenarios_index_draws_a_warning():
    m = shop(usual)
    m.extra, m.rows = pyo.VarList(), pyo.ConstraintList()
    for s in m.S:
        m.rows.add((extra := m.extra.add()) >= m.y[s])
        m.cost.expr += P[s] * extra
    with pytest.warns(UserWarning, match=r"extra\[1\] is taken to be in the first stage"):
        studies.mean_cvar(m, scenarios="S")
    studies.mean_cvar(m, scenarios="S", first_stage=["x", "extra"])
    own = {s: [m.y[s], m.z[s], m.extra[s + 1]] for s in m.S}
    assert costs(m, scenarios=own) == USUAL + SHORT


@pytest.mark.parametrize("form", ["mean", "both ways", "ordered"])
def test_nonanticipativity_that_is_no_plain_tie_draws_a_warning(form):
    m = shop(usual)
    m.rows = pyo.ConstraintList()
    for s in m.S:
        if form == "mean":
            m.rows.add(m.z[s] == sum(P[t] * m.z[t] for t in m.S))
        for t in m.S:
            if (form == "ordered" and s < t) or (form == "both ways" and s != t):
                m.rows.add(m.z[s] <= m.z[t])
    if form == "ordered":  # as the points of a bidding curve are
        assert costs(m, scenarios="S") == USUAL
    else:
        with pytest.warns(UserWarning, match="agree with other scenarios"):
            studies.value_of_information(m, scenarios="S")


@pytest.mark.parametrize("fees", [[0, 500, 0], [0, 500, 300]])
def test_a_constant_that_only_some_scenarios_have_draws_a_warning(fees):
    m = shop(lambda m, S: 5 * m.x + sum(P[s] * 9 * m.y[s] + P[s] * fees[s] for s in S))
    with pytest.warns(UserWarning, match="constants that seem to differ"):
        costs(m, probabilities=P)


def test_a_constant_between_two_sums_is_common():
    m = shop(
        lambda m, S: sum(P[s] * 9 * m.y[s] for s in S) + 5 * m.x + 7 + sum(P[s] * m.z[s] for s in S)
    )
    assert costs(m, probabilities=P) == USUAL + 7


def test_the_bracket_of_a_scenario_without_recourse_costs_draws_a_warning():
    m = shop(lambda m, S: sum(P[s] * ((4 + s) * m.x + (9 * m.y[s] if s else 0)) for s in S))
    with pytest.warns(UserWarning, match="terms in x that seem to differ"):
        costs(m, probabilities=P)


def test_squares_in_the_first_stage_are_dealt_out_whole():
    m = shop(lambda m, S: sum(P[s] * (5 * m.x + 9 * m.y[s] + m.z[s]) for s in S))
    m.cost.expr += sum(P[s] * (m.x - DEMAND[s]) ** 2 for s in m.S)
    with pytest.warns(UserWarning, match="taken in the scenarios' order"):
        assert costs(m) == USUAL + (80 - np.array(DEMAND)) ** 2


@pytest.mark.parametrize("prices", [P, [0.8, 1.0, 1.2]])
def test_a_param_that_is_called_a_price_is_not_silently_a_probability(prices):
    m = shop(lambda m, S: 5 * m.x + sum(m.price[s] / 3 * m.y[s] for s in S))
    m.price.store_values(dict(enumerate(prices)))
    with pytest.warns(UserWarning, match="probabilities= settles it"):
        costs(m)
    assert costs(m, probabilities=[1 / 3] * 3) == 400 + prices * SHORT


def test_a_variable_on_some_of_the_scenarios_numbers_draws_a_warning():
    m = shop(usual)
    m.extra = pyo.Var(m.S - [1], bounds=(0, None))
    m.need = pyo.Constraint(m.S - [1], rule=lambda m, s: m.extra[s] >= DEMAND[s] - m.x)
    with pytest.warns(UserWarning, match=r"extra\[0\] is taken to be in the first stage"):
        studies.mean_cvar(m, scenarios="S")


def test_units_that_give_their_names_to_outages_are_another_index():
    m = pyo.ConcreteModel()
    m.units, m.scenarios = pyo.Set(initialize=["a", "b"]), pyo.Set(initialize=["none", "a", "b"])
    m.x, m.built = pyo.Var(m.units), pyo.Var(m.units, bounds=(0, 50))
    m.y = pyo.Var(m.scenarios, bounds=(0, None))
    m.limit = pyo.Constraint(m.units, rule=lambda m, g: m.x[g] <= m.built[g])
    m.meet = pyo.Constraint(
        m.scenarios, rule=lambda m, s: sum(m.x[g] for g in m.units if g != s) + m.y[s] >= 40
    )
    m.cost = pyo.Objective(expr=sum(m.built.values()) + 9 * sum(m.y.values()) / 3)
    assert studies.value_of_information(m).evpi == pytest.approx(40)
