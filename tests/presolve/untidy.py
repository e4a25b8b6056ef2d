"""Seeded problems with whole numbers and short rows, which give every rule work."""

import numpy as np

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem
from pyomo_cluster.core.extensive import extensive_form
from tests.methods.ipm.test_answers import flat

_BOUNDS = np.array(
    [(0, np.inf), (0, np.inf), (0, 6), (-4, 4), (-np.inf, 3), (-np.inf, np.inf), (1, 1), (0, 1e7)]
)

SEEDS = range(100)


def untidy(seed):
    """Most are feasible, since their sides are set around a point. Many are unbounded."""
    rng = np.random.default_rng([seed, 7])
    n, k, quadratic = rng.integers(2, 6), rng.integers(0, 2), rng.random() < 0.2

    def matrices(count, rows, columns, density):
        values = rng.choice([-2.0, -1.0, 1.0, 3.0], (2, count, rows, columns))
        values = np.where(rng.random() < 0.3 and rng.random(values[0].shape) < 0.2, *values[:, :1])
        values = np.where(rng.random((count, rows, columns)) < rng.choice([0, 0.1]), 0.0, values)
        return values * (rng.random((rows, columns)) < density)

    def columns(count, size):
        kinds = np.tile(rng.integers(len(_BOUNDS), size=size), (count, 1))
        kinds[rng.random(kinds.shape) < rng.choice([0, 0.1])] = 6
        kinds[:, :2] = kinds[:, :2] if rng.random() < 0.6 else 0
        lower, upper = _BOUNDS[kinds].transpose(2, 0, 1)
        cost = rng.choice([0.0, 0.0, 1.0, 2.0, -0.5], size) + np.zeros((count, 1))
        return cost, lower, upper, np.clip(rng.integers(-3, 5, (count, size)), lower, upper)

    def sides(activity):
        kind, room = rng.integers(0, 5, activity.shape[1]), rng.integers(0, 3, (2, *activity.shape))
        activity = activity + (rng.random(activity.shape) < 0.01)
        lower = np.select([kind < 2, kind == 2], [activity, -np.inf], activity - room[0])
        return lower, np.select([kind < 2, kind == 3], [activity, np.inf], activity + room[1])

    def split(chosen, *tables):
        for table in tables if chosen else ():
            table[..., 1] = -2 * table[..., 0]

    cost, lower, upper, x = columns(1, n)
    matrix, linking, opposite = matrices(1, 3, n, 0.3), matrices(1, k, n, 0.5), rng.random() < 0.3
    split(opposite, cost, matrix, linking)
    groups, linked = [], linking[0] @ x[0]
    for count in rng.integers(1, 5, rng.integers(1, 3)):
        m, size = rng.integers(2, 8), rng.integers(3, 9)
        q, low, high, y = columns(count, size)
        own, outer = matrices(count, m, size, 0.3), matrices(count, m, n, 0.12)
        share = matrices(count, k, size, 0.2)
        split(opposite, outer)
        split(rng.random() < 0.3, q, own, share)
        if rng.random() < 0.3:
            own[:, 1], outer[:, 1] = -3 * own[:, 0], -3 * outer[:, 0]
        linked += np.einsum("sij,sj->i", share, y)
        rows = sides(outer @ x[0] + np.einsum("sij,sj->si", own, y))
        root = matrices(1, 1, size, 0.4 * quadratic)[0]
        data = (rng.uniform(0.05, 0.3, count), outer, own, q, *rows, low, high, root.T @ root)
        groups.append(ScenarioGroup(*data, linking=share))
    first = FirstStage(cost, matrix[0], *sides(x @ matrix[0].T), lower, upper)
    return TwoStageProblem(first, groups, linking_matrix=linking[0], linking_upper=linked)


def assert_kkt(problem, solution):
    """The optimality conditions of the extensive form, as it was written."""
    form, (values, duals) = extensive_form(problem), flat(solution)
    reduced = form.cost + form.hessian @ values - form.matrix.T @ duals
    given = np.concatenate([solution.first_reduced_costs, *solution.scenario_reduced_costs], None)
    np.testing.assert_allclose(given, reduced, atol=1e-8)
    size = 1e-6 * (1 + np.abs(values).max())
    for value, lower, upper, multiplier in (
        (values, form.lower, form.upper, reduced),
        (form.matrix @ values, form.row_lower, form.row_upper, duals),
    ):
        assert (value > lower - size).all() and (value < upper + size).all()
        distance = np.abs(value - np.where(multiplier > 0, lower, upper))
        assert (np.abs(multiplier) * np.minimum(distance, 1.0) < size).all()


def assert_proof(problem, solution):
    """The certificate proves the status, on the extensive form."""
    form, (ray, duals) = extensive_form(problem), flat(solution.certificate)
    pairs = ((form.lower, form.upper), (form.row_lower, form.row_upper))
    if solution.status == "infeasible":
        support = 0.0
        for multiplier, (lower, upper) in zip((-form.matrix.T @ duals, duals), pairs, strict=True):
            used = np.abs(multiplier) > 1e-7 * np.abs(duals).max()
            support += multiplier[used] @ np.where(multiplier > 0, lower, upper)[used]
        assert support > 0
    else:
        noise = 1e-6 * np.abs(ray).max()
        for change, (lower, upper) in zip((ray, form.matrix @ ray), pairs, strict=True):
            assert (change[np.isfinite(lower)] > -noise).all()
            assert (change[np.isfinite(upper)] < noise).all()
        assert form.cost @ ray < 0 and np.abs(form.hessian @ ray).max() < noise
