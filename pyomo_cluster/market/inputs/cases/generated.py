"""A generated grid and a generated day on it, for a study that has no data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spsolve

from ....errors import InputError
from ....support.words import spelled
from ...equipment import NO_LINKS, Buses, Details, Lines, units_of
from ...grid import Grid, inflow_matrix, placement

MAX_GENERATED_BUSES = 1_000_000


def generate_grid(buses: int = 120, seed: int = 0) -> Grid:
    """A meshed grid with some congestion, which can serve its demand without wind.

    Buses are scattered on a square and joined by a spanning tree and by some further short
    lines. Ratings leave a margin over the DC flows of all generators running at one load
    factor, so it is the cheap generators and the wind that run into them.
    """
    from scipy.spatial import Delaunay

    if buses < 4:
        raise InputError(f"a generated grid needs at least 4 buses, not {buses}")
    if buses > MAX_GENERATED_BUSES:
        raise InputError(
            f"a generated grid has at most {MAX_GENERATED_BUSES:,} buses, not {spelled(buses)}"
        )
    rng = np.random.default_rng(seed)
    place = rng.random((buses, 2))
    sides = Delaunay(place).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    start, end = np.unique(np.sort(sides, axis=1), axis=0).T
    length = np.linalg.norm(place[start] - place[end], axis=1)
    tree = minimum_spanning_tree(sp.csr_matrix((length, (start, end)), (buses, buses)))
    built = np.asarray((tree + tree.T)[start, end]).ravel() > 0
    spare = np.flatnonzero(~built)
    appeal = length[spare] * rng.uniform(0.5, 1.5, len(spare))
    built[spare[np.argsort(appeal)[: (2 * buses) // 5]]] = True
    start, end, reactance = start[built], end[built], 1e-4 + 5e-3 * length[built]

    demand = np.zeros(buses)
    loads = rng.choice(buses, (3 * buses) // 5, replace=False)
    demand[loads] = np.round(rng.lognormal(3.6, 0.6, len(loads)), 1)
    plants = np.sort(rng.choice(buses, max(2, buses // 5), replace=False))
    size = rng.lognormal(0.0, 0.5, len(plants))
    output = demand.sum() * size / size.sum()

    inflow = inflow_matrix(start, end, buses)[1:]
    weighted = inflow @ sp.diags_array(1 / reactance)
    withdrawal = demand - placement(plants, buses) @ output
    flow = weighted.T @ spsolve(sp.csc_matrix(weighted @ inflow.T), withdrawal[1:])
    grid = Grid(
        name=f"generated grid of {buses} buses",
        buses=np.arange(1, buses + 1),
        demand=demand,
        branches=[f"L{k + 1}" for k in range(len(start))],
        branch_from=start,
        branch_to=end,
        limit=np.ceil(1.3 * np.abs(flow) + 40.0),
        reactance=reactance,
        shift=np.zeros(len(start)),
        offers=[f"G{k + 1}" for k in range(len(plants))],
        offer_bus=plants,
        offer_capacity=np.ceil(1.25 * output),
        offer_price=np.round(rng.uniform(12.0, 80.0, len(plants)), 2),
    )
    return replace(grid, _details=_details(grid, place, rng))


def _details(grid: Grid, place: np.ndarray, rng: np.random.Generator) -> Details:
    """The cheaper a unit's energy, the slower it is, and the more it costs to start."""
    capacity, price, base = grid.offer_capacity, grid.offer_price, 100.0
    slow = (80.0 - price) / 68.0 * rng.uniform(0.8, 1.0, len(price))
    ramp, hours = np.ceil((1 - 0.8 * slow) * capacity), np.ceil(8 * slow)
    units = units_of(
        grid.offers,
        grid.offer_bus,
        capacity=capacity,
        minimum=np.round((0.15 + 0.25 * slow) * capacity),
        constant=np.round(0.08 * price * capacity),
        linear=0.92 * price,
        start_cost=np.round((10 + 90 * slow) * capacity),
        **dict.fromkeys(("ramp_up", "ramp_down"), ramp),
        **dict.fromkeys(("min_up", "min_down"), hours),
        reactive_low=-capacity,
        reactive_high=capacity,
    )
    blank, zero, one = [""] * len(place), np.zeros(len(place)), np.ones(len(grid.limit))
    buses = Buses(blank, blank, place, 0.1 * grid.demand, zero, zero, zero + 0.9, zero + 1.1)
    impedance = base * grid.reactance
    lines = Lines(impedance / 10, impedance, one, -np.inf * one, np.inf * one)
    return Details(base, buses, lines, units, NO_LINKS, {}, {}, is_generated=True)


def generate_day(grid: Grid, periods: int, hours: float) -> dict[str, Any]:
    """Load, solar, storage and reserves for a generated grid, as arguments of `build_market`."""
    count, peak = np.arange(1, periods + 1), grid.demand.sum()
    clock = (count - 0.5) * hours % 24
    humps = sum(h * np.exp(-(((clock - at) / 3.5) ** 2)) for at, h in ((10, 0.25), (19, 0.4)))
    sun = np.sin(np.pi * (clock - 6) / 12).clip(min=0) ** 2
    sites = grid.buses[np.argsort(-grid.demand, kind="stable")[:3]]
    return {
        "load": {"period": count, "total (MW)": peak * (0.58 + humps)},
        "solar": {"period": count} | {f"PV{bus} (MW)": 0.05 * peak * sun for bus in sites},
        "storage": {"name": [f"B{bus}" for bus in sites], "bus": sites}
        | {"power": [0.02 * peak] * 3, "energy": [0.08 * peak] * 3, "efficiency": [0.9] * 3},
        "reserves": {"product": ["spinning"], "direction": ["up"], "requirement": ["5%"]}
        | {"minutes": [10]},
        "offers": "case",
        "commitment": "relaxed",
    }
