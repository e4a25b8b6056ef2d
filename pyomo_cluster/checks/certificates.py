"""Proofs of infeasibility and unboundedness, checked on the original data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..problem import REMOTE_BOUND, TwoStageProblem
from ..solution import Point
from ..support.ranks import Ranks

CERTIFICATE_TOLERANCE = 1e-7
"""How far a sum in a certificate may miss zero, relative to the size of its terms."""

_NEGLIGIBLE = (0.0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3)
_NOISE = 1e-11
"""A sum may miss zero by this share of its terms without being charged a remote bound."""

_SAFETY, _ROUNDING = 100.0, 2e-15
"""A proof's margin is this many times its sums' worst miss, and more than rounding could give."""

_LISTED = 6


def infeasibility_proof(
    problem: TwoStageProblem, point: Point, ranks: Ranks, units: Point | None = None
) -> Point | None:
    """Farkas multipliers made from `point`'s duals, or None if they prove nothing. Collective.

    With row multipliers d and r = -A'd, every feasible point has 0 = d'Av + r'v >= the sum of
    each multiplier times the side that its sign selects. A positive sum is the proof.
    `units` holds each multiplier's natural size, against which it may count as noise.
    """
    sides = _row_sides(problem)
    duals = [point.first_duals, point.linking_duals, *point.scenario_duals]
    duals = [
        np.where(np.isfinite(np.where(d > 0, *side)), d, 0.0)
        for d, side in zip(duals, sides, strict=True)
    ]
    sizes = [units.first_duals, units.linking_duals, *units.scenario_duals] if units else None
    # The sparsest multipliers that still prove it give the most useful message.
    for share in reversed(_NEGLIGIBLE):
        kept = _without_noise(duals, sizes, share, ranks)
        candidate = replace(
            point, first_duals=kept[0], linking_duals=kept[1], scenario_duals=kept[2:]
        )
        if _proves_infeasible(problem, kept, ranks):
            return candidate
    return None


def unboundedness_proof(
    problem: TwoStageProblem, ray: Point, ranks: Ranks, units: Point | None = None
) -> Point | None:
    """A checked ray made from `ray`'s variables, along which the cost falls. Collective."""
    values = [
        np.clip(v, recession(stage.lower), recession(stage.upper))
        for v, stage in zip([ray.x, *ray.y], _stages(problem), strict=True)
    ]
    for share in reversed(_NEGLIGIBLE):
        kept = _without_noise(values, [units.x, *units.y] if units else None, share, ranks)
        if _proves_unbounded(problem, kept[0], kept[1:], ranks):
            duals = [np.zeros_like(each) for each in ray.scenario_duals]
            return Point(kept[0], kept[1:], 0 * ray.first_duals, duals, 0 * ray.linking_duals)
    return None


def recession(bound: np.ndarray) -> np.ndarray:
    """The bound that a ray must keep to: zero where there is one."""
    return np.where(np.isfinite(bound), 0.0, bound)


def describe_conflict(problem: TwoStageProblem, proof: Point, ranks: Ranks) -> str:
    """The scenarios and constraints that carry the Farkas multipliers, by name. Collective."""
    names = problem.names
    found, count = [], 0
    for g, duals in enumerate(proof.scenario_duals):
        strength = np.abs(duals).sum(axis=1)
        count += int(np.count_nonzero(strength))
        for s in _strongest(strength):
            rows = [names.scenario_row(g, s, i) for i in _strongest(duals[s])]
            listed = _listing(rows, np.count_nonzero(duals[s]))
            found.append((-strength[s], f"scenario '{names.scenario(g, s)}': {listed}"))
    everywhere = sorted(item for part in ranks.gather(found) for item in part)
    parts = [text for _, text in everywhere[:_LISTED]]
    more = int(ranks.sum(float(count))) - len(parts)
    parts += [f"{more:,} more scenarios"] if more else []
    for label, duals, name in (
        ("first stage", proof.first_duals, names.row),
        ("across scenarios", proof.linking_duals, names.linking_row),
    ):
        if duals.any():
            listed = _listing([name(i) for i in _strongest(duals)], np.count_nonzero(duals))
            parts.append(f"{label}: {listed}")
    return "these constraints cannot all hold within the variables' bounds: " + "; ".join(parts)


def describe_ray(problem: TwoStageProblem, ray: Point, ranks: Ranks) -> str:
    """The variables that grow along the ray, by name. Collective."""
    names, local = problem.names, []
    for g, y in enumerate(ray.y):
        for k in _strongest(y.ravel()):
            s, j = divmod(k, y.shape[1])
            local.append(f"{names.scenario_column(g, s, j)} in scenario '{names.scenario(g, s)}'")
    moving = [names.column(j) for j in _strongest(ray.x)]
    moving += [name for part in ranks.gather(local) for name in part]
    count = np.count_nonzero(ray.x) + ranks.sum(float(sum(map(np.count_nonzero, ray.y))))
    return f"the objective improves without limit along {_listing(moving[:_LISTED], int(count))}"


def _stages(problem: TwoStageProblem) -> list:
    return [problem.first, *problem.groups]


def _row_sides(problem: TwoStageProblem) -> list[tuple[np.ndarray, np.ndarray]]:
    sides = [(stage.row_lower, stage.row_upper) for stage in _stages(problem)]
    return [sides[0], (problem.linking_lower, problem.linking_upper), *sides[1:]]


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


def _proves_infeasible(problem: TwoStageProblem, duals: list[np.ndarray], ranks: Ranks) -> bool:
    first, (first_duals, linking_duals, *scenario_duals) = problem.first, duals

    def support(multiplier: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        products = multiplier * np.where(multiplier > 0, lower, np.where(multiplier < 0, upper, 0))
        return np.array([products.sum(), np.abs(products).sum()])

    neglected = [0.0]

    def column_support(pull: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        unbounded = np.isinf(np.where(pull[0] < 0, lower, upper))
        share = np.abs(pull[0]) / np.maximum(pull[1], np.finfo(float).tiny)
        remote = np.abs(np.where(pull[0] < 0, lower, upper)) >= REMOTE_BOUND
        noise = share <= np.select([unbounded, remote], [CERTIFICATE_TOLERANCE, _NOISE], 0.0)
        neglected.append(share.max(initial=0.0, where=noise))
        return support(np.where(noise, 0.0, -pull[0]), lower, upper)

    total, pull = np.zeros(2), np.zeros((2, first.n_columns))
    for group, d in zip(problem.groups, scenario_duals, strict=True):
        if group.n_scenarios:
            own = _with_terms((group.recourse.T, d), (group.linking.T, linking_duals))
            own = np.broadcast_to(own, (2, len(d), group.n_columns))
            total += column_support(own, group.lower, group.upper)
            total += support(d, group.row_lower, group.row_upper)
            pull += _with_terms((group.technology.T, d)).sum(axis=1)
    total, pull = ranks.sum(total), ranks.sum(pull)
    own = _with_terms((first.matrix.T, first_duals), (problem.linking_matrix.T, linking_duals))
    total += column_support(pull + own[:, 0], first.lower, first.upper)
    total += support(first_duals, first.row_lower, first.row_upper)
    total += support(linking_duals, problem.linking_lower, problem.linking_upper)
    margin = np.clip(_SAFETY * ranks.max(float(max(neglected))), _ROUNDING, CERTIFICATE_TOLERANCE)
    return bool(total[0] > margin * total[1])


def _proves_unbounded(
    problem: TwoStageProblem, x: np.ndarray, y: list[np.ndarray], ranks: Ranks
) -> bool:
    first, zero = problem.first, np.zeros(1)

    def leaves(change: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
        excess = np.abs(change[0] - np.clip(change[0], recession(lower), recession(upper)))
        return not (excess <= CERTIFICATE_TOLERANCE * change[1]).all()

    failed, slope = False, np.zeros(2)
    linked, bent = np.zeros((2, problem.n_linking)), np.zeros((2, first.n_columns))
    for group, v in zip(problem.groups, y, strict=True):
        if group.n_scenarios:
            p = group.probability[:, None]
            rows = _with_terms((group.technology, x), (group.recourse, v))
            failed |= leaves(rows, group.row_lower, group.row_upper)
            curvature = _with_terms((group.hessian, v), (group.cross_hessian, x))
            failed |= leaves(p * curvature, zero, zero)
            linked += _with_terms((group.linking, v)).sum(axis=1)
            bent += _with_terms((group.cross_hessian.T, p * v)).sum(axis=1)
            slope += (p * group.cost * v).sum(), np.abs(p * group.cost * v).sum()
    linked = ranks.sum(linked) + _with_terms((problem.linking_matrix, x))[:, 0]
    failed |= leaves(linked, problem.linking_lower, problem.linking_upper)
    failed |= leaves(ranks.sum(bent) + _with_terms((first.hessian, x))[:, 0], zero, zero)
    failed |= leaves(_with_terms((first.matrix, x))[:, 0], first.row_lower, first.row_upper)
    slope = ranks.sum(slope) + (first.cost @ x, np.abs(first.cost) @ np.abs(x))
    return not ranks.max(float(failed)) and bool(slope[0] < -CERTIFICATE_TOLERANCE * slope[1])


def _strongest(values: np.ndarray) -> list[int]:
    order = np.argsort(-np.abs(values), kind="stable")[:_LISTED]
    return [int(k) for k in order if values[k]]


def _listing(names: list[str], count: int | np.integer) -> str:
    return ", ".join(names) + (f" and {count - len(names):,} more" if count > len(names) else "")
