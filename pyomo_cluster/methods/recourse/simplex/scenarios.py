"""Solving all scenarios of a block at one x, with as few linear programs as can be."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ....checks.certificates import recession
from ....core.elastic import elastic_stage
from ....core.extensive import program_of
from ....core.reshaping import take_scenarios
from ....core.solution import Status
from ...highs import Simplex, SimplexFailure, descent_ray
from ..cuts import support
from ..protocol import Answers, Block
from ..rounding import Plan
from .bunching import Basis, RandomBounds, common_duals
from .closed_forms import Ranges, joint_penalty, separate_penalties

_FEW_DUALS = 32
_SAME_DUALS = 1e-10
_SMALL_DUAL = 1e-2
_SHARE_OF_TERMS = 1e-3
"""The share of a violated sum's terms that counts towards its size."""


def equal_rows(duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One position for each distinct row of `duals`, up to rounding, and each row's label."""
    size = np.abs(duals).max(axis=0, initial=0.0)
    unit = _SAME_DUALS * np.maximum(size, _SMALL_DUAL * size.max(initial=0.0) or 1.0)
    seen: dict[bytes, int] = {}
    keys = np.rint(duals / unit).astype(np.int64)
    labels = np.array([seen.setdefault(key.tobytes(), len(seen)) for key in keys])
    return np.unique(labels, return_index=True)[1], labels


class BlockSolver:
    """Solves a block by a closed form, or by HiGHS with each basis tried on the other scenarios.

    Bases that served several scenarios are kept, and tried first at the next x.
    """

    def __init__(self, block: Block, tolerance: float) -> None:
        self._block, data = block, block.data
        self._data = data
        self.programs = 0
        self._tolerance = tolerance
        self._cost = block.cost[0]
        self._bases: list[Basis] = []
        ranges = Ranges(data.n_scenarios, data.lower, data.upper, data.row_lower, data.row_upper)
        moving = np.zeros(data.n_rows, dtype=bool)
        moving[data.technology.rows] = not data.technology.shared
        self._random = RandomBounds(ranges, moving)
        self._lp = replace(program_of(data), cost=self._cost)
        self._matrix = sp.hstack([self._lp.matrix, -sp.eye_array(data.n_rows)], format="csc")
        self._simplex = Simplex(self._lp, tolerance)
        self._elastic: Simplex | None = None

    def solve(
        self, plan: Plan, cost: np.ndarray, direction: bool = False
    ) -> tuple[Answers, np.ndarray | None]:
        """All scenarios at x; with `direction`, their rates of change far along x.

        If the costs fall without limit, y is merely feasible, and its ray comes with the answers.
        """
        data = self._data
        arrays = [data.lower, data.upper, data.row_lower, data.row_upper]
        if direction:
            arrays = [recession(v[:1]) for v in arrays]
        shift, self._plan = data.technology.dot(plan.x), plan
        lower, upper, row_lower, row_upper = arrays
        ranges = Ranges(data.n_scenarios, lower, upper, row_lower - shift, row_upper - shift)
        try:
            return self._solve(ranges, cost), None
        except _Unbounded:
            return self._solve(ranges, 0.0 * cost), self._descent(cost)

    def _solve(self, ranges: Ranges, cost: np.ndarray) -> Answers:
        if not np.array_equal(cost, self._cost):
            self._cost, self._bases = cost, []
            self._simplex.set_cost(cost)
        given = (self._data.recourse, cost, ranges, self._tolerance)
        closed = separate_penalties(*given) or joint_penalty(*given)
        if closed is None:
            work = _Work(np.zeros((ranges.count, len(cost))), np.full(ranges.count, -1), [])
        else:
            work = _Work(closed.y, np.where(closed.feasible, closed.labels, -1), [*closed.duals])
        if len(work.waiting):
            self._bunch(ranges, work)
        duals = np.array(work.duals).reshape(len(work.duals), self._data.n_rows)
        is_ray = np.isin(np.arange(len(duals)), work.rays)
        kept, merged = equal_rows(np.column_stack([duals, is_ray * np.abs(duals).max(initial=1)]))
        return Answers(self._block, work.y, merged[work.labels], duals[kept], is_ray[work.labels])

    def _bunch(self, ranges: Ranges, work: _Work) -> None:
        shared, parameters = self._random.split(ranges)
        work.carry(parameters)

        def apply(basis: Basis) -> None:
            covered, y = basis.covers(shared, work.parameters, self._tolerance)
            basis.hits = work.settle(covered, basis.duals, y)

        for basis in self._bases:
            if work.left:
                apply(basis)
        # Where scenarios rarely share a basis, trying one costs more than it saves: back off.
        pause = misses = 0
        while work.left:
            position = work.next_position()
            bounds = ranges.of(work.waiting[position])
            if not self._solve_one(bounds):
                ray = self._farkas_ray(bounds, work.waiting[position])
                if ray is not None:
                    self._apply_ray(ray, ranges, work, position)
                    continue
            y, duals = self._simplex.solution()
            work.settle(np.array([position]), duals, y[None])
            pause -= 1
            if pause < 0 and work.left and self._data.recourse.nnz:
                basis = self._basis(y, duals, bounds)
                apply(basis)
                self._bases += [basis] if basis.hits else []
                misses = 0 if basis.hits else misses + 1
                pause = max(misses - 3, 0)
        self._bases = sorted((b for b in self._bases if b.hits), key=lambda b: -b.hits)
        if len(work.duals) > _FEW_DUALS and not work.rays:
            duals = np.array(work.duals)
            reduced = np.hstack([self._cost - duals @ self._lp.matrix, duals])
            work.labels = common_duals(self._random, shared, parameters, reduced, work.labels)

    def _solve_one(self, bounds: list[np.ndarray]) -> bool:
        self.programs += 1
        self._simplex.set_bounds(*bounds[:2])
        self._simplex.set_sides(*bounds[2:])
        status = self._simplex.solve()
        if status is Status.UNBOUNDED and self._cost.any():
            raise _Unbounded
        return status is Status.OPTIMAL

    def _basis(self, y: np.ndarray, duals: np.ndarray, bounds: list[np.ndarray]) -> Basis:
        recourse = self._data.recourse
        return Basis(
            self._matrix,
            self._random,
            self._simplex.basic_variables(),
            duals,
            np.concatenate([self._cost - recourse.T.dot(duals)[0], duals]),
            np.concatenate([y, recourse.dot(y)[0]]),
            np.concatenate([bounds[0], bounds[2], bounds[1], bounds[3]]),
        )

    def _farkas_ray(self, bounds: list[np.ndarray], s: int) -> np.ndarray | None:
        """The proof that a scenario is infeasible. If it is so by rounding only, solve it."""
        lower, upper, row_lower, row_upper = bounds
        self._elastic = self._elastic or Simplex(
            program_of(elastic_stage(take_scenarios(self._data, [0]))), self._tolerance
        )
        m, n = self._data.recourse.shape
        self._elastic.set_bounds(
            np.r_[lower, np.zeros(2 * m)], np.r_[upper, np.full(2 * m, np.inf)]
        )
        self._elastic.set_sides(row_lower, row_upper)
        self.programs += 1
        if self._elastic.solve() is not Status.OPTIMAL:
            raise SimplexFailure("HiGHS found no least violation for a scenario")
        values, ray = self._elastic.solution()
        short, excess = values[n:].reshape(2, m)
        terms = abs(self._data.recourse).dot(np.abs(values[:n]))[0]
        allowed = 2 * self._tolerance * (1 + _SHARE_OF_TERMS * terms)
        if (short + excess > allowed).any() and (short + excess).sum() > self._room(ray)[s]:
            return ray
        wider = [row_lower - short - allowed, row_upper + excess + allowed]
        if not self._solve_one([lower, upper, *wider]):
            raise SimplexFailure("HiGHS could not tell whether a scenario is feasible")
        return None

    def _room(self, ray: np.ndarray) -> np.ndarray:
        """By scenario, the violation of this sum of rows that the rounding in x explains."""
        room = self._plan.room(self._data.technology, self._data.recourse) @ np.abs(ray)
        return np.broadcast_to(room, self._data.n_scenarios)

    def _apply_ray(self, ray: np.ndarray, ranges: Ranges, work: _Work, position: int) -> None:
        """Settle the scenario at `position`, and all others that `ray` proves infeasible."""
        same = np.zeros(ranges.count, dtype=np.int64)
        violation = support(ray[None], same, ranges.row_lower, ranges.row_upper)
        violation += support(-self._data.recourse.T.dot(ray), same, ranges.lower, ranges.upper)
        violation -= self._room(ray)
        clear = min(violation[work.waiting[position]], 1e3 * self._tolerance)
        proved = violation[work.waiting] >= max(clear, self._tolerance)
        proved[position] = True
        work.rays.append(len(work.duals))
        work.settle(np.flatnonzero(proved), ray)

    def _descent(self, cost: np.ndarray) -> np.ndarray:
        ray = descent_ray(replace(self._lp, cost=cost))
        if ray is None:
            raise SimplexFailure("HiGHS could not tell whether a scenario is bounded")
        return ray


class _Unbounded(Exception):
    """A block's prices fall without limit."""


class _Work:
    """The answers so far, and the scenarios that wait, by position. Settled ones leave in bulk."""

    def __init__(self, y: np.ndarray, labels: np.ndarray, duals: list[np.ndarray]) -> None:
        self.y, self.labels, self.duals = y, labels, duals
        self.rays: list[int] = []
        self.waiting = np.flatnonzero(labels < 0)
        self.left = len(self.waiting)
        self._open = np.ones(self.left, dtype=bool)

    def carry(self, parameters: np.ndarray) -> None:
        """Keep each waiting scenario's column of `parameters`."""
        everyone = self.left == len(self.labels)
        self.parameters = parameters if everyone else parameters.take(self.waiting, axis=1)

    def next_position(self) -> int:
        return int(self._open.argmax())

    def settle(self, positions: np.ndarray, duals: np.ndarray, y: np.ndarray | None = None) -> int:
        """Give those of `positions` that still wait their answer, and return their number."""
        fresh = self._open[positions]
        positions = positions[fresh]
        if len(positions) == 0:
            return 0
        scenarios = self.waiting[positions]
        if y is not None:
            self.y[scenarios] = y[fresh]
        self.labels[scenarios] = len(self.duals)
        self.duals.append(duals)
        self._open[positions] = False
        self.left -= len(positions)
        if 4 * self.left < 3 * len(self.waiting):
            kept = np.flatnonzero(self._open)
            self.waiting, self.parameters = self.waiting[kept], self.parameters.take(kept, axis=1)
            self._open = np.ones(self.left, dtype=bool)
        return len(positions)
