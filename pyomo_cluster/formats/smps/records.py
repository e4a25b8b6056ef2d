"""The layer that the three SMPS files share: sections, fields, numbers and located errors."""

from __future__ import annotations

import difflib
import math
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from ...errors import InputError
from ...problem import INFINITE_BOUND
from ...support.files import read_text

T = TypeVar("T")

_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ED][+-]?[0-9]+)?|INF|INFINITY)", re.I)
_FIXED_LAYOUT = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_FIXED_WIDTH = 61
_ENDS = ("ENDATA", "ENDDATA")
_TITLES = ("NAME", "TIME", "STOCH")
_KEYWORDS = frozenset(
    (*_ENDS, *_TITLES, "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES")
    + ("BOUNDS", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "PERIODS")
    + ("INDEP", "BLOCKS", "SCENARIOS", "NODES", "DISTRIB", "CHANCE", "ICC", "SIMPLE", "ROBUST")
)
SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False}
SENSES |= {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True}


class _LineError(InputError):
    """An `InputError` that remembers how far into its file the reader came."""

    line = 0


@dataclass(frozen=True, slots=True)
class Record:
    """The fields of one line, and where it stands."""

    source: Source
    line: int
    fields: list[str]

    def error(self, cause: str) -> InputError:
        error = _LineError(f"{self.source.path}, line {self.line}: {cause}")
        error.line = self.line
        return error

    def warn(self, kind: str, text: str) -> None:
        """Note a doubtful line. Only the first of each kind in a file is reported."""
        self.source.notes.setdefault(kind, []).append(f"line {self.line}: {text}")

    def expect(self, what: str, *counts: int) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected {what}, but found '{' '.join(self.fields)}'")

    def number(self, position: int, finite: bool = True) -> float:
        """A field's value. One that is infinite, where that is allowed, is ±INFINITE_BOUND."""
        text = self.fields[position]
        if not is_number(text):
            raise self.error(f"'{text}' is not a number")
        value = float(text.lower().replace("d", "e"))
        if abs(value) < INFINITE_BOUND:
            return value
        if finite:
            raise self.error(f"'{text}' counts as infinite, which only a bound or a side may be")
        return math.copysign(INFINITE_BOUND, value)


@dataclass(frozen=True)
class Section:
    """A header line and the records under it."""

    header: Record
    records: list[Record]

    @property
    def keyword(self) -> str:
        return self.header.fields[0].upper()

    @property
    def arguments(self) -> list[str]:
        return [field.upper() for field in self.header.fields[1:]]

    def refusal(self, supported: Iterable[str]) -> InputError:
        return self.header.error(
            f"section {self.keyword} is not supported; this file may have {', '.join(supported)}"
        )


class Source:
    """One reading of a file, in fixed or in free layout."""

    def __init__(self, path: Path, lines: list[str], fixed: bool) -> None:
        self.path = path
        self.notes: dict[str, list[str]] = {}
        self._lines = lines
        self._fixed = fixed

    def sections(self) -> list[Section]:
        """The sections between the title and ENDATA."""
        lines = [(n, text) for n, text in enumerate(self._lines, 1) if not _is_blank(text)]
        if not lines:
            raise InputError(f"{self.path} is empty")
        margin = _indent(lines[0][1])
        indented = any(_indent(text) > margin for _, text in lines)
        sections: list[Section] = []
        for number, text in lines:
            record = Record(self, number, self._fields(text))
            is_title = not sections and record.fields[0].upper() in _TITLES
            if is_title or _is_header(record.fields, _indent(text) <= margin, indented):
                sections.append(Section(record, []))
            elif sections:
                sections[-1].records.append(record)
            else:
                raise record.error(f"expected a section's name, but found '{text.strip()[:60]}'")
        end = next((k for k, section in enumerate(sections) if section.keyword in _ENDS), None)
        if end is None:
            raise record.error("the file ends here without ENDATA; it may be truncated")
        _check_tail(sections[end:])
        has_title = sections[0].keyword in _TITLES and not sections[0].records
        return sections[has_title:end]

    def _fields(self, text: str) -> list[str]:
        match = self._fixed and _FIXED_LAYOUT.fullmatch(text.rstrip().ljust(_FIXED_WIDTH))
        fields = [f.strip() for f in match.groups() if f.strip()] if match else text.split()
        return fields[: fields.index("$", 1)] if "$" in fields[1:] else fields


class NameIndex(dict[str, int]):
    """The position of each of a file's row, column or period names."""

    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind

    def find(self, record: Record, position: int) -> int:
        """The position of the name in one of the record's fields."""
        name = record.fields[position]
        if name in self:
            return self[name]
        close = [each for each in self if each.lower() == name.lower()]
        close = close or difflib.get_close_matches(name, self, n=1)
        hint = f"; did you mean '{close[0]}'?" if close else ""
        raise record.error(f"unknown {self.kind} '{name}'{hint}")


def parse_file(path: Path, parse: Callable[[Source], T]) -> T:
    """`parse` of the file in free layout or else in fixed layout, where names may hold blanks."""
    lines = read_text(path).split("\n")
    errors = []
    for fixed in (False, True):
        source = Source(path, lines, fixed)
        try:
            result = parse(source)
        except _LineError as error:
            errors.append(error)
            continue
        for first, *others in source.notes.values():
            more = f" (and {len(others)} more like it)" if others else ""
            warnings.warn(f"{path}, {first}{more}", stacklevel=3)
        return result
    raise InputError(str(max(errors, key=lambda error: error.line)))


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def _is_blank(text: str) -> bool:
    """Whether a line is empty or a comment. An indented name may start with an asterisk."""
    return text.startswith("*") or not text.strip() or not text.split(None, 1)[0].strip("*")


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())


def _is_header(fields: list[str], at_margin: bool, file_is_indented: bool) -> bool:
    """Free layout lets data start at the margin too, so the margin alone does not tell."""
    keyword = fields[0].upper()
    if len(fields) == 1:
        return keyword in _KEYWORDS or (at_margin and file_is_indented and keyword not in SENSES)
    if not at_margin:
        return False
    has_numbers = any(map(is_number, fields[2:]))
    if keyword in _KEYWORDS:
        return not has_numbers or keyword == "CSECTION"
    return file_is_indented and not has_numbers


def _check_tail(sections: list[Section]) -> None:
    """Text after ENDATA is a remark, unless it looks like more of the problem."""
    for section in sections:
        if section.keyword in _ENDS:
            for record in section.records:
                if is_number(record.fields[-1]):
                    raise record.error("data follows ENDATA; move ENDATA to the end of the file")
        elif section.keyword in _KEYWORDS and section.keyword not in _TITLES:
            raise section.header.error(
                f"section {section.keyword} follows ENDATA; move it before ENDATA, or remove it"
            )
