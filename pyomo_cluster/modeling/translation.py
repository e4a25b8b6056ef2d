"""The way from a Pyomo model or a scenario tree to a problem, and back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import partial
from typing import Any

from ..core.advice import Advice
from ..core.options import Options, for_the_problem
from ..core.problem import Places, TwoStageProblem
from ..core.solution import Solution
from ..driver import Kept, solve_for
from .writing import Pairs, Suffixes, with_bound_multipliers

ABSENT = -2
"""The group of a variable that no active constraint or objective uses."""


class Translation(ABC):
    """A `problem`, a `summary` of its source for the log, and the way back to that source."""

    problem: TwoStageProblem
    summary: str
    has_objective = True
    is_relaxed = False

    def solve(self, tee: Any, options: dict[str, Any], kept: Kept | None = None) -> Solution:
        """Solve the problem, and check the solution on the source. Collective."""
        return solve_for(self, self.problem, tee, for_the_problem(options), kept)

    @abstractmethod
    def fault(self, solution: Solution, tol: float, *, plan_only: bool = False) -> str:
        """What the solution gets wrong on the source as it was read, or "". Collective.

        The solution of a study's problem has another objective, so it is a `plan_only`.
        """

    @abstractmethod
    def objective(self, solution: Solution) -> float | None:
        """The objective's value as it is written, or None if only its expansion is known."""

    def advice(self) -> Advice:
        """What the source's Suffixes tell a nonlinear method."""
        return Advice()

    @abstractmethod
    def size(self) -> tuple[int, int]:
        """The source's numbers of variables and of constraints."""

    @abstractmethod
    def locate(self, variables: Iterable[Any]) -> Places:
        """Where variables (single, indexed, sliced or named) are in the problem."""

    @abstractmethod
    def load(self, solution: Solution) -> None:
        """Write the values to the variables, and fill the import Suffixes."""

    def load_suffixes(self, solution: Solution) -> None:
        """Write the import Suffixes. A source that cannot do that alone writes everything."""
        self.load(solution)

    @abstractmethod
    def values(self, solution: Solution) -> Pairs:
        """The variables and their values."""

    @abstractmethod
    def duals(self, solution: Solution) -> Pairs:
        """The constraints and their duals, for a solution without integers."""

    @abstractmethod
    def reduced_costs(self, solution: Solution) -> Pairs:
        """The variables and their reduced costs, likewise."""

    @abstractmethod
    def slacks(self, solution: Solution) -> Pairs:
        """The constraints and their slacks."""

    def suffixes(self, solution: Solution) -> Suffixes:
        """With integers there are no multipliers, so those Suffixes are emptied."""
        functions: dict[str, Any] = {
            "dual": self.duals,
            "rc": self.reduced_costs,
            "slack": self.slacks,
        }
        if solution._discrete:
            functions |= dict.fromkeys(("dual", "rc"), lambda _: ((), ()))
        numbers = {name: partial(function, solution) for name, function in functions.items()}
        return with_bound_multipliers(numbers, self.problem.maximize)


class Translatable(ABC):
    """What the plugin solves besides a Pyomo model: anything that knows its own structure."""

    @abstractmethod
    def _translate(self, options: Options, keep_results: bool) -> Translation:
        """The results of the last solve are forgotten, unless they are to be kept."""
