"""The second stage at a given x, over all blocks and ranks.

Linking rows tie the scenarios together. They are priced out by column generation: each round
solves the scenarios at one set of prices, and a small program mixes the rounds so far. For one
budget on recourse that costs nothing (Song and Luedtke 2015, section 4) one round decides.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....checks.certificates import recession
from ....core.elastic import slacks
from ....core.extensive import program_of
from ....core.problem import FirstStage, TwoStageProblem, stages_of
from ....core.reshaping import with_columns, without_costs
from ....core.run import Run
from ....core.solution import Status
from ...highs import TIGHTEST_TOLERANCE, Simplex, SimplexFailure, tolerance_for
from ..protocol import Answers, Evaluation, Recourse, Verdict
from ..rounding import Plan
from .blocks import split_into_blocks
from .scenarios import BlockSolver

_PRICING_ROUNDS = 1000


@dataclass(frozen=True, eq=False)
class _Column:
    """A second stage, or a ray of one: `totals` are its cost and its linking activities."""

    y: list[np.ndarray]
    totals: np.ndarray
    is_ray: bool


class SimplexRecourse(Recourse):
    """Every method is collective. The next pricing starts from the guess `linking_duals`."""

    def __init__(self, problem: TwoStageProblem, run: Run, method: str, accuracy: float) -> None:
        super().__init__(problem, accuracy)
        self.blocks = split_into_blocks(problem, method, self.ranks)
        self.linking_duals = np.zeros(problem.n_linking)
        self._run, self._tolerance = run, tolerance_for(run.options.tol)
        self._solvers = [BlockSolver(block, self._tolerance) for block in self.blocks]
        self._costly = self.ranks.any(any(block.cost.any() for block in self.blocks))

    def programs(self) -> int:
        """How many scenario programs HiGHS has solved."""
        return int(self.ranks.sum(float(sum(solver.programs for solver in self._solvers))))

    def evaluate(self, plan: Plan, excluded: Sequence[np.ndarray]) -> Evaluation:
        found = self._evaluated(plan, False)
        if not self.ranks.any(any(mask.any() for mask in excluded)):
            return found
        masks = (excluded[each.block.group][each.block.scenarios] for each in found.answers)
        pairs = zip(found.answers, masks, strict=True)
        return _infeasible(found, [replace(a, infeasible=a.infeasible | mask) for a, mask in pairs])

    def along(self, ray: np.ndarray) -> Evaluation:
        """The scenarios' rates of change, far along a direction of x."""
        free = replace(self.problem.first, lower=-np.inf, upper=np.inf)
        return self._evaluated(Plan(free, ray, 0.0), True)

    def _evaluated(self, plan: Plan, direction: bool) -> Evaluation:
        with self._run.phase("scenarios"):
            problem, objective, guess = self.problem, 1.0, self.linking_duals
            lower, upper = problem.linking_lower, problem.linking_upper
            if problem.n_linking and not self._costly:
                objective, guess = 0.0, np.isfinite(lower) * 1.0 - np.isfinite(upper)
            found, columns = self._price(plan, objective, guess, direction)
            if found.verdict is Verdict.INFEASIBLE_SCENARIOS or not problem.n_linking:
                return found
            if direction:
                lower, upper = recession(lower), recession(upper)
            shift = problem.linking_matrix.dot(plan.x)[0]
            sides = lower - shift, upper - shift
            return self._meet_linking_rows(plan, found, columns, *sides, direction)

    def _price(
        self, plan: Plan, objective: float, duals: np.ndarray, direction: bool
    ) -> tuple[Evaluation, list[_Column]]:
        """The scenarios at these prices, as if there were no linking rows."""
        solved = [
            solver.solve(plan, block.prices(objective, duals)[0], direction)
            for block, solver in zip(self.blocks, self._solvers, strict=True)
        ]
        answers = [each for each, _ in solved]
        flags = [(float(a.infeasible.any()), float(ray is not None)) for a, ray in solved]
        infeasible, unbounded = self.ranks.max(np.max([(0.0, 0.0), *flags], axis=0))
        columns = [self._column([a.y for a in answers], False)]
        value = float(self.problem.first.cost @ plan.x + columns[0].totals[0])
        found = Evaluation(plan.x, Verdict.FEASIBLE, value, answers, objective, duals)
        if infeasible:
            return _infeasible(found, answers), columns
        if unbounded:
            found = replace(found, verdict=Verdict.UNBOUNDED, value=-np.inf)
            rays = [np.broadcast_to(0.0 if ray is None else ray, a.y.shape) for a, ray in solved]
            columns.append(self._column(rays, True))
        return found, columns

    def _column(self, y: list[np.ndarray], is_ray: bool) -> _Column:
        totals = np.zeros(1 + self.problem.n_linking)
        for block, values in zip(self.blocks, y, strict=True):
            total = block.weight @ values
            totals += np.r_[block.cost[0] @ total, block.linking.dot(total)[0]]
        return _Column(y, self.ranks.sum(totals), is_ray)

    def _meet_linking_rows(
        self,
        plan: Plan,
        found: Evaluation,
        columns: list[_Column],
        lower: np.ndarray,
        upper: np.ndarray,
        direction: bool,
    ) -> Evaluation:
        """Dantzig and Wolfe's method: first the least violation, then the least cost."""
        x, k, latest = found.x, len(lower), columns[0]
        objective, rows = 0.0, slacks(np.ones(k + 1), slice(k))
        for _ in range(_PRICING_ROUNDS):
            totals = np.array([column.totals for column in columns]).T
            matrix = np.vstack([totals[1:], [not column.is_ray for column in columns]])
            count = len(columns)
            first = FirstStage(totals[0], matrix, np.r_[lower, 1], np.r_[upper, 1])
            (mixing,) = stages_of(TwoStageProblem(first))
            if not objective:
                mixing = with_columns(without_costs(mixing), np.ones(2 * k), entries=rows)
            lp = program_of(mixing)
            simplex = Simplex(lp, TIGHTEST_TOLERANCE)
            status = simplex.solve()
            if status is Status.UNBOUNDED:
                return replace(found, verdict=Verdict.UNBOUNDED, value=-np.inf)
            if status is not Status.OPTIMAL:
                break
            (shares, duals), value = simplex.solution(), simplex.bound()
            size = 1 + np.abs(totals) @ shares[:count]
            if not objective:
                short, excess = shares[count:].reshape(2, k)
                if (short + excess <= self._tolerance * (1 + size[1:] / 100)).all():
                    objective, lower, upper = 1.0, lower - short, upper + excess
                    continue
            prices = np.r_[objective, -duals[:k]]
            if not np.array_equal(prices, np.r_[found.objective, -found.linking_duals]):
                found, new = self._price(plan, objective, duals[:k], direction)
                if found.verdict is Verdict.INFEASIBLE_SCENARIOS:
                    return found
                latest = new[0]
                columns += new
            elif found.verdict is Verdict.UNBOUNDED:
                break
            gain = duals[k] - prices @ latest.totals
            wanted = self._tolerance * (size[0] if objective else value) / 10
            if found.verdict is Verdict.FEASIBLE and (gain <= wanted or count == len(columns)):
                if not objective:
                    return replace(found, verdict=Verdict.INFEASIBLE_TOGETHER, value=value)
                used = [(shares[j], columns[j].y) for j in np.flatnonzero(shares)]
                answers = [
                    replace(each, y=np.sum([share * y[b] for share, y in used], axis=0))
                    for b, each in enumerate(found.answers)
                ]
                value += self.problem.first.cost @ x
                return replace(found, value=float(value), answers=answers)
        raise SimplexFailure("the prices of the linking rows did not settle")


def _infeasible(found: Evaluation, answers: Sequence[Answers]) -> Evaluation:
    linking = np.zeros_like(found.linking_duals)
    return Evaluation(found.x, Verdict.INFEASIBLE_SCENARIOS, np.inf, answers, 0.0, linking)
