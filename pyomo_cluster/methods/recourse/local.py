"""The engine for a nonlinear problem, where every optimum is a local one and gives no cuts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.problem import ScenarioGroup, with_vectors
from ...core.reshaping import take_scenarios
from ...core.solution import Solution, Status
from ...support.matrices import MatrixStack
from ..outcome import no_point
from .lanes import LaneRecourse
from .protocol import Evaluation
from .rounding import Plan


class LocalRecourse(LaneRecourse):
    """A scenario that is locally infeasible counts as infeasible.

    The least violation of all scenarios together shows which those are.
    """

    def evaluate(self, plan: Plan, excluded: Sequence[np.ndarray]) -> Evaluation:
        problem, kept = self.problem, [np.flatnonzero(~mask) for mask in excluded]
        weight = None if problem.n_linking else 1 / self.ranks.sum(float(problem.n_scenarios))
        exact, wide = ([_at(g, plan, weight, room) for g in problem.groups] for room in (0, 1))
        solution = self._solved(plan, exact, kept)
        while solution.status in (Status.INFEASIBLE, Status.NUMERICAL_ERROR):
            near = [~(missed > plan.accuracy) for missed in solution.scenario_residuals]
            apart = solution.status is Status.INFEASIBLE and not problem.n_linking
            if apart and self.ranks.any(not all(map(np.all, near))):
                kept = [own[mask] for own, mask in zip(kept, near, strict=True)]
            elif exact is wide:
                break
            else:
                exact = wide
            solution = self._solved(plan, exact, kept)
        point = replace(no_point(problem), x=plan.x, linking_duals=solution.linking_duals)
        for g, (group, own) in enumerate(zip(problem.groups, kept, strict=True)):
            share = group.probability[own, None] / weight if weight else 1.0
            point.y[g][own], point.scenario_duals[g][:] = solution.y[g], 0.0
            point.scenario_duals[g][own] = share * solution.scenario_duals[g]
        masks = [~np.isin(np.arange(len(y)), own) for y, own in zip(point.y, kept, strict=True)]
        return self.evaluation(point, masks, solution)

    def _solved(self, plan: Plan, groups: list[ScenarioGroup], kept: list[np.ndarray]) -> Solution:
        problem = self.problem
        first = replace(problem.first, lower=plan.x, upper=plan.x, row_lower=None, row_upper=None)
        groups = [take_scenarios(*pair) for pair in zip(groups, kept, strict=True)]
        names = problem.names if sum(map(len, kept)) == problem.n_scenarios else None
        return self.solve(replace(problem, first=first, groups=groups, names=names))


def _at(group: ScenarioGroup, plan: Plan, weight: float | None, room: float) -> ScenarioGroup:
    """The group with x in its sides, with a share of the room that rounding may need.

    Independent scenarios get an equal `weight`, so that all are solved equally well.
    """
    shift = group.technology.dot(plan.x)
    more = room * (plan.accuracy + plan.room(group.technology, group.recourse))
    sides = {
        "row_lower": group.row_lower - shift - more,
        "row_upper": group.row_upper - shift + more,
    }
    probability = np.full(group.n_scenarios, weight) if weight else group.probability
    technology = MatrixStack.zeros(group.technology.shape)
    return with_vectors(replace(group, probability=probability, technology=technology), **sides)
