"""What a problem's nonlinear terms add to the optimality conditions at a point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.extensive import (
    extensive_duals,
    extensive_terms,
    extensive_vector,
    joined_values,
    split_point,
)
from ..core.problem import FirstStage, TwoStageProblem, is_nonlinear
from ..core.solution import Point
from ..support.ranks import Ranks


class Added(NamedTuple):
    """To one stage's rows and to its reduced costs: the sums, and those of the magnitudes.

    `curved` has those of the second derivatives times the variables.
    """

    activity: np.ndarray
    activity_size: np.ndarray
    gradient: np.ndarray
    gradient_size: np.ndarray
    curved: np.ndarray

    def take(self, scenarios: slice) -> Added:
        return Added(*(table[scenarios] for table in self))


def first_stage_activity(first: FirstStage, x: np.ndarray) -> np.ndarray:
    """That of the first stage's own rows."""
    activity = first.matrix.dot(x)[0]
    if not first.terms:
        return activity
    from ..formulas.evaluation import linearized

    own = (each.take(each.row >= 0) for each in first.terms)
    return activity + linearized(own, x).activity(first.n_rows)[:-1]


def added_by_terms(
    problem: TwoStageProblem, point: Point, ranks: Ranks
) -> tuple[list[Added | None], np.ndarray]:
    """For the first stage and each group, None if there are no terms. Not collective.

    Then come this rank's shares of the first stage's gradient, of the linking rows and of the
    objective: values in row 0, magnitudes in row 1, and the gradient's `curved` in row 2.
    """
    n, m = problem.first.n_columns, problem.first.n_rows
    if not is_nonlinear(problem):
        return [None] * (1 + len(problem.groups)), np.zeros((3, n + problem.n_linking + 1))
    from ..formulas.evaluation import linearized

    values, duals = joined_values(point.x, point.y), extensive_duals(point)
    fixed = extensive_vector(problem, "lower") == extensive_vector(problem, "upper")

    def sums_of(terms: list) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = len(duals), len(values)
        if not terms:
            return np.zeros((3, rows + 1)), np.zeros((3, columns))
        found = linearized(terms, values, fixed, bent=True)
        activity = found.activity(rows), found.activity_size(values, rows), np.zeros(rows + 1)
        gradient = found.gradient(duals, columns), found.gradient_size(duals, columns)
        return np.array(activity), np.array([*gradient, found.curved(duals, columns)])

    terms, count = extensive_terms(problem), len(problem.first.terms)
    first, (rows, columns) = sums_of(terms[:count]), sums_of(terms[count:])
    if ranks.rank == 0:
        rows, columns = rows + first[0], columns + first[1]
    added: list[Added | None] = [Added(*first[0][:2, :m], *first[1][:, :n])]
    exact, sizes, curved = (split_point(problem, *p) for p in zip(columns, rows, strict=True))
    added += map(Added, exact.scenario_duals, sizes.scenario_duals, exact.y, sizes.y, curved.y)
    return added, np.hstack([columns[:, :n], rows[:, m : m + problem.n_linking], rows[:, -1:]])
