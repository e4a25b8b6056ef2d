"""Scaling a linear program's entries into the range that HiGHS takes.

HiGHS drops an entry of 1e-9 or less, and refuses one of 1e15 or more. Such an entry usually comes
from units, as in a row that compares watts with gigawatts, and geometric scaling undoes those
(Curtis and Reid, 1972). A big M is first cut down to what its row needs (Savelsbergh, 1994). HiGHS
does that too, but loses the row's other digits to the M. A column whose entries are all large gets
a finer unit. One with huge values and a tiny entry or cost gets a coarser one, since HiGHS takes a
reduced cost below its tolerance for zero. Any other program is left as it is.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.extensive import Program
from ..core.tolerances import BIG_M
from ..support.matrices import MatrixStack

SMALLEST_ENTRY, LARGEST_ENTRY = 1e-9, 1e15

_HARMLESS_MOVE = 1e-7
"""What an entry may move its row by and still be dropped: less than HiGHS's tolerance."""

_ROUNDED_ZERO = 1e-14
"""An entry that is this share of its row's largest is taken for a rounded zero, not for a unit."""


_COARSE, _FAINT, _MARGIN = 1e5, 1e-6, 1e-9

_PASSES, _BOUND_ROUNDS = 30, 5


class Entry(NamedTuple):
    """An entry that HiGHS drops or refuses. It `matters` if it is known to move its row."""

    row: int
    column: int
    value: float
    matters: bool


class Scaled(NamedTuple):
    """The original's values are `columns` times those of `lp`, and its duals `rows` times those.

    `dropped` is the weightiest entry that stays out of range and is not negligible, if any.
    """

    lp: Program
    rows: np.ndarray
    columns: np.ndarray
    dropped: Entry | None = None


def in_units(lp: Program, rows: np.ndarray, columns: np.ndarray) -> Program:
    """The program with its rows multiplied by `rows`, and its variables in units of `columns`."""
    matrix = sp.diags_array(rows) @ lp.matrix @ sp.diags_array(columns)
    sides = {"row_lower": lp.row_lower * rows, "row_upper": lp.row_upper * rows}
    bounds = {"lower": lp.lower / columns, "upper": lp.upper / columns}
    return replace(lp, cost=lp.cost * columns, matrix=matrix, **sides, **bounds)


def in_range(lp: Program) -> Scaled:
    """Scale the rows and the continuous columns by powers of two."""
    lp = _tightened(lp)
    entries, (m, n) = sp.coo_array(lp.matrix, copy=True), lp.matrix.shape
    entries.eliminate_zeros()
    size, (row, column) = np.abs(entries.data), entries.coords
    rows, columns = np.ones(m), np.ones(n)
    if size.max(initial=0.0) > _COARSE:
        columns = _finer_units(lp, size, column)
        lp, size = in_units(lp, rows, columns), size * columns[column]
    faint = (lp.cost != 0) & (np.abs(lp.cost) < _FAINT)
    if not (faint.any() or (size < _FAINT).any() or _is_outside(size).any()):
        return Scaled(lp, rows, columns)
    finer, columns = columns, np.ones(n)
    reach = np.abs(propagated_bounds(lp, _BOUND_ROUNDS)).max(axis=0)
    effect, largest = size * reach[column], _row_maxima(size, row, m)[row]
    negligible = (size <= SMALLEST_ENTRY) & (effect <= _HARMLESS_MOVE * np.minimum(largest, 1.0))
    noise = (size <= np.minimum(SMALLEST_ENTRY, _ROUNDED_ZERO * largest)) & np.isinf(effect)
    kept = ~negligible & ~noise
    faint[column[kept & (size < _FAINT)]] = True
    reach[np.flatnonzero(lp.integer)] = 1.0
    faint &= reach > _COARSE
    if (is_outside := _is_outside(size[kept]).any()) or faint.any():
        reach = np.where(faint | is_outside, reach, 1.0)
        rows, columns = _geometric(size[kept], row[kept], column[kept], m, reach, faint)
        lp = in_units(lp, rows, columns)
    lost = np.flatnonzero(_is_outside(size * rows[row] * columns[column]) & ~negligible)
    effect[size > 1] = size[size > 1]
    if not len(lost):
        return Scaled(lp, rows, finer * columns)
    k = lost[np.where(np.isinf(effect), 0.0, effect)[lost].argmax()]
    dropped = Entry(int(row[k]), int(column[k]), entries.data[k], bool(np.isfinite(effect[k])))
    return Scaled(lp, rows, finer * columns, dropped)


def propagated_bounds(lp: Program, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that every feasible point keeps, with a margin that the tolerances cannot use up."""
    from ..presolve.activity import propagated

    entries = sp.coo_array(lp.matrix)
    matrix = MatrixStack.from_entries(entries.shape, entries.row, entries.col, entries.data)
    sides, bounds = (lp.row_lower[None], lp.row_upper[None]), (lp.lower[None], lp.upper[None])
    lower, upper = propagated(matrix, sides, bounds, rounds, _MARGIN)
    return lower[0], upper[0]


def _finer_units(lp: Program, size: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Where all of a continuous column's numbers are large, the tolerance would be worth much."""
    least = np.where(lp.cost != 0, np.abs(lp.cost), np.inf)
    np.minimum.at(least, column, size)
    least[np.flatnonzero(lp.integer)] = 1.0
    return 2.0 ** -np.floor(np.log2(np.where((least > _COARSE) & (least < np.inf), least, 1.0)))


def _tightened(lp: Program) -> Program:
    """The program with the first big M of each inequality no larger than switches that row off."""
    if np.abs(lp.matrix.data).max(initial=0.0) <= BIG_M:
        return lp
    entries = sp.coo_array(lp.matrix, copy=True)
    (row, column), m = entries.coords, len(lp.row_lower)
    binary = lp.is_integer & (lp.lower == 0) & (lp.upper == 1)
    sign = np.isinf(lp.row_lower) * 1.0 - np.isinf(lp.row_upper)
    big = np.flatnonzero((np.abs(entries.data) > BIG_M) & binary[column] & (sign[row] != 0))
    if not len(big):
        return lp
    i, first = np.unique(row[big], return_index=True)
    big, value = big[first], sign[row] * entries.data  # Each row is now value @ v <= side.
    a, value[big] = value[big], 0.0
    lower, upper = propagated_bounds(lp, _BOUND_ROUNDS)
    reached = np.where(value > 0, upper[column], np.where(value < 0, lower[column], 0.0))
    most = np.bincount(row, value * reached, m)[i]
    sides = np.where(sign > 0, lp.row_upper, -lp.row_lower)
    when_on = sides[i] - np.maximum(a, 0.0)
    needed = np.maximum(most - when_on, 0.0)
    shorter = needed < np.abs(a) / 2
    entries.data[big[shorter]] = (sign[i] * np.sign(a) * needed)[shorter]
    sides[i[shorter]] = (when_on + needed * (a > 0))[shorter]
    lower, upper = np.where(sign < 0, -sides, lp.row_lower), np.where(sign > 0, sides, lp.row_upper)
    return replace(lp, matrix=entries, row_lower=lower, row_upper=upper)


def _is_outside(size: np.ndarray) -> np.ndarray:
    return (size <= SMALLEST_ENTRY) | (size >= LARGEST_ENTRY)


def _row_maxima(numbers: np.ndarray, row: np.ndarray, m: int) -> np.ndarray:
    maxima = np.zeros(m)
    np.maximum.at(maxima, row, numbers)
    return maxima


def _geometric(
    size: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    m: int,
    reach: np.ndarray,
    faint: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Factors for the rows and the columns that bring the entries' geometric means to one.

    HiGHS's tolerances are absolute. So a column's unit never passes the `reach` of its values, and
    a row shrinks only as far as its columns grew, or until its smallest entry is one. The `faint`
    columns are expected to grow, so they hold no row back.
    """
    logs, n, most = np.log2(size), len(reach), np.log2(np.maximum(reach, 1.0))
    in_row, in_column = (np.maximum(np.bincount(i, None, k), 1) for i, k in ((row, m), (column, n)))
    rows, columns, smallest = np.zeros(m), np.zeros(n), np.full(m, np.inf)
    np.minimum.at(smallest, row, logs)
    for _ in range(_PASSES):
        columns = np.clip(-np.bincount(column, logs + rows[row], n) / in_column, 0.0, most)
        rows = -np.bincount(row, logs + columns[column], m) / in_row
        growth = _row_maxima(np.where(faint, most, columns)[column], row, m)
        rows = np.maximum(rows, -np.maximum(growth, smallest))
    return 2.0 ** np.floor(rows), 2.0 ** np.floor(columns)
