"""What a command tells its caller: an exit code, and progress when the work is long."""

from __future__ import annotations

import argparse
import enum
import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from ..solution import Status
from ..support.ranks import Ranks

PATIENCE = 2.0
"""Seconds after which a command starts to show its log."""


class ExitCode(enum.IntEnum):
    OPTIMAL = 0
    NOT_SOLVED = 1
    BAD_INPUT = 2
    INTERNAL_ERROR = 3
    INTERRUPTED = 130


def exit_code(status: Status) -> ExitCode:
    codes = {Status.OPTIMAL: ExitCode.OPTIMAL, Status.INTERRUPTED: ExitCode.INTERRUPTED}
    return codes.get(status, ExitCode.NOT_SOLVED)


@contextmanager
def first_rank(args: argparse.Namespace) -> Iterator[bool]:
    """Whether this is the rank that writes. The others wait here, and share its errors."""
    ranks = Ranks(args.comm)
    with ranks.together():
        yield ranks.rank == 0


class _HeldLog(io.StringIO):
    """Keeps what is written until `release`, and from then on passes it to standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._stream = sys.stderr
        self._released = False

    def write(self, text: str) -> int:
        with self._lock:
            if not self._released:
                return super().write(text)
            print(text, end="", file=self._stream, flush=True)
            return len(text)

    def release(self) -> None:
        with self._lock:
            if not self._released:
                print(self.getvalue(), end="", file=self._stream, flush=True)
            self._released = True


@contextmanager
def progress(args: argparse.Namespace) -> Iterator[TextIO]:
    """A stream for the log. It shows, on the first rank, if the block takes long or on request."""
    log = _HeldLog()
    timer = threading.Timer(PATIENCE, log.release)
    if Ranks(args.comm).rank == 0 and not args.quiet:
        if args.verbose:
            log.release()
        else:
            timer.start()
    try:
        yield log
    finally:
        timer.cancel()
