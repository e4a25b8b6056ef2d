"""`ipcluster compile`."""

from __future__ import annotations

import argparse
from typing import Any

from ..errors import InputError
from .console import ExitCode


def add_parser(commands: Any) -> None:
    summary = "compile the solver's kernels for this processor now, and not in the first solve"
    commands.add_parser("compile", help=summary, description=summary).set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ..kernels import ahead

    kernels = ahead.all_kernels()
    for kernel in kernels:
        if not kernel.cache_fails:
            kernel.prepare()
    if any(kernel.cache_fails for kernel in kernels):
        raise InputError("no kernels can be kept; set NUMBA_CACHE_DIR to a writable folder")
    folders = sorted({kernel.stats.cache_path for kernel in kernels})
    print("The kernels are compiled, and cached in", *folders, sep="\n  ")
    return ExitCode.OPTIMAL
