"""What carries labels is matched by them, and what contradicts the model draws a warning."""

import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_cluster import studies

PRICE = {"coal": 1.0, "gas": 2.0, "oil": 4.0}
PLAN = {"coal": 3.0, "gas": 2.0, "oil": 0.0}
NEED, CHANCE = {"low": 4, "high": 6}, {"low": 0.75, "high": 0.25}
COST = 3 + 4 + 0.25 * 20 * 1
"""That of PLAN, which leaves one unit short when the need is high."""


def supply(fuels=tuple(PRICE)):
    m = pyo.ConcreteModel()
    m.scenarios = pyo.Set(initialize=list(NEED))
    m.p = pyo.Param(m.scenarios, initialize=CHANCE)
    m.buy, m.short = pyo.Var(fuels, bounds=(0, 3)), pyo.Var(m.scenarios, bounds=(0, None))
    m.meet = pyo.Constraint(
        m.scenarios, rule=lambda m, s: sum(m.buy.values()) + m.short[s] >= NEED[s]
    )
    later = sum(m.p[s] * 20 * m.short[s] for s in m.scenarios)
    m.cost = pyo.Objective(expr=sum(PRICE[f] * m.buy[f] for f in fuels) + later)
    return m


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("label", ["{}", "buy[{}]", "first.buy[{}]"])
def test_a_series_is_a_plan_by_its_labels(label):
    plan = pd.Series({label.format(fuel): PLAN[fuel] for fuel in reversed(PLAN)})
    assert studies.evaluate(supply(), plan).mean == pytest.approx(COST)


def test_a_label_may_be_the_word_solution():
    plan = pd.Series({f"buy[{fuel}]": PLAN[fuel] for fuel in PLAN} | {"solution": 1.0})
    assert studies.evaluate(supply(), plan).mean == pytest.approx(COST)


def test_other_labels_leave_the_order_and_draw_a_warning():
    assert studies.evaluate(supply(), pd.Series(PLAN.values())).mean == pytest.approx(COST)
    with pytest.warns(UserWarning, match=r"their labels \(a, b, c\) are not"):
        found = studies.evaluate(supply(), pd.Series(PLAN.values(), index=list("abc")))
    assert found.mean == pytest.approx(COST)


def test_a_solution_is_a_plan_for_a_model_that_lists_its_set_differently():
    opt, model = pyo.SolverFactory("ipcluster"), supply(["oil", "coal", "gas"])
    opt.solve(model)
    neutral = studies.mean_cvar(model, weight=0)
    for plan in (opt.solution, pickle.loads(pickle.dumps(opt.solution)), neutral):
        assert studies.evaluate(supply(), plan).mean == pytest.approx(3 + 6, rel=1e-6)
    opt.solve(model, options={"max_iter": 1})
    with pytest.warns(UserWarning, match="ended as iteration_limit"):
        studies.evaluate(supply(), opt.solution)


def test_costs_are_drawn_with_their_own_probabilities():
    table, model = studies.evaluate(supply(), list(PLAN.values())).to_frame(), supply()
    backwards = table["cost"][::-1]
    for given in (
        [table],
        [backwards, table["probability"]],
        [backwards, model.p],
        [dict(backwards), CHANCE],
        [pd.DataFrame({"one": backwards, "other": backwards}), CHANCE],
    ):
        labels = studies.plot_costs(*given).axes[0].get_legend_handles_labels()[1]
        assert {label for label in labels if "mean" in label} == {f"mean {COST:g}"}


def test_probabilities_that_contradict_the_models_own_draw_a_warning():
    m = supply()
    later = m.p["low"] * 20 * m.short["low"] + m.p["high"] * 30 * m.short["high"]
    first = sum(m.buy.values())
    m.cost.expr = first + 15 * m.short["low"] + 7.5 * m.short["high"]
    with pytest.warns(UserWarning, match="the Param p weighs the scenarios by 0.75, 0.25"):
        studies.mean_cvar(m, probabilities=[0.5, 0.5])
    m.cost.expr = first + later
    with pytest.warns(UserWarning, match="weighs the scenarios by 0.75, 0.25"):
        studies.mean_cvar(m, probabilities=[0.5, 0.5])


def test_hours_that_are_declared_to_be_scenarios_draw_a_warning():
    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(6)
    m.size = pyo.Var(bounds=(0, None))
    m.level, m.bought = pyo.Var(m.hours, bounds=(0, None)), pyo.Var(m.hours, bounds=(0, None))
    m.room = pyo.Constraint(m.hours, rule=lambda m, t: m.level[t] <= m.size)
    m.carry = pyo.Constraint(
        m.hours, rule=lambda m, t: m.level[t] == m.level[m.hours.prevw(t)] + m.bought[t] - 1
    )
    m.cost = pyo.Objective(expr=m.size + sum(m.bought.values()) / 6)
    with pytest.warns(UserWarning, match="constraints chain them"):
        studies.mean_cvar(m, scenarios=m.hours)
