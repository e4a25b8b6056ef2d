"""A side that the bounds already ensure is dropped, and so is a row that has no side left.

Empty rows are the plainest case. Such a row's dual is zero.
"""

from __future__ import annotations

import numpy as np

from ...core.problem import Stage
from ...core.tolerances import ROUNDING
from ...support.matrices import columns_of, shared_if_equal
from ..activity import Activity
from ..model import Model, PrimalDual, Rows
from ..tables import anywhere, cropped, updated

_SIDES, _ROWS = ("row_lower", "row_upper"), ("recourse", "technology")
_LARGEST = np.finfo(float).max


def free_redundant_rows(model: Model, k: int) -> None:
    stage = model.stages[k]
    lower, upper = _redundant(stage.row_lower, stage.row_upper, model.activity(k))
    if (mask := anywhere(lower) | anywhere(upper)).any():
        model.apply(_drop_sides, model.rows(k, mask))


def _redundant(lower: np.ndarray, upper: np.ndarray, activity: Activity) -> list[np.ndarray]:
    """The lower and the upper sides that can go."""
    idle = []
    for most, reach in ((-lower, activity.reach[1]), (upper, activity.reach[-1])):
        reached = np.where(reach.infinite > 0, _LARGEST, -reach.finite)
        idle.append(most >= reached - ROUNDING * reach.terms)
    # An equality stays one, since its multiplier is then free.
    allowed = (lower < upper) | (idle[0] & idle[1])
    return [idle[0] & allowed & np.isfinite(lower), idle[1] & allowed & np.isfinite(upper)]


def _drop_sides(rows: Rows, model: Model) -> None:
    stage, sides, (own, outer) = model.stages[rows.k], rows.sides(model), rows.activities(model)
    masks = _redundant(*sides, own + outer if rows.outer.nnz else own)
    for name, none, old, dropped in zip(_SIDES, (-np.inf, np.inf), sides, masks, strict=True):
        if count := np.count_nonzero(anywhere(dropped)):
            new = updated(getattr(stage, name), rows.places, np.where(dropped, none, old))
            model.change(rows.k, count, None, **{name: new})


def remove_free_rows(model: Model, k: int) -> None:
    stage = model.stages[k]
    if not (kept := _has_a_side(stage)).all():
        model.apply(_remove_rows, k, kept)
        model.change(k, 0, None, **{name: cropped(getattr(stage, name), kept) for name in _ROWS})


def _has_a_side(stage: Stage) -> np.ndarray:
    return anywhere(np.isfinite(stage.row_lower)) | anywhere(np.isfinite(stage.row_upper))


def _remove_rows(k: int, kept: np.ndarray, model: Model) -> None:
    def postsolve(at: PrimalDual) -> None:
        whole = np.zeros((len(at.duals[k]), len(kept)))
        whole[:, kept] = at.duals[k]
        at.duals[k] = whole

    stage, rows = model.stages[k], np.flatnonzero(kept)
    model.require(kept | ~_has_a_side(stage))
    for sizes in (model.moved, model.unsure):
        sizes[k] = shared_if_equal(columns_of(sizes[k], rows))
    sides = {name: shared_if_equal(columns_of(getattr(stage, name), rows)) for name in _SIDES}
    model.change(k, 0, postsolve, **sides)
