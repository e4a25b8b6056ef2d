"""A side that the bounds already ensure is dropped, and so is a row that has no side left.

Empty rows are the plainest case. Such a row's dual is zero.
"""

from __future__ import annotations

import numpy as np

from ...core.tolerances import ROUNDING
from ...support.matrices import shared_if_equal
from ..model import Model, PrimalDual
from ..tables import cropped


def free_redundant_rows(model: Model, k: int) -> None:
    stage, activity = model.stages[k], model.activity(k)
    idle = {}
    for sign in (1, -1):
        reach = activity.reach[-sign]
        most = np.where(reach.infinite > 0, np.finfo(float).max, -reach.finite)
        idle[sign] = stage.side(sign) >= most - ROUNDING * reach.terms
    # An equality stays one, since its multiplier is then free.
    allowed = (stage.row_lower < stage.row_upper) | (idle[1] & idle[-1])
    for sign, name in ((1, "row_upper"), (-1, "row_lower")):
        side = getattr(stage, name)
        dropped = idle[sign] & allowed & np.isfinite(side)
        if dropped.any():
            side = shared_if_equal(np.where(dropped, sign * np.inf, side))
            model.change(k, dropped.any(axis=0).sum(), None, **{name: side})


def remove_free_rows(model: Model, k: int) -> None:
    stage = model.stages[k]
    kept = np.isfinite(stage.row_lower).any(axis=0) | np.isfinite(stage.row_upper).any(axis=0)
    if kept.all():
        return

    def postsolve(at: PrimalDual) -> None:
        whole = np.zeros((len(at.duals[k]), len(kept)))
        whole[:, kept] = at.duals[k]
        at.duals[k] = whole

    tables = ("row_lower", "row_upper", "moved", "unsure")
    vectors = {name: shared_if_equal(getattr(stage, name)[:, kept]) for name in tables}
    recourse, technology = cropped(stage.recourse, kept), cropped(stage.technology, kept)
    model.change(k, 0, postsolve, recourse=recourse, technology=technology, **vectors)
