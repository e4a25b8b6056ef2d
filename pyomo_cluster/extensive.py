"""The extensive form: a problem written out as one sparse LP or QP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .problem import FIRST, OrderedSet, Places, TwoStageProblem
from .solution import Point
from .support.matrices import MatrixStack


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

    def joined(name: str, *head: np.ndarray) -> np.ndarray:
        parts = [(getattr(group, name), group.n_scenarios) for group in groups]
        tail = [np.broadcast_to(v, (count, v.shape[1])).ravel() for v, count in parts]
        return np.concatenate([getattr(first, name), *head, *tail])

    costs = [(group.probability[:, None] * group.cost).ravel() for group in groups]
    return ExtensiveForm(
        cost=np.concatenate([first.cost, *costs]),
        hessian=extensive_hessian(problem),
        matrix=_assembled(entries, m, n),
        row_lower=joined("row_lower", problem.linking_lower),
        row_upper=joined("row_upper", problem.linking_upper),
        lower=joined("lower"),
        upper=joined("upper"),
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

    return [each._replace(members=columns(each.members)) for each in problem._sets]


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
