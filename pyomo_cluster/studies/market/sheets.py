"""CSV files as spreadsheets save them: any separator, title rows, and either decimal mark."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...errors import InputError
from ...support.files import PathLike, read_text

# A file of one column ties, and there a comma can only be a decimal mark: so it comes last.
_SEPARATORS = ";\t|,"
_ROWS_BEFORE_HEADER = 20
# Byte 0x80 is the euro sign of Windows' Western code page.
_DECORATION = re.compile(r"^[$€£\x80']|[$€£\x80]$|(?<=\d)[\s'’](?=\d{3}(?!\d))")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Row:
    """The trimmed cells of a line."""

    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table. `columns` maps what each header means to its position, and `label` is the
    meaning of the one column that holds names instead of numbers."""

    path: str
    separator: str
    header: Row
    columns: dict[str, int]
    label: str
    rows: list[Row]

    def error(self, row: Row, fault: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {fault}")

    def text(self, row: Row, column: str) -> str:
        """The cell, or "" if the sheet has no such column."""
        return row.cells[self.columns[column]] if column in self.columns else ""

    def number(self, row: Row, column: str, percent: bool = False) -> float:
        """The cell as a finite number. With `percent`, "25%" is allowed, and is 0.25."""
        cell, title = self.text(row, column), self.header.cells[self.columns[column]]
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

    @cached_property
    def _decimal_marks(self) -> str:
        """The decimal marks that fit every number in the file."""
        numeric = [k for column, k in self.columns.items() if column != self.label]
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
        if needed:
            return "".join(needed)
        commas = any("," in row.cells[k] for row in self.rows for k in numeric)
        semicolons = self.separator == ";" and len(self.header.cells) > 1
        return ".," if commas or semicolons else "."


def read_sheet(
    path: PathLike, meanings: Callable[[list[str]], list[str | None]], label: str, expected: str
) -> Sheet:
    """The table under the row that best resembles a header.

    Args:
        path: the file.
        meanings: from a row's cells, in lower case and with spaces for punctuation, to what
            each would mean as a header, or None.
        label: the meaning of the column of names.
        expected: the headers in words, for messages.
    """
    text = unicodedata.normalize("NFC", read_text(path))
    _warn_of_code_page(path, text)
    candidates = [
        (separator, rows, k, meanings([_plain(cell) for cell in row.cells]))
        for separator in _SEPARATORS
        for rows in [_rows(text, separator)]
        for k, row in enumerate(rows[:_ROWS_BEFORE_HEADER])
    ]
    scores = [sum(map(bool, candidate[-1])) for candidate in candidates]
    if not any(scores):
        raise InputError(f"{path} has no header row; it needs {expected}")
    separator, rows, k, meant = candidates[scores.index(max(scores))]
    header, width = rows[k], len(meant)
    body = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows[k + 1 :]]
    sheet = Sheet(str(path), separator, header, {}, label, body)
    if not body:
        raise sheet.error(header, f"there are no rows under this header; the file needs {expected}")
    for position, (title, meaning) in enumerate(zip(header.cells, meant, strict=True)):
        if title and meaning is None:
            # Remarks can be left out, but numbers under a misspelt header must not be.
            if any(_is_number(row.cells[position]) for row in body):
                raise sheet.error(header, f"unknown column '{title}'; the file needs {expected}")
            warnings.warn(f"{path}: the column '{title}' is not used", stacklevel=4)
        if meaning in sheet.columns:
            earlier = header.cells[sheet.columns[meaning]]
            raise sheet.error(header, f"columns '{earlier}' and '{title}' mean the same; keep one")
        if meaning:
            sheet.columns[meaning] = position
    if not header.cells[0]:  # A data frame's index has no header.
        named = any(row.cells[0] for row in body)
        sheet.columns.update({label: 0} if named and label not in sheet.columns else {})
    used = {0, *(position for position, title in enumerate(header.cells) if title)}
    for row in body:
        for stray in (cell for j, cell in enumerate(row.cells) if cell and j not in used):
            hint = "; with decimal commas, separate the cells by semicolons" * (separator == ",")
            raise sheet.error(row, f"'{stray}' has no header above it{hint}")
    return sheet


def _rows(text: str, separator: str) -> list[Row]:
    """The rows that are not blank; none if the text cannot be split at this separator."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return []
    return [row for row in rows if any(row.cells)]


def _warn_of_code_page(path: PathLike, text: str) -> None:
    """Nothing tells which code page a file is in, so its names may come out garbled."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.isascii():
            if max(line) <= "\xff" and line.encode("latin-1") in Path(path).read_bytes():
                warnings.warn(
                    f"{path}, line {number}: the file is not Unicode, and is read as Latin-1; "
                    "if names look wrong, save it as CSV UTF-8",
                    stacklevel=5,
                )
            return


def _is_number(cell: str) -> bool:
    return bool(cell) and any(pattern.fullmatch(_bare(cell)) for pattern in _NUMBER.values())


def _plain(cell: str) -> str:
    return " ".join(re.sub(r"[-_()\[\]]", " ", cell.casefold()).split())


def _bare(cell: str) -> str:
    """A number without its currency, percent sign, or spaces between thousands."""
    return _DECORATION.sub("", cell.replace("−", "-")).removesuffix("%").strip()
