"""The source tables of RTS-GMLC (Barrows et al., 2020), or of any system in their format."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ....support.positions import first_of
from ....support.spelling import listed
from ....support.warning import warn
from ...equipment import (
    HYDRO,
    NO_LINKS,
    NO_POINTS,
    SOLAR,
    THERMAL,
    WIND,
    Buses,
    Details,
    Lines,
    Links,
    Units,
    units_of,
)
from ...grid import Grid
from ..catalogues import LOAD
from ..matpower.gencost import is_convex
from ..matpower.reader import PRICE_FLOOR
from ..sheets.sheet import Row, Sheet, plain, read_sheet

_BASE, _VOLTAGES = 100.0, (0.95, 1.05)
"""MVA, and the limits that RTS-GMLC's own MATPOWER case has. The tables give neither."""

_KINDS = {"WIND": WIND, "PV": SOLAR, "RTPV": SOLAR, "HYDRO": HYDRO, "ROR": HYDRO}
_POINTS = 5
_COLUMNS = {
    "bus": "Bus ID,Bus Name,Area,MW Load,MVAR Load,MW Shunt G,MVAR Shunt B",
    "branch": "UID,From Bus,To Bus,R,X,B,Cont Rating,Tr Ratio",
    "dc_branch": "UID,From Bus,To Bus,MW Load",
    "gen": "GEN UID,Bus ID,Unit Type,Category,PMax MW,PMin MW,QMax MVAR,QMin MVAR,Min Down Time Hr,"
    "Min Up Time Hr,Ramp Rate MW/Min,Start Heat Cold MBTU,Non Fuel Start Cost $,Fuel Price $/MMBTU,"
    "Non Fuel Shutdown Cost $,Output_pct_0,HR_avg_0,VOM,Pump Load MW,Storage Roundtrip Efficiency",
    "storage": "GEN UID,Max Volume GWh,Initial Volume GWh,position",
    "reserves": "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,Direction,"
    "Eligible Device SubCategories",
    "timeseries_pointers": "Simulation,Category,Object,Parameter,Data File",
}
_TEXTS = ("Eligible Regions", "Eligible Device SubCategories", "Bus Name", "Data File")
_IDS = ("Bus ID", "From Bus", "To Bus", "Area", "Eligible Regions")
_KEYWORDS = {
    "Unit Type": (*_KINDS, "STORAGE", "CSP"),
    "position": ("head",),
    "Simulation": ("DAY_AHEAD", "REAL_TIME"),
    "Parameter": ("PMax MW", "PMin MW", "MW Load", "Requirement", "Natural_Inflow"),
}


def read_source(folder: Path) -> tuple[Grid, dict[str, Any]]:
    """The grid, and what the tables give for the other arguments of `build_market`.

    Its tables of load name an area by its bare number.
    """
    homes = [folder / part for part in ("", "SourceData", "RTS_Data/SourceData")]
    home = next((home for home in homes if (home / "gen.csv").is_file()), None)
    if home is None:
        raise InputError(
            f"{folder} is a folder without RTS-GMLC's tables; give the folder that holds RTS_Data, "
            "or a MATPOWER case file"
        )
    bus, branch, gen, pointers = (
        _sheet(home, n) for n in ("bus", "branch", "gen", "timeseries_pointers")
    )
    position = {number: k for k, number in enumerate(bus.names("Bus ID"))}
    stores = _where(gen, "Unit Type", "STORAGE")
    if left_out := _where(gen, "Unit Type", "CSP"):
        names = ", ".join(gen.text(row, "GEN UID") for row in left_out)
        warn(f"{gen.path}: solar thermal plants are left out ({names})")
    gen.names("GEN UID")
    gen.rows[:] = [row for row in gen.rows if row not in stores + left_out]
    units = _units(gen, pointers, position)
    grid = _grid(folder.resolve().name, bus, branch, position, units, _links(home, position))
    tables = _series(home, pointers, units)
    if stores:
        tables["storage"] = _storage(gen, stores, _sheet(home, "storage"))
    if (home / "reserves.csv").exists():
        tables["reserves"] = _reserves(_sheet(home, "reserves"), units)
    return grid, tables | {
        "offers": "case",
        "commitment": "relaxed",
        "dc_lines": True,
        "bare_areas": True,
    }


def _sheet(home: Path, name: str) -> Sheet:
    """A table whose columns go by their own headers, with its keywords and IDs in one spelling."""
    needed = _COLUMNS[name].split(",")
    known = {plain(title).replace(" ", ""): title for title in needed}

    def meanings(cells: list[str]) -> list[str | None]:
        titles = [known.get(cell.replace(" ", "")) for cell in cells]
        if not any(titles):
            return titles
        return [title or cell or None for title, cell in zip(titles, cells, strict=True)]

    sheet = read_sheet(home / f"{name}.csv", name, meanings, _TEXTS, ", ".join(needed))
    if absent := [title for title in needed if title not in sheet.columns]:
        raise sheet.error(sheet.header, f"the column '{absent[0]}' is missing")
    for title in needed:
        k, spellings = sheet.columns[title], {plain(w): w for w in _KEYWORDS.get(title, ())}
        for cells in (row.cells for row in sheet.rows):
            if title in _IDS:
                cells[k] = re.sub(r"^(\d+)\.0+$", r"\1", cells[k])
            elif spellings:
                cells[k] = spellings.get(plain(cells[k]), cells[k])
    return sheet


def _where(sheet: Sheet, column: str, text: str) -> list[Row]:
    return [row for row in sheet.rows if sheet.text(row, column) == text]


def _buses(sheet: Sheet, column: str, position: dict[str, int]) -> np.ndarray:
    numbers = sheet.texts(column)
    if (k := first_of([number not in position for number in numbers])) is not None:
        raise sheet.error(sheet.rows[k], f"bus '{numbers[k]}' is not in bus.csv")
    return np.array([position[number] for number in numbers], dtype=int)


def _grid(
    name: str, bus: Sheet, branch: Sheet, position: dict[str, int], units: Units, links: Links
) -> Grid:
    count, tap = len(bus.rows), branch.numbers("Tr Ratio")
    place = [bus.numbers(c) if c in bus.columns else np.full(count, np.nan) for c in ("lng", "lat")]
    place[0] = place[0] * np.cos(np.radians(place[1].mean()))
    electrical = (bus.numbers(c) for c in ("MVAR Load", "MW Shunt G", "MVAR Shunt B"))
    limits = (np.full(count, limit) for limit in _VOLTAGES)
    buses = Buses(
        bus.texts("Bus Name"), bus.texts("Area"), np.column_stack(place), *electrical, *limits
    )
    tap, free = np.where(tap == 0, 1.0, tap), np.full(len(tap), np.inf)
    lines = Lines(branch.numbers("R"), branch.numbers("B"), tap, -free, free)
    rating = branch.numbers("Cont Rating")
    thermal = np.flatnonzero((units.kind == THERMAL) & (units.capacity > 0))
    average = np.array([units.cost(k, units.capacity[k]) / units.capacity[k] for k in thermal])
    return Grid(
        name=name,
        buses=bus.numbers("Bus ID").astype(np.int64),
        demand=bus.numbers("MW Load"),
        branches=branch.names("UID"),
        branch_from=_buses(branch, "From Bus", position),
        branch_to=_buses(branch, "To Bus", position),
        limit=np.where(rating == 0, np.inf, rating),
        reactance=branch.numbers("X") * tap / _BASE,
        shift=np.zeros(len(tap)),
        offers=[units.names[k] for k in thermal],
        offer_bus=units.bus[thermal],
        offer_capacity=units.capacity[thermal],
        offer_price=np.maximum(average, PRICE_FLOOR),
        _details=Details(_BASE, buses, lines, units, links, {}, {}),
    )


def _units(gen: Sheet, pointers: Sheet, position: dict[str, int]) -> Units:
    """A start costs what a cold one does. A renewable unit whose minimum has a profile must run."""
    names, number = gen.texts("GEN UID"), gen.numbers
    kind = np.array([_KINDS.get(each, THERMAL) for each in gen.texts("Unit Type")])
    held = [pointers.text(row, "Object") for row in _where(pointers, "Parameter", "PMin MW")]
    fuel, burns = number("Fuel Price $/MMBTU"), (kind == THERMAL) & (number("PMax MW") > 0)
    if (k := first_of(number("PMin MW") > number("PMax MW"))) is not None:
        raise gen.error(gen.rows[k], f"{names[k]} has a PMin above its PMax")
    return units_of(
        names,
        _buses(gen, "Bus ID", position),
        kind=kind,
        capacity=number("PMax MW"),
        minimum=number("PMin MW"),
        linear=number("VOM"),
        points=[
            _fuel_cost(gen, row) if k else NO_POINTS for row, k in zip(gen.rows, burns, strict=True)
        ],
        start_cost=fuel * number("Start Heat Cold MBTU") + number("Non Fuel Start Cost $"),
        stop_cost=number("Non Fuel Shutdown Cost $"),
        **dict.fromkeys(
            ("ramp_up", "ramp_down"), np.where(burns, 60 * number("Ramp Rate MW/Min"), np.inf)
        ),
        min_up=number("Min Up Time Hr"),
        min_down=number("Min Down Time Hr"),
        must_run=np.isin(names, held),
        reactive_low=number("QMin MVAR"),
        reactive_high=number("QMax MVAR"),
        category=gen.texts("Category"),
    )


def _fuel_cost(gen: Sheet, row: Row) -> np.ndarray:
    """Heat rates are in BTU per kWh: the average one up to the first point, and then increments."""
    more = [k for k in range(1, _POINTS) if gen.text(row, f"output pct {k}") not in ("", "NA")]
    shares = [gen.number(row, c) for c in ("Output_pct_0", *(f"output pct {k}" for k in more))]
    if absent := [k for k in more if f"hr incr {k}" not in gen.columns]:
        raise gen.error(gen.header, f"the column 'HR_incr_{absent[0]}' is missing")
    rates = [gen.number(row, c) for c in ("HR_avg_0", *(f"hr incr {k}" for k in more))]
    output = gen.number(row, "PMax MW") * np.array(shares)
    cost = (
        gen.number(row, "Fuel Price $/MMBTU") * np.cumsum(rates * np.diff(output, prepend=0)) / 1e3
    )
    points = np.column_stack([output, cost] if more else [np.r_[0, output], np.r_[0, cost]])
    if (np.diff(points[:, 0]) <= 0).any() or not is_convex(points):
        raise gen.error(row, "the output points must rise, and the incremental heat rates not fall")
    return points


def _links(home: Path, position: dict[str, int]) -> Links:
    if not (home / "dc_branch.csv").exists():
        return NO_LINKS
    sheet = _sheet(home, "dc_branch")
    limit, zero = sheet.numbers("MW Load"), np.zeros(len(sheet.rows))
    start, end = (_buses(sheet, column, position) for column in ("From Bus", "To Bus"))
    return Links(
        sheet.names("UID"), start, end, -limit, limit, zero, zero, np.zeros((len(zero), 4))
    )


def _series(home: Path, pointers: Sheet, units: Units) -> dict[str, Any]:
    """The files of the day-ahead forecasts, and the wind's history."""
    for column in ("Simulation", "Parameter"):
        if unknown := sorted(set(pointers.texts(column)) - set(_KEYWORDS[column])):
            warn(f"{pointers.path}: the rows with the {column} {listed(unknown)} are left out")
    kinds, files = dict(zip(units.names, units.kind, strict=True)), dict[tuple, dict]()
    for row in pointers.rows:
        stage, name, parameter, file = (
            pointers.text(row, c) for c in ("Simulation", "Object", "Parameter", "Data File")
        )
        what = {"MW Load": LOAD, "PMax MW": kinds.get(name)}.get(parameter)
        files.setdefault((stage, what), {})[file] = None
    tables: dict[str, Any] = {WIND: False}
    for what in (what for what in (LOAD, WIND, SOLAR, HYDRO) if ("DAY_AHEAD", what) in files):
        tables[what] = [_found(home, file) for file in files["DAY_AHEAD", what]]
    outcomes = [_found(home, file) for file in files.get(("REAL_TIME", WIND), ())]
    if tables[WIND] and len(tables[WIND]) == len(outcomes) == 1 and outcomes[0].exists():
        tables["history"] = {WIND: (tables[WIND][0], outcomes[0])}
    return tables


def _found(home: Path, file: str) -> Path:
    """The path, in whatever case it is on disk. The pointers say HYDRO for the folder Hydro."""
    path = home.resolve()
    for part in Path(file.replace("\\", "/")).parts:
        names = os.listdir(path) if path.is_dir() and not (path / part).exists() else []
        path = path / next((name for name in names if name.casefold() == part.casefold()), part)
    return path.resolve()


def _storage(gen: Sheet, stores: list[Row], volumes: Sheet) -> dict[str, list[Any]]:
    heads = {volumes.text(row, "GEN UID"): row for row in _where(volumes, "position", "head")}
    names = [gen.text(row, "GEN UID") for row in stores]
    if (k := first_of([name not in heads for name in names])) is not None:
        raise gen.error(stores[k], f"{volumes.path} has no head storage for this unit")
    return {
        "name": names,
        "bus": [gen.text(row, "Bus ID") for row in stores],
        "power": [gen.number(row, "PMax MW") for row in stores],
        "charging": [gen.number(row, "Pump Load MW") for row in stores],
        "efficiency": [gen.number(row, "Storage Roundtrip Efficiency") / 100 for row in stores],
        "energy": [1e3 * volumes.number(heads[name], "Max Volume GWh") for name in names],
        "initial": [1e3 * volumes.number(heads[name], "Initial Volume GWh") for name in names],
    }


def _reserves(sheet: Sheet, units: Units) -> dict[str, Any] | bool:
    """Of the eligible units, only the thermal ones hold reserves. False if no product is left."""
    thermal = {
        units.names[k]: plain(units.category[k]) for k in np.flatnonzero(units.kind == THERMAL)
    }
    holders = []
    for row in list(sheet.rows):
        text = sheet.text(row, "Eligible Device SubCategories")
        eligible = set(map(plain, re.split("[,;]", text)))
        if names := [
            name for name, category in thermal.items() if not text or category in eligible
        ]:
            holders.append(", ".join(names))
        else:
            fault = f"{sheet.text(row, 'Reserve Product')} is left out, since no thermal unit has"
            warn(f"{sheet.path}, {sheet.place(row)}: {fault} any of the categories {text}")
            sheet.rows.remove(row)
    if not holders:
        return False
    return {
        "product": sheet.texts("Reserve Product"),
        "direction": sheet.texts("Direction"),
        "requirement": sheet.numbers("Requirement (MW)"),
        "minutes": sheet.numbers("Timeframe (sec)") / 60,
        "areas": sheet.texts("Eligible Regions"),
        "suppliers": holders,
    }
