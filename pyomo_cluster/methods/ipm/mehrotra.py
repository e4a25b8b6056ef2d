"""Mehrotra's (1992) predictor and corrector, with Gondzio's (1996) centrality correctors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels.steps import AFFINE, GONDZIO, MEHROTRA
from .iterate import Direction, Iterate, Progress
from .newton import Newton

_CENTRING = (1e-6, 0.9)
_TO_BOUNDARY = (0.995, 0.9999)
_CORRECTORS = 2
_WORTHWHILE_GAIN = 0.1
_DOUBTFUL_STEP = 0.1

_SHORT_STEP, _LAGGARDS, _LAGGARD_STEP = 0.3, 0.2, 0.5
_MANY, _BINS = 100, 128


@dataclass(frozen=True)
class StepRule:
    """How a step is chosen.

    `long_enough` is the length from which no centrality corrector is tried. `laggards` lets
    scenarios fall behind: among thousands, some always cross a kink and block the dual step of
    all. So when it is short, a share of their weight takes half of its own longest step.
    That keeps their own dual residuals, and adds to the first stage's only by their small weight.

    `equal_lengths` is slower, but only then is a QP's dual residual sure to shrink. A `cautious`
    corrector allows for no more of a short predictor than could be taken.
    """

    equal_lengths: bool
    long_enough: float = 0.0
    least_mu: float = 0.0
    laggards: bool = False
    cautious: bool = False


@dataclass(frozen=True, eq=False)
class Step:
    """`primal` and `dual` are the common lengths, and `lengths` each scenario's own."""

    direction: Direction
    lengths: np.ndarray
    primal: float
    dual: float
    residual: float | None = None
    predicted: float | None = None


def long_enough(effort: float) -> float:
    """The dearer a factorisation is, in solves, the more a longer step is worth a corrector."""
    return min(0.9, 0.25 * effort)


def predictor_corrector(newton: Newton, progress: Progress, rule: StepRule) -> Step:
    """A step from the iterate at which `newton` has factored the system."""

    def lengths(direction: Direction, share: float = 1.0) -> tuple[float, float]:
        limits = _common_limits(newton.iterate, direction, rule.laggards)
        primal, dual = (min(1.0, share * limit) for limit in limits)
        return (min(primal, dual),) * 2 if rule.equal_lengths else (primal, dual)

    def along(direction: Direction, share: float) -> Step:
        primal, dual = lengths(direction, share)
        common = np.array([primal, dual])[:, None, None]
        own = np.where(share * direction.limits >= common, common, _LAGGARD_STEP * direction.limits)
        return Step(direction, own, primal, dual)

    affine = newton.direction(AFFINE, 0.0, check=not progress.mu)
    if not progress.mu:
        return along(affine, 1.0)
    left = _clip(1.0 + affine.change(*lengths(affine)) / progress.complementarity, 0.0, 1.0)
    target = max(_clip(left**3, *_CENTRING) * progress.mu, min(rule.least_mu, progress.mu / 2))
    trusted = lengths(affine)
    trusted = trusted if rule.cautious and min(trusted) < _DOUBTFUL_STEP else (1.0, 1.0)
    direction = newton.direction(MEHROTRA, target, affine, trusted, check=True)

    primal, dual = lengths(direction)
    for _ in range(_CORRECTORS):
        if min(primal, dual) >= rule.long_enough:
            break
        aim = min(1.0, 1.5 * primal + 0.1), min(1.0, 1.5 * dual + 0.1)
        trial = newton.direction(GONDZIO, target, direction, aim)
        reach, wanted = lengths(trial), sum(aim) - primal - dual
        gain = sum(reach) - primal - dual
        if gain > 0:
            direction, (primal, dual) = trial, reach
        if not gain > _WORTHWHILE_GAIN * wanted:
            break
    return along(direction, _clip(1.0 - left, *_TO_BOUNDARY))


def _common_limits(iterate: Iterate, direction: Direction, laggards: bool) -> tuple[float, float]:
    """The longest primal and dual steps that all scenarios, or all but the laggards, can take."""
    ranks = iterate.system.ranks
    primal, dual = map(float, -ranks.max(-direction.limits.min(axis=(1, 2))))
    if laggards and dual < _SHORT_STEP and iterate.system.pieces >= _MANY:
        bins = (np.fmin(direction.limits[1, 1:], 2.0) * _BINS).astype(int)
        behind = np.bincount(bins.ravel(), iterate.weights[1:].ravel(), 2 * _BINS + 1)
        behind = np.cumsum(ranks.sum(behind))
        most = np.searchsorted(behind, _LAGGARDS * behind[-1], side="right") / _BINS
        dual = max(dual, float(min(most, direction.limits[1, 0, 0])))
    return primal, dual


def _clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))
