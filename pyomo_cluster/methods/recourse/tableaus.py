"""The engine for small linear scenarios: the dual simplex method, from each one's last basis.

Costs and matrices may be random. The scenarios must be independent, without linking rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.problem import ScenarioGroup, TwoStageProblem
from ...core.run import Run
from ...kernels.depth_first import stack
from ...kernels.dual_simplex import INFEASIBLE, UNSOLVED, Compressed, tableau
from ...kernels.scenario_programs import Programs, Results, Workspace, solve_scenarios
from ...kernels.team import Team
from ...support.matrices import MatrixStack
from ..highs import tolerance_for
from .protocol import Answers, Block, Evaluation, Recourse, Verdict
from .rounding import Plan

MOST_ROWS = 400
"""Of a basis. Its inverse is dense, so a pivot's cost grows with the square of this."""

_WIDEST_RANGE = 1e6
"""Of the scaled entries of W. Beyond it, a tableau cannot tell a small entry from rounding."""

_USUAL_COST = 0.1
"""The unit of money is this quantile of the costs, since most of them may be penalties."""

_SCALING_PASSES = 4
_BATCH_ENTRIES = 30_000


class Tableaus:
    """A group's scenarios, scaled, with their bases. It is `usable` if they are small and tame.

    `size` is then about the work of one pivot.
    """

    def __init__(self, group: ScenarioGroup, run: Run) -> None:
        self._run, self._least_room = run, tolerance_for(run.options.tol)
        self.group, recourse, n = group, group.recourse, group.n_columns
        alone = np.bincount(recourse.rows, minlength=group.n_rows)[recourse.rows] == 1
        single = alone & recourse.values.all(axis=0)
        rows = np.setdiff1d(np.arange(group.n_rows), recourse.rows[single])
        m, place = len(rows), rows.searchsorted(recourse.rows[~single])
        matrix = MatrixStack((m, n), place, recourse.columns[~single], recourse.values[:, ~single])
        integer = np.zeros((1, n), dtype=bool) if group.integer is None else group.integer
        row_scale, column_scale = _geometric_scaling(matrix, integer.any(axis=0))
        matrix = matrix.scaled(row_scale, column_scale)
        sizes = np.abs(matrix.values[matrix.values != 0])
        spread = sizes.max(initial=1.0) / sizes.min(initial=1.0)
        self.usable = m <= MOST_ROWS and spread <= _WIDEST_RANGE
        if not self.usable:
            return
        target = np.empty(group.n_rows, dtype=np.int32)
        factor = np.empty((len(recourse.values), group.n_rows))
        target[rows], factor[:, rows] = n + np.arange(m), 1 / row_scale
        bounding, bounded = recourse.rows[single], recourse.columns[single]
        target[bounding] = bounded
        factor[:, bounding] = recourse.values[:, single] * column_scale[bounded]
        # A scenario without probability only has to be feasible.
        likely = group.probability > 0
        cost = column_scale * (group.cost if likely.all() else group.cost * likely[:, None])
        sizes = np.abs(cost[cost != 0]) if cost.any() else np.ones(1)
        money = float(np.quantile(sizes, _USUAL_COST, method="lower"))
        patterns, entries = _with_slacks(matrix)
        self._data = Programs(
            by_column=entries[0],
            by_row=entries[1],
            cost=_padded(cost / money, m, 0.0),
            lower=_padded(group.lower / column_scale, m, -np.inf),
            upper=_padded(group.upper / column_scale, m, np.inf),
            row_lower=np.array(group.row_lower, order="C"),
            row_upper=np.array(group.row_upper, order="C"),
            target=target,
            factor=factor,
            technology_rows=np.array(group.technology.rows, dtype=np.int64),
            technology_columns=np.array(group.technology.columns, dtype=np.int64),
            technology=np.array(group.technology.values, order="C"),
            column_scale=column_scale,
            weight=money * np.where(likely, group.probability, 1.0),
            integer=np.array(integer, order="C"),
        )
        self._bases = np.tile(n + np.arange(m, dtype=np.int32), (group.n_scenarios, 1))
        self._is_cold, self.size = True, 1 + matrix.nnz + n + group.n_rows + m * m // 8
        self._workspaces = [
            Workspace(
                tableau(patterns[0], patterns[1], float(sizes.min()) / money),
                stack(n + m),
                np.zeros(group.n_rows),
                np.zeros((2, n + m), dtype=np.int32),
            )
            for _ in range(run.threads)
        ]

    def solve(
        self, plan: Plan, chosen: np.ndarray, found: Results, gap: float = 0.0, nodes: int = 0
    ) -> None:
        """Put the chosen scenarios' answers into `found`. See `solve_scenarios`.

        Rounding can cost an integer a whole step, so a search gets the room that rounding allows.
        A linear program gets that room only if it is infeasible without it.
        """
        group, solve = self.group, partial(self._solve, np.array(plan.x), gap, nodes, found)
        if not nodes:
            solve(chosen, np.zeros((1, group.n_rows)))
            chosen = chosen[found.ending[chosen] == INFEASIBLE]
        if len(chosen):
            room = self._least_room + plan.room(group.technology, group.recourse)
            solve(chosen, np.array(room, order="C"))

    def _solve(
        self,
        x: np.ndarray,
        gap: float,
        nodes: int,
        found: Results,
        chosen: np.ndarray,
        room: np.ndarray,
    ) -> None:
        """The threads take one batch after another. At a limit, the rest stay unsolved."""
        arguments = x, room, self._bases, gap, nodes
        if self._is_cold and len(chosen):
            solve_scenarios(self._data, chosen[:1].copy(), *arguments, self._workspaces[0], found)
            self._bases[:], self._is_cold = self._bases[chosen[0]].copy(), False
            chosen = chosen[1:]
        step = 1 + _BATCH_ENTRIES // (self.size * (1 + nodes))
        starts = iter(batches := range(0, len(chosen), step))

        def work(own: Workspace) -> None:
            for start in starts:
                batch = chosen[start : start + step].copy()
                if self._run.seconds_left() > 0:
                    solve_scenarios(self._data, batch, *arguments, own, found)
                else:
                    found.ending[batch] = UNSOLVED

        workspaces = self._workspaces[: max(len(batches), 1)]
        with Team(len(workspaces)) as team:
            team.together(*(partial(work, own) for own in workspaces))


class TableauRecourse(Recourse):
    """It ignores integers, and can be used only if it is `usable`. Every method is collective."""

    def __init__(self, problem: TwoStageProblem, run: Run, accuracy: float) -> None:
        super().__init__(problem, accuracy)
        self._run, self.groups = run, [Tableaus(group, run) for group in problem.groups]
        curved = any(group.hessian.nnz + group.cross_hessian.nnz for group in problem.groups)
        unfit = curved or problem.n_linking or not all(each.usable for each in self.groups)
        self.usable = not self.ranks.any(unfit)
        self.blocks = [
            Block(
                g,
                np.arange(s),
                group,
                np.ones(s),
                group.probability[:, None] * group.cost,
                group.linking,
            )
            for g, group in enumerate(problem.groups)
            for s in [group.n_scenarios]
        ]

    def evaluate(self, plan: Plan, excluded: Sequence[np.ndarray]) -> Evaluation:
        results = self._no_results()
        for each, block, found in zip(self.groups, self.blocks, results, strict=True):
            each.solve(plan, block.scenarios, found)
        return self.evaluation(plan.x, results, excluded)

    def _no_results(self) -> list[Results]:
        return [
            Results(
                np.full(count := group.n_scenarios, UNSOLVED, dtype=np.int32),
                np.full(count, np.inf),
                np.full(count, -np.inf),
                np.zeros((count, group.n_columns)),
                np.zeros((count, group.n_rows)),
            )
            for group in self.problem.groups
        ]

    def evaluation(
        self, x: np.ndarray, results: Sequence[Results], excluded: Sequence[np.ndarray]
    ) -> Evaluation:
        answers, totals = [], np.zeros(3)
        for block, found, mask in zip(self.blocks, results, excluded, strict=True):
            infeasible = mask | (found.ending == INFEASIBLE)
            unsolved = (found.ending == UNSOLVED) & ~mask
            own = found.y, block.scenarios, found.duals, infeasible
            answers.append(Answers(block, *own, unsolved=unsolved))
            totals += found.value[~infeasible].sum(), infeasible.sum(), unsolved.sum()
        value, infeasible, unsolved = self.ranks.sum(totals)
        if infeasible or unsolved:
            verdict = Verdict.INFEASIBLE_SCENARIOS if infeasible else Verdict.UNSOLVED
            return Evaluation(x, verdict, np.inf, answers, 0.0, np.zeros(0))
        value += self._first_stage_cost(x)
        return Evaluation(x, Verdict.FEASIBLE, float(value), answers, 1.0, np.zeros(0))

    def _first_stage_cost(self, x: np.ndarray) -> float:
        first = self.problem.first
        return (first.cost + first.hessian.dot(x)[0] / 2) @ x


def _padded(table: np.ndarray, count: int, filler: float) -> np.ndarray:
    return np.ascontiguousarray(np.pad(table, ((0, 0), (0, count)), constant_values=filler))


def _with_slacks(matrix: MatrixStack) -> tuple[list[Compressed], list[np.ndarray]]:
    """The pattern of [W, -I] by columns and by rows, and the scenarios' entries in each order."""
    (m, n), values = matrix.shape, _padded(matrix.values, matrix.shape[0], -1.0)
    ends = np.r_[matrix.rows, np.arange(m)], np.r_[matrix.columns, n + np.arange(m)]
    numbered = sp.coo_array((np.arange(1, values.shape[1] + 1), ends), shape=(m, n + m))
    layouts = numbered.tocsc(), numbered.tocsr()
    patterns = [
        Compressed(each.indptr.astype(np.int32), each.indices.astype(np.int32), 0.0 * each.data)
        for each in layouts
    ]
    return patterns, [values.take(each.data - 1, axis=1) for each in layouts]


def _geometric_scaling(matrix: MatrixStack, kept: Any) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two for the rows and the columns. The `kept` columns keep their units."""
    (m, n), i, j = matrix.shape, matrix.rows, matrix.columns
    sizes = np.abs(matrix.values).max(axis=0, initial=0.0)
    logs, rows, columns = np.log2(np.where(sizes > 0, sizes, 1.0)), np.zeros(m), np.zeros(n)
    in_row, in_column = (np.maximum(np.bincount(k, None, size), 1) for k, size in ((i, m), (j, n)))
    for _ in range(_SCALING_PASSES):
        rows = -np.bincount(i, logs + columns[j], m) / in_row
        columns = np.where(kept, 0.0, -np.bincount(j, logs + rows[i], n) / in_column)
    return 2.0 ** np.rint(rows), 2.0 ** np.rint(columns)
