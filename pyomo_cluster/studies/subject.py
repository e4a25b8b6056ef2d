"""What a study is about: a problem, a Pyomo model or a scenario tree, with solver options."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..checks.validation import check_problem, nonconvexity
from ..core.advice import Advice
from ..core.options import for_the_problem, parse_options
from ..core.problem import TwoStageProblem, has_discrete_recourse, is_discrete
from ..core.reshaping import as_minimization, relaxed, trimmed, with_costs_times
from ..core.run import Run
from ..core.solution import Solution, Status
from ..core.tolerances import SAME_SUM
from ..driver import Kept, solve_for
from ..errors import InputError
from ..methods.products import without_products
from ..methods.squares import without_squares
from ..support.progress import working
from ..support.ranks import Ranks
from ..support.tables import Columns
from ..support.warning import warn
from .scenarios import charged, scenario_costs, scenarios_of


class Arranged(NamedTuple):
    """A problem, and any translation that made it. A study checks on that, but loads nothing."""

    problem: TwoStageProblem
    translation: Any


class Subject:
    """A checked `problem` with probabilities that sum to one, and the way back to its source.

    Attributes:
        scenarios: the user's, each with its whole cost.
        translation: None if the source is a problem.
        sign: 1 if the problem minimises, and -1 if it maximises.
        nonconvexity: why its optima are only local ones, or "".
        is_discrete: whether it has integers or ordered sets, in either stage.
        has_mip_recourse: whether the scenarios have some, or products that they make linear.
    """

    def __init__(self, source: Any, options: dict[str, Any], keywords: Sequence[str] = ()) -> None:
        """`keywords` are the study's own, of which an unknown option may be a misspelling."""
        self._tee = options.pop("tee", False)
        self._options, parsed = options, parse_options(options, keywords)
        self.translation, self.tol = None, parsed.tol
        self._read: Any
        self._kept = Kept()
        if isinstance(source, TwoStageProblem | Arranged):
            problem, self._read = source if isinstance(source, Arranged) else (source, None)
        else:
            from ..modeling.inputs import translate

            self.translation = translate(source, parsed, studied=True, keep_results=True)
            problem, self._read = self.translation.problem, self.translation
            self._options = for_the_problem(options)
        if parsed.relax_integers:
            problem = relaxed(problem)
        self.ranks = Ranks(problem.comm)
        self.is_discrete = self.ranks.any(is_discrete(problem))
        self.has_mip_recourse = self.ranks.any(has_discrete_recourse(problem))
        self.sign = -1.0 if problem.maximize else 1.0
        with self.ranks.together():
            check_problem(minimization := as_minimization(problem), self.ranks)
            self.nonconvexity = nonconvexity(minimization, self.ranks, problem.maximize)
            if self.nonconvexity and self.is_discrete:
                linear = linearised(minimization, self.ranks)
                self.nonconvexity = nonconvexity(linear, self.ranks, problem.maximize)
                self.has_mip_recourse |= not self.nonconvexity
        mass = self.ranks.sum(float(sum(group.probability.sum() for group in problem.groups)))
        if not mass:
            raise InputError(
                "there are no scenarios with any probability to study; if a Pyomo model has "
                "some, name them with scenarios=, or its first-stage variables with first_stage="
            )
        problem = problem if abs(mass - 1) < SAME_SUM else _rescaled(problem, mass)
        with self.ranks.together():
            self.scenarios = scenarios_of(problem)
        if parsed.relax_integers:
            self.scenarios = replace(self.scenarios, apart=relaxed(self.scenarios.apart))
        doubts = [doubt for each in self.ranks.gather(self.scenarios.doubts) for doubt in each]
        for doubt in dict.fromkeys(doubts if self.ranks.rank == 0 else ()):
            warn(doubt)
        self.problem = replace(charged(problem, self.scenarios, self.ranks), outcomes=None)

    def solve(self, problem: TwoStageProblem, task: str = "", **options: Any) -> Solution:
        """`task` names the solve in the line of progress. The `options` override the user's."""
        with working(task):
            return solve_for(None, problem, self._tee, self._options | options, self._kept)

    def new_run(self) -> Run:
        """The run for work that counts as one solve, with a clock of its own. Collective."""
        log = sys.stdout if self._tee is True else self._tee or None
        return Run(parse_options(self._options), self.ranks, log)

    def solve_within(self, run: Run, problem: TwoStageProblem) -> Solution:
        """Solve a part of that work on this rank alone, without a log."""
        options: dict[str, Any] = {"method": "auto", "threads": run.threads}
        if (left := run.seconds_left()) < np.inf:
            options["time_limit"] = max(left, 0.0)
        return solve_for(None, problem, False, self._options | options, self._kept)

    def solve_own(self, task: str = "") -> Solution:
        """Solve `problem` itself, and check the solution on the source."""
        with working(task):
            return solve_for(self._read, self.problem, self._tee, self._options, self._kept)

    def solve_enlarged(self, problem: TwoStageProblem, task: str = "") -> Solution:
        """Solve a problem with more variables and rows, and check its plan on the source."""
        plan = self._read and _Plan(self._read, self.problem)
        with working(task):
            solution = solve_for(plan, problem, self._tee, self._options, self._kept)
        return trimmed(solution, self.problem)

    def scenario_costs(self, x: np.ndarray, y: list[np.ndarray]) -> np.ndarray:
        """The whole objective in each of this rank's scenarios."""
        return scenario_costs(self.scenarios, x, y)

    def probabilities(self) -> np.ndarray:
        """Those of all ranks' scenarios. Collective."""
        mine = np.concatenate([[], *(group.probability for group in self.scenarios.apart.groups)])
        return self.ranks.concatenate(mine)

    def by_scenario(self, **columns: np.ndarray) -> Columns:
        """The names and probabilities of all ranks' scenarios, and these columns. Collective."""
        apart = self.scenarios.apart
        mine = [apart.names.scenario_labels(g, e.n_scenarios) for g, e in enumerate(apart.groups)]
        names = [name for part in self.ranks.gather(mine) for group in part for name in group]
        if self.ranks.size > 1 and len(set(names)) < len(names):  # Each rank has counted its own.
            names = list(range(len(names)))
        return Columns.of({"scenario": names, "probability": self.probabilities(), **columns})


@dataclass(frozen=True)
class _Plan:
    """The source of `problem`, as the check of a solution that has another objective."""

    translation: Any
    problem: TwoStageProblem

    def fault(self, solution: Solution, tol: float, *, plan_only: bool) -> str:
        return self.translation.fault(trimmed(solution, self.problem), tol, plan_only=True)

    def advice(self) -> Advice:
        return Advice()

    def objective(self, solution: Solution) -> None:
        """The study has written its own."""


def linearised(problem: TwoStageProblem, ranks: Ranks) -> TwoStageProblem:
    """A problem that minimises, as the methods will get it. Collective."""
    return without_squares(without_products(problem, ranks), ranks)


def optimal(solution: Solution, what: str) -> Solution:
    """The solution, or if it is not optimal an error that carries it as `solution`."""
    if solution.status is Status.OPTIMAL:
        return solution
    proved = solution.status in (Status.INFEASIBLE, Status.UNBOUNDED)
    kind = InputError if proved else RuntimeError
    error: Any = kind(f"{what} ended with status {solution.status}: {solution.message}")
    error.solution = solution
    raise error


def checked(name: str, value: Any, allowed: Callable[[float], bool], domain: str) -> float:
    """A study's numeric argument, or an error that gives its domain."""
    try:
        if allowed(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {value!r}; give {domain}")


def _rescaled(problem: TwoStageProblem, mass: float) -> TwoStageProblem:
    """The same extensive form, with probabilities divided by their sum."""
    groups = [
        replace(with_costs_times(g, mass), probability=g.probability / mass) for g in problem.groups
    ]
    return replace(problem, groups=groups)
