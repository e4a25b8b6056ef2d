"""A side that the bounds cannot reach is moved to where they can, and the conflict is noted.

Its *clarity* is the shortfall over what could excuse it: the tolerance, on the row's own scale
and on values that may be another solve's results. Above one, the problem is infeasible. Below
one, it may still have a point that is optimal within the tolerance.
"""

from __future__ import annotations

import numpy as np

from ...core.tolerances import ROUNDING
from ...support.matrices import MatrixStack
from ..model import TOP, Model, PrimalDual, Stage, side
from ..tables import anywhere, cropped, updated
from .fixed_columns import inexact


def note_conflicts(model: Model, k: int) -> None:
    for sign in (1, -1):
        _widen(model, k, sign)


def _widen(model: Model, k: int, sign: int) -> None:
    stage, reach = model.stages[k], model.activity(k).reach[sign]
    short = anywhere(side(stage, sign) < reach.value)
    if not short.any():
        return
    rows = np.flatnonzero(short)
    least, most = reach.value[:, rows], side(stage, sign)[:, rows]
    unsure = model.unsure[k][:, rows] + _unsure(cropped(stage.recourse, short), stage, sign)
    unsure = unsure + _unsure(cropped(stage.technology, short), model.stages[TOP], sign)
    noise = ROUNDING * (reach.terms[:, rows] + model.moved[k][:, rows])
    shortfall = np.fmax(least - most, 0.0)
    clarity = np.where(shortfall > noise, shortfall / (model.tol * (1 + unsure) + noise), 0.0)
    model.clarity = max(model.clarity, float(clarity.max()))

    def postsolve(at: PrimalDual) -> None:
        at.duals[k][:, rows] -= sign * (clarity >= at.clarity)

    own, other = ("row_upper", "row_lower")[::sign]
    widened = updated(getattr(stage, own), rows, sign * np.maximum(most, least))
    # An equality moves as a whole.
    equal = stage.row_lower == stage.row_upper
    changes = {own: widened, other: np.where(equal, widened, getattr(stage, other))}
    model.change(k, 0, postsolve, **changes)
    model.require(False)  # Other data would have other conflicts.


def _unsure(matrix: MatrixStack, stage: Stage, sign: int) -> np.ndarray:
    """By row, the magnitudes of the inexact terms in the least of `sign * row`."""
    a = sign * matrix.values
    bound = np.where(a > 0, stage.lower[:, matrix.columns], stage.upper[:, matrix.columns])
    terms = MatrixStack(matrix.shape, matrix.rows, matrix.columns, np.abs(a) * inexact(bound))
    return terms.dot(np.ones(matrix.shape[1]))
