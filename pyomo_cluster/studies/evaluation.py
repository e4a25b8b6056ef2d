"""A fixed first stage on fresh scenarios.

With x fixed the scenarios are one problem with an empty first stage, so they solve as a batch.
If that has no optimum, a second batch finds each scenario's least violation.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..checks.optimality import CANCELLATION
from ..errors import InputError
from ..problem import FirstStage, ScenarioGroup, TwoStageProblem, take_scenarios
from ..solution import Solution, Status
from ..support.matrices import as_floats
from .reshaping import assembled, selection, with_recourse_columns
from .subject import Subject, checked, first_stage_cost, optimal

FEASIBILITY_TOLERANCE = 1e-6
"""The relative violation up to which a given x counts as feasible. It comes from a solve."""

_LISTED = 10


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The outcome of `evaluate`. The statistics are over the feasible scenarios.

    Attributes:
        mean: the expected objective, first stage included.
        standard_error: that of the mean, if the scenarios are an independent sample.
        interval: Student's interval for the mean, at the level `confidence`.
        costs: the objective in each scenario, group by group and rank by rank. It is
            infinitely bad in an infeasible one.
        infeasible: the names of the scenarios that have no feasible recourse.
        infeasible_probability: their total probability.
    """

    mean: float
    standard_error: float
    interval: tuple[float, float]
    confidence: float
    costs: np.ndarray = field(repr=False)
    infeasible: list[str]
    infeasible_probability: float

    def __str__(self) -> str:
        count, (low, high) = len(self.infeasible), self.interval
        text = (
            f"Mean over {len(self.costs) - count:,} feasible scenarios: {self.mean:.10g}\n"
            f"{100 * self.confidence:g}% confidence interval: [{low:.10g}, {high:.10g}]\n"
            f"Infeasible scenarios: {count:,}"
        )
        if count:
            listed = ", ".join(self.infeasible[:_LISTED]) + ", ..." * (count > _LISTED)
            text += f", with probability {self.infeasible_probability:.4g} ({listed})"
        return text


def evaluate(source: Any, x: Any, confidence: float = 0.95, **options: Any) -> Evaluation:
    """Fix the first stage, and solve every scenario of `source`, which is left as it was.

    Args:
        source: a `TwoStageProblem`, a Pyomo model or a `ScenarioTree`.
        x: the first stage, as an array, a `Solution`, a solved `ScenarioTree`, or a mapping
            from variables or their names to values.
        confidence: the level of the interval.
        options: the solver's options, and `tee`.

    Raises:
        ValueError: if x breaks a first-stage constraint, the linking rows cannot be met, or
            the recourse is unbounded.
        RuntimeError: if a solve ends without an optimum for another reason.
    """
    from scipy.special import stdtrit

    confidence = checked("confidence", confidence, lambda v: 0 < v < 1, "a number in (0, 1)")
    if hasattr(x, "first_stage_values"):
        x = x.first_stage_values()
    subject = Subject(source, options)
    solution, costs, infeasible = fixed_first_stage(subject, _first_stage(subject.problem, x))
    optimal(solution, "the recourse for this first stage")
    p = subject.probabilities()
    usable = np.isfinite(costs) & (p > 0)
    count, share = int(usable.sum()), p[usable] / p[usable].sum()
    mean = float(share @ costs[usable]) if count else np.nan
    error = half = np.nan
    if count > 1:
        error = float(np.linalg.norm(share * (costs[usable] - mean)) * (count / (count - 1)) ** 0.5)
        half = float(stdtrit(count - 1, (1 + confidence) / 2) * error)
    lost = float(p[np.isinf(costs)].sum())
    return Evaluation(mean, error, (mean - half, mean + half), confidence, costs, infeasible, lost)


def fixed_first_stage(subject: Subject, x: np.ndarray) -> tuple[Solution, np.ndarray, list[str]]:
    """The last batch's solution, all ranks' scenario costs, and the infeasible ones' names.

    The batch leaves out the infeasible scenarios, unless linking rows tie them to the others.
    """
    problem, ranks = subject.problem, subject.ranks
    fixed = _fixed(subject, x)
    solution, y = subject.solve(fixed), None
    broken = [np.zeros(group.n_scenarios, dtype=bool) for group in problem.groups]
    if solution.status in (Status.INFEASIBLE, Status.NUMERICAL_ERROR):
        groups, broken = _feasible_parts(subject, fixed, x)
        if not (problem.n_linking and ranks.max(float(any(mask.any() for mask in broken)))):
            kept = [group for group in groups if group.n_scenarios]
            solution = subject.solve(replace(fixed, groups=kept, names=None))
            found = iter(solution.y)
            y = [np.zeros((group.n_scenarios, group.n_columns)) for group in problem.groups]
            for values, mask in zip(y, broken, strict=True):
                if not mask.all():
                    values[~mask] = next(found)
    costs = subject.scenario_costs(x, solution.y if y is None else y)
    costs[np.concatenate([np.zeros(0, dtype=bool), *broken])] = subject.sign * np.inf
    names = [problem.names.scenario(g, s) for g, m in enumerate(broken) for s in np.flatnonzero(m)]
    return solution, ranks.concatenate(costs), [n for part in ranks.gather(names) for n in part]


def _fixed(subject: Subject, x: np.ndarray) -> TwoStageProblem:
    """The scenarios at x. Independent ones get equal weights, so all are solved equally well."""
    problem = subject.problem
    weight = 1 / subject.ranks.sum(float(problem.n_scenarios))
    groups = []
    for group in problem.groups:
        shift = group.technology.dot(x)
        changes = {} if problem.n_linking else {"probability": np.full(group.n_scenarios, weight)}
        changes |= {"row_lower": group.row_lower - shift, "row_upper": group.row_upper - shift}
        cost = group.cost + group.cross_hessian.dot(x)
        groups.append(replace(group, technology=None, cross_hessian=None, cost=cost, **changes))
    shift = problem.linking_matrix.dot(x)[0]
    return replace(
        problem,
        first=FirstStage([]),
        groups=groups,
        linking_matrix=None,
        linking_lower=problem.linking_lower - shift,
        linking_upper=problem.linking_upper - shift,
        constant=first_stage_cost(problem, x),
    )


def _feasible_parts(
    subject: Subject, fixed: TwoStageProblem, x: np.ndarray
) -> tuple[list[ScenarioGroup], list[np.ndarray]]:
    """Each group's feasible scenarios, with room for x's rounding, and a mask of the others."""
    elastic, crossed = [], []
    for group in fixed.groups:
        m, count = group.n_rows, group.n_scenarios
        wrong = (group.lower > group.upper).any(1) | (group.row_lower > group.row_upper).any(1)
        crossed.append(np.broadcast_to(wrong, count))
        identity = selection(np.arange(m), m)
        slacks = assembled((m, 2 * m), (identity, 0, 0), (-identity, 0, m))
        # With weights of one, the gap bounds the error in every scenario's violation.
        plain = ScenarioGroup(
            *(np.ones(count), np.zeros((m, 0)), group.recourse, 0.0),
            *(np.minimum(group.row_lower, group.row_upper), group.row_upper),
            *(np.minimum(group.lower, group.upper), group.upper),
            cross_hessian=np.zeros((group.n_columns, 0)),
            linking=np.zeros((0, group.n_columns)),
        )
        elastic.append(with_recourse_columns(plain, slacks, np.ones(2 * m)))
    least = subject.solve(TwoStageProblem(fixed.first, elastic, comm=fixed.comm))
    optimal(least, "the search for infeasible scenarios")
    groups, broken = [], []
    for g, (group, values) in enumerate(zip(fixed.groups, least.y, strict=True)):
        y = values[:, : group.n_columns]
        activity = group.recourse.dot(y)
        terms = abs(group.recourse).dot(np.abs(y))
        terms = terms + abs(subject.problem.groups[g].technology).dot(np.abs(x))
        outside = _outside(activity, terms, group.row_lower, group.row_upper)
        broken.append(crossed[g] | outside.any(axis=1))
        lower, upper = np.minimum(group.row_lower, activity), np.maximum(group.row_upper, activity)
        wider = replace(group, row_lower=lower, row_upper=upper)
        groups.append(take_scenarios(wider, np.flatnonzero(~broken[g])))
    return groups, broken


def _outside(value: np.ndarray, terms: Any, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    nearest = np.clip(value, lower, upper)
    size = 1 + np.abs(nearest) + CANCELLATION * terms
    return np.abs(value - nearest) > FEASIBILITY_TOLERANCE * size


def _first_stage(problem: TwoStageProblem, given: Any) -> np.ndarray:
    """The first stage as a vector that keeps to its own bounds and rows."""
    first, names = problem.first, problem.names
    if isinstance(given, Mapping):
        by_name = {getattr(key, "name", key): value for key, value in given.items()}
        fixed = np.flatnonzero(first.lower == first.upper)
        by_name = {names.column(j): first.lower[j] for j in fixed} | by_name
        wanted = [names.column(j) for j in range(first.n_columns)]
        for name in (name for name in wanted if name not in by_name):
            raise InputError(f"x has no value for the first-stage variable {name}; give one")
        given = [by_name[name] for name in wanted]
    x = as_floats(given.x if isinstance(given, Solution) else given, "x")
    if x.shape != (first.n_columns,):
        raise InputError(f"x has shape {x.shape}, but the first stage has {first.n_columns} values")
    for j in np.flatnonzero(~np.isfinite(x)):
        raise InputError(f"x gives {names.column(j)} the value {x[j]}; it must be finite")
    terms = abs(first.matrix).dot(np.abs(x))[0]
    for name, value, size, lower, upper in (
        (names.column, x, 0.0, first.lower, first.upper),
        (names.row, first.matrix.dot(x)[0], terms, first.row_lower, first.row_upper),
    ):
        for k in np.flatnonzero(_outside(value, size, lower, upper)):
            raise InputError(
                f"x is not a feasible first stage: {name(k)} is {value[k]:.10g}, "
                f"outside [{lower[k]:.10g}, {upper[k]:.10g}]"
            )
    return x
