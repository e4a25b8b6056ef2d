"""Where each column and row of a flat model goes in its problem."""

from __future__ import annotations

import numpy as np

from ....core.problem import FIRST, Places
from ...reading.extraction import FlatModel
from ...translation import ABSENT
from ..indices import Indices, line_up
from ..stages import LINKING, Stages, row_owners
from .grouping import PADDING, GroupLayout, lay_out
from .merging import merge


class Arrangement:
    """A model with its stages, merged, and laid out as a first stage and groups of blocks.

    Attributes:
        first_columns, first_rows, linking_rows: the flat ones, in the problem's order.
        x: each flat column's place among the first columns, or -1.
    """

    def __init__(self, flat: FlatModel, indices: Indices, stages: Stages) -> None:
        self.flat, self.indices, self.stages = flat, indices, stages
        self.merged = merged = merge(flat, stages)
        (self.first_columns,) = (merged.flat.used & (stages.columns == FIRST)).nonzero()
        (self.first_rows,) = (merged.kept & (merged.rows == FIRST)).nonzero()
        (self.linking_rows,) = (merged.kept & (merged.rows == LINKING)).nonzero()
        self.x = np.full(len(flat.cost), -1)
        self.x[self.first_columns] = np.arange(len(self.first_columns))
        self.layouts = self._laid_out() if stages.n_blocks else []

    def _laid_out(self) -> list[GroupLayout]:
        flat, indices, stages, merged = self.flat, self.indices, self.stages, self.merged
        rows, call = stages.reading.rows, flat.memo.call
        homes = np.where(rows == FIRST, row_owners(flat, stages.leaves), rows)
        columns = call("column slots", line_up, indices.variables, stages.leaves, stages.columns)
        rows = call("row slots", line_up, indices.constraints, homes, merged.rows)
        return call(
            "layouts",
            lay_out,
            merged.flat.matrix,
            merged.flat.hessian,
            stages.n_blocks,
            (np.where(merged.flat.used, stages.columns, FIRST), columns),
            (np.where(merged.kept, merged.rows, FIRST), rows),
            (self.x, len(self.first_columns)),
            self.linking_rows,
        )

    def places(self, columns: np.ndarray) -> Places:
        """Those of flat columns, where -1 is a variable that the model does not know."""
        places = np.zeros((3, len(self.x) + 1), dtype=int)
        for g, layout in enumerate(self.layouts):
            places[0, layout.columns] = g - ABSENT
            places[1:, layout.columns] = np.indices(layout.columns.shape)
        places[0, self.first_columns] = FIRST - ABSENT
        places[2, self.first_columns] = np.arange(len(self.first_columns))
        places[:, PADDING] = 0
        places[0] += ABSENT
        return Places(*places[:, np.append(self.stages.original, PADDING)[columns]])
