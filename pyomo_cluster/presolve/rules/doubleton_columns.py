"""A column in two rows goes if one of them is an equality that keeps it in bounds."""

from __future__ import annotations

import numpy as np

from ..model import Model, equalities
from ..substitution import implied_free, substitute, usable_pivots

_LONGEST_ROW = 8
"""A longer equality is not merged into another row, since pieces could not be cut between them."""


def remove_doubleton_columns(model: Model, k: int) -> None:
    stage, matrix = model.stages[k], model.stages[k].recourse
    lengths = np.bincount(np.r_[matrix.rows, stage.technology.rows], minlength=matrix.shape[0])
    usable = (equalities(stage) & (lengths <= _LONGEST_ROW))[matrix.rows]
    entries = np.flatnonzero(usable & (np.bincount(matrix.columns)[matrix.columns] == 2))
    substitute(model, k, usable_pivots(model, k, implied_free(model, k, entries)))
