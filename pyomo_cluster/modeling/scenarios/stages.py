"""From a guess at the scenarios to stages that are exact, whatever the guess was."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..reading.extraction import FlatModel
from ..translation import FIRST

LINKING = -3
"""The block of a row that has variables of several blocks."""

_FEW_LINKING_ROWS = 32


@dataclass(frozen=True, eq=False)
class Guess:
    """A scenario number, or FIRST, for each column and row. `source` says whence, for the log."""

    source: str
    columns: np.ndarray
    rows: np.ndarray
    names: Sequence[object]
    probabilities: Sequence[float] | np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Stages:
    """A first stage, and blocks that only it and the linking rows connect.

    A block is one scenario, or several that share variables or rows, as a subtree's do.

    Attributes:
        columns: each column's block, or FIRST.
        rows: each row's block or LINKING; FIRST if it has only first-stage variables.
        scenarios: each scenario's block; FIRST if it has no variables of its own.
        original: the column that stands for each column and for all its copies.
        ties: the rows that say no more than that two such copies are equal.
    """

    guess: Guess
    columns: np.ndarray
    rows: np.ndarray
    scenarios: np.ndarray
    original: np.ndarray
    ties: np.ndarray

    @property
    def n_blocks(self) -> int:
        return int(self.scenarios.max(initial=FIRST)) + 1


def no_scenarios(flat: FlatModel) -> Guess:
    """The guess that all is first stage."""
    return Guess("", np.full(len(flat.cost), FIRST), np.full(len(flat.row_lower), FIRST), ())


def linking_limit(flat: FlatModel) -> int:
    """The most rows that may link scenarios. Each adds a column to the dense border."""
    return max(_FEW_LINKING_ROWS, isqrt(int(flat.used.sum())))


def find_ties(flat: FlatModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of the form a u - a v = 0, and the columns u and v of each."""
    matrix = flat.matrix
    pairs = (np.diff(matrix.indptr) == 2) & (flat.row_lower == 0) & (flat.row_upper == 0)
    rows = np.flatnonzero(pairs)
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


def find_stages(flat: FlatModel, guess: Guess, first: np.ndarray | None = None) -> Stages:
    """Stages for the guess, with the columns of the mask `first` in the first stage.

    Copies that are tied across all scenarios are first-stage variables. Copies tied across some
    make those scenarios one block, unless that leaves a single block.
    """
    n, labels = len(flat.cost), guess.columns
    declared = np.zeros(n, dtype=bool) if first is None else first
    ties, one, other = find_ties(flat)
    across = (labels[one] != labels[other]) | (labels[one] == FIRST)
    ties, one, other = ties[across], one[across], other[across]
    original = lowest_connected(n, one, other)

    def any_copy(mask: np.ndarray) -> np.ndarray:
        return (np.bincount(original, mask, n) > 0)[original]

    copied = np.bincount(original, minlength=n)[original] > 1
    inside = copied & (labels != FIRST)
    reach = _distinct(original[inside], labels[inside], n)[original]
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

    def staged(in_first: np.ndarray) -> Stages:
        own = np.where(in_first, FIRST, labels)
        shared = np.flatnonzero(partial & ~in_first)
        joins = (own[shared], own[original[shared]])
        return Stages(
            guess, *_blocks(flat, own, len(guess.names), joins), merged, ties[~apart[one]]
        )

    stages = staged(everywhere)
    return staged(everywhere | partial) if stages.n_blocks == 1 and partial.any() else stages


def _distinct(owner: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The number of different values that each owner has."""
    shape = (size, int(values.max(initial=0)) + 1)
    return np.diff(sp.csr_array((np.ones(len(owner)), (owner, values)), shape=shape).indptr)


def _blocks(
    flat: FlatModel, labels: np.ndarray, count: int, joins: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The blocks of the columns, of the rows and of the scenarios."""
    m = len(flat.row_lower)
    row, scenario = entry_rows(flat.matrix), labels[flat.matrix.indices]
    row, scenario = row[scenario != FIRST], scenario[scenario != FIRST]
    left, right = labels[entry_rows(flat.hessian)], labels[flat.hessian.indices]
    curved = (left != right) & (left != FIRST) & (right != FIRST)
    one, other = np.r_[joins[0], left[curved]], np.r_[joins[1], right[curved]]
    leader = lowest_connected(count, one, other)

    some = np.full(m, FIRST)
    some[row] = scenario
    reach, limit = _distinct(row, leader[scenario], m), linking_limit(flat)
    if np.count_nonzero(reach > 1) > limit:
        wide = reach > max(2, len(np.unique(leader)) // 2)
        joining = ((reach > 1) & ~(wide & (wide.sum() <= limit)))[row]
        one, other = np.r_[one, scenario[joining]], np.r_[other, some[row[joining]]]
        leader = lowest_connected(count, one, other)
        reach = _distinct(row, leader[scenario], m)

    occupied = np.zeros(count, dtype=bool)
    occupied[leader[labels[flat.used & (labels != FIRST)]]] = True
    scenarios = np.where(occupied, np.cumsum(occupied) - 1, FIRST)[leader]
    block = np.append(scenarios, FIRST)  # so that block[FIRST] is FIRST
    return block[labels], np.where(reach > 1, LINKING, block[some]), scenarios
