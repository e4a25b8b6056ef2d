"""A problem as graphs: a top, and parts that each hold like pieces.

Before any cut the top is the first stage, and each group of scenarios is a part.

A piece is left unweighted, and its weight w goes on what it adds to the top, so that tolerances
and iteration counts do not depend on the number of scenarios. Its duals are then those of the
extensive form over w; so a scenario's costs carry p/w, and its coefficients in the top's
rows 1/w.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks.optimality import scenario_weights
from ..core.problem import TOP, ScenarioGroup, Stage, TwoStageProblem, stages_of, unchecked
from ..kernels.block import Pattern
from ..support.matrices import MatrixStack, shared_if_equal
from ..support.ranks import Ranks

_LEAST_WEIGHT = 0.1
"""Of the mean. A lighter scenario's entries in linking rows would be far from their scale."""

_WIDE_BOOST = 4.0

WIDE_BORDER = 1000
"""From this width, a border's complement costs more than the pieces do."""


@dataclass(frozen=True, eq=False)
class Edges:
    """Entries of the KKT matrix with `low < high`; `values` is (1 or S, entries).

    Node `size + k` is the part's border node k. `quadratic` tells Q from A.
    """

    low: np.ndarray
    high: np.ndarray
    values: np.ndarray
    quadratic: bool = False


@dataclass(frozen=True, eq=False)
class Part:
    """S pieces of one pattern, whose nodes are the columns and then the rows.

    All arrays but `weight` are (1 or S, ...), with one row where the pieces agree. The numbers are
    unscaled, and `scale` has the factor that each node is to get. `borders` has the top's node
    for each border node.
    """

    weight: np.ndarray
    edges: list[Edges]
    cost: np.ndarray
    curvature: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray]
    row_bounds: tuple[np.ndarray, np.ndarray]
    borders: np.ndarray
    scale: np.ndarray

    @property
    def count(self) -> int:
        return len(self.weight)

    @property
    def columns(self) -> int:
        return self.cost.shape[1]

    @property
    def size(self) -> int:
        return self.columns + self.row_bounds[0].shape[1]

    @property
    def is_inequality(self) -> np.ndarray:
        """By row, whether it is one in all pieces."""
        return ~np.equal(*self.row_bounds).any(axis=0)

    @property
    def is_bounded(self) -> np.ndarray:
        """By row, whether it has a side in any piece. The other rows have no edges."""
        return _bounded(*self.row_bounds)

    @cached_property
    def pattern(self) -> Pattern:
        """Its entries are those of `edges`, one list after another."""
        sign = np.where(np.arange(self.size) < self.columns, 1, -1).astype(np.int8)
        soft = np.concatenate([np.zeros(self.columns, dtype=bool), self.is_inequality])
        low = np.concatenate([edges.low for edges in self.edges]).astype(np.int32)
        high = np.concatenate([edges.high for edges in self.edges]).astype(np.int32)
        return Pattern(sign, soft, self.borders.shape[1], low, high)


def parts_of(problem: TwoStageProblem, ranks: Ranks) -> list[Part]:
    """The first stage, and then the groups that have scenarios on this rank. Collective."""
    pairs = zip(problem.groups, piece_weights(problem, ranks), strict=True)
    return [_first_stage(problem), *(_scenarios(problem, g, w) for g, w in pairs if g.n_scenarios)]


def with_vectors_of(problem: TwoStageProblem, parts: Sequence[Part]) -> list[Part]:
    """The parts of a problem with the same matrices, given this one's costs, bounds and sides."""
    top, *groups = (stage for stage in stages_of(problem) if stage.n_scenarios)
    pairs = zip([_with_linking_sides(problem, top), *groups], parts, strict=True)
    return [replace(part, **_vectors(stage, part.weight)) for stage, part in pairs]


def piece_weights(problem: TwoStageProblem, ranks: Ranks) -> list[np.ndarray]:
    """The weight of each group's scenarios as pieces. Collective."""
    boost = _boost(problem, ranks)
    return [boost * weight for weight in scenario_weights(problem, ranks, _LEAST_WEIGHT)]


def _boost(problem: TwoStageProblem, ranks: Ranks) -> float:
    """A factor for all scenarios' weights, where each is much smaller than the first stage.

    The first stage's bounds would otherwise make up nearly all of the barrier, and the iterates
    would run into one scenario's kink after another. A wide border has many such kinks, whatever
    the scenarios' size. The mean weight is at most one.
    """
    columns = sum(group.n_scenarios * group.n_columns for group in problem.groups)
    count, columns = ranks.sum(np.array([problem.n_scenarios, columns], dtype=float))
    ratio = problem.first.n_columns * count / max(columns, 1.0)
    widths = (np.count_nonzero(np.bincount(g.technology.columns)) for g in problem.groups)
    is_wide = ranks.max(float(max(widths, default=0))) >= WIDE_BORDER
    least = min(count**0.5, _WIDE_BOOST) if is_wide else 1.0
    return 2.0 ** np.floor(np.log2(max(min(ratio**2, count), least, 1.0)))


def _with_linking_sides(problem: TwoStageProblem, top: Stage) -> Stage:
    """The top's rows are the first stage's and then the linking rows."""
    lower = np.concatenate([top.row_lower[0], problem.linking_lower])
    upper = np.concatenate([top.row_upper[0], problem.linking_upper])
    return unchecked(top, row_lower=lower[None], row_upper=upper[None])


def _vectors(stage: Stage, weight: np.ndarray) -> dict[str, Any]:
    cost = stage.cost * shared_if_equal((stage.probability / weight)[:, None])
    bounds, sides = (stage.lower, stage.upper), (stage.row_lower, stage.row_upper)
    return {"cost": cost, "bounds": bounds, "row_bounds": sides}


def _first_stage(problem: TwoStageProblem) -> Part:
    top = _with_linking_sides(problem, stages_of(problem)[TOP])
    (m, n), bounded = top.recourse.shape, _bounded(top.row_lower, top.row_upper)
    edges = [
        _row_edges(top.recourse, bounded, 0, n),
        _row_edges(top.linking, bounded[m:], 0, n + m),
    ]
    return _part(top, np.ones(1), edges)


def _scenarios(problem: TwoStageProblem, group: ScenarioGroup, weight: np.ndarray) -> Part:
    n, size, first = group.n_columns, group.n_columns + group.n_rows, problem.first
    share = shared_if_equal((group.probability / weight)[:, None])
    bounded, cross = _bounded(group.row_lower, group.row_upper), group.cross_hessian
    technology = _row_edges(group.technology, bounded, size, n)
    linked = _bounded(problem.linking_lower[None], problem.linking_upper[None])
    linking = _row_edges(group.linking, linked, 0, size + first.n_columns + first.n_rows)
    edges = [
        Edges(cross.rows, size + cross.columns, cross.values * share, quadratic=True),
        _row_edges(group.recourse, bounded, 0, n),
        Edges(technology.high, technology.low, technology.values),
        Edges(linking.low, linking.high, linking.values / shared_if_equal(weight[:, None])),
    ]
    return _part(group, weight, edges)


def _part(stage: Stage, weight: np.ndarray, edges: list[Edges]) -> Part:
    """From edges in which node `size + k` is the first stage's node k."""
    size = stage.n_columns + stage.row_lower.shape[1]
    share = shared_if_equal((stage.probability / weight)[:, None])
    curvature, products = _split_hessian(stage.hessian, share)
    outer = np.unique(np.concatenate([e.high[e.high >= size] for e in edges]))
    edges = [
        replace(e, high=np.where(e.high < size, e.high, size + outer.searchsorted(e.high)))
        if len(outer) and len(e.high)
        else e
        for e in (products, *edges)
    ]
    places = {"borders": outer[None] - size, "scale": np.ones((1, size))}
    return Part(weight, edges, curvature=curvature, **_vectors(stage, weight), **places)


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
