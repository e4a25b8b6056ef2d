"""What the studies, the market and the decomposition methods ask of the recourse."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.problem import ScenarioGroup, TwoStageProblem
from ...core.solution import Point, Solution
from ...core.tolerances import FEASIBILITY_TOLERANCE
from ...support.matrices import MatrixStack
from ...support.ranks import Ranks
from ..outcome import no_point
from .rounding import Plan


class Verdict(enum.IntEnum):
    """What x turned out to be, best first."""

    UNBOUNDED = 0
    FEASIBLE = 1
    INFEASIBLE_TOGETHER = 2
    INFEASIBLE_SCENARIOS = 3
    UNSOLVED = 4


@dataclass(frozen=True, eq=False)
class Block:
    """Some `scenarios` of a group, with their `data`. Each has a positive weight.

    Scenario s adds `weight[s] * cost @ y` to the objective and `weight[s] * linking @ y` to the
    linking rows. `cost` and `linking` have one row if the scenarios share them.
    """

    group: int
    scenarios: np.ndarray
    data: ScenarioGroup
    weight: np.ndarray
    cost: np.ndarray
    linking: MatrixStack

    def prices(self, objective: float, linking_duals: np.ndarray) -> np.ndarray:
        """The cost of y in the Lagrangian of the linking rows."""
        return objective * self.cost - self.linking.T.dot(linking_duals)


@dataclass(frozen=True, eq=False)
class Answers:
    """A block's. Scenario s has the multipliers `duals[labels[s]]`, per unit of its weight.

    If it is `infeasible`, its `y` means nothing, and they are a Farkas ray, or zeros where the
    engine has none. The multipliers of an `interior` point carry noise that its `y` bounds.
    An engine that solves the scenarios one by one says which of them it has left `unsolved`.
    """

    block: Block
    y: np.ndarray
    labels: np.ndarray
    duals: np.ndarray
    infeasible: np.ndarray
    interior: bool = False
    unsolved: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The scenarios at x. Their multipliers are for `Block.prices(objective, linking_duals)`.

    Attributes:
        value: the cost of a feasible x, without the constant. For any other it is a measure of the
            violation, or infinite.
        objective: one, or zero if the multipliers that matter are Farkas rays. Where the scenarios
            are infeasible together, all multipliers make one ray.
        solution: that of the last solve, if the engine solves problems.
    """

    x: np.ndarray
    verdict: Verdict
    value: float
    answers: Sequence[Answers]
    objective: float
    linking_duals: np.ndarray
    solution: Solution | None = None

    @property
    def bound(self) -> float:
        """On the least value for these bounds on x. Only an interior point leaves a gap."""
        return self.value - (self.solution.objective - self.solution.bound if self.solution else 0)

    def point(self, problem: TwoStageProblem) -> Point:
        """x, y and the scenarios' duals. What is not known is NaN."""
        point = no_point(problem)
        point.x[:], point.linking_duals[:] = self.x, self.linking_duals
        for each in self.answers:
            g, s, weight = each.block.group, each.block.scenarios, each.block.weight[:, None]
            point.y[g][s] = np.where(each.infeasible[:, None], np.nan, each.y)
            point.scenario_duals[g][s] = weight * each.duals[each.labels]
        return point

    def primal_point(self, problem: TwoStageProblem) -> Point:
        """x and y of an engine whose blocks are the groups, with zeros for the duals."""
        duals = [np.zeros((group.n_scenarios, group.n_rows)) for group in problem.groups]
        y = [answers.y for answers in self.answers]
        return Point(self.x, y, np.zeros(problem.first.n_rows), duals, np.zeros(problem.n_linking))

    def infeasible(self, problem: TwoStageProblem) -> list[np.ndarray]:
        """For each group, the scenarios that have no recourse."""
        masks = [np.zeros(group.n_scenarios, dtype=bool) for group in problem.groups]
        for each in self.answers:
            masks[each.block.group][each.block.scenarios] = each.infeasible
        return masks


class Recourse:
    """The second stage of a problem that minimises. An engine gives `evaluate`.

    The first stages that it gets are taken to be right to the relative `accuracy`.
    """

    def __init__(self, problem: TwoStageProblem, accuracy: float = FEASIBILITY_TOLERANCE) -> None:
        self.problem, self.ranks, self._accuracy = problem, Ranks(problem.comm), accuracy

    def at(self, x: np.ndarray, excluded: Sequence[np.ndarray] = ()) -> Evaluation:
        """Solve the scenarios. Each group's `excluded` ones count as infeasible. Collective."""
        masks = excluded or [np.zeros(g.n_scenarios, dtype=bool) for g in self.problem.groups]
        return self.evaluate(Plan(self.problem.first, x, self._accuracy), masks)

    def evaluate(self, plan: Plan, excluded: Sequence[np.ndarray]) -> Evaluation:
        raise NotImplementedError
