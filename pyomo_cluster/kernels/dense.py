"""The dense product of a factorisation, with vector instructions along the rows of one matrix.

A `Columns` is a column-major matrix inside a flat array. It is read a whole vector at a time, so
the array needs `OVERRUN` numbers after its last column.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .compiling import inlined, kernel
from .lanes import (
    LANES,
    add,
    at,
    load,
    load_run,
    magnitude,
    prefetch,
    spread,
    store,
    store_run,
    subtract,
    where,
)
from .signatures import Floats, Ints

OVERRUN = LANES

TILE = 6
"""A tile of the product has `LANES` rows and so many columns, and fits the registers of AVX2."""

_BAND = 8 * TILE
"""The columns of the product whose factors are packed together, and so stay in cache."""

_AHEAD = 2 * LANES
"""The processor's own prefetcher cannot follow so many columns at once."""

_COUNTING, _PACKED = LANES, 2 * LANES
"""The scratch has a vector, then the numbers of the lanes, and then the packed factors."""


class Columns(NamedTuple):
    """Entry (i, j) is `values[start + j * stride + i]`."""

    values: Floats
    start: int
    stride: int


def product_scratch(depth: int) -> int:
    return _PACKED + _BAND * depth


@inlined
def _lessen(target: Floats, column: int, rows: Any, value: Any, work: Floats) -> None:
    """Subtract a vector from these `LANES` rows of a column."""
    if rows[-1] - rows[0] == LANES - 1 and rows[-1] > rows[-2]:
        store_run(target, column + rows[0], load_run(target, column + rows[0]) - value)
    else:
        store_run(work, 0, value)
        for k in range(LANES):
            subtract(target, column + rows[k], load(work, k))


@inlined
def _run_of(rows: Ints, i: int) -> Any:
    """`rows[i:i + 8]`, one for each lane, where the last stands in for any beyond it."""
    last = len(rows) - 1
    return (
        at(rows, i),
        at(rows, min(i + 1, last)),
        at(rows, min(i + 2, last)),
        at(rows, min(i + 3, last)),
        at(rows, min(i + 4, last)),
        at(rows, min(i + 5, last)),
        at(rows, min(i + 6, last)),
        at(rows, min(i + 7, last)),
    )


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
    for k in range(LANES):
        store(work, _COUNTING + k, float(k))
    for band in range(0, count, _BAND):
        band_end = min(band + _BAND, count)
        for j in range(band, band_end, LANES):
            size = spread(0.0)
            for k in range(depth):
                value = load_run(lower, source.start + k * source.stride + j)
                prefetch(lower, source.start + k * source.stride + j + _AHEAD)
                store_run(work, _PACKED + k * _BAND + j - band, value * load(pivots, k))
                size += magnitude(value * (value * load(pivots, k)))
            store_run(work, 0, size)
            for c in range(j, min(j + LANES, band_end) if len(terms) else j):
                add(terms, at(rows, c), load(work, c - j))
        for i in range(band, height, LANES):
            places, number = _run_of(rows, i), load_run(work, _COUNTING) + float(i)
            number = where(float(height) > number, number, -1.0)
            for j in range(band, min(band_end, i + LANES), TILE):
                a0 = a1 = a2 = a3 = a4 = a5 = spread(0.0)
                for k in range(depth):
                    value = load_run(lower, source.start + k * source.stride + i)
                    prefetch(lower, source.start + k * source.stride + i + _AHEAD)
                    packed = _PACKED + k * _BAND + j - band
                    a0 += value * load(work, packed)
                    a1 += value * load(work, packed + 1)
                    a2 += value * load(work, packed + 2)
                    a3 += value * load(work, packed + 3)
                    a4 += value * load(work, packed + 4)
                    a5 += value * load(work, packed + 5)
                for c in range(j, min(j + TILE, band_end)):
                    column = target.start + at(rows, c) * target.stride
                    _lessen(target.values, column, places, where(number > c - 0.5, a0, 0.0), work)
                    a0, a1, a2, a3, a4 = a1, a2, a3, a4, a5
