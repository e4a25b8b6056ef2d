"""The filter line search of Wächter and Biegler (2006), with their second-order corrections."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.steps import AFFINE, GONDZIO, MEHROTRA
from ..ipm.iterate import Direction
from ..ipm.mehrotra import Step
from ..ipm.newton import Newton
from .barrier import Barrier, Merit

_VIOLATION_MARGIN, _LEVEL_MARGIN, _ARMIJO = 1e-5, 1e-8, 1e-8
_VIOLATION_POWER, _SLOPE_POWER = 1.1, 2.3
_RANGE = 1e4
"""The largest violation in the filter, and the reciprocal of a small one, over the first."""

_LEAST_STEP_SHARE, _SHORTEST = 0.05, 1e-14
_CORRECTIONS, _CORRECTION_GAIN = 4, 0.99
_TO_BOUNDARY = 0.99
_MERIT_ROUNDING = 1e-14
_BLOCKED_STEPS, _RESETS = 5, 5
"""A filter that alone has shortened so many steps in a row is emptied, but only so often."""

_SHORTENED_STEPS, _WATCHED_STEPS = 10, 3
"""After so many shortened steps, a few full ones are taken on trial (Chamberlain et al., 1982)."""

_LONG_ENOUGH, _CORRECTORS, _WORTHWHILE = 0.9, 2, 1.05
"""A step that the bounds cut shorter gets centrality correctors, while each lengthens it so."""

_CRAWL, _CRAWLING_STEPS = 1e-2, 5
"""Steps that are this short, so often in a row, call for the restoration phase."""


class _Watch(NamedTuple):
    """The iterate from which full steps are on trial, with its own step's length and slope."""

    point: list[np.ndarray]
    merit: Merit
    length: float
    slope: float


class LineSearch:
    """Finds a step that lowers the violation or the barrier function. `merit` is the iterate's."""

    def __init__(self, barrier: Barrier, newton: Newton, merit: Merit) -> None:
        self._barrier, self._newton = barrier, newton
        size = max(1.0, merit.violation)
        self._small, self._large = size / _RANGE, size * _RANGE
        self._filter: list[tuple[float, float]] = []
        self._blocked, self._resets, self._by_filter = 0, 0, False
        self.moved_to(merit)

    def moved_to(self, merit: Merit) -> None:
        """Take in an iterate that no step has led to."""
        self.merit, self._shortened, self._short = merit, 0, 0
        self._watch: _Watch | None = None

    def is_far(self) -> bool:
        return self.merit.violation > self._small

    def crawls(self) -> bool:
        return self._short >= _CRAWLING_STEPS and self.is_far()

    def clear(self) -> None:
        """Empty the filter, as a new mu requires."""
        self._filter = []
        self.moved_to(self.merit)

    def bar_the_iterate(self) -> None:
        violation, level = self.merit.violation, self._barrier.level(self.merit)
        self._filter.append(
            ((1 - _VIOLATION_MARGIN) * violation, level - _LEVEL_MARGIN * violation)
        )

    def admits(self, merit: Merit) -> bool:
        level = self._barrier.level(merit)
        level -= _MERIT_ROUNDING * abs(level)
        return math.isfinite(level) and (
            merit.violation < self._large
            and all(merit.violation < most or level < highest for most, highest in self._filter)
        )

    def longest(self, direction: Direction) -> Step:
        """The step that keeps a share of each t and z."""
        share = max(
            _TO_BOUNDARY, 1.0 - max(self._barrier.mu, self.merit.violation, _MERIT_ROUNDING)
        )
        primal, dual = (min(share * limit, 1.0) for limit in direction.limits)
        return Step(direction, primal, dual)

    def take(self, step: Step) -> Merit:
        return self._barrier.attempt(step.direction.step, step.primal, step.dual)

    def search(self, direction: Direction, is_shifted: bool) -> Step | None:
        """A step that is acceptable, with the trial point at its end. None if there is none."""
        step, slope = self.longest(direction), self._barrier.slope(direction.step)
        if self._shortened >= _SHORTENED_STEPS:
            return self._on_trial(step, slope)
        is_blocked = min(step.primal, step.dual) < _LONG_ENOUGH and self.is_far()
        found = self._centred(step) if is_blocked and not (is_shifted or self._shortened) else None
        if found := found or self._backtrack(step, slope):
            shortened = found.direction is direction and found.primal < step.primal
            self._shortened = (self._shortened + 1) * shortened
            self._short = (self._short + 1) * (found.primal < _CRAWL)
        return found

    def _centred(self, plain: Step) -> Step | None:
        """The step with the correctors of Mehrotra (1992) and Gondzio (1996), if it is longer and
        is acceptable in full. Otherwise the plain direction is solved for again, in its place."""
        newton, mu = self._newton, self._barrier.mu
        step = self.longest(
            newton.direction(MEHROTRA, mu, plain.direction, (plain.primal, plain.dual))
        )
        if step.primal + step.dual > plain.primal + plain.dual:
            for _ in range(_CORRECTORS):
                if min(step.primal, step.dual) >= _LONG_ENOUGH:
                    break
                lengths = min(1.0, 1.5 * step.primal + 0.2), min(1.0, 1.5 * step.dual + 0.2)
                new = self.longest(newton.direction(GONDZIO, mu, step.direction, lengths))
                gain = (new.primal + new.dual) / (step.primal + step.dual)
                if not gain > _WORTHWHILE or new.primal < step.primal:
                    break
                step = new
            self._by_filter = False
            if self._accepts(
                self.take(step), step.primal, self._barrier.slope(step.direction.step)
            ):
                return step
        newton.direction(AFFINE, mu, check=True)
        return None

    def _on_trial(self, step: Step, slope: float) -> Step:
        """The full step, or the way back if such steps have not paid."""
        point = [each.copy() for each in self._barrier.iterate.point]
        watch = self._watch = self._watch or _Watch(point, self.merit, step.primal, slope)
        merit, self.merit = self.take(step), watch.merit
        self._shortened += 1
        if self._accepts(merit, watch.length, watch.slope):
            self.moved_to(merit)
        elif self._shortened <= _SHORTENED_STEPS + _WATCHED_STEPS and math.isfinite(sum(merit)):
            self.merit = merit
        else:
            self._barrier.put_trial(watch.point)
            self.moved_to(watch.merit)
            return Step(step.direction, 0.0, 0.0)
        return step

    def _backtrack(self, step: Step, slope: float) -> Step | None:
        direction, length, self._by_filter = step.direction, step.primal, False
        while length >= self._shortest(slope) or length == step.primal:
            merit = self.take(found := Step(direction, length, step.dual))
            if self._accepts(merit, length, slope):
                return found
            if length == step.primal and self.merit.violation <= merit.violation < np.inf:
                saved = [each.copy() for each in direction.step]
                if corrected := self._corrected(merit, length, slope):
                    return corrected
                for array, copy in zip(direction.step, saved, strict=True):
                    array[:] = copy
            length /= 2
        return None

    def _shortest(self, slope: float) -> float:
        violation, least = self.merit.violation, _VIOLATION_MARGIN
        if slope < 0:
            least = min(least, _LEVEL_MARGIN * violation / -slope)
            if violation <= self._small:
                least = min(least, self._switching(slope))
        return max(_LEAST_STEP_SHARE * least, _SHORTEST)

    def _switching(self, slope: float) -> float:
        """The length from which a step is judged by the barrier function alone."""
        return float(self.merit.violation**_VIOLATION_POWER / np.float64(-slope) ** _SLOPE_POWER)

    def _accepts(self, merit: Merit, length: float, slope: float) -> bool:
        violation, before = self.merit.violation, self._barrier.level(self.merit)
        change = self._barrier.level(merit) - before - _MERIT_ROUNDING * abs(before)
        descends = slope < 0 and length > self._switching(slope)
        armijo = change <= _ARMIJO * length * slope
        if descends and violation <= self._small:
            improves = armijo
        else:
            improves = merit.violation <= (1 - _VIOLATION_MARGIN) * violation
            improves |= change <= -_LEVEL_MARGIN * violation
        if not (improves and self.admits(merit)):
            self._by_filter = improves
            return False
        if not (descends and armijo):
            self.bar_the_iterate()
        self.merit, self._blocked = merit, (self._blocked + 1) * self._by_filter
        if self._blocked >= _BLOCKED_STEPS and self._resets < _RESETS:
            self._filter, self._blocked, self._resets = [], 0, self._resets + 1
        return True

    def _corrected(self, merit: Merit, length: float, slope: float) -> Step | None:
        """Steps towards the rows as they are at the trial point, with the same factors."""
        barrier = self._barrier
        here, there = barrier.iterate.linearization, barrier.trial.linearization
        saved, last, found = (here.node.copy(), here.side.copy()), length, None
        for _ in range(_CORRECTIONS):
            np.copyto(here.node, last * here.node + there.node, where=barrier.is_column == 0)
            here.side[:] = last * here.side + there.side
            step = self.longest(self._newton.direction(AFFINE, barrier.mu, check=True))
            before, merit, last = merit.violation, self.take(step), step.primal
            if self._accepts(merit, length, slope):
                found = step
            if found or not merit.violation <= _CORRECTION_GAIN * before:
                break
        here.node[:], here.side[:] = saved
        return found
