"""What an iteration costs under each strategy, estimated from the symbolic analysis.

The unit is one multiply-add in one lane of the batched factorisation. The estimates count work,
never seconds, and ignore the thread count, so a choice made from them repeats exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..kernels.factors import ordering_of
from ..kernels.lanes import LANES
from .system import KKTSystem

SWEEP = 8.0
"""An entry of L, or a node, in a batched solve."""
NODE = 60.0
"""A node in the vector passes that go with each solve."""
SINGLE = 8.0
"""How much more an operation costs outside the lanes."""
DENSE = 1.5
"""A multiply-add in LAPACK."""
CALL = 3e5
"""Calling a kernel from Python."""
SOLVES = 3
"""Linear solves in a typical iteration."""

_ALWAYS_DENSE = 100


@dataclass(frozen=True)
class Costs:
    factor: float
    solve: float

    @property
    def iteration(self) -> float:
        return self.factor + SOLVES * self.solve


def block_costs(system: KKTSystem, with_schur: bool) -> Costs:
    """Factoring all blocks and one solve with them, on the busiest rank."""
    factor = solve = 0.0
    for block in system.blocks:
        lanes = block.batches * LANES
        factor += CALL + lanes * (ordering_of(block.pattern, with_schur).flops + SWEEP * block.size)
        solve += CALL + lanes * SWEEP * (ordering_of(block.pattern).entries + block.size)
    return Costs(system.ranks.max(factor), system.ranks.max(solve))


def vector_cost(system: KKTSystem) -> float:
    """The vector passes that go with one solve."""
    return system.ranks.max(NODE * system.rows * LANES + 3 * CALL * (1 + len(system.blocks)))


def is_dense(system: KKTSystem) -> bool:
    """Whether the border is so much of the first stage that all of it is best kept dense."""
    return system.root.size <= max(_ALWAYS_DENSE, 2 * len(system.border))


def single_costs(flops: float, entries: float) -> Costs:
    """Factoring one sparse matrix, and one solve with it."""
    return Costs(SINGLE * (flops + 8 * entries), 4 * SINGLE * entries)


def complement_costs(system: KKTSystem) -> Costs:
    """Factoring a formed Schur complement, and one solve with it."""
    if is_dense(system):
        size = system.root.size
        return Costs(DENSE * size**3 / 6 + 5 * SWEEP * size**2, SWEEP * size**2)
    own, size = ordering_of(system.root.pattern), len(system.border)
    return single_costs(own.flops + size**3 / 6, own.entries + size**2 / 2)


def schur_costs(system: KKTSystem) -> Costs:
    blocks, root = block_costs(system, True), complement_costs(system)
    return Costs(blocks.factor + root.factor, 2 * blocks.solve + root.solve + vector_cost(system))


def krylov_step_cost(system: KKTSystem, solves: float) -> float:
    """A Krylov iteration whose product and preconditioner cost `solves`."""
    return solves + 2 * CALL + 20 * SWEEP * system.root.size
