"""Starting from an iterate of the solver's last solve (Gondzio, 1998).

An optimum is too near its bounds to start from, so an iterate from part of the way is kept. It
serves a problem with the same pieces and nearly the same data. If the data have moved further, the
first step is blocked, and the method starts afresh at the cost of that one iteration.
"""

from __future__ import annotations

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...kernels.steps import Variables
from ...support.memory import digest, solver_memory
from .iterate import Iterate, Progress
from .mehrotra import Step
from .scaling import Scaling
from .start import at_the_origin

_KEPT_ERROR = 0.1
"""The first iterate whose relative errors are all below this is kept."""

_BLOCKED = 0.15
"""The geometric mean of the primal and the dual length below which a first step is blocked."""

_FEWEST_NODES = 5_000
"""A smaller problem has little to gain, and its answer stays free of earlier solves."""


class WarmStart:
    """One solve's part in this. Every method is collective."""

    def __init__(self, problem: TwoStageProblem, run: Run) -> None:
        nodes = run.ranks.sum(
            float(sum(g.n_scenarios * (g.n_columns + g.n_rows) for g in problem.groups))
        )
        large = nodes + problem.first.n_columns + problem.first.n_rows >= _FEWEST_NODES
        self._memory, self._run = solver_memory() if large and not run.is_inner else None, run
        self._units, self._on_trial, self._keeps = b"", False, True

    def steady(self, scaling: Scaling) -> Scaling:
        """The last solve's scale factors, if these differ from them only by their rounding."""
        if not self._memory:
            return scaling

        def factors(each: Scaling) -> np.ndarray:
            return np.concatenate([*each.nodes, [each.primal, each.dual]])

        key = "scaling", tuple(map(len, scaling.nodes))
        old = self._memory.recall(key)
        far = old is None or np.abs(np.log2(factors(old) / factors(scaling))).max() > 1
        scaling = scaling if self._run.ranks.any(far) else old
        self._memory.keep(key, scaling)
        self._units = digest(factors(scaling))
        return scaling

    def start(self, iterate: Iterate) -> Progress | None:
        """Move to the kept iterate, or return None if there is none."""
        kept = self._memory.recall(self._key(iterate)) if self._memory else None
        if not self._memory or self._run.ranks.any(kept is None):
            return None
        assert kept is not None
        (old, mu), (u, t, z), on = kept, iterate.point, at_the_origin(iterate)
        u[:], both = old.u, on & (old.z > 0)
        t[:], z[:] = np.where(both, old.t, t), np.where(both, old.z, mu * z)
        self._run.say("Starting from an iterate of the last solve")
        # That iterate stays, since a later one would be nearer the bounds with every solve.
        self._on_trial, self._keeps = True, False
        return iterate.advance()

    def fails(self, step: Step) -> bool:
        """Whether this is the first step from the kept iterate, and is blocked."""
        failed = self._on_trial and not step.primal * step.dual >= _BLOCKED**2
        self._on_trial, self._keeps = False, self._keeps or failed
        return failed

    def offer(self, iterate: Iterate, progress: Progress, error: float) -> None:
        if self._memory and self._keeps and error <= _KEPT_ERROR:
            point = Variables(*(vector.copy() for vector in iterate.point))
            self._memory.keep(self._key(iterate), (point, progress.mu))
            self._keeps = False

    def _key(self, iterate: Iterate) -> tuple:
        shapes = [(block.pieces, block.size, block.side_rows) for block in iterate.blocks]
        return "start", self._units, digest(shapes, *(b.sides.node for b in iterate.blocks))
