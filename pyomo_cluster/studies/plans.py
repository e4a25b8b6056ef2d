"""A given first stage: whether the problem allows it, and what it costs in each scenario."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks.nonlinear import first_stage_activity
from ..core.problem import (
    FirstStage,
    ScenarioGroup,
)
from ..core.reshaping import as_minimization
from ..core.scenario_paths import Paths
from ..core.solution import Solution, Status
from ..core.tolerances import FEASIBILITY_TOLERANCE, INTEGRALITY_TOLERANCE
from ..errors import InputError
from ..formulas.terms import OBJECTIVE, united
from ..methods.recourse.lanes import LaneRecourse
from ..methods.recourse.local import LocalRecourse
from ..methods.recourse.rounding import Plan, beyond_bounds
from .scenarios import conditional, curved_costs, scenario_names
from .subject import Subject


def fixed_first_stage(subject: Subject, x: np.ndarray) -> tuple[Solution, np.ndarray, list[str]]:
    """The last solve's solution, all ranks' scenario costs, and the infeasible ones' names.

    That solve leaves out the infeasible scenarios, unless linking rows tie them to the others.
    """
    problem, every, x = subject.problem, subject.scenarios.paths, Plan(subject.problem.first, x).x
    engine, barred = (
        (LocalRecourse, _out_of_bounds) if subject.nonconvexity else (LaneRecourse, _barred)
    )
    if subject.nonconvexity and not problem.n_linking:
        each = zip(problem.groups, subject.scenarios.apart.groups, every, strict=True)
        problem = replace(problem, groups=[_with_own_costs(*parts) for parts in each])
    excluded = [
        np.bincount(paths.rows, mask, group.n_scenarios) > 0
        for group, paths, mask in zip(problem.groups, every, barred(subject, x), strict=True)
    ]
    found = engine(as_minimization(problem), subject.solve, subject.tol).at(x, excluded)
    masks = [mask[paths.rows] for mask, paths in zip(found.infeasible(problem), every, strict=True)]
    parts, solution = subject.ranks.gather(scenario_names(subject.scenarios, masks)), found.solution
    names = [name for each in parts for name in each]
    assert solution is not None
    if names and problem.n_linking:
        tied = f"scenario '{names[0]}' has no recourse, and linking rows tie it to the others"
        solution = replace(solution, status=Status.INFEASIBLE, message=tied)
    costs = subject.scenario_costs(x, found.point(problem).y)
    costs[np.concatenate([np.zeros(0, dtype=bool), *masks])] = subject.sign * np.inf
    return solution, subject.ranks.concatenate(costs), names


def _with_own_costs(group: ScenarioGroup, leaves: ScenarioGroup, paths: Paths) -> ScenarioGroup:
    """With its scenarios' curved costs, which one without probability has only there."""
    shares = conditional(leaves, paths)
    terms = [each.take(each.row != OBJECTIVE) for each in group.terms]
    for each in curved_costs(leaves, paths):
        each = each.costs_times(shares[each.scenario])
        terms.append(replace(each, scenario=paths.rows[each.scenario]))
    return replace(group, hessian=None, cross_hessian=None, terms=united(terms))


def check_first_stage(subject: Subject, x: np.ndarray) -> None:
    """Refuse an x that no scenario allows. One that only some forbid is infeasible in those."""
    (_check_nonlinear if subject.nonconvexity else _check_linear)(subject, x)


def _check_linear(subject: Subject, x: np.ndarray) -> None:
    first, names = subject.problem.first, subject.problem.names
    if (fractional := first.integer & (np.abs(x - np.rint(x)) > INTEGRALITY_TOLERANCE)).any():
        j = int(fractional.argmax())
        raise InputError(
            f"the plan gives the integer variable {names.column(j)} the value {x[j]:.12g}"
        )
    for each in subject.problem.sets:
        used = np.flatnonzero(np.abs(x[each.members.column]) > INTEGRALITY_TOLERANCE)
        if len(used) and used[-1] - used[0] >= each.width:
            raise InputError(f"the plan is not a feasible first stage: it breaks {each.name}")
    plan = Plan(first, x)

    def missed(stage: FirstStage) -> np.ndarray:
        return plan.misses(stage.matrix, stage.row_lower, stage.row_upper)[0]

    allowed = subject.ranks.any(any(not mask.all() for mask in _barred(subject, x)))
    if allowed and not missed(subject.scenarios.apart.first).any():
        return
    bounds, sides = (first.lower, first.upper), (first.row_lower, first.row_upper)
    _refuse_outside(names.column, x, beyond_bounds(x, *bounds), *bounds)
    _refuse_outside(names.row, first.matrix.dot(x)[0], missed(first), *sides)


def _check_nonlinear(subject: Subject, x: np.ndarray) -> None:
    first, names = subject.problem.first, subject.problem.names
    ranges = [(names.row, first_stage_activity(first, x), first.row_lower, first.row_upper)]
    if not subject.ranks.any(not all(map(np.all, _out_of_bounds(subject, x)))):
        ranges.insert(0, (names.column, x, first.lower, first.upper))
    for name, value, lower, upper in ranges:
        near = np.abs(value - np.clip(value, lower, upper)) <= FEASIBILITY_TOLERANCE * (
            1 + np.abs(value)
        )
        _refuse_outside(name, value, ~near, lower, upper)


def _refuse_outside(
    name: Callable[[int], str], value: Any, outside: np.ndarray, lower: Any, upper: Any
) -> None:
    """Refuse a first stage for the first of its variables, or rows, that the mask picks."""
    for k in np.flatnonzero(outside)[:1].tolist():
        raise InputError(
            f"the plan is not a feasible first stage: {name(k)} is {value[k]:.12g}, "
            f"outside [{lower[k]:.12g}, {upper[k]:.12g}]"
        )


def _barred(subject: Subject, x: np.ndarray) -> list[np.ndarray]:
    """For each group, the scenarios whose own bounds on x, or rows on x alone, x breaks."""
    plan, masks = Plan(subject.problem.first, x), []
    for group, outside in zip(
        subject.scenarios.apart.groups, _out_of_bounds(subject, x), strict=True
    ):
        rows = plan.misses(group.technology, group.row_lower, group.row_upper)
        rows = rows & (abs(group.recourse).dot(np.ones(group.n_columns)) == 0)
        masks.append(rows.any(axis=1) | outside)
    return masks


def _out_of_bounds(subject: Subject, x: np.ndarray) -> list[np.ndarray]:
    """For each group, the scenarios whose own bounds x breaks."""
    masks = (beyond_bounds(x, p.lower, p.upper).any(axis=1) for p in subject.scenarios.paths)
    pairs = zip(masks, subject.scenarios.paths, strict=True)
    return [np.broadcast_to(mask, len(paths.rows)) for mask, paths in pairs]
