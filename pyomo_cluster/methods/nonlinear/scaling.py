"""Scale factors that keep the slopes at the start moderate, as in Wächter and Biegler (2006).

Variables that make terms large, as pressures in pascals do, get units of their own too.
"""

from __future__ import annotations

import numpy as np

from ...core.extensive import joined_values, split_point
from ...core.tolerances import INFINITE_BOUND
from ...formulas.terms import OBJECTIVE
from ...structure.parts import piece_weights
from ...support.ranks import Ranks
from ..ipm.scaling import Scaling
from .original import Original

_STEEPEST, _FLATTEST, _LEAST_FACTOR = 100.0, 1e-2, 1e-8

_LARGE, _LARGE_TERM = 1e3, 1e6
"""A variable of this size, in a term of that size, counts in units of its value."""


def scaling_at(original: Original, values: np.ndarray, ranks: Ranks) -> Scaling:
    """Collective."""
    problem, form, found = original.problem, original.form, original.checked(values)
    n, shared = problem.first.n_columns, problem.first.n_rows + problem.n_linking
    weighty = np.zeros(len(values))
    weighty[found.slope_columns[abs(found.slopes * values[found.slope_columns]) >= _LARGE_TERM]] = 1
    weighty[:n] = ranks.max(weighty[:n])
    units = _units(original, values * weighty)
    flat = joined_values(
        units[0],
        [np.tile(u, g.n_scenarios) for u, g in zip(units[1:], problem.groups, strict=True)],
    )
    least = _LEAST_FACTOR / ranks.max(float(flat.max(initial=1.0)))
    found.slopes[:] *= flat[found.slope_columns]
    linear = np.abs(form.matrix.data) * np.repeat(flat, np.diff(form.matrix.indptr))
    steepest, curved = np.zeros((2, len(form.row_lower) + 1))
    np.maximum.at(steepest, found.slope_rows, np.abs(found.slopes))
    np.maximum.at(steepest, form.matrix.indices, linear)
    curved[found.rows] = 1.0
    for each in (steepest, curved):
        each[:shared] = ranks.max(each[:shared])
    # Only a linear row's slopes are sure to stay small.
    steepest = np.where((curved > 0) | (steepest == 0), np.maximum(steepest, 1.0), steepest)
    gradient = found.gradient(np.zeros(len(form.row_lower)), len(values))
    gradient[:n] = ranks.sum(gradient[:n])
    sizes = split_point(problem, np.abs(gradient + form.cost * flat), steepest[:OBJECTIVE])

    def factors(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        ratio = np.maximum(np.clip(rows, _FLATTEST, _STEEPEST) / rows, least)
        return np.r_[columns, 2.0 ** np.round(np.log2(ratio))]

    nodes, slope = [factors(units[0], steepest[:shared])], sizes.x.max(initial=_STEEPEST)
    groups = zip(
        sizes.y, sizes.scenario_duals, piece_weights(problem, ranks), units[1:], strict=True
    )
    for costs, rows, weight, own in (group for group in groups if len(group[0])):
        nodes.append(factors(own, rows.max(axis=0)))
        slope = max(slope, (costs / weight[:, None]).max(initial=0.0))
    ratio = min(ranks.max(float(slope)) / _STEEPEST, 1 / least)
    return Scaling(nodes, 1.0, 2.0 ** round(np.log2(ratio)))


def _units(original: Original, values: np.ndarray) -> list[np.ndarray]:
    """Those of each stage's variables."""
    sizes = split_point(original.problem, np.abs(values), np.zeros(len(original.form.row_lower)))
    least = [sizes.x, *(table.min(axis=0, initial=INFINITE_BOUND) for table in sizes.y)]
    return [2.0 ** np.round(np.log2(np.where(each < _LARGE, 1.0, each))) for each in least]
