"""The recourse of a convex problem.

With x fixed the scenarios are one problem with an empty first stage, so they solve as a batch.
If that has no optimum, or one that misses a row, further batches find each scenario's least
violation. A batch that refines the one before is written in steps from that one's point.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.problem import FirstStage, Provenance, ScenarioGroup, TwoStageProblem
from ...core.reshaping import (
    assembled,
    selection,
    side_by_side,
    take_scenarios,
    with_recourse_columns,
)
from ...core.solution import Solution, Status
from ...core.tolerances import FEASIBILITY_TOLERANCE
from ..subject import Subject, optimal
from .feasibility import Gauge, contradicted, inexact, room_in_x, violation
from .plan import barred

_ROUNDS = 4
_ALLOWED_COST = 1e-2
_WIDENING = (1e-3, 1e-2, 1e-1)
"""An optimal x often leaves the recourse no interior, so each further attempt adds some."""

_SOLVE_ERROR = 100
"""How many times `tol` a least violation may be off by, relative to the batch's numbers."""


def convex_recourse(subject: Subject, x: np.ndarray) -> tuple[Solution, np.ndarray, list[str]]:
    """As `fixed_first_stage`, for linear rows and a convex objective."""
    first, scenarios = subject.problem.first, subject.scenarios
    loose = inexact(first, x)
    parts = [_Part(subject, group, x, loose) for group in subject.problem.groups]
    for part, paths, mask in zip(parts, scenarios.paths, barred(subject, x), strict=True):
        part.broken[paths.rows[mask]] = True
    solution = _best(subject, parts, x, loose)
    masks = [part.broken[paths.rows] for part, paths in zip(parts, scenarios.paths, strict=True)]
    return subject.with_broken(solution, x, [part.y for part in parts], masks)


class _Part:
    """A group at x, with its best point `y` so far, and the rows of it that are `broken`."""

    def __init__(self, subject: Subject, group: ScenarioGroup, x: np.ndarray, loose: Any) -> None:
        shift, count = group.technology.dot(x), group.n_scenarios
        self.gauge = Gauge(group, max(FEASIBILITY_TOLERANCE, 2 * subject.tol))
        self._room = room_in_x(group.technology, x, loose, group.recourse)
        self.group = replace(
            group,
            technology=np.zeros((group.n_rows, 0)),
            cross_hessian=np.zeros((group.n_columns, 0)),
            cost=group.cost + group.cross_hessian.dot(x),
            row_lower=group.row_lower - shift,
            row_upper=group.row_upper - shift,
        )
        self.broken = np.zeros(count, dtype=bool)
        for lower, upper in ((group.lower, group.upper), (group.row_lower, group.row_upper)):
            self.broken |= ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any(axis=1)
        rounded = abs(group.technology).dot(np.abs(loose)) > 0
        self._leeway = self._room + rounded * FEASIBILITY_TOLERANCE / self.gauge.row_scale
        if len(sound := np.flatnonzero(~self.broken)):
            leeway = self._leeway if len(self._leeway) == 1 else self._leeway[sound]
            self.broken[sound] = contradicted(take_scenarios(self.group, sound), leeway)
        self.restart()

    def restart(self) -> None:
        group = self.group
        start = np.nan_to_num(np.clip(0.0, group.lower, group.upper), posinf=0.0, neginf=0.0)
        self.y = np.broadcast_to(start, (group.n_scenarios, group.n_columns)).copy()

    def excess(self) -> np.ndarray:
        """By how much each row is missed, beyond what rounding explains."""
        group = self.group
        missed = violation(group.recourse.dot(self.y), group.row_lower, group.row_upper)
        excess = missed - self._room - self.gauge.room(group, self.y)
        return np.broadcast_to(excess, (group.n_scenarios, group.n_rows))

    def unsettled(self) -> np.ndarray:
        return np.flatnonzero((self.excess() > 0).any(axis=1) & ~self.broken)

    def around(self, chosen: np.ndarray) -> ScenarioGroup:
        return self.gauge.centred(take_scenarios(self.group, chosen), self.y[chosen])

    def allowed(self, chosen: np.ndarray) -> np.ndarray:
        """How far the rounding in x may move each row, in the units of `around`."""
        return (self._room if len(self._room) == 1 else self._room[chosen]) * self.gauge.row_scale

    def move(self, chosen: np.ndarray, step: np.ndarray) -> None:
        self.y[chosen] += step / self.gauge.column_scale
        self.y = np.where(
            self.broken[:, None], self.y, np.clip(self.y, self.group.lower, self.group.upper)
        )

    def widen(self, share: float) -> None:
        """Give the rows the room that the rounding in x has taken, and a share of what it may."""
        group, activity = self.group, self.group.recourse.dot(self.y)
        lower = np.minimum(group.row_lower, activity) - share * self._leeway
        upper = np.maximum(group.row_upper, activity) + share * self._leeway
        self.group = replace(group, row_lower=lower, row_upper=upper)


def _best(subject: Subject, parts: list[_Part], x: np.ndarray, loose: np.ndarray) -> Solution:
    solution = _optimise(subject, parts, x)
    for share in (*_WIDENING, None):
        solved = solution.status is Status.OPTIMAL
        if solved:
            missed = any(len(part.unsettled()) for part in parts)
            if not subject.ranks.any(_misses_linking_rows(subject, parts, x, loose) or missed):
                return solution
        elif solution.status is not Status.NUMERICAL_ERROR and (
            solution.status is not Status.INFEASIBLE or share != _WIDENING[0]
        ):
            return solution
        if share is not None:
            _find_broken(subject, parts)
            for part in parts:
                part.widen(share)
                if not solved:  # around a least violation most sides are noise, which scales badly
                    part.restart()
            solution = _optimise(subject, parts, x)
    if not solved:
        return solution
    message = "the recourse keeps missing a row; its coefficients differ too much in size"
    return replace(solution, status=Status.NUMERICAL_ERROR, message=message)


def _optimise(subject: Subject, parts: list[_Part], x: np.ndarray) -> Solution:
    """Independent scenarios get equal weights, so that all are solved equally well."""
    problem, ranks = subject.problem, subject.ranks
    weight = 1 / ranks.sum(float(problem.n_scenarios))
    kept = [(part, np.flatnonzero(~part.broken)) for part in parts]
    whole = not ranks.any(any(part.broken.any() for part in parts))
    kept = [(part, chosen) for part, chosen in kept if whole or len(chosen)]
    groups = [part.around(chosen) for part, chosen in kept]
    if not problem.n_linking:
        groups = [replace(g, probability=np.full(g.n_scenarios, weight)) for g in groups]
    shift = _linking_activity(subject, parts, x)
    batch = TwoStageProblem(
        FirstStage([]),
        groups,
        linking_lower=problem.linking_lower - shift,
        linking_upper=problem.linking_upper - shift,
        maximize=problem.maximize,
        names=problem.names if whole else None,
        comm=problem.comm,
        provenance=problem.provenance if whole else Provenance("They are those with recourse."),
    )
    solution = subject.solve(batch)
    if solution.status is Status.OPTIMAL:
        for (part, chosen), step in zip(kept, solution.y, strict=True):
            part.move(chosen, step)
    return solution


def _linking_activity(subject: Subject, parts: list[_Part], x: np.ndarray) -> np.ndarray:
    problem = subject.problem
    terms = (part.group.linking.dot(part.y).sum(axis=0) for part in parts)
    return problem.linking_matrix.dot(x)[0] + subject.ranks.sum(
        sum(terms, np.zeros(problem.n_linking))
    )


def _misses_linking_rows(subject: Subject, parts: list[_Part], x: np.ndarray, loose: Any) -> bool:
    problem = subject.problem
    rooms = (p.gauge.room_in_y(p.group, p.group.linking, p.y).sum(axis=0) for p in parts)
    room = subject.ranks.sum(sum(rooms, np.zeros(problem.n_linking)))
    room += (
        max(FEASIBILITY_TOLERANCE, 2 * subject.tol) + room_in_x(problem.linking_matrix, x, loose)[0]
    )
    activity = _linking_activity(subject, parts, x)
    return bool((violation(activity, problem.linking_lower, problem.linking_upper) > room).any())


def _find_broken(subject: Subject, parts: list[_Part]) -> None:
    """Move each scenario to its least violation, and mark it if that is more than rounding."""
    for left in reversed(range(_ROUNDS)):
        open_ = [(part, chosen) for part in parts if len(chosen := part.unsettled())]
        if not subject.ranks.any(open_):
            return
        groups = [_elastic(part.around(chosen), part.allowed(chosen)) for part, chosen in open_]
        evidence = Provenance("They are those that may have no recourse.")
        batch = TwoStageProblem(
            FirstStage([]), groups, comm=subject.problem.comm, provenance=evidence
        )
        least = subject.solve(batch)
        rough = bool(left) and least.status is Status.NUMERICAL_ERROR
        if not rough:
            optimal(least, "the search for infeasible scenarios")
        for (part, chosen), group, values in zip(open_, groups, least.y, strict=True):
            part.move(chosen, values[:, : part.group.n_columns])
            if rough:  # the point proves nothing, but the next round starts from it
                continue
            size = abs(group.recourse).dot(np.abs(values)) + least.objective
            error = _SOLVE_ERROR * subject.tol * size / part.gauge.row_scale if left else 0.0
            part.broken[chosen] = (part.excess()[chosen] > error).any(axis=1)


def _elastic(group: ScenarioGroup, allowed: np.ndarray) -> ScenarioGroup:
    """With weights of one, the gap bounds the error in every scenario's violation.

    A violation that is `allowed` costs less, or a row that allows none might take it instead.
    """
    m, identity = group.n_rows, selection(np.arange(group.n_rows), group.n_rows)
    plain = replace(
        group,
        probability=np.ones(group.n_scenarios),
        cost=0.0,
        hessian=None,
        linking=np.zeros((0, group.n_columns)),
    )
    rows = np.flatnonzero((allowed > FEASIBILITY_TOLERANCE / 10).any(axis=0))
    some, k = selection(rows, m).T, len(rows)
    parts = (identity, 0, 0), (-identity, 0, m), (some, 0, 2 * m), (-some, 0, 2 * m + k)
    cost = np.r_[np.ones(2 * m), np.full(2 * k, _ALLOWED_COST)]
    elastic = with_recourse_columns(plain, assembled((m, len(cost)), *parts), cost)
    upper = side_by_side(plain.upper, np.full(2 * m, np.inf), np.tile(allowed[:, rows], 2))
    return replace(elastic, upper=upper)
