"""Sorting, colouring and ordering kernels, against numpy and against their definitions."""

import numpy as np
import pytest

from pyomo_cluster.kernels.canonical import canonical_order
from pyomo_cluster.kernels.graphs import Adjacency, bundles, refined
from pyomo_cluster.kernels.sorting import distinct, first_equal, grouped


@pytest.mark.parametrize("kinds", [1, 7, 200_000])
def test_keys_are_numbered_and_grouped_as_numpy_does(kinds):
    keys = np.random.default_rng(kinds).integers(kinds, size=100_000)
    values, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    assert all(map(np.array_equal, distinct(keys), (values, places)))
    assert np.array_equal(first_equal(keys), firsts[places])
    start, items = grouped(keys, kinds)
    assert np.array_equal(items, np.argsort(keys, kind="stable"))
    assert np.array_equal(np.diff(start), np.bincount(keys, minlength=kinds))


def test_refined_colours_tell_the_distance_from_the_end_of_a_path():
    nodes = np.arange(2000)
    graph = Adjacency.of(len(nodes), nodes[:-1], nodes[1:])
    colours = refined(graph, np.ones(len(nodes), dtype=np.uint64), 5)
    distance = np.minimum(np.minimum(nodes, nodes[::-1]), 5)
    assert np.array_equal(first_equal(colours.view(np.int64)), first_equal(distance))


def tree(branches, levels):
    child = np.arange(1, (branches**levels - 1) // (branches - 1))
    return np.array([child, (child - 1) // branches])


def torus(rows, columns):
    node = np.arange(rows * columns).reshape(rows, columns)
    return np.array(
        [np.tile(node.ravel(), 2), np.r_[np.roll(node, 1, 0), np.roll(node, 1, 1)].ravel()]
    )


def ordered(*graphs):
    """Each graph's hash, and its edges as pairs of places in the order."""
    first = np.cumsum([0, *(edges.max() + 1 for edges in graphs)], dtype=np.int32)
    ends = np.hstack([edges + start for edges, start in zip(graphs, first, strict=False)])
    plain = np.ones(first[-1], dtype=np.uint64)
    pieces = np.arange(len(graphs))
    order, hashes = canonical_order(Adjacency.of(first[-1], *ends), first, pieces, plain, plain)
    place = np.argsort(order)
    return hashes, [
        {frozenset(pair) for pair in (place[edges + start] - start).T.tolist()}
        for edges, start in zip(graphs, first, strict=False)
    ]


@pytest.mark.parametrize("edges", [tree(2, 8), tree(5, 4), torus(6, 9), torus(7, 7)])
def test_shuffled_copies_of_a_symmetric_graph_come_out_the_same(edges):
    rng = np.random.default_rng(0)
    hashes, found = ordered(*(rng.permutation(edges.max() + 1)[edges] for _ in range(6)))
    assert len(set(hashes)) == 1 and all(each == found[0] for each in found)
    assert len(found[0]) == edges.shape[1]


def test_graphs_that_look_alike_from_nearby_get_different_hashes():
    assert len(set(ordered(torus(6, 10), torus(5, 12), torus(4, 15))[0])) == 3


@pytest.mark.parametrize("seed", range(4))
def test_a_tree_falls_into_equal_subtrees_however_it_is_numbered(seed):
    edges = np.random.default_rng(seed).permutation(364)[tree(3, 6)]
    sizes = np.bincount(next(bundles(Adjacency.of(364, *edges), np.ones(364), [20])))
    assert sizes[sizes > 0].tolist() == [13] * 28
