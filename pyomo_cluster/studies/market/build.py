"""From a case, wind and bids to a `Market`."""

from __future__ import annotations

from numbers import Integral

import numpy as np

from ...errors import InputError
from ...support.files import PathLike
from ...support.sizes import check_scenarios
from .bids import default_suppliers, read_bids
from .data import NETWORKS, WIND, Market
from .grid import Grid, generate_grid, islands
from .matpower import read_case
from .wind import generate_wind, read_wind

DEFAULT_SCENARIOS = 64

_BALANCE_ROUNDING = 1e-9
_LISTED = 6


def build_market(
    case: Grid | PathLike | None = None,
    *,
    scenarios: int | None = None,
    seed: int = 0,
    network: str = "transport",
    wind: PathLike | None = None,
    bids: PathLike | None = None,
) -> Market:
    """The market on a grid.

    Args:
        case: a MATPOWER case file or a `Grid`; by default `generate_grid()`.
        scenarios: how many wind scenarios to generate; by default 64.
        seed: the seed of the generated scenarios.
        network: "transport", or "dc" for DC power flow.
        wind: a CSV file of wind farms and scenarios, instead of the generated ones.
        bids: a CSV file of bids that replace the default ones.
    """
    if network not in NETWORKS:
        raise InputError(f"network is {network!r}; give {' or '.join(NETWORKS)}")
    if wind is not None and scenarios is not None:
        raise InputError(f"the scenarios come from {wind}; drop either it or the scenario count")
    count = DEFAULT_SCENARIOS if scenarios is None else scenarios
    for name, value, least in (("scenarios", count, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} is {value!r}; give a whole number, {least} or more")
    check_scenarios(count, "the market would have")
    grid = generate_grid() if case is None else case if isinstance(case, Grid) else read_case(case)
    _check_demand(grid)
    farms = generate_wind(grid, count, seed) if wind is None else read_wind(wind, grid)
    suppliers = default_suppliers(grid, farms)
    if bids is not None:
        suppliers = read_bids(bids, suppliers)
    available = np.minimum(farms.available, suppliers.capacity[suppliers.kind == WIND])
    return Market(grid, network, suppliers, farms.scenarios, farms.probability, available)


def _check_demand(grid: Grid) -> None:
    if not (grid.demand > 0).any():
        raise InputError(f"{grid.name} has no bus with a positive demand, so nothing to clear")
    island = islands(grid)
    net = np.bincount(island, grid.demand)
    for k in np.flatnonzero(net < -_BALANCE_ROUNDING):
        numbers = grid.buses[(island == k) & (grid.demand < 0)]
        listed = ", ".join(map(str, numbers[:_LISTED])) + ", ..." * (len(numbers) > _LISTED)
        raise InputError(
            f"{grid.name}: the negative demand at bus {listed} exceeds the demand that it is "
            f"connected to by {-net[k]:g} MW; put a branch into service, or reduce it"
        )
