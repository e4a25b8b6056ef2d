"""One deterministic model in MPS format, which SMPS calls the core."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.tolerances import INFINITE_BOUND
from .records import NameIndex, Record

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


class Numbers(NamedTuple):
    """Those of one kind in a file. Costs count as the objective row's part of the matrix."""

    rows: np.ndarray = np.zeros(0, dtype=int)
    columns: np.ndarray = np.zeros(0, dtype=int)
    values: np.ndarray = np.zeros(0)


class Quadratic(NamedTuple):
    """The lower triangle of a row's Hessian, in order, and the line that opens its section."""

    record: Record
    triangle: Numbers


class Cone(NamedTuple):
    """The `others`' squares add up to at most one head's square, or twice the product of two."""

    record: Record
    heads: np.ndarray
    others: np.ndarray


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
        entries: the "matrix", "rhs", "range", "lower" and "upper" numbers, each place once.
        quadratics: by row, for the objective too.
        semicontinuous: those columns, each with the line that makes it one.
        vectors: the names of the RHS, RANGES and BOUNDS vectors. The first of each is in use.
    """

    rows: NameIndex = field(default_factory=lambda: NameIndex("row"))
    columns: NameIndex = field(default_factory=lambda: NameIndex("column"))
    senses: list[str] = field(default_factory=list)
    objective: int = NONE
    entries: dict[str, Numbers] = field(default_factory=lambda: defaultdict(Numbers))
    quadratics: dict[int, Quadratic] = field(default_factory=dict)
    cones: list[Cone] = field(default_factory=list)
    integers: set[int] = field(default_factory=set)
    semicontinuous: dict[int, Record] = field(default_factory=dict)
    sets: list[Members] = field(default_factory=list)
    maximize: bool = False
    vectors: dict[str, list[str]] = field(default_factory=dict)

    def put(self, kind: str, rows: Any, columns: Any, values: Any) -> np.ndarray:
        """Set these numbers one after another. Return what each replaces, or NaN."""
        old, new = self.entries[kind], np.broadcast_arrays(rows, columns, values)
        rows, columns, values = map(np.concatenate, zip(old, new, strict=True))
        places = columns * (len(self.rows) + 1) + rows
        order = np.argsort(places, kind="stable")
        repeats = np.flatnonzero(np.diff(places[order]) == 0)
        replaced, kept = np.full(len(values), np.nan), np.ones(len(values), dtype=bool)
        replaced[order[repeats + 1]], kept[order[repeats]] = values[order[repeats]], False
        self.entries[kind] = Numbers(rows[kept], columns[kept], values[kept])
        return replaced[len(old.values) :]

    @property
    def constant(self) -> float:
        rows, _, values = self.entries["rhs"]
        return 0.0 - float(values[rows == self.objective].sum())

    @cached_property
    def values(self) -> dict[Slot, float]:
        """The finished core's numbers by their slots."""
        return {
            (row != NONE and self.slot(kind, row, column)) or Slot(kind, row, column): value
            for kind, numbers in self.entries.items()
            for row, column, value in zip(*(each.tolist() for each in numbers), strict=True)
        }

    @cached_property
    def products(self) -> list[tuple[int, int, float]]:
        """The lower triangle of the finished core's Hessian of the objective, entry by entry."""
        own = self.quadratics.get(self.objective)
        return [entry for entry in zip(*own.triangle, strict=True) if entry[2]] if own else []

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
