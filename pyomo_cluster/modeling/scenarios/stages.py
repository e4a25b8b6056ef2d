"""From a reading of the scenarios to stages that are exact, whatever the reading was."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.problem import FIRST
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

    @property
    def n_blocks(self) -> int:
        return int(self.scenarios.max(initial=FIRST)) + 1

    @property
    def leaves(self) -> np.ndarray:
        """Each column's scenario; FIRST for the first stage and its copies."""
        return np.where(self.columns == FIRST, FIRST, self.reading.columns)


def of_columns(flat: FlatModel, source: str, columns: Any, names: Sequence[Any]) -> Reading:
    """A reading that places the columns only."""
    columns = np.broadcast_to(columns, len(flat.cost))
    return Reading(source, columns, np.full(len(flat.row_lower), FIRST), names)


def find_ties(flat: FlatModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of the form a u - a v = 0, and the columns u and v of each."""
    matrix = flat.matrix
    pairs = (np.diff(matrix.indptr) == 2) & (flat.row_lower == 0) & (flat.row_upper == 0)
    rows = np.flatnonzero(pairs & ~flat.is_nonlinear)
    rows = rows[matrix.data[matrix.indptr[rows]] == -matrix.data[matrix.indptr[rows] + 1]]
    return rows, matrix.indices[matrix.indptr[rows]], matrix.indices[matrix.indptr[rows] + 1]


def entry_rows(matrix: sp.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def lowest_connected(size: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each node of the graph with edges (one, other), the lowest node that it can reach."""
    if not len(one):
        return np.arange(size)
    edges = (np.ones(len(one)), (one.astype(np.int32), other.astype(np.int32)))
    _, labels = connected_components(sp.csr_array(edges, shape=(size, size)), directed=False)
    return np.unique(labels, return_index=True)[1][labels]


def find_stages(flat: FlatModel, reading: Reading, first: np.ndarray | None = None) -> Stages:
    """Stages for the reading, with the columns of the mask `first` in the first stage.

    Copies that are tied across all scenarios are first-stage variables. Copies tied across some
    make those scenarios a subtree.
    """
    n, labels = len(flat.cost), reading.columns
    declared = np.zeros(n, dtype=bool) if first is None else first
    ties, one, other = find_ties(flat)
    across = (labels[one] != labels[other]) | (labels[one] == FIRST)
    ties, one, other = ties[across], one[across], other[across]
    original = lowest_connected(n, one, other)

    def any_copy(mask: np.ndarray) -> np.ndarray:
        return (np.bincount(original, mask, n) > 0)[original]

    copied = np.bincount(original, minlength=n)[original] > 1
    inside = copied & (labels != FIRST)
    reach = distinct(original[inside], labels[inside], n)[original]
    present = np.count_nonzero(np.bincount(labels[flat.used & (labels != FIRST)]))
    everywhere = any_copy(declared) | (copied & ((reach == present) | (reach == 0)))
    # y[s] == a[s] x is no copy where a[s] happens to be 1, and merging would spoil the shape.
    chance = copied & ~everywhere & any_copy(labels == FIRST)
    partial = copied & ~everywhere & ~chance

    lower, upper = flat.lower.copy(), flat.upper.copy()
    np.maximum.at(lower, original, flat.lower)
    np.minimum.at(upper, original, flat.upper)
    # Copies whose bounds conflict keep their ties, which the proof of infeasibility then names.
    apart = chance | (lower > upper)[original]
    merged = np.where(apart, np.arange(n), original)

    own, shared = np.where(everywhere, FIRST, labels), np.flatnonzero(partial)
    left, right = own[entry_rows(flat.products)], own[flat.products.indices]
    curved = (left != right) & (left != FIRST) & (right != FIRST)
    joins = np.hstack(
        [
            [own[shared], own[original[shared]]],
            [left[curved], right[curved]],
            joined_by_terms(flat, own),
        ]
    )
    scenarios = np.unique(lowest_connected(len(reading.names), *joins), return_inverse=True)[1]
    columns = np.append(scenarios, FIRST)[own]  # FIRST, as an index, picks what is appended
    rows = row_owners(flat.pattern, columns)
    return Stages(reading, columns, rows, scenarios, merged, ties[~apart[one]])


def joined_by_terms(flat: FlatModel, owners: np.ndarray) -> np.ndarray:
    """(2, k): pairs of different owners whose columns meet in a nonlinear term, FIRST aside."""
    pairs = [np.zeros((2, 0), dtype=int)]
    for each in flat.terms:
        labels = owners[each.columns]
        last = labels.max(axis=1)
        k, j = np.nonzero((labels != FIRST) & (labels != last[:, None]))
        pairs.append(np.array([labels[k, j], last[k]]))
    return np.hstack(pairs)


def row_owners(matrix: sp.csr_array, columns: np.ndarray) -> np.ndarray:
    """The one owner of each row's columns, FIRST aside; else LINKING, or FIRST if it has none."""
    row, owner = entry_rows(matrix), columns[matrix.indices]
    row, owner = row[owner != FIRST], owner[owner != FIRST]
    owners = np.full(matrix.shape[0], FIRST)
    owners[row] = owner
    owners[row[owners[row] != owner]] = LINKING
    return owners


def distinct(owner: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The number of different values that each owner has."""
    shape = (size, int(values.max(initial=0)) + 1)
    return np.diff(sp.csr_array((np.ones(len(owner)), (owner, values)), shape=shape).indptr)
