"""The layer that MPS and SMPS files share: sections, fields, numbers and located errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...core.tolerances import INFINITE_BOUND
from ...errors import InputError
from ...support.files import read_text
from ...support.matrices import runs
from ...support.positions import first_of
from ...support.spelling import suggestion
from ...support.warning import warn
from .lines import among, fixed_fields, is_comment, is_number, without_comment, words_of

T = TypeVar("T")

_ENDS = ("ENDATA", "ENDDATA")
_TITLES = ("NAME", "TIME", "STOCH")
_UNUSUAL = ("OBJSENS", "TIME")
_KEYWORDS = frozenset(
    (*_ENDS, *_TITLES, "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES")
    + ("BOUNDS", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "PERIODS")
    + ("INDEP", "BLOCKS", "SCENARIOS", "NODES", "DISTRIB", "CHANCE", "ICC", "SIMPLE", "ROBUST")
    + ("LAZYCONS", "USERCUTS", "INDICATORS", "GENCONS", "PWLOBJ")
)
_ALPHANUMERIC = "".join(filter(str.isalnum, map(chr, range(256)))) + "?"
SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False}
SENSES |= {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True}


class _LineError(InputError):
    """An `InputError` that remembers how far into its file the reader came.

    A line with the wrong number of fields is `misshapen`, which may be the fault of the layout.
    """

    line, misshapen = 0, False


@dataclass(eq=False, slots=True)
class Record:
    """The fields of one line, and where it stands."""

    source: Source
    line: int
    fields: list[str]

    def error(self, cause: str, misshapen: bool = False) -> InputError:
        error = _LineError(f"{self.source.path}, line {self.line}: {cause}")
        error.line, error.misshapen = self.line, misshapen
        return error

    def warn(self, kind: str, text: str) -> None:
        """Note a doubtful line. Only the first of each kind in a file is reported."""
        self.source.notes.setdefault(kind, []).append(f"line {self.line}: {text}")

    def expect(self, what: str, *counts: int) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected {what}, but found '{' '.join(self.fields)}'", True)

    def number(self, position: int, finite: bool = True) -> float:
        """A field's value. One that is infinite, where that is allowed, is ±INFINITE_BOUND."""
        text = self.fields[position]
        if not is_number(text):
            raise self.error(f"'{text}' is not a number")
        try:
            value = float(text)
        except ValueError:
            value = float(text.lower().replace("d", "e"))
        if abs(value) < INFINITE_BOUND:
            return value
        if finite:
            raise self.error(f"'{text}' counts as infinite, which only a bound or a side may be")
        return math.copysign(INFINITE_BOUND, value)


@dataclass(frozen=True, eq=False)
class Section:
    """A header line and the lines under it, as arrays or as `records`.

    Attributes:
        numbers, starts, counts: each line's number, and its run of fields in the source's words.
    """

    header: Record
    numbers: np.ndarray
    starts: np.ndarray
    counts: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def record(self, i: int) -> Record:
        source, start = self.header.source, self.starts[i]
        fields = source.words[start : start + self.counts[i]].tolist()
        return Record(source, int(self.numbers[i]), fields)

    @cached_property
    def records(self) -> list[Record]:
        source = self.header.source
        lines = zip(
            *(each.tolist() for each in (self.numbers, self.starts, self.counts)), strict=True
        )
        return [Record(source, line, source.words[k : k + n].tolist()) for line, k, n in lines]

    def take(self, chosen: np.ndarray) -> Section:
        return Section(self.header, self.numbers[chosen], self.starts[chosen], self.counts[chosen])

    def expect(self, what: str, *counts: int) -> None:
        if (i := first_of(~np.isin(self.counts, counts))) is not None:
            self.record(i).expect(what, *counts)

    def field(self, position: Any) -> Fields:
        """That of each line at one position, or at one for each line."""
        return Fields(self, np.arange(len(self)), self.starts + position)

    def pairs(self, position: Any) -> tuple[Fields, Fields]:
        """The names and the values of the pairs that fill each line from this position on."""
        counts = (self.counts - position) // 2
        lines = np.repeat(np.arange(len(self)), counts)
        places = (self.starts + position)[lines] + 2 * runs(np.zeros_like(counts), counts)
        return Fields(self, lines, places), Fields(self, lines, places + 1)

    @property
    def keyword(self) -> str:
        return self.header.fields[0].upper()

    @property
    def arguments(self) -> list[str]:
        return [field.upper() for field in self.header.fields[1:]]


@dataclass(frozen=True, eq=False)
class Fields:
    """Some fields of a section, by their `lines` in it and their `places` in the source's words."""

    section: Section
    lines: np.ndarray
    places: np.ndarray

    @cached_property
    def texts(self) -> list[str]:
        return self.section.header.source.words[self.places].tolist()

    def take(self, chosen: np.ndarray) -> Fields:
        return replace(self, lines=self.lines[chosen], places=self.places[chosen])

    def record(self, k: int) -> Record:
        return self.section.record(self.lines[k])

    def start_with(self, characters: str) -> np.ndarray:
        return among(self.section.header.source.initials[self.places], characters)

    def positions_in(self, names: NameIndex) -> np.ndarray:
        """`NameIndex.find` of each."""
        positions = np.fromiter(map(names.get, self.texts, repeat(-1)), int, len(self.texts))
        if (k := first_of(positions < 0)) is not None:
            names.find(self._alone(k), 0)
        return positions

    def numbers(self, finite: bool = True) -> np.ndarray:
        """`Record.number` of each, which only those need that `float` may read otherwise."""
        values = np.full(len(self.texts), np.nan)
        if (joined := "".join(self.texts)).isascii() and "_" not in joined:
            with suppress(ValueError):
                values = np.fromiter(map(float, self.texts), float, len(values))
        known: dict[str, float] = {}
        for k in np.flatnonzero(~(np.abs(values) < INFINITE_BOUND)).tolist():
            if (text := self.texts[k]) not in known:
                known[text] = self._alone(k).number(0, finite)
            values[k] = known[text]
        return values

    def _alone(self, k: int) -> Record:
        number = int(self.section.numbers[self.lines[k]])
        return Record(self.section.header.source, number, [self.texts[k]])


class Source:
    """One reading of a file, in fixed or in free layout. `sections` fills in the attributes.

    Attributes:
        words, initials: all fields in one array, and the code of each one's first character.
        comments: the comment lines above the first data.
        last: the last line that is read.
        ended: whether that line is ENDATA.
    """

    def __init__(self, path: Path, text: str, fixed: bool) -> None:
        self.path = path
        self.notes: dict[str, list[str]] = {}
        self.comments: list[Record] = []
        self.last, self.ended = Record(self, 1, []), True
        self.words, self.initials = np.zeros(0, dtype=object), np.zeros(0, dtype=np.uint8)
        self._text = text
        self._fixed = fixed

    def sections(self, known: Collection[str], has_numbers: bool = True) -> list[Section]:
        """The sections before ENDATA, without the title. Any that is not `known` is refused."""
        sections = self._split(has_numbers)
        if not sections:
            raise self.last.error("the file is empty, or holds only comments")
        end = next((k for k, section in enumerate(sections) if section.keyword in _ENDS), None)
        if end is None:
            self.last = sections[-1].record(-1) if len(sections[-1]) else sections[-1].header
            self.ended = False
        else:
            self.last = sections[end].header
            _check_tail(sections[end:])
        sections = [each for each in sections[:end] if len(each) or each.keyword not in _TITLES]
        for each in sections:
            if each.keyword not in known:
                usual = [keyword for keyword in known if keyword not in _UNUSUAL]
                raise each.header.error(
                    f"section {each.keyword} is not supported; this file may have "
                    f"{', '.join(usual)}{suggestion(each.keyword, usual)}"
                )
        return sections

    def check_end(self, lack: str = "", last_field_is_checked: bool = False) -> None:
        """Without ENDATA, refuse a file that shows a `lack` or stops mid-line. Else warn."""
        if self.ended:
            return
        if not lack and self.last.line > self._text.count("\n") and not last_field_is_checked:
            lack = "its last line has no line end"
        if lack:
            raise self.last.error(
                f"the file ends here without ENDATA, and seems cut short: {lack}. "
                "If it is whole, add ENDATA"
            )
        self.last.warn(
            "end", "the file ends here without ENDATA; check that it was not cut short, and add it"
        )

    def _split(self, has_numbers: bool) -> list[Section]:
        """Most lines are plainly data. Only the others are looked at one by one."""
        words, initials, numbers, starts, counts, indents, marked = words_of(self._text)
        is_plain = among(initials[starts], _ALPHANUMERIC)
        opening = len(starts) if (k := first_of(is_plain)) is None else k
        margin = indents[opening] if is_plain.any() else 0
        indented = bool((indents[is_plain] > margin).any())
        doubtful = marked | (counts == 1) | self._fixed
        doubtful[: opening + 1] = True
        outer = np.flatnonzero(indents <= margin)
        doubtful[outer] |= np.array([words[k].upper() in _KEYWORDS for k in starts[outer]], bool)
        lines = self._text.split("\n") if self._fixed else []
        is_data, keyword, above, size = np.ones(len(starts), bool), "", None, len(words)
        headers: dict[int, Record] = {}
        for i in np.flatnonzero(doubtful).tolist():
            number, at_margin = int(numbers[i]), indents[i] <= margin
            given = fields = words[starts[i] : starts[i] + counts[i]]
            text = " " * indents[i] + " ".join(fields)
            if marked[i] and is_comment(text, indented and at_margin, keyword, has_numbers):
                is_data[i] = False
                if keyword in ("", *_TITLES):
                    self.comments.append(Record(self, number, fields))
                continue
            if self._fixed:
                fields = fixed_fields(lines[number - 1], above) or fields
            record = Record(self, number, without_comment(fields, keyword) if marked[i] else fields)
            if _is_header(record.fields, at_margin, indented, not headers):
                is_data[i], headers[i], keyword, above = False, record, fields[0].upper(), None
                continue
            if not headers:
                raise record.error(f"expected a section's name, but found '{text.strip()[:60]}'")
            above = fields[0] if keyword == "COLUMNS" else None
            if record.fields != given:
                starts[i], counts[i] = len(words), len(record.fields)
                words += record.fields
        added = "".join(word[0] for word in words[size:]).encode("latin-1", "replace")
        self.words = np.fromiter(words, object, len(words))
        self.initials = np.r_[initials, np.frombuffer(added, np.uint8)]
        spans = zip(headers.items(), [*headers, len(starts)][1:], strict=True)
        return [
            Section(header, numbers[i:end], starts[i:end], counts[i:end]).take(is_data[i:end])
            for (i, header), end in spans
        ]


class NameIndex(dict[str, int]):
    """The position of each of a file's row, column or period names."""

    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind
        self._names: list[str] = []

    def name(self, position: int) -> str:
        """The name at a position, or "" at a negative one."""
        if len(self._names) != len(self):
            self._names = list(self)
        return self._names[position] if position >= 0 else ""

    def find(self, record: Record, position: int) -> int:
        """The position of the name in one of the record's fields."""
        name = record.fields[position]
        if name in self:
            return self[name]
        raise record.error(f"unknown {self.kind} '{name}'{suggestion(name, self)}")


def parse_file(path: Path, parse: Callable[[Source], T]) -> T:
    """`parse` of the file in free layout or else in fixed layout, where names may hold blanks."""
    text, errors = read_text(path), []
    for fixed in (False, True):
        source = Source(path, text, fixed)
        try:
            result = parse(source)
        except _LineError as error:
            errors.append(error)
            continue
        for first, *others in source.notes.values():
            warn(f"{path}, {first}", len(others))
        return result
    raise InputError(str(max(errors, key=lambda error: (not error.misshapen, error.line))))


def _is_header(fields: list[str], at_margin: bool, file_is_indented: bool, first: bool) -> bool:
    """Free layout lets data start at the margin too, so the margin alone does not tell."""
    keyword = fields[0].upper()
    if first and keyword in _TITLES:
        return True
    if len(fields) == 1:
        return keyword in _KEYWORDS or (at_margin and file_is_indented and keyword not in SENSES)
    is_entry = any(map(is_number, fields[2:])) and keyword != "CSECTION"
    return at_margin and keyword in _KEYWORDS and not is_entry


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
