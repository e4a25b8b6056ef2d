"""A column goes to the bound that its cost prefers, if no row stands in its way.

Empty columns are the plainest case. The duals need no postsolve: those of the column's rows can
only add to its reduced cost.
"""

from __future__ import annotations

import numpy as np

from ..model import Model, locks
from ..tables import updated


def fix_unlocked_columns(model: Model, k: int) -> None:
    stage = model.stages[k]
    *outer, curved = model.outer_locks(k)
    down, up = ~(locks(stage.recourse, stage.row_lower, stage.row_upper) | outer | curved)
    columns = np.flatnonzero(down | up)
    cost, lower, upper = (table[:, columns] for table in (stage.cost, stage.lower, stage.upper))
    down, up = down[columns], up[columns]
    # Without a cost, any value that the rows like best will do, but only the one nearest zero is
    # taken: a remote bound would be a surprise in the solution.
    nearest = np.clip(0.0, lower, upper)
    content = (down | (nearest == upper)) & (up | (nearest == lower))
    value = np.select(
        [(cost > 0) & down, (cost < 0) & up, (cost == 0) & content], [lower, upper, nearest], np.inf
    )
    chosen = np.isfinite(value) & (lower < upper)
    if chosen.any():
        lower = updated(stage.lower, columns, np.where(chosen, value, lower))
        upper = updated(stage.upper, columns, np.where(chosen, value, upper))
        model.change(k, chosen.any(axis=0).sum(), None, lower=lower, upper=upper)
