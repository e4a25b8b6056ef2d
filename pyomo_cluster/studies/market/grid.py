"""A transmission grid with its demand and thermal offers, and a generator of such grids."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import spsolve

from ...errors import InputError
from ...support.sizes import spelled

MAX_GENERATED_BUSES = 1_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """What is in service in a network. Buses are referred to by their position in `buses`.

    Attributes:
        name: for titles.
        buses: the bus numbers.
        demand: MW at each bus; a negative demand is a fixed injection.
        branches: the branches' names.
        branch_from, branch_to: a positive flow runs from the one to the other.
        limit: MW in either direction; infinite for none.
        reactance: radians per MW, the tap ratio included.
        shift: the phase shift in radians.
        offers: the names of the thermal offers: one per generator, or per cost segment.
        offer_bus, offer_capacity, offer_price: each offer's bus, MW and money per MWh.
    """

    name: str
    buses: np.ndarray
    demand: np.ndarray
    branches: list[str]
    branch_from: np.ndarray
    branch_to: np.ndarray
    limit: np.ndarray
    reactance: np.ndarray
    shift: np.ndarray
    offers: list[str]
    offer_bus: np.ndarray
    offer_capacity: np.ndarray
    offer_price: np.ndarray


def inflow_matrix(start: np.ndarray, end: np.ndarray, n_buses: int) -> sp.csr_array:
    """The matrix that takes branch flows to each bus's net inflow: tau in Cao et al., (45)."""
    return (placement(end, n_buses) - placement(start, n_buses)).tocsr()


def placement(bus: np.ndarray, n_buses: int) -> sp.csr_array:
    """The matrix that adds up, bus by bus, quantities located at `bus`."""
    n = len(bus)
    return sp.csr_array((np.ones(n), (bus, np.arange(n))), shape=(n_buses, n))


def islands(grid: Grid) -> np.ndarray:
    """For each bus, the number of the connected part that it lies in."""
    n = len(grid.buses)
    links = sp.csr_matrix((np.ones(len(grid.limit)), (grid.branch_from, grid.branch_to)), (n, n))
    return connected_components(links, directed=False)[1]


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
    return Grid(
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
