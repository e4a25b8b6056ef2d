"""The recourse of a nonlinear problem, where every optimum is a local one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.problem import ScenarioGroup
from ...core.reshaping import take_scenarios
from ...core.solution import Solution, Status
from ...core.tolerances import FEASIBILITY_TOLERANCE
from ...formulas.terms import OBJECTIVE, united
from ..scenarios import conditional, curved_costs
from ..subject import Subject
from .plan import out_of_bounds


def local_recourse(subject: Subject, x: np.ndarray) -> tuple[Solution, np.ndarray, list[str]]:
    """As `fixed_first_stage`. A scenario that is locally infeasible counts as infeasible.

    The least violation of all scenarios together shows which those are.
    """
    problem, ranks, scenarios = subject.problem, subject.ranks, subject.scenarios
    first = replace(problem.first, lower=x, upper=x, row_lower=None, row_upper=None)
    whole, kept = problem.groups if problem.n_linking else list(_evenly(subject)), []
    for group, paths, mask in zip(whole, scenarios.paths, out_of_bounds(subject, x), strict=True):
        kept.append(np.setdiff1d(np.arange(group.n_scenarios), paths.rows[mask]))
    while True:
        groups = [take_scenarios(*pair) for pair in zip(whole, kept, strict=True)]
        names = problem.names if sum(map(len, kept)) == problem.n_scenarios else None
        batch = replace(problem, first=first, groups=groups, names=names)
        solution = subject.solve(batch)
        sound = [~(missed > FEASIBILITY_TOLERANCE) for missed in solution.scenario_residuals]
        lost = ranks.any(not all(map(np.all, sound)))
        if solution.status is not Status.INFEASIBLE or problem.n_linking or not lost:
            break
        kept = [own[mask] for own, mask in zip(kept, sound, strict=True)]
    y = [np.full((group.n_scenarios, group.n_columns), np.nan) for group in problem.groups]
    for table, own, values in zip(y, kept, solution.y, strict=True):
        table[own] = values
    masks = [~np.isin(paths.rows, own) for paths, own in zip(scenarios.paths, kept, strict=True)]
    return subject.with_broken(solution, x, y, masks)


def _evenly(subject: Subject) -> Iterator[ScenarioGroup]:
    """The groups with equal weights, so that all scenarios are solved equally well. Collective."""
    problem, scenarios = subject.problem, subject.scenarios
    weight = 1 / subject.ranks.sum(float(problem.n_scenarios))
    for group, leaves, paths in zip(
        problem.groups, scenarios.apart.groups, scenarios.paths, strict=True
    ):
        shares = conditional(leaves, paths)
        terms = [each.take(each.row != OBJECTIVE) for each in group.terms]
        for each in curved_costs(leaves, paths):
            each = each.costs_times(shares[each.scenario])
            terms.append(replace(each, scenario=paths.rows[each.scenario]))
        even = np.full(group.n_scenarios, weight)
        yield replace(
            group, probability=even, hessian=None, cross_hessian=None, terms=united(terms)
        )
