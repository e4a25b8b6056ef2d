"""Pivot orders and analyses, each made once for its pattern. The process keeps the last few."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from .block import Pattern
from .ordering import Ordering, best_ordering, evaluate
from .symbolic import Analysis, analyse, without_border
from .team import Team

T = TypeVar("T")

_MOST_ITEMS, _MOST_ENTRIES = 200, 12_000_000

_results: OrderedDict[tuple, tuple[Any, float]] = OrderedDict()
_lock = threading.Lock()


def _remembered(key: tuple, make: Callable[[], T], entries: Callable[[T], float]) -> T:
    found = known[0] if (known := _results.get(key)) else make()
    with _lock:
        _results[key] = found, entries(found)
        _results.move_to_end(key)
        held = 0 if known else sum(n for _, n in _results.values())
        while len(_results) > _MOST_ITEMS or held > _MOST_ENTRIES:
            held -= _results.popitem(last=False)[1][1]
    return found


def ordering_of(
    pattern: Pattern,
    with_schur: bool = False,
    single: bool = False,
    team: Team | None = None,
    stable: bool = False,
) -> Ordering:
    """The best pivot order for pieces, with or without their border, or for a `single` matrix."""
    factored = pattern if with_schur else without_border(pattern)
    make = partial(best_ordering, factored, single, team, stable)
    return _remembered(
        (factored.key, "order", single, stable), make, lambda found: len(found.order)
    )


def entries_of(pattern: Pattern, with_schur: bool) -> float:
    """The entries of L that a piece's solves read. Those on the border are not kept."""
    if not (with_schur and pattern.borders):
        return ordering_of(pattern).entries

    def make() -> float:
        return evaluate(without_border(pattern), ordering_of(pattern, True).order).entries

    return _remembered((pattern.key, "entries"), make, lambda _: 0)


def analysis_of(pattern: Pattern, with_schur: bool = False, own: int = 0) -> Analysis:
    def make() -> Analysis:
        return analyse(pattern, ordering_of(pattern, with_schur).order, with_schur, own)

    key = (pattern.key, with_schur, own)
    return _remembered(key, make, lambda a: a.panels.workspace + len(pattern.low))
