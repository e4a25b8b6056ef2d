"""The time file: which stage each row and column of the core belongs to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from .core import NONE, Core, Slot
from .records import NameIndex, Record, Section, Source

_SECTIONS = ("PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True, eq=False)
class Stages:
    """The periods, and the stage (from 0) of each row and column. A free row's is NONE."""

    periods: NameIndex
    of_row: np.ndarray
    of_column: np.ndarray

    @property
    def count(self) -> int:
        return len(self.periods)

    def name(self, stage: int) -> str:
        return list(self.periods)[stage]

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
    for section in source.sections():
        records[_keyword(section)] += section.records
    if not records["PERIODS"]:
        raise InputError(f"{source.path} lists no PERIODS; is it the time file?")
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
        of_column = _runs(records["PERIODS"], core.columns, 0)
        of_row = _runs(records["PERIODS"], core.rows, 1)
    stages = Stages(periods, np.where(free, NONE, of_row), of_column)
    for slot, value in core.values.items():
        if value and (fault := stages.anticipation(core, slot)):
            raise records["PERIODS"][of_column[slot.column]].error(fault)
    return stages


def _keyword(section: Section) -> str:
    if section.keyword == "TIME":  # Some files list their periods straight under the title.
        return "PERIODS"
    if section.keyword not in _SECTIONS:
        raise section.refusal(_SECTIONS)
    return section.keyword


def _runs(records: list[Record], names: NameIndex, position: int) -> np.ndarray:
    """Stages from each period's first name. A period that starts where the next does has none."""
    starts = [names.find(record, position) for record in records]
    for k in range(1, len(starts)):
        if starts[k] < starts[k - 1]:
            raise records[k].error(
                f"{names.kind} {records[k].fields[position]} comes before the previous period's "
                f"{records[k - 1].fields[position]} in the core file; sort the core by period, "
                "or write the time file in explicit form"
            )
    return np.searchsorted(starts[1:], np.arange(len(names)), side="right")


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
    for index in np.flatnonzero((stages == NONE) & needed).tolist():
        raise InputError(f"{source.path} gives no period for {names.kind} {list(names)[index]}")
    return stages
