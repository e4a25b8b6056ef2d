"""What an iteration costs on given pieces, estimated from their patterns.

The unit is one multiply-add in one lane of the batched factorisation. The estimates count work,
never seconds, and ignore the thread count, so a choice made from them repeats exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels.block import Pattern
from ..kernels.corner import Corner, own_count
from ..kernels.lanes import LANES
from ..kernels.remembered import entries_of, ordering_of
from .parts import WIDE_BORDER, Part

SWEEP = 8.0
"""An entry of L, or a node, in a batched solve."""
NODE = 60.0
"""A node in the vector passes that go with each solve."""
SINGLE = 8.0
"""How much more a sparse operation costs outside the lanes."""
SUPERNODAL = 0.7
"""A multiply-add in the factorisation of one sparse matrix."""
DENSE = 1.5
"""A multiply-add in LAPACK."""
CALL = 3e5
"""Calling a kernel from Python."""
SOLVES = 3
"""Linear solves in a typical iteration."""
EXPECTED_KRYLOV = 20
"""Krylov iterations per interior-point iteration, before any have been counted."""

_TOP_NODE = 3.0
"""A node of the top in the vector passes, in nodes of a piece."""

_ANALYSIS, _SINGLE_ANALYSIS = 3e3, 1e3
"""Ordering and analysing a node of a piece, and of one sparse matrix, for which fewer orders are
tried. Each is spread over the iterations of a typical solve."""

_WIDE = 200
"""The clique of a longer border, if it is the only one, is counted as dense and not ordered."""


@dataclass(frozen=True)
class Costs:
    factor: float
    solve: float

    def __add__(self, other: Costs) -> Costs:
        return Costs(self.factor + other.factor, self.solve + other.solve)

    @property
    def iteration(self) -> float:
        return self.factor + SOLVES * self.solve


class Outline(NamedTuple):
    """What is known of like pieces, or of the top, before they are matched or ordered.

    `entries` are those of one piece, and `own` of its `border` nodes differ from piece to piece.
    """

    pieces: int
    size: float
    entries: float
    border: float = 0.0
    own: float = 0.0

    @classmethod
    def of(cls, part: Part) -> Outline:
        pattern = part.pattern
        return cls(
            part.count, part.size, len(pattern.low), pattern.borders, own_count(part.borders)
        )

    @property
    def clique_flops(self) -> float:
        """What it takes to form a piece's share of the complement."""
        return min(self.border, self.size) * self.border**2 / 6

    @property
    def clique_entries(self) -> float:
        """What all these pieces add to the top, beside the clique of their common nodes."""
        return self.pieces * self.own * (self.border - self.own / 2)


def lane_costs(pattern: Pattern, pieces: int, with_schur: bool) -> Costs:
    """Factoring a block's pieces, and one solve with them."""
    flops, on_border = ordering_of(pattern, with_schur).flops, (pattern.high >= pattern.size).sum()
    return _in_lanes(
        _batches(pieces), pattern.size, flops, entries_of(pattern, with_schur) + on_border
    )


def _in_lanes(batches: int, size: float, flops: float, entries: float) -> Costs:
    lanes = batches * LANES
    return Costs(CALL + lanes * (flops + SWEEP * size), CALL + lanes * SWEEP * (entries + size))


def passes_cost(top: float, rows: float, blocks: int) -> float:
    """The vector passes that go with one solve, over the top's nodes and `rows` rows of lanes."""
    return NODE * (rows * LANES + _TOP_NODE * top) + CALL * (3 + blocks)


def single_costs(flops: float, entries: float) -> Costs:
    """Factoring one sparse matrix, and one solve with it."""
    return Costs(SUPERNODAL * flops + 12 * SINGLE * entries, 4 * SINGLE * entries)


def top_costs(corner: Corner) -> Costs:
    """Factoring a formed Schur complement, and one solve with it."""
    if corner.dense:
        size = corner.top.size
        return Costs(DENSE * size**3 / 6 + 5 * SWEEP * size**2, SWEEP * size**2)
    shared = [b.shape[1] for b in corner.borders if len(b) == 1]
    widest = _WIDE if np.sum(np.greater(shared, _WIDE)) == 1 else WIDE_BORDER
    wide = [b for b in corner.borders if len(b) == 1 and b.shape[1] > widest]
    size = len(Corner(corner.top, wide).border)
    if wide:
        corner = Corner(
            corner.top, [b for b in corner.borders if len(b) > 1 or b.shape[1] <= widest]
        )
    own = ordering_of(corner.filled, single=True)
    return single_costs(own.flops + size**3 / 6, own.entries + size**2 / 2)


def direct_cost(parts: Sequence[Part]) -> float:
    """An iteration with the Schur complement formed. `parts` are the top and then the pieces."""
    outlines = outlines_of(parts)
    pieces = _sum([lane_costs(part.pattern, part.count, True) for part in parts[1:]])
    return _iteration(outlines, pieces, top_costs(_corner(parts)).iteration + _scattering(outlines))


def scenario_cost(parts: Sequence[Part]) -> float:
    """An iteration on scenarios, which a preconditioner spares a large complement."""
    pieces = _sum([lane_costs(part.pattern, part.count, False) for part in parts[1:]])
    own = ordering_of(parts[0].pattern, single=True)
    top = single_costs(own.flops, own.entries)
    implicit = top.factor + EXPECTED_KRYLOV * (pieces.solve + top.solve)
    formed = top_costs(_corner(parts)) if parts[1:] else top
    return _iteration(outlines_of(parts), pieces, min(formed.iteration, implicit))


def outlines_of(parts: Sequence[Part]) -> list[Outline]:
    return [Outline.of(part) for part in parts]


def lanes_filled(outlines: Sequence[Outline]) -> float:
    lanes = sum(_batches(o.pieces) * LANES * o.size for o in outlines[1:])
    return sum(o.pieces * o.size for o in outlines[1:]) / lanes


def least_cost(outlines: Sequence[Outline], formed: bool = False) -> float:
    """A low estimate that needs no ordering: no fill, but for the cliques if they are `formed`."""
    pieces = [
        _in_lanes(_batches(o.pieces), o.size, o.entries + formed * o.clique_flops, o.entries)
        for o in outlines[1:]
    ]
    top = _least_top(outlines if formed else outlines[:1]) + formed * _scattering(outlines)
    return _iteration(outlines, _sum(pieces), top)


def least_undissected_cost(outlines: Sequence[Outline]) -> float:
    """The same for one sparse matrix that is eliminated in the order of these pieces."""
    nodes = sum(o.pieces * o.size for o in outlines)
    entries = sum(o.pieces * o.entries for o in outlines[1:])
    pieces = single_costs(entries + sum(o.pieces * o.clique_flops for o in outlines), entries)
    rest = SOLVES * passes_cost(nodes, 0, 0) + _SINGLE_ANALYSIS * nodes
    return pieces.iteration + _least_top(outlines) + rest


def ideal_cost(nodes: int, entries: int) -> float:
    """The same for a graph that fills all lanes of one block, and leaves no top."""
    pieces = _in_lanes(1, nodes // LANES, entries / LANES, entries / LANES)
    return pieces.factor + SOLVES * (2 * pieces.solve + passes_cost(0, nodes // LANES, 1))


def _batches(pieces: int) -> int:
    """A lone batch counts twice, since it leaves a second core idle on any machine."""
    return max(2, -(-pieces // LANES))


def _sum(costs: list[Costs]) -> Costs:
    return sum(costs, Costs(0.0, 0.0))


def _corner(parts: Sequence[Part]) -> Corner:
    return Corner(parts[0].pattern, [part.borders for part in parts[1:]])


def _least_top(outlines: Sequence[Outline]) -> float:
    """Two pieces share each of their own border nodes, and so half of their cliques' entries."""
    entries = outlines[0].entries + sum(o.clique_entries for o in outlines) / 2
    flops = entries + sum(o.clique_entries * o.border for o in outlines) / 4
    return single_costs(flops, entries).iteration + DENSE * max(o.border for o in outlines) ** 3 / 6


def _scattering(outlines: Sequence[Outline]) -> float:
    return 2 * SINGLE * sum(o.clique_entries + o.border**2 / 2 for o in outlines)


def _iteration(outlines: Sequence[Outline], pieces: Costs, top: float) -> float:
    rows = sum(_batches(o.pieces) * o.size for o in outlines[1:])
    passes = passes_cost(outlines[0].size, rows, len(outlines) - 1)
    top += _SINGLE_ANALYSIS * outlines[0].size + _ANALYSIS * sum(o.size for o in outlines[1:])
    return top + pieces.factor + SOLVES * (2 * pieces.solve + passes)
