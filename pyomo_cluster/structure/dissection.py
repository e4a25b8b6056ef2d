"""A dissection: from a graph and its shapes to new parts, and back to the old ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from ..kernels.compiling import kernel
from ..kernels.lanes import at
from ..kernels.signatures import Floats, Ints, Longs, Mask
from ..kernels.sorting import as_indices, distinct, grouped
from ..support.matrices import shared_if_equal
from ..support.ranks import Ranks
from .graph import FILLERS, FIXED_COLUMN, FREE_ROW, EdgeList, Graph, Nodes, nodes_of
from .parts import Edges, Part
from .shapes import PADDING, Shape

Values = tuple[np.ndarray, np.ndarray]
"""Numbers on a part's columns and on its rows, each with one row per piece."""

_HALF, _LINEAR = 31, 1 << 62
"""An entry's key has its two ends, and a mark if it is not quadratic."""


@dataclass(frozen=True, eq=False)
class Origins:
    """From numbers on the parts of a dissection to numbers on the first stage and the scenarios.

    Attributes:
        sizes: each original part's counts of pieces, of columns and of nodes.
        loose: the original parts that were cut up; the others follow the top as they were.
        nodes: for the top and each new part, the graph's node in each place; negative if none.
        top: this rank's nodes of the top, and the order in which those of all ranks are placed.
    """

    sizes: Sequence[tuple[int, int, int]] = ()
    loose: Sequence[int] = ()
    nodes: Sequence[np.ndarray] = ()
    top: Sequence[np.ndarray] = ()

    def restore(self, values: list[Values]) -> list[Values]:
        if not self.loose:
            return values
        kept = [k for k in range(len(self.sizes)) if k not in self.loose]
        found = dict(zip(kept, values[1:], strict=False))
        ends = np.cumsum([self.sizes[k][0] * self.sizes[k][2] for k in self.loose])
        flat = np.zeros(ends[-1] + len(FILLERS.cost))
        for origin, pair in zip(self.nodes, [values[0], *values[1 + len(kept) :]], strict=True):
            flat[origin] = np.hstack(pair)
        for k, run in zip(self.loose, np.split(flat, ends), strict=False):
            count, columns, size = self.sizes[k]
            table = run.reshape(count, size)
            found[k] = table[:, :columns].copy(), table[:, columns:].copy()
        return [found[k] for k in range(len(self.sizes))]


@dataclass(frozen=True, eq=False)
class Dissection:
    """The top and the parts of like pieces. By default they are the first stage and scenarios."""

    parts: Sequence[Part]
    origins: Origins = Origins()

    @property
    def by_scenario(self) -> bool:
        return not self.origins.loose

    def with_vectors_of(self, parts: Sequence[Part], ranks: Ranks) -> Dissection:
        """With the costs and bounds of these original parts. Collective."""
        origins = self.origins
        vectors: list[dict[str, Any]] = [
            {"cost": part.cost, "bounds": part.bounds, "row_bounds": part.row_bounds}
            for k, part in enumerate(parts)
            if k not in origins.loose
        ]
        if origins.loose:
            nodes, (mine, order) = nodes_of(parts, origins.loose), origins.top
            top = Nodes.joined(ranks.gather(nodes.take(mine)))
            pairs = zip(origins.nodes[1:], self.parts[1 + len(vectors) :], strict=True)
            vectors += [_vectors(nodes, table, p.columns, p.weight) for table, p in pairs]
            vectors.insert(0, _vectors(top, order[None], self.parts[0].columns, np.ones(1)))
        new = [replace(part, **own) for part, own in zip(self.parts, vectors, strict=True)]
        return replace(self, parts=new)

    def scaled(self, factors: Sequence[np.ndarray], ranks: Ranks) -> Dissection:
        """With these factors for the nodes of each original part. Collective."""
        origins, tables = self.origins, [own[None] for own in factors]
        if origins.loose:
            runs = [np.tile(factors[k], origins.sizes[k][0]) for k in origins.loose]
            flat = np.concatenate([*runs, np.ones(len(FILLERS.cost))])
            top, *pieces = (flat.take(origin) for origin in origins.nodes)
            top = ranks.max(np.where(origins.nodes[0] < 0, 0.0, top))
            kept = [table for k, table in enumerate(tables) if k not in origins.loose]
            tables = [np.where(top > 0, top, 1.0), *kept, *pieces]
        pairs = zip(self.parts, tables, strict=True)
        scaled = [replace(p, scale=shared_if_equal(p.scale * own)) for p, own in pairs]
        return replace(self, parts=scaled)


def dissect(graph: Graph, shapes: Sequence[Shape], ranks: Ranks) -> Dissection:
    """What is in none of `shapes` becomes the top, which every rank gets whole. Collective."""
    nodes, entries = graph.nodes, graph.entries
    inner = [np.hstack([s.columns, np.where(s.rows < 0, FREE_ROW, s.rows)]) for s in shapes]
    firsts = np.cumsum([0, *map(len, inner)])
    piece, slot = np.full((2, len(nodes.cost)), firsts[-1], dtype=np.int32)
    for first, table in zip(firsts, inner, strict=False):
        piece[table], slot[table] = (
            first + np.arange(len(table))[:, None],
            np.arange(table.shape[1]),
        )
    holder = np.minimum(piece.take(entries.one), piece.take(entries.other))
    start, by_piece = grouped(holder, firsts[-1] + 1)

    # A border that is shorter than its shape's is filled with fixed columns of the top.
    gaps = [np.cumsum(shape.borders == PADDING, axis=1) for shape in shapes]
    spare = max((int(gap.max(initial=0)) for gap in gaps), default=0)
    in_top = np.r_[np.flatnonzero(piece[: graph.size] == firsts[-1]), np.full(spare, FIXED_COLUMN)]
    shared = graph.parts[0].size if ranks.size > 1 else 0
    top, origin, places, shares = _top(
        nodes, in_top, entries.take(by_piece[start[-2] :]), shared, ranks
    )
    position = np.zeros(len(nodes.cost), dtype=int)
    position[in_top] = places

    parts = [top, *(replace(part, borders=position[part.borders]) for part in graph.kept)]
    for first, shape, table, gap in zip(firsts, shapes, inner, gaps, strict=False):
        filler = places[len(places) - np.maximum(gap, 1)] if spare else 0
        borders = shared_if_equal(np.where(shape.borders < 0, filler, position[shape.borders]))
        weight = nodes.weight.take(table).sum(axis=1) / (table >= 0).sum(axis=1)
        own = start[first : first + len(table) + 1]
        keys, values = np.empty(own[-1] - own[0], dtype=np.int64), np.empty(own[-1] - own[0])
        lists = (own, by_piece, as_indices(shape.borders), table.shape[1], slot, nodes.is_column)
        _place(entries, *lists, weight, keys, values)
        edges = _united(keys, values, np.diff(own))
        parts.append(_part(nodes, table, shape.columns.shape[1], weight, edges, borders))
    sizes = [(part.count, part.columns, part.size) for part in graph.parts]
    return Dissection(parts, Origins(sizes, graph.loose, [origin[None], *inner], shares))


def _top(
    nodes: Nodes, mine: np.ndarray, entries: EdgeList, shared: int, ranks: Ranks
) -> tuple[Part, np.ndarray, np.ndarray, list[np.ndarray]]:
    """The top, this rank's node in each of its places, the places of `mine`, and `Origins.top`.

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
    one, other, values = EdgeList.joined([share[1] for share in shares])

    order = np.argsort(~everyone.is_column, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    linear = ~(everyone.is_column[one] & everyone.is_column[other])
    one, other = place[one], place[other]
    keys = linear * _LINEAR + (np.minimum(one, other) << _HALF) + np.maximum(one, other)
    edges = _united(keys, values, np.array([len(keys)]))
    columns, no_border = int(everyone.is_column.sum()), np.zeros((1, 0), dtype=int)
    origin = np.full(len(order), PADDING)
    origin[place[number]] = mine
    top = _part(everyone, order[None], columns, np.ones(1), edges, no_border)
    return top, origin, place[number], [mine[skip:], order]


@kernel
def _place(
    entries: EdgeList,
    start: Ints,
    by_piece: Ints,
    borders: Annotated[np.ndarray, np.int32, 2],
    size: int,
    slot: Ints,
    is_column: Mask,
    weight: Floats,
    keys: Longs,
    values: Floats,
) -> None:
    """The keys and values of some like pieces' entries. The top's nodes get their `slot` here."""
    for lane in range(len(weight)):
        for k in range(borders.shape[1]):
            slot[borders[lane, k]] = size + k
        for k in range(at(start, lane), at(start, lane + 1)):
            i, j = at(entries.one, at(by_piece, k)), at(entries.other, at(by_piece, k))
            if slot[i] > slot[j]:
                i, j = j, i
            linear = not (is_column[i] and is_column[j])
            weighted = not linear or (slot[j] >= size and not is_column[j])
            value, own = entries.value[at(by_piece, k)], k - at(start, 0)
            keys[own] = linear * _LINEAR + (at(slot, i) << _HALF) + at(slot, j)
            values[own] = value / weight[lane] if weighted else value


def _united(keys: np.ndarray, values: np.ndarray, counts: np.ndarray) -> list[Edges]:
    """Entries, `counts` of each piece, on one pattern, with zeros for those that a piece lacks."""
    pattern, place = distinct(keys)
    table = np.zeros((len(counts), len(pattern)))
    table.reshape(-1)[np.repeat(np.arange(len(counts)) * len(pattern), counts) + place] = values
    low, high = np.divmod(pattern % _LINEAR, 1 << _HALF)
    split = pattern.searchsorted(_LINEAR)
    return [
        Edges(low[own], high[own], shared_if_equal(table[:, own]), quadratic)
        for own, quadratic in ((slice(split), True), (slice(split, None), False))
    ]


def _part(
    nodes: Nodes,
    table: np.ndarray,
    columns: int,
    weight: np.ndarray,
    edges: list[Edges],
    borders: np.ndarray,
) -> Part:
    """From a (pieces, size) table of nodes. A row's scale makes up for a change of its weight."""
    per_unit, scale = 1.0 / weight[:, None], np.ones(table.shape)
    before = nodes.weight.take(table[:, columns:])
    scale[:, columns:] = 2.0 ** np.round(np.log2(np.where(before > 0, before * per_unit, 1.0)))
    return Part(
        weight,
        edges,
        curvature=shared_if_equal(nodes.curvature.take(table[:, :columns]) * per_unit),
        borders=borders,
        scale=shared_if_equal(scale),
        **_vectors(nodes, table, columns, weight),
    )


def _vectors(nodes: Nodes, table: np.ndarray, columns: int, weight: np.ndarray) -> dict[str, Any]:
    own, rows, ends = table[:, :columns], table[:, columns:], (nodes.lower, nodes.upper)
    return {
        "cost": shared_if_equal(nodes.cost.take(own) * (1.0 / weight[:, None])),
        "bounds": tuple(shared_if_equal(end.take(own)) for end in ends),
        "row_bounds": tuple(shared_if_equal(end.take(rows)) for end in ends),
    }
