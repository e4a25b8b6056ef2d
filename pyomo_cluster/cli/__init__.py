"""The `ipcluster` command."""

from __future__ import annotations

import argparse
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout

from .. import __version__
from ..errors import InputError
from ..support.ranks import Ranks, launcher_comm
from . import ampl, compile, market, runef, solve, studies
from .console import ExitCode, Outlet
from .inputs import absent_input, takes_module_flags
from .usage import Parser, unrecognized

__all__ = ["main"]

_EPILOG = (
    "Exit codes: 0 optimal, 1 not solved (infeasible, unbounded, or stopped at a limit), "
    "2 bad input or output that cannot be written, 3 a fault in ipcluster, 130 interrupted."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments (by default the process's); return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    output = Outlet(sys.stdout)
    with redirect_stdout(output), redirect_stderr(Outlet(sys.stderr)):
        try:
            code = _run(list(sys.argv[1:] if argv is None else argv))
        except SystemExit:  # After --help, --version or a bad flag.
            if failed := _output_failure(output):
                return failed
            raise
        return _output_failure(output) or code


def _output_failure(output: Outlet) -> int | None:
    """Say so if standard output has not taken everything, and return the exit code for that."""
    output.flush()
    if (error := output.failure) is None:
        return None
    _tell(f"error: cannot write to standard output: {error.strerror or error}")
    return int(ExitCode.NOT_SOLVED if isinstance(error, BrokenPipeError) else ExitCode.BAD_INPUT)


def _run(words: list[str]) -> int:
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
        try:
            ranks = Ranks(launcher_comm())
            if ranks.rank > 0:  # Every rank meets the same errors; the first one speaks.
                silence = stack.enter_context(open(os.devnull, "w"))
                stack.enter_context(redirect_stdout(silence))
                stack.enter_context(redirect_stderr(silence))
            if ampl.FLAG in words:
                return int(ampl.run(words))
            args = _arguments(words, ranks)
            with ranks.together():
                return int(args.run(args))
        except InputError as error:
            _tell(f"error: {error}")
            return int(ExitCode.BAD_INPUT)
        except MemoryError:
            _tell("error: out of memory; take fewer scenarios, or run on more MPI ranks")
            return int(ExitCode.NOT_SOLVED)
        except KeyboardInterrupt:
            _tell("interrupted")
            return int(ExitCode.INTERRUPTED)
        except OSError as error:  # Such as no room for a folder, or for a temporary file.
            place = f"cannot use {error.filename}: " if error.filename else ""
            _tell(f"error: {place}{error.strerror or error}")
            return int(ExitCode.BAD_INPUT)
        except Exception:
            traceback.print_exc()
            return int(ExitCode.INTERNAL_ERROR)


def _arguments(words: list[str], ranks: Ranks) -> argparse.Namespace:
    """Flags that are not ours may be those of a scenario creator's module."""
    args, others = _parser().parse_known_args(words, argparse.Namespace(comm=ranks.comm))
    if others and not takes_module_flags(args):
        args.parser.error(unrecognized(others, args.parser.flags) + absent_input(args))
    args.module_flags = others
    args.own_flags = {word.partition("=")[0] for word in words if word not in others}
    return args


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="ipcluster",
        description="Solve scenario-based stochastic programs. As an AMPL solver, it is called as "
        "`ipcluster STUB -AMPL [NAME=VALUE ...]`.",
        epilog=_EPILOG,
    )
    parser.add_argument("-v", "--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (solve, runef, studies, market, compile):
        module.add_parser(commands)
    for command in commands.choices.values():
        command.epilog = command.epilog or _EPILOG
        command.set_defaults(parser=command)
    return parser


def _tell(message: str) -> None:
    print(f"ipcluster: {message}", file=sys.stderr, flush=True)
