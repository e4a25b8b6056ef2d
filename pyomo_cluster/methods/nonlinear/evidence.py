"""What the iterates must show for a verdict short of convergence. The methods are collective."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...checks.optimality import Measurement, measure
from ...core.solution import Point, Status
from ...core.tolerances import INFINITE_BOUND
from ..outcome import Outcome
from .core import NonlinearInteriorPoint

NEARLY_FEASIBLE = 1e-6

_FAR, _WINDOW = 1e12, 16
"""Iterates that grow for so many steps, this many times further out than the start, diverge."""

_OPEN_GAP = 1e-4
"""The most that residuals within the tolerance may be worth, relative to the objective."""

_LEEWAY = 100.0
"""Times the tolerance, the dual residual and the complementarity that are acceptable."""

_IDLE = 4
"""So many acceptable iterates that do not halve the error end the iteration."""


class Divergence:
    """Growing iterates show an unbounded problem only if they are feasible, and if the objective
    falls as much with each doubling as with earlier ones."""

    def __init__(self, reach: float) -> None:
        self._far = _FAR * (1.0 + reach)
        self._trail: list[tuple[float, float]] = []

    def verdict(self, reach: float, objective: float, violation: float) -> Status | None:
        trail = self._trail
        if not trail or reach > 1.2 * trail[-1][0] or reach < trail[-1][0] / 2:
            trail.append((reach, objective))
        is_lost = reach > max(self._far, INFINITE_BOUND)
        if not (is_lost or (len(trail) > _WINDOW and trail[-_WINDOW][0] > self._far)):
            return None
        last = trail[-_WINDOW:]
        falls = [
            (before - after) / math.log((1 + far) / (1 + near)) if far > near else 0.0
            for (near, before), (far, after) in ((last[0], last[-2]), (last[-2], last[-1]))
        ]
        if violation <= NEARLY_FEASIBLE and falls[1] > 0 and falls[1] >= falls[0] / 2:
            return Status.UNBOUNDED
        return Status.NUMERICAL_ERROR if is_lost else None


class Acceptance:
    """Keeps the best iterate that is acceptable, in case none reaches the tolerance.

    It must be feasible, and nearly stationary. Its gap may be wider, for the gap includes each
    residual times its multiplier or its variable. Those products stay large where no multipliers
    exist, as at a cusp, and where the functions lose digits. Ipopt's options set other levels.
    """

    def __init__(self, method: NonlinearInteriorPoint) -> None:
        self._method, self._tuning = method, method.run.options.tuning
        tol, given = method.run.options.tol, self._tuning.acceptable_tol
        self._feasibility, self._level = max(given, tol), max(given or _LEEWAY * tol, tol)
        self._best: tuple[Point, Measurement] | None = None
        self._count, self._record, self._objective = 0, np.inf, np.inf
        self._has_paused = False

    def has_waited(self) -> bool:
        """Take in the iterate. True once enough have been acceptable, and made little progress."""
        method, tuning = self._method, self._tuning
        objective, primal, dual, gap = method.termination.errors(method.progress)
        error = max(primal, dual, gap)
        change, self._objective = abs(objective - self._objective), objective
        if error < self._record / 2 and not method.termination.missed:
            self._record, self._count, self._has_paused = error, 0, False
        elif not self._has_paused:
            # One pause, as when mu moves, is not worth a test on the original data.
            self._has_paused = True
        elif error <= max(self._level, _OPEN_GAP) or max(primal, gap) <= method.run.options.tol:
            # A bound's multiplier lags behind an infinite slope. The original data have no such
            # residual, since there it is the slope itself.
            is_steady = not change > tuning.acceptable_obj_change_tol * max(1.0, abs(objective))
            self._count += is_steady and self.consider(method.termination.current())
        return 0 < (tuning.acceptable_iter if tuning.acceptable_tol else _IDLE) <= self._count

    def consider(self, point: Point) -> bool:
        """Whether the point is acceptable on the original data."""
        method, tuning, level = self._method, self._tuning, self._level
        with method.run.phase("checks"):
            found = measure(method.reduction.original, point, level, method.run.ranks)
        errors, most = found.residuals, tuning.acceptable_constr_viol_tol
        is_acceptable = (
            errors.primal <= self._feasibility
            and errors.dual <= min(level, tuning.acceptable_dual_inf_tol)
            and errors.gap - found.gap_of_residuals <= min(level, tuning.acceptable_compl_inf_tol)
            and errors.gap <= max(level, _OPEN_GAP)
            and found.violation <= (most if tuning.acceptable_tol else tuning.constr_viol_tol)
        )
        if is_acceptable and (not self._best or errors.worst < self._best[1].residuals.worst):
            self._best = point, found
        return is_acceptable

    def outcome(self) -> Outcome | None:
        """An optimum, with a caveat if it misses the tolerance."""
        method, level, options = self._method, self._level, self._method.run.options
        if best := method.termination.best():
            self.consider(best)
        if self._best is None:
            return None
        point, found = self._best
        errors = found.residuals
        caveat = f"it has an acceptable error of {errors.worst:.0e}, which misses the tolerance"
        if errors.gap > level:
            caveat = (
                f"its objective is unsure by a share of {errors.gap:.0e}, since the constraints "
                "are degenerate there or the functions lose digits"
            )
        elif errors.worst <= options.tol and found.violation <= self._tuning.constr_viol_tol:
            caveat = ""
        optimum, tol = method.outcome(Status.OPTIMAL), max(level, errors.worst)
        return replace(optimum, point=point, measurement=found, caveat=caveat, tol=tol)
