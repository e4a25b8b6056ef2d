"""Running the environment's programs, alone or under a real mpiexec."""

import os
import subprocess
import sys
from pathlib import Path

from tests.reference import ROOT


def run(program, *words, folder=None, code=0, **environment):
    """Run a program that is installed beside the interpreter, and check its exit code."""
    done = subprocess.run(
        [Path(sys.executable).with_name(program), *map(str, words)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done


def python(*words, **settings):
    return run(Path(sys.executable).name, *words, **settings)


def on_ranks(ranks, *words, **settings):
    """Run Python on each rank, with these arguments. Waiting ranks sleep, as cores may be few."""
    settings = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} | settings
    return run("mpiexec", "-n", ranks, sys.executable, *words, **settings)


def checks_on_ranks(ranks, module, *words, **settings):
    """Run a module of assertions. With `-m mpi4py`, one that fails aborts the other ranks."""
    return on_ranks(ranks, "-m", "mpi4py", "-m", module, *words, **settings)
