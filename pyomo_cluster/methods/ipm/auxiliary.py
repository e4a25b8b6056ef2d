"""LPs with the structure of a problem, which have an optimum even if it has none.

Each takes the natural `units` of the problem's variables and duals, and that of its objective.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...checks.certificates import all_duals, recession
from ...core.elastic import elastic
from ...core.problem import TOP, TwoStageProblem, stages_of, with_stages
from ...core.reshaping import assembled, times, with_rows, without_costs
from ...core.solution import Point, by_stage, point_of

_SPARE = 1.1
"""An inequality is widened by this many times its violation, which leaves it an interior."""


def least_violation(
    problem: TwoStageProblem,
    units: Point,
    objective_unit: float,
    room: float = 0.0,
    kept: list[np.ndarray] | None = None,
) -> TwoStageProblem:
    """The elastic problem, with equal weights and with every row widened by `room`.

    Only the `kept` scenarios, if given, have their rows.
    """
    *sizes, linking = (objective_unit / unit.ravel() for unit in all_duals(units))
    stages = stages_of(elastic(problem, sizes, linking))
    for k, (stage, size) in enumerate(zip(stages, sizes, strict=True)):
        more = room * size
        more = np.where(kept[k - 1][:, None], more, np.inf) if kept and k != TOP else more
        sides = {"row_lower": stage.row_lower - more, "row_upper": stage.row_upper + more}
        stages[k] = replace(stage, probability=np.ones(stage.n_scenarios), **sides)
    lower, upper = problem.linking_lower - room * linking, problem.linking_upper + room * linking
    return with_stages(problem, stages, linking_lower=lower, linking_upper=upper, constant=0.0)


def rays(
    problem: TwoStageProblem, units: Point, objective_unit: float, quadratic: bool
) -> TwoStageProblem:
    """The recession cone, with Q d = 0 as more rows, cut to the variables' natural sizes.

    The first stage's rows of Q d are linking rows, since the scenarios add to them.
    """
    k, bent, stages = problem.n_linking, problem.first.n_columns * quadratic, []
    for number, (old, size) in enumerate(zip(stages_of(problem), by_stage(units)[0], strict=True)):
        p = old.probability[:, None]
        on_first = old.hessian if number == TOP else times(p, old.cross_hessian.T)
        stage = replace(
            without_costs(old),
            cost=old.cost / objective_unit,
            row_lower=recession(old.row_lower),
            row_upper=recession(old.row_upper),
            lower=np.maximum(recession(old.lower), -size),
            upper=np.minimum(recession(old.upper), size),
            linking=assembled((k + bent, old.n_columns), (old.linking, 0, 0), (on_first, k, 0)),
        )
        if number != TOP and old.hessian.nnz:
            room = np.where(p > 0, 0.0, np.inf)
            stage = with_rows(stage, old.cross_hessian, old.hessian, -room, room)
        stages.append(stage)
    sides = problem.linking_lower, problem.linking_upper
    lower, upper = (np.pad(recession(side), (0, bent)) for side in sides)
    return with_stages(problem, stages, linking_lower=lower, linking_upper=upper, constant=0.0)


def restricted(problem: TwoStageProblem, point: Point) -> Point:
    """A copy of what an auxiliary problem's point has of `problem`'s variables and rows."""
    stages, (values, duals) = stages_of(problem), by_stage(point)
    return point_of(
        [v[:, : stage.n_columns].copy() for v, stage in zip(values, stages, strict=True)],
        [d[:, : stage.n_rows].copy() for d, stage in zip(duals, stages, strict=True)],
        point.linking_duals[: problem.n_linking].copy(),
    )


def widened(
    problem: TwoStageProblem, point: Point, units: Point, objective_unit: float
) -> TwoStageProblem:
    """The problem with its sides moved so far that a point of `least_violation` is feasible."""

    def moved(lower: Any, upper: Any, slacks: np.ndarray, unit: np.ndarray) -> tuple[Any, Any]:
        short, over = (part * objective_unit / unit for part in np.split(slacks, 2, axis=-1))
        equal, shifted = lower == upper, lower - short + over
        return (
            np.where(equal, shifted, lower - _SPARE * short),
            np.where(equal, shifted, upper + _SPARE * over),
        )

    stages = stages_of(problem)
    for k, (old, v, unit) in enumerate(
        zip(stages, by_stage(point)[0], all_duals(units), strict=False)
    ):
        slacks = v[:, old.n_columns :][:, : 2 * old.n_rows]
        lower, upper = moved(old.row_lower, old.row_upper, slacks, unit)
        stages[k] = replace(old, row_lower=lower, row_upper=upper)
    slacks = point.x[len(point.x) - 2 * problem.n_linking :]
    lower, upper = moved(problem.linking_lower, problem.linking_upper, slacks, units.linking_duals)
    return with_stages(problem, stages, linking_lower=lower, linking_upper=upper)
