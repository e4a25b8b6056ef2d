"""What a study is about: a problem, a Pyomo model or a scenario tree, with solver options."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks.validation import check_problem
from ..driver import solve
from ..errors import InputError
from ..options import parse_options
from ..problem import TwoStageProblem, as_minimization
from ..solution import Solution, Status
from ..support.ranks import Ranks


class Subject:
    """A checked `problem` with probabilities that sum to one, and the way back to its source.

    Attributes:
        translation: None if the source is a problem.
        sign: 1 if the problem minimises, and -1 if it maximises.
    """

    def __init__(self, source: Any, options: dict[str, Any]) -> None:
        self._tee = options.pop("tee", False)
        self._options, parsed = options, parse_options(options)
        self.translation = None
        if isinstance(source, TwoStageProblem):
            problem = source
        else:
            from ..modeling.inputs import translate

            self.translation = translate(source, parsed)
            problem = self.translation.problem
            options.pop("first_stage", None)
        if parsed.relax_integers:
            problem = replace(problem, first=replace(problem.first, integer=None))
        self.ranks = Ranks(problem.comm)
        self.sign = -1.0 if problem.maximize else 1.0
        with self.ranks.together():
            check_problem(as_minimization(problem), self.ranks, problem.maximize)
        mass = self.ranks.sum(float(sum(group.probability.sum() for group in problem.groups)))
        if not mass:
            raise InputError(
                "there are no scenarios with any probability to study; if a Pyomo model has "
                "some, name its first-stage variables with the option first_stage"
            )
        guessed = self.translation is not None and not self.translation.probabilities_stated
        if guessed and any(len(group.cost) > 1 for group in problem.groups):
            warnings.warn(
                "the model does not show its probabilities, so the scenarios are taken to be "
                "equally likely; use a ScenarioTree to state them",
                stacklevel=3,
            )
        self.problem = problem if abs(mass - 1) < 1e-12 else _rescaled(problem, mass)

    def solve(self, problem: TwoStageProblem) -> Solution:
        return solve(problem, tee=self._tee, **self._options)

    def scenario_costs(self, x: np.ndarray, y: list[np.ndarray]) -> np.ndarray:
        """The whole objective in each of this rank's scenarios."""
        return np.concatenate([[], *scenario_costs(self.problem, x, y)])

    def probabilities(self) -> np.ndarray:
        """Those of all ranks' scenarios. Collective."""
        mine = np.concatenate([[], *(group.probability for group in self.problem.groups)])
        return self.ranks.concatenate(mine)


def scenario_costs(
    problem: TwoStageProblem, x: np.ndarray, y: list[np.ndarray]
) -> list[np.ndarray]:
    """For each group, the objective that each of its scenarios would give if it were certain."""
    base = first_stage_cost(problem, x)
    return [
        base + ((g.cost + g.cross_hessian.dot(x) + g.hessian.dot(v) / 2) * v).sum(axis=1)
        for g, v in zip(problem.groups, y, strict=True)
    ]


def first_stage_cost(problem: TwoStageProblem, x: np.ndarray) -> float:
    first = problem.first
    return float(problem.constant + (first.cost + first.hessian.dot(x)[0] / 2) @ x)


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
        replace(
            g,
            probability=g.probability / mass,
            cost=mass * g.cost,
            hessian=replace(g.hessian, values=mass * g.hessian.values),
            cross_hessian=replace(g.cross_hessian, values=mass * g.cross_hessian.values),
        )
        for g in problem.groups
    ]
    return replace(problem, groups=groups)
