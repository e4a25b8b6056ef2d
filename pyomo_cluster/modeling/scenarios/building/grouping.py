"""Blocks to scenario groups: tables with a row for each block, and a column for what lines up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ....core.problem import ScenarioGroup
from ....core.tolerances import SAME_PRODUCT
from ....support.matrices import MatrixStack, numbered, row_entries, runs, scattered
from ...reading.extraction import FlatModel

PADDING = -1
"""In a layout, a column fixed at zero or a free row, which a scenario has only to match others."""

# A table is mostly empty if it has this many times its entries, and this many cells besides:
# that of the variables and rows, and that of the coefficients.
_EMPTY_SHAPE, _EMPTY_MATRIX = (1.5, 2_000), (4, 100_000)


@dataclass(frozen=True, eq=False)
class GroupLayout:
    """One group: its S owners, their flat columns (S, n) and rows (S, m), and their matrices.

    The matrices are not divided by probability.
    """

    members: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    matrices: dict[str, MatrixStack]


class _Items:
    """The columns or the rows of each owner, with their slots."""

    def __init__(self, owner: np.ndarray, slots: np.ndarray, count: int) -> None:
        items = np.flatnonzero(owner >= 0)
        self._items = items[np.argsort(owner[items], kind="stable")]
        self.slots, self.sizes = slots, np.bincount(owner[items], minlength=count)
        self._starts = np.cumsum(self.sizes) - self.sizes

    def of(self, members: np.ndarray) -> np.ndarray:
        return self._items[runs(self._starts[members], self.sizes[members])]

    def width(self, members: np.ndarray) -> int:
        return len(numbered(self.slots[self.of(members)])[0])

    def table(self, members: np.ndarray) -> np.ndarray:
        items = self.of(members)
        taken, place = numbered(self.slots[items])
        table = np.full((len(members), len(taken)), PADDING)
        table[np.repeat(np.arange(len(members)), self.sizes[members]), place] = items
        return table


class Arranger:
    """Makes the layout of any of `count` owners.

    Args:
        columns, rows: each item's owner (or FIRST), and its slot.
        first: each column's place in x, or -1; then the length of x.
        linking: the linking rows.
    """

    def __init__(
        self,
        matrix: sp.csr_array,
        hessian: sp.csr_array,
        count: int,
        columns: tuple[np.ndarray, np.ndarray],
        rows: tuple[np.ndarray, np.ndarray],
        first: tuple[np.ndarray, int],
        linking: np.ndarray,
    ) -> None:
        self._matrix, self._hessian, self._owner = matrix, hessian, columns[0]
        self._x, self._n_first = first
        self._columns, self._rows = _Items(*columns, count), _Items(*rows, count)
        self._n_linking, self._linking = len(linking), row_entries(matrix, linking)
        self._lengths = np.diff(matrix.indptr)
        self.place = self._x.copy()
        """Each column's place in x, or in the last layout that held it."""

    def layout(self, members: np.ndarray) -> GroupLayout:
        columns, rows = self._columns.table(members), self._rows.table(members)
        present = columns != PADDING
        self.place[columns[present]] = np.nonzero(present)[1]
        (count, n), m = columns.shape, rows.shape[1]
        matrices = {}
        for names, height, (s, i, j, values) in (
            (("technology", "recourse"), m, _entries(self._matrix, rows)),
            (("cross_hessian", "hessian"), n, _entries(self._hessian, columns)),
        ):
            in_x = self._x[j] >= 0
            for name, width, k in zip(names, (self._n_first, n), (in_x, ~in_x), strict=True):
                entries = s[k], i[k], self.place[j[k]], values[k]
                matrices[name] = scattered((height, width), count, *entries)
        i, j, values = self._linking
        number = np.full(len(self._columns.sizes) + 1, -1)
        number[members] = np.arange(count)
        k = (s := number[self._owner[j]]) >= 0
        entries = s[k], i[k], self.place[j[k]], values[k]
        matrices["linking"] = scattered((self._n_linking, n), count, *entries)
        return GroupLayout(members, columns, rows, matrices)

    def groups(self, members: np.ndarray) -> Iterator[np.ndarray]:
        """The owners as one group, or as several where one table would be mostly empty."""
        sizes = self._columns.sizes[members] + self._rows.sizes[members]
        width = self._columns.width(members) + self._rows.width(members)
        if not _mostly_empty(len(members) * width, sizes.sum(), _EMPTY_SHAPE):
            lengths = self._lengths[self._rows.of(members)]
            most = len(members) * lengths.sum()
            if not _mostly_empty(most, lengths.sum(), _EMPTY_MATRIX) or not self._sparse(members):
                yield members
                return
        # The cut falls at a leap in size if there is one, and else between unlike patterns.
        marks = self._marks(members)
        order = np.lexsort((marks, sizes))
        leaps = (sizes[order][1:] + 1) / (sizes[order][:-1] + 1)
        off_middle = np.abs(np.arange(1, len(members)) - len(members) / 2)
        unlike = np.diff(marks[order]) != 0
        cut = 1 + (leaps.argmax() if leaps.max() > 2 else np.lexsort((off_middle, ~unlike))[0])
        for part in (order[:cut], order[cut:]):
            yield from self.groups(members[np.sort(part)])

    def _cells(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each coefficient of the members' rows, its member and its cell in their table."""
        items = self._rows.of(members)
        owner = np.repeat(np.arange(len(members)), self._rows.sizes[members])
        k, j, _ = row_entries(self._matrix, items)
        column = np.where(self._x[j] >= 0, self._x[j], self._n_first + self._columns.slots[j])
        return owner[k], self._rows.slots[items[k]] * (column.max(initial=0) + 1) + column

    def _sparse(self, members: np.ndarray) -> bool:
        cells = self._cells(members)[1]
        width = len(numbered(cells)[0])
        return _mostly_empty(len(members) * width, len(cells), _EMPTY_MATRIX)

    def _marks(self, members: np.ndarray) -> np.ndarray:
        """A number for each member's pattern."""
        owner, cells = self._cells(members)
        return np.bincount(owner, np.sqrt(cells + 2.0), len(members)).round(6)


def lay_out(
    matrix: sp.csr_array, hessian: sp.csr_array, count: int, *places: Any
) -> list[GroupLayout]:
    """The groups of all `count` owners. The arguments are those of `Arranger`."""
    arranger = Arranger(matrix, hessian, count, *places)
    groups = sorted(arranger.groups(np.arange(count)), key=lambda members: members[0])
    return [arranger.layout(members) for members in groups]


def _mostly_empty(cells: int, entries: int, limit: tuple[float, int]) -> bool:
    return bool(cells > limit[0] * entries + limit[1])


def _entries(matrix: sp.csr_array, table: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of each entry in the rows that a table lists: the row's place, a flat column and a value."""
    s, i = np.nonzero(table != PADDING)
    k, columns, values = row_entries(matrix, table[s, i])
    return s[k], i[k], columns, values


def on_first_stage(
    matrix: sp.csr_array, rows: np.ndarray, x: np.ndarray, width: int
) -> MatrixStack:
    """These rows, on the columns that have a place in `x`. Columns with one place add up."""
    shape = len(rows), width
    if not len(rows) or not matrix.nnz:
        return MatrixStack.zeros(shape)
    i, j, values = row_entries(matrix, rows)
    inside = x[j] >= 0
    return MatrixStack.from_entries(shape, i[inside], x[j[inside]], values[inside])


def scenario_group(flat: FlatModel, layout: GroupLayout, probability: np.ndarray) -> ScenarioGroup:
    matrices = dict(layout.matrices)
    for name in ("hessian", "cross_hessian"):
        if (stack := matrices[name]).nnz:
            matrices[name] = replace(stack, values=per_unit(stack.values, probability))

    def table(values: np.ndarray, items: np.ndarray, padding: float) -> np.ndarray:
        return np.where(items == PADDING, padding, values[items])

    return ScenarioGroup(
        probability=probability,
        cost=per_unit(table(flat.cost, layout.columns, 0.0), probability),
        lower=table(flat.lower, layout.columns, 0.0),
        upper=table(flat.upper, layout.columns, 0.0),
        row_lower=table(flat.row_lower, layout.rows, -np.inf),
        row_upper=table(flat.row_upper, layout.rows, np.inf),
        integer=table(flat.integer, layout.columns, False),
        start=None if flat.start is None else table(flat.start, layout.columns, np.nan),
        **matrices,
    )


def per_unit(weighted: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Costs divided by probability; one row if only rounding makes the scenarios differ."""
    likely = probability > 0
    costs = weighted / np.where(likely, probability, 1.0)[:, None]
    typical = costs[[probability.argmax()]]
    same = np.abs(costs[likely] - typical) <= SAME_PRODUCT * np.abs(typical)
    return typical if same.all() else costs
