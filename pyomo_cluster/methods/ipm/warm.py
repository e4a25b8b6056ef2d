"""Starting from an iterate of the last solve (Gondzio, 1998).

An optimum is too near its bounds to start from, so an iterate from part of the way is kept. It
serves a problem with the same pieces and nearly the same data. If the data have moved further, the
first step is blocked, and the method starts afresh at the cost of that one iteration.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.run import Run
from ...kernels.steps import Variables
from .iterate import Iterate, Progress
from .mehrotra import Step
from .scaling import Scaling
from .start import slacks_at_the_origin

_KEPT_ERROR = 0.1
"""The first iterate whose relative errors are all below this is kept."""

_BLOCKED = 0.15
"""The geometric mean of the primal and the dual length below which a first step is blocked."""


class WarmStart:
    """The kept iterate, with the scale factors and the layout that it is valid for."""

    def __init__(self) -> None:
        self._kept: tuple[Variables, float] | None = None
        self._scaling: Scaling | None = None
        self._layout: Any = None
        self._on_trial = False

    def start(self, iterate: Iterate, scaling: Scaling, run: Run) -> Progress | None:
        """Move to the kept iterate, or return None if there is none that fits. Collective."""
        layout = [
            (block.pieces, block.size, block.sides.node.tobytes()) for block in iterate.blocks
        ]
        if run.ranks.any(scaling is not self._scaling or layout != self._layout):
            self._kept, self._scaling, self._layout = None, scaling, layout
        self._on_trial = self._kept is not None
        if self._kept is None:
            return None
        (old, mu), (u, t, z), on = self._kept, iterate.point, slacks_at_the_origin(iterate)
        new = np.flatnonzero(on & (old.z == 0))
        slacks = np.maximum(t.flat[new], 1.0)
        u[:], t[:] = old.u, old.t
        np.multiply(old.z, on, out=z)
        t.flat[new], z.flat[new] = slacks, mu / slacks
        run.say("Starting from an iterate of the last solve")
        iterate.advance()
        _absorb_residuals(iterate)
        return iterate.advance()

    def fails(self, step: Step) -> bool:
        """Whether this is the first step from the kept iterate, and is blocked."""
        failed, self._on_trial = (
            self._on_trial and not step.primal * step.dual >= _BLOCKED**2,
            False,
        )
        self._kept = None if failed else self._kept
        return failed

    def offer(self, iterate: Iterate, progress: Progress, error: float) -> None:
        """An iterate that serves stays, since a later one would be nearer the bounds each time."""
        if self._kept is None and error <= _KEPT_ERROR:
            self._kept = Variables(*(vector.copy() for vector in iterate.point)), progress.mu


def _absorb_residuals(iterate: Iterate) -> None:
    """Let each slack follow its bound, where that changes it by less than half.

    A large bound that is far from binding may move by much more than any other residual. Steps
    shrink all residuals alike, so mu would reach its floor before that one is gone.
    """
    t, residual = iterate.point.t, iterate.linearization.side

    def absorb(s: slice) -> None:
        t[s] += residual[s] * (np.abs(residual[s]) < t[s] / 2)

    iterate.system.team.by_rows(len(t), absorb)
