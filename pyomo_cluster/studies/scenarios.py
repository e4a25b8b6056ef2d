"""The user's scenarios in a problem, and the whole cost of each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.problem import FIRST, OrderedSet, ScenarioGroup, TwoStageProblem
from ..core.reshaping import without_hessians
from ..core.scenario_paths import Paths, Scenarios
from ..core.tolerances import SAME_SUM, difference
from ..errors import InputError
from ..formulas.terms import OBJECTIVE, NonlinearTerms
from ..support.matrices import scattered
from ..support.ranks import Ranks
from ..support.warning import warn


def scenarios_of(problem: TwoStageProblem) -> Scenarios:
    """As the problem's reader knows them; otherwise one for each row of a group."""
    if problem.outcomes is not None:
        return problem.outcomes.scenarios(problem)
    return Scenarios(problem, [Paths.of(problem, group) for group in problem.groups])


def own_values(paths: Paths, y: np.ndarray) -> np.ndarray:
    """Each scenario's variables, (L, n), from its group's; zero for one that it lacks."""
    return np.hstack([y, np.zeros((len(y), 1))])[paths.rows[:, None], paths.columns]


def own_sets(
    problem: TwoStageProblem, scenarios: Scenarios
) -> Iterator[tuple[int, int, OrderedSet]]:
    """Each ordered set once for each scenario that has it, after that one's group and number.

    Its members are columns: the first stage's, followed by the scenario's own.
    """
    for each in problem.sets:
        group, row, column = each.members
        later = group != FIRST
        if not later.any():
            for g, paths in enumerate(scenarios.paths):
                yield from ((g, s, each._replace(members=column)) for s in range(len(paths.rows)))
            continue
        g, paths = int(group[later][0]), scenarios.paths[group[later][0]]
        is_in_one_row = not np.ptp(group[later]) and not np.ptp(row[later])
        holders = []
        for s in np.flatnonzero(paths.rows == row[later][0]).tolist() if is_in_one_row else ():
            matches = column[:, None] == paths.columns[s % len(paths.columns)]
            if matches[later].any(axis=1).all():
                members = np.where(later, problem.first.n_columns + matches.argmax(axis=1), column)
                holders.append((g, s, each._replace(members=members)))
        if not holders:
            raise InputError(
                f"the SOS constraint {each.name} has variables of several scenarios, so they "
                "cannot be studied apart; name others with scenarios=, or set relax_integers=True"
            )
        yield from holders


def scenario_costs(scenarios: Scenarios, x: np.ndarray, y: list[np.ndarray]) -> np.ndarray:
    """The objective that each of this rank's scenarios would give if it were certain."""
    costs, terms = [np.zeros(0)], scenarios.apart.first.terms
    common = _nonlinear_costs(terms, x, np.zeros((1, 0)), in_first=True)
    for g, paths, values in zip(scenarios.apart.groups, scenarios.paths, y, strict=True):
        v = own_values(paths, values)
        first = paths.constant + (paths.cost + paths.hessian.dot(x) / 2) @ x
        first = first + common + _nonlinear_costs(g.terms, x, v)
        costs.append(first + ((g.cost + g.cross_hessian.dot(x) + g.hessian.dot(v) / 2) * v).sum(1))
    return np.concatenate(costs)


def _nonlinear_costs(
    terms: Sequence[NonlinearTerms], x: np.ndarray, y: np.ndarray, in_first: bool = False
) -> np.ndarray | float:
    """For each row of y, the sum of the objective's terms."""
    if not terms:
        return 0.0
    from ..formulas.evaluation import linearized

    placed = []
    for each in (each.take(each.row == OBJECTIVE) for each in terms):
        own = each.columns + len(x) + y.shape[1] * each.scenario[:, None]
        columns = each.columns if in_first else np.where(each.columns < 0, ~each.columns, own)
        placed.append(replace(each, row=each.scenario, columns=columns))
    return linearized(placed, np.r_[x, y.ravel()]).activity(len(y))[:OBJECTIVE]


def scenario_names(scenarios: Scenarios, masks: Any = None) -> list[str]:
    """Those of this rank's scenarios, or of the ones that a mask for each group picks."""
    apart = scenarios.apart
    masks = masks or [np.ones(group.n_scenarios) for group in apart.groups]
    return [apart.names.scenario(g, s) for g, m in enumerate(masks) for s in np.flatnonzero(m)]


def warn_of_unmatched(scenarios: Scenarios) -> None:
    """Of two variables, or two rows, that no scenario has both of: they may be one and the same."""
    for group, paths in zip(scenarios.apart.groups, scenarios.paths, strict=True):
        rows = np.isfinite(group.row_lower) | np.isfinite(group.row_upper)
        tables = np.atleast_2d(paths.present, rows)
        for labels, present in zip(paths.labels or (), tables, strict=False):
            partial = np.flatnonzero(present.any(axis=0) & ~present.all(axis=0))
            holders, first = np.unique(present[:, partial], axis=1, return_index=True)
            apart = np.argwhere(holders.T.astype(float) @ holders == 0)
            if len(apart):
                one, other = (labels[j] for j in partial[first[apart[0]]])
                warn(
                    f"some scenarios have {one} and others have {other}. This study matches the "
                    "scenarios by such names, so it takes the two for different things; if they "
                    "are the same, give them one name"
                )


def conditional(leaves: ScenarioGroup, paths: Paths) -> np.ndarray:
    """Each scenario's probability, given its row. Those of a row without any share evenly."""
    weight = leaves.probability + (np.bincount(paths.rows, leaves.probability) == 0)[paths.rows]
    return weight / np.bincount(paths.rows, weight)[paths.rows]


def curved_costs(leaves: ScenarioGroup, paths: Paths) -> Iterator[NonlinearTerms]:
    """Each scenario's quadratic and nonlinear costs, on the columns of its row of the group."""
    for each in without_hessians(leaves).terms:
        each = each.take(each.row == OBJECTIVE)
        columns, own = each.columns.copy(), np.nonzero(each.columns >= 0)
        columns[own] = paths.columns[each.scenario[own[0]] % len(paths.columns), columns[own]]
        yield replace(each, columns=columns)


def charged(problem: TwoStageProblem, scenarios: Scenarios, ranks: Ranks) -> TwoStageProblem:
    """The problem whose linear costs are the means of the scenarios' own. Collective.

    That is the problem itself, but for two cases. A sample of SMPS files has prices of its own,
    and a scenario without probability has costs that the objective does not show.
    """
    first, groups = problem.first, []
    stated = np.append(first.cost, problem.constant)
    sums = np.zeros((2, len(stated)))
    for group, leaves, paths in zip(
        problem.groups, scenarios.apart.groups, scenarios.paths, strict=True
    ):
        p = leaves.probability
        for own, at in ((paths.cost, slice(-1)), (paths.constant[:, None], slice(-1, None))):
            extra, weights = difference(own, stated[at]), p if len(own) == len(p) else p.sum()[None]
            sums[:, at] += weights @ extra, weights @ np.abs(extra)
        if leaves is not group and group.n_columns:
            values = conditional(leaves, paths)[:, None] * leaves.cost * (paths.columns >= 0)
            places = paths.rows[:, None], 0, np.maximum(paths.columns, 0)
            means = scattered((1, group.n_columns), group.n_scenarios, *places, values)
            change = difference(means.T.dot(np.ones(1)), group.cost)
            group = replace(group, cost=group.cost + change) if change.any() else group
        groups.append(group)
    shift, spread = ranks.sum(sums)
    stated = stated + np.where(np.abs(shift) > SAME_SUM * spread, shift, 0.0)
    first = replace(first, cost=stated[:-1])
    return replace(problem, first=first, groups=groups, constant=float(stated[-1]))
