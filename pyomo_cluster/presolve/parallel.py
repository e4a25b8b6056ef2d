"""Finding the rows of some matrices that are multiples of each other in every scenario."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..checks.optimality import ROUNDING
from ..support.matrices import MatrixStack, runs
from ..support.ranks import Ranks
from .tables import entries_of, mask_of


def parallel_rows(
    matrices: Sequence[MatrixStack], candidates: np.ndarray, ranks: Ranks
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows `copies`, each of which is `ratio` times its row of `originals`. Collective.

    The matrices stand side by side, and beside those of the other ranks. Two random projections
    suggest the pairs, which are then compared entry by entry.
    """
    size, rng = len(candidates), np.random.default_rng(ranks.rank)
    sums = np.zeros((3, size))
    for matrix in matrices:
        matrix = entries_of(matrix, candidates.take(matrix.rows))
        weights, places = rng.uniform(1, 2, (3, matrix.shape[1])), (matrix.rows, matrix.columns)
        sizes = np.abs(matrix.values[0])
        for k, values in enumerate((np.ones(matrix.nnz), sizes, sizes)):
            sums[k] += sp.coo_array((values, places), matrix.shape) @ weights[k]
    pattern, one, other = ranks.sum(sums)
    rows = np.flatnonzero(candidates & (one > 0))
    keys = pattern[rows] + np.round(other[rows] / one[rows], 9)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1.0))
    rows = rows[order]
    leaders = np.repeat(np.minimum.reduceat(rows, starts), np.diff(starts, append=len(rows)))
    order = np.flatnonzero(rows != leaders)
    order = order[np.argsort(rows[order])]
    copies, originals = rows[order], leaders[order]
    if not len(copies):
        return copies, originals, np.zeros(0)
    size_ratio = one[copies] / one[originals]
    misses = np.zeros((2, len(copies)))
    for matrix in matrices:
        misses += _misses(matrix, copies, originals, size_ratio)
    fits = ranks.sum(misses) == 0
    found = fits.any(axis=0)
    return copies[found], originals[found], np.where(fits[0], size_ratio, -size_ratio)[found]


def _misses(
    matrix: MatrixStack, copies: np.ndarray, originals: np.ndarray, ratio: np.ndarray
) -> np.ndarray:
    """By pair, the count of entries that are not `ratio` times the original's, or `-ratio`."""
    matrix = entries_of(matrix, mask_of(np.r_[copies, originals], matrix.shape[0])[matrix.rows])
    counts = np.bincount(matrix.rows, minlength=matrix.shape[0])
    order, starts = np.argsort(matrix.rows, kind="stable"), np.cumsum(counts) - counts
    lengths = np.minimum(counts[copies], counts[originals])
    pair = np.repeat(np.arange(len(copies)), lengths)
    one, other = (order[runs(starts[rows], lengths)] for rows in (copies, originals))
    given, scaled = matrix.values[:, one], ratio[pair] * matrix.values[:, other]
    misses = []
    for sign in (1, -1):
        wrong = (np.abs(given - sign * scaled) > ROUNDING * np.abs(given)).any(axis=0)
        wrong |= matrix.columns[one] != matrix.columns[other]
        misses.append(np.bincount(pair, wrong, len(copies)) + (counts[copies] != counts[originals]))
    return np.array(misses)
