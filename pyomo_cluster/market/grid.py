"""A transmission grid with its demand and thermal offers."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..support.display import Shown, Summary
from ..support.words import counted
from .equipment import Details


@dataclass(frozen=True, eq=False, repr=False)
class Grid(Shown):
    """What is in service in a network. Buses are referred to by their position in `buses`.

    Attributes:
        name: for titles.
        buses: the bus numbers.
        demand: MW at each bus; a negative demand is a fixed injection.
        branches: the branches' names.
        branch_from, branch_to: a positive flow runs from the one to the other.
        limit: MW in either direction; infinite for none.
        reactance: radians per MW, the tap ratio included; infinite for a DC line.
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
    _details: Details | None = field(default=None, kw_only=True)

    def _summary(self) -> Summary:
        buses, branches = len(self.buses), len(self.branches)
        size = f"{counted(buses, 'bus', 'buses')} and {counted(branches, 'branch', 'branches')}"
        facts = {
            "Demand": f"{self.demand.sum():,.1f} MW",
            "Offers": f"{len(self.offers):,}, of {self.offer_capacity.sum():,.1f} MW in all",
        }
        return Summary(f"{self.name}, with {size}", facts)


def generator_of(offer: str) -> str:
    """The name of an offer without that of its segment."""
    return re.sub(r"^(G\d+)\.\d+$", r"\1", offer)


def inflow_matrix(start: np.ndarray, end: np.ndarray, n_buses: int) -> sp.csr_array:
    """The matrix that takes branch flows to each bus's net inflow: tau in Cao et al., (45)."""
    return (placement(end, n_buses) - placement(start, n_buses)).tocsr()


def placement(bus: np.ndarray, n_buses: int) -> sp.csr_array:
    """The matrix that adds up, bus by bus, quantities located at `bus`."""
    n = len(bus)
    return sp.csr_array((np.ones(n), (bus, np.arange(n))), shape=(n_buses, n))


def islands(grid: Grid, closed: np.ndarray | bool = True, links: bool = True) -> np.ndarray:
    """For each bus, the number of the part that the `closed` branches connect it to.

    `links` says whether DC lines connect.
    """
    n, joins = len(grid.buses), closed & (links | np.isfinite(grid.reactance))
    ends = grid.branch_from[joins], grid.branch_to[joins]
    return connected_components(sp.csr_matrix((np.ones(joins.sum()), ends), (n, n)), False)[1]
