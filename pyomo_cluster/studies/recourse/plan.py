"""Whether a given first stage is one that the problem allows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...checks.nonlinear import first_stage_activity
from ...core.problem import (
    FirstStage,
)
from ...core.tolerances import FEASIBILITY_TOLERANCE, INTEGRALITY_TOLERANCE
from ...errors import InputError
from ..subject import Subject
from .feasibility import beyond_bounds, beyond_rows, inexact


def check_first_stage(subject: Subject, x: np.ndarray) -> None:
    """Refuse an x that no scenario allows. One that only some forbid is infeasible in those."""
    (_check_nonlinear if subject.nonconvexity else _check_linear)(subject, x)


def _check_linear(subject: Subject, x: np.ndarray) -> None:
    first, names = subject.problem.first, subject.problem.names
    for j in np.flatnonzero(first.integer & (np.abs(x - np.rint(x)) > INTEGRALITY_TOLERANCE))[:1]:
        raise InputError(
            f"the plan gives the integer variable {names.column(j)} the value {x[j]:.12g}"
        )
    for each in subject.problem.sets:
        used = np.flatnonzero(np.abs(x[each.members.column]) > INTEGRALITY_TOLERANCE)
        if len(used) and used[-1] - used[0] >= each.width:
            raise InputError(f"the plan is not a feasible first stage: it breaks {each.name}")
    loose = inexact(first, x)

    def missed(stage: FirstStage) -> np.ndarray:
        return beyond_rows(stage.matrix, x, loose, stage.row_lower, stage.row_upper)[0]

    allowed = subject.ranks.any(any(not mask.all() for mask in barred(subject, x)))
    if allowed and not missed(subject.scenarios.apart.first).any():
        return
    bounds, sides = (first.lower, first.upper), (first.row_lower, first.row_upper)
    _refuse_outside(names.column, x, beyond_bounds(x, *bounds), *bounds)
    _refuse_outside(names.row, first.matrix.dot(x)[0], missed(first), *sides)


def _check_nonlinear(subject: Subject, x: np.ndarray) -> None:
    first, names = subject.problem.first, subject.problem.names
    ranges = [(names.row, first_stage_activity(first, x), first.row_lower, first.row_upper)]
    if not subject.ranks.any(not all(map(np.all, out_of_bounds(subject, x)))):
        ranges.insert(0, (names.column, x, first.lower, first.upper))
    for name, value, lower, upper in ranges:
        near = np.abs(value - np.clip(value, lower, upper)) <= FEASIBILITY_TOLERANCE * (
            1 + np.abs(value)
        )
        _refuse_outside(name, value, ~near, lower, upper)


def _refuse_outside(
    name: Callable[[int], str], value: Any, outside: np.ndarray, lower: Any, upper: Any
) -> None:
    """Refuse a first stage for the first of its variables, or rows, that the mask picks."""
    for k in np.flatnonzero(outside)[:1].tolist():
        raise InputError(
            f"the plan is not a feasible first stage: {name(k)} is {value[k]:.12g}, "
            f"outside [{lower[k]:.12g}, {upper[k]:.12g}]"
        )


def barred(subject: Subject, x: np.ndarray) -> list[np.ndarray]:
    """For each group, the scenarios whose own bounds on x, or rows on x alone, x breaks."""
    loose, masks = inexact(subject.problem.first, x), []
    for group, outside in zip(
        subject.scenarios.apart.groups, out_of_bounds(subject, x), strict=True
    ):
        rows = beyond_rows(group.technology, x, loose, group.row_lower, group.row_upper)
        rows = rows & (abs(group.recourse).dot(np.ones(group.n_columns)) == 0)
        masks.append(rows.any(axis=1) | outside)
    return masks


def out_of_bounds(subject: Subject, x: np.ndarray) -> list[np.ndarray]:
    """For each group, the scenarios whose own bounds x breaks."""
    masks = (beyond_bounds(x, p.lower, p.upper).any(axis=1) for p in subject.scenarios.paths)
    pairs = zip(masks, subject.scenarios.paths, strict=True)
    return [np.broadcast_to(mask, len(paths.rows)) for mask, paths in pairs]
