"""No cut, rounding or kept mean may take away a plan, which enumeration shows."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem
from pyomo_cluster.core.options import Options
from pyomo_cluster.core.run import Run
from pyomo_cluster.kernels.rounding import Variables
from pyomo_cluster.methods.decomposition.benders.clusters import clusters_of, means_of
from pyomo_cluster.methods.decomposition.benders.pool import Pool
from pyomo_cluster.methods.decomposition.benders.strengthening import implied_cuts, strengthened
from pyomo_cluster.methods.recourse.tableaus import TableauRecourse
from pyomo_cluster.support.ranks import Ranks
from tests.methods.integer.problems import network, switched
from tests.reference import reference_optimum


def optimum_at(problem, x):
    first = replace(problem.first, lower=x, upper=x, integer=None)
    return reference_optimum(replace(problem, first=first))[1]


def test_roundings_cut_off_their_point_and_no_integer_one():
    rng, made = np.random.default_rng(0), 0
    lower, upper = np.array([0.0, 0, -1, 0, 0]), np.array([1.0, 1, 2, 3, 2])
    whole = np.array([*itertools.product(*map(np.arange, lower[:4], upper[:4] + 1))])
    # The last variable is continuous.
    points = np.vstack([np.c_[whole, np.full(len(whole), t)] for t in np.linspace(0, 2, 21)])
    for _ in range(100):
        pool = Pool(Variables(lower, lower, upper, np.arange(5) < 4), 5)
        row, x = rng.normal(size=(1, 5)), np.clip(rng.uniform(lower - 1, upper + 1), lower, upper)
        pool.add(row, row @ x)
        pool.round(x)
        for k in pool.violated(x, 0.0):
            feasible, made = points[points @ row[0] >= row[0] @ x], made + 1
            assert (feasible @ pool.rows[k] >= pool.sides[k] - 1e-9).all()
    assert made >= 20


def test_a_full_pool_keeps_its_active_cuts():
    pool = Pool(Variables(*np.array([[0.0], [0.0], [9.0]]), np.ones(1, dtype=bool)), 1)
    pool.active[kept := pool.add(np.ones((1, 1)), np.array([5.0]))] = True
    for _ in range(3):
        pool.add(np.ones((pool.room // 2, 1)), np.ones(pool.room // 2))
    assert pool.sides[kept] == 5 and (np.delete(pool.sides, kept) == 1).all()


@pytest.mark.parametrize("problem", [network(0, nodes=4, arcs=6), switched(2)])
def test_implied_cuts_hold_wherever_there_is_recourse(problem):
    cuts, removed = implied_cuts(strengthened(problem)), 0
    for x in map(np.array, itertools.product([0.0, 1.0], repeat=problem.first.n_columns)):
        if (cuts.slopes @ x + cuts.constants > 1e-9).any():
            removed += 1
            assert optimum_at(problem, x) is None
    assert removed


def newsvendor(demand):
    count = len(demand)
    group = ScenarioGroup(np.full(count, 1 / count), [[1.0]], [[1.0]], [3.0], demand[:, None])
    return TwoStageProblem(FirstStage([1.0], upper=20, integer=True), [group])


def test_scenarios_with_the_same_slope_share_a_bundle_whose_mean_is_exact():
    demand, x = np.array([3.0, 12, 4, 15, 1, 19]), np.array([8.0])
    problem, run = newsvendor(demand), Run(Options(), Ranks())
    bundles, _ = clusters_of(TableauRecourse(problem, run, 0.0).at(x), (2, 1), run)
    assert np.array_equal(bundles == bundles[0], demand < 8)
    means = replace(problem, groups=[means_of(problem, bundles == k)[0] for k in (0, 1)])
    assert optimum_at(means, x) == pytest.approx(optimum_at(problem, x))
    assert optimum_at(means, x + 6) < optimum_at(problem, x + 6) - 0.1
