"""Mehrotra's (1992) predictor and corrector, with Gondzio's (1996) centrality correctors."""

from __future__ import annotations

from dataclasses import dataclass

from ..kernels.steps import AFFINE, GONDZIO, MEHROTRA
from .iterate import Direction, Progress
from .newton import Newton

_CENTRING = (1e-6, 0.9)
_TO_BOUNDARY = (0.995, 0.9999)
_CORRECTORS = 2
_WORTHWHILE_GAIN = 0.1


@dataclass(frozen=True)
class StepRule:
    """`long_enough` is the step length from which no centrality corrector is tried."""

    equal_lengths: bool
    long_enough: float = 0.0
    least_mu: float = 0.0


@dataclass(frozen=True, eq=False)
class Step:
    direction: Direction
    primal: float
    dual: float
    residual: float | None = None
    predicted: float | None = None


def long_enough(effort: float) -> float:
    """The dearer a factorisation is, in solves, the more a longer step is worth a corrector."""
    return min(0.9, 0.5 + 0.1 * effort)


def predictor_corrector(newton: Newton, progress: Progress, rule: StepRule) -> Step:
    """A step from the iterate at which `newton` has factored the system."""

    def lengths(direction: Direction, share: float = 1.0) -> tuple[float, float]:
        primal = min(1.0, share * direction.primal_limit)
        dual = min(1.0, share * direction.dual_limit)
        return (min(primal, dual),) * 2 if rule.equal_lengths else (primal, dual)

    affine = newton.direction(AFFINE, 0.0, check=not progress.mu)
    if not progress.mu:
        return Step(affine, 1.0, 1.0)
    left = _clip(1.0 + affine.change(*lengths(affine)) / progress.complementarity, 0.0, 1.0)
    target = max(_clip(left**3, *_CENTRING) * progress.mu, min(rule.least_mu, progress.mu / 2))
    direction = newton.direction(MEHROTRA, target, affine, check=True)

    for _ in range(_CORRECTORS):
        primal, dual = lengths(direction)
        if min(primal, dual) >= rule.long_enough:
            break
        aim = min(1.0, 1.5 * primal + 0.1), min(1.0, 1.5 * dual + 0.1)
        trial = newton.direction(GONDZIO, target, direction, aim)
        gain = sum(lengths(trial)) - primal - dual
        if gain > 0:
            direction = trial
        if not gain > _WORTHWHILE_GAIN * (sum(aim) - primal - dual):
            break
    return Step(direction, *lengths(direction, _clip(1.0 - left, *_TO_BOUNDARY)))


def _clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))
