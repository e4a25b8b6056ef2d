"""A market's data: the grid, the suppliers with their bids, and the scenarios."""

from __future__ import annotations

from collections import Counter
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import compress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..support.arguments import require
from ..support.display import Shown, Summary
from ..support.words import counted
from .equipment import NO_LINKS, THERMAL, WIND, Links, Reserves, Storage, Units, units_of
from .grid import Grid

NETWORKS = ("transport", "dc", "ac")
OFFERS = ("flat", "case")
COMMITMENTS = ("relaxed", "exact")


@dataclass(frozen=True, eq=False, repr=False)
class Suppliers(Shown):
    """Everyone who trades at a bus, apart from the fixed demand, with one entry in every field.

    Attributes:
        names: ``G7`` for a generator, ``W11`` or ``S11`` for wind or shedding at bus 11, or the
            name that a table gave.
        kind: "thermal", "wind", "solar", "hydro", "storage", "demand" (a buyer who bids a price),
            "shedding" or "spill". The output of demand and of spill is negative.
        bus: the position in the grid's `buses`.
        capacity: the highest output, in MW; infinite for no limit.
        price: asked for forward dispatch, in money per MWh. For a unit with a cost curve it is the
            curve's mean slope.
        up_price, down_price: asked for delivering more, and given back for delivering less.
    """

    names: list[str]
    kind: np.ndarray
    bus: np.ndarray
    capacity: np.ndarray
    price: np.ndarray
    up_price: np.ndarray
    down_price: np.ndarray

    def _names_of(self, kind: str) -> list[str]:
        return list(compress(self.names, self.kind == kind))

    def _summary(self) -> Summary:
        kinds = Counter(self.kind.tolist()).items()
        return Summary(", ".join(f"{count:,} {kind}" for kind, count in kinds))


class Day(NamedTuple):
    """What varies, apart from the wind. Arrays are (1 or scenarios, periods, items).

    Attributes:
        demand: MW at each bus; None for the grid's own.
        profiles: pairs of some suppliers' positions and the MW that they can deliver.
        suppliers_out, branches_out: what is out of service; None if nothing ever is.
    """

    demand: np.ndarray | None = None
    profiles: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    suppliers_out: np.ndarray | None = None
    branches_out: np.ndarray | None = None


class Plant(NamedTuple):
    """What the suppliers and branches can do, beyond a flat offer and a rating.

    Attributes:
        units: the first suppliers, if the offers are the case's own.
        minimum: each supplier's lowest output while it runs; None for zeros.
        links: the DC lines, which are the grid's last branches.
    """

    offers: str = "flat"
    units: Units = units_of()
    minimum: np.ndarray | None = None
    links: Links = NO_LINKS
    storage: Storage | None = None
    reserves: Reserves | None = None


def rows_of(array: Any, scenarios: Any) -> Any:
    """Some scenarios' rows of an array, unless all share its one row."""
    return array if array is None or len(array) == 1 else array[scenarios]


@dataclass(frozen=True, eq=False, repr=False)
class Market(Shown):
    """A two-settlement market, as `build_market` makes it.

    Attributes:
        grid: the `Grid`.
        network: "transport", "dc" or "ac".
        suppliers: the `Suppliers`: the generators, then wind farms, load shedding and all others.
        scenarios: the scenarios' names.
        probability: shape (scenarios,).
        wind: the MW that each wind farm can deliver, shape (scenarios, farms). With periods it is
            (scenarios, periods, farms).
        periods: the periods' labels, or None for a market of one hour.
        hours: the length of a period.
        commitment: None if every unit runs, or else "relaxed" or "exact".
    """

    grid: Grid
    network: str
    suppliers: Suppliers
    scenarios: list[str]
    probability: np.ndarray
    wind: np.ndarray
    _: KW_ONLY
    periods: list[Any] | None = None
    hours: float = 1.0
    commitment: str | None = None
    _day: Day = Day()
    _plant: Plant = Plant()

    def available(self, scenarios: slice = slice(None)) -> np.ndarray:
        """The MW that each supplier can deliver, with one row per scenario."""
        count = len(self.probability[scenarios])
        most = np.tile(self.suppliers.capacity.astype(float), (count, self._length, 1))
        for chosen, values in self._profiles:
            most[..., chosen] = rows_of(values, scenarios)
        if self._day.suppliers_out is not None:
            most = np.where(rows_of(self._day.suppliers_out, scenarios), 0.0, most)
        return self._public(most)

    @property
    def demand(self) -> np.ndarray:
        """The MW of fixed demand at each bus, with one row per scenario."""
        shape = len(self.scenarios), *self._demand.shape[1:]
        return self._public(np.broadcast_to(self._demand, shape))

    @property
    def reserves(self) -> list[str]:
        """The names of the reserve products."""
        return self._plant.reserves.names if self._plant.reserves else []

    def split(self, count: int) -> tuple[Market, Market]:
        """The market with its first `count` scenarios, and the market with the others."""
        require(count, Integral, "count", "give the number of scenarios in the first part")
        if not 0 < count < len(self.scenarios):
            raise InputError(
                f"cannot split {counted(len(self.scenarios), 'scenario')} after the first {count}; "
                "each part needs at least one"
            )
        return self._of(slice(count)), self._of(slice(count, None))

    def _summary(self) -> Summary:
        facts = {
            "Grid": self.grid._summary().headline,
            "Network": self.network,
            "Periods": f"{self._length:,}",
            "Scenarios": f"{len(self.scenarios):,}",
            "Suppliers": self.suppliers._summary().headline,
            "Commitment": self.commitment or "",
            "Reserves": ", ".join(self.reserves),
        }
        scenarios = counted(len(self.scenarios), "scenario")
        return Summary(f"{self.grid.name}, {counted(self._length, 'period')}, {scenarios}", facts)

    def _of(self, chosen: slice) -> Market:
        demand, profiles, *out = self._day
        profiles = tuple((which, rows_of(values, chosen)) for which, values in profiles)
        return replace(
            self,
            scenarios=self.scenarios[chosen],
            probability=self.probability[chosen] / self.probability[chosen].sum(),
            wind=self.wind[chosen],
            _day=Day(rows_of(demand, chosen), profiles, *(rows_of(o, chosen) for o in out)),
        )

    @property
    def _length(self) -> int:
        return 1 if self.periods is None else len(self.periods)

    @property
    def _demand(self) -> np.ndarray:
        own = self._day.demand
        return np.tile(self.grid.demand, (1, self._length, 1)) if own is None else own

    @property
    def _profiles(self) -> list[tuple[np.ndarray, np.ndarray]]:
        farms = np.flatnonzero(self.suppliers.kind == WIND)
        wind = self.wind.reshape(len(self.wind), self._length, len(farms))
        return [(farms, wind), *self._day.profiles]

    @property
    def _minimum(self) -> np.ndarray:
        own = self._plant.minimum
        return np.zeros(len(self.suppliers.names)) if own is None else own

    @property
    def _must_take(self) -> np.ndarray:
        units, found = self._plant.units, np.zeros(len(self.suppliers.names), dtype=bool)
        found[: len(units.names)] = units.must_run & (units.kind != THERMAL)
        return found

    @cached_property
    def _committed(self) -> np.ndarray:
        """The positions of the units for which it matters whether they are on."""
        units = self._plant.units
        idling = units.idling()
        matters = (units.minimum > 0) | (idling > 0) | (units.start_cost + units.stop_cost > 0)
        matters |= units.initial_hours < 0
        free = (units.kind == THERMAL) & ~units.must_run & (units.minimum >= 0)
        return np.flatnonzero(matters & free & (units.capacity > 0) & bool(self.commitment))

    def _mean(self, array: np.ndarray) -> np.ndarray:
        """The mean over the first axis, which stays."""
        return array if len(array) == 1 else np.tensordot(self.probability, array, 1)[None]

    def _public(self, array: np.ndarray) -> np.ndarray:
        """An array whose last axes are (periods, items), without the periods if there are none."""
        return array[..., 0, :] if self.periods is None else array


def require_market(given: object) -> None:
    require(given, Market, "market", "give the Market that build_market returns")
