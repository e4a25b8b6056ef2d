"""LDL' without pivoting and its triangular solves, for batches of pieces.

For each piece, with K its block and B its border,

    [ K  B ]   [ L     ] [ D            ] [ L'  M' ]
    [ B' 0 ] = [ M   I ] [   -B'K^-1 B  ] [     I  ].

`factor` keeps L and 1/D, and adds the weighted corner into the Schur complement. M is not
kept: a second solve with L costs less than reading M from memory.
"""

from __future__ import annotations

from typing import Any

from .block import Data, differ, move_to_top, read_border
from .compiling import inlined, kernel
from .dense import OVERRUN, Columns, product_scratch, subtract_product
from .lanes import (
    LANES,
    add,
    at,
    datum,
    filled,
    flattened,
    load,
    magnitude,
    scatter,
    store,
    store_run,
    subtract,
    total,
)
from .pivots import floored
from .signatures import Floats, Ints, Lanes
from .symbolic import PANEL_WIDTH, EntryLists, Panels, Sweeps

_WIDE, _PER_PIVOT = 48, 6
"""From this many rows on a shared border, and more per pivot, a panel adds one dense product.

Each lane's columns count as columns of their own, and wait for those of the next batches."""

_DEPTH = PANEL_WIDTH * LANES


def factor_scratch(panels: Panels, borders: int, shared: bool) -> int:
    """Each lane has a corner of its own unless the border is `shared`."""
    corner = (borders + 1) * PANEL_WIDTH + product_scratch(PANEL_WIDTH) + OVERRUN
    corner = corner if shared else borders**2
    return panels.workspace + 2 * len(panels.sign) + 2 * panels.tallest + corner


@inlined
def _lessen_densely(schur: Floats, data: Data, rows: Ints, waiting: Floats, depth: int) -> None:
    """Subtract L D L' on these rows of the border. `waiting` has D, and from `_DEPTH` on L."""
    target = Columns(schur, -data.size * (data.borders + 1), data.borders)
    source, work = Columns(waiting, _DEPTH, len(rows)), waiting[_DEPTH * (len(rows) + 1) :]
    subtract_product(target, rows, len(rows), source, waiting[:depth], work[:0], work[OVERRUN:])


@inlined
def _lessen(schur: Floats, work: Lanes, corner: int, k: int, value: Any) -> None:
    """Subtract from entry k of the lanes' own corners in `work`, or else of their sum."""
    if corner:
        subtract(work, corner + k, value)
    else:
        subtract(schur, k, total(value))


@kernel
def factor(
    first: int,
    last: int,
    work: Lanes,
    schur: Floats,
    data: Data,
    panels: Panels,
    entries: EntryLists,
    position: Ints,
    places: Ints,
    diagonal: Lanes,
    primal_shift: float,
    dual_shift: float,
    indefinite: bool,
    lower: Lanes,
    inverse: Lanes,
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
    free = leaf_panel + panels.tallest
    corner = free if len(places) else 0
    zero, flat = filled(work, 0.0), flattened(work)
    waiting, depth, held, held_end = flat[free * LANES :], 0, 0, 0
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
                                value = floored(value, noise, least, sign, indefinite)
                                store(inverse, batch * size + pivot0 + c, 1.0 / value)
                            else:
                                store(work, scaled + i * width + c, value)
                                value *= load(inverse, batch * size + pivot0 + c)
                                store(work, place + i * width + c, value)
                plain, times = place + (width - top) * width, scaled + (width - top) * width

            # Subtract L D L' of the rows below from later panels and from the Schur complement.
            outside = end
            if end - split >= _WIDE + _PER_PIVOT * width and not corner:
                outside = split
                if depth and (split != held or depth + width * LANES > _DEPTH):
                    _lessen_densely(schur, data, row[held:held_end], waiting, depth)
                    depth = 0
                held, held_end = split, end
                for c in range(width):
                    pivots = weight / load(inverse, batch * size + pivot0 + c)
                    store_run(waiting, depth + c * LANES, pivots)
                for k in range(width * LANES):
                    column = _DEPTH + (depth + k) * (end - split) - split
                    for i in range(split, end):
                        store(waiting, column + i, load(flat, (plain + i * width) * LANES + k))
                depth += width * LANES
            if width == 1:
                for j in range(top, split):
                    value = load(work, times + j)
                    target, shifts = at(panels.base, j), at(panels.shifts, j)
                    add(work, terms + at(row, j), magnitude(value * load(work, plain + j)))
                    for i in range(j, end):
                        subtract(
                            work, target + at(shift, shifts + i), value * load(work, plain + i)
                        )
                for j in range(split, outside):
                    value = weight * load(work, times + j)
                    target = (at(row, j) - size) * borders - size
                    for i in range(j, end):
                        _lessen(
                            schur, work, corner, target + at(row, i), value * load(work, plain + i)
                        )
                continue
            for k in range(split * width, outside * width):
                store(work, times + k, weight * load(work, times + k))
            j = top
            while j < outside:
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
    if depth:
        _lessen_densely(schur, data, row[held:held_end], waiting, depth)


@kernel
def solve(
    first: int,
    last: int,
    work: Lanes,
    sums: Floats,
    data: Data,
    sweeps: Sweeps,
    entries: EntryLists,
    lower: Lanes,
    inverse: Lanes,
    rhs: Lanes,
    top: Floats,
    out: Lanes,
    each: Lanes,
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
