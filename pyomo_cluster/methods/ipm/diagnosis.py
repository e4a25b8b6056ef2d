"""Why an iteration has stalled: the problem is infeasible, only just feasible, or unbounded.

One auxiliary LP minimises the rows' violation, and its duals are Farkas multipliers. Another
finds the steepest ray within a box. Neither is believed until `certificates` has checked it on
the original data.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...checks.certificates import infeasibility_proof, unboundedness_proof
from ...checks.explanations import describe_ray
from ...checks.optimality import measure
from ...core.options import Options
from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Point, Status
from ...presolve.reduction import Reduction, presolve
from ...structure.parts import parts_of
from ...support.clock import Stopped
from ..outcome import Outcome, proven_infeasible
from .auxiliary import least_violation, rays, restricted, widened
from .core import InteriorPoint
from .scaling import scaling_of

_AUXILIARY_TOL = 1e-11
_ROOM = 0.1
_SLIGHT = 1e-3
"""A point that uses more than this share of the tolerance shows a problem at the edge."""


def clear_conflict(reduction: Reduction, run: Run) -> Outcome | None:
    """The outcome "infeasible", if presolve has met a conflict that no tolerance excuses."""
    clear = reduction.has_a_clear_conflict
    return proven_infeasible(reduction.original, reduction.conflict(), run) if clear else None


def diagnose(reduction: Reduction, run: Run) -> Outcome | None:
    """A verdict, the outcome of a limit, or None if there seems to be an optimum. Collective."""
    run.say("Looking for a proof of infeasibility or unboundedness")
    with run.phase("diagnosis"):
        try:
            found = _Diagnosis(reduction, run).verdict()
        except Stopped:
            found = None
    status = None if found else run.limit_reached()
    return Outcome(status, None) if status else found


def disproof(problem: TwoStageProblem, run: Run) -> Outcome | None:
    """For another method that has found no optimum: the reason, with its certificate."""
    found = diagnose(presolve(problem, run), run)
    return None if found and found.status is Status.OPTIMAL else found


class _Diagnosis:
    def __init__(self, reduction: Reduction, run: Run) -> None:
        self._reduction, self._problem, self._run = reduction, reduction.problem, run
        scaling = scaling_of(parts_of(self._problem, run.ranks), run.ranks)
        self._units, self._unit = scaling.units(self._problem), scaling.primal * scaling.dual

    def verdict(self) -> Outcome | None:
        problem, reduction, run = self._problem, self._reduction, self._run
        if found := clear_conflict(reduction, run):
            return found
        for point in self._points(least_violation(problem, self._units, self._unit)):
            own = restricted(problem, point)
            error = self._violation(problem, own)
            if error > run.options.tol:
                if found := self._focused_proof(point):
                    return found
                continue
            feasible = reduction.postsolve(own)
            if self._violation(reduction.original, feasible) > run.options.tol:
                if found := proven_infeasible(reduction.original, reduction.conflict(), run):
                    return found
                continue
            found = self._unbounded(feasible)
            if not found and error > _SLIGHT * run.options.tol:
                return self._nearly_feasible(point) or self._focused_proof(point)
            return found
        return None

    def _violation(self, problem: TwoStageProblem, point: Point) -> float:
        return measure(problem, point, self._run.options.tol, self._run.ranks).residuals.primal

    def _points(self, auxiliary: TwoStageProblem) -> Iterator[Point]:
        """Ever better points, since one that has stalled near the optimum may be good enough."""
        given = self._run.options
        options = Options(tol=_AUXILIARY_TOL, time_limit=given.time_limit, presolve=given.presolve)
        quiet = self._run.quiet(options)
        outcomes = InteriorPoint(presolve(auxiliary, quiet), quiet).outcomes()
        return (outcome.point for outcome in outcomes if outcome.point)

    def _nearly_feasible(self, point: Point) -> Outcome | None:
        problem = widened(self._problem, point, self._units, self._unit)
        quiet = self._run.quiet(self._run.options)
        *_, last = InteriorPoint(replace(self._reduction, problem=problem), quiet).outcomes()
        return last if last.status is Status.OPTIMAL else None

    def _focused_proof(self, point: Point) -> Outcome | None:
        """A proof on as few rows as is cheap to find, or else on those of this elastic point.

        Rows that are merely tight get multipliers too, which a little room takes away. And the
        scenarios that have a violation are often infeasible without the others.
        """
        problem, ranks = self._problem, self._run.ranks
        found = self._proof(point)
        if found:
            pairs = zip(point.y, problem.groups, strict=True)
            slacks = [y[:, group.n_columns :].sum(axis=1) for y, group in pairs]
            violation = ranks.sum(float(sum(slack.sum() for slack in slacks)))
            room = _ROOM * (violation + point.x[problem.first.n_columns :].sum())
            room /= self._dual_norm(point)
            for kept in ([slack > _ROOM * room for slack in slacks], None):
                narrower = least_violation(problem, self._units, self._unit, room, kept)
                first = next(self._points(narrower), None)
                if focused := first and self._proof(first):
                    return focused
        return found

    def _proof(self, point: Point) -> Outcome | None:
        problem, reduction = self._problem, self._reduction
        proof = infeasibility_proof(
            problem, restricted(problem, point), self._run.ranks, self._units
        )
        if proof is None:
            return None
        return proven_infeasible(reduction.original, reduction.postsolve(proof, True), self._run)

    def _dual_norm(self, point: Point) -> float:
        """The elastic problem's sum of |multiplier|, each of which is at most one."""
        units = self._units
        pairs = zip(point.scenario_duals, units.scenario_duals, strict=True)
        norm = self._run.ranks.sum(float(sum(np.abs(duals / unit).sum() for duals, unit in pairs)))
        norm += np.abs(point.first_duals / units.first_duals).sum()
        norm += np.abs(point.linking_duals / units.linking_duals).sum()
        return max(1.0, self._unit * norm)

    def _unbounded(self, feasible: Point) -> Outcome | None:
        problem, reduction, ranks = self._problem, self._reduction, self._run.ranks
        quadratic = ranks.any(problem.is_quadratic)
        for point in self._points(rays(problem, self._units, self._unit, quadratic)):
            ray = unboundedness_proof(problem, restricted(problem, point), ranks, self._units)
            ray = ray and reduction.postsolve(ray, True)
            if ray := ray and unboundedness_proof(reduction.original, ray, ranks):
                message = describe_ray(reduction.original, ray, ranks)
                return Outcome(Status.UNBOUNDED, feasible, message, certificate=ray)
        return None
