"""Mehrotra's (1992) predictor and corrector, with Gondzio's (1996) centrality correctors."""

from __future__ import annotations

from typing import NamedTuple

from ...kernels.steps import AFFINE, GONDZIO, KEPT, LADDER, MEHROTRA
from .iterate import Direction, Progress
from .newton import Newton

_CENTRING = (1e-6, 0.9)
_TO_BOUNDARY = (0.995, 0.9999)
_CORRECTORS = 4
_WORTHWHILE_GAIN = 0.03
_DOUBTFUL_STEP = 0.1

_NEIGHBOURHOOD, _WAITING = 0.1, 0.8
"""A step that waits aims at no less complementarity than this share of the residuals' part in the
gap, with a sigma of at most the second. Where mu runs ahead of the residuals, steps get short."""

_CLOSING, _FULL_STEP = 1e-3, 0.9
"""The end is near from this relative gap, and a step counts as full from this length."""

_HELD_SHARE = 2e-3
"""The share of the complementarity that holding back t, or z, may add to the gap in one step."""


class StepRule(NamedTuple):
    """How a step is chosen.

    `long_enough` is the length from which no centrality corrector is tried.

    A `projected` step may be too long for a few t or z, and holds those back at a share of their
    value. This leaves residuals for the next steps, but no single bound can stop all the others.

    `equal_lengths` is slower, but only then is a QP's dual residual sure to shrink. A
    `damped_corrector` allows for no more of a short affine step than could be taken. A step that
    `waits` keeps mu from falling far below the residuals.
    """

    equal_lengths: bool
    long_enough: float = 0.0
    least_mu: float = 0.0
    projected: bool = False
    damped_corrector: bool = False
    waits: bool = False


class Step(NamedTuple):
    """A direction with its lengths. Each t and z keeps at least the shares `kept` of its value."""

    direction: Direction
    primal: float
    dual: float
    kept: tuple[float, float] = (0.0, 0.0)
    residual: float | None = None
    predicted: float | None = None


def waiting_pays(gap: float, last: Step | None) -> bool:
    """Residuals that are left near the end, or after a full step, are rounding and will stay."""
    return gap > _CLOSING and (last is None or min(last.primal, last.dual) < _FULL_STEP)


def long_enough(effort: float) -> float:
    """The dearer a factorisation is, in solves, the more a longer step is worth a corrector."""
    return min(0.9, 0.3 * (effort - 1.0))


def predictor_corrector(newton: Newton, progress: Progress, rule: StepRule) -> Step:
    """A step from the iterate at which `newton` has factored the system."""
    budget = _HELD_SHARE * progress.complementarity * rule.projected

    def step_lengths(direction: Direction, share: float = 1.0) -> tuple[float, float]:
        primal, dual = (_step_length(direction, k, share, budget) for k in (0, 1))
        return (min(primal, dual),) * 2 if rule.equal_lengths else (primal, dual)

    def step_along(direction: Direction, share: float) -> Step:
        (primal, dual), (most_primal, most_dual) = step_lengths(direction, share), direction.limits
        kept = KEPT * (primal > share * most_primal), KEPT * (dual > share * most_dual)
        return Step(direction, primal, dual, kept)

    affine = newton.direction(AFFINE, 0.0, check=not progress.mu)
    if not progress.mu:
        return step_along(affine, 1.0)
    affine_lengths = step_lengths(affine)
    # mu_affine / mu
    ratio = _clip(1.0 + affine.change(*affine_lengths) / progress.complementarity, 0.0, 1.0)
    sigma = _clip(ratio**3, *_CENTRING)
    if rule.waits:
        lag = _NEIGHBOURHOOD * progress.error / progress.complementarity
        sigma = max(sigma, min(lag, _WAITING))
    target = max(sigma * progress.mu, min(rule.least_mu, progress.mu / 2))
    damped = rule.damped_corrector and min(affine_lengths) < _DOUBTFUL_STEP
    lengths = affine_lengths if damped else (1.0, 1.0)
    direction = newton.direction(MEHROTRA, target, affine, lengths, check=True)

    for _ in range(_CORRECTORS):
        primal, dual = step_lengths(direction)
        if min(primal, dual) >= rule.long_enough:
            break
        trial_lengths = min(1.0, 1.5 * primal + 0.1), min(1.0, 1.5 * dual + 0.1)
        corrected = newton.direction(GONDZIO, target, direction, trial_lengths)
        gain = sum(step_lengths(corrected)) - primal - dual
        direction = corrected if gain > 0 else direction
        if not gain > _WORTHWHILE_GAIN * (sum(trial_lengths) - primal - dual):
            break
    return step_along(direction, _clip(1.0 - ratio, *_TO_BOUNDARY))


def _step_length(direction: Direction, k: int, share: float, budget: float) -> float:
    """The primal (0) or dual (1) length: `share` of the way to the boundary, or else the longest
    at which holding back adds at most `budget` to the gap.

    That amount is convex in the length, so interpolating it errs on the safe side.
    """
    inside, length, added = share * direction.limits[k], 0.0, 0.0
    if not (budget > 0 and inside < _TO_BOUNDARY[0]):
        return min(inside, 1.0)
    for rung, held in zip(LADDER, direction.held[k], strict=True):
        if held > budget:
            length += (rung - length) * (budget - added) / (held - added)
            break
        length, added = rung, held
    return max(inside, min(length, direction.reach[k]))


def _clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))
