"""Seeded problems with fixed recourse."""

from dataclasses import replace

import numpy as np

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem

VARIANTS = [
    {"method": "partition", "refinement": "merge_partial"},
    {"method": "partition", "refinement": "merge_all"},
    {"method": "partition", "refinement": "no_merge"},
    {"method": "lshaped", "cuts": "single"},
    {"method": "lshaped", "cuts": "multiple"},
    {"method": "level"},
]


def probabilities(rng, count):
    p = rng.uniform(0.2, 1, count)
    return p / p.sum()


def joint_simple_recourse(count, seed=0, n=8, m=4):
    """A knapsack with random weights, and a penalty on the largest excess."""
    rng = np.random.default_rng(seed)
    mean = rng.uniform(1, 10, (m, n))
    first = FirstStage(cost=-rng.uniform(5, 10, n), upper=1.0)
    weights = mean * rng.normal(1, 0.2, (count, m, n))
    group = ScenarioGroup(
        probabilities(rng, count), weights, -np.ones((m, 1)), [4.0], row_upper=mean.sum(axis=1) / 2
    )
    return TwoStageProblem(first, [group])


def separate_simple_recourse(count, seed=0, n=5, m=3):
    """Production against random demand, with a price for each shortage and each surplus."""
    rng = np.random.default_rng(seed)
    first = FirstStage(cost=rng.uniform(1, 2, n), matrix=np.ones((1, n)), row_upper=30.0)
    demand = rng.uniform(5, 15, (count, m))
    recourse, cost = np.c_[np.eye(m), -2 * np.eye(m)], rng.uniform(2, 8, 2 * m)
    technology = rng.uniform(0, 1, (m, n))
    group = ScenarioGroup(probabilities(rng, count), technology, recourse, cost, demand, demand)
    return TwoStageProblem(first, [group], constant=3.0)


def chance_constraint(count, seed=0, n=6, risk=0.05):
    """The relaxation of P(a'x >= 1) >= 1 - risk."""
    rng = np.random.default_rng(seed)
    p = probabilities(rng, count)
    a = rng.uniform(0.8, 1.5, (count, 1, n)) / 1.1
    group = ScenarioGroup(p, a, [[1.0]], [0.0], 1.0, upper=1.0, linking=p[:, None, None])
    return TwoStageProblem(FirstStage(rng.uniform(1, 1.1, n)), [group], linking_upper=[risk])


def capacity_expansion(count, seed=0, plants=3, modes=3):
    """Demand must be met from the capacity that was built: recourse is not relatively complete."""
    rng = np.random.default_rng(seed)
    recourse = np.r_[np.kron(np.eye(plants), np.ones(modes)), np.tile(np.eye(modes), plants)]
    technology = np.zeros((count, plants + modes, plants))
    technology[:, range(plants), range(plants)] = -rng.uniform(0.7, 1, (count, plants))
    group = ScenarioGroup(
        probabilities(rng, count),
        technology,
        recourse,
        rng.uniform(1, 9, plants * modes),
        row_lower=np.c_[np.full((count, plants), -np.inf), rng.uniform(1, 5, (count, modes))],
        row_upper=np.r_[np.zeros(plants), np.full(modes, np.inf)],
    )
    return TwoStageProblem(FirstStage(rng.uniform(3, 6, plants)), [group])


def expected_value_limit(count, seed=0):
    """Recourse that has a cost, and a limit on the expected use of its cheapest variable."""
    problem = capacity_expansion(count, seed)
    (group,) = problem.groups
    row = np.eye(group.n_columns)[[group.cost.argmin()]]
    group = replace(group, linking=group.probability[:, None, None] * row)
    return TwoStageProblem(problem.first, [group], linking_upper=[1.0])


def anything(seed, integers=False):
    """A small problem with every kind of bound, row and group. Many have no optimum."""
    rng = np.random.default_rng(seed)
    n, k = rng.integers(0, 5), rng.choice([0, 0, 1, 2])

    def sparse(*shape):
        return rng.integers(-3, 4, shape) * (rng.random(shape[-2:]) < 0.7)

    def around(centre, loose):
        """Sides about `centre`: equal, apart, or absent, and now and then so by scenario."""
        shape = centre.shape if rng.random() < 0.15 else centre.shape[-1:]
        width = rng.choice([0, 1, 3, np.inf], (2, *shape), p=[0.3, 0.7 - 0.1 - loose, 0.1, loose])
        return centre - width[0], centre + width[1]

    x, matrix = rng.integers(-2, 3, n), sparse(rng.integers(0, 3), n)
    integer = rng.random(n) < 0.6 if integers else None
    first = FirstStage(
        rng.integers(-3, 4, n), matrix, *around(matrix @ x, 0.4), *around(x, 0.4), integer=integer
    )
    groups, linking = [], sparse(k, n)
    linked = linking @ x * 1.0
    for _ in range(rng.integers(1, 3)):
        count, m, width = rng.integers(1, 12), rng.integers(0, 5), rng.integers(0, 6)
        p = probabilities(rng, count) * (rng.random(count) < 0.9)
        technology = sparse(count, m, n) if rng.random() < 0.5 else sparse(m, n)
        recourse, y = sparse(m, width), rng.integers(-2, 3, (count, width))
        activity = technology @ x + y @ recourse.T + (rng.random() < 0.1) * rng.normal(size=m)
        cost = rng.integers(-3, 4, width) * (rng.random() < 0.9)
        own = p[:, None, None] * sparse(k, width)
        linked += np.einsum("skj,sj->k", own, y)
        bounds = around(y, 0.4) if rng.random() < 0.6 else (-2.0, np.inf)
        sides = around(activity, 0.4)
        groups.append(ScenarioGroup(p, technology, recourse, cost, *sides, *bounds, linking=own))
    lower, upper = around(linked, 0.4)
    return TwoStageProblem(
        first, groups, linking_matrix=linking, linking_lower=lower, linking_upper=upper
    )
