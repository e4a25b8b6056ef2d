"""A row that can only just be met fixes its columns at the bounds that meet it."""

from __future__ import annotations

import numpy as np

from ...core.tolerances import ROUNDING
from ..model import Model, PrimalDual
from ..tables import anywhere, combined, entries_of, updated


def fix_by_forcing_rows(model: Model, k: int) -> None:
    for sign in (1, -1):
        _force(model, k, sign)


def _force(model: Model, k: int, sign: int) -> None:
    """Where `sign * row` at its least already reaches its side."""
    stage, activity = model.stages[k], model.activity(k)
    reach = activity.reach[sign]
    possible = (activity.live > 0) & (reach.infinite == 0) & (model.outer_activity(k).live == 0)
    least = reach.finite + ROUNDING * (reach.terms + stage.moved)
    forcing = stage.side(sign) <= np.where(possible, least, -np.inf)
    if not forcing.any():
        return
    matrix = entries_of(stage.recourse, anywhere(forcing)[stage.recourse.rows])
    live = forcing[:, matrix.rows] & (stage.lower < stage.upper)[:, matrix.columns]
    a = np.where(live, sign * matrix.values, 0.0)
    # A row that would raise a column which another lowers waits, and then shows as a conflict.
    columns, lowered, into = combined(np.logical_or, a > 0, matrix.columns)
    rows, waits, row_of = combined(np.logical_or, (a < 0) & lowered[:, into], matrix.rows)
    a = np.where(waits[:, row_of], 0.0, a)
    lowered, raised = (combined(np.logical_or, way, into)[1] for way in (a > 0, a < 0))
    lower, upper = stage.lower[:, columns], stage.upper[:, columns]
    prices = model.pricing(k, matrix.columns)

    def postsolve(at: PrimalDual) -> None:
        """Each row gets the least multiplier that gives its columns' reduced costs their signs."""
        needed = np.where(a != 0, prices(at) / a, 0.0)
        at.duals[k][:, rows] += sign * np.minimum(combined(np.minimum, needed, row_of)[1], 0.0)

    model.change(
        *(k, (lowered | raised).any(axis=0).sum(), postsolve),
        lower=updated(stage.lower, columns, np.where(raised, upper, lower)),
        upper=updated(stage.upper, columns, np.where(lowered, lower, upper)),
    )
