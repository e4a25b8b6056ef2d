"""What a study must warn of, once the scenarios are chosen: parts whose scenario is unclear."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...support.probabilities import RESCALED_WITHIN
from ..reading.extraction import FlatModel
from ..translation import FIRST
from .axes import numbering
from .indices import Indices, Kind, set_name
from .objective import ONE, Shares
from .stages import LINKING, Stages, distinct, entry_rows, row_owners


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
        costed = np.bincount(stages.original[later], flat.cost[later] != 0, n)
        if ragged or ((costed == 1) & (copies > 1)).any():
            yield (
                "some scenarios share later decisions, but do not each state the costs and rows "
                "of those, and each is taken to have only what it states. scenarios= cannot "
                "settle that; state them for every scenario, or use a ScenarioTree"
            )


def _totals(flat: FlatModel, stages: Stages, home: np.ndarray) -> np.ndarray:
    """First-stage columns with a cost that lead to linking rows, but to no scenario's own."""
    if not (home == LINKING).any():
        return np.zeros(0, dtype=int)
    pattern = abs(flat.matrix).T
    free = (stages.columns == FIRST) & ~flat.fixed & (pattern @ (home >= 0) == 0)
    summed = free & (pattern @ (home == LINKING) > 0)
    defining = (home == FIRST) & (pattern.T @ summed > 0)  # as in total == first + expected
    return np.flatnonzero(free & (flat.cost != 0) & (summed | (pattern @ defining > 0)))


def stray_variables(
    flat: FlatModel, indices: Indices, stages: Stages, first: np.ndarray | None
) -> Iterator[str]:
    """About first-stage variables that look like recourse, unless the mask `first` has them."""
    names, leaves, n = stages.reading.names, stages.leaves, len(flat.cost)
    home, column = row_owners(flat.matrix, leaves)[entry_rows(flat.matrix)], flat.matrix.indices
    users, user = distinct(column[home >= 0], home[home >= 0], n), np.full(n, FIRST)
    user[column[home >= 0]] = home[home >= 0]
    open_ = flat.used & ~flat.fixed & (stages.reading.columns == FIRST) & (leaves == FIRST)
    open_ &= np.bincount(stages.original, minlength=n)[stages.original] == 1
    if first is not None:
        open_ &= ~first
    number = numbering(indices, names)
    for kind in indices.variables:
        items = kind.items[inside := open_[kind.items]]
        if not len(items) or (users[items] > 1).any():
            continue
        whose = user[items]
        by_index = (np.array_equal(number[place.codes[inside]], whose) for place in kind.positions)
        private = (whose >= 0).all() and (len(set(whose)) == len(names) or any(by_index))
        if private or _has_their_names(kind, number, names):
            yield (
                f"{flat.column_name(items[0])} is taken to be in the first stage, though it seems "
                "to be one scenario's. If it is, index it by the scenarios' Set or a Set within "
                "that, or give scenarios= a dict of each scenario's variables; if not, name it in "
                "first_stage="
            )
            return


def stray_rows(flat: FlatModel, indices: Indices, stages: Stages) -> Iterator[str]:
    """About rows on the first stage alone that look as if they were written for a scenario."""
    names = stages.reading.names
    number, home = numbering(indices, names), row_owners(flat.matrix, stages.leaves)
    common = (home == FIRST) & (stages.reading.rows == FIRST) & (np.diff(flat.matrix.indptr) > 0)
    common[stages.ties] = False
    for kind in indices.constraints:
        rows, own = kind.items[common[kind.items]], home[kind.items]
        if not len(rows) or not kind.positions:
            continue
        if _has_their_names(kind, number, names):
            suspects = rows
        elif all(set_name(place.factor) for place in kind.positions):
            continue
        else:  # in a ConstraintList, a scenario's row whose recourse has the coefficient 0
            counts = np.bincount(own[own >= 0], minlength=len(names))
            lacking = 0 < (counts.max() - counts).sum() <= len(rows)
            suspects = rows if lacking else _one_for_each(flat, rows, len(names))
        if len(suspects):
            yield (
                f"{flat.row_name(suspects[-1])} has first-stage variables only, and is taken to "
                f"hold in every scenario, though rows of {kind.name} seem to be by scenario. If "
                "they are, index them by the scenarios' Set and give that as scenarios=; if not, "
                "index them by a Set of their own"
            )
            return


def _has_their_names(kind: Kind, number: np.ndarray, names: Sequence[Any]) -> bool:
    """Whether an index has only names of scenarios. Numbers could be anything's."""
    words = all(isinstance(name, str) for name in names)
    return words and any((number[place.codes] != FIRST).all() for place in kind.positions)


def _one_for_each(flat: FlatModel, rows: np.ndarray, count: int) -> np.ndarray:
    """`count` of the rows that have one sense and the same variables, but differ in numbers."""
    matrix, alike = flat.matrix[rows].sorted_indices(), defaultdict(list)
    for k, i in enumerate(rows.tolist()):
        entries, sides = slice(*matrix.indptr[k : k + 2]), (flat.row_lower[i], flat.row_upper[i])
        form = matrix.indices[entries].tobytes(), *np.isfinite(sides)
        alike[form].append((i, (matrix.data[entries].tobytes(), sides)))
    for family in alike.values():
        if len(family) == count and len({numbers for _, numbers in family}) > 1:
            return np.array([i for i, _ in family])
    return rows[:0]


def hidden_ties(flat: FlatModel, stages: Stages, slots: np.ndarray) -> Iterator[str]:
    """About linking rows that make copies agree, but not as `x[s] == x[t]` does.

    `slots` lines the scenarios' columns up.
    """
    lower, upper = flat.row_lower, flat.row_upper
    at_zero = ((lower == 0) | np.isinf(lower)) & ((upper == 0) | np.isinf(upper))
    rows = np.flatnonzero((stages.rows == LINKING) & at_zero)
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
