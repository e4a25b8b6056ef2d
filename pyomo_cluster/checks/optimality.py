"""The optimality conditions on the original data. "Optimal" means that these hold to `tol`.

A row's violation is relative to 1 + |side| + CANCELLATION * sum |a_j x_j|, and a reduced cost
of the wrong sign to 1 + |cost| + CANCELLATION * sum |terms|, in a scenario per unit of its
weight. The gap adds up the absolute complementarity products, so that errors cannot cancel.

A variable that is fixed at a whole number counts as part of the side. So a big M that is switched
off does not make its row's tolerance big.

Where the sides are known only to an `accuracy`, a violation may be that share of all the row's
terms (Oettli and Prager, 1964), and has no part in the gap.

A nonlinear problem is measured by the same conditions, with the slopes at the point as its
coefficients. They are then those of a local optimum.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.problem import FirstStage, ScenarioGroup, TwoStageProblem, is_discrete, stages_of
from ..core.reshaping import take_scenarios
from ..core.solution import Point, Residuals, by_stage
from ..core.tolerances import CANCELLATION, ROUNDING
from ..support.matrices import MatrixStack
from ..support.ranks import Ranks
from .nonlinear import Added, added_by_terms
from .objective_size import ObjectiveSize

_WEIGHT_FLOOR = 1e-2
_CHUNK_ENTRIES = 150_000
"""Smaller chunks leave the threads waiting for the interpreter's lock."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """A point's objective, reduced costs and errors.

    `violation` is the largest absolute one, and `gap_of_residuals` is the part of the gap
    that comes from violations, and from multipliers that are within the tolerance of zero.
    """

    objective: float
    residuals: Residuals
    first_reduced_costs: np.ndarray
    scenario_reduced_costs: list[np.ndarray]
    scenario_residuals: list[np.ndarray]
    violation: float
    gap_of_residuals: float

    def error(self, problem: TwoStageProblem) -> float:
        """With integer variables the duals prove nothing; the method's own bounds have to."""
        return self.residuals.primal if is_discrete(problem) else self.residuals.worst


def scenario_weights(
    problem: TwoStageProblem, ranks: Ranks, least: float = _WEIGHT_FLOOR
) -> list[np.ndarray]:
    """Probabilities, at `least` this share of the mean: a scenario of none still constrains x."""
    mass = sum(float(group.probability.sum()) for group in problem.groups)
    mass, count = ranks.sum(np.array([mass, problem.n_scenarios]))
    floor = (least * mass if mass else 1.0) / max(count, 1)
    return [np.maximum(group.probability, floor) for group in problem.groups]


def share_of_violation(tol: float, accuracy: float) -> float:
    """How much of a violation counts."""
    return tol / max(tol, accuracy)


def objective_at(problem: TwoStageProblem, point: Point, ranks: Ranks) -> float:
    """The objective's value without its constant. Collective."""
    parts = []
    for stage, y in zip(stages_of(problem), by_stage(point)[0], strict=True):
        slope = stage.cost + stage.cross_hessian.dot(point.x) + stage.hessian.dot(y) / 2
        parts.append(stage.probability @ (slope * y).sum(axis=1))
    nonlinear = added_by_terms(problem, point, ranks)[1][0, -1]
    return float(ranks.sum_of_stages([*parts, nonlinear]))


class Errors:
    """The running worst violations, and the sum of complementarity products."""

    def __init__(self, tol: float, accuracy: float = 0.0) -> None:
        self.tol, self._share = tol, share_of_violation(tol, accuracy)
        self.primal = self.dual = self.products = self.absolute = self.of_residuals = 0.0

    def merge(self, other: Errors) -> None:
        self.primal, self.dual = np.maximum((self.primal, self.dual), (other.primal, other.dual))
        self.products += other.products
        self.absolute = max(self.absolute, other.absolute)
        self.of_residuals += other.of_residuals

    def add_in_chunks(self, *arguments: Any, **keywords: np.ndarray | None) -> None:
        """`add` for long vectors, in chunks that stay in cache."""

        def chunk(given: Any, start: int) -> Any:
            return given[..., start : start + _CHUNK_ENTRIES] if np.ndim(given) else given

        for start in range(0, len(arguments[0]), _CHUNK_ENTRIES):
            named = {name: chunk(given, start) for name, given in keywords.items()}
            self.add(*(chunk(given, start) for given in arguments), **named)

    def add(
        self,
        value: np.ndarray,
        terms: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        multiplier: np.ndarray,
        multiplier_size: np.ndarray | float,
        cost: np.ndarray | None = None,
        exact: np.ndarray | None = None,
        curved: np.ndarray | None = None,
    ) -> np.ndarray:
        """Take in `lower <= value <= upper` with its multiplier; return relative violations.

        `exact` has the sum and the magnitudes of the terms that count as part of the sides.
        `curved` has the magnitudes of a reduced cost's quadratic terms. Rounding the variables
        moves it by a share of those, which costs the objective nothing to first order.
        """
        if not value.size:
            return value
        nearest = np.minimum(np.maximum(value, lower), upper)
        share = CANCELLATION if self._share == 1 else 1.0
        size = np.abs(nearest) + share * terms
        if exact is not None:
            rest = np.abs(nearest - exact[0]) + share * np.abs(terms - exact[1])
            size = np.minimum(size, rest + ROUNDING / self.tol * exact[1])
        violation = (excess := np.abs(value - nearest)) / (1.0 + size)
        distance = np.abs(value - np.where(multiplier > 0, lower, upper))
        strength = np.abs(multiplier)
        relative = strength / multiplier_size
        wrong_sign = np.isinf(distance)
        # Rounding noise on a multiplier must not be charged the distance to a remote bound.
        # But a cost that no dual balances is no noise, however small.
        noise = wrong_sign | (relative <= self.tol)
        if cost is not None:
            noise &= wrong_sign | ~(np.abs(multiplier - cost) < np.abs(cost) / 2)
        distance = np.where(noise, np.minimum(distance, terms), distance)
        if self._share < 1:
            distance = np.where(violation > 0, 0.0, distance)
        self.primal = np.maximum(self.primal, self._share * violation.max(initial=0.0))
        self.dual = np.maximum(self.dual, (relative * wrong_sign).max(initial=0.0))
        if curved is not None:
            strength = np.maximum(strength - ROUNDING * curved, 0.0)
        products = strength * distance
        self.products += float(products.sum())
        self.of_residuals += float((products * (noise | (excess > 0))).sum())
        self.absolute = max(self.absolute, float(excess.max(initial=0.0)))
        return violation


@np.errstate(invalid="ignore", over="ignore")
def measure(
    problem: TwoStageProblem, point: Point, tol: float, ranks: Ranks, threads: int = 1
) -> Measurement:
    """How far `point` is from optimal for a problem that minimises. Collective."""
    first, x = problem.first, point.x
    errors = Errors(tol, problem.accuracy)
    reduced_costs = [np.empty(y.shape) for y in point.y]
    violations = [np.empty(len(y)) for y in point.y]
    weights = scenario_weights(problem, ranks)
    (top, *added), sums = added_by_terms(problem, point, ranks)
    groups = [replace(group, terms=()) if group.terms else group for group in problem.groups]
    chunks = []
    for g, group in enumerate(problem.groups):
        step = max(16, _CHUNK_ENTRIES // max(1, group.n_columns + group.n_rows))
        chunks += [(g, slice(s, s + step)) for s in range(0, group.n_scenarios, step)]

    @np.errstate(invalid="ignore", over="ignore")
    def take_in(chunk: tuple[int, slice]) -> tuple[Errors, np.ndarray]:
        (g, s), own = chunk, (Errors(tol, problem.accuracy), np.zeros_like(sums))
        part = (
            take_scenarios(groups[g], s),
            weights[g][s, None],
            (more := added[g]) and more.take(s),
        )
        found = _measure_scenarios(
            first, *part, point.y[g][s], point.scenario_duals[g][s], point, *own
        )
        reduced_costs[g][s], violations[g][s] = found
        return own

    if min(threads, len(chunks)) > 1:
        with ThreadPoolExecutor(threads) as pool:
            results = list(pool.map(take_in, chunks))
    else:
        results = list(map(take_in, chunks))
    for own_errors, own_sums in results:
        errors.merge(own_errors)
        sums += own_sums
    total = ranks.sum(np.append(sums.ravel(), (errors.products, errors.of_residuals)))
    sums, (errors.products, errors.of_residuals) = (
        total[:-2].reshape(sums.shape),
        total[-2:].tolist(),
    )
    pull, linked = sums[:, : first.n_columns], sums[:, first.n_columns : -1]

    curvature = first.hessian.dot(x)[0]
    reduced = first.cost + curvature + pull[0]
    curved = abs(first.hessian).dot(np.abs(x))[0] + pull[2]
    terms = curved + pull[1]
    link_sides = (problem.linking_lower, problem.linking_upper)
    for matrix, offset, (lower, upper), duals in (
        (
            first.matrix,
            top[:2] if top else np.zeros(2),
            (first.row_lower, first.row_upper),
            point.first_duals,
        ),
        (problem.linking_matrix, linked, link_sides, point.linking_duals),
    ):
        unsigned = abs(matrix)
        reduced -= matrix.T.dot(duals)[0]
        terms += unsigned.T.dot(np.abs(duals))[0]
        size = unsigned.dot(np.abs(x))[0] + offset[1]
        errors.add_in_chunks(
            matrix.dot(x)[0] + offset[0],
            size,
            lower,
            upper,
            duals,
            1.0,
            exact=_exact((matrix, first)),
        )
    size = 1.0 + np.abs(first.cost) + CANCELLATION * terms
    errors.add_in_chunks(
        x, np.abs(x), first.lower, first.upper, reduced, size, first.cost, curved=curved
    )

    objective = float(problem.constant + (first.cost + curvature / 2) @ x + sums[0, -1])
    worst = np.array([errors.primal, errors.dual, errors.absolute])
    primal, dual, absolute = ranks.max(np.where(np.isnan(worst), np.inf, worst)).tolist()
    unit = ObjectiveSize.of(problem, ranks)(objective)
    residuals = Residuals(primal, dual, float(errors.products / unit))
    return Measurement(
        objective,
        residuals,
        reduced,
        reduced_costs,
        violations,
        absolute,
        errors.of_residuals / unit,
    )


def _exact(*parts: tuple[MatrixStack, FirstStage | ScenarioGroup]) -> np.ndarray | None:
    """By row, the sum and the magnitudes of the terms of variables fixed at whole numbers."""
    found = None
    for matrix, stage in parts:
        fixed = (stage.lower == stage.upper) & (stage.lower != 0)
        if fixed.any():
            value = np.where(fixed & (stage.lower == np.round(stage.lower)), stage.lower, 0.0)
            own = np.stack([matrix.dot(value), abs(matrix).dot(np.abs(value))])
            found = own if found is None else found + own
    return found


def _measure_scenarios(
    first: FirstStage,
    group: ScenarioGroup,
    weight: np.ndarray,
    added: Added | None,
    y: np.ndarray,
    duals: np.ndarray,
    point: Point,
    errors: Errors,
    sums: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Reduced costs and worst row violations of some scenarios.

    `sums` collects their share of the first stage's gradient, of the linking rows and of the
    objective: values in row 0, and sums of absolute terms in row 1, the quadratic ones in row 2.
    """
    x, p = point.x, group.probability[:, None]
    y, duals = np.asfortranarray(y), np.asfortranarray(duals)
    size_x, size_y, size_duals = np.abs(x), np.abs(y), np.abs(duals)
    technology, recourse, cross = group.technology, group.recourse, group.cross_hessian
    activity = technology.dot(x) + recourse.dot(y)
    terms = abs(technology).dot(size_x) + abs(recourse).dot(size_y)
    if added:
        activity, terms = activity + added.activity, terms + added.activity_size
    violation = errors.add(
        activity,
        terms,
        group.row_lower,
        group.row_upper,
        duals,
        weight,
        exact=_exact((technology, first), (recourse, group)),
    )

    linear, curvature = group.cost + cross.dot(x), group.hessian.dot(y)
    reduced = np.multiply(p, linear + curvature, order="F") - recourse.T.dot(duals)
    terms, curved = abs(recourse).T.dot(size_duals), None
    if group.hessian.nnz or cross.nnz:
        curved = p * (abs(group.hessian).dot(size_y) + abs(cross).dot(size_x))
        terms = terms + curved
    if group.linking.nnz:
        reduced -= group.linking.T.dot(point.linking_duals)
        terms = terms + abs(group.linking).T.dot(np.abs(point.linking_duals))
    if added:
        reduced, terms = reduced + added.gradient, terms + added.gradient_size + added.curved
        curved = added.curved if curved is None else curved + added.curved
    cost = np.multiply(p, group.cost, order="F")
    size = np.abs(cost) + weight + CANCELLATION * terms
    errors.add(y, size_y, group.lower, group.upper, reduced, size, cost, curved=curved)

    n = len(x)
    sums[0, :n] -= technology.T.dot(duals).sum(axis=0)
    sums[1, :n] += abs(technology).T.dot(size_duals).sum(axis=0)
    if cross.nnz:
        sums[0, :n] += cross.T.dot(p * y).sum(axis=0)
        sums[2, :n] += abs(cross).T.dot(p * size_y).sum(axis=0)
    sums[0, n:-1] += group.linking.dot(y).sum(axis=0)
    sums[1, n:-1] += abs(group.linking).dot(size_y).sum(axis=0)
    sums[0, -1] += (((linear + curvature / 2) * y).sum(axis=1) * group.probability).sum()
    return reduced, np.broadcast_to(violation.max(axis=1, initial=0.0), len(y))
