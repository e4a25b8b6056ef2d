"""The choice of a dissection: the one whose iterations are estimated to cost least, if any."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..kernels.lanes import LANES
from ..support.clock import check_time
from ..support.matrices import digest
from ..support.ranks import Ranks
from .cost import direct_cost, ideal_cost, least_cost, scenario_cost, undissected_cost
from .dissection import Dissection, dissect
from .finding import dissections_of, holds_enough
from .graph import Graph, graph_of, is_mostly_zero
from .parts import WIDE_BORDER, Part
from .shapes import ENOUGH_PIECES, FEWEST_PIECES, Shape, shapes_of
from .stretches import stretch_shapes, stretches_of

_FEWEST_NODES = 5_000
"""A smaller problem is solved in the time that the search would take."""

_MOST_NODES = 30_000_000
_FEW_LINKING_ROWS = _SHORT_BORDER = 64
_CLIQUES = 8
"""The most entries that the pieces' own borders may add to the top, per entry of the graph."""

_MOST_TRIES, _MOST_GROUPS = 2, 4
_NEAR_ENOUGH = 4.0
"""The search ends at a dissection that costs at most this many times the ideal."""

_CLEAN_TOP, _CLEAN_LANES = 0.01, 0.6
"""A clean dissection leaves at most this share in the top, and fills this share of its lanes."""

_HOPELESS = 100.0
"""A dissection whose bound is about this many times the ideal is not worth ordering."""

_SURE_FILL = 1.5
"""What pieces are taken to cost at the least, in multiples of their bound."""

_LANES_GAIN = 0.75
"""Pieces that cost this share of one matrix with their fill are kept without ordering that."""

_STRETCH_FILL = 2.0
"""The same for stretches, whose complement fills in along the first stage."""

_KRYLOV_DOUBT = 8.0
"""A preconditioner's estimate holds early on. Where a scenario has many stretches, each adds stiff
directions of its own, and late iterations cost this many times more."""


class _Candidate(NamedTuple):
    cost: float
    shapes: list[Shape]
    dissection: Dissection


_COST = attrgetter("cost")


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
    best = _found(graph) if known is None else _known_or_found(graph, known)
    if ranks.size == 1:
        return best.dissection if best else Dissection(parts)
    return _agreed(graph if best else graph_of(parts, [], True), best, ranks)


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
    allowed = _KRYLOV_DOUBT * ranks.sum(scenario_cost(parts))
    affordable = _STRETCH_FILL * ranks.sum(least_cost(dissection.parts, formed=True)) < allowed
    return dissection if affordable and ranks.sum(direct_cost(dissection.parts)) < allowed else None


def _known_or_found(graph: Graph, known: Known) -> _Candidate | None:
    key = digest(*graph.entries[:2], graph.nodes.is_column, graph.pinned)
    if (shapes := known.get(key)) is not None:
        return _Candidate(0.0, shapes, dissect(graph, shapes, Ranks())) if shapes else None
    best = _found(graph)
    known.clear()
    known[key] = best.shapes if best else []
    return best


def _found(graph: Graph) -> _Candidate | None:
    parts = graph.parts
    kept = [part for k, part in enumerate(parts) if k not in graph.loose]
    ideal = ideal_cost(
        graph.size + sum(part.count * part.size for part in kept),
        len(graph.entries.one) + sum(part.count * len(part.pattern.low) for part in kept),
    )
    best = _cheapest(_candidates(graph), ideal)
    # Ordering what has not been cut may take longer than all the rest, so first see if it can win.
    if not best or _is_clean(best.dissection) or best.cost <= _SURE_FILL * least_cost(parts):
        return best
    if len(parts) == 1 and best.cost <= _LANES_GAIN * undissected_cost(best.dissection.parts):
        return best
    return best if best.cost < scenario_cost(parts) else None


def _candidates(graph: Graph) -> Iterator[_Candidate]:
    """Each with a cheap lower bound for its cost."""
    for labels in islice(dissections_of(graph), _MOST_TRIES):
        check_time()
        shapes = shapes_of(graph, labels)
        own = [s.borders for s in shapes if (s.borders != s.borders[0]).any()]
        cliques = sum(borders.size * borders.shape[1] / 2 for borders in own)
        held = sum((s.columns >= 0).sum() + (s.rows >= 0).sum() for s in shapes)
        if shapes and holds_enough(graph, held) and cliques <= _CLIQUES * len(graph.entries.one):
            dissection = dissect(graph, shapes, Ranks())
            yield _Candidate(least_cost(dissection.parts, formed=True), shapes, dissection)


def _is_clean(dissection: Dissection) -> bool:
    """Whether the lanes are well filled and hold nearly all. The work is then the pieces' own
    fill, which no other dissection would save."""
    top, *pieces = dissection.parts
    nodes = sum(part.count * part.size for part in pieces)
    lanes = sum(-(-part.count // LANES) * LANES * part.size for part in pieces)
    cliques = max(part.pattern.borders for part in pieces) ** 2
    least = max(top.size / _CLEAN_TOP, _CLEAN_LANES * lanes, cliques)
    return nodes >= least and sum(part.count for part in pieces) >= ENOUGH_PIECES


def _cheapest(candidates: Iterator[_Candidate], ideal: float) -> _Candidate | None:
    """The first that is clean or near the ideal, or else the cheapest by its pivot orders."""
    priced, waiting = [], []
    for candidate in candidates:
        if _is_clean(candidate.dissection):
            return candidate
        if candidate.cost > _NEAR_ENOUGH * ideal:
            waiting.append(candidate)
            continue
        priced.append(candidate._replace(cost=direct_cost(candidate.dissection.parts)))
        if priced[-1].cost <= _NEAR_ENOUGH * ideal:
            return priced[-1]
    for candidate in sorted(waiting, key=_COST):
        if candidate.cost < min(map(_COST, priced), default=_HOPELESS * ideal) / _SURE_FILL:
            priced.append(candidate._replace(cost=direct_cost(candidate.dissection.parts)))
    return min(priced, key=_COST, default=None)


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


def _agreed(graph: Graph, best: _Candidate | None, ranks: Ranks) -> Dissection:
    """All ranks' cuts as one, unless a rank that found none could not form its complement."""
    parts = graph.parts
    harmed = not best and least_cost(parts, formed=True) > _NEAR_ENOUGH * least_cost(parts)
    found, vetoed = ranks.max(np.array([bool(best), harmed], dtype=float))
    return (
        dissect(graph, best.shapes if best else [], ranks)
        if found and not vetoed
        else Dissection(parts)
    )
