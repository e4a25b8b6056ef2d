"""A given first stage: whether the problem allows it, and what it costs in each scenario."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks.integrality import discrete_part
from ..checks.nonlinear import first_stage_activity
from ..core.problem import FIRST, FirstStage, ScenarioGroup
from ..core.reshaping import as_minimization, relaxed, without_hessians
from ..core.scenario_paths import Paths
from ..core.solution import Solution, Status
from ..core.tolerances import FEASIBILITY_TOLERANCE, INTEGRALITY_TOLERANCE
from ..errors import InputError, NonconvexError
from ..formulas.terms import OBJECTIVE, united
from ..methods.recourse.lanes import LaneRecourse
from ..methods.recourse.local import LocalRecourse
from ..methods.recourse.rounding import Plan, beyond_bounds
from ..support.matrices import MatrixStack, scattered
from .scenarios import conditional, curved_costs, scenario_names
from .subject import Subject


def fixed_first_stage(
    subject: Subject, x: np.ndarray
) -> tuple[Solution | None, np.ndarray, list[str]]:
    """The solution of any solve that failed, all ranks' scenario costs, and the infeasible ones.

    Infeasible scenarios are no failure, unless linking rows tie them to the others.
    """
    problem, every = subject.problem, subject.scenarios.paths
    plan = Plan(problem.first, np.where(problem.first.integer, np.rint(x), x))
    barred = (_out_of_bounds if subject.nonconvexity else _barred)(subject, plan.x)
    excluded = [
        np.bincount(paths.rows, mask, group.n_scenarios) > 0
        for group, paths, mask in zip(problem.groups, every, barred, strict=True)
    ]
    y, infeasible, failure = _recourse(subject, plan, excluded)
    masks = [mask[paths.rows] for mask, paths in zip(infeasible, every, strict=True)]
    parts = subject.ranks.gather(scenario_names(subject.scenarios, masks))
    names = [name for each in parts for name in each]
    if names and problem.n_linking:
        assert failure is not None
        tied = f"scenario '{names[0]}' has no recourse, and linking rows tie it to the others"
        failure = replace(failure, status=Status.INFEASIBLE, message=tied)
    costs = subject.scenario_costs(plan.x, y)
    costs[np.concatenate([np.zeros(0, dtype=bool), *masks])] = subject.sign * np.inf
    failure = failure if failure and failure.status is not Status.OPTIMAL else None
    return failure, subject.ranks.concatenate(costs), names


def _recourse(
    subject: Subject, plan: Plan, excluded: list[np.ndarray]
) -> tuple[list[np.ndarray], list[np.ndarray], Solution | None]:
    """For each group its y and its infeasible scenarios; and the last solve's solution, if any."""
    problem, scenarios = subject.problem, subject.scenarios
    if subject.nonconvexity and subject.has_mip_recourse:
        culprit = discrete_part(problem, subject.ranks, first_stage=False)
        raise NonconvexError(
            f"{subject.nonconvexity}, and {culprit}; a plan can be evaluated with nonlinear or "
            "with integer recourse, but not with both. Set relax_integers=True to study the "
            "relaxation"
        )
    if (subject.nonconvexity or subject.has_mip_recourse) and not problem.n_linking:
        each = zip(problem.groups, scenarios.apart.groups, scenarios.paths, strict=True)
        problem = replace(problem, groups=[_with_own_costs(*parts) for parts in each])
    if subject.has_mip_recourse:
        from .mips import mip_recourse

        return mip_recourse(subject, as_minimization(problem), plan, excluded)
    engine = LaneRecourse
    if subject.nonconvexity:
        groups = list(map(without_hessians, problem.groups))
        engine, problem = LocalRecourse, relaxed(replace(problem, groups=groups))
    found = engine(as_minimization(problem), subject.solve, subject.tol).at(plan.x, excluded)
    return found.point(problem).y, found.infeasible(problem), found.solution


def _with_own_costs(group: ScenarioGroup, leaves: ScenarioGroup, paths: Paths) -> ScenarioGroup:
    """With its scenarios' curved costs, which one without probability has only there."""
    shares = conditional(leaves, paths)

    def mean(stack: MatrixStack, columns: np.ndarray, width: int) -> MatrixStack:
        rows = np.maximum(paths.columns[:, stack.rows], 0)  # An absent variable has no costs.
        places = paths.rows[:, None], rows, np.maximum(columns, 0)
        values = shares[:, None] * stack.values
        return scattered((group.n_columns, width), group.n_scenarios, *places, values)

    own, cross = leaves.hessian, leaves.cross_hessian
    terms = [each.take(each.row != OBJECTIVE) for each in group.terms]
    without_quadratic = replace(leaves, hessian=None, cross_hessian=MatrixStack.zeros(cross.shape))
    for each in curved_costs(without_quadratic, paths):
        each = each.costs_times(shares[each.scenario])
        terms.append(replace(each, scenario=paths.rows[each.scenario]))
    return replace(
        group,
        hessian=mean(own, paths.columns[:, own.columns], group.n_columns),
        cross_hessian=mean(cross, cross.columns, cross.shape[1]),
        terms=united(terms),
    )


def check_first_stage(subject: Subject, x: np.ndarray) -> None:
    """Refuse an x that no scenario allows. One that only some forbid is infeasible in those."""
    _check_discrete(subject, x)
    (_check_nonlinear if subject.nonconvexity else _check_linear)(subject, x)


def _check_discrete(subject: Subject, x: np.ndarray) -> None:
    first, names = subject.problem.first, subject.problem.names
    if (fractional := first.integer & (np.abs(x - np.rint(x)) > INTEGRALITY_TOLERANCE)).any():
        j = int(fractional.argmax())
        raise InputError(
            f"the plan gives the integer variable {names.column(j)} the value {x[j]:.12g}"
        )
    for each in (each for each in subject.problem.sets if (each.members.group == FIRST).all()):
        used = np.flatnonzero(np.abs(x[each.members.column]) > INTEGRALITY_TOLERANCE)
        if len(used) and used[-1] - used[0] >= each.width:
            raise InputError(f"the plan is not a feasible first stage: it breaks {each.name}")


def _check_linear(subject: Subject, x: np.ndarray) -> None:
    """The rows may have products of binaries too."""
    first, names = subject.problem.first, subject.problem.names
    plan = Plan(first, x)

    def missed(stage: FirstStage) -> np.ndarray:
        products = first_stage_activity(stage, plan.x) - stage.matrix.dot(plan.x)[0]
        return plan.misses(stage.matrix, stage.row_lower - products, stage.row_upper - products)[0]

    allowed = subject.ranks.any(any(not mask.all() for mask in _barred(subject, x)))
    if allowed and not missed(subject.scenarios.apart.first).any():
        return
    bounds, sides = (first.lower, first.upper), (first.row_lower, first.row_upper)
    _refuse_outside(names.column, x, beyond_bounds(x, *bounds), *bounds)
    _refuse_outside(names.row, first_stage_activity(first, x), missed(first), *sides)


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
        products = _products_of(group, plan.x)
        rows = plan.misses(group.technology, group.row_lower - products, group.row_upper - products)
        rows = rows & (abs(group.recourse).dot(np.ones(group.n_columns)) == 0)
        masks.append(rows.any(axis=1) | outside)
    return masks


def _products_of(group: ScenarioGroup, x: np.ndarray) -> np.ndarray | float:
    """What the terms add to each scenario's rows at x. It is NaN where y has a part in that."""
    if not group.terms:
        return 0.0
    from ..formulas.evaluation import linearized

    placed = []
    for each in (each.take(each.row >= 0) for each in group.terms):
        columns = np.where(each.columns < 0, ~each.columns, len(x))
        placed.append(replace(each, row=each.scenario * group.n_rows + each.row, columns=columns))
    activity = linearized(placed, np.append(x, np.nan)).activity(group.n_scenarios * group.n_rows)
    return activity[:OBJECTIVE].reshape(group.n_scenarios, group.n_rows)


def _out_of_bounds(subject: Subject, x: np.ndarray) -> list[np.ndarray]:
    """For each group, the scenarios whose own bounds x breaks."""
    masks = (beyond_bounds(x, p.lower, p.upper).any(axis=1) for p in subject.scenarios.paths)
    pairs = zip(masks, subject.scenarios.paths, strict=True)
    return [np.broadcast_to(mask, len(paths.rows)) for mask, paths in pairs]
