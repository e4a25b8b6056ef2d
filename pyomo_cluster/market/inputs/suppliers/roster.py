"""The suppliers of a market, gathered kind by kind, with their default bids."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from ....errors import InputError
from ....support.positions import first_of
from ...data import Suppliers
from ...equipment import DEMAND, THERMAL, Storage, Units
from ..catalogues import Places
from ..sheets.sheet import TableLike, read_records

CORRECTION_MARGIN = 0.2
"""By default a correction costs this share of the price, in either direction."""

_LEAST_RANGE = 1e-3
"""The MW over which the slope of a unit with a fixed output is measured."""

_STORAGE = {
    "name": "storage,unit",
    "bus": "",
    "power": "capacity,discharge",
    "energy": "",
    "charging": "charge",
    "efficiency": "",
    "initial": "initial energy",
}


class Roster:
    """Suppliers as they are added."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._fields: list[list[np.ndarray]] = []

    def add(
        self, names: list[str], kind: Any, bus: Any, capacity: Any, price: Any, minimum: Any = 0.0
    ) -> np.ndarray:
        """Returns their positions."""
        fields = (np.asarray(kind, dtype=str), np.asarray(bus, dtype=int), capacity, price, minimum)
        self._fields.append([np.broadcast_to(field, len(names)) for field in fields])
        self.names += names
        return np.arange(len(self.names) - len(names), len(self.names))

    def add_units(self, units: Units, demand: float) -> None:
        """A unit's price is the mean slope of its cost over its range.

        A range without a limit counts as far as the grid's whole `demand`.
        """
        high = np.nan_to_num(units.capacity, posinf=demand)
        low = np.where(np.isinf(units.minimum), np.minimum(high, -demand), units.minimum)
        high = np.maximum(high, low + _LEAST_RANGE)
        rise = [units.cost(k, high[k]) - units.cost(k, low[k]) for k in range(len(low))]
        flat = (units.quadratic == 0) & np.array(
            [not len(each) for each in units.points], dtype=bool
        )
        price = np.where(flat, units.linear, rise / (high - low))
        self.add(units.names, units.kind, units.bus, units.capacity, price, units.minimum)

    def finished(self, offers: str) -> tuple[Suppliers, np.ndarray]:
        """The suppliers, and the lowest output of each.

        A cost curve, or a store, may have a price of zero. Its corrections still cost something.
        """
        for name, count in Counter(name.casefold() for name in self.names).items():
            if count > 1:
                raise InputError(
                    f"{count} suppliers are called '{name}'; give each a name of its own"
                )
        kind, bus, *numbers = map(np.concatenate, zip(*self._fields, strict=True))
        capacity, price, minimum = (each.astype(float) for each in numbers)
        margin = CORRECTION_MARGIN * np.maximum(
            np.abs(price), (kind != THERMAL) | (offers == "case")
        )
        bids = price, price + margin, price - margin
        return Suppliers(self.names, kind, bus, capacity, *bids), minimum


def add_storage(roster: Roster, table: TableLike, places: Places) -> Storage:
    sheet = read_records(table, "storage", _STORAGE, ("name", "bus"), needed=4)
    rows = []
    for row in sheet.rows:
        power, energy = sheet.number(row, "power"), sheet.number(row, "energy")
        charging = sheet.given(row, "charging", power)
        initial = sheet.given(row, "initial", 0.5, percent=True)
        if "%" in (sheet.text(row, "initial") or "%"):
            initial *= energy
        efficiency = sheet.given(row, "efficiency", 1.0, percent=True)
        if min(power, charging, initial, energy - initial) < 0:
            raise sheet.error(
                row, "power, charging and initial must be 0 or more, and initial at most energy"
            )
        if not 0 < efficiency <= 1:
            raise sheet.error(
                row, f"the efficiency is {efficiency:g}; give a share, as in 0.85 or 85%"
            )
        rows.append((places.bus(sheet, row), power, charging, energy, initial, efficiency))
    bus, power, charging, *rest = np.transpose(rows)
    supplier = roster.add(sheet.names("name"), "storage", bus, power, 0.0, -charging)
    return Storage(supplier, charging, *rest)


def add_demand_bids(roster: Roster, table: TableLike, places: Places) -> None:
    """Buyers who take up to a `quantity` in every period, on top of the fixed demand."""
    words = {"name": "buyer", "bus": "", "quantity": "mw,capacity", "price": ""}
    sheet = read_records(table, "demand_bids", words, ("name", "bus"), needed=4)
    quantity, buses = sheet.numbers("quantity"), [places.bus(sheet, row) for row in sheet.rows]
    if (k := first_of(quantity < 0)) is not None:
        raise sheet.error(sheet.rows[k], f"the quantity is {quantity[k]:g} MW; give 0 or more")
    roster.add(sheet.names("name"), DEMAND, buses, 0.0, sheet.numbers("price"), -quantity)
