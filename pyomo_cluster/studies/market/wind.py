"""Wind scenarios: generated, or read from a CSV file."""

from __future__ import annotations

import re
import warnings

import numpy as np

from ...errors import InputError
from ...support.files import PathLike
from ...support.sizes import MAX_VARIABLES
from .data import Wind
from .grid import Grid
from .sheets import Sheet, read_sheet

FARM_SPACING = 10
PENETRATION = 0.4
"""The generated farms' capacity, as a share of the positive demand."""

PROBABILITY_ROUNDING = 0.011
"""How far the probabilities in a file may miss a sum of one: three of 0.33 pass."""

_NAMED = {"scenario": "scenario", "name": "scenario", "probability": "probability"}
_FARM = re.compile(r"(w|wind|bus|wind bus)? ?(\d+)( mw)?", re.ASCII)
_EXPECTED = (
    "a column of MW for each wind farm, such as W11 for bus 11, and optionally the columns "
    "scenario and probability"
)


def generate_wind(grid: Grid, scenarios: int, seed: int) -> Wind:
    """Equal farms at every tenth bus, under weather that they share in part.

    Farm i delivers the share 1 / (1 + exp(-1.5 z)) of its capacity, with z = 0.8 g + 0.6 e_i
    and standard normal g and e_i. A larger sample with the same seed extends a smaller one.
    """
    bus = np.arange(0, len(grid.buses), FARM_SPACING)
    if (values := int(scenarios) * len(bus)) > MAX_VARIABLES:
        raise InputError(
            f"{scenarios:,} scenarios of the {len(bus):,} wind farms of {grid.name} are {values:,} "
            f"values, and the limit is {MAX_VARIABLES:,}; take fewer scenarios"
        )
    capacity = np.full(len(bus), PENETRATION * grid.demand.clip(min=0).sum() / len(bus))
    normal = np.random.default_rng(seed).standard_normal((scenarios, 1 + len(bus)))
    share = 1 / (1 + np.exp(-1.5 * (0.8 * normal[:, :1] + 0.6 * normal[:, 1:])))
    names = [str(s + 1) for s in range(scenarios)]
    return Wind(names, np.full(scenarios, 1 / scenarios), bus, capacity, share * capacity)


def read_wind(path: PathLike, grid: Grid) -> Wind:
    """A row per scenario and a column per farm. A farm's capacity is its largest value."""
    sheet = read_sheet(path, _meanings, "scenario", _EXPECTED)
    farms = [column for column in sheet.columns if column.isdigit()]
    if not farms:
        raise sheet.error(sheet.header, f"there is no wind farm; the file needs {_EXPECTED}")
    position = {str(number): k for k, number in enumerate(grid.buses)}
    for farm in (farm for farm in farms if farm not in position):
        raise sheet.error(sheet.header, f"{grid.name} has no bus {farm} in service")
    farms.sort(key=position.__getitem__)
    names = _names(sheet)
    available = np.array([[sheet.number(row, farm) for farm in farms] for row in sheet.rows])
    for s, k in np.argwhere(available < 0)[:1]:
        fault = f"the farm at bus {farms[k]} has {available[s, k]:g} MW; give 0 or more"
        raise sheet.error(sheet.rows[s], fault)
    if 0 < available.max() <= 1 and "mw" not in "".join(sheet.header.cells).lower():
        raise InputError(
            f"{path}: no value is above 1, so these may be shares of capacity. Give MW; if "
            f"they are MW, say so in a header, as in 'W{farms[0]} (MW)'"
        )
    bus = np.array([position[farm] for farm in farms])
    return Wind(names, _probabilities(sheet), bus, available.max(axis=0), available)


def _meanings(cells: list[str]) -> list[str | None]:
    """A bare number is a bus only next to a header in words, or data would pass for a header."""
    worded = any(cell in _NAMED for cell in cells)
    farms = [_FARM.fullmatch(cell) for cell in cells]
    return [
        str(int(farm[2])) if farm and (worded or farm[1]) else _NAMED.get(cell)
        for cell, farm in zip(cells, farms, strict=True)
    ]


def _names(sheet: Sheet) -> list[str]:
    lines: dict[str, int] = {}
    for s, row in enumerate(sheet.rows):
        name = sheet.text(row, "scenario") if "scenario" in sheet.columns else str(s + 1)
        if not name:
            raise sheet.error(row, "the scenario has no name; name it, or delete a row of units")
        if name.casefold().rstrip(":") in ("total", "totals", "sum"):
            raise sheet.error(row, f"'{name}' looks like a row of totals; delete or rename it")
        if name in lines:
            raise sheet.error(row, f"scenario '{name}' is already on line {lines[name]}")
        lines[name] = row.line
    return list(lines)


def _probabilities(sheet: Sheet) -> np.ndarray:
    if "probability" not in sheet.columns:
        return np.full(len(sheet.rows), 1 / len(sheet.rows))
    probability = np.array([sheet.number(row, "probability", percent=True) for row in sheet.rows])
    for s in np.flatnonzero(probability <= 0):
        fault = f"the probability is {probability[s]:g}; a scenario needs a positive one for prices"
        raise sheet.error(sheet.rows[s], fault)
    total = probability.sum()
    summary = f"{sheet.path}: the probabilities add up to {total:.7g}"
    if abs(total - 1) > PROBABILITY_ROUNDING:
        raise InputError(f"{summary}; make that 1, or delete the column for equal probabilities")
    if abs(total - 1) > 1e-6:
        warnings.warn(f"{summary}, and are rescaled", stacklevel=4)
    return probability / total
