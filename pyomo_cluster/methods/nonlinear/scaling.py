"""Scale factors that keep the slopes at the start moderate, as in Wächter and Biegler (2006).

Variables that make terms large, as pressures in pascals do, get units of their own too.
"""

from __future__ import annotations

import numpy as np

from ...core.advice import Advice, widened
from ...core.extensive import joined_values, split_point
from ...core.run import Run
from ...core.solution import by_stage
from ...core.tolerances import INFINITE_BOUND
from ...formulas.terms import OBJECTIVE
from ...structure.parts import piece_weights
from ..ipm.scaling import Scaling
from .original import Original

_STEEPEST, _FLATTEST, _LEAST_FACTOR = 100.0, 1e-2, 1e-8

_LARGE, _LARGE_TERM = 1e3, 1e6
"""A variable of this size, in a term of that size, counts in units of its value."""


def scaling_at(original: Original, values: np.ndarray, advice: Advice, run: Run) -> Scaling:
    """The model's own factors come first, and the slopes are judged in those units. Collective."""
    ranks, tuning = run.ranks, run.options.tuning
    problem, form, found = original.problem, original.form, original.checked(values)
    n, shared = problem.first.n_columns, problem.first.n_rows + problem.n_linking
    is_automatic = tuning.nlp_scaling_method not in ("none", "user-scaling")
    advice = Advice() if tuning.nlp_scaling_method == "none" else advice
    weighty = np.zeros(len(values))
    weighty[found.slope_columns[abs(found.slopes * values[found.slope_columns]) >= _LARGE_TERM]] = 1
    weighty[:n] = ranks.max(weighty[:n])
    units, given = _units(original, values * weighty * is_automatic), _given(original, advice)
    units = [np.where(np.isnan(a), unit, 1 / a) for (a, _), unit in zip(given, units, strict=True)]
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
    gradient = found.gradient(np.zeros(len(form.row_lower)), len(values))
    gradient[:n] = ranks.sum(gradient[:n])
    sizes = split_point(problem, np.abs(gradient + form.cost * flat), steepest[:OBJECTIVE])
    bends = split_point(problem, values, curved[:OBJECTIVE]).scenario_duals

    def factors(k: int, rows: np.ndarray, is_curved: np.ndarray) -> np.ndarray:
        own = np.nan_to_num(given[k][1], nan=1.0)
        # Only a linear row's slopes are sure to stay small.
        rows = np.where((is_curved > 0) | (rows == 0), np.maximum(rows * own, 1.0), rows * own)
        ratio = np.maximum(np.clip(rows, _FLATTEST, _STEEPEST) / rows, least) ** is_automatic
        return np.r_[units[k], own * _power_of_two(ratio)]

    nodes, slope = [factors(0, steepest[:shared], curved[:shared])], sizes.x.max(initial=0.0)
    for g, weight in enumerate(piece_weights(problem, ranks)):
        nodes.append(factors(g + 1, sizes.scenario_duals[g].max(axis=0), bends[g].max(axis=0)))
        slope = max(slope, (sizes.y[g] / weight[:, None]).max(initial=0.0))
    own = np.nan_to_num(advice.objective_scale, nan=1.0)
    ratio = np.clip(own * ranks.max(float(slope)) / _STEEPEST, 1.0, 1 / least) ** is_automatic
    return Scaling(nodes, 1.0, float(_power_of_two(ratio / own / tuning.obj_scaling_factor)))


def shrinkage(scaling: Scaling, other: Scaling | None = None) -> float:
    """By how much the factors make some row, or the objective, smaller than `other` ones do."""
    ratios = [(other.nodes[k] if other else 1.0) / own for k, own in enumerate(scaling.nodes)]
    most = max(float(each.max(initial=1.0)) for each in ratios)
    return max(most, scaling.dual / (other.dual if other else 1.0))


def _power_of_two(numbers: np.ndarray) -> np.ndarray:
    return 2.0 ** np.round(np.log2(numbers))


def _given(original: Original, advice: Advice) -> list[tuple[np.ndarray, np.ndarray]]:
    """The model's factors for each stage's columns and rows, or NaN. Like scenarios share them."""
    form, problem = original.form, original.problem
    none = (np.full(len(each), np.nan) for each in (form.lower, form.row_lower))
    point = widened(advice.scales, problem) if advice.scales else split_point(problem, *none)
    columns, rows = by_stage(point)
    rows[0] = np.r_[point.first_duals, point.linking_duals][None]

    def mean(table: np.ndarray) -> np.ndarray:
        return 2.0 ** np.round(np.nansum(np.log2(table), axis=0) / (table > 0).sum(axis=0))

    return [(mean(a), mean(b)) for a, b in zip(columns, rows, strict=True)]


def _units(original: Original, values: np.ndarray) -> list[np.ndarray]:
    """Those of each stage's variables."""
    sizes = split_point(original.problem, np.abs(values), np.zeros(len(original.form.row_lower)))
    least = [sizes.x, *(table.min(axis=0, initial=INFINITE_BOUND) for table in sizes.y)]
    return [_power_of_two(np.where(each < _LARGE, 1.0, each)) for each in least]
