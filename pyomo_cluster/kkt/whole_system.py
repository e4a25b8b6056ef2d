"""A Krylov method on the whole KKT system, for strategies whose blocks are not exact."""

from __future__ import annotations

import numpy as np

from ..kernels.pivots import Regularization
from .krylov import METHODS, Operator
from .preconditioned import krylov_tolerance
from .protocol import KKTSolver

_RESTART = 100


def solve_whole_system(
    solver: KKTSolver,
    regularization: Regularization,
    precondition: Operator,
    rhs: np.ndarray,
    tolerance: float,
    limit: int,
) -> np.ndarray:
    """Iterate on vectors that span all scenarios. GMRES restarts, to bound its memory."""
    system, options = solver.system, solver.run.options
    tolerance = krylov_tolerance(solver.run, tolerance, np.sqrt(system.dot(rhs, rhs)))
    cycle = _RESTART if options.krylov in ("auto", "gmres") else limit
    solution, residual = system.vector(), rhs.copy()
    solver.krylov_solves += 1
    with solver.run.phase("krylov"):
        for _ in range(limit // cycle):
            parts = (
                lambda vector: system.multiply(vector, regularization),
                precondition,
                system.dot,
            )
            result = METHODS[options.krylov](*parts, system.root.rows).solve(
                residual, tolerance, cycle
            )
            solver.krylov_iterations += result.iterations
            solution += result.solution
            if result.iterations < cycle:
                break
            system.residual(rhs, solution, regularization, residual)
    return solution
