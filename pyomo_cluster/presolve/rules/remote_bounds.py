"""A remote bound that cannot bind is dropped, since it would only spoil the scaling and the start.

It cannot bind if a row ensures it with the help of nearer bounds alone, which all stay. Near
bounds are worth keeping even then, as they give their columns pivots.
"""

from __future__ import annotations

import numpy as np

from ...core.tolerances import REMOTE_BOUND
from ...support.matrices import shared_if_equal
from ..activity import Activity, implied_bounds
from ..model import TOP, Model, Rows, Stage
from ..tables import anywhere, entries_of, mask_of

_BOUNDS = ("lower", "upper")


def drop_remote_bounds(model: Model, k: int) -> None:
    stage = model.stages[k]
    if (remote := anywhere(_is_remote(stage.lower) | _is_remote(stage.upper))).any():
        rows = stage.recourse.rows[remote[stage.recourse.columns]]
        model.apply(_drop, model.rows(k, mask_of(rows, stage.n_rows)))


def _drop(rows: Rows, model: Model) -> None:
    stage = model.stages[rows.k]
    lower, upper = _near(stage)
    remote = anywhere((lower != stage.lower) | (upper != stage.upper))
    activity = Activity.of(rows.own, lower, upper)
    activity += Activity.of(rows.outer, *_near(model.stages[TOP]))
    matrix = entries_of(rows.own, remote[rows.own.columns])
    implied = implied_bounds(matrix, activity, rows.sides(model), (lower, upper))
    for name, near, sign, ensured in zip(_BOUNDS, (lower, upper), (-1, 1), implied, strict=True):
        bound = getattr(stage, name)
        dropped = (near != bound) & (sign * ensured <= sign * bound)
        if dropped.any():
            new = shared_if_equal(np.where(dropped, sign * np.inf, bound))
            model.change(rows.k, dropped.any(axis=0).sum(), None, **{name: new})


def _is_remote(bounds: np.ndarray) -> np.ndarray:
    return ((bounds <= -REMOTE_BOUND) | (bounds >= REMOTE_BOUND)) & np.isfinite(bounds)


def _near(stage: Stage) -> tuple[np.ndarray, np.ndarray]:
    """The bounds without the remote ones."""
    live = stage.lower < stage.upper
    lower = np.where(live & (stage.lower <= -REMOTE_BOUND), -np.inf, stage.lower)
    upper = np.where(live & (stage.upper >= REMOTE_BOUND), np.inf, stage.upper)
    return shared_if_equal(lower), shared_if_equal(upper)
