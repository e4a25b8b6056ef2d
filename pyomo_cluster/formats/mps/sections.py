"""Reading an MPS file's sections into a `Core`, each at once and not line by line."""

from __future__ import annotations

from math import inf, nan

import numpy as np

from ...core.tolerances import INFINITE_BOUND
from ...support.positions import Numbering, first_of
from .core import NONE, PLAIN_BOUNDS, VALUED_BOUNDS, Core, Members, Slot
from .lines import is_number
from .quadratics import read_cone, read_hessian
from .records import SENSES, Fields, Record, Section, Source

_SEMICONTINUOUS = ("SC", "SI")
_BOUND_TYPES = (*VALUED_BOUNDS, *PLAIN_BOUNDS, *_SEMICONTINUOUS)


def parse_core(source: Source) -> Core:
    core, sections = Core(), source.sections(_READERS)
    keywords = {section.keyword for section in sections}
    source.check_end("" if keywords & {"RHS", "BOUNDS"} else "it has no RHS section")
    for keyword, read in _READERS.items():
        if keyword == "BOUNDS":
            _add_quadratic_columns(core, sections)
        for section in sections:
            if section.keyword == keyword:
                read(core, section)
    if not core.columns:
        raise source.last.error("the file has no COLUMNS entries; is it the core file?")
    _read_comments(core, source.comments, bool(keywords & {"OBJSENSE", "OBJSENS"}))
    # As in CPLEX, Gurobi and HiGHS.
    bounded = [core.entries[side].columns.tolist() for side in ("lower", "upper")]
    binary = np.array(sorted(core.integers.difference(*bounded, core.semicontinuous)), dtype=int)
    core.put("upper", NONE, binary, 1.0)
    return core


def _add_quadratic_columns(core: Core, sections: list[Section]) -> None:
    """Pyomo leaves a variable out of COLUMNS if it has no linear term. A misspelt name is unlikely
    to be both in a quadratic term and in a bound."""
    quadratic = [each for each in sections if _READERS.get(each.keyword) is read_hessian]
    used = {name for each in quadratic for name in each.field(0).texts}
    used.update(name for each in quadratic for name in each.field(each.counts.clip(1, 2) - 1).texts)
    if used.difference(core.columns):
        for each in (each for each in sections if each.keyword == "BOUNDS"):
            for name in each.field(each.counts.clip(1, 3) - 1).texts:
                if name in used:
                    core.columns.setdefault(name, len(core.columns))


def _read_comments(core: Core, comments: list[Record], has_sense: bool) -> None:
    """Two writers depart from the format, and only their opening comments show it."""
    for record in comments:
        text = "".join(record.fields).upper()
        if text == "*SENSE:MAXIMIZE" and not has_sense:
            core.maximize = True
            record.warn("sense", "the objective is maximised, as this comment of PuLP's says")
        if text.startswith("*NON-ZEROS:") and (constant := core.constant):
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
    senses = np.array(list(map(str.upper, section.field(0).texts)), dtype=object)
    if (i := first_of((senses == "N") & (section.counts == 6))) is not None:
        cause = "several objectives with priorities and weights are not supported"
        raise section.record(i).error(cause)
    section.expect("a row's type and its name", 2)
    if (i := first_of(~np.isin(senses, ("N", "E", "L", "G")))) is not None:
        record = section.record(i)
        raise record.error(f"unknown row type '{record.fields[0]}'; write N, E, L or G")
    names, known = section.field(1).texts, len(core.rows)
    core.rows.update(zip(names, range(known, known + len(names)), strict=True))
    if len(core.rows) < known + len(names):
        numbers = Numbering().of([*list(core.rows)[:known], *names])[known:]
        i = first_of(numbers != known + np.arange(len(names))) or 0
        raise section.record(i).error(f"row {names[i]} is declared twice")
    if core.objective == NONE and (i := first_of(senses == "N")) is not None:
        core.objective = known + i
    core.senses += ["N"] * len(names) if section.keyword == "USERCUTS" else senses.tolist()


def _read_columns(core: Core, section: Section) -> None:
    markers, opens = np.zeros(len(section), dtype=bool), [False]
    for i in np.flatnonzero(
        ~section.field(section.counts - 1).start_with("0123456789+-.")
    ).tolist():
        record = section.record(i)
        last = record.fields[-1]
        if record.fields[-2:][0].strip("'\"").upper() == "MARKER" and not is_number(last):
            if (marker := last.strip("'\"").upper()) not in ("INTORG", "INTEND"):
                raise record.error(f"marker {marker} is not supported; only INTORG and INTEND")
            markers[i] = True
            opens.append(marker == "INTORG")
    integer, section = np.array(opens)[np.cumsum(markers)][~markers], section.take(~markers)
    section.expect("a column, then one or two pairs of a row and a value", 3, 5)
    names, numbering = section.field(0), Numbering()
    columns = numbering.of([*core.columns, *names.texts])[len(core.columns) :]
    is_new = columns > np.maximum.accumulate(np.r_[len(core.columns) - 1, columns])[:-1]
    for i in np.flatnonzero(is_new & names.start_with("*#")).tolist():
        text = f"{names.texts[i]} is read as a column; to make a comment, do not indent it"
        section.record(i).warn("mark", text)
    core.columns.update(numbering)
    core.integers.update(columns[integer].tolist())
    rows, values = section.pairs(1)
    _store(core, "matrix", rows, columns[rows.lines], values.numbers())


def _read_sides(core: Core, section: Section) -> None:
    section.expect("a vector's name, then one or two pairs of a row and a value", 2, 3, 4, 5)
    named = section.counts % 2
    rows, values = section.pairs(named)
    rows.positions_in(core.rows)  # An unknown row is a fault in any vector.
    numbers = values.numbers(finite=False)
    above = "".join(section.header.fields[1:2])
    used = _in_use(core, section, section.field(0).take(named > 0), above)[rows.lines]
    kind = "rhs" if section.keyword == "RHS" else "range"
    _store(core, kind, rows.take(used), np.full(used.sum(), NONE), numbers[used])


def _read_bounds(core: Core, section: Section) -> None:
    types = Numbering()
    codes = types.of([*_BOUND_TYPES, *map(str.upper, section.field(0).texts)])[len(_BOUND_TYPES) :]

    def are(*kinds: str) -> np.ndarray:
        return np.isin(codes, types.of(kinds))

    if (unknown := first_of(~are(*_BOUND_TYPES))) is not None:
        record, known = section.record(unknown), ", ".join(_BOUND_TYPES)
        raise record.error(f"unknown bound type '{record.fields[0]}'; the types are {known}")
    valued, counts = are(*VALUED_BOUNDS), section.counts
    section.take(valued).expect("a bound's type, a vector's name, a column and a value", 3, 4)
    section.take(~valued).expect("a bound's type, a vector's name and a column", 2, 3, 4)
    at = np.where(valued, counts - 2, np.minimum(counts - 1, 2))
    last = section.field(at).take(~valued & (at == 2))
    for i, text in zip(last.lines.tolist(), last.texts, strict=True):
        if text not in core.columns and is_number(text):
            at[i] = 1
    valued |= are(*_SEMICONTINUOUS) & (counts > at + 1)
    numbers = np.full(len(section), nan)
    numbers[valued] = section.field(counts - 1).take(valued).numbers(finite=False)
    columns = section.field(at).positions_in(core.columns)
    used = _in_use(core, section, section.field(1).take(at == 2), None)
    core.integers.update(columns[used & are("BV", "LI", "UI", "SI")].tolist())
    for i in np.flatnonzero(used & are(*_SEMICONTINUOUS)).tolist():
        core.semicontinuous[int(columns[i])] = section.record(i)
    bounds = {}
    for side in ("lower", "upper"):
        kinds = [kind for kind, sides in VALUED_BOUNDS.items() if side in sides]
        values = np.where(are(*kinds, *(_SEMICONTINUOUS if side == "upper" else ())), numbers, nan)
        for kind, sides in PLAIN_BOUNDS.items():
            values[are(kind)] = sides.get(side, nan)
        bounds[side] = np.where(used, values, nan)
    _settle_repeats(core, section, columns, bounds, are("BV"))
    for side, values in bounds.items():
        core.put(side, NONE, columns[~np.isnan(values)], values[~np.isnan(values)])
    negative = are("UP", "UI") & (bounds["upper"] < 0)
    negative &= ~np.isin(columns, core.entries["lower"].columns)
    core.put("lower", NONE, columns[negative], -inf)
    for i in np.flatnonzero(negative).tolist():
        text = f"{core.columns.name(int(columns[i]))} has a negative upper bound"
        section.record(i).warn("negative", f"{text}, so its lower one is -inf")


def _settle_repeats(
    core: Core,
    section: Section,
    columns: np.ndarray,
    bounds: dict[str, np.ndarray],
    binary: np.ndarray,
) -> None:
    """Correct each line's `bounds`, which are NaN for none, where a column has that one already.

    HiGHS and Gurobi ignore such a line as a whole. But Gurobi writes a fixed binary as FX and then
    BV, so a `binary` line only narrows the earlier bounds to [0, 1].
    """
    repeated = np.zeros(len(core.columns), dtype=bool)
    for side, values in bounds.items():
        given = np.r_[core.entries[side].columns, columns[~np.isnan(values)]]
        repeated |= np.bincount(given, minlength=len(repeated)) > 1
    held = {
        (side, j): value
        for side in bounds
        for j, value in zip(*core.entries[side][1:], strict=True)
        if repeated[j]
    }
    for i in np.flatnonzero(repeated[columns]).tolist():
        j = int(columns[i])
        new = {side: values[i] for side, values in bounds.items() if not np.isnan(values[i])}
        old = {side: held[side, j] for side in new if (side, j) in held}
        if binary[i]:
            new = {"lower": max(old.get("lower", 0), 0), "upper": min(old.get("upper", 1), 1)}
            if any(new[side] != value for side, value in old.items()):
                text = f"{core.columns.name(j)} is binary, which narrows its earlier bounds"
                section.record(i).warn("binary", text)
        elif old and old != new:
            what = core.describe(Slot(next(iter(old)), NONE, j))
            section.record(i).warn("bound", f"{what} is given again, and the first line counts")
            new = {}
        held.update({(side, j): value for side, value in new.items()})
        for side, values in bounds.items():
            values[i] = new.get(side, nan)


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


def _in_use(core: Core, section: Section, names: Fields, above: str | None) -> np.ndarray:
    """Which lines count. Of a section's alternative vectors, only the first does.

    A line without one of `names` continues the vector above it, which at the top is `above`.
    """
    vectors, named = Numbering(), np.zeros(len(section), dtype=int)
    named[names.lines] = 1
    of_line = vectors.of([above or "", *names.texts])[np.cumsum(named)]
    labels, present = list(vectors), np.unique(of_line[of_line > 0] if above is None else of_line)
    known = [*core.vectors.get(section.keyword, ()), *(labels[k] for k in present)]
    if not known:
        return np.ones(len(section), dtype=bool)
    others = [name for name in dict.fromkeys(known) if name.upper() != known[0].upper()]
    core.vectors[section.keyword] = [known[0], *others]
    used = ~np.isin(of_line, [vectors[name] for name in others if name in vectors])
    for i in np.flatnonzero(~used).tolist():
        first = known[0] or "the one without a name"
        text = f"{section.keyword} vector {labels[of_line[i]]} is ignored; {first} is used"
        section.record(i).warn(section.keyword, text)
    return used


def _store(core: Core, kind: str, names: Fields, columns: np.ndarray, values: np.ndarray) -> None:
    """Keep the entries of the rows with these `names`, but for those of free rows."""
    rows = names.positions_in(core.rows)
    is_cost = (rows == core.objective) & (kind != "range")
    if (k := first_of(is_cost & (np.abs(values) >= INFINITE_BOUND))) is not None:
        raise names.record(k).error("the objective's constant is infinite")
    kept = np.flatnonzero(is_cost | (np.array(core.senses, dtype="U1") != "N")[rows])
    earlier = core.put(kind, rows[kept], columns[kept], values[kept])
    for k, value in zip(kept[~np.isnan(earlier)], earlier[~np.isnan(earlier)], strict=True):
        if value != values[k]:
            what = core.describe(core.slot(kind, rows[k], columns[k]) or Slot(kind))
            raise names.record(k).error(f"{what} is given twice, with different values")
        if value:
            names.record(k).warn("repeat", "an entry is repeated, and counts once")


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
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), read_hessian),
    "CSECTION": read_cone,
}
