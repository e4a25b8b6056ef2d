"""Compiling all kernels at once, so that no later model has to stop for one.

Numba compiles on one core, so worker processes share the job and leave their part in the cache.
They only save time: whatever they fail to leave there is compiled here.
"""

from __future__ import annotations

import multiprocessing
import pkgutil
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..support.clock import seconds_left
from ..support.ranks import Ranks, is_launched

FOLDERS = ("kernels", "presolve", "structure")
"""The parts of the package that define kernels."""

KERNELS: list[Any] = []
"""Those of the modules that have been imported."""

_NONLINEAR = ("barrier", "cones", "tape")
_MOST_WORKERS = 3
_PATIENCE = 30.0
"""The seconds that a worker gets for its last kernel, before it counts as frozen."""

_WORKER = f"""import os, sys; _, claims, *sys.path = sys.argv
from {__name__} import work; work(claims); os._exit(0)"""

_turn = threading.Lock()
"""Taken once and for good, since the misses of this job itself must not start it again."""


def _is_linear(kernel: Any) -> bool:
    """Whether a linear model may need this kernel."""
    home = kernel.__module__
    return home.startswith("pyomo_cluster.") and home.rpartition(".")[2] not in _NONLINEAR


def linear_kernels() -> list[Any]:
    return [*filter(_is_linear, all_kernels())]


def all_kernels() -> list[Any]:
    """The longest come first, so that the processes finish at about the same time."""
    for folder in FOLDERS:
        package = import_module(f"pyomo_cluster.{folder}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    return sorted(KERNELS, key=lambda kernel: -len(kernel.__code__.co_code))


def compile_the_others(missed: Any) -> None:
    """Called for each kernel that the cache lacks. Where nothing can be kept, it does nothing."""
    if not _is_linear(missed) or missed.cache_fails or not _turn.acquire(blocking=False):
        return
    kernels = [kernel for kernel in linear_kernels() if kernel is not missed]
    with ExitStack() as stack, suppress(OSError, subprocess.TimeoutExpired):
        claims = stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))
        command = [sys.executable, "-c", _WORKER, claims, *map(str, sys.path)]
        silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        workers = []
        for _ in range(_worker_count()):
            workers.append(stack.enter_context(subprocess.Popen(command, **silent)))
            stack.callback(workers[-1].kill)
        if _compile(kernels, claims):
            for worker in workers:
                worker.wait(_PATIENCE)
    _compile(kernels, None)


def work(claims: str) -> None:
    """All that a worker does."""
    _turn.acquire()
    _compile(linear_kernels(), claims)


def _worker_count() -> int:
    """None where the cores may be busy with processes like this one, or Python is embedded."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if is_launched() or multiprocessing.parent_process() or not is_python:
        return 0
    return min(Ranks().cores() - 1, _MOST_WORKERS)


def _compile(kernels: list[Any], claims: str | None) -> bool:
    """Those that no other process has named in the folder `claims`. False if cut short."""
    for kernel in kernels:
        if kernel.cache_fails or seconds_left() <= 0:
            return False
        with suppress(FileExistsError):
            if claims:
                Path(claims, f"{kernel.__module__}.{kernel.__name__}").mkdir()
            kernel.prepare()
    return True
