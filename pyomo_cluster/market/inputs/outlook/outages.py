"""A table of outages: which unit or branch is out, in which scenario, and from when to when."""

from __future__ import annotations

import numpy as np

from ....support.spelling import suggestion
from ...data import Suppliers
from ...grid import Grid
from ..catalogues import members_by_name
from ..sheets.series import read_probabilities
from ..sheets.sheet import Row, Sheet, TableLike, read_records
from ..sheets.stamps import DAY, HOUR, StampError, read_stamps
from ..sheets.times import DATED, NUMBERED
from .agreement import Horizon, Named

_WORDS = {
    "element": "name,unit,line,branch,supplier,outage",
    "scenario": "",
    "probability": "",
    "first": "start,from,start time",
    "last": "end,to,end time",
}


def open_outages(table: TableLike) -> Sheet:
    return read_records(table, "outages", _WORDS, ("element", "scenario", "first", "last"))


def scenarios_of_outages(sheet: Sheet) -> Named | None:
    """The scenarios, if the table gives their probabilities and so all of them."""
    if "probability" not in sheet.columns:
        return None
    names = [sheet.text(row, "scenario") for row in sheet.rows]
    number = {name: k for k, name in enumerate(dict.fromkeys(filter(None, names)))}
    if not number:
        raise sheet.error(sheet.header, "the probabilities need a column 'scenario'")
    scenario = np.array([number.get(name, -1) for name in names])
    return Named(sheet.path, list(number), read_probabilities(sheet, scenario))


def mark_outages(
    sheet: Sheet,
    out: np.ndarray,
    suppliers: Suppliers,
    grid: Grid,
    names: list[str],
    horizon: Horizon,
) -> None:
    """`out` is (scenarios, periods, suppliers and then branches). No scenario means all of them."""
    kinds = [""] * out.shape[2]
    members = members_by_name([*suppliers.names, *grid.branches], kinds)
    number = {name: s for s, name in enumerate(names)}
    for row in sheet.rows:
        element, scenario = sheet.text(row, "element"), sheet.text(row, "scenario")
        if scenario and scenario not in number:
            raise sheet.error(
                row,
                f"there is no scenario '{scenario}'; the market's begin with '{names[0]}'. To "
                "define the scenarios here, give them a column 'probability'"
                + suggestion(scenario, names),
            )
        if element.casefold() in ("", "none", "-"):
            continue
        if element.casefold() not in members:
            hint = suggestion(element, [*suppliers.names, *grid.branches])
            raise sheet.error(row, f"there is no supplier or branch '{element}' in service{hint}")
        found = members[element.casefold()]
        if found[0] < len(suppliers.names) <= found[-1]:
            raise sheet.error(row, f"both a supplier and a branch are called '{element}'")
        first, last = _period(sheet, row, "first", horizon), _period(sheet, row, "last", horizon)
        if first > last:
            raise sheet.error(row, "the outage ends before it starts")
        out[number.get(scenario, slice(None)), first : last + 1, found] = True


def _period(sheet: Sheet, row: Row, column: str, horizon: Horizon) -> int:
    text, times = sheet.text(row, column), horizon.times
    if not text:
        return 0 if column == "first" else horizon.length - 1
    if times is None:
        raise sheet.error(row, "the market has no periods, so leave the first and the last out")
    span = f"'{text}' is not one of the market's periods, which are {times.words(0)} to "
    span += times.words(-1)
    if times.kind == NUMBERED:
        fits = (times.local // HOUR).astype(str) == text.removesuffix(".0")
    else:
        try:
            day, clock, offset = read_stamps([text])[text]
        except StampError:
            raise sheet.error(row, f"{span}; give a time, such as 13:00") from None
        aware = offset is not None and times.offset is not None
        apart = (times.instant + (offset or 0) if aware else times.local) - (clock or 0)
        if day is not None and times.kind == DATED:
            # The outage may begin before the market does, and end after it. A date is a whole day.
            apart = apart - day - (DAY - 1) * (clock is None and column == "last")
            begun = np.flatnonzero(apart + times.step > 0 if column == "first" else apart <= 0)
            if not len(begun):
                raise sheet.error(row, span)
            return int(begun[0 if column == "first" else -1])
        fits = apart % DAY == 0
    if fits.sum() != 1:
        raise sheet.error(row, span)
    return int(fits.argmax())
