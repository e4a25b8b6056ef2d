"""Whether to cut, and which cut to keep: the one whose iterations are estimated to cost least."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import islice

import numpy as np

from ..kernels.lanes import LANES
from ..support.clock import check_time
from ..support.ranks import Ranks
from .cost import direct_cost, ideal_cost, least_cost, scenario_cost
from .cutting import Cut, cut_along
from .finding import cuts_of
from .graph import Graph, graph_of, is_mostly_zero
from .parts import Part
from .shapes import Shape, shapes_of

_FEWEST_NODES = 5_000
"""A smaller problem is solved in the time that the search would take."""

_MOST_NODES = 30_000_000
_FEW_LINKING_ROWS = 64
_MOST_TRIES = 4
_NEAR_ENOUGH = 4.0
"""The search ends at a cut that costs at most this many times the ideal."""

_SURE_FILL = 1.5
"""What uncut scenarios are taken to cost at the least, in multiples of their bound."""


def best_cut(parts: Sequence[Part], ranks: Ranks) -> Cut:
    """The scenarios themselves, or better pieces. Each rank cuts its own scenarios. Collective."""
    loose = [k for k in range(1, len(parts)) if _fits_badly(parts[k], parts[0])]
    if not ranks.max(float(_worth_a_search(parts, loose, ranks))):
        return Cut(parts)
    graph = graph_of(parts, loose, shared=ranks.size > 1)
    floor, uncut = _SURE_FILL * least_cost(parts), cache(lambda: scenario_cost(parts))
    kept = [parts[k] for k in range(1, len(parts)) if k not in loose]
    ideal = ideal_cost(
        graph.size + sum(part.count * part.size for part in kept),
        len(graph.entries.one) + sum(part.count * len(part.pattern.low) for part in kept),
    )

    best: tuple[float, list[Shape], Cut] | None = None
    for labels in islice(cuts_of(graph), _MOST_TRIES):
        check_time()
        shapes = shapes_of(graph, labels)
        if not shapes:
            continue
        cut = cut_along(graph, shapes, Ranks())
        bound = least_cost(cut.parts, formed=True)
        if (best and bound >= best[0]) or (bound > floor and bound >= uncut()):
            continue
        cost = direct_cost(cut.parts)
        if (not best or cost < best[0]) and (cost <= floor or cost < uncut()):
            best = cost, shapes, cut
            if cost <= _NEAR_ENOUGH * ideal:
                break
    if ranks.size == 1:
        return best[2] if best else Cut(parts)
    return _agreed(graph if best else graph_of(parts, [], True), best, ranks)


def _fits_badly(part: Part, top: Part) -> bool:
    """Whether scenarios leave lanes empty, differ in their borders, or are tied by many rows."""
    on_border = [edges.values[:, edges.high >= part.size] for edges in part.edges]
    return (
        part.count < 2 * LANES
        or any(len(values) > 1 and is_mostly_zero(values) for values in on_border)
        or int((part.borders >= top.columns).sum()) > _FEW_LINKING_ROWS
    )


def _worth_a_search(parts: Sequence[Part], loose: list[int], ranks: Ranks) -> bool:
    """Whether what could be cut is large, both by itself and in the lanes that it takes now."""
    chosen = [parts[k] for k in ([0, *loose] if ranks.size == 1 else loose)]
    nodes = sum(part.count * part.size for part in chosen)

    def lanes(some: Sequence[Part]) -> int:
        return sum(max(part.count, LANES) * part.size for part in some)

    return _FEWEST_NODES <= nodes <= _MOST_NODES and 3 * lanes(chosen) >= lanes(parts)


def _agreed(graph: Graph, best: tuple[float, list[Shape], Cut] | None, ranks: Ranks) -> Cut:
    """All ranks' cuts as one, unless a rank that found none could not form its complement."""
    parts = graph.parts
    harmed = not best and least_cost(parts, formed=True) > _NEAR_ENOUGH * least_cost(parts)
    found, vetoed = ranks.max(np.array([bool(best), harmed], dtype=float))
    return cut_along(graph, best[1] if best else [], ranks) if found and not vetoed else Cut(parts)
