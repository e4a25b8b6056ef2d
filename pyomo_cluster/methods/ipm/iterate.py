"""The iterate and its directions, and the fused passes over them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels import steps
from ...kernels.block import Block
from ...kernels.factors import NO_VALUES
from ...kernels.lanes import zeros
from ...kernels.steps import Linearization, Variables
from ...kkt.system import KKTSystem


@dataclass(frozen=True)
class Progress:
    """The state of an iterate, in scaled units. `error` is sum |multiplier * residual|."""

    objective: float
    complementarity: float
    error: float
    primal_residual: float
    dual_residual: float
    largest_variable: float
    largest_dual: float
    mu: float


@dataclass(frozen=True, eq=False)
class Direction:
    """A step. `limits` has, primal and dual by piece, the longest lengths that keep t and z
    positive, as (2, batches, LANES) with the top as batch 0."""

    step: Variables
    limits: np.ndarray
    sums: np.ndarray

    def change(self, primal: float, dual: float) -> float:
        """What steps of these lengths add to the complementarity."""
        return float(self.sums @ (primal, dual, primal * dual))


class Iterate:
    """Owns every vector of the method, so that an iteration allocates none."""

    def __init__(self, system: KKTSystem, side_rows: int) -> None:
        self.system = system
        self.blocks = [system.root, *system.blocks]
        self.point, *self._steps = (
            Variables(system.vector(), zeros(side_rows), zeros(side_rows)) for _ in range(3)
        )
        self.linearization = Linearization(system.vector(), zeros(side_rows), system.diagonal)
        self.rhs = system.vector()
        self.pairs = 1.0
        self.weights = np.vstack([block.data.weight for block in self.blocks])

    def side_sum(self, values: np.ndarray) -> float:
        """The weighted sum of a vector by side, over all ranks."""
        root, *others = (
            float(np.vdot(block.on_sides(values).sum(axis=1), block.data.weight))
            for block in self.blocks
        )
        return root + self.system.ranks.sum(float(sum(others)))

    def advance(
        self, direction: Direction | None = None, lengths: np.ndarray | None = None
    ) -> Progress:
        """Take a step, or none, and linearise there. `lengths` is shaped like its limits."""
        system, point = self.system, self.point
        step = direction.step if direction else point
        primal, dual = np.zeros((2, *self.weights.shape)) if lengths is None else lengths
        own_lengths = np.where(system.root.pattern.sign > 0, primal[0, 0], dual[0, 0])
        first = system.first(point.u) + own_lengths * system.first(step.u)
        head = steps.ADVANCE_SUMS + steps.ADVANCE_MAXIMA

        def run(block: Block, pulled: np.ndarray) -> np.ndarray:
            inputs = (block.graph, block.sides, block.terms, first, pulled, point, step)
            outputs = (primal, dual, self.linearization)
            return self._run(steps.advance, block, head + len(first), *inputs, *outputs)

        if direction is None:
            # A pass sets fixed columns and the duals of inequalities, which the pieces must see.
            run(system.root, NO_VALUES)
            first = system.first(point.u)
        parts = np.vstack(
            [np.zeros(head + len(first)), *(run(b, NO_VALUES) for b in system.blocks)]
        )
        sums = system.ranks.sum(parts.sum(axis=0))
        own = run(system.root, sums[head:])
        totals = (sums + own[0])[: steps.ADVANCE_SUMS]
        maxima = system.ranks.max(np.vstack([parts, own])[:, steps.ADVANCE_SUMS : head].max(axis=0))
        return Progress(*map(float, (*totals, *maxima, totals[1] / self.pairs)))

    def prepare(
        self,
        kind: int,
        target: float,
        previous: Direction | None = None,
        lengths: tuple[float, float] = (1.0, 1.0),
    ) -> Variables:
        """Fill `rhs` for a new direction, and return its storage, whose u is to be solved for."""
        keep = previous is not None and kind == steps.GONDZIO
        step = previous.step if previous else self._steps[0]
        new = self._steps[step is self._steps[0]] if keep else step
        for block in self.blocks:
            inputs = (block.sides, self.point, self.linearization, kind, target, step, *lengths)
            self._run(steps.right_hand_side, block, 0, *inputs, new.z, self.rhs)
        return new

    def complete(self, step: Variables) -> Direction:
        """Recover dt and dz once `step.u` is solved for, and run the ratio tests."""
        limits = np.empty((2, *self.weights.shape))
        inputs = (self.point, self.linearization, self.rhs, step, *limits)
        parts = np.vstack(
            [self._run(steps.recover, b, steps.RECOVER_SUMS, b.sides, *inputs) for b in self.blocks]
        )
        return Direction(step, limits, parts[0] + self.system.ranks.sum(parts[1:].sum(axis=0)))

    def _run(self, kernel: Any, block: Block, sums: int, *arguments: Any) -> np.ndarray:
        shape = (block.batches, block.cost, steps.scratch(block.data), sums)
        return self.system.team.run(kernel, *shape, block.data, *arguments)
