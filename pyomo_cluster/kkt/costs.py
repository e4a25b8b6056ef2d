"""What an iteration costs under each strategy, in the units of `structure.cost`."""

from __future__ import annotations

from ..structure.cost import CALL, SWEEP, Costs, lane_costs, passes_cost, top_costs
from .system import KKTSystem


def block_costs(system: KKTSystem, with_schur: bool) -> Costs:
    """Factoring all blocks and one solve with them, on the busiest rank."""
    each = [lane_costs(block.pattern, block.pieces, with_schur) for block in system.blocks]
    own = sum(each, Costs(0.0, 0.0))
    return Costs(system.ranks.max(own.factor), system.ranks.max(own.solve))


def vector_cost(system: KKTSystem) -> float:
    """The vector passes that go with one solve."""
    pieces = system.rows - system.root.rows
    return system.ranks.max(passes_cost(system.root.size, pieces, len(system.blocks)))


def complement_costs(system: KKTSystem) -> Costs:
    """Factoring a formed Schur complement, and one solve with it."""
    return top_costs(system.corner)


def schur_costs(system: KKTSystem) -> Costs:
    blocks, root = block_costs(system, True), complement_costs(system)
    return Costs(blocks.factor + root.factor, 2 * blocks.solve + root.solve + vector_cost(system))


def krylov_step_cost(system: KKTSystem, solves: float) -> float:
    """A Krylov iteration whose product and preconditioner cost `solves`."""
    return solves + 2 * CALL + 20 * SWEEP * system.root.size
