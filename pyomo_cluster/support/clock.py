"""The clock that time limits go by, and a way for long analyses to heed them."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Stopped(Exception):
    """A limit was reached before the method had a point to return."""


class _Clock:
    """Seconds, without those spent on the one-time compile."""

    def __init__(self) -> None:
        self._paused, self._depth, self._since = 0.0, 0, 0.0

    def now(self) -> float:
        return (self._since if self._depth else time.perf_counter()) - self._paused

    def pause(self) -> None:
        self._since = self._since if self._depth else time.perf_counter()
        self._depth += 1

    def resume(self) -> None:
        self._depth -= 1
        self._paused += 0.0 if self._depth else time.perf_counter() - self._since


CLOCK = _Clock()

_remaining: ContextVar[Callable[[], float]] = ContextVar("remaining", default=lambda: float("inf"))


@contextmanager
def limited_by(remaining: Callable[[], float]) -> Iterator[None]:
    """Within this block and this thread, `remaining` gives the seconds that are left."""
    token = _remaining.set(remaining)
    try:
        yield
    finally:
        _remaining.reset(token)


def seconds_left() -> float:
    return _remaining.get()()


def check_time() -> None:
    """Called between the steps of a long analysis."""
    if seconds_left() <= 0:
        raise Stopped
