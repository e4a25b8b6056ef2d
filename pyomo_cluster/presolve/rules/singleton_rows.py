"""A row with one unfixed column becomes that column's bounds, which makes the row redundant."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...support.ranks import Ranks
from ..model import TOP, Model, Pricing, PrimalDual, Rows
from ..tables import add_to, anywhere, combined, updated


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
    sources, bounded = [], np.zeros(model.stages[k].n_columns, dtype=bool)
    for g in range(len(model.stages)) if k == TOP else [k]:
        single = model.activity(g).live == 1
        if single.any():
            others = model.outer_activity(g) if g == k else model.own_activity(g)
            if (mask := anywhere(single & (others.live == 0))).any():
                sources.append(rows := model.rows(g, mask))
                bounded[(rows.own if g == k else rows.outer).columns] = True
    bounded = model.ranks.max(bounded * 1.0) > 0 if k == TOP else bounded
    if bounded.any():
        model.apply(_tighten, sources, Pricing(model, k, bounded))


def _tighten(sources: list[Rows], pricing: Pricing, model: Model) -> None:
    k, columns = pricing.k, pricing.columns
    stage = model.stages[k]
    # From here on, the columns are only those that may get a bound.
    place = np.zeros(stage.lower.shape[1], dtype=int)
    place[columns] = np.arange(len(columns))
    found = [_singletons(model, k, rows, place) for rows in sources]
    old = stage.lower[:, columns], stage.upper[:, columns]
    counts = [len(each.probability) for each in model.stages]
    gathered = partial(_gathered, model.ranks, counts, k, len(columns), found)
    best = [gathered(np.fmax, [f.ends[e] for f in found]) for e in (0, 1)]
    # Bounds that would cross are left to meet, and the row that asks too much is a conflict.
    lower = np.minimum(np.fmax(old[0], best[0]), old[1])
    upper = np.maximum(np.fmin(old[1], -best[1]), lower)
    tighter = lower > old[0], upper < old[1]
    if not (count := np.count_nonzero(anywhere(tighter[0]) | anywhere(tighter[1]))):
        return
    prices = pricing.with_costs_of(model)

    def postsolve(at: PrimalDual) -> None:
        """A bound's multiplier goes to the rows that gave the bound, in equal shares."""
        reduced = prices(at)
        for e, active in enumerate((reduced > 0, reduced < 0)):
            gave = [(f.ends[e] == best[e][:, f.columns]) & tighter[e][:, f.columns] for f in found]
            givers = gathered(np.add, [each.astype(float) for each in gave])
            share = np.where(active, reduced, 0.0) / givers
            for f, own in zip(found, gave, strict=True):
                add_to(at.duals[f.k], f.rows, np.where(own, share[:, f.columns] / f.a, 0.0))

    lower, upper = updated(stage.lower, columns, lower), updated(stage.upper, columns, upper)
    model.change(k, count, postsolve, lower=lower, upper=upper)


def _singletons(model: Model, k: int, rows: Rows, place: np.ndarray) -> _Singletons:
    """The entries of these rows on the columns of stage k."""
    target, (own, outer) = model.stages[k], rows.activities(model)
    matrix, mine, others = (rows.own, own, outer) if rows.k == k else (rows.outer, outer, own)
    i, j, unfixed = matrix.rows, matrix.columns, target.lower < target.upper
    live = ((mine.live == 1) & (others.live == 0))[:, i] & unfixed[:, j] & (matrix.values != 0)
    a = np.where(live, matrix.values, np.nan)
    rest = matrix.dot(np.where(unfixed, 0.0, target.lower)) + others.reach[1].finite
    ends = [(side - rest)[:, i] / a for side in rows.sides(model)]
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    return _Singletons(rows.k, rows.places[i], place[j], a, (lower, -upper))


def _gathered(
    ranks: Ranks,
    counts: list[int],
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
            each = np.broadcast_to(table, (counts[f.k], table.shape[1]))
            table = ufunc.reduce(each, axis=0, keepdims=True)
        columns, values, _ = combined(ufunc, table, f.columns)
        into = own if f.k == k else outer
        into[:, columns] = ufunc(into[:, columns], values)
    if k != TOP:
        return own
    return ufunc(own, ranks.sum(outer) if adding else ranks.max(outer))
