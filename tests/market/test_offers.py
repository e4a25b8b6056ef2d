"""A case as it is: its limits and costs, DC lines, and AC power flow."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.studies.market import build_market, clear_market, read_case
from tests.market import day
from tests.market.cases import saved
from tests.reference import DATA, needs_data

TWO = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 100 60];
mpc.branch = [1 2 0 0.1 0 500 500 500 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.05 10 0; 2 0 0 3 0 50 0];
"""
LINK = "mpc.dcline = [1 2 1 0 0 0 0 1 1 5 20 0 0 0 0 1 0.05];\nmpc.bus ="
BUYER = [("100 60]", "100 60; 1 0 0 0 0 1 100 1 0 -90]"), ("50 0]", "50 0; 2 0 0 3 0 17 0]")]


def changed(tmp_path, changes):
    text = TWO
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return saved(tmp_path, "two.m", text)


@pytest.mark.parametrize(
    ("changes", "output", "prices", "cost"),
    [
        ([], [40, 60], [14, 14], 3480),
        ([("10 0;", "10 77;")], [40, 60], [14, 14], 3557),
        ([("2 1 100 0 0", "2 1 100 0 10")], [50, 60], [15, 15], 3625),
        (BUYER, [70, 60, -30], [17, 17], 945 + 3000 - 510),
        ([("-360 360", f"-360 {np.degrees(0.03)}")], [30, 70], [13, 50], 3845),
        ([("1 2 0 0.1", "2 1 0 0.1"), ("-360 360", "0 1")], [0, 100], None, 5000),
        ([("-360 360", "0 0")], [40, 60], [14, 14], 3480),
        ([("2 0 0 3 0 50 0", "1 0 0 3 70 9 80 59 90 359")], [20, 80], [12, 12], 279),
        ([("500 500 500", "10 0 0"), ("mpc.bus =", LINK)], [30, 72], [13, 50], 3945),
    ],
    ids=[
        "minimum",
        "constant",
        "shunt",
        "buyer",
        "angle",
        "one-sided",
        "no angle",
        "points",
        "link",
    ],
)
def test_two_buses_worked_by_hand(tmp_path, changes, output, prices, cost):
    wind = saved(tmp_path, "wind.csv", "scenario,W1\na,0\nb,0\n")
    market = build_market(
        changed(tmp_path, changes), wind=wind, offers="case", network="dc", dc_lines=True
    )
    clearing = clear_market(market)
    assert clearing.dispatch[: len(output)] == pytest.approx(output, abs=1e-3)
    assert clearing.expected_cost == pytest.approx(cost, rel=1e-6)
    assert prices is None or clearing.price == pytest.approx(prices, abs=1e-3)
    assert clearing.congestion_rent.sum() == pytest.approx(clearing.expected_surplus, abs=1e-3)


def test_flat_offers_say_what_they_leave_out(tmp_path):
    path = changed(tmp_path, [*BUYER, ("2 1 100 0 0", "2 1 100 0 10")])
    words = 'outputs of 1 .* quadratic costs of 1 .* 1 dispatchable .* 1 shunt.*offers="case"'
    with pytest.warns(UserWarning, match=words):
        clearing = clear_market(build_market(path, wind=False))
    assert clearing.dispatch[:2] == pytest.approx([100, 0], abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_case_that_is_flat_gets_no_warning(tmp_path):
    build_market(changed(tmp_path, [("0.05 10", "0 10"), ("100 60]", "100 0]")]))


def test_a_bid_replaces_a_cost_curve(tmp_path):
    grid, bids = (
        read_case(changed(tmp_path, [])),
        {"supplier": ["G1"], "price": [7], "capacity": [25]},
    )
    cost = clear_market(build_market(grid, offers="case", wind=False, bids=bids)).expected_cost
    assert cost == pytest.approx(25 * 7 + 75 * 50)
    assert clear_market(
        build_market(grid, offers="case", wind=False)
    ).expected_cost == pytest.approx(3480)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (
            ("100 60]", "100 160]"),
            {"offers": "case"},
            "line 5: row 2 of mpc.gen needs a finite Pmin",
        ),
        (
            ("3 0.05 10 0; 2 0 0 3", "4 1 0.05 10 0; 2 0 0 4 0"),
            {"offers": "case"},
            "degree above two",
        ),
        (("0.05 10", "-0.01 10"), {"offers": "case"}, "row 1 of mpc.gencost is not convex"),
        (("0 0.1 0 500", "0 0 0 500"), {"network": "ac"}, "line 6: .* impedance other than zero"),
        (("mpc.bus =", LINK.replace("1 2 1", "1 7 1")), {"dc_lines": True}, "names bus 7"),
    ],
)
def test_a_fault_stops_only_the_study_that_it_matters_to(tmp_path, change, arguments, message):
    path = changed(tmp_path, [change])
    assert build_market(path, offers="flat").grid.offers == ["G1", "G2"]
    with pytest.raises(InputError, match=message):
        build_market(path, **arguments)


def test_ac_prices_are_derivatives_and_their_loss_part_is_all_that_differs(tmp_path):
    grid = read_case(day.case_file(tmp_path))
    grid = replace(grid, limit=10 * grid.limit)

    def cleared(bus=0, step=0.0):
        more = replace(grid, demand=grid.demand + step * (np.arange(4) == bus))
        return clear_market(build_market(more, offers="case", network="ac", wind=False))

    clearing = cleared()
    for bus in (0, 2, 3):
        slope = (cleared(bus, 0.05).expected_cost - cleared(bus, -0.05).expected_cost) / 0.1
        assert clearing.price[bus] == pytest.approx(slope, abs=2e-3)
    assert clearing.dispatch.sum() - 150 == pytest.approx(clearing.losses.sum(), abs=1e-4)
    assert np.ptp(clearing.loss_price) > 0.3 and np.abs(clearing.congestion_price).max() < 2e-3


@needs_data
@pytest.mark.parametrize(
    ("case", "network", "cost"),
    [
        ("rts-gmlc/RTS_Data/FormattedData/MATPOWER/RTS_GMLC.m", "dc", 225_806.07),
        ("rts-gmlc/RTS_Data/FormattedData/MATPOWER/RTS_GMLC.m", "ac", 231_536.19),
        ("grids/pglib_opf_case118_ieee.m", "ac", 97_213.61),
        ("grids/pglib_opf_case300_ieee.m", "ac", 565_219.98),
    ],
)
def test_published_optima(case, network, cost):
    clearing = clear_market(build_market(DATA / case, offers="case", network=network, wind=False))
    assert clearing.expected_cost == pytest.approx(cost, rel=1e-7)
    assert network == "ac" or clearing.price == pytest.approx(34.01, abs=0.005)


def test_a_flat_offer_of_any_size_is_corrected_at_a_fifth_of_it(tmp_path):
    grid = read_case(changed(tmp_path, []))
    market = build_market(replace(grid, offer_price=np.array([0.02, 0.05])), offers="flat")
    assert market.suppliers.up_price[:2] == pytest.approx([0.024, 0.06])


def test_a_dc_line_that_would_gain_power_is_pointed_out(tmp_path):
    path = changed(tmp_path, [("mpc.bus =", LINK.replace("5 20", "-20 20"))])
    with pytest.warns(UserWarning, match="gains power when it runs backwards"):
        build_market(path, offers="case", dc_lines=True)
