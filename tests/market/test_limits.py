"""Limits as MATPOWER means them: infinite ones, and those of DC lines and dispatchable loads."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.market.tables import Study, all_tables
from pyomo_cluster.studies.market import build_market, clear_market, market_model
from tests.market.cases import saved

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FREE, FIFTY = "99 -99 1 100 1 400 0", "2 0 0 2 50 0"


def case(folder, first=FREE, second=FREE, costs=f"2 0 0 2 20 0; {FIFTY}", line=1, more=""):
    """A unit at each of two buses, given from Qmax on. Bus 2 has a load of 100 MW and 60 MVAr."""
    text = f"""mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 60 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 {first}; 2 0 0 {second}];
mpc.branch = [1 2 0.05 0.1 0 Inf 0 0 0 0 {line} -Inf Inf];
mpc.gencost = [{costs}];
{more}"""
    return saved(folder, "case.m", text)


def cleared(path, **arguments):
    return clear_market(
        build_market(path, **{"offers": "case", "network": "dc", "wind": False} | arguments)
    )


@pytest.mark.parametrize(
    ("limits", "curve", "offers", "cost"),
    [
        ("Inf 0", "2 0 0 2 20 0", "case", 2000),
        ("1e20 0", "2 0 0 2 20 0", "flat", 2000),
        ("Inf 0", "2 0 0 3 0.1 20 0", "flat", 3000),
        ("Inf -Inf", "2 0 0 3 0.25 20 0", "case", 900 + 1200 + 2000),
        ("Inf 0", "1 0 0 3 0 0 10 100 20 400", "case", 100 + 90 * 30),
        ("Inf 0", "1 0 0 3 0 0 10 100 20 400", "flat", 100 + 90 * 30),
        ("Inf -Inf", "1 0 0 2 0 0 10 600", "case", 400 * 50 - 300 * 60),
        ("0 -Inf", "1 0 0 3 -20 -1300 -10 -700 0 0", "case", 400 * 50 - 700 - 290 * 60),
    ],
)
def test_a_unit_without_a_limit(tmp_path, limits, curve, offers, cost):
    path = case(tmp_path, f"Inf -Inf 1 100 1 {limits}", costs=f"{curve}; {FIFTY}")
    assert cleared(path, offers=offers).expected_cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("network", ["dc", "ac"])
def test_no_limit_is_a_limit_that_is_never_reached(tmp_path, network):
    day = {
        "network": network,
        "commitment": "relaxed",
        "load": {"total": [100, 180, 60]},
        "units": {"unit": ["G1", "G2"], "ramp": [50, 90], "minimum": [None, 10]},
        "outages": {
            "scenario": ["a", "b"],
            "element": ["", "G1"],
            "first": ["", 2],
            "probability": [0.9, 0.1],
        },
        "reserves": {"product": ["u", "d"], "direction": ["up", "down"], "requirement": [9, 9]},
    }
    limited, free = (
        cleared(case(tmp_path, f"{far} -{far} 1 100 1 {far} -{far}"), **day)
        for far in ("900", "Inf")
    )
    assert free.expected_cost == pytest.approx(limited.expected_cost, rel=1e-6)
    assert np.isfinite(all_tables(Study(free))["summary"].columns[1]).all()
    model = market_model(free.market)
    pyo.SolverFactory("ipcluster").solve(model)
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == pytest.approx(limited.expected_cost, rel=1e-6)


def test_a_commitment_needs_a_finite_capacity(tmp_path):
    path = case(tmp_path, "99 -99 1 100 1 Inf 10")
    with pytest.raises(InputError, match="cannot switch G1 off"):
        cleared(path, commitment="relaxed")
    units = {"unit": ["G1"], "must_run": ["yes"]}
    assert cleared(path, commitment="relaxed", units=units).expected_cost == pytest.approx(2000)


@pytest.mark.filterwarnings("ignore:.*gains power")
@pytest.mark.parametrize(
    ("limits", "losses", "price", "sent", "arrived"),
    [
        ("-40 40", "5 0", 20, 40, 35),
        ("-40 0", "4 0.1", 20, 40, 40),
        ("-40 -23", "5 0.1", 90, 23, 20),
        ("-Inf Inf", "5 0", 20, 105, 100),
    ],
)
def test_a_dc_line_run_backwards_is_limited_at_its_to_end(
    tmp_path, limits, losses, price, sent, arrived
):
    link = f"mpc.dcline = [2 1 1 0 0 0 0 1 1 {limits} -9 9 -9 9 {losses}];"
    path = case(tmp_path, costs=f"2 0 0 2 {price} 0; {FIFTY}", line=0, more=link)
    clearing = cleared(path, dc_lines=True)
    assert clearing.dispatch[:2] == pytest.approx([sent, 100 - arrived], abs=1e-3)
    assert clearing.flow == pytest.approx([-arrived], abs=1e-3)
    assert clearing.market.grid.limit == pytest.approx([-float(limits.split()[0])])


def test_a_dispatchable_load_keeps_its_power_factor(tmp_path):
    costs = "2 0 0 2 20 0; 2 0 0 2 900 0"
    buyer = cleared(case(tmp_path, second="0 -5 1 100 1 0 -20", costs=costs), network="ac")
    path = case(tmp_path, second="0 0 1 100 0 0 0", costs=costs)
    path.write_text(path.read_text().replace("100 60", "120 65"))
    fixed = cleared(path, network="ac")
    assert buyer.expected_cost == pytest.approx(fixed.expected_cost - 20 * 900, abs=1e-2)


def test_other_units_that_take_power_have_free_reactive_power(tmp_path):
    def cost(most):
        path = case(tmp_path, second=f"80 -80 1 100 1 {most} -20")
        path.write_text(path.read_text().replace(FIFTY, "2 0 0 2 0 0"))
        return cleared(path, network="ac").expected_cost

    generator = cost(1e-6)
    assert cost(-1e-6) == pytest.approx(generator, rel=1e-6)
    with pytest.warns(UserWarning, match="reactive power of G2 is left free"):
        assert cost(0) == pytest.approx(generator, rel=1e-6)


def started(folder, output, **more):
    """The cost of an hour for which G1 is needed. Its start costs 700."""
    path = case(folder, "99 -99 1 100 1 100 40", costs=f"2 700 0 2 20 0; {FIFTY}")
    units = {"unit": ["G1"], "initial_output": [output], **more}
    return cleared(path, commitment="relaxed", units=units).expected_cost


@pytest.mark.filterwarnings("error")
def test_an_initial_output_may_miss_by_rounding(tmp_path):
    for off in (1e-7, -1e-7, 2e-4):
        assert started(tmp_path, off) == pytest.approx(2700)
    assert started(tmp_path, 1e-7, initial_hours=[-5]) == pytest.approx(2700)
    for on in (40 - 1e-7, 100 + 1e-7):
        assert started(tmp_path, on) == pytest.approx(2000)


def test_an_initial_output_below_the_minimum_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="initial output of G1 .* counts as on"):
        assert started(tmp_path, 0.5) == pytest.approx(2000)
