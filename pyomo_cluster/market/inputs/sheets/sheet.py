"""Tables as spreadsheets save them, with any separator, title rows and either decimal mark.

A pandas data frame, or a dict of columns, becomes the same `Sheet` as a file does.
"""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError
from ....support.files import read_text
from ....support.spelling import suggestion
from ....support.warning import warn
from .frames import cells_of

TableLike = Any
"""The path of a CSV file, a pandas DataFrame or Series, or a dict of columns."""

UNTITLED = "untitled"
"""The meaning of a first column without a header, such as the index of a data frame."""

Meanings = Callable[[list[str]], list[str | None]]
"""From a row's `plain` cells to what each would mean as a header, or None."""

TOTALS = ("total", "totals", "sum", "total:", "totals:", "sum:")
"""What spreadsheets call a row of totals, in lower case."""

# A file of one column ties, and there a comma can only be a decimal mark: so it comes last.
_SEPARATORS = ";\t|,"
_USE_SEMICOLONS = "; with decimal commas, separate the cells by semicolons"
_ROWS_BEFORE_HEADER = 20
# Byte 0x80 is the euro sign of Windows' Western code page.
_DECORATION = re.compile(r"^[$€£\x80']|[$€£\x80]$|(?<=\d)[\s'’](?=\d{3}(?!\d))")
_NO_BREAK_SPACE = re.compile("[\xa0\u2007\u202f]")
# East Asian keyboards type full-width forms of the ASCII signs.
_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_WIDE_NUMBER = re.compile("[－＋]?[０-９][０-９．]*％?")
_PLAIN = re.compile(r"[-+.0-9eE]*")
_TWO_DOTS = re.compile(r"\.\d{3}\.")
_TIME = re.compile(r".*\d:\d\d|\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d\d")
_UNNAMED = re.compile(r"^Unnamed: \d+$")
_UNIT = re.compile(r" (mw|mwh|\S*/(mw|mwh|h)|%|[$€£]|usd|eur)$")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    """The trimmed cells of a line."""

    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table. `columns` maps what each header means to its position, and `labels` are the
    meanings of the columns that hold text. A table that was never a file has no separator."""

    path: str
    separator: str
    header: Row
    labels: Collection[str]
    rows: list[Row]
    columns: dict[str, int] = field(default_factory=dict)

    def place(self, row: Row) -> str:
        if self.separator:
            return f"line {row.line}"
        return f"row {row.line}" if row.line else "header"

    def error(self, row: Row, fault: str) -> InputError:
        return InputError(f"{self.path}, {self.place(row)}: {fault}")

    def title(self, column: str) -> str:
        return self.header.cells[self.columns[column]]

    def texts(self, column: str) -> list[str]:
        position = self.columns[column]
        return [row.cells[position] for row in self.rows]

    def numbers(self, column: str) -> np.ndarray:
        """`number` of every row."""
        cells = self.texts(column)
        if self._decimal_marks == "." and _PLAIN.fullmatch("".join(cells)):
            with suppress(ValueError):
                if np.isfinite(values := np.array(list(map(float, cells)))).all():
                    return values
        return np.array([self.number(row, column) for row in self.rows])

    def given(self, row: Row, column: str, default: float, percent: bool = False) -> float:
        """The cell's `number`, or the default if it is empty."""
        return self.number(row, column, percent) if self.text(row, column) else default

    def text(self, row: Row, column: str) -> str:
        """The cell, or "" if the sheet has no such column."""
        return row.cells[self.columns[column]] if column in self.columns else ""

    def number(self, row: Row, column: str, percent: bool = False) -> float:
        """The cell as a finite number. With `percent`, "25%" is allowed, and is 0.25."""
        cell, title = self.text(row, column), self.title(column)
        bare = _bare(cell)
        readings = {
            float(bare.replace("," if mark == "." else ".", "").replace(",", "."))
            for mark in self._decimal_marks
            if _NUMBER[mark].fullmatch(bare)
        }
        if len(readings) > 1:
            raise self.error(
                row,
                f"'{cell}' under '{title}' is ambiguous: {min(readings):g} or {max(readings):g}? "
                f"Write it as '{cell}0' for the first, or as '{max(readings):g}' for the second",
            )
        value = readings.pop() if readings else math.nan
        if not math.isfinite(value) or (cell.endswith("%") and not percent):
            found = f"'{cell}'" if cell else "an empty cell"
            raise self.error(row, f"'{title}' needs a number, but has {found}")
        return value / 100 if cell.endswith("%") else value

    def names(self, column: str) -> list[str]:
        """A column of names, of which none is empty or repeated."""
        self._refuse_totals(column)
        rows: dict[str, Row] = {}
        for row, name in zip(self.rows, self.texts(column), strict=True):
            if not name:
                raise self.error(row, f"the row has no {self.title(column) or column}")
            if (earlier := rows.setdefault(name.casefold(), row)) is not row:
                raise self.error(row, f"'{name}' is already on {self.place(earlier)}")
        return self.texts(column)

    def _refuse_totals(self, column: str) -> None:
        """Refuse a last row that `column` calls a total, if its numbers add up those above it."""
        *above, last = self.rows or [self.header]
        if not above or self.text(last, column).casefold() not in TOTALS:
            return
        numeric = [
            c for c in self.columns if c not in self.labels and _is_number(self.text(last, c))
        ]
        sums = [sum(self.given(row, c, 0.0, True) for row in above) for c in numeric]
        if numeric and np.allclose(sums, [self.number(last, c, True) for c in numeric]):
            name = self.text(last, column)
            raise self.error(last, f"'{name}' looks like a row of totals; delete or rename it")

    @cached_property
    def _decimal_marks(self) -> str:
        """The decimal marks that fit every number in the file."""
        numeric = [k for column, k in self.columns.items() if column not in self.labels]
        commas = any("," in "".join([row.cells[k] for k in numeric]) for row in self.rows)
        semicolons = self.separator == ";" and len(self.header.cells) > 1
        if not (commas or semicolons or self.separator and self._groups_by_dots(numeric)):
            return "."
        needed: dict[str, tuple[Row, str]] = {}
        for row in self.rows:
            for cell in (row.cells[k] for k in numeric):
                if "." in cell or "," in cell:
                    fitting = [mark for mark in _NUMBER if _NUMBER[mark].fullmatch(_bare(cell))]
                    if len(fitting) == 1:
                        needed.setdefault(fitting[0], (row, cell))
        if len(needed) > 1:
            (earlier, one), (row, other) = needed.values()
            raise self.error(
                row,
                f"'{other}' has another decimal mark than '{one}' on line {earlier.line}; "
                "use one throughout",
            )
        return "".join(needed) or (".," if commas or semicolons else ".")

    def _groups_by_dots(self, positions: list[int]) -> bool:
        return bool(_TWO_DOTS.search(" ".join([r.cells[k] for r in self.rows for k in positions])))


def read_sheet(
    table: TableLike,
    what: str,
    meanings: Meanings,
    labels: Collection[str],
    expected: str,
    titles: Collection[str] = (),
) -> Sheet:
    """The table under the row that best resembles a header.

    Args:
        table: the file, or the data.
        what: the argument's name, for messages on a table that is not a file.
        meanings: what the headers mean.
        labels: the meanings of the columns of text.
        expected: the headers in words, for messages.
        titles: the usual headers, of which an unknown one may be a misspelling. By default
            they are the `labels`.
    """
    if is_file(table):
        path, (separator, rows) = str(table), _from_header(table, meanings, expected)
    else:
        path, separator = f"the {what} table", ""
        rows = [Row(k, _tidied(cells)) for k, cells in enumerate(cells_of(table, path))]
    header = Row(rows[0].line, [_UNNAMED.sub("", title) for title in rows[0].cells])
    # A first cell that is empty tells the meanings that this row is the header for certain.
    meant = meanings(["", *map(plain, header.cells)])[1:]
    width = len(meant)
    body = [r if len(r.cells) >= width else Row(r.line, r.cells + [""] * width) for r in rows[1:]]
    sheet = Sheet(path, separator, header, {*labels, UNTITLED}, body)
    if not body:
        raise sheet.error(
            header, f"there are no rows under this header; the table needs {expected}"
        )
    for position, (title, meaning) in enumerate(zip(header.cells, meant, strict=True)):
        if title and meaning is None:
            hint = suggestion(title, [each for each in titles or labels if each not in meant])
            # Remarks can be left out, but numbers under a misspelt header must not be.
            if any(_is_number(row.cells[position]) for row in body):
                raise sheet.error(
                    header, f"unknown column '{title}'; the table needs {expected}{hint}"
                )
            if {"time", "first"} & set(labels) and _TIME.match(body[0].cells[position]):
                raise sheet.error(
                    header, f"unknown column of times '{title}'; the table needs {expected}"
                )
            warn(f"{path}: the column '{title}' is not used{hint}")
        if meaning in sheet.columns:
            earlier = header.cells[sheet.columns[meaning]]
            raise sheet.error(header, f"columns '{earlier}' and '{title}' mean the same; keep one")
        if meaning:
            sheet.columns[meaning] = position
    if not header.cells[0] and any(row.cells[0] for row in body):
        sheet.columns[UNTITLED] = 0
    blank = [j for j, title in enumerate(header.cells) if j and not title]
    for row in (row for row in body if blank or len(row.cells) > width):
        if stray := next(filter(None, [*(row.cells[j] for j in blank), *row.cells[width:]]), ""):
            hint = _USE_SEMICOLONS if separator == "," else ""
            raise sheet.error(row, f"'{stray}' has no header above it{hint}")
    return sheet


def read_records(
    table: TableLike, what: str, words: Mapping[str, str], labels: Collection[str], needed: int = 1
) -> Sheet:
    """A table with a row for each thing, which the first of its columns names.

    `words` has each column's meaning, with any other headers for it between commas. The first
    `needed` columns must be there. A header may end in its unit.
    """
    known = {
        plain(word): meaning
        for meaning, more in words.items()
        for word in (meaning, *more.split(","))
    }
    known.pop("", None)
    required, optional = list(words)[:needed], list(words)[needed:]
    noun = "columns" if needed > 1 else "column"
    expected = f"the {noun} {', '.join(required)}, and any of {', '.join(optional)}"

    def meanings(cells: list[str]) -> list[str | None]:
        return [known.get(cell) or known.get(_UNIT.sub("", cell)) for cell in cells]

    sheet = read_sheet(table, what, meanings, labels, expected, list(words))
    for k in (k for k, title in enumerate(sheet.header.cells) if plain(title).endswith("%")):
        for row in (row for row in sheet.rows if row.cells[k]):
            row.cells[k] = row.cells[k].removesuffix("%") + "%"
    if UNTITLED in sheet.columns:
        sheet.columns.setdefault(required[0], sheet.columns.pop(UNTITLED))
    if absent := [column for column in required if column not in sheet.columns]:
        raise sheet.error(sheet.header, f"the table needs {expected}; add the column '{absent[0]}'")
    return sheet


def is_file(table: TableLike) -> bool:
    return isinstance(table, str | PathLike)


def plain(cell: str) -> str:
    """A header or a name in lower case, with spaces for punctuation."""
    return " ".join(re.sub(r"[-_()\[\]]", " ", cell.translate(_TO_ASCII).casefold()).split())


def _from_header(path: Any, meanings: Meanings, expected: str) -> tuple[str, list[Row]]:
    """The separator, and the rows from the header on."""
    if str(path).lower().endswith((".xlsx", ".xls", ".ods")):
        raise InputError(f"{path} is a workbook; save its sheet as CSV, or read it with pandas")
    text = unicodedata.normalize("NFC", read_text(path))
    _warn_of_code_page(path, text)
    best = 0, "", 0
    for separator in _SEPARATORS:
        with suppress(csv.Error):
            for k, row in enumerate(islice(_rows(text, separator), _ROWS_BEFORE_HEADER)):
                score = sum(map(bool, meanings([plain(_UNNAMED.sub("", c)) for c in row.cells])))
                best = (score, separator, k) if score > best[0] else best
    if not best[0]:
        raise InputError(f"{path} has no header row; it needs {expected}")
    try:
        return best[1], list(islice(_rows(text, best[1]), best[2], None))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}") from None


def _rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not blank."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if any(cells := list(map(str.strip, cells))):
            yield Row(reader.line_num, _tidied(cells))


def _tidied(cells: list[str]) -> list[str]:
    """With plain spaces, and plain numbers for those in full-width digits."""
    if "".join(cells).isascii():
        return cells
    spaced = (_NO_BREAK_SPACE.sub(" ", cell) for cell in cells)
    return [cell.translate(_TO_ASCII) if _WIDE_NUMBER.fullmatch(cell) else cell for cell in spaced]


def _warn_of_code_page(path: Any, text: str) -> None:
    """Nothing tells which code page a file is in, so its names may come out garbled."""
    for number, line in enumerate([] if text.isascii() else text.split("\n"), 1):
        if not line.isascii():
            if max(line) <= "\xff" and line.encode("latin-1") in Path(path).read_bytes():
                warn(
                    f"{path}, line {number}: the file is not Unicode, and is read as Latin-1; "
                    "if names look wrong, save it as CSV UTF-8"
                )
            return


def _is_number(cell: str) -> bool:
    return bool(cell) and any(pattern.fullmatch(_bare(cell)) for pattern in _NUMBER.values())


def _bare(cell: str) -> str:
    """A number without its currency, percent sign, or spaces between thousands."""
    return _DECORATION.sub("", cell.replace("−", "-")).removesuffix("%").strip()
