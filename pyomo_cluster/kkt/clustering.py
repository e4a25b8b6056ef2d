"""Clusters of feature vectors, by SciPy and scikit-learn, in memory linear in their number."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.options import Options

DIMENSIONS = 32
"""Longer features are projected at random to this length, which keeps distances roughly."""

_CELL = 1024
"""The most points that are clustered together. Hierarchical clustering is quadratic in this."""

_LLOYD_STEPS = 10


def projection(length: int, seed: int) -> np.ndarray:
    """The (length, at most DIMENSIONS) matrix that shortens features."""
    if length <= DIMENSIONS:
        return np.eye(length)
    return np.random.default_rng(seed).normal(size=(length, DIMENSIONS)) / np.sqrt(DIMENSIONS)


def cluster(
    features: np.ndarray, weights: np.ndarray, count: int, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Labels for exactly `count` clusters, and each one's member nearest to its weighted mean."""
    features = np.nan_to_num(features, posinf=0.0, neginf=0.0)
    features = features / max(np.abs(features).max(initial=0.0), 1e-300)
    labels = np.empty(len(features), dtype=np.intp)
    used = 0
    for members, share in _cells(features, np.arange(len(features)), count):
        labels[members] = used + _labels(features[members], weights[members], share, options)
        used += share
    centres = _centres(features, weights, labels)
    order = np.lexsort((np.linalg.norm(features - centres[labels], axis=1), labels))
    return labels, order[np.searchsorted(labels[order], np.arange(count))]


def _centres(features: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    shares = weights / np.bincount(labels, weights)[labels]
    return sp.csr_array((shares, (labels, np.arange(len(labels))))) @ features


def _cells(features: np.ndarray, members: np.ndarray, count: int) -> Iterator[tuple[Any, int]]:
    """Halve at the median of the widest coordinate until few enough clusters are in each cell."""
    if len(members) <= _CELL or count <= _CELL // 8:
        yield members, count
        return
    own = features[members]
    widest = own[:, np.ptp(own, axis=0).argmax()] if own.shape[1] else members
    halves = np.array_split(members[np.argsort(widest, kind="stable")], 2)
    yield from _cells(features, halves[0], count - count // 2)
    yield from _cells(features, halves[1], count // 2)


def _labels(features: np.ndarray, weights: np.ndarray, count: int, options: Options) -> np.ndarray:
    size = len(features)
    if count == size:
        return np.arange(size)
    if count == 1 or not np.ptp(features, axis=0).any():
        labels = np.zeros(size, dtype=np.intp)
    elif size <= _CELL:
        labels = _fit(features, weights, count, options)
    else:
        # Cluster the most remote points and an even spread, and give others the nearest centre.
        from sklearn.metrics import pairwise_distances_argmin

        remote = np.argsort(np.linalg.norm(features - features.mean(axis=0), axis=1))
        chosen = np.union1d(remote[-_CELL // 4 :], remote[:: 1 + 2 * size // _CELL])
        known = _fit(features[chosen], weights[chosen], count, options)
        with _openmp().limit(limits=1):
            labels = pairwise_distances_argmin(
                features, _centres(features[chosen], weights[chosen], known)
            )
        labels[chosen] = known
    # Equal points can leave clusters empty; other points then stand alone, to keep the count.
    _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
    spare = np.setdiff1d(np.arange(size), firsts)[: count - len(firsts)]
    labels[spare] = np.arange(len(firsts), count)
    return labels


def _fit(features: np.ndarray, weights: np.ndarray, count: int, options: Options) -> np.ndarray:
    if options.clustering != "kmeans":
        from scipy.cluster.hierarchy import fcluster, linkage
        from scipy.spatial.distance import pdist

        return fcluster(linkage(pdist(features), options.linkage), count, "maxclust") - 1
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    model = KMeans(count, n_init=1, max_iter=_LLOYD_STEPS, random_state=options.seed)
    # OpenMP threads would add in no fixed order, and hang in a forked process.
    with _openmp().limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(features, sample_weight=weights).labels_


@cache
def _openmp() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="openmp")
