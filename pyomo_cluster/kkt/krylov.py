"""Preconditioned Krylov methods on any vector type with numpy's arithmetic and an inner product.

They are our own because they must stop on an absolute residual, take an inner product that
spans ranks, count repeatably, and, for GMRES, keep their subspace between right-hand sides.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot

import numpy as np
from scipy.linalg.blas import daxpy

Operator = Callable[[np.ndarray], np.ndarray]
Dot = Callable[[np.ndarray, np.ndarray], float]


@dataclass(frozen=True, eq=False)
class Result:
    """`residual` is the norm that the method's recurrence gives."""

    solution: np.ndarray
    residual: float
    iterations: int


class Krylov:
    """A method for one matrix and one preconditioner, and any number of right-hand sides.

    Every rank holds the first `shared` rows of a vector. BLAS rounds the end of an array in a way
    of its own, so those rows get calls of their own, or the ranks' copies would drift apart.
    """

    def __init__(
        self, multiply: Operator, precondition: Operator, dot: Dot, shared: int = 0
    ) -> None:
        self.multiply, self.precondition, self.dot = multiply, precondition, dot
        self._parts = slice(shared), slice(shared, None)

    def norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(self.dot(vector, vector)))

    def solve(self, rhs: np.ndarray, tolerance: float, limit: int) -> Result:
        """Iterate from zero until the residual's norm is at most `tolerance`, or `limit` times."""
        raise NotImplementedError


class Gmres(Krylov):
    """Flexible, right-preconditioned GMRES in the form of Jiranek and Rozloznik (2010).

    It keeps directions whose images are orthonormal. They serve every later right-hand side,
    so a corrector starts from all that the predictor has learnt. An image inherits the rounding
    errors of those that it was made orthogonal to, so it is kept only while it stands above them.
    """

    _STAGNATION = 0.9
    _CANCELLED = 1e-3
    _DEPENDENT = 1e-13
    _ROUNDING = 1e-16

    def __init__(
        self, multiply: Operator, precondition: Operator, dot: Dot, shared: int = 0
    ) -> None:
        super().__init__(multiply, precondition, dot, shared)
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []
        self._growths: list[float] = []

    def solve(self, rhs: np.ndarray, tolerance: float, limit: int, patience: int = 0) -> Result:
        """With `patience`, give up after that many steps in a row that gain little."""
        solution, residual = np.zeros_like(rhs), rhs.copy()
        for pair in self._pairs:
            self._project(pair, residual, solution, 1.0)
        size, iterations, stalls, dependent = self.norm(residual), 0, 0, False
        while size > tolerance and iterations < limit and not 0 < patience <= stalls:
            seed = self._pairs[-1][1] if stalls and not dependent else residual / size
            # A preconditioner that only leads back into the subspace is left out for a step.
            direction = seed if dependent else self.precondition(seed).copy()
            image = self.multiply(direction)
            iterations += 1
            before = terms = length = self.norm(image)
            for _ in range(2):
                for pair, growth in zip(self._pairs, self._growths, strict=True):
                    terms = hypot(terms, growth * self._project(pair, image, direction, -1.0))
                last, length = length, self.norm(image)
                if length > self._CANCELLED * last:
                    break
            if not length > max(self._DEPENDENT * before, self._ROUNDING * terms):
                if dependent:
                    break
                dependent = True
                continue
            direction /= length
            image /= length
            self._pairs.append((direction, image))
            self._growths.append(terms / length)
            self._project(self._pairs[-1], residual, solution, 1.0)
            last, size, dependent = size, self.norm(residual), False
            stalls = stalls + 1 if size > self._STAGNATION * last else 0
        return Result(solution, size, iterations)

    def _project(
        self,
        pair: tuple[np.ndarray, np.ndarray],
        vector: np.ndarray,
        total: np.ndarray,
        sign: float,
    ) -> float:
        """Take the pair's image out of `vector`, add as much of its direction to `total`, and
        return how much."""
        share = self.dot(pair[1], vector)
        for part in self._parts:
            if vector[part].size:
                daxpy(pair[1][part].ravel(), vector[part].ravel(), a=-share)
                daxpy(pair[0][part].ravel(), total[part].ravel(), a=sign * share)
        return share


class BiCGStab(Krylov):
    """Van der Vorst (1992). An iteration takes two products and two preconditioner solves."""

    def solve(self, rhs: np.ndarray, tolerance: float, limit: int) -> Result:
        best = _Best(rhs, self.norm(rhs))
        solution, residual, shadow = np.zeros_like(rhs), rhs.copy(), rhs
        search, rho = residual, self.dot(shadow, residual)
        while best.size > tolerance and best.iterations < limit:
            direction = self.precondition(search)
            image = self.multiply(direction)
            alpha = np.divide(rho, self.dot(shadow, image))
            solution, residual = solution + alpha * direction, residual - alpha * image
            if not best.offer(solution, self.norm(residual)) or best.size <= tolerance:
                break
            direction = self.precondition(residual)
            second = self.multiply(direction)
            omega = np.divide(self.dot(second, residual), self.dot(second, second))
            solution, residual = solution + omega * direction, residual - omega * second
            best.offer(solution, self.norm(residual), counts=False)
            last, rho = rho, self.dot(shadow, residual)
            search = residual + np.divide(rho * alpha, last * omega) * (search - omega * image)
        return best.result()


class Qmr(Krylov):
    """QMR for a symmetric indefinite matrix and preconditioner (Freund and Nachtigal, 1994)."""

    def solve(self, rhs: np.ndarray, tolerance: float, limit: int) -> Result:
        best = _Best(rhs, self.norm(rhs))
        solution, step, step_image, search = (np.zeros_like(rhs) for _ in range(4))
        lanczos, residual = rhs, rhs
        tau, theta, rho = best.size, 0.0, 1.0
        while best.size > tolerance and best.iterations < limit:
            direction = self.precondition(lanczos)
            last, rho = rho, self.dot(lanczos, direction)
            search = direction + np.divide(rho, last) * search
            image = self.multiply(search)
            alpha = np.divide(rho, self.dot(search, image))
            lanczos = lanczos - alpha * image
            carried, theta = theta**2, np.divide(self.norm(lanczos), tau)
            cosine2 = 1.0 / (1.0 + theta**2)
            tau *= theta * np.sqrt(cosine2)
            step = cosine2 * (carried * step + alpha * search)
            step_image = cosine2 * (carried * step_image + alpha * image)
            solution, residual = solution + step, residual - step_image
            if not best.offer(solution, self.norm(residual)):
                break
        return best.result()


class ProjectedCG(Krylov):
    """Projected preconditioned CG with residual update (Gould, Hribar and Nocedal, 2001).

    The preconditioner must hold the matrix's constraint rows exactly. Its first solve satisfies
    them, and later ones then project onto their null space. `equalities` marks the rows whose
    multipliers the residual update moves, and `exact` multiplies by a vector of those.
    """

    def __init__(
        self,
        multiply: Operator,
        precondition: Operator,
        dot: Dot,
        equalities: np.ndarray,
        exact: Operator,
    ) -> None:
        super().__init__(multiply, precondition, dot)
        self._equalities, self._exact = equalities, exact

    def solve(self, rhs: np.ndarray, tolerance: float, limit: int) -> Result:
        best = _Best(rhs, self.norm(rhs))
        if best.size <= tolerance:
            return best.result()
        solution = self.precondition(rhs)
        residual = rhs - self.multiply(solution)
        search, rho = np.zeros_like(rhs), 1.0
        while True:
            direction = self.precondition(residual)
            if self._equalities.any():
                multipliers = direction * self._equalities
                solution, residual = solution + multipliers, residual - self._exact(multipliers)
                direction = self.precondition(residual)
            finite = best.offer(solution, self.norm(residual))
            if not finite or best.size <= tolerance or best.iterations >= limit:
                return best.result()
            last, rho = rho, self.dot(residual, direction)
            search = direction + np.divide(rho, last) * search
            image = self.multiply(search)
            alpha = np.divide(rho, self.dot(search, image))
            solution, residual = solution + alpha * search, residual - alpha * image


class _Best:
    """The best iterate of a method whose residual may rise, or which may break down."""

    def __init__(self, rhs: np.ndarray, size: float) -> None:
        self.solution, self.size, self.iterations = np.zeros_like(rhs), size, 0

    def offer(self, solution: np.ndarray, size: float, counts: bool = True) -> bool:
        self.iterations += counts
        if size < self.size:
            self.solution, self.size = solution, size
        return bool(np.isfinite(size))

    def result(self) -> Result:
        return Result(self.solution, self.size, self.iterations)


METHODS: dict[str, type[Krylov]] = {"auto": Gmres, "gmres": Gmres, "bicgstab": BiCGStab, "qmr": Qmr}
