"""What is known of each plan, which is one choice of all integers and switches.

At integer values the scenarios have many optimal duals, and most of those make weak cuts. So a plan
is first solved a little nearer to a core point. That gives Pareto-optimal cuts (Magnanti and Wong,
1981), and often shows that the plan is not worth an exact solve.

With integer recourse the scenarios' relaxations come first. Their integer programs are solved only
for a plan that those cuts cannot refute (Laporte and Louveaux, 1993; Angulo, Ahmed and Dey, 2016).
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...highs import SimplexFailure
from ...recourse.protocol import Evaluation, Verdict
from ..search import Search
from .separation import Separation

_NUDGE, _ROOM = 1e-3, 0.25
"""How far a plan moves to the core point, or how far each of its integers may move."""

_CUTTING_ROUNDS = 10
"""Of a plan's continuous part on the tableaus, before the interior-point method takes it."""


class Plans:
    """A plan is *settled* once its relaxation has been solved exactly. Every method is collective.

    `core` is a point inside the first stage's bounds that has recourse.
    """

    def __init__(self, search: Search, cuts: Separation, core: np.ndarray) -> None:
        self._search, self._cuts, self._core = search, cuts, core
        self._mixed, lp = cuts.master.first, cuts.master.first.lp
        self._is_pure = bool((lp.is_integer | (lp.lower == lp.upper)).all())
        self._cheap_visits = 1 if self._is_pure else 0 if cuts.is_discrete else _CUTTING_ROUNDS
        self._visits: Counter[bytes] = Counter()
        self._bounds: dict[bytes, float] = {}
        self._unfinished: set[bytes] = set()

    def is_settled(self, plan: np.ndarray) -> bool:
        return plan.tobytes() in self._bounds

    def bound(self, plan: np.ndarray) -> float:
        """On the value of a settled plan."""
        return self._bounds[plan.tobytes()]

    def is_unfinished(self, plan: np.ndarray) -> bool:
        """Whether its integer recourse has been solved only roughly."""
        return plan.tobytes() in self._unfinished

    def finish(self, plan: np.ndarray) -> None:
        """Solve its integer recourse to the end. Its relaxation has not been kept."""
        self._unfinished.remove(plan.tobytes())
        x = self._mixed.bounds_at(plan)[0]
        if self._cheap_visits and (found := self._cuts.at(x)).verdict is Verdict.FEASIBLE:
            self._settle(plan, found, quick=False)
        else:
            self.solve_exactly(plan, quick=False)

    def cut_near(self, x: np.ndarray) -> None:
        """Get Pareto-optimal cuts at x from the tableaus."""
        self._cuts.at(x + _NUDGE * (self._core - x))

    def visit(self, plan: np.ndarray, x: np.ndarray) -> None:
        """Solve the scenarios at a plan, more exactly each time that the master returns to it."""
        cuts, first = self._cuts, self._cuts.master.problem.first
        lower, upper = self._mixed.bounds_at(plan)
        x, visits = np.clip(x, lower, upper), self._visits[plan.tobytes()]
        self._visits[plan.tobytes()] += 1
        self._search.check_time()
        if not visits and cuts.is_cheap:
            self.cut_near(x)
        elif not visits and cuts.has_scenarios:
            room = _ROOM * first.integer
            lower, upper = (
                np.maximum(lower - room, first.lower),
                np.minimum(upper + room, first.upper),
            )
            cuts.within(lower, upper)
        elif cuts.is_cheap and visits <= self._cheap_visits:
            if (found := cuts.at(x)).verdict is Verdict.FEASIBLE:
                self._settle(plan, found)
        else:
            self.solve_exactly(plan)

    def solve_exactly(self, plan: np.ndarray, quick: bool = True) -> None:
        """Settle a plan by the interior-point method."""
        found = self._cuts.within(*self._mixed.bounds_at(plan), exact=True)
        if found.verdict is Verdict.INFEASIBLE_TOGETHER:
            self._bounds[plan.tobytes()] = np.inf
        elif found.verdict is Verdict.FEASIBLE:
            self._settle(plan, found, quick)
        if not self.is_settled(plan):
            self._search.check_time()
            raise SimplexFailure("the scenarios could not be solved for some whole values")

    def _settle(self, plan: np.ndarray, found: Evaluation, quick: bool = True) -> None:
        """Offer a feasible point. Its bound is the plan's if its continuous part is optimal."""
        bound = self._cuts.offered(found, quick)
        if bound is not None and (self._is_pure or found.solution):
            self._bounds[plan.tobytes()] = bound
            if quick and self._cuts.is_discrete and not self._search.is_closed_by(bound):
                self._unfinished.add(plan.tobytes())
