"""GMRES where rounding keeps it from its tolerance."""

import numpy as np
import pytest

from pyomo_cluster.kkt.krylov import Gmres


@pytest.mark.parametrize("seed", range(10))
def test_stagnation_does_not_spoil_the_solution(seed):
    """The preconditioner leaves a few directions out, but for a little noise."""
    rng, size = np.random.default_rng(seed), 200
    matrix = np.eye(size) + 0.1 * rng.normal(size=(size, size)) / size**0.5
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    weights = np.logspace(0, -60, size).clip(min=1e-12) * rng.choice([-1, 1], size)
    inverse, rhs = np.linalg.inv(matrix) @ (basis * weights) @ basis.T, rng.normal(size=size)
    found = Gmres(matrix.__matmul__, inverse.__matmul__, np.dot).solve(rhs, 0.0, 100)
    assert np.linalg.norm(rhs - matrix @ found.solution) <= np.linalg.norm(rhs)
