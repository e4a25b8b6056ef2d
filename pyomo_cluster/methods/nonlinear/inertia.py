"""Regularization of the Hessian that give the KKT matrix the inertia of a minimum.

The inertia of the whole is that of the pieces plus that of the Schur complement. A piece that is
wrong gets a shift of its own, so that one nonconvex scenario does not shorten the steps of all. The
sizes follow Wächter and Biegler (2006).
"""

from __future__ import annotations

import numpy as np

from ...kernels import barrier as passes
from ...kernels.barrier import over
from ...kernels.factors import NO_LANES
from ...kernels.pivots import Regularization
from ...kkt.protocol import Inertia
from ...kkt.system import KKTSystem, Sizes
from ..ipm.iterate import Progress
from ..ipm.metric import Metric
from .barrier import Barrier

_FIRST, _LEAST, _MOST = 1e-4, 1e-20, 1e20
_FIRST_RISE, _RISE, _FALL, _FASTEST_FALL = 100.0, 8.0, 3.0, 100.0
_SHARE_OF_MU = 1e-4
_LEAST_PIVOT = 1e-50


class _Ladder:
    """Shifts that start at zero in each iteration, and rise from below where they last were.

    While the first rung keeps being enough, it falls ever faster. A shift that is far too large
    makes the steps so short that the barrier problem looks solved.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.now, self._last, self._fall = np.zeros(shape), np.zeros(shape), np.full(shape, _FALL)

    def reset(self) -> None:
        was_enough = (self.now > 0) & (self.now <= self._last / self._fall)
        self._fall = np.where(was_enough, np.minimum(_FALL * self._fall, _FASTEST_FALL), _FALL)
        self._last = np.where(self.now > 0, self.now, self._last)
        self.now = np.zeros_like(self.now)

    def rise(self, wrong: np.ndarray | bool, floor: float = 0.0) -> None:
        known, now = self._last > 0, np.maximum(self.now, floor)
        first = np.where(known, np.maximum(self._last / self._fall, _LEAST), _FIRST)
        higher = np.where(now > 0, now * np.where(known, _RISE, _FIRST_RISE), first)
        self.now = np.where(wrong, higher, self.now)


class Convexified(Metric):
    """The Newton system of a barrier problem, with its Hessian and the shifts on the diagonal.

    A variable's regularisation falls with the square of its size, as its curvature tends to.
    Near its bound, a root has negative curvature without limit, and a shift that matched it would
    freeze all other variables. So a shift of one also takes such curvature away.
    """

    refinements, patience, most_shifts = 10, 3, Regularization(1e-3, 1e-4)

    def __init__(self, barrier: Barrier) -> None:
        super().__init__(barrier.iterate)
        self._barrier, self.system = barrier, barrier.functions.system
        system = self.system
        self._exact = KKTSystem(system.root, system.blocks, system.team, system.ranks)
        self._shares, self._shifts, self._no_shifts = (system.vector() for _ in range(3))
        self.forget()

    def forget(self) -> None:
        self._common, self.damping = _Ladder(()), 0.0
        self._own = [_Ladder(block.data.weight.shape) for block in self.system.blocks]

    def harmless(self, progress: Progress) -> float:
        return _SHARE_OF_MU * min(progress.dual_residual, 1.0)

    def balance(self, primal: float, dual: float) -> float:
        """An error counts by what it changes in the objective, and so by its own step too."""
        return (dual / primal) ** 2

    def regularise(self, regularization: Regularization) -> Regularization:
        barrier, system, common = self._barrier, self.system, self._common.now
        shifts = [common, *(np.maximum(own.now, common)[:, None] for own in self._own)]
        if is_shifted := any(shift.any() for shift in shifts):
            for block, shift in zip((system.root, *system.blocks), shifts, strict=True):
                block.nodes(self._shifts)[:] = shift
        given = (
            self.iterate.linearization.diagonal,
            barrier.functions.curvature,
            self._shifts if is_shifted else self._no_shifts,
        )
        factors = barrier.fading(), float(self.damping), float(regularization.primal)
        u, out = self.iterate.point.u, (self._exact.diagonal, self._shares, system.diagonal)
        system.team.run([over(u, passes.diagonals, barrier.nodes, u, given, factors, out)])
        return Regularization(_LEAST_PIVOT, regularization.dual)

    def residual(
        self,
        rhs: np.ndarray,
        vector: np.ndarray,
        regularization: Regularization,
        out: np.ndarray = NO_LANES,
    ) -> Sizes:
        sizes = self._exact.residual(rhs, vector, Regularization(0.0, regularization.dual), out)
        job = over(vector, passes.sizes, self._shares, vector)
        moved = self.system.team.run([job], 2)[:, 1].max()
        return sizes._replace(primal=self.system.ranks.max(float(moved)))

    def reset(self) -> None:
        """Begin an iteration, without shifts."""
        for ladder in (self._common, *self._own):
            ladder.reset()

    def largest(self) -> float:
        """The largest shift. Collective."""
        ladders = self._common, *self._own
        return self.system.ranks.max(max(float(ladder.now.max()) for ladder in ladders))

    def exhausted(self) -> bool:
        return self.largest() > _MOST

    def shift_all(self, floor: float = 0.0) -> None:
        self._common.rise(True, floor)

    def accepts(self, inertia: Inertia) -> bool:
        """Whether the inertia is right, as far as it is known. If not, shifts rise. Collective."""
        pairs = zip(inertia.pieces, self.system.blocks, strict=False)
        real = [surplus * (block.data.weight > 0) for surplus, block in pairs]
        sums = [sum(each.sum() for each in real), sum(map(np.count_nonzero, real))]
        surplus, wrong = self.system.ranks.sum(np.array(sums, dtype=float))
        if not (wrong if inertia.rest is None else surplus + inertia.rest):
            return True
        if not wrong:
            self.shift_all()
        for ladder, own in zip(self._own, inertia.pieces, strict=False):
            ladder.rise(own != 0, float(self._common.now))
        return False
