"""Other forms of a problem, for when rounding defeats the simplex method on the form as written.

HiGHS's tolerances are absolute, so they suit only moderate numbers. Scaling mends mixed units, and
presolve takes out fixed plans and the big Ms that they switch off.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Point, Status
from ...support.matrices import MatrixStack
from ..outcome import Outcome, measured
from .blocks import obstacle

_Back = Callable[[Point], Point]


def in_a_form_that_works(
    problem: TwoStageProblem, run: Run, solve: Callable[[TwoStageProblem], Outcome]
) -> Outcome:
    """The outcome as written, or else the first optimum of another form. Collective."""
    outcome = measured(problem, run, solve(problem))
    if _is_optimum(problem, run, outcome):
        return outcome
    if outcome.status not in (Status.OPTIMAL, Status.NUMERICAL_ERROR):
        return outcome
    for words, form, back in _forms(problem, run):
        if status := run.limit_reached():
            return replace(outcome, status=status, message="")
        run.say(f"Solving again, {words}")
        other = solve(form)
        if other.status is Status.OPTIMAL and other.point:
            other = measured(problem, run, replace(other, point=back(other.point)))
            if _is_optimum(problem, run, other):
                return other
    return outcome


def _is_optimum(problem: TwoStageProblem, run: Run, outcome: Outcome) -> bool:
    found = outcome.measurement if outcome.status is Status.OPTIMAL else None
    return found is not None and found.error(problem) <= run.options.tol


def _forms(problem: TwoStageProblem, run: Run) -> Iterator[tuple[str, TwoStageProblem, _Back]]:
    from ...presolve.reduction import presolve

    yield "in other units", *_rescaled(problem, run)
    if problem.first.integer.any() or not run.options.presolve:
        return
    reduction = presolve(problem, run)
    if not run.ranks.any(obstacle(reduction.problem)):
        yield "after presolve", reduction.problem, reduction.postsolve
        form, back = _rescaled(reduction.problem, run)
        yield "after presolve and in other units", form, lambda p: reduction.postsolve(back(p))


def _rescaled(problem: TwoStageProblem, run: Run) -> tuple[TwoStageProblem, _Back]:
    """In the units that the interior-point method would use, but for the objective's."""
    from ...structure.parts import parts_of
    from ..ipm.scaling import scaling_of

    scaling = scaling_of(parts_of(problem, run.ranks), run.ranks)
    units = replace(scaling, dual=1 / scaling.primal).units(problem)
    x = np.where(problem.first.integer, 1.0, units.x)

    def scaled(matrix: MatrixStack, rows: np.ndarray, columns: np.ndarray) -> MatrixStack:
        return replace(matrix, values=matrix.values * rows[matrix.rows] * columns[matrix.columns])

    def vectors(stage: Any, rows: np.ndarray, columns: np.ndarray) -> dict[str, Any]:
        found = {"cost": stage.cost * columns}
        found |= {name: getattr(stage, name) / columns for name in ("lower", "upper")}
        return found | {name: getattr(stage, name) * rows for name in ("row_lower", "row_upper")}

    first, links = problem.first, units.linking_duals
    matrix = scaled(first.matrix, units.first_duals, x)
    groups = [
        replace(
            group,
            technology=scaled(group.technology, rows, x),
            recourse=scaled(group.recourse, rows, y),
            linking=scaled(group.linking, links, y),
            **vectors(group, rows, y),
        )
        for group, (y,), (rows,) in zip(problem.groups, units.y, units.scenario_duals, strict=True)
    ]
    form = replace(
        problem,
        first=replace(first, matrix=matrix, **vectors(first, units.first_duals, x)),
        groups=groups,
        linking_matrix=scaled(problem.linking_matrix, links, x),
        linking_lower=problem.linking_lower * links,
        linking_upper=problem.linking_upper * links,
    )

    def back(point: Point) -> Point:
        y = [own * unit for own, unit in zip(point.y, units.y, strict=True)]
        pairs = zip(point.scenario_duals, units.scenario_duals, strict=True)
        duals = [own * unit for own, unit in pairs]
        first_duals = point.first_duals * units.first_duals
        return Point(point.x * x, y, first_duals, duals, point.linking_duals * links)

    return form, back
