"""Branch and cut on the first stage, in one tree.

The master's relaxation bounds each node. Where its optimum has integer values, the scenarios are
solved there, which gives cuts and perhaps an incumbent. If the cuts cannot lift the bound to that
plan's value, as with integer recourse, branching takes the plan out of the node.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....core.problem import TwoStageProblem
from ....core.run import Run
from ....core.solution import Status
from ....core.tolerances import INTEGRALITY_TOLERANCE
from ...highs import SimplexFailure
from ...outcome import Outcome
from ...recourse.protocol import Evaluation, Verdict
from ..search import OutOfTime, Search
from .diving import dive
from .effort import Effort
from .node_lp import NodeLP, Relaxed
from .plans import Plans
from .root import core_point, in_out
from .separation import Separation
from .tree import Node, Pseudocosts, Tree

_FEW_COLUMNS = 60
"""With a larger first stage, the interior-point method solves the root sooner than cuts do."""

_TIGHT = 0.01
"""The relaxation counts as tight if the root's cuts raise it by less than this share."""

_NODE_ROUNDS, _LEAST_VIOLATION = 2, 0.01
"""Rounds of cuts at a fractional node, and the share of the allowed gap that a cut must gain."""

_SEPARATION_SHARE, _HEURISTIC_SHARE = 2.0, 0.2
"""Those rounds get this multiple of the master's work, and dives this share of all work."""

_PLUNGE = 0.3
"""A child goes next if its bound is within this share of the gap."""


def benders(problem: TwoStageProblem, run: Run, may_give_up: bool) -> Outcome:
    """Collective. Where the recourse has integers, it must depend on integers of x alone.

    If it `may_give_up`, this ends with a numerical error once the gap has stopped closing.
    Infeasible and unbounded are claims without a proof.
    """
    search = _BranchAndCut(problem, run, may_give_up)
    outcome, cuts = search.outcome(search.iterate), search.cuts
    point = cuts.point(search.best) if search.best else None
    return replace(outcome, point=point, kkt=cuts.kkt, pieces=cuts.pieces, method="benders")


class _BranchAndCut(Search):
    def __init__(self, problem: TwoStageProblem, run: Run, may_give_up: bool) -> None:
        super().__init__(problem, run)
        self._problem, self._first, self._may_give_up = problem, problem.first, may_give_up
        self.cuts = Separation(problem, self)
        self._tree, self._effort = Tree(), Effort(problem, run)
        lp = self._master.first.lp
        self._root = Node(-np.inf, lp.lower[lp.is_integer], lp.upper[lp.is_integer])
        self._pseudocosts = Pseudocosts(len(self._root.lower))
        self._nodes, self._diving_work, self._relaxation = 0, 0.0, -np.inf
        self._plans: Plans

    @property
    def _master(self) -> NodeLP:
        return self.cuts.master

    @property
    def _work(self) -> float:
        return self._master.work + self.cuts.work

    def iterate(self) -> Status:
        how = "the dual simplex method" if self.cuts.is_cheap else "the interior-point method"
        self.run.say(f"Benders decomposition in one tree, with {how} for the scenarios")
        try:
            return self._solve_root() or self._branch_and_cut()
        finally:
            self._record()

    def _record(self) -> None:
        self.record(self._nodes, open=len(self._tree), rounds=self.cuts.rounds)

    def _solve_root(self) -> Status | None:
        """Find the bound, a core point and any first incumbent, or else the search's ending."""
        start, relaxation = self._warm_start(), None
        if len(start) and (start == np.rint(start)).all():
            self.cuts.try_first(start)
        if not self._root_by_cuts():
            relaxation = self._root_by_interior_point()
            if relaxation.solution and relaxation.verdict is not Verdict.FEASIBLE:
                return relaxation.solution.status
        if np.isfinite(start).any():
            if not self.best:
                self._dive_near(start)
            used = "gives the first incumbent" if self.best else "leads to no feasible point"
            self.run.say(f"The warm start {used}")
        if relaxation and not self.converged:
            self._round(relaxation)
        return None

    def _warm_start(self) -> np.ndarray:
        """The first rank's values of the integers and switches, with NaN where there is none."""
        start = self.run.ranks.gather(self._first.start if self.run.options.warmstart else None)[0]
        values = self._choices(np.nan * self._first.cost if start is None else np.ravel(start))
        is_whole = np.abs(values - np.rint(values)) <= INTEGRALITY_TOLERANCE
        return np.where(is_whole, np.rint(values) + 0.0, np.nan)

    def _choices(self, x: np.ndarray) -> np.ndarray:
        values = np.full(len(self._root.lower), np.nan)
        values[: self._first.integer.sum()] = x[self._first.integer]
        return np.clip(values, self._root.lower, self._root.upper)

    def _root_by_cuts(self) -> bool:
        """False if cuts cannot solve it. The master is then as new."""
        cuts = self.cuts
        self.check_time()
        if not cuts.is_cheap or self._first.n_columns > _FEW_COLUMNS:
            return False
        core = core_point(cuts, *self._master.first.bounds_at(self._root.lower, self._root.upper))
        if core is None:
            return False
        has_settled = in_out(self, cuts, core, self._relax_root)
        # The master has its unit of money from the core point, where penalties may dwarf the rest.
        if has_settled and self._master.resolves(self.gap.size(self.objective(self.bound))):
            self._plans, self._relaxation = Plans(self, cuts, core), self.bound
            return True
        self.cuts, self.bound = Separation(self._problem, self), -np.inf
        return False

    def _root_by_interior_point(self) -> Evaluation:
        cuts = self.cuts
        root = cuts.within(*self._master.first.bounds_at(self._root.lower, self._root.upper))
        if root.solution and root.solution.status is Status.NUMERICAL_ERROR:
            raise SimplexFailure(root.solution.message)
        if root.verdict is Verdict.FEASIBLE:
            self._plans, self._relaxation = Plans(self, cuts, root.x), root.bound
            self.bound = root.bound
            if cuts.is_cheap:
                in_out(self, cuts, root.x, self._relax_root)
        return root

    def _round(self, root: Evaluation) -> None:
        """Look for an incumbent near the relaxation's optimum."""
        is_tight = self.bound - root.value <= _TIGHT * self.gap.size(self.objective(root.value))
        if is_tight and self._first.n_columns > _FEW_COLUMNS and not self._problem.sets:
            self._record()
            with suppress(SimplexFailure):
                self._plans.solve_exactly(
                    self._choices(dive(self._problem, self, self.cuts, root)) + 0.0
                )
        if not self.best:
            self._dive_near(self._choices(root.x))

    def _relax_root(self) -> Relaxed:
        self.check_time()
        return self._relax(self._root)

    def _dive_near(self, values: np.ndarray) -> None:
        """Among the integer values next to these. NaN leaves a variable open."""
        root = self._root
        lower = np.fmax(np.floor(values + INTEGRALITY_TOLERANCE), root.lower)
        upper = np.fmin(np.ceil(values - INTEGRALITY_TOLERANCE), root.upper)
        self._dive(Node(self.bound, lower, upper))

    def _branch_and_cut(self) -> Status:
        tree, logged, deepest = self._tree, (0, np.nan), len(self._root.lower)
        node: Node | None = self._root._replace(bound=self.bound)
        before = self._work  # The root's work says nothing of how fast the tree closes the gap.
        while node or tree:
            if not node:
                node = tree.pop()
                deepest = node.depth + len(node.lower)
            self.bound = min(node.bound, tree.least, tree.closed)
            if self.converged:
                return Status.OPTIMAL
            if self._nodes == self.run.options.max_iter:
                return Status.ITERATION_LIMIT
            self.check_time()
            if self._nodes >= 2 * logged[0] or self.cost != logged[1]:
                self._record()
                logged = max(self._nodes, 1), self.cost
            allowed = self._effort.allowed(self._relaxation, self.bound, self.cost)
            if self._may_give_up and self._work - before > allowed:
                raise SimplexFailure("the cuts close the gap too slowly")
            if self.is_closed_by(node.bound):
                tree.close(node.bound)
                node = None
                continue
            self._nodes += 1
            node = self._queue(self._process(node), may_plunge=node.depth < deepest)
        self.bound = tree.closed
        if self.bound < np.inf:
            if not self.converged:
                self.check_time()
            return self.ending()
        self.bound = -np.inf
        if self.best or self._may_give_up:
            raise SimplexFailure("the cuts leave no first stage, which needs a check")
        return Status.INFEASIBLE

    def _queue(self, children: list[Node], may_plunge: bool) -> Node | None:
        """Put children into the tree, but return the one to plunge into, if any."""
        following, reach = None, _PLUNGE * (self.cost - self.bound)
        for child in children:
            if self.is_closed_by(child.bound):
                self._tree.close(child.bound)
            elif may_plunge and not following and not child.bound > self.bound + reach:
                following = child
            else:
                self._tree.push(child)
        return following

    def _process(self, node: Node) -> list[Node]:
        """Nodes that cover what is left of this one, the most promising first."""
        node, lp = self._bounded(node, _NODE_ROUNDS)
        if self.is_closed_by(node.bound):
            return [node]
        if not len(lp.fractional):
            return self._without_its_plan(node, lp)
        is_worth_it = self.cuts.is_cheap or not self.best
        if is_worth_it and self._diving_work <= _HEURISTIC_SHARE * self._work:
            self._dive(node)
            if self.is_closed_by(node.bound):
                return [node]
        node, beyond = node.with_fixings(lp, self.cutoff)
        self._tree.close(beyond)
        return self._pseudocosts.branch(node, lp, self.cutoff, lambda c: self._relax(c).bound)

    def _bounded(self, node: Node, rounds: int) -> tuple[Node, Relaxed]:
        """Add cuts until the node is closed, fractional, or at a plan that has been settled."""
        master, cuts, n = self._master, self.cuts, self._first.n_columns
        while True:
            lp = self._relax(node)
            self._pseudocosts.observe(node, lp.bound)
            node = node._replace(bound=max(node.bound, lp.bound), move=0.0)
            if self.is_closed_by(node.bound):
                return node, lp
            least = _LEAST_VIOLATION * self.gap.allowed(self.objective(node.bound))
            if master.separate(lp, least):
                continue
            if not len(lp.fractional):
                if self._plans.is_settled(lp.plan):
                    return node, lp
                self._plans.visit(lp.plan, lp.values[:n])
                master.separate(lp, least)
                continue
            if rounds and cuts.is_cheap and cuts.work <= _SEPARATION_SHARE * master.work:
                self._plans.cut_near(lp.values[:n])
            if not rounds or not master.separate(lp, least, rounding=True):
                return node, lp
            rounds -= 1

    def _relax(self, node: Node) -> Relaxed:
        lp = self._master.relax(node.lower, node.upper)
        if lp.status is Status.UNBOUNDED and self.bound > -np.inf:
            self._master.bound_below(self.bound)
            if (lp := self._master.relax(node.lower, node.upper)).status is Status.UNBOUNDED:
                raise SimplexFailure("rounding errors leave the master unbounded")
        if lp.status is Status.TIME_LIMIT:
            raise OutOfTime
        return lp

    def _dive(self, node: Node) -> None:
        """Look for an incumbent: round the largest fraction up, or else down, and solve again."""
        before, other = self._work, None
        for _ in range(2 * len(node.lower) + 1):
            node, lp = self._bounded(node, 0)
            if self.is_closed_by(node.bound) and other:
                node, other = other, None
            elif self.is_closed_by(node.bound) or not len(lp.fractional):
                break
            else:
                j = lp.fractional[np.argmax(lp.choices[lp.fractional] % 1)]
                other, node = (child._replace(move=0.0) for child in node.split(j, lp.choices[j]))
        self._diving_work += self._work - before

    def _without_its_plan(self, node: Node, lp: Relaxed) -> list[Node]:
        """Split a node whose optimum is a settled plan, until that plan is all that it holds."""
        plan = lp.plan
        if not len(free := np.flatnonzero(node.lower < node.upper)):
            self._close_plan(node, plan)
            return []
        j = free[np.lexsort((np.abs(lp.reduced[free]), -np.abs(lp.choices - plan)[free]))[0]]
        between = plan[j] + (0.5 if plan[j] < node.upper[j] else -0.5)
        return [child._replace(move=0.0) for child in node.split(j, between)]

    def _close_plan(self, node: Node, plan: np.ndarray) -> None:
        """Hard integer recourse waits in the tree until no other node looks better."""
        node = node._replace(bound=max(self._plans.bound(plan), node.bound))
        if self._plans.is_unfinished(plan) and not self.is_closed_by(node.bound):
            if node.bound > self._tree.least:
                self._tree.push(node)
                return
            self._plans.finish(plan)
        self._tree.close(max(self._plans.bound(plan), node.bound))
