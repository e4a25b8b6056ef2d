"""Problems made from another: with fewer scenarios, other costs, or more variables and rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..formulas.terms import NonlinearTerms, costs_times, product_costs, united
from ..support.matrices import MatrixStack
from ..support.names import Names
from .problem import (
    FIRST,
    VECTORS,
    ScenarioGroup,
    Stage,
    TwoStageProblem,
    is_discrete,
    stages_of,
    unchecked,
    with_stages,
)
from .solution import Solution

_HESSIANS = ("hessian", "cross_hessian")
MATRICES = ("technology", "recourse", *_HESSIANS, "linking")

Placed = tuple[MatrixStack, int, int]
"""A matrix, and the row and the column of its first entry within a larger one."""


def relaxed(problem: TwoStageProblem) -> TwoStageProblem:
    """The problem with its integers made continuous, and without its ordered sets."""
    if not is_discrete(problem):
        return problem
    return with_stages(problem, [unchecked(s, integer=None) for s in stages_of(problem)], sets=())


def take_scenarios(group: ScenarioGroup, scenarios: Any) -> ScenarioGroup:
    """The group of some of `group`'s scenarios (a slice or an index array)."""
    probability = group.probability[scenarios]
    if (
        isinstance(scenarios, slice)
        and not scenarios.step
        and len(probability) == group.n_scenarios
    ):
        return group
    vectors = {name: getattr(group, name) for name in (*VECTORS, "integer", "start")}
    matrices = {name: getattr(group, name) for name in MATRICES}
    return ScenarioGroup(
        terms=_terms_of(group, scenarios) if group.terms else (),
        probability=probability,
        **{name: v if v is None or len(v) == 1 else v[scenarios] for name, v in vectors.items()},
        **{name: m.take(scenarios) for name, m in matrices.items() if m is not None},
    )


def _terms_of(group: ScenarioGroup, scenarios: Any) -> Sequence[NonlinearTerms]:
    number = np.full(group.n_scenarios, -1)
    number[scenarios] = np.arange(len(number[scenarios]))
    kept = (each.take(number[each.scenario] >= 0) for each in group.terms)
    return united(replace(each, scenario=number[each.scenario]) for each in kept)


def with_costs_times(stage: Stage, factor: float) -> Stage:
    """The stage with its whole objective multiplied by a number."""
    return unchecked(
        stage,
        cost=factor * stage.cost,
        hessian=times(factor, stage.hessian),
        cross_hessian=times(factor, stage.cross_hessian),
        terms=costs_times(stage.terms, factor),
    )


def without_costs(stage: Stage) -> Stage:
    """The stage with an objective of zero. Its nonlinear terms keep their places."""
    zeros = {name: MatrixStack.zeros(getattr(stage, name).shape) for name in _HESSIANS}
    terms = costs_times(stage.terms, 0.0)
    return unchecked(stage, cost=np.zeros((1, stage.n_columns)), terms=terms, **zeros)


def as_minimization(problem: TwoStageProblem) -> TwoStageProblem:
    """The problem itself, or that of minimising its negated objective if it maximises."""
    if not problem.maximize:
        return problem
    stages = [with_costs_times(stage, -1.0) for stage in stages_of(problem)]
    return with_stages(problem, stages, constant=-problem.constant, maximize=False)


def same_matrices(one: TwoStageProblem, other: TwoStageProblem) -> bool:
    """Whether two problems differ only in costs, bounds and sides, as far as this rank shows."""
    return len(one.groups) == len(other.groups) and all(
        np.array_equal(a.probability, b.probability)
        and all(getattr(a, name).equals(getattr(b, name)) for name in MATRICES)
        for a, b in zip(stages_of(one), stages_of(other), strict=True)
    )


def unlinked(problem: TwoStageProblem) -> TwoStageProblem:
    """The problem without its linking rows."""
    stages = [unchecked(s, linking=MatrixStack.zeros((0, s.n_columns))) for s in stages_of(problem)]
    return with_stages(problem, stages, linking_lower=np.zeros(0), linking_upper=np.zeros(0))


def rescaled(stage: Stage, rows: np.ndarray, columns: np.ndarray, x: np.ndarray) -> Stage:
    """The stage with its rows multiplied by `rows`, its variables measured in units of `columns`,
    and the first stage's in those of `x`. It has no nonlinear terms."""
    return unchecked(
        stage,
        technology=stage.technology.scaled(rows, x),
        recourse=stage.recourse.scaled(rows, columns),
        hessian=stage.hessian.scaled(columns, columns),
        cross_hessian=stage.cross_hessian.scaled(columns, x),
        linking=stage.linking.scaled(np.ones(stage.linking.shape[0]), columns),
        cost=stage.cost * columns,
        lower=stage.lower / columns,
        upper=stage.upper / columns,
        row_lower=stage.row_lower * rows,
        row_upper=stage.row_upper * rows,
    )


def side_by_side(*parts: Any) -> np.ndarray:
    """Vectors (n,) and arrays (1, n) or (S, n), joined along their last axis."""
    arrays = [np.atleast_2d(part) for part in parts]
    count = next((len(array) for array in arrays if len(array) != 1), 1)
    return np.hstack([np.broadcast_to(array, (count, array.shape[1])) for array in arrays])


def assembled(shape: tuple[int, int], *parts: Placed) -> MatrixStack:
    """The sum of matrices, each at its place in one of this shape."""
    rows = np.concatenate([stack.rows + row for stack, row, _ in parts])
    columns = np.concatenate([stack.columns + column for stack, _, column in parts])
    values = side_by_side(*(stack.values for stack, _, _ in parts))
    return MatrixStack.from_entries(shape, rows, columns, values)


def selection(columns: Any, width: int) -> MatrixStack:
    """The matrix whose row k picks entry `columns[k]`."""
    count = len(columns)
    return MatrixStack.from_entries((count, width), np.arange(count), columns, np.ones(count))


def times(factor: Any, stack: MatrixStack) -> MatrixStack:
    """The matrices times a number, or times one number per scenario, shaped (S, 1)."""
    return stack.with_values(factor * stack.values)


def with_columns(
    stage: Stage, cost: Any, lower: Any = 0.0, upper: Any = np.inf, entries: Any = None
) -> Stage:
    """The stage with more continuous variables, which have these `entries` in its rows."""
    old, k = stage.n_columns, np.shape(cost)[-1]
    n, zeros = old + k, np.zeros(k)
    recourse = stage.recourse.resized(columns=n)
    if entries is not None:
        recourse = assembled(recourse.shape, (recourse, 0, 0), (entries, 0, old))
    return replace(
        stage,
        recourse=recourse,
        cost=side_by_side(stage.cost, cost),
        lower=side_by_side(stage.lower, lower + zeros),
        upper=side_by_side(stage.upper, upper + zeros),
        integer=None if stage.integer is None else side_by_side(stage.integer, zeros),
        start=None if stage.start is None else side_by_side(stage.start, np.nan + zeros),
        hessian=stage.hessian.resized(n, n),
        cross_hessian=stage.cross_hessian.resized(rows=n),
        linking=stage.linking.resized(columns=n),
    )


def with_rows(
    stage: Stage, technology: MatrixStack | None, recourse: MatrixStack, lower: Any, upper: Any
) -> Stage:
    """The stage with more rows, whose `technology` may have new first-stage variables too."""
    m, k = stage.n_rows, recourse.shape[0]
    technology = technology or MatrixStack.zeros((k, stage.technology.shape[1]))
    n_first = technology.shape[1]
    return replace(
        stage,
        technology=assembled((m + k, n_first), (stage.technology, 0, 0), (technology, m, 0)),
        recourse=assembled((m + k, stage.n_columns), (stage.recourse, 0, 0), (recourse, m, 0)),
        row_lower=side_by_side(stage.row_lower, lower + np.zeros(k)),
        row_upper=side_by_side(stage.row_upper, upper + np.zeros(k)),
        cross_hessian=stage.cross_hessian.resized(columns=n_first),
    )


def without_hessians(stage: Stage) -> Stage:
    """The stage with its quadratic costs as nonlinear terms."""
    own, cross = stage.hessian, stage.cross_hessian
    values, crossing = (np.broadcast_to(m.values, (stage.n_scenarios, m.nnz)) for m in (own, cross))
    i, j, upper = own.rows, own.columns, own.rows <= own.columns
    products = product_costs(i[upper], j[upper], (values / (1 + (i == j)))[:, upper])
    terms = [*stage.terms, products, product_costs(cross.rows, ~cross.columns, crossing)]
    zeros = {name: MatrixStack.zeros(getattr(stage, name).shape) for name in _HESSIANS}
    return unchecked(stage, terms=united(terms), **zeros)


def enlarged(
    problem: TwoStageProblem,
    stages: Sequence[Stage],
    added: Sequence[str],
    rows: Sequence[Sequence[str]],
) -> TwoStageProblem:
    """The problem with larger stages.

    `added` says what each new first-stage variable is for, and `rows` each group's new rows.
    """

    def name(is_row: bool, group: int, k: int) -> str:
        if is_row:
            return rows[group][k]
        return f"the variable for {added[k]}" if group == FIRST else f"excess in {added[0]}"

    return with_stages(problem, stages, names=EnlargedNames(problem, name))


def trimmed(solution: Solution, problem: TwoStageProblem) -> Solution:
    """The solution of an enlarged problem, without the variables and rows that were added."""
    n, groups = problem.first.n_columns, problem.groups

    def columns(arrays: list[np.ndarray]) -> list[np.ndarray]:
        return [v[:, : g.n_columns].copy() for v, g in zip(arrays, groups, strict=True)]

    pairs = zip(solution.scenario_duals, groups, strict=True)
    return replace(
        solution,
        x=solution.x[:n],
        first_duals=solution.first_duals[: problem.first.n_rows],
        y=columns(solution.y),
        scenario_duals=[duals[:, : group.n_rows].copy() for duals, group in pairs],
        first_reduced_costs=solution.first_reduced_costs[:n],
        scenario_reduced_costs=columns(solution.scenario_reduced_costs),
        certificate=None,
        _first_names=solution._first_names[:n],
    )


class EnlargedNames(Names):
    """Those of `problem`. `added(is_row, group, k)` names a stage's kth new row or column."""

    def __init__(self, problem: TwoStageProblem, added: Callable[[bool, int, int], str]) -> None:
        self._problem, self._names, self._added = problem, problem.names, added

    def column(self, j: int) -> str:
        k = j - self._problem.first.n_columns
        return self._names.column(j) if k < 0 else self._added(False, FIRST, k)

    def row(self, i: int) -> str:
        k = i - self._problem.first.n_rows
        return self._names.row(i) if k < 0 else self._added(True, FIRST, k)

    def bounded(self, group: int, s: int, j: int, bound: float) -> str:
        stage = self._problem.first if group == FIRST else self._problem.groups[group]
        if j < stage.n_columns:
            return self._names.bounded(group, s, j, bound)
        return super().bounded(group, s, j, bound)

    def linking_row(self, i: int) -> str:
        return self._names.linking_row(i)

    def scenario(self, group: int, s: int) -> str:
        return self._names.scenario(group, s)

    def scenario_column(self, group: int, s: int, j: int) -> str:
        k = j - self._problem.groups[group].n_columns
        return self._names.scenario_column(group, s, j) if k < 0 else self._added(False, group, k)

    def scenario_row(self, group: int, s: int, i: int) -> str:
        k = i - self._problem.groups[group].n_rows
        return self._names.scenario_row(group, s, i) if k < 0 else self._added(True, group, k)
