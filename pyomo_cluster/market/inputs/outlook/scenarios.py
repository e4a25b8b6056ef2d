"""Load and renewable supply by scenario and period, from tables, a history and the generator."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError
from ....support.warning import warn
from ....support.words import counted
from ...equipment import RENEWABLES, WIND
from ..catalogues import LOAD, Places
from ..sheets.headers import Catalogue, has_times, open_scenarios, open_series
from ..sheets.series import Series, series_of
from ..sheets.sheet import Sheet, TableLike, is_file
from ..sheets.stamps import HOUR
from ..sheets.times import DATED, Times, Window
from .agreement import Horizon, Named, common_horizon, common_scenarios, order_of
from .history import Errors, past_errors
from .weather import generate_wind, weather

QUANTITIES = (LOAD, *RENEWABLES)
UNCERTAIN = (*QUANTITIES, "units", "lines")
"""What the generator can vary. The position of each keeps its random numbers apart."""

DEFAULT_SCENARIOS = 64


class Request(NamedTuple):
    """The arguments of `build_market` that bear on the scenarios.

    Attributes:
        tables: by quantity, and under "requirements", one or more tables.
        generates_wind: whether the market is to have the generated farms.
        named: the scenarios of a table of outages, if it defines them.
        is_one_hour: whether no argument but the wind could ask for periods.
    """

    tables: Mapping[str, Sequence[TableLike]]
    generates_wind: bool
    history: Mapping[str, tuple[TableLike, TableLike]]
    errors: Mapping[str, float]
    named: Named | None
    draws: int | None
    seed: int
    window: Window
    is_one_hour: bool


class Profile(NamedTuple):
    """MW by (1 or scenarios, periods, items), and each item's capacity, or NaN for unknown."""

    items: list[str]
    values: np.ndarray
    capacity: np.ndarray


class Outlook(NamedTuple):
    horizon: Horizon
    scenarios: list[str]
    probability: np.ndarray
    profiles: dict[str, Profile]


def read_outlook(request: Request, places: Places, catalogues: Mapping[str, Catalogue]) -> Outlook:
    """A table without scenarios is a forecast. The history or the generator adds errors to it."""
    opened: dict[Any, Sheet] = {}

    def sheet(table: TableLike, what: str) -> Sheet:
        key = what, str(table) if is_file(table) else id(table)
        if key not in opened:
            by_scenario = request.is_one_hour and _is_by_scenario(table, catalogues[what])
            opened[key] = (open_scenarios if by_scenario else open_series)(table, catalogues[what])
        return opened[key]

    history = {
        w: (catalogues[w], sheet(f, w), sheet(o, w)) for w, (f, o) in request.history.items()
    }
    sheets = {what: [sheet(table, what) for table in each] for what, each in request.tables.items()}
    start, periods, hours = request.window
    for what in history.keys() - sheets.keys():
        if start is None:
            raise InputError(f"to use the history of {what}, give the day, or a forecast of {what}")
        sheets[what] = [history[what][1]]
    tables = _read(sheets, catalogues, request.window)
    horizon = common_horizon([t for each in tables.values() for t in each], periods, hours)
    times = horizon.times or Times.counted(1)
    if start is not None and not (history or times.kind == DATED or times.length):
        raise InputError("there is a day, but no table has dates; drop the day, or add the dates")
    dates, past = list[str](), dict[str, Errors]()
    if history:
        dates, past = past_errors(history, times, round(horizon.hours * HOUR), start, request.seed)

    errors = request.errors
    found = [
        Named(t.source, t.scenarios, t.probability)
        for each in tables.values()
        for t in each
        if t.scenarios
    ]
    found += [request.named] if request.named else []
    is_random = bool(request.generates_wind or history or errors)
    if request.draws and not (found or is_random):
        raise InputError("nothing is uncertain; drop the scenario count, or give errors or history")
    if request.seed and not is_random:
        warn(
            f"the seed {request.seed} draws nothing, so the market's scenarios are the same as "
            "without it; for drawn ones, give errors or history"
        )
    _, names, probability = _scenarios(found, request.draws, dates, is_random)

    profiles = {
        what: _profile(each, names, horizon, catalogues[what]) for what, each in tables.items()
    }
    if request.generates_wind:
        bus, capacity, values = generate_wind(
            places.grid, len(names), horizon.length, horizon.hours, request.seed
        )
        items = [f"bus {number}" for number in places.grid.buses[bus]]
        profiles[WIND] = Profile(items, values, np.full(len(bus), capacity))
    for what, each in past.items():
        profiles[what] = _with_past(profiles[what], each, len(names), what, places)
    if LOAD in profiles or LOAD in errors:
        profiles[LOAD] = _by_bus(profiles.get(LOAD), places, horizon)
    for what in (what for what in QUANTITIES if what in errors):
        if what not in profiles:
            raise InputError(f"there are errors for {what}, but no forecast of it")
        items, values, capacities = profiles[what]
        z = weather(
            random_numbers(what, request.seed), (len(names), *values.shape[1:]), horizon.hours
        )
        profiles[what] = Profile(items, values * (1 + errors[what] * z).clip(min=0), capacities)
    assert probability is not None
    return Outlook(horizon, names, probability, profiles)


def random_numbers(what: str, seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 1 + UNCERTAIN.index(what)])


def _is_by_scenario(table: TableLike, catalogue: Catalogue) -> bool:
    """Whether a file can be read as the wind of one hour, with a row for each scenario.

    Such a file may name its scenarios by past times, so times alone do not make it a series.
    """
    if not is_file(table):
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            series_of(open_scenarios(table, catalogue), catalogue, Window(), False)
        except InputError:
            return False
        try:
            is_timed = has_times(open_series(table, catalogue))
        except InputError:
            is_timed = False
    if is_timed:
        warn(
            f"{table} has times, but each row is read as a scenario of one hour; to read them as "
            "periods, give the number of periods, the day or the offers, as in --offers flat"
        )
    return True


def _read(
    sheets: Mapping[str, list[Sheet]], catalogues: Mapping[str, Catalogue], window: Window
) -> dict[str, list[Series]]:
    """Rows without a time or a scenario are periods. Only the wind of a single hour differs."""
    tables = {
        what: [series_of(sheet, catalogues[what], window, True) for sheet in each]
        for what, each in sheets.items()
        if what != WIND or any(map(has_times, each))
    }
    if WIND in sheets.keys() - tables.keys():
        timed = window.periods is not None or any(t.times for each in tables.values() for t in each)
        tables[WIND] = [series_of(sheet, catalogues[WIND], window, timed) for sheet in sheets[WIND]]
    return tables


def _scenarios(found: list[Named], count: int | None, dates: list[str], is_random: bool) -> Named:
    if found and count:
        raise InputError(
            f"the scenarios come from {found[0].source}; drop either it or the scenario count"
        )
    if found:
        named = common_scenarios(found)
    else:
        count = count or (
            min(DEFAULT_SCENARIOS, len(dates) or DEFAULT_SCENARIOS) if is_random else 1
        )
        names = dates[:count] if len(dates) >= count else [str(s + 1) for s in range(count)]
        named = Named("", names, np.full(count, 1 / count))
    if dates and len(dates) < len(named.scenarios):
        raise InputError(
            f"the history has {counted(len(dates), 'other day')}, too few for "
            f"{len(named.scenarios):,} scenarios; take fewer"
        )
    return named


def _profile(
    tables: list[Series], names: list[str], horizon: Horizon, catalogue: Catalogue
) -> Profile:
    items = [key for table in tables for key in table.items]
    if len(tables) > 1 and (again := [key for k, key in enumerate(items) if key in items[:k]]):
        item = catalogue.words(again[0])
        raise InputError(f"two tables of {catalogue.what} have {item}; keep one")
    parts = [t.values[order_of(names, t.scenarios)] if t.scenarios else t.values for t in tables]
    count = max(map(len, parts))
    if count > 1 and catalogue.what not in QUANTITIES:
        raise InputError(f"the {catalogue.what} are settled forward, so they have no scenarios")
    parts = [np.broadcast_to(part, (count, horizon.length, part.shape[2])) for part in parts]
    return Profile(items, np.concatenate(parts, axis=2), np.full(len(items), np.nan))


def _with_past(profile: Profile, past: Errors, count: int, what: str, places: Places) -> Profile:
    """Renewable supply stays between zero and the most that the history or the forecast has."""
    if extra := [places.words(key) for key in past.items if key not in profile.items]:
        raise InputError(f"the history of {what} has {extra[0]}, but its forecast has not")
    if certain := [places.words(key) for key in profile.items if key not in past.items]:
        warn(f"the history of {what} lacks {', '.join(certain)}, so those get no forecast errors")
    values = profile.values + np.zeros((count, 1, 1))
    chosen = order_of(past.items, profile.items)
    most = np.maximum(past.largest, values[..., chosen].max(axis=(0, 1)))
    values[..., chosen] += past.values[:count]
    if what != LOAD:
        values[..., chosen] = values[..., chosen].clip(0, most)
    return profile._replace(values=values)


def _by_bus(load: Profile | None, places: Places, horizon: Horizon) -> Profile:
    """An area's load is spread as the case's is. A bus that no item covers keeps the case's."""
    grid = places.grid
    items, values, _ = load or Profile([], np.zeros((1, horizon.length, 0)), np.zeros(0))
    demand, owner = grid.demand + np.zeros((*values.shape[:2], 1)), np.full(len(grid.buses), -1)
    for k, key in enumerate(items):
        inside = places.buses(key)
        if len(earlier := owner[inside & (owner >= 0)]):
            other = items[earlier[0]]
            raise InputError(f"the load has both {other} and {key}, which overlap; keep one")
        weights = np.ones(1) if key in places.position else grid.demand[inside]
        if not weights.sum() > 0:
            raise InputError(f"{grid.name} has no demand by which to spread the load of {key}")
        owner[inside], demand[..., inside] = k, values[..., k, None] * weights / weights.sum()
    if load and len(kept := grid.buses[(owner < 0) & (grid.demand > 0)]):
        warn(
            f"the load table lacks {counted(len(kept), 'bus', 'buses')} with demand, such as bus "
            f"{kept[0]}; such buses keep the case's demand in every period"
        )
    return Profile(list(places.position), demand, np.full(len(grid.buses), np.nan))
