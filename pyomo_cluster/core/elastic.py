"""The elastic problem: each row gets two slacks, and the objective is their cost.

It has an optimum even where the problem has no feasible point. That optimum is the least violation,
and its duals are Farkas multipliers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support.matrices import MatrixStack
from .problem import Stage, TwoStageProblem, stages_of, unchecked, with_stages
from .reshaping import assembled, with_columns, without_costs


def slacks(sizes: np.ndarray, chosen: Any = slice(None)) -> MatrixStack:
    """[D, -D] for some columns of diag(sizes): they add to those rows, and take from them."""
    rows = np.tile(np.arange(len(sizes))[chosen], 2)
    values = np.concatenate([sizes[chosen], -sizes[chosen]])
    return MatrixStack.from_entries((len(sizes), len(rows)), rows, np.arange(len(rows)), values)


def elastic_stage(stage: Stage, sizes: Any = 1.0, cost: float = 1.0) -> Stage:
    """The slacks follow the stage's variables. One unit of them moves a row by its size."""
    m = stage.n_rows
    entries = slacks(sizes * np.ones(m))
    return with_columns(without_costs(stage), np.full(2 * m, cost), entries=entries)


def elastic(
    problem: TwoStageProblem, sizes: Sequence[np.ndarray], linking: np.ndarray, cost: float = 1.0
) -> TwoStageProblem:
    """`sizes` has an array for each stage. The linking rows' slacks are the first stage's last."""
    pairs = zip(stages_of(problem), sizes, strict=True)
    top, *groups = (elastic_stage(stage, own, cost) for stage, own in pairs)
    n, top = top.n_columns, with_columns(top, np.full(2 * len(linking), cost))
    tied = assembled(top.linking.shape, (top.linking, 0, 0), (slacks(linking), 0, n))
    return with_stages(problem, [unchecked(top, linking=tied), *groups], constant=0.0)
