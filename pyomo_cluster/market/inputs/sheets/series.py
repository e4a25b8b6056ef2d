"""Tables of MW as arrays by scenario, period and item, in which nothing is missing or repeated."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....support.positions import Numbering, first_of
from ....support.warning import warn
from .headers import Catalogue, has_times
from .sheet import TOTALS, UNTITLED, Row, Sheet, plain
from .times import Times, Window, clock_change, periods_of, times_of, within

PROBABILITY_ROUNDING = 0.011
"""How far the probabilities in a table may miss a sum of one: three of 0.33 pass."""

SAME_PROBABILITY = 1e-6
"""Probabilities this close, relatively, differ only in the digits that a table has cut off."""

_EMPTIEST = 100


class Series(NamedTuple):
    """`values` is (scenarios, periods, items), with an axis of one where the table has no column.

    `scenarios` and `times` are then None, and so is a `probability` that was not given.
    """

    source: str
    items: list[str]
    scenarios: list[str] | None
    probability: np.ndarray | None
    times: Times | None
    values: np.ndarray


class ValueRows(NamedTuple):
    """A table's rows: the time of each, and arrays of (rows, columns of values)."""

    sheet: Sheet
    times: Times | None
    items: list[str]
    item: np.ndarray
    values: np.ndarray


def series_of(sheet: Sheet, catalogue: Catalogue, window: Window, by_period: bool) -> Series:
    """The rows of a table that says neither are periods if `by_period`, and else scenarios."""
    columns = sheet.columns
    untold = not (has_times(sheet) or columns.keys() & {"scenario", "probability", "item"})
    if UNTITLED in columns and not (has_times(sheet) or "scenario" in columns):
        counts = all(re.fullmatch(r"[th]?[0-9]+", text) for text in sheet.texts(UNTITLED))
        if by_period and untold and not counts and len(sheet.rows) > 1:
            raise sheet.error(
                sheet.header, "the first column has no header; call it 'time' or 'scenario'"
            )
        columns["hour" if by_period and untold and counts else "scenario"] = columns.pop(UNTITLED)
        untold = False
    sheet, times, items, item, values = value_rows(sheet, catalogue, window)
    if untold and by_period and len(values) > 1:
        times = Times.counted(len(values))
        if (k := first_of(np.diff([row.line for row in sheet.rows]) > 1)) is not None:
            fault = "the row before is empty, so a period may be missing; add a column 'hour'"
            raise sheet.error(sheet.rows[k + 1], fault)
    by_row = times is None and "item" not in columns and (not by_period or len(values) > 1)
    names, scenario = _scenarios(sheet, by_row)
    periods, period = periods_of(sheet, times) if times else (None, 0 * scenario)
    shape = scenario.max() + 1, period.max() + 1, len(items)
    cells = np.ravel_multi_index((scenario[:, None], period[:, None], item), shape)

    def words(cell: int) -> str:
        s, t, k = map(int, np.unravel_index(cell, shape))
        parts = [f"scenario '{names[s]}'"] if names else []
        parts += [periods.words(t)] if periods else []
        parts += [catalogue.words(items[k])] if "item" in columns else []
        return " at ".join(parts)

    if np.prod(shape, dtype=float) > _EMPTIEST * cells.size:
        fault = "the scenarios do not have the same periods and items; give a row for each"
        raise sheet.error(sheet.header, fault)
    first, (filled, earliest) = np.full(np.prod(shape), -1), np.unique(cells, return_index=True)
    first[filled] = earliest // cells.shape[1]
    if (k := first_of(first[cells[:, 0]] != np.arange(len(cells)))) is not None:
        fault = f"{words(cells[k, 0])} is already on {sheet.place(sheet.rows[first[cells[k, 0]]])}"
        if periods and not names and np.bincount(period).min() > item.max() // item.shape[1] + 1:
            raise sheet.error(sheet.rows[k], f"{fault}; name the scenarios in a column 'scenario'")
        raise sheet.error(sheet.rows[k], fault + (clock_change(times, k) if times else ""))
    if (cell := first_of(first < 0)) is not None:
        known = first.reshape(shape)[cell // (shape[1] * shape[2])].ravel()
        after = known[cell % len(known) :]
        row = sheet.rows[after[after >= 0][0] if (after >= 0).any() else known.max()]
        raise sheet.error(row, f"{words(cell)} is missing near here; add its row")
    table = np.empty(len(first))
    table[cells] = values
    probability = read_probabilities(sheet, scenario) if "probability" in columns else None
    return Series(sheet.path, items, names, probability, periods, table.reshape(shape))


def value_rows(sheet: Sheet, catalogue: Catalogue, window: Window | None) -> ValueRows:
    """The rows within the window, or with None all the rows of a history."""
    times, columns = times_of(sheet, window.hours if window else None), sheet.columns
    if times and window:
        sheet, times = within(sheet, times, window)

    wide = [column for column in columns if column[0] == "="]
    if "item" in columns and "value" in columns and not wide:
        keys = Numbering()
        item = keys.of([_key(sheet, row, catalogue) for row in sheet.rows])[:, None]
        items, wide = list(keys), ["value"]
    elif "item" not in columns and bool(wide) != bool("value" in columns and catalogue.whole):
        if wide and "value" in columns:
            raise sheet.error(sheet.header, f"say whose values '{sheet.title('value')}' are")
        items = [column[1:] for column in wide] or [catalogue.whole or ""]
        item = np.arange(len(items))[None]
        for column, key in zip(wide or ["value"], items, strict=True):
            if fault := catalogue.fault(key):
                raise sheet.error(
                    sheet.header, f"{fault}, which column '{sheet.title(column)}' names"
                )
    else:
        lacks = "there is no wind farm" if catalogue.what == "wind" else "the columns do not fit"
        raise sheet.error(sheet.header, f"{lacks}; the table needs {catalogue.expected}")
    values = np.column_stack([sheet.numbers(column) for column in wide or ["value"]])
    item = np.broadcast_to(item, values.shape)
    if not catalogue.signed and (values < 0).any():
        r, c = np.argwhere(values < 0)[0]
        fault = f"{catalogue.words(items[item[r, c]])} has {values[r, c]:g} MW; give 0 or more"
        raise sheet.error(sheet.rows[r], fault)
    if 0 < values.max() <= 1 and "mw" not in "".join(sheet.header.cells).lower():
        raise InputError(
            f"{sheet.path}: no value is above 1, so these may be shares of capacity. Give MW; if "
            f"they are MW, say so in a header, as in '{sheet.title((wide or ['value'])[0])} (MW)'"
        )
    return ValueRows(sheet, times, items, item, values)


def read_probabilities(sheet: Sheet, scenario: np.ndarray) -> np.ndarray:
    """The probability of each scenario, where `scenario` numbers the rows' scenarios."""
    probability, source = np.full(scenario.max() + 1, np.nan), dict[int, Row]()
    for row, s in zip(sheet.rows, scenario.tolist(), strict=True):
        if s < 0 or (s in source and not sheet.text(row, "probability")):
            continue
        value = sheet.number(row, "probability", percent=True)
        if value <= 0:
            fault = f"the probability is {value:g}; a scenario needs a positive one for prices"
            raise sheet.error(row, fault)
        if source.setdefault(s, row) is not row and value != probability[s]:
            fault = (
                f"the probability is {value:g}, but {probability[s]:g} on {sheet.place(source[s])}"
            )
            raise sheet.error(row, f"{fault}; give each scenario one")
        probability[s] = value
    total = probability.sum()
    summary = f"{sheet.path}: the probabilities add up to {total:.7g}"
    if abs(total - 1) > PROBABILITY_ROUNDING:
        raise InputError(f"{summary}; make that 1, or delete the column for equal probabilities")
    if abs(total - 1) > SAME_PROBABILITY:
        warn(f"{summary}, and are rescaled")
    return probability / total


def _key(sheet: Sheet, row: Row, catalogue: Catalogue) -> str:
    name = sheet.text(row, "item")
    prefix = "area " if plain(sheet.title("item")) == "area" else ""
    key = catalogue.key(plain(prefix + name.removesuffix(".0")))
    if fault := (catalogue.fault(key) if key else f"there is no {sheet.title('item')} '{name}'"):
        raise sheet.error(row, fault)
    return str(key)


def _scenarios(sheet: Sheet, by_row: bool) -> tuple[list[str] | None, np.ndarray]:
    """The scenarios' names, if the table has scenarios, and the number of each row's."""
    count = len(sheet.rows)
    if "scenario" not in sheet.columns:
        if by_row:
            return [str(s + 1) for s in range(count)], np.arange(count)
        if "probability" in sheet.columns:
            raise sheet.error(sheet.header, "the probabilities need a column 'scenario'")
        return None, np.zeros(count, dtype=int)
    names, numbering = sheet.texts("scenario"), Numbering()
    for row, name in zip(sheet.rows, names, strict=True):
        if not name:
            raise sheet.error(row, "the scenario has no name; name it, or delete a row of units")
        if name.casefold() in TOTALS:
            raise sheet.error(row, f"'{name}' looks like a row of totals; delete or rename it")
    numbers = numbering.of(names)
    return list(numbering), numbers
