"""How much work the search may do before it leaves the problem to HiGHS.

Work is counted and not timed, so that a solve repeats exactly. Its unit is an entry of a matrix
that has been passed over, which takes some tens of nanoseconds.
"""

from __future__ import annotations

import numpy as np

from ....core.problem import TwoStageProblem, has_discrete_recourse
from ....core.run import Run

_LEAST_WORK, _ROOT_SHARE = 3e7, 1 / 150
"""HiGHS's root takes about this share of the extensive form's size times its entries."""

_INTEGER_RECOURSE = 20
"""With integers in the scenarios, its probing and its cuts make it so many times dearer."""

_GROWTH, _WITHOUT_AN_INCUMBENT = 1.5, 3.0
"""The work grows with this power of how many times the gap has shrunk, or else by this factor."""


class Effort:
    """The tree may do the work of HiGHS's root, and more as it closes the relaxation's gap.

    So it soon gives up where HiGHS's cuts close a gap that ours leave. Made collectively.
    """

    def __init__(self, problem: TwoStageProblem, run: Run) -> None:
        sizes = np.zeros(2)
        for group in problem.groups:
            entries = group.recourse.nnz + group.technology.nnz
            sizes += group.n_scenarios * np.array([group.n_rows + group.n_columns, entries])
        self._of_a_root = max(_ROOT_SHARE * float(np.prod(run.ranks.sum(sizes))), _LEAST_WORK)
        if run.ranks.any(has_discrete_recourse(problem)):
            self._of_a_root *= _INTEGER_RECOURSE

    def allowed(self, relaxation: float, bound: float, cost: float) -> float:
        """The work, now that the bound has risen from the relaxation's towards this cost."""
        if cost == np.inf:
            return self._of_a_root * _WITHOUT_AN_INCUMBENT
        shrinking = (cost - relaxation) / (cost - bound) if cost > bound else 1.0
        return self._of_a_root * max(shrinking, 1.0) ** _GROWTH
