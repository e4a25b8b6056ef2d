"""The time file: which stage each row and column of the core belongs to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...support.positions import first_of
from ..mps.core import NONE, Core, Slot
from ..mps.records import NameIndex, Record, Source

_SECTIONS = ("PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True, eq=False)
class Stages:
    """The periods, and the stage (from 0) of each row and column. A free row's is NONE.

    Attributes:
        needed: the stage of each row's latest column.
        whole: whether the file ends with ENDATA, and so is known to list every period.
    """

    periods: NameIndex
    of_row: np.ndarray
    of_column: np.ndarray
    needed: np.ndarray
    whole: bool

    @property
    def count(self) -> int:
        return len(self.periods)

    def name(self, stage: int) -> str:
        return self.periods.name(stage)

    def of(self, slot: Slot) -> int:
        """The stage by which a number has to be known."""
        if slot.row != NONE:
            return int(self.of_row[slot.row])
        return 0 if slot.column == NONE else int(self.of_column[slot.column])

    def anticipation(self, core: Core, slot: Slot) -> str:
        """What is wrong with a coefficient on a column later than its row, or ""."""
        if slot.kind != "matrix" or self.of_column[slot.column] <= self.of_row[slot.row]:
            return ""
        return (
            f"{core.describe(slot)} puts a variable of period "
            f"{self.name(self.of_column[slot.column])} in a row of the earlier period "
            f"{self.name(self.of_row[slot.row])}; check where the periods start"
        )


def parse_time(source: Source, core: Core) -> Stages:
    records: dict[str, list[Record]] = {keyword: [] for keyword in _SECTIONS}
    for section in source.sections((*_SECTIONS, "TIME"), has_numbers=False):
        # Some files list their periods straight under the title.
        records["PERIODS" if section.keyword == "TIME" else section.keyword] += section.records
    if not records["PERIODS"]:
        raise source.last.error("the file lists no PERIODS; is it the time file?")
    source.check_end("" if len(records["PERIODS"]) > 1 else "it has only one period")
    explicit = bool(records["ROWS"] or records["COLUMNS"])
    periods = NameIndex("period")
    for record in records["PERIODS"]:
        if explicit:
            record.expect("a period's name", 1)
        else:
            record.expect("a period's first column, its first row and its name", 3)
        if record.fields[-1] in periods:
            raise record.error(f"period {record.fields[-1]} is listed twice")
        periods[record.fields[-1]] = len(periods)
    free = np.array([sense == "N" for sense in core.senses])
    if explicit:
        of_row = _listed(source, records["ROWS"], core.rows, periods, ~free)
        of_column = _listed(source, records["COLUMNS"], core.columns, periods, True)
    else:
        of_column = _column_runs(records["PERIODS"], core.columns)
    entries = [slot for slot, value in core.values.items() if value and slot.kind == "matrix"]
    rows, columns = (np.array([slot[k] for slot in entries], dtype=int) for k in (1, 2))
    needed = np.zeros(len(free), dtype=int)
    np.maximum.at(needed, rows, of_column[columns])
    if not explicit:
        of_row = _row_runs(records["PERIODS"], core.rows, free, needed)
    stages = Stages(periods, np.where(free, NONE, of_row), of_column, needed, source.ended)
    if (k := first_of(of_column[columns] > of_row[rows])) is not None:
        raise records["PERIODS"][of_column[columns[k]]].error(stages.anticipation(core, entries[k]))
    return stages


def _runs(starts: list[int], count: int) -> np.ndarray:
    """Stages from where each period starts. A period that starts where the next does has none."""
    return np.searchsorted(starts[1:], np.arange(count), side="right")


def _column_runs(records: list[Record], columns: NameIndex) -> np.ndarray:
    starts = [columns.find(record, 0) for record in records]
    advice = "sort the core by period, or write the time file in explicit form"
    if (k := first_of(np.diff(starts) < 0)) is not None:
        raise records[k + 1].error(
            f"column {records[k + 1].fields[0]} comes before the previous period's "
            f"{records[k].fields[0]} in the core file; {advice}"
        )
    if starts[0] and len(starts) > 1:
        records[0].warn(
            "columns",
            f"the core's columns start with {columns.name(0)}, and all before "
            f"{records[0].fields[0]} are taken to be in this period; if they are not, {advice}",
        )
    return _runs(starts, len(columns))


def _row_runs(
    records: list[Record], rows: NameIndex, free: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """Some writers sort rows by their type. Then only a row's columns tell its period."""
    named = [rows.find(record, 1) for record in records]
    starts = [0 if free[named[0]] else named[0], *named[1:]]  # The objective may stand anywhere.
    if (np.diff(starts) >= 0).all():
        stages = _runs(starts, len(rows))
        # If the rows are in order, one that is too early shows a wrong start, which is refused.
        if (stages >= needed).all() or (np.diff(needed[~free]) >= 0).all():
            return stages
    records[0].warn(
        "rows",
        "the core's rows are not in the order of these periods, so each is put in the period of "
        "its latest column; check each period's first column, or write this file in explicit form",
    )
    stages = needed.copy()
    np.maximum.at(stages, named, np.arange(len(named)))
    return stages


def _listed(
    source: Source,
    records: list[Record],
    names: NameIndex,
    periods: NameIndex,
    needed: np.ndarray | bool,
) -> np.ndarray:
    stages = np.full(len(names), NONE)
    for record in records:
        record.expect(f"a {names.kind} and its period", 2)
        index, stage = names.find(record, 0), periods.find(record, 1)
        if stages[index] not in (NONE, stage):
            raise record.error(f"{names.kind} {record.fields[0]} is given two periods")
        stages[index] = stage
    if (k := first_of((stages == NONE) & needed)) is not None:
        raise source.last.error(f"the file gives no period for {names.kind} {names.name(k)}")
    return stages
