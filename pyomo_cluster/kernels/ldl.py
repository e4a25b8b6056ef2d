"""LDL' without pivoting and its triangular solves, for batches of pieces.

For each piece, with K its block and B its border,

    [ K  B ]   [ L     ] [ D            ] [ L'  M' ]
    [ B' 0 ] = [ M   I ] [   -B'K^-1 B  ] [     I  ].

`factor` keeps L and 1/D, and adds the weighted corner into the Schur complement. M is not
kept: a second solve with L costs less than reading M from memory.
"""

from __future__ import annotations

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
    prefetch,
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
"""From this many rows on the common border, and more per pivot, a panel adds one dense product.

Each lane's columns count as columns of their own, and wait for those of the next batches."""

_DEPTH = PANEL_WIDTH * LANES


def factor_scratch(panels: Panels, borders: int) -> int:
    waiting = (borders + 1) * PANEL_WIDTH + product_scratch(PANEL_WIDTH) + OVERRUN
    return panels.workspace + 2 * len(panels.sign) + 2 * panels.tallest + waiting


@inlined
def _lessen_densely(square: Columns, rows: Ints, waiting: Floats, depth: int) -> None:
    """Subtract L D L' on these rows of the border. `waiting` has D, and from `_DEPTH` on L."""
    source, work = Columns(waiting, _DEPTH, len(rows)), waiting[_DEPTH * (len(rows) + 1) :]
    subtract_product(square, rows, len(rows), source, waiting[:depth], work[:0], work[OVERRUN:])


@inlined
def _tile(work: Lanes, width: int, a: tuple[int, int], b: tuple[int, int, int]) -> tuple:
    """The products of two rows of a panel with three others. It fits the registers of AVX2."""
    s00 = s10 = s01 = s11 = s02 = s12 = filled(work, 0.0)
    for k in range(width):
        upper, below = load(work, a[0] + k), load(work, a[1] + k)
        times = load(work, b[0] + k)
        s00, s10 = s00 + upper * times, s10 + below * times
        times = load(work, b[1] + k)
        s01, s11 = s01 + upper * times, s11 + below * times
        times = load(work, b[2] + k)
        s02, s12 = s02 + upper * times, s12 + below * times
    return s00, s10, s01, s11, s02, s12


@inlined
def _target(panels: Panels, j: int, i: int) -> int:
    return at(panels.base, j) + at(panels.shift, at(panels.shifts, j) + i)


@inlined
def _update_workspace(
    work: Lanes, panels: Panels, plain: int, times: int, width: int, top: int, split: int, end: int
) -> None:
    """Subtract L D L' from the columns of the rows `top` to `split`. Row i of L is at
    `plain + i * width`, and that of L D at `times + i * width`."""
    terms, size = panels.workspace, len(panels.sign)
    for j in range(top, split, 3):
        j1, j2 = min(j + 1, split - 1), min(j + 2, split - 1)
        b = times + j * width, times + j1 * width, times + j2 * width
        for i in range(j, end, 2):
            i1 = min(i + 1, end - 1)
            t00, t10 = _target(panels, j, i), _target(panels, j, i1)
            t01, t11 = _target(panels, j1, max(i, j1)), _target(panels, j1, max(i1, j1))
            t02, t12 = _target(panels, j2, max(i, j2)), _target(panels, j2, max(i1, j2))
            for target in (t00, t10, t01, t11, t02, t12):
                prefetch(work, target)
            s = _tile(work, width, (plain + i * width, plain + i1 * width), b)
            subtract(work, t00, s[0])
            if i1 > i:
                subtract(work, t10, s[1])
            if j1 > j and i > j:
                subtract(work, t01, s[2])
            if j1 > j and i1 > i:
                subtract(work, t11, s[3])
            if j2 > j1 and i > j:
                subtract(work, t02, s[4])
                if i1 > i:
                    subtract(work, t12, s[5])
            if i == j and at(panels.row, j) < size:
                add(work, terms + at(panels.row, j), magnitude(s[0]))
                if j1 > j and at(panels.row, j1) < size:
                    add(work, terms + at(panels.row, j1), magnitude(s[3]))
            elif i == j2 and j2 > j1 and at(panels.row, j2) < size:
                add(work, terms + at(panels.row, j2), magnitude(s[4]))


@inlined
def _update_square(
    work: Lanes, square: Columns, row: Ints, plain: int, times: int, width: int, top: int, end: int
) -> None:
    """Likewise from the common border's square, summed over the lanes."""
    for j in range(top, end, 3):
        j1, j2 = min(j + 1, end - 1), min(j + 2, end - 1)
        b = times + j * width, times + j1 * width, times + j2 * width
        for i in range(j, end, 2):
            i1 = min(i + 1, end - 1)
            s = _tile(work, width, (plain + i * width, plain + i1 * width), b)
            for c in range(j, j2 + 1):
                column = square.start + at(row, c) * square.stride
                if i >= c:
                    subtract(square.values, column + at(row, i), total(s[0]))
                if i1 > i and i1 >= c:
                    subtract(square.values, column + at(row, i1), total(s[1]))
                s = s[2], s[3], s[4], s[5], s[4], s[5]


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
    square_start: int,
    diagonal: Lanes,
    primal_shift: float,
    dual_shift: float,
    indefinite: bool,
    lower: Lanes,
    inverse: Lanes,
) -> None:
    """Factor K + diag(diagonal) with the shifts added to the pivots' magnitudes.

    `lower` is (batches * stored) and `inverse` (batches * size). `schur` gets the upper triangle
    of each -weight B'K^-1 B: the rows of the border's own nodes at the lane's `places`, and the
    rest in a square matrix from `square_start` on.
    """
    size, borders, pool = data.size, data.borders, data.pool
    row, shift, stored = panels.row, panels.shift, len(panels.factor_place)
    terms = panels.workspace  # by pivot: the sum of magnitudes that went into it
    leaf_pivots = terms + size
    scaled = leaf_pivots + size  # the current panel times D
    leaf_panel = scaled + panels.tallest
    free = leaf_panel + panels.tallest
    corner, common = terms - panels.own * borders, borders - panels.own
    square = Columns(schur, square_start - (size + panels.own) * (common + 1), common)
    zero, flat = filled(work, 0.0), flattened(work)
    waiting, depth, held, held_end = flat[free * LANES :], 0, 0, 0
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
            if end - split >= _WIDE + _PER_PIVOT * width:
                outside = split
                if depth and (split != held or depth + width * LANES > _DEPTH):
                    _lessen_densely(square, row[held:held_end], waiting, depth)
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
                    if at(row, j) < size:
                        add(work, terms + at(row, j), magnitude(value * load(work, plain + j)))
                    for i in range(j, end):
                        subtract(
                            work, target + at(shift, shifts + i), value * load(work, plain + i)
                        )
                for j in range(split, outside):
                    value = weight * load(work, times + j)
                    target = square.start + at(row, j) * common
                    for i in range(j, end):
                        subtract(schur, target + at(row, i), total(value * load(work, plain + i)))
                continue
            _update_workspace(work, panels, plain, times, width, top, split, end)
            if outside > split:
                for k in range(split * width, end * width):
                    store(work, times + k, weight * load(work, times + k))
                _update_square(work, square, row, plain, times, width, split, end)

        for k in range(stored):
            store(lower, batch * stored + k, load(work, at(panels.factor_place, k)))
        k = batch * (panels.own * borders - panels.own * (panels.own - 1) // 2) * LANES
        for j in range(panels.own):
            for i in range(corner + j * borders + j, corner + (j + 1) * borders):
                scatter(schur, places, k, weight * load(work, i))
                k += LANES
    if depth:
        _lessen_densely(square, row[held:held_end], waiting, depth)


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
