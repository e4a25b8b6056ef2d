"""From a method's outcome to a solution, whose status is "optimal" only if the checks pass."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..checks.explanations import conflict_of
from ..checks.integrality import Gap, is_integer_feasible, relative_gap
from ..checks.objective_size import ObjectiveSize
from ..checks.optimality import measure
from ..core.advice import Advice
from ..core.problem import TwoStageProblem
from ..core.run import Run
from ..core.solution import History, Solution, Status
from ..core.tolerances import ROUNDING
from .outcome import Outcome, no_point

_MEASURED = (
    *("objective", "residuals", "scenario_residuals"),
    *("first_reduced_costs", "scenario_reduced_costs"),
)
_MESSAGES = {
    Status.OPTIMAL: "optimal solution found",
    Status.INFEASIBLE: "the problem is infeasible",
    Status.UNBOUNDED: "the problem is unbounded",
    Status.ITERATION_LIMIT: "stopped at the iteration limit; raise max_iter to go on",
    Status.TIME_LIMIT: "stopped at the time limit; raise time_limit to go on",
    Status.INTERRUPTED: "interrupted",
    Status.NUMERICAL_ERROR: (
        "stopped short of the tolerance by numerical trouble; loosen tol, or rescale the "
        "largest and smallest numbers of the model"
    ),
}


class Original(Protocol):
    """The model as it was read, before anything in it was tied, merged or multiplied out."""

    def fault(self, solution: Solution, tol: float, *, plan_only: bool) -> str:
        """What the solution's plan, and its claim to be optimal, get wrong, or "". Collective."""

    def advice(self) -> Advice:
        """What its Suffixes say."""

    def objective(self, solution: Solution) -> float | None:
        """The objective's value as it is written, or None if only its expansion is known."""


def verified(
    problem: TwoStageProblem, outcome: Outcome, method: str, run: Run, discrete: bool
) -> Solution:
    """The solution, "optimal" only if the method's point is so on the original data."""
    point, tol = outcome.point or no_point(problem), run.options.tol
    found = outcome.measurement or measure(problem, point, tol, run.ranks, run.threads)
    status, message, bound = outcome.status, outcome.message, float(outcome.bound)
    size = ObjectiveSize.of(problem, run.ranks)
    error = found.residuals.primal if discrete else found.residuals.worst
    feasible = found.residuals.primal <= tol and (
        not discrete or is_integer_feasible(problem, point, run.ranks)
    )
    if feasible:
        bound = min(bound, found.objective)
    gap = relative_gap(found.objective, bound) if feasible else np.inf
    if status is Status.OPTIMAL and not error <= tol:
        status = Status.NUMERICAL_ERROR
        message = f"method {method} ended with a relative error of {error:.1e}, above tol={tol:g}"
    elif status is Status.OPTIMAL and not discrete:
        gap = found.residuals.gap
        bound = found.objective - gap * size(found.objective)
    elif status is Status.OPTIMAL and not (
        feasible and Gap(problem, run.options, run.ranks).is_closed(found.objective, bound)
    ):
        status = Status.NUMERICAL_ERROR
        message = (
            f"method {method} ended with a gap of {gap:.1e}, or with values that are not whole"
        )
    if status is Status.NUMERICAL_ERROR and feasible:
        message = _limit_of_rounding(found.objective, size, tol) or message
    proof = outcome.certificate if status is Status.INFEASIBLE else None
    return Solution(
        conflict=conflict_of(problem, proof, run.ranks) if proof else None,
        status=status,
        message=message or _MESSAGES[status],
        **vars(point),
        **{name: getattr(found, name) for name in _MEASURED},
        method=method,
        kkt=outcome.kkt,
        iterations=outcome.iterations,
        history=History(outcome.history),
        certificate=outcome.certificate,
        clusters=outcome.clusters,
        bound=bound,
        gap=float(gap),
        _feasible=bool(feasible),
        _discrete=discrete,
    )


def _limit_of_rounding(objective: float, size: ObjectiveSize, tol: float) -> str:
    """What rounding allows, if the objective's constant is why the gap did not close; or ""."""
    constant = size.constant
    if not _cancels(objective, constant, tol):
        return ""
    least = ROUNDING * abs(constant) / size(objective)
    return (
        f"the objective's terms of size {abs(constant):.0e} cancel, so rounding may allow no gap "
        f"below {least:.0e}; measure the variables from their targets or baselines, or loosen tol"
    )


def as_local(solution: Solution) -> Solution:
    """A local optimum bounds nothing."""
    message = solution.message
    message = f"locally {message}" if message == _MESSAGES[Status.OPTIMAL] else message
    return replace(solution, message=message, bound=-np.inf, gap=np.inf, is_local=True)


def negated(solution: Solution) -> Solution:
    """The solution of a maximisation, from that of the minimisation that stood in for it."""
    history = [
        replace(line, objective=-line.objective, bound=line.bound and -line.bound)
        for line in solution.history
    ]
    return replace(
        solution,
        objective=-solution.objective,
        bound=-solution.bound,
        first_duals=-solution.first_duals,
        scenario_duals=[-duals for duals in solution.scenario_duals],
        linking_duals=-solution.linking_duals,
        first_reduced_costs=-solution.first_reduced_costs,
        scenario_reduced_costs=[-costs for costs in solution.scenario_reduced_costs],
        history=History(history),
    )


def confirmed(
    solution: Solution,
    problem: TwoStageProblem,
    original: Original | None,
    run: Run,
    plan_only: bool,
) -> Solution:
    """The solution after the last check, which is on the model as it was read. Collective."""
    if not solution._has_a_plan:
        return solution
    tol, constant = run.options.tol, problem.constant
    if original and (fault := original.fault(solution, tol, plan_only=plan_only)):
        message = f"the solution fails the check on the model as it was written: {fault}"
        bound = np.inf if problem.maximize else -np.inf
        failed = replace(solution, status=Status.NUMERICAL_ERROR, message=message, _feasible=False)
        return replace(failed, bound=bound, gap=np.inf)
    # A constant that the user wrote can be part of the objective's value, and hide the lost digits.
    is_unsure = abs(constant) > 2 * abs(solution.objective) and _cancels(0.0, constant, tol)
    if is_unsure and original and (exact := original.objective(solution)) is not None:
        return replace(solution, objective=exact, bound=solution.bound + exact - solution.objective)
    if not _cancels(solution.objective, constant, tol):
        return solution
    doubt = (
        f"the objective's constant cancels its other terms, so rounding leaves its value unsure "
        f"by {ROUNDING * abs(constant):.0e}"
    )
    return with_caveat(solution, doubt, run)


def with_caveat(solution: Solution, caveat: str, run: Run) -> Solution:
    """The solution with the caveat in its message, which is logged as a warning too."""
    if not caveat:
        return solution
    if run.ranks.rank == 0:
        logging.getLogger("pyomo.ipcluster").warning("ipcluster: %s", caveat)
    return replace(solution, message=f"{solution.message}; {caveat}")


def _cancels(objective: float, constant: float, tol: float) -> bool:
    """Whether the rounding of the constant shows in the objective, at this tolerance."""
    return ROUNDING * abs(constant) > max(tol, 2 * ROUNDING) * (1 + abs(objective))
