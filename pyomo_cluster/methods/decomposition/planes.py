"""The L-shaped method (Van Slyke and Wets) and the level method, as in Song and Luedtke (2015).

Both start from the mean-value problem, whose duals give the first cuts and bound the master.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.problem import FirstStage, TwoStageProblem
from ...core.run import Run
from ...core.solution import Status
from ..outcome import Outcome
from .cut_master import CutModel
from .evaluator import Verdict
from .search import Search, decompose

LEVEL = 0.5
"""Where the level lies between the lower bound (0) and the upper bound (1)."""

_PROJECTION_TOLERANCE = 1e-11


def lshaped(problem: TwoStageProblem, run: Run) -> Outcome:
    """Solve a problem with fixed recourse by cuts at the master's minimisers."""
    return decompose(problem, run, "lshaped", partial(_iterate, projecting=False))


def level(problem: TwoStageProblem, run: Run) -> Outcome:
    """Solve a problem with fixed recourse by cuts at projections onto the master's level sets."""
    return decompose(problem, run, "level", partial(_iterate, projecting=True))


def _iterate(search: Search, projecting: bool) -> Status:
    run = search.run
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
    model, x, seed = CutModel(search, multiple), start.x, start.multipliers
    model.add_duals(x, 1.0, seed.linking, seed.labels, seed.duals)
    linking_duals = seed.linking
    while True:
        found = search.evaluate(x, linking_duals)
        if found.verdict is Verdict.UNBOUNDED:
            return Status.UNBOUNDED
        if found.verdict is Verdict.FEASIBLE:
            linking_duals = found.linking_duals
        model.add_evaluation(found)
        theta = model.theta
        status, minimiser = model.solve()
        search.record(model.count, "cuts")
        if status is not Status.OPTIMAL:
            return status
        repeats = np.array_equal(minimiser, x) and np.array_equal(theta, model.theta)
        if search.converged or repeats:
            return search.ending()
        if limit := search.limit_reached():
            return limit
        x = _level_point(search, model, x, minimiser) if projecting else minimiser


def _level_point(
    search: Search, model: CutModel, x: np.ndarray, minimiser: np.ndarray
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
            # c'x + theta <= target turns the cut `slope x + theta >= constant` into a row on x.
            cuts = sp.vstack([rows for rows, _ in model.cuts]).toarray()
            has_theta = cuts[:, -1]
            rows = cuts[:, :-1] - has_theta[:, None] * first.cost
            sides = np.concatenate([sides for _, sides in model.cuts]) - has_theta * target
            point = _projection(x, first, rows, sides)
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
