"""The periods and the scenarios on which the tables of one market agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError
from ....support.words import counted
from ..sheets.series import SAME_PROBABILITY, Series
from ..sheets.stamps import DAY, HOUR
from ..sheets.times import DATED, NUMBERED, Times


class Horizon(NamedTuple):
    """The periods, or None for a market of one hour, and the hours in each."""

    times: Times | None
    hours: float

    @property
    def length(self) -> int:
        return len(self.times.local) if self.times else 1

    @property
    def labels(self) -> list[Any] | None:
        return [self.times.label(k) for k in range(self.length)] if self.times else None


class Named(NamedTuple):
    """Scenarios that a table names, with the probabilities that it gives, if any."""

    source: str
    scenarios: list[str]
    probability: np.ndarray | None


def common_horizon(tables: Sequence[Series], periods: int | None, hours: float | None) -> Horizon:
    """The periods on which all tables agree. Numbered ones fit any others of the same count."""
    timed = sorted(
        ((table.source, table.times) for table in tables if table.times),
        key=lambda pair: (pair[1].kind != DATED, pair[1].kind == NUMBERED),
    )
    if not timed:
        return Horizon(None if periods is None else Times.counted(periods), hours or 1.0)
    source, times = timed[0]
    if periods not in (None, len(times.local)):
        raise InputError(f"{_span(source, times)}, but the market is to have {periods:,}")
    for name, other in timed[1:]:
        if len(other.local) != len(times.local) or not _coincide(times, other):
            raise InputError(
                f"{_span(source, times)}, but {_span(name, other)}; give all tables the same "
                "periods, each by the time at which it starts"
            )
    if not times.length and (times.kind == NUMBERED or len(times.local) == 1):
        return Horizon(times, hours or 1.0)
    length = times.length or times.step
    if hours is not None and round(hours * HOUR) != length:
        raise InputError(f"{source} has periods of {length / HOUR:g} hours, and not {hours:g}")
    return Horizon(times, length / HOUR)


def common_scenarios(tables: Sequence[Named]) -> Named:
    """The scenarios on which all tables agree, in the first one's order."""
    source, names, _ = tables[0]
    weighted: tuple[str, np.ndarray] | None = None
    for table in tables:
        for one, other in ((tables[0], table), (table, tables[0])):
            if extra := set(one.scenarios) - set(other.scenarios):
                raise InputError(
                    f"{one.source} has scenario '{min(extra)}', but {other.source} has not; give "
                    "all tables the same scenarios"
                )
        if table.probability is not None:
            own = table.probability[order_of(names, table.scenarios)]
            weighted = weighted or (table.source, own)
            if not np.allclose(own, weighted[1], rtol=SAME_PROBABILITY, atol=0):
                raise InputError(f"{weighted[0]} and {table.source} give different probabilities")
    return Named(source, names, weighted[1] if weighted else np.full(len(names), 1 / len(names)))


def order_of(wanted: Sequence[str], given: Sequence[str]) -> list[int]:
    place: Mapping[str, int] = {name: k for k, name in enumerate(given)}
    return [place[name] for name in wanted]


def _coincide(times: Times, other: Times) -> bool:
    if other.kind == NUMBERED:
        # Periods from 0 or from 1 are those of any day. Later numbers must be the same hours.
        own, start = int(other.local[0]) // HOUR, int(times.local[0])
        if times.kind == NUMBERED:
            return own == start // HOUR or max(own, start // HOUR) <= 1
        return own <= 1 or own - start % DAY // times.step in (0, 1)
    aware = times.offset is not None and other.offset is not None
    apart = times.instant - other.instant if aware else times.local - other.local
    return not (apart if other.kind == DATED else apart % DAY).any()


def _span(source: str, times: Times) -> str:
    periods = counted(len(times.local), "period")
    return f"{source} has {periods}, from {times.words(0)} to {times.words(-1)}"
