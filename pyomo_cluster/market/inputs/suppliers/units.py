"""A table of units: it changes the case's, and adds others."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np

from ....support.spelling import listed, suggestion
from ....support.warning import warn
from ...equipment import NO_POINTS, RENEWABLES, THERMAL, Units, units_of
from ..catalogues import Places, members_by_name
from ..sheets.sheet import Row, Sheet, TableLike, read_records

_WORDS = {
    "unit": "name,supplier,generator",
    "bus": "",
    "kind": "",
    "capacity": "pmax,maximum",
    "minimum": "pmin",
    "price": "",
    "no_load_cost": "",
    "start_cost": "startup cost,start up cost",
    "stop_cost": "shutdown cost,shut down cost",
    "ramp": "",
    "ramp_up": "",
    "ramp_down": "",
    "min_up": "min up time,min up h,min up hours,min up time h",
    "min_down": "min down time,min down h,min down hours,min down time h",
    "initial_output": "",
    "initial_hours": "",
    "must_run": "",
}
_SWITCHING = ("start_cost", "stop_cost", "min_up", "min_down", "initial_hours")
_SIGNED = ("minimum", "price", "initial_output", "initial_hours")
_TRUTH = {"1": True, "yes": True, "true": True, "0": False, "no": False, "false": False}
_OUTPUT_ROUNDING = 1e-3
"""In MW, and for a unit of less than one MW as a share of its size."""


def read_units(table: TableLike, units: Units, places: Places, is_committed: bool) -> Units:
    """A row is for a unit or a kind, and an empty cell changes nothing. A later row wins.

    A row with a new name and a bus adds a unit.
    """
    sheet = read_records(table, "units", _WORDS, ("unit", "bus", "kind", "must_run"))
    names = sheet.names("unit")
    if not is_committed and (idle := [sheet.title(c) for c in _SWITCHING if c in sheet.columns]):
        warn(
            f"{sheet.path}: without a commitment every unit is on, so {', '.join(idle)} will not "
            "count; give commitment='relaxed' or 'exact' (--commitment)"
        )
    members = members_by_name(units.names, list(units.kind))
    new = [r for r in sheet.rows if sheet.text(r, "unit").casefold() not in members]
    for row in new:
        if not all(sheet.text(row, column) for column in ("bus", "capacity")):
            fault = f"there is no unit '{sheet.text(row, 'unit')}' in service"
            hint = suggestion(sheet.text(row, "unit"), [*units.names, *units.kind])
            raise sheet.error(row, f"{fault}; to add one, give its name, bus and capacity{hint}")
    added = units_of([sheet.text(r, "unit") for r in new], [places.bus(sheet, r) for r in new])
    pairs: Any = zip(units, added, strict=True)
    units = Units._make(a + b if isinstance(a, list) else np.r_[a, b] for a, b in pairs)
    members, source = members_by_name(units.names, list(units.kind)), dict[int, Row]()
    for name, row in zip(names, sheet.rows, strict=True):
        chosen = members[name.casefold()]
        if sheet.text(row, "bus") and (units.bus[chosen] != places.bus(sheet, row)).any():
            raise sheet.error(row, f"'{name}' is at another bus in the case")
        _change(units, chosen, sheet, row)
        source.update(dict.fromkeys(chosen, row))
    _round_initial_output(units)
    for k, row in source.items():
        if fault := _fault(units, k):
            raise sheet.error(row, f"{units.names[k]} {fault}")
    known = np.isnan(units.initial_hours) & ~np.isnan(units.initial_output)
    between = known & (units.initial_output > 0) & (units.initial_output < units.minimum)
    if is_committed and between.any():
        warn(
            f"{sheet.path}: the initial output of {listed(compress(units.names, between))} lies "
            "between zero and the minimum, and counts as on, so no start is paid; give 0 for a "
            "unit that is off, or initial_hours for one that is on"
        )
    units.initial_hours[known] = np.where(units.initial_output[known] > 0, np.inf, -np.inf)
    units.initial_output[units.initial_hours < 0] = 0.0
    return units


def make_flat(units: Units, chosen: list[int], price: float | np.ndarray) -> None:
    """Put a flat price in the place of these units' cost curves."""
    units.constant[chosen], units.linear[chosen], units.quadratic[chosen] = 0.0, price, 0.0
    for k in chosen:
        units.points[k] = NO_POINTS


def _change(units: Units, chosen: list[int], sheet: Sheet, row: Row) -> None:
    for column in (column for column in list(_WORDS)[2:] if sheet.text(row, column)):
        text = sheet.text(row, column).casefold()
        if column in ("kind", "must_run"):
            allowed = _TRUTH if column == "must_run" else {k: k for k in (THERMAL, *RENEWABLES)}
            if text not in allowed:
                advice = f"give one of {', '.join(allowed)}{suggestion(text, allowed)}"
                raise sheet.error(row, f"{column} is '{text}'; {advice}")
            getattr(units, column)[chosen] = allowed[text]
            continue
        value = sheet.number(row, column)
        if value < 0 and column not in _SIGNED:
            raise sheet.error(row, f"'{sheet.title(column)}' is {value:g}; give 0 or more")
        if column == "price":
            make_flat(units, chosen, value)
        elif column == "no_load_cost":
            units.constant[chosen] += [value - units.cost(k, 0.0) for k in chosen]
        else:
            for field in ("ramp_up", "ramp_down") if column == "ramp" else (column,):
                getattr(units, field)[chosen] = value


def _round_initial_output(units: Units) -> None:
    """An earlier day's dispatch misses zero and the limits by the solver's rounding."""
    size = np.maximum(units.capacity, -units.minimum).clip(max=1.0)
    for exact in (units.minimum, units.capacity, np.zeros(len(size))):
        is_near = np.abs(units.initial_output - exact) <= _OUTPUT_ROUNDING * size
        units.initial_output[is_near] = exact[is_near]


def _fault(units: Units, k: int) -> str:
    low, high, output, hours = (
        field[k]
        for field in (units.minimum, units.capacity, units.initial_output, units.initial_hours)
    )
    if low > high:
        return f"has a minimum of {low:g} MW, above its capacity of {high:g}"
    if hours == 0:
        return "needs initial_hours above 0 if it has been on, and below 0 if it has been off"
    if output > high or output < min(low, 0) or (output > 0 and hours < 0):
        return f"cannot have an initial output of {output:g} MW"
    return ""
