"""Linear bounds on the cost of the recourse, from the duals of a solve with some x fixed.

For any multipliers of its rows, a scenario's cost is at least its Lagrangian, which is affine in x.
The scenarios are dealt into *bundles*, and each bundle's sum gives one cut. Quadratic costs of the
first stage get their tangents (Duran and Grossmann, 1986).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.problem import TwoStageProblem
from ...core.solution import Point
from ...core.tolerances import REMOTE_BOUND
from ...support.ranks import Ranks

BUNDLES = 16
"""More bundles take fewer rounds, but make each master harder."""

_NOISE = 1e-9
"""A multiplier of a remote bound is rounding noise up to this share of its terms."""


class Cuts(NamedTuple):
    """Term k of the objective is at least `slopes[k] @ x + constants[k]`."""

    slopes: sp.csr_array
    constants: np.ndarray


class Terms:
    """The objective's terms that are not linear in x: the `bundles`, then the first stage's own.

    Linking rows make one bundle of all scenarios. Products of x and y put the first stage's
    quadratic cost into it too, since only the whole is convex. Every method is collective.
    """

    def __init__(self, problem: TwoStageProblem, ranks: Ranks) -> None:
        self._ranks = ranks
        groups, hessian = problem.groups, problem.first.hessian
        crossing = ranks.any(any(group.cross_hessian.nnz for group in groups))
        counts = ranks.gather(problem.n_scenarios)
        total, start = sum(counts), sum(counts[: ranks.rank])
        self.bundles = 1 if crossing or problem.n_linking else min(total, BUNDLES)
        labels = (start + np.arange(problem.n_scenarios)) * self.bundles // max(total, 1)
        self._labels = np.split(labels, np.cumsum([group.n_scenarios for group in groups]))[:-1]
        self._curved = np.unique(hessian.rows)
        parts = connected_components(hessian.matrix(), directed=False)[1][self._curved]
        self._parts = (self.bundles + np.unique(parts, return_inverse=True)[1]) * (not crossing)
        self.count = max(self.bundles, int(self._parts.max(initial=-1)) + 1)

    def cuts(self, problem: TwoStageProblem, point: Point, reduced_costs: list[np.ndarray]) -> Cuts:
        """The cuts that touch the terms at an optimum for some bounds on x.

        The problem may have more rows than the one that the terms were made for.
        """
        x = point.x
        table = np.zeros((self.bundles, len(x) + 1))
        for group, labels, y, duals, reduced in zip(
            problem.groups, self._labels, point.y, point.scenario_duals, reduced_costs, strict=True
        ):
            if not (count := group.n_scenarios):
                continue
            p, cross = group.probability[:, None], group.cross_hessian
            value = (p * y * (group.cost + cross.dot(x) + group.hessian.dot(y) / 2)).sum(axis=1)
            activity = group.technology.dot(x) + group.recourse.dot(y)
            value -= _slackness(duals, activity, group.row_lower, group.row_upper)
            value -= _slackness(reduced, y, group.lower, group.upper)
            adding = sp.csr_array((np.ones(count), (labels, np.arange(count))), (len(table), count))
            slopes = cross.T.dot(p * y) - group.technology.T.dot(duals)
            table[:, :-1] += adding @ np.broadcast_to(slopes, (count, len(x)))
            table[:, -1] += adding @ value
        table = self._ranks.sum(table)
        if problem.n_linking:
            pairs = zip(problem.groups, point.y, strict=True)
            linked = sum((g.linking.dot(y).sum(axis=0) for g, y in pairs), 0 * point.linking_duals)
            activity = self._ranks.sum(linked) + problem.linking_matrix.dot(x)
            sides = problem.linking_lower, problem.linking_upper
            table[0, -1] -= _slackness(point.linking_duals[None], activity, *sides)[0]
            table[0, :-1] -= problem.linking_matrix.T.dot(point.linking_duals)[0]
        shape, curved = (self.count, len(x)), self._curved
        gradient = problem.first.hessian.dot(x)[0][curved]
        slopes = sp.csr_array(table[:, :-1])
        slopes.resize(shape)
        slopes = slopes + sp.csr_array((gradient, (self._parts, curved)), shape)
        values = np.pad(table[:, -1], (0, self.count - self.bundles))
        values += np.bincount(self._parts, gradient * x[curved] / 2, self.count)
        return Cuts(sp.csr_array(slopes), values - slopes @ x)


def farkas_cut(problem: TwoStageProblem, proof: Point, ranks: Ranks) -> tuple[np.ndarray, float]:
    """(a, b) such that a x + b <= 0 wherever the scenarios are feasible. Collective."""
    total, linking = np.zeros(problem.first.n_columns + 1), proof.linking_duals
    for group, duals in zip(problem.groups, proof.scenario_duals, strict=True):
        if group.n_scenarios:
            pairs = (group.recourse.T, duals), (group.linking.T, linking)
            reduced = -sum(matrix.dot(d) for matrix, d in pairs)
            terms = sum(abs(matrix).dot(np.abs(d)) for matrix, d in pairs)
            reduced = np.where(np.abs(reduced) > _NOISE * terms, reduced, 0.0)
            reduced = np.broadcast_to(reduced, (len(duals), group.n_columns))
            total[:-1] -= group.technology.T.dot(duals).sum(axis=0)
            total[-1] += _support(duals, group.row_lower, group.row_upper)
            total[-1] += _support(reduced, group.lower, group.upper)
    total = ranks.sum(total)
    constant = total[-1] + _support(linking, problem.linking_lower, problem.linking_upper)
    return total[:-1] - problem.linking_matrix.T.dot(linking)[0], float(constant)


def _support(multipliers: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    side = np.where(multipliers > 0, lower, upper)
    return float((multipliers * np.where(np.isfinite(side), side, 0.0)).sum())


def _slackness(
    multipliers: np.ndarray, values: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """By scenario, the sum of the complementarity products, which an optimum has nearly zero.

    As in the test of optimality, noise is not charged the distance to a remote bound.
    """
    side = np.where(multipliers > 0, lower, upper)
    limit = np.where(np.abs(side) < REMOTE_BOUND, np.inf, np.abs(values))
    return (multipliers * np.clip(values - side, -limit, limit)).sum(axis=1)
