"""The one way from a problem to a solution: check the input, pick the method, verify the end."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from .checks.integrality import discrete_part
from .checks.validation import check_problem, crossed_bounds, kinks, nonconvexity
from .core.advice import Advice
from .core.options import READING, parse_options
from .core.problem import TwoStageProblem, is_discrete
from .core.reshaping import as_minimization, relaxed, trimmed
from .core.run import Run
from .core.solution import Solution, Status, Structure
from .core.tuning import ignored
from .errors import InputError, NonconvexError, OptionError
from .methods.highs import check_options
from .methods.outcome import Outcome
from .methods.products import without_products
from .methods.squares import without_squares
from .methods.verdict import Original, as_local, confirmed, negated, verified, with_caveat
from .support.arguments import kind_of
from .support.progress import as_task, report
from .support.ranks import Ranks
from .support.words import counted, size_in_words, time_in_words

if TYPE_CHECKING:
    from .methods.ipm.prepared import PreparedSolver

# Imported on first use, so that importing the package loads neither numba nor HiGHS.
_METHODS = {
    "partition": (".methods.decomposition.partitions", "partition"),
    "lshaped": (".methods.decomposition.planes", "lshaped"),
    "level": (".methods.decomposition.planes", "level"),
    "ipopt": (".methods.ipopt.method", "ipopt"),
    "benders": (".methods.integer.method", "mixed_integer"),
    "highs": (".methods.integer.method", "mixed_integer"),
}
_LOCAL_METHODS = {
    "ipm": (".methods.conic.choice", "conic_or_local"),
    "ipopt": (".methods.ipopt.method", "local_ipopt"),
}
_FOR_INTEGERS = ("auto", "partition", "benders", "highs")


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
    return solve_for(None, problem, tee, options)


class Kept:
    """What a caller who solves many times keeps between the solves."""

    def __init__(self, once: bool = False) -> None:
        self._once = once

    @cached_property
    def solver(self) -> PreparedSolver:
        from .methods.ipm.prepared import PreparedSolver

        return PreparedSolver(self._once)


@as_task()
def solve_for(
    original: Original | None,
    problem: TwoStageProblem,
    tee: Any,
    options: dict[str, Any],
    kept: Kept | None = None,
) -> Solution:
    """Solve the problem that was arranged from a model, and check the solution on that model."""
    ranks = Ranks(problem.comm)
    with ranks.together():
        run = Run(parse_options(options), ranks, sys.stdout if tee is True else tee or None)
        run.advice = original.advice if original else Advice
        _note_ignored_options(run)
        with run.catching_interrupts():
            report("preparing the problem")
            with run.phase("checks"):
                given = _prepared(problem, run)
                minimization = without_squares(without_products(given, ranks), ranks)
                local = _is_local(minimization, run, problem.maximize)
                conflict = crossed_bounds(minimization, ranks)
            structure = _announced(problem, run)
            discrete = ranks.any(is_discrete(minimization))
            name = _choose_method(minimization, run, discrete, local)
            if conflict:
                outcome = Outcome(Status.INFEASIBLE, None, conflict)
            else:
                method = _method("benders" if discrete else name, local, kept or Kept(once=True))
                outcome = method(minimization, run)
            if run.options.crossover and outcome.status is Status.OPTIMAL:
                from .methods.crossover import crossed_over

                outcome = crossed_over(minimization, outcome, run)
            if outcome.status is Status.TIME_LIMIT:  # HiGHS cannot tell that from Ctrl-C.
                outcome = replace(outcome, status=run.limit_reached() or outcome.status)
        if outcome.tol > run.options.tol:
            run.options = replace(run.options, tol=outcome.tol)
        with run.phase("checks"):
            solution = verified(minimization, outcome, outcome.method or name, run, discrete)
            solution = solution if minimization is given else trimmed(solution, given)
            solution = (
                as_local(solution) if local and not (conflict or outcome.is_conic) else solution
            )
            solution = negated(solution) if problem.maximize else solution
            solution = with_caveat(
                confirmed(solution, problem, original, run, outcome.is_conic), outcome.caveat, run
            )
            solution = with_caveat(solution, kinks(given, ranks) if local else "", run)
    planned = range(problem.first.n_columns if structure.scenarios else 0)
    solution = replace(
        solution,
        structure=replace(structure, pieces=outcome.pieces),
        _first_names=tuple(map(problem.names.column, planned)),
    )
    solution.timings.update(run.timings, total=run.seconds)
    _log_the_end(solution, run)
    return solution


def _note_ignored_options(run: Run) -> None:
    if run.options.method != "ipopt" and (names := ignored(run.options.ipopt_options or {})):
        note = f"ignoring Ipopt's {', '.join(names)}, which only method='ipopt' can use"
        run.say(f"Options: {note}")
        if run.ranks.rank == 0:
            _warn_once(note)


@cache
def _warn_once(note: str) -> None:
    """Tools give the same options to hundreds of solves."""
    logging.getLogger("pyomo.ipcluster").warning("ipcluster: %s", note)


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
    if options.highs_options:
        check_options(options.highs_options)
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
            f"{reason}, and {culprit}; ipcluster takes integers only with linear rows, a convex "
            "quadratic objective, and products of binaries with at most one other variable, which "
            "needs both its bounds. Otherwise fix them, set relax_integers=True, or use a global "
            "solver"
        )
    if options.method not in ("auto", *_LOCAL_METHODS):
        raise NonconvexError(
            f"{reason}, which method='{options.method}' cannot take; use method='auto'"
        )
    if options.crossover:
        raise OptionError(f"{reason}, so there is no vertex for crossover; drop the option")
    run.say(f"A nonlinear method is needed, since {reason}")
    return True


def _announced(problem: TwoStageProblem, run: Run) -> Structure:
    """Log the problem's size and its scenarios. The method that cuts it logs the pieces."""
    first, ranks, source = problem.first, run.ranks, problem.provenance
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


def _method(name: str, local: bool, kept: Kept) -> Callable[[TwoStageProblem, Run], Outcome]:
    if name in ("ipm", "inexact") and not local:
        return kept.solver.solve
    module, function = (_LOCAL_METHODS if local else _METHODS)[name]
    return getattr(import_module(module, __package__), function)
