"""The suppliers and their bids: the defaults, and changes to them from a CSV file."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...support.files import PathLike
from .data import SHEDDING, THERMAL, WIND, Suppliers, Wind
from .grid import Grid
from .sheets import Row, read_sheet

WIND_PRICE = 1.0
SHEDDING_PRICE = 1000.0
CORRECTION_MARGIN = 0.2
"""By default a correction costs this share of the price, in either direction."""

_BIDS = ("price", "up_price", "down_price", "capacity")
_EXPECTED = f"the column supplier, and any of {', '.join(_BIDS)}"


def default_suppliers(grid: Grid, wind: Wind) -> Suppliers:
    """The grid's thermal offers, the wind farms, and shedding wherever there is demand."""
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
        **_correction_prices(price),
    )


def read_bids(path: PathLike, suppliers: Suppliers) -> Suppliers:
    """The suppliers with a file's bids. An empty cell leaves the default, and a later row wins.

    A row is for one supplier, for all segments of a generator, or for a kind of supplier.
    """
    sheet = read_sheet(path, _meanings, "supplier", _EXPECTED)
    if "supplier" not in sheet.columns or len(sheet.columns) < 2:
        raise sheet.error(sheet.header, f"the file needs {_EXPECTED}")
    members: dict[str, list[int]] = {THERMAL: [], WIND: [], SHEDDING: []}
    for k, (name, kind) in enumerate(zip(suppliers.names, suppliers.kind, strict=True)):
        for key in {name.casefold(), name.casefold().partition(".")[0], kind}:
            members.setdefault(key, []).append(k)

    given = {bid: np.full(len(suppliers.names), np.nan) for bid in _BIDS}
    source: dict[int, Row] = {}
    lines: dict[str, int] = {}
    for row in sheet.rows:
        name = sheet.text(row, "supplier")
        key = name.casefold()
        if key not in members:
            raise sheet.error(
                row,
                f"there is no supplier '{name}' in service. G7 is the seventh generator, W11 and "
                "S11 are wind and shedding at bus 11, and thermal, wind or shedding is a kind",
            )
        if key in lines:
            raise sheet.error(row, f"'{name}' already has a bid on line {lines[key]}")
        lines[key] = row.line
        for bid in (bid for bid in _BIDS if sheet.text(row, bid)):
            given[bid][members[key]] = sheet.number(row, bid)
        source.update(dict.fromkeys(members[key], row))

    price = np.where(np.isnan(given["price"]), suppliers.price, given["price"])
    defaults = {"price": price, "capacity": suppliers.capacity, **_correction_prices(price)}
    new: dict[str, Any] = {b: np.where(np.isnan(given[b]), defaults[b], given[b]) for b in _BIDS}
    for k, row in source.items():
        down, up, name = new["down_price"][k], new["up_price"][k], suppliers.names[k]
        if new["capacity"][k] < 0:
            raise sheet.error(row, f"the capacity of {name} is negative")
        if not down <= price[k] <= up:
            fault = f"needs down_price <= price <= up_price, but has {down:g}, {price[k]:g}, {up:g}"
            raise sheet.error(row, f"{name} {fault}")
    return replace(suppliers, **new)


def _correction_prices(price: np.ndarray) -> dict[str, np.ndarray]:
    margin = CORRECTION_MARGIN * np.abs(price)
    return {"up_price": price + margin, "down_price": price - margin}


def _meanings(cells: list[str]) -> list[str | None]:
    words = [re.sub(r" (mw|\S*/mwh)$", "", cell).replace(" ", "_") for cell in cells]
    return [word if word in ("supplier", *_BIDS) else None for word in words]
