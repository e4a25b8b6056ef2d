"""A problem while it is being reduced, and the numbers that the way back works on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from operator import add
from typing import Annotated, Any

import numpy as np

from ..checks.certificates import recession
from ..core.problem import FirstStage, ScenarioGroup, TwoStageProblem
from ..kernels.compiling import kernel
from ..kernels.signatures import Longs, Mask
from ..support.matrices import MatrixStack
from ..support.ranks import Ranks
from .activity import Activity
from .tables import cropped, ends_of, mask_of, total

_GROUP_FIELDS = [f.name for f in fields(ScenarioGroup) if f.name != "integer" and not f.kw_only]

TOP = 0
"""The first stage's place among the stages."""


@dataclass(frozen=True, eq=False)
class Stage:
    """A group of scenarios, or the first stage as a group of one. Vectors are tables.

    `moved` has, by row, the magnitudes of the terms that have been moved into its sides, and
    `unsure` those of them whose values may be another solve's results: all but whole numbers.
    """

    probability: np.ndarray
    technology: MatrixStack
    recourse: MatrixStack
    cost: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    hessian: MatrixStack
    cross_hessian: MatrixStack
    linking: MatrixStack
    moved: np.ndarray
    unsure: np.ndarray

    @classmethod
    def of(cls, group: ScenarioGroup) -> Stage:
        given = {name: _arranged(getattr(group, name)) for name in _GROUP_FIELDS}
        given["probability"] = group.probability[:, None]
        return cls(**given, moved=np.zeros((1, group.n_rows)), unsure=np.zeros((1, group.n_rows)))

    def group(self) -> ScenarioGroup:
        given = {name: getattr(self, name) for name in _GROUP_FIELDS}
        return ScenarioGroup(**given | {"probability": self.probability[:, 0]})

    def side(self, sign: int) -> np.ndarray:
        """What `sign * row` must be at most."""
        return self.row_upper if sign > 0 else -self.row_lower

    @property
    def is_equality(self) -> np.ndarray:
        """By row, whether it is one in all scenarios."""
        return (self.row_lower == self.row_upper).all(axis=0)


def _arranged(item: Any) -> Any:
    """A matrix by rows, and a table along its longer side, which numpy runs through quickly."""
    if isinstance(item, np.ndarray) and len(item) > item.shape[-1]:
        return np.asfortranarray(item)
    if not isinstance(item, MatrixStack) or (np.diff(item.rows) >= 0).all():
        return item
    return MatrixStack.from_entries(item.shape, item.rows, item.columns, item.values)


@dataclass(eq=False)
class PrimalDual:
    """Values and duals by stage, each with a row for every scenario.

    A certificate is `homogeneous`: it belongs to the problem with zeros for costs and finite
    bounds. Conflicts that are at least as clear as `clarity` put their multipliers into it.
    """

    values: list[np.ndarray]
    duals: list[np.ndarray]
    linking: np.ndarray
    homogeneous: bool = False
    clarity: float = np.inf

    def given(self, data: np.ndarray) -> np.ndarray:
        """Costs or bounds, as they count for these numbers."""
        return recession(data) if self.homogeneous else data


Postsolve = Callable[[PrimalDual], None]


class Model:
    """The stages, and the postsolve stack. All ranks make the same changes to the first."""

    def __init__(self, problem: TwoStageProblem, tol: float, ranks: Ranks) -> None:
        first = problem.first
        top = ScenarioGroup(
            *([1.0], None, first.matrix, first.cost, first.row_lower, first.row_upper),
            *(first.lower, first.upper, first.hessian),
            linking=problem.linking_matrix,
        )
        empty = {
            name: MatrixStack.of(None, (size, first.n_columns), 1, name)
            for name, size in (("technology", first.n_rows), ("cross_hessian", first.n_columns))
        }
        groups = [group for group in problem.groups if group.n_scenarios]
        self.stages = [Stage.of(group) for group in (replace(top, **empty), *groups)]
        self.linking_sides = problem.linking_lower, problem.linking_upper
        self.tol, self.ranks = tol, ranks
        self.constants = np.zeros(len(self.stages))
        self.postsolve_stack: list[Postsolve] = []
        self.changes = 0
        self.clarity = 0.0
        self._activities: dict[tuple[int, str], tuple[tuple, Activity]] = {}
        self._top_locks = np.zeros((3, 0), dtype=bool)

    @property
    def size(self) -> float:
        """The rows and columns of all stages' patterns, on the rank with the most. Collective."""
        return self.ranks.max(float(sum(sum(stage.recourse.shape) for stage in self.stages)))

    def change(
        self, k: int, count: int | np.integer, postsolve: Postsolve | None, **changes: Any
    ) -> None:
        """Replace some data of stage k, which touches `count` of its rows or columns."""
        self.stages[k] = replace(self.stages[k], **changes)
        self.changes += int(count)
        self.postsolve_stack += [postsolve] if postsolve else []

    def problem(self, original: TwoStageProblem) -> TwoStageProblem:
        """The reduced problem, without the groups that have no scenarios here. Collective."""
        top, *groups = self.stages
        vectors = (top.row_lower[0], top.row_upper[0], top.lower[0], top.upper[0])
        moved = self.constants[TOP] + self.ranks.sum(float(self.constants[1:].sum()))
        return TwoStageProblem(
            FirstStage(top.cost[0], top.recourse, *vectors, top.hessian),
            [stage.group() for stage in groups],
            linking_matrix=top.linking,
            linking_lower=self.linking_sides[0],
            linking_upper=self.linking_sides[1],
            constant=original.constant + moved,
            comm=original.comm,
        )

    def outer_activity(self, k: int) -> Activity:
        """What the first stage's columns add to the rows of stage k."""
        top = self.stages[TOP]
        return self._kept(
            (k, "outer"), Activity.of, self.stages[k].technology, top.lower, top.upper
        )

    def own_activity(self, k: int) -> Activity:
        stage = self.stages[k]
        return self._kept((k, "own"), Activity.of, stage.recourse, stage.lower, stage.upper)

    def activity(self, k: int) -> Activity:
        if not self.stages[k].technology.nnz:
            return self.own_activity(k)
        return self._kept((k, "both"), add, self.own_activity(k), self.outer_activity(k))

    def _kept(self, key: tuple[int, str], make: Callable[..., Activity], *data: Any) -> Activity:
        """`make(*data)`, which is made again only for other objects."""
        known = self._activities.get(key)
        if not known or any(old is not new for old, new in zip(known[0], data, strict=True)):
            known = self._activities[key] = data, make(*data)
        return known[1]

    def outer_locks(self, k: int) -> np.ndarray:
        """By column: whether a row of another stage may stop it from falling, or from rising, and
        whether it has quadratic terms. The first stage's are those of the last `survey`."""
        stage = self.stages[k]
        found = locks(stage.linking, *(side[None] for side in self.linking_sides))
        curved = mask_of(np.r_[stage.hessian.rows, stage.cross_hessian.rows], found.shape[1])
        return np.vstack([found, curved]) | (self._top_locks if k == TOP else False)

    def survey(self) -> None:
        """Find out how all ranks' scenarios depend on the first stage. Collective."""
        found = np.zeros((3, self.stages[TOP].cost.shape[1]))
        for stage in self.stages[1:]:
            found[:2] += locks(stage.technology, stage.row_lower, stage.row_upper)
            found[2, stage.cross_hessian.columns] = 1.0
        self._top_locks = self.ranks.max(found) > 0

    def pricing(self, k: int, columns: np.ndarray) -> Callable[[PrimalDual], np.ndarray]:
        """The reduced costs that these columns have in the model as it is now.

        For the first stage, the function that is returned is collective.
        """
        stage, ranks = self.stages[k], self.ranks
        columns, place = np.unique(columns, return_inverse=True)
        mask = mask_of(columns, stage.cost.shape[1])
        p, cost = stage.probability, stage.cost[:, columns]
        own, linking, bends, cross = (
            cropped(matrix, mask)
            for matrix in (stage.recourse.T, stage.linking.T, stage.hessian, stage.cross_hessian)
        )
        below = [
            (g, s.probability, cropped(s.technology.T, mask), cropped(s.cross_hessian.T, mask))
            for g, s in enumerate(self.stages if k == TOP else [])
        ]

        def prices(at: PrimalDual) -> np.ndarray:
            slope = at.given(cost) + bends.dot(at.values[k]) + cross.dot(at.values[TOP])
            reduced = p * slope - own.dot(at.duals[k]) - linking.dot(at.linking)
            if below:
                pulls = (total(R, w * at.values[g]) - total(T, at.duals[g]) for g, w, T, R in below)
                reduced += ranks.sum(sum(pulls))
            return reduced[:, place]

        return prices


def locks(matrix: MatrixStack, row_lower: np.ndarray, row_upper: np.ndarray) -> np.ndarray:
    """By column: whether, in any scenario, one of these rows may stop it falling, and rising."""
    found = np.zeros((2, matrix.shape[1]), dtype=bool)
    if matrix.nnz:
        sides = (np.isfinite(side).any(axis=0) for side in (row_lower, row_upper))
        signs = (matrix.values > 0).any(axis=0), (matrix.values < 0).any(axis=0)
        _lock(*ends_of(matrix), *sides, *signs, found)
    return found


@kernel
def _lock(
    rows: Longs,
    columns: Longs,
    below: Mask,
    above: Mask,
    plus: Mask,
    minus: Mask,
    found: Annotated[np.ndarray, np.bool_, 2],
) -> None:
    for k in range(len(rows)):
        i, j = rows[k], columns[k]
        found[0, j] |= plus[k] & below[i] | minus[k] & above[i]
        found[1, j] |= plus[k] & above[i] | minus[k] & below[i]
