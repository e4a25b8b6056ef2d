"""The vector work of an interior-point iteration, fused into four passes over each batch.

The unknown u holds x on the columns and the negated duals on the rows, so that with
K = [Q A'; A 0] a node's *activity* is u on a column and K u on a row. Each side has a slack t
and a multiplier z, and z = 0 marks a side that is switched off. The conditions are

    c + K u - sum sign z = 0     on columns        sign activity - bound - t = 0    on sides
    K u = pin                    on equalities     t z = mu
    u = -sum sign z              on other rows

Eliminating dt and dz leaves (K + diag) du = rhs, where diag is theta = sum z/t on a column,
-1/theta on an inequality and 0 on an equality. A fixed column or a free row gets a huge one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .block import Block, Data, Graph, Sides, Terms, differ, move_to_top, read_border
from .compiling import inlined, kernel
from .lanes import (
    LANES,
    add,
    at,
    datum,
    filled,
    flattened,
    larger,
    largest,
    load,
    load_run,
    magnitude,
    spread,
    store,
    store_run,
    total,
    where,
)
from .signatures import Floats, Lanes
from .team import Job

HUGE = 1e40

AFFINE, MEHROTRA, GONDZIO = range(3)
CENTRAL_BAND = 10.0


_SLACK_ROUNDING, _TERM_ROUNDING = 1e-14, 1e-15
"""A residual below this share of its slack, or of its own term, is rounding."""


class Variables(NamedTuple):
    """An iterate or a direction: `u` by node, `t` and `z` by side."""

    u: Lanes
    t: Lanes
    z: Lanes


class Linearization(NamedTuple):
    """Residuals by node and by side, and the KKT matrix's diagonal."""

    node: Lanes
    side: Lanes
    diagonal: Lanes


class Pass:
    """A kernel, compiled once for the lanes of pieces and once for the top's single lane."""

    def __init__(self, function: Any) -> None:
        self._lanes, self._single = kernel(function, "_lanes"), kernel(function, "_single")

    def job(self, block: Block, *arguments: Any, sums_from: int = 0) -> Job:
        """`arguments` are the kernel's after `data`."""
        single, work = block.lanes == 1, 4 * block.size + 2 * block.data.borders + LANES
        function, cost = (self._single, block.cost / 2) if single else (self._lanes, block.cost)
        arguments = (block.data, *(map(_flat, arguments) if single else arguments))
        count = block.batches * block.stretches
        return Job(function, count, cost / block.stretches, work, arguments, sums_from, single)


def _flat(argument: Any) -> Any:
    kind = type(argument)
    if kind is Variables or kind is Linearization:
        return kind(argument[0].ravel(), argument[1].ravel(), argument[2].ravel())
    return argument.ravel() if kind is np.ndarray else argument


@inlined
def _raise(sums: Floats, k: int, value: float) -> None:
    store(sums, k, larger(load(sums, k), value))


@inlined
def _share(data: Data, k: int) -> tuple[int, int, int]:
    """The batch of a job's share k, its first node and the end of its nodes."""
    if not data.stretch:
        return k, 0, data.size
    return 0, k * data.stretch, min((k + 1) * data.stretch, data.size)


@inlined
def _first_side(sides: Sides, node: int) -> int:
    """That of this node or a later one."""
    low, high = 0, len(sides.node)
    if not (node and high) or at(sides.node, high - 1) < node:
        return high if node else 0
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if at(sides.node, middle) < node else (low, middle)
    return low


ADVANCE_SUMS, ADVANCE_MAXIMA = 3, 4


@Pass
def advance(
    first: int,
    last: int,
    work: Lanes,
    sums: Floats,
    data: Data,
    graph: Graph,
    sides: Sides,
    terms: Terms,
    top: Floats,
    pulled: Floats,
    nonlinear: Lanes,
    point: Variables,
    step: Variables,
    primal_step: float,
    dual_step: float,
    kept: tuple[float, float],
    out: Linearization,
) -> None:
    """Move `point` along `step`, and linearise there.

    Each t and z keeps at least the shares `kept` of its value. If `out` is empty, that is all.

    `top` is u on the top after the move; `pulled` is what the pieces add to
    K u, for the top, and empty otherwise. `nonlinear` is what nonlinear terms add to it, by node,
    or empty. A block in stretches must have moved in an earlier pass, before it is linearised.

    `sums` gets the objective, sum t z and
    sum |multiplier * residual|; the largest primal residual, dual residual, variable and
    multiplier; and then B'u by node of the top.
    """
    size, columns, borders, pool = data.size, data.columns, data.borders, data.pool
    count = len(sides.node)
    summed = size + borders
    source = point.u if data.stretch else work
    zero = filled(work, 0.0)
    objective = gap = error = primal = dual = top_primal = top_dual = zero
    for k in range(borders):
        store(work, summed + k, zero)
    for share in range(first, last, 1 if first < last else -1):
        batch, begin, end = _share(data, share)
        own_sides = range(_first_side(sides, begin), _first_side(sides, end))
        if share == first or differ(data):
            read_border(data, batch, top, work, size)
        base, nodes = data.shared + batch * data.varying, data.offset + batch * size
        side0 = sides.offset + batch * count
        own_objective = own_gap = own_error = zero
        product = summed + borders - begin
        force, theta = product + (end - begin), product + 2 * (end - begin)
        for i in range(force + begin, theta + end):
            store(work, i, zero)
        for p in own_sides:
            t, z = load(point.t, side0 + p), load(point.z, side0 + p)
            t = larger(kept[0] * t, t + primal_step * load(step.t, side0 + p))
            z = larger(kept[1] * z, z + dual_step * load(step.z, side0 + p))
            store(point.t, side0 + p, t)
            store(point.z, side0 + p, z)
            add(work, force + at(sides.node, p), load(sides.sign, p) * z)
            add(work, theta + at(sides.node, p), z / t)
            own_gap += t * z
        for i in range(begin, end):
            pin = datum(pool, terms.pin, i, base)
            if i < columns:
                u = load(point.u, nodes + i) + primal_step * load(step.u, nodes + i)
                u = where(pin == pin, pin, u)
                top_primal = larger(top_primal, magnitude(u))
            else:
                u = load(point.u, nodes + i) + dual_step * load(step.u, nodes + i)
                u = where(pin == pin, u, 0.0 - load(work, force + i))
                top_dual = larger(top_dual, magnitude(u))
            store(point.u, nodes + i, u)
            store(source, i, u)
        if not len(out.node):
            continue

        weight = load(data.weight, batch)
        for i in range(begin, end + borders):
            v = zero
            for k in range(at(graph.start, i), at(graph.start, i + 1)):
                v += datum(pool, graph.ref, k, base) * load(source, at(graph.neighbor, k))
            if i >= size:
                add(work, summed + i - size, weight * v)
                continue
            if len(pulled):
                v += load(pulled, i)
            if len(nonlinear):
                v += load(nonlinear, nodes + i)
            u, pin = load(source, i), datum(pool, terms.pin, i, base)
            if i < columns:
                cost = datum(pool, terms.cost, i, base)
                curvature = datum(pool, terms.curvature, i, base)
                own_objective += (cost + 0.5 * curvature * u) * u
                residual = where(pin == pin, 0.0, cost + curvature * u + v - load(work, force + i))
                diagonal = where(pin == pin, HUGE, load(work, theta + i) + curvature)
                dual = larger(dual, magnitude(residual))
                store(work, product + i, u)
            else:
                residual = where(pin == pin, v - pin, 0.0)
                diagonal = where(pin == pin, 0.0, -1.0 / larger(load(work, theta + i), 1.0 / HUGE))
                primal = larger(primal, magnitude(residual))
                store(work, product + i, v)
            own_error += magnitude(u * residual)
            store(out.node, nodes + i, residual)
            store(out.diagonal, nodes + i, diagonal)
        for k in range(0, 0 if begin else len(terms.product), 3):
            v = load(source, at(terms.product, k)) * load(source, at(terms.product, k + 1))
            own_objective += datum(pool, terms.product, k + 2, base) * v
        for p in own_sides:
            t, z = load(point.t, side0 + p), load(point.z, side0 + p)
            activity = load(sides.sign, p) * load(work, product + at(sides.node, p))
            residual = where(z > 0.0, activity - datum(pool, sides.bound, p, base) - t, 0.0)
            store(out.side, side0 + p, residual)
            primal = larger(primal, magnitude(residual) - _SLACK_ROUNDING * t)
            own_error += magnitude(z * residual)
        objective += weight * own_objective
        gap += weight * own_gap
        error += weight * own_error
        if abs(last - share) == 1 or differ(data):
            move_to_top(data, batch, work, summed, sums[ADVANCE_SUMS + ADVANCE_MAXIMA :])
    add(sums, 0, total(objective))
    add(sums, 1, total(gap))
    add(sums, 2, total(error))
    _raise(sums, 3, largest(primal))
    _raise(sums, 4, largest(dual))
    _raise(sums, 5, largest(top_primal))
    _raise(sums, 6, largest(top_dual))


class Aim(NamedTuple):
    """What a direction is to do to each product t z.

    AFFINE aims it at `target`. MEHROTRA also corrects for the second-order term of the previous
    direction, times the steps. GONDZIO adds to that direction whatever brings the products at the
    given steps into a band around `target`.
    """

    kind: int
    target: float
    primal_step: float
    dual_step: float


@inlined
def _wanted(aim: Aim, t: Any, z: Any, dt: Any, dz: Any) -> Any:
    """z dt + t dz, given the last direction. Working it out twice costs less than storing it."""
    wanted = aim.target - t * z
    if aim.kind == MEHROTRA:
        wanted -= aim.primal_step * aim.dual_step * dt * dz
    elif aim.kind == GONDZIO:
        trial = (t + aim.primal_step * dt) * (z + aim.dual_step * dz)
        high = CENTRAL_BAND * aim.target
        raised = larger(aim.target / CENTRAL_BAND - trial, 0.0)
        lowered = larger(0.0 - larger(trial - high, 0.0), -high)
        wanted = z * dt + t * dz + raised + lowered
    return where(z > 0.0, wanted, 0.0)


@Pass
def right_hand_side(
    first: int,
    last: int,
    work: Lanes,
    sums: Floats,
    data: Data,
    sides: Sides,
    point: Variables,
    at_point: Linearization,
    aim: Aim,
    previous: Variables,
    rhs: Lanes,
) -> None:
    """The reduced right-hand side."""
    size, count = data.size, len(sides.node)
    zero = filled(work, 0.0)
    for share in range(first, last, 1 if first < last else -1):
        batch, begin, end = _share(data, share)
        own_sides = range(_first_side(sides, begin), _first_side(sides, end))
        nodes, side0 = data.offset + batch * size, sides.offset + batch * count
        for i in range(end - begin):
            store(work, i, zero)
        for k in own_sides:
            p, i = side0 + k, at(sides.node, k) - begin
            t, z = load(point.t, p), load(point.z, p)
            dt = dz = zero
            if aim.kind != AFFINE:
                dt, dz = load(previous.t, p), load(previous.z, p)
            pull = (_wanted(aim, t, z, dt, dz) - z * load(at_point.side, p)) / t
            add(work, i, load(sides.sign, k) * pull)
        for i in range(begin, min(data.columns, end)):
            store(rhs, nodes + i, load(work, i - begin) - load(at_point.node, nodes + i))
        for i in range(max(data.columns, begin), end):
            pull = load(work, i - begin) * load(at_point.diagonal, nodes + i)
            store(rhs, nodes + i, 0.0 - pull - load(at_point.node, nodes + i))


KEPT = 0.3
"""The share of its value at which a step that is too long for a t or a z leaves it."""

LADDER = (0.1, 0.22, 0.42, 0.66, 1.0)
RECOVER_SUMS, RECOVER_MAXIMA = 3 + 2 * len(LADDER), 4


@inlined
def _steeper(known: tuple, fall: Any, room: Any) -> tuple:
    """Whichever of `known` and (fall, room) has the larger quotient."""
    more = fall * known[1] > known[0] * room
    return where(more, fall, known[0]), where(more, room, known[1])


@inlined
def _tally(sums: tuple, change: Any, room: Any) -> tuple:
    """Add how far `change` passes `-room` at each length of the LADDER."""
    return (
        sums[0] + larger(0.0, -LADDER[0] * change - room),
        sums[1] + larger(0.0, -LADDER[1] * change - room),
        sums[2] + larger(0.0, -LADDER[2] * change - room),
        sums[3] + larger(0.0, -LADDER[3] * change - room),
        sums[4] + larger(0.0, -LADDER[4] * change - room),
    )


@Pass
def recover(
    first: int,
    last: int,
    work: Lanes,
    sums: Floats,
    data: Data,
    sides: Sides,
    point: Variables,
    at_point: Linearization,
    aim: Aim,
    previous: Variables,
    rhs: Lanes,
    step: Variables,
    leeway: float,
) -> None:
    """Complete `step` from its u. It may be `previous` itself.

    `sums` gets sum z dt, sum t dz and sum dt dz. Then come, primal and dual: for each length of the
    LADDER, how much complementarity holding t or z at KEPT would add; the reciprocal of the longest
    step that keeps them positive; and that of the longest that holds none back by over `leeway`.

    A row's change of activity comes from its dual step, not from A dx, whose rounding error would
    be multiplied by z/t. The top's sides are taken a vector at a time too, and shared out so.
    """
    size, count, flat = data.size, len(sides.node), flattened(work)
    lanes, zero = len(flat) // len(work), spread(0.0)
    old_t, old_z = flattened(previous.t), flattened(previous.z)
    for k in range(LANES):
        store(flat, k, float(k))
    number = load_run(flat, 0)
    primal_sum = dual_sum = both_sum = zero
    primal_held = dual_held = (zero, zero, zero, zero, zero)
    free = (spread(1.0 / HUGE), spread(1.0))
    primal_block = dual_block = primal_far = dual_far = free
    for share in range(first, last, 1 if first < last else -1):
        batch, begin, end = _share(data, share)
        low, high = _first_side(sides, begin), _first_side(sides, end)
        if data.stretch:
            low, high = -(-low & -LANES), min(-(-high & -LANES), count)
        nodes, start = data.offset + batch * size, (sides.offset + batch * count + low) * lanes
        for k in range(low, high):
            i = nodes + at(sides.node, k)
            change = load(step.u, i)
            if i >= nodes + data.columns:
                change = load(rhs, i) - load(at_point.diagonal, i) * change
            store(work, k - low, load(sides.sign, k) * change)
        weight, length = load(data.weight, batch), (high - low) * lanes
        for k in range(0, length, LANES):
            p = start + k
            t, z = load_run(flattened(point.t), p), load_run(flattened(point.z), p)
            if k + LANES > length:
                inside = float(length - k) > number
                t, z = where(inside, t, 1.0), where(inside, z, 0.0)
            dt = dz = zero
            if aim.kind != AFFINE:
                dt, dz = load_run(old_t, p), load_run(old_z, p)
            wanted = _wanted(aim, t, z, dt, dz)
            dt = where(z > 0.0, load_run(flat, k) + load_run(flattened(at_point.side), p), 0.0)
            dz = (wanted - z * dt) / t
            store_run(flattened(step.t), p, dt)
            store_run(flattened(step.z), p, dz)
            primal_block = _steeper(primal_block, 0.0 - dt, t)
            dual_block = _steeper(dual_block, 0.0 - dz, z)
            primal_far = _steeper(primal_far, 0.0 - dt, (1.0 - KEPT) * t + leeway)
            dual_far = _steeper(dual_far, 0.0 - dz, (1.0 - KEPT) * z + leeway)
            primal, dual, room = weight * z * dt, weight * t * dz, weight * z * ((1.0 - KEPT) * t)
            primal_held, dual_held = (
                _tally(primal_held, primal, room),
                _tally(dual_held, dual, room),
            )
            primal_sum += primal
            dual_sum += dual
            both_sum += weight * dt * dz
    add(sums, 0, total(primal_sum))
    add(sums, 1, total(dual_sum))
    add(sums, 2, total(both_sum))
    for k in range(len(LADDER)):
        add(sums, 3 + k, total(primal_held[k]))
        add(sums, 3 + len(LADDER) + k, total(dual_held[k]))
    _raise(sums, RECOVER_SUMS, largest(primal_block[0] / primal_block[1]))
    _raise(sums, RECOVER_SUMS + 1, largest(dual_block[0] / dual_block[1]))
    _raise(sums, RECOVER_SUMS + 2, largest(primal_far[0] / primal_far[1]))
    _raise(sums, RECOVER_SUMS + 3, largest(dual_far[0] / dual_far[1]))


MULTIPLY_MAXIMA = 3


@Pass
def multiply(
    first: int,
    last: int,
    work: Lanes,
    sums: Floats,
    data: Data,
    graph: Graph,
    top: Floats,
    pulled: Floats,
    diagonal: Lanes,
    primal_shift: float,
    dual_shift: float,
    u: Lanes,
    rhs: Lanes,
    out: Lanes,
) -> None:
    """out = rhs - (K + diag + shifts) u, or the product alone if `rhs` is empty.

    `out` may be empty, and is not `u`. `sums` gets the largest magnitude in the result (infinite
    after a NaN), in u on the columns and in u on the rows, and then B'u by node of the top.
    """
    size, borders, pool = data.size, data.borders, data.pool
    summed, source = size + borders, u if data.stretch else work
    zero = filled(work, 0.0)
    poison = worst = top_primal = top_dual = zero
    for k in range(borders):
        store(work, summed + k, zero)
    for share in range(first, last, 1 if first < last else -1):
        batch, begin, end = _share(data, share)
        if share == first or differ(data):
            read_border(data, batch, top, work, size)
        base, nodes = data.shared + batch * data.varying, data.offset + batch * size
        weight = load(data.weight, batch)
        for i in range(0 if data.stretch else size):
            store(work, i, load(u, nodes + i))
        for i in range(begin, end + borders):
            v = zero
            for k in range(at(graph.start, i), at(graph.start, i + 1)):
                v += datum(pool, graph.ref, k, base) * load(source, at(graph.neighbor, k))
            if i >= size:
                add(work, summed + i - size, weight * v)
                continue
            if len(pulled):
                v += load(pulled, i)
            if i < data.columns:
                shift, top_primal = primal_shift, larger(top_primal, magnitude(load(source, i)))
            else:
                shift, top_dual = -dual_shift, larger(top_dual, magnitude(load(source, i)))
            own = (load(diagonal, nodes + i) + shift) * load(source, i)
            v += own
            if len(rhs):
                v = load(rhs, nodes + i) - v
                v = where(_TERM_ROUNDING * magnitude(own) > magnitude(v), 0.0, v)
            poison += 0.0 * v
            worst = larger(worst, magnitude(v))
            if len(out):
                store(out, nodes + i, v)
        if abs(last - share) == 1 or differ(data):
            move_to_top(data, batch, work, summed, sums[MULTIPLY_MAXIMA:])
    _raise(sums, 0, largest(worst) if total(poison) == 0.0 else np.inf)
    _raise(sums, 1, largest(top_primal))
    _raise(sums, 2, largest(top_dual))
