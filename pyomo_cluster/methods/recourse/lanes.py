"""The engine that solves all scenarios at once, for linear rows and a convex objective.

With x fixed the scenarios are one problem with an empty first stage, so they solve as a batch.
If that has no optimum, or one that misses a row, further batches find each scenario's least
violation. A batch that refines the one before is written in steps from that one's point.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from ...checks.optimality import objective_at
from ...core.elastic import elastic_stage, slacks
from ...core.problem import FirstStage, Provenance, ScenarioGroup, TwoStageProblem, unchecked
from ...core.reshaping import take_scenarios, with_columns
from ...core.solution import Point, Solution, Status
from ...core.tolerances import FEASIBILITY_TOLERANCE
from ...support.matrices import MatrixStack
from .protocol import Answers, Block, Evaluation, Recourse, Verdict
from .rounding import Equilibration, Plan, contradicted, violation

_ROUNDS = 4
_ALLOWED_COST = 1e-2
_WIDENING = (1e-3, 1e-2, 1e-1)
"""An optimal x often leaves the recourse no interior, so each further attempt adds some."""

_SOLVE_ERROR = 100
"""How many times `tol` a least violation may be off by, relative to the batch's numbers."""

_VERDICTS = {
    Status.OPTIMAL: Verdict.FEASIBLE,
    Status.INFEASIBLE: Verdict.INFEASIBLE_TOGETHER,
    Status.UNBOUNDED: Verdict.UNBOUNDED,
}
_DUALS = ("first_duals", "scenario_duals", "linking_duals")

Solve = Callable[[TwoStageProblem], Solution]


class LaneRecourse(Recourse):
    """`solve` solves a problem to the tolerance `tol`."""

    def __init__(self, problem: TwoStageProblem, solve: Solve, tol: float) -> None:
        super().__init__(problem)
        self.solve, self.tol = solve, tol

    def within(self, lower: np.ndarray, upper: np.ndarray, penalty: Any = 0.0) -> Evaluation:
        """At the best first stage within these bounds, which are taken exactly. Collective.

        The `penalty` is added to the cost of x for that choice, and is no part of the value.
        """
        problem = self.problem
        first = replace(problem.first, cost=problem.first.cost + penalty, lower=lower, upper=upper)
        solution = self.solve(unchecked(problem, first=first))
        found: Any = solution.certificate or solution
        point = Point(solution.x, solution.y, *attrgetter(*_DUALS)(found))
        return self.evaluation(point, [np.zeros(len(y), dtype=bool) for y in point.y], solution)

    def evaluate(self, plan: Plan, excluded: Sequence[np.ndarray]) -> Evaluation:
        batch, first = _Batch(self, plan, excluded), self.problem.first
        solution, parts = batch.solved(), batch.parts
        y, duals = [part.y for part in parts], [part.duals for part in parts]
        point = Point(plan.x, y, np.zeros(first.n_rows), duals, batch.linking_duals)
        return self.evaluation(point, [part.infeasible for part in parts], solution)

    def evaluation(self, point: Point, infeasible: list[np.ndarray], last: Solution) -> Evaluation:
        """From the scenarios' values and multipliers, and the last solve. Collective."""
        problem, answers = self.problem, []
        for g, (group, y, duals) in enumerate(
            zip(problem.groups, point.y, point.scenario_duals, strict=True)
        ):
            every, cost = np.arange(len(y)), group.probability[:, None] * group.cost
            block = Block(g, every, group, np.ones(len(y)), cost, group.linking)
            answers.append(Answers(block, y, every, duals, infeasible[g], interior=True))
        verdict, linking = _VERDICTS.get(last.status, Verdict.UNSOLVED), point.linking_duals
        if verdict is not Verdict.UNSOLVED and self.ranks.any(any(m.any() for m in infeasible)):
            verdict, linking = Verdict.INFEASIBLE_SCENARIOS, np.zeros(len(linking))
        value = -np.inf if verdict is Verdict.UNBOUNDED else np.inf
        if feasible := verdict is Verdict.FEASIBLE:
            value = objective_at(problem, point, self.ranks)
        return Evaluation(point.x, verdict, value, answers, float(feasible), linking, last)


class _Part:
    """A group at x, with its best point `y` so far, and the scenarios that are `infeasible`."""

    def __init__(self, group: ScenarioGroup, plan: Plan, tol: float, excluded: np.ndarray) -> None:
        rounded = plan.is_rounded_in(group.technology)
        self.is_rounded = bool(rounded.any())
        self.units = Equilibration(group, max(plan.accuracy, 2 * tol), self.is_rounded)
        self._room, self.group = plan.room(group.technology, group.recourse), plan.fixed_in(group)
        self.infeasible = excluded.copy()
        for lower, upper in ((group.lower, group.upper), (group.row_lower, group.row_upper)):
            self.infeasible |= ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any(
                axis=1
            )
        self._tolerance = self._room + rounded * plan.accuracy / self.units.row_scale
        if len(rest := np.flatnonzero(~self.infeasible)):
            own = self._tolerance if len(self._tolerance) == 1 else self._tolerance[rest]
            self.infeasible[rest] = contradicted(take_scenarios(self.group, rest), own)
        self.duals = np.zeros((group.n_scenarios, group.n_rows))
        self.restart()

    def restart(self) -> None:
        group = self.group
        start = np.nan_to_num(np.clip(0.0, group.lower, group.upper), posinf=0.0, neginf=0.0)
        self.y = np.broadcast_to(start, (group.n_scenarios, group.n_columns)).copy()

    def excess(self) -> np.ndarray:
        """By how much each row is missed, beyond what rounding explains."""
        group = self.group
        missed = violation(group.recourse.dot(self.y), group.row_lower, group.row_upper)
        excess = missed - self._room - self.units.room(group, self.y)
        return np.broadcast_to(excess, (group.n_scenarios, group.n_rows))

    def unsettled(self) -> np.ndarray:
        return np.flatnonzero((self.excess() > 0).any(axis=1) & ~self.infeasible)

    def around(self, chosen: np.ndarray) -> ScenarioGroup:
        return self.units.centred(take_scenarios(self.group, chosen), self.y[chosen])

    def elastic(self, chosen: np.ndarray) -> ScenarioGroup:
        """With weights of one, the gap bounds the error in every scenario's violation.

        What the rounding in x allows costs less, or a row that allows none might take it instead.
        """
        group, room = (
            self.around(chosen),
            self._room if len(self._room) == 1 else self._room[chosen],
        )
        allowed = room * self.units.row_scale
        loose = (allowed > FEASIBILITY_TOLERANCE / 10).any(axis=0)
        entries, most = slacks(np.ones(group.n_rows), loose), np.tile(allowed[:, loose], 2)
        linking = MatrixStack.zeros((0, group.n_columns))
        group = elastic_stage(unchecked(group, probability=np.ones(len(chosen)), linking=linking))
        return with_columns(group, np.full(most.shape[1], _ALLOWED_COST), 0.0, most, entries)

    def move(self, chosen: np.ndarray, step: np.ndarray, duals: np.ndarray) -> None:
        """Take in a batch's answer, which is in the units of `around`."""
        self.y[chosen] += step[:, : self.group.n_columns] / self.units.column_scale
        inside = np.clip(self.y, self.group.lower, self.group.upper)
        self.y = np.where(self.infeasible[:, None], self.y, inside)
        self.duals[chosen] = duals * self.units.row_scale

    def widen(self, share: float) -> None:
        """Give the rows the room that the rounding in x has taken, and a share of what it may."""
        group, activity = self.group, self.group.recourse.dot(self.y)
        lower = np.minimum(group.row_lower, activity) - share * self._tolerance
        upper = np.maximum(group.row_upper, activity) + share * self._tolerance
        self.group = replace(group, row_lower=lower, row_upper=upper)


class _Batch:
    """The work for one first stage. Every method is collective."""

    def __init__(self, recourse: LaneRecourse, plan: Plan, excluded: Sequence[np.ndarray]) -> None:
        self._problem, self._ranks, self._plan = recourse.problem, recourse.ranks, plan
        self._solve, self._tol = recourse.solve, recourse.tol
        pairs = zip(self._problem.groups, excluded, strict=True)
        self.parts = [_Part(group, plan, self._tol, mask) for group, mask in pairs]

    def solved(self) -> Solution:
        """The last solve's solution. It leaves out the infeasible scenarios."""
        solution, parts = self._optimise(), self.parts
        for share in (*_WIDENING, None):
            solved = solution.status is Status.OPTIMAL
            if solved:
                missed = any(len(part.unsettled()) for part in parts)
                if not self._ranks.any(self._misses_linking_rows() or missed):
                    return solution
            elif solution.status is not Status.NUMERICAL_ERROR and (
                solution.status is not Status.INFEASIBLE or share != _WIDENING[0]
            ):
                return solution
            if share is not None:
                if failure := self._find_infeasible():
                    return failure
                for part in parts:
                    part.widen(share)
                    if not solved:  # Around a least violation most sides are noise.
                        part.restart()
                solution = self._optimise()
        if not solved:
            return solution
        message = "the recourse keeps missing a row; its coefficients differ too much in size"
        return replace(solution, status=Status.NUMERICAL_ERROR, message=message)

    def _optimise(self) -> Solution:
        """Independent scenarios get equal weights, so that all are solved equally well."""
        problem, ranks = self._problem, self._ranks
        weight = 1 / ranks.sum(float(problem.n_scenarios))
        kept = [(part, np.flatnonzero(~part.infeasible)) for part in self.parts]
        whole = not ranks.any(any(part.infeasible.any() for part in self.parts))
        kept = [(part, chosen) for part, chosen in kept if whole or len(chosen)]
        groups = [part.around(chosen) for part, chosen in kept]
        if not problem.n_linking:
            groups = [unchecked(g, probability=np.full(g.n_scenarios, weight)) for g in groups]
        shift = self._linking_activity()
        rounded = ranks.any(any(part.is_rounded for part in self.parts))
        batch = TwoStageProblem(
            FirstStage([]),
            groups,
            linking_lower=problem.linking_lower - shift,
            linking_upper=problem.linking_upper - shift,
            names=problem.names if whole else None,
            comm=problem.comm,
            accuracy=self._plan.accuracy / 2 if rounded else 0.0,
            provenance=problem.provenance if whole else Provenance("They are those with recourse."),
        )
        solution = self._solve(batch)
        self.linking_duals = (solution.certificate or solution).linking_duals
        for g, (part, chosen) in enumerate(kept):
            if solution.status is Status.OPTIMAL:
                share = 1.0 if problem.n_linking else part.group.probability[chosen, None] / weight
                part.move(chosen, solution.y[g], share * solution.scenario_duals[g])
            elif solution.certificate:
                part.duals[chosen] = solution.certificate.scenario_duals[g] * part.units.row_scale
        return solution

    def _linking_activity(self) -> np.ndarray:
        terms = [part.group.linking.dot(part.y).sum(axis=0) for part in self.parts]
        return self._ranks.sum_of_stages(
            [self._problem.linking_matrix.dot(self._plan.x)[0], *terms]
        )

    def _misses_linking_rows(self) -> bool:
        problem, plan = self._problem, self._plan
        rooms = [p.units.room_in_y(p.group, p.group.linking, p.y).sum(axis=0) for p in self.parts]
        room = self._ranks.sum_of_stages([plan.room(problem.linking_matrix)[0], *rooms])
        missed = violation(self._linking_activity(), problem.linking_lower, problem.linking_upper)
        return bool((missed > room + max(plan.accuracy, 2 * self._tol)).any())

    def _find_infeasible(self) -> Solution | None:
        """Move each scenario to its least violation, and mark it if that is more than rounding.

        Returns the solution of a search that has failed.
        """
        evidence = Provenance("They are those that may have no recourse.")
        for left in reversed(range(_ROUNDS)):
            unsettled = [(part, chosen) for part in self.parts if len(chosen := part.unsettled())]
            if not self._ranks.any(unsettled):
                break
            groups, comm = [part.elastic(chosen) for part, chosen in unsettled], self._problem.comm
            least = self._solve(
                TwoStageProblem(FirstStage([]), groups, comm=comm, provenance=evidence)
            )
            rough = bool(left) and least.status is Status.NUMERICAL_ERROR
            if not rough and least.status is not Status.OPTIMAL:
                return least
            for g, (part, chosen) in enumerate(unsettled):
                part.move(chosen, least.y[g], least.scenario_duals[g])
                if rough:  # The point proves nothing, but the next round starts from it.
                    continue
                size = abs(groups[g].recourse).dot(np.abs(least.y[g])) + least.objective
                error = _SOLVE_ERROR * self._tol * size / part.units.row_scale if left else 0.0
                part.infeasible[chosen] = (part.excess()[chosen] > error).any(axis=1)
        return None
