"""A row with one unfixed column becomes that column's bounds, which makes the row redundant."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...support.matrices import MatrixStack
from ..activity import Activity
from ..model import TOP, Model, PrimalDual
from ..tables import add_to, anywhere, combined, mask_of, masked, updated


class _Singletons(NamedTuple):
    """Entries `a` of stage k, NaN in the scenarios where they are not alone in their rows.

    `ends` has the lower bounds that they give their columns, and the negated upper ones.
    """

    k: int
    rows: np.ndarray
    columns: np.ndarray
    a: np.ndarray
    ends: tuple[np.ndarray, np.ndarray]


def bound_by_singleton_rows(model: Model, k: int) -> None:
    """The first stage's columns get bounds from the scenarios' rows too, which is collective."""
    stage, stages = model.stages[k], model.stages
    sources = [(k, stage.recourse, model.outer_activity(k))]
    if k == TOP:
        sources += [(g, stages[g].technology, model.own_activity(g)) for g in range(1, len(stages))]
    found = [each for source in sources if (each := _singletons(model, k, *source))]
    if not (model.ranks.any(found) if k == TOP else found):
        return
    # From here on, the columns are only those that may get a bound.
    bounded = mask_of(
        np.concatenate([[], *(f.columns for f in found)]).astype(int), stage.cost.shape[1]
    )
    columns = np.flatnonzero(model.ranks.max(bounded * 1.0) if k == TOP else bounded)
    found = [f._replace(columns=columns.searchsorted(f.columns)) for f in found]
    old = stage.lower[:, columns], stage.upper[:, columns]
    gathered = partial(_gathered, model, k, len(columns), found)
    best = [gathered(np.fmax, [f.ends[e] for f in found]) for e in (0, 1)]
    # Bounds that would cross are left to meet, and the row that asks too much is a conflict.
    lower = np.minimum(np.fmax(old[0], best[0]), old[1])
    upper = np.maximum(np.fmin(old[1], -best[1]), lower)
    tighter = lower > old[0], upper < old[1]
    changed = np.flatnonzero(tighter[0].any(axis=0) | tighter[1].any(axis=0))
    if not len(changed):
        return
    shares = []
    for e in (0, 1):
        gave = [(f.ends[e] == best[e][:, f.columns]) & tighter[e][:, f.columns] for f in found]
        givers = gathered(np.add, [each.astype(float) for each in gave])
        pairs = zip(found, gave, strict=True)
        shares.append([np.where(own, 1 / (givers[:, f.columns] * f.a), 0.0) for f, own in pairs])
    prices = model.pricing(k, columns[changed])

    def postsolve(at: PrimalDual) -> None:
        """A bound's multiplier goes to the rows that gave the bound, in equal shares."""
        reduced = prices(at)
        for f, *own in zip(found, *shares, strict=True):
            price = reduced[:, changed.searchsorted(f.columns).clip(max=len(changed) - 1)]
            add_to(at.duals[f.k], f.rows, price * np.where(price > 0, *own))

    lower, upper = updated(stage.lower, columns, lower), updated(stage.upper, columns, upper)
    model.change(k, len(changed), postsolve, lower=lower, upper=upper)


def _singletons(
    model: Model, k: int, g: int, matrix: MatrixStack, others: Activity
) -> _Singletons | None:
    """Those in stage g's `matrix` on the columns of stage k. `others` is the rest of its rows."""
    target, stage = model.stages[k], model.stages[g]
    single = (model.activity(g).live == 1) & (others.live == 0)
    if not single.any():
        return None
    matrix = masked(matrix, anywhere(single))
    if not matrix.nnz:
        return None
    lower, upper = target.lower[:, matrix.columns], target.upper[:, matrix.columns]
    terms = matrix.values * np.where(lower == upper, lower, 0.0)
    _, fixed, row_of = combined(np.add, terms, matrix.rows)
    live = (lower < upper) & single[:, matrix.rows] & (matrix.values != 0)
    taken = live.any(axis=0)
    rows, a = matrix.rows[taken], np.where(live, matrix.values, np.nan)[:, taken]
    rest = fixed[:, row_of[taken]] + others.reach[1].finite[:, rows]
    ends = [(side[:, rows] - rest) / a for side in (stage.row_lower, stage.row_upper)]
    return _Singletons(g, rows, matrix.columns[taken], a, (np.minimum(*ends), -np.maximum(*ends)))


def _gathered(
    model: Model,
    k: int,
    width: int,
    found: list[_Singletons],
    ufunc: np.ufunc,
    tables: list[np.ndarray],
) -> np.ndarray:
    """The sum or the largest of the entries' numbers, by column of stage k."""
    adding = ufunc is np.add
    count = 1 if k == TOP else len(tables[0])
    own, outer = np.full((2, count, width), 0.0 if adding else -np.inf)
    for f, table in zip(found, tables, strict=True):
        if f.k != k:
            each = np.broadcast_to(table, (len(model.stages[f.k].probability), table.shape[1]))
            table = ufunc.reduce(each, axis=0, keepdims=True)
        columns, values, _ = combined(ufunc, table, f.columns)
        into = own if f.k == k else outer
        into[:, columns] = ufunc(into[:, columns], values)
    if k != TOP:
        return own
    return ufunc(own, model.ranks.sum(outer) if adding else model.ranks.max(outer))
