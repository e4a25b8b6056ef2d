"""Method "benders": branch and cut on the first stage, with cuts from the scenarios.

HiGHS solves the master, which proposes integer values. With those fixed, the interior-point method
solves for everything else, all scenarios at once. That gives a feasible point, and duals whose cuts
make the master exact at those values, so that none are proposed for ever (Geoffrion, 1972).

At integer values the scenarios have many optimal duals, and most of those make weak cuts. So each
proposal is first solved with some room around it. That approaches a Pareto-optimal cut (Magnanti
and Wong, 1981), and often shows that the proposal is not worth an exact solve.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.reshaping import relaxed, take_scenarios, without_costs
from ...core.run import Run
from ...core.solution import Pieces, Solution, Status
from ...support.matrices import MatrixStack
from ..highs import Found, Rules, SimplexFailure
from ..ipm.prepared import PreparedSolver
from ..outcome import Outcome
from ..recourse.cuts import Terms
from ..recourse.lanes import LaneRecourse
from ..recourse.protocol import Evaluation, Verdict
from ..verdict import verified
from .proposals import IntegerMaster
from .search import Search
from .strengthening import strengthened

BUNDLES = 16
"""More bundles take fewer rounds, but make each master harder."""

_ROOM = 0.25
"""How far each integer may move from its proposed value in the first solve."""

_MASTER_GAP, _FIRST_GAP = 0.1, 1e-3
"""A master is solved to this share of the open gap; until there is one, of the objective."""

_LEAST_WORK, _ROUND_WORK, _ROOT_SHARE = 2e8, 2e6, 0.1
"""What the search may always spend, what a round adds, and the share of a root that it may spend.

Work is simplex pivots times the entries of their matrix. HiGHS would need about one pivot for each
row and column at the root of the extensive form.
"""

_FEWEST_ROUNDS = 4


def benders(problem: TwoStageProblem, run: Run, may_give_up: bool) -> Outcome:
    """Solve a problem whose recourse is continuous. Collective.

    If it `may_give_up`, this ends with a numerical error once the gap has stopped closing.
    Infeasible and unbounded are claims without a proof.
    """
    run.say("Benders decomposition: HiGHS solves the masters, the interior-point method the rest")
    search = _Benders(problem, run)
    outcome = search.outcome(partial(search.iterate, may_give_up))
    if search.best and (last := search.best.solution):
        point = replace(search.best.point(problem), first_duals=last.first_duals)
        outcome = replace(outcome, point=point)
    return replace(outcome, kkt=search.kkt, pieces=search.pieces, method="benders")


class _Benders(Search):
    def __init__(self, problem: TwoStageProblem, run: Run) -> None:
        super().__init__(problem, run)
        self._first, self._terms = problem.first, Terms(problem, BUNDLES)
        self._master = IntegerMaster(problem, run, self._terms.count)
        with run.phase("scenarios"):
            self._exact, self._strong = map(self._recourse, (problem, strengthened(problem)))
        self._tried_near: set[bytes] = set()
        self._tried: set[bytes] = set()
        self._kept: set[tuple[int, int, int]] = set()
        sizes = [
            (g.n_rows + g.n_columns, g.recourse.nnz + g.technology.nnz) for g in problem.groups
        ]
        counts = np.array([g.n_scenarios for g in problem.groups], dtype=float)
        nodes, entries = run.ranks.sum(counts @ np.reshape(sizes, (-1, 2)))
        self._work_left = max(_ROOT_SHARE * nodes * entries, _LEAST_WORK)
        self.kkt: str | None = None
        self.pieces: Pieces | None = None

    def _recourse(self, problem: TwoStageProblem) -> LaneRecourse:
        solver, options = PreparedSolver(), replace(self.run.options, method="ipm", max_iter=None)

        def solve(each: TwoStageProblem) -> Solution:
            with self.run.phase("scenarios"):
                outcome = solver.solve(each, inner := self.run.quiet(options))
                self.kkt, self.pieces = self.kkt or outcome.kkt, self.pieces or outcome.pieces
                return verified(each, outcome, "ipm", inner, False)

        return LaneRecourse(relaxed(problem), solve, options.tol)

    def iterate(self, may_give_up: bool) -> Status:
        root = self._evaluated(self._strong, self._first.lower, self._first.upper)
        assert root.solution is not None
        if root.solution.status is Status.NUMERICAL_ERROR:
            raise SimplexFailure(root.solution.message)
        if root.verdict is not Verdict.FEASIBLE:
            return root.solution.status
        size = self.gap.size(self.objective(root.value))
        self.bound = root.value - (root.solution.objective - root.solution.bound)
        stuck, heuristics, confirmed = 0, False, self.bound
        while not self.is_closed_by(confirmed):
            if self.converged:
                # HiGHS errs now and then without its heuristics, so its full search has to agree.
                self.bound, heuristics = confirmed, True
                status = self.run.limit_reached()
            else:
                status = self.limit_reached()
            if status:
                return status
            size = max(size, self.gap.size(self.objective(self.bound)))
            if stuck > (0 if may_give_up else 1):
                raise SimplexFailure("rounding errors keep the cuts from closing the gap")
            if self._master.has_a_huge_m():
                raise SimplexFailure("a big M above 1e7 makes Benders decomposition unsafe")
            if may_give_up and not heuristics and self._is_slow():
                raise SimplexFailure("the cuts close the gap too slowly")
            found = self._proposals(size, heuristics, exactly=stuck > 0)
            if found.status is Status.INFEASIBLE:
                if self.best or may_give_up:
                    raise SimplexFailure("the cuts leave no first stage, which needs a check")
                return found.status
            fresh = [each for each in found.points[::-1] if each.tobytes() not in self._tried]
            if found.status is Status.OPTIMAL and not fresh and found.bound <= self.bound:
                stuck += 1
            self.bound = max(self.bound, found.bound)
            confirmed = self.bound if heuristics else confirmed
            if fresh and not self.converged:
                self._try(fresh[0])
            self.record()
        return Status.OPTIMAL

    def _is_slow(self) -> bool:
        """Whether the work is spent, and the later half of the rounds has not halved the gap."""
        if self._work_left > 0 or len(self.history) < _FEWEST_ROUNDS:
            return False
        then = self.history[len(self.history) // 2 - 1]
        return not 2 * (self.cost - self.bound) < then.objective - (then.bound or 0.0)

    def _proposals(self, size: float, heuristics: bool, exactly: bool) -> Found:
        """The master's answer, whose points are integer values only, the best last."""
        run, best, found = self.run, self.best, None
        least = self.gap.allowed(self.objective(self.cost if best else self.bound)) / 2
        gap = _MASTER_GAP * (self.cost - self.bound) if best else _FIRST_GAP * size
        gap = least if heuristics else max(gap, least)
        rules = Rules(0.0, gap, run.seconds_left, heuristics=heuristics, threads=run.threads)
        with run.phase("master"):
            if run.ranks.rank == 0:
                found = self._master.search(
                    rules, size, best.x if best else None, self.bound, exactly
                )
            found = run.ranks.gather(found)[0]
        assert found is not None
        self._work_left -= found.work + _ROUND_WORK
        return found

    def _try(self, choices: np.ndarray) -> None:
        first, key = self._first, choices.tobytes()
        lower, upper = self._master.first.bounds_at(choices)
        if self._terms.bundles and key not in self._tried_near:
            self._tried_near.add(key)
            room = _ROOM * first.integer
            box = np.maximum(lower - room, first.lower), np.minimum(upper + room, first.upper)
            found = self._evaluated(self._strong, *box)
            if found.verdict is Verdict.INFEASIBLE_TOGETHER:
                return
            if found.verdict is Verdict.FEASIBLE and found.solution:
                moves = np.clip(found.x, lower, upper) - found.x
                if self.is_closed_by(found.value + found.solution.first_reduced_costs @ moves):
                    return
        found = self._evaluated(self._exact, lower, upper)
        if found.solution and found.solution.status is Status.NUMERICAL_ERROR:
            raise SimplexFailure("the scenarios could not be solved for some whole values")
        self._tried.add(key)
        if found.verdict is Verdict.FEASIBLE:
            self.offer(found)

    def _evaluated(
        self, recourse: LaneRecourse, lower: np.ndarray, upper: np.ndarray
    ) -> Evaluation:
        """The best first stage within these bounds. The master gets its cuts."""
        found = recourse.within(lower, upper)
        infeasible = found.verdict is Verdict.INFEASIBLE_TOGETHER
        if found.objective or (infeasible and found.solution and found.solution.certificate):
            self._master.learn(self._terms.cuts(recourse.problem, found)[0], found.x)
            if infeasible:
                self._keep_a_scenario(found)
        return found

    def _keep_a_scenario(self, proof: Evaluation) -> None:
        """Give the master the rows of the scenario that counts most in a proof of infeasibility."""
        ranks, offers = self.run.ranks, []
        for g, answers in enumerate(proof.answers):
            strength = np.abs(answers.duals).sum(axis=1)
            strength[[s for *home, s in self._kept if home == [ranks.rank, g]]] = 0.0
            if strength.any():
                s = int(strength.argmax())
                group = without_costs(take_scenarios(self._exact.problem.groups[g], [s]))
                group = replace(group, linking=MatrixStack.zeros((0, group.n_columns)))
                offers.append((strength[s], (ranks.rank, g, s), group))
        if offers := [offer for part in ranks.gather(offers) for offer in part]:
            _, key, group = max(offers, key=lambda offer: offer[0])
            self._kept.add(key)
            self._master.keep([*self._master.kept, group])
