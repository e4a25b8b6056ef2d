"""A row with one unfixed column becomes that column's bounds, which makes the row redundant."""

from __future__ import annotations

import numpy as np

from .model import Model, Numbers
from .tables import add_to, combined, entries_of, updated


def bound_by_singleton_rows(model: Model, k: int) -> None:
    stage = model.stages[k]
    single = model.activity(k).live == 1
    if not single.any():
        return
    matrix = entries_of(stage.recourse, single.any(axis=0)[stage.recourse.rows])
    live = (stage.lower < stage.upper)[:, matrix.columns] & single[:, matrix.rows]
    live = live & (matrix.values != 0)
    taken = live.any(axis=0)
    if not taken.any():
        return
    fixed = matrix.dot(np.where(stage.lower == stage.upper, stage.lower, 0.0))
    matrix, live = entries_of(matrix, taken), live[:, taken]
    rows, a = matrix.rows, np.where(live, matrix.values, np.nan)
    rest = fixed[:, rows] + model.outer_activity(k).reach[1].finite[:, rows]
    ends = [(side[:, rows] - rest) / a for side in (stage.row_lower, stage.row_upper)]

    # Bounds that would cross are left to meet, and the row that asks too much is a conflict.
    columns, most, into = combined(np.fmax, np.minimum(*ends), matrix.columns)
    least = combined(np.fmin, np.maximum(*ends), matrix.columns)[1]
    old_lower, old_upper = stage.lower[:, columns], stage.upper[:, columns]
    lower = np.minimum(np.fmax(old_lower, most), old_upper)
    upper = np.maximum(np.fmin(old_upper, least), lower)
    shares = []
    for end, best, tighter in (
        (np.minimum(*ends), most, lower > old_lower),
        (np.maximum(*ends), least, upper < old_upper),
    ):
        gave = ((end == best[:, into]) & tighter[:, into]).astype(float)
        shares.append(np.nan_to_num(gave / combined(np.add, gave, into)[1][:, into] / a))
    count = np.count_nonzero((shares[0] != 0).any(axis=0) | (shares[1] != 0).any(axis=0))
    if not count:
        return
    prices = model.pricing(k, matrix.columns)

    def undo(at: Numbers) -> None:
        """A bound's multiplier goes to the rows that gave the bound."""
        reduced = prices(at)
        add_to(at.duals[k], rows, reduced * np.where(reduced > 0, *shares))

    lower, upper = updated(stage.lower, columns, lower), updated(stage.upper, columns, upper)
    model.change(k, count, undo, lower=lower, upper=upper)
