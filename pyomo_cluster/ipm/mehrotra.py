"""Mehrotra's (1992) predictor and corrector, with Gondzio's (1996) centrality correctors."""

from __future__ import annotations

from dataclasses import dataclass

from ..kernels.steps import AFFINE, GONDZIO, MEHROTRA
from .iterate import Direction, Progress
from .newton import Newton
from .tune import P


@dataclass(frozen=True, eq=False)
class Step:
    direction: Direction
    primal: float
    dual: float
    residual: float | None = None
    predicted: float | None = None


def predictor_corrector(newton: Newton, progress: Progress, equal_lengths: bool, correctors: int, least_mu: float = 0.0) -> Step:
    """A step from the iterate that `newton` has factored the system at."""

    def lengths(direction: Direction) -> tuple[float, float]:
        primal, dual = direction.lengths
        return (min(primal, dual),) * 2 if equal_lengths else (primal, dual)

    affine = newton.direction(AFFINE, 0.0, check=not progress.mu)
    if not progress.mu:
        return Step(affine, 1.0, 1.0)
    reach = lengths(affine)
    left = max(0.0, 1.0 + affine.change(*reach) / progress.complementarity)
    sigma = min(max(min(left, 1.0) ** P("power", 3), P("smin", 1e-6)), P("smax", 0.9))
    target = max(sigma * progress.mu, min(least_mu, P('hold', 0.5) * progress.mu))
    damping = 1.0 if min(reach) > P("damp", 0.0) else min(reach) / P("damp", 0.0)
    direction = newton.direction(MEHROTRA, target, affine, (damping, 1.0), check=True)

    for _ in range(correctors):
        primal, dual = lengths(direction)
        if min(primal, dual) > P("enough", 0.8):
            break
        aim = tuple(min(1.0, P("mult", 1.5) * a + P("plus", 0.1)) for a in (primal, dual))
        trial = newton.direction(GONDZIO, target, direction, aim)
        gain = sum(lengths(trial)) - primal - dual
        if gain > 0:
            direction = trial
        if not gain > P("gain", 0.1) * (sum(aim) - primal - dual):
            break

    keep = max(P("tau", 0.99), 1.0 - max(left, P("taumax", 1e-4))) if P("adapt", 1) else P("tau", 0.99)
    primal, dual = min(1.0, keep * direction.primal_limit), min(1.0, keep * direction.dual_limit)
    if equal_lengths:
        primal = dual = min(primal, dual)
    return Step(direction, primal, dual)
