"""Steps in the homogeneous self-dual embedding (Xu, Hung and Ye, 1996).

The embedding multiplies all costs and bounds by a variable tau, and gives the duality gap a slack
kappa. It needs no good start, and its iterates near an optimum however remote that is. If there is
none, tau falls to zero and they near a ray.

The iterate w is divided by tau after each step, so the kernels see an ordinary one. The direction
of a unit change in tau is then w + e, where e is the affine direction plus one that leaves the
residuals alone. So a step costs one more solve with the same factors.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.steps import AFFINE, MEHROTRA, Variables
from .iterate import Direction, Progress
from .mehrotra import Step
from .newton import Newton
from .termination import PATIENCE

_TO_BOUNDARY, _WORTHWHILE, _TINY = 0.99, 0.9, 1e-300

_SMALL_TAU, _LEAST_TAU = 1e-3, 1e-20
"""From the first on, the iterate is worth testing as a ray. No optimum needs the second."""


class _Solved(NamedTuple):
    """A direction at a fixed tau, and the slope of the duality gap along it."""

    step: Sequence[np.ndarray]
    slope: float


class Embedding:
    """Its tau is the product of all that the iterate was divided by. Methods are collective."""

    def __init__(self, newton: Newton, progress: Progress) -> None:
        self._newton, self._iterate = newton, newton.iterate
        self._sign = self._iterate.system.vector()
        for block in self._iterate.blocks:
            block.nodes(self._sign)[:] = block.pattern.sign[:, None]
        self._tau, self._kappa = 1.0, progress.mu or 1.0
        self._least_mu, self._idle = np.inf, 0

    @property
    def may_be_a_ray(self) -> bool:
        return self._tau < _SMALL_TAU

    @property
    def stalled(self) -> bool:
        """Whether the embedding's own mu has stopped falling, or tau or kappa is out of range."""
        in_range = _LEAST_TAU < self._tau < 1 / _LEAST_TAU and self._kappa > 0
        return self._idle > PATIENCE or not in_range

    def step(self, progress: Progress, least_mu: float) -> Step:
        """Mehrotra's predictor and corrector, from the iterate at which the system is factored.

        Below `least_mu`, mu is only halved.
        """
        point, kappa = self._iterate.point, self._kappa
        mu = (progress.complementarity + kappa) / (self._iterate.pairs + 1)
        gained = mu * self._tau**2 < _WORTHWHILE * self._least_mu
        self._least_mu = mu * self._tau**2 if gained else self._least_mu
        self._idle = 0 if gained else self._idle + 1
        gap = progress.complementarity + self._times_residuals(point)
        affine, still = self._solved(1.0, AFFINE, 0.0), self._solved(0.0, AFFINE, 0.0)
        e = [*map(np.add, affine.step, still.step)]

        def embedded(
            found: _Solved, share: float, wanted: float
        ) -> tuple[list, float, float, float]:
            """The whole direction, those of tau and kappa, and the longest step."""
            slope = gap + affine.slope + still.slope - kappa
            tau = float(np.divide(-(share * (kappa + gap) + found.slope + wanted), slope))
            whole = [d + tau * (w + more) for d, w, more in zip(found.step, point, e, strict=True)]
            change, on = wanted - kappa * tau, point.z > 0
            falls = [(-whole[k][on] / point[k][on]).max(initial=0.0) for k in (1, 2)]
            steepest = self._iterate.system.ranks.max(float(max(*falls, -tau, -change / kappa)))
            return whole, tau, change, 1 / steepest if steepest > 0 else np.inf

        whole, tau, change, longest = embedded(affine, 1.0, -kappa)
        sigma = max((1.0 - min(longest, 1.0)) ** 3, least_mu / max(mu, 2 * least_mu, _TINY))
        found = self._solved(1.0 - sigma, MEHROTRA, sigma * mu, whole)
        _, tau, change, longest = embedded(found, 1.0 - sigma, sigma * mu - kappa - tau * change)
        length = min(1.0, _TO_BOUNDARY * longest)
        divisor = 1.0 + length * tau
        self._tau, self._kappa = self._tau * divisor, (kappa + length * change) / divisor
        step = Variables(*(d + tau * more for d, more in zip(found.step, e, strict=True)))
        return Step(Direction(step), length / divisor, length / divisor)

    def _solved(
        self, share: float, kind: int, target: float, affine: Sequence[np.ndarray] = ()
    ) -> _Solved:
        """The Newton direction that removes this share of the residuals."""
        residuals = self._iterate.linearization[:2]
        kept = [each.copy() for each in residuals]
        for each in residuals:
            each *= share
        previous = Direction(Variables(*affine)) if affine else None
        found = self._newton.direction(kind, target, previous, check=True)
        for each, values in zip(residuals, kept, strict=True):
            each[:] = values
        step = [each.copy() for each in found.step]
        moved = self._times_residuals(step) - share * self._times_residuals(self._iterate.point)
        return _Solved(step, found.sums[0] + found.sums[1] + moved)

    def _times_residuals(self, vectors: Sequence[np.ndarray]) -> float:
        """What the residuals add to the duality gap, with these variables and multipliers."""
        iterate, (node, side, _) = self._iterate, self._iterate.linearization
        return iterate.system.dot(self._sign * vectors[0], node) + iterate.side_sum(
            vectors[2] * side
        )
