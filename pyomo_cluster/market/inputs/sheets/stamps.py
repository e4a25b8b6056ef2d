"""Dates and times of day, as people spell them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

DAY, HOUR = 86_400, 3_600

_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_RANGE = re.compile(r"(\d:\d\d(?::\d\d)?(?: ?[ap]m)?)(?: (?:-|–|to) .*)$")
_CLOCK = re.compile(
    r"(?:^|(?<=\d)t|,? )"
    r"(?:(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?(?: ?([ap])\.?m\.?)?|(\d{1,2}) ?([ap])m)"
    r" ?(z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_DAY_MONTH = re.compile(r"(\d\d?)(?:st|nd|rd|th|\.)?[- /]?([a-z]{3,})\.?,?[- /]?(\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"([a-z]{3,})\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})")


class Stamp(NamedTuple):
    """Seconds: from 1970 to the day's start, from there on the clock, and ahead of UTC."""

    day: int | None
    clock: int | None
    offset: int | None


class StampError(ValueError):
    """Its arguments are the text, and what is wrong with it."""


def read_stamps(texts: Iterable[str]) -> dict[str, Stamp]:
    """Whether the day or the month comes first is decided by all the dates together."""
    parts = {text: _split(text) for text in dict.fromkeys(texts)}
    dates = {part[0]: text for text, part in reversed(parts.items()) if part[0]}
    day_first = _day_comes_first(dates)
    days = {words: _day(words, day_first, text) for words, text in dates.items()}
    return {text: Stamp(days.get(words), *rest) for text, (words, *rest) in parts.items()}


def start_of(day: date) -> int:
    return (day.toordinal() - _EPOCH) * DAY


def _split(text: str) -> tuple[str, int | None, int | None]:
    """The words of the date, the seconds on the clock, and the offset."""
    words = _RANGE.sub(r"\1", _WEEKDAY.sub("", " ".join(text.casefold().split())))
    if not words:
        raise StampError(text, "is empty; give the time in every row")
    if not (match := _CLOCK.search(words)):
        return words, None, None
    hour, minute, second = int(match[1] or match[5]), int(match[2] or 0), float(match[3] or 0)
    if half := match[4] or match[6]:
        hour = hour % 12 + 12 * (half == "p") if 1 <= hour <= 12 else 99
    clock = hour * HOUR + minute * 60 + round(second)
    if clock > DAY or minute > 59 or second > 60:
        raise StampError(text, "is not a time of day")
    offset = None
    if match[7]:
        digits = re.sub(r"\D", "", match[7]).ljust(4, "0")
        offset = (int(digits[:2]) * HOUR + int(digits[2:]) * 60) * (-1 if "-" in match[7] else 1)
        if abs(offset) >= DAY:
            raise StampError(text, "has no valid offset from UTC")
    return words[: match.start()], clock, offset


def _day_comes_first(dates: dict[str, str]) -> bool:
    proof: dict[bool, str] = {}
    doubtful = []
    for words, text in dates.items():
        if match := _YEAR_LAST.fullmatch(words):
            one, other = int(match[1]), int(match[3])
            if max(one, other) > 12:
                proof.setdefault(one > 12, text)
            elif one != other and match[2] != ".":
                doubtful.append(text)
    if len(proof) > 1:
        fault = f"has the month first, but '{proof[True]}' has the day first; use one order"
        raise StampError(proof[False], fault)
    if doubtful and not proof:
        fault = "may have the day or the month first; write dates as in 2030-01-31"
        raise StampError(doubtful[-1], fault)
    return False not in proof


def _day(words: str, day_first: bool, text: str) -> int:
    if match := _YEAR_FIRST.fullmatch(words):
        year, month, day = filter(None, match.groups())
    elif match := _YEAR_LAST.fullmatch(words):
        (day, month), year = (match[1], match[3])[:: 1 if day_first else -1], match[4]
    elif match := _DAY_MONTH.fullmatch(words):
        day, month, year = match.groups()
    elif match := _MONTH_DAY.fullmatch(words):
        month, day, year = match.groups()
    else:
        raise StampError(text, "is not a date or a time; write it as in 2030-01-31 13:00")
    if match.re is _YEAR_LAST and len(year) == 2 and match[2] == "-":
        raise StampError(text, "may have the year first or last; write it with four digits")
    named = [k + 1 for k, name in enumerate(_MONTHS.split()) if name.startswith(month)]
    try:
        number = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
        return start_of(date(number, named[0] if named else int(month), int(day)))
    except ValueError:
        raise StampError(text, "is not a date in the calendar") from None
