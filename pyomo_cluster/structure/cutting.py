"""The cut itself: from a graph and its shapes to new parts, and the way back to the old ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..support.matrices import shared_if_equal
from ..support.ranks import Ranks
from .graph import Entries, Graph, Nodes
from .parts import Edges, Part
from .shapes import PADDING, Shape

Values = tuple[np.ndarray, np.ndarray]
"""Numbers on a part's columns and on its rows, each with one row per piece."""

_FILLERS = Nodes(
    is_column=np.array([False, True]),
    cost=np.zeros(2),
    curvature=np.zeros(2),
    lower=np.array([-np.inf, 0.0]),
    upper=np.array([np.inf, 0.0]),
    scale=np.ones(2),
    weight=np.zeros(2),
)
_FREE_ROW, _FIXED_COLUMN = -2, -1
"""Padding, as indices of the `_FILLERS` that follow a graph's nodes."""


@dataclass(frozen=True, eq=False)
class WayBack:
    """From numbers on the parts of a cut to numbers on the first stage and the scenarios.

    Attributes:
        sizes: each original part's counts of pieces, of columns and of nodes.
        loose: the original parts that were cut up; the others follow the top as they were.
        origins: for the top and each new part, the graph's node in each place; negative if none.
    """

    sizes: Sequence[tuple[int, int, int]] = ()
    loose: Sequence[int] = ()
    origins: Sequence[np.ndarray] = ()

    def restore(self, values: list[Values]) -> list[Values]:
        if not self.loose:
            return values
        kept = [k for k in range(len(self.sizes)) if k not in self.loose]
        found = dict(zip(kept, values[1:], strict=False))
        ends = np.cumsum([self.sizes[k][0] * self.sizes[k][2] for k in self.loose])
        flat = np.zeros(ends[-1] + len(_FILLERS.cost))
        for origin, pair in zip(self.origins, [values[0], *values[1 + len(kept) :]], strict=True):
            flat[origin] = np.hstack(pair)
        for k, run in zip(self.loose, np.split(flat, ends), strict=False):
            count, columns, size = self.sizes[k]
            table = run.reshape(count, size)
            found[k] = table[:, :columns].copy(), table[:, columns:].copy()
        return [found[k] for k in range(len(self.sizes))]


@dataclass(frozen=True, eq=False)
class Cut:
    """The top and the parts of like pieces. By default they are the first stage and scenarios."""

    parts: Sequence[Part]
    way_back: WayBack = WayBack()

    @property
    def by_scenario(self) -> bool:
        return not self.way_back.loose


def cut_along(graph: Graph, shapes: Sequence[Shape], ranks: Ranks) -> Cut:
    """What is in none of `shapes` becomes the top, which every rank gets whole. Collective."""
    nodes = Nodes.joined([graph.nodes, _FILLERS])
    inner = [np.hstack([s.columns, np.where(s.rows < 0, _FREE_ROW, s.rows)]) for s in shapes]
    home, lane, slot = np.full((3, len(nodes.cost)), -1, dtype=np.int32)
    for k, table in enumerate(inner):
        home[table], (lane[table], slot[table]) = k, np.indices(table.shape)
    entries = graph.entries
    flip = home[entries.one] < 0
    entries = entries._replace(
        one=np.where(flip, entries.other, entries.one),
        other=np.where(flip, entries.one, entries.other),
    )
    holder = home[entries.one]

    # A border that is shorter than its shape's is filled with fixed columns of the top.
    gaps = [np.cumsum(shape.borders == PADDING, axis=1) for shape in shapes]
    spare = max((int(gap.max(initial=0)) for gap in gaps), default=0)
    in_top = np.r_[np.flatnonzero(home[: graph.size] < 0), np.full(spare, _FIXED_COLUMN)]
    shared = graph.parts[0].size if ranks.size > 1 else 0
    top, origin, places = _top(nodes, in_top, entries.take(holder < 0), shared, ranks)
    position = np.zeros(len(nodes.cost), dtype=int)
    position[in_top] = places

    kept = [part for k, part in enumerate(graph.parts) if k not in graph.loose]
    parts = [top, *(replace(part, borders=position[part.borders]) for part in kept)]
    for k, (shape, table, gap) in enumerate(zip(shapes, inner, gaps, strict=True)):
        own = entries.take(holder == k)
        lanes, ends = lane[own.one], slot[own.other]
        outside = np.flatnonzero(home[own.other] < 0)
        ends[outside] = table.shape[1] + _places_in(
            shape.borders, lanes[outside], own.other[outside]
        )
        filler = places[len(places) - np.maximum(gap, 1)] if spare else 0
        borders = shared_if_equal(np.where(shape.borders < 0, filler, position[shape.borders]))
        own_nodes = nodes.take(table)
        weight = own_nodes.weight.sum(axis=1) / (table >= 0).sum(axis=1)
        in_top_rows = (home[own.other] < 0) & ~nodes.is_column[own.other]
        quadratic = nodes.is_column[own.one] & nodes.is_column[own.other]
        values = own.value / np.where(in_top_rows | quadratic, weight[lanes], 1.0)
        edges = _united(Entries(slot[own.one], ends, values), quadratic, lanes, len(table))
        parts.append(_part(own_nodes, shape.columns.shape[1], weight, edges, borders))
    sizes = [(part.count, part.columns, part.size) for part in graph.parts]
    return Cut(parts, WayBack(sizes, graph.loose, [origin[None], *inner]))


def _top(
    nodes: Nodes, mine: np.ndarray, entries: Entries, shared: int, ranks: Ranks
) -> tuple[Part, np.ndarray, np.ndarray]:
    """The top, the node of this rank's graph in each of its places, and the places of `mine`.

    All ranks have the first `shared` of `mine` in common, and the first rank gives those.
    """
    skip = shared if ranks.rank else 0
    counts = ranks.gather(len(mine) - skip)
    number = np.arange(len(mine))
    number[skip:] += sum(counts[: ranks.rank]) - skip
    numbered = np.zeros(len(nodes.cost), dtype=int)
    numbered[mine] = number
    entries = entries.take(np.maximum(entries.one, entries.other) >= skip)
    entries = entries._replace(one=numbered[entries.one], other=numbered[entries.other])
    shares = ranks.gather((nodes.take(mine[skip:]), entries))
    everyone = Nodes.joined([share[0] for share in shares])
    one, other, values = Entries.joined([share[1] for share in shares])

    order = np.argsort(~everyone.is_column, kind="stable")
    place = np.argsort(order)
    quadratic = everyone.is_column[one] & everyone.is_column[other]
    lanes = np.zeros(len(one), dtype=int)
    edges = _united(Entries(place[one], place[other], values), quadratic, lanes, 1)
    columns, no_border = int(everyone.is_column.sum()), np.zeros((1, 0), dtype=int)
    origin = np.full(len(order), PADDING)
    origin[place[number]] = mine
    top = _part(everyone.take(order[None]), columns, np.ones(1), edges, no_border)
    return top, origin, place[number]


def _places_in(table: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The column in which each of `rows` of the table holds its wanted number."""
    keys = ((np.arange(len(table))[:, None] << 32) + table).ravel()
    order = np.argsort(keys)
    found = order[keys[order].searchsorted((rows.astype(np.int64) << 32) + wanted)]
    return found % max(table.shape[1], 1)


def _united(entries: Entries, quadratic: np.ndarray, lanes: np.ndarray, count: int) -> list[Edges]:
    """The entries of `count` pieces on one pattern, with zeros for those that a piece lacks."""
    low, high = np.minimum(entries.one, entries.other), np.maximum(entries.one, entries.other)
    keys, edges = (low.astype(np.int64) << 32) + high, []
    for kind in (True, False):
        chosen = quadratic == kind
        pattern, place = np.unique(keys[chosen], return_inverse=True)
        values = np.zeros((count, len(pattern)))
        values[lanes[chosen], place] = entries.value[chosen]
        edges.append(Edges(pattern >> 32, pattern & (2**32 - 1), shared_if_equal(values), kind))
    return edges


def _part(
    nodes: Nodes, columns: int, weight: np.ndarray, edges: list[Edges], borders: np.ndarray
) -> Part:
    """From (pieces, size) tables of nodes. A row's scale makes up for a change of its weight."""
    own, rows, per_unit = np.s_[:, :columns], np.s_[:, columns:], 1.0 / weight[:, None]
    scale = nodes.scale.copy()
    before = np.where(nodes.weight[rows] > 0, nodes.weight[rows] * per_unit, 1.0)
    scale[rows] *= 2.0 ** np.round(np.log2(before))
    lower, upper = nodes.lower, nodes.upper
    return Part(
        weight,
        edges,
        shared_if_equal(nodes.cost[own] * per_unit),
        shared_if_equal(nodes.curvature[own] * per_unit),
        (shared_if_equal(lower[own]), shared_if_equal(upper[own])),
        (shared_if_equal(lower[rows]), shared_if_equal(upper[rows])),
        borders,
        shared_if_equal(scale),
    )
