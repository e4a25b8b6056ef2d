"""The choice of a dissection: the one whose iterations are estimated to cost least, if any."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from operator import itemgetter

import numpy as np

from ..kernels.lanes import LANES
from ..support.clock import check_time
from ..support.matrices import digest
from ..support.ranks import Ranks
from .cost import (
    Outline,
    direct_cost,
    ideal_cost,
    lanes_filled,
    least_cost,
    least_undissected_cost,
    outlines_of,
    scenario_cost,
)
from .dissection import Dissection, dissect
from .finding import dissections_of, holds_enough
from .graph import Graph, graph_of, is_mostly_zero
from .outlines import outlines_of_labels, outlines_of_shapes
from .parts import WIDE_BORDER, Part
from .shapes import ENOUGH_PIECES, FEWEST_PIECES, Shape, shapes_of
from .stretches import stretch_shapes, stretches_of

_FEWEST_NODES = 5_000
"""A smaller problem is solved in the time that the search would take."""

_MOST_NODES = 30_000_000
_FEW_LINKING_ROWS = _SHORT_BORDER = 64
_CLIQUES = 8
"""The most entries that the pieces' own borders may add to the top, per entry of the graph."""

_MOST_GROUPS = 4
_PATIENCE, _MOST_MATCHES = 3, 2
"""The search ends once so many tries in a row have not beaten a usable one. At most the second
number are then matched."""

_MISMATCH = 1.3
"""Pieces that nearly match cost about so many times what was expected, once they are united."""

_NEAR_ENOUGH = 2.5
"""The search ends at this many times the ideal cost, where a try costs more than it saves."""

_HOPELESS = 60.0
"""A dissection whose bound is this many times the ideal is not worth ordering."""

_SURE_FILL = 1.5
"""What the uncut parts are taken to cost at the least, in multiples of their bound."""

_HARM = 4.0
"""A rank refuses a formed complement that makes its scenarios this many times dearer."""

_SURE_GAIN, _NO_GAIN = 0.8, 1.2
"""Pieces surely beat one matrix if their bound is the first share of its own, and never from the
second. That is above one, since the matrix may not find so good an order."""

_FILLED = 0.6
"""Bounds leave out the fill, and so settle nothing unless this share of the lanes is filled."""

_STRETCH_FILL = 2.0
"""What stretches are taken to cost, in multiples of their bound."""

_KRYLOV_DOUBT = 8.0
"""A preconditioner's estimate holds early on. Where a scenario has many stretches, each adds stiff
directions of its own, and late iterations cost this many times more."""


Known = dict[bytes, list[Shape]]
"""The result of the last search, under a key for the pattern of its graph."""


def best_dissection(parts: Sequence[Part], ranks: Ranks, known: Known | None = None) -> Dissection:
    """The scenarios themselves, or better pieces. Each rank cuts its own scenarios. Collective."""
    if stretched := _stretched(parts, ranks):
        return stretched
    loose = [k for k in range(1, len(parts)) if _fits_badly(parts[k], parts[0])]
    if not ranks.any(_worth_a_search(parts, loose, ranks)):
        return Dissection(parts)
    graph = graph_of(parts, loose, shared=ranks.size > 1)
    shapes = _found(graph) if known is None else _known_or_found(graph, known)
    if ranks.size > 1:
        return _agreed(graph if shapes else graph_of(parts, [], True), shapes, ranks)
    return dissect(graph, shapes, ranks) if shapes else Dissection(parts)


def _stretched(parts: Sequence[Part], ranks: Ranks) -> Dissection | None:
    """The scenarios with wide borders in stretches, if all of them can be cut so. Collective."""
    wide = [k for k in range(1, len(parts)) if parts[k].pattern.borders >= WIDE_BORDER]
    nodes = sum(parts[k].count * parts[k].size for k in wide)
    copies = int(ranks.sum(float(sum(parts[k].count for k in wide))))
    if copies < FEWEST_PIECES:
        return None
    labels: dict[int, np.ndarray] = {}
    for k in wide if nodes <= _MOST_NODES and len(wide) <= _MOST_GROUPS else ():
        if (found := stretches_of(parts[k], copies)) is not None:
            labels[k] = found
    if ranks.any(len(labels) < len(wide)):
        return None
    graph = graph_of(parts, wide, shared=ranks.size > 1)
    dissection = dissect(graph, list(stretch_shapes(graph, labels)), ranks)
    # Each estimate that needs pivot orders is made only if the bounds leave doubt.
    least = _KRYLOV_DOUBT * ranks.sum(least_cost(outlines_of(parts)))
    allowed = cache(lambda: _KRYLOV_DOUBT * ranks.sum(scenario_cost(parts)))

    def is_allowed(cost: float) -> bool:
        return (total := ranks.sum(cost)) < least or total < allowed()

    bound = _STRETCH_FILL * least_cost(outlines_of(dissection.parts), True)
    return dissection if is_allowed(bound) and is_allowed(direct_cost(dissection.parts)) else None


def _known_or_found(graph: Graph, known: Known) -> list[Shape]:
    key = digest(*graph.entries[:2], graph.nodes.is_column, graph.pinned)
    if key not in known:
        known.clear()
        known[key] = _found(graph)
    return known[key]


def _found(graph: Graph) -> list[Shape]:
    """The shapes of the best dissection, or none if the parts are better as they are.

    Each step costs more than the one before, and is taken for fewer candidates: an outline for all,
    matching for the best, and pivot orders only where the bounds leave doubt.
    """
    parts, kept = graph.parts, graph.kept
    ideal = ideal_cost(
        graph.size + sum(part.count * part.size for part in kept),
        len(graph.entries.one) + sum(part.count * len(part.pattern.low) for part in kept),
    )
    least, best, outlines = _HOPELESS * ideal, [], []
    for expected, labels in _most_promising(graph, ideal):
        if _MISMATCH * expected < least:
            check_time()
            shapes = shapes_of(graph, labels)
            if (cost := _bound(graph, found := outlines_of_shapes(graph, shapes))) < least:
                least, best, outlines = cost, shapes, found
    if not best:
        return []
    uncut = least_undissected_cost(outlines) if len(parts) == 1 else 0.0
    is_low = least <= max(_SURE_GAIN * uncut, _NEAR_ENOUGH * ideal)
    if is_low and lanes_filled(outlines) >= _FILLED:
        return best
    # Ordering what has not been cut may take longer than all the rest, so first see if it can win.
    cost = direct_cost(dissect(graph, best, Ranks()).parts)
    wins = cost <= max(uncut, _SURE_FILL * least_cost(outlines_of(parts)))
    return best if wins or cost < scenario_cost(parts) else []


def _most_promising(graph: Graph, ideal: float) -> list[tuple[float, np.ndarray]]:
    """The best few ways to label the nodes by piece, each after its expected cost."""
    found, misses = list[tuple[float, np.ndarray]](), 0
    for labels in dissections_of(graph):
        check_time()
        cost = _bound(graph, outlines_of_labels(graph, labels))
        misses = misses + 1 if found and cost >= found[0][0] else 0
        if cost < np.inf:
            found = sorted([*found, (cost, labels)], key=itemgetter(0))[:_MOST_MATCHES]
        if cost <= _NEAR_ENOUGH * ideal or misses == _PATIENCE:
            break
    return found


def _bound(graph: Graph, outlines: list[Outline]) -> float:
    """A low estimate of an iteration's cost. It is infinite for pieces that hold too little, fill
    the top with their cliques, or cannot beat the one matrix that the problem is."""
    cost = least_cost(outlines, formed=True)
    cliques = sum(outline.clique_entries for outline in outlines)
    usable = (
        holds_enough(graph, graph.size - outlines[0].size)
        and cliques <= _CLIQUES * len(graph.entries.one)
        and (len(graph.parts) > 1 or cost <= _NO_GAIN * least_undissected_cost(outlines))
    )
    return cost if usable else np.inf


def _fits_badly(part: Part, top: Part) -> bool:
    """Whether scenarios leave lanes empty, differ in their borders, or are tied by many rows."""
    wide = part.borders.shape[1] > _SHORT_BORDER
    on_border = [edges.values[:, edges.high >= part.size] for edges in part.edges]
    return (
        part.count < ENOUGH_PIECES
        or (wide and any(len(values) > 1 and is_mostly_zero(values) for values in on_border))
        or int((part.borders >= top.columns).sum()) > _FEW_LINKING_ROWS
    )


def _worth_a_search(parts: Sequence[Part], loose: list[int], ranks: Ranks) -> bool:
    """Whether what could be cut is large, both by itself and in the lanes that it takes now."""
    chosen = [parts[k] for k in ([0, *loose] if ranks.size == 1 else loose)]
    nodes = sum(part.count * part.size for part in chosen)

    def lanes(some: Sequence[Part]) -> int:
        return sum(max(part.count, LANES) * part.size for part in some)

    return _FEWEST_NODES <= nodes <= _MOST_NODES and 3 * lanes(chosen) >= lanes(parts)


def _agreed(graph: Graph, shapes: list[Shape], ranks: Ranks) -> Dissection:
    """All ranks' cuts as one, unless a rank that found none could not form its complement."""
    outlines = outlines_of(graph.parts)
    harmed = not shapes and least_cost(outlines, formed=True) > _HARM * least_cost(outlines)
    found, vetoed = ranks.max(np.array([bool(shapes), harmed], dtype=float))
    return dissect(graph, shapes, ranks) if found and not vetoed else Dissection(graph.parts)
