"""LPs with the structure of a problem, which have an optimum even if it has none."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...checks.certificates import recession
from ...core.problem import FirstStage, ScenarioGroup, TwoStageProblem
from ...core.reshaping import assembled, side_by_side
from ...core.solution import Point
from ...support.matrices import MatrixStack

_SPARE = 1.1
"""An inequality is widened by this many times its violation, which leaves it an interior."""


def _slacks(sizes: np.ndarray) -> MatrixStack:
    """[D, -D] for the diagonal matrix of `sizes`."""
    m = len(sizes)
    return MatrixStack.from_entries((m, 2 * m), [*range(m)] * 2, range(2 * m), np.r_[sizes, -sizes])


def _padded(vectors: np.ndarray, count: int, value: np.ndarray | float) -> np.ndarray:
    filler = np.atleast_2d(value)
    return side_by_side(vectors, np.broadcast_to(filler, (len(filler), count)))


def elastic(
    problem: TwoStageProblem,
    units: Point,
    objective_unit: float,
    room: float = 0.0,
    kept: list[np.ndarray] | None = None,
) -> TwoStageProblem:
    """Every row is widened by `room` and gets two slacks of unit cost, in its natural unit.

    Only the `kept` scenarios, if given, have their rows.
    """
    first, k = problem.first, problem.n_linking
    n, m = first.n_columns, first.n_rows
    extra = 2 * (m + k)
    groups = []
    for g, (group, duals) in enumerate(zip(problem.groups, units.scenario_duals, strict=True)):
        rows, columns = group.recourse.shape
        sizes = objective_unit / duals[0]
        slacks = _slacks(sizes)
        widening = (
            room * sizes if kept is None else np.where(kept[g][:, None], room * sizes, np.inf)
        )
        groups.append(
            ScenarioGroup(
                probability=np.ones(group.n_scenarios),
                technology=replace(group.technology, shape=(rows, n + extra)),
                recourse=assembled(
                    (rows, columns + 2 * rows), (group.recourse, 0, 0), (slacks, 0, columns)
                ),
                cost=_padded(np.zeros(columns), 2 * rows, 1.0),
                row_lower=group.row_lower - widening,
                row_upper=group.row_upper + widening,
                lower=_padded(group.lower, 2 * rows, 0.0),
                upper=_padded(group.upper, 2 * rows, np.inf),
                linking=replace(group.linking, shape=(k, columns + 2 * rows)),
            )
        )
    own, linking = objective_unit / units.first_duals, objective_unit / units.linking_duals
    stage = FirstStage(
        cost=np.r_[np.zeros(n), np.ones(extra)],
        matrix=assembled((m, n + extra), (first.matrix, 0, 0), (_slacks(own), 0, n)),
        row_lower=first.row_lower - room * own,
        row_upper=first.row_upper + room * own,
        lower=_padded(first.lower, extra, 0.0),
        upper=_padded(first.upper, extra, np.inf),
    )
    matrix = assembled(
        (k, n + extra), (problem.linking_matrix, 0, 0), (_slacks(linking), 0, n + 2 * m)
    )
    return TwoStageProblem(
        stage,
        groups,
        linking_matrix=matrix,
        linking_lower=problem.linking_lower - room * linking,
        linking_upper=problem.linking_upper + room * linking,
        comm=problem.comm,
    )


def rays(
    problem: TwoStageProblem, units: Point, objective_unit: float, quadratic: bool
) -> TwoStageProblem:
    """The recession cone, with Q d = 0 as more rows, cut to the variables' natural sizes."""
    first, k, n = problem.first, problem.n_linking, problem.first.n_columns
    bent = n if quadratic else 0
    groups = []
    for group, size in zip(problem.groups, units.y, strict=True):
        (m, columns), p = group.recourse.shape, group.probability[:, None]
        flat = columns if group.hessian.nnz else 0
        room = np.where(p > 0, 0.0, np.inf)
        cross = replace(group.cross_hessian.T, values=p * group.cross_hessian.values)
        groups.append(
            ScenarioGroup(
                probability=group.probability,
                technology=assembled(
                    (m + flat, n), (group.technology, 0, 0), *[(group.cross_hessian, m, 0)][:flat]
                ),
                recourse=assembled(
                    (m + flat, columns), (group.recourse, 0, 0), (group.hessian, m, 0)
                ),
                cost=group.cost / objective_unit,
                row_lower=_padded(recession(group.row_lower), flat, -room),
                row_upper=_padded(recession(group.row_upper), flat, room),
                lower=np.maximum(recession(group.lower), -size),
                upper=np.minimum(recession(group.upper), size),
                linking=assembled((k + bent, columns), (group.linking, 0, 0), (cross, k, 0)),
            )
        )
    stage = FirstStage(
        cost=first.cost / objective_unit,
        matrix=first.matrix,
        row_lower=recession(first.row_lower),
        row_upper=recession(first.row_upper),
        lower=np.maximum(recession(first.lower), -units.x),
        upper=np.minimum(recession(first.upper), units.x),
    )
    return TwoStageProblem(
        stage,
        groups,
        linking_matrix=assembled(
            (k + bent, n), (problem.linking_matrix, 0, 0), (first.hessian, k, 0)
        ),
        linking_lower=_padded(recession(problem.linking_lower), bent, 0.0),
        linking_upper=_padded(recession(problem.linking_upper), bent, 0.0),
        comm=problem.comm,
    )


def restricted(problem: TwoStageProblem, point: Point) -> Point:
    """A copy of what an auxiliary problem's point has of `problem`'s variables and rows."""
    pairs = list(zip(point.y, point.scenario_duals, problem.groups, strict=True))
    return Point(
        point.x[: problem.first.n_columns].copy(),
        [y[:, : group.n_columns].copy() for y, _, group in pairs],
        point.first_duals.copy(),
        [duals[:, : group.n_rows].copy() for _, duals, group in pairs],
        point.linking_duals[: problem.n_linking].copy(),
    )


def widened(
    problem: TwoStageProblem, point: Point, units: Point, objective_unit: float
) -> TwoStageProblem:
    """The problem with its sides moved so far that a point of `elastic` is feasible."""

    def moved(lower: np.ndarray, upper: np.ndarray, slacks: np.ndarray, unit: np.ndarray) -> dict:
        short, over = (part * objective_unit / unit for part in np.split(slacks, 2, axis=-1))
        equal = lower == upper
        return {
            "row_lower": np.where(equal, lower - short + over, lower - _SPARE * short),
            "row_upper": np.where(equal, lower - short + over, upper + _SPARE * over),
        }

    first = problem.first
    _, own, linking = np.split(point.x, np.cumsum([first.n_columns, 2 * first.n_rows]))
    sides = moved(problem.linking_lower, problem.linking_upper, linking, units.linking_duals)
    return replace(
        problem,
        first=replace(first, **moved(first.row_lower, first.row_upper, own, units.first_duals)),
        groups=[
            replace(group, **moved(group.row_lower, group.row_upper, y[:, group.n_columns :], unit))
            for group, y, unit in zip(problem.groups, point.y, units.scenario_duals, strict=True)
        ],
        linking_lower=sides["row_lower"],
        linking_upper=sides["row_upper"],
    )
