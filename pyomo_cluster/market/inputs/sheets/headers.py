"""What the columns of a table of MW mean.

A wide table has a column for each item, or else for each hour. A long one has a column that names
the item and a column of values. The columns for the scenario and the time are optional.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from .sheet import UNTITLED, Row, Sheet, TableLike, read_sheet
from .stamps import StampError, read_stamps
from .times import TIME_TITLE, TIME_WORDS

_WORDS = TIME_WORDS | {
    "scenario": "scenario,sample,member",
    "probability": "probability,prob",
    "name": "name",
    "item": "bus,bus id,node,unit,generator,farm,plant,site,supplier,product,variable,area",
    "value": "value,values,mw,power,output,forecast,actual,available,requirement",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split(",")}
_LABELS = (*TIME_WORDS, "scenario", "name", "item")
_ACROSS = re.compile(r"(h|he|hour|t)? ?\d+|.*\d:\d\d.*")
_IN_MW = re.compile(r" mw$")


class Catalogue(NamedTuple):
    """The items that a table of one quantity may name.

    Attributes:
        what: the quantity, such as "wind".
        key: from a plain name to what identifies the item, or None if it has not the form of one.
        fault: from a key to why there is no such item, or to empty text.
        words: from a key to the item, for messages.
        expected: the columns in words.
        whole: the key that a lone column of values stands for, if there is one.
    """

    what: str
    key: Callable[[str], str | None]
    fault: Callable[[str], str]
    words: Callable[[str], str]
    expected: str
    whole: str | None = None
    signed: bool = False


def open_series(table: TableLike, catalogue: Catalogue) -> Sheet:
    """The sheet, with a column `time` or `scenario` wherever its other columns amount to one."""
    sheet = read_sheet(
        table,
        catalogue.what,
        lambda cells: _meanings(cells, catalogue),
        _LABELS,
        catalogue.expected,
    )
    columns = sheet.columns
    if "name" in columns:
        role = "item" if "value" in columns or any(c[0] == "@" for c in columns) else "scenario"
        if role in columns:
            fault = f"columns '{sheet.title(role)}' and '{sheet.title('name')}' mean the same"
            raise sheet.error(sheet.header, f"{fault}; keep one")
        columns[role] = columns.pop("name")
    if any(column[0] == "@" for column in columns):
        return _melted(sheet)
    if (
        UNTITLED in columns
        and not columns.keys() & TIME_WORDS
        and _are_times(sheet.texts(UNTITLED))
    ):
        columns["time"] = columns.pop(UNTITLED)
    return sheet


def open_scenarios(table: TableLike, catalogue: Catalogue) -> Sheet:
    """The sheet of a table that has a row for each scenario. Any times in it are only remarks."""
    named = {"scenario": "scenario", "name": "scenario", "probability": "probability"}

    def meanings(cells: list[str]) -> list[str | None]:
        return _with_items(cells, [named.get(cell) for cell in cells], catalogue)

    return read_sheet(table, catalogue.what, meanings, ["scenario"], catalogue.expected)


def has_times(sheet: Sheet) -> bool:
    return bool(sheet.columns.keys() & TIME_WORDS)


def _meanings(cells: list[str], catalogue: Catalogue) -> list[str | None]:
    """An item's column means "=key", and an hour's "@" and its position."""
    bare = [_IN_MW.sub("", cell) for cell in cells]
    words = [None if catalogue.key(cell) else _word(cell, catalogue) for cell in bare]
    has, numbers = set(words), [int(cell) for cell in bare if re.fullmatch("[0-9]{1,9}", cell)]
    is_a_day = len(numbers) in (23, 24, 25) and numbers == list(
        range(numbers[0] > 0, numbers[-1] + 1)
    )
    # Beside `name` alone, a number is a bus: there the name is a scenario's.
    by_row = "item" in has or {"name", "scenario"} <= has or (is_a_day and has & {"date", "day"})
    if by_row and not has & {"value", "time", "hour", "ending", "period"}:
        hours = [f"@{k}" if _ACROSS.fullmatch(cell) else None for k, cell in enumerate(bare)]
        return [word or hour for word, hour in zip(words, hours, strict=True)]
    return _with_items(cells, words, catalogue)


def _word(cell: str, catalogue: Catalogue) -> str | None:
    if cell in _MEANINGS or not TIME_TITLE.search(cell):
        return _MEANINGS.get(cell, "value" if cell in (catalogue.what, "demand") else None)
    return "ending" if re.search(r"\bend(ing)?\b", cell) else "time"


def _with_items(
    cells: list[str], words: list[str | None], catalogue: Catalogue
) -> list[str | None]:
    """A bare number is a header only in a row with a header in words, or that starts with an empty
    cell. Otherwise data would pass for a header."""
    keys = [catalogue.key(_IN_MW.sub("", cell)) for cell in cells]
    named = (
        key and not _IN_MW.sub("", cell).isdigit() for key, cell in zip(keys, cells, strict=True)
    )
    worded = any(words) or not cells[0] or any(named)
    return [w or (f"={k}" if k and worded else None) for w, k in zip(words, keys, strict=True)]


def _melted(sheet: Sheet) -> Sheet:
    """A table with a column for each hour, as one with a row for each."""
    hours = [column for column in sheet.columns if column[0] == "@"]
    width = len(sheet.header.cells)
    rows = [
        Row(row.line, [*row.cells[:width], sheet.title(hour), sheet.text(row, hour)])
        for row in sheet.rows
        for hour in hours
    ]
    columns = {column: k for column, k in sheet.columns.items() if column not in hours}
    header = Row(sheet.header.line, [*sheet.header.cells, "hour", "value"])
    return replace(
        sheet, header=header, rows=rows, columns=columns | {"hour": width, "value": width + 1}
    )


def _are_times(texts: list[str]) -> bool:
    """Whether these are dates with a time of day. Bare dates are names, such as a scenario's."""
    try:
        return len({stamp.clock for stamp in read_stamps(texts).values()}) > 1
    except StampError:
        return all(re.search(r"\d:\d\d", text) for text in texts[1:]) and len(texts) > 1
