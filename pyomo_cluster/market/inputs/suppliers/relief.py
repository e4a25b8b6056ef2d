"""Shedding and spill: the costly suppliers that let every scenario balance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...equipment import SHEDDING, SPILL, THERMAL, Units
from ...grid import Grid
from ..outlook.scenarios import Outlook
from .renewables import Supply
from .roster import Roster

_PRICE = {"flat": 1000.0, "case": 10_000.0}
_LAST_RESORT = 1e6
"""The price in an optimal power flow, whose own prices may be very high at some bus."""

_ROOM = 0.01
"""The MW that every bus can shed or spill beyond its need, where branches may fail. Without that
room, a bus that an outage cuts off would have no limit to its price."""


class Relief(NamedTuple):
    """The price of shedding and of spill on a grid, and the MW of room beyond each bus's need."""

    grid: Grid
    price: float
    room: float

    @classmethod
    def of(cls, grid: Grid, offers: str, outlook: Outlook, given: Mapping[str, Any]) -> Relief:
        varies = any((values != values[0]).any() for _, values, _ in outlook.profiles.values())
        is_a_power_flow = offers == "case" and not (
            varies or outlook.horizon.times or has_outages(given)
        )
        price = _LAST_RESORT if is_a_power_flow else _PRICE[offers]
        return cls(grid, price, _ROOM * _may_lose_branches(given, grid))

    def add_shedding(self, roster: Roster, demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the new suppliers' positions, and the MW that they can shed."""
        most = demand.clip(min=0) + self.room
        bus = np.flatnonzero(most.any(axis=(0, 1)))
        names, peak = [f"S{n}" for n in self.grid.buses[bus]], most.max(axis=(0, 1))[bus]
        return roster.add(names, SHEDDING, bus, peak, self.price), most[..., bus]

    def add_spill(self, roster: Roster, units: Units, demand: np.ndarray) -> None:
        """For the output that cannot be lowered, and for negative demand."""
        forced = np.where(units.must_run & (units.kind != THERMAL), units.capacity, units.minimum)
        forced = np.fmax(forced, units.initial_output).clip(min=0)
        injected = -demand.min(axis=(0, 1)).clip(max=0)
        most = np.bincount(units.bus, forced, len(injected)) + injected + self.room
        bus = np.flatnonzero(most)
        roster.add(
            [f"X{n}" for n in self.grid.buses[bus]], SPILL, bus, 0.0, -self.price, -most[bus]
        )


def may_have_a_surplus(
    units: Units, supply: Supply, demand: np.ndarray | None, given: Mapping[str, Any]
) -> bool:
    """Whether a scenario could leave an output that cannot be lowered with nowhere to go."""
    held = np.flatnonzero(units.must_run)
    varies = [demand is not None and len(demand) > 1, "outages" in given]
    varies += [len(values) > 1 and any(np.isin(chosen, held)) for chosen, values in supply]
    return any(varies) or "lines" in given.get("errors", ())


def has_outages(given: Mapping[str, Any]) -> bool:
    return bool("outages" in given or given.get("errors", {}).keys() & {"units", "lines"})


def _may_lose_branches(given: Mapping[str, Any], grid: Grid) -> bool:
    named = given["outages"].texts("element") if "outages" in given else []
    is_named = set(map(str.casefold, named)) & set(map(str.casefold, grid.branches))
    return bool(is_named or "lines" in given.get("errors", ()))
