"""Proofs of infeasibility and unboundedness, checked on the original data."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.problem import TOP, TwoStageProblem, stages_of
from ..core.solution import Point, Status, by_stage, point_of
from ..core.tolerances import CERTIFICATE_TOLERANCE, REMOTE_BOUND
from ..support.ranks import Ranks

_DROPPED_SHARES = (0.0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3)
_REMOTE_MISS = 1e-11
"""A sum may miss zero by this share of its terms without being charged a remote bound."""

_MARGIN, _LEAST_MARGIN = 100.0, 2e-15
"""A proof's margin is this many times its sums' worst miss, and more than rounding could give."""

_HORIZON, _SURE_HORIZON, _FAR_HORIZON = 1e3, 1e9, 1e11
"""Sums that miss zero rule out only the solutions up to some size. A proof must reach to the first
size even with what rounding may hide. It is beyond doubt if it reaches the second in that way, and
the third by its plain misses."""

_HIDDEN, _PLAIN = 2e-16, 2e-14
"""Shares of a sum's terms: what rounding may hide, and from where a miss is more than rounding."""

_FLAT = 1e-9
"""A ray's slope must be more than this share of its terms."""

_Condition = Callable[[list[np.ndarray]], bool]
"""What a proof's tables must `also` meet, in a problem with cones."""


class _Reach(NamedTuple):
    """A proof's margin over each total of `_misses`."""

    surely: float = 0.0
    plainly: float = 0.0

    def proves(self, largest_entry: float) -> bool:
        """A big M makes values and duals of its own size ordinary, so plain misses must leave
        none of those open."""
        return self.surely >= _HORIZON and self.plainly >= largest_entry


def infeasibility_proof(
    problem: TwoStageProblem,
    point: Point,
    ranks: Ranks,
    units: Point | None = None,
    also: _Condition | None = None,
) -> Point | None:
    """Farkas multipliers made from `point`'s duals, or None if they prove nothing. Collective.

    With row multipliers d and r = -A'd, every feasible point has 0 = d'Av + r'v >= the sum of
    each multiplier times the side that its sign selects. A positive sum is the proof.
    `units` holds each multiplier's natural size, against which it may count as noise.
    """
    duals = [
        np.where(np.isfinite(np.where(d > 0, *side)), d, 0.0)
        for d, side in zip(all_duals(point), _row_sides(problem), strict=True)
    ]
    largest = _largest_entry(problem, ranks)
    # The sparsest multipliers that still prove it give the most useful message.
    for share in reversed(_DROPPED_SHARES):
        kept = _without_noise(duals, all_duals(units) if units else None, share, ranks)
        if _infeasible_up_to(problem, kept, ranks).proves(largest) and (not also or also(kept)):
            return point_of(by_stage(point)[0], kept[:-1], kept[-1])
    return None


def unboundedness_proof(
    problem: TwoStageProblem,
    ray: Point,
    ranks: Ranks,
    units: Point | None = None,
    also: _Condition | None = None,
) -> Point | None:
    """A checked ray made from `ray`'s variables, along which the cost falls. Collective."""
    values, duals = by_stage(ray)
    pairs = zip(values, stages_of(problem), strict=True)
    values = [np.clip(v, recession(stage.lower), recession(stage.upper)) for v, stage in pairs]
    largest = _largest_entry(problem, ranks)
    for share in reversed(_DROPPED_SHARES):
        kept = _without_noise(values, by_stage(units)[0] if units else None, share, ranks)
        if _unbounded_up_to(problem, kept, ranks).proves(largest) and (not also or also(kept)):
            return point_of(kept, [*map(np.zeros_like, duals)], np.zeros(problem.n_linking))
    return None


def doubt(problem: TwoStageProblem, status: Status, proof: Point, ranks: Ranks) -> str:
    """What a proof of this status leaves open, as the end of its message, or "". Collective."""
    if status is Status.INFEASIBLE:
        reach, numbers = _infeasible_up_to(problem, all_duals(proof), ranks), "values"
    else:
        reach, numbers = _unbounded_up_to(problem, by_stage(proof)[0], ranks), "duals"
    size = reach.surely if reach.surely < _SURE_HORIZON else reach.plainly
    if size >= _FAR_HORIZON:
        return ""
    return f" (rounding leaves open a solution with {numbers} above {size:.0e}; none was found)"


def recession(bound: np.ndarray) -> np.ndarray:
    """The bound that a ray must keep to: zero where there is one."""
    return np.where(np.isfinite(bound), 0.0, bound)


def all_duals(point: Point) -> list[np.ndarray]:
    """Those of each stage's rows, and then those of the linking rows."""
    return [*by_stage(point)[1], point.linking_duals]


def pulls(problem: TwoStageProblem, duals: list[np.ndarray], ranks: Ranks) -> list[np.ndarray]:
    """For each stage, A'd stacked on the size of its terms: (2, scenarios, columns). Collective."""
    on_first, found = np.zeros((2, problem.first.n_columns)), []
    for stage, d in zip(stages_of(problem), duals, strict=False):
        own = np.zeros((2, 1, stage.n_columns))
        if stage.n_scenarios:
            own = _with_terms((stage.recourse.T, d), (stage.linking.T, duals[-1]))
            on_first += _with_terms((stage.technology.T, d)).sum(axis=1)
        found.append(np.broadcast_to(own, (2, len(d), stage.n_columns)))
    return [ranks.sum(on_first)[:, None] + found[TOP], *found[1:]]


def _largest_entry(problem: TwoStageProblem, ranks: Ranks) -> float:
    matrices = (m for s in stages_of(problem) for m in (s.technology, s.recourse, s.linking))
    return ranks.max(max(float(np.abs(m.values).max(initial=0.0)) for m in matrices))


def _row_sides(problem: TwoStageProblem) -> list[tuple[np.ndarray, np.ndarray]]:
    sides = [(stage.row_lower, stage.row_upper) for stage in stages_of(problem)]
    return [*sides, (problem.linking_lower, problem.linking_upper)]


def _without_noise(
    arrays: list[np.ndarray], units: list[np.ndarray] | None, share: float, ranks: Ranks
) -> list[np.ndarray]:
    sizes = [np.abs(a / units[k] if units else a) for k, a in enumerate(arrays)]
    largest = ranks.max(max(float(size.max(initial=0.0)) for size in sizes))
    return [np.where(s > share * largest, a, 0.0) for a, s in zip(arrays, sizes, strict=True)]


def _with_terms(*products: tuple) -> np.ndarray:
    """The sum of matrix-vector products, stacked on the sum of their absolute terms."""
    value = sum(matrix.dot(vector) for matrix, vector in products)
    terms = sum(abs(matrix).dot(np.abs(vector)) for matrix, vector in products)
    return np.stack([value, terms])


def _support(multiplier: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The sum of the multipliers times the sides that they select, and that of its magnitudes."""
    products = multiplier * np.where(multiplier > 0, lower, np.where(multiplier < 0, upper, 0))
    return np.array([products.sum(), np.abs(products).sum(), 0.0, 0.0])


def _column_support(
    pull: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, float]:
    """Likewise without the noise, whose `_misses` follow; and the largest share that is noise."""
    bound = np.abs(np.where(pull[0] < 0, lower, upper))
    share = np.abs(pull[0]) / np.maximum(pull[1], np.finfo(float).tiny)
    allowed = np.select(
        [np.isinf(bound), bound >= REMOTE_BOUND], [CERTIFICATE_TOLERANCE, _REMOTE_MISS]
    )
    noise = share <= allowed
    sums = _support(np.where(noise, 0.0, -pull[0]), lower, upper)
    sums[2:] = _misses(np.abs(pull[0]), pull[1], noise & (bound >= REMOTE_BOUND))
    return sums, share.max(initial=0.0, where=noise)


def _infeasible_up_to(problem: TwoStageProblem, duals: list[np.ndarray], ranks: Ranks) -> _Reach:
    """The size that the multipliers prove some value of any feasible point to have."""
    parts, worst = [], 0.0
    for stage, d, pull in zip(
        stages_of(problem), duals, pulls(problem, duals, ranks), strict=False
    ):
        if stage.n_scenarios:
            sums, share = _column_support(pull, stage.lower, stage.upper)
            parts.append(sums + _support(d, stage.row_lower, stage.row_upper))
            worst = max(worst, share)
    total = ranks.sum_of_stages(parts) + _support(duals[-1], *_row_sides(problem)[-1])
    worst = ranks.max(float(worst))
    margin = np.clip(_MARGIN * worst, _LEAST_MARGIN, CERTIFICATE_TOLERANCE)
    return _reach(total[0], total[2:]) if total[0] > margin * total[1] else _Reach()


def _excess(change: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The `_misses` by which a ray's changes pass their sides; infinite if they are no noise."""
    beyond = np.maximum(recession(lower) - change[0], change[0] - recession(upper))
    if not (beyond <= CERTIFICATE_TOLERANCE * change[1]).all():
        return np.full(2, np.inf)
    return _misses(np.maximum(beyond, 0.0), change[1], beyond > -_HIDDEN * change[1])


def _unbounded_up_to(problem: TwoStageProblem, ray: list[np.ndarray], ranks: Ranks) -> _Reach:
    """The size that the ray, which has a table for each stage, proves some optimal dual to have."""
    x, zero, parts = ray[TOP], np.zeros(1), []
    for k, (stage, v) in enumerate(zip(stages_of(problem), ray, strict=True)):
        if stage.n_scenarios:
            p, rows = stage.probability[:, None], ((stage.technology, x), (stage.recourse, v))
            excess = _excess(_with_terms(*rows), stage.row_lower, stage.row_upper)
            bent = p * _with_terms((stage.hessian, v), (stage.cross_hessian, x))
            if k != TOP:  # The first stage's curvature is complete only with the scenarios' part.
                excess += _excess(bent, zero, zero)
                bent = _with_terms((stage.cross_hessian.T, p * v))
            linked, costs = _with_terms((stage.linking, v)), p * stage.cost * v
            slope = np.array([costs.sum(), np.abs(costs).sum()])
            parts.append((excess, slope, linked.sum(axis=1), bent.sum(axis=1)))
    excess, slope, linked, bent = map(ranks.sum_of_stages, zip(*parts, strict=True))
    excess += _excess(linked, problem.linking_lower, problem.linking_upper)
    excess += _excess(bent, zero, zero)
    return _reach(-slope[0], excess) if slope[0] < -_FLAT * slope[1] else _Reach()


def _misses(miss: np.ndarray, terms: np.ndarray, included: np.ndarray) -> np.ndarray:
    """Their total with all that rounding may hide, and that of the plain ones."""
    hidden, plain = miss + _HIDDEN * terms, np.where(miss > _PLAIN * terms, miss, 0.0)
    return np.array([hidden.sum(where=included), plain.sum(where=included)])


def _reach(margin: float, misses: np.ndarray) -> _Reach:
    return _Reach(*(float(margin) / float(miss) if miss else np.inf for miss in misses))
