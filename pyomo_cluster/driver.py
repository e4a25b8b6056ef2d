"""The one way from a problem to a solution: check the input, pick the method, verify the end."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, TextIO

import numpy as np

from .checks.explanations import conflict_of
from .checks.integrality import closes_the_gap, discrete_part, is_whole, relative_gap
from .checks.optimality import measure, objective_size
from .checks.validation import check_problem, crossed_bounds, nonconvexity
from .errors import InputError, NonconvexError, OptionError
from .methods.outcome import Outcome, no_point
from .options import READING, parse_options
from .problem import TwoStageProblem, is_discrete
from .reshaping import as_minimization, relaxed
from .run import Run
from .solution import History, Solution, Status, Structure
from .support.arguments import kind_of
from .support.progress import as_task, report
from .support.ranks import Ranks
from .support.wording import counted, size_in_words, time_in_words

# Imported on first use, so that importing the package loads neither numba nor HiGHS.
_METHODS = {
    "ipm": (".methods.ipm.method", "interior_point"),
    "inexact": (".methods.ipm.method", "interior_point"),
    "partition": (".methods.decomposition", "partition"),
    "lshaped": (".methods.decomposition", "lshaped"),
    "level": (".methods.decomposition", "level"),
    "ipopt": (".methods.ipopt.method", "ipopt"),
    "benders": (".methods.integer.method", "mixed_integer"),
    "highs": (".methods.integer.method", "mixed_integer"),
}
_LOCAL_METHODS = {
    "ipm": (".methods.nonlinear.method", "nonlinear"),
    "ipopt": (".methods.ipopt.method", "local_ipopt"),
}
_FOR_INTEGERS = ("auto", "partition", "benders", "highs")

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


@as_task()
def solve(problem: TwoStageProblem, *, tee: bool | TextIO = False, **options: Any) -> Solution:
    """Solve a `TwoStageProblem`.

    Args:
        problem: the problem, which is left unchanged.
        tee: True to print the log, or a text stream to write it to.
        options: any of the solver's options.

    Raises:
        ValueError: if the problem or an option cannot be used. The message says why.
    """
    if not isinstance(problem, TwoStageProblem):
        raise InputError(
            f"solve() takes a TwoStageProblem, not {kind_of(problem)}; "
            "for a Pyomo model or a ScenarioTree use SolverFactory('ipcluster')"
        )
    ranks = Ranks(problem.comm)
    with ranks.together():
        run = Run(parse_options(options), ranks, sys.stdout if tee is True else tee or None)
        with run.catching_interrupts():
            report("preparing the problem")
            with run.phase("checks"):
                minimization = _prepared(problem, run)
                local = _is_local(minimization, run, problem.maximize)
                conflict = crossed_bounds(minimization, ranks)
            structure = _announced(problem, run)
            discrete = ranks.any(is_discrete(minimization))
            name = _choose_method(minimization, run, discrete, local)
            if conflict:
                outcome = Outcome(Status.INFEASIBLE, None, conflict)
            else:
                outcome = _method("benders" if discrete else name, local)(minimization, run)
            if run.options.crossover and outcome.status is Status.OPTIMAL:
                from .methods.crossover import crossed_over

                outcome = crossed_over(minimization, outcome, run)
            if outcome.status is Status.TIME_LIMIT:  # HiGHS cannot tell that from Ctrl-C.
                outcome = replace(outcome, status=run.limit_reached() or outcome.status)
        with run.phase("checks"):
            solution = _verified(minimization, outcome, outcome.method or name, run, discrete)
    solution = _as_local(solution) if local and not conflict else solution
    planned = range(problem.first.n_columns if structure.scenarios else 0)
    solution = replace(
        solution,
        structure=replace(structure, pieces=outcome.pieces),
        _first_names=tuple(map(problem.names.column, planned)),
    )
    solution = _negated(solution) if problem.maximize else solution
    solution.timings.update(run.timings, total=run.seconds)
    _log_the_end(solution, run)
    return solution


def _log_the_end(solution: Solution, run: Run) -> None:
    run.say(f"Status: {solution.status} ({solution.message})")
    iterations = counted(solution.iterations, "iteration")
    if solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        run.say(f"Objective: {solution.objective:.10g} after {iterations}")
    if bound := solution._bound_in_words(".10g"):
        run.say(f"Bound: {bound}, by {solution.method}")
    run.say(f"Time: {time_in_words(solution.timings)}")
    if run.compiling >= 1:
        run.say(
            f"  {run.compiling:.0f} of those seconds went to compiling, which is done only once"
        )


def _prepared(problem: TwoStageProblem, run: Run) -> TwoStageProblem:
    """The checked problem as a minimisation, relaxed if the options say so."""
    options = run.options
    for name in (name for name in READING if getattr(options, name) is not None):
        raise OptionError(
            f"option {name} is for Pyomo models; this problem has its stages, scenarios and "
            "probabilities from its arrays or files, so change those"
        )
    if options.relax_integers:
        problem = relaxed(problem)
    if options.method not in _FOR_INTEGERS and (culprit := discrete_part(problem, run.ranks)):
        raise InputError(
            f"{culprit}, which method='{options.method}' cannot keep; use method='auto', or "
            "relax_integers=True to solve the relaxation"
        )
    if options.crossover and run.ranks.any(problem.is_quadratic):
        raise OptionError(
            "crossover needs a linear objective, since a quadratic one may have no optimal vertex; "
            "drop the option"
        )
    minimization = as_minimization(problem)
    check_problem(minimization, run.ranks)
    return minimization


def _is_local(problem: TwoStageProblem, run: Run, was_maximization: bool) -> bool:
    """Whether the problem needs a nonlinear method. Refuses what such a method cannot do."""
    options, reason = run.options, nonconvexity(problem, run.ranks, was_maximization)
    if not reason:
        return False
    if culprit := discrete_part(problem, run.ranks):
        raise NonconvexError(
            f"{reason}, and {culprit}; ipcluster takes integers only with linear rows and a convex "
            "quadratic objective, so fix them, set relax_integers=True, or use a global solver"
        )
    if options.method not in ("auto", *_LOCAL_METHODS):
        raise NonconvexError(
            f"{reason}, which method='{options.method}' cannot take; use method='auto'"
        )
    if options.crossover:
        raise OptionError(f"{reason}, so there is no vertex for crossover; drop the option")
    run.say(f"Seeking a local optimum, since {reason}")
    return True


def _announced(problem: TwoStageProblem, run: Run) -> Structure:
    """Log the problem's size and its scenarios. The method that cuts it logs the pieces."""
    first, ranks, source = problem.first, run.ranks, problem._provenance
    sizes = [np.multiply(g.n_scenarios, (1, g.n_columns, g.n_rows)) for g in problem.groups]
    count, columns, rows = ranks.sum(sum(sizes, np.zeros(3))).astype(int).tolist()
    structure = Structure(count if source.scenarios is None else source.scenarios, source.evidence)
    size = size_in_words(first.n_columns + columns, first.n_rows + problem.n_linking + rows)
    threads = counted(run.threads, "thread")
    workers = f"{ranks.size:,} MPI ranks with {threads} each" if ranks.size > 1 else threads
    run.say(f"Problem: {size}, solved on {workers}")
    if count:
        run.say(f"First stage: {size_in_words(first.n_columns, first.n_rows)}")
    if count and problem.n_linking:
        run.say(f"Across the scenarios: {counted(problem.n_linking, 'linking constraint')}")
    if problem.maximize:
        run.say("Maximising: the iterations show the negated objective")
    run.say(str(structure))
    return structure


def _choose_method(problem: TwoStageProblem, run: Run, discrete: bool, local: bool) -> str:
    """With integers the choice needs more work, so the outcome names the method that ran."""
    if run.options.method != "auto" or discrete:
        return run.options.method
    from .methods.decomposition.choice import prefers_partition

    return "partition" if not local and prefers_partition(problem, run) else "ipm"


def _method(name: str, local: bool) -> Callable[[TwoStageProblem, Run], Outcome]:
    module, function = (_LOCAL_METHODS if local else _METHODS)[name]
    return getattr(import_module(module, __package__), function)


def _verified(
    problem: TwoStageProblem, outcome: Outcome, method: str, run: Run, discrete: bool
) -> Solution:
    """The solution, "optimal" only if the method's point is so on the original data."""
    point, tol = outcome.point or no_point(problem), run.options.tol
    found = outcome.measurement or measure(problem, point, tol, run.ranks, run.threads)
    status, message, bound = outcome.status, outcome.message, float(outcome.bound)
    error = found.residuals.primal if discrete else found.residuals.worst
    feasible = found.residuals.primal <= tol and (
        not discrete or is_whole(problem, point, run.ranks)
    )
    if feasible:
        bound = min(bound, found.objective)
    gap = relative_gap(found.objective, bound) if feasible else np.inf
    if status is Status.OPTIMAL and not error <= tol:
        status = Status.NUMERICAL_ERROR
        message = f"method {method} ended with a relative error of {error:.1e}, above tol={tol:g}"
    elif status is Status.OPTIMAL and not discrete:
        gap = found.residuals.gap
        bound = found.objective - gap * objective_size(found.objective, problem.constant)
    elif status is Status.OPTIMAL and not (
        feasible and closes_the_gap(found.objective, bound, problem.constant, run.options)
    ):
        status = Status.NUMERICAL_ERROR
        message = (
            f"method {method} ended with a gap of {gap:.1e}, or with values that are not whole"
        )
    proof = outcome.certificate if status is Status.INFEASIBLE else None
    return Solution(
        conflict=conflict_of(problem, proof, run.ranks) if proof else None,
        status=status,
        message=message or _MESSAGES[status],
        **vars(point),
        **vars(found),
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


def _as_local(solution: Solution) -> Solution:
    """A local optimum bounds nothing."""
    message = solution.message
    message = f"locally {message}" if message == _MESSAGES[Status.OPTIMAL] else message
    return replace(solution, message=message, bound=-np.inf, gap=np.inf, is_local=True)


def _negated(solution: Solution) -> Solution:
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
