"""The iterate and its directions, and the fused passes over them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels import steps
from ...kernels.block import Block
from ...kernels.factors import NO_LANES, NO_VALUES
from ...kernels.lanes import zeros
from ...kernels.steps import Aim, Linearization, Variables
from ...kkt.system import KKTSystem

_LEEWAY, _LATE_LEEWAY, _INEXACT_LEEWAY = 600.0, 1e5, 1e2
"""The most that holding back a t or a z may add to a residual, in roots of mu and in mu itself.
The second binds near the end, where few steps are left to remove a residual. The third replaces it
for a Krylov method, whose errors are a share of the residuals, and so must fall with mu."""

_NOWHERE = Linearization(NO_LANES, NO_LANES, NO_LANES)


class Progress(NamedTuple):
    """The state of an iterate, in scaled units. `error` is sum |multiplier * residual|."""

    objective: float
    complementarity: float
    error: float
    primal_residual: float
    dual_residual: float
    largest_variable: float
    largest_dual: float
    mu: float


class Direction(NamedTuple):
    """A step. `limits` has the longest primal and dual lengths that keep t and z positive.

    A longer step has to hold some of them back. Primal and dual, `held` has the complementarity
    that this adds at each length of `steps.LADDER`, and `reach` the length at which it adds too
    much to one residual.
    """

    step: Variables
    limits: Sequence[float] = ()
    sums: Sequence[float] = ()
    held: Sequence[Sequence[float]] = ()
    reach: Sequence[float] = ()

    def change(self, primal: float, dual: float) -> float:
        """What steps of these lengths add to the complementarity."""
        return self.sums[0] * primal + self.sums[1] * dual + self.sums[2] * primal * dual


class Iterate:
    """Owns every vector of the method, so that an iteration allocates none."""

    def __init__(self, system: KKTSystem) -> None:
        self.system, self.rhs = system, system.vector()
        self.point, *self._steps = (
            Variables(system.vector(), NO_LANES, NO_LANES) for _ in range(3)
        )
        self.linearization = Linearization(system.vector(), NO_LANES, system.diagonal)
        self.allocate_sides()
        self.pairs = self._mu = 1.0
        self.nonlinear = NO_LANES
        """What nonlinear terms add to each row's activity and to each column's gradient."""

    def allocate_sides(self) -> None:
        """Fit the vectors by side to the system's blocks."""
        self.blocks = [self.system.root, *self.system.blocks]
        rows = sum(block.side_rows for block in self.blocks)
        if rows != len(self.point.t):
            self.point, *self._steps = (
                Variables(each.u, zeros(rows), zeros(rows)) for each in (self.point, *self._steps)
            )
            self.linearization = self.linearization._replace(side=zeros(rows))

    def side_sum(self, values: np.ndarray) -> float:
        """The weighted sum of a vector by side, over all ranks."""
        sums = [
            np.vdot(np.einsum("bsl->bl", block.on_sides(values), dtype=float), block.data.weight)
            for block in self.blocks
        ]
        return float(self.system.ranks.sum_of_stages(sums))

    def side_count(self, on: np.ndarray) -> float:
        """The weighted number of complementary pairs, given the sides that are switched on."""
        return self.side_sum(on)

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
        count, first, pulled = steps.ADVANCE_SUMS, NO_VALUES, NO_VALUES
        head, found = count + steps.ADVANCE_MAXIMA, []

        def run(blocks: list[Block], lengths: tuple, out: Linearization) -> np.ndarray:
            vectors = (first, pulled, self.nonlinear, point, step, *lengths, kept, out)
            jobs = [steps.advance.job(b, b.graph, b.sides, b.terms, *vectors) for b in blocks]
            return system.team.run(jobs, head + len(first))

        # The top moves first, for the pieces and its own stretches to see, and is linearised last.
        if has_moved := system.pieces or system.root.stretches > 1:
            run([system.root], lengths, _NOWHERE)
        if system.pieces:
            first = system.first(point.u)
            parts = run(system.blocks, lengths, self.linearization)
            found, pulled = parts[:, :head].tolist(), system.ranks.sum(parts[:, head:].sum(axis=0))
        top = run([system.root], (0.0, 0.0) if has_moved else lengths, self.linearization)
        totals = system.combined(found, top[:, :head].tolist(), count)
        self._mu = totals[1] / self.pairs
        return Progress._make([*totals, self._mu])

    def prepare(self, aim: Aim, previous: Direction | None) -> Variables:
        """Fill `rhs` for a new direction, and return its storage, whose u is to be solved for."""
        step = previous.step if previous else self._steps[0]
        self._given = (self.point, self.linearization, aim, step, self.rhs)
        jobs = [steps.right_hand_side.job(b, b.sides, *self._given) for b in self.blocks]
        self.system.team.run(jobs)
        return self._steps[step is self._steps[0]] if aim.kind == steps.GONDZIO else step

    def complete(self, step: Variables, exact: bool) -> Direction:
        """Recover dt and dz once `step.u` is solved for, and run the ratio tests."""
        system, count = self.system, steps.RECOVER_SUMS
        leeway = min(
            _LEEWAY * self._mu**0.5, (_LATE_LEEWAY if exact else _INEXACT_LEEWAY) * self._mu
        )
        inputs, width = (*self._given, step, leeway), count + steps.RECOVER_MAXIMA
        jobs = [steps.recover.job(system.root, system.root.sides, *inputs, sums_from=width)]
        jobs += [steps.recover.job(block, block.sides, *inputs) for block in system.blocks]
        rows = system.team.run(jobs, 2 * width).tolist()
        found = system.combined([r[:width] for r in rows], [r[width:] for r in rows], count)
        longest = [1.0 / each if each else np.inf for each in found[count:]]
        middle = 3 + len(steps.LADDER)
        held = found[3:middle], found[middle:count]
        return Direction(step, longest[:2], found[:3], held, longest[2:])
