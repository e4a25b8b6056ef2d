"""The Lagrangian bound of dual decomposition (Carøe and Schultz, 1999).

Each scenario gets a copy z of the first-stage variables that any of them sees, at prices mu. Then

    min (c - sum_s p_s mu_s)'x  +  sum_s p_s min (q_s'y + mu_s'z)

bounds the optimum for any prices. Better ones come from the Dantzig-Wolfe master, in which each
scenario mixes the points that it has found so that its z is x. That master is a two-stage linear
program itself. The boxstep method (Marsten, Hogan and Blankenship, 1975) keeps its duals steady.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....checks.integrality import Gap
from ....core.problem import FirstStage, ScenarioGroup, TwoStageProblem
from ....core.reshaping import assembled, selection, side_by_side, take_scenarios
from ....core.run import Run
from ....core.solution import Status
from ....core.tolerances import REMOTE_BOUND, ROUNDING
from ....presolve.activity import propagated
from ....presolve.model import locks
from ....support.matrices import MatrixStack
from ...extensive_mip import extensive
from ...ipm.prepared import PreparedSolver
from ...recourse.mip import MipRecourse
from ...recourse.protocol import Verdict

Box = tuple[np.ndarray, np.ndarray]
"""Bounds on the first stage."""

_MOST_COPIED = 30
"""With more variables in z, the prices take too many rounds to settle."""

_PASSES, _SAMPLE = 5, 8
_MASTER_TOL = 1e-5

_FIRST_STEP = 0.25
"""At first, the prices may change the objective by about this share in one round."""

_PRICING_SHARE = 0.1
"""The share of the allowed gap that the scenarios' programs may leave."""


class Round(NamedTuple):
    """The best `bound` so far, a `ceiling` that no prices can lift it above, and the master's x."""

    bound: float
    ceiling: float = np.inf
    x: np.ndarray | None = None


class Lagrangian:
    """For linear scenarios that are independent. Every method is collective."""

    def __init__(self, problem: TwoStageProblem, run: Run) -> None:
        self._problem, self._ranks = problem, run.ranks
        self._run = run.quiet(replace(run.options, max_iter=None, warmstart=False))
        self._gap = Gap(problem, run.options, run.ranks)
        counts = np.zeros((2, problem.first.n_columns))
        seen = np.zeros(problem.first.n_columns)
        for group in problem.groups:
            counts += locks(group.technology, group.row_lower, group.row_upper)
            seen[group.technology.columns] = 1.0
        self._seen = np.flatnonzero(run.ranks.max(seen))
        # No scenario pays for less of what can only help it.
        down, up = run.ranks.max(counts)[:, self._seen] > 0
        self._least, self._most = np.where(up, -np.inf, 0.0), np.where(down, np.inf, 0.0)
        self._copied = [self._with_a_copy(group) for group in problem.groups]

    def tightened(self, box: Box) -> Box:
        """The bounds that the first stage's rows imply, for the variables that are copied."""
        first = self._problem.first
        sides = first.row_lower[None], first.row_upper[None]
        bounds = propagated(first.matrix, sides, (box[0][None], box[1][None]), _PASSES, ROUNDING)
        return bounds[0][0, self._seen], bounds[1][0, self._seen]

    def is_cheap(self) -> bool:
        """Whether the copies are few and bounded, and short searches settle most of a sample."""
        first = self._problem.first
        bounds = self.tightened((first.lower, first.upper))
        if len(self._seen) > _MOST_COPIED or not (np.abs(bounds) < REMOTE_BOUND).all():
            return False
        pricing = self._pricing(self._first_prices(), bounds)
        if not MipRecourse(pricing, self._run, 0.0).usable:
            return False
        sample = [take_scenarios(group, slice(_SAMPLE)) for group in pricing.groups]
        return MipRecourse(replace(pricing, groups=sample), self._run, 0.0).is_easy(np.zeros(0))

    def rounds(self, box: Box, cutoff: float) -> Iterator[Round]:
        """Raise the bound within the box, until it has passed the cutoff or a solve fails."""
        bounds, prices, bound = self.tightened(box), self._first_prices(), -np.inf
        if (bounds[0] > bounds[1]).any():
            bounds = box[0][self._seen], box[1][self._seen]
        first = replace(self._problem.first, lower=box[0], upper=box[1], integer=None)
        whole = self.tightened((self._problem.first.lower, self._problem.first.upper))
        widths = np.where(whole[0] < whole[1], whole[1] - whole[0], 1.0)
        step = _FIRST_STEP * self._gap.size(cutoff) / (len(widths) * widths)
        columns = [np.zeros((g.n_scenarios, 1 + len(widths), 0)) for g in self._problem.groups]
        while not self._run.limit_reached():
            own = self._first_stage_bound(first, prices)
            found, later = self._priced(prices, bounds, cutoff - own, cutoff)
            bound = max(bound, np.inf if np.inf in (own, later) else own + later)
            if bound >= cutoff or found is None:
                break
            columns = [np.dstack(pair) for pair in zip(columns, found, strict=True)]
            if not (master := self._master(first, columns, prices, step)):
                break
            x, value, prices, slack = master
            is_held = slack > self._gap.allowed(cutoff) * _PRICING_SHARE
            yield Round(bound, np.inf if is_held else value, x)
            if is_held and value < cutoff:
                step = 2 * step
        yield Round(bound)

    def _with_a_copy(self, group: ScenarioGroup) -> ScenarioGroup:
        """The group with z as its last variables, which as yet have no costs and no bounds."""
        (m, n), k, own = group.recourse.shape, len(self._seen), group.technology
        copy = MatrixStack((m, k), own.rows, self._seen.searchsorted(own.columns), own.values)
        integer = np.zeros(n) if group.integer is None else group.integer
        return ScenarioGroup(
            *(group.probability, None, assembled((m, n + k), (group.recourse, 0, 0), (copy, 0, n))),
            *(np.zeros(n + k), group.row_lower, group.row_upper),
            integer=side_by_side(integer, self._problem.first.integer[self._seen]),
        )

    def _first_prices(self) -> list[np.ndarray]:
        """Those of the wait-and-see bound."""
        cost = np.clip(self._problem.first.cost[self._seen], self._least, self._most)
        return [np.tile(cost, (group.n_scenarios, 1)) for group in self._problem.groups]

    def _pricing(self, prices: list[np.ndarray], bounds: Box) -> TwoStageProblem:
        groups = [
            replace(
                copied,
                cost=side_by_side(group.cost, own),
                lower=side_by_side(group.lower, bounds[0]),
                upper=side_by_side(group.upper, bounds[1]),
            )
            for group, copied, own in zip(self._problem.groups, self._copied, prices, strict=True)
        ]
        return TwoStageProblem(FirstStage([]), groups, comm=self._problem.comm)

    def _first_stage_bound(self, first: FirstStage, prices: list[np.ndarray]) -> float:
        """With the problem's constant."""
        paid = (g.probability @ own for g, own in zip(self._problem.groups, prices, strict=True))
        cost = first.cost.copy()
        cost[self._seen] -= self._ranks.sum(sum(paid, np.zeros(len(self._seen))))
        inner = self._run.quiet(replace(self._run.options, highs_options=None)).alone()
        outcome = extensive(TwoStageProblem(replace(first, cost=cost)), inner)
        bound = np.inf if outcome.status is Status.INFEASIBLE else outcome.bound
        return self._problem.constant - self._ranks.max(-bound)

    def _priced(
        self, prices: list[np.ndarray], bounds: Box, enough: float, objective: float
    ) -> tuple[list[np.ndarray] | None, float]:
        """Each scenario's best point, as its cost and its z, and the bound on the sum of them."""
        mips = MipRecourse(self._pricing(prices, bounds), self._run, 0.0)
        gap = _PRICING_SHARE * self._gap.allowed(objective)
        found, bound = mips.within_gap(np.zeros(0), lambda _: gap, enough)
        if found.verdict is not Verdict.FEASIBLE:
            return None, bound
        points = []
        for group, answers in zip(self._problem.groups, found.answers, strict=True):
            y, z = np.hsplit(answers.y, [group.n_columns])
            points.append(np.c_[(group.cost * y).sum(axis=1), z])
        return points, bound

    def _master(
        self,
        first: FirstStage,
        columns: list[np.ndarray],
        prices: list[np.ndarray],
        step: np.ndarray,
    ) -> tuple[np.ndarray, float, list[np.ndarray], float] | None:
        """Its x, its objective, the new prices, and what the slacks of the boxstep are worth."""
        k, groups, limits = len(step), [], []
        side, slacks = np.r_[1.0, np.zeros(k)], np.c_[np.eye(k + 1, k, -1), -np.eye(k + 1, k, -1)]
        technology = assembled(
            (k + 1, first.n_columns), (-selection(self._seen, first.n_columns), 1, 0)
        )
        for group, own, centre in zip(self._problem.groups, columns, prices, strict=True):
            low, high = np.clip([centre - step, centre + step], self._least, self._most)
            matrix = np.dstack([own, np.broadcast_to(slacks, (len(own), *slacks.shape))])
            matrix[:, 0, : own.shape[2]] = 1.0
            cost = np.c_[own[:, 0], -low, high]
            groups.append(ScenarioGroup(group.probability, technology, matrix, cost, side, side))
            limits.append((low, high))
        master = TwoStageProblem(first, groups, comm=self._problem.comm)
        run = self._run.quiet(replace(self._run.options, method="ipm", tol=_MASTER_TOL))
        outcome = PreparedSolver(once=True).solve(master, run)
        if outcome.status is not Status.OPTIMAL or not (point := outcome.point):
            return None
        sums, prices = np.zeros(2), []
        for group, y, duals, (low, high) in zip(
            groups, point.y, point.scenario_duals, limits, strict=True
        ):
            weight = np.where(group.probability > 0, group.probability, 1.0)[:, None]
            prices.append(np.clip(-duals[:, 1:] / weight, low, high))
            held = np.c_[step * (low > self._least), step * (high < self._most)] * y[:, -2 * k :]
            sums += group.probability @ np.c_[(group.cost * y).sum(axis=1), held.sum(axis=1)]
        value, slack = self._ranks.sum(sums)
        return point.x, self._problem.constant + first.cost @ point.x + value, prices, slack
