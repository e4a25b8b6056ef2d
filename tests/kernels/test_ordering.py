"""Pivot orders, against the fill that a dense elimination and another library's order give."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pyomo_cluster.kernels import ordering
from pyomo_cluster.kernels.block import Pattern
from pyomo_cluster.kernels.graphs import Adjacency
from pyomo_cluster.kernels.minimum_degree import EARLY, FREE, HELD, minimum_degree
from pyomo_cluster.kernels.team import Team


def graph_of(matrix):
    half = sp.triu(matrix + matrix.T, 1).tocoo()
    return Adjacency.of(matrix.shape[0], half.row, half.col)


def fill(matrix, order):
    """The entries of L in the columns `order`, by eliminating on a dense pattern."""
    pattern, count = (matrix + matrix.T).toarray() != 0, 0
    for pivot in order:
        near = np.setdiff1d(np.flatnonzero(pattern[pivot]), pivot)
        pattern[np.ix_(near, near)], pattern[pivot], pattern[:, pivot] = True, False, False
        count += len(near)
    return count


def grid(side):
    chain = sp.eye_array(side, k=1)
    return sp.csr_array(sp.kronsum(chain, chain))


@pytest.mark.parametrize("seed", range(12))
def test_minimum_degree_fills_about_as_little_as_the_reference_implementation(seed):
    matrix = sp.random_array((150, 150), density=0.003 * seed, rng=seed) if seed else grid(15)
    size = matrix.shape[0]
    order = minimum_degree(graph_of(matrix), np.full(size, FREE, dtype=np.int8), np.inf)
    dominant = sp.csc_array(matrix + matrix.T + 2.0 * size * sp.eye_array(size))
    theirs = np.argsort(splu(dominant, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c)
    assert sorted(order) == list(range(size))
    assert fill(matrix, order) <= 1.1 * fill(matrix, theirs)


def test_a_chain_is_eliminated_towards_its_held_end_and_around_its_early_nodes():
    chain, role = sp.eye_array(41, k=1), np.full(41, FREE, dtype=np.int8)
    role[1::2], role[0] = EARLY, HELD
    assert list(minimum_degree(graph_of(chain), role, np.inf)) == list(range(40, 0, -2))


def test_an_order_that_is_too_dear_is_given_up():
    graph, role = graph_of(grid(20)), np.full(400, FREE, dtype=np.int8)
    assert minimum_degree(graph, role, 1e3) is None
    assert minimum_degree(graph, role, 1e6) is not None


def test_columns_that_all_scenarios_share_go_last():
    # Each scenario has rows on x_j and y_j, and on neighbouring y. Eliminating x first fills in.
    scenarios, n = 50, 60
    chain = sp.eye(n - 1, n) + sp.eye(n - 1, n, k=1)
    x_part = sp.vstack([sp.eye(n), sp.csr_array((n - 1, n))])
    y_part = sp.vstack([sp.eye(n), chain])
    matrix = sp.hstack([sp.vstack([x_part] * scenarios), sp.block_diag([y_part] * scenarios)])
    rows, columns = matrix.shape
    row, column = (each.astype(np.int32) for each in matrix.nonzero())
    sign = np.r_[np.ones(columns), -np.ones(rows)].astype(np.int8)
    pattern = Pattern(sign, sign < 0, 0, column, columns + row)
    by_hand = ordering.evaluate(pattern, np.r_[n : columns + rows, :n])
    assert ordering.best_ordering(pattern).cost <= by_hand.cost


@pytest.mark.parametrize(
    ("degrees", "dense"),
    [
        ({3: 10**6, 900: 170}, 170),  # capacities that every hour sees
        ({3: 10**6, 400: 5000}, 0),  # dense blocks, whose clique would be far larger than they are
        ({3: 10**6, 400: 5000, 8000: 20}, 20),
        ({3: 10**6, 100: 10}, 0),
    ],
)
def test_dense_nodes_are_set_aside_only_if_they_are_few(degrees, dense):
    degree = np.repeat(list(degrees), list(degrees.values()))
    assert ordering._are_dense(degree, len(degree)).sum() == dense


@pytest.mark.parametrize("density", [0.002, 0.02])
def test_a_team_finds_the_order_that_one_thread_does(density, monkeypatch):
    monkeypatch.setattr(ordering, "_LARGE", 100)
    a = sp.random_array((600, 500), density=density, random_state=0).tocoo()
    sign = np.r_[np.ones(600), -np.ones(500)].astype(np.int8)
    pattern = Pattern(sign, sign < 0, 0, a.row.astype(np.int32), 600 + a.col.astype(np.int32))
    with Team(2) as team:
        shared = ordering.best_ordering(pattern, True, team)
    np.testing.assert_array_equal(shared.order, ordering.best_ordering(pattern, True).order)
