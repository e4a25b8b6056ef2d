"""The root node: the relaxation's bound, and cuts that carry it into the master and beyond.

Cuts at the master's own optimum zigzag. The in-out method (Ben-Ameur and Neto, 2007; Fischetti,
Ljubić and Sinnl, 2017) separates a point between that optimum and a feasible one instead.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....core.solution import Status
from ....core.tolerances import REMOTE_BOUND
from ...recourse.protocol import Verdict
from ..search import Search
from .node_lp import Relaxed
from .separation import Separation

_MOST_ROUNDS = 60
_PATIENCE, _LEAST_RISE = 4, 1e-3
"""The rounds end once so many have raised the bound by less than this share of the objective."""


def core_point(cuts: Separation, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
    """A point inside moderate bounds that has recourse, if one of a few tries finds it."""
    for share in (0.5, 0.95, 0.05) if (np.maximum(upper, -lower) < REMOTE_BOUND).all() else ():
        if cuts.at(x := lower + share * (upper - lower)).verdict is Verdict.FEASIBLE:
            return x
    return None


def in_out(
    search: Search, cuts: Separation, inner: np.ndarray, relax: Callable[[], Relaxed]
) -> bool:
    """Raise the search's bound, from a point that has recourse. False if it has not settled.

    A point that has recourse can still break the rounding of a feasibility cut. So where the
    recourse is incomplete, the optimum and points below it are tried too, for their cuts.
    """
    bounds, is_incomplete, integer = [], False, cuts.master.problem.first.integer
    for _ in range(_MOST_ROUNDS):
        if (lp := relax()).status is not Status.OPTIMAL:
            return False
        search.bound, x = max(search.bound, lp.bound), lp.values[: len(inner)]
        bounds.append(lp.bound)
        least = _LEAST_RISE * search.gap.size(search.objective(lp.bound))
        if (verdict := cuts.at(middle := (x + inner) / 2).verdict) is Verdict.UNSOLVED:
            return False
        if verdict is not Verdict.FEASIBLE:
            is_incomplete = True
        elif len(bounds) > _PATIENCE and lp.bound - bounds[-1 - _PATIENCE] <= least:
            return True
        else:
            inner = middle
        if is_incomplete:
            fractions = integer * (x % 1)
            for outer in (x, x - fractions / 3, x - fractions + fractions**2):
                cuts.at(outer)
        cuts.master.separate(lp, 0.0, rounding=True)
    return False
