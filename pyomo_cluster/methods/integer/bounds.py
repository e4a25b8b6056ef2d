"""The bounds that single rows imply."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..highs import LinearProgram

_SAFETY = 1e-9
"""The share of a row's terms that is added to a bound which the row implies."""


def implied_bounds(lp: LinearProgram, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that every feasible point keeps, after at most so many passes over the rows."""
    entries = sp.coo_array(sp.vstack([lp.matrix, -lp.matrix]))
    most = np.r_[lp.row_upper, -lp.row_lower]
    limiting = np.isfinite(most[entries.row]) & (entries.data != 0)
    row, column, value = (each[limiting] for each in (*entries.coords, entries.data))
    lower, upper, rising = lp.lower.copy(), lp.upper.copy(), value > 0
    for _ in range(rounds):
        least = value * np.where(rising, lower[column], upper[column])
        endless = np.isinf(least)
        least[endless] = 0.0
        total, size, open_ends = (
            np.bincount(row, each, len(most))[row] for each in (least, np.abs(least), endless)
        )
        limit = (most[row] - total + least + _SAFETY * size) / value
        usable, before = open_ends == endless, np.isinf([lower, upper]).sum()
        np.minimum.at(upper, column[usable & rising], limit[usable & rising])
        np.maximum.at(lower, column[usable & ~rising], limit[usable & ~rising])
        if np.isinf([lower, upper]).sum() == before:
            break
    return lower, upper
