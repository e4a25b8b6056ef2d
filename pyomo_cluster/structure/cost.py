"""What an iteration costs on given pieces, estimated from their patterns.

The unit is one multiply-add in one lane of the batched factorisation. The estimates count work,
never seconds, and ignore the thread count, so a choice made from them repeats exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..kernels.block import Pattern
from ..kernels.corner import Corner
from ..kernels.lanes import LANES
from ..kernels.remembered import ordering_of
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

_ANALYSIS = 3e3
"""Ordering and analysing a node of a pattern, spread over the iterations of a typical solve."""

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


def lane_costs(pattern: Pattern, batches: int, with_schur: bool) -> Costs:
    """Factoring a block's pieces, and one solve with them."""
    flops, on_border = ordering_of(pattern, with_schur).flops, (pattern.high >= pattern.size).sum()
    return _in_lanes(batches, pattern.size, flops, ordering_of(pattern).entries + on_border)


def _in_lanes(batches: int, size: int, flops: float, entries: float) -> Costs:
    lanes = batches * LANES
    return Costs(CALL + lanes * (flops + SWEEP * size), CALL + lanes * SWEEP * (entries + size))


def passes_cost(top: int, rows: int, blocks: int) -> float:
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
    pieces = _sum([lane_costs(part.pattern, _batches(part), True) for part in parts[1:]])
    return _iteration(parts, pieces, top_costs(_corner(parts)).iteration + _scattering(parts))


def undissected_cost(parts: Sequence[Part]) -> float:
    """An iteration on one matrix that is eliminated in the order of these pieces and their top."""
    orders = [(part.count, ordering_of(part.pattern, True)) for part in parts[1:]]
    flops = sum(count * order.flops for count, order in orders)
    entries = sum(count * order.entries for count, order in orders)
    passes = passes_cost(sum(part.count * part.size for part in parts), 0, 0)
    return (single_costs(flops, entries) + top_costs(_corner(parts))).iteration + SOLVES * passes


def scenario_cost(parts: Sequence[Part]) -> float:
    """An iteration on scenarios, which a preconditioner spares a large complement."""
    pieces = _sum([lane_costs(part.pattern, _batches(part), False) for part in parts[1:]])
    own = ordering_of(parts[0].pattern, single=True)
    krylov = EXPECTED_KRYLOV * (pieces.solve + single_costs(own.flops, own.entries).solve)
    implicit = krylov + single_costs(own.flops, own.entries).factor
    return _iteration(parts, pieces, min(top_costs(_corner(parts)).iteration, implicit))


def least_cost(parts: Sequence[Part], formed: bool = False) -> float:
    """A low estimate that needs no ordering: no fill, but for the cliques if they are `formed`."""
    pieces, entries = Costs(0.0, 0.0), len(parts[0].pattern.low)
    for part in parts[1:]:
        own, border = len(part.pattern.low), part.pattern.borders * formed
        flops = own + min(border, part.size) * border**2 / 6
        pieces += _in_lanes(_batches(part), part.size, flops, own)
    top = single_costs(entries, entries).iteration
    if formed:
        top += DENSE * max(part.pattern.borders for part in parts) ** 3 / 6 + _scattering(parts)
    return _iteration(parts, pieces, top)


def ideal_cost(nodes: int, entries: int) -> float:
    """The same for a graph that fills all lanes of one block, and leaves no top."""
    pieces = _in_lanes(1, nodes // LANES, entries / LANES, entries / LANES)
    return pieces.factor + SOLVES * (2 * pieces.solve + passes_cost(0, nodes // LANES, 1))


def _batches(part: Part) -> int:
    """A lone batch counts twice, since it leaves a second core idle on any machine."""
    return max(2, -(-part.count // LANES))


def _sum(costs: list[Costs]) -> Costs:
    return sum(costs, Costs(0.0, 0.0))


def _corner(parts: Sequence[Part]) -> Corner:
    return Corner(parts[0].pattern, [part.borders for part in parts[1:]])


def _scattering(parts: Sequence[Part]) -> float:
    return SINGLE * float(np.sum([part.borders.size * part.pattern.borders for part in parts]))


def _iteration(parts: Sequence[Part], pieces: Costs, top: float) -> float:
    rows = sum(_batches(part) * part.size for part in parts[1:])
    passes = passes_cost(parts[0].size, rows, len(parts) - 1)
    top += _ANALYSIS * sum(part.size for part in parts)
    return top + pieces.factor + SOLVES * (2 * pieces.solve + passes)
