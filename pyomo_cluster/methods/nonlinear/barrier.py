"""The barrier problem at an iterate and at trial points: what the line search compares.

    min f(x) - mu sum log t    s.t.  equalities,  sign * activity - bound - t = 0 on each side

A bound's t is the distance to it, so the variables stay inside their bounds. All sums carry the
pieces' weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels import barrier as passes
from ...kernels.barrier import Nodes, Sides, over
from ...kernels.steps import Variables
from ...kkt.system import KKTSystem
from ..ipm.iterate import Iterate, Progress
from ..ipm.start import at_the_origin
from .functions import Functions

_DAMPING = 1e-5
"""Times mu, the pull towards its bound that keeps a variable with one bound from running away."""

_HOLD = 1e-5
"""Times mu, the curvature that does so for all variables, if a row has only one side."""

_FROM_CENTRAL = 1e10
"""How many times mu / t a multiplier may be, and how many times less."""

_RELAXATION, _KEPT_SLACK = 1e-3, 0.1
"""Times mu, how far a side is moved out. Where the feasible set is thin, or has no interior, the
multipliers then stay moderate. When it moves back, each t keeps at least the second share."""

_UNSETTLED, _ROUNDING_OF_MULTIPLIERS = 3.0, 1e-15
"""Multipliers that grow so much from one mu to the next may have no limit. The relaxation then
stays above this share of them, or their rounding would swamp the dual residual."""

_LEAST_SLACK = 1e-20

_FADING = 1e3
"""The weight of the restoration's anchor is the root of mu, but at most this many times mu."""


class Merit(NamedTuple):
    """A point's violation, and the parts of its barrier function."""

    violation: float
    objective: float
    barrier: float
    distance: float


class Barrier:
    """`iterate` and `trial` lie on the linear part of the problem, and `functions` adds the rest.

    All sides are relaxed but the bounds of the `strict` columns; without those, none is.
    With an anchor, the objective also has the distance from that, with a weight that fades with mu.
    """

    def __init__(self, iterate: Iterate, functions: Functions, strict: np.ndarray | None) -> None:
        self.iterate, self.functions, system = iterate, functions, iterate.system
        self.trial = Iterate(KKTSystem(system.root, system.blocks, system.team, system.ranks))
        self._ranks, self._team, self.mu = system.ranks, system.team, 1.0
        self._on = at_the_origin(iterate).astype(float)
        self.trial.pairs, self.trial.nonlinear = iterate.pairs, functions.activity
        iterate.nonlinear = system.vector()
        self.is_column, opening = system.vector(), system.vector()
        self._of_rows, self._sides = np.zeros((2, *self._on.shape))
        weight = functions.weight.copy()
        for block in iterate.blocks:
            share = 1.0 / self._ranks.size if block is system.root else 1.0
            n, sides, on = block.data.columns, block.sides, block.on_sides(self._on)
            block.nodes(self.is_column)[:, :n] = 1.0
            block.nodes(weight)[:] *= share
            own = block.data.weight.reshape(block.batches, 1, block.lanes)
            block.on_sides(self._sides)[:] = share * own * on
            block.on_sides(self._of_rows)[:, sides.node >= n] = 1.0
            for sign in (1.0, -1.0):
                k = np.flatnonzero(sides.sign == sign)
                block.nodes(opening)[:, sides.node[k]] += sign * on[:, k]
        lean, opening = _DAMPING * opening * self.is_column, opening * (1 - self.is_column)
        self._has_open_rows = self._ranks.any(opening.any())
        self._relaxed, self.relaxation = self._on * (strict is not None), 0.0
        is_guarded = system.vector() if strict is None else self.vector_of(strict * 1.0)
        for block in iterate.blocks:
            marks = block.nodes(is_guarded)[:, block.sides.node]
            block.on_sides(self._relaxed)[:] *= 1.0 - marks
        self._columns, self._rows = weight * self.is_column, weight * (1.0 - self.is_column)
        terms = lean, system.vector(), system.vector()
        self.nodes = Nodes(self._columns, self._rows, self.is_column, is_guarded, *terms)
        self._by_side = Sides(self._sides, self._on, self._of_rows)
        self._terms, self._proximal, self._largest = 0.0, True, np.inf
        self._multipliers = max(self._ranks.sum(float(self._rows.sum())) + iterate.pairs, 1.0)

    def vector_of(self, values: np.ndarray, places: np.ndarray | None = None) -> np.ndarray:
        """The extensive form's values, once scaled, as an iterate. Collective."""
        system, columns = self.iterate.system, self.functions.columns if places is None else places
        found, holders = system.vector(), system.vector()
        found.reshape(-1)[columns], holders.reshape(-1)[columns] = values, 1.0
        if self._ranks.size > 1:
            top = [np.where(system.first(holders) > 0, system.first(found), -np.inf)]
            system.set_first(found, np.nan_to_num(self._ranks.max(top[0]), neginf=0.0))
        for block in system.blocks:
            if used := block.pieces % block.lanes:
                block.nodes(found)[-1, :, used:] = block.nodes(found)[-1, :, used - 1 : used]
        return found

    def values(self) -> np.ndarray:
        """The iterate as the extensive form's values."""
        return self.values_of(self.iterate.point.u)

    def values_of(self, vector: np.ndarray) -> np.ndarray:
        return vector.reshape(-1)[self.functions.columns] * self.functions.units

    def hold_near(self, values: np.ndarray) -> None:
        """Let the barrier not drive variables far from these values, where nothing else cares."""
        if self._has_open_rows:
            self.anchor_at(values, np.full(len(values), _HOLD))
            self._proximal = False

    def anchor_at(self, values: np.ndarray, held: np.ndarray) -> None:
        """The distance is that of the `held` variables, each relative to its value."""
        scaled = values / self.functions.units
        self.nodes.anchor[:] = self.vector_of(scaled)
        self.nodes.hold[:] = self.vector_of(held / np.maximum(abs(scaled), 1) ** 2)

    def place(self, values: np.ndarray, least: float, share: float = 0.0) -> Merit:
        """Put the trial point there, with multipliers of one on the sides, and none on equalities.

        A row's slack is at least `least`, and at least this `share` of its violation.
        """
        u, t, z = self.trial.point
        u[:], t[:], z[:] = self.vector_of(values / self.functions.units), _LEAST_SLACK, self._on
        terms, self.relaxation = self.functions.values(u), _RELAXATION * self.mu
        self._advanced(self.trial)
        room = self.trial.linearization.side
        floor = np.where(self._of_rows > 0, np.maximum(least, -share * room), _LEAST_SLACK)
        t[:] = np.where(self._on > 0, np.maximum(room, floor), 1.0)
        return self._measured(terms)

    def put_trial(self, point: list[np.ndarray]) -> None:
        for array, saved in zip(self.trial.point, point, strict=True):
            np.copyto(array, saved)

    def set_multipliers(self, reduced_costs: np.ndarray, duals: np.ndarray, least: float) -> float:
        """Give them to the trial point, with at least `least` on each side. Returns its mu."""
        functions, (u, t, z) = self.functions, self.trial.point
        weights = functions.weight.reshape(-1)[functions.columns]
        force = self.vector_of(reduced_costs * functions.units / weights)
        force += self.vector_of(duals / functions.row_factors, functions.rows)
        np.copyto(u, -force, where=self.is_column == 0)
        for block in self.iterate.blocks:
            block.on_sides(z)[:] = (
                block.nodes(force)[:, block.sides.node] * block.sides.sign[:, None]
            )
        z[:] = np.maximum(z, least) * self._on
        return self._ranks.sum(float(np.vdot(self._sides * t, z))) / self.iterate.pairs

    def centre_trial(self, most: float) -> None:
        """Give the trial point the multipliers mu / t, but none above `most`."""
        _, t, z = self.trial.point
        np.minimum(self.mu * self._on / t, most, out=z)

    def attempt(self, step: Variables, primal: float, dual: float) -> Merit:
        """Put the trial point along a step. Its merit is NaN outside a function's domain."""
        moves = zip(self.iterate.point, (primal, primal, dual), step, self.trial.point, strict=True)
        self._team.run([over(move[0], passes.add_multiple, *move) for move in moves])
        return self._measured(self.functions.values(self.trial.point.u))

    def follow_mu(self) -> Merit:
        """Put the trial point at the iterate, with the relaxation that belongs to mu.

        A variable that its bound overtakes moves with it.
        """
        before, self._largest = self._largest, self.largest_multiplier()
        least = _ROUNDING_OF_MULTIPLIERS * self._largest * (self._largest > _UNSETTLED * before)
        relaxation = max(_RELAXATION * self.mu, min(self.relaxation, least))
        change, self.relaxation = relaxation - self.relaxation, relaxation
        self.put_trial(list(self.iterate.point))
        u, t, _ = self.trial.point
        moved = t + change * self._relaxed
        np.maximum(moved, _KEPT_SLACK * t, out=t)
        pushes = (t - moved) * (1.0 - self._of_rows)
        for block in self.iterate.blocks:
            for sign in (1.0, -1.0):
                k = np.flatnonzero(block.sides.sign == sign)
                block.nodes(u)[:, block.sides.node[k]] += sign * block.on_sides(pushes)[:, k]
        return self._measured(self.functions.values(u))

    def _advanced(self, iterate: Iterate) -> Progress:
        progress = iterate.advance()
        side, relaxation = iterate.linearization.side, self.relaxation
        self._team.run([over(side, passes.add_multiple, side, relaxation, self._relaxed, side)])
        return progress

    def _measured(self, terms: float) -> Merit:
        """A row's slack first takes up all the room that there is, which can only help."""
        objective = self._advanced(self.trial).objective + terms
        (u, t, _), found = self.trial.point, self.trial.linearization
        jobs = [
            over(u, passes.merit_of_nodes, self.nodes, u, found.node),
            over(t, passes.merit_of_sides, self._by_side, t, found.side),
        ]
        sums = self._ranks.sum(self._team.run(jobs, 3).sum(axis=0)).tolist()
        return Merit(sums[0], objective, *sums[1:])

    def has_moved(self) -> bool:
        return self._ranks.any(not np.array_equal(self.trial.point.u, self.iterate.point.u))

    def accept(self, has_moved: bool = True) -> Progress:
        """Make the trial point the iterate, and take the derivatives there."""
        point, trial, band = self.iterate.point, self.trial.point, (self.mu, _FROM_CENTRAL)
        np.copyto(point.u, trial.u)
        self._team.run([over(point.t, passes.near_central, self._by_side, trial, *band, point)])
        return self.differentiate() if has_moved else self.linearize()

    def differentiate(self) -> Progress:
        self._terms = self.functions.derivatives(self.iterate.point.u)
        return self.linearize()

    def linearize(self) -> Progress:
        """The residuals at the iterate, for the current mu."""
        vectors = self.functions.added, self.iterate.nonlinear
        self._team.run([over(vectors[0], passes.add_pull, *self._own_terms(), *vectors)])
        progress = self._advanced(self.iterate)
        return progress._replace(objective=progress.objective + self._terms)

    def _own_terms(self) -> tuple[Nodes, np.ndarray, float, float]:
        """What this class adds to the objective, at the iterate."""
        return self.nodes, self.iterate.point.u, self.mu, self.fading()

    def fading(self) -> float:
        """The weight of the distance from the anchor."""
        return float(min(self.mu**0.5, _FADING * self.mu) if self._proximal else self.mu)

    def level(self, merit: Merit) -> float:
        """The barrier function."""
        return merit.objective + self.mu * merit.barrier + self.fading() * merit.distance

    def slope(self, step: Variables) -> float:
        """That of the barrier function along a step."""
        t, gradient = self.iterate.point.t, self.functions.gradient
        jobs = [
            over(step.u, passes.slope_of_nodes, *self._own_terms(), gradient, step.u),
            over(t, passes.slope_of_sides, self._by_side, t, self.mu, step.t),
        ]
        return self._ranks.sum(float(self._team.run(jobs, 1).sum()))

    def off_centre(self) -> float:
        """The largest distance of a product t z from mu."""
        point = self.iterate.point
        job = over(point.t, passes.off_centre, self._by_side, point, self.mu)
        return self._ranks.max(float(self._team.run([job], 1).max()))

    def largest_force(self) -> float:
        """Of the objective's slopes and the sides' multipliers, and at least one."""
        largest = max(np.abs(self.functions.gradient).max(), self.iterate.point.z.max(initial=1.0))
        return self._ranks.max(float(largest))

    def largest_multiplier(self) -> float:
        """Of the rows."""
        sizes = np.abs(self.iterate.point.u)
        return self._ranks.max(float(sizes.max(initial=0.0, where=self._rows > 0)))

    def mean_multiplier(self) -> float:
        u, _, z = self.iterate.point
        jobs = [over(u, passes.sizes, self._rows, u), over(z, passes.sizes, self._sides, z)]
        total = self._team.run(jobs, 2)[:, 0].sum()
        return self._ranks.sum(float(total)) / self._multipliers

    def relative_size(self, step: Variables) -> float:
        """The largest move of a variable, relative to its value."""
        moves = np.abs(self.iterate.point.u)
        moves += 1.0
        np.divide(step.u, moves, out=moves)
        moves *= self.is_column
        return self._ranks.max(float(np.abs(moves, out=moves).max(initial=0.0)))

    def moves_a_guarded(self, step: Variables) -> bool:
        """Whether one changes by a tenth. Under a root, that counts however small it is."""
        return self._ranks.any(
            (10 * abs(step.u) * self.nodes.is_guarded > abs(self.iterate.point.u)).any()
        )

    def curves_up(self, step: Variables, product: np.ndarray, least: float) -> bool:
        """The test of Chiang and Zavala (2016). `product` is the KKT matrix times the step's dx."""
        (u, t, z), residual = self.iterate.point, self.iterate.linearization.node
        sums = [
            np.vdot(self._columns * step.u, product - least * step.u),
            np.vdot(self._sides * self._of_rows * z / t, step.t**2),
            np.vdot(self._rows * (u + step.u), residual),
        ]
        columns, rows, gain = self._ranks.sum(np.array(sums))
        return bool(columns + rows + max(-gain, 0.0) >= 0)
