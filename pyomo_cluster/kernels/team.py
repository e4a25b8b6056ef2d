"""Threads that share the kernels' batches.

They end with each solve, so solves in other threads or in forked processes share nothing.
The split is fixed and partial sums are added in order, so results repeat exactly.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .lanes import LANES, zeros

T = TypeVar("T")

_WORK_PER_THREAD = 12_000
"""Vector operations below which waking another thread costs more than it saves."""

_SLICE = 4096

_LONG_BATCH = 1000
"""From this size a batch is long enough for the prefetcher, whichever batch comes next."""

_Share = list[tuple[int, int, int]]
"""A thread's jobs, each with its first and its last batch."""


class Job(NamedTuple):
    """`kernel(first, last, work, sums, *arguments)`, to be run over a range of `batches`.

    `cost` is the rough number of vector operations in one batch. The kernel needs `work` rows of
    scratch, which are flat if it has a `single` lane. It adds to the sums from `sums_from` on.
    """

    kernel: Any
    batches: int
    cost: float
    work: int
    arguments: tuple
    sums_from: int = 0
    single: bool = False


class Team:
    """Runs jobs, each thread an equal stretch of all their batches.

    Every other pass runs backwards (`last < first`), so that it starts on what is still in cache.
    """

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._backwards = False
        self._work = [zeros(0) for _ in range(threads)]
        self._workers: list[tuple[threading.Thread, SimpleQueue, SimpleQueue]] = []

    def __enter__(self) -> Team:
        return self

    def __exit__(self, *_: object) -> None:
        for thread, tasks, _results in self._workers:
            tasks.put(None)
            thread.join()
        self._workers.clear()

    def run(self, jobs: Sequence[Job], sums: int = 0) -> np.ndarray:
        """Give each thread `sums` zeros to add to, and return those, by thread."""
        shares, alternates = _shares(tuple([job[1:3] for job in jobs]), self.threads)
        self._backwards ^= alternates
        results = np.zeros((len(shares), sums))
        if len(shares) == 1:
            self._take(0, shares[0], jobs, results)
        else:
            self.together(
                *(partial(self._take, *each, jobs, results) for each in enumerate(shares))
            )
        return results

    def _take(self, k: int, share: _Share, jobs: Sequence[Job], results: np.ndarray) -> None:
        for number, first, last in reversed(share) if self._backwards else share:
            kernel, _, cost, rows, arguments, sums_from, single = jobs[number]
            rows = -(-rows // LANES) if single else rows
            if len(self._work[k]) < rows:
                self._work[k] = zeros(rows)
            if self._backwards and cost >= _LONG_BATCH:
                first, last = last - 1, first - 1
            work = self._work[k].ravel() if single else self._work[k]
            kernel(first, last, work, results[k, sums_from:], *arguments)

    def by_rows(self, rows: int, task: Callable[[slice], object]) -> None:
        """Share numpy operations on `rows` rows of lanes, in slices that stay in cache."""
        if rows <= _SLICE:
            task(slice(None))
            return
        starts, errors = range(0, rows, _SLICE), np.geterr()
        count = max(1, min(self.threads, rows // _WORK_PER_THREAD))

        def work(k: int) -> None:
            with np.errstate(**errors):
                for start in starts[len(starts) * k // count : len(starts) * (k + 1) // count]:
                    task(slice(start, start + _SLICE))

        self.together(*(partial(work, k) for k in range(count)))

    def results(self, *tasks: Callable[[], T]) -> list[T]:
        """What the tasks return, when they are run `together`."""
        found: dict[int, T] = {}
        self.together(
            *(partial(lambda k: found.update({k: tasks[k]()}), k) for k in range(len(tasks)))
        )
        return [found[k] for k in range(len(tasks))]

    def together(self, *tasks: Callable[[], object]) -> None:
        """Run the first task here and each of the others on a thread, and wait for all."""
        if len(tasks) == 1:
            tasks[0]()
            return
        while len(self._workers) < len(tasks) - 1:
            queues: tuple[SimpleQueue, SimpleQueue] = (SimpleQueue(), SimpleQueue())
            self._workers.append((threading.Thread(target=_serve, args=queues), *queues))
            self._workers[-1][0].start()
        busy = self._workers[: len(tasks) - 1]
        for (_, inbox, _), task in zip(busy, tasks[1:], strict=True):
            inbox.put(task)
        try:
            tasks[0]()
        finally:
            errors = [outbox.get() for _, _, outbox in busy]
        for error in filter(None, errors):
            raise error


@lru_cache(maxsize=256)
def _shares(sizes: tuple[tuple[int, float], ...], threads: int) -> tuple[list[_Share], bool]:
    """Each thread's share, and whether a job has several batches. `sizes` are batches and costs."""
    whole = sum(batches * cost for batches, cost in sizes)
    count = max(1, min(threads, int(whole / _WORK_PER_THREAD)))
    shares: list[_Share] = [[] for _ in range(count)]
    before = 0.0
    for number, (batches, cost) in enumerate(sizes):
        ends = (round((whole * k / count - before) / max(cost, 1.0)) for k in range(1, count))
        cuts = [0, *(min(max(end, 0), batches) for end in ends), batches]
        for share, (first, last) in zip(shares, pairwise(cuts), strict=True):
            share += [(number, first, last)] * (first < last)
        before += batches * cost
    return [share for share in shares if share] or [[]], any(n > 1 for n, _ in sizes)


def _serve(inbox: SimpleQueue, outbox: SimpleQueue) -> None:
    while (task := inbox.get()) is not None:
        try:
            task()
            outbox.put(None)
        except BaseException as error:
            outbox.put(error)
