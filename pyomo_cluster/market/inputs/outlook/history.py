"""Forecast errors from a history of forecasts and outcomes.

A scenario takes the errors of one other day, for all places, periods and quantities at once. So it
keeps the history's correlations in time and in space.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....support.warning import warn
from ....support.words import counted
from ..sheets.headers import Catalogue
from ..sheets.series import ValueRows, value_rows
from ..sheets.sheet import Sheet
from ..sheets.stamps import DAY, HOUR
from ..sheets.times import DATED, NUMBERED, Times
from .agreement import order_of


class Errors(NamedTuple):
    """Outcome less forecast, (days, periods, items), and the most that each item ever had."""

    items: list[str]
    values: np.ndarray
    largest: np.ndarray


class _Record(NamedTuple):
    """Means over periods of the market's length, (periods, items); NaN where one is incomplete."""

    source: str
    items: list[str]
    first: int
    values: np.ndarray

    def at(self, periods: np.ndarray) -> np.ndarray:
        padded = np.vstack([self.values, np.full(len(self.items), np.nan)])
        return padded[(periods - self.first).clip(-1, len(self.values))]


def past_errors(
    history: Mapping[str, tuple[Catalogue, Sheet, Sheet]],
    times: Times,
    step: int,
    day: int | None,
    seed: int,
) -> tuple[list[str], dict[str, Errors]]:
    """The dates that can serve, in a random order, and each quantity's errors from them on.

    `day` is the start of the market's own day, if its periods do not tell it.
    """
    tables = {w: [value_rows(s, each[0], None) for s in each[1:]] for w, each in history.items()}
    # All times that have an offset from UTC are put on one clock.
    clocks = [times, *(table.times for pair in tables.values() for table in pair)]
    zone = next((int(t.offset[0]) for t in clocks if t and t.offset is not None), 0)
    records = {
        what: [_record(table, step, zone) for table in pair] for what, pair in tables.items()
    }
    own = _on_the_clock(times, zone)
    if times.kind == NUMBERED:
        own = step * (own // HOUR - (own[0] > 0))
    today = own[0] // DAY * DAY
    day = today if times.kind == DATED else day
    starts = [r.first * step // DAY for pair in records.values() for r in pair]
    ends = [(r.first + len(r.values)) * step // DAY for pair in records.values() for r in pair]
    days = DAY * np.arange(max(starts), min(ends) + 1)
    if day is not None:
        days = days[np.abs(days - day) >= len(own) * step]
    periods, errors = (days[:, None] + own - today) // step, {}
    for what, (forecast, outcome) in records.items():
        for one, other in ((forecast, outcome), (outcome, forecast)):
            if extra := set(one.items) - set(other.items):
                name = history[what][0].words(min(extra))
                raise InputError(f"{one.source} has {name}, but {other.source} has not; add it")
        order = order_of(forecast.items, outcome.items)
        largest = np.fmax.reduce(np.vstack([forecast.values, outcome.values[:, order]]))
        errors[what] = Errors(
            forecast.items, outcome.at(periods)[..., order] - forecast.at(periods), largest
        )
    whole = np.all([np.isfinite(each.values).all(axis=(1, 2)) for each in errors.values()], axis=0)
    dates, usable = days.astype("datetime64[s]").astype("datetime64[D]"), np.flatnonzero(whole)
    if not len(usable):
        raise InputError("the history has no other day with all its forecasts and outcomes")
    if len(broken := usable[0] + np.flatnonzero(~whole[usable[0] : usable[-1]])):
        warn(
            f"{counted(len(broken), 'day')} of the history cannot be used, since a period is "
            f"missing or repeated, as when the clocks change; the first is {dates[broken[0]]}"
        )
    drawn = np.random.default_rng(seed).permutation(usable)
    return list(map(str, dates[drawn])), {
        w: e._replace(values=e.values[drawn]) for w, e in errors.items()
    }


def _on_the_clock(times: Times, zone: int) -> np.ndarray:
    return times.local if times.offset is None else times.instant + zone


def _record(table: ValueRows, step: int, zone: int) -> _Record:
    sheet, times, items, item, values = table
    if times is None or times.kind != DATED or "scenario" in sheet.columns:
        raise sheet.error(sheet.header, "a history needs dates and times, and has no scenarios")
    if step % times.step or DAY % step:
        raise InputError(
            f"{sheet.path} has periods of {times.step / HOUR:g} hours, which do not make up the "
            f"market's periods of {step / HOUR:g}"
        )
    clock = _on_the_clock(times, zone)
    first = int(clock.min() // step)
    size = (int(clock.max() // step) - first + 1) * len(items)
    if size > 1000 * values.size:
        raise InputError(f"{sheet.path} has years between its rows; check its first and last dates")
    cells = ((clock // step - first)[:, None] * len(items) + item).ravel()
    total, count = np.bincount(cells, values.ravel(), size), np.bincount(cells, minlength=size)
    means = np.where(count == step // times.step, total / count.clip(min=1), np.nan)
    return _Record(sheet.path, items, first, means.reshape(-1, len(items)))
