"""Probing by Lagrangian bounds, between HiGHS's root and its tree.

On an extensive form with many scenarios, HiGHS soon has a good incumbent, but then branches among
the scenarios' integers, each of which matters little. The scenarios' own integer programs give a
far better bound. It often shows that most integers of the first stage must keep the incumbent's
values, and sometimes closes the gap. A tree on the continuous variables too is slower than HiGHS.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from itertools import islice

import numpy as np

from ....checks.integrality import Gap
from ....checks.optimality import measure
from ....core.problem import TwoStageProblem
from ....core.run import Run
from ....core.solution import Iteration, Status
from ....support.blas import BLAS
from ....support.words import counted
from ...extensive_mip import better_of, extensive
from ...outcome import Outcome
from ...recourse.mip import MipRecourse
from ...recourse.protocol import Verdict
from .lagrangian import Box, Lagrangian

FEWEST_SCENARIOS = 50

_WIDE = 3.0
"""A root that leaves this multiple of the allowed gap promises a long search."""

_ROUNDS_PER_BOX, _MOST_ROUNDS, _PATIENCE = 15, 100, 2
"""Probing also ends once so many more probes have failed than have succeeded."""

_CUTOFF_SHARE = 0.9


def dual_decomposition(problem: TwoStageProblem, run: Run) -> Outcome | None:
    """None if the scenarios are few or hard. Collective."""
    if run.ranks.sum(float(problem.n_scenarios)) < FEWEST_SCENARIOS:
        return None
    with run.phase("scenarios"):
        if not (lagrangian := Lagrangian(problem, run)).is_cheap():
            return None
    run.say(
        "HiGHS begins on the extensive form, and dual decomposition follows if a wide gap is left"
    )
    root, nodes = extensive(problem, run, widest=_WIDE), run.options.max_iter
    if root.status is not Status.ITERATION_LIMIT or (
        nodes is not None and root.iterations >= nodes
    ):
        return root
    if root.point is None:
        last = extensive(problem, run)
        return replace(last, bound=max(last.bound, root.bound))
    probing = _Probing(problem, run, lagrangian, root)
    with run.phase("scenarios"), BLAS.single():
        probing.narrow()
    return probing.finished()


class _Probing:
    """`box` holds every first stage that may beat the incumbent, and `outside` bounds the rest."""

    def __init__(
        self, problem: TwoStageProblem, run: Run, lagrangian: Lagrangian, root: Outcome
    ) -> None:
        assert root.point is not None
        self._problem, self._run, self._lagrangian = problem, run, lagrangian
        self._gap, self._root = Gap(problem, run.options, run.ranks), root
        self._point, self._objective = root.point, root.history[-1].objective
        self._box: Box = problem.first.lower.copy(), problem.first.upper.copy()
        self._inside, self._outside, self._rounds = root.bound, np.inf, 0

    @property
    def _cutoff(self) -> float:
        return self._objective - _CUTOFF_SHARE * max(self._gap.certain(self._objective), 0.0)

    def narrow(self) -> None:
        first, (lower, upper) = self._problem.first, self._box
        self._offer(self._point.x)
        values, failures = self._point.x, 0
        for j in np.flatnonzero(first.integer & (lower < upper)):
            for side, beyond in ((0, values[j] - 1), (1, values[j] + 1)):
                if failures < _PATIENCE and lower[j] <= beyond <= upper[j]:
                    probe = lower.copy(), upper.copy()
                    probe[1 - side][j] = beyond
                    if (bound := self._bound(probe)[0]) >= self._cutoff:
                        self._box[side][j], self._outside = values[j], min(self._outside, bound)
                    failures += -1 if bound >= self._cutoff else 1
        free = (first.integer & (lower < upper)).sum()
        if not free:
            bound, x = self._bound(self._box)
            self._inside = max(self._inside, bound)
            if x is not None:
                self._offer(np.where(first.integer, values, np.clip(x, lower, upper)))
        self._run.say(
            f"After {counted(self._rounds, 'round')} of Lagrangian bounds, the first stage has "
            f"{counted(free, 'open integer')} left"
        )

    def finished(self) -> Outcome:
        """HiGHS searches what is left, if anything is."""
        problem, run, nodes = self._problem, copy(self._run), self._root.iterations
        bound = min(self._inside, self._outside)
        line = Iteration(nodes, self._objective, bound=bound, seconds=run.seconds)
        own = Outcome(Status.OPTIMAL, self._point, "", nodes, [line], bound=bound, method="dual")
        if abs(self._objective - bound) <= self._gap.certain(self._objective):
            return own
        if bound > self._objective:  # The incumbent refutes it, so no bound is to be trusted.
            return extensive(problem, run, self._point)
        if limit := run.limit_reached():
            return replace(own, status=limit)
        run.say("HiGHS solves the extensive form within those bounds")
        if run.options.max_iter is not None:
            run.options = replace(run.options, max_iter=run.options.max_iter - nodes)
        first = replace(problem.first, lower=self._box[0], upper=self._box[1])
        last = extensive(replace(problem, first=first), run, self._point)
        last = better_of(problem, run, replace(own, status=Status.NUMERICAL_ERROR), last)
        bound, nodes = min(last.bound, self._outside), nodes + last.iterations
        history = [replace(each, number=nodes, bound=bound) for each in last.history]
        return replace(last, iterations=nodes, bound=bound, history=history)

    def _bound(self, box: Box) -> tuple[float, np.ndarray | None]:
        """And the master's last x. The rounds end once the cutoff is out of reach."""
        bound, x, most = -np.inf, None, min(_ROUNDS_PER_BOX, _MOST_ROUNDS - self._rounds)
        for each in islice(self._lagrangian.rounds(box, self._cutoff), most):
            bound, x, self._rounds = each.bound, x if each.x is None else each.x, self._rounds + 1
            if each.ceiling < self._cutoff:
                break
        return bound, x

    def _offer(self, x: np.ndarray) -> None:
        """Solve the scenarios' integer programs at x, and keep the point if it is better."""
        problem, run = self._problem, self._run
        gap = (1 - _CUTOFF_SHARE) * self._gap.allowed(self._objective)
        mips = MipRecourse(problem, run, run.options.tol)
        found = mips.within_gap(x, lambda _: gap, self._objective - problem.constant)[0]
        if found.verdict is Verdict.FEASIBLE:
            point = found.primal_point(problem)
            error = measure(problem, point, run.options.tol, run.ranks, run.threads)
            if error.residuals.primal <= run.options.tol and error.objective < self._objective:
                self._point, self._objective = point, error.objective
