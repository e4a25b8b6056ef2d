"""The test of convexity, against eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_cluster import FirstStage, TwoStageProblem
from pyomo_cluster.checks.validation import nonconvexity
from pyomo_cluster.support.ranks import Ranks


def reason(hessian):
    first = FirstStage(cost=np.zeros(len(hessian)), hessian=hessian)
    return nonconvexity(TwoStageProblem(first, []), Ranks(), False)


@pytest.mark.parametrize("seed", range(20))
def test_a_singular_hessian_is_convex_until_an_eigenvalue_falls_below_zero(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 150))
    root = sp.random_array((size, size // 2), density=rng.uniform(0.02, 1), rng=rng).toarray()
    root[np.arange(size), np.arange(size) % (size // 2)] = 1.0
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    units = 10.0 ** rng.uniform(-4, 4, size)
    for least in (0.0, -1e-11, -1e-7, -0.1):
        hessian = root @ root.T + least * np.eye(size)
        assert np.linalg.eigvalsh(hessian)[0] == pytest.approx(least, abs=1e-12)
        assert bool(reason(hessian * np.outer(units, units))) == (least < -1e-9)


def test_the_variable_that_is_named_lies_where_the_objective_curves_down():
    hessian = 3 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)
    hessian[17, 18] = hessian[18, 17] = 4.0
    assert "17" in reason(hessian) or "18" in reason(hessian)
