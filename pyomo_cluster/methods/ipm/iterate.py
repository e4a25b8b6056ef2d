"""The iterate and its directions, and the fused passes over them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels import steps
from ...kernels.block import Block
from ...kernels.factors import NO_LANES, NO_VALUES
from ...kernels.lanes import zeros
from ...kernels.steps import Aim, Linearization, Variables
from ...kkt.system import KKTSystem

_LEEWAY = 60.0
"""The most that holding back a t or a z may add to a residual, in roots of mu."""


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
    """A step. `limits` has the longest primal and dual lengths that keep t and z positive.

    A longer step has to hold some of them back. Primal and dual, `held` has the complementarity
    that this adds at each length of `steps.LADDER`, and `reach` the length at which it adds too
    much to one residual.
    """

    step: Variables
    limits: np.ndarray
    sums: np.ndarray
    held: np.ndarray
    reach: np.ndarray

    def change(self, primal: float, dual: float) -> float:
        """What steps of these lengths add to the complementarity."""
        return float(self.sums @ (primal, dual, primal * dual))


class Iterate:
    """Owns every vector of the method, so that an iteration allocates none."""

    def __init__(self, system: KKTSystem) -> None:
        self.system = system
        self.blocks = [system.root, *system.blocks]
        side_rows = sum(block.side_rows for block in self.blocks)
        self.point, *self._steps = (
            Variables(system.vector(), zeros(side_rows), zeros(side_rows)) for _ in range(3)
        )
        self.linearization = Linearization(system.vector(), zeros(side_rows), system.diagonal)
        self.rhs = system.vector()
        self.pairs = self._mu = 1.0
        self.nonlinear = NO_LANES
        """What nonlinear terms add to each row's activity and to each column's gradient."""

    def side_sum(self, values: np.ndarray) -> float:
        """The weighted sum of a vector by side, over all ranks."""
        root, *others = (
            float(
                np.vdot(
                    np.einsum("bsl->bl", block.on_sides(values), dtype=float), block.data.weight
                )
            )
            for block in self.blocks
        )
        return root + self.system.ranks.sum(float(sum(others)))

    def advance(
        self,
        direction: Direction | None = None,
        lengths: tuple[float, float] = (0.0, 0.0),
        kept: tuple[float, float] = (0.0, 0.0),
    ) -> Progress:
        """Take a step, or none, and linearise there.

        Each t and z keeps at least the shares `kept` of its value.
        """
        system, point = self.system, self.point
        step = direction.step if direction else point
        head, first = steps.ADVANCE_SUMS + steps.ADVANCE_MAXIMA, NO_VALUES

        def run(
            blocks: list[Block], lengths: tuple, pulled: np.ndarray, out: Linearization
        ) -> np.ndarray:
            vectors = (first, pulled, self.nonlinear, point, step, *lengths, kept, out)
            jobs = [steps.advance.job(b, b.graph, b.sides, b.terms, *vectors) for b in blocks]
            return system.team.run(jobs, head + len(first))

        if system.pieces:
            # The top moves first, for the pieces to see, and is linearised last.
            run([system.root], lengths, NO_VALUES, Linearization(NO_LANES, NO_LANES, NO_LANES))
            first = system.first(point.u)
        parts = run(system.blocks, lengths, NO_VALUES, self.linearization)
        sums = system.ranks.sum(parts.sum(axis=0))
        rest = (0.0, 0.0) if system.pieces else lengths
        own = run([system.root], rest, sums[head:], self.linearization)[:, :head]
        totals, parts = (sums[:head] + own[0])[: steps.ADVANCE_SUMS], parts[:, :head]
        maxima = system.ranks.max(np.vstack([parts, own])[:, steps.ADVANCE_SUMS :].max(axis=0))
        self._mu = totals[1] / self.pairs
        return Progress(*map(float, (*totals, *maxima, self._mu)))

    def prepare(self, aim: Aim, previous: Direction | None) -> Variables:
        """Fill `rhs` for a new direction, and return its storage, whose u is to be solved for."""
        step = previous.step if previous else self._steps[0]
        self._given = (self.point, self.linearization, aim, step, self.rhs)
        jobs = [steps.right_hand_side.job(b, b.sides, *self._given) for b in self.blocks]
        self.system.team.run(jobs)
        return self._steps[step is self._steps[0]] if aim.kind == steps.GONDZIO else step

    def complete(self, step: Variables) -> Direction:
        """Recover dt and dz once `step.u` is solved for, and run the ratio tests."""
        system, count = self.system, steps.RECOVER_SUMS
        inputs, width = (*self._given, step, _LEEWAY * self._mu**0.5), count + steps.RECOVER_MAXIMA
        jobs = [steps.recover.job(system.root, system.root.sides, *inputs, sums_from=width)]
        jobs += [steps.recover.job(block, block.sides, *inputs) for block in system.blocks]
        pieces, top = system.team.run(jobs, 2 * width).reshape(-1, 2, width).swapaxes(0, 1)
        sums = top[:, :count].sum(axis=0) + system.ranks.sum(pieces[:, :count].sum(axis=0))
        longest = 1.0 / system.ranks.max(np.maximum(pieces, top)[:, count:].max(axis=0))
        return Direction(step, longest[:2], sums[:3], sums[3:].reshape(2, -1), longest[2:])
