"""A problem in units that suit the simplex method, whose tolerances are absolute."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...checks.certificates import all_duals
from ...core.problem import TwoStageProblem, stages_of, unchecked, with_stages
from ...core.reshaping import rescaled, with_costs_times
from ...core.run import Run
from ...core.solution import Point, by_stage, point_of

_MODERATE = 1e-3, 1e5


def in_moderate_units(
    problem: TwoStageProblem, run: Run
) -> tuple[TwoStageProblem, float, Callable[[Point], Point]]:
    """The problem, the unit of its objective, and the way back for a point. Collective.

    Unless its numbers are moderate already, it gets the interior-point method's scale factors.
    """
    if not run.ranks.any(not _is_moderate(problem)):
        return problem, 1.0, lambda point: point
    from ...structure.parts import parts_of
    from ..ipm.scaling import scaling_of

    scaling = scaling_of(parts_of(problem, run.ranks), run.ranks)
    unit, units = scaling.primal * scaling.dual, scaling.units(problem)
    units = replace(units, x=np.where(problem.first.integer, 1.0, units.x))
    columns, (*rows, links) = by_stage(units)[0], [each / unit for each in all_duals(units)]
    stages = []
    for stage, (row,), (column,) in zip(stages_of(problem), rows, columns, strict=True):
        stage = with_costs_times(rescaled(stage, row, column, units.x), 1 / unit)
        stages.append(unchecked(stage, linking=stage.linking.scaled(links, np.ones(len(column)))))
    lower, upper = problem.linking_lower * links, problem.linking_upper * links

    def back(point: Point) -> Point:
        values = [*map(np.multiply, by_stage(point)[0], columns)]
        *duals, linking = map(np.multiply, all_duals(point), all_duals(units))
        return point_of(values, duals, linking)

    return with_stages(problem, stages, linking_lower=lower, linking_upper=upper), unit, back


def _is_moderate(problem: TwoStageProblem) -> bool:
    """Whether the largest cost and side are, and each matrix's largest and smallest entry."""
    sizes = []
    for stage in stages_of(problem):
        for matrix in (stage.technology, stage.recourse):
            entries = np.abs(matrix.values[:1])
            sizes += [entries.max(initial=0.0), entries.min(initial=1.0, where=entries > 0)]
        for table in (stage.cost[:1], stage.row_lower[:1], stage.row_upper[:1]):
            sizes.append(np.abs(table).max(initial=0.0, where=np.isfinite(table)))
    return all(_MODERATE[0] <= size <= _MODERATE[1] for size in sizes if size)
