"""Two columns that stand for one free variable, as x - y does, become that variable.

Left apart they can grow together at no cost, and the iterates drift that way.
"""

from __future__ import annotations

import numpy as np

from ..support.matrices import MatrixStack
from ..support.ranks import Ranks
from .model import TOP, Model, Numbers
from .parallel import parallel_rows
from .tables import updated


def join_split_variables(model: Model, k: int) -> None:
    """Collective for the first stage."""
    stage = model.stages[k]
    open_ended = np.isfinite(stage.lower).all(axis=0) & np.isinf(stage.upper).all(axis=0)
    n = len(open_ended)
    cost = MatrixStack((n, 1), np.arange(n), np.zeros(n, dtype=int), stage.cost)
    matrices = [stage.recourse.T, stage.linking.T, cost]
    matrices += [other.technology.T for other in model.stages[1:] if k == TOP]
    ranks = model.ranks if k == TOP else Ranks()
    copies, originals, ratio = parallel_rows(matrices, open_ended & ~model.outer_locks(k)[2], ranks)
    opposite = np.flatnonzero(ratio < 0)
    chosen = opposite[np.unique(originals[opposite], return_index=True)[1]]
    if not len(chosen):
        return
    plus, minus, ratio = originals[chosen], copies[chosen], ratio[chosen]
    floors = stage.lower[:, plus], stage.lower[:, minus]

    def undo(at: Numbers) -> None:
        joined, (one, other) = at.values[k][:, plus], map(at.given, floors)
        at.values[k][:, plus] = np.maximum(one, joined - ratio * other)
        at.values[k][:, minus] = np.maximum(other, (joined - one) / ratio)

    lower = updated(updated(stage.lower, plus, -np.inf), minus, 0.0)
    model.change(k, len(chosen), undo, lower=lower, upper=updated(stage.upper, minus, 0.0))
