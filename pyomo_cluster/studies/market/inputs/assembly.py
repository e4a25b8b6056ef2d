"""The suppliers of a market and what varies in its day, put together from all that was read."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ....errors import InputError
from ..data import Day, Market, Plant, Suppliers
from ..equipment import DEMAND, RENEWABLES, SHEDDING, SPILL, THERMAL, WIND, Units
from ..grid import Grid, generator_of
from .bids import read_bids
from .cases import check_demand
from .catalogues import LOAD, PREFIXES, Places
from .outages import mark_outages
from .outlook import Outlook, Profile, random_numbers
from .products import read_products
from .roster import LAST_RESORT, SHEDDING_PRICE, WIND_PRICE, Roster, add_demand_bids, add_storage
from .units import make_flat

_OVER_CAPACITY = 1.01
_ROOM = 0.01
"""The MW that every bus can shed or spill beyond its need, where branches may fail. Without that
room, a bus that an outage cuts off would have no limit to its price."""

Supply = list[tuple[np.ndarray, np.ndarray]]
"""Pairs of some suppliers' positions and the MW that they can deliver."""


def assemble(
    places: Places,
    plant: Plant,
    outlook: Outlook,
    given: Mapping[str, Any],
    left_out: Collection[str],
) -> Market:
    """`given` has the arguments of `build_market`, with outages and reserves as open sheets.

    `left_out` names the arguments that were False.
    """
    grid, units, roster = places.grid, plant.units, Roster()
    profiles, horizon = outlook.profiles, outlook.horizon
    demand = _demand(places, plant, outlook, given["network"])
    each = grid.demand + np.zeros((1, horizon.length, 1)) if demand is None else demand
    supply = _claim_units(units, profiles, warns=not (given.get("errors") or given.get("history")))
    _stop_the_unclaimed(units, supply, left_out)
    if plant.offers == "case":
        roster.add_units(units)
    else:
        roster.add(grid.offers, THERMAL, grid.offer_bus, grid.offer_capacity, grid.offer_price)
    supply += _add_farms(roster, WIND, profiles, places)
    is_certain = all((values == values[0]).all() for _, values, _ in profiles.values())
    is_a_power_flow = (
        plant.offers == "case" and is_certain and not (horizon.times or _has_outages(given))
    )
    penalty = LAST_RESORT if is_a_power_flow else SHEDDING_PRICE[plant.offers]
    room = _ROOM * _may_lose_branches(given, grid)
    sheddable = each.clip(min=0) + room
    loads = np.flatnonzero(sheddable.any(axis=(0, 1)))
    names, peak = [f"S{n}" for n in grid.buses[loads]], sheddable.max(axis=(0, 1))[loads]
    shedding = roster.add(names, SHEDDING, loads, peak, penalty)
    if demand is not None:
        supply.append((shedding, sheddable[..., loads]))
    for what in RENEWABLES[1:]:
        supply += _add_farms(roster, what, profiles, places)
    if "storage" in given:
        plant = plant._replace(storage=add_storage(roster, given["storage"], places))
    if "demand_bids" in given:
        add_demand_bids(roster, given["demand_bids"], places)
    if _may_have_a_surplus(units, supply, demand, given):
        forced = np.where(units.must_run & (units.kind != THERMAL), units.capacity, units.minimum)
        forced = np.fmax(forced, units.initial_output).clip(min=0)
        most = (
            np.bincount(units.bus, forced, len(grid.buses))
            + room
            - each.min(axis=(0, 1)).clip(max=0)
        )
        bus = np.flatnonzero(most)
        roster.add([f"X{n}" for n in grid.buses[bus]], SPILL, bus, 0.0, -penalty, -most[bus])

    suppliers, minimum = roster.finished(plant.offers)
    if "bids" in given:
        suppliers, priced = read_bids(given["bids"], suppliers, minimum)
        flat = np.flatnonzero(priced[: len(units.names)])
        make_flat(units, flat.tolist(), suppliers.price[flat])
        units.capacity[:] = suppliers.capacity[: len(units.names)]
    check_demand(grid, each, bool((suppliers.kind == DEMAND).any()))
    if "reserves" in given:
        mean = np.average(each, 0, outlook.probability if len(each) > 1 else None)
        items, values, _ = profiles.get("requirements", ([], np.zeros((1, 0, 0)), None))
        required = dict(zip(items, values[0].T, strict=True))
        plant = plant._replace(
            reserves=read_products(given["reserves"], suppliers, places, mean, required)
        )
    wind, others = _apart(supply, suppliers, len(outlook.scenarios), horizon.length)
    return Market(
        *(grid, given["network"], suppliers, outlook.scenarios, outlook.probability),
        wind if horizon.times else wind[:, 0],
        periods=horizon.labels,
        hours=horizon.hours,
        commitment=given.get("commitment"),
        _day=Day(demand, others, *_outages(suppliers, places, outlook, given)),
        _plant=plant._replace(minimum=minimum if minimum.any() else None),
    )


def _demand(places: Places, plant: Plant, outlook: Outlook, network: str) -> np.ndarray | None:
    """None for the grid's own. Without AC power flow, a shunt draws as at a voltage of one."""
    grid, load = places.grid, outlook.profiles.get(LOAD)
    demand = load and load.values
    if (
        plant.offers == "case"
        and network != "ac"
        and grid._details
        and grid._details.buses.shunt.any()
    ):
        own = np.tile(grid.demand, (1, outlook.horizon.length, 1)) if demand is None else demand
        return own + grid._details.buses.shunt
    return demand


def _claim_units(units: Units, profiles: Mapping[str, Profile], warns: bool) -> Supply:
    """A unit that has a profile is of the profile's kind, and has no minimum output."""
    supply, claimed = Supply(), dict[int, str]()
    for what in (what for what in RENEWABLES if what in profiles):
        items, values, _ = profiles[what]
        columns = [k for k, key in enumerate(items) if key.startswith("unit ")]
        chosen = np.array([int(items[k][5:]) for k in columns], dtype=int)
        for k, most in zip(chosen.tolist(), values[..., columns].max(axis=(0, 1)), strict=True):
            other = DEMAND if units.kind[k] == DEMAND else claimed.setdefault(k, what)
            if other != what:
                raise InputError(f"{units.names[k]} cannot be both {other} and {what}")
            if warns and most > _OVER_CAPACITY * units.capacity[k]:
                warnings.warn(
                    f"the {what} of {units.names[k]} reaches {most:g} MW, and is cut to its "
                    f"capacity of {units.capacity[k]:g}",
                    stacklevel=4,
                )
        units.kind[chosen], units.minimum[chosen] = what, 0.0
        units.ramp_up[chosen] = units.ramp_down[chosen] = np.inf
        supply.append((chosen, values[..., columns]))
    return supply


def _stop_the_unclaimed(units: Units, supply: Supply, left_out: Collection[str]) -> None:
    """A renewable unit without a profile delivers nothing."""
    idle = np.isin(units.kind, RENEWABLES)
    for chosen, _ in supply:
        idle[chosen] = False
    units.capacity[idle] = units.minimum[idle] = 0.0
    if len(missed := np.flatnonzero(idle & ~np.isin(units.kind, list(left_out)))):
        warnings.warn(
            f"{len(missed):,} renewable unit(s), such as {units.names[missed[0]]}, have no "
            f"column in the table of {units.kind[missed[0]]}, and so deliver nothing",
            stacklevel=4,
        )


def _may_lose_branches(given: Mapping[str, Any], grid: Grid) -> bool:
    named = given["outages"].texts("element") if "outages" in given else []
    is_named = set(map(str.casefold, named)) & set(map(str.casefold, grid.branches))
    return bool(is_named or "lines" in given.get("errors", ()))


def _add_farms(
    roster: Roster, what: str, profiles: Mapping[str, Profile], places: Places
) -> Supply:
    """A farm at each bus that the profile names. Its capacity is by default its largest value."""
    if what not in profiles:
        return []
    items, values, capacity = profiles[what]
    sites = {places.position[key]: k for k, key in enumerate(items) if key in places.position}
    bus, columns = sorted(sites), [sites[b] for b in sorted(sites)]
    values, names = values[..., columns], [f"{PREFIXES[what]}{n}" for n in places.grid.buses[bus]]
    most = np.where(np.isnan(capacity[columns]), values.max(axis=(0, 1)), capacity[columns])
    return [(roster.add(names, what, bus, most, WIND_PRICE), values)]


def _may_have_a_surplus(
    units: Units, supply: Supply, demand: np.ndarray | None, given: Mapping[str, Any]
) -> bool:
    """Whether a scenario could leave an output that cannot be lowered with nowhere to go."""
    held = np.flatnonzero(units.must_run)
    varies = [demand is not None and len(demand) > 1, "outages" in given]
    varies += [len(values) > 1 and any(np.isin(chosen, held)) for chosen, values in supply]
    return any(varies) or "lines" in given.get("errors", ())


def _apart(
    supply: Supply, suppliers: Suppliers, count: int, length: int
) -> tuple[np.ndarray, tuple]:
    """The wind, and the other profiles. None exceeds its supplier's capacity."""
    farms = np.flatnonzero(suppliers.kind == WIND)
    wind, others = np.tile(suppliers.capacity[farms], (count, length, 1)), []
    for chosen, values in (pair for pair in supply if len(pair[0])):
        values = np.minimum(values, suppliers.capacity[chosen])
        if suppliers.kind[chosen[0]] == WIND:
            wind[..., np.searchsorted(farms, chosen)] = values
        else:
            others.append((chosen, values))
    return wind, tuple(others)


def _has_outages(given: Mapping[str, Any]) -> bool:
    return bool("outages" in given or given.get("errors", {}).keys() & {"units", "lines"})


def _outages(
    suppliers: Suppliers, places: Places, outlook: Outlook, given: Mapping[str, Any]
) -> list[np.ndarray | None]:
    """Which suppliers and which branches are out. A generated outage lasts for all periods."""
    errors, n, count = given.get("errors", {}), len(suppliers.names), len(outlook.scenarios)
    if not _has_outages(given):
        return [None, None]
    out = np.zeros((count, outlook.horizon.length, n + len(places.grid.branches)), dtype=bool)
    thermal = np.flatnonzero(suppliers.kind == THERMAL)
    # The segments of a generator fail together.
    generators = [generator_of(suppliers.names[k]) for k in thermal]
    whole = np.unique(generators, return_inverse=True)[1]
    lines = np.arange(len(places.grid.branches))
    for what, chosen, draw in (("units", thermal, whole), ("lines", n + lines, lines)):
        luck = random_numbers(what, given["seed"]).random((count, 1, len(chosen)))
        out[..., chosen] = luck[..., draw] < errors.get(what, 0.0)
    if "outages" in given:
        mark_outages(
            given["outages"], out, suppliers, places.grid, outlook.scenarios, outlook.horizon
        )
    return [part if part.any() else None for part in np.split(out, [n], axis=2)]
