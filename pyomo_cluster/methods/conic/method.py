"""The interior-point method on a conic form, and the choice between it and the nonlinear method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...checks.optimality import Measurement, measure
from ...checks.validation import nonconvex_variable
from ...core.extensive import extensive_duals, extensive_vector, joined_values, split_point
from ...core.problem import TwoStageProblem, stages_of, unchecked, with_stages, with_vectors
from ...core.run import Run
from ...core.solution import Point, Residuals, Status, by_stage
from ...core.tolerances import FEASIBILITY_TOLERANCE, INFINITE_BOUND
from ...kernels.pivots import Regularization
from ...kernels.steps import AFFINE
from ...kernels.team import Team
from ...kkt.system import KKTSystem
from ...presolve.nonlinear import with_simple_rows_as_bounds
from ...presolve.reduction import Reduction, unreduced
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
from ..ipm.termination import TerminationTest
from ..nonlinear.method import nonlinear
from ..nonlinear.original import UNBOUNDED
from ..outcome import Outcome
from .form import ConicForm, conic_form
from .iterate import ConicIterate
from .recognition import cones_of

_REGULARIZATION = Regularization(1e-10, 1e-10)

_LONG_ENOUGH = 0.5

_FAR = 1e5
"""An iterate with so many times the first objective and gap is tried as a ray."""

_CENTRED, _CENTRING_STEPS = 1e-2, 3
"""Off the central path, values and duals are only as exact as the root of the gap. So an optimum
is centred to this distance, in at most so many more steps."""


def conic_or_local(problem: TwoStageProblem, run: Run) -> Outcome:
    """Method "ipm" for a problem that is no convex QP.

    A conic problem without an optimum goes on to the nonlinear method, which can tell why.
    """
    ranks = run.ranks
    with run.phase("presolve"):
        whole = with_simple_rows_as_bounds(problem, run)
    with run.phase("cones"), np.errstate(all="ignore"):
        cones = cones_of(whole, ranks)
        if cones is None or ranks.any(nonconvex_variable(problem, ranks)):
            cones = None
        form = cones and conic_form(unreduced(problem).problem, *cones)
    if form is None:
        run.say("The optimum will be a local one")
        return nonlinear(whole, run)
    run.say(f"The problem is convex, with {counted(len(form.head), 'cone')}")
    with working(team := Team(run.threads)):
        try:
            with ranks.together(), limited_by(run.seconds_left):
                method = _ConicInteriorPoint(problem, form, run, team)
        except Stopped:
            return Outcome(run.limit_reached() or Status.TIME_LIMIT, None)
        outcome = method.solved()
    if outcome.status is Status.NUMERICAL_ERROR and outcome.point:
        run.say("There seems to be no optimum, so the nonlinear method looks for the reason")
        tables = filter(len, by_stage(outcome.point)[0])
        stages = [
            unchecked(s, start=v) for s, v in zip(stages_of(whole.problem), tables, strict=True)
        ]
        started = replace(whole, problem=with_stages(whole.problem, stages))
        outcome = nonlinear(started, run, outcome.history)
    return replace(outcome, is_conic=outcome.status is Status.OPTIMAL)


class _ConicInteriorPoint(Frame):
    iterate: ConicIterate
    termination: _Termination

    def __init__(self, problem: TwoStageProblem, form: ConicForm, run: Run, team: Team) -> None:
        with run.phase("scaling"):
            scaling = scaling_of(parts_of(form.problem, run.ranks), run.ranks)
            scaled = ScaledProblem(form.outline, run, team, given=scaling)
            iterate = ConicIterate(
                form, scaled, KKTSystem(scaled.root, scaled.blocks, team, run.ranks)
            )
        super().__init__(unreduced(problem), run, scaled, iterate, iterate.overlay.system)
        self.termination = _Termination(form, self.reduction, scaled, iterate, run)

    def solved(self) -> Outcome:
        iterate, test, run, step = self.iterate, self.termination, self.run, None
        metric = Metric(iterate)
        metric.system = self.system
        self.newton.restart(_REGULARIZATION, metric)
        test.restart(metric)
        run.say(HEADER)
        with run.phase("start"):
            least_squares_start(iterate, self.newton, 0.5)
            progress = iterate.finish_start()
        first = 1.0 + abs(progress.objective) + progress.complementarity
        while True:
            self.record(progress, step)
            error = max(test.errors(progress)[1:])
            if error <= run.options.tol:
                progress = self._centred(progress, is_last=not test.polishes(error))
            if test.converged(progress):
                return self.outcome(Status.OPTIMAL)
            if progress.objective < -_FAR * first and test.shows_a_ray():
                return replace(
                    self.outcome(Status.UNBOUNDED), point=test.current(), message=UNBOUNDED
                )
            if (status := self.limit_reached()) or test.stalled(progress):
                status = Status.OPTIMAL if test.settle(stalled=not status) else status
                return self.outcome(status or Status.NUMERICAL_ERROR)
            with run.phase("vectors"):
                self.newton.factor(progress, test.shortfall(progress))
                enough = max(_LONG_ENOUGH, long_enough(self.solver.effort()))
                rule = StepRule(False, enough, test.least_mu(progress, iterate.pairs))
                step = predictor_corrector(self.newton, progress, rule)
                progress = iterate.advance(step.direction, (step.primal, step.dual), step.kept)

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
                length = min(1.0, 0.9 * min(direction.limits))
                progress = iterate.advance(direction, (length, length))
            self.record(progress, Step(direction, length, length), "  centring")
        return progress


class _Termination(TerminationTest):
    """Feasibility is measured on the problem as it was written, and optimality in conic form."""

    def __init__(
        self,
        form: ConicForm,
        reduction: Reduction,
        scaled: ScaledProblem,
        iterate: ConicIterate,
        run: Run,
    ) -> None:
        super().__init__(reduction, scaled, iterate, run)
        self._form, self._iterate = form, iterate

    def best(self) -> Point | None:
        return (
            self._measured(self._scaled.point(self._best))[0]
            if np.isfinite(self._best_error)
            else None
        )

    def shows_a_ray(self, beyond_doubt: bool = False) -> bool:
        """Whether the iterate stays feasible if its large part is stretched beyond all bounds."""
        point, ranks = self._scaled.point(self._u), self._run.ranks
        values = joined_values(point.x, point.y)
        largest = ranks.max(float(np.abs(values).max()))
        values = np.where(
            np.abs(values) > largest / _FAR, values * (_FAR * INFINITE_BOUND / largest), values
        )
        far = split_point(self._form.problem, values, extensive_duals(point))
        far = self._reduction.postsolve(self._form.restored(far, 0.0 * self._form.head))
        found = measure(self._reduction.original, far, self._tol, ranks)
        return found.residuals.primal <= FEASIBILITY_TOLERANCE and found.objective < -INFINITE_BOUND

    def current(self) -> Point:
        return self._measured(self._scaled.point(self._u))[0]

    def _measured(self, point: Point) -> tuple[Point, Measurement]:
        form, layout, ranks = self._form, self._iterate.layout, self._run.ranks
        problem, settings = form.problem, (self._tol, ranks, self._run.threads)
        bounds = [extensive_vector(problem, side) for side in ("lower", "upper")]
        values, duals = np.clip(joined_values(point.x, point.y), *bounds), extensive_duals(point)
        # With the cones' columns fixed, their reduced costs are free, and are checked here.
        for each in bounds:
            each[form.head], each[form.tail] = values[form.head], values[form.tail]
        tables = zip(
            *(by_stage(split_point(problem, each, duals))[0] for each in bounds), strict=True
        )
        stages = [
            with_vectors(s, lower=a, upper=b)
            for s, (a, b) in zip(stages_of(problem), tables, strict=True)
        ]
        point = split_point(problem, values, duals)
        conic = measure(with_stages(problem, stages), point, *settings)
        costs = joined_values(conic.first_reduced_costs, conic.scenario_reduced_costs)
        v, z = (layout.whole(each[layout.columns]) for each in (values, costs))
        prices = z[layout.heads]
        outside = np.maximum(layout.tail_norms(z) - prices, 0.0)
        dual = (outside / (self._iterate.weights + np.abs(prices))).max(initial=0.0)
        products = np.abs(layout.sums(v * z)) + outside * np.abs(v[layout.heads])

        point = self._reduction.postsolve(form.restored(point, prices))
        found = measure(self._reduction.original, point, *settings)
        gap = ranks.sum(float(products @ layout.counted)) + abs(found.objective - conic.objective)
        residuals = Residuals(
            found.residuals.primal,
            max(conic.residuals.dual, ranks.max(float(dual))),
            conic.residuals.gap + gap / self._size(found.objective),
        )
        kept = split_point(self._reduction.original, costs[form.columns], duals[form.rows])
        return point, replace(
            found, residuals=residuals, first_reduced_costs=kept.x, scenario_reduced_costs=kept.y
        )
