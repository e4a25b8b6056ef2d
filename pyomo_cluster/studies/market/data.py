"""A market's data: the grid, the suppliers with their bids, and the wind scenarios."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .grid import Grid

THERMAL, WIND, SHEDDING = "thermal", "wind", "shedding"
NETWORKS = ("transport", "dc")


@dataclass(frozen=True, eq=False)
class Suppliers:
    """Everyone who can serve demand, with one entry each in every field.

    Attributes:
        names: ``G7`` for a generator, and ``W11`` or ``S11`` for wind or shedding at bus 11.
        kind: "thermal", "wind" or "shedding".
        bus: the position in the grid's `buses`.
        capacity: MW.
        price: asked for forward dispatch, in money per MWh.
        up_price, down_price: asked for delivering more, and given back for delivering less.
    """

    names: list[str]
    kind: np.ndarray
    bus: np.ndarray
    capacity: np.ndarray
    price: np.ndarray
    up_price: np.ndarray
    down_price: np.ndarray


@dataclass(frozen=True, eq=False)
class Wind:
    """What the wind farms can deliver.

    Attributes:
        scenarios: the scenarios' names.
        probability: shape (scenarios,), all positive.
        bus: each farm's position in the grid's `buses`.
        capacity: each farm's MW.
        available: MW, shape (scenarios, farms).
    """

    scenarios: list[str]
    probability: np.ndarray
    bus: np.ndarray
    capacity: np.ndarray
    available: np.ndarray


@dataclass(frozen=True, eq=False)
class Market:
    """One hour of a two-settlement market, as `build_market` makes it.

    Attributes:
        grid: the `Grid`.
        network: "transport" or "dc".
        suppliers: the `Suppliers`: thermal offers, then wind farms, then load shedding.
        scenarios: the scenarios' names.
        probability: shape (scenarios,).
        wind: the MW that each wind farm can deliver, shape (scenarios, farms).
    """

    grid: Grid
    network: str
    suppliers: Suppliers
    scenarios: list[str]
    probability: np.ndarray
    wind: np.ndarray

    def available(self, scenarios: slice = slice(None)) -> np.ndarray:
        """The MW that each supplier can deliver, with one row per scenario."""
        wind = self.wind[scenarios]
        available = np.tile(self.suppliers.capacity, (len(wind), 1))
        available[:, self.suppliers.kind == WIND] = wind
        return available
