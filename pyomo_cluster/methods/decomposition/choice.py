"""Where adaptive partitions beat the interior-point method. `benchmarks.decomposition` measures it.

A tiny recourse problem has few dual vertices, which bounds both the bases to try and the
master. What is left per scenario is a few array operations, against a factorisation.
"""

from __future__ import annotations

import numpy as np

from ...core.options import changed, unused_by
from ...core.problem import TwoStageProblem
from ...core.run import Run
from ..recourse.simplex.blocks import obstacle

FEWEST_SCENARIOS = 50_000
MOST_ROWS = 7
MOST_COLUMNS = 20
"""Of a scenario, and of the first stage."""


def prefers_partition(problem: TwoStageProblem, run: Run) -> bool:
    """Whether method "auto" should be "partition". Every rank gives the same answer."""
    options = run.options
    if unused_by("partition", options):
        return False
    if changed(options, ["refinement"]):
        return True
    # The master is serial and grows with the ranks, whereas the interior-point method scales.
    if run.ranks.size > 1 or problem.n_linking or len(problem.groups) != 1:
        return False
    (group,) = problem.groups
    sides = (group.lower, group.upper, group.row_lower, group.row_upper)
    return (
        group.n_scenarios >= FEWEST_SCENARIOS
        and group.n_rows <= MOST_ROWS
        and max(group.n_columns, problem.first.n_columns) <= MOST_COLUMNS
        and (group.technology.shared or group.n_columns == 1)
        and len(group.lower) == len(group.upper) == 1
        and all((np.isinf(side) == np.isinf(side[0])).all() for side in sides)
        and not obstacle(problem)
    )
