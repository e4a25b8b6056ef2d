"""What a gap, or an error in the objective, is relative to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.problem import TwoStageProblem, stages_of
from ..core.tolerances import ROUNDING
from ..support.ranks import Ranks


@dataclass(frozen=True)
class ObjectiveSize:
    """The size of each value of one objective. Its `constant` adds nothing, nor does its rounding.

    `squares` is the part of the constant that completes the squares, and may count by itself.
    """

    constant: float
    squares: float = 0.0
    floor: float = 1.0

    @classmethod
    def of(cls, problem: TwoStageProblem, ranks: Ranks) -> ObjectiveSize:
        """For the objective in the problem's own sense. Collective."""
        if not problem.constant:
            return cls(0.0)
        sense, parts = -1.0 if problem.maximize else 1.0, []
        for stage in stages_of(problem):
            on_diagonal = stage.hessian.rows == stage.hessian.columns
            curvature = stage.hessian.values[:, on_diagonal]
            slope = stage.cost[:, stage.hessian.rows[on_diagonal]]
            constants = slope**2 / np.where(sense * curvature > 0, 2 * curvature, np.inf)
            parts.append((stage.probability * constants.sum(axis=1)).sum())
        return cls(problem.constant, float(ranks.sum_of_stages(parts)))

    def __call__(self, objective: float) -> float:
        varying = objective - self.constant
        rounded = min(abs(objective), abs(varying + self.squares) if self.squares else np.inf)
        return self.floor + min(max(rounded - ROUNDING * abs(self.constant), 0.0), abs(varying))
