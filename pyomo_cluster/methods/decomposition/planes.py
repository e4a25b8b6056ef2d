"""The L-shaped method (Van Slyke and Wets) and the level method, as in Song and Luedtke (2015).

Both start from the mean-value problem, whose duals give the first cuts and bound the master.
Adding up each cut's multipliers times the cut's dual gives duals of the extensive form, of the same
dual objective as the master's.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...checks.optimality import scenario_weights
from ...core.problem import FirstStage, TwoStageProblem, stages_of
from ...core.reshaping import unlinked
from ...core.run import Run
from ...core.solution import Point, Status
from ..highs import SimplexFailure
from ..outcome import Outcome
from ..recourse.cuts import NO_TERM, Terms
from ..recourse.protocol import Evaluation, Verdict
from .fixed_recourse import FixedRecourse, decompose
from .master import Master, Solved

LEVEL = 0.5
"""Where the level lies between the lower bound (0) and the upper bound (1)."""

_PROJECTION_TOLERANCE = 1e-11
_VIOLATED = 1e-12
_LARGEST_COST = 100.0


def lshaped(problem: TwoStageProblem, run: Run) -> Outcome:
    """Solve a problem with fixed recourse by cuts at the master's minimisers."""
    return decompose(problem, run, "lshaped", partial(_iterate, projecting=False))


def level(problem: TwoStageProblem, run: Run) -> Outcome:
    """Solve a problem with fixed recourse by cuts at projections onto the master's level sets."""
    return decompose(problem, run, "level", partial(_iterate, projecting=True))


class _CuttingPlanes:
    """The master, and where each of its cuts came from. Every method is collective."""

    def __init__(self, search: FixedRecourse, multiple: bool) -> None:
        problem, ranks, self._search = search.problem, search.run.ranks, search
        self._terms, self._multiple = Terms(problem, np.inf if multiple else 1), multiple
        weights = np.ones(self._terms.count)
        if multiple:
            weights = ranks.concatenate(np.concatenate([[], *scenario_weights(problem, ranks)]))
        costs = [np.abs(stage.cost).max(initial=0.0) for stage in stages_of(problem)]
        unit = max(ranks.max(float(max(costs))) / _LARGEST_COST, 1.0)
        self.master = Master(unlinked(replace(problem, groups=())), search.run, weights, unit)
        self.theta, self.count = np.full(len(weights), -np.inf), 0
        self._sources: list[tuple[Evaluation, list[np.ndarray], np.ndarray]] = []

    def add(self, found: Evaluation) -> None:
        """Add an evaluation's cuts, but of many optimality cuts only those that are violated."""
        cuts, members = self._terms.cuts(self._search.problem, found)
        factors = np.ones(len(cuts.terms))
        if found.verdict is Verdict.INFEASIBLE_SCENARIOS:  # Each is to count per unit of weight.
            weights = np.zeros(len(factors))
            for each, own in zip(found.answers, members, strict=True):
                weights[own[own >= 0]] = each.block.weight[own >= 0]
            factors = 1 / self._search.run.ranks.sum(weights)
        elif self._multiple and found.objective:
            values = cuts.slopes @ found.x + cuts.constants
            factors *= values - self.theta > _VIOLATED * (self.master.weights + np.abs(values))
        self.master.add(cuts.times(factors).take(np.flatnonzero(factors)))
        self.count += int(np.count_nonzero(factors))
        answers = [replace(a, y=a.y[:0].copy(), labels=_compact(a.labels)) for a in found.answers]
        self._sources.append((replace(found, answers=answers), [*map(_compact, members)], factors))

    def solve(self) -> Solved:
        """The search gets the bound and the duals."""
        solved, search = self.master.solve(), self._search
        if solved.status is Status.UNBOUNDED:
            raise SimplexFailure("rounding errors made the master unbounded")
        if solved.status is not Status.TIME_LIMIT:
            search.bound, search.duals = (
                max(search.bound, solved.bound),
                partial(self._duals, solved),
            )
        self.theta = solved.theta
        return solved

    def _duals(self, solved: Solved) -> Point:
        duals, sources = np.zeros(self.count), list[Any]()
        duals[: len(solved.cut_duals)] = np.maximum(solved.cut_duals, 0.0)
        for found, members, factors in self._sources:
            shares, added = np.append(factors, 0.0), np.flatnonzero(factors)
            shares[added], duals = shares[added] * duals[: len(added)], duals[len(added) :]
            if shares.any():
                sources.append((found, [*(shares[own] for own in members), shares[0]]))
        return self._search.spread(sources, solved.point.first_duals)


def _compact(labels: np.ndarray) -> np.ndarray:
    return labels.astype(np.min_scalar_type(-1 - labels.max(initial=0)))


def _iterate(search: FixedRecourse, projecting: bool) -> Status:
    run, recourse = search.run, search.recourse
    multiple = run.options.cuts == "multiple"
    if multiple and search.problem.n_linking:
        run.say("Linking rows tie the scenarios' costs together, so they share a single cut")
        multiple = False
    title = "Level method" if projecting else "L-shaped method"
    run.say(f"{title}, {'multiple' if multiple else 'single'} cuts; HiGHS solves the programs")
    if limit := search.limit_reached():
        return limit
    start = search.relax(search.coarsest())
    if start.status is not Status.OPTIMAL:
        return start.status
    model, x = _CuttingPlanes(search, multiple), start.means.x
    model.add(start.means)
    while True:
        found = search.offer(recourse.at(x))
        if found.verdict is Verdict.UNBOUNDED:
            return Status.UNBOUNDED
        if found.verdict is Verdict.FEASIBLE:
            recourse.linking_duals = found.linking_duals
        model.add(found)
        theta, solved = model.theta, model.solve()
        search.record(cuts=model.count, LPs=recourse.programs())
        if solved.status is not Status.OPTIMAL:
            return solved.status
        minimiser = solved.point.x
        repeats = np.array_equal(minimiser, x) and np.array_equal(theta, model.theta)
        if search.converged or repeats:
            return search.ending()
        if limit := search.limit_reached():
            return limit
        x = _level_point(search, model.master, x, minimiser) if projecting else minimiser


def _level_point(
    search: FixedRecourse, master: Master, x: np.ndarray, minimiser: np.ndarray
) -> np.ndarray:
    """The point nearest x at which the model is down to the level, or else the minimiser.

    Until a point is feasible there is no upper bound, and the level is the lower one.
    """
    first, ranks = search.problem.first, search.run.ranks
    target = search.bound
    if np.isfinite(search.cost):
        target += LEVEL * (search.cost - search.bound)
    point: Any = None
    with search.run.phase("projection"):
        if ranks.rank == 0:
            # c'x + theta <= target turns the cut `theta >= slope x + constant` into a row on x.
            slopes, constants, terms = zip(*master.cuts, strict=True)
            has_theta = np.concatenate(terms) != NO_TERM
            rows = -sp.vstack(slopes).toarray() - has_theta[:, None] * first.cost
            point = _projection(x, first, rows, np.concatenate(constants) - has_theta * target)
        point = ranks.gather(point)[0]
    return minimiser if point is None or np.array_equal(point, x) else point


def _projection(
    x: np.ndarray, first: FirstStage, rows: np.ndarray, sides: np.ndarray
) -> np.ndarray | None:
    """The point of the first stage nearest x with `rows @ point >= sides`; None on failure.

    A least-distance problem is the dual of a nonnegative least-squares one (Lawson and Hanson).
    """
    from scipy.optimize import nnls

    own = np.vstack([first.matrix.matrix().toarray(), np.eye(len(x))])
    lower, upper = np.r_[first.row_lower, first.lower], np.r_[first.row_upper, first.upper]
    rows, sides = np.vstack([rows, own, -own]), np.r_[sides, lower, -upper]
    norms = np.linalg.norm(rows, axis=1)
    keep = np.isfinite(sides) & (norms > 0)
    rows, sides = rows[keep] / norms[keep, None], sides[keep] / norms[keep]
    missing = sides - rows @ x
    unit = missing.max(initial=0.0)
    if unit <= 0:
        return None
    system, last = np.vstack([rows.T, missing / unit]), np.r_[np.zeros(len(x)), 1.0]
    try:
        residual = system @ nnls(system, last)[0] - last
    except RuntimeError:
        return None
    if not residual[-1] < 0:
        return None
    point = np.clip(x - unit * residual[:-1] / residual[-1], first.lower, first.upper)
    slack = _PROJECTION_TOLERANCE * (1 + np.abs(rows) @ np.abs(point))
    return point if (rows @ point >= sides - slack).all() else None
