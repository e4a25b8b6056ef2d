"""Finding the rows of some matrices that are multiples of each other in every scenario."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.tolerances import ROUNDING
from ..kernels.compiling import kernel
from ..kernels.hashing import scrambled
from ..kernels.signatures import Floats, Longs, Table
from ..kernels.sorting import first_equal
from ..support.matrices import MatrixStack, runs
from ..support.ranks import Ranks
from .tables import ends_of, mask_of, masked


def parallel_rows(
    matrices: Sequence[MatrixStack], candidates: np.ndarray, ranks: Ranks
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows `copies`, each of which is `ratio` times its row of `originals`. Collective.

    The matrices stand side by side, and beside those of the other ranks. Two random projections
    suggest the pairs, which are then compared entry by entry.
    """
    sums = np.zeros((len(candidates), 3))
    for number, matrix in enumerate(matrices):
        salt = np.uint64(((ranks.rank << 12) + number) << 36)
        _project(*ends_of(matrix), np.abs(matrix.values[0]), salt, sums)
    pattern, one, other = ranks.sum(sums).T
    rows = np.flatnonzero(candidates & (one > 0))
    keys = (pattern + np.round(other / one, 9)).take(rows)
    originals = rows[first_equal(keys.view(np.int64))]
    copies, originals = rows[rows != originals], originals[rows != originals]
    if not len(copies):
        return copies, originals, np.zeros(0)
    size_ratio = one[copies] / one[originals]
    misses = np.zeros((2, len(copies)))
    for matrix in matrices:
        misses += _misses(matrix, copies, originals, size_ratio)
    fits = ranks.sum(misses) == 0
    found = fits.any(axis=0)
    return copies[found], originals[found], np.where(fits[0], size_ratio, -size_ratio)[found]


@kernel
def _project(rows: Longs, columns: Longs, sizes: Floats, salt: np.uint64, sums: Table) -> None:
    """Add each row's pattern once, and its magnitudes twice, with random weights by column."""
    for k in range(len(rows)):
        bits = salt + np.uint64(columns[k])
        for way in range(3):
            bits = scrambled(bits)
            weight = 1.0 + np.int64(bits >> np.uint64(12)) * 2.0**-52
            sums[rows[k], way] += weight * sizes[k] if way else weight


def _misses(
    matrix: MatrixStack, copies: np.ndarray, originals: np.ndarray, ratio: np.ndarray
) -> np.ndarray:
    """By pair, the count of entries that are not `ratio` times the original's, or `-ratio`."""
    matrix = masked(matrix, mask_of(np.r_[copies, originals], matrix.shape[0]))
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
