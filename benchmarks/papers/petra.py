"""Petra and Anitescu (2012), section 5.2: the stochastic preconditioner on a unit commitment."""

import numpy as np

from examples.unit_commitment import build_model
from pyomo_cluster import solve

from ..instances import from_pyomo
from ..report import Table
from .counts import beside, iterations

_SCENARIOS, _SAMPLE = 30, 5
_OPTIONS = {"kkt": "sample", "compression": 1 - _SAMPLE / _SCENARIOS, "krylov_tol": 1e-8}
_MOST_ITERATIONS = {"bicgstab": 88, "ppcg": 64}
_EXTREMES = 25  # the paper plots so many eigenvalues from each end
_NEAR_ONE = 0.1


def petra(args):
    problem = from_pyomo(build_model(scenarios=_SCENARIOS))
    header = ["Krylov method", "Iterations", "Krylov per solve: first half", "Second half"]
    header += ["Most", "Largest sample"]
    with Table("petra-iterations", header, args.write, timed=False) as table:
        for krylov, most in _MOST_ITERATIONS.items():
            solution = solve(problem, method="ipm", krylov=krylov, time_limit=args.cap, **_OPTIONS)
            lines = [line for line in solution.history if line.krylov_solves]
            counts = np.array([line.krylov_iterations / line.krylov_solves for line in lines])
            early, late = np.array_split(counts, 2)
            table.row(
                *(krylov, iterations(solution), f"{early.mean():.1f} (under 3)"),
                *(f"{late.mean():.1f}", beside(round(counts.max()), most)),
                max(line.clusters for line in lines),
            )
    _eigenvalues(problem, solution.iterations, args)


def _eigenvalues(problem, length, args):
    from pyomo_cluster.ipm.inspection import schur_complements

    numbers = [max(1, round(length * eighths / 8)) for eighths in (1, 3, 5, 7)]
    header = ["Iteration", "Smallest", f"{_EXTREMES}th smallest", f"{_EXTREMES}th largest"]
    header += ["Largest", f"Within {_NEAR_ONE:.0%} of 1"]
    pairs = schur_complements(problem, numbers, krylov="ppcg", **_OPTIONS)
    with Table("petra-eigenvalues", header, args.write, labels=0, timed=False) as table:
        for number, pair in zip(numbers, pairs, strict=True):
            values = preconditioned_spectrum(*pair)
            ends = values[[0, _EXTREMES - 1, -_EXTREMES, -1]]
            table.row(number, *ends, f"{np.mean(np.abs(values - 1) <= _NEAR_ONE):.0%}")
        table.note(f"The matrices have order {len(values):,} (2,608).")


def preconditioned_spectrum(exact, preconditioner):
    """The sorted eigenvalues of preconditioner⁻¹ exact, for two saddle-point matrices.

    They differ on some variables only, so the other eigenvalues are exactly one. Working with
    the difference keeps those clear of the rounding errors of an ill-conditioned solve.
    """
    difference = exact - preconditioner
    differing = np.flatnonzero(difference.any(axis=0))
    shifts = np.linalg.eigvals(np.linalg.solve(preconditioner, difference[:, differing])[differing])
    return np.sort(np.r_[1 + shifts.real, np.ones(len(exact) - len(differing))])
