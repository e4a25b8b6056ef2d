"""The second stage at a given x, over all blocks and ranks.

Linking rows tie the scenarios together. They are priced out by column generation: each round
solves the scenarios at one set of prices, and a small program mixes the rounds so far. For one
budget on recourse that costs nothing (Song and Luedtke 2015, section 4) one round decides.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass, replace

import numpy as np

from ...checks.certificates import recession
from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Status
from ..highs import TIGHTEST_TOLERANCE, Simplex, SimplexFailure, tolerance_for
from ..linear_programs import LinearProgram, elastic
from .blocks import Block
from .recourse import Recourse, RecourseSolver

_PRICING_ROUNDS = 1000


class Verdict(enum.IntEnum):
    """What x turned out to be, best first."""

    UNBOUNDED = 0
    FEASIBLE = 1
    BREAKS_LINKING = 2
    BREAKS_SCENARIOS = 3


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The scenarios at x, with their duals at `Block.prices(objective, linking_duals)`.

    `value` is the cost of x and `y`, without the constant, if x is feasible. It is the total
    violation if x breaks the linking rows; `objective` is then 0, and the duals are a ray.
    """

    x: np.ndarray
    verdict: Verdict
    value: float
    y: list[np.ndarray]
    blocks: list[Recourse]
    objective: float
    linking_duals: np.ndarray

    @property
    def merit(self) -> tuple[Verdict, float]:
        return self.verdict, self.value


@dataclass(frozen=True, eq=False)
class _Column:
    """A second stage, or a ray of one: `totals` are its cost and its linking activities."""

    y: list[np.ndarray]
    totals: np.ndarray
    is_ray: bool


class Evaluator:
    """Evaluates first stages. Every method is collective."""

    def __init__(self, problem: TwoStageProblem, blocks: list[Block], run: Run) -> None:
        self.problem, self.blocks = problem, blocks
        self._run, self._ranks = run, run.ranks
        self._tolerance = tolerance_for(run.options.tol)
        self._solvers = [RecourseSolver(block, self._tolerance) for block in blocks]
        self._costly = self._ranks.any(any(block.cost.any() for block in blocks))

    def programs(self) -> int:
        """How many scenario programs HiGHS has solved."""
        return int(self._ranks.sum(float(sum(solver.programs for solver in self._solvers))))

    def evaluate(self, x: np.ndarray, guess: np.ndarray, direction: bool = False) -> Evaluation:
        """The scenarios at x, or far along x. `guess` estimates the linking rows' duals."""
        with self._run.phase("scenarios"):
            problem = self.problem
            lower, upper = problem.linking_lower, problem.linking_upper
            if problem.n_linking and not self._costly:
                objective, guess = 0.0, np.isfinite(lower) * 1.0 - np.isfinite(upper)
            else:
                objective = 1.0
            found, columns = self._price(x, objective, guess, direction)
            if found.verdict is Verdict.BREAKS_SCENARIOS or not problem.n_linking:
                return found
            if direction:
                lower, upper = recession(lower), recession(upper)
            shift = problem.linking_matrix.dot(x)[0]
            return self._meet_linking_rows(found, columns, lower - shift, upper - shift, direction)

    def _price(
        self, x: np.ndarray, objective: float, duals: np.ndarray, direction: bool
    ) -> tuple[Evaluation, list[_Column]]:
        """The scenarios at these prices, as if there were no linking rows."""
        answers = [
            solver.solve(x, block.prices(objective, duals), direction)
            for block, solver in zip(self.blocks, self._solvers, strict=True)
        ]
        flags = [(float(a.infeasible.any()), float(a.ray is not None)) for a in answers]
        infeasible, unbounded = self._ranks.max(np.max([(0.0, 0.0), *flags], axis=0))
        columns = [self._column([a.y for a in answers], False)]
        verdict, value = Verdict.FEASIBLE, self.problem.first.cost @ x + columns[0].totals[0]
        if infeasible:
            verdict, value = Verdict.BREAKS_SCENARIOS, np.inf
        elif unbounded:
            verdict, value = Verdict.UNBOUNDED, -np.inf
            rays = [np.broadcast_to(0.0 if a.ray is None else a.ray, a.y.shape) for a in answers]
            columns.append(self._column(rays, True))
        return Evaluation(
            x, verdict, float(value), columns[0].y, answers, objective, duals
        ), columns

    def _column(self, y: list[np.ndarray], is_ray: bool) -> _Column:
        totals = np.zeros(1 + self.problem.n_linking)
        for block, values in zip(self.blocks, y, strict=True):
            total = block.weight @ values
            totals += np.r_[block.cost @ total, block.linking.dot(total)[0]]
        return _Column(y, self._ranks.sum(totals), is_ray)

    def _meet_linking_rows(
        self,
        found: Evaluation,
        columns: list[_Column],
        lower: np.ndarray,
        upper: np.ndarray,
        direction: bool,
    ) -> Evaluation:
        """Dantzig and Wolfe's method: first the least violation, then the least cost."""
        x, k, latest = found.x, len(lower), columns[0]
        objective = 0.0
        for _ in range(_PRICING_ROUNDS):
            totals = np.array([column.totals for column in columns]).T
            matrix = np.vstack([totals[1:], [not column.is_ray for column in columns]])
            count = len(columns)
            bounds = np.zeros(count), np.full(count, np.inf)
            lp = LinearProgram(totals[0], matrix, np.r_[lower, 1], np.r_[upper, 1], *bounds)
            if not objective:
                lp = elastic(lp)
                lp.upper[[count + k, -1]] = 0.0
            simplex = Simplex(lp, TIGHTEST_TOLERANCE)
            status = simplex.solve()
            if status is Status.UNBOUNDED:
                return replace(found, verdict=Verdict.UNBOUNDED, value=-np.inf)
            if status is not Status.OPTIMAL:
                break
            (shares, duals), value = simplex.solution(), simplex.bound()
            size = 1 + np.abs(totals) @ shares[:count]
            if not objective:
                short, excess = shares[count:].reshape(2, k + 1)[:, :k]
                if (short + excess <= self._tolerance * (1 + size[1:] / 100)).all():
                    objective, lower, upper = 1.0, lower - short, upper + excess
                    continue
            prices = np.r_[objective, -duals[:k]]
            if not np.array_equal(prices, np.r_[found.objective, -found.linking_duals]):
                found, new = self._price(x, objective, duals[:k], direction)
                if found.verdict is Verdict.BREAKS_SCENARIOS:
                    return found
                latest = new[0]
                columns += new
            elif found.verdict is Verdict.UNBOUNDED:
                break
            gain = duals[k] - prices @ latest.totals
            wanted = self._tolerance * (size[0] if objective else value) / 10
            if found.verdict is Verdict.FEASIBLE and (gain <= wanted or count == len(columns)):
                if not objective:
                    return replace(found, verdict=Verdict.BREAKS_LINKING, value=value)
                used = [(shares[j], columns[j].y) for j in np.flatnonzero(shares)]
                y: list = [sum(share * y[b] for share, y in used) for b in range(len(self.blocks))]
                return replace(found, value=float(self.problem.first.cost @ x + value), y=y)
        raise SimplexFailure("the prices of the linking rows did not settle")
