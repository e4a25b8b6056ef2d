"""The scenarios' side of branch and cut: cuts for the master, and incumbents for the search.

Small linear scenarios are solved on their tableaus, which is cheap enough for fractional points.
The interior-point method takes any others, and whatever a tableau cannot settle. It solves for the
continuous part of the first stage too, so its cuts make the master exact within the given bounds.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ....checks.optimality import measure
from ....core.problem import TwoStageProblem, has_discrete_recourse, is_discrete
from ....core.reshaping import relaxed, take_scenarios, unlinked
from ....core.solution import Pieces, Point, Solution
from ...ipm.prepared import PreparedSolver
from ...recourse.cuts import Cuts, Terms
from ...recourse.lanes import LaneRecourse
from ...recourse.mip import MipRecourse
from ...recourse.protocol import Evaluation, Verdict
from ...recourse.tableaus import TableauRecourse
from ...verdict import verified
from ..search import Search
from .clusters import clusters_of, has_means, means_of
from .node_lp import NodeLP
from .strengthening import implied_cuts, own_knapsacks, strengthened

BUNDLES = 16
"""More bundles take fewer rounds, but make each master harder."""

_MEANS, _SCENARIOS_PER_MEAN = 4, 16

_QUICK_SHARE = 0.1
"""At first, a plan's cost need be known only to this share of its distance from the bound."""

_MIP_SHARE = 0.9
"""The share of the gap that the scenarios' mixed-integer programs may leave."""

_ROUND_WORK, _TABLEAU_WORK, _ITERATION_WORK, _MIP_WORK = 60_000, 3.0, 3.0, 1e6
"""Of any round; of an entry on a tableau, and in an interior-point iteration; of a MIP in HiGHS."""


class Separation:
    """Every method is collective. `work` is what they have done, in the master's measure."""

    def __init__(self, problem: TwoStageProblem, search: Search) -> None:
        self._problem, self._search, self._run = problem, search, (run := search.run)
        self._terms = Terms(problem, BUNDLES)
        self.master = NodeLP(problem, run, self._terms.count)
        self.is_discrete = run.ranks.any(has_discrete_recourse(problem))
        with run.phase("scenarios"):
            self._strong = strengthened(problem)
            self._tableaus = TableauRecourse(self._strong, run, 0.0)
        self.has_scenarios = self._terms.bundles > 0
        # Without integers the answer needs duals, which only the interior-point method gives.
        needs_duals = not run.ranks.any(is_discrete(problem))
        self.is_cheap = self._tableaus.usable and self.has_scenarios and not needs_duals
        groups = self._strong.groups
        sizes = (g.n_scenarios * (g.n_rows + g.n_columns + g.recourse.nnz) for g in groups)
        self._size = run.ranks.sum(float(sum(sizes))) + problem.first.matrix.nnz
        self.work, self.rounds, self._has_begun = 0.0, 0, False
        self._kept: set[tuple[int, int, int]] = set()
        self.kkt: str | None = None
        self.pieces: Pieces | None = None

    @cached_property
    def _lanes(self) -> LaneRecourse:
        return self._on_lanes(self._strong)

    @cached_property
    def _exact_lanes(self) -> LaneRecourse:
        """At integer values, the implied rows would only leave the scenarios no interior."""
        return self._on_lanes(self._problem)

    @cached_property
    def _mips(self) -> MipRecourse:
        return MipRecourse(self._problem, self._run, 0.0)

    def _on_lanes(self, problem: TwoStageProblem) -> LaneRecourse:
        run = self._run
        solver, options = PreparedSolver(), replace(run.options, method="ipm", max_iter=None)

        def solve(each: TwoStageProblem) -> Solution:
            outcome = solver.solve(each, inner := run.quiet(options))
            self.kkt, self.pieces = self.kkt or outcome.kkt, self.pieces or outcome.pieces
            self.work += (_ROUND_WORK + _ITERATION_WORK * self._size) * outcome.iterations
            return verified(each, outcome, "ipm", inner, False)

        return LaneRecourse(relaxed(problem), solve, options.tol)

    def at(self, x: np.ndarray) -> Evaluation:
        """The scenarios' relaxations at x, if that `is_cheap`. The master gets their cuts."""
        with self._run.phase("scenarios"):
            self.work += _ROUND_WORK + _TABLEAU_WORK * self._size
            found = self._tableaus.at(x)
            if found.verdict is not Verdict.UNSOLVED:
                self._learn(self._strong, found)
            return found

    def within(
        self, lower: np.ndarray, upper: np.ndarray, exact: bool = False, penalty: Any = 0.0
    ) -> Evaluation:
        """The relaxation within these bounds on x, with a `penalty` added to the cost of x."""
        recourse = self._exact_lanes if exact else self._lanes
        with self._run.phase("scenarios"):
            found = recourse.within(lower, upper, penalty)
            infeasible = found.verdict is Verdict.INFEASIBLE_TOGETHER
            if found.objective or (infeasible and found.solution and found.solution.certificate):
                self._learn(recourse.problem, found)
                if infeasible and not self.is_cheap:
                    self._keep_a_scenario(found)
            return found

    def try_first(self, plan: np.ndarray) -> None:
        """Offer a plan before the master has begun, and learn nothing from it."""
        with self._run.phase("scenarios"):
            found = self._exact_lanes.within(*self.master.first.bounds_at(plan))
        if found.verdict is Verdict.FEASIBLE:
            self.offered(found, quick=True)

    def _learn(self, problem: TwoStageProblem, found: Evaluation) -> None:
        self.rounds += 1
        if self._has_begun:
            self.master.learn(self._terms.cuts(problem, found)[0])
        elif found.objective:
            self._has_begun, search, ranks = True, self._search, self._run.ranks
            if self.has_scenarios:
                self._cluster(found)
            size = search.gap.size(search.objective(found.value))
            self.master.begin(self._terms.cuts(problem, found)[0], found.x, size)
            implied = ranks.gather(implied_cuts(self._strong))
            self.master.learn(Cuts.joined([*implied, own_knapsacks(problem.first)]))

    def _cluster(self, found: Evaluation) -> None:
        """Bundle like scenarios. Where cuts are dear, the master keeps means in their stead."""
        ranks, problem, count = self._run.ranks, unlinked(self._strong), self._terms.bundles
        means = min(
            _MEANS, count, int(ranks.sum(float(problem.n_scenarios))) // _SCENARIOS_PER_MEAN
        )
        if self.is_cheap or ranks.any(not has_means(problem)):
            means = 0
        bundles, clusters = clusters_of(found, (count, max(means, 1)), self._run)
        self._terms.regroup(bundles)
        for k in range(means):
            parts = ranks.gather(means_of(problem, clusters[bundles] == k))
            self.master.hold(
                [mean for part in parts for mean in part], np.flatnonzero(clusters == k)
            )

    def _keep_a_scenario(self, proof: Evaluation) -> None:
        """Give the master the rows of the scenario that counts most in a proof of infeasibility."""
        ranks, offers, groups = self._run.ranks, [], relaxed(unlinked(self._problem)).groups
        for g, answers in enumerate(proof.answers):
            strength = np.abs(answers.duals).sum(axis=1)
            strength[[s for *home, s in self._kept if home == [ranks.rank, g]]] = 0.0
            if strength.any():
                s = int(strength.argmax())
                offers.append((strength[s], (ranks.rank, g, s), take_scenarios(groups[g], [s])))
        if offers := [offer for part in ranks.gather(offers) for offer in part]:
            _, key, group = max(offers, key=lambda offer: offer[0])
            self._kept.add(key)
            self.master.hold([group])

    def offered(self, found: Evaluation, quick: bool) -> float | None:
        """Offer a first stage with integer values to the search, and return a bound on its value.

        `found` is its relaxation. None says that the point fails the check on the problem's data.
        Integer recourse that is to be `quick` may leave a wider gap than is allowed.
        """
        search, run, bound = self._search, self._run, found.bound
        if self.is_discrete:
            if search.is_closed_by(bound):
                return bound
            with run.phase("scenarios"):
                before = self._mips.programs()
                allowed = partial(self._allowed, _QUICK_SHARE * quick)
                found, bound = self._mips.within_gap(found.x, allowed, search.cutoff, found.answers)
                self.work += _MIP_WORK * (1 + self._mips.programs() - before)
        if found.verdict is not Verdict.FEASIBLE or found.value >= search.cost:
            return bound
        with run.phase("checks"):
            error = measure(
                self._problem, self.point(found), run.options.tol, run.ranks, run.threads
            )
        if not error.residuals.primal <= run.options.tol:
            return None
        search.offer(found)
        return bound

    def _allowed(self, share: float, value: float) -> float:
        search = self._search
        distance = value - search.bound if search.bound > -np.inf else 0.0
        return max(_MIP_SHARE * search.gap.allowed(search.objective(value)), share * distance)

    def point(self, found: Evaluation) -> Point:
        """That of a settled plan. Only the interior-point method gives duals."""
        problem = self._problem
        if found.solution:
            return replace(found.point(problem), first_duals=found.solution.first_duals)
        return found.primal_point(problem)
