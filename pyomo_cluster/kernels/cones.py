"""The vector work on second-order cones, in their Jordan algebra (Alizadeh and Goldfarb, 2003).

Cone k has the entries from `start[k]` to `start[k + 1]` of a vector: its head, and then its tail.
Its slack s and multiplier z are scaled as by Nesterov and Todd (1997): W z = W^-1 s = `point`.
W is `size` times the hyperbolic rotation that takes the cone's axis e to the unit vector w. With

    a_i = e_i - beta w_i e,   u = sqrt 2 (beta w'w, -w),   beta = 2 w_0 / (1 + 2 w'w)

over the tail, size^2 W^-2 = sum_i a_i a_i' + e e' / (1 + 2 w'w) + u u'. That is an arrow and a
matrix of rank one, and both are positive semidefinite.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .compiling import inlined, kernel
from .lanes import at, load, store
from .signatures import Floats, Ints
from .steps import CENTRAL_BAND, GONDZIO, MEHROTRA, Aim


class Cones(NamedTuple):
    """The iterate and its scaling. `weight`, `size` and `root` go by cone.

    `root` is that of the point's determinant, and `residual` is v - s, for the cones' columns v.
    W^-2 has the `diagonal`, the `arrow` between the tail and the head, and the `extra` u / size.
    """

    start: Ints
    weight: Floats
    size: Floats
    root: Floats
    s: Floats
    z: Floats
    w: Floats
    point: Floats
    residual: Floats
    diagonal: Floats
    arrow: Floats
    extra: Floats


class Move(NamedTuple):
    """A direction: ds, dz, W^-1 ds, W dz, the sum that those two aim at, and dz where dv = 0."""

    s: Floats
    z: Floats
    primal: Floats
    dual: Floats
    both: Floats
    pull: Floats


@inlined
def _inner(a: Floats, b: Floats, head: int, end: int) -> float:
    """Of the tails."""
    total = 0.0
    for i in range(head + 1, end):
        total += load(a, i) * load(b, i)
    return total


@inlined
def _root(a: Floats, head: int, end: int) -> float:
    norm = math.sqrt(_inner(a, a, head, end))
    return math.sqrt((load(a, head) - norm) * (load(a, head) + norm))


@inlined
def _rotate(c: Cones, k: int, sign: float, a: Floats, out: Floats) -> None:
    """W a, or with a negative sign W^-1 a. `out` may be a."""
    head, end, w = at(c.start, k), at(c.start, k + 1), c.w
    size = load(c.size, k) if sign > 0 else 1 / load(c.size, k)
    inner = _inner(w, a, head, end)
    share = inner / (1 + load(w, head)) + sign * load(a, head)
    store(out, head, size * (load(w, head) * load(a, head) + sign * inner))
    for i in range(head + 1, end):
        store(out, i, size * (load(a, i) + share * load(w, i)))


@inlined
def _steepness(c: Cones, k: int, step: Floats) -> float:
    """The reciprocal of the longest step from the scaled point that stays in the cone."""
    head, end, point, root = at(c.start, k), at(c.start, k + 1), c.point, load(c.root, k)
    along = (load(point, head) * load(step, head) - _inner(point, step, head, end)) / root
    share, across = (along + load(step, head)) / (load(point, head) + root), 0.0
    for i in range(head + 1, end):
        across += (load(step, i) - share * load(point, i)) ** 2
    return (math.sqrt(across) - along) / root


@kernel
def scale(c: Cones, sums: Floats) -> None:
    """`sums` gets s'z, |z'residual|, and the largest distance of an eigenvalue of the scaled
    product from the mean of its cone's two."""
    s, z, w = c.s, c.z, c.w
    for k in range(len(c.size)):
        head, end = at(c.start, k), at(c.start, k + 1)
        s_root, z_root = _root(s, head, end), _root(z, head, end)
        s0, z0, root = load(s, head) / s_root, load(z, head) / z_root, math.sqrt(s_root * z_root)
        gamma = math.sqrt((1 + s0 * z0 + _inner(s, z, head, end) / root**2) / 2)
        size, w0, share = math.sqrt(s_root / z_root), (s0 + z0) / (2 * gamma), s0 + z0 + 2 * gamma
        of_s, of_z = root * (gamma + z0) / (share * s_root), root * (gamma + s0) / (share * z_root)
        stiffness, length = 1 / size**2, w0**2 - 1
        beta, reach = 2 * w0 / (1 + 2 * length), math.sqrt(2.0) / size
        s_share, z_share = 0.5 / (gamma * s_root), 0.5 / (gamma * z_root)
        for i in range(head + 1, end):
            own = s_share * load(s, i) - z_share * load(z, i)
            store(w, i, own)
            store(c.point, i, of_s * load(s, i) + of_z * load(z, i))
            store(c.diagonal, i, stiffness)
            store(c.arrow, i, -stiffness * beta * own)
            store(c.extra, i, -reach * own)
        c.size[k], c.root[k], w[head], c.point[head] = size, root, w0, root * gamma
        c.diagonal[head] = stiffness * (beta**2 * length + 1 / (1 + 2 * length))
        c.extra[head] = reach * beta * length
        tail = _inner(c.point, c.point, head, end)
        error = load(z, head) * load(c.residual, head) + _inner(z, c.residual, head, end)
        sums[0] += load(c.weight, k) * ((root * gamma) ** 2 + tail)
        sums[1] += load(c.weight, k) * abs(error)
        sums[2] = max(sums[2], 2 * root * gamma * math.sqrt(tail))


@inlined
def _into_the_band(value: float, target: float) -> float:
    high = CENTRAL_BAND * target
    return max(min(max(value, target / CENTRAL_BAND), high) - value, -high)


@kernel
def aim_at(c: Cones, aim: Aim, last: Move, new: Move) -> None:
    """Fill `both` and `pull` of a new direction, which may take the place of the `last`."""
    point, wanted, p, q = c.point, new.pull, last.primal, last.dual
    is_trial = aim.kind == GONDZIO
    a, b = (aim.primal_step, aim.dual_step) if is_trial else (0.0, 0.0)
    second = aim.primal_step * aim.dual_step if aim.kind == MEHROTRA else 0.0
    for k in range(len(c.size)):
        head, end = at(c.start, k), at(c.start, k + 1)
        # First, the product at the trial steps, or with its term of second order.
        p0, q0 = load(p, head), load(q, head)
        left0, right0, mean = load(point, head) + a * p0, load(point, head) + b * q0, 0.0
        for i in range(head, end):
            left, right = load(point, i) + a * load(p, i), load(point, i) + b * load(q, i)
            mean += left * right + second * load(p, i) * load(q, i)
            own = left0 * right + right0 * left + second * (p0 * load(q, i) + q0 * load(p, i))
            store(wanted, i, own)
        change, share = aim.target - mean, -1.0
        if is_trial:
            norm = max(math.sqrt(_inner(wanted, wanted, head, end)), 1e-300)
            up, down = (
                _into_the_band(mean + norm, aim.target),
                _into_the_band(mean - norm, aim.target),
            )
            change, share = (up + down) / 2, (up - down) / (2 * norm)
        # Then what, times the scaled point, gives the wanted change.
        inner = share * _inner(point, wanted, head, end)
        first, over = (
            (load(point, head) * change - inner) / load(c.root, k) ** 2,
            1 / load(point, head),
        )
        for i in range(head, end):
            own = (share * load(wanted, i) - first * load(point, i)) * over if i > head else first
            store(new.both, i, own + (load(last.both, i) if is_trial else 0.0))
        _rotate(c, k, -1.0, c.residual, wanted)
        for i in range(head, end):
            store(wanted, i, load(new.both, i) - load(wanted, i))
        _rotate(c, k, -1.0, wanted, wanted)


@kernel
def recover(c: Cones, change: Floats, extra: Floats, move: Move, sums: Floats) -> None:
    """Complete a move from the `change` of v, and from the solution on the extra rows.

    dz comes from the KKT matrix's own entries, so that rounding adds nothing to the dual residual.
    `sums` gets z'ds, s'dz and ds'dz, and the reciprocals of the longest primal and dual steps.
    """
    for k in range(len(c.size)):
        head, end, weight = at(c.start, k), at(c.start, k + 1), load(c.weight, k)
        for i in range(head, end):
            other = (
                load(c.arrow, i) * load(change, head)
                if i > head
                else _inner(c.arrow, change, head, end)
            )
            own = load(c.diagonal, i) * load(change, i) + load(c.extra, i) * load(extra, k)
            store(move.z, i, load(move.pull, i) - own - other)
            store(move.s, i, load(change, i) + load(c.residual, i))
        _rotate(c, k, -1.0, move.s, move.primal)
        _rotate(c, k, 1.0, move.z, move.dual)
        primal = dual = both = 0.0
        for i in range(head, end):
            p, q, point = load(move.primal, i), load(move.dual, i), load(c.point, i)
            primal, dual, both = primal + p * point, dual + q * point, both + p * q
        sums[0] += weight * primal
        sums[1] += weight * dual
        sums[2] += weight * both
        sums[3] = max(sums[3], _steepness(c, k, move.primal))
        sums[4] = max(sums[4], _steepness(c, k, move.dual))
