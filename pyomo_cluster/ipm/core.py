"""The primal-dual iteration."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..kernels.factors import Shifts
from ..kernels.team import BLAS, Team
from ..kkt.choice import make_solver
from ..kkt.system import KKTSystem
from ..problem import TwoStageProblem
from ..run import Outcome, Run
from ..solution import Clusters, Iteration, Status
from .inexact import Compressed, inexact_step
from .iterate import Iterate, Progress
from .log import HEADER, format_line
from .mehrotra import Step, predictor_corrector
from .newton import Newton
from .scaled import ScaledProblem
from .start import start
from .termination import Judge
from .tune import P

MAX_ITER = 500

ATTEMPTS = (
    (Shifts(P("rho", 1e-10), P("delta", 1e-10)), 1.0),
    (Shifts(1e-13, 1e-13), 1e2),
    (Shifts(1e-7, 1e-7), 1e3),
)
"""The regularisation, and how far inside its bounds to start: first, and after each stall."""


@contextmanager
def prepared(problem: TwoStageProblem, run: Run) -> Iterator[InteriorPoint]:
    """The method, set up for `problem`, with its threads."""
    with Team(run.threads) as team, BLAS.single(), np.errstate(all="ignore"):
        yield InteriorPoint(problem, run, team)


class InteriorPoint:
    """One problem's scaled data, strategy and iterate."""

    def __init__(self, problem: TwoStageProblem, run: Run, team: Team) -> None:
        self.run = run
        with run.phase("scaling"):
            self.scaled = ScaledProblem(problem, run.ranks)
            system = KKTSystem(self.scaled.root, self.scaled.blocks, team, run.ranks)
        with run.phase("analysis"):
            inexact = run.options.method == "inexact"
            self.solver, why = (
                (Compressed(system, run), "inexact steps") if inexact else make_solver(system, run)
            )
        run.say(f"Strategy: {self.solver.name} ({why})")
        self.iterate = Iterate(system, self.scaled.side_rows)
        self.newton = Newton(self.iterate, self.solver, run)
        self.judge = Judge(self.scaled, self.iterate.point.u, run, run.options.tol)
        self.history: list[Iteration] = []
        self._counted = (0, 0)

    def solve(self, diagnose: Callable[[], Outcome | None]) -> Outcome:
        """Iterate to the end. `diagnose` is asked for a certificate at the first stall."""
        self.run.say(HEADER)
        for attempt, (shifts, depth) in enumerate(ATTEMPTS):
            if attempt:
                self.run.say(f"Starting again, with regularisation {shifts.primal:g}")
            status = self._iterate(shifts, depth)
            if self.judge.optimum or (status is None and self.judge.settle()):
                return self._outcome(Status.OPTIMAL)
            if status:
                return self._outcome(status)
            if attempt == 0 and (found := diagnose()):
                outcome = self._outcome(found.status)
                return replace(outcome, message=found.message, certificate=found.certificate)
        return self._outcome(Status.NUMERICAL_ERROR)

    def steps(self, shifts: Shifts, depth: float) -> Iterator[tuple[Progress, Step | None]]:
        """The iterates from a new start, each with the step that led to it."""
        self.newton.restart(shifts)
        with self.run.phase("start"):
            progress = start(self.iterate, self.newton, depth)
        yield progress, None
        while True:
            with self.run.phase("vectors"):
                self.newton.factor(progress)
                step = self._step(progress)
                progress = self.iterate.advance(step.direction, step.primal, step.dual)
            yield progress, step

    def _iterate(self, shifts: Shifts, depth: float) -> Status | None:
        """The status at which the iteration ended, or None for a stall."""
        limit = MAX_ITER if self.run.options.max_iter is None else self.run.options.max_iter
        self.judge.restart()
        for progress, step in self.steps(shifts, depth):
            self._record(progress, step)
            if self.judge.converged(progress):
                return Status.OPTIMAL
            if len(self.history) > limit:
                return Status.ITERATION_LIMIT
            if status := self.run.limit_reached():
                return status
            if self.judge.stalled(progress):
                break
        return None

    def _step(self, progress: Progress) -> Step:
        if isinstance(self.solver, Compressed):
            return inexact_step(self.newton, self.solver, progress, self.run.options.step_tests)
        correctors = P("gondzio", 2)
        return predictor_corrector(self.newton, progress, self.scaled.quadratic and P("equal", 1), correctors, self.judge.least_mu(progress, self.iterate.pairs))

    def _record(self, progress: Progress, step: Step | None) -> None:
        solver, (iterations, solves) = self.solver, self._counted
        self._counted = solver.krylov_iterations, solver.krylov_solves
        line = Iteration(
            len(self.history),
            *self.judge.errors(progress),
            mu=progress.mu,
            primal_step=step and step.primal,
            dual_step=step and step.dual,
            clusters=solver.kept_scenarios(),
            krylov_iterations=solver.krylov_iterations - iterations,
            krylov_solves=solver.krylov_solves - solves,
            step_residual=step and step.residual,
            predicted_residual=step and step.predicted,
            seconds=self.run.seconds,
        )
        self.history.append(line)
        n = self.newton
        self.run.say(format_line(line) + (f" x {progress.largest_variable:.0e} y {progress.largest_dual:.0e} err {n.error:.0e}/{n.tolerance:.0e} ref {n.refinements} {n.shifts.primal:.0e} {n.shifts.dual:.0e}" if P("debug", 0) else ""))

    def _outcome(self, status: Status) -> Outcome:
        point, measurement = self.judge.optimum or (self.judge.best(), None)
        clusters = self.solver.clusters()
        return Outcome(
            status,
            point,
            iterations=len(self.history) - 1,
            history=self.history,
            kkt=self.solver.name,
            clusters=clusters and Clusters(*map(self.scaled.by_group, vars(clusters).values())),
            measurement=measurement,
        )
