"""Checks on a problem's numbers, with errors in the user's names."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.extensive import extensive_hessian, extensive_row_name, extensive_terms
from ..core.problem import ScenarioGroup, TwoStageProblem, is_nonlinear, stages_of
from ..core.reshaping import take_scenarios
from ..errors import InputError
from ..formulas.terms import OBJECTIVE
from ..support.matrices import digest
from ..support.operations import NOT_SMOOTH
from ..support.ranks import Ranks

_CONVEXITY_TOLERANCE = 1e-9
"""How far below zero an eigenvalue of the Hessian may lie, with its diagonal scaled to one."""

_Namer = Callable[[int, int], str]


def check_problem(problem: TwoStageProblem, ranks: Ranks) -> None:
    """Refuse NaN, infinite coefficients and bad probabilities. Collective."""
    if not np.isfinite(problem.constant):
        raise InputError(f"the objective's constant is {problem.constant}; it must be finite")
    for g, group in enumerate(problem.groups):
        for s in np.flatnonzero(~(np.isfinite(group.probability) & (group.probability >= 0))):
            raise InputError(
                f"scenario '{problem.names.scenario(g, s)}' has probability "
                f"{group.probability[s]}; it must be finite and not negative"
            )
    for what, values, name in _coefficients(problem):
        if not (finite := np.isfinite(values)).all():
            s, k = np.argwhere(~finite)[0]
            raise InputError(f"{what} {name(s, k)} is {values[s, k]}; it must be finite")
    for lower, upper, name in _ranges(problem):
        if (missing := np.isnan(lower) | np.isnan(upper)).any():
            s, k = np.argwhere(missing)[0]
            raise InputError(f"a bound of {name(s, k)} is NaN; use an infinity for no bound")
    if ranks.size > 1 and len(set(ranks.gather(_first_stage_checksum(problem)))) > 1:
        raise InputError("the ranks hold different first stages; all must pass the same one")


def nonconvexity(problem: TwoStageProblem, ranks: Ranks, was_maximization: bool) -> str:
    """Why only a local optimum can be found, in the user's names, or "". Collective."""
    reason = ""
    if is_nonlinear(problem):
        rows = np.concatenate([each.row for each in extensive_terms(problem)])
        rows = rows[rows >= 0]
        name = extensive_row_name(problem, int(rows.min())) if len(rows) else "the objective"
        reason = f"{name} is nonlinear"
    if not any(ranks.gather(reason)) and (culprit := nonconvex_variable(problem, ranks)):
        reason = f"the objective is not {'concave' if was_maximization else 'convex'} in {culprit}"
    return next(filter(None, ranks.gather(reason)), "")


def kinks(problem: TwoStageProblem, ranks: Ranks) -> str:
    """A caveat on the first row that is not smooth, or "". Collective."""
    caveat, stages = "", stages_of(problem)
    if not NOT_SMOOTH.keys().isdisjoint(
        c for s in stages for t in s.terms for c in t.formula[:-1:3]
    ):
        caveat = next(
            f"{'the objective' if row == OBJECTIVE else extensive_row_name(problem, row)} applies "
            f"{NOT_SMOOTH[code]} to a variable, which is not smooth, and so can mislead the method"
            for each in extensive_terms(problem)
            for code in each.formula[:-1:3]
            if code in NOT_SMOOTH
            for row in each.row[:1].tolist()
        )
    return next(filter(None, ranks.gather(caveat)), "")


def crossed_bounds(problem: TwoStageProblem, ranks: Ranks) -> str:
    """A message on a variable or row whose bounds admit no value, or "". Collective."""
    message = ""
    for lower, upper, name in _ranges(problem):
        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            s, k = np.argwhere(empty)[0]
            low, high = (np.broadcast_to(side, empty.shape)[s, k] for side in (lower, upper))
            message = message or (
                f"no value of {name(s, k)} lies between {low:g} and {high:g}; check its bounds"
            )
    return next(filter(None, ranks.gather(message)), "")


def _first_stage_checksum(problem: TwoStageProblem) -> bytes:
    first = problem.first
    arrays = [first.cost, first.lower, first.upper, first.row_lower, first.row_upper]
    arrays += [first.integer, problem.linking_lower, problem.linking_upper, [problem.constant]]
    for matrix in (first.matrix, first.hessian, problem.linking_matrix):
        entries = np.array([matrix.rows, matrix.columns, matrix.values[0]])
        arrays.append(entries[:, entries[2] != 0].ravel())
    return digest(np.concatenate(arrays) + 0.0)


def _in_scenario(problem: TwoStageProblem, g: int, name: Callable[..., str]) -> _Namer:
    return lambda s, k: problem.names.in_scenario(name(g, s, k), g, s)


def _ranges(problem: TwoStageProblem) -> Iterator[tuple[np.ndarray, np.ndarray, _Namer]]:
    first, names = problem.first, problem.names
    yield first.lower[None], first.upper[None], lambda _, j: names.column(j)
    yield first.row_lower[None], first.row_upper[None], lambda _, i: names.row(i)
    yield (
        problem.linking_lower[None],
        problem.linking_upper[None],
        lambda _, i: names.linking_row(i),
    )
    for g, group in enumerate(problem.groups):
        if group.n_scenarios:
            yield group.lower, group.upper, _in_scenario(problem, g, names.scenario_column)
            yield group.row_lower, group.row_upper, _in_scenario(problem, g, names.scenario_row)


def _coefficients(problem: TwoStageProblem) -> Iterator[tuple[str, np.ndarray, _Namer]]:
    first, names = problem.first, problem.names

    def entries(what: str, stack: Any, name: _Namer) -> tuple[str, np.ndarray, _Namer]:
        return what, stack.values, lambda s, k: name(s, stack.rows[k])

    yield "the cost of", first.cost[None], lambda _, j: names.column(j)
    yield entries("a quadratic cost of", first.hessian, lambda _, j: names.column(j))
    yield entries("a coefficient of", first.matrix, lambda _, i: names.row(i))
    yield entries("a coefficient of", problem.linking_matrix, lambda _, i: names.linking_row(i))
    for g, group in enumerate(problem.groups):
        if group.n_scenarios:
            column = _in_scenario(problem, g, names.scenario_column)
            row = _in_scenario(problem, g, names.scenario_row)
            yield "the cost of", group.cost, column
            yield entries("a quadratic cost of", group.hessian, column)
            yield entries("a quadratic cost of", group.cross_hessian, column)
            yield entries("a linking coefficient of", group.linking.T, column)
            yield entries("a coefficient of", group.technology, row)
            yield entries("a coefficient of", group.recourse, row)


def nonconvex_variable(problem: TwoStageProblem, ranks: Ranks) -> str:
    """The name of a variable along which the objective curves down, or "". Collective."""
    if not ranks.any(problem.is_quadratic):
        return ""
    picks = [_distinct_curvatures(group) for group in problem.groups]
    groups = [
        replace(take_scenarios(group, scenarios), probability=probability)
        for group, (scenarios, probability) in zip(problem.groups, picks, strict=True)
    ]
    # Terms across the stages make convexity a property of all scenarios together.
    crossing = ranks.gather([group for group in groups if group.cross_hessian.nnz])
    others = [group for r, part in enumerate(crossing) if r != ranks.rank for group in part]
    j = _negative_curvature(extensive_hessian(replace(problem, groups=groups + others)))
    if j is None:
        return ""
    if j < problem.first.n_columns:
        return problem.names.column(j)
    j -= problem.first.n_columns
    for g, group in enumerate(groups):
        if j < group.n_scenarios * group.n_columns:
            name = _in_scenario(problem, g, problem.names.scenario_column)
            return name(picks[g][0][j // group.n_columns], j % group.n_columns)
        j -= group.n_scenarios * group.n_columns
    return "another rank's scenarios"


def _distinct_curvatures(group: ScenarioGroup) -> tuple[np.ndarray, np.ndarray]:
    """Scenarios and probabilities that are convex together exactly if the group is."""
    likely = np.flatnonzero(group.probability)
    if group.hessian.shared and group.cross_hessian.shared:
        return likely[:1], np.full(len(likely[:1]), group.probability.sum())
    return likely, group.probability[likely]


def _negative_curvature(hessian: sp.csc_array) -> int | None:
    diagonal = hessian.diagonal()
    coupled = np.diff(hessian.indptr) > (diagonal != 0)
    bad = (diagonal < 0) | (coupled & (diagonal == 0))
    if bad.any() or not coupled.any():
        return int(bad.argmax()) if bad.any() else None
    from ..kernels.sparse_ldl import negative_pivot

    index = np.flatnonzero(coupled)
    scale = sp.diags_array(diagonal[index] ** -0.5)
    j = negative_pivot(scale @ hessian[index][:, index] @ scale, _CONVEXITY_TOLERANCE)
    return None if j is None else int(index[j])
