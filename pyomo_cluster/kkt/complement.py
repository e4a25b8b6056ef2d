"""A Schur complement that is formed and factored: K_0 plus a dense matrix on the border."""

from __future__ import annotations

from contextlib import nullcontext

import numpy as np
from scipy.linalg import lapack

from ..kernels.factors import Shifts, SparseFactors
from ..kernels.team import BLAS
from .assembly import with_clique
from .costs import is_dense
from .protocol import fits, require_memory
from .system import KKTSystem

_THREADED = 1000


def _needs(system: KKTSystem) -> tuple[float, float]:
    """The bytes of all copies of the complement, and the entries of one."""
    entries = float(system.root.size if is_dense(system) else len(system.border)) ** 2
    return 8 * entries * (system.team.threads + (3 if is_dense(system) else 8)), entries


def complement_fits(system: KKTSystem) -> bool:
    """Collective."""
    return not system.ranks.max(float(not fits(*_needs(system))))


class Complement:
    """Dense with Bunch-Kaufman pivoting, or sparse where most of K_0 is outside the border."""

    def __init__(self, system: KKTSystem, name: str) -> None:
        self._system = system
        require_memory(name, *_needs(system), "kkt='cluster'")
        self._sparse = None
        if not is_dense(system):
            pattern = with_clique(system.root.pattern, system.border)
            self._sparse = SparseFactors(pattern)
            self._values = np.zeros(len(pattern.low))
            if len(pattern.low):
                self._values[:] = system.root_matrix[pattern.low, pattern.high]
        self._dense: tuple[np.ndarray, ...] = ()

    def total(self, contributions: list[np.ndarray]) -> np.ndarray:
        """The blocks' contributions, summed over blocks and ranks on the whole border."""
        system, border = self._system, self._system.border
        corner = np.zeros((len(border), len(border)))
        for block, part in zip(system.blocks, contributions, strict=True):
            if len(part) == len(border):
                corner += part
            elif len(part):
                own = np.searchsorted(border, block.data.border)
                corner[np.ix_(own, own)] += part
        return system.ranks.sum(corner)

    def factor(self, corner: np.ndarray, shifts: Shifts) -> None:
        """Factor K_0 + corner, of which the upper triangle is given. Not collective."""
        system, border = self._system, self._system.border
        if self._sparse is not None:
            values, diagonal = self._values.copy(), system.first(system.diagonal)
            upper = corner[np.triu_indices(len(border), 1)]
            values[: len(upper)] += upper
            diagonal[border] += corner.diagonal()
            self._sparse.factor(values, diagonal, shifts)
        elif size := system.root.size:
            matrix = system.root_matrix.toarray()
            matrix[np.ix_(border, border)] += corner
            matrix.flat[:: size + 1] += system.root_diagonal(shifts)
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

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        if self._sparse is not None:
            return self._sparse.solve(rhs)
        if not len(rhs):
            return rhs
        factors, pivots, scale = self._dense
        return scale * lapack.dsytrs(factors, pivots, scale * rhs, lower=1)[0]
