"""The primal-dual iteration."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.run import Run
from ...core.solution import Iteration, Status
from ...kernels.pivots import Regularization
from ...kernels.team import Team
from ...kkt.system import KKTSystem
from ...presolve.reduction import Reduction
from ...support.clock import Stopped, limited_by
from ..outcome import Outcome
from .frame import Frame, working
from .inexact import Compressed, inexact_step
from .iterate import Iterate, Progress
from .layout import ScaledProblem
from .log import HEADER
from .mehrotra import Step, StepRule, boldness_pays, long_enough, predictor_corrector
from .metric import Metric, Relative
from .newton import Newton
from .start import deep_start, moved_start, near_start
from .warm import WarmStart

_SHIFTS = Regularization(1e-10, 1e-10)


@dataclass(frozen=True)
class Attempt:
    """Where to start, in words for the log too, and whether to trade speed for safety."""

    start: Callable[[Iterate, Newton], Progress]
    words: str
    careful: bool = True


ATTEMPTS = (
    Attempt(partial(near_start, 0.5), "near the origin", careful=False),
    Attempt(partial(near_start, 1.0), "near the origin"),
    Attempt(moved_start, "from the last point"),
    Attempt(moved_start, "from the last point"),
    Attempt(partial(deep_start, 10.0), "from far inside the bounds"),
    Attempt(partial(deep_start, 1e6), "from further inside the bounds"),
)
"""The first attempt, and those that follow it after each stall."""


@contextmanager
def prepared(reduction: Reduction, run: Run) -> Iterator[InteriorPoint]:
    """The method, set up for the reduced problem, with its threads."""
    with working(run) as team:
        yield InteriorPoint(reduction, run, team)


def attempts(
    reduction: Reduction, run: Run, history: Sequence[Iteration] = ()
) -> Generator[Outcome, None, None]:
    """Each attempt's outcome. The method is set up at the first, and lasts until this is closed.

    `history` has the iterations that were spent on the problem before.
    """
    with ExitStack() as stack:
        try:
            with run.ranks.together(), limited_by(run.seconds_left):
                method = stack.enter_context(prepared(reduction, run))
        except Stopped:
            yield Outcome(run.limit_reached() or Status.TIME_LIMIT, None)
        else:
            method.history += history
            yield from method.outcomes()


class InteriorPoint(Frame):
    """The method for linear and convex quadratic problems."""

    def __init__(self, reduction: Reduction, run: Run, team: Team) -> None:
        self._warm = WarmStart(reduction.problem, run)
        with run.phase("scaling"):
            scaled = ScaledProblem(reduction.problem, run, self._warm.steady)
            system = KKTSystem(scaled.root, scaled.blocks, team, run.ranks)
        super().__init__(reduction, run, scaled, Iterate(system), system)

    def outcomes(self) -> Iterator[Outcome]:
        """The outcome of one attempt after another, until one does not stall."""
        self.run.say(HEADER)
        for number, attempt in enumerate(ATTEMPTS):
            if number:
                self.run.say(f"Starting again with more care, {attempt.words}")
            status = self._iterate(attempt)
            if self.termination.optimum or (status is None and self.termination.settle()):
                status = Status.OPTIMAL
            yield self.outcome(status or Status.NUMERICAL_ERROR)
            if status:
                return

    def steps(self, attempt: Attempt, warm: bool = False) -> Iterator[tuple[Progress, Step | None]]:
        """The iterates from a new start, each with the step that led to it."""
        iterate, units = self.iterate, self.scaled.residual_units
        metric = Relative(iterate, units()) if attempt.careful else Metric(iterate)
        self.newton.restart(_SHIFTS, metric)
        self.termination.restart(metric)
        if isinstance(self.solver, Compressed):
            self.solver.restart(exact=attempt.careful and self.run.options.step_tests)
        with self.run.phase("start"):
            kept = self._warm.start(iterate) if warm else None
            progress = metric.follow(kept or attempt.start(iterate, self.newton))
        step = None
        yield progress, step
        while True:
            with self.run.phase("vectors"):
                self.newton.factor(
                    progress, np.inf if attempt.careful else self.termination.shortfall(progress)
                )
                step = self._step(progress, attempt, step)
                if self._warm.fails(step):
                    break
                progress = iterate.advance(step.direction, (step.primal, step.dual), step.kept)
                progress = metric.follow(progress)
            yield progress, step
        self.run.say(f"The problem has changed too much for that; starting {attempt.words}")
        yield from self.steps(attempt)

    def _iterate(self, attempt: Attempt) -> Status | None:
        """The status at which the iteration ended, or None for a stall."""
        for progress, step in self.steps(attempt, warm=not attempt.careful):
            self.record(progress, step)
            self._warm.offer(self.iterate, progress, max(self.termination.errors(progress)[1:]))
            if self.termination.converged(progress):
                return Status.OPTIMAL
            if status := self.limit_reached():
                return status
            if self.termination.stalled(progress, wary=not attempt.careful):
                break
        return None

    def _step(self, progress: Progress, attempt: Attempt, last: Step | None) -> Step:
        least_mu = self.termination.least_mu(progress, self.iterate.pairs)
        if isinstance(self.solver, Compressed):
            return inexact_step(
                self.newton, self.solver, progress, least_mu, self.run.options.step_tests
            )
        rule = StepRule(
            equal_lengths=attempt.careful and self.scaled.quadratic,
            long_enough=long_enough(self.solver.effort()),
            least_mu=least_mu,
            cautious=attempt.careful,
            bold=not attempt.careful and boldness_pays(self.termination.errors(progress)[3], last),
        )
        return predictor_corrector(self.newton, progress, rule)
