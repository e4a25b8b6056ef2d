"""MATPOWER case files, format version 2. They are read as data, never run."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ...support.files import PathLike
from .grid import Grid
from .statements import CaseFile, Value

PRICE_FLOOR = 1.0
"""The lowest price that a generator's cost turns into, so that a correction always costs."""

_SLOPE_ROUNDING = 1e-3
_BUS_NUMBER, _BUS_TYPE, _DEMAND = 0, 1, 2
_ISOLATED = 4
_GEN_BUS, _GEN_STATUS, _PMAX = 0, 7, 8
_FROM, _TO, _REACTANCE, _RATING, _TAP, _SHIFT, _STATUS = 0, 1, 3, 5, 8, 9, 10
_MODEL, _COUNT, _COEFFICIENTS = 0, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2

_LARGEST = 1e15
"""No quantity of a grid comes near this, and a bus number below it is exact as a float."""

_LEFT_OUT = {
    "dcline": "the DC lines",
    "A": "the extra constraints",
    "N": "the extra costs",
    "if.lims": "the interface limits",
    "reserves.req": "the reserve requirements",
}


def read_case(path: PathLike) -> Grid:
    """The `Grid` of a MATPOWER case file.

    Generators and branches out of service are left out, and so are isolated buses (type 4)
    with all that is connected to them. ``G7`` and ``L7`` name the seventh row of ``mpc.gen``
    and of ``mpc.branch``, and ``G7.2`` the second segment of a piecewise linear cost.
    """
    case = CaseFile(path)
    buses, gens, branches, costs = (_table(case, n) for n in ("bus", "gen", "branch", "gencost"))
    _check_other_fields(case)
    bus, gen = _array(buses, _DEMAND + 1), _array(gens, _PMAX + 1)
    branch = _array(branches, _STATUS + 1)
    _require(buses, _finite(bus).all(axis=1), "has a number, type or Pd that is not finite")
    _require(buses, bus[:, _BUS_NUMBER] % 1 == 0, "has a bus number that is not a whole number")
    _require(buses, np.isin(bus[:, _BUS_TYPE], (1, 2, 3, 4)), "needs a type of 1, 2, 3 or 4")
    _require(gens, _finite(gen[:, _GEN_STATUS]), "has a status that is not finite")
    electrical = branch[:, [_REACTANCE, _TAP, _SHIFT, _STATUS]]
    _require(branches, _finite(electrical).all(axis=1), "has a value that is not finite")
    _require(branches, branch[:, _RATING] >= 0, "needs a rateA of 0 (no limit) or more")

    live = bus[:, _BUS_TYPE] != _ISOLATED
    if not live.any():
        raise buses.error(None, "has no bus in service")
    position: dict[float, int] = {}
    for k, number in enumerate(bus[:, _BUS_NUMBER]):
        if number in position:
            raise buses.error(k, f"repeats bus number {number:.10g}")
        position[number] = k
    renumbered = np.cumsum(live) - 1
    start, end = (_positions(branches, branch[:, side], position) for side in (_FROM, _TO))
    closed = np.flatnonzero((branch[:, _STATUS] > 0) & live[start] & live[end])
    branch = branch[closed]
    site = _positions(gens, gen[:, _GEN_BUS], position)
    running = (gen[:, _GEN_STATUS] > 0) & live[site]
    _require(gens, _finite(gen[:, _PMAX]) | ~running, "needs a finite Pmax")
    if len(costs.rows) not in (len(gen), 2 * len(gen)):
        fault = f"has {len(costs.rows)} rows for {len(gen)} generators; give one row for each"
        raise costs.error(None, fault)

    names, offers = [], []
    for k in np.flatnonzero(running & (gen[:, _PMAX] > 0)).tolist():
        steps = _offer_steps(costs, k, gen[k, _PMAX])
        names += [f"G{k + 1}.{j + 1}" if len(steps) > 1 else f"G{k + 1}" for j in range(len(steps))]
        offers += [(renumbered[site[k]], size, max(PRICE_FLOOR, price)) for size, price in steps]
    offer_bus, capacity, price = np.reshape(offers, (-1, 3)).T
    tap = np.where(branch[:, _TAP] == 0, 1.0, branch[:, _TAP])
    return Grid(
        name=Path(path).stem,
        buses=bus[live, _BUS_NUMBER].astype(np.int64),
        demand=bus[live, _DEMAND],
        branches=[f"L{k + 1}" for k in closed],
        branch_from=renumbered[start[closed]],
        branch_to=renumbered[end[closed]],
        limit=np.where(branch[:, _RATING] == 0, np.inf, branch[:, _RATING]),
        reactance=branch[:, _REACTANCE] * tap / _base_power(case),
        shift=np.radians(branch[:, _SHIFT]),
        offers=names,
        offer_bus=offer_bus.astype(int),
        offer_capacity=capacity,
        offer_price=price,
    )


def _table(case: CaseFile, name: str) -> Value:
    if name not in case.fields:
        raise case.error(
            f"the file ends here, and has no mpc.{name} matrix; give a MATPOWER case of format "
            "version 2, with bus, gen, branch and gencost"
        )
    if case.fields[name].text:
        raise case.fields[name].error(None, "is text; give a matrix")
    return case.fields[name]


def _array(table: Value, width: int) -> np.ndarray:
    """The first `width` columns. A row of another length would shift its values."""
    for k, row in enumerate(table.rows):
        if len(row) < width:
            raise table.error(k, f"has {len(row)} values, but needs at least {width}")
        if len(row) != len(table.rows[0]):
            raise table.error(k, f"has {len(row)} values, but row 1 has {len(table.rows[0])}")
    return np.array([row[:width] for row in table.rows]).reshape(-1, width)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.abs(values) < _LARGEST


def _require(table: Value, holds: np.ndarray | np.bool_, fault: str) -> None:
    if not holds.all():
        raise table.error(int(holds.argmin()), fault)


def _positions(table: Value, numbers: np.ndarray, position: dict[float, int]) -> np.ndarray:
    """Where the buses with these numbers are."""
    for k, number in enumerate(numbers):
        if number not in position:
            raise table.error(k, f"names bus {number:.10g}, which is not in mpc.bus")
    return np.array([position[number] for number in numbers], dtype=int)


def _check_other_fields(case: CaseFile) -> None:
    version = case.fields.get("version")
    if version and version.text != "2" and version.rows != [[2]]:
        raise version.error(None, "is not '2'; convert the case with MATPOWER's savecase")
    for name, value in case.fields.items():
        table = name.partition(".")[0]
        if table != name and table in ("bus", "gen", "branch", "gencost", "baseMVA"):
            raise value.error(None, f"makes a struct of mpc.{table}, which must be a matrix")
        if name in _LEFT_OUT and value.rows:
            warnings.warn(
                f"{case.path}: {_LEFT_OUT[name]} in mpc.{name} are left out", stacklevel=3
            )


def _base_power(case: CaseFile) -> float:
    if "baseMVA" not in case.fields:
        raise case.error("the file ends here, and needs a line such as 'mpc.baseMVA = 100;'")
    value = case.fields["baseMVA"]
    if [len(row) for row in value.rows] != [1] or not 1 / _LARGEST < value.rows[0][0] < _LARGEST:
        raise value.error(None, "must be one positive number, as in 'mpc.baseMVA = 100;'")
    return value.rows[0][0]


def _offer_steps(costs: Value, k: int, capacity: float) -> list[tuple[float, float]]:
    """Generator k's output from zero to `capacity`, as (MW, price) steps."""
    row = costs.rows[k]
    if len(row) <= _COUNT or row[_MODEL] not in (_PIECEWISE, _POLYNOMIAL) or row[_COUNT] % 1:
        raise costs.error(k, "must be: model (1 or 2), startup, shutdown, n, and the cost data")
    count = int(row[_COUNT]) * (2 if row[_MODEL] == _PIECEWISE else 1)
    data = np.array(row[_COEFFICIENTS : _COEFFICIENTS + count])
    if len(data) != count or not _finite(data).all():
        raise costs.error(k, f"needs {count} finite values after its n of {row[_COUNT]:g}")
    # Rows may go without their padding, but one longer than its n and its neighbour has shifted.
    if any(row[_COEFFICIENTS + count :]) and len(row) != len(costs.rows[k - 1]):
        raise costs.error(k, f"has {len(row)} values, more than its n of {row[_COUNT]:g} asks for")
    if row[_MODEL] == _POLYNOMIAL:
        # The average variable cost at full output: c1 + c2 Pmax for a quadratic.
        return [(capacity, float(np.polyval(data[:-1], capacity)))]
    output, cost = data[0::2], data[1::2]
    if len(output) < 2 or (np.diff(output) <= 0).any():
        raise costs.error(k, "needs two or more points, in order of increasing output")
    slopes = np.diff(cost) / np.diff(output)
    if (np.diff(slopes) < -_SLOPE_ROUNDING * np.abs(slopes[1:])).any():
        raise costs.error(k, "is not convex; a market needs slopes that do not fall with output")
    sizes = np.diff(np.r_[0.0, np.clip(output[1:-1], 0.0, capacity), capacity])
    return [(size, slope) for size, slope in zip(sizes, slopes, strict=True) if size > 0]
