"""From a reading of the scenarios to stages that are exact, whatever the reading was."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.problem import FIRST
from ...support.matrices import sorted_distinct
from ..reading.extraction import FlatModel

LINKING = -3
"""The block of a row that has variables of several blocks."""


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to see scenarios in a model: a scenario number, or FIRST, for each column and row.

    Attributes:
        source: what the scenarios are, to follow "They are".
        tags: the names of the Sets and indexed Blocks that run over the scenarios.
        blocks: each scenario's block, if it has one.
        own_models: whether each scenario is a whole model, with its own first stage and costs.
        on_a_set: whether the scenarios are the members of a named Set.
    """

    source: str
    columns: np.ndarray
    rows: np.ndarray
    names: Sequence[Any]
    tags: tuple[str, ...] = ()
    blocks: Sequence[Any] = ()
    own_models: bool = False
    on_a_set: bool = False


@dataclass(frozen=True, eq=False)
class Stages:
    """A first stage, and blocks that only it and the linking rows connect.

    A block is one scenario, or several that share variables, as a subtree's do, a product in
    the objective, or a nonlinear term.

    Attributes:
        columns: each column's block, or FIRST.
        rows: each row's block or LINKING; FIRST if it has only first-stage variables.
        scenarios: each scenario's block.
        original: the column that stands for each column and for all its copies.
        ties: the rows that say no more than that two such copies are equal.
    """

    reading: Reading
    columns: np.ndarray
    rows: np.ndarray
    scenarios: np.ndarray
    original: np.ndarray
    ties: np.ndarray

    @cached_property
    def n_blocks(self) -> int:
        return int(self.scenarios.max(initial=FIRST)) + 1

    @cached_property
    def leaves(self) -> np.ndarray:
        """Each column's scenario; FIRST for the first stage and its copies."""
        return np.where(self.columns == FIRST, FIRST, self.reading.columns)


def of_columns(flat: FlatModel, source: str, columns: Any, names: Sequence[Any]) -> Reading:
    """A reading that places the columns only."""
    return Reading(
        source, np.full(len(flat.cost), columns), np.full(len(flat.row_lower), FIRST), names
    )


def find_ties(flat: FlatModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of the form a u - a v = 0, and the columns u and v of each."""
    matrix, (rows,) = flat.matrix, ((flat.row_lower == 0) & (flat.row_upper == 0)).nonzero()
    if not len(rows):
        return rows, rows, rows
    rows = rows[(matrix.indptr[rows + 1] - matrix.indptr[rows] == 2) & ~flat.is_nonlinear[rows]]
    rows = rows[matrix.data[matrix.indptr[rows]] == -matrix.data[matrix.indptr[rows] + 1]]
    return rows, matrix.indices[matrix.indptr[rows]], matrix.indices[matrix.indptr[rows] + 1]


def lowest_connected(size: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each node of the graph with edges (one, other), the lowest node that it can reach.

    Each round hooks every tree to its lowest neighbour, and flattens the trees (Shiloach and
    Vishkin, 1982). Two rounds at least halve their number.
    """
    root = np.arange(size)
    while len(one):
        np.minimum.at(root, np.maximum(one, other), np.minimum(one, other))
        while ((above := root[root]) != root).any():
            root = above
        one, other = root[one], root[other]
        one, other = one[apart := one != other], other[apart]
    return root


def find_stages(flat: FlatModel, reading: Reading, first: np.ndarray | None = None) -> Stages:
    """Stages for the reading, with the columns of the mask `first` in the first stage.

    Copies that are tied across all scenarios are first-stage variables. Copies tied across some
    make those scenarios a subtree.
    """
    labels, count = reading.columns, len(reading.names)
    own = labels if first is None else np.where(first, FIRST, labels)
    ties, one, other = find_ties(flat)
    original, joins = np.arange(len(labels)), np.zeros((2, 0), dtype=int)
    if len(ties):
        across = (labels[one] != labels[other]) | (labels[one] == FIRST)
        ties, one, other = ties[across], one[across], other[across]
        lowest = lowest_connected(len(labels), one, other)
        everywhere, partial, apart = _kinds_of_copies(flat, labels, first, lowest)
        own, ties = np.where(everywhere, FIRST, labels), ties[~apart[one]]
        original, joins = (
            np.where(apart, original, lowest),
            own[np.array([partial, lowest[partial]])],
        )
    products = own[np.array(flat.products)]
    products = products[:, (products != FIRST).all(axis=0)]
    joins = np.concatenate([joins, products, joined_by_terms(flat, own)], axis=1)
    leaders = lowest_connected(count, *joins)
    scenarios = (leaders == np.arange(count)).cumsum()[leaders] - 1
    columns = np.append(scenarios, FIRST)[own]  # FIRST, as an index, picks what is appended
    return Stages(reading, columns, row_owners(flat, columns), scenarios, original, ties)


def _kinds_of_copies(
    flat: FlatModel, labels: np.ndarray, first: np.ndarray | None, original: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first stage (a mask), the copies in only some scenarios, and the unmerged (a mask)."""
    n = len(labels)

    def any_copy(mask: np.ndarray) -> np.ndarray:
        return (np.bincount(original, mask, n) > 0)[original]

    copied = np.bincount(original, minlength=n)[original] > 1
    inside = copied & (labels != FIRST)
    reach = distinct(original[inside], labels[inside], n)[original]
    present = np.count_nonzero(np.bincount(labels[flat.used & (labels != FIRST)]))
    everywhere = copied & ((reach == present) | (reach == 0))
    if first is not None:
        everywhere |= any_copy(first)
    # y[s] == a[s] x is no copy where a[s] happens to be 1, and merging would spoil the shape.
    chance = copied & ~everywhere & any_copy(labels == FIRST)
    # Copies whose bounds conflict keep their ties, which the proof of infeasibility then names.
    lower, upper = tightest_bounds(flat, original)
    apart = chance | (lower > upper)[original]
    return everywhere, np.flatnonzero(copied & ~everywhere & ~chance), apart


def tightest_bounds(flat: FlatModel, original: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, where each original has the tightest of its copies'."""
    lower, upper = flat.lower.copy(), flat.upper.copy()
    np.maximum.at(lower, original, flat.lower)
    np.minimum.at(upper, original, flat.upper)
    return lower, upper


def joined_by_terms(flat: FlatModel, owners: np.ndarray) -> np.ndarray:
    """(2, k): pairs of different owners whose columns meet in a nonlinear term, FIRST aside."""
    pairs = [np.zeros((2, 0), dtype=int)]
    for each in flat.terms:
        labels = owners[each.columns]
        last = labels.max(axis=1)
        k, j = np.nonzero((labels != FIRST) & (labels != last[:, None]))
        pairs.append(np.array([labels[k, j], last[k]]))
    return np.concatenate(pairs, axis=1)


def row_owners(flat: FlatModel, columns: np.ndarray) -> np.ndarray:
    """The one owner of each row's columns, FIRST aside; else LINKING, or FIRST if it has none."""
    owner = columns[flat.pattern.columns]
    row, owner = flat.pattern.rows[owned := owner != FIRST], owner[owned]
    owners = np.full(len(flat.row_lower), FIRST)
    owners[row] = owner
    owners[row[owners[row] != owner]] = LINKING
    return owners


def distinct(owner: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The number of different values that each owner has."""
    span = np.int64(values.max(initial=0)) + 1
    return np.bincount(sorted_distinct(owner * span + values) // span, minlength=size)
