"""A line of the stoch file: which numbers of the core it is about."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..mps.core import NONE, PLAIN_BOUNDS, VALUED_BOUNDS, Core, Slot
from ..mps.lines import is_number
from ..mps.records import Record
from .stages import Stages

# Published stoch files often call these vectors something else than their cores do.
_VECTORS = {
    "rhs": ("RHS", re.compile(r"RHS\d*|RIGHT", re.I)),
    "range": ("RANGES", re.compile(r"(RANGES?|RNG)\d*", re.I)),
}
_OPEN_BOUNDS = ("FR", "MI", "PL")


class SlotFinder:
    """Finds the slots that lines name. A column and the vectors may all share one name."""

    def __init__(self, core: Core, stages: Stages) -> None:
        self._core, self._stages = core, stages
        self._known: dict[tuple[str, str], list[Slot]] = {}
        self._used: dict[str, str] = {}
        self._ignored: dict[str, tuple[Record, str]] = {}

    def values(self, record: Record) -> Iterator[tuple[Slot, float]]:
        """What a line of a block or a scenario sets."""
        kind, *rest = record.fields
        if kind.upper() in _OPEN_BOUNDS and len(rest) in (1, 2) and not self.is_entry(record):
            sides = PLAIN_BOUNDS[kind.upper()]
            yield from ((s, sides[s.kind]) for s in self._bounds(record, len(rest), tuple(sides)))
            return
        slots, at = self.target(record)
        counts = (3, 5) if at == 2 and not self._is_bound(record) else (at + 1,)
        record.expect("a column, then one or two pairs of a row and a value", *counts)
        yield from valued(slots, record, at)
        if len(record.fields) > at + 1:
            yield from valued(self._in_row(record, 3), record, 4)

    def target(self, record: Record) -> tuple[list[Slot], int]:
        """The slots that a line's first value is for, and that value's position."""
        if len(record.fields) < 3:
            record.expect("a column, a row and a value", 3)
        if not self._is_bound(record):
            return self._in_row(record, 1), 2
        third = record.fields[2]
        unnamed = is_number(third) and (len(record.fields) == 3 or third not in self._core.columns)
        at = 1 if unnamed else 2
        return self._bounds(record, at, VALUED_BOUNDS[record.fields[0].upper()]), at + 1

    def check_vectors(self) -> None:
        """Refuse a file that is about an ignored vector only: it would lose its randomness."""
        for section, (record, name) in self._ignored.items():
            if section not in self._used:
                raise record.error(
                    f"{name} is not the core's first {section} vector, and only the first "
                    f"applies; move {name} to the top of that section"
                )

    def is_entry(self, record: Record) -> bool:
        """A column may be called UP, say; then a row and a number follow."""
        core, (first, *rest) = self._core, record.fields
        return (
            first in core.columns
            and len(rest) > 1
            and rest[0] in core.rows
            and bool(is_number(rest[1]))
        )

    def _is_bound(self, record: Record) -> bool:
        return record.fields[0].upper() in VALUED_BOUNDS and not self.is_entry(record)

    def _bounds(self, record: Record, at: int, sides: tuple[str, ...]) -> list[Slot]:
        column = self._core.columns.find(record, at)
        if not self._applies(record, "BOUNDS", record.fields[1] if at == 2 else ""):
            return []
        return [Slot(side, NONE, column) for side in sides]

    def _in_row(self, record: Record, position: int) -> list[Slot]:
        """The slot of the line's column or vector in one row; none if the row is a free one."""
        key = record.fields[0], record.fields[position]
        if key not in self._known:
            core, kinds = self._core, self._kinds(key[0])
            column = core.columns.find(record, 0) if "matrix" in kinds else NONE
            row = core.rows.find(record, position)
            slots = {k: core.slot(k, row, column if k == "matrix" else NONE) for k in kinds}
            kind = self._meant(record, slots)
            slot = slots[kind]
            if kind != "matrix" and not self._applies(record, _VECTORS[kind][0], key[0]):
                slot = None
            if slot and (fault := self._stages.anticipation(core, slot)):
                raise record.error(fault)
            self._known[key] = [slot] if slot else []
        return self._known[key]

    def _kinds(self, name: str) -> list[str]:
        """What a name may stand for. Its own spelling goes before another case or a usual name."""
        vectors = {k: self._core.vectors.get(section, []) for k, (section, _) in _VECTORS.items()}
        if name.upper() == "RHS" and not any(vectors["rhs"]):
            vectors["rhs"] = [name]
        exact = ["matrix"] if name in self._core.columns else []
        exact += [kind for kind, names in vectors.items() if name in names]
        alike = [kind for kind, names in vectors.items() if name.upper() in map(str.upper, names)]
        usual = [kind for kind, (_, pattern) in _VECTORS.items() if pattern.fullmatch(name)]
        return exact or alike or usual or ["matrix"]

    def _meant(self, record: Record, slots: dict[str, Slot | None]) -> str:
        """The one kind that is meant, going by the numbers that the core has in the row."""
        core, name = self._core, record.fields[0]
        real = {kind: slot for kind, slot in slots.items() if slot}
        given = {kind: slot for kind, slot in real.items() if slot in core.values}
        if "matrix" in real and len(real) > 1:
            if len(given) != 1:
                raise record.error(
                    f"{name} is both a column and a vector, so this may be "
                    f"{' or '.join(map(core.describe, real.values()))}; rename one in the core file"
                )
            return next(iter(given))
        if "rhs" in real and "range" in given:
            record.warn(
                "shared",
                f"{name} names both the RHS and the RANGES vector, and is taken as "
                f"{core.describe(real['rhs'])}; rename the RANGES vector to tell them apart",
            )
        return next(iter(real or slots))

    def _applies(self, record: Record, section: str, name: str) -> bool:
        others = self._core.vectors.get(section, [])[1:]
        if name.upper() not in map(str.upper, others):
            earlier = self._used.setdefault(section, name)
            if name and earlier and name.upper() != earlier.upper():
                text = f"{earlier} and {name} are both taken as the core's {section} vector"
                record.warn("names", text)
            return True
        self._ignored.setdefault(section, (record, name))
        record.warn(section, f"{section} vector {name} is ignored; the core's first is used")
        return False


def valued(slots: list[Slot], record: Record, position: int) -> list[tuple[Slot, float]]:
    finite = any(slot.kind in ("matrix", "cost", "offset") for slot in slots)
    value = record.number(position, finite)
    return [(slot, value) for slot in slots]
