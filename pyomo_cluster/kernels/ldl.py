"""LDL' without pivoting and its triangular solves, for a batch of pieces or for one matrix.

For each piece, with K its block and B its border,

    [ K  B ]   [ L     ] [ D            ] [ L'  M' ]
    [ B' 0 ] = [ M   I ] [   -B'K^-1 B  ] [     I  ].

`factor` keeps L and 1/D, and adds the weighted corner into the Schur complement. M is not
kept: a second solve with L costs less than reading M from memory.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .block import Data, differ, move_to_top, read_border
from .lanes import (
    LANES,
    add,
    at,
    datum,
    filled,
    inlined,
    kernel,
    larger,
    load,
    magnitude,
    scatter,
    store,
    subtract,
    total,
)
from .symbolic import PANEL_WIDTH, Entries, Panels, Sweeps

PIVOT_NOISE = 1e-15
"""A pivot is at least this share of the terms that were added up to make it."""

_Array = np.ndarray


def factor_scratch(panels: Panels, corner: int = 0) -> int:
    """`corner` is the border's length, if each lane has a corner of its own."""
    return panels.workspace + 2 * len(panels.sign) + 2 * panels.tallest + corner**2


@inlined
def _lessen(schur: _Array, work: _Array, corner: int, k: int, value: Any) -> None:
    """Subtract from entry k of the lanes' own corners in `work`, or else of their sum."""
    if corner:
        subtract(work, corner + k, value)
    else:
        subtract(schur, k, total(value))


def _factor(
    first: int,
    last: int,
    work: _Array,
    schur: _Array,
    data: Data,
    panels: Panels,
    entries: Entries,
    position: _Array,
    places: _Array,
    diagonal: _Array,
    primal_shift: float,
    dual_shift: float,
    lower: _Array,
    inverse: _Array,
) -> None:
    """Factor K + diag(diagonal) with the shifts added to the pivots' magnitudes.

    `lower` is (batches * stored) and `inverse` (batches * size). `schur` gets the upper triangle
    of each -weight B'K^-1 B, row by row, at the lane's `places`. Without `places` the pieces share
    their border, and `schur` is that flattened (border, border) matrix itself.
    """
    size, borders, pool = data.size, data.borders, data.pool
    row, shift, stored = panels.row, panels.shift, len(panels.factor_place)
    terms = panels.workspace  # by pivot: the sum of magnitudes that went into it
    leaf_pivots = terms + size
    scaled = leaf_pivots + size  # the current panel times D
    leaf_panel = scaled + panels.tallest
    corner = leaf_panel + panels.tallest if len(places) else 0
    zero = filled(work, 0.0)
    for k in range(borders * borders if corner else 0):
        store(work, corner + k, zero)
    for batch in range(first, last, 1 if first < last else -1):
        base = data.shared + batch * data.varying
        weight = load(data.weight, batch)
        for k in range(leaf_pivots):
            store(work, k, zero)
        for i in range(size):
            j = at(position, i)
            value = load(diagonal, data.offset + batch * size + i)
            value += primal_shift if load(panels.sign, j) > 0.0 else -dual_shift
            store(work, leaf_pivots + j if j < panels.leaves else at(panels.pivot_place, i), value)
        for k in range(len(entries.panel)):
            store(work, at(panels.entry_place, k), datum(pool, entries.panel, k, base))

        for panel in range(len(panels.split)):
            top, split, end = (
                at(panels.start, panel),
                at(panels.split, panel),
                at(panels.start, panel + 1),
            )
            pivot0 = at(panels.first, panel)
            width = at(panels.first, panel + 1) - pivot0
            if panel < panels.leaves:
                reciprocal = 1.0 / load(work, leaf_pivots + panel)
                store(inverse, batch * size + panel, reciprocal)
                plain, times = leaf_panel - top, scaled - top
                for k in range(top, end):
                    value = datum(pool, entries.leaf, k, base)
                    store(work, times + k, value)
                    store(work, plain + k, value * reciprocal)
            else:
                place, height = at(panels.place, panel), width + end - top
                for tile in range(0, height, PANEL_WIDTH):
                    stop = min(tile + PANEL_WIDTH, height)
                    for c in range(width):
                        for i in range(max(tile, c), stop):
                            dot = zero
                            for k in range(c):
                                dot += load(work, scaled + i * width + k) * load(
                                    work, place + c * width + k
                                )
                            value = load(work, place + i * width + c) - dot
                            if i == c:
                                noise = magnitude(dot) + load(work, terms + pivot0 + c)
                                sign = load(panels.sign, pivot0 + c)
                                least = primal_shift if sign > 0.0 else dual_shift
                                value = larger(magnitude(value), larger(PIVOT_NOISE * noise, least))
                                store(inverse, batch * size + pivot0 + c, sign / value)
                            else:
                                store(work, scaled + i * width + c, value)
                                value *= load(inverse, batch * size + pivot0 + c)
                                store(work, place + i * width + c, value)
                plain, times = place + (width - top) * width, scaled + (width - top) * width

            # Subtract L D L' of the rows below from later panels and from the Schur complement.
            if width == 1:
                for j in range(top, split):
                    value = load(work, times + j)
                    target, shifts = at(panels.base, j), at(panels.shifts, j)
                    add(work, terms + at(row, j), magnitude(value * load(work, plain + j)))
                    for i in range(j, end):
                        subtract(
                            work, target + at(shift, shifts + i), value * load(work, plain + i)
                        )
                for j in range(split, end):
                    value = weight * load(work, times + j)
                    target = (at(row, j) - size) * borders - size
                    for i in range(j, end):
                        _lessen(
                            schur, work, corner, target + at(row, i), value * load(work, plain + i)
                        )
                continue
            for k in range(split * width, end * width):
                store(work, times + k, weight * load(work, times + k))
            j = top
            while j < end:
                inside = j < split
                j1 = min(j + 1, (split if inside else end) - 1)
                if inside:
                    target, target1 = at(panels.base, j), at(panels.base, j1)
                    shifts, shifts1 = at(panels.shifts, j), at(panels.shifts, j1)
                else:
                    target = (at(row, j) - size) * borders - size
                    target1 = (at(row, j1) - size) * borders - size
                    shifts = shifts1 = 0
                for i in range(j, end, 2):
                    i1 = min(i + 1, end - 1)
                    s00 = s01 = s10 = s11 = zero
                    for k in range(width):
                        a0, a1 = (
                            load(work, plain + i * width + k),
                            load(work, plain + i1 * width + k),
                        )
                        b0, b1 = (
                            load(work, times + j * width + k),
                            load(work, times + j1 * width + k),
                        )
                        s00 += a0 * b0
                        s01 += a0 * b1
                        s10 += a1 * b0
                        s11 += a1 * b1
                    if inside:
                        subtract(work, target + at(shift, shifts + i), s00)
                        if i1 > i:
                            subtract(work, target + at(shift, shifts + i1), s10)
                        if j1 > j and i > j:
                            subtract(work, target1 + at(shift, shifts1 + i), s01)
                        if j1 > j and i1 > i:
                            subtract(work, target1 + at(shift, shifts1 + i1), s11)
                        if i == j:
                            add(work, terms + at(row, j), magnitude(s00))
                            if j1 > j:
                                add(work, terms + at(row, j1), magnitude(s11))
                    else:
                        _lessen(schur, work, corner, target + at(row, i), s00)
                        if i1 > i:
                            _lessen(schur, work, corner, target + at(row, i1), s10)
                        if j1 > j and i > j:
                            _lessen(schur, work, corner, target1 + at(row, i), s01)
                        if j1 > j and i1 > i:
                            _lessen(schur, work, corner, target1 + at(row, i1), s11)
                j = j1 + 1

        for k in range(stored):
            store(lower, batch * stored + k, load(work, at(panels.factor_place, k)))
        k = batch * (borders * (borders + 1) // 2) * LANES
        for j in range(borders if corner else 0):
            for i in range(corner + j * borders + j, corner + (j + 1) * borders):
                scatter(schur, places, k, load(work, i))
                store(work, i, zero)
                k += LANES


def _solve(
    first: int,
    last: int,
    work: _Array,
    sums: _Array,
    data: Data,
    sweeps: Sweeps,
    entries: Entries,
    lower: _Array,
    inverse: _Array,
    rhs: _Array,
    top: _Array,
    out: _Array,
    each: _Array,
) -> None:
    """v = K^-1 (rhs - B top), where an empty array stands for zeros.

    Writes v to `out`, adds the weighted B'v to `sums` by node of the top, and writes each
    piece's B'v to `each` (batches * border); whichever of them is not empty. `work` needs
    size + 3 * border rows.
    """
    size, borders, pool = data.size, data.borders, data.pool
    start, row, leaves = sweeps.start, sweeps.row, sweeps.leaves
    stored = at(start, size) - at(start, leaves)
    pulled, summed, outer = size, size + borders, size + 2 * borders
    zero = filled(work, 0.0)
    for k in range(borders):
        store(work, summed + k, zero)
    for batch in range(first, last, 1 if first < last else -1):
        base, nodes = data.shared + batch * data.varying, data.offset + batch * size
        pivots, column0 = batch * size, batch * stored - at(start, leaves)
        # Leaves that miss the border matter only if they have a right-hand side or are asked for.
        begin = 0 if len(rhs) else sweeps.linked
        if len(rhs):
            for i in range(size):
                store(work, at(sweeps.position, i), load(rhs, nodes + i))
        else:
            for j in range(0 if len(out) else begin, size):
                store(work, j, zero)
        if len(top):
            if batch == first or differ(data):
                read_border(data, batch, top, work, outer)
            for k in range(len(entries.border)):
                v = load(work, outer + at(sweeps.border_node, k))
                subtract(work, at(sweeps.border_pivot, k), datum(pool, entries.border, k, base) * v)

        for j in range(begin, leaves):
            v = load(work, j) * load(inverse, pivots + j)
            for k in range(at(start, j), at(start, j + 1)):
                subtract(work, at(row, k), datum(pool, entries.sweep, k, base) * v)
        for j in range(leaves, size):
            v = load(work, j)
            for k in range(at(start, j), at(start, j + 1)):
                subtract(work, at(row, k), load(lower, column0 + k) * v)
        for j in range(size - 1, leaves - 1, -1):
            v = load(work, j) * load(inverse, pivots + j)
            for k in range(at(start, j + 1) - 1, at(start, j) - 1, -1):
                v -= load(lower, column0 + k) * load(work, at(row, k))
            store(work, j, v)
        for j in range(0 if len(out) else sweeps.linked, leaves):
            v = load(work, j)
            for k in range(at(start, j), at(start, j + 1)):
                v -= datum(pool, entries.sweep, k, base) * load(work, at(row, k))
            store(work, j, v * load(inverse, pivots + j))

        if len(out):
            for i in range(size):
                store(out, nodes + i, load(work, at(sweeps.position, i)))
        if len(sums) or len(each):
            for k in range(borders):
                store(work, pulled + k, zero)
            for k in range(len(entries.border)):
                v = datum(pool, entries.border, k, base) * load(work, at(sweeps.border_pivot, k))
                add(work, pulled + at(sweeps.border_node, k), v)
            for k in range(borders):
                add(work, summed + k, load(data.weight, batch) * load(work, pulled + k))
                if len(each):
                    store(each, batch * borders + k, load(work, pulled + k))
        if len(sums) and (abs(last - batch) == 1 or differ(data)):
            move_to_top(data, batch, work, summed, sums)


factor_lanes: Any = kernel(_factor, "_lanes")
factor_single: Any = kernel(_factor, "_single")
solve_lanes: Any = kernel(_solve, "_lanes")
solve_single: Any = kernel(_solve, "_single")
