"""MATPOWER case files, format version 2. They are read as data, never run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....support.files import PathLike
from ....support.spelling import listed
from ....support.warning import warn
from ...equipment import (
    DEMAND,
    NO_LINKS,
    NO_POINTS,
    THERMAL,
    Buses,
    Details,
    Lines,
    Links,
    Units,
    units_of,
)
from ...grid import Grid
from .gencost import cost_curve, offer_steps
from .matrices import LARGEST, array_of, finite, limits, positions, require, table_of
from .statements import CaseFile

PRICE_FLOOR = 1.0
"""The lowest price that a generator's cost turns into, so that a correction always costs."""

_NUMBER, _TYPE, _PD, _QD, _GS, _BS, _AREA, _VMAX, _VMIN = 0, 1, 2, 3, 4, 5, 6, 11, 12
_ISOLATED = 4
_GEN_BUS, _QMAX, _QMIN, _GEN_STATUS, _PMAX, _PMIN = 0, 3, 4, 7, 8, 9
_PC1, _PC2, _RAMP_AGC, _RAMP_30 = 10, 11, 16, 18
_FROM, _TO, _R, _X, _B, _RATING, _TAP, _SHIFT, _STATUS = 0, 1, 2, 3, 4, 5, 8, 9, 10
_ANGMIN, _ANGMAX = 11, 12
_LINK_STATUS, _LINK_MIN, _LINK_MAX, _LOSS0, _LOSS1 = 2, 9, 10, 15, 16

_LEFT_OUT = {
    "A": "the extra constraints",
    "N": "the extra costs",
    "dclinecost": "the costs of the DC lines",
    "if.lims": "the interface limits",
    "reserves.req": "the reserve requirements",
}


def read_case(path: PathLike) -> Grid:
    """The `Grid` of a MATPOWER case file.

    Generators and branches out of service are left out, and so are isolated buses (type 4)
    with all that is connected to them. ``G7`` and ``L7`` name the seventh row of ``mpc.gen``
    and of ``mpc.branch``, and ``G7.2`` the second segment of a piecewise linear cost.
    """
    return read_grid(path, dc_lines=False)


def read_grid(path: PathLike, dc_lines: bool) -> Grid:
    """`read_case`, with no warning about DC lines if they are going to be used."""
    case = CaseFile(path)
    buses, gens, branches, costs = (table_of(case, n) for n in ("bus", "gen", "branch", "gencost"))
    _check_other_fields(case, dc_lines)
    bus, gen = array_of(buses, _PD + 1, _VMIN + 1), array_of(gens, _PMAX + 1, _RAMP_30 + 1)
    branch = array_of(branches, _STATUS + 1, _ANGMAX + 1)
    require(buses, finite(bus[:, :_QD]).all(axis=1), "has a number, type or Pd that is not finite")
    require(buses, bus[:, _NUMBER] % 1 == 0, "has a bus number that is not a whole number")
    require(buses, np.isin(bus[:, _TYPE], (1, 2, 3, 4)), "needs a type of 1, 2, 3 or 4")
    require(gens, finite(gen[:, _GEN_STATUS]), "has a status that is not finite")
    electrical = branch[:, [_X, _TAP, _SHIFT, _STATUS]]
    require(branches, finite(electrical).all(axis=1), "has a value that is not finite")
    require(branches, branch[:, _RATING] >= 0, "needs a rateA of 0 (no limit) or more")

    live = bus[:, _TYPE] != _ISOLATED
    if not live.any():
        raise buses.error(None, "has no bus in service")
    position: dict[float, int] = {}
    for k, (number, place) in enumerate(zip(bus[:, _NUMBER], np.cumsum(live) * live, strict=True)):
        if number in position:
            raise buses.error(k, f"repeats bus number {number:.10g}")
        position[number] = place - 1
    start, end = (positions(branches, branch[:, side], position) for side in (_FROM, _TO))
    closed = (branch[:, _STATUS] > 0) & (start >= 0) & (end >= 0)
    site = positions(gens, gen[:, _GEN_BUS], position)
    running = (gen[:, _GEN_STATUS] > 0) & (site >= 0)
    gen[:, [_PMAX, _PMIN]] = limits(gen[:, [_PMAX, _PMIN]])
    require(gens, (gen[:, _PMAX] > -np.inf) | ~running, "needs a Pmax that is a number, or Inf")
    if len(costs.rows) not in (len(gen), 2 * len(gen)):
        fault = f"has {len(costs.rows)} rows for {len(gen)} generators; give one row for each"
        raise costs.error(None, fault)

    names, offers, demand = [], [], bus[live, _PD].clip(min=0).sum()
    for k in np.flatnonzero(running & (gen[:, _PMAX] > 0)).tolist():
        steps = offer_steps(costs, k, gen[k, _PMAX], demand)
        names += [f"G{k + 1}.{j + 1}" if len(steps) > 1 else f"G{k + 1}" for j in range(len(steps))]
        offers += [(site[k], size, max(PRICE_FLOOR, price)) for size, price in steps]
    offer_bus, capacity, price = np.reshape(offers, (-1, 3)).T

    found = _network(case, bus, live, branch[closed])
    found = _with_units(found, case, gen, running, site)
    _note_faults(found.faults, case, (bus, gen, branch), (live, running, closed))
    with _deferred(found.faults, "links"):
        found = found._replace(links=_links(case, position))
    if ((found.links.low < 0) & (found.links.loss_share > 0)).any():
        found.doubts["links"] = [
            f"{path}: as in MATPOWER, a DC line with losses gains power when it runs backwards; "
            "give each direction a line of its own, with a Pmin of 0"
        ]
    return Grid(
        name=Path(path).stem,
        buses=bus[live, _NUMBER].astype(np.int64),
        demand=bus[live, _PD],
        branches=[f"L{k + 1}" for k in np.flatnonzero(closed)],
        branch_from=start[closed],
        branch_to=end[closed],
        limit=np.where(branch[:, _RATING] == 0, np.inf, branch[:, _RATING])[closed],
        reactance=branch[closed, _X] * found.lines.tap / found.base,
        shift=np.radians(branch[closed, _SHIFT]),
        offers=names,
        offer_bus=offer_bus.astype(int),
        offer_capacity=capacity,
        offer_price=price,
        _details=found,
    )


@contextmanager
def _deferred(faults: dict[str, str], purpose: str) -> Iterator[None]:
    """Keeps the first error for a study that has this purpose. Other studies can do without."""
    try:
        yield
    except InputError as error:
        faults.setdefault(purpose, str(error))


def _network(case: CaseFile, bus: np.ndarray, live: np.ndarray, branch: np.ndarray) -> Details:
    """The buses and the lines, as yet without units and DC lines."""
    labels = case.fields["bus_name"].labels if "bus_name" in case.fields else []
    names = [labels[k] if len(labels) == len(bus) else "" for k in np.flatnonzero(live)]
    areas, place = [f"{a:g}" for a in bus[live, _AREA]], np.full((len(names), 2), np.nan)
    buses = Buses(names, areas, place, *bus[live][:, [_QD, _GS, _BS, _VMIN, _VMAX]].T)
    # In MATPOWER, two zeros mean no limit, and so does a full turn.
    degrees = branch[:, [_ANGMIN, _ANGMAX]]
    unlimited = ~(degrees * [-1, 1] < 360) | ~degrees.any(axis=1, keepdims=True)
    angles = np.where(unlimited, [-np.inf, np.inf], np.radians(degrees))
    tap = np.where(branch[:, _TAP] == 0, 1.0, branch[:, _TAP])
    lines = Lines(branch[:, _R], branch[:, _B], tap, *angles.T)
    return Details(_base_power(case), buses, lines, units_of(), NO_LINKS, {}, {})


def _with_units(
    details: Details, case: CaseFile, gen: np.ndarray, running: np.ndarray, site: np.ndarray
) -> Details:
    rows, costs = np.flatnonzero(running), case.fields["gencost"]
    numbers, points, gen = np.zeros((len(rows), 5)), [NO_POINTS] * len(rows), gen[running]
    for j, k in enumerate(rows.tolist()):
        with _deferred(details.faults, "case"):
            numbers[j], points[j] = cost_curve(costs, k)
    ramp = np.where(gen[:, _RAMP_30] > 0, 2 * gen[:, _RAMP_30], np.inf)
    fields = ("constant", "linear", "quadratic", "start_cost", "stop_cost")
    units = units_of(
        [f"G{k + 1}" for k in rows],
        site[running],
        kind=np.where((gen[:, _PMIN] < 0) & (gen[:, _PMAX] <= 0), DEMAND, THERMAL),
        capacity=gen[:, _PMAX],
        minimum=gen[:, _PMIN],
        **dict(zip(fields, numbers.T, strict=True)),
        points=points,
        **dict.fromkeys(("ramp_up", "ramp_down"), ramp),
        reactive_low=gen[:, _QMIN],
        reactive_high=gen[:, _QMAX],
    )
    if np.isfinite(ramp).any() and (gen[:, _RAMP_AGC] == gen[:, _RAMP_30]).all():
        details.doubts["ramps"] = [
            f"{case.path}: ramp_30 is read as MW in 30 minutes, but it equals ramp_agc, which is "
            "in MW per minute; if it is wrong, give the ramps in a table of units"
        ]
    details.doubts["ac"] = _odd_loads(case, units)
    if len(costs.rows) > len(running) or (gen[:, _PC1] != gen[:, _PC2]).any():
        details.doubts["ac"] += [f"{case.path}: reactive costs and capability curves are left out"]
    return details._replace(units=units)


def _odd_loads(case: CaseFile, units: Units) -> list[str]:
    """A warning, if there are dispatchable loads that MATPOWER would refuse."""
    odd = (units.kind == DEMAND) & (units.capacity == 0) & np.isnan(units.reactive_share())
    if not odd.any():
        return []
    return [
        f"{case.path}: the reactive power of {listed(compress(units.names, odd))} is left free "
        "between Qmin and Qmax, as in PGLib. For a dispatchable load with a constant power "
        "factor, as in MATPOWER, make one of the two 0 and the other finite"
    ]


def _note_faults(faults: dict[str, str], case: CaseFile, arrays: tuple, used: tuple) -> None:
    buses, gens, branches = (case.fields[name] for name in ("bus", "gen", "branch"))
    (bus, gen, branch), (live, running, closed) = arrays, used
    with _deferred(faults, "case"):
        ordered = (gen[:, _PMIN] < np.inf) & (gen[:, _PMIN] <= gen[:, _PMAX])
        require(gens, ordered | ~running, "needs a finite Pmin that is at most its Pmax, or -Inf")
        require(buses, finite(bus[:, _GS]) | ~live, "needs a finite Gs")
        ordered = branch[:, _ANGMIN] <= branch[:, _ANGMAX]
        require(branches, ordered | ~closed, "needs an angmin that is at most its angmax")
    with _deferred(faults, "ac"):
        require(buses, finite(bus[:, _QD:_AREA]).all(axis=1) | ~live, "needs finite Qd, Gs and Bs")
        ordered = (bus[:, _VMAX] > 0) & (bus[:, _VMIN] <= bus[:, _VMAX])
        require(buses, ordered | ~live, "needs voltage limits Vmax >= Vmin for AC power flow")
        require(gens, (gen[:, _QMIN] <= gen[:, _QMAX]) | ~running, "needs Qmax >= Qmin")
        usable = finite(branch[:, [_R, _B]]).all(axis=1) & branch[:, [_R, _X]].any(axis=1)
        require(branches, usable | ~closed, "needs a finite impedance other than zero")


def _links(case: CaseFile, position: dict[float, int]) -> Links:
    if "dcline" not in case.fields:
        return NO_LINKS
    table = table_of(case, "dcline")
    link = array_of(table, _LOSS1 + 1)
    start, end = (positions(table, link[:, side], position) for side in (_FROM, _TO))
    require(table, finite(link[:, [_LOSS0, _LOSS1]]).all(axis=1), "needs finite losses")
    require(table, link[:, _LINK_MIN] <= link[:, _LINK_MAX], "needs a Pmin of at most its Pmax")
    used = (link[:, _LINK_STATUS] > 0) & (start >= 0) & (end >= 0)
    require(table, (link[:, _LOSS1] < 1) | ~used, "needs a loss1 below 1, since it is a share")
    # A limit holds at the end that sends, which for a negative one is the "to" end.
    ends, fixed, share = link[:, [_LINK_MIN, _LINK_MAX]], link[:, _LOSS0], link[:, _LOSS1] * used
    low, high = (np.where(side < 0, (side + fixed) / (1 - share), side) for side in limits(ends.T))
    require(table, (low <= high) | ~used, "has no flow between Pmin and Pmax that covers its loss0")
    rows = np.flatnonzero(used)
    names, reactive = [f"DC{k + 1}" for k in rows], link[rows, _LINK_MAX + 1 : _LOSS0]
    return Links(
        names, start[rows], end[rows], low[rows], high[rows], fixed[rows], share[rows], reactive
    )


def _check_other_fields(case: CaseFile, dc_lines: bool) -> None:
    version = case.fields.get("version")
    if version and version.text != "2" and version.number != 2:
        raise version.error(None, "is not '2'; convert the case with MATPOWER's savecase")
    for name, value in case.fields.items():
        table = name.partition(".")[0]
        if table != name and table in ("bus", "gen", "branch", "gencost", "baseMVA"):
            raise value.error(None, f"makes a struct of mpc.{table}, which must be a matrix")
        if name in _LEFT_OUT and value.rows:
            warn(f"{case.path}: {_LEFT_OUT[name]} in mpc.{name} are left out")
        if name == "dcline" and value.rows and not dc_lines:
            warn(
                f"{case.path}: the DC lines in mpc.dcline are left out; dc_lines=True "
                "(--dc-lines) switches them on"
            )


def _base_power(case: CaseFile) -> float:
    if "baseMVA" not in case.fields:
        raise case.error("the file ends here, and needs a line such as 'mpc.baseMVA = 100;'")
    value = case.fields["baseMVA"]
    if value.number is None or not 1 / LARGEST < value.number < LARGEST:
        raise value.error(None, "must be one positive number, as in 'mpc.baseMVA = 100;'")
    return value.number
