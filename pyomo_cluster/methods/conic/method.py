"""The interior-point method on a conic form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Iteration, Status
from ...kernels.pivots import Regularization
from ...kernels.steps import AFFINE
from ...kernels.team import Team
from ...kkt.system import KKTSystem
from ...presolve.reduction import unreduced
from ...structure.parts import parts_of
from ...support.clock import Stopped, limited_by
from ...support.words import counted
from ..ipm.frame import Frame, working
from ..ipm.iterate import Progress
from ..ipm.log import HEADER
from ..ipm.mehrotra import Step, StepRule, long_enough, predictor_corrector
from ..ipm.metric import Metric
from ..ipm.scaled import ScaledProblem
from ..ipm.scaling import scaling_of
from ..ipm.start import least_squares_start
from ..nonlinear.original import UNBOUNDED
from ..outcome import Outcome
from .form import ConicForm, balanced, conic_form
from .iterate import ConicIterate
from .quadratics import Squares
from .recognition import COST, Heads
from .termination import ConicTermination

_REGULARIZATION = Regularization(1e-10, 1e-10)

_LONG_ENOUGH = 0.5

_FAR, _FURTHER = 1e4, 10.0
"""An iterate with so many times the first one's values or duals may be a ray. It is tried again
whenever it has grown by the second factor."""

_BALANCINGS, _LOPSIDED, _VERY_LOPSIDED = 3, 10.0, 100.0
"""So often may a stalled solve start again, if it can balance some product by the second number.
The third ends the first solve at once."""

_CENTRED, _CENTRING_STEPS = 1e-2, 3
"""Off the central path, values and duals are only as exact as the root of the gap. So an optimum
is centred to this distance, in at most so many more steps."""


def conic(problem: TwoStageProblem, heads: Heads, squares: Squares, run: Run) -> Outcome:
    """A product A B whose factors end far apart loses the smaller one's digits in its cone. Only
    a solve shows how far that is, so one that stalls is repeated with the factors balanced."""
    run.say(f"The problem is convex, with {counted(int((heads.kind != COST).sum()), 'cone')}")
    history: list[Iteration] = []
    with working(team := Team(run.threads)):
        for attempt in range(1 + _BALANCINGS):
            with run.phase("cones"):
                form = conic_form(unreduced(problem).problem, heads, squares)
            try:
                with run.ranks.together(), limited_by(run.seconds_left):
                    method = _ConicInteriorPoint(problem, form, run, team)
            except Stopped:
                return Outcome(run.limit_reached() or Status.TIME_LIMIT, None)
            method.history = history
            outcome = method.solved(np.inf if attempt else _VERY_LOPSIDED)
            if outcome.status is not Status.NUMERICAL_ERROR:
                return outcome
            if method.termination.has_diverged():
                return replace(outcome, status=Status.UNBOUNDED, point=None, message=UNBOUNDED)
            if method.imbalance() < _LOPSIDED:
                break
            run.say("Starting again, with the two factors of each product balanced")
            heads = balanced(heads, method.balance)
        return method.proven(beyond_doubt=False) or outcome


class _ConicInteriorPoint(Frame):
    iterate: ConicIterate
    termination: ConicTermination

    def __init__(self, problem: TwoStageProblem, form: ConicForm, run: Run, team: Team) -> None:
        with run.phase("scaling"):
            scaling = scaling_of(parts_of(form.problem, run.ranks), run.ranks)
            scaled = ScaledProblem(form.outline, run, team, given=scaling)
            iterate = ConicIterate(
                form, scaled, KKTSystem(scaled.root, scaled.blocks, team, run.ranks)
            )
        super().__init__(unreduced(problem), run, scaled, iterate, iterate.overlay.system)
        self.termination = ConicTermination(form, self.reduction, scaled, iterate, run)
        self._form, self.balance = form, np.ones(len(form.is_rotated))

    def imbalance(self) -> float:
        """The largest change that `balance`, which is the last iterate's, would make."""
        return self.run.ranks.max(
            float(np.maximum(self.balance, 1 / self.balance).max(initial=1.0))
        )

    def solved(self, most_imbalance: float) -> Outcome:
        iterate, test, run, step = self.iterate, self.termination, self.run, None
        metric = Metric(iterate)
        metric.system = self.system
        self.newton.restart(_REGULARIZATION, metric)
        test.restart(metric)
        run.say(HEADER)
        with run.phase("start"):
            least_squares_start(iterate, self.newton, 0.5)
            progress = iterate.finish_start()
        far = _FAR * max(1.0, progress.largest_variable, progress.largest_dual)
        while True:
            self.record(progress, step)
            error = max(test.errors(progress)[1:])
            if error <= run.options.tol:
                progress = self._centred(progress, is_last=not test.polishes(error))
            if test.converged(progress):
                return self.outcome(Status.OPTIMAL)
            if (size := max(progress.largest_variable, progress.largest_dual)) > far:
                far = _FURTHER * size
                if proven := self.proven(beyond_doubt=True):
                    return proven
            if np.isfinite(progress.mu):
                self.balance = self._form.balance(*iterate.values_of(self._form.halves))
            is_stalled = test.stalled(progress) or self.imbalance() > most_imbalance
            if (status := self.limit_reached()) or is_stalled:
                status = Status.OPTIMAL if test.settle(stalled=not status) else status
                return self.outcome(status or Status.NUMERICAL_ERROR)
            with run.phase("vectors"):
                self.newton.factor(progress, test.shortfall(progress))
                enough = max(_LONG_ENOUGH, long_enough(self.solver.effort()))
                rule = StepRule(False, enough, test.least_mu(progress, iterate.pairs))
                step = predictor_corrector(self.newton, progress, rule)
                progress = iterate.advance(step.direction, (step.primal, step.dual), step.kept)

    def proven(self, beyond_doubt: bool) -> Outcome | None:
        """The outcome, if the last iterate shows that there is no optimum."""
        with self.run.phase("checks"):
            found = self.termination.proven(beyond_doubt)
        return found and replace(self.outcome(found[0]), point=None, message=found[1])

    def _centred(self, progress: Progress, is_last: bool) -> Progress:
        """Any iterate within the tolerance may become the optimum. The last is kept uncentred too,
        in case centring spoils it."""
        iterate, test = self.iterate, self.termination
        for _ in range(_CENTRING_STEPS):
            if iterate.off_centre <= _CENTRED * progress.mu or self.limit_reached():
                break
            if is_last:
                test.remember(progress)
            with self.run.phase("vectors"):
                self.newton.factor(progress)
                direction = self.newton.direction(AFFINE, progress.mu, check=True)
                length = min(1.0, 0.99 * min(direction.limits))
                progress = iterate.advance(direction, (length, length))
            self.record(progress, Step(direction, length, length), "  centring")
        return progress
