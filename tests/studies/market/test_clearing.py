"""Prices and settlement, against HiGHS, finite differences and the theory."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.studies.market import (
    NotClearedError,
    build_market,
    clear_market,
    clear_on_mean_forecast,
    generate_grid,
    market_model,
    settle_model,
)
from tests.market.cases import BIDS, QUIRKS, WIND, highs, saved
from tests.reference import DATA, needs_data

NETWORKS = ["transport", "dc"]
GRIDS = ["14_ieee", "118_ieee", "200_activ", "300_ieee", "1951_rte"]


@pytest.fixture(scope="module", params=[(g, n) for g in ("quirks", "generated") for n in NETWORKS])
def clearing(request, tmp_path_factory):
    grid, network = request.param
    if grid == "generated":
        return clear_market(build_market(generate_grid(30, seed=2), scenarios=5, network=network))
    folder = tmp_path_factory.mktemp("market")
    case, wind, bids = map(saved, [folder] * 3, ("a.m", "w.csv", "b.csv"), (QUIRKS, WIND, BIDS))
    return clear_market(build_market(case, wind=wind, bids=bids, network=network))


def assert_adequate(clearing):
    """Revenue adequacy and cost recovery, both in expectation."""
    noise = 1e-6 * abs(clearing.expected_cost)
    assert clearing.expected_surplus >= -noise
    assert clearing.expected_profit.min() >= -noise
    assert clearing.congestion_rent.sum() == pytest.approx(clearing.expected_surplus, abs=noise)
    assert clearing.expected_cost == pytest.approx(clearing.solutions[0].objective, abs=noise)


def test_prices_are_derivatives_by_demand(clearing):
    market, step = clearing.market, 1e-3
    cost, duals = highs(market)
    assert clearing.expected_cost == pytest.approx(cost, rel=1e-7)
    weight = np.r_[1, market.probability]
    prices = np.vstack([clearing.price, clearing.scenario_price])
    entries = np.random.default_rng(0).permutation(np.argwhere(np.isfinite(prices)))
    chosen = [*entries[entries[:, 0] == 0][:6], *entries[entries[:, 0] > 0][:10]]
    unique = set()
    for stage, bus in chosen:
        change = np.zeros(prices.shape)
        change[stage, bus] = step
        left = (cost - highs(market, -change)[0]) / step / weight[stage]
        right = (highs(market, change)[0] - cost) / step / weight[stage]
        assert left - 1e-3 <= prices[stage, bus] <= right + 1e-3
        if right - left < 1e-4:
            unique.add(stage == 0)
            assert prices[stage, bus] == pytest.approx(duals[stage, bus] / weight[stage], abs=1e-3)
    assert unique == {True, False}, "both a forward and a real-time price were unique"


def test_the_operator_and_the_suppliers_break_even(clearing):
    assert_adequate(clearing)
    assert clearing.expected_surplus > 1 or not clearing.scenario_congested.any()


def test_only_congested_branches_earn_rent_in_a_transport_model():
    clearing = clear_market(build_market(scenarios=4))
    congested = clearing.congested | clearing.scenario_congested.any(axis=0)
    assert clearing.congestion_rent[~congested] == pytest.approx(0, abs=0.01)
    assert clearing.congestion_rent[congested].sum() > 100


def test_the_mean_forecast_costs_what_highs_says(clearing):
    market = clearing.market
    baseline = clear_on_mean_forecast(market)
    mean = market.probability @ market.wind
    certain = replace(market, scenarios=["mean"], probability=np.ones(1), wind=mean[None])
    assert market.suppliers.price @ baseline.dispatch == pytest.approx(highs(certain)[0], rel=1e-6)
    fixed = highs(market, forward=baseline.dispatch)[0]
    assert baseline.expected_cost == pytest.approx(fixed, rel=1e-5)
    assert baseline.expected_cost > clearing.expected_cost


def test_a_market_worked_by_hand(tmp_path):
    """100 MW of demand, 70 MW of coal at 50, and wind of 20 or 120 MW with odds of 1 to 3."""
    case = """mpc.baseMVA = 100; mpc.bus = [1 3 100; 2 1 0]; mpc.branch = [];
    mpc.gen = [1 0 0 0 0 1 100 1 70]; mpc.gencost = [2 0 0 2 50 0];"""
    market = build_market(
        saved(tmp_path, "a.m", case),
        wind=saved(tmp_path, "w.csv", "probability,W1\n0.25,20\n0.75,120\n"),
    )
    clearing = clear_market(market)
    assert clearing.dispatch == pytest.approx([0, 100, 0], abs=1e-4)
    assert clearing.scenario_dispatch == pytest.approx(
        np.array([[70, 20, 10], [0, 100, 0]]), abs=1e-4
    )
    assert clearing.shed[:, 0] == pytest.approx([10, 0], abs=1e-4)
    assert clearing.curtailment[:, 0] == pytest.approx([0, 20], abs=1e-4)
    assert clearing.scenario_price[0, 0] == pytest.approx(1200)
    assert clearing.price[0] == pytest.approx(1 + 0.25 * (1200 - 0.8))
    assert clearing.settlement[:, 0] == pytest.approx([70 * 1200, 0], abs=0.1)
    assert clearing.expected_profit[0] == pytest.approx(0.25 * 70 * (1200 - 60))
    assert np.isnan(clearing.price[1])


@pytest.mark.parametrize("solver", ["highs", "ipcluster"])
def test_the_pyomo_model_is_the_same_market(clearing, solver):
    model = market_model(clearing.market)
    with pytest.raises(InputError, match="solve it first"):
        settle_model(clearing.market, model)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    settled = settle_model(clearing.market, model)
    assert pyo.value(model.cost) == pytest.approx(clearing.expected_cost, rel=1e-6)
    assert settled.expected_cost == pytest.approx(clearing.expected_cost, rel=1e-6)
    assert settled.expected_profit.min() > -0.01 and settled.expected_surplus > -0.01
    # A degenerate bus has a range of prices, and solvers differ in which they give.
    assert np.isclose(settled.price, clearing.price, atol=1e-3, equal_nan=True).mean() > 0.9


def test_no_prices_without_an_optimum(tmp_path):
    with pytest.raises(NotClearedError, match="iteration_limit"):
        clear_market(build_market(scenarios=2), max_iter=1)
    trapped = saved(tmp_path, "case.m", QUIRKS.replace("\t5\t2\t60.5", "\t5\t2\t-125"))
    with pytest.raises(NotClearedError, match=r"infeasible.*balance\[5\]"):
        clear_market(build_market(trapped, scenarios=2))


@needs_data
@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("grid", GRIDS)
def test_every_public_grid_clears(grid, network):
    market = build_market(DATA / "grids" / f"pglib_opf_case{grid}.m", scenarios=3, network=network)
    clearing = clear_market(market)
    assert_adequate(clearing)
    if len(market.grid.buses) <= 300:
        assert clearing.expected_cost == pytest.approx(highs(market)[0], rel=1e-6)
