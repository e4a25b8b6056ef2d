"""The nonlinear method's fused passes, beside the same formulas in numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyomo_cluster.kernels import barrier
from pyomo_cluster.kernels.barrier import Nodes, Sides, over
from pyomo_cluster.kernels.lanes import LANES
from pyomo_cluster.kernels.team import Team


@pytest.mark.parametrize("rows", [0, 1, 7, 9001])
def test_slacks_that_share_a_logarithm_keep_their_own_weights(rows):
    rng = np.random.default_rng(rows)
    weight = np.repeat(rng.uniform(size=(rows, LANES)), rng.integers(1, 9, rows), axis=0)[:rows]
    of_rows = rng.integers(0, 2, (rows, LANES)).astype(float)
    t, missed = 10 ** rng.uniform(-60, 60, (rows, LANES)), rng.normal(size=(rows, LANES))
    room = np.maximum(missed, 0) * of_rows
    slack, left = t + room, missed - room
    sides = Sides(weight, np.ones_like(t), of_rows)
    with Team(2) as team:
        sums = team.run([over(t, barrier.merit_of_sides, sides, t, missed)], 2).sum(axis=0)
    assert np.array_equal(t, slack) and np.array_equal(missed, left)
    assert_allclose(sums, [np.vdot(weight * of_rows, abs(left)), -np.vdot(weight, np.log(slack))])


def test_a_row_without_a_value_leaves_no_finite_merit():
    t, missed = np.ones((2, 5, LANES))
    missed[2, 3] = np.nan
    sides = Sides(*np.ones((3, 5, LANES)))
    assert np.isnan(Team(1).run([over(t, barrier.merit_of_sides, sides, t, missed)], 2)).all()


def test_the_slope_is_the_derivative_of_the_merit():
    rng, team, mu, fading = np.random.default_rng(0), Team(1), 0.3, 0.7
    nodes = Nodes(*rng.uniform(size=(len(Nodes._fields), 20, LANES)))
    u, step, none = *rng.normal(size=(2, 20, LANES)), np.zeros((20, LANES))

    def level(point):
        return team.run([over(u, barrier.merit_of_nodes, nodes, point, none)], 3)[0] @ [
            0,
            mu,
            fading,
        ]

    slope = team.run([over(u, barrier.slope_of_nodes, nodes, u, mu, fading, none, step)], 1)
    assert_allclose(slope.item(), (level(u + step) - level(u - step)) / 2)
