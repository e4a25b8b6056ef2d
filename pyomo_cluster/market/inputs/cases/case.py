"""The grid of a study, from a file, a folder of source tables or the generator, and its checks."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ....support.arguments import kind_of
from ....support.spelling import listed
from ....support.warning import warn
from ....support.words import counted
from ...equipment import DEMAND, Links, Units, units_of
from ...grid import Grid, islands
from ..matpower.reader import read_grid
from ..sheets.sheet import is_file
from .generated import generate_day, generate_grid
from .rts import read_source

_BALANCE_ROUNDING, _COST_ROUNDING = 1e-9, 1e-6
"""The MW, and the money per hour, that count as none."""

_BUSES_OF_A_DAY = 30


def open_case(case: Any, given: dict[str, Any]) -> tuple[Grid, dict[str, Any]]:
    """The grid, and its own values for the arguments of `build_market` that are not `given`."""
    if isinstance(case, Grid):
        return case, {}
    if case is None:
        if "periods" not in given:
            return generate_grid(), {}
        grid = generate_grid(_BUSES_OF_A_DAY)
        return grid, generate_day(grid, given["periods"], given.get("hours", 1.0))
    if not is_file(case):
        raise InputError(f"case is {kind_of(case)}; give a path, or a Grid")
    if not Path(case).is_dir():
        return read_grid(case, bool(given.get("dc_lines"))), {}
    grid, own = read_source(Path(case))
    if "day" not in given:
        raise InputError(f"{case} holds many days; choose one, as in day='2020-07-15' (--day)")
    if given.get("offers") == "flat":
        raise InputError(f"the profiles in {case} are those of its own units; drop offers='flat'")
    if "wind" in given:
        own.pop("history", None)
    return grid, own


def require_data(grid: Grid, purpose: str) -> None:
    """Refuse a grid that lacks what this purpose needs: "case", "ac" or "links"."""
    details = grid._details
    if details is None:
        if purpose == "ac":
            raise InputError("network='ac' needs a grid from read_case or generate_grid")
        return
    if purpose in details.faults:
        raise InputError(details.faults[purpose])
    if (len(details.buses.names), len(details.lines.tap)) != (len(grid.buses), len(grid.branches)):
        raise InputError(f"{grid.name} has other buses or branches than it was read with")
    for doubt in details.doubts.get(purpose, ()):
        warn(doubt)


def own_units(grid: Grid) -> Units:
    """A copy of the case's units. A grid that was made by hand has one for each offer."""
    require_data(grid, "case")
    if grid._details is None:
        given = {"capacity": grid.offer_capacity, "linear": grid.offer_price}
        return units_of(grid.offers, grid.offer_bus, **given)
    return deepcopy(grid._details.units)


def with_links(grid: Grid, links: Links) -> Grid:
    """The grid with its DC lines as further branches."""
    count, backwards = len(links.names), links.fixed_loss - (1 - links.loss_share) * links.low
    return replace(
        grid,
        branches=[*grid.branches, *links.names],
        branch_from=np.r_[grid.branch_from, links.start],
        branch_to=np.r_[grid.branch_to, links.end],
        limit=np.r_[grid.limit, np.maximum(backwards, links.high)],
        reactance=np.r_[grid.reactance, np.full(count, np.inf)],
        shift=np.r_[grid.shift, np.zeros(count)],
    )


def left_out_by_flat_offers(grid: Grid, network: str) -> list[str]:
    """What the case has, and only its own offers would use."""
    if grid._details is None or grid._details.is_generated:
        return []
    _, buses, lines, units, *_ = grid._details
    idling = units.idling()
    limited = np.minimum(-lines.angle_low, lines.angle_high) < np.pi
    found = {
        ("the minimum outputs of ", "generator"): (units.minimum != 0) & (units.kind != DEMAND),
        ("the quadratic costs of ", "generator"): units.quadratic != 0,
        ("the constant costs of ", "generator"): np.abs(idling) > _COST_ROUNDING,
        ("", "dispatchable load"): units.kind == DEMAND,
        ("", "shunt"): (buses.shunt != 0) & (network != "ac"),
        ("the angle limits of ", "branch", "branches"): limited & (network != "ac"),
    }
    return [
        lead + counted(mask.sum(), *noun) for (lead, *noun), mask in found.items() if mask.any()
    ]


def check_demand(grid: Grid, demand: np.ndarray, has_buyers: bool) -> None:
    """`demand` is by scenario, period and bus. Buyers could take what is left over."""
    if has_buyers:
        return
    if not (demand > 0).any():
        raise InputError(f"{grid.name} has no bus with a positive demand, so nothing to clear")
    demand = demand.reshape(-1, len(grid.buses))
    island = islands(grid)
    for k in np.unique(island[(demand < 0).any(axis=0)]):
        worst = demand[demand[:, island == k].sum(axis=1).argmin()] * (island == k)
        if worst.sum() < -_BALANCE_ROUNDING:
            buses = listed(grid.buses[worst < 0])
            raise InputError(
                f"{grid.name}: the negative demand at bus {buses} exceeds the demand that it is "
                f"connected to by {-worst.sum():g} MW; put a branch into service, or reduce it"
            )
