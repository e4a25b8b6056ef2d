"""A program that is one matrix, and the extensive form, which is a problem written out as one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..formulas.terms import OBJECTIVE, NonlinearTerms, linking
from ..support.matrices import MatrixStack
from .problem import FIRST, TOP, OrderedSet, Places, Stage, TwoStageProblem, stages_of
from .solution import Point


@dataclass(frozen=True, eq=False)
class Program:
    """cost'v + v'hessian v/2 + constant, with matrix v in [row_lower, row_upper], v in bounds.

    The matrices are SciPy's, and a linear program needs no `hessian`. `integer` masks the first
    columns, and the members of the ordered `sets` are columns.
    """

    cost: np.ndarray
    matrix: Any
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    _: KW_ONLY
    hessian: Any = None
    constant: float = 0.0
    integer: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=bool))
    sets: Sequence[OrderedSet] = ()

    @property
    def is_integer(self) -> np.ndarray:
        """The mask of all columns."""
        return np.concatenate([self.integer, np.zeros(len(self.cost) - len(self.integer), bool)])

    def with_rows(self, matrix: Any, lower: np.ndarray, upper: Any = np.inf) -> Program:
        """With more rows, whose matrix may leave out the last columns."""
        matrix = sp.csr_array(matrix, copy=True)
        matrix.resize((len(lower), len(self.cost)))
        sides = np.r_[self.row_lower, lower], np.r_[self.row_upper, upper + np.zeros(len(lower))]
        matrix = sp.vstack([self.matrix, matrix], format="csc")
        return replace(self, matrix=matrix, row_lower=sides[0], row_upper=sides[1])


_SIDES = ("row_lower", "row_upper", "lower", "upper")
_Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


def extensive_form(problem: TwoStageProblem) -> Program:
    """Write out this rank's scenarios, each with its cost weighted by its probability.

    Columns are the first stage's, then each scenario's. Rows are the first stage's, the linking
    rows, then each scenario's.
    """
    stages, entries, n, m = stages_of(problem), [], 0, 0
    for k, stage in enumerate(stages):
        s = np.arange(stage.n_scenarios)[:, None]
        columns, rows = n + s * stage.n_columns, m + s * stage.n_rows
        entries += _placed(stage.technology, rows, 0) + _placed(stage.recourse, rows, columns)
        entries += _placed(stage.linking, problem.first.n_rows, columns)
        n += stage.n_scenarios * stage.n_columns
        m += stage.n_scenarios * stage.n_rows + problem.n_linking * (k == TOP)
    return Program(
        np.concatenate([stage.probability[:, None] * stage.cost for stage in stages], axis=None),
        _assembled(entries, m, n),
        *(extensive_vector(problem, name) for name in _SIDES),
        hessian=extensive_hessian(problem),
        constant=problem.constant,
        integer=extensive_integers(problem),
        sets=extensive_sets(problem),
    )


def program_of(stage: Stage, s: int = 0) -> Program:
    """One scenario's linear program where x is zero."""
    cost, *sides = (table[s % len(table)] for table in attrgetter("cost", *_SIDES)(stage))
    return Program(cost, stage.recourse.matrix(s), *sides)


def extensive_hessian(problem: TwoStageProblem) -> sp.csc_array:
    """The Hessian of the whole objective, both triangles."""
    entries, n = [], 0
    for stage in stages_of(problem):
        columns = n + np.arange(stage.n_scenarios)[:, None] * stage.n_columns
        p, cross = stage.probability[:, None], stage.cross_hessian
        entries += _placed(stage.hessian, columns, columns, p)
        entries += _placed(cross, columns, 0, p) + _placed(cross.T, 0, columns, p)
        n += stage.n_scenarios * stage.n_columns
    return _assembled(entries, n, n)


def extensive_integers(problem: TwoStageProblem) -> np.ndarray:
    """The mask of the extensive form's integer columns."""
    tables = [
        np.broadcast_to(False if s.integer is None else s.integer, (s.n_scenarios, s.n_columns))
        for s in stages_of(problem)
    ]
    return np.concatenate(tables, axis=None)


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
    """The starting values, with NaN for a variable that has none."""
    tables = []
    for stage in stages_of(problem):
        tables.append(table := np.full((stage.n_scenarios, stage.n_columns), np.nan))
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


def _placed(stack: MatrixStack, row: Any, column: Any, weight: Any = 1.0) -> list[_Triplets]:
    if not stack.nnz:
        return []
    places = stack.rows + row, stack.columns + column
    rows, columns, values = np.broadcast_arrays(*places, stack.values * weight)
    return [(rows.ravel(), columns.ravel(), values.ravel())]


def _assembled(entries: list[_Triplets], height: int, width: int) -> sp.csc_array:
    if not entries:
        return sp.csc_array((height, width))
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    index = np.int32 if max(height, width, len(values)) < 2**31 else np.int64
    matrix = sp.csc_array((values, (rows.astype(index), columns.astype(index))), (height, width))
    matrix.eliminate_zeros()
    return matrix
