"""Where to draw the buses of a grid that comes without coordinates."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

from ..grid import Grid

_PIVOTS, _SMALL, _SWEEPS = 40, 400, 200
_LEAST_DISTANCE = 1e-9


def places_of(grid: Grid) -> np.ndarray:
    """The grid's own coordinates, or ones whose distances follow the counts of branches between.

    Those come from pivot scaling (Brandes and Pich, 2007). A small grid is then relaxed by stress
    majorisation (Gansner, Koren and North, 2005).
    """
    n, own = len(grid.buses), grid._details.buses.place if grid._details else np.zeros((0, 2))
    if len(own) == n and np.isfinite(own).all():
        return own
    ends = grid.branch_from.astype(np.int32), grid.branch_to.astype(np.int32)
    graph, rng = sp.csr_matrix((np.ones(len(ends[0])), ends), (n, n)), np.random.default_rng(0)
    pivots = np.arange(n) if n <= _SMALL else rng.choice(n, _PIVOTS, replace=False)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops = np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 2)
    squares = hops**2 - (hops**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), False)
    place = np.pad(left[:, :2] * np.sqrt(sizes[:2]), ((0, 0), (0, max(0, 2 - n))))
    place += 0.01 * rng.standard_normal((n, 2))
    if 1 < n <= _SMALL:
        weight = np.divide(1, hops**2, np.zeros((n, n)), where=hops > 0)
        inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight)
        for _ in range(_SWEEPS):
            apart = np.hypot(*(place[:, k, None] - place[:, k] for k in (0, 1)))
            pull = weight * hops / np.maximum(apart, _LEAST_DISTANCE)
            place = inverse @ (pull.sum(axis=1, keepdims=True) * place - pull @ place)
    return place
