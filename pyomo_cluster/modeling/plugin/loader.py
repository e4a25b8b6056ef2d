"""The solution loader of Pyomo's `contrib.solver` interface."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError

from ..writing import load_values

if TYPE_CHECKING:
    from ...core.solution import Solution
    from ..translation import Pairs, Translation

# Pyomo renamed the base class, and `get_primals` to `get_vars`, within the supported versions.
_Base: Any = vars(solution_loader).get("SolutionLoader") or solution_loader.SolutionLoaderBase

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "iteration_limit": TerminationCondition.iterationLimit,
    "time_limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.interrupted,
    "numerical_error": TerminationCondition.error,
}


def explained(kind: type[Exception], message: str) -> Exception:
    """One of Pyomo's errors, with the solver's message before the standard one."""
    error = kind()
    error.args = (f"ipcluster: {message}. {error}",)
    return error


class Loader(_Base):
    """Hands out the optimum, or, after a solve that stopped early, the best iterate."""

    def __init__(self, translation: Translation, solved: Solution, log: str) -> None:
        self.translation, self.solved, self.log = translation, solved, log
        self.condition = _CONDITIONS[solved.status.value]
        if solved.is_local and solved.status == "infeasible":
            self.condition = TerminationCondition.locallyInfeasible
        if solved.status == "optimal":
            self.status = SolutionStatus.optimal
        elif solved.status in ("infeasible", "unbounded") or not math.isfinite(solved.objective):
            self.status = SolutionStatus.noSolution
        elif solved._feasible:
            self.status = SolutionStatus.feasible
        else:
            self.status = SolutionStatus.infeasible

    def objective_and_bound(self) -> tuple[float | None, float | None]:
        """The objective of a feasible point, and a bound on the optimum; None without objective."""
        if not self.translation.has_objective:
            return None, None
        feasible = self.status in (SolutionStatus.optimal, SolutionStatus.feasible)
        bound = None if self.solved.is_local else self.solved.bound
        return self.solved.objective if feasible else None, bound

    def get_number_of_solutions(self) -> int:
        return int(self.status is not SolutionStatus.noSolution)

    def load_solution(self) -> None:
        self._require(NoSolutionError)
        self.translation.load(self.solved)

    def load_import_suffixes(self) -> None:
        self._require(NoSolutionError)
        self.translation.load_suffixes(self.solved)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        values = self.get_vars(vars_to_load)
        if vars_to_load is None and not values:
            self.load_solution()
        else:
            load_values(values.keys(), values.values())

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        self._require(NoSolutionError)
        return _chosen(self.translation.values(self.solved), vars_to_load)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        self._require(NoDualsError)
        return dict(_chosen(self.translation.duals(self.solved), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        self._require(NoReducedCostsError)
        return _chosen(self.translation.reduced_costs(self.solved), vars_to_load)

    def _require(self, error: type[Exception]) -> None:
        if self.status is SolutionStatus.noSolution:
            raise explained(error, self.solved.message)
        if error is not NoSolutionError and self.solved._discrete:
            raise explained(error, "a model with integer variables has no multipliers")


def _chosen(pairs: Pairs, wanted: Sequence[Any] | None) -> Any:
    """The pairs as a map, without the components that were not asked for or have no number."""
    found = ComponentMap(zip(*pairs, strict=True))
    return found if wanted is None else ComponentMap((k, found[k]) for k in wanted if k in found)
