"""A column in one row goes if it is a slack without cost, or if an equality keeps it in bounds."""

from __future__ import annotations

import numpy as np

from ..model import Model, equalities
from ..substitution import implied_free, substitute, usable_pivots
from ..tables import anywhere


def remove_singleton_columns(model: Model, k: int) -> None:
    stage, matrix = model.stages[k], model.stages[k].recourse
    alone = np.flatnonzero(np.bincount(matrix.columns)[matrix.columns] == 1)
    priced = anywhere(stage.cost)[matrix.columns[alone]]
    defined = implied_free(model, k, alone[priced & equalities(stage)[matrix.rows[alone]]])
    substitute(model, k, usable_pivots(model, k, np.r_[alone[~priced], defined]))
