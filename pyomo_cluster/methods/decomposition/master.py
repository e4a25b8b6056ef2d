"""The master problem: the first stage, a pool of cuts, and any scenarios that it keeps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.extensive import Program, extensive_duals, extensive_form, joined_values, split_point
from ...core.problem import TOP, ScenarioGroup, TwoStageProblem, size_of, stages_of, with_stages
from ...core.reshaping import with_columns
from ...core.run import Run
from ...core.solution import Point, Status
from ..highs import (
    TIGHTEST_TOLERANCE,
    Found,
    Rules,
    Simplex,
    SimplexFailure,
    branch_and_cut,
    descent_ray,
)
from ..integrality import exactly_integer
from ..recourse.cuts import NO_TERM, Cuts

_LARGEST_SCALED_COST = 1e7


class Solved(NamedTuple):
    """A master's answer. `bound` leaves out the objective's constant.

    If it is unbounded, the point's values are a ray. If it is infeasible, the duals are HiGHS's
    Farkas ray, or zeros.
    """

    status: Status
    bound: float
    point: Point
    theta: np.ndarray
    cut_duals: np.ndarray


class Master:
    """min c'x + the cost of the `kept` scenarios + the sum of theta, each above its term's cuts.

    Every rank holds all of it, and the first solves it. A solve starts from the last one's basis.
    HiGHS's tolerances are absolute, so it gets money in a `unit`, and each theta per unit of its
    term's weight.
    """

    def __init__(
        self, problem: TwoStageProblem, run: Run, weights: Any = (), unit: float = 1.0
    ) -> None:
        self.problem, self.run, self.weights, self.unit = problem, run, np.array(weights), unit
        self.kept: list[ScenarioGroup] = []
        self.cuts: list[Cuts] = []
        self._simplex: Simplex | None = None
        self._statuses: Point | None = None

    def keep(self, groups: Sequence[ScenarioGroup], parents: Sequence[np.ndarray] = ()) -> None:
        """Hold these scenarios from now on. Each starts from the basis of its parent, if given."""
        statuses, self._statuses = self._statuses, None
        if statuses and parents:
            y = [table[own] for table, own in zip(statuses.y, parents, strict=True)]
            rows = [table[own] for table, own in zip(statuses.scenario_duals, parents, strict=True)]
            self._statuses = replace(statuses, y=y, scenario_duals=rows)
        self.kept, self._simplex = list(groups), None

    def add(self, cuts: Cuts) -> None:
        self.cuts.append(cuts)
        if self._simplex:
            self._simplex.add_rows(*self._rows(cuts))

    def stated(self) -> TwoStageProblem:
        """The master without its cuts. Theta follows x."""
        top = with_columns(stages_of(self.problem)[TOP], self.unit * self.weights, -np.inf)
        return with_stages(self.problem, [top, *self.kept], constant=0.0, comm=None)

    def program(self, cuts: Sequence[Cuts]) -> Program:
        """The extensive form of `stated` in the unit of money, with these cuts as its last rows."""
        form = extensive_form(self.stated())
        if cuts:
            rows, sides = zip(*map(self._rows, cuts), strict=True)
            form = form.with_rows(sp.vstack(rows), np.concatenate(sides))
        return replace(form, cost=form.cost / self.unit)

    def _divisors(self, cuts: Cuts) -> np.ndarray:
        return np.append(self.unit * self.weights, 1.0)[cuts.terms]

    def _rows(self, cuts: Cuts) -> tuple[sp.csr_array, np.ndarray]:
        """On x and theta, with their lower sides."""
        cuts, own = cuts.times(1 / self._divisors(cuts)), np.flatnonzero(cuts.terms != NO_TERM)
        shape = len(cuts.terms), len(self.weights)
        thetas = sp.csr_array((np.ones(len(own)), (own, cuts.terms[own])), shape)
        return sp.csr_array(sp.hstack([-cuts.slopes, thetas])), cuts.constants

    def solve(self) -> Solved:
        """Collective."""
        ranks = self.run.ranks
        with self.run.phase("master"):
            answer: Any = self._solve() if ranks.rank == 0 else None
            return ranks.gather(answer)[0]

    def _solve(self) -> Solved:
        first, stated = self.problem.first, self.stated()
        if self._simplex is None:
            lp = self.program(self.cuts)
            # HiGHS's dual tolerance must hold per unit of the lightest scenario or term.
            weights = [group.probability.min() for group in self.kept]
            lightest = min([1.0, *weights, self.weights.mean() if len(self.weights) else 1.0])
            room = _LARGEST_SCALED_COST / (np.abs(lp.cost).max(initial=0.0) or 1.0)
            self._scale = max(1.0, min(1 / lightest, room))
            self._lp = replace(lp, cost=self._scale * lp.cost)
        divisors = np.concatenate([[], *map(self._divisors, self.cuts)])
        own = size_of(stated)[1]
        solve = self._searched if first.integer.any() else self._pivoted
        status, bound, values, duals = solve(stated)
        if status is Status.UNBOUNDED:
            values = descent_ray(self.program(self.cuts))
            if values is None and not first.integer.any():
                raise SimplexFailure("HiGHS could not tell whether the master is bounded")
            status = Status.INFEASIBLE if values is None else status
        values = np.zeros(len(self._lp.cost)) if values is None else values
        duals = np.zeros(own + len(divisors)) if duals is None else duals * self.unit / self._scale
        point = split_point(stated, values, duals)
        x, theta = np.split(point.x, [first.n_columns])
        if status is Status.OPTIMAL:
            x = np.where(first.integer, np.rint(x), np.clip(x, first.lower, first.upper))
        bound, theta = bound * self.unit / self._scale, theta * self.unit * self.weights
        return Solved(status, bound, replace(point, x=x), theta, duals[own:] / divisors)

    def _pivoted(self, stated: TwoStageProblem) -> tuple[Status, float, Any, Any]:
        """The status, the bound, the values and the duals, as HiGHS has them."""
        simplex = self._simplex
        if simplex is None:
            simplex = self._simplex = Simplex(self._lp, TIGHTEST_TOLERANCE)
            if basis := self._statuses:
                simplex.start_from(joined_values(basis.x, basis.y), extensive_duals(basis))
        status, self._statuses = simplex.solve(self.run.seconds_left()), None
        if status is not Status.OPTIMAL:
            ray = simplex.farkas_duals() if status is Status.INFEASIBLE else None
            return status, -np.inf, None, ray
        if not self.cuts:
            self._statuses = split_point(stated, *simplex.statuses())
        return status, simplex.bound(), *simplex.solution()

    def _searched(self, _: TwoStageProblem) -> tuple[Status, float, Any, Any]:
        """With big Ms, HiGHS may cut the optimum off, so the lower of two bounds counts."""
        rules = Rules(0.0, 0.0, self.run.seconds_left, threads=self.run.threads)
        searches = [exactly_integer(self._lp, rules, tighten) for tighten in (True, False)]
        found: Found = min(searches, key=lambda each: each.bound)
        if found.status is Status.OPTIMAL:
            return found.status, found.bound, found.points[-1], None
        unsure = found.status is Status.INFEASIBLE
        if unsure and branch_and_cut(self._lp, rules).status is Status.UNBOUNDED:
            return Status.UNBOUNDED, -np.inf, None, None
        return found.status, -np.inf, None, None
