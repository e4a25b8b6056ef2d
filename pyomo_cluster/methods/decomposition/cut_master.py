"""The master of the L-shaped and level methods, and the extensive form's duals from its own.

Multipliers d_s that are dual feasible for scenario s bound its cost from below by an affine
function of x. A cut is such a bound, a weighted sum of them, or the like from a Farkas ray.
Adding up each cut's d_s times the cut's dual gives duals of the extensive form, of the same
dual objective as the master's.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.reshaping import take_scenarios
from ...core.solution import Status
from ..highs import TIGHTEST_TOLERANCE, Simplex, SimplexFailure
from ..linear_programs import LinearProgram
from .blocks import Block
from .evaluator import Evaluation, Verdict
from .master import Partition
from .recourse import support
from .search import Duals, Search

_RAYS_PER_BLOCK = 200
_VIOLATED = 1e-12
_LARGEST_COST = 100.0


@dataclass(frozen=True, eq=False)
class _Source:
    """Scenario `scenarios[k]` entered cut `cuts[k]` with `weight[k] * duals[labels[k]]`.

    If they all entered one cut, `cuts` has that one entry.
    """

    block: int
    cuts: np.ndarray
    scenarios: np.ndarray | slice
    weight: np.ndarray
    labels: np.ndarray
    duals: np.ndarray


class CutModel:
    """min c'x + weights'theta over the first stage and the cuts `slopes x + theta >= constants`.

    There is one theta in all, or one per scenario. Every rank holds the cuts; the first solves.
    """

    def __init__(self, search: Search, multiple: bool) -> None:
        self._search, self._multiple = search, multiple
        self._problem, self._ranks = search.problem, search.run.ranks
        first = self._problem.first
        self.weights = np.ones(1)
        if multiple:
            parts = self._ranks.gather(np.concatenate([[], *(b.weight for b in search.blocks)]))
            self.weights = np.concatenate(parts)
            before = sum(map(len, parts[: self._ranks.rank]))
            self._starts = before + np.cumsum([0] + [len(b.weight) for b in search.blocks])
        self.theta = np.full(len(self.weights), -np.inf)
        self.count = 0
        self.cuts: list[tuple[sp.csr_array, np.ndarray]] = []
        self._sources: list[_Source] = []
        self._linking: list[tuple[int, np.ndarray]] = []
        # HiGHS has absolute tolerances, so it gets money in units, and thetas that cost about 1.
        costs = np.concatenate([first.cost, *(block.cost for block in search.blocks)])
        self._unit = max(self._ranks.max(np.abs(costs).max(initial=0.0)) / _LARGEST_COST, 1.0)
        self._scale = (1 / self.weights.mean() if len(self.weights) else 1.0) / self._unit
        self._column_units = np.r_[np.ones(first.n_columns), np.full(len(self.weights), self._unit)]
        self._row_units = [np.ones(first.n_rows)]
        free = np.full(len(self.weights), np.inf)
        lp = LinearProgram(
            self._scale * self._column_units * np.r_[first.cost, self.weights],
            sp.hstack([first.matrix.matrix(), sp.csr_array((first.n_rows, len(free)))]),
            first.row_lower,
            first.row_upper,
            np.r_[first.lower, -free],
            np.r_[first.upper, free],
        )
        self._simplex = Simplex(lp, TIGHTEST_TOLERANCE)

    def solve(self) -> tuple[Status, np.ndarray]:
        """The status and the minimiser. The search gets the bound and the duals. Collective."""
        search, first = self._search, self._problem.first
        with search.run.phase("master"):
            answer: Any = self._solve() if self._ranks.rank == 0 else None
            status, bound, values, duals = self._ranks.gather(answer)[0]
        if status is not Status.TIME_LIMIT:
            search.bound = max(search.bound, bound)
            search.duals = lambda: self._spread(duals)
        self.theta = values[first.n_columns :]
        return status, np.clip(values[: first.n_columns], first.lower, first.upper)

    def add_evaluation(self, found: Evaluation) -> None:
        """Add the optimality or feasibility cuts of an evaluation. Collective."""
        if found.verdict is Verdict.BREAKS_SCENARIOS:
            self._add_rays(found)
        else:
            labels, duals = [a.labels for a in found.blocks], [a.duals for a in found.blocks]
            self.add_duals(found.x, found.objective, found.linking_duals, labels, duals)

    def add_duals(
        self,
        x: np.ndarray,
        objective: float,
        linking: np.ndarray,
        labels: Partition,
        duals: list[np.ndarray],
    ) -> None:
        """Add the cuts of feasible duals (`objective` 1) or of a ray over all scenarios (0)."""
        problem, blocks = self._problem, self._search.blocks
        constants = [
            _constants(block, block.prices(objective, linking), labels[b], duals[b])
            for b, block in enumerate(blocks)
        ]
        if self._multiple:
            picks = []
            for b, block in enumerate(blocks):
                values = constants[b] - _pulls(block, x, labels[b], duals[b])
                theta = self.theta[self._starts[b] : self._starts[b + 1]]
                picks.append(np.flatnonzero(values - theta > _VIOLATED * (1 + np.abs(values))))
            self._add_by_scenario(picks, constants, labels, duals, True)
            return
        total = np.zeros(problem.first.n_columns + 1)
        for b, block in enumerate(blocks):
            total += np.r_[_total_slope(block, labels[b], duals[b]), block.weight @ constants[b]]
            small = labels[b].astype(np.min_scalar_type(len(duals[b])))
            cut = np.array([self.count])
            self._sources.append(_Source(b, cut, slice(None), block.weight, small, duals[b]))
        total = self._ranks.sum(total)
        sides = problem.linking_lower[None], problem.linking_upper[None]
        constant = total[-1] + support(linking[None], np.zeros(1, dtype=int), *sides)
        self._linking.append((self.count, linking))
        slope = total[:-1] + problem.linking_matrix.T.dot(linking)[0]
        self._append(sp.csr_array(np.r_[slope, objective][None]), constant)

    def _add_rays(self, found: Evaluation) -> None:
        """One cut per ray, from the scenario in which it is most violated."""
        picks, constants = [], []
        for block, answer in zip(self._search.blocks, found.blocks, strict=True):
            constants.append(_constants(block, 0 * block.cost, answer.labels, answer.duals))
            violation = constants[-1] - _pulls(block, found.x, answer.labels, answer.duals)
            broken = np.flatnonzero(answer.infeasible)
            broken = broken[np.argsort(-violation[broken], kind="stable")]
            worst = np.sort(np.unique(answer.labels[broken], return_index=True)[1])
            picks.append(broken[worst[:_RAYS_PER_BLOCK]])
        labels, duals = [a.labels for a in found.blocks], [a.duals for a in found.blocks]
        self._add_by_scenario(picks, constants, labels, duals, False)

    def _add_by_scenario(
        self,
        picks: list[np.ndarray],
        constants: list[np.ndarray],
        labels: Partition,
        duals: list[np.ndarray],
        bounds_theta: bool,
    ) -> None:
        counts = self._ranks.gather(sum(map(len, picks)))
        start, mine = self.count + sum(counts[: self._ranks.rank]), []
        for b, chosen in enumerate(picks):
            if count := len(chosen):
                own = labels[b][chosen]
                technology = take_scenarios(self._search.blocks[b].data, chosen).technology
                slopes = np.broadcast_to(
                    technology.T.dot(duals[b][own]), (count, technology.shape[1])
                )
                thetas = sp.csr_array((count, len(self.weights)))
                if bounds_theta:
                    places = (np.arange(count), self._starts[b] + chosen)
                    thetas = sp.csr_array((np.ones(count), places), shape=thetas.shape)
                rows = sp.hstack([sp.csr_array(slopes), thetas], format="csr")
                mine.append((rows, constants[b][chosen]))
                cuts = start + np.arange(count)
                self._sources.append(_Source(b, cuts, chosen, np.ones(count), own, duals[b]))
                start += count
        for part in self._ranks.gather(mine):
            for rows, sides in part:
                self._append(rows, sides)

    def _append(self, rows: sp.csr_array, constants: np.ndarray) -> None:
        self.count += len(constants)
        self.cuts.append((rows, constants))
        if self._ranks.rank == 0:
            units = np.where(rows[:, self._problem.first.n_columns :].sum(axis=1), self._unit, 1.0)
            self._row_units.append(units)
            scaled = sp.diags_array(1 / units) @ rows @ sp.diags_array(self._column_units)
            self._simplex.add_rows(sp.csr_array(scaled), constants / units)

    def _solve(self) -> tuple[Status, float, np.ndarray, np.ndarray]:
        first, simplex = self._problem.first, self._simplex
        status = simplex.solve(self._search.run.seconds_left())
        divisors = self._scale * np.concatenate(self._row_units)
        if status is Status.OPTIMAL:
            values, duals = simplex.solution()
            values *= self._column_units
            return status, simplex.bound() / self._scale, values, duals / divisors
        if status is Status.UNBOUNDED:
            raise SimplexFailure("rounding errors made the master unbounded")
        ray = simplex.farkas_duals() if status is Status.INFEASIBLE else None
        duals = np.zeros(first.n_rows + self.count) if ray is None else ray / divisors
        return status, -np.inf, np.zeros(first.n_columns + len(self.weights)), duals

    def _spread(self, duals: np.ndarray) -> Duals:
        first_duals, found = np.split(duals, [self._problem.first.n_rows])
        shares = np.zeros(self.count)
        shares[: len(found)] = np.maximum(found, 0.0)
        by_block = [np.zeros((len(b.weight), b.data.n_rows)) for b in self._search.blocks]
        for source in self._sources:
            if shares[source.cuts].any():
                weight = (shares[source.cuts] * source.weight)[:, None]
                by_block[source.block][source.scenarios] += weight * source.duals[source.labels]
        linking = sum(
            (shares[cut] * part for cut, part in self._linking), np.zeros(self._problem.n_linking)
        )
        return first_duals, linking, by_block


def _constants(block: Block, prices: np.ndarray, labels: np.ndarray, duals: np.ndarray) -> Any:
    """Each scenario's dual objective at x = 0."""
    data = block.data
    reduced = np.broadcast_to(prices - data.recourse.T.dot(duals), (len(duals), len(prices)))
    rows = support(duals, labels, data.row_lower, data.row_upper)
    return rows + support(reduced, labels, data.lower, data.upper)


def _pulls(block: Block, x: np.ndarray, labels: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """Each scenario's d'T x."""
    shift = block.data.technology.dot(x)
    return support(duals, labels, shift, shift)


def _total_slope(block: Block, labels: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """The weighted sum of T'd."""
    technology = block.data.technology
    if technology.shared:
        return technology.T.dot(np.bincount(labels, block.weight, len(duals)) @ duals)[0]
    entries = np.einsum(
        "s,sk,sk->k", block.weight, technology.values, duals[:, technology.rows][labels]
    )
    return np.bincount(technology.columns, entries, technology.shape[1])
