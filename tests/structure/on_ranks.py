"""Run under mpiexec by tests/methods/ipm/test_ranks.py."""

import numpy as np
import pytest

from pyomo_cluster import solve
from tests.generators import planted
from tests.methods.ipm.on_ranks import COMM, everywhere, spread
from tests.reference import reference_optimum
from tests.structure.dissections import dissected_at_random, stores
from tests.structure.test_dissection import numbers, smooth
from tests.structure.test_stretches import day

for seed in range(5):
    case = planted(seed, scenarios=[7, 1])
    with dissected_at_random(seed):
        solution = solve(spread(case.problem), method="ipm")
        unique = solve(spread(smooth(seed)), tol=1e-10).gather(COMM)
    assert everywhere(solution.status) == "optimal"
    assert everywhere(solution.objective) == pytest.approx(case.objective, rel=1e-6, abs=1e-6)
    serial = solve(smooth(seed), tol=1e-10)
    np.testing.assert_allclose(numbers(unique), numbers(serial), rtol=1e-5, atol=1e-6)

problem = stores(2, 1500)  # so that a third rank has no scenario
solution = solve(spread(problem))
pieces = everywhere(solution.structure.pieces)
assert not pieces.by_scenario and pieces.count >= 16 and solution.structure.scenarios == 2
assert solution.objective == pytest.approx(reference_optimum(problem)[1], rel=1e-7)
assert [y.shape for y in solution.gather(COMM).y] == [(2, 7500)]

solution = solve(spread(day(6)), method="ipm")
assert not everywhere(solution.structure.pieces).by_scenario
assert solution.objective == pytest.approx(reference_optimum(day(6))[1], rel=1e-6)
