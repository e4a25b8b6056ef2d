"""What is kept of a Pyomo model's scenarios, for a study to take them apart."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.scenario_paths import Scenarios
from .apart.doubts import Strays, hidden_ties
from .apart.objective import Shares, own_objectives, split_objective
from .apart.paths import scenarios_of
from .building.arrangement import Arrangement
from .finding.evidence import Verdict
from .finding.probabilities import Weights


@dataclass(frozen=True, eq=False)
class ModelOutcomes:
    """The scenarios that were found in one model.

    Attributes:
        shares: the objective by scenario, if that has been worked out.
        slots: they line the scenarios' columns up.
        first: the mask of the declared first stage.
        listed: whether the user has listed each scenario's variables.
    """

    model: Arrangement
    verdict: Verdict
    weights: Weights
    shares: Shares | None
    slots: np.ndarray
    first: np.ndarray | None
    listed: bool

    def scenarios(self, problem: TwoStageProblem) -> Scenarios:
        model, weights = self.model, self.weights
        shares = self.shares or split_objective(model.flat, model.stages)
        x = model.x[model.stages.original]
        found = scenarios_of(model, weights.values, shares, x, problem)
        doubts = [*self.verdict.doubts, *(() if weights.seen else self.verdict.unless_weighted)]
        return replace(found, doubts=(*(doubts or self._strays()), *weights.doubts, *found.doubts))

    def _strays(self) -> Iterator[str]:
        flat, stages = self.model.flat, self.model.stages
        if len(stages.reading.names) > 1 and not stages.reading.own_models:
            strays = Strays(flat, self.model.indices, stages)
            if not self.listed:
                yield from strays.variables(self.first)
            yield from strays.rows()
            yield from hidden_ties(flat, stages, self.slots)


@dataclass(frozen=True, eq=False)
class TreeOutcomes:
    """This rank's models of a tree, whose first stage has `own_columns` in that of all ranks."""

    model: Arrangement
    probabilities: np.ndarray
    own_columns: np.ndarray

    def scenarios(self, problem: TwoStageProblem) -> Scenarios:
        model = self.model
        x = np.append(self.own_columns, -1)[model.x[model.stages.original]]
        return scenarios_of(model, self.probabilities, own_objectives(model.flat), x, problem)
