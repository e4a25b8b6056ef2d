"""The primal-dual iteration."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.run import Run
from ...core.solution import Status
from ...kernels.pivots import Regularization
from ...kernels.team import Team
from ...kkt.system import KKTSystem
from ...presolve.reduction import Reduction
from ...structure.choice import Known
from ...support.clock import limited_by
from ..outcome import Outcome
from .frame import Frame, working
from .inexact import Compressed, inexact_step
from .iterate import Iterate, Progress
from .log import HEADER
from .mehrotra import Step, StepRule, long_enough, predictor_corrector, projection_pays
from .metric import Metric, Relative
from .newton import Newton
from .scaled import ScaledProblem
from .scaling import Scaling
from .start import deep_start, moved_start, near_start
from .warm import WarmStart

_REGULARIZATION = Regularization(1e-10, 1e-10)


@dataclass(frozen=True)
class Attempt:
    """Where to start, in words for the log too.

    A `safeguarded` attempt measures each residual relative to its own terms, refines every
    direction, and keeps its steps inside the bounds.
    """

    start: Callable[[Iterate, Newton], Progress]
    words: str
    safeguarded: bool = True


ATTEMPTS = (
    Attempt(partial(near_start, 0.5), "near the origin", safeguarded=False),
    Attempt(partial(near_start, 1.0), "near the origin"),
    Attempt(moved_start, "from the last point"),
    Attempt(moved_start, "from the last point"),
    Attempt(partial(deep_start, 10.0), "from far inside the bounds"),
    Attempt(partial(deep_start, 1e6), "from further inside the bounds"),
)
"""The first attempt, and those that follow it after each stall."""


class InteriorPoint(Frame):
    """The method for linear and convex quadratic problems, set up for a reduced problem.

    The set-up may raise `Stopped`. It takes the `earlier` factors and the `known` pieces if it can.
    """

    def __init__(
        self,
        reduction: Reduction,
        run: Run,
        earlier: Scaling | None = None,
        known: Known | None = None,
    ) -> None:
        team = Team(run.threads)
        with working(team), run.ranks.together(), limited_by(run.seconds_left):
            with run.phase("scaling"):
                scaled = ScaledProblem(reduction.problem, run, team, earlier, known)
                system = KKTSystem(scaled.root, scaled.blocks, team, run.ranks)
            super().__init__(reduction, run, scaled, Iterate(system), system)

    def update(self, reduction: Reduction, run: Run) -> bool:
        """Set up for a problem that differs only in its vectors. False for others. Collective."""
        with working(self.system.team), run.phase("scaling"):
            if not self.scaled.update(reduction.problem, run.ranks):
                return False
            self.system.root, self.system.blocks = self.scaled.root, self.scaled.blocks
            self.iterate.allocate_sides()
            self.begin(reduction, run)
        return True

    def outcomes(self, warm: WarmStart | None = None) -> Iterator[Outcome]:
        """The outcome of one attempt after another, until one does not stall."""
        self.run.say(HEADER)
        for number, attempt in enumerate(ATTEMPTS):
            if number:
                self.run.say(f"Starting again with more care, {attempt.words}")
            with working(self.system.team):
                status = self._iterate(attempt, None if number else warm)
                if self.termination.settle(stalled=not status):
                    status = Status.OPTIMAL
                outcome = self.outcome(status or Status.NUMERICAL_ERROR)
            yield outcome
            if status:
                return

    def steps(
        self, attempt: Attempt, warm: WarmStart | None = None
    ) -> Iterator[tuple[Progress, Step | None]]:
        """The iterates from a new start, each with the step that led to it."""
        iterate, units, test = self.iterate, self.scaled.residual_units, self.termination
        metric = Relative(iterate, units()) if attempt.safeguarded else Metric(iterate)
        self.newton.restart(_REGULARIZATION, metric)
        test.restart(metric)
        if isinstance(self.solver, Compressed):
            self.solver.restart(exact=attempt.safeguarded and self.run.options.step_tests)
        with self.run.phase("start"):
            kept = warm and warm.start(iterate, self.scaled.scaling, self.run)
            progress = metric.follow(kept or attempt.start(iterate, self.newton))
        step = None
        yield progress, step
        while True:
            with self.run.phase("vectors"):
                self.newton.factor(
                    progress, np.inf if attempt.safeguarded else test.shortfall(progress)
                )
                step = self._step(progress, attempt, step)
                if warm and warm.fails(step):
                    break
                progress = iterate.advance(step.direction, (step.primal, step.dual), step.kept)
                progress = metric.follow(progress)
            yield progress, step
        self.run.say(f"The problem has changed too much for that; starting {attempt.words}")
        yield from self.steps(attempt)

    def _iterate(self, attempt: Attempt, warm: WarmStart | None) -> Status | None:
        """The status at which the iteration ended, or None for a stall."""
        for progress, step in self.steps(attempt, warm):
            self.record(progress, step)
            if warm:
                warm.offer(self.iterate, progress, max(self.termination.errors(progress)[1:]))
            if self.termination.converged(progress):
                return Status.OPTIMAL
            if status := self.limit_reached():
                return status
            if self.termination.stalled(progress, if_diverging=not attempt.safeguarded):
                break
        return None

    def _step(self, progress: Progress, attempt: Attempt, last: Step | None) -> Step:
        least_mu = self.termination.least_mu(progress, self.iterate.pairs)
        if isinstance(self.solver, Compressed):
            return inexact_step(
                self.newton, self.solver, progress, least_mu, self.run.options.step_tests
            )
        gap = self.termination.errors(progress)[3]
        rule = StepRule(
            equal_lengths=attempt.safeguarded and self.scaled.quadratic,
            long_enough=long_enough(self.solver.effort()),
            least_mu=least_mu,
            damped_corrector=attempt.safeguarded,
            projected=not attempt.safeguarded and projection_pays(gap, last),
        )
        return predictor_corrector(self.newton, progress, rule)
