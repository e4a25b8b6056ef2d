"""From a case, wind and bids to a `Market`."""

from __future__ import annotations

import os

import numpy as np

from ...errors import InputError
from .data import NETWORKS, SHEDDING, THERMAL, WIND, Market, Suppliers, Wind
from .grid import Grid, generate_grid
from .matpower import read_case

WIND_PRICE = 1.0
SHEDDING_PRICE = 1000.0


def build_market(
    case: Grid | str | os.PathLike[str] | None = None,
    *,
    scenarios: int = 64,
    seed: int = 0,
    network: str = "transport",
) -> Market:
    """The market on a grid."""
    if network not in NETWORKS:
        raise InputError(f"network is {network!r}; give {' or '.join(NETWORKS)}")
    grid = generate_grid() if case is None else case if isinstance(case, Grid) else read_case(case)
    wind = _generated_wind(grid, scenarios, seed)
    suppliers = _suppliers(grid, wind)
    return Market(grid, network, suppliers, wind.scenarios, wind.probability, wind.available)


def _generated_wind(grid: Grid, count: int, seed: int) -> Wind:
    bus = np.arange(0, len(grid.buses), 10)
    capacity = np.full(len(bus), 0.4 * grid.demand.clip(min=0).sum() / len(bus))
    normal = np.random.default_rng(seed).standard_normal((count, 1 + len(bus)))
    share = 1 / (1 + np.exp(-1.5 * (0.8 * normal[:, :1] + 0.6 * normal[:, 1:])))
    names = [str(s + 1) for s in range(count)]
    return Wind(names, np.full(count, 1 / count), bus, capacity, share * capacity)


def _suppliers(grid: Grid, wind: Wind) -> Suppliers:
    loads = np.flatnonzero(grid.demand > 0)
    counts = [len(grid.offers), len(wind.bus), len(loads)]
    price = np.r_[grid.offer_price, np.repeat([WIND_PRICE, SHEDDING_PRICE], counts[1:])]
    return Suppliers(
        names=[
            *grid.offers,
            *(f"W{number}" for number in grid.buses[wind.bus]),
            *(f"S{number}" for number in grid.buses[loads]),
        ],
        kind=np.repeat([THERMAL, WIND, SHEDDING], counts),
        bus=np.r_[grid.offer_bus, wind.bus, loads],
        capacity=np.r_[grid.offer_capacity, wind.capacity, grid.demand[loads]],
        price=price,
        up_price=1.2 * price,
        down_price=0.8 * price,
    )
