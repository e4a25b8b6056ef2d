"""Starting points. The usual one is a least-squares solution, pushed inside its bounds."""

from __future__ import annotations

import numpy as np

from ...kernels import steps
from .iterate import Iterate, Progress
from .newton import Newton

_NEAR = 1e2
"""Bounds further than this from the origin, in scaled units, do not count in the averages."""

_DEAR = 4.0
_PUSH, _LEAST_PUSH = 0.3, 0.1
_WIDEST_PRODUCT = 1e3


def least_squares_start(iterate: Iterate, newton: Newton, power: float) -> Progress:
    """Mehrotra's (1992) start, with the primal and the dual problem solved for together.

    The multipliers are first set to the largest cost to this `power`. At zero a penalty throws
    the variables far out, and at one it does the same to the duals.
    """
    on, progress = at_the_origin(iterate), iterate.advance()
    if progress.dual_residual > _DEAR:
        iterate.point.z[:] *= progress.dual_residual**power
        progress = iterate.advance()
    u, t, z = iterate.point
    team, near = iterate.system.team, on & (t <= _NEAR)
    count = max(iterate.side_sum(near), 1e-300)
    newton.factor(newton.metric.follow(progress))
    step = newton.direction(steps.AFFINE, 0.0, check=True).step
    team.by_rows(len(u), lambda s: np.add(u[s], step.u[s], out=u[s]))

    def move(s: slice) -> None:
        for values, change in ((t[s], step.t[s]), (z[s], step.z[s])):
            values += change
            np.multiply(np.abs(values, out=values), near[s], out=change)

    team.by_rows(len(t), move)
    pushes = [max(_PUSH * iterate.side_sum(each) / count, _LEAST_PUSH) for each in step[1:]]

    def push(s: slice) -> None:
        t[s] += pushes[0]
        z[s] += pushes[1]
        # A remote bound's multiplier must be small, or its product would swamp the others.
        z[s] *= np.minimum(_WIDEST_PRODUCT * pushes[0] / t[s], on[s])

    team.by_rows(len(t), push)
    return iterate.advance()


def at_the_origin(iterate: Iterate) -> np.ndarray:
    """Set u = 0 and t z = 1 with t >= 1, and return which sides are switched on."""
    (u, t, z), on = iterate.point, slacks_at_the_origin(iterate)
    u[:], t[~on] = 0.0, 1.0
    np.divide(on, np.maximum(t, 1.0, out=t), out=z)
    return on


def slacks_at_the_origin(iterate: Iterate) -> np.ndarray:
    """Set t to the slacks at u = 0, and count and return the sides that are switched on."""
    t = iterate.point.t
    t[: iterate.system.root.side_rows] = np.inf
    for block in iterate.blocks:
        np.negative(block.by_lane(block.sides.bound), out=block.on_sides(t))
    on = np.isfinite(t)
    iterate.pairs = max(iterate.side_count(on), 1e-300)
    return on
