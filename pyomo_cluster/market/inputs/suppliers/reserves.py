"""A table of reserve products, and one of their requirements by period."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ....support.positions import first_of
from ....support.spelling import suggestion
from ...data import Suppliers
from ...equipment import STORAGE, THERMAL, Reserves
from ..catalogues import Places, members_by_name
from ..sheets.headers import Catalogue
from ..sheets.sheet import Row, Sheet, TableLike, plain, read_records

SHORTAGE_PRICE = 500.0

_WORDS = {
    "product": "name,reserve",
    "direction": "",
    "requirement": "",
    "minutes": "",
    "price": "",
    "shortage_price": "",
    "areas": "area",
    "suppliers": "eligible",
}


def open_products(table: TableLike) -> Sheet:
    labels = ("product", "direction", "areas", "suppliers")
    return read_records(table, "reserves", _WORDS, labels, needed=2)


def product_catalogue(sheet: Sheet) -> Catalogue:
    """For a table of requirements, whose keys are the products' names."""
    names = {plain(name): name for name in sheet.names("product")}
    expected = f"a column of times, and one of MW for any of {', '.join(names.values())}"
    return Catalogue("requirements", names.get, lambda _: "", str, expected)


def read_products(
    sheet: Sheet,
    suppliers: Suppliers,
    places: Places,
    demand: np.ndarray,
    given: dict[str, np.ndarray],
) -> Reserves:
    """`demand` is the forecast by period and bus, and `given` has requirements by period."""
    names, fields = sheet.names("product"), []
    for name, row in zip(names, sheet.rows, strict=True):
        direction = sheet.text(row, "direction")
        if direction.casefold() not in ("up", "down"):
            raise sheet.error(row, f"the direction is '{direction}'; give up or down")
        inside = _buses(sheet, row, places)
        if name in given:
            requirement: Any = given[name]
        elif "requirement" not in sheet.columns:
            raise sheet.error(row, f"'{name}' needs a requirement, in MW or as in 3% of demand")
        else:
            whole = demand[:, inside].sum(axis=1) if "%" in sheet.text(row, "requirement") else 1.0
            requirement = whole * sheet.number(row, "requirement", percent=True)
        defaults = {"minutes": np.inf, "price": 0.0, "shortage_price": SHORTAGE_PRICE}
        numbers = [sheet.given(row, column, default) for column, default in defaults.items()]
        if min(np.min(requirement), *numbers) < 0 or not numbers[0]:
            raise sheet.error(
                row, "the requirement and the prices must be 0 or more, and minutes above 0"
            )
        eligible = _holders(sheet, row, suppliers) & inside[suppliers.bus]
        if not eligible.any():
            raise sheet.error(row, f"no supplier can hold '{name}'")
        requirement = np.broadcast_to(requirement, len(demand))
        fields.append((direction.casefold() == "up", requirement, *numbers, eligible))
    upward, requirement, *rest = map(np.array, zip(*fields, strict=True))
    return Reserves(names, upward, requirement.T, *rest)


def _listed(text: str) -> list[str]:
    return [word.strip() for word in re.split(r"[,;]", text.strip("()")) if word.strip()]


def _buses(sheet: Sheet, row: Row, places: Places) -> np.ndarray:
    areas = [a for part in _listed(sheet.text(row, "areas")) for a in part.split()]
    found = [places.buses(plain(f"area {area}")) for area in areas]
    if (k := first_of([not buses.any() for buses in found])) is not None:
        raise sheet.error(row, f"{places.grid.name} has no area '{areas[k]}'")
    return np.any(found, axis=0) if found else places.buses("total")


def _holders(sheet: Sheet, row: Row, suppliers: Suppliers) -> np.ndarray:
    members = members_by_name(suppliers.names, suppliers.kind.tolist())
    listed = _listed(sheet.text(row, "suppliers"))
    chosen = np.isin(suppliers.kind, [] if listed else [THERMAL, STORAGE])
    for name in (
        n for part in listed for n in ([part] if part.casefold() in members else part.split())
    ):
        if name.casefold() not in members:
            hint = suggestion(name, [*suppliers.names, THERMAL, STORAGE])
            raise sheet.error(row, f"there is no supplier or kind '{name}' in service{hint}")
        if not np.isin(suppliers.kind[members[name.casefold()]], (THERMAL, STORAGE)).all():
            raise sheet.error(row, f"'{name}' cannot hold reserves; thermal units and storage can")
        chosen[members[name.casefold()]] = True
    return chosen & (suppliers.capacity > 0)
