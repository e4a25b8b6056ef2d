"""The suppliers of a market and what varies in its day, put together from all that was read."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...support.warning import warn
from ..data import Day, Market, Plant, Suppliers
from ..equipment import DEMAND, RENEWABLES, SHEDDING, SPILL, THERMAL, WIND
from ..grid import generator_of
from .cases.case import check_demand
from .catalogues import LOAD, Places
from .outlook.outages import mark_outages
from .outlook.scenarios import Outlook, random_numbers
from .suppliers.bids import read_bids
from .suppliers.relief import Relief, has_outages, may_have_a_surplus
from .suppliers.renewables import add_farms, claim_units, stop_the_unclaimed, wind_and_others
from .suppliers.reserves import read_products
from .suppliers.roster import Roster, add_demand_bids, add_storage
from .suppliers.units import make_flat

_IMPLAUSIBLE = 10
"""A load of this many times all capacity is more likely a slip than a shortage."""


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
    supply = claim_units(units, profiles, warns=not (given.get("errors") or given.get("history")))
    stop_the_unclaimed(units, supply, left_out)
    if plant.offers == "case":
        roster.add_units(units, grid.demand.clip(min=0).sum())
    else:
        roster.add(grid.offers, THERMAL, grid.offer_bus, grid.offer_capacity, grid.offer_price)
    supply += add_farms(roster, WIND, profiles, places)
    relief = Relief.of(grid, plant.offers, outlook, given)
    shedding = relief.add_shedding(roster, each)
    supply += [] if demand is None else [shedding]
    for what in RENEWABLES[1:]:
        supply += add_farms(roster, what, profiles, places)
    if "storage" in given:
        plant = plant._replace(storage=add_storage(roster, given["storage"], places))
    if "demand_bids" in given:
        add_demand_bids(roster, given["demand_bids"], places)
    if may_have_a_surplus(units, supply, demand, given):
        relief.add_spill(roster, units, each)

    suppliers, minimum = roster.finished(plant.offers)
    if "bids" in given:
        suppliers, priced = read_bids(given["bids"], suppliers, minimum)
        flat = np.flatnonzero(priced[: len(units.names)])
        make_flat(units, flat.tolist(), suppliers.price[flat])
        units.capacity[:] = suppliers.capacity[: len(units.names)]
    check_demand(grid, each, DEMAND in suppliers.kind or bool((units.minimum < 0).any()))
    if "load" in given:
        _doubt_the_unit(each, suppliers)
    if "reserves" in given:
        mean = np.average(each, 0, outlook.probability if len(each) > 1 else None)
        items, values, _ = profiles.get("requirements", ([], np.zeros((1, 0, 0)), None))
        required = dict(zip(items, values[0].T, strict=True))
        plant = plant._replace(
            reserves=read_products(given["reserves"], suppliers, places, mean, required)
        )
    wind, others = wind_and_others(supply, suppliers, len(outlook.scenarios), horizon.length)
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


def _doubt_the_unit(demand: np.ndarray, suppliers: Suppliers) -> None:
    """A load in kW would be shed almost whole, and the market would clear all the same."""
    peak = demand.sum(axis=-1).max()
    capacity = suppliers.capacity[~np.isin(suppliers.kind, (DEMAND, SHEDDING, SPILL))].sum()
    if peak > _IMPLAUSIBLE * capacity > 0:
        warn(
            f"the load peaks at {peak:,.0f} MW, but all suppliers together have {capacity:,.0f} "
            "MW, so most of it will be shed; check that the table is in MW"
        )


def _outages(
    suppliers: Suppliers, places: Places, outlook: Outlook, given: Mapping[str, Any]
) -> list[np.ndarray | None]:
    """Which suppliers and which branches are out. A generated outage lasts for all periods."""
    errors, n, count = given.get("errors", {}), len(suppliers.names), len(outlook.scenarios)
    if not has_outages(given):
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
