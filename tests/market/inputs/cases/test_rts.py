"""The source tables of RTS-GMLC, against the MATPOWER case that comes with them."""

import numpy as np
import pandas as pd
import pytest

from pyomo_cluster import solve
from pyomo_cluster.errors import InputError
from pyomo_cluster.studies.market import build_market, clear_market, market_problem, read_case
from tests.reference import DATA, needs_data, reference_optimum

HOME = DATA / "rts-gmlc"
SERIES = HOME / "RTS_Data" / "timeseries_data_files"

pytestmark = [needs_data, pytest.mark.filterwarnings("ignore:.*left out")]


@pytest.fixture(scope="module")
def market():
    return build_market(HOME, day="2020-07-15", periods=4, scenarios=3, network="dc")


def test_the_tables_agree_with_the_matpower_case(market):
    case = read_case(HOME / "RTS_Data/FormattedData/MATPOWER/RTS_GMLC.m")
    assert market.grid.reactance[:-1] == pytest.approx(case.reactance)
    assert market.grid.branches[0] == "A1" and market.grid.branches[-1] == "DC1"

    def burners(units):
        hot = np.flatnonzero(units.start_cost > 0)
        ends = [[units.cost(k, at[k]) for at in (units.minimum, units.capacity)] for k in hot]
        return np.sort(np.column_stack([units.bus[hot], units.start_cost[hot], ends]), axis=0)

    # The case gives the nuclear unit's last 4 MW a cost, and the tables do not.
    differ = ~np.isclose(burners(market._plant.units), burners(case._details.units), rtol=1e-3)
    assert differ.shape == (73, 4) and differ.sum() == 1


def test_the_day_and_its_scenarios_are_the_files(market):
    def hours(file, day, size=1):
        frame = pd.read_csv(SERIES / file).query("Month == @day.month and Day == @day.day")
        return frame.iloc[:, 4:].groupby(np.arange(len(frame)) // size).mean().iloc[:4]

    today, past = market.periods[0], pd.Timestamp(market.scenarios[1])
    load = hours("Load/DAY_AHEAD_regional_Load.csv", today)
    assert market.demand[0][:, market.grid.buses > 300].sum(axis=1) == pytest.approx(load["3"])
    error = hours("WIND/REAL_TIME_wind.csv", past, 12) - hours("WIND/DAY_AHEAD_wind.csv", past)
    wind = (hours("WIND/DAY_AHEAD_wind.csv", today) + error)["317_WIND_1"].clip(0, 799.1)
    assert market.available()[1, :, market.suppliers.names.index("317_WIND_1")] == pytest.approx(
        wind
    )
    assert len(market.reserves) == 7 and "313_STORAGE_1" in market.suppliers.names


def test_it_clears_to_the_optimum_of_highs(market):
    clearing = clear_market(market)
    assert clearing.expected_cost == pytest.approx(
        reference_optimum(market_problem(market))[1], rel=1e-6
    )
    assert clearing.expected_surplus > -0.1 and clearing.make_whole.max() < 0.1


def test_a_whole_day_is_cut_into_its_hours():
    problem = market_problem(build_market(HOME, day="2020-02-03", scenarios=16, network="dc"))
    assert solve(problem, max_iter=0).structure.pieces.count >= 20 * 16


def test_it_needs_a_day():
    with pytest.raises(InputError, match="choose one"):
        build_market(HOME)
    with pytest.raises(InputError, match="without RTS-GMLC's tables"):
        build_market(DATA, day="2020-07-15")


def test_a_renewable_unit_without_a_profile_delivers_nothing():
    load, solar = SERIES / "Load/DAY_AHEAD_regional_Load.csv", SERIES / "PV/DAY_AHEAD_pv.csv"
    with pytest.warns(UserWarning, match="31 renewable unit.*table of solar"):
        market = build_market(HOME, day="2020-07-15", periods=1, wind=False, load=load, solar=solar)
    assert market.available()[..., np.isin(market.suppliers.kind, ["wind", "solar"])].max() == 0
