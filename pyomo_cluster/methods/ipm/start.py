"""The starting point: a least-squares solution, pushed inside its bounds (Mehrotra, 1992)."""

from __future__ import annotations

import numpy as np

from ...kernels import steps
from .iterate import Iterate, Progress
from .newton import Newton

_NEAR = 1e2
"""Bounds further than this from the origin, in scaled units, do not count in the averages."""

_PUSH, _LEAST_PUSH = 0.3, 0.1
_WIDEST_PRODUCT = 1e3


def start(iterate: Iterate, newton: Newton, depth: float) -> Progress:
    """Set the iterate to the starting point. `depth` multiplies the push into the interior."""
    u, t, z = iterate.point
    on = _at_the_origin(iterate)
    near = on & (t <= _NEAR)
    iterate.pairs, count = (max(iterate.side_sum(mask), 1e-300) for mask in (on, near))
    newton.factor(iterate.advance())
    step = newton.direction(steps.AFFINE, 0.0).step
    u += step.u

    pushes = []
    for values, change in ((t, step.t), (z, step.z)):
        values += change
        np.abs(values, out=values)
        mean = iterate.side_sum(np.multiply(values, near, out=change)) / count
        pushes.append(depth * max(_PUSH * mean, _LEAST_PUSH))
        values += pushes[-1]
    # A remote bound's multiplier must be small, or its product would swamp the others.
    z *= np.minimum(np.divide(_WIDEST_PRODUCT * pushes[0], t, out=step.t), on, out=step.t)
    return iterate.advance()


def _at_the_origin(iterate: Iterate) -> np.ndarray:
    """Set u = 0 and t z = 1 with t >= 1, and return which sides are switched on."""
    u, t, z = iterate.point
    u[:] = 0.0
    for block in iterate.blocks:
        data, refs, slack = block.data, block.sides.bound, block.on_sides(t)
        slack[:] = np.maximum(-data.pool[np.maximum(refs, 0)], 1.0)
        varying = data.pool[data.shared :].reshape(block.batches, data.varying, t.shape[1])
        slack[:, refs < 0] = np.maximum(-varying[:, ~refs[refs < 0]], 1.0)
    on = np.isfinite(t)
    t[~on] = 1.0
    np.divide(on, t, out=z)
    return on
