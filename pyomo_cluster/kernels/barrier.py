"""The vector work that the nonlinear method adds to `steps`, in passes that the threads share.

The barrier function of an iterate (u, t, z) has the terms

    mu (lean' u - sum log t) + fading sum hold (u - anchor)^2 / 2

beside the objective. Every pass runs over the rows of whole vectors, by node or by side.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .compiling import inlined, kernel
from .lanes import add, filled, larger, largest, load, magnitude, store, total, where
from .signatures import Floats, Lanes
from .steps import Variables
from .team import Job

_COST = 4.0

_FACTORS = 4
"""So many slacks share one logarithm. Their product is far from overflow and from underflow."""


class Nodes(NamedTuple):
    """By node: the pieces' weights on `columns` and on `rows`, and the terms above."""

    columns: Lanes
    rows: Lanes
    is_column: Lanes
    is_guarded: Lanes
    lean: Lanes
    anchor: Lanes
    hold: Lanes


class Sides(NamedTuple):
    """By side: the pieces' weights, and ones on those that are switched `on`, or are `of_rows`."""

    weight: Lanes
    on: Lanes
    of_rows: Lanes


def over(vector: Lanes, function: Any, *arguments: Any) -> Job:
    """A pass over as many rows as this vector has. An int would compile a second copy."""
    typed = tuple(float(each) if isinstance(each, int) else each for each in arguments)
    return Job(function, len(vector), _COST, 1, typed)


@inlined
def _pull(nodes: Nodes, u: Lanes, mu: float, fading: float, i: int) -> Any:
    distance = load(u, i) - load(nodes.anchor, i)
    return mu * load(nodes.lean, i) + fading * load(nodes.hold, i) * distance


@inlined
def _smaller(a: Any, b: Any) -> Any:
    return where(a > b, b, a)


@inlined
def _logarithms(product: Any, weight: Any, work: Lanes) -> float:
    store(work, 0, product)
    for lane in range(work.shape[1]):
        work[0, lane] = math.log(work[0, lane])
    return total(weight * load(work, 0))


@kernel
def add_multiple(
    first: int, last: int, work: Lanes, sums: Floats, a: Lanes, length: float, b: Lanes, out: Lanes
) -> None:
    """out = a + length b."""
    for i in range(first, last):
        store(out, i, load(a, i) + length * load(b, i))


@kernel
def merit_of_nodes(
    first: int, last: int, work: Lanes, sums: Floats, nodes: Nodes, u: Lanes, residual: Lanes
) -> None:
    """Sums the violation, the terms that mu multiplies, and those that fade."""
    violation = leaning = distance = filled(u, 0.0)
    for i in range(first, last):
        weight, away = load(nodes.columns, i), load(u, i) - load(nodes.anchor, i)
        violation += load(nodes.rows, i) * magnitude(load(residual, i))
        leaning += weight * load(nodes.lean, i) * load(u, i)
        distance += weight * load(nodes.hold, i) * away * away
    add(sums, 0, total(violation))
    add(sums, 1, total(leaning))
    add(sums, 2, total(distance) / 2)


@kernel
def merit_of_sides(
    first: int, last: int, work: Lanes, sums: Floats, sides: Sides, t: Lanes, residual: Lanes
) -> None:
    """Likewise, once each row's slack has taken up all the room that there is."""
    violation, product, count = filled(t, 0.0), filled(t, 1.0), 0
    for i in range(first, last):
        weight, of_rows, missed = load(sides.weight, i), load(sides.of_rows, i), load(residual, i)
        room = larger(0.0, missed) * of_rows
        add(t, i, room)
        store(residual, i, missed - room)
        violation += weight * of_rows * magnitude(missed - room)
        product, count = product * load(t, i), count + 1
        following = load(sides.weight, min(i + 1, last - 1))
        if count == _FACTORS or i + 1 == last or largest(magnitude(following - weight)) > 0.0:
            add(sums, 1, -_logarithms(product, weight, work))
            product, count = filled(t, 1.0), 0
    add(sums, 0, total(violation))


@kernel
def near_central(
    first: int,
    last: int,
    work: Lanes,
    sums: Floats,
    sides: Sides,
    trial: Variables,
    mu: float,
    band: float,
    out: Variables,
) -> None:
    """Copy t and z, with each z held within `band` times mu / t."""
    for i in range(first, last):
        central = mu * load(sides.on, i) / load(trial.t, i)
        store(out.t, i, load(trial.t, i))
        store(out.z, i, _smaller(larger(central / band, load(trial.z, i)), central * band))


@kernel
def add_pull(
    first: int,
    last: int,
    work: Lanes,
    sums: Floats,
    nodes: Nodes,
    u: Lanes,
    mu: float,
    fading: float,
    given: Lanes,
    out: Lanes,
) -> None:
    """out = `given` plus the gradient of the terms in u."""
    for i in range(first, last):
        store(out, i, load(given, i) + _pull(nodes, u, mu, fading, i))


@kernel
def slope_of_nodes(
    first: int,
    last: int,
    work: Lanes,
    sums: Floats,
    nodes: Nodes,
    u: Lanes,
    mu: float,
    fading: float,
    gradient: Lanes,
    step: Lanes,
) -> None:
    """Sums the slope along a step, of the objective and the terms in u."""
    slope = filled(u, 0.0)
    for i in range(first, last):
        whole = load(gradient, i) + _pull(nodes, u, mu, fading, i)
        slope += whole * load(nodes.columns, i) * load(step, i)
    add(sums, 0, total(slope))


@kernel
def slope_of_sides(
    first: int, last: int, work: Lanes, sums: Floats, sides: Sides, t: Lanes, mu: float, step: Lanes
) -> None:
    slope = filled(t, 0.0)
    for i in range(first, last):
        slope += load(sides.weight, i) * load(step, i) / load(t, i)
    add(sums, 0, -mu * total(slope))


@kernel
def diagonals(
    first: int,
    last: int,
    work: Lanes,
    sums: Floats,
    nodes: Nodes,
    u: Lanes,
    given: tuple[Lanes, Lanes, Lanes],
    factors: tuple[float, float, float],
    out: tuple[Lanes, Lanes, Lanes],
) -> None:
    """The KKT matrix's diagonal as `nonlinear.inertia.Convexified` describes it.

    `given` has the sides' part, the Hessian's, and each node's shift. `factors` has the fading, the
    damping and the primal regularisation. `out` gets the diagonal without that regularisation, the
    share of it that each node takes, and the diagonal with it.
    """
    fading, damping, regularization = factors
    for i in range(first, last):
        is_column, curvature = load(nodes.is_column, i), load(given[1], i)
        shift, size = load(given[2], i) * is_column, larger(1.0, magnitude(load(u, i)))
        concave = _smaller(curvature, 0.0) * load(nodes.is_guarded, i)
        exact = load(given[0], i) + curvature + fading * load(nodes.hold, i) + damping * is_column
        exact += where(shift > 0.0, shift - _smaller(shift, 1.0) * concave, 0.0)
        share = is_column / (size * size)
        store(out[0], i, exact)
        store(out[1], i, share)
        store(out[2], i, exact + regularization * share)


@kernel
def sizes(first: int, last: int, work: Lanes, sums: Floats, weight: Lanes, vector: Lanes) -> None:
    """Of the weighted magnitudes, the sum and then the largest."""
    whole = most = filled(vector, 0.0)
    for i in range(first, last):
        size = load(weight, i) * magnitude(load(vector, i))
        whole, most = whole + size, larger(size, most)
    add(sums, 0, total(whole))
    store(sums, 1, larger(largest(most), load(sums, 1)))


@kernel
def off_centre(
    first: int, last: int, work: Lanes, sums: Floats, sides: Sides, point: Variables, mu: float
) -> None:
    """Gives the largest distance of a product t z from mu."""
    most = filled(work, 0.0)
    for i in range(first, last):
        distance = load(point.t, i) * load(point.z, i) - mu * load(sides.on, i)
        most = larger(magnitude(distance), most)
    store(sums, 0, largest(most))
