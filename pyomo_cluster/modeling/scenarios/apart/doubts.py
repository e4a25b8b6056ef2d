"""What a study must warn of, once the scenarios are chosen: parts whose scenario is unclear."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.problem import FIRST
from ....support.matrices import entry_rows, sums_by
from ....support.probabilities import RESCALED_WITHIN
from ...reading.extraction import FlatModel
from ..building.merging import first_equal_rows
from ..finding.axes import numbering
from ..finding.probabilities import cost_entries
from ..indices import Indices, Kind, set_name
from ..stages import LINKING, Stages, distinct, row_owners
from .objective import ONE, Shares


def cost_doubts(
    flat: FlatModel, stages: Stages, p: np.ndarray, shares: Shares, ragged: bool, home: np.ndarray
) -> Iterator[str]:
    """About the scenarios' costs. `home` is each row's scenario, or FIRST or LINKING."""
    for j, values, dealt in shares.loose:
        in_proportion = len(values) == len(p) and np.allclose(values, values.sum() * p, 1e-9, 0)
        if not in_proportion and (np.ptp(values) != 0 or (len(values) == len(p) and np.ptp(p))):
            what = "constants" if j == ONE else f"terms in {flat.column_name(j)}"
            how = "they are taken in the scenarios' order" if dealt else "each is charged the mean"
            yield (
                f"the objective has {what} that seem to differ by scenario, but does not show "
                f"whose they are, so {how}. scenarios= cannot settle that; write the objective as "
                "sum(p[s] * (the whole cost of s))"
            )
            break
    if stages.reading.own_models:
        return
    for j in _totals(flat, stages, home)[:1]:
        yield (
            f"{flat.column_name(j)} has a cost and stands for a sum over the scenarios, and each "
            "is charged that sum, not its own part. scenarios= cannot settle that; if it is an "
            "expected cost, move its terms into the objective"
        )
    if stages.n_blocks < len(p):
        n, later = len(flat.cost), flat.used & (stages.columns != FIRST)
        copies = distinct(stages.original[later], stages.leaves[later], n)
        costed = np.bincount(stages.original[later], _has_cost(flat)[later], n)
        if ragged or ((costed == 1) & (copies > 1)).any():
            yield (
                "some scenarios share later decisions, but do not each state the costs and rows "
                "of those, and each is taken to have only what it states. scenarios= cannot "
                "settle that; state them for every scenario, or use a ScenarioTree"
            )


def _has_cost(flat: FlatModel) -> np.ndarray:
    return np.bincount(cost_entries(flat)[1], minlength=len(flat.cost)) > 0


def _totals(flat: FlatModel, stages: Stages, home: np.ndarray) -> np.ndarray:
    """First-stage columns with a cost that lead to linking rows, but to no scenario's own."""
    if not (home == LINKING).any():
        return np.zeros(0, dtype=int)
    row, column = flat.pattern

    def in_rows(mask: np.ndarray) -> np.ndarray:
        return sums_by(column, mask[row], len(flat.cost)) > 0

    free = (stages.columns == FIRST) & ~flat.fixed & ~in_rows(home >= 0)
    summed = free & in_rows(home == LINKING)
    # These are rows such as total == first + expected.
    defining = (home == FIRST) & (sums_by(row, summed[column], len(home)) > 0)
    return np.flatnonzero(free & _has_cost(flat) & (summed | in_rows(defining)))


class Strays:
    """What is taken to be in the first stage, but looks as if it were written for a scenario."""

    def __init__(self, flat: FlatModel, indices: Indices, stages: Stages) -> None:
        self._flat, self._indices, self._stages = flat, indices, stages
        self._names, n = stages.reading.names, len(flat.cost)
        self._number = numbering(indices, self._names)
        self._home = row_owners(flat, stages.leaves)
        home, column = self._home[flat.pattern.rows], flat.pattern.columns
        home, column = home[home >= 0], column[home >= 0]
        self._users, self._user = distinct(column, home, n), np.full(n, FIRST)
        self._user[column] = home
        # Lines may give their names to outages, and yet be another index.
        clear = (self._users > 1) | (stages.reading.columns != FIRST)
        kinds = [kind for kind in indices.variables if clear[kind.items].any()]
        self._things = {set_name(place.factor) for k in kinds for place in k.positions} - {None}

    def variables(self, first: np.ndarray | None) -> Iterator[str]:
        """A warning for one such variable, unless the mask `first` has it."""
        flat, original = self._flat, self._stages.original
        open_ = flat.used & ~flat.fixed & (self._stages.reading.columns == FIRST)
        open_ &= np.bincount(original, minlength=len(original))[original] == 1
        if first is not None:
            open_ &= ~first
        for kind in self._indices.variables:
            inside = open_[kind.items]
            items = kind.items[inside]
            if not len(items) or (self._users[items] > 1).any():
                continue
            whose = self._user[items]
            by_index = any((self._number[p.codes[inside]] == whose).all() for p in kind.positions)
            private = (whose >= 0).all() and (by_index or len(set(whose)) == len(self._names))
            if private or any(map(_picks_some, self._named_like_them(kind))):
                yield (
                    f"{flat.column_name(items[0])} is taken to be in the first stage, though it "
                    "seems to be one scenario's. If it is, index it by the scenarios' Set or a Set "
                    "within that, or give scenarios= a dict of each scenario's variables; if not, "
                    "name it in first_stage="
                )
                return

    def rows(self) -> Iterator[str]:
        """A warning for one such row."""
        flat, count = self._flat, len(self._names)
        common = (self._home == FIRST) & (self._stages.reading.rows == FIRST)
        common &= np.bincount(flat.pattern.rows, minlength=len(common)) > 0
        common[self._stages.ties] = False
        for kind in self._indices.constraints:
            rows, own = kind.items[common[kind.items]], self._home[kind.items]
            if not len(rows):
                continue
            if any(map(_are_words, self._named_like_them(kind))):
                suspects = rows
            elif all(set_name(place.factor) for place in kind.positions):
                continue
            else:  # in a ConstraintList, a scenario's row whose recourse has the coefficient 0
                counts = np.bincount(own[own >= 0], minlength=count)
                lacking = 0 < (counts.max() - counts).sum() <= len(rows)
                suspects = rows if lacking else _one_for_each(flat, rows, count)
            if len(suspects):
                yield (
                    f"{flat.row_name(suspects[-1])} has first-stage variables only, and is taken "
                    f"to hold in every scenario, though rows of {kind.name} seem to be by "
                    "scenario. If they are, index them by the scenarios' Set and give that as "
                    "scenarios=; if not, index them by a Set of their own"
                )
                return

    def _named_like_them(self, kind: Kind) -> Iterator[list[Any]]:
        """The values of each place in the index that has only names of scenarios."""
        for place in kind.positions:
            found = np.unique(self._number[place.codes])
            if found[0] != FIRST and set_name(place.factor) not in self._things:
                yield [self._names[s] for s in found.tolist()]


def _picks_some(values: list[Any]) -> bool:
    """Whether they are more than a count from 0 or 1, which could be of anything."""
    return all(set(values) != set(range(start, start + len(values))) for start in (0, 1))


def _are_words(values: list[Any]) -> bool:
    return all(isinstance(value, str) for value in values)


def _one_for_each(flat: FlatModel, rows: np.ndarray, count: int) -> np.ndarray:
    """`count` of the rows that have one sense and the same variables, but differ in numbers."""
    alike = defaultdict(list)
    for i in rows.tolist():
        columns = flat.pattern.columns[slice(*flat.pattern.rows.searchsorted([i, i + 1]))]
        sense = np.isfinite([flat.row_lower[i], flat.row_upper[i]])
        alike[columns.tobytes(), sense.tobytes()].append(i)
    for family in map(np.array, alike.values()):
        if len(family) == count and np.ptp(first_equal_rows(flat, family)):
            return family
    return rows[:0]


def hidden_ties(flat: FlatModel, stages: Stages, slots: np.ndarray) -> Iterator[str]:
    """About linking rows that make copies agree, but not as `x[s] == x[t]` does.

    `slots` lines the scenarios' columns up.
    """
    lower, upper = flat.row_lower, flat.row_upper
    at_zero = ((lower == 0) | np.isinf(lower)) & ((upper == 0) | np.isinf(upper))
    rows = np.flatnonzero((stages.rows == LINKING) & at_zero & ~flat.is_nonlinear)
    matrix = flat.matrix[rows]
    kinds = distinct(entry_rows(matrix), slots[matrix.indices] + 1, len(rows))
    balanced = np.abs(matrix.sum(axis=1)) <= RESCALED_WITHIN * abs(matrix).sum(axis=1)
    ordered: set[tuple[int, ...]] = set()
    for k in np.flatnonzero((kinds == 1) & balanced).tolist():
        i, entries = rows[k], slice(*matrix.indptr[k : k + 2])
        rising = matrix.data[entries] * (1 if lower[i] == 0 else -1)
        columns = tuple(matrix.indices[entries][np.argsort(rising)].tolist())
        if lower[i] == upper[i] or columns[::-1] in ordered:
            yield (
                f"{flat.row_name(i)} makes {flat.column_name(columns[0])} agree with other "
                "scenarios, but not in the form x[s] == x[t], so it is taken for recourse and not "
                "for a shared decision. scenarios= cannot settle that; use that form, or one "
                "variable for all of them"
            )
            return
        ordered.add(columns)
