"""What residuals and the regularisation are relative to.

An interior-point step does not depend on the units of the variables, but its regularisation and
the norm of its error do. One unit for all is quick, and right if the scaled solution is moderate.
Where it spans many orders of magnitude, each equation needs a unit of its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.tolerances import CANCELLATION
from ...kernels.factors import NO_LANES
from ...kernels.pivots import Regularization
from ...kkt.system import KKTSystem, Sizes
from .iterate import Iterate, Progress

_NO_SHIFTS = Regularization(0.0, 0.0)
_LEAST_PIVOTS = Regularization(1e-35, 1e-35)
_SHARE_OF_MU = 5e-2


class Metric:
    """The units of the scaled problem."""

    refinements, patience = 3, 1
    """The most GMRES steps for a direction, and how many in a row may gain little."""

    thorough = False
    """Whether a predictor is refined too, when the last iteration's directions needed it."""

    most_shifts = Regularization(1e-7, 1e-4)

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self.system = iterate, iterate.system
        self.system.diagonal = iterate.linearization.diagonal

    def follow(self, progress: Progress) -> Progress:
        """Take in a new iterate. Returns its progress, with residuals in this metric."""
        return progress

    def errors(self, progress: Progress) -> tuple[float, float]:
        """The primal and dual residuals, about as the final check will see them."""
        return (
            progress.primal_residual / (1.0 + CANCELLATION * progress.largest_variable),
            progress.dual_residual / (1.0 + CANCELLATION * progress.largest_dual),
        )

    def harmless(self, progress: Progress) -> float:
        """An error in a direction that is too small to hold the method back."""
        return _SHARE_OF_MU * min(progress.mu, 1.0)

    def balance(self, primal: float, dual: float) -> float:
        """The ratio of the two shifts at which steps of these sizes get equal errors."""
        return dual / primal

    def regularise(self, regularization: Regularization) -> Regularization:
        """Prepare the system's diagonal. Returns what its factorisation is still to add."""
        return regularization

    def residual(
        self,
        rhs: np.ndarray,
        vector: np.ndarray,
        regularization: Regularization,
        out: np.ndarray = NO_LANES,
    ) -> Sizes:
        """As `KKTSystem.residual`, in this metric."""
        return self.system.residual(rhs, vector, regularization, out)

    def plain(self, residual: np.ndarray) -> np.ndarray:
        """A residual in this metric as a right-hand side."""
        return residual


class Relative(Metric):
    """Each equation counts relative to its terms, and each unknown relative to its value.

    A pivot's shift is multiplied by the first over the second. An equation without large terms
    counts in the scaled units or in the user's `units`, whichever are finer.
    """

    refinements, patience, thorough = 20, 5, True

    def __init__(self, iterate: Iterate, units: np.ndarray) -> None:
        super().__init__(iterate)
        self._least = np.minimum(units, 1.0)
        system, blocks = self.system, iterate.blocks
        system.diagonal = system.vector()
        unsigned = [replace(b, data=b.data._replace(pool=np.abs(b.data.pool))) for b in blocks]
        self._magnitudes = KKTSystem(unsigned[0], unsigned[1:], system.team, system.ranks)
        self._is_column = np.zeros(units.shape, dtype=bool)
        for block in blocks:
            block.nodes(self._is_column)[:, : block.data.columns] = True
        self._size = self._value = self._ratio = self._added = np.ones((system.rows, 1))

    def follow(self, progress: Progress) -> Progress:
        iterate, found = self.iterate, self.iterate.linearization
        value = np.abs(iterate.point.u)
        terms = self._magnitudes.multiply(value, _NO_SHIFTS)
        for block in iterate.blocks:
            # A penalty that a bound's multiplier balances leaves rounding of its own size.
            own = block.sides.node < block.data.columns
            multipliers = block.on_sides(iterate.point.z)[:, own].swapaxes(0, 1)
            np.add.at(block.nodes(terms).swapaxes(0, 1), block.sides.node[own], multipliers)
        self._size, self._value = self._least + CANCELLATION * terms, 1.0 + CANCELLATION * value
        self._ratio = np.where(self._is_column, 1.0, -1.0) * self._size / self._value
        dual, primal = self._largest(found.node / self._size)
        activity = np.where(self._is_column, self._value, self._size)
        for block in iterate.blocks:
            size = block.nodes(activity)[:, block.sides.node] + block.on_sides(iterate.point.t)
            primal = max(primal, np.abs(block.on_sides(found.side) / size).max(initial=0.0))
        primal = self.system.ranks.max(float(primal))
        return progress._replace(primal_residual=primal, dual_residual=dual)

    def errors(self, progress: Progress) -> tuple[float, float]:
        return progress.primal_residual, progress.dual_residual

    def harmless(self, progress: Progress) -> float:
        return 0.0

    def regularise(self, regularization: Regularization) -> Regularization:
        self._added = self._shifted(regularization)
        np.add(self.iterate.linearization.diagonal, self._added, out=self.system.diagonal)
        return _LEAST_PIVOTS

    def residual(
        self,
        rhs: np.ndarray,
        vector: np.ndarray,
        regularization: Regularization,
        out: np.ndarray = NO_LANES,
    ) -> Sizes:
        out = out if len(out) else self.system.vector()
        self.system.residual(rhs, vector, _NO_SHIFTS, out)
        out += (1.0 if len(rhs) else -1.0) * (self._added - self._shifted(regularization)) * vector
        out /= self._size
        return Sizes(max(self._largest(out)), *self._largest(vector / self._value))

    def plain(self, residual: np.ndarray) -> np.ndarray:
        return residual * self._size

    def _shifted(self, regularization: Regularization) -> np.ndarray:
        return np.where(self._is_column, *regularization) * self._ratio

    def _largest(self, vector: np.ndarray) -> tuple[float, float]:
        """The largest magnitudes on the columns and on the rows; infinite after a NaN."""
        sizes = np.nan_to_num(np.abs(vector), nan=np.inf)
        found = [sizes.max(initial=0.0, where=mask) for mask in (self._is_column, ~self._is_column)]
        columns, rows = self.system.ranks.max(np.array(found))
        return float(columns), float(rows)
