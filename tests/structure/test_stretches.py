"""Scenarios with a wide border are cut into stretches, where few rows tie those together."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_cluster import FirstStage, ScenarioGroup, TwoStageProblem, solve
from tests.reference import reference_optimum

HOURS, UNITS = 26, 40


def day(scenarios, stores=1, ramps=False):
    """Outputs deviate from a plan at a price, and meet each hour's demand with a few stores."""
    rng, n = np.random.default_rng(0), HOURS * UNITS
    one, hourly = sp.eye_array(n), sp.kron(sp.eye_array(HOURS), np.ones((1, UNITS)))
    change = sp.eye_array(HOURS) - sp.eye_array(HOURS, k=-1)
    rows = [[one, -one, one, None], [hourly, None, None, -sp.kron(change, np.ones((1, stores)))]]
    demand = rng.uniform(100, 300, (scenarios, HOURS))
    lower = upper = np.hstack([np.zeros((len(demand), n)), demand])
    if ramps:
        rows.append([sp.kron(change, sp.eye_array(UNITS)), None, None, None])
        lower, upper = (np.pad(lower, ((0, 0), (0, n)), constant_values=side) for side in (-8, 8))
    recourse, price = sp.bmat(rows), rng.uniform(10, 50, n)
    group = ScenarioGroup(
        np.full(len(demand), 1 / scenarios),
        -sp.eye_array(recourse.shape[0], n),
        recourse,
        np.r_[price, 0.2 * price, 0.1 * price, np.zeros(HOURS * stores)],
        lower,
        upper,
        upper=np.r_[np.full(n, 10.0), np.full(2 * n, np.inf), np.full(HOURS * stores, 60.0)],
    )
    first = FirstStage(np.zeros(n), hourly, 200, 200, upper=10)
    return TwoStageProblem(first, [group])


@pytest.mark.parametrize(("scenarios", "ramps", "is_cut"), [(13, False, True), (12, True, False)])
def test_a_store_is_cut_through_and_a_ramp_on_every_unit_is_not(scenarios, ramps, is_cut):
    problem = day(scenarios, ramps=ramps)
    solution = solve(problem, method="ipm")
    pieces = solution.structure.pieces
    assert pieces.by_scenario != is_cut
    assert not is_cut or max(shape.border for shape in pieces.shapes) < HOURS * UNITS / 4
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(reference_optimum(problem)[1], rel=1e-6)
