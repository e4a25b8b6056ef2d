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
    FirstStage,
    ScenarioGroup,
    Stage,
    TwoStageProblem,
    is_discrete,
    stages_of,
)
from .solution import Solution

_GROUP_MATRICES = ("technology", "recourse", "hessian", "cross_hessian", "linking")

Placed = tuple[MatrixStack, int, int]
"""A matrix, and the row and the column of its first entry within a larger one."""


def relaxed(problem: TwoStageProblem) -> TwoStageProblem:
    """The problem with its integers made continuous, and without its ordered sets."""
    if not is_discrete(problem):
        return problem
    groups = [g if g.integer is None else replace(g, integer=None) for g in problem.groups]
    return replace(problem, first=replace(problem.first, integer=None), groups=groups, sets=())


def take_scenarios(group: ScenarioGroup, scenarios: Any) -> ScenarioGroup:
    """The group of some of `group`'s scenarios (a slice or an index array)."""
    vectors = {name: getattr(group, name) for name in (*VECTORS, "integer", "start")}
    matrices = {name: getattr(group, name) for name in _GROUP_MATRICES}
    return ScenarioGroup(
        terms=_terms_of(group, scenarios) if group.terms else (),
        probability=group.probability[scenarios],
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
    names = ("hessian", "cross_hessian")[: 1 + isinstance(stage, ScenarioGroup)]
    stacks = {name: getattr(stage, name) for name in names}
    products = {name: replace(m, values=factor * m.values) for name, m in stacks.items()}
    terms = costs_times(stage.terms, factor)
    return replace(stage, cost=factor * stage.cost, terms=terms, **products)


def as_minimization(problem: TwoStageProblem) -> TwoStageProblem:
    """The problem itself, or that of minimising its negated objective if it maximises."""
    if not problem.maximize:
        return problem
    first, *groups = (with_costs_times(stage, -1.0) for stage in stages_of(problem))
    return replace(problem, first=first, groups=groups, constant=-problem.constant, maximize=False)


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
    return replace(stack, values=factor * stack.values)


def with_columns(first: FirstStage, cost: Any, lower: Any, upper: Any) -> FirstStage:
    """The first stage with more variables, which are in none of its rows."""
    n = first.n_columns + len(cost)
    return replace(
        first,
        cost=np.r_[first.cost, cost],
        lower=np.r_[first.lower, lower],
        upper=np.r_[first.upper, upper],
        integer=np.r_[first.integer, np.zeros(len(cost))],
        matrix=replace(first.matrix, shape=(first.n_rows, n)),
        hessian=replace(first.hessian, shape=(n, n)),
    )


def with_recourse_columns(
    group: ScenarioGroup, entries: MatrixStack, cost: np.ndarray
) -> ScenarioGroup:
    """The group with more nonnegative variables, which have these entries in its rows."""
    k, n = cost.shape[-1], group.n_columns + cost.shape[-1]
    return replace(
        group,
        recourse=assembled((group.n_rows, n), (group.recourse, 0, 0), (entries, 0, n - k)),
        cost=side_by_side(group.cost, cost),
        lower=side_by_side(group.lower, np.zeros(k)),
        upper=side_by_side(group.upper, np.full(k, np.inf)),
        integer=None if group.integer is None else side_by_side(group.integer, np.zeros(k)),
        hessian=replace(group.hessian, shape=(n, n)),
        cross_hessian=replace(group.cross_hessian, shape=(n, group.cross_hessian.shape[1])),
        linking=replace(group.linking, shape=(group.linking.shape[0], n)),
    )


def with_rows(
    group: ScenarioGroup, technology: MatrixStack, recourse: MatrixStack, lower: Any, upper: Any
) -> ScenarioGroup:
    """The group with more rows, whose `technology` may have new first-stage variables too."""
    m, (k, n_first) = group.n_rows, technology.shape
    return replace(
        group,
        technology=assembled((m + k, n_first), (group.technology, 0, 0), (technology, m, 0)),
        recourse=assembled((m + k, group.n_columns), (group.recourse, 0, 0), (recourse, m, 0)),
        row_lower=side_by_side(group.row_lower, lower),
        row_upper=side_by_side(group.row_upper, upper),
        cross_hessian=replace(group.cross_hessian, shape=(group.n_columns, n_first)),
    )


def without_hessians(stage: Stage) -> Stage:
    """The stage with its quadratic costs as nonlinear terms."""
    stacks = {"hessian": stage.hessian}
    if isinstance(stage, ScenarioGroup):
        stacks["cross_hessian"] = stage.cross_hessian
    terms, count = list(stage.terms), getattr(stage, "n_scenarios", 1)
    for name, stack in stacks.items():
        i, j, values = stack.rows, stack.columns, np.broadcast_to(stack.values, (count, stack.nnz))
        if name == "hessian":
            k = i <= j
            terms.append(product_costs(i[k], j[k], values[:, k] / (1 + (i == j))[k]))
        else:
            terms.append(product_costs(i, ~j, values))
    return replace(stage, terms=united(terms), **dict.fromkeys(stacks))


def enlarged(
    problem: TwoStageProblem,
    first: FirstStage,
    groups: Sequence[ScenarioGroup],
    added: Sequence[str],
    rows: Sequence[Sequence[str]],
) -> TwoStageProblem:
    """The problem with larger stages.

    `added` says what each new first-stage variable is for, and `rows` each group's new rows.
    """
    linking = replace(problem.linking_matrix, shape=(problem.n_linking, first.n_columns))

    def name(is_row: bool, group: int, k: int) -> str:
        if is_row:
            return rows[group][k]
        return f"the variable for {added[k]}" if group == FIRST else f"excess in {added[0]}"

    names = EnlargedNames(problem, name)
    return replace(problem, first=first, groups=groups, linking_matrix=linking, names=names)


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
