"""A remote bound that cannot bind is dropped, since it would only spoil the scaling and the start.

It cannot bind if a row ensures it with the help of nearer bounds alone, which all stay. Near
bounds are worth keeping even then, as they give their columns pivots.
"""

from __future__ import annotations

import numpy as np

from ...core.tolerances import REMOTE_BOUND
from ...support.matrices import shared_if_equal
from ..activity import Activity
from ..model import TOP, Model, Stage
from ..tables import combined, entries_of, updated


def drop_remote_bounds(model: Model, k: int) -> None:
    stage = model.stages[k]
    if not (_is_remote(stage.lower).any() or _is_remote(stage.upper).any()):
        return
    lower, upper = _near(stage)
    remote = ((lower != stage.lower) | (upper != stage.upper)).any(axis=0)
    matrix = entries_of(stage.recourse, remote[stage.recourse.columns])
    if not matrix.nnz:
        return
    activity = Activity.of(stage.recourse, lower, upper)
    activity += Activity.of(stage.technology, *_near(model.stages[TOP]))
    rows, least, most = matrix.rows, [], []
    for sign in (1, -1):
        a = sign * matrix.values
        term = a * np.where(a > 0, lower[:, matrix.columns], upper[:, matrix.columns])
        end = (stage.side(sign)[:, rows] - activity.reach[sign].without(rows, term)) / a
        least.append(np.where(a < 0, end, -np.inf))
        most.append(np.where(a > 0, end, np.inf))
    for name, near, sign, ends in (("lower", lower, -1, least), ("upper", upper, 1, most)):
        tightest = np.minimum(sign * ends[0], sign * ends[1])
        columns, ensured, _ = combined(np.minimum, tightest, matrix.columns)
        bound = getattr(stage, name)[:, columns]
        dropped = (near[:, columns] != bound) & (ensured <= sign * bound)
        if dropped.any():
            new = updated(getattr(stage, name), columns, np.where(dropped, sign * np.inf, bound))
            model.change(k, dropped.any(axis=0).sum(), None, **{name: new})


def _is_remote(bounds: np.ndarray) -> np.ndarray:
    return ((bounds <= -REMOTE_BOUND) | (bounds >= REMOTE_BOUND)) & np.isfinite(bounds)


def _near(stage: Stage) -> tuple[np.ndarray, np.ndarray]:
    """The bounds without the remote ones."""
    live = stage.lower < stage.upper
    lower = np.where(live & (stage.lower <= -REMOTE_BOUND), -np.inf, stage.lower)
    upper = np.where(live & (stage.upper >= REMOTE_BOUND), np.inf, stage.upper)
    return shared_if_equal(lower), shared_if_equal(upper)
