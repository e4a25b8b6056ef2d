"""An equality of two columns takes one of them out, and leaves its bounds to the other."""

from __future__ import annotations

import numpy as np

from ..model import Model, equalities
from ..substitution import substitute, usable_pivots


def remove_doubleton_rows(model: Model, k: int) -> None:
    stage, matrix = model.stages[k], model.stages[k].recourse
    pairs = equalities(stage) & (np.bincount(matrix.rows, minlength=matrix.shape[0]) == 2)
    pairs[stage.technology.rows] = False
    substitute(model, k, usable_pivots(model, k, np.flatnonzero(pairs[matrix.rows])))
