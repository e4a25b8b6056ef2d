"""The time of each row of a table, and the periods that the rows make up."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import date, datetime, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError
from ....support.positions import first_of
from ....support.warning import warn
from .sheet import Sheet
from .stamps import DAY, HOUR, Stamp, StampError, read_stamps, start_of

NUMBERED, CLOCK, DATED = "numbered", "clock", "dated"

TIME_WORDS = {
    "time": "snapshot,start,t,index",
    "date": "date",
    "year": "year",
    "month": "month",
    "day": "day",
    "hour": "hour,hours,hr,hour of day,hour beginning",
    "ending": "hour ending,he,hourending",
    "period": "period,interval,step,timestep,time step",
    "minute": "minute",
}
"""The meanings of the columns that give a time, each with its headers."""

TIME_TITLE = re.compile(r"\b(time|timestamp|datetime|mtu|interval (start|beginning|end|ending))\b")
"""Any other header with one of these words is that of a time, or of an end if it says so."""

_COUNT = re.compile(r"(?:h|he|hour|t|period)? ?(\d{1,6})(?:\.0+)?", re.IGNORECASE)
_PERIODS_OF_A_DAY = (48, 96, 144, 288)
_CLOCK_CHANGE = (
    "If the clocks changed then, give each time its offset from UTC, as in 02:00+01:00, or "
    "number the periods in a column 'period' and drop the dates"
)


class Times(NamedTuple):
    """Some points in time, in seconds on the local clock, and how far that is ahead of UTC.

    Numbered periods count as hours. `offset` is None unless the table gives it. Where a table
    counts the periods of each day, `day` has the start of each one's, and `length` their seconds.
    """

    kind: str
    local: np.ndarray
    offset: np.ndarray | None = None
    day: np.ndarray | None = None
    length: int | None = None

    @classmethod
    def counted(cls, count: int) -> Times:
        return cls(NUMBERED, HOUR * np.arange(1, count + 1))

    @property
    def instant(self) -> np.ndarray:
        return self.local if self.offset is None else self.local - self.offset

    @property
    def step(self) -> int:
        """The commonest number of seconds from one point to the next; an hour if there is one."""
        if self.kind == NUMBERED or self.length:
            return HOUR if self.kind == NUMBERED else self.length or HOUR
        steps, counts = np.unique(np.diff(np.unique(self.instant)), return_counts=True)
        return int(steps[counts.argmax()]) if len(steps) else HOUR

    def take(self, chosen: Any) -> Times:
        offset, day = (None if each is None else each[chosen] for each in (self.offset, self.day))
        return Times(self.kind, self.local[chosen], offset, day, self.length)

    def label(self, k: int, later: int = 0) -> Any:
        """Point k, or so many seconds later, as a number, a time of day or a `datetime`."""
        seconds = int(self.local[k]) + later
        if self.kind == NUMBERED:
            return seconds // HOUR
        if self.kind == CLOCK:
            return f"{seconds % DAY // HOUR:02}:{seconds % HOUR // 60:02}"
        zone = None if self.offset is None else timezone(timedelta(seconds=int(self.offset[k])))
        return datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=seconds)

    def words(self, k: int, later: int = 0) -> str:
        label = self.label(k, later)
        if isinstance(label, datetime):
            return label.isoformat(" ", "seconds" if label.second else "minutes")
        return f"hour {label}" if self.kind == NUMBERED else label


def read_day(day: Any) -> int:
    """The start of a day that the user gave as a `date` or as text."""
    try:
        (stamp,) = read_stamps([str(day)]).values()
    except StampError as error:
        raise InputError(f"the day '{day}' {error.args[1]}") from None
    if stamp.day is None or stamp.clock:
        raise InputError(f"the day is '{day}'; give a date, as in 2030-01-31")
    return stamp.day


class Window(NamedTuple):
    """What the user said of the periods: from the start of which day, how many, and how long."""

    start: int | None = None
    periods: int | None = None
    hours: float | None = None


def times_of(sheet: Sheet, hours: float | None = None) -> Times | None:
    """The time of each row, or None if the table has no column for it."""
    given = [name for name in TIME_WORDS if name in sheet.columns]
    if not given:
        return None
    day = _dates(sheet)
    rest: list[str] = [name for name in ("time", "hour", "ending", "period") if name in given]
    if "date" in given and not rest:
        day, rest = None, ["date"]
    if "time" in rest and len(rest) == 2 and day is None:
        stamps = _stamps(sheet, "time")
        if len({stamp.clock for stamp in stamps}) > 1:
            return _stamped(sheet, "time", None)
        day, rest = _days(sheet, "time"), rest[1:]
    if len(rest) != 1:
        titles = ", ".join(f"'{sheet.title(name)}'" for name in given)
        raise sheet.error(sheet.header, f"the columns {titles} do not give one time for a row")
    texts = sheet.texts(rest[0])
    counts = {text: _COUNT.fullmatch(text) for text in set(texts)}
    if not counts[texts[0]] or rest == ["date"]:
        return _stamped(sheet, rest[0], day)
    numbers = {text: int(match[1]) for text, match in counts.items() if match}
    for row, text in zip(sheet.rows, texts, strict=True):
        if text not in numbers:
            raise sheet.error(row, f"'{text}' under '{sheet.title(rest[0])}' is not a whole number")
    return _numbered(sheet, rest[0], np.array([numbers[text] for text in texts]), day, hours)


def within(sheet: Sheet, times: Times, window: Window) -> tuple[Sheet, Times]:
    """The rows of the window's day. If the table goes on beyond that, the day must be whole."""
    if times.kind == DATED and window.start is not None:
        day, step = times.local // DAY * DAY if times.day is None else times.day, times.step
        inside = day == window.start
        if not inside.any():
            span = " to ".join(times.words(k) for k in np.argsort(times.local)[[0, -1]])
            raise InputError(f"{sheet.path} has no row on that day; it runs from {span}")
        first, last = np.flatnonzero(inside)[np.argsort(times.instant[inside])[[0, -1]]]
        if times.local[first] - step >= window.start > day.min():
            raise _missing(sheet, times, first, -step)
        if window.periods is not None:
            since = times.instant - times.instant[first]
            inside = (day >= window.start) & (since < window.periods * step)
        elif day.max() > window.start:
            left = window.start + DAY - times.local[last] - step
            is_short = times.day is not None and left == HOUR
            if left > 0 and not is_short:
                raise _missing(sheet, times, last, step)
        rows = [sheet.rows[k] for k in np.flatnonzero(inside)]
        sheet, times = replace(sheet, rows=rows), times.take(inside)
    if times.day is None or (times.local - times.day).max() < DAY:
        return sheet, times
    if times.day.min() < times.day.max():
        row = sheet.rows[int((times.local - times.day).argmax())]
        raise sheet.error(row, f"this period lies beyond the end of its day. {_CLOCK_CHANGE}")
    number = (times.local - times.day) // times.step + 1
    return sheet, Times(NUMBERED, HOUR * number, length=times.step)


def _missing(sheet: Sheet, times: Times, k: int, later: int) -> InputError:
    fault = f"{times.words(k, later)} is missing next to {times.words(k)}; add it"
    return sheet.error(sheet.rows[k], fault)


def periods_of(sheet: Sheet, times: Times) -> tuple[Times, np.ndarray]:
    """The periods in order, and the period of each row. None may be missing between them."""
    _, first, period = np.unique(times.instant, return_index=True, return_inverse=True)
    periods = times.take(first)
    steps, step = np.diff(periods.instant), periods.step
    if (k := first_of(steps != step)) is not None:
        row, here, before = sheet.rows[first[k + 1]], periods.words(k + 1), periods.words(k)
        if steps[k] % step:
            fault = f"{here} is {steps[k] / 60:g} minutes after {before}, but most periods have "
            raise sheet.error(row, f"{fault}{step / 60:g}; give periods of one length")
        fault = f"{periods.words(k, step)} is missing between {before} and {here}; add it"
        raise sheet.error(row, fault + clock_change(periods, k, step))
    if step <= HOUR and len(first) * step in (DAY - HOUR, DAY - step) and periods.offset is None:
        warn(
            f"{sheet.path} has {len(first) * step / HOUR:g} hours, from {periods.words(0)} to "
            f"{periods.words(-1)}; unless the clocks change on that day, a period is missing at "
            "its start or its end"
        )
    return periods, period


def clock_change(times: Times, k: int, later: int = 0) -> str:
    """Advice, if a missing or a repeated time is at the hours when clocks are changed."""
    at_night = (times.local[k] + later) % DAY <= 4 * HOUR
    return f". {_CLOCK_CHANGE}" if times.offset is None and at_night else ""


def _stamps(sheet: Sheet, column: str) -> list[Stamp]:
    texts = sheet.texts(column)
    try:
        found = read_stamps(texts)
    except StampError as error:
        text, fault = error.args
        row = sheet.rows[texts.index(text)]
        raise sheet.error(row, f"'{text}' under '{sheet.title(column)}' {fault}") from None
    return [found[text] for text in texts]


def _days(sheet: Sheet, column: str) -> np.ndarray:
    stamps = _stamps(sheet, column)
    for row, stamp in zip(sheet.rows, stamps, strict=True):
        if stamp.day is None:
            raise sheet.error(row, f"'{sheet.text(row, column)}' has no date")
    return np.array([stamp.day for stamp in stamps])


def _dates(sheet: Sheet) -> np.ndarray | None:
    """The start of each row's day, from the columns that hold a date alone."""
    parts = [name for name in ("year", "month", "day") if name in sheet.columns]
    if len(parts) < 3:
        if "date" not in sheet.columns and parts not in ([], ["day"]):
            raise sheet.error(sheet.header, "a date needs all of the columns year, month and day")
        column = "date" if "date" in sheet.columns else "day"
        return _days(sheet, column) if column in sheet.columns else None
    numbers = np.column_stack([sheet.numbers(name) for name in parts])
    first, which = np.unique(numbers @ [1e6, 1e3, 1], return_index=True, return_inverse=True)[1:]
    starts = []
    for k in first:
        try:
            starts.append(start_of(date.fromisoformat("{:04g}-{:02g}-{:02g}".format(*numbers[k]))))
        except ValueError:
            fault = "year {:g}, month {:g}, day {:g} is not a date".format(*numbers[k])
            raise sheet.error(sheet.rows[k], fault) from None
    return np.array(starts)[which]


def _stamped(sheet: Sheet, column: str, day: np.ndarray | None) -> Times:
    stamps = _stamps(sheet, column)
    shapes = [(stamp.day is None, stamp.offset is None) for stamp in stamps]
    if (k := first_of([shape != shapes[0] for shape in shapes])) is not None:
        row = sheet.rows[k]
        fault = f"'{sheet.text(row, column)}' and '{sheet.text(sheet.rows[0], column)}' must both"
        raise sheet.error(row, f"{fault} have a date or not, and an offset from UTC or not")
    clock = np.array([stamp.clock or 0 for stamp in stamps])
    day = day if shapes[0][0] else np.array([stamp.day for stamp in stamps])
    offset = None if shapes[0][1] else np.array([stamp.offset for stamp in stamps])
    if offset is None and re.search(
        r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+] ?\d)", sheet.title(column).lower()
    ):
        offset = 0 * clock
    if shapes[0][0] and day is not None:
        if column == "ending":
            clock = np.where(clock == 0, DAY, clock)
    elif day is None and (clock[0] > clock).any() and np.median(np.diff(clock)) > 0:
        # Times of day without a date go on past midnight.
        clock = clock + DAY * (clock < clock[0])
    if column == "ending" or (
        clock.max() == DAY and clock.min() > 0 and "24:" in " ".join(sheet.texts(column))
    ):
        clock = clock - Times(CLOCK, clock).step
    return Times(CLOCK, clock, offset) if day is None else Times(DATED, day + clock, offset)


def _numbered(
    sheet: Sheet, column: str, number: np.ndarray, day: np.ndarray | None, hours: float | None
) -> Times:
    minutes = 60 * sheet.numbers("minute").astype(int) if "minute" in sheet.columns else None
    if day is None and minutes is None:
        if number.min() > 20_000:
            fault = "looks like a spreadsheet's serial number; format the column as dates"
            raise sheet.error(sheet.rows[0], f"'{sheet.text(sheet.rows[0], column)}' {fault}")
        return Times(NUMBERED, HOUR * number)
    from_one = number.min() == 1 or column == "ending" or (number.min() and number.max() == 24)
    number = number - bool(from_one)
    if minutes is not None or day is None:
        clock = HOUR * number + minutes
        return Times(CLOCK, clock) if day is None else Times(DATED, day + clock)
    count, step = int(number.max()) + 1, HOUR
    if column in ("period", "time") and (hours or count > 25):
        fitting = [DAY // n for n in _PERIODS_OF_A_DAY if abs(count - n) <= n // 24]
        if not (hours or fitting):
            fault = f"a day has {count} periods; say how long they are, as in hours=0.5 (--hours)"
            raise sheet.error(sheet.rows[int(number.argmax())], fault)
        step = fitting[0] if fitting and count > 25 else round(HOUR * (hours or 1))
    return Times(DATED, day + step * number, None, day, step)
