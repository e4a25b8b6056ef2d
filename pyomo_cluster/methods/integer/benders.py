"""Method "benders": branch and cut on the first stage, with cuts from the scenarios.

HiGHS solves the master, which proposes whole values. With those fixed, the interior-point method
solves for everything else, all scenarios at once. That gives a feasible point, and duals whose cuts
make the master exact at those values, so that none are proposed for ever (Geoffrion, 1972).

At whole values the scenarios have many optimal duals, and most of those make weak cuts. So each
proposal is first solved with some room around it. The cuts of that solve hold its neighbours up as
far as any can, and often show that the proposal is not worth an exact solve.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...checks.integrality import allowed_gap, closes_the_gap, relative_gap
from ...checks.optimality import objective_size
from ...core.problem import TwoStageProblem
from ...core.reshaping import relaxed, take_scenarios
from ...core.run import Run
from ...core.solution import Iteration, Point, Status
from ..highs import Found, Rules, SimplexFailure
from ..ipm.method import interior_point
from ..outcome import Outcome, measured
from .cuts import Terms, farkas_cut
from .master import Master
from .strengthening import strengthened

MAX_ROUNDS = 10_000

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


def benders(problem: TwoStageProblem, run: Run, patient: bool) -> Outcome:
    """Solve a problem whose recourse is continuous. Collective.

    Unless `patient`, this gives up with a numerical error once the gap has stopped closing.
    Infeasible and unbounded are claims without a proof.
    """
    run.say("Benders decomposition: HiGHS solves the masters, the interior-point method the rest")
    search, message = _Search(problem, run), ""
    try:
        with run.ranks.together():
            status = search.iterate(patient)
    except SimplexFailure as failure:
        status, message = Status.NUMERICAL_ERROR, str(failure)
    outcome = Outcome(status, search.best, message, len(search.history), search.history)
    if search.root:
        outcome = replace(outcome, kkt=search.root.kkt, pieces=search.root.pieces)
    return replace(outcome, bound=min(search.bound, search.objective), method="benders")


class _Search:
    """The `best` point, its `objective`, and the `bound`. Every method is collective."""

    def __init__(self, problem: TwoStageProblem, run: Run) -> None:
        self._problem, self._run, self._terms = relaxed(problem), run, Terms(problem, run.ranks)
        self._master = Master(problem)
        with run.phase("scenarios"):
            self._strong = relaxed(strengthened(problem))
        self._integer = problem.first.integer
        self._near: set[bytes] = set()
        self._exact: set[bytes] = set()
        self._kept: set[tuple[int, int, int]] = set()
        sizes = [
            (g.n_rows + g.n_columns, g.recourse.nnz + g.technology.nnz) for g in problem.groups
        ]
        counts = np.array([g.n_scenarios for g in problem.groups], dtype=float)
        nodes, entries = run.ranks.sum(counts @ np.reshape(sizes, (-1, 2)))
        self._work_left = max(_ROOT_SHARE * nodes * entries, _LEAST_WORK)
        self.root: Outcome | None = None
        self.best: Point | None = None
        self.bound, self.objective = -np.inf, np.inf
        self.history: list[Iteration] = []

    def iterate(self, patient: bool) -> Status:
        run, first, constant = self._run, self._problem.first, self._problem.constant
        self.root = root = self._solved(self._strong, first.lower, first.upper)
        if not (root.status is Status.OPTIMAL and root.measurement):
            return root.status
        size = objective_size(root.measurement.objective, constant)
        self.bound = root.measurement.objective - size * root.measurement.residuals.gap
        self._learn(self._strong, root)
        rounds = MAX_ROUNDS if run.options.max_iter is None else run.options.max_iter
        run.say(f"{'round':>5} {'lower bound':>17} {'upper bound':>17} {'gap':>8} {'seconds':>8}")
        stuck, lean, confirmed = 0, True, self.bound
        while not self._closes(confirmed):
            if self._closes(self.bound):
                # HiGHS's lean search errs now and then, so its full one has to agree.
                self.bound, lean = confirmed, False
            elif len(self.history) >= rounds:
                return Status.ITERATION_LIMIT
            if status := run.limit_reached():
                return status
            size = max(size, objective_size(self.bound, constant))
            if stuck > patient:
                raise SimplexFailure("rounding errors keep the cuts from closing the gap")
            if self._master.has_a_huge_m():
                raise SimplexFailure("a big M above 1e7 makes Benders decomposition unsafe")
            if not patient and lean and self._is_slow():
                raise SimplexFailure("the cuts close the gap too slowly")
            found = self._proposals(size, lean, exactly=stuck > 0)
            if found.status is Status.INFEASIBLE:
                if self.best or not patient:
                    raise SimplexFailure("the cuts leave no first stage, which needs a check")
                return found.status
            fresh = [each for each in found.points if each.tobytes() not in self._exact]
            stuck += bool(
                found.status is Status.OPTIMAL and not fresh and found.bound <= self.bound
            )
            self.bound = max(self.bound, found.bound)
            confirmed = confirmed if lean else self.bound
            if fresh and not self._closes(self.bound):
                self._try(fresh[0])
            self._record()
        return Status.OPTIMAL

    def _closes(self, bound: float) -> bool:
        return closes_the_gap(self.objective, bound, self._problem.constant, self._run.options)

    def _is_slow(self) -> bool:
        """Whether the work is spent, and the later half of the rounds has not halved the gap."""
        if self._work_left > 0 or len(self.history) < _FEWEST_ROUNDS:
            return False
        then = self.history[len(self.history) // 2 - 1]
        return not 2 * (self.objective - self.bound) < then.objective - (then.bound or 0.0)

    def _proposals(self, size: float, lean: bool, exactly: bool) -> Found:
        """The master's answer, whose points are whole values only, the best first."""
        run, master, constant, found = self._run, self._master, self._problem.constant, None
        ranks, start = run.ranks, self.best.x if self.best else None
        least = allowed_gap(self.objective if self.best else self.bound, constant, run.options) / 2
        gap = _MASTER_GAP * (self.objective - self.bound) if self.best else _FIRST_GAP * size
        rules = Rules(
            0.0, max(gap * lean, least), run.seconds_left, constant, lean=lean, threads=run.threads
        )
        with self._run.phase("master"):
            if ranks.rank == 0:
                found = master.solve(rules, size, start, self.bound, exactly)
                choices = map(master.program.choices, found.points[::-1])
                found = found._replace(points=list({c.tobytes(): c for c in choices}.values()))
            found = ranks.gather(found)[0]
        assert found is not None
        self._work_left -= found.work + _ROUND_WORK
        return found

    def _try(self, choices: np.ndarray) -> None:
        first, key = self._problem.first, choices.tobytes()
        lower, upper = self._master.program.bounds_at(choices)
        if self._terms.bundles and key not in self._near:
            self._near.add(key)
            room = _ROOM * self._integer
            box = np.maximum(lower - room, first.lower), np.minimum(upper + room, first.upper)
            found = self._solved(self._strong, *box)
            self._learn(self._strong, found)
            if found.status is Status.INFEASIBLE:
                return
            if found.status is Status.OPTIMAL and found.point and found.measurement:
                moves = np.clip(found.point.x, lower, upper) - found.point.x
                rise = found.measurement.first_reduced_costs @ moves
                if self._closes(found.measurement.objective + rise):
                    return
        found = self._solved(self._problem, lower, upper)
        if found.status is Status.NUMERICAL_ERROR:
            raise SimplexFailure("the scenarios could not be solved for some whole values")
        self._exact.add(key)
        self._learn(self._problem, found)
        optimum = found.measurement if found.status is Status.OPTIMAL else None
        if optimum and optimum.objective < self.objective:
            self.best, self.objective = found.point, optimum.objective

    def _solved(self, problem: TwoStageProblem, lower: np.ndarray, upper: np.ndarray) -> Outcome:
        """The outcome within these bounds on x. An optimum is measured."""
        problem = replace(problem, first=replace(problem.first, lower=lower, upper=upper))
        run = self._run
        with run.phase("scenarios"):
            options = replace(run.options, method="ipm", max_iter=None)
            outcome = interior_point(problem, run.quiet(options))
            return outcome if outcome.measurement else measured(problem, run, outcome)

    def _learn(self, problem: TwoStageProblem, found: Outcome) -> None:
        """Give the master the cuts of a solve."""
        if found.status is Status.OPTIMAL and found.point and found.measurement:
            reduced_costs = found.measurement.scenario_reduced_costs
            self._master.add(self._terms.cuts(problem, found.point, reduced_costs), found.point.x)
        elif found.status is Status.INFEASIBLE and found.certificate:
            self._master.forbid(*farkas_cut(problem, found.certificate, self._run.ranks))
            self._keep_a_scenario(found.certificate)

    def _keep_a_scenario(self, proof: Point) -> None:
        """Give the master the rows of the scenario that counts most in a proof of infeasibility."""
        ranks, offers = self._run.ranks, []
        for g, duals in enumerate(proof.scenario_duals):
            strength = np.abs(duals).sum(axis=1)
            strength[[s for *home, s in self._kept if home == [ranks.rank, g]]] = 0.0
            if strength.any():
                s = int(strength.argmax())
                group = replace(take_scenarios(self._problem.groups[g], [s]), linking=None)
                offers.append((strength[s], (ranks.rank, g, s), group))
        if offers := [offer for part in ranks.gather(offers) for offer in part]:
            _, key, group = max(offers, key=lambda offer: offer[0])
            self._kept.add(key)
            self._master.kept.append(group)

    def _record(self) -> None:
        bound, number = min(self.bound, self.objective), len(self.history) + 1
        gap, seconds = relative_gap(self.objective, bound), self._run.seconds
        line = Iteration(number, self.objective, gap=gap, bound=bound, seconds=seconds)
        self.history.append(line)
        self._run.log(
            line, f"{number:5d} {bound:17.9e} {self.objective:17.9e} {gap:8.1e} {seconds:8.2f}"
        )
