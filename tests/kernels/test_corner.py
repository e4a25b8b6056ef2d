"""The pieces' contributions to the top, where a part of each border is the piece's own."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_cluster.kernels.block import Pattern, from_lanes
from pyomo_cluster.kernels.corner import Corner, own_count
from pyomo_cluster.kernels.factors import BlockFactors
from pyomo_cluster.kernels.lanes import zeros
from pyomo_cluster.kernels.pivots import Regularization
from pyomo_cluster.kernels.team import Team
from pyomo_cluster.methods.ipm.blocks import blocks_of
from pyomo_cluster.methods.ipm.scaling import Scaling
from pyomo_cluster.structure.parts import parts_of
from pyomo_cluster.support.ranks import Ranks
from tests.kernels.test_ldl import wide_border


def as_matrix(corner, values):
    size, matrix = corner.top.size, np.zeros((corner.top.size,) * 2)
    if corner.dense:
        matrix[np.ix_(corner.border, corner.border)] = values.reshape(len(corner.border), -1)
    else:
        matrix[corner.filled.low, corner.filled.high] = values[size:]
        matrix[np.diag_indices(size)] = values[:size]
    return matrix


@pytest.mark.parametrize("top", [200, 2500])
@pytest.mark.parametrize("own", [0, 1, 5, 100, 130])
@pytest.mark.parametrize("rows", [1, 4, 20])
def test_the_contributions_add_up_to_the_dense_complement(top, own, rows):
    rng, count = np.random.default_rng(own), 11
    first, part = parts_of(wide_border(count, rows), Ranks())
    width, nodes = part.pattern.borders, rng.permutation(top)
    common, others = np.split(nodes, [width - min(own, width)])
    borders = np.array(
        [np.r_[rng.permutation(others)[: width - len(common)], common] for _ in part.weight]
    )
    part = replace(part, borders=borders if own else borders[:1])
    wider = {
        "cost": np.zeros((1, top)),
        "curvature": np.zeros((1, top)),
        "scale": np.ones((1, top)),
    }
    first = replace(first, bounds=(np.zeros((1, top)), np.ones((1, top))), **wider)
    root, block = blocks_of([first, part], Scaling([], 1.0, 1.0), indefinite=False)
    assert own_count(block.borders) == min(own, width)

    pattern, diagonal = block.pattern, zeros(root.rows + block.rows)
    nodes = block.nodes(diagonal)
    nodes[:] = pattern.sign[:, None] * rng.uniform(0.5, 2, nodes.shape)
    expected, size = np.zeros((top, top)), block.size
    pieces = zip(from_lanes(nodes, count), block.values(block.refs, np.arange(count)), strict=True)
    for (pivots, values), weight, border in zip(pieces, block.weights, borders, strict=True):
        whole = np.diag(np.r_[pivots, np.zeros(width)])
        whole[pattern.low, pattern.high] = whole[pattern.high, pattern.low] = values
        inner, outer = whole[:size, :size], whole[:size, size:]
        expected[np.ix_(border, border)] -= weight * outer.T @ np.linalg.solve(inner, outer)

    corner = Corner(root.pattern, [block.borders])
    assert corner.dense == (top == 200)
    with Team(2) as team:
        found = BlockFactors([block], team, corner).factor(diagonal, Regularization(0.0, 0.0))
    np.testing.assert_allclose(as_matrix(corner, found), np.triu(expected), atol=1e-10)


def test_the_pattern_has_the_tops_entries_and_each_clique_once():
    rng, size = np.random.default_rng(0), 400
    low, high = np.nonzero(np.triu(rng.random((size, size)) < 0.01, 1))
    top = Pattern(np.ones(size), np.zeros(size, bool), 0, low, high)
    borders = [
        np.array([rng.permutation(size)[:k] for _ in range(n)]) for n, k in ((9, 7), (1, 20))
    ]
    expected = np.zeros((size, size), dtype=bool)
    expected[low, high] = True
    for border in (*borders[0], *borders[1]):
        expected[np.ix_(border, border)] = True
    corner = Corner(top, borders)
    for _ in range(2):
        filled, own = corner.filled, corner.entries(low, high)
        assert sorted(zip(filled.low, filled.high, strict=True)) == [
            tuple(entry) for entry in np.argwhere(np.triu(expected, 1))
        ]
        np.testing.assert_array_equal((filled.low[own], filled.high[own]), (low, high))
        corner.release()
