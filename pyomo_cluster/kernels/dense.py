"""The dense product of a factorisation, with vector instructions along the rows of one matrix.

A `Columns` is a column-major matrix inside a flat array. It is read a whole vector at a time, so
the array needs `OVERRUN` numbers after its last column.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .compiling import inlined, kernel
from .lanes import LANES, add, at, load, load_run, spread, store, store_run, subtract
from .signatures import Floats, Ints

OVERRUN = 2 * LANES

_BAND = 32
"""The columns of the product whose factors are packed together, and so stay in cache."""


class Columns(NamedTuple):
    """Entry (i, j) is `values[start + j * stride + i]`."""

    values: Floats
    start: int
    stride: int


def product_scratch(depth: int) -> int:
    return LANES + _BAND * depth


@inlined
def _lessen(
    target: Floats, column: int, rows: Ints, i: int, least: int, value: Any, work: Floats
) -> None:
    """Subtract a vector from the column's `rows[i:]`, leaving out those before `least`."""
    end = min(i + LANES, len(rows))
    if i >= least and end == i + LANES and at(rows, end - 1) - at(rows, i) == LANES - 1:
        place = column + at(rows, i)
        store_run(target, place, load_run(target, place) - value)
    else:
        store_run(work, 0, value)
        for k in range(max(i, least), end):
            subtract(target, column + at(rows, k), load(work, k - i))


@kernel
def subtract_product(
    target: Columns,
    rows: Ints,
    count: int,
    source: Columns,
    pivots: Floats,
    terms: Floats,
    work: Floats,
) -> None:
    """Subtract the first `count` columns of L D L', from the diagonal down.

    L is `source` and D is `pivots`. Row and column i of the product go to row and column `rows[i]`
    of the target, and those ascend. Unless it is empty, `terms[rows[i]]` gains the magnitudes of
    the diagonal's terms.
    """
    lower, depth, height = source.values, len(pivots), len(rows)
    for band in range(0, count, _BAND):
        band_end = min(band + _BAND, count)
        for j in range(band, band_end):
            size = 0.0
            for k in range(depth):
                value = load(lower, source.start + k * source.stride + j)
                store(work, LANES + k * _BAND + j - band, value * load(pivots, k))
                size += abs(value * value * load(pivots, k))
            if len(terms):
                add(terms, at(rows, j), size)
        for i in range(band, height, 2 * LANES):
            for j in range(band, min(band_end, i + 2 * LANES), 4):
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = spread(0.0)
                for k in range(depth):
                    upper = load_run(lower, source.start + k * source.stride + i)
                    under = load_run(lower, source.start + k * source.stride + i + LANES)
                    packed = LANES + k * _BAND + j - band
                    f0, f1 = load(work, packed), load(work, packed + 1)
                    f2, f3 = load(work, packed + 2), load(work, packed + 3)
                    a0, b0 = a0 + upper * f0, b0 + under * f0
                    a1, b1 = a1 + upper * f1, b1 + under * f1
                    a2, b2 = a2 + upper * f2, b2 + under * f2
                    a3, b3 = a3 + upper * f3, b3 + under * f3
                for c in range(j, min(j + 4, band_end)):
                    column = target.start + at(rows, c) * target.stride
                    _lessen(target.values, column, rows, i, c, a0, work)
                    _lessen(target.values, column, rows, i + LANES, c, b0, work)
                    a0, a1, a2, b0, b1, b2 = a1, a2, a3, b1, b2, b3
