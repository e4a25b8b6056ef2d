"""What every method needs during one solve: options, ranks, the log, the clock and the limits."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, TextIO

from ..support.clock import CLOCK
from ..support.progress import report
from ..support.ranks import Ranks
from .advice import Advice
from .options import Options
from .solution import Iteration, Status


class Run:
    """The context of one solve. A method is a function `(problem, run) -> Outcome`."""

    is_inner = False
    advice: Callable[[], Advice] = staticmethod(Advice)
    """Reads that of the model which the problem comes from."""

    def __init__(self, options: Options, ranks: Ranks, stream: TextIO | None = None) -> None:
        self.options = options
        self.ranks = ranks
        self.stream = stream if ranks.rank == 0 and options.print_level != 0 else None
        share = ranks.cores()
        self.threads = options.threads or share
        self.timings = {"analysis": 0.0}  # which a second solve may do without
        self._start, self._counted_from = time.perf_counter(), CLOCK.now()
        self._interrupted = threading.Event()
        self.phases: list[float] = []  # for each that is open, the time of those inside it

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def compiling(self) -> float:
        """How many of `seconds` went to compiling kernels."""
        return self.seconds - (CLOCK.now() - self._counted_from)

    def quiet(self, options: Options) -> Run:
        """The run for a solve inside this one, with its clock and limits, but no log or timings."""
        inner = copy(self)
        inner.is_inner, inner.advice = True, Advice
        inner.options, inner.stream, inner.timings, inner.phases = options, None, {}, []
        return inner

    def alone(self) -> Run:
        """This run, for work that one rank does by itself."""
        serial = copy(self)
        serial.ranks = Ranks()
        return serial

    def say(self, line: str) -> None:
        """Write a line to the log, on the first rank only."""
        if self.stream is not None:
            self.stream.write(line + "\n")
            self.stream.flush()

    def log(self, line: Iteration, text: str) -> None:
        """Write an iteration's `text` to the log, and let the line of progress follow it."""
        self.say(text)
        errors = [e for e in (line.primal_residual, line.dual_residual, line.gap) if e is not None]
        if not self.is_inner:
            measure = "error" if line.bound is None else "gap"
            report(f"iteration {line.number}, {measure} {max(errors):.0e}")

    def phase(self, name: str) -> _Phase:
        """Add a block's time, less that of the phases inside it, to `timings[name]`."""
        return _Phase(self, name)

    def seconds_left(self) -> float:
        """Of this rank's time limit, in which compiling does not count. Zero after Ctrl-C."""
        if self._interrupted.is_set():
            return 0.0
        limit = self.options.time_limit
        return float("inf") if limit is None else limit - (CLOCK.now() - self._counted_from)

    def limit_reached(self) -> Status | None:
        """Whether any rank has run out of time or seen Ctrl-C. Collective."""
        late = self.seconds_left() <= 0
        code = self.ranks.max(2.0 if self._interrupted.is_set() else float(late))
        return (None, Status.TIME_LIMIT, Status.INTERRUPTED)[int(code)]

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let a first Ctrl-C end the solve at its next check. A second one raises as usual."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(*_: Any) -> None:
            self._interrupted.set()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class _Phase:
    def __init__(self, run: Run, name: str) -> None:
        self._timings, self._open, self._name = run.timings, run.phases, name

    def __enter__(self) -> None:
        self._open.append(0.0)
        self._start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        spent = time.perf_counter() - self._start
        self._timings[self._name] = self._timings.get(self._name, 0.0) + spent - self._open.pop()
        if self._open:
            self._open[-1] += spent
