"""HiGHS behind a small interface. Importing this module does not import highspy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks.certificates import recession
from ..solution import Status

TIGHTEST_TOLERANCE = 1e-10
"""The smallest feasibility tolerance that HiGHS accepts."""

_FALLBACK_TOLERANCE = 1e-7
_DESCENT = 1e-9
_DEVEX = 1
_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.UNBOUNDED,
    "kTimeLimit": Status.TIME_LIMIT,
}


class SimplexFailure(ArithmeticError):
    """A master or a scenario could not be solved to the accuracy that the method needs."""


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """min cost'v with matrix v in [row_lower, row_upper] and v in [lower, upper]."""

    cost: np.ndarray
    matrix: Any
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@cache
def _quiet_highs() -> Any:
    import highspy

    class Quiet(highspy.Highs):
        def enableCallbacks(self) -> None:
            """The constructor calls this, and it prints a banner before that can be turned off."""

    return Quiet


class Simplex:
    """A linear program that keeps its basis from one solve to the next."""

    def __init__(
        self, lp: LinearProgram, tolerance: float, integer: np.ndarray | None = None
    ) -> None:
        self._highs = _quiet_highs()()
        self._tolerance = tolerance
        self._set(output_flag=False, small_matrix_value=1e-12)
        self._set_tolerance(tolerance)
        matrix = sp.csc_array(lp.matrix)
        m, n = matrix.shape
        kinds = np.zeros(n, dtype=np.int32)
        if integer is not None and integer.any():
            kinds[: len(integer)] = integer
            self._set(mip_rel_gap=0.0, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-9)
        else:
            self._set(presolve="off", solver="simplex")
        self._integer = bool(kinds.any())
        # HiGHS does not check the rows of a model without columns, so each gets one, fixed at 0.
        self._n = n
        cost, lower, upper = (np.append(v, 0.0) for v in (lp.cost, lp.lower, lp.upper))
        starts, kinds = np.append(matrix.indptr, matrix.nnz), np.append(kinds, 0)
        column_wise = minimize = 1
        status = self._highs.passModel(
            *(n + 1, m, matrix.nnz, column_wise, minimize, 0.0),
            *(cost, lower, upper, lp.row_lower, lp.row_upper),
            *(starts, matrix.indices, matrix.data, kinds),
        )
        if status.name == "kError":
            raise SimplexFailure("HiGHS refused a linear program; rescale the model")
        self._rows, self._columns = np.arange(m, dtype=np.int32), np.arange(n, dtype=np.int32)

    def set_cost(self, cost: np.ndarray) -> None:
        self._highs.changeColsCost(self._n, self._columns, cost)

    def set_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.changeColsBounds(self._n, self._columns, lower, upper)

    def set_sides(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change the sides of the rows that the program was made with."""
        self._highs.changeRowsBounds(len(lower), self._rows, lower, upper)

    def add_rows(self, matrix: sp.csr_array, lower: np.ndarray) -> None:
        """Add `matrix v >= lower`."""
        upper = np.full(len(lower), np.inf)
        entries = (matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        if self._highs.addRows(len(lower), lower, upper, *entries).name == "kError":
            raise SimplexFailure("HiGHS refused a cut; rescale the model")

    def solve(self, seconds: float = np.inf) -> Status:
        """Optimal, infeasible, out of time, or unbounded, which allows for infeasible too."""
        if seconds < np.inf:
            self._set(time_limit=self._highs.getRunTime() + max(seconds, 0.0))
        self._highs.run()
        status = _STATUSES.get(self._highs.getModelStatus().name)
        if status is None:
            self._highs.clearSolver()
            self._set_tolerance(_FALLBACK_TOLERANCE)
            self._highs.run()
            ending = self._highs.getModelStatus().name
            self._set_tolerance(self._tolerance)
            if ending not in _STATUSES:
                raise SimplexFailure(f"HiGHS ended a linear program with status {ending[1:]}")
            return _STATUSES[ending]
        return status

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables and the row duals."""
        found = self._highs.getSolution()
        return np.array(found.col_value[: self._n]), np.array(found.row_dual)

    def bound(self) -> float:
        """The proven lower bound after an optimal solve."""
        if self._integer:
            return self._highs.getInfo().mip_dual_bound
        return self._highs.getObjectiveValue()

    def farkas_duals(self) -> np.ndarray | None:
        """Row multipliers that prove infeasibility, if HiGHS has them."""
        _, exists, ray = self._highs.getDualRay()
        return np.array(ray) if exists else None

    def basic_variables(self) -> np.ndarray:
        """The basis, with row i's activity numbered after the columns, as n + i."""
        basic = self._highs.getBasicVariables()[1].astype(np.int64)
        return np.where(basic >= 0, basic, self._n - 1 - basic)

    def statuses(self) -> tuple[np.ndarray, np.ndarray]:
        """The basis status of each column and row, for `start_from`."""
        basis = self._highs.getBasis()
        columns, rows = basis.col_status[: self._n], basis.row_status
        return np.fromiter(columns, dtype=object), np.fromiter(rows, dtype=object)

    def start_from(self, columns: np.ndarray, rows: np.ndarray) -> None:
        """Start from these statuses. HiGHS repairs them if they do not make a basis."""
        import highspy

        basis = highspy.HighsBasis()
        basis.col_status = [*columns, highspy.HighsBasisStatus.kLower]
        basis.row_status = list(rows)
        basis.alien = True
        self._highs.setBasis(basis)
        # Steepest-edge weights would take one solve per row before the first pivot.
        self._set(simplex_dual_edge_weight_strategy=_DEVEX)

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _set_tolerance(self, tolerance: float) -> None:
        self._set(primal_feasibility_tolerance=tolerance, dual_feasibility_tolerance=tolerance)


def elastic(lp: LinearProgram) -> LinearProgram:
    """The program of the least total row violation. Its last 2m columns add to and take from rows.

    Its duals are the Farkas multipliers (2.2) of Song and Luedtke (2015).
    """
    m, n = lp.matrix.shape
    identity = sp.eye_array(m)
    return LinearProgram(
        np.r_[np.zeros(n), np.ones(2 * m)],
        sp.hstack([sp.csc_array(lp.matrix), identity, -identity], format="csc"),
        lp.row_lower,
        lp.row_upper,
        np.r_[lp.lower, np.zeros(2 * m)],
        np.r_[lp.upper, np.full(2 * m, np.inf)],
    )


def descent_ray(lp: LinearProgram) -> np.ndarray | None:
    """A direction within the unit box along which the cost falls for ever, if there is one."""
    lower, upper = (np.clip(recession(bound), -1, 1) for bound in (lp.lower, lp.upper))
    sides = recession(lp.row_lower), recession(lp.row_upper)
    simplex = Simplex(LinearProgram(lp.cost, lp.matrix, *sides, lower, upper), TIGHTEST_TOLERANCE)
    if simplex.solve() is not Status.OPTIMAL:
        return None
    ray = simplex.solution()[0]
    return ray if lp.cost @ ray < -_DESCENT * np.abs(lp.cost * ray).sum() else None
