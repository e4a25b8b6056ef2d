"""The names by which a table may call buses, units and areas."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...support.spelling import suggestion
from ..equipment import HYDRO, SOLAR, WIND
from ..grid import Grid, generator_of
from .sheets.headers import Catalogue
from .sheets.sheet import Row, Sheet, plain

LOAD = "load"
PREFIXES = {WIND: "W", SOLAR: "PV", HYDRO: "H", LOAD: "D"}
"""With a bus number, the name of a farm. A table may also write `wind 11` or `bus 11`."""

_FORMS = (
    "and optionally the columns scenario, probability and time (or hour), so that each scenario "
    "has rows of its own"
)


class Places:
    """Keys are "bus 11", "unit 3" for the unit at that position, "area 2" and "total"."""

    def __init__(self, grid: Grid, units: Sequence[str] = (), bare_areas: bool = False) -> None:
        self.grid, self.units, self._bare_areas = grid, units, bare_areas
        self.position = {f"bus {number}": k for k, number in enumerate(grid.buses)}
        names, self._areas = grid._details.buses[:2] if grid._details else ([], [])
        counts = Counter(map(plain, names))
        pairs = zip(map(plain, names), self.position, strict=False)
        self._named = {name: key for name, key in pairs if name and counts[name] == 1}

    def bus(self, sheet: Sheet, row: Row) -> int:
        """The position of the bus in a row's column `bus`."""
        name = sheet.text(row, "bus")
        key = self._bus_key(plain(name.removesuffix(".0")), "")
        if key not in self.position:
            hint = suggestion(name, self._named)
            raise sheet.error(row, f"{self.grid.name} has no bus '{name}' in service{hint}")
        return self.position[key]

    def buses(self, key: str) -> np.ndarray:
        """The mask of the buses that a key of load stands for."""
        if key.startswith("area "):
            return np.array([plain(f"area {area}") == key for area in self._areas], dtype=bool)
        return (np.arange(len(self.position)) == self.position.get(key)) | (key == "total")

    def catalogue(self, what: str) -> Catalogue:
        """For a table of load, or of one kind of renewable supply."""
        units = {plain(name): f"unit {k}" for k, name in enumerate(self.units)}

        def key(name: str) -> str | None:
            if what != LOAD:
                return units.get(name) or self._bus_key(name, what)
            if self._bare_areas and name.isdigit() and self.buses(f"area {name}").any():
                return f"area {name}"
            total = "total" if name in ("total", "system", "total load") else None
            return self._bus_key(name, what) or (name if name.startswith("area ") else total)

        if what == LOAD:
            expected = f"a column of MW for each bus, for each area ('area 1') or 'total', {_FORMS}"
            return Catalogue(what, key, self._fault, self.words, expected, "total", signed=True)
        expected = (
            f"a column of MW for each {what} farm, such as {PREFIXES[what]}11 for bus 11 or, with "
            f"the case's offers, the name of a unit, {_FORMS}"
        )
        return Catalogue(what, key, self._fault, self.words, expected)

    def words(self, key: str) -> str:
        return self.units[int(key[5:])] if key.startswith("unit ") else key

    def _fault(self, key: str) -> str:
        known = key.startswith("unit ") or key in self.position or self.buses(key).any()
        return "" if known else f"{self.grid.name} has no {key} in service"

    def _bus_key(self, name: str, what: str) -> str | None:
        prefix = f"(?:{PREFIXES.get(what, '').lower()}|{what}|bus|node|{what} bus)?"
        match = re.fullmatch(rf"{prefix} ?(\d{{1,18}})", name, re.ASCII)
        return f"bus {int(match[1])}" if match else self._named.get(name)


def members_by_name(names: Sequence[str], kinds: Sequence[str]) -> dict[str, list[int]]:
    """In lower case: each supplier, each generator with all its segments, and each kind."""
    members: dict[str, list[int]] = {}
    for k, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        for key in {name.casefold(), generator_of(name).casefold(), kind}:
            members.setdefault(key, []).append(k)
    return members
