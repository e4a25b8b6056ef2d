"""Merging copied variables and repeated rows, and sharing the multipliers out again."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ....core.problem import FIRST
from ....formats.plain import sparse
from ....support.matrices import canonical, entry_rows, row_entries, sums_by
from ...reading.extraction import FlatModel
from ..stages import Stages, tightest_bounds

_CONSTANT_ROW_TOLERANCE = 1e-9
"""How far a row without variables may miss its sides, as 0.1 + 0.2 == 0.3 does."""


@dataclass(frozen=True, eq=False)
class Merged:
    """The model with each copy's terms moved to its original; `flat.used` leaves the copies out.

    `rows` gives each row's block, and `kept` the rows that are part of the problem.
    """

    flat: FlatModel
    rows: np.ndarray
    kept: np.ndarray


def merge(flat: FlatModel, stages: Stages) -> Merged:
    """An equivalent model without the copies, their ties, and the rows that then repeat."""
    merged = _without_copies(flat, stages.original) if len(stages.ties) else flat
    n, m, (row, column) = len(flat.cost), len(flat.row_lower), merged.pattern
    idle = np.bincount(row, minlength=m) == 0
    if idle.any():
        idle &= np.maximum(flat.row_lower, -flat.row_upper) <= _CONSTANT_ROW_TOLERANCE
        lower, upper = np.where(idle, [[-np.inf], [np.inf]], [flat.row_lower, flat.row_upper])
        merged = replace(merged, row_lower=lower, row_upper=upper)
    common = (stages.columns == FIRST) | (np.bincount(stages.original, minlength=n) > 1)
    private = np.bincount(row, ~common[column], m) > 0
    (rows,) = (~private & ~idle).nonzero()
    twin = first_equal_rows(merged, rows)

    # A row on the first stage alone stays with its scenario unless all scenarios have it, or
    # random rows would swell the first stage.
    home = np.append(stages.scenarios, FIRST)[stages.reading.rows]
    blocks = np.where(stages.rows == FIRST, home, stages.rows)
    universal = np.bincount(twin, minlength=m) >= len(stages.scenarios)
    universal[twin[home[rows] == FIRST]] = True
    blocks[rows[universal[twin] & (stages.rows[rows] == FIRST)]] = FIRST

    kept = private | (idle & (blocks != FIRST))
    if (twin != rows).any():
        rows = rows[np.unique(blocks[rows] * m + twin, return_index=True)[1]]
    kept[rows] = True
    kept[stages.ties] = False
    return Merged(merged, blocks, kept)


def _without_copies(flat: FlatModel, original: np.ndarray) -> FlatModel:
    n = len(original)
    rows, left = entry_rows(flat.matrix), original[entry_rows(flat.hessian)]
    matrix, hessian = (
        canonical(sparse(i, original[each.indices], each.data, each.shape))
        for i, each in ((rows, flat.matrix), (left, flat.hessian))
    )
    lower, upper = tightest_bounds(flat, original)
    start = flat.start
    if start is not None:  # the first copy that has a value gives it
        start, given = start.copy(), np.flatnonzero(~np.isnan(start))[::-1]
        start[original[given]] = start[given]
    return replace(
        flat,
        used=flat.used & (original == np.arange(n)),
        integer=np.bincount(original, flat.integer, n) > 0,
        lower=lower,
        upper=upper,
        matrix=matrix,
        cost=np.bincount(original, flat.cost, n),
        hessian=hessian,
        terms=[replace(each, columns=original[each.columns]) for each in flat.terms],
        start=start,
    )


def first_equal_rows(flat: FlatModel, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the first of them with the same coefficients, terms and sides."""
    if len(rows) < 2:
        return rows
    matrix = flat.coefficients
    marks = flat.memo.call("row marks", row_marks, matrix)[rows]
    keys = np.array([flat.row_lower[rows], flat.row_upper[rows], marks])
    order = np.lexsort(keys)
    repeats = (keys[:, order[1:]] == keys[:, order[:-1]]).all(axis=0)
    if not repeats.any():
        return rows
    starts, twin = np.append(True, ~repeats), np.empty_like(rows)
    twin[order] = rows[order[starts][starts.cumsum() - 1]]
    # The marks only propose a twin; the coefficients decide.
    lengths = np.diff(matrix.indptr)
    twin = np.where(lengths[twin] == lengths[rows], twin, rows)
    (k, *own), (_, *its) = row_entries(matrix, rows), row_entries(matrix, twin)
    differs = sums_by(k, (own[0] != its[0]) | (own[1] != its[1]), len(rows)) > 0
    return np.where(differs, rows, twin)


def row_marks(matrix: sp.csr_array) -> np.ndarray:
    """A number for each row, which is linear in the row, and all but tells it from any other."""
    return matrix @ np.random.default_rng(0).random(matrix.shape[1])


def share_reduced_costs(flat: FlatModel, stages: Stages, merged: np.ndarray) -> np.ndarray:
    """Give each merged column's reduced cost to a copy that has the active bound."""
    if not len(stages.ties):
        return merged
    original = stages.original
    on_lower = (merged[original] > 0) != flat.maximize
    order = np.lexsort((np.where(on_lower, -flat.lower, flat.upper), original))
    holders = order[np.diff(original[order], prepend=-1) != 0]
    costs = np.zeros(len(original))
    costs[holders] = merged[original[holders]]
    return costs


def tie_duals(flat: FlatModel, stages: Stages, excess: np.ndarray) -> np.ndarray:
    """Duals of `stages.ties` that take up each copy's `excess` gradient.

    The excesses of one variable's copies add up to zero. So on a spanning tree of their ties,
    each tie carries the excess of the copies below it, and the other ties carry nothing.
    """
    n, at = len(excess), flat.matrix.indptr[stages.ties]
    one, other = flat.matrix.indices[at], flat.matrix.indices[at + 1]
    roots = np.unique(stages.original[one])
    ends = (np.r_[one, roots].astype(np.int32), np.r_[other, [n] * len(roots)].astype(np.int32))
    graph = sp.csr_array((np.ones(len(ends[0])), ends), shape=(n + 1, n + 1))
    order, parent = breadth_first_order(graph, n, directed=False)
    below = [*excess.tolist(), 0.0]
    for child, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
        below[above] += below[child]

    hangs = parent[one] == other
    children = np.where(hangs, one, other)
    in_tree = np.flatnonzero(hangs | (parent[other] == one))
    in_tree = in_tree[np.unique(children[in_tree], return_index=True)[1]]
    coefficients = flat.matrix.data[np.where(hangs, at, at + 1)]
    duals = np.zeros(len(at))
    duals[in_tree] = np.array(below)[children[in_tree]] / coefficients[in_tree]
    return duals
