"""One deterministic model in MPS format, which SMPS calls the core."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...problem import INFINITE_BOUND
from .lines import is_number
from .records import SENSES, NameIndex, Record, Section, Source

NONE = -1


class Slot(NamedTuple):
    """The place of one number in the core. `row` or `column` is NONE where it has no meaning."""

    kind: str
    row: int = NONE
    column: int = NONE


DEFAULTS = {
    "matrix": 0.0,
    "cost": 0.0,
    "rhs": 0.0,
    "range": math.inf,
    "lower": 0.0,
    "upper": math.inf,
    "offset": 0.0,
}
"""Each kind of slot's value where the core has none. The offset is minus the constant."""

VALUED_BOUNDS = {
    "LO": ("lower",),
    "UP": ("upper",),
    "FX": ("lower", "upper"),
    "LI": ("lower",),
    "UI": ("upper",),
}
PLAIN_BOUNDS = {
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}


class Members(NamedTuple):
    """An SOS constraint, with the line that opens it and its (weight, column) pairs."""

    record: Record
    name: str
    width: int
    weighted: list[tuple[float, int]]


def row_sides(
    senses: np.ndarray, rhs: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' lower and upper sides, from their entries in ROWS, RHS and RANGES."""
    size = np.where(np.abs(width) < INFINITE_BOUND, np.abs(width), np.inf)
    below = np.where((senses == "L") | ((senses == "E") & (width < 0)), size, 0.0)
    above = np.where((senses == "G") | ((senses == "E") & (width > 0)), size, 0.0)
    return rhs - below, rhs + above


@dataclass(eq=False)
class Core:
    """Rows and columns in file order, and every number by its slot.

    Attributes:
        senses: "N", "E", "L" or "G" for each row. An "N" row is no constraint.
        hessian: the objective's Hessian, as {(column, column no later than it): value}.
        integers: the integer columns, each with the line that makes it one.
        vectors: the names of the RHS, RANGES and BOUNDS vectors. The first of each is in use.
    """

    rows: NameIndex = field(default_factory=lambda: NameIndex("row"))
    columns: NameIndex = field(default_factory=lambda: NameIndex("column"))
    senses: list[str] = field(default_factory=list)
    objective: int = NONE
    values: dict[Slot, float] = field(default_factory=dict)
    hessian: dict[tuple[int, int], float] = field(default_factory=dict)
    integers: dict[int, Record] = field(default_factory=dict)
    sets: list[Members] = field(default_factory=list)
    maximize: bool = False
    vectors: dict[str, list[str]] = field(default_factory=dict)

    def value(self, slot: Slot) -> float:
        if slot.kind == "range" and self.senses[slot.row] == "E":
            return self.values.get(slot, 0.0)
        return self.values.get(slot, DEFAULTS[slot.kind])

    def slot(self, kind: str, row: int, column: int = NONE) -> Slot | None:
        """Where a row's "matrix", "rhs" or "range" entry goes; None if the row is a free one."""
        if self.senses[row] != "N":
            return Slot(kind, row, column)
        if row != self.objective or kind == "range":
            return None
        return Slot("cost", NONE, column) if kind == "matrix" else Slot("offset")

    def describe(self, slot: Slot) -> str:
        row, column = self.rows.name(slot.row), self.columns.name(slot.column)
        return {
            "matrix": f"the coefficient of {column} in row {row}",
            "cost": f"the cost of {column}",
            "rhs": f"the right-hand side of row {row}",
            "range": f"the range of row {row}",
            "lower": f"the lower bound of {column}",
            "upper": f"the upper bound of {column}",
            "offset": "the objective's constant",
        }[slot.kind]


def parse_core(source: Source) -> Core:
    core, sections = Core(), source.sections()
    for section in sections:
        if section.keyword not in _READERS:
            raise section.refusal(name for name in _READERS if name != "OBJSENS")
    keywords = {section.keyword for section in sections}
    source.check_end("" if keywords & {"RHS", "BOUNDS"} else "it has no RHS section")
    for keyword, read in _READERS.items():
        for section in sections:
            if section.keyword == keyword:
                read(core, section)
    if not core.columns:
        raise source.last.error("the file has no COLUMNS entries; is it the core file?")
    _read_comments(core, source.comments, bool(keywords & {"OBJSENSE", "OBJSENS"}))
    # As in CPLEX, Gurobi and HiGHS.
    for j in sorted(core.integers):
        if not any(Slot(side, NONE, j) in core.values for side in ("lower", "upper")):
            core.values[Slot("upper", NONE, j)] = 1.0
    return core


def _read_comments(core: Core, comments: list[Record], has_sense: bool) -> None:
    """Two writers depart from the format, and only their opening comments show it."""
    for record in comments:
        text = "".join(record.fields).upper()
        if text == "*SENSE:MAXIMIZE" and not has_sense:
            core.maximize = True
            record.warn("sense", "the objective is maximised, as this comment of PuLP's says")
        if text.startswith("*NON-ZEROS:") and (constant := -core.value(Slot("offset"))):
            record.warn(
                "constant",
                f"the objective's constant is read as {constant:g}, but GLPK, which writes this "
                f"comment, means {-constant:g}; if so, negate the objective row's RHS entry",
            )


def _setting(section: Section) -> Record:
    """The line, the header or the one below it, whose last field is a section's single value."""
    lines = [section.header, *section.records]
    if sum(len(record.fields) for record in lines) != 2:
        raise lines[-1].error(f"section {section.keyword} takes exactly one value")
    return lines[-1]


def _read_sense(core: Core, section: Section) -> None:
    record = _setting(section)
    if record.fields[-1].upper() not in SENSES:
        raise record.error(f"the objective's sense is '{record.fields[-1]}'; write MIN or MAX")
    core.maximize = SENSES[record.fields[-1].upper()]


def _read_objective_name(core: Core, section: Section) -> None:
    record = _setting(section)
    core.objective = core.rows.find(record, -1)
    if core.senses[core.objective] != "N":
        raise record.error(f"the objective row {record.fields[-1]} must be of type N")


def _read_rows(core: Core, section: Section) -> None:
    """Lazy constraints are constraints. Cuts only help a MIP solver, so they become free rows."""
    for record in section.records:
        sense = record.fields[0].upper()
        if sense == "N" and len(record.fields) == 6:
            raise record.error("several objectives with priorities and weights are not supported")
        record.expect("a row's type and its name", 2)
        name = record.fields[1]
        if sense not in ("N", "E", "L", "G"):
            raise record.error(f"unknown row type '{record.fields[0]}'; write N, E, L or G")
        if name in core.rows:
            raise record.error(f"row {name} is declared twice")
        if sense == "N" and core.objective == NONE:
            core.objective = len(core.rows)
        core.rows[name] = len(core.rows)
        core.senses.append("N" if section.keyword == "USERCUTS" else sense)


def _read_columns(core: Core, section: Section) -> None:
    integer = False
    for record in section.records:
        last = record.fields[-1]
        if record.fields[-2:][0].strip("'\"").upper() == "MARKER" and not is_number(last):
            if (marker := last.strip("'\"").upper()) not in ("INTORG", "INTEND"):
                raise record.error(f"marker {marker} is not supported; only INTORG and INTEND")
            integer = marker == "INTORG"
            continue
        record.expect("a column, then one or two pairs of a row and a value", 3, 5)
        name = record.fields[0]
        if name[0] in "*#" and name not in core.columns:
            record.warn("mark", f"{name} is read as a column; to make a comment, do not indent it")
        column = core.columns.setdefault(name, len(core.columns))
        if integer:
            core.integers.setdefault(column, record)
        for k in range(1, len(record.fields), 2):
            slot = core.slot("matrix", core.rows.find(record, k), column)
            _store(core, record, slot, record.number(k + 1))


def _read_sides(core: Core, section: Section) -> None:
    kind = "rhs" if section.keyword == "RHS" else "range"
    name = "".join(section.header.fields[1:2])  # A line without one continues the vector above.
    for record in section.records:
        record.expect("a vector's name, then one or two pairs of a row and a value", 2, 3, 4, 5)
        named = len(record.fields) % 2
        entries = [
            (core.rows.find(record, k), record.number(k + 1, finite=False))
            for k in range(named, len(record.fields), 2)
        ]
        name = record.fields[0] if named else name
        if _is_in_use(core, section, record, name):
            for row, value in entries:
                _store(core, record, core.slot(kind, row), value)


def _read_bounds(core: Core, section: Section) -> None:
    in_use, negative = True, {}
    for record in section.records:
        kind, fields = record.fields[0].upper(), record.fields
        if kind in VALUED_BOUNDS:
            record.expect("a bound's type, a vector's name, a column and a value", 3, 4)
            at = len(fields) - 2
            sides = dict.fromkeys(VALUED_BOUNDS[kind], record.number(-1, finite=False))
        elif kind in PLAIN_BOUNDS:
            record.expect("a bound's type, a vector's name and a column", 2, 3, 4)
            unnamed = len(fields) == 2 or (is_number(fields[2]) and fields[2] not in core.columns)
            at, sides = (1 if unnamed else 2), PLAIN_BOUNDS[kind]
        elif kind in ("SC", "SI"):
            raise record.error(f"semi-continuous variables (bound type {kind}) are not supported")
        else:
            known = ", ".join([*VALUED_BOUNDS, *PLAIN_BOUNDS])
            raise record.error(f"unknown bound type '{fields[0]}'; the types are {known}")
        column = core.columns.find(record, at)
        if at == 2:
            in_use = _is_in_use(core, section, record, fields[1])
        if not in_use:
            continue
        if kind in ("BV", "LI", "UI"):
            core.integers.setdefault(column, record)
        if kind in ("UP", "UI") and sides["upper"] < 0:
            negative[column] = fields[at], record
        for side, value in sides.items():
            slot = Slot(side, NONE, column)
            earlier = core.values.get(slot, value)
            if earlier != value and abs(earlier) < INFINITE_BOUND:
                record.warn("bound", f"{core.describe(slot)} is given again, and the last counts")
            core.values[slot] = value
    for column, (name, record) in negative.items():
        if Slot("lower", NONE, column) not in core.values:
            core.values[Slot("lower", NONE, column)] = -math.inf
            record.warn("negative", f"{name} has a negative upper bound, so its lower one is -inf")


def _read_sets(core: Core, section: Section) -> None:
    """`S2 SOS name` opens a set, and `column weight` or `column:weight` adds to it."""
    for record in section.records:
        fields = record.fields
        is_member = fields[0] in core.columns and is_number(fields[-1])
        if fields[0].upper() in ("S1", "S2") and not is_member:
            names = [word for word in fields[1:] if not is_number(word)] or fields[-1:]
            core.sets.append(Members(record, names[-1], int(fields[0][1]), []))
            continue
        if not core.sets:
            raise record.error("expected S1 or S2, and the name of a set")
        if not is_number(fields[-1]):
            fields[-1:] = fields[-1].rsplit(":", 1)
        record.expect("a column and its weight", 2, 3)
        core.sets[-1].weighted.append((record.number(-1), core.columns.find(record, -2)))


def _read_hessian(core: Core, section: Section) -> None:
    """QMATRIX lists both triangles. QUADOBJ and QSECTION list one, or in some dialects both."""
    name = section.header.fields[1] if len(section.header.fields) > 1 else None
    if core.rows.get(name or "", core.objective) != core.objective:
        raise section.header.error(f"{section.keyword} for the constraint {name} is not supported")
    listed: dict[tuple[int, int], tuple[float, Record]] = {}
    for record, i, j, value in _hessian_entries(core, section):
        if (i, j) in listed or (max(i, j), min(i, j)) in core.hessian:
            raise record.error("this quadratic term is given twice")
        listed[i, j] = value, record
    for (i, j), (value, record) in listed.items():
        mirrored = listed.get((j, i), (0.0 if section.keyword == "QMATRIX" else value,))[0]
        if not math.isclose(value, mirrored):
            raise record.error(
                f"{section.keyword} is not symmetric: this entry is {value:g} and its mirror "
                f"image {mirrored:g}; QMATRIX takes both triangles, and QUADOBJ one"
            )
        core.hessian[max(i, j), min(i, j)] = value


def _hessian_entries(core: Core, section: Section) -> Iterator[tuple[Record, int, int, float]]:
    for record in section.records:
        record.expect("a column, then one or two pairs of a column and a value", 3, 5)
        first = core.columns.find(record, 0)
        for k in range(1, len(record.fields), 2):
            yield record, first, core.columns.find(record, k), record.number(k + 1)


def _is_in_use(core: Core, section: Section, record: Record, name: str) -> bool:
    """MPS allows alternative vectors in a section, of which the first counts."""
    names = core.vectors.setdefault(section.keyword, [name])
    if name.upper() == names[0].upper():
        return True
    if name not in names:
        names.append(name)
    used = names[0] or "the one without a name"
    record.warn(section.keyword, f"{section.keyword} vector {name} is ignored; {used} is used")
    return False


def _store(core: Core, record: Record, slot: Slot | None, value: float) -> None:
    if slot is None:
        return
    if slot.kind == "offset" and abs(value) >= INFINITE_BOUND:
        raise record.error("the objective's constant is infinite")
    if slot in core.values:
        if core.values[slot] != value:
            raise record.error(f"{core.describe(slot)} is given twice, with different values")
        if value:
            record.warn("repeat", "an entry is repeated, and counts once")
    core.values[slot] = value


# In the order of reading, which frees the file from having one.
_READERS = {
    "ROWS": _read_rows,
    "LAZYCONS": _read_rows,
    "USERCUTS": _read_rows,
    "OBJSENSE": _read_sense,
    "OBJSENS": _read_sense,
    "OBJNAME": _read_objective_name,
    "COLUMNS": _read_columns,
    "RHS": _read_sides,
    "RANGES": _read_sides,
    "BOUNDS": _read_bounds,
    "SOS": _read_sets,
    "QUADOBJ": _read_hessian,
    "QMATRIX": _read_hessian,
    "QSECTION": _read_hessian,
}
