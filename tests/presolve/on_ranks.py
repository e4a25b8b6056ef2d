"""Run under mpiexec by tests/methods/ipm/test_ranks.py."""

import pytest

from pyomo_cluster import solve
from tests.methods.ipm.on_ranks import COMM, everywhere, spread
from tests.presolve.untidy import assert_kkt, untidy

for seed in range(6):
    problem = untidy(seed)
    solution, serial = solve(spread(problem)), solve(problem, presolve=False)
    assert everywhere(solution.status) == serial.status, seed
    if serial.status == "optimal":
        assert everywhere(solution.objective) == pytest.approx(serial.objective, rel=1e-6, abs=1e-6)
        assert_kkt(problem, solution.gather(COMM))
