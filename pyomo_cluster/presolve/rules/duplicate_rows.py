"""Of rows that are multiples of each other, one takes the tightest sides and the others go."""

from __future__ import annotations

import numpy as np

from ...core.tolerances import ROUNDING
from ...support.ranks import Ranks
from ..model import Model, PrimalDual
from ..parallel import parallel_rows
from ..tables import combined, updated


def merge_duplicate_rows(model: Model, k: int) -> None:
    stage = model.stages[k]
    everything = np.ones(stage.recourse.shape[0], dtype=bool)
    copies, originals, ratio = parallel_rows(
        [stage.recourse, stage.technology], everything, Ranks()
    )
    if len(copies):
        model.apply(_merge, k, copies, originals, ratio)


def _merge(
    k: int, copies: np.ndarray, originals: np.ndarray, ratio: np.ndarray, model: Model
) -> None:
    stage, kept = model.stages[k], np.unique(originals)
    rows, leader = np.r_[kept, copies], np.r_[kept, originals]
    ratio = np.r_[np.ones(len(kept)), ratio]
    ends = stage.row_lower[:, rows] / ratio, stage.row_upper[:, rows] / ratio
    ends = np.minimum(*ends), np.maximum(*ends)
    _, lower, into = combined(np.maximum, ends[0], leader)
    upper = combined(np.minimum, ends[1], leader)[1]
    shares = []
    for end, best in zip(ends, (lower, upper), strict=True):
        gave = (end == best[:, into]).astype(float)
        shares.append(gave / combined(np.add, gave, into)[1][:, into] / ratio)
    # Rows whose sides cross are left as they are, for the proof of infeasibility to name.
    touching = np.isfinite(lower) & (np.abs(lower - upper) <= ROUNDING * np.abs(lower))
    merged = ((lower <= upper) | touching)[:, into]

    def postsolve(at: PrimalDual) -> None:
        """The multiplier goes to the rows that gave the side."""
        dual = at.duals[k][:, leader]
        shared = dual * np.where(dual > 0, *shares)
        at.duals[k][:, rows] = np.where(merged, shared, at.duals[k][:, rows])

    changes = {}
    for name, side, none in (("row_lower", lower, -np.inf), ("row_upper", upper, np.inf)):
        new = np.where(rows == leader, np.where(touching, lower, side)[:, into], none)
        old = getattr(stage, name)
        changes[name] = updated(old, rows, np.where(merged, new, old[:, rows]))
    model.change(k, (merged.any(axis=0) & (rows != leader)).sum(), postsolve, **changes)
