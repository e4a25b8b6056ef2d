"""The engine for integer recourse: one mixed-integer program for each scenario.

Small scenarios first get short searches on their tableaus, which settle most of them. HiGHS then
takes the others on all threads, the widest gap first. The work ends as soon as the scenarios'
bounds add up to nearly their costs, or show that the plan has lost.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...core.problem import FirstStage, TwoStageProblem
from ...core.reshaping import take_scenarios
from ...core.run import Run
from ...core.solution import Status
from ...kernels.dual_simplex import INFEASIBLE, OPTIMAL, UNSOLVED
from ...kernels.scenario_programs import Results
from ...kernels.team import Team
from ..extensive_mip import extensive
from .protocol import Answers, Evaluation
from .rounding import Plan
from .tableaus import TableauRecourse

_NODES = (20, 200)
"""Of the searches on a tableau. The last takes about the time that HiGHS needs to begin."""

_USUAL_SIZE, _MOST_GROWTH = 2000, 20
"""A smaller tableau gets more nodes in proportion, up to this factor."""

_HIGHS_ROUNDS = 3
_EASY_SHARE = 0.1
"""The share of the gap that those searches may leave. Hard scenarios need the rest."""


class MipRecourse(TableauRecourse):
    """For linear scenarios that are independent. It gives no cuts. Every method is collective."""

    def __init__(self, problem: TwoStageProblem, run: Run, accuracy: float) -> None:
        super().__init__(problem, run, accuracy)
        self._programs = 0

    def programs(self) -> int:
        """How many scenarios have gone to HiGHS."""
        return int(self.ranks.sum(float(self._programs)))

    def evaluate(self, plan: Plan, excluded: Sequence[np.ndarray]) -> Evaluation:
        """Each scenario is solved to the options' gap."""
        results = self._no_results()
        for found, mask in zip(results, excluded, strict=True):
            found.ending[mask] = INFEASIBLE
        self._on_tableaus(plan, results, 0.0, _NODES[-1])
        left = [np.flatnonzero(found.ending == UNSOLVED).tolist() for found in results]
        chosen = [(g, s) for g, own in enumerate(left) for s in own]
        self._on_threads(plan, results, chosen, None, np.inf)
        return self.evaluation(plan.x, results, excluded)

    def within_gap(
        self,
        x: np.ndarray,
        allowed: Callable[[float], float],
        cutoff: float,
        relaxed: Sequence[Answers],
    ) -> tuple[Evaluation, float]:
        """The scenarios at x, and a bound on its value. The `relaxed` optima give the first bound.

        The work ends once the bound is above the `cutoff`, or within `allowed(value)` of the value.
        """
        plan, results = Plan(self.problem.first, x, self._accuracy), self._no_results()
        for found, answers in zip(results, relaxed, strict=True):
            found.bound[:] = (answers.block.cost * answers.y).sum(axis=1)
        own = self._first_stage_cost(plan.x)
        for nodes in (*_NODES, *[None] * _HIGHS_ROUNDS):
            value, bound = own + self._sums(results)
            if bound > cutoff or bound == np.inf or self._run.limit_reached():
                break
            if value - bound <= (gap := allowed(value if value < np.inf else bound)):
                break
            if nodes:
                self._on_tableaus(plan, results, _EASY_SHARE * gap, nodes)
            elif bound > -np.inf:
                chosen, share = self._widest(results, min(gap, allowed(bound)))
                elsewhere = bound - sum(found.bound.sum() for found in results)
                self._on_threads(plan, results, chosen, share, cutoff - elsewhere)
        for found in results:
            found.ending[(found.ending == UNSOLVED) & (found.value < np.inf)] = OPTIMAL
        none = [np.zeros(len(found.bound), dtype=bool) for found in results]
        return self.evaluation(plan.x, results, none), own + self._sums(results)[1]

    def _sums(self, results: list[Results]) -> np.ndarray:
        """Of all ranks' values, and of their bounds."""
        return self.ranks.sum(
            sum((np.array([f.value.sum(), f.bound.sum()]) for f in results), np.zeros(2))
        )

    def _on_tableaus(self, plan: Plan, results: list[Results], gap: float, nodes: int) -> None:
        """Search the unsolved scenarios, which share the `gap` equally."""
        share = gap / max(self.ranks.sum(float(self.problem.n_scenarios)), 1.0)
        for each, found in zip(self.groups, results, strict=True):
            if each.usable:
                most = nodes * int(np.clip(_USUAL_SIZE // each.size, 1, _MOST_GROWTH))
                each.solve(plan, np.flatnonzero(found.ending == UNSOLVED), found, share, most)

    def _widest(self, results: list[Results], gap: float) -> tuple[list[tuple[int, int]], float]:
        """The scenarios to solve, and the gap for each. The narrowest keep up to half of it."""
        widths = {(g, s): w for g, f in enumerate(results) for s, w in enumerate(f.value - f.bound)}
        everyone = np.sort(self.ranks.concatenate(np.array([*widths.values()])))
        staying = min(int(np.cumsum(everyone).searchsorted(gap / 2)), len(everyone) - 1)
        share = (gap - everyone[:staying].sum()) / (len(everyone) - staying)
        chosen = [key for key, width in widths.items() if width > share]
        return sorted(chosen, key=widths.__getitem__, reverse=True), share

    def _on_threads(
        self,
        plan: Plan,
        results: list[Results],
        chosen: list[tuple[int, int]],
        gap: float | None,
        cutoff: float,
    ) -> None:
        """Solve these by HiGHS, until this rank's bounds add up to more than the cutoff."""
        waiting, solved = iter(chosen), list[int]()

        def work() -> None:
            for g, s in waiting:
                if self._run.seconds_left() <= 0:
                    return
                if cutoff == np.inf or sum(found.bound.sum() for found in results) <= cutoff:
                    self._by_highs(plan, g, s, results[g], gap)
                    solved.append(s)

        with Team(count := max(min(self._run.threads, len(chosen)), 1)) as team:
            team.together(*[work] * count)
        self._programs += len(solved)

    def _by_highs(self, plan: Plan, g: int, s: int, found: Results, gap: float | None) -> None:
        """Without an absolute `gap`, the options' gaps hold for the scenario."""
        group, options = (
            plan.fixed_in(take_scenarios(self.problem.groups[g], [s])),
            self._run.options,
        )
        weight = float(group.probability[0])
        options = replace(options, max_iter=None, highs_options=None)
        if gap is not None:
            options = replace(options, mipgap=0.0, abs_gap=gap / (weight or 1.0))
        inner = self._run.quiet(options).alone()
        inner.threads = 1
        alone = TwoStageProblem(FirstStage([]), [replace(group, probability=[float(weight > 0)])])
        outcome = extensive(alone, inner)
        found.bound[s] = max(found.bound[s], weight * outcome.bound if weight else 0.0)
        if outcome.status is Status.INFEASIBLE and found.value[s] == np.inf:
            found.ending[s], found.bound[s] = INFEASIBLE, np.inf
        elif outcome.point:
            y = outcome.point.y[0][0]
            if (value := weight * group.cost[0] @ y) < found.value[s]:
                found.value[s], found.y[s] = value, y
            found.ending[s] = OPTIMAL if outcome.status is Status.OPTIMAL else UNSOLVED
