"""The primal-dual iteration."""

from __future__ import annotations

from collections.abc import Iterator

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
from .homogeneous import Embedding
from .inexact import Compressed, inexact_step
from .iterate import Iterate, Progress
from .log import HEADER
from .mehrotra import Step, StepRule, long_enough, predictor_corrector, waiting_pays
from .metric import Metric, Relative
from .scaled import ScaledProblem
from .scaling import Scaling
from .start import at_the_origin, least_squares_start
from .warm import WarmStart

_REGULARIZATION = Regularization(1e-10, 1e-10)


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
        """The outcome of one attempt after another, until one does not stall.

        The homogeneous embedding reaches a remote optimum. But it heads for the centre of the
        optimal face, which remote bounds can put too far out, so a last attempt stays near.
        """
        self.run.say(HEADER)
        last = self.iterates(safeguarded=True)
        for iterates in (self.iterates(warm), self._homogeneous_iterates(), last):
            with working(self.system.team):
                status = self._follow(iterates)
                if self.termination.settle(stalled=not status):
                    status = Status.OPTIMAL
                outcome = self.outcome(status or Status.NUMERICAL_ERROR)
            yield outcome
            if status:
                return

    def _follow(self, iterates: Iterator[tuple[Progress, Step | None]]) -> Status | None:
        """The status at which the iteration ended, or None for a stall."""
        for progress, step in iterates:
            self.record(progress, step)
            if self.termination.converged(progress):
                return Status.OPTIMAL
            if status := self.limit_reached():
                return status
        return None

    def _restart(self, safeguarded: bool) -> Metric:
        iterate, units = self.iterate, self.scaled.residual_units
        metric = Relative(iterate, units()) if safeguarded else Metric(iterate)
        self.newton.restart(_REGULARIZATION, metric)
        self.termination.restart(metric)
        if isinstance(self.solver, Compressed):
            self.solver.starting = True
        return metric

    def iterates(
        self, warm: WarmStart | None = None, safeguarded: bool = False
    ) -> Iterator[tuple[Progress, Step | None]]:
        """The iterates from a new start until they stall, each with the step that led to it.

        If `safeguarded`, each residual counts relative to its own terms, every direction is exact
        and refined, and the steps stay inside the bounds.
        """
        if safeguarded:
            self.run.say("Starting again with more care, near the origin")
        iterate, test, metric, step = (
            self.iterate,
            self.termination,
            self._restart(safeguarded),
            None,
        )
        with self.run.phase("start"):
            kept = warm and warm.start(iterate, self.scaled.scaling, self.run)
            power = 1.0 if safeguarded else 0.5
            progress = metric.follow(kept or least_squares_start(iterate, self.newton, power))
        while True:
            if warm:
                warm.offer(iterate, progress, max(test.errors(progress)[1:]))
            yield progress, step
            if test.stalled(progress):
                return
            with self.run.phase("vectors"):
                self.newton.factor(progress, np.inf if safeguarded else test.shortfall(progress))
                step = self._step(progress, step, safeguarded)
                if warm and warm.fails(step):
                    break
                progress = iterate.advance(step.direction, (step.primal, step.dual), step.kept)
                progress = metric.follow(progress)
        self.run.say("The problem has changed too much for that; starting afresh")
        yield from self.iterates(warm)

    def _step(self, progress: Progress, last: Step | None, safeguarded: bool) -> Step:
        least_mu = self.termination.least_mu(progress, self.iterate.pairs)
        if isinstance(self.solver, Compressed) and not safeguarded:
            tested = self.run.options.step_tests
            return inexact_step(self.newton, self.solver, progress, least_mu, tested)
        rule = StepRule(
            equal_lengths=safeguarded and self.scaled.quadratic,
            long_enough=long_enough(self.solver.effort()),
            least_mu=least_mu,
            projected=not safeguarded,
            damped_corrector=safeguarded,
            waits=not safeguarded and waiting_pays(self.termination.errors(progress)[3], last),
        )
        return predictor_corrector(self.newton, progress, rule)

    def _homogeneous_iterates(self) -> Iterator[tuple[Progress, Step | None]]:
        """Likewise in the embedding, where they also end at a ray."""
        self.run.say("Starting again with more care, in the homogeneous embedding")
        iterate, metric, step = self.iterate, self._restart(safeguarded=True), None
        at_the_origin(iterate)
        progress = metric.follow(iterate.advance())
        embedding = Embedding(self.newton, progress)
        while True:
            yield progress, step
            if embedding.stalled or (embedding.may_be_a_ray and self.termination.shows_a_ray(True)):
                return
            with self.run.phase("vectors"):
                self.newton.factor(progress)
                step = embedding.step(progress, self.termination.least_mu(progress, iterate.pairs))
                progress = metric.follow(iterate.advance(step.direction, (step.primal, step.dual)))
