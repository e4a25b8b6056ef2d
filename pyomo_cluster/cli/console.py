"""What a command tells its caller: an exit code, and progress when the work is long."""

from __future__ import annotations

import argparse
import enum
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from ..core.solution import Status
from ..support.progress import is_silent, working
from ..support.ranks import Ranks


class ExitCode(enum.IntEnum):
    OPTIMAL = 0
    NOT_SOLVED = 1
    BAD_INPUT = 2
    INTERNAL_ERROR = 3
    INTERRUPTED = 130


def exit_code(status: Status) -> ExitCode:
    codes = {Status.OPTIMAL: ExitCode.OPTIMAL, Status.INTERRUPTED: ExitCode.INTERRUPTED}
    return codes.get(status, ExitCode.NOT_SOLVED)


class Outlet:
    """A standard stream that keeps its first `failure`, and from then on drops what it is given.

    So a closed pipe or a full disk costs neither the solve nor the files that it is to write.
    """

    def __init__(self, stream: TextIO | None) -> None:
        # Python has None for a stream that was closed from the start. Writing to that must fail.
        self._stream = stream or io.TextIOWrapper(io.BufferedReader(io.BytesIO()))
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.failure = self.failure or error
        # Python flushes the stream once more at exit, and must not fail there.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def first_rank(args: argparse.Namespace) -> Iterator[bool]:
    """Whether this is the rank that writes. The others wait here, and share its errors."""
    ranks = Ranks(args.comm)
    with ranks.together():
        yield ranks.rank == 0


@contextmanager
def progress(
    args: argparse.Namespace, task: str = "", log: TextIO | None = None
) -> Iterator[TextIO]:
    """A stream for the log, which shows on request. Otherwise long work shows its progress.

    `log` is where a flag of the command's own has asked for the log to go.
    """
    log = log or (sys.stderr if args.verbose else None)
    silent = is_silent({"tee": log, "print_level": args.option_print_level})
    with working(task, silent or args.quiet):
        yield log or io.StringIO()
