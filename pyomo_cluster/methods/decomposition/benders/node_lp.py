"""The master's linear relaxation at the nodes of the tree.

HiGHS can return a false optimum for a program whose numbers span many orders of magnitude. So a
node's bound is not HiGHS's objective, but the Lagrangian of its duals, which any duals make valid
(Neumaier and Shcherbina, 2004). Its Farkas rays are checked likewise.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ....core.extensive import Program, extensive_form
from ....core.problem import ScenarioGroup, TwoStageProblem
from ....core.reshaping import unlinked
from ....core.run import Run
from ....core.solution import Status
from ....core.tolerances import REMOTE_BOUND, ROUNDING
from ....kernels.rounding import Variables
from ...highs import Simplex, SimplexFailure
from ...ordered_sets import mixed
from ...recourse.cuts import NO_TERM, Cuts
from ..master import Master
from .pool import MASTER_TOLERANCE, Pool

T = TypeVar("T")

_OBJECTIVE_IN_UNITS, _TERMS_IN_UNITS = 1e3, 1e6
"""The unit of money makes the objective about the first, unless its terms would pass the second."""

_IDLE_SOLVES = 15
"""After how long a slack cut goes back to the pool."""

_TIGHTEST = 1e-6
"""The share of its largest entry below which no cut is tightened, or noise might become a cut."""

_INTEGRAL = 1e-7
_SOLVE_WORK, _PIVOT_WORK = 15_000, 0.1


class Relaxed(NamedTuple):
    """A node's answer. Its `bound` is infinite if it is infeasible.

    `choices` are the values of the integers and switches, and `reduced` their reduced costs.
    """

    status: Status
    bound: float
    values: np.ndarray
    choices: np.ndarray
    reduced: np.ndarray

    @property
    def plan(self) -> np.ndarray:
        return np.rint(self.choices) + 0.0

    @property
    def fractional(self) -> np.ndarray:
        return np.flatnonzero(np.abs(self.choices - np.rint(self.choices)) > _INTEGRAL)


class NodeLP(Master):
    """`first` is the first stage with its switches. Every method is collective.

    The kept scenarios are not in the objective. Instead, some sets of terms are at least the cost
    of some of them. `work` measures the solves so far, in entries that have been passed over.
    """

    def __init__(self, problem: TwoStageProblem, run: Run, terms: int) -> None:
        super().__init__(unlinked(replace(problem, groups=())), run, np.ones(terms))
        self.first, self.work = mixed(extensive_form(self.problem)), 0.0
        self._floors = np.r_[np.full(terms, -np.inf), 0.0]
        self._covers: list[tuple[np.ndarray, range]] = []
        self._active, self._idle = np.zeros((2, 0), dtype=int)
        first, free = self.first.lp, np.full(terms, np.inf)
        n = self.first.size
        lower, upper = np.r_[first.lower[:n], -free], np.r_[first.upper[:n], free]
        self._pool = Pool(Variables(lower, lower, upper, np.r_[first.is_integer[:n], free < 0]), n)

    def begin(self, cuts: Cuts, x: np.ndarray, size: float) -> None:
        """Start from a cut on each term at x, where the objective has this size."""
        terms = np.abs(self.problem.first.cost) @ np.abs(x) + np.abs(cuts.constants).sum()
        unit = max(size / _OBJECTIVE_IN_UNITS, terms / _TERMS_IN_UNITS)
        self.unit = 2.0 ** np.ceil(np.log2(unit))
        self._active = self.learn(cuts)
        self._pool.active[self._active], self._idle = True, 0 * self._active

    def resolves(self, size: float) -> bool:
        """Whether the unit of money is fine enough for an objective of this size."""
        return size >= self.unit

    def hold(self, groups: Sequence[ScenarioGroup], terms: np.ndarray | None = None) -> None:
        """Keep these scenarios too. The sum of any `terms` is at least their cost."""
        if terms is not None:
            self._covers.append((terms, range(len(self.kept), len(self.kept) + len(groups))))
        self.keep([*self.kept, *groups])

    def learn(self, cuts: Cuts) -> np.ndarray:
        """Put cuts into the pool, where `separate` finds them, and return their numbers.

        Their coefficients are tightened: a binary need take no cut lower than its term can ever be.
        """
        first, cuts = self.problem.first, cuts.take(slice(self._pool.room))
        own = np.flatnonzero(cuts.terms != NO_TERM)
        np.maximum.at(self._floors, cuts.terms[own], cuts.extreme(first, -1.0)[own])
        slopes, divisors = cuts.slopes.toarray(), self._divisors(cuts)
        drop = cuts.extreme(first, 1.0) - self._floors[cuts.terms]
        drop = np.maximum(drop, _TIGHTEST * np.abs(slopes).max(axis=1, initial=0.0))[:, None]
        binary = first.integer & (first.lower == 0) & (first.upper == 1)
        tight = np.where(binary, np.clip(slopes, -drop, drop), slopes)
        constants = cuts.constants + np.maximum(slopes - tight, 0.0).sum(axis=1)
        thetas = np.zeros((len(slopes), len(self.weights)))
        thetas[own, cuts.terms[own]] = 1.0
        return self._pool.add(np.hstack([-tight / divisors[:, None], thetas]), constants / divisors)

    def bound_below(self, bound: float) -> None:
        """Say that the objective is at least this, for when rounding has tilted a level cut."""
        row = np.r_[self.problem.first.cost / self.unit, self.weights]
        self._activate(self._pool.add(row[None], np.array([bound / self.unit]), knapsacks=False))

    def separate(self, node: Relaxed, least: float, rounding: bool = False) -> bool:
        """Add the pool's cuts that the last solve's point violates, and say whether there are any.

        The terms must fall short by the `least` in all. With `rounding`, the pool first gets the
        mixed-integer roundings of its feasibility cuts.
        """

        def separate() -> tuple[bool, float]:
            pool, values = self._pool, node.values
            work = pool.round(values) * pool.rows.shape[1] / 4 if rounding else 0.0
            new = pool.violated(values, least / self.unit / max(len(self.weights), 1))
            if (is_crowded := 2 * len(self._active) > pool.room) or len(new):
                old = np.flatnonzero(self._idle > (0 if is_crowded else _IDLE_SOLVES))
                rows, sides = pool.rows[self._active[old]], pool.sides[self._active[old]]
                self._release(old[rows @ values[: rows.shape[1]] > sides + 10 * MASTER_TOLERANCE])
                self._activate(new)
            return bool(len(new)), work

        return self._on_first_rank(separate)

    def relax(self, lower: np.ndarray, upper: np.ndarray) -> Relaxed:
        """Solve with these bounds on the integers and switches."""
        return self._on_first_rank(lambda: self._solved(lower, upper))

    def _on_first_rank(self, task: Callable[[], tuple[T, float]]) -> T:
        ranks = self.run.ranks
        with self.run.phase("master"):
            answer: Any = ranks.gather(task() if ranks.rank == 0 else None)[0]
        self.work += answer[1]
        return answer[0]

    def _activate(self, new: np.ndarray) -> None:
        self._active, self._pool.active[new] = np.append(self._active, new), True
        self._idle = np.append(self._idle, 0 * new)
        if self._simplex:
            self._simplex.add_rows(sp.csr_array(self._pool.rows[new]), self._pool.sides[new])

    def _release(self, places: np.ndarray) -> None:
        self._pool.active[self._active[places]] = False
        self._active, self._idle = np.delete(self._active, places), np.delete(self._idle, places)
        if self._simplex and len(places):
            self._simplex.delete_rows(len(self._lp.row_lower) + places)

    def _program(self) -> Program:
        """The master without its cuts."""
        lp, n = self.program(()), self._pool.rows.shape[1]
        ends = np.cumsum([n, *(group.n_scenarios * group.n_columns for group in self.kept)])
        rows = np.zeros((len(self._covers), len(lp.cost)))
        for row, (terms, groups) in zip(rows, self._covers, strict=True):
            own = slice(ends[groups.start], ends[groups.stop])
            row[own], row[self.first.size + terms] = -lp.cost[own], 1.0
        lp.cost[n:] = 0.0
        return mixed(lp.with_rows(rows, np.zeros(len(rows)))).lp

    def _solved(self, lower: np.ndarray, upper: np.ndarray) -> tuple[Relaxed, float]:
        if self._simplex is None:
            lp = self._lp = self._program()
            self._simplex, self._transposed = (
                Simplex(lp, MASTER_TOLERANCE),
                sp.csr_array(lp.matrix.T),
            )
            self._simplex.price_by_devex()
            self._integers = np.flatnonzero(lp.is_integer)
            cuts = sp.csr_array(self._pool.rows[self._active]), self._pool.sides[self._active]
            self._simplex.add_rows(*cuts)
        simplex, at, lp = self._simplex, self._integers, self._lp
        changed = at[(lp.lower[at] != lower) | (lp.upper[at] != upper)]
        lp.lower[at], lp.upper[at] = lower, upper
        simplex.set_bounds(lp.lower[changed], lp.upper[changed], changed)
        status, bound = simplex.solve(self.run.seconds_left()), -np.inf
        work = _SOLVE_WORK + (2 + _PIVOT_WORK * simplex.pivots()) * simplex.entries()
        values = reduced = np.zeros(len(lp.cost))
        if status is Status.OPTIMAL:
            values, duals = simplex.solution()
            values = np.clip(values, lp.lower, lp.upper)
            bound, reduced = self._lagrangian(lp.cost, duals, values)
            self._idle = np.where(duals[len(lp.row_lower) :] != 0, 0, self._idle + 1)
        elif status is Status.INFEASIBLE:
            ray, bound = simplex.farkas_duals(), np.inf
            if not (lower > upper).any() and (
                ray is None or not self._lagrangian(0 * lp.cost, ray, values)[0] > 0
            ):
                raise SimplexFailure("HiGHS calls a master infeasible without a proof")
        return Relaxed(status, self.unit * bound, values, values[at], self.unit * reduced[at]), work

    def _lagrangian(
        self, cost: np.ndarray, duals: np.ndarray, values: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Its least value, and the reduced costs. Noise does not count towards a remote bound."""
        lp, pool, m = self._lp, self._pool, len(self._lp.row_lower)
        sides = np.where(duals[:m] > 0, lp.row_lower, lp.row_upper)
        own, binding = np.where(np.isfinite(sides), duals[:m], 0.0), duals[m:] > 0
        cuts, shares = self._active[binding], duals[m:][binding]
        reduced = cost - self._transposed @ own
        reduced[: pool.rows.shape[1]] -= shares @ pool.rows[cuts]
        bounds = np.where(reduced > 0, lp.lower, lp.upper)
        noise = np.abs(reduced) <= MASTER_TOLERANCE * (1 + np.abs(duals).max(initial=0.0))
        bounds = np.where(noise & (np.abs(bounds) >= REMOTE_BOUND), values, bounds)
        terms = reduced * bounds, shares * pool.sides[cuts]
        every = np.concatenate([*terms, own * np.where(own != 0, sides, 0.0)])
        return float(every.sum() - ROUNDING * np.abs(every).sum()), np.where(noise, 0.0, reduced)
