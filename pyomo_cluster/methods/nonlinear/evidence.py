"""What the iterates must show for a verdict short of convergence. The methods are collective."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...checks.optimality import measure
from ...core.solution import Status
from ...core.tolerances import INFINITE_BOUND
from ..outcome import Outcome
from .core import NonlinearInteriorPoint

NEARLY_FEASIBLE = 1e-6

_FAR, _WINDOW = 1e12, 16
"""Iterates that grow for so many steps, this many times further out than the start, diverge."""

_NO_MULTIPLIERS = 1e-4
"""The most that violations within the tolerance may be worth, relative to the objective."""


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

    Where no multipliers exist, as at a cusp, their estimates grow as the violations fall, and the
    products of the two keep the gap open. An iterate is acceptable if that is its only fault: it is
    then optimal for sides that are moved by less than the tolerance. The user may accept more.
    """

    def __init__(self, method: NonlinearInteriorPoint) -> None:
        self._method, self._tuning = method, method.run.options.tuning
        self._level = max(self._tuning.acceptable_tol, method.run.options.tol)
        self._best: tuple[float, np.ndarray] | None = None
        self._count, self._objective = 0, np.inf

    def has_waited(self) -> bool:
        """Take in the iterate. True once enough of them in a row have been acceptable."""
        method, tuning, progress = self._method, self._tuning, self._method.progress
        objective, primal, dual, gap = method.termination.errors(progress)
        products = progress.complementarity
        apart = gap * products / (products + progress.error) if products else 0.0
        change, self._objective = abs(objective - self._objective), objective
        is_acceptable = (
            max(primal, apart) <= self._level
            and dual <= min(self._level, tuning.acceptable_dual_inf_tol)
            and progress.mu <= tuning.acceptable_compl_inf_tol
            and gap <= max(self._level, _NO_MULTIPLIERS)
            and not change > tuning.acceptable_obj_change_tol * max(1.0, abs(objective))
        )
        self._count = (self._count + 1) * is_acceptable
        error = max(primal, dual, gap)
        if is_acceptable and (self._best is None or error < self._best[0]):
            self._best = error, method.iterate.point.u.copy()
        return bool(tuning.acceptable_tol) and 0 < tuning.acceptable_iter <= self._count

    def outcome(self) -> Outcome | None:
        """An optimum with a caveat, if that iterate is acceptable on the original data too."""
        method, tuning, level = self._method, self._tuning, self._level
        if self._best is None:
            return None
        point = method.reduction.postsolve(method.scaled.point(self._best[1]))
        found = measure(method.reduction.original, point, level, method.run.ranks)
        errors, most = found.residuals, tuning.acceptable_constr_viol_tol
        if not (
            max(errors.primal, errors.dual, errors.gap - found.gap_of_violations) <= level
            and errors.gap <= max(level, _NO_MULTIPLIERS)
            and found.violation <= (most if tuning.acceptable_tol else tuning.constr_viol_tol)
        ):
            return None
        caveat = f"it has an acceptable error of {errors.worst:.0e}, which misses the tolerance"
        if errors.gap > level:
            caveat = (
                f"its objective is unsure by a share of {errors.gap:.0e}, since the constraints "
                "are degenerate there and their duals have no limit"
            )
        fields = {"point": point, "measurement": found, "tol": max(level, errors.worst)}
        return replace(method.outcome(Status.OPTIMAL), **fields, caveat=caveat)
