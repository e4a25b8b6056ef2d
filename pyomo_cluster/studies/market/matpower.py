"""MATPOWER case files, format version 2. They are read as data, never run."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.files import PathLike, read_text
from .grid import Grid

PRICE_FLOOR = 1.0
"""The lowest price that a generator's cost turns into, so that a correction always costs."""

_SLOPE_ROUNDING = 1e-3
_BUS_NUMBER, _BUS_TYPE, _DEMAND = 0, 1, 2
_ISOLATED = 4
_GEN_BUS, _GEN_STATUS, _PMAX = 0, 7, 8
_FROM, _TO, _REACTANCE, _RATING, _TAP, _SHIFT, _STATUS = 0, 1, 3, 5, 8, 9, 10
_MODEL, _COUNT, _COEFFICIENTS = 0, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2

_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$[\s\S]*?^[ \t]*%\}[ \t]*$|[%#].*", re.MULTILINE)
_EDIT = re.compile(r"\.(bus|gen|branch|gencost)\s*\([^=\n]*\)\s*=(?!=)")


@dataclass(frozen=True, eq=False)
class _Table:
    """One of a case's matrices, as rows of numbers, with the line that each starts on."""

    path: str
    name: str
    rows: list[list[float]]
    lines: list[int]

    def error(self, row: int, fault: str) -> InputError:
        where = f"{self.path}, line {self.lines[row]}"
        return InputError(f"{where}: row {row + 1} of mpc.{self.name} {fault}")

    def array(self, width: int) -> np.ndarray:
        """The first `width` columns. A row of another length would shift its values."""
        for k, row in enumerate(self.rows):
            if len(row) < width:
                raise self.error(k, f"has {len(row)} values, but needs at least {width}")
            if len(row) != len(self.rows[0]):
                raise self.error(k, f"has {len(row)} values, but row 1 has {len(self.rows[0])}")
        return np.array([row[:width] for row in self.rows]).reshape(-1, width)

    def require(self, holds: np.ndarray, fault: str) -> None:
        if not holds.all():
            raise self.error(int(holds.argmin()), fault)

    def positions(self, numbers: np.ndarray, position: dict[float, int]) -> np.ndarray:
        """Where the buses with these numbers are."""
        for k, number in enumerate(numbers):
            if number not in position:
                raise self.error(k, f"names bus {number:.10g}, which is not in mpc.bus")
        return np.array([position[number] for number in numbers], dtype=int)


def read_case(path: PathLike) -> Grid:
    """The `Grid` of a MATPOWER case file.

    Generators and branches out of service are left out, and so are isolated buses (type 4)
    with all that is connected to them. ``G7`` and ``L7`` name the seventh row of ``mpc.gen``
    and of ``mpc.branch``, and ``G7.2`` the second segment of a piecewise linear cost.
    """
    source = str(path)
    text = _COMMENT.sub(lambda m: "\n" * m[0].count("\n"), read_text(path))
    buses, gens, branches, costs = (
        _table(text, source, name) for name in ("bus", "gen", "branch", "gencost")
    )
    _check_statements(text, source)
    bus, gen, branch = buses.array(_DEMAND + 1), gens.array(_PMAX + 1), branches.array(_STATUS + 1)
    buses.require(np.isfinite(bus).all(axis=1), "has a number, type or Pd that is not finite")
    buses.require(bus[:, _BUS_NUMBER] % 1 == 0, "has a bus number that is not a whole number")
    gens.require(np.isfinite(gen[:, _GEN_STATUS]), "has a status that is not finite")
    electrical = branch[:, [_REACTANCE, _TAP, _SHIFT, _STATUS]]
    branches.require(np.isfinite(electrical).all(axis=1), "has a value that is not finite")
    branches.require(branch[:, _RATING] >= 0, "needs a rateA of 0 (no limit) or more")

    live = bus[:, _BUS_TYPE] != _ISOLATED
    if not live.any():
        raise InputError(f"{source}: mpc.bus has no bus in service")
    position: dict[float, int] = {}
    for k, number in enumerate(bus[:, _BUS_NUMBER]):
        if number in position:
            raise buses.error(k, f"repeats bus number {number:.10g}")
        position[number] = k
    renumbered = np.cumsum(live) - 1
    start, end = (branches.positions(branch[:, side], position) for side in (_FROM, _TO))
    closed = np.flatnonzero((branch[:, _STATUS] > 0) & live[start] & live[end])
    branch = branch[closed]
    site = gens.positions(gen[:, _GEN_BUS], position)
    running = (gen[:, _GEN_STATUS] > 0) & live[site]
    gens.require(np.isfinite(gen[:, _PMAX]) | ~running, "needs a finite Pmax")
    if len(costs.rows) not in (len(gen), 2 * len(gen)):
        raise InputError(
            f"{source}: mpc.gencost has {len(costs.rows)} rows for {len(gen)} generators; "
            "give one row for each"
        )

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
        reactance=branch[:, _REACTANCE] * tap / _base_power(text, source),
        shift=np.radians(branch[:, _SHIFT]),
        offers=names,
        offer_bus=offer_bus.astype(int),
        offer_capacity=capacity,
        offer_price=price,
    )


def _table(text: str, path: str, name: str) -> _Table:
    found = list(re.finditer(rf"\.{name}\s*=\s*\[([^\]=]*)(\]?)", text))
    if not found:
        raise InputError(
            f"{path} has no mpc.{name} matrix; give a MATPOWER case of format version 2, "
            "with bus, gen, branch and gencost"
        )
    match = found[-1]
    first = text.count("\n", 0, match.start(1)) + 1
    if not match[2]:
        raise InputError(f"{path}, line {first}: mpc.{name} is never closed by ']'")
    table = _Table(path, name, [], [])
    pending = ""
    for number, line in enumerate(match[1].split("\n"), first):
        line, continued, _ = (pending + line).partition("...")
        pending = line + " " if continued else ""
        for row in [] if continued else line.replace(",", " ").split(";"):
            if row.strip():
                table.lines.append(number)
                table.rows.append([_number(word, table) for word in row.split()])
    return table


def _number(word: str, table: _Table) -> float:
    try:
        return float(word)
    except ValueError:
        fault = f"holds '{word}', which is not a number; expressions are not evaluated"
        raise table.error(len(table.rows), fault) from None


def _check_statements(text: str, path: str) -> None:
    """Some cases convert their units in code after the tables, which would go unnoticed."""
    edit = _EDIT.search(text)
    if edit:
        line = text.count("\n", 0, edit.start()) + 1
        raise InputError(
            f"{path}, line {line}: a statement changes mpc.{edit[1]}, and statements are not "
            "run; write the case out as plain data with MATPOWER's savecase"
        )
    if re.search(r"\.dcline\s*=\s*\[\s*[^\s\]]", text):
        warnings.warn(f"{path}: the DC lines in mpc.dcline are left out", stacklevel=3)


def _base_power(text: str, path: str) -> float:
    match = re.search(r"\.baseMVA\s*=\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)[ \t]*(?:;|$)", text, re.M)
    if not match or float(match[1]) == 0:
        raise InputError(f"{path} needs a line such as 'mpc.baseMVA = 100;' with a positive number")
    return float(match[1])


def _offer_steps(costs: _Table, k: int, capacity: float) -> list[tuple[float, float]]:
    """Generator k's output from zero to `capacity`, as (MW, price) steps."""
    row = costs.rows[k]
    if len(row) <= _COUNT or row[_MODEL] not in (_PIECEWISE, _POLYNOMIAL) or row[_COUNT] % 1:
        raise costs.error(k, "must be: model (1 or 2), startup, shutdown, n, and the cost data")
    count = int(row[_COUNT]) * (2 if row[_MODEL] == _PIECEWISE else 1)
    data = np.array(row[_COEFFICIENTS : _COEFFICIENTS + count])
    if len(data) != count or not np.isfinite(data).all():
        raise costs.error(k, f"needs {count} finite values after its n of {row[_COUNT]:g}")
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
