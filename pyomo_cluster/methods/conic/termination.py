"""How a conic problem ends: at an optimum, with Farkas multipliers, or along a ray."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...checks.certificates import all_duals, doubt, infeasibility_proof, pulls, unboundedness_proof
from ...checks.explanations import describe_conflict, describe_ray
from ...checks.optimality import Measurement, measure
from ...core.extensive import extensive_duals, extensive_vector, joined_values, split_point
from ...core.problem import TwoStageProblem, stages_of, with_stages, with_vectors
from ...core.run import Run
from ...core.solution import Point, Residuals, Status, by_stage
from ...core.tolerances import INFINITE_BOUND, ROUNDING
from ...presolve.reduction import Reduction
from ..ipm.iterate import Progress
from ..ipm.scaled import ScaledProblem
from ..ipm.termination import TerminationTest
from .form import ConicForm
from .iterate import ConicIterate


class ConicTermination(TerminationTest):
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
        self._form, self._iterate, self._latest = form, iterate, np.zeros_like(self._u)

    def converged(self, progress: Progress) -> bool:
        if math.isfinite(progress.error + progress.mu):
            np.copyto(self._latest, self._u)
        return super().converged(progress)

    def best(self) -> Point | None:
        return (
            self._measured(self._scaled.point(self._best))[0]
            if np.isfinite(self._best_error)
            else None
        )

    def has_diverged(self) -> bool:
        """Whether the last iterate is feasible, has a negative cost, and lies beyond all bounds.

        The objective may fall along a curve and along no ray, as -x does where x^2 <= y.
        """
        point = self._scaled.point(self._latest)
        values = joined_values(point.x, point.y)[self._form.columns]
        if not self._run.ranks.max(float(np.abs(values).max())) > INFINITE_BOUND:
            return False
        found = self._measured(point)[1]
        return found.objective < 0 and found.residuals.primal <= self._tol

    def proven(self, beyond_doubt: bool) -> tuple[Status, str] | None:
        """What the iterate proves, if it is a ray, and the message for that. Collective."""
        return self._conflict(beyond_doubt) or self._descent(beyond_doubt)

    def _conflict(self, beyond_doubt: bool) -> tuple[Status, str] | None:
        """The cones' columns count as zero, as they may if their reduced costs lie in the cones."""
        form, ranks = self._form, self._run.ranks
        point = self._scaled.point(self._latest)
        zeros = np.zeros_like(joined_values(point.x, point.y))
        problem = self._with_cones_fixed(zeros)

        def costs(duals: list[np.ndarray]) -> np.ndarray:
            return -np.concatenate([each[0] for each in pulls(problem, duals, ranks)], axis=None)

        units = self._scaled.scaling.units(problem)
        proof = infeasibility_proof(
            problem, point, ranks, units, lambda d: self._in_cones(costs(d))
        )
        left_open = doubt(problem, Status.INFEASIBLE, proof, ranks) if proof else ""
        if proof is None or (left_open and beyond_doubt):
            return None
        prices = costs(all_duals(proof))[form.head]
        rows = form.restored(split_point(problem, zeros + 1.0, extensive_duals(proof)), prices)
        free = [
            with_vectors(
                s, lower=np.full_like(s.lower, -np.inf), upper=np.full_like(s.upper, np.inf)
            )
            for s in stages_of(form.original)
        ]
        return Status.INFEASIBLE, describe_conflict(
            with_stages(form.original, free), rows, ranks
        ) + left_open

    def _descent(self, beyond_doubt: bool) -> tuple[Status, str] | None:
        form, ranks, point = self._form, self._run.ranks, self._scaled.point(self._latest)
        units = self._scaled.scaling.units(form.problem)
        proof = unboundedness_proof(
            form.problem,
            point,
            ranks,
            units,
            lambda v: self._in_cones(np.concatenate(v, axis=None)),
        )
        left_open = doubt(form.problem, Status.UNBOUNDED, proof, ranks) if proof else ""
        if proof is None or (left_open and beyond_doubt):
            return None
        ray = form.restored(proof, 0.0 * form.head)
        return Status.UNBOUNDED, describe_ray(form.original, ray, ranks) + left_open

    def _in_cones(self, by_column: np.ndarray) -> bool:
        layout = self._iterate.layout
        whole = layout.whole(by_column[layout.columns])
        is_inside = (1 - ROUNDING) * layout.tail_norms(whole) <= whole[layout.heads]
        return not self._run.ranks.any(not is_inside.all())

    def _with_cones_fixed(self, values: np.ndarray) -> TwoStageProblem:
        form, problem = self._form, self._form.problem
        bounds = [extensive_vector(problem, side) for side in ("lower", "upper")]
        for each in bounds:
            each[form.head], each[form.tail] = values[form.head], values[form.tail]
        rows = extensive_vector(problem, "row_lower")
        tables = zip(*(by_stage(split_point(problem, b, rows))[0] for b in bounds), strict=True)
        pairs = zip(stages_of(problem), tables, strict=True)
        return with_stages(problem, [with_vectors(s, lower=a, upper=b) for s, (a, b) in pairs])

    def _measured(self, point: Point) -> tuple[Point, Measurement]:
        form, layout, ranks = self._form, self._iterate.layout, self._run.ranks
        problem, settings = form.problem, (self._tol, ranks, self._run.threads)
        bounds = [extensive_vector(problem, side) for side in ("lower", "upper")]
        values, duals = np.clip(joined_values(point.x, point.y), *bounds), extensive_duals(point)
        point = split_point(problem, values, duals)
        # With the cones' columns fixed, their reduced costs are free, and are checked here.
        conic = measure(self._with_cones_fixed(values), point, *settings)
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
