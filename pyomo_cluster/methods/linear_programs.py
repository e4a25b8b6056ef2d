"""A linear program as one matrix: its elastic form, and the bounds that its rows imply."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

_SAFETY = 1e-9
"""The share of a row's terms that is added to a bound which the row implies."""


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """min cost'v with matrix v in [row_lower, row_upper] and v in [lower, upper]."""

    cost: np.ndarray
    matrix: Any
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def elastic(lp: LinearProgram) -> LinearProgram:
    """The program of the least total row violation. Its last 2m columns add to and take from rows.

    Its duals are the Farkas multipliers (2.2) of Song and Luedtke (2015).
    """
    m, n = lp.matrix.shape
    identity = sp.eye_array(m)
    return LinearProgram(
        np.r_[np.zeros(n), np.ones(2 * m)],
        sp.hstack([sp.csc_array(lp.matrix), identity, -identity], format="csc"),
        lp.row_lower,
        lp.row_upper,
        np.r_[lp.lower, np.zeros(2 * m)],
        np.r_[lp.upper, np.full(2 * m, np.inf)],
    )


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
