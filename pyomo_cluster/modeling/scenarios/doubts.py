"""What a study must warn of, once the scenarios are chosen: parts whose scenario is unclear."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..reading.extraction import FlatModel
from ..translation import FIRST
from .objective import ONE, Shares
from .stages import LINKING, Stages, distinct


def cost_doubts(
    flat: FlatModel, stages: Stages, p: np.ndarray, shares: Shares, ragged: bool, home: np.ndarray
) -> Iterator[str]:
    """About the scenarios' costs. `home` is each row's scenario, or FIRST or LINKING."""
    for j, values, dealt in shares.loose:
        in_proportion = len(values) == len(p) and np.allclose(values, values.sum() * p, 1e-9, 0)
        if not in_proportion and (np.ptp(values) != 0 or (len(values) == len(p) and np.ptp(p))):
            what = "constants" if j == ONE else f"terms in {flat.column_name(j)}"
            how = "they are taken in the scenarios' order" if dealt else "each is charged the mean"
            yield (
                f"the objective has {what} that seem to differ by scenario, but does not show "
                f"whose they are, so {how}. scenarios= cannot settle that; write the objective as "
                "sum(p[s] * (the whole cost of s))"
            )
            break
    if stages.reading.own_models:
        return
    for j in _totals(flat, stages, home)[:1]:
        yield (
            f"{flat.column_name(j)} has a cost and stands for a sum over the scenarios, and each "
            "is charged that sum, not its own part. scenarios= cannot settle that; if it is an "
            "expected cost, move its terms into the objective"
        )
    if stages.n_blocks < len(p):
        n, later = len(flat.cost), flat.used & (stages.columns != FIRST)
        copies = distinct(stages.original[later], stages.leaves[later], n)
        costed = np.bincount(stages.original[later], flat.cost[later] != 0, n)
        if ragged or ((costed == 1) & (copies > 1)).any():
            yield (
                "some scenarios share later decisions, but do not each state the costs and rows "
                "of those, and each is taken to have only what it states. scenarios= cannot "
                "settle that; state them for every scenario, or use a ScenarioTree"
            )


def _totals(flat: FlatModel, stages: Stages, home: np.ndarray) -> np.ndarray:
    """First-stage columns with a cost that lead to linking rows, but to no scenario's own."""
    if not (home == LINKING).any():
        return np.zeros(0, dtype=int)
    pattern = abs(flat.matrix).T
    free = (stages.columns == FIRST) & ~flat.fixed & (pattern @ (home >= 0) == 0)
    summed = free & (pattern @ (home == LINKING) > 0)
    defining = (home == FIRST) & (pattern.T @ summed > 0)  # as in total == first + expected
    return np.flatnonzero(free & (flat.cost != 0) & (summed | (pattern @ defining > 0)))
