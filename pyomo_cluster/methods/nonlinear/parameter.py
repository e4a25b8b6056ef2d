"""When the barrier parameter mu falls, after Fiacco and McCormick (1968), and when it rises."""

from __future__ import annotations

from collections.abc import Callable

from ..ipm.mehrotra import Step
from .barrier import Barrier

_SOLVED, _FACTOR, _POWER, _LEAST = 10.0, 0.2, 1.5, 1e-20
"""A barrier problem is solved at an error of `_SOLVED` times mu. The next mu is then the least of
a share of it and a power."""

_LAST_FALL = 1e4
"""A mu within this factor of the least one is not worth a barrier problem of its own."""

_BLOCKED, _BLOCKED_STEPS, _MOST = 0.1, 2, 10.0

_LOST, _FAR_ABOVE_MU, _LOST_STEPS, _RETURNS = 1e-2, 1e4, 4, 3
"""An error above the first, and far above mu, for so many steps, raises mu; but only so often."""


class BarrierParameter:
    """Sets `barrier.mu`. Blocked steps raise it only while it `may_rise`, until it first falls."""

    def __init__(self, barrier: Barrier) -> None:
        self._barrier, self.may_rise = barrier, True
        self._blocked = self._lost = self._returns = 0

    def lower(self, error: Callable[[], float], least: float, is_stuck: bool) -> bool:
        """Lower mu while its barrier problem is solved. False if it is solved at the `least` mu.

        One on which the iterates are stuck counts as solved.
        """
        barrier, before, least = self._barrier, self._barrier.mu, max(least, _LEAST)
        while solved := is_stuck or error() <= _SOLVED * barrier.mu:
            if barrier.mu * (1 - _FACTOR) <= least:
                break
            mu, is_stuck = min(_FACTOR * barrier.mu, barrier.mu**_POWER), False
            barrier.mu, self.may_rise = mu if mu > _LAST_FALL * least else least, False
        return not solved or barrier.mu < before

    def raise_if_lost(self, error: float) -> bool:
        """Iterates that have left the neighbourhood of an optimum need a strong barrier again."""
        self._lost = (self._lost + 1) * (error > max(_LOST, _FAR_ABOVE_MU * self._barrier.mu))
        if rises := self._lost >= _LOST_STEPS and self._returns < _RETURNS:
            self._barrier.mu, self._lost, self._returns = _LOST * error, 0, self._returns + 1
        return rises

    def raise_if_blocked(self, step: Step, is_far: bool) -> bool:
        """Far from feasible, a weak barrier lets the iterates run into one bound after another."""
        self._blocked = (self._blocked + 1) * (step.direction.limits[0] < _BLOCKED and is_far)
        if rises := self._blocked >= _BLOCKED_STEPS and self._barrier.mu < _MOST and self.may_rise:
            self._barrier.mu, self._blocked = 10 * self._barrier.mu, 0
        return rises
