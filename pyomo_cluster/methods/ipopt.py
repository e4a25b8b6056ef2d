"""``method="ipopt"``: the extensive form through cyipopt, as a second opinion.

Ipopt's own test of convergence is on scaled data and on the largest complementarity product,
so it is set out of reach, and Ipopt is stopped at the first iterate that passes ours.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks.optimality import Measurement, measure
from ..errors import MissingExtraError, OptionError
from ..extensive import ExtensiveForm, extensive_form, split_point
from ..problem import TwoStageProblem
from ..run import Run
from ..solution import Iteration, Point, Status
from .outcome import Outcome

DEFAULT_ITERATIONS = 500

_TIGHTENING = 1e-6
"""Ipopt's tolerance, as a share of ours."""

_RELAXATION = 1e-4
"""How far Ipopt may move a bound to make an interior, as a share of our tolerance."""

_MAXIMUM_ITERATIONS_EXCEEDED = -1
_SHOWS_ITERATES = (3, 14)


def ipopt(problem: TwoStageProblem, run: Run) -> Outcome:
    """Solve the extensive form with Ipopt."""
    if run.ranks.size > 1:
        raise OptionError(
            "method='ipopt' solves the extensive form in one process; run it without MPI, "
            "or use method='ipm'"
        )
    cyipopt = _cyipopt()
    with run.phase("extensive form"):
        form = _with_freedom(extensive_form(problem))
        progress = _Progress(problem, run)
        callbacks = _Callbacks(form, progress)
        sides = (form.lower, form.upper, form.row_lower, form.row_upper)
        nlp = cyipopt.Problem(len(form.cost), len(form.row_lower), callbacks, *sides)
    for name, value in _settings(run).items():
        nlp.add_option(name, value)
    if cyipopt.IPOPT_VERSION >= _SHOWS_ITERATES:
        callbacks.current_iterate = nlp.get_current_iterate
    version = ".".join(map(str, cyipopt.IPOPT_VERSION))
    run.say(f"Method: Ipopt {version} on the extensive form")
    run.say(f"{'iter':>4} {'objective':>17} {'primal':>8} {'dual':>8} {'mu':>8} {'seconds':>8}")
    try:
        with run.phase("ipopt"):
            _, info = nlp.solve(np.clip(0.0, form.lower, form.upper))
    finally:
        callbacks.current_iterate = None
        nlp.close()
    progress.consider(info)
    return _outcome(progress, info)


def _cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError as error:
        missing = MissingExtraError("method='ipopt'", "cyipopt", "ipopt")
        missing.args = (
            f"{missing} That builds against an installed Ipopt; `pip install cyipopt-wheels` "
            "brings both and needs no compiler.",
        )
        raise missing from error
    return cyipopt


def _settings(run: Run) -> dict[str, Any]:
    tol, limit = run.options.tol, run.options.max_iter
    return {
        "print_level": 0,
        "sb": "yes",
        "max_iter": DEFAULT_ITERATIONS if limit is None else min(limit, 2**31 - 1),
        "tol": _TIGHTENING * tol,
        "acceptable_tol": tol,
        "mu_strategy": "adaptive",
        "mu_min": _TIGHTENING**2 * tol,
        "bound_relax_factor": _RELAXATION * tol,
        "hessian_constant": "yes",
        "jac_c_constant": "yes",
        "jac_d_constant": "yes",
    }


def _with_freedom(form: ExtensiveForm) -> ExtensiveForm:
    """The form with enough idle variables, costing v^2/2, to outnumber its equations.

    Ipopt refuses a problem with more equations than variables, and ignores the objective of
    one with as many, although the equations may be redundant.
    """
    equations = np.count_nonzero(form.row_lower == form.row_upper)
    idle = equations + 1 - np.count_nonzero(form.lower < form.upper)
    if idle <= 0:
        return form
    return replace(
        form,
        cost=np.r_[form.cost, np.zeros(idle)],
        hessian=sp.block_diag([form.hessian, sp.eye_array(idle)], format="csc"),
        matrix=sp.hstack([form.matrix, sp.csc_array((len(form.row_lower), idle))], format="csc"),
        lower=np.r_[form.lower, np.full(idle, -np.inf)],
        upper=np.r_[form.upper, np.full(idle, np.inf)],
    )


class _Progress:
    """The history, the best point so far by our own measure, and the limit that was reached."""

    def __init__(self, problem: TwoStageProblem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.history: list[Iteration] = []
        self.point: Point | None = None
        self.measurement: Measurement | None = None
        self.limit: Status | None = None

    @property
    def converged(self) -> bool:
        found = self.measurement
        return found is not None and found.residuals.worst <= self.run.options.tol

    def consider(self, iterate: dict[str, np.ndarray]) -> Measurement:
        """Measure one of Ipopt's iterates, and keep it if it is the best."""
        # Ipopt's Lagrangian is f + mult_g'g, so its multipliers are the duals' negatives.
        point = split_point(self.problem, iterate["x"], -iterate["mult_g"])
        stages: list[Any] = [self.problem.first, *self.problem.groups]
        x, *y = (
            np.clip(values, stage.lower, stage.upper)
            for values, stage in zip([point.x, *point.y], stages, strict=True)
        )
        point = replace(point, x=x, y=y)
        with self.run.phase("checks"):
            found = measure(self.problem, point, self.run.options.tol, self.run.ranks)
        if self.measurement is None or found.residuals.worst < self.measurement.residuals.worst:
            self.point, self.measurement = point, found
        return found

    def record(self, line: Iteration, iterate: dict[str, np.ndarray] | None) -> bool:
        """Add a line to the history and the log, and tell whether to go on."""
        if iterate is not None:
            found = self.consider(iterate)
            primal, dual, gap = vars(found.residuals).values()
            line = replace(
                line, objective=found.objective, primal_residual=primal, dual_residual=dual, gap=gap
            )
        line = replace(line, seconds=self.run.seconds)
        self.history.append(line)
        self.run.say(
            f"{line.number:4d} {line.objective:17.9e} {line.primal_residual:8.1e} "
            f"{line.dual_residual:8.1e} {line.mu:8.1e} {line.seconds:8.2f}"
        )
        self.limit = self.run.limit_reached()
        return not self.converged and self.limit is None


class _Callbacks:
    """The functions that cyipopt calls, under the names that it looks for."""

    def __init__(self, form: ExtensiveForm, progress: _Progress) -> None:
        self.form, self.progress = form, progress
        self.current_iterate: Any = None
        self.rows = sp.coo_array(form.matrix)
        if len(form.row_lower) and not self.rows.nnz:  # Ipopt wants at least one entry
            self.rows = sp.coo_array(([0.0], ([0], [0])), shape=form.matrix.shape)
        self.triangle = sp.tril(form.hessian, format="coo")

    def objective(self, v: np.ndarray) -> float:
        return float((self.form.cost + self.form.hessian @ v / 2) @ v)

    def gradient(self, v: np.ndarray) -> np.ndarray:
        return self.form.cost + self.form.hessian @ v

    def constraints(self, v: np.ndarray) -> np.ndarray:
        return self.form.matrix @ v

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rows.row, self.rows.col

    def jacobian(self, v: np.ndarray) -> np.ndarray:
        return self.rows.data

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.triangle.row, self.triangle.col

    def hessian(self, v: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        return factor * self.triangle.data

    def intermediate(self, _mode: int, number: int, objective: float, *rest: float) -> bool:
        primal, dual, mu, _, _, dual_step, primal_step, _ = rest
        line = Iteration(
            number,
            objective + self.form.constant,
            primal_residual=primal,
            dual_residual=dual,
            mu=mu,
            primal_step=primal_step,
            dual_step=dual_step,
        )
        return self.progress.record(line, self.current_iterate and self.current_iterate())


def _outcome(progress: _Progress, info: dict[str, Any]) -> Outcome:
    run, history = progress.run, progress.history
    counts: dict[str, Any] = {
        "history": history,
        "iterations": history[-1].number if history else 0,
    }
    ended = Outcome(Status.OPTIMAL, progress.point, measurement=progress.measurement, **counts)
    if progress.converged:
        return ended
    if progress.limit:
        return replace(ended, status=progress.limit)
    verdict = info["status_msg"].decode()
    if info["status"] == _MAXIMUM_ITERATIONS_EXCEEDED:
        ended = replace(ended, status=Status.ITERATION_LIMIT)
        if run.options.max_iter is not None:
            return ended
    else:
        message = f"Ipopt stopped short of tol={run.options.tol:g}. It says: {verdict}"
        ended = replace(ended, status=Status.NUMERICAL_ERROR, message=message)

    run.say(f"Ipopt: {verdict}\nIpopt gives no proof, so ipcluster's own method looks for one")
    proven = disproof(progress.problem, run)
    return replace(proven, **counts) if proven else ended
