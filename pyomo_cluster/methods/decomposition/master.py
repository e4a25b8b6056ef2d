"""The partition's master problem, (1.4) and (4.2) of Song and Luedtke (2015).

A component is one scenario with its members' total weight and mean data, so the master is an
extensive form like any other. Components do not span ranks. The first rank solves the master.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.extensive import split_point
from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Point, Status
from ..gathering import linear_program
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
from ..linear_programs import LinearProgram
from .blocks import Block, representatives

Partition = list[np.ndarray]
"""For each of this rank's blocks, its scenarios' components, numbered from 0."""

_LARGEST_SCALED_COST = 1e7


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Duals of the extensive form. Scenario s of block b has `weight * duals[b][labels[b][s]]`."""

    first: np.ndarray
    linking: np.ndarray
    labels: Partition
    duals: list[np.ndarray]

    def by_scenario(self, blocks: list[Block]) -> list[np.ndarray]:
        parts = zip(blocks, self.labels, self.duals, strict=True)
        return [block.weight[:, None] * duals[labels] for block, labels, duals in parts]


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A solved master with `size` components over all ranks.

    If it is unbounded, `x` and `y` are a ray. If it is infeasible, the multipliers are HiGHS's
    Farkas ray, or zeros. `bound` leaves out the objective's constant.
    """

    status: Status
    bound: float
    size: int
    x: np.ndarray
    y: list[np.ndarray]
    multipliers: Multipliers


class PartitionMaster:
    """Solves the masters of successive partitions, each from the basis of the one before."""

    def __init__(self, problem: TwoStageProblem, blocks: list[Block], run: Run) -> None:
        self._problem, self._blocks, self._run = problem, blocks, run
        self._labels: Partition = [np.zeros(len(block.weight), dtype=int) for block in blocks]
        self._statuses: Point | None = None

    def solve(self, partition: Partition, fixed: np.ndarray | None = None) -> Relaxation:
        """Solve the master, with any integer variables as in `fixed`, if given. Collective."""
        ranks, first = self._run.ranks, self._problem.first
        if fixed is not None:
            lower, upper = (np.where(first.integer, fixed, v) for v in (first.lower, first.upper))
            first = replace(first, lower=lower, upper=upper, integer=None)
        with self._run.phase("master"):
            mine = [
                (block.aggregated(labels), before[representatives(labels)])
                for block, labels, before in zip(self._blocks, partition, self._labels, strict=True)
            ]
            self._labels = partition
            parts = ranks.gather(mine)
            groups = [group for part in parts for group, _ in part]
            answer: Any = None
            if ranks.rank == 0:
                master = replace(self._problem, first=first, groups=groups, comm=None)
                answer = self._solve(master, [parents for part in parts for _, parents in part])
            status, bound, point = ranks.gather(answer)[0]
        start = sum(map(len, parts[: ranks.rank]))
        own = range(start, start + len(mine))
        duals = [point.scenario_duals[g] / groups[g].probability[:, None] for g in own]
        return Relaxation(
            status,
            bound,
            sum(group.n_scenarios for group in groups),
            point.x,
            [point.y[g] for g in own],
            Multipliers(point.first_duals, point.linking_duals, partition, duals),
        )

    def _solve(
        self, master: TwoStageProblem, parents: list[np.ndarray]
    ) -> tuple[Status, float, Point]:
        form, first = linear_program(master), master.first
        # HiGHS's dual tolerance is absolute, and must hold per unit of the lightest component.
        lightest = min([1.0] + [group.probability.min() for group in master.groups])
        room = _LARGEST_SCALED_COST / (np.abs(form.cost).max(initial=0.0) or 1.0)
        scale = max(1.0, min(1 / lightest, room))
        lp = replace(form, cost=scale * form.cost)
        bound, values, duals = -np.inf, np.zeros(len(lp.cost)), np.zeros(len(lp.row_lower))
        statuses, self._statuses = self._statuses, None
        if continuous := not first.integer.any():
            simplex = Simplex(lp, TIGHTEST_TOLERANCE)
            if statuses is not None:
                simplex.start_from(*_inherited(statuses, parents))
            status = simplex.solve(self._run.seconds_left())
            if status is Status.OPTIMAL:
                bound, (values, duals) = simplex.bound() / scale, simplex.solution()
                duals, self._statuses = duals / scale, split_point(master, *simplex.statuses())
            elif status is Status.INFEASIBLE and (ray := simplex.farkas_duals()) is not None:
                duals = ray
        else:
            rules = Rules(0.0, 0.0, self._run.seconds_left, threads=self._run.threads)
            found = _searched(lp, first.integer, rules)
            if (status := found.status) is Status.OPTIMAL:
                bound, values = found.bound / scale, found.points[-1]
        if status is Status.OPTIMAL:
            x = values[: first.n_columns]
            x[:] = np.where(first.integer, np.rint(x), np.clip(x, first.lower, first.upper))
        elif status is Status.UNBOUNDED:
            ray = descent_ray(lp)
            if ray is not None:
                values = ray
            elif continuous:
                raise SimplexFailure("HiGHS could not tell whether the master is bounded")
            else:
                status = Status.INFEASIBLE
        return status, bound, split_point(master, values, duals)


def _searched(lp: LinearProgram, integer: np.ndarray, rules: Rules) -> Found:
    """With big Ms a search by HiGHS may cut the optimum off, so the lower of two bounds counts."""
    searches = [exactly_integer(lp, integer, rules, tighten) for tighten in (True, False)]
    found = min(searches, key=lambda each: each.bound)
    if found.status is Status.INFEASIBLE:
        plain = branch_and_cut(lp, integer, rules)
        return plain if plain.status is Status.UNBOUNDED else found
    return found


def _inherited(statuses: Point, parents: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Statuses of columns and rows, each component taking those of the one it came from."""
    columns = [y[parent].ravel() for y, parent in zip(statuses.y, parents, strict=True)]
    rows = [d[parent].ravel() for d, parent in zip(statuses.scenario_duals, parents, strict=True)]
    return (
        np.concatenate([statuses.x, *columns]),
        np.concatenate([statuses.first_duals, statuses.linking_duals, *rows]),
    )
