"""A mixed-integer program for HiGHS, which has no ordered sets: binaries stand in for them.

A set gets one *switch* for each run of `width` adjacent members, and at most one of its switches is
on. A member is zero unless a switch of its own is on. This needs a bound on each member.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..core.extensive import Program
from ..errors import InputError
from .entry_range import propagated_bounds

_PROPAGATION_ROUNDS = 10
_BOUND_ROUNDING = 1e-9
"""How far an integer may pass its bound, as 3 does that of 0.3 / 0.1."""


class UnboundedMember(InputError):
    """A member of an ordered set for which no bound was found."""


@dataclass(frozen=True, eq=False)
class Mixed:
    """`lp` has the original's `size` columns and then the switches.

    `covers` has a row for each of the columns `members`, with ones at its switches.
    """

    lp: Program
    size: int
    members: np.ndarray
    covers: sp.csr_array

    def choices(self, values: np.ndarray) -> np.ndarray:
        """The values of a point's integers and switches."""
        return np.rint(values[self.lp.is_integer]) + 0.0

    def bounds_at(
        self, least: np.ndarray, most: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The original's bounds, with its integers and switches at these values or between them."""
        lower, upper = self.lp.lower.copy(), self.lp.upper.copy()
        lower[self.lp.is_integer], upper[self.lp.is_integer] = (
            least,
            least if most is None else most,
        )
        off = self.members[self.covers @ upper[self.size :] == 0]
        lower[off] = upper[off] = 0.0
        return lower[: self.size], upper[: self.size]


def mixed(lp: Program) -> Mixed:
    """The program with switches in place of its sets."""
    integer = lp.is_integer
    lower = np.where(integer, np.ceil(lp.lower - _BOUND_ROUNDING), lp.lower)
    upper = np.where(integer, np.floor(lp.upper + _BOUND_ROUNDING), lp.upper)
    lp = replace(lp, lower=lower, upper=upper)
    n, sets = len(lp.cost), [each for each in lp.sets if len(each.members) > each.width]
    if not sets:
        return Mixed(lp, n, np.zeros(0, dtype=int), sp.csr_array((0, 0)))
    members = np.concatenate([each.members for each in sets])
    lower, upper = (bound[members] for bound in propagated_bounds(lp, _PROPAGATION_ROUNDS))
    if (unbounded := np.isinf(lower) | np.isinf(upper)).any():
        k = unbounded.argmax()
        ends = np.cumsum([len(each.members) for each in sets])
        each = sets[owner := int(ends.searchsorted(k, side="right"))]
        raise UnboundedMember(
            f"member {k - ends[owner] + len(each.members) + 1} of the SOS constraint {each.name} "
            f"has no {'lower' if np.isinf(lower[k]) else 'upper'} bound; give it one"
        )
    bands = [_band(len(each.members), each.width) for each in sets]
    covers = sp.csr_array(sp.block_diag(bands))
    counts = sp.block_diag([np.ones((1, band.shape[1])) for band in bands])
    k, switches = covers.shape
    picks = sp.csr_array((np.ones(k), members, np.arange(k + 1)), shape=(k, n))
    blocks = [[lp.matrix, None], [None, counts]]
    blocks += [[picks, -sp.diags_array(bound) @ covers] for bound in (lower, upper)]
    zeros, free = np.zeros(k), np.full(k, np.inf)
    wider = Program(
        np.r_[lp.cost, np.zeros(switches)],
        sp.block_array(blocks, format="csc"),
        np.r_[lp.row_lower, np.ones(len(sets)), zeros, -free],
        np.r_[lp.row_upper, np.ones(len(sets)), free, zeros],
        np.r_[lp.lower, np.zeros(switches)],
        np.r_[lp.upper, np.ones(switches)],
        constant=lp.constant,
        integer=np.r_[integer, np.ones(switches, dtype=bool)],
    )
    return Mixed(wider, n, members, covers)


def _band(size: int, width: int) -> sp.coo_array:
    switch, step = np.indices((size - width + 1, width)).reshape(2, -1)
    return sp.coo_array((np.ones(len(step)), (switch + step, switch)))
