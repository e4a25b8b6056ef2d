"""A row that can only just be met fixes its columns at the bounds that meet it."""

from __future__ import annotations

import numpy as np

from ...core.tolerances import ROUNDING
from ..activity import Activity
from ..model import Model, Pricing, PrimalDual, Rows, side
from ..tables import anywhere, combined, mask_of, updated


def fix_by_forcing_rows(model: Model, k: int) -> None:
    for sign in (1, -1):
        stage, activities = model.stages[k], (model.activity(k), model.outer_activity(k))
        forcing = _forcing(side(stage, sign), sign, *activities, model.moved[k])
        if forcing.any():
            rows = model.rows(k, anywhere(forcing))
            pricing = Pricing(model, k, mask_of(rows.own.columns, stage.n_columns))
            model.apply(_force, rows, pricing, sign)


def _forcing(
    most: np.ndarray, sign: int, activity: Activity, outer: Activity, moved: np.ndarray
) -> np.ndarray:
    """Where `sign * row` at its least already reaches its side."""
    reach = activity.reach[sign]
    possible = (activity.live > 0) & (reach.infinite == 0) & (outer.live == 0)
    return possible & (most <= reach.finite + ROUNDING * (reach.terms + moved))


def _force(rows: Rows, pricing: Pricing, sign: int, model: Model) -> None:
    k, matrix, (low, high), (own, outer) = (
        rows.k,
        rows.own,
        rows.sides(model),
        rows.activities(model),
    )
    stage, moved = model.stages[k], model.moved[k][:, rows.places]
    forcing = _forcing(high if sign > 0 else -low, sign, own + outer, outer, moved)
    live = forcing[:, matrix.rows] & (stage.lower < stage.upper)[:, matrix.columns]
    a = np.where(live, sign * matrix.values, 0.0)
    # A row that would raise a column which another lowers waits, and then shows as a conflict.
    columns, lowered, into = combined(np.logical_or, a > 0, matrix.columns)
    used, waits, row_of = combined(np.logical_or, (a < 0) & lowered[:, into], matrix.rows)
    a = np.where(waits[:, row_of], 0.0, a)
    lowered, raised = (combined(np.logical_or, way, into)[1] for way in (a > 0, a < 0))
    lower, upper = stage.lower[:, columns], stage.upper[:, columns]
    prices, places = pricing.with_costs_of(model), rows.places[used]

    def postsolve(at: PrimalDual) -> None:
        """Each row gets the least multiplier that gives its columns' reduced costs their signs."""
        needed = np.where(a != 0, prices(at)[:, into] / a, 0.0)
        at.duals[k][:, places] += sign * np.minimum(combined(np.minimum, needed, row_of)[1], 0.0)

    model.change(
        *(k, (lowered | raised).any(axis=0).sum(), postsolve),
        lower=updated(stage.lower, columns, np.where(raised, upper, lower)),
        upper=updated(stage.upper, columns, np.where(lowered, lower, upper)),
    )
