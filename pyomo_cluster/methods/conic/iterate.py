"""An iterate with cones. Each is one more side, with a slack s and a multiplier z.

    v - s = 0      s o z = mu e      where v is a cone's columns, and o the Jordan product

Eliminating ds and dz adds W^-2 to the Hessian of v. Its arrow has entries of its own, and its part
of rank one is the cone's extra row.
"""

from __future__ import annotations

import numpy as np

from ...kernels import cones
from ...kernels.sorting import starts_of
from ...kernels.steps import Aim, Variables
from ...kkt.system import KKTSystem
from ...support.matrices import rank_among_equals
from ...support.ranks import Ranks
from ..ipm.iterate import Direction, Iterate, Progress
from ..ipm.overlay import SPARE, Overlay
from ..ipm.scaled import ScaledProblem
from .form import ConicForm

_TO_BOUNDARY = 0.99
_PUSH, _LEAST_PUSH = 0.3, 0.1


class Layout:
    """The cones as the kernels take them. Every rank holds all of the first stage's, which lead.

    Attributes:
        columns, entries: the columns that this rank has, and their places among all entries.
        owner, counts: the cone of each of those, and whether this rank is the one that counts it.
        counted: likewise for each cone.
    """

    def __init__(self, form: ConicForm, ranks: Ranks) -> None:
        self._ranks, count, shared = ranks, len(form.head), int(form.is_shared.sum())
        self.columns, self.owner = np.r_[form.head, form.tail], np.r_[np.arange(count), form.owner]
        is_own = self.columns >= form.problem.first.n_columns
        self.counts, self.counted = is_own | (ranks.rank == 0), ~form.is_shared | (ranks.rank == 0)
        common, own = (np.bincount(self.owner[k], minlength=count) for k in (~is_own, is_own))
        before = np.zeros(count, dtype=int)
        for rank, theirs in enumerate(ranks.gather(own[:shared].copy())):
            before[:shared] += theirs * (rank < ranks.rank)
            own[:shared] += theirs * (rank != ranks.rank)
        self.start = starts_of(common + own).astype(np.int32)
        self.entries = self.start[self.owner] + rank_among_equals(self.owner * 2 + is_own)
        self.entries += (common + before)[self.owner] * is_own
        order = np.argsort(self.entries, kind="stable")
        for name in ("columns", "owner", "counts", "entries"):
            setattr(self, name, getattr(self, name)[order])
        self.heads, self._shared = self.start[:-1], self.start[shared]

    def whole(self, own: np.ndarray) -> np.ndarray:
        """All entries, from those of this rank's columns. Collective."""
        if self._ranks.size == 1:
            return own
        every = np.zeros(self.start[-1])
        every[self.entries] = own * self.counts
        every[: self._shared] = self._ranks.sum(every[: self._shared])
        return every

    def own(self, whole: np.ndarray) -> np.ndarray:
        return whole if self._ranks.size == 1 else whole[self.entries]

    def sums(self, whole: np.ndarray) -> np.ndarray:
        return np.add.reduceat(whole, self.heads)

    def tail_norms(self, whole: np.ndarray) -> np.ndarray:
        squares = whole**2
        squares[self.heads] = 0.0
        return np.sqrt(self.sums(squares))


class ConicIterate(Iterate):
    """`overlay.system` is the KKT matrix. s is in the problem's units, and z per unit of weight.

    `off_centre` is the most by which an eigenvalue of an s o z differs from the mean of its two.
    """

    def __init__(self, form: ConicForm, scaled: ScaledProblem, linear: KKTSystem) -> None:
        super().__init__(linear)
        self.overlay = overlay = Overlay(scaled, linear, indefinite=False)
        overlay.system.diagonal, self.nonlinear = self.linearization.diagonal, overlay.added
        self.layout = layout = Layout(form, linear.ranks)
        self._nodes, self._rows = overlay.columns[layout.columns], overlay.rows[form.extra_row]
        heads = overlay.columns[form.head][layout.owner]
        self._units, of_heads = (
            scaled.scaling.primal * overlay.scales.ravel()[k] for k in (self._nodes, heads)
        )
        self.weights = overlay.weight.ravel()[self._rows]
        self._shares = self.weights[layout.owner] * self._units * layout.counts
        arrow, is_tail = np.full(len(heads), overlay.whole.array.size + SPARE), heads != self._nodes
        arrow[is_tail] = overlay.entries(self._nodes[is_tail], heads[is_tail])
        overlay.plain.fill(lambda out: np.add.at(out, self._rows, 1.0))
        self._extra_rows = np.flatnonzero(overlay.plain.array[:-1])

        self._size = np.sqrt(layout.sums(layout.whole(self._units) ** 2))
        by_cone = self.weights * layout.counted, *np.zeros((2, len(self._size)))
        self._cones = own = cones.Cones(layout.start, *by_cone, *np.zeros((8, layout.start[-1])))
        own.s[layout.heads], own.z[layout.heads] = self._size, 1 / self._size
        self._moves = [cones.Move(*np.zeros((6, len(own.s)))) for _ in self._steps]
        writes = [
            (own.z, self._nodes, -self._shares),
            (own.diagonal, 2 * overlay.size + self._nodes, self._shares * self._units),
            (own.arrow, arrow, self._shares * of_heads),
            (own.extra, overlay.entries(self._rows[layout.owner], self._nodes), self._shares),
        ]
        self._writes = [(v, at, each * overlay.whole.per_unit(at)) for v, at, each in writes]
        self._shares *= overlay.plain.per_unit(self._nodes)
        for ledger in (overlay.whole, overlay.plain):
            ledger.fill(lambda _: None)
        self.off_centre, self._primal = 0.0, scaled.scaling.primal

    def values_of(self, columns: np.ndarray) -> np.ndarray:
        """In the problem's units."""
        nodes = self.overlay.columns[columns]
        return self._primal * self.overlay.scales.take(nodes) * self.point.u.take(nodes)

    def side_count(self, on: np.ndarray) -> float:
        return super().side_count(on) + self.system.ranks.sum(float(self._cones.weight.sum()))

    def finish_start(self) -> Progress:
        """Move s and z as the start has moved the sides' t and z, and push them into the cones."""
        own, move, heads = self._cones, self._moves[0], self.layout.heads
        self.point.u.reshape(-1)[self._extra_rows] = 0.0
        for values, change, unit in ((own.s, move.s, self._size), (own.z, move.z, 1 / self._size)):
            values += change
            size = np.maximum(np.abs(values[heads]), self.layout.tail_norms(values))
            values[heads] = (1 + _PUSH) * size + _LEAST_PUSH * unit
        return self.advance()

    def advance(
        self,
        direction: Direction | None = None,
        lengths: tuple[float, float] = (0.0, 0.0),
        kept: tuple[float, float] = (0.0, 0.0),
    ) -> Progress:
        own, ranks, sums = self._cones, self.system.ranks, np.zeros(3)
        values = self.point.u.reshape(-1).take(self._nodes)
        if direction:
            move, step = self._move(direction.step), direction.step.u.reshape(-1)
            step[self._extra_rows] = 0.0
            values += lengths[0] * step.take(self._nodes)
            own.s[:] += lengths[0] * move.s
            own.z[:] += lengths[1] * move.z
        np.subtract(self.layout.whole(values * self._units), own.s, out=own.residual)
        cones.scale(own, sums)
        self.overlay.system.entries_changed()
        self.overlay.whole.refill(lambda out: self._write(out, *self._writes))
        progress = super().advance(direction, lengths, kept)
        self.linearization.diagonal[:] += self.overlay.curvature
        self.linearization.diagonal.reshape(-1)[self._extra_rows] = -1.0

        products, error = ranks.sum(sums[:2]).tolist()
        primal = np.abs(self.layout.own(own.residual) / self._units).max(initial=0.0)
        primal, self.off_centre = ranks.max(np.array([primal, sums[2]])).tolist()
        self._mu = (progress.complementarity + products) / self.pairs
        return progress._replace(
            complementarity=progress.complementarity + products,
            error=progress.error + error,
            primal_residual=max(progress.primal_residual, primal),
            mu=self._mu,
        )

    def prepare(self, aim: Aim, previous: Direction | None) -> Variables:
        step, plain = super().prepare(aim, previous), self.overlay.plain
        move = self._move(step)
        cones.aim_at(self._cones, aim, self._move(previous.step) if previous else move, move)
        plain.refill(lambda out: self._write(out, (move.pull, self._nodes, self._shares)))
        self.rhs += plain.array[:-1]
        return step

    def complete(self, step: Variables, exact: bool) -> Direction:
        found, ranks, sums = super().complete(step, exact), self.system.ranks, np.zeros(5)
        u = step.u.reshape(-1)
        change = self.layout.whole(u.take(self._nodes) * self._units)
        cones.recover(self._cones, change, u.take(self._rows), self._move(step), sums)
        longest = _TO_BOUNDARY / ranks.max(sums[3:])
        return found._replace(
            limits=np.minimum(found.limits, longest).tolist(),
            sums=(found.sums + ranks.sum(sums[:3])).tolist(),
            reach=np.minimum(found.reach, longest).tolist(),
        )

    def _move(self, step: Variables) -> cones.Move:
        return self._moves[step is self._steps[1]]

    def _write(self, out: np.ndarray, *writes: tuple[np.ndarray, np.ndarray, np.ndarray]) -> None:
        for values, places, factors in writes:
            out[places] = self.layout.own(values) * factors
