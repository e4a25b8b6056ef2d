"""``method="ipopt"``: the extensive form through cyipopt, as a second opinion.

Ipopt's own test of convergence is on scaled data and on the largest complementarity product,
so it is set out of reach, and Ipopt is stopped at the first iterate that passes ours.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...checks.optimality import Measurement, measure
from ...core.extensive import Program, extensive_form, extensive_start, split_point
from ...core.options import MAX_ITER, MU_INIT, NONLINEAR_MAX_ITER
from ...core.problem import TwoStageProblem, stages_of
from ...core.run import Run
from ...core.solution import Iteration, Point, Status, by_stage, point_of
from ...errors import MissingExtraError, OptionError
from ...formulas.terms import NonlinearTerms
from ..outcome import Outcome
from .callbacks import Callbacks, NonlinearCallbacks
from .options import pass_on

_TIGHTENING = 1e-6
"""Ipopt's tolerance, as a share of ours."""

_RELAXATION = 1e-4
"""How far Ipopt may move a bound to make an interior, as a share of our tolerance."""

_MAXIMUM_ITERATIONS_EXCEEDED = -1
_VERDICTS = {2: Status.INFEASIBLE, 4: Status.UNBOUNDED}
_SHOWS_ITERATES = (3, 14)


def ipopt(problem: TwoStageProblem, run: Run) -> Outcome:
    """Solve a convex problem."""
    progress, info = _solved(problem, run, None)
    ended = _outcome(progress, info)
    stopped = ended.status is Status.ITERATION_LIMIT and run.options.max_iter is None
    if not stopped and ended.status is not Status.NUMERICAL_ERROR:
        return ended
    from ..ipm.diagnosis import disproof

    run.say(f"Ipopt: {info['status_msg'].decode()}")
    run.say("Ipopt gives no proof, so ipcluster's own method looks for one")
    proven = disproof(problem, run)
    return replace(proven, history=ended.history, iterations=ended.iterations) if proven else ended


def local_ipopt(problem: TwoStageProblem, run: Run) -> Outcome:
    """Solve a nonlinear or nonconvex problem, from its starting values."""
    from ..nonlinear.original import UNBOUNDED, Original

    original = Original(problem, run.alone())
    original.checked(original.start())
    progress, info = _solved(problem, run, original.terms)
    ended, values = _outcome(progress, info), info["x"][: len(original.form.cost)]
    if ended.status is not Status.NUMERICAL_ERROR or info["status"] not in _VERDICTS:
        return ended
    status = _VERDICTS[info["status"]]
    message = UNBOUNDED if status is Status.UNBOUNDED else original.local_infeasibility(values)
    point = split_point(problem, values, -info["mult_g"])
    return replace(ended, status=status, message=message, point=point, measurement=None)


def _solved(
    problem: TwoStageProblem, run: Run, terms: Sequence[NonlinearTerms] | None
) -> tuple[_Progress, dict[str, Any]]:
    """`terms` is None for a convex problem."""
    if run.ranks.size > 1:
        raise OptionError(
            "method='ipopt' solves the extensive form in one process; run it without MPI, "
            "or use method='ipm'"
        )
    cyipopt = _cyipopt()
    with run.phase("extensive form"):
        form = _with_freedom(extensive_form(problem))
        progress = _Progress(problem, run)
        start = np.zeros(len(form.cost))
        if terms is None:
            callbacks = Callbacks(form, progress.intermediate)
        else:
            callbacks = NonlinearCallbacks(form, progress.intermediate, terms)
            given = np.nan_to_num(extensive_start(problem))
            start[: len(given)] = given
        sides = (form.lower, form.upper, form.row_lower, form.row_upper)
        nlp = cyipopt.Problem(len(form.cost), len(form.row_lower), callbacks, *sides)
    for name, value in _settings(run, terms is None).items():
        nlp.add_option(name, value)
    multipliers = pass_on(nlp, run, (len(form.cost), len(form.row_lower)))
    if cyipopt.IPOPT_VERSION >= _SHOWS_ITERATES:
        progress.current_iterate = nlp.get_current_iterate
    version = ".".join(map(str, cyipopt.IPOPT_VERSION))
    run.say(f"Method: Ipopt {version} on the extensive form")
    run.say(f"{'iter':>4} {'objective':>17} {'primal':>8} {'dual':>8} {'mu':>8} {'seconds':>8}")
    try:
        with run.phase("ipopt"):
            _, info = nlp.solve(np.clip(start, form.lower, form.upper), *multipliers)
    finally:
        progress.current_iterate = None
        nlp.close()
    progress.consider(info)
    return progress, info


def _cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError as error:
        advice = (
            " That builds against an installed Ipopt; `pip install cyipopt-wheels` brings both and "
            "needs no compiler."
        )
        raise MissingExtraError("method='ipopt'", "cyipopt", "ipopt", advice) from error
    return cyipopt


def _settings(run: Run, convex: bool) -> dict[str, Any]:
    tol, limit = run.options.tol, run.options.max_iter
    common = {
        "print_level": 0,
        "sb": "yes",
        "max_iter": (MAX_ITER if convex else NONLINEAR_MAX_ITER)
        if limit is None
        else min(limit, 2**31 - 1),
        "tol": _TIGHTENING * tol,
        "acceptable_tol": tol,
        "mu_min": _TIGHTENING**2 * tol,
        "bound_relax_factor": _RELAXATION * tol,
    }
    if not convex:
        return common | {
            "mu_init": run.options.mu_init or MU_INIT,
            "check_derivatives_for_naninf": "yes",
        }
    constant = dict.fromkeys(("hessian_constant", "jac_c_constant", "jac_d_constant"), "yes")
    return common | constant | {"mu_strategy": "adaptive"}


def _with_freedom(form: Program) -> Program:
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
        self.current_iterate: Any = None

    @property
    def converged(self) -> bool:
        found = self.measurement
        return found is not None and found.residuals.worst <= self.run.options.tol

    def consider(self, iterate: dict[str, np.ndarray]) -> Measurement:
        """Measure one of Ipopt's iterates, and keep it if it is the best."""
        # Ipopt's Lagrangian is f + mult_g'g, so its multipliers are the duals' negatives.
        point = split_point(self.problem, iterate["x"], -iterate["mult_g"])
        values, duals = by_stage(point)
        pairs = zip(values, stages_of(self.problem), strict=True)
        point = point_of(
            [np.clip(v, s.lower, s.upper) for v, s in pairs], duals, point.linking_duals
        )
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
        self.run.log(
            line,
            f"{line.number:4d} {line.objective:17.9e} {line.primal_residual:8.1e} "
            f"{line.dual_residual:8.1e} {line.mu:8.1e} {line.seconds:8.2f}",
        )
        self.limit = self.run.limit_reached()
        return not self.converged and self.limit is None

    def intermediate(self, _mode: int, number: int, objective: float, *rest: float) -> bool:
        primal, dual, mu, _, _, dual_step, primal_step, _ = rest
        line = Iteration(
            number,
            objective + self.problem.constant,
            primal_residual=primal,
            dual_residual=dual,
            mu=mu,
            primal_step=primal_step,
            dual_step=dual_step,
        )
        return self.record(line, self.current_iterate and self.current_iterate())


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
    if info["status"] == _MAXIMUM_ITERATIONS_EXCEEDED:
        return replace(ended, status=Status.ITERATION_LIMIT)
    verdict = info["status_msg"].decode()
    message = f"Ipopt stopped short of tol={run.options.tol:g}. It says: {verdict}"
    return replace(ended, status=Status.NUMERICAL_ERROR, message=message)
