"""From a case and tables to a `Market`."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.files import PathLike
from ..support.garbage import without_collection
from ..support.size_limits import check_scenarios
from ..support.spelling import listed, suggestion, with_suggestions
from ..support.warning import warn
from .data import COMMITMENTS, NETWORKS, OFFERS, Market, Plant
from .equipment import WIND
from .grid import Grid
from .inputs.assembly import assemble
from .inputs.cases.case import (
    left_out_by_flat_offers,
    open_case,
    own_units,
    require_data,
    with_links,
)
from .inputs.catalogues import Places
from .inputs.outlook.outages import open_outages, scenarios_of_outages
from .inputs.outlook.scenarios import QUANTITIES, UNCERTAIN, Request, read_outlook
from .inputs.sheets.sheet import TableLike, is_file
from .inputs.sheets.times import Window, read_day
from .inputs.suppliers.reserves import open_products, product_catalogue
from .inputs.suppliers.units import read_units

MAX_PERIODS = 1_000_000


@with_suggestions
def build_market(
    case: Grid | PathLike | None = None,
    *,
    scenarios: int | None = None,
    seed: int = 0,
    network: str = "transport",
    wind: TableLike = None,
    bids: TableLike = None,
    offers: str | None = None,
    dc_lines: bool | None = None,
    day: Any = None,
    periods: int | None = None,
    hours: float | None = None,
    load: TableLike = None,
    solar: TableLike = None,
    hydro: TableLike = None,
    history: Mapping[str, tuple[TableLike, TableLike]] | None = None,
    errors: Mapping[str, float] | None = None,
    outages: TableLike = None,
    units: TableLike = None,
    commitment: str | bool | None = None,
    storage: TableLike = None,
    reserves: TableLike = None,
    requirements: TableLike = None,
    demand_bids: TableLike = None,
) -> Market:
    """The market on a grid.

    A table is the path of a CSV file, a pandas DataFrame, or a dict of columns. False leaves out
    what the case would otherwise bring, as in ``wind=False``.

    Args:
        case: a MATPOWER case file, the folder of RTS-GMLC, or a `Grid`. By default it is
            `generate_grid()`, or with `periods` a generated day on a smaller grid.
        scenarios: how many scenarios to draw; by default 64.
        seed: the seed of the drawn scenarios.
        network: "transport", "dc" for DC power flow, or "ac" for AC power flow.
        wind, solar, hydro, load: tables of MW, by period or by scenario or both. Without `wind`,
            the market has generated wind farms.
        bids: a table of bids that replace the default ones.
        offers: "flat" for one price for each generator or cost segment, or "case" for the case's
            own limits and costs. The default is "flat", unless `units` or `commitment` is given.
        dc_lines: whether to use the case's DC lines.
        day: the date to take from tables that hold more than a day.
        periods: the number of periods, if no table gives it, or how many to take from `day` on.
        hours: the length of a period, if no table gives it; by default 1.
        history: for any of "wind", "solar", "hydro" and "load", a pair of tables: past forecasts,
            and the outcomes. Each scenario adds the errors of one past day to the forecast.
        errors: for any of those four, the standard deviation of generated errors, as a share of the
            forecast. For "units" and "lines", the probability that each is out in a scenario.
        outages: a table of the units and branches that are out in each scenario.
        units: a table of the units' limits, ramps, start-up costs and minimum times.
        commitment: "relaxed" or "exact", to let the forward market switch units on and off.
        storage, reserves, demand_bids: tables of storage, reserve products and priced demand.
        requirements: a table of the reserve requirements by period.
    """
    given = {name: value for name, value in locals().items() if value is not None}
    _check_arguments(given)
    with without_collection():
        grid, own = open_case(case, given)
        generates_wind = WIND not in own | given | (given.get("history") or {})
        if "history" in own:
            given["history"] = own["history"] | given.get("history", {})
        left_out = {name for name, value in given.items() if value is False}
        given = {name: value for name, value in (own | given).items() if value is not False}
        grid, plant = _equipped(grid, given)
        places = Places(grid, plant.units.names, bare_areas=own.get("bare_areas", False))
        catalogues = {what: places.catalogue(what) for what in QUANTITIES}
        if "reserves" in given:
            given["reserves"] = open_products(given["reserves"])
            catalogues["requirements"] = product_catalogue(given["reserves"])
        elif "requirements" in given:
            raise InputError("the requirements need a table of reserves, which names the products")
        if "outages" in given:
            given["outages"] = open_outages(given["outages"])
        outlook = read_outlook(_request(given, generates_wind), places, catalogues)
    if grid._details and plant.offers == "case" and outlook.horizon.length > 1 and units is None:
        for doubt in grid._details.doubts.get("ramps", ()):
            warn(doubt)
    market = assemble(places, plant, outlook, given, left_out)
    _check_commitment(market)
    _doubt_numbered_farms(market)
    return market


def _check_commitment(market: Market) -> None:
    """No linear row holds an unlimited output at zero while its unit is off."""
    suppliers = market.suppliers
    unlimited = [suppliers.names[k] for k in market._committed if np.isinf(suppliers.capacity[k])]
    if unlimited:
        raise InputError(
            f"a commitment cannot switch {listed(unlimited)} off without a finite Pmax; in a table "
            "of units, give a capacity or set must_run"
        )


def _doubt_numbered_farms(market: Market) -> None:
    """Columns w1, w2 and so on may have been meant as scenarios."""
    farms = market.suppliers._names_of(WIND)
    are_numbered = farms == [f"W{k + 1}" for k in range(len(farms))]
    if len(market.scenarios) == 1 < len(farms) and are_numbered:
        warn(
            f"the wind's columns were read as farms at the buses 1 to {len(farms)}, and the market "
            "has a single scenario. If they are scenarios, give each its own rows, with its name "
            "in a column 'scenario'"
        )


def _check_arguments(given: dict[str, Any]) -> None:
    given.setdefault("network", None)  # None has been left out, but is no value for it or `seed`.
    for name, allowed in (("network", NETWORKS), ("offers", OFFERS), ("commitment", COMMITMENTS)):
        value = given.get(name, allowed[0])
        if value not in allowed and (name, value) != ("commitment", False):
            hint = suggestion(value, allowed)
            raise InputError(f"{name} is {value!r}; give {' or '.join(allowed)}{hint}")
    given.setdefault("seed", None)
    for name, least in (("scenarios", 1), ("seed", 0), ("periods", 1)):
        if not isinstance(value := given.get(name, least), Integral) or value < least:
            raise InputError(f"{name} is {value!r}; give a whole number, {least} or more")
    has_errors = "errors" in given or "history" in given
    if given.get("wind", False) is not False and "scenarios" in given and not has_errors:
        source = given["wind"] if is_file(given["wind"]) else "the wind table"
        raise InputError(
            f"the scenarios come from {source}; drop either it or the scenario count. If it is a "
            "forecast, give its history, or errors={'wind': 0.2} (--errors wind=0.2)"
        )
    check_scenarios(given.get("scenarios", 1), "the market would have")
    if given.get("periods", 1) > MAX_PERIODS:
        raise InputError(f"a market has at most {MAX_PERIODS:,} periods")
    if not isinstance(hours := given.get("hours", 1), Real) or not 1 / 3600 <= float(hours) <= 8784:
        raise InputError(f"hours is {hours!r}; give the length of a period, such as 0.25")
    for name, keys in (("history", QUANTITIES), ("errors", UNCERTAIN)):
        entries = given.get(name, {})
        if not isinstance(entries, Mapping) or not entries.keys() <= set(keys):
            strange = [k for k in entries if k not in keys] if isinstance(entries, Mapping) else []
            hint = f", and has {strange[0]!r}{suggestion(strange[0], keys)}" if strange else ""
            raise InputError(f"{name} must be a dict whose keys are among {', '.join(keys)}{hint}")
    for what, pair in (given.get("history") or {}).items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"the history of {what} must be two tables: forecasts, and outcomes")
    for what, size in (given.get("errors") or {}).items():
        if not isinstance(size, Real) or not 0 <= float(size) <= 1:
            raise InputError(f"the error of {what} is {size!r}; give a share between 0 and 1")


def _equipped(grid: Grid, given: dict[str, Any]) -> tuple[Grid, Plant]:
    """The grid with any DC lines, and the units of a market that has the case's own offers."""
    needs_units = [name for name in ("units", "commitment") if name in given]
    plant = Plant(given.get("offers", "case" if needs_units else "flat"))
    if given["network"] == "ac":
        require_data(grid, "ac")
        if given.get("commitment") == "exact":
            raise InputError(
                "an exact commitment needs a linear network; use network='dc', or "
                "commitment='relaxed'"
            )
    if plant.offers == "case":
        units = own_units(grid)
        if "units" in given:
            units = read_units(given["units"], units, Places(grid), "commitment" in given)
        plant = plant._replace(units=units)
    elif needs_units:
        raise InputError(f"{needs_units[0]} needs the case's own offers; drop offers='flat'")
    elif "offers" not in given and (lost := left_out_by_flat_offers(grid, given["network"])):
        warn(
            f'the flat offers leave out of {grid.name}: {", ".join(lost)}. Give offers="case" '
            '(--offers case) to use them, or offers="flat" to go on without this warning'
        )
    if given.get("dc_lines") and grid._details:
        require_data(grid, "links")
        return with_links(grid, grid._details.links), plant._replace(links=grid._details.links)
    return grid, plant


def _request(given: dict[str, Any], generates_wind: bool) -> Request:
    tables = {what: given[what] for what in (*QUANTITIES, "requirements") if what in given}
    return Request(
        {
            what: each if isinstance(each, list) and each else [each]
            for what, each in tables.items()
        },
        generates_wind,
        given.get("history", {}),
        given.get("errors", {}),
        scenarios_of_outages(given["outages"]) if "outages" in given else None,
        given.get("scenarios"),
        given["seed"],
        Window(
            read_day(given["day"]) if "day" in given else None,
            given.get("periods"),
            given.get("hours"),
        ),
        given.keys() <= {"case", "scenarios", "seed", "network", "wind", "bids"}
        and given["network"] != "ac",
    )
