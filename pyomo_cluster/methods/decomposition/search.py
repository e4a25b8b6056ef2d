"""What the decomposition methods share: the incumbent, the bound, the log and the limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...checks.integrality import Gap, relative_gap, wanted_gaps
from ...core.problem import TwoStageProblem, is_discrete
from ...core.run import Run
from ...core.solution import Iteration, Status
from ...support.blas import BLAS
from ..highs import SimplexFailure
from ..outcome import Outcome
from ..recourse.protocol import Evaluation, Verdict

DEFAULT_ITERATIONS = 10_000

_CUTOFF_SHARE = 0.9
"""The share of the allowed gap that a cutoff uses, so that rounding cannot reopen it."""

_GAP_SHARE = 0.5
"""The share of `tol` that the gap may use. The rest is left for rounding."""


class OutOfTime(Exception):
    """The time limit, or Ctrl-C, has ended the work on all ranks."""


class Search:
    """The state of one decomposition of `problem`. Every method is collective.

    A value is an objective without its constant, in multiples of `unit`.

    Attributes:
        best: the evaluation of least cost, or while none is feasible, of least violation.
        bound: the greatest value that is known to be a lower bound.
    """

    def __init__(self, problem: TwoStageProblem, run: Run, unit: float = 1.0) -> None:
        discrete = run.ranks.any(is_discrete(problem))
        self.run, self.gap = run, Gap(problem, run.options, run.ranks)
        self._unit, self._constant, self._discrete = unit, problem.constant, discrete
        exact = run.options.method == "partition" and not any(wanted_gaps(run.options))
        self._allows_a_gap = self._discrete and not exact
        self.best: Evaluation | None = None
        self.bound = -np.inf
        self.history: list[Iteration] = []

    @property
    def cost(self) -> float:
        """The least value that is known to be an upper bound."""
        return self.best.value if self.best and self.best.verdict <= Verdict.FEASIBLE else np.inf

    @property
    def cutoff(self) -> float:
        """A bound from which on the gap is closed."""
        if not np.isfinite(self.cost):
            return np.inf
        return (
            self.cost
            - _CUTOFF_SHARE * max(self.gap.certain(self.objective(self.cost)), 0.0) / self._unit
        )

    def objective(self, value: float) -> float:
        return float(self._unit * value + self._constant)

    def relative_gap(self, bound: float) -> float:
        if not np.isfinite(self.cost):
            return np.inf
        return self._unit * max(self.cost - bound, 0.0) / self.gap.size(self.objective(self.cost))

    def is_closed_by(self, bound: float) -> bool:
        if self._allows_a_gap:
            return bound == np.inf or self.gap.is_closed(
                self.objective(self.cost), self.objective(bound)
            )
        return self.relative_gap(bound) <= _GAP_SHARE * self.run.options.tol

    @property
    def converged(self) -> bool:
        return self.is_closed_by(self.bound)

    def offer(self, found: Evaluation) -> Evaluation:
        """Keep an evaluation if it is the best so far, and return it."""
        if not self.best or (found.verdict, found.value) < (self.best.verdict, self.best.value):
            self.best = found
        return found

    def limit_reached(self) -> Status | None:
        limit = self.run.options.max_iter
        if len(self.history) >= (DEFAULT_ITERATIONS if limit is None else limit):
            return Status.ITERATION_LIMIT
        return self.run.limit_reached()

    def check_time(self) -> None:
        if self.run.limit_reached():
            raise OutOfTime

    def record(self, number: int | None = None, **counts: int) -> None:
        """Add a line to the history and the log, which has a column for each count.

        A tree gives the `number` of its nodes, and need not record each of them.
        """
        if not self.history:
            titles = "".join(f"{title:>11}" for title in counts)
            first = "iter" if number is None else "nodes"
            self.run.say(
                f"{first:>5}{'lower bound':>18}{'upper bound':>18}{'gap':>9}{titles}  seconds"
            )
        objective, bound = self.objective(self.cost), self.objective(min(self.bound, self.cost))
        gap = relative_gap(objective, bound) if self._discrete else self.relative_gap(self.bound)
        number, seconds, clusters = (
            len(self.history) + 1 if number is None else number,
            self.run.seconds,
            counts.get("components"),
        )
        line = Iteration(
            number, objective, gap=gap, bound=bound, clusters=clusters, seconds=seconds
        )
        self.history.append(line)
        figures = "".join(f"{count:11,d}" for count in counts.values())
        text = f"{number:5d} {bound:17.9e} {objective:17.9e} {gap:8.1e}{figures} {seconds:8.2f}"
        self.run.log(line, text)

    def ending(self) -> Status:
        """The status when the bounds have met, or nothing is left to refine or to cut."""
        gap = self.relative_gap(self.bound)
        if self.converged or gap <= self.run.options.tol:
            return Status.OPTIMAL
        raise SimplexFailure(f"rounding errors keep the relative gap at {gap:.1e}")

    def outcome(self, iterate: Callable[[], Status]) -> Outcome:
        """Run a method's loop. The outcome has no point, and its verdicts have no proof."""
        try:
            # The dense products here are too small to share: BLAS threads would only wait.
            with self.run.ranks.together(), BLAS.single():
                outcome = Outcome(iterate(), None)
        except OutOfTime:
            limit = self.run.limit_reached() or Status.TIME_LIMIT
            outcome = Outcome(Status.OPTIMAL if self.converged else limit, None)
        except SimplexFailure as failure:
            outcome = Outcome(Status.NUMERICAL_ERROR, None, str(failure))
        bound = self.objective(min(self.bound, self.cost))
        count = self.history[-1].number if self.history else 0
        return replace(outcome, iterations=count, history=self.history, bound=bound)
