"""A column goes to the bound that its cost prefers, if no row stands in its way.

Empty columns are the plainest case. The duals need no postsolve: those of the column's rows can
only add to its reduced cost.
"""

from __future__ import annotations

import numpy as np

from ...core.problem import Stage
from ..model import Model, locks
from ..tables import updated


def fix_unlocked_columns(model: Model, k: int) -> None:
    stage, outer = model.stages[k], model.outer_locks(k)
    down, up = ~(locks(stage.recourse, stage.row_lower, stage.row_upper) | outer[:2] | outer[2])
    columns = np.flatnonzero(down | up)
    free = columns, down[columns], up[columns]
    if len(columns) and _best_values(stage, *free)[1].any():
        model.rely_on_locks(k)
        model.apply(_fix, k, free)


def _best_values(
    stage: Stage, columns: np.ndarray, down: np.ndarray, up: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values of columns that may go `down` or `up`, and where those fix them."""
    cost, lower, upper = (table[:, columns] for table in (stage.cost, stage.lower, stage.upper))
    # Without a cost, any value that the rows like best will do, but only the one nearest zero is
    # taken: a remote bound would be a surprise in the solution.
    nearest = np.minimum(np.maximum(0.0, lower), upper)
    content = (down | (nearest == upper)) & (up | (nearest == lower))
    value = np.where(cost == 0, nearest, np.where(cost > 0, lower, upper))
    allowed = np.where(cost == 0, content, np.where(cost > 0, down, up))
    return value, allowed & np.isfinite(value) & (lower < upper)


def _fix(k: int, free: tuple[np.ndarray, ...], model: Model) -> None:
    stage, columns = model.stages[k], free[0]
    value, chosen = _best_values(stage, *free)
    lower, upper = (
        updated(bound, columns, np.where(chosen, value, bound[:, columns]))
        for bound in (stage.lower, stage.upper)
    )
    model.change(k, chosen.any(axis=0).sum(), None, lower=lower, upper=upper)
