"""A day with ramps, storage, reserves, outages and commitment, against a second model of it."""

from copy import deepcopy
from itertools import groupby

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.studies.market import (
    build_market,
    clear_market,
    clear_on_mean_forecast,
    clear_real_time,
    clear_with_foresight,
    generate_grid,
    market_model,
    market_tables,
    settle_model,
)
from tests.market import day
from tests.market.day import HOURS, ODDS, UNITS, least_cost

EXACTLY = {"mipgap": 1e-8}


@pytest.fixture(scope="module")
def cleared(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("day"), {}

    def cleared(commitment):
        if commitment not in found:
            found[commitment] = clear_market(day.market(folder, commitment=commitment), **EXACTLY)
        return found[commitment]

    return cleared


@pytest.mark.parametrize("commitment", [None, "relaxed", "exact"])
def test_the_cost_is_that_of_the_second_model(cleared, commitment):
    clearing = cleared(commitment)
    assert clearing.expected_cost == pytest.approx(least_cost(day.data(), commitment), rel=1e-6)
    assert clearing.solutions[-1].objective == pytest.approx(clearing.expected_cost, rel=1e-6)
    assert clearing.scenario_flow[2, 1:4, 2] == pytest.approx(0, abs=1e-6)
    assert clearing.scenario_dispatch[0, 3:5, 1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_other_days(tmp_path, seed):
    clearing = clear_market(day.market(tmp_path, day.data(seed), commitment="relaxed"))
    assert clearing.expected_cost == pytest.approx(least_cost(day.data(seed), "relaxed"), rel=1e-6)


def test_smooth_costs_of_committed_units_are_in_the_objective():
    market = build_market(
        generate_grid(12), periods=3, scenarios=3, commitment="relaxed", errors={"units": 0.2}
    )
    clearing, model = clear_market(market), market_model(market)
    pyo.SolverFactory("highs").solve(model)
    assert clearing.expected_cost == pytest.approx(model.cost(), rel=1e-6)
    assert clearing.solutions[0].objective == pytest.approx(model.cost(), rel=1e-6)
    assert clearing.expected_profit.min() > -1e-2


def test_prices_are_finite_differences(cleared):
    clearing, step, unique = cleared("relaxed"), 1e-3, set()
    cost = least_cost(day.data(), "relaxed")

    def check(kind, price, cost_with):
        left, right = ((cost_with(h) - cost) / h / HOURS for h in (-step, step))
        assert left - 2e-3 <= price <= right + 2e-3
        if right - left < 1e-3 and abs(price) > 1:
            unique.add(kind)

    for stage, t, bus in [(None, 1, 1), (None, 3, 4), ("fault", 2, 3), ("storm", 4, 2)]:
        price = clearing.price[t, bus - 1]
        if stage:
            price = ODDS[stage] * clearing.scenario_price[list(ODDS).index(stage), t, bus - 1]
        key = stage, t, bus
        check(bool(stage), price, lambda h, key=key: least_cost(day.data(), "relaxed", {key: h}))
    for t, k in [(3, 0), (5, 1)]:

        def with_more(h, t=t, k=k):
            given = day.data()
            given.required[clearing.market.reserves[k]][t] += h
            return least_cost(given, "relaxed")

        check("reserve", clearing.reserve_price[t, k], with_more)
    assert unique == {False, True, "reserve"}


def test_in_a_convex_market_nobody_loses(cleared):
    clearing = cleared("relaxed")
    assert clearing.expected_profit.min() > -1e-3 and clearing.expected_surplus > 1
    assert clearing.expected_profit[clearing.market.suppliers.names.index("pump")] > 1
    assert clearing.congestion_rent.sum() == pytest.approx(clearing.expected_surplus, abs=1e-3)
    paid = HOURS * np.einsum("tp,tps->s", clearing.reserve_price, clearing.reserve)
    assert clearing.reserve_payment == pytest.approx(paid) and paid.sum() > 1


def test_an_exact_commitment_keeps_its_times_and_is_made_whole(cleared):
    clearing = cleared("exact")
    on, output = clearing.commitment[:, :3], clearing.scenario_dispatch[1, :, :3]
    assert set(on.ravel()) == {0, 1}
    for k, (_, points, _, ramp, up, down) in enumerate(UNITS.values()):
        spells = [(state, HOURS * len(list(run))) for state, run in groupby(on[:, k])]
        assert all(hours >= (up if state else down) for state, hours in spells[1:-1])
        assert np.abs(np.diff(output[:, k])).max() <= max(HOURS * ramp, points[0][0]) + 1e-5
    assert clearing.make_whole.max() > 1
    assert (clearing.expected_profit + clearing.make_whole).min() > -1e-4
    parties = market_tables(clearing)["parties"]
    assert parties[["for energy", "for reserves", "make-whole"]].sum().abs().max() < 1e-6
    assert parties.loc["operator", "net"] == pytest.approx(clearing.expected_surplus)


def test_a_relaxed_solve_is_not_rounded_into_an_exact_commitment(cleared):
    with pytest.raises(InputError, match="commitment='relaxed'"):
        clear_market(cleared("exact").market, relax_integers=True)


def test_a_model_with_rows_deleted_can_be_settled(cleared):
    market = cleared("relaxed").market
    model = market_model(market)
    model.del_component("loop")
    pyo.SolverFactory("highs").solve(model)
    assert settle_model(market, model).expected_cost == pytest.approx(model.cost())


def test_the_initial_state_binds_the_first_periods(tmp_path):
    units = {"unit": ["G1", "G2", "G3"], "ramp": [20, "", ""], "min_up": ["", "", 2]}
    units |= {
        "min_down": ["", 2, ""],
        "initial_output": [45, "", 10],
        "initial_hours": ["", -0.5, 1],
    }
    clearing = clear_market(day.market(tmp_path, commitment="exact", units=units))
    assert clearing.commitment[:4, 1].tolist() == [0, 0, 0, 1]
    assert clearing.commitment[:2, 2].tolist() == [1, 1]
    assert clearing.scenario_dispatch[:, 0, 0].max() == pytest.approx(55, abs=1e-4)


@pytest.mark.parametrize("commitment", ["relaxed", "exact"])
def test_the_comparisons_lie_on_either_side(cleared, commitment):
    clearing = cleared(commitment)
    foresight = clear_with_foresight(clearing.market, **EXACTLY)
    baseline = clear_on_mean_forecast(clearing.market, **EXACTLY)
    assert foresight.expected_cost + 1 < clearing.expected_cost < baseline.expected_cost - 1
    assert baseline.solutions[-1].objective == pytest.approx(baseline.expected_cost, rel=1e-6)
    again = clear_real_time(clearing.market, clearing)
    assert again.scenario_cost == pytest.approx(clearing.scenario_cost, rel=1e-5)


def test_foresight_is_the_market_of_one_scenario(tmp_path):
    market = day.market(tmp_path, commitment="relaxed", reserves=None, requirements=None)
    first, rest = market.split(1)
    costs = [clear_market(each).expected_cost for each in (first, *rest.split(1))]
    assert clear_with_foresight(market).scenario_cost == pytest.approx(costs, rel=1e-6)


def test_a_schedule_on_scenarios_that_it_has_not_seen(cleared):
    seen, unseen = cleared("relaxed").market.split(2)
    assert seen.probability == pytest.approx([2 / 7, 5 / 7]) and unseen.scenarios == ["fault"]
    schedule = clear_market(seen)
    tried = clear_real_time(unseen, schedule)
    model = market_model(unseen)
    fixed = {"dispatch": schedule.dispatch, "on": schedule.commitment[:, :3]}
    for name, values in fixed.items():
        for variable, value in zip(model.component(name).values(), values.ravel(), strict=True):
            variable.bounds = value - 1e-6, value + 1e-6
    for name in ("serving", "least", "most", "headroom", "footroom", "response", "requirement"):
        model.component(name).deactivate()
    pyo.SolverFactory("highs").solve(model)
    reserves = HOURS * (schedule.reserve.sum(axis=(0, 2)) @ day.RESERVES["price"])
    assert tried.expected_cost == pytest.approx(model.cost() + reserves, rel=1e-5)
    with pytest.raises(InputError, match="different suppliers"):
        clear_real_time(build_market(scenarios=2), schedule)


@pytest.mark.parametrize("network", ["dc", "ac"])
def test_the_pyomo_model_is_the_same_day(tmp_path, network):
    market = day.market(tmp_path, commitment="relaxed", network=network)
    before, model = deepcopy(market.wind), market_model(market)
    pyo.assert_optimal_termination(
        pyo.SolverFactory("highs" if network == "dc" else "ipcluster").solve(model)
    )
    settled, clearing = settle_model(market, model), clear_market(market)
    assert model.cost() == pytest.approx(clearing.expected_cost, rel=1e-5)
    assert settled.expected_cost == pytest.approx(clearing.expected_cost, rel=1e-5)
    assert model.dual[model.balance[3, 4]] == pytest.approx(HOURS * settled.price[2, 3])
    assert np.array_equal(before, market.wind)


def test_results_carry_the_users_names(cleared):
    clearing = cleared("relaxed")
    tables = market_tables(clearing, clear_on_mean_forecast(clearing.market))
    prices = tables["forward_prices"]
    assert prices.loc[(4, 3), "price"] == clearing.price[3, 2]
    assert prices[["energy", "congestion", "losses"]].sum(axis=1).tolist() == pytest.approx(
        prices["price"].tolist()
    )
    assert (prices["congestion"] * prices["demand"]).groupby("period").sum().abs().max() < 1e-6
    assert (
        tables["scenario_levels"].loc[(2, "pump"), "storm"]
        == clearing.scenario_storage_level[1, 1, 0]
    )
    assert tables["reserve_awards"].loc[(5, "relief", "G2"), "held"] == clearing.reserve[4, 1, 1]
    assert (
        tables["suppliers"].loc["G1", "forward dispatch"] == HOURS * clearing.dispatch[:, 0].sum()
    )
    assert tables["comparison"].index.tolist() == ["stochastic", "mean forecast"]
