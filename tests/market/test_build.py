"""The market's data and its arrays."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_cluster.errors import InputError
from pyomo_cluster.market.grid import inflow_matrix, islands
from pyomo_cluster.market.loops import voltage_law
from pyomo_cluster.studies.market import build_market, generate_grid, market_problem, read_case
from tests.market.cases import QUIRKS, highs, saved
from tests.reference import DATA, needs_data, reference_optimum


@needs_data
def test_the_benchmark_market_has_its_size():
    problem = market_problem(build_market(DATA / "grids" / "pglib_opf_case1951_rte.m"))
    (group,) = problem.groups
    assert problem.first.n_columns + group.n_scenarios * group.n_columns == 458_433
    assert group.recourse.shared and group.technology.shared


def test_generated_wind_has_its_distribution():
    market = build_market(generate_grid(30), scenarios=4000, seed=5)
    farms = market.suppliers.kind == "wind"
    capacity = market.suppliers.capacity[farms]
    assert market.suppliers.bus[farms].tolist() == [0, 10, 20]
    assert capacity == pytest.approx([0.4 * market.grid.demand.sum() / 3] * 3)
    z = -np.log(capacity / market.wind - 1) / 1.5
    assert np.cov(z.T) == pytest.approx(0.64 + 0.36 * np.eye(3), abs=0.06)
    smaller = build_market(generate_grid(30), scenarios=7, seed=5)
    assert np.array_equal(smaller.wind, market.wind[:7])


@pytest.mark.parametrize("network", ["transport", "dc"])
def test_arrays_agree_with_the_market_written_with_angles(tmp_path, network):
    for case in (saved(tmp_path, "case.m", QUIRKS), generate_grid(40, seed=1)):
        market = build_market(case, scenarios=3, network=network)
        assert reference_optimum(market_problem(market))[1] == pytest.approx(highs(market)[0])


@pytest.mark.parametrize("seed", range(8))
def test_loops_are_a_cycle_basis_of_any_multigraph(seed):
    rng, base = np.random.default_rng(seed), generate_grid(25)
    start, end = rng.integers(25, size=(2, len(base.limit)))
    grid = replace(base, branch_from=start, branch_to=end)
    law = voltage_law(grid)[0].toarray()
    loops = len(start) - 25 + len(set(islands(grid)))
    assert np.linalg.matrix_rank(law) == len(law) == loops
    assert inflow_matrix(start, end, 25) @ (law / grid.reactance).T == pytest.approx(0, abs=1e-9)
    assert np.abs(law).max(axis=1) == pytest.approx(1)


def test_zero_reactance_ties_the_angles(tmp_path):
    grid = read_case(saved(tmp_path, "case.m", QUIRKS.replace("-0.02", "0")))
    market = build_market(grid, scenarios=2, network="dc")
    assert reference_optimum(market_problem(market))[1] == pytest.approx(highs(market)[0])


@pytest.mark.parametrize("buses", [4, 9, 60])
def test_a_generated_grid_serves_its_demand_without_wind(buses):
    market = build_market(generate_grid(buses, seed=buses), scenarios=1, network="dc")
    cost, _ = highs(replace(market, wind=0 * market.wind))
    assert cost <= market.grid.offer_price.max() * market.grid.demand.sum()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"network": "hvdc"}, "transport or dc or ac"),
        ({"offers": "curved"}, "flat or case"),
        ({"offers": "flat", "commitment": "exact"}, "needs the case's own offers"),
        ({"network": "ac", "commitment": "exact"}, "needs a linear network"),
        ({"periods": 0}, "periods is 0"),
        ({"hours": -1}, "hours is -1"),
        ({"errors": {"sun": 0.1}}, "among load, wind"),
        ({"errors": {"load": 5}}, "a share between 0 and 1"),
        ({"errors": {"solar": 0.1}}, "no forecast of it"),
        ({"history": {"wind": "a.csv"}}, "two tables"),
        ({"wind": False, "scenarios": 3}, "nothing is uncertain"),
        ({"load": [[1, 2]]}, "the load table is a list"),
        ({"requirements": "a.csv"}, "need a table of reserves"),
        ({"scenarios": 0}, "scenarios is 0"),
        ({"scenarios": 2.5}, "whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"scenarios": 3, "wind": "wind.csv"}, "drop either"),
        ({"case": "absent.m"}, "cannot read absent.m"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        build_market(**arguments)
