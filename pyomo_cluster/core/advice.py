"""What a model's Suffixes tell a nonlinear method: scale factors, and multipliers to start from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .problem import TwoStageProblem, stages_of
from .solution import Point, by_stage, point_of


class Advice(NamedTuple):
    """Each point has a number for each variable and for each row, or NaN.

    Attributes:
        scales, objective_scale: the factors that bring each to about one.
        multipliers: the reduced costs and the duals, with the signs of a minimisation.
    """

    scales: Point | None = None
    objective_scale: float = np.nan
    multipliers: Point | None = None


def widened(point: Point, problem: TwoStageProblem) -> Point:
    """For a problem that has more columns and rows after the point's, and no empty groups."""
    values, duals = (
        [
            np.pad(table, ((0, 0), (0, size - table.shape[1])), constant_values=np.nan)
            for table, size in zip(filter(len, tables), sizes, strict=True)
        ]
        for tables, sizes in zip(
            by_stage(point),
            zip(*((s.n_columns, s.n_rows) for s in stages_of(problem)), strict=True),
            strict=True,
        )
    )
    return point_of(values, duals, point.linking_duals)
