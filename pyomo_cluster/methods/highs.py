"""HiGHS behind a small interface. Importing this module does not import highspy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..checks.certificates import recession
from ..core.extensive import Program
from ..core.solution import Status
from ..errors import OptionError
from ..support.spelling import suggestion
from .entry_range import in_range

TIGHTEST_TOLERANCE = 1e-10
"""The smallest feasibility tolerance that HiGHS accepts."""

_LOOSEST_TOLERANCE, _FALLBACK_TOLERANCE = 1e-9, 1e-7
_DESCENT = 1e-9
_DEVEX = 1
_SMALLEST_ENTRY = 1e-12
"""For the simplex method only: branch and cut returns false bounds with so low a value."""

_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.UNBOUNDED,
    "kTimeLimit": Status.TIME_LIMIT,
    "kInterrupt": Status.TIME_LIMIT,
    "kSolutionLimit": Status.ITERATION_LIMIT,
}

_OWN_OPTIONS = {
    "mip_rel_gap": "mipgap",
    "mip_abs_gap": "abs_gap",
    "mip_max_nodes": "max_iter",
    "time_limit": "time_limit",
    "threads": "threads",
    "solve_relaxation": "relax_integers",
    **dict.fromkeys(("output_flag", "log_to_console", "log_file"), "tee"),
}
"""HiGHS's options that an option of ours stands for."""

_OF_THE_OBJECTIVE = ("objective_bound", "objective_target", "user_objective_scale")
"""HiGHS gets a scaled objective, so these would make its bounds and verdicts false."""

_Pair = tuple[np.ndarray, np.ndarray]


class SimplexFailure(ArithmeticError):
    """A master or a scenario could not be solved to the accuracy that the method needs."""


def tolerance_for(tol: float) -> float:
    """The simplex method's tolerance for a point that must pass the test of optimality."""
    return min(max(tol / 10, TIGHTEST_TOLERANCE), _LOOSEST_TOLERANCE)


@cache
def _quiet_highs() -> Any:
    import highspy

    class Quiet(highspy.Highs):
        def enableCallbacks(self) -> None:
            """The constructor calls this, and it prints a banner before that can be turned off."""

    return Quiet


def _loaded(lp: Program, integer: np.ndarray | None = None) -> Any:
    """A silent HiGHS with the program, whose first columns may be integers."""
    highs = _quiet_highs()()
    _set(highs, output_flag=False, threads=1)
    if integer is None:
        _set(highs, small_matrix_value=_SMALLEST_ENTRY)
    matrix = sp.csc_array(lp.matrix)
    m, n = matrix.shape
    # HiGHS does not check the rows of a model without columns, so each gets one, fixed at 0.
    kinds = np.zeros(n + 1, dtype=np.int32)
    if integer is not None:
        kinds[: len(integer)] = integer
    cost, lower, upper = (np.append(v, 0.0) for v in (lp.cost, lp.lower, lp.upper))
    column_wise = minimize = 1
    status = highs.passModel(
        *(n + 1, m, matrix.nnz, column_wise, minimize, 0.0),
        *(cost, lower, upper, lp.row_lower, lp.row_upper),
        *(np.append(matrix.indptr, matrix.nnz), matrix.indices, matrix.data, kinds),
    )
    if status.name == "kError":
        raise SimplexFailure("HiGHS takes no coefficient of 1e15 or more; rescale the model")
    return highs


def _set(highs: Any, **options: Any) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse a user's options for HiGHS that it does not take, or that are ours to set."""
    highs = _quiet_highs()()
    _set(highs, output_flag=False)
    for name, value in options.items():
        if name in _OWN_OPTIONS:
            raise OptionError(
                f"highs_options cannot set {name}; use ipcluster's own {_OWN_OPTIONS[name]}"
            )
        if name in _OF_THE_OBJECTIVE:
            raise OptionError(
                f"highs_options cannot set {name}, since HiGHS gets a rescaled objective; drop it"
            )
        if highs.getOptionType(name)[0].name == "kError":
            known = (each for each in dir(highs.getOptions()) if not each.startswith("_"))
            raise OptionError(
                f"highs_options has '{name}', which is no option of HiGHS" + suggestion(name, known)
            )
        if highs.setOptionValue(name, str(value)).name == "kError":
            raise OptionError(
                f"highs_options has {name}={value!r}, which HiGHS does not take; its default is "
                f"{highs.getOptionValue(name)[1]!r}"
            )


@contextmanager
def _own_scheduler(highs: Any) -> Iterator[None]:
    """Let runs inside the block make their own pool of threads, and leave none behind.

    HiGHS keeps a pool from one run to the next, and fails if a later run asks for another size.
    In a forked child it waits for that pool's threads, which are gone.
    """
    highs.resetGlobalScheduler(False)
    try:
        yield
    finally:
        highs.resetGlobalScheduler(True)


def _run(highs: Any) -> str:
    """Solve, and return HiGHS's name for the ending."""
    with _own_scheduler(highs):
        highs.run()
    return highs.getModelStatus().name


@dataclass(frozen=True)
class Rules:
    """When HiGHS's branch and cut ends, and how it is watched.

    Attributes:
        tolerance: for rows and for integrality.
        seconds_left: is asked as the search goes, so that Ctrl-C stops it too.
        options: the user's own for HiGHS, which have passed `check_options`.
    """

    gap: float
    abs_gap: float
    seconds_left: Callable[[], float]
    tolerance: float = 1e-6
    nodes: int | None = None
    say: Callable[[str], None] | None = None
    threads: int = 1
    options: Mapping[str, Any] | None = None


class Found(NamedTuple):
    """How a search ended, its bound with the constant, and its points, the best one last."""

    status: Status
    bound: float
    points: list[np.ndarray]
    nodes: int


def branch_and_cut(lp: Program, rules: Rules, start: np.ndarray | None = None) -> Found:
    """Solve a mixed-integer program. `start` has values, or NaN, for the first columns.

    The status "unbounded" allows for infeasible too.
    """
    import highspy

    lp, _, units, dropped = in_range(lp)
    if dropped and dropped.matters:
        raise SimplexFailure(f"HiGHS cannot take a coefficient of {dropped.value:g}")
    highs, kinds = _loaded(lp, lp.integer), highspy.cb.HighsCallbackType
    points: list[np.ndarray] = []
    highs.changeObjectiveOffset(lp.constant)
    _set(highs, mip_rel_gap=rules.gap, mip_abs_gap=rules.abs_gap)
    _set(highs, mip_feasibility_tolerance=rules.tolerance, threads=rules.threads)
    _set(highs, time_limit=max(rules.seconds_left(), 0.0), log_to_console=False)
    _set(highs, output_flag=rules.say is not None)
    if rules.nodes is not None:
        _set(highs, mip_max_nodes=min(rules.nodes, highspy.kHighsIInf))
    _set(highs, **{name: str(value) for name, value in (rules.options or {}).items()})
    if start is not None:
        known = np.flatnonzero(~np.isnan(start)).astype(np.int32)
        values = np.clip(start[known] / units[known], lp.lower[known], lp.upper[known])
        highs.setSolution(len(known), known, values)

    def watch(kind: int, text: str, found: Any, orders: Any, _: Any) -> None:
        if kind == int(kinds.kCallbackMipInterrupt):
            orders.user_interrupt = rules.seconds_left() <= 0
        elif kind == int(kinds.kCallbackMipImprovingSolution):
            points[:] = [np.array(found.mip_solution[: len(lp.cost)])]
        elif rules.say is not None:
            rules.say(text.removesuffix("\n"))

    highs.setCallback(watch, None)
    for kind in ("MipInterrupt", "MipImprovingSolution", "Logging"):
        highs.startCallback(getattr(kinds, f"kCallback{kind}"))
    ending, info = _run(highs), highs.getInfo()
    if ending not in _STATUSES:
        raise SimplexFailure(f"HiGHS ended a mixed-integer program with status {ending[1:]}")
    if info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible):
        points.append(np.array(highs.getSolution().col_value[: len(lp.cost)]))
    status, bound = _STATUSES[ending], info.mip_dual_bound
    if not lp.integer.any():
        bound = info.objective_function_value if status is Status.OPTIMAL else -np.inf
    elif bound > -np.inf and points and descent_ray(lp) is not None:
        status, bound = Status.UNBOUNDED, -np.inf  # HiGHS's presolve can miss a ray.
    return Found(status, bound, [units * point for point in points], max(info.mip_node_count, 0))


class Simplex:
    """A linear program that keeps its basis from one solve to the next.

    With `presolve`, the first solve is faster, but gives no Farkas duals.
    """

    def __init__(self, lp: Program, tolerance: float, presolve: bool = False) -> None:
        self._highs, self._settings = _loaded(lp), (tolerance, presolve)
        self._configure(tolerance, presolve)
        self._set(solver="simplex")
        m, self._n = lp.matrix.shape
        self._rows, self._columns = (np.arange(size, dtype=np.int32) for size in (m, self._n))

    def set_cost(self, cost: np.ndarray) -> None:
        self._highs.changeColsCost(self._n, self._columns, cost)

    def set_bounds(self, lower: np.ndarray, upper: np.ndarray, columns: Any = slice(None)) -> None:
        self._highs.changeColsBounds(len(lower), self._columns[columns], lower, upper)

    def set_sides(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change the sides of the rows that the program was made with."""
        self._highs.changeRowsBounds(len(lower), self._rows, lower, upper)

    def add_rows(self, matrix: sp.csr_array, lower: np.ndarray) -> None:
        """Add `matrix v >= lower`."""
        upper = np.full(len(lower), np.inf)
        entries = (matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        if self._highs.addRows(len(lower), lower, upper, *entries).name == "kError":
            raise SimplexFailure("HiGHS refused a cut; rescale the model")

    def delete_rows(self, rows: np.ndarray) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def entries(self) -> int:
        return self._highs.getNumNz()

    def pivots(self) -> int:
        """Those of the last solve."""
        return self._highs.getInfoValue("simplex_iteration_count")[1]

    def solve(self, seconds: float = np.inf) -> Status:
        """Optimal, infeasible, out of time, or unbounded, which allows for infeasible too."""
        if seconds < np.inf:
            self._set(time_limit=self._highs.getRunTime() + max(seconds, 0.0))
        status = _STATUSES.get(_run(self._highs))
        if status is None:
            self._highs.clearSolver()
            self._configure(_FALLBACK_TOLERANCE, presolve=True)  # which removes most big Ms
            ending = _run(self._highs)
            self._configure(*self._settings)
            if ending not in _STATUSES:
                raise SimplexFailure(f"HiGHS ended a linear program with status {ending[1:]}")
            return _STATUSES[ending]
        return status

    def solve_from(self, columns: _Pair, rows: _Pair, seconds: float) -> Status:
        """Solve from a complementary optimum, given as values and multipliers, by crossover."""
        import highspy

        idle = _quiet_highs()()
        _set(idle, output_flag=False, threads=1)
        point = highspy.HighsSolution()
        point.col_value, point.col_dual = (np.append(each, 0.0) for each in columns)
        point.row_value, point.row_dual = rows
        point.value_valid = point.dual_valid = True
        self._set(time_limit=max(seconds, 0.0))
        with _own_scheduler(idle):
            idle.run()  # Only a run starts the task scheduler, without which crossover crashes.
            if len(rows[0]) and self._highs.crossover(point).name != "kOk":
                self._highs.clearSolver()
                self._highs.setSolution(point)
        return self.solve(seconds)

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables and the row duals."""
        found = self._highs.getSolution()
        return np.array(found.col_value[: self._n]), np.array(found.row_dual)

    def bound(self) -> float:
        """The objective after an optimal solve."""
        return self._highs.getObjectiveValue()

    def farkas_duals(self) -> np.ndarray | None:
        """Row multipliers that prove infeasibility, if HiGHS has them."""
        with _own_scheduler(self._highs):  # It may solve again.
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
        self.price_by_devex()

    def price_by_devex(self) -> None:
        """After a new basis or new rows, steepest-edge weights would take one solve per row."""
        self._set(simplex_dual_edge_weight_strategy=_DEVEX)

    def _set(self, **options: Any) -> None:
        _set(self._highs, **options)

    def _configure(self, tolerance: float, presolve: bool) -> None:
        self._set(presolve="on" if presolve else "off")
        self._set(primal_feasibility_tolerance=tolerance, dual_feasibility_tolerance=tolerance)


def descent_ray(lp: Program) -> np.ndarray | None:
    """A direction within the unit box along which the cost falls for ever, if there is one."""
    lower, upper = (np.clip(recession(bound), -1, 1) for bound in (lp.lower, lp.upper))
    if not ((lp.cost * lower < 0) | (lp.cost * upper < 0)).any():
        return None
    sides = recession(lp.row_lower), recession(lp.row_upper)
    simplex = Simplex(Program(lp.cost, lp.matrix, *sides, lower, upper), TIGHTEST_TOLERANCE, True)
    if simplex.solve() is not Status.OPTIMAL:
        return None
    ray = simplex.solution()[0]
    return ray if lp.cost @ ray < -_DESCENT * np.abs(lp.cost * ray).sum() else None
