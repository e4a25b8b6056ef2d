"""Mehrotra's (1992) predictor and corrector, with Gondzio's (1996) centrality correctors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels.steps import AFFINE, GONDZIO, KEPT, LADDER, MEHROTRA
from .iterate import Direction, Progress
from .newton import Newton

_CENTRING = (1e-6, 0.9)
_TO_BOUNDARY = (0.995, 0.9999)
_CORRECTORS = 2
_WORTHWHILE_GAIN = 0.1
_DOUBTFUL_STEP = 0.1

_CLOSING, _BLOCKED = 1e-3, 0.12
"""The end is near from this relative gap, and a step counts as blocked below this length."""

_HELD_SHARE = 2e-3
"""The share of the complementarity that holding back t, or z, may add to the gap in one step."""


@dataclass(frozen=True)
class StepRule:
    """How a step is chosen.

    `long_enough` is the length from which no centrality corrector is tried.

    A `bold` step may be too long for a few t or z, and holds those back at a share of their value.
    This leaves residuals for the next steps, but no single bound can stop all the others.

    `equal_lengths` is slower, but only then is a QP's dual residual sure to shrink. A `cautious`
    corrector allows for no more of a short predictor than could be taken.
    """

    equal_lengths: bool
    long_enough: float = 0.0
    least_mu: float = 0.0
    bold: bool = False
    cautious: bool = False


@dataclass(frozen=True, eq=False)
class Step:
    """A direction with its lengths. Each t and z keeps at least the shares `kept` of its value."""

    direction: Direction
    primal: float
    dual: float
    kept: tuple[float, float] = (0.0, 0.0)
    residual: float | None = None
    predicted: float | None = None


def boldness_pays(gap: float, last: Step | None) -> bool:
    """Near the end, a bold step's residuals cost more than they gain, unless steps are blocked."""
    return gap > _CLOSING or last is None or min(last.primal, last.dual) < _BLOCKED


def long_enough(effort: float) -> float:
    """The dearer a factorisation is, in solves, the more a longer step is worth a corrector."""
    return min(0.9, 0.3 * (effort - 1.0))


def predictor_corrector(newton: Newton, progress: Progress, rule: StepRule) -> Step:
    """A step from the iterate at which `newton` has factored the system."""

    def choices(direction: Direction, share: float) -> np.ndarray:
        """The primal and dual lengths that keep t and z positive, and then the bold ones."""
        limits = share * direction.limits
        bold = _bold_lengths(direction, _HELD_SHARE * progress.complementarity * rule.bold)
        return np.minimum([limits, np.fmax(limits, bold * (limits < _TO_BOUNDARY[0]))], 1.0)

    def lengths(direction: Direction, share: float = 1.0) -> tuple[float, float]:
        primal, dual = map(float, choices(direction, share)[1])
        return (min(primal, dual),) * 2 if rule.equal_lengths else (primal, dual)

    def along(direction: Direction, share: float) -> Step:
        primal, dual = lengths(direction, share)
        holds = (primal, dual) > choices(direction, share)[0]
        return Step(direction, primal, dual, (KEPT * float(holds[0]), KEPT * float(holds[1])))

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


def _bold_lengths(direction: Direction, budget: float) -> np.ndarray:
    """The longest primal and dual steps at which holding back adds at most `budget` to the gap.

    That amount is convex in the length, so interpolating it errs on the safe side.
    """
    found = [np.interp(budget, (0.0, *held), (0.0, *LADDER)) for held in direction.held]
    return np.minimum(found, direction.reach) * (budget > 0)


def _clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))
