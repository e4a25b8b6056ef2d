"""A problem in conic form: it is linear or quadratic, and some of its new columns lie in cones.

Each square's form gets a column and an equation. Those columns are a cone's *tail*, whose norm is
at most its *head*. A product A B is (head + t)(head - t), where t is one more column of the tail.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.extensive import extensive_duals, extensive_vector, joined_values, split_point
from ...core.problem import Stage, TwoStageProblem, stages_of, unchecked, with_stages, with_vectors
from ...core.reshaping import assembled
from ...core.solution import Point, by_stage
from ...core.tolerances import ROUNDING
from ...formulas.terms import OBJECTIVE
from ...kernels.sorting import starts_of
from ...support.matrices import entry_rows, rank_among_equals, scattered, shared_if_equal
from ..ipm.overlay import MARK
from .quadratics import Squares, scaled
from .recognition import COST, NORM, QUOTIENT, ROW, Heads, homes_of

_Entries = tuple[np.ndarray, np.ndarray, Any]


@dataclass(frozen=True, eq=False)
class ConicForm:
    """All numbers of columns and rows are those of `problem`'s extensive form.

    Attributes:
        outline: `problem` with marks where the cones' scaling will have entries.
        head, extra_row, is_shared: each cone's, which may be the first stage's.
        tail, owner: the other columns, and each one's cone.
        columns, rows: where the original problem's are.
        freed, sense: the original row that a cone replaces, and 1 for <=, -1 for >=, 0 for none.
        is_rotated, halves: which of the `Heads` are products, and their columns head and t.
    """

    original: TwoStageProblem
    problem: TwoStageProblem
    outline: TwoStageProblem
    head: np.ndarray
    extra_row: np.ndarray
    is_shared: np.ndarray
    tail: np.ndarray
    owner: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    freed: np.ndarray
    sense: np.ndarray
    is_rotated: np.ndarray
    halves: np.ndarray

    def restored(self, point: Point, prices: np.ndarray) -> Point:
        """The original's point. `prices` are the reduced costs of the heads."""
        values, duals = joined_values(point.x, point.y), extensive_duals(point)[self.rows]
        own = self.sense != 0
        sizes = np.maximum(values[self.head[own]], np.finfo(float).eps)
        duals[self.freed[own]] = -self.sense[own] * np.maximum(prices[own], 0.0) / (2 * sizes)
        return split_point(self.original, values[self.columns], duals)

    def balance(self, head: np.ndarray, t: np.ndarray) -> np.ndarray:
        """By what to divide each A, and multiply its B, so that neither is large on its own."""
        larger = np.maximum(np.abs(head) + np.abs(t), 1.0)
        smaller = np.maximum(np.abs(head) - np.abs(t), ROUNDING * larger)
        factors = np.ones(len(self.is_rotated))
        factors[self.is_rotated] = np.minimum(np.sqrt(larger / smaller), larger) ** np.sign(t)
        return factors


def balanced(heads: Heads, factors: np.ndarray) -> Heads:
    """The same cones, with each product A B as (A / factor)(B factor)."""
    weight = np.where(heads.kind == QUOTIENT, factors, 1.0) * heads.weight
    upper, lower = scaled(1 / factors, heads.upper), scaled(factors, heads.lower)
    return heads._replace(weight=weight, upper=upper, lower=lower)


def conic_form(problem: TwoStageProblem, heads: Heads, squares: Squares) -> ConicForm:
    new, kind, width = _Additions(problem), heads.kind, squares.forms.shape[1]
    is_cone, is_cost = kind != COST, kind[squares.owner] == COST
    is_plain = (kind == ROW) & (np.diff((heads.upper != heads.lower).indptr) == 0)
    is_rotated = (kind == QUOTIENT) | ((kind == ROW) & ~is_plain)
    head, second = np.full((2, len(kind)), -1)
    of_heads, of_squares = _roles(problem, heads, squares)
    head[is_cone] = new.columns(heads.home[is_cone], of_heads[is_cone])
    second[is_rotated] = new.columns(heads.home[is_rotated], of_heads[is_rotated])
    members = new.columns(squares.home, of_squares)

    new.define(squares.home, of_squares, squares.forms, members)
    for chosen, forms, sign in ((kind == ROW, heads.upper, 1.0), (is_rotated, heads.lower, -1.0)):
        rows = new.define(heads.home[chosen], of_heads[chosen], forms[chosen], head[chosen])
        new.entries.append((rows[is_rotated[chosen]], second[chosen & is_rotated], sign))
    for columns, chosen in (
        (head, (kind == NORM) | (kind == QUOTIENT)),
        (second, kind == QUOTIENT),
    ):
        new.entries.append((heads.row[chosen], columns[chosen], heads.weight[chosen]))
    new.bends.append((members[is_cost], members[is_cost], 2.0))

    m = problem.first.n_rows
    is_linking = (heads.row >= m) & (heads.row < m + problem.n_linking) & (heads.home == 0)
    extra = new.rows(heads.home[is_cone], of_heads[is_cone], 0.0, is_linking[is_cone])
    tail = np.r_[second[is_rotated], members[~is_cost]]
    owner = (np.cumsum(is_cone) - 1)[np.r_[np.flatnonzero(is_rotated), squares.owner[~is_cost]]]
    halves, head = np.array([head, second])[:, is_rotated], head[is_cone]
    plain, columns, rows = new.problem(heads.row[kind == ROW])
    marks = [(np.r_[extra, extra[owner]], np.r_[head, tail], MARK)], [(tail, head[owner], MARK)]
    return ConicForm(
        *(problem, plain, _with_entries(plain, columns, rows, *marks)),
        *(columns[head], rows[extra], heads.home[is_cone] == 0, columns[tail], owner),
        *(columns[: width - 1], rows[: new.old_rows]),
        *(heads.row[is_cone], np.where(kind == ROW, heads.weight, 0.0)[is_cone]),
        *(is_rotated, columns[halves]),
    )


def _roles(problem: TwoStageProblem, heads: Heads, squares: Squares) -> tuple[np.ndarray, ...]:
    """Numbers that are equal for the heads, and the squares, that correspond between scenarios.

    A role is the place of the cone's row in its scenario, or else that of a square's last column.
    """
    (columns, rows), forms = homes_of(problem), squares.forms
    row = heads.row[squares.owner]
    is_own = np.append(rows, -1)[row] == squares.home
    inner = np.append(np.where(forms.indices < len(columns), forms.indices, 0), 0)
    last = np.maximum.reduceat(inner, forms.indptr[:-1])
    places = [
        np.searchsorted(each, np.arange(squares.home.max(initial=0) + 1))
        for each in (rows, columns)
    ]
    row, last = (own - first[squares.home] for own, first in zip((row, last), places, strict=True))
    of_squares = np.where(is_own, 2 * row, 2 * np.maximum(last, 0) + 1)
    of_heads = np.zeros(len(heads.row), dtype=int)
    of_heads[squares.owner] = of_squares
    return of_heads, of_squares


class _Additions:
    """New columns and rows, numbered after the extensive form's own, and entries of any.

    Items of one role get the same places in all scenarios, even if some scenarios lack other
    items. Otherwise the pattern that the scenarios share would fill in.
    """

    def __init__(self, problem: TwoStageProblem) -> None:
        self._problem = problem
        self._column_homes, self._row_homes = homes_of(problem)
        self._column_roles, self._row_roles = 0 * self._column_homes, 0 * self._row_homes
        self.old_rows, self._sides = len(self._row_homes), np.zeros(0)
        m = problem.first.n_rows
        self._row_homes[m : m + problem.n_linking] = -1
        self.entries: list[_Entries] = []
        self.bends: list[_Entries] = []

    def columns(self, homes: np.ndarray, roles: np.ndarray) -> np.ndarray:
        self._column_roles = _followed(self._column_roles, roles)
        start, self._column_homes = len(self._column_homes), np.r_[self._column_homes, homes]
        return start + np.arange(len(homes))

    def rows(
        self, homes: np.ndarray, roles: np.ndarray, side: Any, is_linking: Any = False
    ) -> np.ndarray:
        """Equations with this side."""
        start, self._row_roles = len(self._row_homes), _followed(self._row_roles, roles)
        self._row_homes = np.r_[self._row_homes, np.where(is_linking, -1, homes)]
        self._sides = np.r_[self._sides, side + np.zeros(len(homes))]
        return start + np.arange(len(homes))

    def define(
        self, homes: np.ndarray, roles: np.ndarray, forms: sp.csr_array, columns: np.ndarray
    ) -> np.ndarray:
        """The equations of these columns with the forms."""
        own, is_constant = entry_rows(forms), forms.indices == forms.shape[1] - 1
        is_foreign = ~is_constant & (
            self._column_homes.take(forms.indices, mode="clip") > homes[own]
        )
        sides, links = (
            np.bincount(own, each, len(homes)) for each in (forms.data * is_constant, is_foreign)
        )
        rows = self.rows(homes, roles, sides, links > 0)
        varying = rows[own[~is_constant]], forms.indices[~is_constant], -forms.data[~is_constant]
        self.entries += [varying, (rows, columns, 1.0)]
        return rows

    def problem(self, freed: np.ndarray) -> tuple[TwoStageProblem, np.ndarray, np.ndarray]:
        """Without its terms and the `freed` rows' sides; and where the columns and rows are."""
        old, stages = self._problem, stages_of(self._problem)
        firsts = np.cumsum([0, *(stage.n_scenarios for stage in stages)])
        widths, columns = _places(self._column_homes, self._column_roles, firsts)
        on_top = np.count_nonzero(self._row_homes == 0)
        order = np.argsort(self._row_homes < 0, kind="stable")
        heights, rows = _places(
            np.maximum(self._row_homes[order], 0), self._row_roles[order], firsts
        )
        rows[order], k = rows.copy(), heights[0] - on_top
        heights[0] = on_top
        stages = [
            _resized(*each, widths[0], k) for each in zip(stages, heights, widths, strict=True)
        ]
        sides = {name: np.zeros(k) for name in ("linking_lower", "linking_upper")}
        empty = with_stages(old, stages, **sides)

        sizes = np.diff(firsts) @ np.array([widths, heights]).T + (0, k)
        tables = {}
        for name, sign in (("lower", -1.0), ("upper", 1.0)):
            bounds, row_sides = np.zeros(sizes[0]), np.full(sizes[1], sign * np.inf)
            given = extensive_vector(old, name)
            bounds[columns] = np.r_[given, np.full(len(columns) - len(given), sign * np.inf)]
            row_sides[rows] = np.r_[extensive_vector(old, f"row_{name}"), self._sides]
            row_sides[rows[freed]] = sign * np.inf
            point = split_point(empty, bounds, row_sides)
            tables[name], tables[f"row_{name}"] = by_stage(point)
            sides[f"linking_{name}"] = point.linking_duals
        stages = [
            with_vectors(stage, **{name: own[g] for name, own in tables.items()})
            for g, stage in enumerate(stages)
        ]
        plain = with_stages(old, stages, **sides)
        return _with_entries(plain, columns, rows, self.entries, self.bends), columns, rows


def _followed(roles: np.ndarray, more: np.ndarray) -> np.ndarray:
    return np.concatenate([roles, more + roles.max(initial=0) + 1])


def _places(homes: np.ndarray, roles: np.ndarray, firsts: np.ndarray) -> tuple[np.ndarray, ...]:
    """The items in a scenario of each stage, and each item's place, once all have every role."""
    counts, roles = np.diff(firsts), roles * (homes > 0)
    width = roles.max(initial=0) + 1
    turn = rank_among_equals(homes * width + roles)
    cell = np.arange(len(counts)).repeat(counts)[homes] * width + roles
    most = np.zeros((len(counts), width), dtype=turn.dtype)
    np.maximum.at(most.reshape(-1), cell, turn + 1)
    sizes, before = most.sum(axis=1), most.cumsum(axis=1) - most
    starts = starts_of(sizes.repeat(counts))
    return sizes, starts[homes] + before.take(cell) + turn


def _resized(stage: Stage, m: int, n: int, first: int, linking: int) -> Stage:
    return unchecked(
        stage,
        technology=stage.technology.resized(m, first),
        recourse=stage.recourse.resized(m, n),
        hessian=stage.hessian.resized(n, n),
        cross_hessian=stage.cross_hessian.resized(n, first),
        linking=stage.linking.resized(linking, n),
        cost=np.pad(stage.cost, ((0, 0), (0, n - stage.n_columns))),
        **dict.fromkeys(("row_lower", "row_upper"), np.zeros((1, m))),
        **dict.fromkeys(("integer", "start")),
        terms=(),
    )


def _with_entries(
    problem: TwoStageProblem,
    columns: np.ndarray,
    rows: np.ndarray,
    entries: list[_Entries],
    bends: list[_Entries],
) -> TwoStageProblem:
    """`bends` add to the Hessian, each pair once, with a scenario's column first."""
    stages, m = stages_of(problem), problem.first.n_rows
    (i, j, values), (a, b, curvature) = (
        map(np.concatenate, zip(*(np.broadcast_arrays(*each) for each in own), strict=True))
        for own in (entries, bends)
    )
    i, j, a, b = np.append(rows, OBJECTIVE)[i], columns[j], columns[a], columns[b]
    is_cost, is_linking = i == OBJECTIVE, (i >= m) & (i < m + problem.n_linking)
    left = top = 0
    for g, stage in enumerate(stages):
        count, n, height = stage.n_scenarios, max(stage.n_columns, 1), max(stage.n_rows, 1)
        right, bottom = left + count * stage.n_columns, top + count * stage.n_rows
        p = np.where(stage.probability > 0, stage.probability, 1.0)
        (s, column), (t, row) = np.divmod(j - left, n), np.divmod(i - top, height)
        (u, one), other = np.divmod(a - left, n), (b - left) % n
        is_own, in_rows = (j >= left) & (j < right), (i >= top) & (i < bottom)
        is_bent = (a >= left) & (a < right)
        inner, per_unit = is_bent & (b >= left), curvature / p[np.clip(u, 0, count - 1)]
        more = {
            "recourse": [(in_rows & is_own, t, row, column, values)],
            "technology": [(in_rows & ~is_own, t, row, j, values)],
            "linking": [(is_linking & is_own, s, i - m, column, values)],
            "hessian": [
                (inner, u, one, other, per_unit),
                (inner & (a != b), u, other, one, per_unit),
            ],
            "cross_hessian": [(is_bent & ~inner, u, one, b, per_unit)],
        }
        changes: dict[str, Any] = {}
        for name, parts in more.items():
            old = getattr(stage, name)
            added = [
                scattered(old.shape, count, *(x[k] for x in rest)) for k, *rest in parts if k.any()
            ]
            if added:
                changes[name] = assembled(old.shape, *((each, 0, 0) for each in (old, *added)))
        if (k := is_cost & is_own).any():
            costs = stage.cost + np.zeros((count, 1))
            costs[s[k], column[k]] = values[k] / p[s[k]]
            changes["cost"] = shared_if_equal(costs)
        stages[g], left, top = (
            unchecked(stage, **changes),
            right,
            bottom + problem.n_linking * (g == 0),
        )
    return with_stages(problem, stages)
