"""Sums and broadcasts over ranks. A serial run is the one-rank case, and never imports mpi4py.

Every method of `Ranks` that communicates is collective: all ranks call it, in the same order.
"""

from __future__ import annotations

import os
import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, MissingExtraError

T = TypeVar("T")

_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class _FailedElsewhere(BaseException):
    """Another rank has left the enclosing `Ranks.together` block with an exception."""


@contextmanager
def loading_mpi(feature: str) -> Iterator[None]:
    """Around an import that may load mpi4py, whose wheel brings no MPI library."""
    try:
        yield
    except RuntimeError as error:
        if "cannot load MPI library" not in str(error):
            raise
        raise InputError(
            f"{feature} loads mpi4py, which finds no MPI library. Put your cluster's on the "
            "library path, or run `pip install mpich`."
        ) from error


def _mpi() -> Any:
    try:
        with loading_mpi("Running under MPI"):
            from mpi4py import MPI
    except ImportError as error:
        raise MissingExtraError("Running under MPI", "mpi4py", "mpi") from error
    return MPI


def is_launched() -> bool:
    """Whether an MPI launcher started several copies of this process."""
    return any(int(os.environ.get(name) or 1) > 1 for name in _LAUNCHER_SIZES)


def launcher_comm() -> Any:
    return _mpi().COMM_WORLD if is_launched() else None


class Ranks:
    """The processes that hold one problem: an mpi4py communicator, or None for this one alone."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    def share(self, count: int, loads: Sequence[float] | np.ndarray | None = None) -> range:
        """This rank's run of `count` scenarios, cut so that the ranks' loads are about equal."""
        load = np.ones(count) if loads is None else np.asarray(loads, dtype=float)
        middles = np.cumsum(load) - load / 2
        cuts = np.searchsorted(middles, load.sum() * np.arange(self.size + 1) / self.size)
        cuts[0], cuts[-1] = 0, count
        return range(int(cuts[self.rank]), int(cuts[self.rank + 1]))

    def cores(self) -> int:
        """This rank's share of the cores that it may run on."""
        if hasattr(os, "sched_getaffinity"):
            mine = frozenset(os.sched_getaffinity(0))
        else:
            mine = frozenset(range(os.cpu_count() or 1))
        if self.size == 1:
            return len(mine)
        host = _mpi().Get_processor_name()
        rivals = sum(h == host and bool(c & mine) for h, c in self.gather((host, mine)))
        return max(1, len(mine) // rivals)

    def sum(self, values: Any) -> Any:
        """The elementwise sum of a float or a float array over the ranks."""
        return self._reduce(values, "SUM")

    def sum_of_stages(self, parts: Sequence[Any]) -> Any:
        """The first stage's part, which every rank has, plus those of all ranks' groups."""
        return parts[0] + self.sum(sum(parts[1:], np.zeros_like(parts[0], dtype=float)))

    def max(self, values: Any) -> Any:
        """The elementwise maximum of a float or a float array over the ranks."""
        return self._reduce(values, "MAX")

    def any(self, flag: Any) -> bool:
        """Whether the flag is set on some rank."""
        return bool(self.max(float(bool(flag))))

    def gather(self, item: T) -> list[T]:
        """Every rank's Python object, on every rank."""
        if self.size == 1:
            return [item]
        self._roll_call()
        return self.comm.allgather(item)

    def concatenate(self, rows: np.ndarray) -> np.ndarray:
        """Every rank's rows of floats, stacked in rank order on every rank, sent as buffers."""
        if self.size == 1:
            return rows
        rows = np.ascontiguousarray(rows, dtype=float)
        counts = self.sum((np.arange(self.size) == self.rank) * len(rows)).astype(int)
        result = np.empty((counts.sum(), *rows.shape[1:]))
        self._roll_call()
        self.comm.Allgatherv(rows, [result, counts * int(np.prod(rows.shape[1:]))])
        return result

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank whatever one rank raises inside this block. Blocks may nest.

        Each collective starts with a roll call. A rank that has failed answers the next one
        from here, which sends the others here too, so that nobody waits for it.
        """
        if self.size == 1:
            yield
            return
        failure: BaseException | None = None
        try:
            yield
            self._roll_call()
            return
        except _FailedElsewhere:
            pass
        except BaseException as error:
            if getattr(error, "known_to_all_ranks", False):
                raise
            failure = error
            self._anyone_failed(True)
        reports = self.comm.allgather(None if failure is None else _portable(failure))
        failure = failure or next(report for report in reports if report is not None)
        vars(failure)["known_to_all_ranks"] = True
        raise failure

    def _anyone_failed(self, failed: bool) -> bool:
        flag = np.array([float(failed)])
        self.comm.Allreduce(_mpi().IN_PLACE, flag)
        return bool(flag[0])

    def _roll_call(self) -> None:
        if self._anyone_failed(False):
            raise _FailedElsewhere

    def _reduce(self, values: Any, operation: str) -> Any:
        if self.size == 1:
            return values
        buffer = np.array(values, dtype=float, ndmin=1, order="C")
        self._roll_call()
        self.comm.Allreduce(_mpi().IN_PLACE, buffer, op=getattr(_mpi(), operation))
        return buffer if np.ndim(values) else float(buffer[0])


def _portable(error: BaseException) -> BaseException:
    """The exception itself if it survives pickling, else one with the same message."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
