"""Taking a column out by means of one of its rows, which three rules do.

With row i as `a x + rest` in [L, U] and x in [l, u], the row becomes `rest` in [L, U] - a [l, u].
If x has a cost or other rows, then L = U, and x = (L - rest) / a is put into them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.tolerances import ROUNDING, difference
from ..kernels.graphs import Adjacency, refined
from ..kernels.hashing import mixed
from ..kernels.sorting import first_equal
from ..support.matrices import MatrixStack, runs, shared_if_equal
from .model import TOP, Model, PrimalDual, Rows, Stage, side
from .tables import anywhere, combined, cropped, entries_of, mask_of, masked, updated

_LEAST_PIVOT = 1e-3
"""A pivot is at least this share of its row's largest entry."""

_DEAR = 1e4
"""A cost this many times the typical one stays on its column, where it cannot swamp others."""

_ROUNDS = 4
"""Pivots are told apart by the pattern within this many steps of them."""


def usable_pivots(model: Model, k: int, entries: np.ndarray) -> np.ndarray:
    """Those of the entries on which a substitution is safe, and stays within the stage."""
    if not len(entries):
        return entries
    stage = model.stages[k]
    matrix, (m, _) = stage.recourse, stage.recourse.shape
    live = ~(anywhere(stage.lower == stage.upper) | anywhere(model.outer_locks(k)))
    entries = entries[live[matrix.columns[entries]]]
    if not len(entries):
        return entries
    rows, columns = matrix.rows[entries], matrix.columns[entries]
    largest = np.zeros(m)
    for part in (matrix, stage.technology):
        part = masked(part, mask_of(rows, m))
        np.maximum.at(largest, part.rows, np.abs(part.values).max(axis=0))
    large = np.abs(matrix.values[:, entries]).min(axis=0) >= _LEAST_PIVOT * largest[rows]
    price = np.abs(stage.cost).max(axis=0)
    typical = np.median(price[price > 0]) if price.any() else 0.0
    affordable = np.where(mask_of(stage.technology.rows, m)[rows], 0.0, _DEAR * typical)
    return entries[large & (price[columns] <= affordable)]


def implied_free(model: Model, k: int, entries: np.ndarray) -> np.ndarray:
    """Those of the entries, in equalities, whose rows keep their columns within their bounds."""
    stage, matrix = model.stages[k], model.stages[k].recourse
    rows, columns, free = matrix.rows[entries], matrix.columns[entries], True
    for sign, reach in model.activity(k).reach.items() if len(entries) else ():
        a = sign * matrix.values[:, entries]
        ends = a * stage.lower[:, columns], a * stage.upper[:, columns]
        room = side(stage, sign)[:, rows] - reach.without(rows, np.minimum(*ends))
        free &= (room <= np.maximum(*ends)).all(axis=0)
    return entries[free] if len(entries) else entries


def substitute(model: Model, k: int, entries: np.ndarray) -> None:
    """Pivot on as many of the entries as do not touch each other's rows and columns."""
    if not len(entries):
        return
    stage = model.stages[k]
    matrix, (m, n) = stage.recourse, stage.recourse.shape
    entries = _independent(stage, entries)
    rows, columns, a = matrix.rows[entries], matrix.columns[entries], matrix.values[:, entries]
    is_row, is_column = mask_of(rows, m), mask_of(columns, n)
    rest = masked(matrix, None, ~is_column)
    own, outer = cropped(rest, is_row), cropped(stage.technology, is_row)

    # `others` has the multiple of each pivot row that each other row loses.
    others = masked(matrix, ~is_row, is_column)
    pivot = np.zeros(n, dtype=int)
    pivot[columns] = np.arange(len(columns))
    pivot = pivot[others.columns]
    others = MatrixStack((m, len(rows)), others.rows, pivot, others.values / a[:, pivot])
    model.rely_on_locks(k)
    model.apply(_substitute, Rows(k, rows, own, outer), columns, a, others)
    technology = _less_product(stage.technology, others, outer)
    model.change(k, 0, None, recourse=_less_product(rest, others, own), technology=technology)


def _substitute(
    pivots: Rows, columns: np.ndarray, a: np.ndarray, others: MatrixStack, model: Model
) -> None:
    (k, rows, own, outer), (low, high) = pivots, pivots.sides(model)
    stage, moved, unsure = model.stages[k], model.moved[k], model.unsure[k]
    lower, upper, cost = (table[:, columns] for table in (stage.lower, stage.upper, stage.cost))
    is_slack = ~(mask_of(others.columns, len(rows)) | anywhere(cost != 0))
    model.require((low == high) | is_slack)
    p, value = stage.probability[:, None], np.where(low == high, low, 0.0)
    shift, ends = others.dot(value), (a * lower, a * upper)
    changes = {
        "row_lower": updated(stage.row_lower - shift, rows, low - np.maximum(*ends)),
        "row_upper": updated(stage.row_upper - shift, rows, high - np.minimum(*ends)),
        "lower": updated(stage.lower, columns, 0.0),
        "upper": updated(stage.upper, columns, 0.0),
    }
    if others.nnz:
        model.moved[k] = moved + abs(others).dot(np.abs(value) + moved[:, rows])
        model.unsure[k] = unsure + abs(others).dot(unsure[:, rows])
    if cost.any():
        changes["cost"] = shared_if_equal(difference(stage.cost, own.T.dot(cost / a), ROUNDING))
        model.constants[k] += (p * (cost / a * value).sum(axis=1)[:, None]).sum()

    def postsolve(at: PrimalDual) -> None:
        activity = own.dot(at.values[k]) + outer.dot(at.values[TOP])
        ends = (at.given(low) - activity) / a, (at.given(high) - activity) / a
        nearest = np.clip(0.0, np.minimum(*ends), np.maximum(*ends))
        at.values[k][:, columns] = np.clip(nearest, at.given(lower), at.given(upper))
        at.duals[k][:, rows] += p * at.given(cost) / a - others.T.dot(at.duals[k])

    model.change(k, len(rows), postsolve, **changes)


def _independent(stage: Stage, entries: np.ndarray) -> np.ndarray:
    """Pivots that have precedence over all that they touch. Short columns come first."""
    matrix, (m, n) = stage.recourse, stage.recourse.shape
    rows, columns = matrix.rows[entries], matrix.columns[entries]
    bounded = np.isfinite(stage.lower[0, columns]) * 1 + np.isfinite(stage.upper[0, columns])
    lengths = np.bincount(matrix.columns, minlength=n)[columns]
    # Precedence follows from the pattern where it can, so that like hours get like pivots.
    ties = mixed(entries) >> np.uint64(32)
    if lengths.max() > 1:
        graph = Adjacency.of(n + m, matrix.columns, n + matrix.rows)
        colours = refined(graph, mixed(np.arange(n + m) < n), _ROUNDS)
        ties += mixed(colours[columns], colours[n + rows]) << np.uint64(32)
    entries = entries[np.lexsort((ties, np.bincount(matrix.rows)[rows], bounded, lengths))]
    for ends in (matrix.rows, matrix.columns):
        entries = entries[first_equal(ends[entries]) == np.arange(len(entries))]
    none = len(entries)
    by_row, by_column = np.full(m, none), np.full(n, none)
    by_row[matrix.rows[entries]] = by_column[matrix.columns[entries]] = np.arange(none)
    one, other = by_row[matrix.rows], by_column[matrix.columns]
    beaten = mask_of(np.maximum(one, other)[one != other], none + 1)
    return np.sort(entries[~beaten[:none]])


def _less_product(matrix: MatrixStack, left: MatrixStack, right: MatrixStack) -> MatrixStack:
    """`matrix - left @ right`. The entries of `right` are in the order of its rows."""
    counts = np.bincount(right.rows, minlength=right.shape[0])
    one = np.repeat(np.arange(left.nnz), counts[left.columns])
    if not len(one):
        return matrix
    other = runs((np.cumsum(counts) - counts)[left.columns], counts[left.columns])
    parts = matrix.values, -left.values[:, one] * right.values[:, other]
    values = np.hstack([np.broadcast_to(v, (max(map(len, parts)), v.shape[1])) for v in parts])
    rows, columns = np.r_[matrix.rows, left.rows[one]], np.r_[matrix.columns, right.columns[other]]
    keys = rows * matrix.shape[1] + columns
    order = np.argsort(keys, kind="stable")
    keys = keys.take(order)
    again = np.r_[False, keys[1:] == keys[:-1]]
    firsts, later = order[~again], np.flatnonzero(again)
    sums, more = values.take(firsts, axis=1), values.take(order[later], axis=1)
    into = later - np.arange(len(later)) - 1
    places, added, _ = combined(np.add, more, into)
    terms = np.abs(sums[:, places]) + combined(np.add, np.abs(more), into)[1]
    added += sums[:, places]
    sums[:, places] = np.where(np.abs(added) <= ROUNDING * terms, 0.0, added)
    united = replace(matrix, rows=rows.take(firsts), columns=columns.take(firsts), values=sums)
    return entries_of(united, anywhere(sums))
