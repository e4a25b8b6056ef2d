"""A Schur complement that is formed and factored: K_0 plus a clique on each piece's border."""

from __future__ import annotations

from contextlib import nullcontext

import numpy as np
from scipy.linalg import lapack

from ..kernels.pivots import Regularization
from ..kernels.remembered import ordering_of
from ..kernels.sparse_ldl import SparseFactors
from ..kernels.sparse_plan import plan_of
from ..kernels.team import Team
from ..support.blas import BLAS
from .capacity import fits, require_memory
from .system import KKTSystem

_THREADED = 1000


def _needs(system: KKTSystem, entries: float = 0.0) -> tuple[float, float]:
    """The bytes of all copies of the complement, and the entries of one, at the least."""
    corner = system.corner
    side = system.root.size if corner.dense else corner.widest
    entries = max(entries, float(side) ** 2)
    return 8 * entries * (system.team.threads + (3 if corner.dense else 8)), entries


def complement_fits(system: KKTSystem) -> bool:
    """Collective."""
    return not system.ranks.any(not fits(*_needs(system)))


class Complement:
    """Dense with Bunch-Kaufman pivoting, or sparse where the cliques leave most of it empty.

    It uses the system's threads, or else those of `team`.
    """

    def __init__(self, system: KKTSystem, name: str, team: Team | None = None) -> None:
        self._system, corner = system, system.corner
        require_memory(name, *_needs(system), "kkt='cluster'")
        self._sparse = None
        if not corner.dense:
            ordering, team = ordering_of(corner.filled, single=True), team or system.team
            require_memory(name, *_needs(system, 1.5 * ordering.entries), "kkt='cluster'")
            plan = plan_of(corner.filled, ordering.order, team.threads)
            self._sparse = SparseFactors(plan, team, system.root.indefinite)
            self._own = corner.entries(corner.top.low, corner.top.high)
        self._dense: tuple[np.ndarray, ...] = ()

    def factor(self, corner: np.ndarray, regularization: Regularization) -> None:
        """Factor K_0 + corner, laid out as in `system.corner`, and use that up. Not collective."""
        system, border, size = self._system, self._system.border, self._system.root.size
        if self._sparse is not None:
            diagonal = system.first(system.diagonal) + corner[:size]
            values = corner[size:]
            values[self._own] += system.root_values
            self._sparse.factor(values, diagonal, regularization)
        elif size:
            matrix, pattern = np.zeros((size, size)), system.root.pattern
            matrix[pattern.low, pattern.high] = matrix[pattern.high, pattern.low] = (
                system.root_values
            )
            matrix[border[:, None], border] += corner.reshape(len(border), len(border))
            matrix.flat[:: size + 1] += system.root_diagonal(regularization)
            scale = np.maximum(np.abs(matrix.diagonal()), 1.0) ** -0.5
            matrix *= scale
            matrix *= scale[:, None]
            with BLAS.lifted(system.team.threads) if size > _THREADED else nullcontext():
                factors, pivots, singular = lapack.dsytrf(
                    matrix.T, lower=1, lwork=64 * size, overwrite_a=1
                )
            if singular:
                lost = np.flatnonzero((factors.diagonal() == 0) & (pivots > 0))
                factors[lost, lost] = np.finfo(float).eps
            self._dense = factors, pivots, scale

    def surplus(self) -> int:
        """How many more negative eigenvalues it has than the top has rows."""
        if self._sparse is not None:
            return self._sparse.surplus()
        if not self._dense:
            return 0
        factors, pivots, _ = self._dense
        # A pivot of two by two has one eigenvalue of each sign.
        negative = (factors.diagonal()[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2
        return int(negative - (self._system.root.pattern.sign < 0).sum())

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        if self._sparse is not None:
            return self._sparse.solve(rhs)
        if not len(rhs):
            return rhs
        factors, pivots, scale = self._dense
        return scale * lapack.dsytrs(factors, pivots, scale * rhs, lower=1)[0]
