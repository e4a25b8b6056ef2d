"""Equations that wait for their dense columns, against a dense solve."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_cluster.kernels.block import Pattern
from pyomo_cluster.kernels.delays import DENSE_COLUMN, Delays
from pyomo_cluster.kernels.ordering import best_ordering
from pyomo_cluster.kernels.pivots import Regularization
from pyomo_cluster.kernels.sparse_ldl import SparseFactors
from pyomo_cluster.kernels.sparse_plan import plan_of
from pyomo_cluster.kernels.team import Team

COLUMNS = 30


def chain(copies):
    """Equations tie each column to the next two. Each column is also in `copies` rows with the
    next, which have a slack each."""
    ties = sp.diags_array([1.0, -0.7, 0.3], offsets=[0, 1, 2], shape=(COLUMNS - 2, COLUMNS))
    pairs = sp.vstack([sp.eye_array(COLUMNS) + sp.eye_array(COLUMNS, k=1)] * copies)
    matrix = sp.block_array([[ties.tocsr()[::2], None], [pairs, sp.eye_array(pairs.shape[0])]])
    (m, n), entries = matrix.shape, matrix.tocoo()
    sign = np.r_[np.ones(n), -np.ones(m)]
    return Pattern(sign, np.zeros(n + m, bool), 0, entries.col, n + entries.row), entries.data


def test_equations_with_a_sparse_column_are_left_where_they_are():
    pattern, _ = chain(3)
    order = np.arange(pattern.size)[::-1]
    assert Delays(pattern).applied(order) is order


def test_a_small_diagonal_survives_the_equations_on_its_columns():
    pattern, values = chain(DENSE_COLUMN + 1)
    diagonal = np.where(pattern.sign > 0, 1e-9, 0.0)
    diagonal[:COLUMNS] = 1e-7
    upper = sp.coo_array((values, (pattern.low, pattern.high)), (pattern.size,) * 2)
    matrix = (upper + upper.T).toarray() + np.diag(diagonal + 1e-12 * pattern.sign)
    rhs = np.r_[np.random.default_rng(0).normal(size=COLUMNS), np.zeros(pattern.size - COLUMNS)]
    expected = pytest.approx(np.linalg.solve(matrix, rhs)[:COLUMNS], rel=1e-6)

    def solved(order):
        factors = SparseFactors(plan_of(pattern, order, 1), Team(1))
        factors.factor(values, diagonal, Regularization(1e-12, 1e-12))
        return factors.solve(rhs)[:COLUMNS]

    columns_last = np.roll(np.arange(pattern.size), -COLUMNS)
    assert solved(columns_last) != expected
    assert solved(Delays(pattern).applied(columns_last)) == expected


def test_the_best_order_has_each_equation_after_its_dense_columns():
    pattern, _ = chain(DENSE_COLUMN + 1)
    place = np.argsort(best_ordering(pattern, single=True).order)
    ties = pattern.high < np.count_nonzero(pattern.sign > 0) + (COLUMNS - 2) // 2
    assert (place[pattern.high[ties]] > place[pattern.low[ties]]).all()
