"""The primal-dual iteration."""

from __future__ import annotations

from collections.abc import Iterator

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
from .mehrotra import Step, StepRule, long_enough, predictor_corrector, projection_pays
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
        """The outcome of the usual iteration, and if that stalls, of the homogeneous one."""
        self.run.say(HEADER)
        for iterates in (self.iterates(warm), self._homogeneous_iterates()):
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

    def _restart(self, metric: Metric) -> None:
        self.newton.restart(_REGULARIZATION, metric)
        self.termination.restart(metric)
        if isinstance(self.solver, Compressed):
            self.solver.starting = True

    def iterates(self, warm: WarmStart | None = None) -> Iterator[tuple[Progress, Step | None]]:
        """The iterates from a new start until they stall, each with the step that led to it."""
        iterate, termination, step = self.iterate, self.termination, None
        self._restart(Metric(iterate))
        with self.run.phase("start"):
            kept = warm and warm.start(iterate, self.scaled.scaling, self.run)
            progress = kept or least_squares_start(iterate, self.newton)
        while True:
            if warm:
                warm.offer(iterate, progress, max(termination.errors(progress)[1:]))
            yield progress, step
            if termination.stalled(progress):
                return
            with self.run.phase("vectors"):
                self.newton.factor(progress, termination.shortfall(progress))
                step = self._step(progress, step)
                if warm and warm.fails(step):
                    break
                progress = iterate.advance(step.direction, (step.primal, step.dual), step.kept)
        self.run.say("The problem has changed too much for that; starting afresh")
        yield from self.iterates(warm)

    def _step(self, progress: Progress, last: Step | None) -> Step:
        least_mu = self.termination.least_mu(progress, self.iterate.pairs)
        if isinstance(self.solver, Compressed):
            tested = self.run.options.step_tests
            return inexact_step(self.newton, self.solver, progress, least_mu, tested)
        rule = StepRule(
            long_enough=long_enough(self.solver.effort()),
            least_mu=least_mu,
            projected=projection_pays(self.termination.errors(progress)[3], last),
        )
        return predictor_corrector(self.newton, progress, rule)

    def _homogeneous_iterates(self) -> Iterator[tuple[Progress, Step | None]]:
        """Slower but surer, with each residual relative to its own terms. They end at a ray."""
        self.run.say("Starting again with more care, in the homogeneous embedding")
        iterate, step = self.iterate, None
        self._restart(metric := Relative(iterate, self.scaled.residual_units()))
        at_the_origin(iterate)
        progress = metric.follow(iterate.advance())
        embedding = Embedding(self.newton, progress)
        while True:
            yield progress, step
            if embedding.stalled or (embedding.may_be_a_ray and self.termination.shows_a_ray(True)):
                return
            with self.run.phase("vectors"):
                self.newton.factor(progress)
                step = embedding.step(progress)
                progress = metric.follow(iterate.advance(step.direction, (step.primal, step.dual)))
