"""Scenarios from a history and from the generator, and the tables of equipment."""

import numpy as np
import pandas as pd
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.studies.market import build_market, clear_market, generate_grid, market_model
from tests.market import day

GRID = generate_grid(6)


def history(days=9):
    """Forecasts by the hour, and outcomes by the half hour. Day d misses by d + hour / 100."""
    times = pd.date_range("2030-01-01", periods=48 * days, freq="30min")
    forecast = pd.DataFrame({"W2": 40.0 + times.hour, "W5": 30.0}, index=times)
    miss = times.day + times.hour / 100 + np.where(times.minute, 1, -1)
    outcome = pd.DataFrame({"W5": forecast["W5"] - 5 * miss, "W2": forecast["W2"] + miss})
    return forecast.iloc[::2], outcome.clip(lower=0)


def test_a_scenario_has_the_errors_of_the_day_that_names_it():
    market = build_market(GRID, history={"wind": history()}, day="2030-01-04")
    assert sorted(market.scenarios) == [f"2030-01-0{d}" for d in (1, 2, 3, 5, 6, 7, 8, 9)]
    for name, wind in zip(market.scenarios, market.wind, strict=True):
        assert wind[:, 0] == pytest.approx(40 + 1.01 * np.arange(24) + int(name[-1]))
    assert market.wind[market.scenarios.index("2030-01-02"), 0, 1] == pytest.approx(20)
    fewer = build_market(GRID, history={"wind": history()}, day="2030-01-04", scenarios=3)
    assert fewer.scenarios == market.scenarios[:3]
    with pytest.raises(InputError, match="8 other day.*too few for 9"):
        build_market(GRID, history={"wind": history()}, day="2030-01-04", scenarios=9)


def test_errors_go_onto_a_forecast_of_ones_own_and_days_with_gaps_are_skipped():
    forecast, outcome = history()
    past = {"wind": (forecast, outcome.drop(pd.Timestamp("2030-01-03 01:30")))}
    with pytest.warns(UserWarning, match="1 day.* the first is 2030-01-03"):
        market = build_market(GRID, wind={"hour": [1, 2], "W2": [9, 9], "W5": [7, 7]}, history=past)
    assert len(market.scenarios) == 8 and "2030-01-03" not in market.scenarios
    expected = np.array([[11, 0], [11.01, 0]])
    assert market.wind[market.scenarios.index("2030-01-02")] == pytest.approx(expected)


def test_generated_errors_are_correlated_in_time_and_space():
    wind = {"period": [1, 2, 3], "W2": [50] * 3, "W5": [20] * 3}
    errors = {"wind": 0.1, "load": 0.05, "units": 0.2, "lines": 0.1}
    market = build_market(GRID, wind=wind, errors=errors, scenarios=4000, hours=2)
    z = (market.wind / [50, 20] - 1) / 0.1
    in_time = 0.81 ** np.abs(np.subtract.outer(range(3), range(3)))
    assert np.cov(z.reshape(-1, 6).T) == pytest.approx(
        np.kron(in_time, [[1, 0.64], [0.64, 1]]), abs=0.06
    )
    load = market.demand[:, 0, GRID.demand.argmax()] / GRID.demand.max()
    assert (
        load.std() == pytest.approx(0.05, rel=0.05)
        and abs(np.corrcoef(load, z[:, 0, 0])[0, 1]) < 0.05
    )
    assert (market.available()[:, :, :2] == 0).mean() == pytest.approx(0.2, abs=0.02)
    fewer = build_market(GRID, wind=wind, errors=errors, scenarios=5, hours=2)
    assert np.array_equal(fewer.available()[..., :4], market.available()[:5, :, :4])


def test_outages_can_define_the_scenarios_and_planned_ones_are_known_forward(tmp_path):
    outages = {"scenario": ["intact", "cut", "cut", ""], "probability": [0.9, 0.1, "", ""]}
    outages["element"] = ["", "L4", "L5", "G2"]
    market = build_market(
        day.case_file(tmp_path), offers="case", network="dc", wind=False, outages=outages
    )
    clearing = clear_market(market)
    assert market.scenarios == ["intact", "cut"] and clearing.dispatch[1] == pytest.approx(
        0, abs=1e-6
    )
    assert clearing.scenario_dispatch[1, 2] == pytest.approx(50, abs=1e-4), "bus 4 is an island"


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("units", {"unit": ["G9"], "ramp": [5]}, "row 1: there is no unit 'G9'"),
        ("units", {"unit": ["G1"], "minimum": [999]}, "G1 has a minimum of 999 MW"),
        ("units", {"unit": ["G1"], "rampp": [9]}, "unknown column 'rampp'"),
        (
            "units",
            {"unit": ["G1"], "initial_output": [50], "initial_hours": [-2]},
            "initial output",
        ),
        ("storage", day.STORE | {"bus": [9]}, "row 1: four has no bus '9'"),
        ("storage", day.STORE | {"efficiency": [85]}, "as in 0.85 or 85%"),
        ("storage", day.STORE | {"name": ["G1"]}, "2 suppliers are called 'g1'"),
        ("storage", {"name": ["a"], "bus": [1]}, "needs the columns name, bus, power, energy"),
        (
            "reserves",
            day.RESERVES | {"direction": ["up", "left"]},
            "row 2: the direction is 'left'",
        ),
        ("reserves", day.RESERVES | {"suppliers": ["G1 W4", ""]}, "'W4' cannot hold reserves"),
        ("reserves", day.RESERVES | {"areas": [7, 1]}, "has no area '7'"),
        ("outages", {"element": ["L9"]}, "no supplier or branch 'L9'"),
        ("outages", {"element": ["L1"], "scenario": ["fog"]}, "no scenario 'fog'"),
        ("outages", {"element": ["L1"], "first": [0]}, "'0' is not one of the market's periods"),
        ("demand_bids", {"name": ["a"], "bus": [1], "quantity": [-1], "price": [2]}, "-1 MW"),
    ],
)
def test_faults_in_the_other_tables_are_named(tmp_path, name, table, message):
    with pytest.raises(InputError, match=message):
        day.market(tmp_path, **{name: table})


def test_a_history_is_matched_by_the_instant_and_by_the_hour_of_the_day():
    forecast, outcome = (each.tz_localize("UTC") for each in history())
    past = {"wind": (forecast, outcome.tz_convert("America/New_York"))}
    wind = {"hour": [18, 19], "W2": [9, 9], "W5": [7, 7]}
    market = build_market(GRID, wind=wind, history=past, day="2030-01-04")
    assert "2030-01-04" not in market.scenarios
    assert market.wind[market.scenarios.index("2030-01-02"), :, 0] == pytest.approx([11.17, 11.18])


@pytest.mark.parametrize(
    ("first", "last", "hours"),
    [
        ("2030-01-01", "2030-01-01", range(24)),
        ("2029-12-31 20:00", "2030-01-01 01:00", [0, 1]),
        ("13:00Z", "15:00", [14, 15]),
    ],
)
def test_the_times_of_an_outage(first, last, hours):
    load = pd.Series(50.0, pd.date_range("2030-01-01", periods=24, freq="h", tz="CET"))
    outages = {"element": ["G1"], "first": [first], "last": [last]}
    market = build_market(GRID, load=load, wind=False, outages=outages)
    assert np.flatnonzero(market.available()[0, :, 0] == 0).tolist() == list(hours)


def test_a_unit_in_a_header_is_applied_or_refused(tmp_path):
    store = {"name": ["a"], "bus": [1], "power (MW)": [5], "energy": [60], "initial (%)": [10]}
    clearing = clear_market(build_market(GRID, wind=False, storage=store))
    assert clearing.storage_level == pytest.approx([6], abs=1e-4)
    for table in ({"minimum (%)": [40]}, {"capacity (h)": [4]}):
        with pytest.raises(InputError, match="needs a number|unknown column"):
            day.market(tmp_path, units={"unit": ["G1"]} | table)


def cut_off(tmp_path, elements, probability=0.1, **arguments):
    outages = {"scenario": ["intact"] + ["cut"] * len(elements), "element": ["", *elements]}
    outages["probability"] = [1 - probability] + [probability] * len(elements)
    arguments = {"offers": "case", "network": "dc", "wind": False} | arguments
    return clear_market(build_market(day.case_file(tmp_path), outages=outages, **arguments))


def test_a_bus_that_is_cut_off_has_the_price_of_shedding(tmp_path):
    clearing = cut_off(tmp_path, ["L2", "L3", "L4"])
    assert clearing.scenario_price[1, 2] == pytest.approx(12_000, rel=1e-4)
    assert clearing.price.max() < 1300


def test_an_injection_that_is_cut_off_is_spilled(tmp_path):
    clearing = cut_off(tmp_path, ["L2", "L3", "L4"], load={2: [80], 3: [-20], 4: [60]})
    assert clearing.scenario_dispatch[
        1, clearing.market.suppliers.names.index("X3")
    ] == pytest.approx(-20, abs=1e-4)


def test_a_planned_island_has_prices_of_its_own(tmp_path):
    outages = {"element": ["L1", "L2", "L4", "L5"]}
    clearing = clear_market(
        build_market(day.case_file(tmp_path), offers="flat", wind=False, outages=outages)
    )
    assert np.isnan(clearing.price[0]) and clearing.price[1] != pytest.approx(clearing.price[3])
    assert clearing.congestion_price[1:] == pytest.approx(0, abs=1e-3)


def test_a_unit_that_is_out_gives_no_reactive_power(tmp_path):
    arguments = {"offers": "flat", "network": "ac", "wind": False, "outages": {"element": ["G2"]}}
    model = market_model(build_market(day.case_file(tmp_path), **arguments))
    assert [model.reactive[g].bounds for g in ("G1", "G2")] == [(-90, 90), (0, 0)]


def test_a_unit_without_a_minimum_stays_off_for_its_time():
    units = {"unit": ["new"], "bus": [1], "capacity": [50], "min_down": [3], "initial_hours": [-1]}
    clearing = clear_market(
        build_market(GRID, periods=3, wind=False, units=units, commitment="relaxed")
    )
    assert clearing.dispatch[:2, 2] == pytest.approx(0, abs=1e-6) and clearing.dispatch[2, 2] > 1
    with pytest.warns(UserWarning, match="min_down, initial_hours will not count"):
        build_market(GRID, units=units)
