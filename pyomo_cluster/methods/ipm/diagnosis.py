"""Why a problem has no optimum: two auxiliary LPs of the same structure, which always have one.

The first minimises the rows' violation, and its duals are Farkas multipliers. The second finds
the steepest ray within a box. Neither is believed until `certificates` has checked it.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from ...checks.certificates import (
    describe_conflict,
    describe_ray,
    infeasibility_proof,
    recession,
    unboundedness_proof,
)
from ...options import Options
from ...presolve.reduction import Reduction, presolve
from ...problem import FirstStage, ScenarioGroup, TwoStageProblem
from ...run import Run
from ...solution import Point, Status
from ...structure.parts import parts_of
from ...support.matrices import MatrixStack
from ..outcome import Outcome
from .core import prepared
from .scaling import scaling_of

_TOLERANCE = 1e-10
_MAX_ITER = 200
_ROOM = 0.1
_CLEARLY = 1e-8
"""The least total violation, in natural units, that counts as one."""


def infeasible(problem: TwoStageProblem, multipliers: Point, run: Run) -> Outcome | None:
    """The outcome "infeasible", if these multipliers prove it."""
    proof = infeasibility_proof(problem, multipliers, run.ranks)
    message = proof and describe_conflict(problem, proof, run.ranks)
    return Outcome(Status.INFEASIBLE, None, message, certificate=proof) if message else None


def diagnose(reduction: Reduction, run: Run) -> Outcome | None:
    """An "infeasible" or "unbounded" outcome with its certificate, a limit's, or None."""
    run.say("Looking for a proof of infeasibility or unboundedness")
    ranks, problem, original = run.ranks, reduction.problem, reduction.original
    with run.phase("diagnosis"):
        scaling = scaling_of(parts_of(problem, ranks), ranks)
        units, unit = scaling.units(problem), scaling.primal * scaling.dual
        quadratic = bool(ranks.max(float(problem.is_quadratic)))
        elastic, violation = _solved(_elastic(problem, units, unit), run)
        if elastic.point and violation > _CLEARLY:
            points = _focused(problem, elastic.point, violation, units, unit, run)
            proofs = (infeasibility_proof(problem, p, ranks, units) for p in points if p)
            proof = next(filter(None, proofs), None)
            if proof:
                proof = replace(
                    _restricted(problem, proof),
                    first_duals=proof.first_duals,
                    scenario_duals=proof.scenario_duals,
                    linking_duals=proof.linking_duals,
                )
                return infeasible(original, reduction.restore(proof, True), run)
        if elastic.point and not run.limit_reached():
            steepest, slope = _solved(_rays(problem, units, unit, quadratic), run)
            if steepest.point and slope < -_CLEARLY:
                feasible = _restricted(problem, elastic.point)
                ray = _restricted(problem, steepest.point)
                proof = unboundedness_proof(problem, feasible, ray, run.options.tol, ranks, units)
                if proof:
                    feasible = reduction.restore(feasible)
                    proof = unboundedness_proof(
                        original, feasible, reduction.restore(proof, True), run.options.tol, ranks
                    )
                if proof:
                    message = describe_ray(original, proof, ranks)
                    return Outcome(Status.UNBOUNDED, feasible, message, certificate=proof)
    status = run.limit_reached()
    return Outcome(status, None) if status else None


def _solved(problem: TwoStageProblem, run: Run) -> tuple[Outcome, float]:
    quiet, given = copy(run), run.options
    quiet.stream, quiet.timings = None, {}
    quiet.options = Options(tol=_TOLERANCE, max_iter=_MAX_ITER, time_limit=given.time_limit)
    with prepared(presolve(problem, quiet), quiet) as method:
        # An attempt that stalls near the optimum is good enough to be checked.
        outcome = method.solve(lambda: Outcome(Status.NUMERICAL_ERROR, None))
    run.timings["diagnosis"] = run.timings.get("diagnosis", 0.0) + sum(quiet.timings.values())
    best = min(outcome.history, key=lambda line: np.nan_to_num(line.gap or 0.0, nan=np.inf))
    return outcome, best.objective


def _focused(
    problem: TwoStageProblem, point: Point, violation: float, units: Point, unit: float, run: Run
) -> Iterator[Point | None]:
    """Farkas multipliers on as few rows as is cheap to find, then on more.

    Rows that are merely tight get multipliers too, which a little room takes away. And the
    scenarios that have a violation are often infeasible without the others.
    """
    room = _ROOM * violation / _dual_norm(point, units, unit, run)
    slacks = [y[:, g.n_columns :].sum(axis=1) for y, g in zip(point.y, problem.groups, strict=True)]
    violated = [slack > _ROOM * room for slack in slacks]
    for kept in (violated, None):
        yield _solved(_elastic(problem, units, unit, room, kept), run)[0].point
    yield point


def _dual_norm(point: Point, units: Point, objective_unit: float, run: Run) -> float:
    """The elastic problem's sum of |multiplier|, each of which is at most one."""
    pairs = zip(point.scenario_duals, units.scenario_duals, strict=True)
    norm = run.ranks.sum(float(sum(np.abs(duals / unit).sum() for duals, unit in pairs)))
    norm += np.abs(point.first_duals / units.first_duals).sum()
    norm += np.abs(point.linking_duals / units.linking_duals).sum()
    return max(1.0, objective_unit * norm)


def _joined(shape: tuple[int, int], *parts: tuple[MatrixStack, int, int]) -> MatrixStack:
    """One matrix from several, each with the row and column at which it starts."""
    count = max(len(part.values) for part, _, _ in parts)
    return MatrixStack.from_entries(
        shape,
        np.concatenate([part.rows + row for part, row, _ in parts]),
        np.concatenate([part.columns + column for part, _, column in parts]),
        np.hstack([np.broadcast_to(part.values, (count, part.nnz)) for part, _, _ in parts]),
    )


def _slacks(sizes: np.ndarray) -> MatrixStack:
    """[D, -D] for the diagonal matrix of `sizes`."""
    m = len(sizes)
    return MatrixStack.from_entries((m, 2 * m), [*range(m)] * 2, range(2 * m), np.r_[sizes, -sizes])


def _padded(vectors: np.ndarray, count: int, value: np.ndarray | float) -> np.ndarray:
    vectors, value = np.atleast_2d(vectors), np.atleast_2d(value)
    height = max(len(vectors), len(value))
    parts = (
        np.broadcast_to(vectors, (height, vectors.shape[1])),
        np.broadcast_to(value, (height, count)),
    )
    return np.hstack(parts)


def _elastic(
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
                recourse=_joined(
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
        matrix=_joined((m, n + extra), (first.matrix, 0, 0), (_slacks(own), 0, n)),
        row_lower=first.row_lower - room * own,
        row_upper=first.row_upper + room * own,
        lower=_padded(first.lower, extra, 0.0),
        upper=_padded(first.upper, extra, np.inf),
    )
    matrix = _joined(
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


def _rays(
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
                technology=_joined(
                    (m + flat, n), (group.technology, 0, 0), *[(group.cross_hessian, m, 0)][:flat]
                ),
                recourse=_joined(
                    (m + flat, columns), (group.recourse, 0, 0), (group.hessian, m, 0)
                ),
                cost=group.cost / objective_unit,
                row_lower=_padded(recession(group.row_lower), flat, -room),
                row_upper=_padded(recession(group.row_upper), flat, room),
                lower=np.maximum(recession(group.lower), -size),
                upper=np.minimum(recession(group.upper), size),
                linking=_joined((k + bent, columns), (group.linking, 0, 0), (cross, k, 0)),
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
        linking_matrix=_joined(
            (k + bent, n), (problem.linking_matrix, 0, 0), (first.hessian, k, 0)
        ),
        linking_lower=_padded(recession(problem.linking_lower), bent, 0.0),
        linking_upper=_padded(recession(problem.linking_upper), bent, 0.0),
        comm=problem.comm,
    )


def _restricted(problem: TwoStageProblem, point: Point) -> Point:
    """An auxiliary problem's variables that are `problem`'s too, with duals of zero."""
    return Point(
        point.x[: problem.first.n_columns],
        [y[:, : group.n_columns] for y, group in zip(point.y, problem.groups, strict=True)],
        np.zeros(problem.first.n_rows),
        [np.zeros((group.n_scenarios, group.n_rows)) for group in problem.groups],
        np.zeros(problem.n_linking),
    )
