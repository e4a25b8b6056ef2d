"""What the linear and the nonlinear iteration share: the strategy, termination and the log."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...core.options import MAX_ITER
from ...core.run import Run
from ...core.solution import Clusters, Iteration, Status
from ...kernels.team import Team
from ...kkt.choice import make_solver
from ...kkt.protocol import KKTSolver
from ...kkt.system import KKTSystem
from ...presolve.reduction import Reduction
from ...support.blas import BLAS
from ..outcome import Outcome
from .inexact import Compressed
from .iterate import Iterate, Progress
from .log import format_line
from .mehrotra import Step
from .newton import Newton
from .scaled import ScaledProblem
from .termination import TerminationTest


@contextmanager
def working(team: Team) -> Iterator[None]:
    """The threads that the team starts inside this block end with it."""
    with team, BLAS.single(), np.errstate(all="ignore"):
        yield


class Frame:
    """One problem's scaled data, strategy and iterate.

    The strategy factors `system`. That is the iterate's own, unless the problem is nonlinear.
    """

    def __init__(
        self,
        reduction: Reduction,
        run: Run,
        scaled: ScaledProblem,
        iterate: Iterate,
        system: KKTSystem,
    ) -> None:
        self.scaled, self.iterate, self.system = scaled, iterate, system
        self.solver, self._reason = self._strategy(run)
        self.begin(reduction, run)

    def _strategy(self, run: Run) -> tuple[KKTSolver, str]:
        with run.phase("analysis"):
            if run.options.method == "inexact":
                return Compressed(self.system, run), "inexact steps"
            return make_solver(self.system, run, self.scaled.pieces.by_scenario)

    def begin(self, reduction: Reduction, run: Run) -> None:
        """Start a solve of the problem that `scaled` now holds."""
        if self.solver.run is not run and not self.solver.is_direct:
            self.solver, self._reason = self._strategy(run)
        self.run = self.solver.run = run
        self.reduction = reduction
        if run.stream:
            run.say(f"{self.scaled.pieces}\nStrategy: {self.solver.name} ({self._reason})")
        self.newton = Newton(self.iterate, self.solver, run)
        self.termination = TerminationTest(reduction, self.scaled, self.iterate, run)
        self.history: list[Iteration] = []
        self._counted = (0, 0)

    def limit_reached(self, default: int = MAX_ITER) -> Status | None:
        """Collective."""
        limit = default if self.run.options.max_iter is None else self.run.options.max_iter
        return Status.ITERATION_LIMIT if len(self.history) > limit else self.run.limit_reached()

    def record(self, progress: Progress, step: Step | None, remark: str = "") -> None:
        solver, (iterations, solves) = self.solver, self._counted
        self._counted = solver.krylov_iterations, solver.krylov_solves
        line = Iteration(
            len(self.history),
            *self.termination.errors(progress),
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
        self.run.log(line, format_line(line) + remark if self.run.stream else "")

    def outcome(self, status: Status) -> Outcome:
        point, measurement = self.termination.optimum or (self.termination.best(), None)
        clusters = self.solver.clusters() if self.scaled.pieces.by_scenario else None
        return Outcome(
            status,
            point,
            iterations=len(self.history) - 1,
            history=self.history,
            kkt=self.solver.name,
            clusters=clusters and Clusters(*map(self.reduction.by_group, vars(clusters).values())),
            measurement=measurement,
            pieces=self.scaled.pieces,
        )
