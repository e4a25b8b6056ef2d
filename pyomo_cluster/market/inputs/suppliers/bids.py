"""A table of bids, which change the suppliers' default ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ....support.spelling import suggestion
from ...data import Suppliers
from ...equipment import DEMAND, SHEDDING, SPILL, THERMAL, WIND
from ..catalogues import members_by_name
from ..sheets.sheet import Row, TableLike, read_records
from .roster import CORRECTION_MARGIN

_BIDS = ("price", "up_price", "down_price", "capacity")


def read_bids(
    table: TableLike, suppliers: Suppliers, minimum: np.ndarray
) -> tuple[Suppliers, np.ndarray]:
    """The suppliers with the table's bids, and the mask of those whose price it gives.

    A row is for one supplier, for all segments of a generator, or for a kind of supplier. An empty
    cell leaves the default, and a later row wins.
    """
    sheet = read_records(table, "bids", dict.fromkeys(("supplier", *_BIDS), ""), ["supplier"])
    if len(sheet.columns) < 2:
        raise sheet.error(sheet.header, f"the table needs any of the columns {', '.join(_BIDS)}")
    members: dict[str, list[int]] = {THERMAL: [], WIND: [], SHEDDING: []}
    members |= members_by_name(suppliers.names, suppliers.kind.tolist())

    given = {bid: np.full(len(suppliers.names), np.nan) for bid in _BIDS}
    source: dict[int, Row] = {}
    rows: dict[str, Row] = {}
    for row in sheet.rows:
        name = sheet.text(row, "supplier")
        key = name.casefold()
        if key not in members:
            raise sheet.error(
                row,
                f"there is no supplier '{name}' in service. G7 is the seventh generator, W11 and "
                "S11 are wind and shedding at bus 11, and thermal, wind or shedding is a kind"
                + suggestion(name, [*suppliers.names, THERMAL, WIND, SHEDDING]),
            )
        if rows.setdefault(key, row) is not row:
            raise sheet.error(row, f"'{name}' already has a bid on {sheet.place(rows[key])}")
        for bid in (bid for bid in _BIDS if sheet.text(row, bid)):
            given[bid][members[key]] = sheet.number(row, bid)
        source.update(dict.fromkeys(members[key], row))

    price, margin = given["price"], CORRECTION_MARGIN * np.abs(given["price"])
    following = {"up_price": price + margin, "down_price": price - margin}
    new: dict[str, Any] = {}
    for bid in _BIDS:
        chosen = np.where(np.isnan(given[bid]), following.get(bid, np.nan), given[bid])
        new[bid] = np.where(np.isnan(chosen), getattr(suppliers, bid), chosen)
    for k, row in source.items():
        (own, up, down, capacity), name = (new[bid][k] for bid in _BIDS), suppliers.names[k]
        if given["capacity"][k] >= 0 and suppliers.kind[k] in (DEMAND, SPILL):
            raise sheet.error(row, f"{name} only takes power, so it has no capacity to change")
        if given["capacity"][k] < 0 or capacity < minimum[k]:
            fault = "negative" if capacity < 0 else f"below its minimum of {minimum[k]:g} MW"
            raise sheet.error(row, f"the capacity of {name} is {fault}")
        if not down <= own <= up:
            fault = f"needs down_price <= price <= up_price, but has {down:g}, {own:g}, {up:g}"
            raise sheet.error(row, f"{name} {fault}")
    return replace(suppliers, **new), ~np.isnan(price)
