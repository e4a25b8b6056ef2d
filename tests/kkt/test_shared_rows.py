"""Ranks hold the same top, and must compute the same numbers for it, bit for bit."""

import numpy as np
import pytest

from pyomo_cluster.kkt.krylov import METHODS


@pytest.mark.parametrize("name", ["gmres", "bicgstab", "qmr"])
@pytest.mark.parametrize("size", [21, 43])
def test_the_top_does_not_depend_on_what_follows_it(name, size):
    rng = np.random.default_rng(size)
    matrix, rhs = rng.normal(size=(size, size)), rng.normal(size=size)
    matrix += matrix.T

    def top(rest):
        def multiply(vector):
            return np.pad((matrix * vector[:size]).sum(axis=1), (0, rest))

        method = METHODS[name](multiply, np.copy, lambda a, b: (a * b)[:size].sum(), size)
        return method.solve(np.pad(rhs, (0, rest)), 0.0, 12).solution[:size]

    assert top(0).any() and np.array_equal(top(0), top(100))
