"""Seeded random problems whose optimum is known by construction.

A primal point and multipliers are drawn first; bounds, sides and costs are then made to fit, so
that the KKT conditions hold exactly and no other solver is needed.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem

HARDSHIPS = (
    "rank_deficient",
    "duplicate_rows",
    "empty_rows",
    "no_interior",
    "badly_scaled",
    "tiny_probabilities",
    "remote_bounds",
    "other_units",
)


@dataclass(frozen=True)
class Planted:
    problem: TwoStageProblem
    objective: float


def _sparse(rng, count, rows, columns, density=0.5):
    """`count` matrices on nearly one pattern: shared, or with varying entries, some zero."""
    base = rng.uniform(0.3, 2, (rows, columns)) * rng.choice([-1, 1], (rows, columns))
    base *= rng.random((rows, columns)) < density
    matrices = np.repeat(base[None], count, axis=0)
    if rng.random() < 0.5:
        varies = rng.random((rows, columns)) < 0.4
        factor = rng.uniform(0.5, 1.5, matrices.shape) * (rng.random(matrices.shape) < 0.9)
        matrices *= np.where(varies, factor, 1.0)
    return matrices


def _sides(rng, value, tight):
    """Bounds around `value` of every kind, and multipliers that are complementary to them."""
    shape = value.shape
    kind = rng.integers(0, 8, shape[-1]) + np.zeros(shape, dtype=int)
    kind = np.where(rng.random(shape) < 0.1, rng.integers(0, 8, shape), kind)
    gap = rng.uniform(0.1, 3, (2, *shape)) * (rng.random((2, *shape)) >= tight)
    lower = np.select([kind <= 2, kind <= 5], [value, value - gap[0]], -np.inf)
    upper = np.select(
        [np.isin(kind, (0, 3, 6)), np.isin(kind, (1, 4))], [value, value + gap[1]], np.inf
    )
    strength = rng.uniform(0.1, 2, shape) * (rng.random(shape) < 0.85)
    sign = np.select(
        [kind == 0, kind <= 2, np.isin(kind, (3, 6))], [rng.choice([-1, 1], shape), 1, -1]
    )
    return lower, upper, sign * strength


def _times(matrices, vectors):
    return np.einsum("...ij,...j->...i", matrices, vectors)


def planted(seed, hardships=(), quadratic=None, scenarios=None, linking=None):
    """A problem that may have every feature of the form. Its recourse is rarely complete."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7), rng.integers(0, 4)
    k = rng.choice([0, 0, 1, 2]) if linking is None else linking
    quadratic = rng.random() < 0.5 if quadratic is None else quadratic
    counts = rng.integers(1, 20, rng.choice([0, 1, 1, 1, 2, 3])) if scenarios is None else scenarios
    tight = 0.5 if "no_interior" in hardships else 0.0
    spread = 2.5 if "badly_scaled" in hardships else 0.0

    def unit(size):
        return 10.0 ** rng.uniform(-spread, spread, size)

    probability = rng.uniform(0.05, 1, sum(counts)) * (rng.random(sum(counts)) < 0.9)
    if "tiny_probabilities" in hardships:
        probability *= 10.0 ** -rng.choice([0, 0, 3, 6, 9, 12], len(probability))
    probability[:1] += 0.5
    probability /= probability.sum() or 1.0

    x, x_unit, link_unit = rng.normal(size=n), unit(n), unit(k)
    link_matrix = _sparse(rng, 1, k, n)[0]
    link_kind = rng.integers(0, 3, k)
    link_dual = rng.uniform(0.1, 1, k) * np.choose(link_kind, [1, -1, 0])
    linked = link_matrix @ x
    root = _sparse(rng, 1, 2, n)[0] * quadratic
    hessian, pull, objective = root.T @ root, -link_matrix.T @ link_dual, 0.0
    groups = []
    for p in np.split(probability, np.cumsum(counts))[:-1]:
        count, columns, rows = len(p), rng.integers(1, 8), rng.integers(1, 7)
        both = _sparse(rng, count, rows, n + columns)
        if "rank_deficient" in hardships and rows > 2:
            both[:, 0, n:] = both[:, 1, n:] - 2 * both[:, 2, n:]
        if "duplicate_rows" in hardships:
            both = np.concatenate([both, both[:, :2]], axis=1)
        if "empty_rows" in hardships:
            both = np.concatenate([both, 0 * both[:, :1]], axis=1)
        technology, recourse, rows = both[..., :n], both[..., n:], both.shape[1]
        y = rng.normal(size=(count, columns))
        row_lower, row_upper, dual = _sides(rng, technology @ x + _times(recourse, y), tight)
        lower, upper, reduced = _sides(rng, y, tight)
        # A sum of squares of terms in x and y is convex across the stages.
        terms = _sparse(rng, count, 2, n + columns) * quadratic
        terms[..., :n] *= rng.random() < 0.5
        square = terms.transpose(0, 2, 1) @ terms
        own, cross = square[:, n:, n:], square[:, n:, :n]
        hessian += np.einsum("s,sij->ij", p, square[:, :n, :n])
        share = _sparse(rng, count, k, columns)
        cost = _times(recourse.transpose(0, 2, 1), dual) + link_dual @ share + reduced
        cost -= _times(own, y) + cross @ x
        linked += p @ _times(share, y)
        pull += p @ (
            _times(cross.transpose(0, 2, 1), y) - _times(technology.transpose(0, 2, 1), dual)
        )
        objective += p @ ((cost + _times(own, y) / 2 + cross @ x) * y).sum(axis=1)
        y_unit, row_unit = unit(columns), unit(rows)
        groups.append(
            ScenarioGroup(
                probability=p,
                technology=row_unit[:, None] * technology * x_unit,
                recourse=row_unit[:, None] * recourse * y_unit,
                cost=cost * y_unit,
                row_lower=row_lower * row_unit,
                row_upper=row_upper * row_unit,
                lower=lower / y_unit,
                upper=upper / y_unit,
                hessian=y_unit[:, None] * own * y_unit,
                cross_hessian=y_unit[:, None] * cross * x_unit,
                linking=p[:, None, None] * link_unit[:, None] * share * y_unit,
            )
        )
    matrix, row_unit = _sparse(rng, 1, m, n)[0], unit(m)
    row_lower, row_upper, dual = _sides(rng, matrix @ x, tight)
    lower, upper, reduced = _sides(rng, x, tight)
    cost = matrix.T @ dual + reduced - hessian @ x - pull
    first = FirstStage(
        cost=cost * x_unit,
        matrix=row_unit[:, None] * matrix * x_unit,
        row_lower=row_lower * row_unit,
        row_upper=row_upper * row_unit,
        lower=lower / x_unit,
        upper=upper / x_unit,
        hessian=x_unit[:, None] * hessian * x_unit,
    )
    constant, width = rng.normal(), rng.choice([0.0, 1.0, np.inf], k)
    problem = TwoStageProblem(
        first,
        groups,
        linking_matrix=link_unit[:, None] * link_matrix * x_unit,
        linking_lower=(linked - np.where(link_kind == 0, 0, width)) * link_unit,
        linking_upper=(linked + np.where(link_kind == 1, 0, width)) * link_unit,
        constant=constant,
    )
    objective += (cost + hessian @ x / 2) @ x
    if "remote_bounds" in hardships:
        problem = _changed(problem, partial(_remote, 10.0 ** rng.integers(6, 13)), "lower", "upper")
    if "other_units" in hardships:
        money = 10.0 ** rng.integers(-4, 7)
        problem = _changed(problem, lambda cost: money * cost, "cost")
        problem = _changed(problem, partial(_scaled, money), "hessian", "cross_hessian")
        objective *= money
    return Planted(problem, objective + constant)


def _remote(limit, bound):
    return np.clip(bound, -limit, limit)


def _scaled(factor, stack):
    return replace(stack, values=factor * stack.values)


def _changed(problem, change, *names):
    first, *groups = (
        replace(stage, **{n: change(getattr(stage, n)) for n in names if hasattr(stage, n)})
        for stage in (problem.first, *problem.groups)
    )
    return replace(problem, first=first, groups=groups)


def hard(seed):
    """A planted problem with a random choice of the hardships."""
    chosen = np.random.default_rng([seed, 1]).random(len(HARDSHIPS)) < 0.4
    hardships = [name for name, on in zip(HARDSHIPS, chosen, strict=True) if on]
    return planted(seed, hardships, scenarios=[130] if seed % 10 == 9 else None)


def infeasible(seed):
    """A hard problem with one more variable, of which one scenario's last two rows ask too much."""
    problem = planted(seed, HARDSHIPS[seed % 7 :][:2], scenarios=[9, 4]).problem
    group, culprit = problem.groups[0], seed % 9
    (m, n), first = group.recourse.shape, problem.first.n_columns
    at_least = np.where(np.arange(9) == culprit, 1.0, 0.0)

    def extended(vectors, *columns):
        own = np.broadcast_to(vectors, (9, vectors.shape[1]))
        return np.column_stack([own, *(np.broadcast_to(column, 9) for column in columns)])

    changed = ScenarioGroup(
        probability=group.probability,
        technology=replace(group.technology, shape=(m + 2, first)),
        recourse=[sp.block_diag([group.recourse.matrix(s), [[1.0], [2.0]]]) for s in range(9)],
        cost=extended(group.cost, 1.0),
        row_lower=extended(group.row_lower, at_least, -np.inf),
        row_upper=extended(group.row_upper, np.inf, 1.0),
        lower=extended(group.lower, -np.inf),
        upper=extended(group.upper, np.inf),
        hessian=replace(group.hessian, shape=(n + 1, n + 1)),
        cross_hessian=replace(group.cross_hessian, shape=(n + 1, first)),
        linking=replace(group.linking, shape=(problem.n_linking, n + 1)),
    )
    return replace(problem, groups=[changed, problem.groups[1]]), culprit


def unbounded(seed):
    """A hard problem with one more group, in which two variables can grow together at a profit."""
    problem = planted(seed, HARDSHIPS[seed % 7 :][:2]).problem
    technology = np.ones((1, problem.first.n_columns))
    ray = ScenarioGroup(
        [0.1] * 3, technology, [[1.0, -2.0]], [-1.0, 1.5], row_upper=[[1], [2], [3]]
    )
    return replace(problem, groups=[*problem.groups, ray])


def production(scenarios, seed=0, products=6, spread=0.5):
    """Capacities are bought under a budget and a fixed total, then shipped to random demands."""
    rng = np.random.default_rng(seed)
    n, ones = products, np.ones((1, products))
    first = FirstStage(
        cost=rng.uniform(1, 2, n),
        matrix=np.vstack([ones, rng.uniform(1, 3, n)]),
        row_lower=[10.0 * n, -np.inf],
        row_upper=[10.0 * n, 25.0 * n],
    )
    demand = 10 * (1 + spread * rng.uniform(-1, 1, (scenarios, n)))
    supply, delivery = np.kron(np.eye(n), ones), np.kron(ones, np.eye(n))
    group = ScenarioGroup(
        probability=np.full(scenarios, 1 / scenarios),
        technology=np.vstack([-np.eye(n), np.zeros((n, n))]),
        recourse=np.block([[supply, np.zeros((n, n))], [delivery, np.eye(n)]]),
        cost=np.r_[rng.uniform(0, 4, n * n), np.full(n, 10.0)],
        row_lower=np.hstack([np.full_like(demand, -np.inf), demand]),
        row_upper=np.r_[np.zeros(n), np.full(n, np.inf)],
    )
    return TwoStageProblem(first, [group])
