"""The restoration phase: where no step is acceptable, the same method lowers the violation alone.

    min  rho sum (p + n) + fading/2 |D (x - anchor)|^2    s.t.  rows(x) - p + n within their sides

Each p and n belongs to its row's stage, so this problem has the scenarios of the original.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.elastic import elastic
from ...core.extensive import split_point
from ...core.problem import TwoStageProblem, stages_of
from ...core.solution import Status, by_stage
from ...presolve.reduction import unreduced
from ...structure.parts import piece_weights
from ...support.ranks import Ranks
from ..ipm.scaling import Scaling
from .core import NonlinearInteriorPoint

_PENALTY = 1e3
_GAIN, _DEEP_GAIN = 0.9, 1e-3
"""The share of the violation that may be left: after a failed step, and after a crawl."""

_LEAST_MU = 1e-10
_SLACK_SHARE = 1e-2
"""Of the violation, what the least slacks of the rows may add to it."""

_STILL, _STILL_STEPS = 1e-6, 8
"""So many steps that change the violation by less than this share have solved a barrier problem."""

_LARGEST_MULTIPLIER = 1e3


class Restoration:
    """Is set up when it is first needed, and then serves for the rest of the solve."""

    def __init__(self, outer: NonlinearInteriorPoint, max_iter: int) -> None:
        self._outer, self._max_iter, run = outer, max_iter, outer.run
        self._problem, factors = outer.original.problem, outer.scaled.scaling.nodes
        problem, scaling = _elastic(self._problem, factors, run.ranks)
        inner_run = run.quiet(run.options)
        team = outer.iterate.system.team
        self._inner = NonlinearInteriorPoint(unreduced(problem), inner_run, team, scaling, False)
        own = [
            np.tile(f[g.n_columns :], g.n_scenarios)
            for f, g in zip(factors[1:], self._problem.groups, strict=True)
        ]
        self._row_factors = np.concatenate([factors[0][self._problem.first.n_columns :], *own])
        size, rows = len(outer.original.form.cost), np.zeros(len(self._row_factors))
        self._own = self._widened(np.ones(size), rows, rows) > 0

    def restore(self, values: np.ndarray) -> Status | None:
        """Move the outer iterate from these values to a point that its filter admits.

        A status says that there is none. The iterate is then where this phase ended.
        """
        outer, inner = self._outer, self._inner
        violation, mu = outer.search.merit.violation, outer.barrier.mu
        goal = violation * (_DEEP_GAIN if outer.search.crawls() else _GAIN)
        outer.search.bar_the_iterate()
        push = max(outer.barrier.relaxation, _LEAST_MU**2)
        self._start(outer.original.inside(values, push, push), mu)
        least = max(min(mu, _SLACK_SHARE * goal / max(outer.iterate.pairs, 1.0)), _LEAST_MU**2)
        last, still = violation, 0
        while True:
            unsolved = inner.lower_mu(_LEAST_MU, is_stuck=still >= _STILL_STEPS)
            step = inner.step() if unsolved else None
            merit = outer.barrier.place(inner.barrier.values()[self._own], least)
            outer.barrier.centre_trial(_LARGEST_MULTIPLIER)
            outer.resume(merit)
            is_still = abs(merit.violation - last) <= _STILL * last
            last, still = merit.violation, (still % _STILL_STEPS + 1) * is_still
            if merit.violation <= (goal if step else _GAIN * violation) and outer.search.admits(
                merit
            ):
                return None
            if step is None:
                settled = not unsolved or inner.barrier.mu <= _LEAST_MU**0.5
                return Status.INFEASIBLE if settled else Status.NUMERICAL_ERROR
            outer.record(outer.progress, step, "  restoring")
            if status := outer.limit_reached(self._max_iter):
                return status

    def _start(self, values: np.ndarray, mu: float) -> None:
        """p and n solve their own barrier problems, as in Wächter and Biegler (2006)."""
        barrier, ranks = self._inner.barrier, self._outer.run.ranks
        excess = self._outer.original.excess(values) * self._row_factors
        barrier.mu = max(mu, ranks.max(float(np.abs(excess).max(initial=0.0))))
        small = barrier.mu / _PENALTY
        both = (small + small**2 / (np.hypot(small, excess) + np.abs(excess))) / 2
        start = self._widened(values, both + np.maximum(excess, 0), both + np.maximum(-excess, 0))
        barrier.anchor_at(start, self._own)
        merit = barrier.place(start, small)
        barrier.centre_trial(_PENALTY)
        self._inner.start(merit, estimate=False)

    def _widened(self, values: np.ndarray, p: np.ndarray, n: np.ndarray) -> np.ndarray:
        """The elastic problem's variables, from the original's and from p and n by row."""
        above, below = (split_point(self._problem, values, each) for each in (p, n))
        tables = [*map(np.hstack, zip(*by_stage(below), by_stage(above)[1], strict=True))]
        linking = below.linking_duals, above.linking_duals
        return np.concatenate([tables[0], *linking, *tables[1:]], axis=None)


def _elastic(
    problem: TwoStageProblem, factors: list[np.ndarray], ranks: Ranks
) -> tuple[TwoStageProblem, Scaling]:
    """p and n are in the units of the scaled rows, and cost by the weights of their pieces."""
    old = stages_of(problem)
    top, *sizes = (1 / own[stage.n_columns :] for stage, own in zip(old, factors, strict=True))
    own, linking = np.split(top, [problem.first.n_rows])
    wider = elastic(problem, [own, *sizes], linking, _PENALTY)
    pairs = zip(wider.groups, piece_weights(problem, ranks), strict=True)
    wider = replace(wider, groups=[replace(g, probability=w) for g, w in pairs], names=None)
    nodes = [
        np.insert(own, stage.n_columns, np.ones(new.n_columns - stage.n_columns))
        for stage, new, own in zip(old, stages_of(wider), factors, strict=True)
    ]
    return wider, Scaling(nodes, 1.0, 1.0)
