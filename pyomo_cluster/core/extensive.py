"""The extensive form: a problem written out as one sparse LP or QP, and its nonlinear terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..formulas.terms import OBJECTIVE, NonlinearTerms, linking
from ..support.matrices import MatrixStack
from .problem import FIRST, OrderedSet, Places, TwoStageProblem, stages_of
from .solution import Point


@dataclass(frozen=True, eq=False)
class ExtensiveForm:
    """cost'v + v'hessian v/2 + constant, with matrix v in [row_lower, row_upper], v in bounds.

    Columns are the first stage's, then each scenario's. Rows are the first stage's, the
    linking rows, then each scenario's. Only this rank's scenarios are included.
    """

    cost: np.ndarray
    hessian: sp.csc_array
    matrix: sp.csc_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    constant: float


_SIDES = ("row_lower", "row_upper", "lower", "upper")
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def extensive_form(problem: TwoStageProblem) -> ExtensiveForm:
    """Write out every scenario, with its cost weighted by its probability."""
    first, groups = problem.first, problem.groups
    n, m = first.n_columns, first.n_rows + problem.n_linking
    entries = [_placed(first.matrix, 0, 0), _placed(problem.linking_matrix, first.n_rows, 0)]
    for group in groups:
        s = np.arange(group.n_scenarios)[:, None]
        columns, rows = n + s * group.n_columns, m + s * group.n_rows
        entries.append(_placed(group.technology, rows, 0))
        entries.append(_placed(group.recourse, rows, columns))
        entries.append(_placed(group.linking, first.n_rows, columns))
        n += group.n_scenarios * group.n_columns
        m += group.n_scenarios * group.n_rows

    costs = [(group.probability[:, None] * group.cost).ravel() for group in groups]
    return ExtensiveForm(
        cost=np.concatenate([first.cost, *costs]),
        hessian=extensive_hessian(problem),
        matrix=_assembled(entries, m, n),
        **{name: extensive_vector(problem, name) for name in _SIDES},
        constant=problem.constant,
    )


def extensive_hessian(problem: TwoStageProblem) -> sp.csc_array:
    """The Hessian of the whole objective, both triangles."""
    n = problem.first.n_columns
    entries = [_placed(problem.first.hessian, 0, 0)]
    for group in problem.groups:
        columns = n + np.arange(group.n_scenarios)[:, None] * group.n_columns
        p = group.probability[:, None]
        entries.append(_placed(group.hessian, columns, columns, p))
        entries.append(_placed(group.cross_hessian, columns, 0, p))
        entries.append(_placed(group.cross_hessian.T, 0, columns, p))
        n += group.n_scenarios * group.n_columns
    return _assembled(entries, n, n)


def extensive_integers(problem: TwoStageProblem) -> np.ndarray:
    """The mask of the extensive form's integer columns."""
    tables = [
        np.broadcast_to(False if g.integer is None else g.integer, (g.n_scenarios, g.n_columns))
        for g in problem.groups
    ]
    return joined_values(problem.first.integer, tables)


def extensive_sets(problem: TwoStageProblem) -> list[OrderedSet]:
    """The ordered sets, with the extensive form's columns as their members."""
    widths = np.array([g.n_columns for g in problem.groups] + [0])
    sizes = [g.n_scenarios * g.n_columns for g in problem.groups]
    starts = np.cumsum([problem.first.n_columns, *sizes])
    starts[FIRST] = 0

    def columns(at: Places) -> np.ndarray:
        return starts[at.group] + widths[at.group] * at.scenario + at.column

    return [each._replace(members=columns(each.members)) for each in problem.sets]


def extensive_terms(problem: TwoStageProblem, with_first: bool = True) -> list[NonlinearTerms]:
    """The nonlinear terms on the extensive form's rows and columns, with weighted costs.

    Where ranks add up their terms, only one takes them `with_first` stage's.
    """
    first = problem.first

    def rows(own: np.ndarray, start: np.ndarray | int) -> np.ndarray:
        return np.select(
            [own >= 0, own < OBJECTIVE], [start + own, first.n_rows + linking(own)], own
        )

    found = [replace(each, row=rows(each.row, 0)) for each in first.terms if with_first]
    n, m = first.n_columns, first.n_rows + problem.n_linking
    for group in problem.groups:
        for each in group.terms:
            s, own = each.scenario, each.columns
            columns = np.where(own < 0, ~own, own + (n + s * group.n_columns)[:, None])
            each = each.costs_times(group.probability[s])
            row = rows(each.row, m + s * group.n_rows)
            found.append(replace(each, scenario=0 * s, row=row, columns=columns))
        n += group.n_scenarios * group.n_columns
        m += group.n_scenarios * group.n_rows
    return found


def extensive_vector(problem: TwoStageProblem, name: str) -> np.ndarray:
    """The stages' `lower`, `upper`, `row_lower` or `row_upper`, written out."""
    first = getattr(problem.first, name)
    if name.startswith("row"):
        first = np.r_[first, getattr(problem, name.replace("row", "linking"))]
    tables = [(getattr(group, name), group.n_scenarios) for group in problem.groups]
    return joined_values(first, [np.broadcast_to(v, (count, v.shape[1])) for v, count in tables])


def extensive_start(problem: TwoStageProblem) -> np.ndarray:
    """The starting values. A variable that has none, as one that a study adds, starts at zero."""
    tables = []
    for stage in stages_of(problem):
        tables.append(table := np.zeros((getattr(stage, "n_scenarios", 1), stage.n_columns)))
        if stage.start is not None:
            table[:, : stage.start.shape[-1]] = stage.start
    return np.concatenate(tables, axis=None)


def extensive_duals(point: Point) -> np.ndarray:
    return joined_values(np.r_[point.first_duals, point.linking_duals], point.scenario_duals)


def extensive_column_name(problem: TwoStageProblem, j: int) -> str:
    if j < problem.first.n_columns:
        return problem.names.column(j)
    widths = [group.n_columns for group in problem.groups]
    return _in_scenario(problem, j - problem.first.n_columns, widths, problem.names.scenario_column)


def extensive_row_name(problem: TwoStageProblem, i: int) -> str:
    names, m = problem.names, problem.first.n_rows
    if i < m + problem.n_linking:
        return names.row(i) if i < m else names.linking_row(i - m)
    widths = [group.n_rows for group in problem.groups]
    return _in_scenario(problem, i - m - problem.n_linking, widths, names.scenario_row)


def _in_scenario(
    problem: TwoStageProblem, k: int, widths: list[int], name: Callable[[int, int, int], str]
) -> str:
    ends = np.cumsum([0, *(g.n_scenarios * w for g, w in zip(problem.groups, widths, strict=True))])
    g = int(ends.searchsorted(k, side="right")) - 1
    s, own = divmod(int(k - ends[g]), widths[g])
    return problem.names.in_scenario(name(g, s, own), g, s)


def joined_values(first: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """Numbers by stage and scenario, in the extensive form's order."""
    return np.concatenate([first, *(table.ravel() for table in groups)])


def split_point(problem: TwoStageProblem, values: np.ndarray, duals: np.ndarray) -> Point:
    """The extensive form's variables and row duals, by stage and scenario."""
    first, groups = problem.first, problem.groups
    n, m = first.n_columns, first.n_rows + problem.n_linking
    x, first_duals, linking_duals = values[:n], duals[: first.n_rows], duals[first.n_rows : m]
    y, scenario_duals = [], []
    for group in groups:
        count = group.n_scenarios
        y.append(values[n : n + count * group.n_columns].reshape(count, group.n_columns))
        scenario_duals.append(duals[m : m + count * group.n_rows].reshape(count, group.n_rows))
        n, m = n + y[-1].size, m + scenario_duals[-1].size
    return Point(x, y, first_duals, scenario_duals, linking_duals)


def _placed(
    stack: MatrixStack, row: np.ndarray | int, column: np.ndarray | int, weight: object = 1.0
) -> _Entries:
    values = np.multiply(stack.values, np.asarray(weight))
    rows, columns, values = np.broadcast_arrays(stack.rows + row, stack.columns + column, values)
    return rows.ravel(), columns.ravel(), values.ravel()


def _assembled(entries: list[_Entries], height: int, width: int) -> sp.csc_array:
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    index = np.int32 if max(height, width, len(values)) < 2**31 else np.int64
    matrix = sp.csc_array((values, (rows.astype(index), columns.astype(index))), (height, width))
    matrix.eliminate_zeros()
    return matrix
