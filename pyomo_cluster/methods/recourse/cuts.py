"""Optimality and feasibility cuts from an evaluation.

For any multipliers of its rows, a scenario's cost is at least its Lagrangian, which is affine in x.
The scenarios are dealt into *bundles*, and each bundle's sum gives one optimality cut. Quadratic
costs get their tangents (Duran and Grossmann, 1986). A Farkas ray gives a feasibility cut likewise.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.problem import FirstStage, TwoStageProblem
from ...core.tolerances import REMOTE_BOUND
from ...support.matrices import row_numbers
from ...support.ranks import Ranks
from .protocol import Answers, Evaluation, Verdict

NO_TERM = -1
"""The term of a feasibility cut."""

_RAYS_PER_BLOCK = 200

_MOST_PARTS = 128
"""The first stage's quadratic cost is split into at most so many terms."""

_REMOTE_NOISE = 1e-9
"""A multiplier of a remote bound is rounding noise up to this share of its terms."""

Members = list[np.ndarray]
"""For each block of an evaluation, the cut that each scenario has entered, or -1."""


class Cuts(NamedTuple):
    """The objective's term `terms[k]`, or zero, is at least `slopes[k] @ x + constants[k]`."""

    slopes: sp.csr_array
    constants: np.ndarray
    terms: np.ndarray

    @staticmethod
    def joined(parts: Sequence[Cuts]) -> Cuts:
        slopes, constants, terms = zip(*parts, strict=True)
        return Cuts(sp.vstack(slopes, format="csr"), *map(np.concatenate, (constants, terms)))

    def extreme(self, first: FirstStage, sign: float) -> np.ndarray:
        """Each cut's greatest (1) or least (-1) value within the bounds on x."""
        entries, columns = self.slopes.data, self.slopes.indices
        at = np.where(sign * entries > 0, first.upper[columns], first.lower[columns])
        terms = entries * np.where(entries != 0, at, 0.0)
        return self.constants + np.bincount(row_numbers(self.slopes), terms, len(self.terms))

    def take(self, chosen: np.ndarray | slice) -> Cuts:
        return Cuts(*(each[chosen] for each in self))

    def times(self, factors: np.ndarray) -> Cuts:
        slopes = sp.csr_array(sp.diags_array(factors) @ self.slopes)
        return Cuts(slopes, factors * self.constants, self.terms)


class Terms:
    """The objective's terms that are not linear in x: the `bundles`, then the first stage's own.

    Linking rows make one bundle of all scenarios. Products of x and y put the first stage's
    quadratic cost into it too, since only the whole is convex. Every method is collective.
    """

    def __init__(self, problem: TwoStageProblem, most: float) -> None:
        self._ranks = ranks = Ranks(problem.comm)
        groups, hessian = problem.groups, problem.first.hessian
        crossing = ranks.any(any(group.cross_hessian.nnz for group in groups))
        counts = ranks.gather(problem.n_scenarios)
        total, start = sum(counts), sum(counts[: ranks.rank])
        self.bundles = 1 if crossing or problem.n_linking else int(min(total, most))
        self._ends = np.cumsum([group.n_scenarios for group in groups], dtype=int)
        self.regroup((start + np.arange(problem.n_scenarios)) * self.bundles // max(total, 1))
        self._curved = np.unique(hessian.rows)
        parts = connected_components(hessian.matrix(), directed=False)[1][self._curved]
        parts = np.unique(parts, return_inverse=True)[1] % _MOST_PARTS
        self._parts = (self.bundles + parts) * (not crossing)
        self.count = max(self.bundles, int(self._parts.max(initial=-1)) + 1)

    def regroup(self, labels: np.ndarray) -> None:
        """Give this rank's scenarios these bundles."""
        self._labels = np.split(labels, self._ends)[:-1]

    def cuts(self, problem: TwoStageProblem, found: Evaluation) -> tuple[Cuts, Members]:
        """The optimality cuts that touch the terms at a feasible x, or else feasibility cuts.

        The problem may have more rows than the one that the terms were made for.
        """
        if not found.objective:
            return _feasibility_cuts(problem, found, self._ranks)
        members = [self._labels[a.block.group][a.block.scenarios] for a in found.answers]
        slopes, constants = _summed(problem, found, members, self.bundles, self._ranks)
        slopes.resize((self.count, len(found.x)))
        constants = np.pad(constants, (0, self.count - self.bundles))
        if len(curved := self._curved):
            gradient = problem.first.hessian.dot(found.x)[0][curved]
            slopes = slopes + sp.csr_array((gradient, (self._parts, curved)), slopes.shape)
            constants -= np.bincount(self._parts, gradient * found.x[curved] / 2, self.count)
        return Cuts(slopes, constants, np.arange(self.count)), members


def _feasibility_cuts(
    problem: TwoStageProblem, found: Evaluation, ranks: Ranks
) -> tuple[Cuts, Members]:
    """One for all scenarios together, or one for each ray, from where it is most violated."""
    members, count = [np.zeros(len(a.labels), dtype=int) for a in found.answers], 1
    if found.verdict is Verdict.INFEASIBLE_SCENARIOS:
        picks = [_most_violated(each, found) for each in found.answers]
        counts = ranks.gather(sum(map(len, picks)))
        start, count = sum(counts[: ranks.rank]), sum(counts)
        for own, chosen in zip(members, picks, strict=True):
            own[:], own[chosen] = -1, np.arange(start, start := start + len(chosen))
    return Cuts(*_summed(problem, found, members, count, ranks), np.full(count, NO_TERM)), members


def _most_violated(answers: Answers, found: Evaluation) -> np.ndarray:
    if not len(infeasible := np.flatnonzero(answers.infeasible)):
        return infeasible
    shift = answers.block.data.technology.dot(found.x)
    violation = _constants(answers, found) - support(answers.duals, answers.labels, shift, shift)
    infeasible = infeasible[np.argsort(-violation[infeasible], kind="stable")]
    worst = np.sort(np.unique(answers.labels[infeasible], return_index=True)[1])
    return infeasible[worst[:_RAYS_PER_BLOCK]]


def _summed(
    problem: TwoStageProblem, found: Evaluation, members: Members, count: int, ranks: Ranks
) -> tuple[sp.csr_array, np.ndarray]:
    """The slopes and the constants of the members' Lagrangians. The linking rows join the first."""
    table = np.zeros((count, len(found.x) + 1))
    for answers, own in zip(found.answers, members, strict=True):
        if not (own >= 0).any():
            continue
        block, duals, labels, cut = answers.block, answers.duals, answers.labels, own.clip(0)
        technology, cross = block.data.technology, block.data.cross_hessian
        weight = block.weight * (own >= 0)
        adding = sp.csc_array((weight, cut, np.arange(len(own) + 1)), (count, len(own)))
        table[:, -1] += adding @ _constants(answers, found)
        if technology.shared:
            by_label = sp.csr_array((weight, (cut, labels)), (count, len(duals)))
            table[:, :-1] -= technology.T.dot(by_label @ duals)
        else:
            table[:, :-1] -= adding @ technology.T.dot(duals[labels])
        if cross.nnz and found.objective:
            table[:, :-1] += adding @ cross.T.dot(_share(answers) * answers.y)
    table, linking = ranks.sum(table), found.linking_duals[None]
    if linking.any():
        sides = problem.linking_lower[None], problem.linking_upper[None]
        table[0, -1] += support(linking, np.zeros(1, dtype=int), *sides)[0]
        table[0, :-1] -= problem.linking_matrix.T.dot(linking)[0]
    return sp.csr_array(table[:, :-1]), table[:, -1]


def _share(answers: Answers) -> np.ndarray:
    return (answers.block.data.probability / answers.block.weight)[:, None]


def _constants(answers: Answers, found: Evaluation) -> np.ndarray:
    """Each scenario's Lagrangian at x = 0, per unit of its weight."""
    data, duals, labels = answers.block.data, answers.duals, answers.labels
    prices, curving = answers.block.prices(found.objective, found.linking_duals), 0.0
    y = activity = None
    if answers.interior and found.objective:
        y, activity = answers.y, data.technology.dot(found.x) + data.recourse.dot(answers.y)
        if data.hessian.nnz or data.cross_hessian.nnz:
            own = _share(answers) * data.hessian.dot(y)
            cross = _share(answers) * data.cross_hessian.dot(found.x)
            prices, curving = prices + own + cross, (y * (own / 2 + cross)).sum(axis=1)
    reduced = np.broadcast_to(prices - data.recourse.T.dot(duals), (len(duals), data.n_columns))
    if y is None:
        terms = np.abs(prices) + abs(data.recourse).T.dot(np.abs(duals))
        below, above = (data.lower <= -REMOTE_BOUND).any(0), (data.upper >= REMOTE_BOUND).any(0)
        noise = np.where(reduced > 0, below, above) & (np.abs(reduced) <= _REMOTE_NOISE * terms)
        reduced = np.where(noise, 0.0, reduced)
    rows = support(duals, labels, data.row_lower, data.row_upper, activity)
    return rows + support(reduced, labels, data.lower, data.upper, y) - curving


def support(
    multipliers: np.ndarray,
    labels: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    values: np.ndarray | None = None,
) -> np.ndarray:
    """Per scenario, the sum of `multipliers[labels]` times the finite side that each selects.

    As in the test of optimality, a remote side is no further from `values` than their own size.
    """
    total = np.zeros(len(labels))
    for sign, side in ((1.0, lower), (-1.0, upper)):
        part = np.maximum(sign * multipliers, 0.0)
        used = np.flatnonzero(part.any(axis=0))
        part, side = part[:, used], sign * side[:, used]
        if values is not None:
            near = sign * values[:, used] - np.abs(values[:, used])
            side = np.where(side <= -REMOTE_BOUND, np.maximum(side, near), side)
        side = np.where(np.isfinite(side), side, 0.0)
        if len(side) == 1:
            total += (part @ side[0])[labels]
        else:
            total += np.einsum("ij,ij->i", part[labels], side)
    return total
