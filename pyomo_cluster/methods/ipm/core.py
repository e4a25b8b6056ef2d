"""The primal-dual iteration."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.factors import Shifts
from ...kernels.team import BLAS, Team
from ...kkt.choice import make_solver
from ...kkt.system import KKTSystem
from ...presolve.reduction import Reduction
from ...run import Run
from ...solution import Clusters, Iteration, Status
from ..outcome import Outcome
from .inexact import Compressed, inexact_step
from .iterate import Iterate, Progress
from .log import HEADER, format_line
from .mehrotra import Step, StepRule, long_enough, predictor_corrector
from .newton import Newton
from .scaled import ScaledProblem
from .start import start
from .termination import Judge

MAX_ITER = 500


@dataclass(frozen=True)
class Attempt:
    """The regularisation, how far inside its bounds to start, and whether a QP's primal and dual
    steps are tied: untied is faster, but only tied steps are sure to shrink its dual residual."""

    shifts: Shifts
    depth: float
    tied: bool


ATTEMPTS = (
    Attempt(Shifts(1e-10, 1e-10), 1.0, tied=False),
    Attempt(Shifts(1e-8, 1e-8), 1e1, tied=True),
    Attempt(Shifts(1e-12, 1e-12), 1e3, tied=True),
)
"""The first settings, and those to start again with after each stall."""


@contextmanager
def prepared(reduction: Reduction, run: Run) -> Iterator[InteriorPoint]:
    """The method, set up for the reduced problem, with its threads."""
    with Team(run.threads) as team, BLAS.single(), np.errstate(all="ignore"):
        yield InteriorPoint(reduction, run, team)


class InteriorPoint:
    """One problem's scaled data, strategy and iterate."""

    def __init__(self, reduction: Reduction, run: Run, team: Team) -> None:
        self.run, self._reduction = run, reduction
        with run.phase("scaling"):
            self.scaled = ScaledProblem(reduction.problem, run)
            system = KKTSystem(self.scaled.root, self.scaled.blocks, team, run.ranks)
        run.say(str(self.scaled.pieces))
        with run.phase("analysis"):
            inexact, by_scenario = run.options.method == "inexact", self.scaled.pieces.by_scenario
            self.solver, why = (
                (Compressed(system, run), "inexact steps")
                if inexact
                else make_solver(system, run, by_scenario)
            )
        run.say(f"Strategy: {self.solver.name} ({why})")
        self.iterate = Iterate(system, self.scaled.side_rows)
        self.newton = Newton(self.iterate, self.solver, run)
        self.judge = Judge(reduction, self.scaled, self.iterate.point.u, run, team)
        self.history: list[Iteration] = []
        self._counted = (0, 0)

    def solve(self, diagnose: Callable[[], Outcome | None]) -> Outcome:
        """Iterate to the end. `diagnose` is asked for a certificate at the first stall."""
        self.run.say(HEADER)
        for number, attempt in enumerate(ATTEMPTS):
            if number:
                self.run.say(f"Starting again, with regularisation {attempt.shifts.primal:g}")
            status = self._iterate(attempt)
            if self.judge.optimum or (status is None and self.judge.settle()):
                return self._outcome(Status.OPTIMAL)
            if status:
                return self._outcome(status)
            if number == 0 and (found := diagnose()):
                outcome = self._outcome(found.status)
                return replace(outcome, message=found.message, certificate=found.certificate)
        return self._outcome(Status.NUMERICAL_ERROR)

    def steps(self, attempt: Attempt) -> Iterator[tuple[Progress, Step | None]]:
        """The iterates from a new start, each with the step that led to it."""
        self.newton.restart(attempt.shifts)
        if isinstance(self.solver, Compressed):
            self.solver.restart(exact=attempt is not ATTEMPTS[0] and self.run.options.step_tests)
        with self.run.phase("start"):
            progress = start(self.iterate, self.newton, attempt.depth)
        yield progress, None
        while True:
            with self.run.phase("vectors"):
                self.newton.factor(progress)
                step = self._step(progress, attempt)
                progress = self.iterate.advance(step.direction, step.lengths)
            yield progress, step

    def _iterate(self, attempt: Attempt) -> Status | None:
        """The status at which the iteration ended, or None for a stall."""
        limit = MAX_ITER if self.run.options.max_iter is None else self.run.options.max_iter
        self.judge.restart()
        for progress, step in self.steps(attempt):
            self._record(progress, step)
            if self.judge.converged(progress):
                return Status.OPTIMAL
            if len(self.history) > limit:
                return Status.ITERATION_LIMIT
            if status := self.run.limit_reached():
                return status
            if self.judge.stalled(progress, wary=attempt is ATTEMPTS[0]):
                break
        return None

    def _step(self, progress: Progress, attempt: Attempt) -> Step:
        least_mu = self.judge.least_mu(progress, self.iterate.pairs)
        if isinstance(self.solver, Compressed):
            return inexact_step(
                self.newton, self.solver, progress, least_mu, self.run.options.step_tests
            )
        rule = StepRule(
            equal_lengths=attempt.tied and self.scaled.quadratic,
            long_enough=long_enough(self.solver.effort()),
            least_mu=least_mu,
            laggards=not attempt.tied and self.scaled.pieces.by_scenario,
        )
        return predictor_corrector(self.newton, progress, rule)

    def _record(self, progress: Progress, step: Step | None) -> None:
        solver, (iterations, solves) = self.solver, self._counted
        self._counted = solver.krylov_iterations, solver.krylov_solves
        line = Iteration(
            len(self.history),
            *self.judge.errors(progress),
            mu=progress.mu,
            primal_step=step.primal if step else None,
            dual_step=step.dual if step else None,
            clusters=solver.kept_scenarios(),
            krylov_iterations=solver.krylov_iterations - iterations,
            krylov_solves=solver.krylov_solves - solves,
            step_residual=step.residual if step else None,
            predicted_residual=step.predicted if step else None,
            seconds=self.run.seconds,
        )
        self.history.append(line)
        self.run.say(format_line(line))

    def _outcome(self, status: Status) -> Outcome:
        point, measurement = self.judge.optimum or (self.judge.best(), None)
        clusters = self.solver.clusters() if self.scaled.pieces.by_scenario else None
        return Outcome(
            status,
            point,
            iterations=len(self.history) - 1,
            history=self.history,
            kkt=self.solver.name,
            clusters=clusters and Clusters(*map(self._reduction.by_group, vars(clusters).values())),
            measurement=measurement,
            pieces=self.scaled.pieces,
        )
