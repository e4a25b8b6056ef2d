"""Testing one optimal basis against many scenarios at once.

With r = W y a scenario's program is: min cost'y, [W, -I] v = 0, v = (y, r) within bounds. Only
those bounds differ between a block's scenarios. An optimal basis stays dual feasible, so it is
optimal wherever its basic variables keep their bounds: a polyhedron in the random bounds.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ....support.matrices import varies
from .closed_forms import Ranges

_PROBE = 64
_LEADING_ROWS = 3
_ZERO_REDUCED_COST = 1e-11
_TIE = 1e-13
_RANKING_PROBE = 1000
_DEGENERATE = 1.5
"""The mean number of optimal duals per scenario from which choosing among them pays."""


class RandomBounds:
    """Which bounds of v = (y, r) are random. They are numbered lower first, then upper.

    The bounds are `shared + dependence @ parameters`. An equality's sides share a parameter.
    """

    def __init__(self, ranges: Ranges, moving_rows: np.ndarray) -> None:
        def equal(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            return (lower == upper).all(axis=0)

        lower, upper = (
            np.r_[varies(bound), (varies(side) | moving_rows) & np.isfinite(side[0])]
            for bound, side in ((ranges.lower, ranges.row_lower), (ranges.upper, ranges.row_upper))
        )
        fixed = np.r_[equal(ranges.lower, ranges.upper), equal(ranges.row_lower, ranges.row_upper)]
        self.size = len(lower)
        self.random = np.flatnonzero(np.r_[lower, upper])
        twin = np.r_[np.zeros(self.size, dtype=bool), fixed][self.random]
        self.sources, parameter = np.unique(self.random - self.size * twin, return_inverse=True)
        entries = (np.ones(len(parameter)), (self.random, parameter))
        self.dependence = sp.csr_array(entries, shape=(2 * self.size, len(self.sources)))

    def split(self, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
        """All bounds with the random ones set to zero, and the parameters (k, scenarios)."""
        arrays = (ranges.lower, ranges.row_lower, ranges.upper, ranges.row_upper)
        shared = np.concatenate([v[0] for v in arrays])
        shared[self.random] = 0.0
        starts = np.cumsum([0] + [v.shape[1] for v in arrays])
        parameters = np.empty((len(self.sources), ranges.count))
        for k, source in enumerate(self.sources):
            which = np.searchsorted(starts, source, side="right") - 1
            parameters[k] = arrays[which][:, source - starts[which]]
        return shared, parameters


class Basis:
    """An optimal basis: v = offset + slopes @ parameters, wherever that keeps its bounds."""

    def __init__(
        self,
        matrix: sp.csc_array,
        random: RandomBounds,
        basic: np.ndarray,
        duals: np.ndarray,
        reduced_costs: np.ndarray,
        values: np.ndarray,
        bounds: np.ndarray,
    ) -> None:
        """`matrix` is [W, -I]; `values` and `bounds` are those of the scenario that was solved."""
        size = random.size
        lower, upper = bounds[:size], bounds[size:]
        decided = np.abs(reduced_costs) > _ZERO_REDUCED_COST
        at_upper = np.where(decided, reduced_costs < 0, upper - values < values - lower)
        at_upper = np.isfinite(upper) & (at_upper | np.isinf(lower))
        resting = at_upper | np.isfinite(lower)
        resting[basic] = False
        self.duals = duals
        self.hits = 0
        self._matrix, self._basic = matrix, basic
        self._resting = np.flatnonzero(resting)
        self._active = self._resting + size * at_upper[self._resting]
        self._factors = splu(matrix[:, basic])

        dependence = random.dependence.toarray()
        self._slopes = self._completed(dependence)
        checked = np.r_[basic, basic + size]
        self._checked = checked[np.isfinite(bounds[checked])]
        self._variables = self._checked % size
        self._signs = np.where(self._checked < size, 1.0, -1.0)
        slack_slopes = self._slopes[self._variables] - dependence[self._checked]
        self._slack_slopes = self._signs[:, None] * slack_slopes
        self._moving = self._slack_slopes.any(axis=1)

    def covers(
        self, shared: np.ndarray, parameters: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The columns of `parameters` in which this basis is optimal, and their y."""
        offset = self._completed(shared)
        least = -tolerance - self._signs * (offset[self._variables] - shared[self._checked])
        n = self._matrix.shape[1] - self._matrix.shape[0]
        if (least[~self._moving] > 0).any():
            return np.zeros(0, dtype=np.int64), np.zeros((0, n))
        slopes, least = self._slack_slopes[self._moving], least[self._moving, None]
        candidates = np.arange(parameters.shape[1])
        if len(candidates) > 4 * _PROBE and len(slopes) > _LEADING_ROWS:
            # Most scenarios fail one of a few rows, which a small sample finds.
            failures = slopes @ parameters[:, :: len(candidates) // _PROBE] < least
            leading = []
            for _ in range(_LEADING_ROWS):
                leading.append(failures.sum(axis=1).argmax())
                failures = failures & ~failures[leading[-1]]
            passing = (slopes[leading] @ parameters >= least[leading]).all(axis=0)
            candidates = np.flatnonzero(passing)
            parameters = parameters.take(candidates, axis=1)
        fits = np.flatnonzero((slopes @ parameters >= least).all(axis=0))
        return candidates[fits], offset[:n] + parameters.take(fits, axis=1).T @ self._slopes[:n].T

    def _completed(self, bounds: np.ndarray) -> np.ndarray:
        """v from the bounds, for one vector of them or for several columns."""
        v = np.zeros((self._matrix.shape[1], *bounds.shape[1:]))
        v[self._resting] = bounds[self._active]
        v[self._basic] = -self._factors.solve(self._matrix @ v)
        return v


def common_duals(
    random: RandomBounds,
    shared: np.ndarray,
    parameters: np.ndarray,
    reduced_costs: np.ndarray,
    labels: np.ndarray,
) -> np.ndarray:
    """Labels that use few duals, each scenario still getting one that is optimal for it.

    Degenerate scenarios have many optimal duals, and can stay together if they have one in
    common (Song and Luedtke 2015, Lemma 2.4). `reduced_costs` has a row per label, over v.
    """
    multipliers = np.hstack([np.maximum(reduced_costs, 0), np.minimum(reduced_costs, 0)])
    shared = np.where(np.isfinite(shared), shared, 0.0)
    constants = multipliers @ shared
    slopes = multipliers @ random.dependence
    size = np.abs(multipliers) @ (
        np.abs(shared) + random.dependence @ np.abs(parameters).max(axis=1)
    )
    least = (constants - _TIE * size)[labels] + np.einsum("sk,ks->s", slopes[labels], parameters)

    probe = slice(None, None, -(-len(labels) // _RANKING_PROBE))
    ties = slopes @ parameters[:, probe] + constants[:, None] >= least[probe]
    if ties.sum(axis=0).mean() < _DEGENERATE:
        return labels
    order, counts = [], ties.sum(axis=1)
    while counts.any():
        order.append(counts.argmax())
        covered = ties[order[-1]].copy()
        counts -= ties[:, covered].sum(axis=1)
        ties[:, covered] = False
    labels, waiting = labels.copy(), np.arange(len(labels))
    for j in order:
        optimal = slopes[j] @ parameters + constants[j] >= least
        labels[waiting[optimal]] = j
        waiting, least, parameters = waiting[~optimal], least[~optimal], parameters[:, ~optimal]
    return labels
