import numpy as np
import scipy.sparse as sp

from pyomo_cluster.kernels import ordering
from pyomo_cluster.kernels.block import Pattern


def test_the_search_does_not_factor_a_graph_far_dearer_than_the_order_it_finds(monkeypatch):
    # Each scenario has rows on x_j and y_j, and on neighbouring y. Eliminating x first fills in.
    scenarios, n = 50, 60
    chain = sp.eye(n - 1, n) + sp.eye(n - 1, n, k=1)
    x_part = sp.vstack([sp.eye(n), sp.csr_array((n - 1, n))])
    y_part = sp.vstack([sp.eye(n), chain])
    matrix = sp.hstack([sp.vstack([x_part] * scenarios), sp.block_diag([y_part] * scenarios)])
    rows, columns = matrix.shape
    row, column = (each.astype(np.int32) for each in matrix.nonzero())
    sign = np.r_[np.ones(columns), -np.ones(rows)].astype(np.int8)
    spent, minimum_degree = [], ordering._minimum_degree

    def counted(graph):
        order, half = minimum_degree(graph), sp.triu(graph).tocoo()
        ones = np.ones(len(order), dtype=np.int8)
        own = Pattern(ones, ones < 0, 0, half.row.astype(np.int32), half.col.astype(np.int32))
        spent.append(ordering.evaluate(own, order).flops)
        return order

    monkeypatch.setattr(ordering, "_minimum_degree", counted)
    best = ordering.best_ordering(Pattern(sign, sign < 0, 0, column, columns + row))
    assert 0 < max(spent) < 10 * best.cost
