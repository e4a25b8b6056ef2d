"""Two columns that stand for one variable, as x - y does, become that variable.

Left apart they can grow together at no cost, and the iterates drift that way.
"""

from __future__ import annotations

import numpy as np

from ...core.tolerances import ROUNDING
from ...support.matrices import MatrixStack
from ...support.ranks import Ranks
from ..model import TOP, Model, PrimalDual
from ..parallel import parallel_rows
from ..tables import updated


def join_split_variables(model: Model, k: int) -> None:
    """Collective for the first stage."""
    stage = model.stages[k]
    floored = (np.isfinite(stage.lower) & (stage.lower < stage.upper)).all(axis=0)
    n = len(floored)
    cost = MatrixStack((n, 1), np.arange(n), np.zeros(n, dtype=int), stage.cost)
    matrices = [stage.recourse.T, stage.linking.T, cost]
    matrices += [other.technology.T for other in model.stages[1:] if k == TOP]
    ranks = model.ranks if k == TOP else Ranks()
    copies, originals, ratio = parallel_rows(matrices, floored & ~model.outer_locks(k)[2], ranks)
    opposite = np.flatnonzero(ratio < 0)
    chosen = opposite[np.unique(originals[opposite], return_index=True)[1]]
    if len(chosen):
        model.apply(_join, k, originals[chosen], copies[chosen], ratio[chosen])


def _join(k: int, plus: np.ndarray, minus: np.ndarray, ratio: np.ndarray, model: Model) -> None:
    stage = model.stages[k]
    floors, cost = (stage.lower[:, plus], stage.lower[:, minus]), stage.cost[:, minus]
    model.require(np.isfinite(floors))
    model.require(np.abs(cost - ratio * stage.cost[:, plus]) <= ROUNDING * np.abs(cost))

    def postsolve(at: PrimalDual) -> None:
        joined, (one, other) = at.values[k][:, plus], map(at.given, floors)
        at.values[k][:, plus] = np.maximum(one, joined - ratio * other)
        at.values[k][:, minus] = np.maximum(other, (joined - one) / ratio)

    ceilings = stage.upper[:, plus], stage.upper[:, minus]
    lower = updated(updated(stage.lower, plus, floors[0] + ratio * ceilings[1]), minus, 0.0)
    upper = updated(updated(stage.upper, plus, ceilings[0] + ratio * floors[1]), minus, 0.0)
    model.change(k, len(plus), postsolve, lower=lower, upper=upper)
