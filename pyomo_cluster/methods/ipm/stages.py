"""A problem as graphs: one for the first stage, and one for each group of scenarios.

A scenario's block is left unweighted, and its weight w goes on what it adds to the first
stage, so that tolerances and iteration counts do not depend on the number of scenarios. Its
duals are then those of the extensive form over w; so its costs carry p/w, which is one unless
p is tiny, and its linking coefficients 1/w.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problem import ScenarioGroup, TwoStageProblem
from ...support.matrices import MatrixStack, shared_if_equal


@dataclass(frozen=True, eq=False)
class Edges:
    """Entries of the KKT matrix with `low < high`; `values` is (1 or S, entries).

    Node `size + k` is node k of the first stage. `quadratic` tells Q from A.
    """

    low: np.ndarray
    high: np.ndarray
    values: np.ndarray
    quadratic: bool = False


@dataclass(frozen=True, eq=False)
class Stage:
    """Nodes are the columns and then the rows. Arrays are (1 or S, ...), unscaled."""

    weight: np.ndarray
    edges: list[Edges]
    cost: np.ndarray
    curvature: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray]
    row_bounds: tuple[np.ndarray, np.ndarray]

    @property
    def columns(self) -> int:
        return self.cost.shape[1]

    @property
    def size(self) -> int:
        return self.columns + self.row_bounds[0].shape[1]


def first_stage(problem: TwoStageProblem) -> Stage:
    """The first stage, whose rows are its own and then the linking rows."""
    first, n = problem.first, problem.first.n_columns
    lower = np.r_[first.row_lower, problem.linking_lower][None]
    upper = np.r_[first.row_upper, problem.linking_upper][None]
    bounded = _bounded(lower, upper)
    curvature, products = _split_hessian(first.hessian, np.ones((1, 1)))
    edges = [
        products,
        _row_edges(first.matrix, bounded, 0, n),
        _row_edges(problem.linking_matrix, bounded[first.n_rows :], 0, n + first.n_rows),
    ]
    bounds = first.lower[None], first.upper[None]
    return Stage(np.ones(1), edges, first.cost[None], curvature, bounds, (lower, upper))


def scenario_stage(problem: TwoStageProblem, group: ScenarioGroup, weight: np.ndarray) -> Stage:
    n, size, first = group.n_columns, group.n_columns + group.n_rows, problem.first
    share = shared_if_equal((group.probability / weight)[:, None])
    bounded = _bounded(group.row_lower, group.row_upper)
    curvature, products = _split_hessian(group.hessian, share)
    cross = group.cross_hessian
    technology = _row_edges(group.technology, bounded, size, n)
    linked = _bounded(problem.linking_lower[None], problem.linking_upper[None])
    linking = _row_edges(group.linking, linked, 0, size + first.n_columns + first.n_rows)
    edges = [
        products,
        Edges(cross.rows, size + cross.columns, cross.values * share, quadratic=True),
        _row_edges(group.recourse, bounded, 0, n),
        Edges(technology.high, technology.low, technology.values),
        Edges(linking.low, linking.high, linking.values / shared_if_equal(weight[:, None])),
    ]
    bounds, row_bounds = (group.lower, group.upper), (group.row_lower, group.row_upper)
    return Stage(weight, edges, group.cost * share, curvature, bounds, row_bounds)


def _bounded(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.isfinite(lower).any(axis=0) | np.isfinite(upper).any(axis=0)


def _row_edges(matrix: MatrixStack, bounded: np.ndarray, column0: int, row0: int) -> Edges:
    """The entries of the rows that constrain anything."""
    keep = bounded[matrix.rows]
    values = matrix.values if keep.all() else matrix.values[:, keep]
    return Edges(column0 + matrix.columns[keep], row0 + matrix.rows[keep], values)


def _split_hessian(hessian: MatrixStack, share: np.ndarray) -> tuple[np.ndarray, Edges]:
    values = hessian.values * share if hessian.nnz else hessian.values
    on, above = hessian.rows == hessian.columns, hessian.rows < hessian.columns
    curvature = np.zeros((len(values), hessian.shape[0]))
    curvature[:, hessian.rows[on]] = values[:, on]
    return curvature, Edges(hessian.rows[above], hessian.columns[above], values[:, above], True)
