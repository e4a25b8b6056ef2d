"""Renewable supply: the units that follow a profile, and the farms that a profile adds."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from ....errors import InputError
from ....support.warning import warn
from ....support.words import counted
from ...data import Suppliers
from ...equipment import DEMAND, RENEWABLES, WIND, Units
from ..catalogues import PREFIXES, Places
from ..outlook.scenarios import Profile
from .roster import Roster

WIND_PRICE = 1.0

_OVER_CAPACITY = 1.01

Supply = list[tuple[np.ndarray, np.ndarray]]
"""Pairs of some suppliers' positions and the MW that they can deliver."""


def claim_units(units: Units, profiles: Mapping[str, Profile], warns: bool) -> Supply:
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
                warn(
                    f"the {what} of {units.names[k]} reaches {most:g} MW, and is cut to its "
                    f"capacity of {units.capacity[k]:g}"
                )
        units.kind[chosen], units.minimum[chosen] = what, 0.0
        units.ramp_up[chosen] = units.ramp_down[chosen] = np.inf
        supply.append((chosen, values[..., columns]))
    return supply


def stop_the_unclaimed(units: Units, supply: Supply, left_out: Collection[str]) -> None:
    """A renewable unit without a profile delivers nothing."""
    idle = np.isin(units.kind, RENEWABLES)
    for chosen, _ in supply:
        idle[chosen] = False
    units.capacity[idle] = units.minimum[idle] = 0.0
    if len(missed := np.flatnonzero(idle & ~np.isin(units.kind, list(left_out)))):
        warn(
            f"{counted(len(missed), 'renewable unit')}, such as {units.names[missed[0]]}, will "
            f"deliver nothing for lack of a column in the table of {units.kind[missed[0]]}"
        )


def add_farms(roster: Roster, what: str, profiles: Mapping[str, Profile], places: Places) -> Supply:
    """A farm at each bus that the profile names. Its capacity is by default its largest value."""
    if what not in profiles:
        return []
    items, values, capacity = profiles[what]
    sites = {places.position[key]: k for k, key in enumerate(items) if key in places.position}
    bus, columns = sorted(sites), [sites[b] for b in sorted(sites)]
    values, names = values[..., columns], [f"{PREFIXES[what]}{n}" for n in places.grid.buses[bus]]
    most = np.where(np.isnan(capacity[columns]), values.max(axis=(0, 1)), capacity[columns])
    return [(roster.add(names, what, bus, most, WIND_PRICE), values)]


def wind_and_others(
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
