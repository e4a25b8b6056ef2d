"""The starting point: a least-squares solution, pushed inside its bounds (Mehrotra, 1992)."""

from __future__ import annotations

import numpy as np

from ..kernels import steps
from .iterate import Iterate, Progress
from .newton import Newton
from .tune import P


def start(iterate: Iterate, newton: Newton, depth: float) -> Progress:
    """Set the iterate to the starting point."""
    _, t, z = iterate.point
    on = _near_the_origin(iterate)
    iterate.pairs = max(iterate.side_sum(on), 1e-300)
    near = on & (t <= P("far", 1e2))
    count = max(iterate.side_sum(near), 1e-300)
    progress = iterate.advance(None, 0.0, 0.0)
    newton.factor(progress)
    step = newton.direction(steps.AFFINE, 0.0).step
    iterate.point.u[:] += step.u
    t += step.t
    z += step.z

    # Remote bounds would swamp the averages, and get multipliers far too large for their slacks.
    work = step.t
    floors = []
    for values in (t, z):
        np.abs(values, out=work)
        work *= near
        mean = iterate.side_sum(work) / count
        worst = iterate.system.ranks.max(-float(values.min(initial=0.0)))
        floors.append(depth * max(P("mean", 1.0) * mean, P("worst", 0.0) * worst, P("least", 0.1)))
    for values, floor in zip((t, z), floors, strict=True):
        np.abs(values, out=values) if P("abs", 1) else np.maximum(values, 0, out=values)
        values += floor
    np.divide(P("cap", 1e3) * floors[0] * floors[1], t, out=work)
    np.maximum(work, 0, out=work)
    np.minimum(z, work, out=z) if P("capall", 0) else np.multiply(z, np.minimum(1, work / floors[1]), out=z)
    z *= on
    return iterate.advance(None, 0.0, 0.0)


def _near_the_origin(iterate: Iterate) -> np.ndarray:
    """Set u = 0 and t z = 1 with t >= 1, and return which sides are switched on."""
    u, t, z = iterate.point
    u[:] = 0.0
    for block in iterate.blocks:
        data, refs, slack = block.data, block.sides.bound, block.on_sides(t)
        slack[:] = -data.pool[np.maximum(refs, 0)]
        varying = data.pool[data.shared :].reshape(block.batches, data.varying, t.shape[1])
        slack[:, refs < 0] = -varying[:, ~refs[refs < 0]]
    on = np.isfinite(t)
    t[~on] = 1.0
    np.maximum(t, 1.0, out=t)
    np.divide(on, t, out=z)
    root = iterate.system.root
    pins = root.values(root.terms.pin[: root.data.columns], np.zeros(1, dtype=int))[0]
    u[: len(pins)] = np.nan_to_num(pins)[:, None]
    return on
