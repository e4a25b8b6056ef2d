"""Merging copied variables and repeated rows, and sharing the multipliers out again."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ....core.problem import FIRST
from ...reading.extraction import FlatModel
from ..stages import Stages, entry_rows

_CONSTANT_ROW_TOLERANCE = 1e-9
"""How far a row without variables may miss its sides, as 0.1 + 0.2 == 0.3 does."""


@dataclass(frozen=True, eq=False)
class Merged:
    """The model with each copy's terms moved to its original; `flat.used` leaves the copies out.

    `columns` and `rows` give the blocks, and `kept` the rows that are part of the problem.
    """

    flat: FlatModel
    columns: np.ndarray
    rows: np.ndarray
    kept: np.ndarray


def merge(flat: FlatModel, stages: Stages) -> Merged:
    """An equivalent model without the copies, their ties, and the rows that then repeat."""
    merged = _without_copies(flat, stages.original) if len(stages.ties) else flat
    pattern = merged.pattern
    idle = np.diff(pattern.indptr) == 0
    idle &= (flat.row_lower <= _CONSTANT_ROW_TOLERANCE) & (
        flat.row_upper >= -_CONSTANT_ROW_TOLERANCE
    )
    merged = replace(
        merged,
        row_lower=np.where(idle, -np.inf, flat.row_lower),
        row_upper=np.where(idle, np.inf, flat.row_upper),
    )
    n, m = len(flat.cost), len(idle)
    common = (stages.columns == FIRST) | (np.bincount(stages.original, minlength=n) > 1)
    private = np.bincount(entry_rows(pattern), ~common[pattern.indices], m) > 0
    rows = np.flatnonzero(~private & ~idle)
    twin = first_equal_rows(merged, rows)

    # A row on the first stage alone stays with its scenario unless all scenarios have it, or
    # random rows would swell the first stage.
    home = np.append(stages.scenarios, FIRST)[stages.reading.rows]
    blocks = np.where(stages.rows == FIRST, home, stages.rows)
    universal = np.bincount(twin, minlength=m) >= len(stages.scenarios)
    universal[twin[home[rows] == FIRST]] = True
    blocks[rows[universal[twin] & (stages.rows[rows] == FIRST)]] = FIRST

    kept = private | (idle & (blocks != FIRST))
    place = blocks[rows] - blocks.min(initial=0)
    kept[rows[np.unique(place * m + twin, return_index=True)[1]]] = True
    kept[stages.ties] = False
    return Merged(merged, stages.columns, blocks, kept)


def _without_copies(flat: FlatModel, original: np.ndarray) -> FlatModel:
    n = len(original)
    onto = sp.csr_array((np.ones(n), original, np.arange(n + 1)), shape=(n, n))
    matrix, hessian = sp.csr_array(flat.matrix @ onto), sp.csr_array(onto.T @ flat.hessian @ onto)
    for each in (matrix, hessian):
        each.sum_duplicates()
        each.eliminate_zeros()
    lower, upper = flat.lower.copy(), flat.upper.copy()
    np.maximum.at(lower, original, flat.lower)
    np.minimum.at(upper, original, flat.upper)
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
    if not len(rows):
        return rows
    matrix = flat.coefficients[rows]
    projection = matrix @ np.random.default_rng(0).random(matrix.shape[1])
    keys = np.stack([flat.row_lower[rows], flat.row_upper[rows], projection])
    order = np.lexsort(keys)
    starts = np.r_[True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)]
    twin = np.empty_like(order)
    twin[order] = order[starts][np.cumsum(starts) - 1]
    # The projection only proposes a twin; the coefficients decide.
    differs = np.diff(sp.csr_array(matrix != matrix[twin]).indptr) > 0
    return np.where(differs, rows, rows[twin])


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
