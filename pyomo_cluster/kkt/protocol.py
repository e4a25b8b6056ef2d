"""What the interior-point method asks of a strategy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.run import Run
from ..core.solution import Clusters
from ..kernels.pivots import Regularization
from .system import KKTSystem


class Inertia(NamedTuple):
    """How many more negative eigenvalues than rows the factored matrix has, as far as is known.

    `pieces` has a (batches, LANES) array for each block, if those are factored by themselves.
    `rest` is the surplus of what is left, which a Krylov method does not show.
    """

    pieces: Sequence[np.ndarray] = ()
    rest: int | None = None


class KKTSolver:
    """Solves the arrowhead system of a `KKTSystem`: set up once, then factor and solve.

        [ K_1              B_1 ] [ v_1 ]   [ r_1 ]
        [      ...         ... ] [ ... ] = [ ... ]
        [            K_S   B_S ] [ v_S ]   [ r_S ]
        [ w_1 B_1' ... w_S B_S'  K_0 ] [ v_0 ]   [ r_0 ]

    The counters are running totals, which the method reads for its history.
    """

    name = ""
    refinable = True
    """Whether iterative refinement may improve on what `solve` returns."""

    is_direct = False
    """Whether it adapts nothing as it goes, and so can serve the next solve as it is."""

    def __init__(self, system: KKTSystem, run: Run) -> None:
        self.system = system
        self.run = run
        self.krylov_iterations = 0
        self.krylov_solves = 0

    def factor(self, regularization: Regularization) -> None:
        """Take in the system's new diagonal, and the regularisation of its pivots."""
        raise NotImplementedError

    def solve(self, rhs: np.ndarray, out: np.ndarray, tolerance: float) -> None:
        """Write the solution to `out`. An iterative strategy may leave `tolerance` of residual."""
        raise NotImplementedError

    def adopt(self, rhs: np.ndarray, solution: np.ndarray) -> None:
        """Learn that the last solution is a direction, and no correction to one.

        A strategy that is inexact by design moves `rhs` by its error, which refinement then keeps.
        """

    def inertia(self) -> Inertia:
        """That of the last factorisation, for the nonlinear method."""
        return Inertia()

    def effort(self) -> float:
        """What a factorisation costs, in solves. It sets the number of centrality correctors."""
        return 1.0

    def kept_scenarios(self) -> int | None:
        """How many scenarios the last preconditioner held."""
        return None

    def clusters(self) -> Clusters | None:
        """The last clustering, with one array per block."""
        return None
