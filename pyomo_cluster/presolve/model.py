"""A problem while it is being reduced, and the numbers that postsolve works on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..checks.certificates import recession
from ..core.problem import (
    TOP,
    VECTORS,
    Stage,
    TwoStageProblem,
    stages_of,
    unchecked,
    with_stages,
    with_vectors,
)
from ..kernels.compiling import kernel
from ..kernels.signatures import Longs, Mask
from ..support.matrices import MatrixStack, columns_of
from ..support.names import Names
from ..support.ranks import Ranks
from .activity import Activity
from .tables import anywhere, cropped, ends_of, total


def side(stage: Stage, sign: int) -> np.ndarray:
    """What `sign * row` must be at most."""
    return stage.row_upper if sign > 0 else -stage.row_lower


def equalities(stage: Stage) -> np.ndarray:
    """By row, whether it is one in all scenarios."""
    return (stage.row_lower == stage.row_upper).all(axis=0)


def _by_column(table: np.ndarray) -> np.ndarray:
    """A table along its longer side, which numpy runs through quickly."""
    return np.asfortranarray(table) if len(table) > table.shape[1] else table


class Rows(NamedTuple):
    """Some rows of stage k, with their entries on its `own` columns and on the first stage's."""

    k: int
    places: np.ndarray
    own: MatrixStack
    outer: MatrixStack

    def sides(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        stage = model.stages[self.k]
        return columns_of(stage.row_lower, self.places), columns_of(stage.row_upper, self.places)

    def activities(self, model: Model) -> tuple[Activity, Activity]:
        """What the stage's own columns, and what the first stage's, add to them."""
        stage, top = model.stages[self.k], model.stages[TOP]
        own = Activity.of(self.own, stage.lower, stage.upper)
        return own, Activity.of(self.outer, top.lower, top.upper)


@dataclass(eq=False)
class PrimalDual:
    """Values and duals by stage, each with a row for every scenario.

    A certificate is `homogeneous`: it belongs to the problem with zeros for costs and finite
    bounds. Conflicts that are at least as clear as `clarity` put their multipliers into it.
    `slopes` has what nonlinear terms add to each stage's reduced costs, or None.
    """

    values: list[np.ndarray]
    duals: list[np.ndarray]
    linking: np.ndarray
    homogeneous: bool = False
    clarity: float = np.inf
    slopes: Sequence[Any] = ()

    def given(self, data: np.ndarray) -> np.ndarray:
        """Costs or bounds, as they count for these numbers."""
        return recession(data) if self.homogeneous else data


Postsolve = Callable[[PrimalDual], None]

Step = Callable[["Model"], None]
"""What a rule does to costs, bounds and sides. It reads none of the model's matrices."""


class Model:
    """The stages, and the postsolve stack. All ranks make the same changes to the first stage.

    For each stage and row, `moved` has the magnitudes of the terms that have been moved into the
    sides, and `unsure` those of them whose values may be another solve's results: all but integers.

    The `steps` can be taken again on a model with the same matrices and other vectors. That model
    stays `valid` as long as each step finds what it relies on.
    """

    def __init__(self, problem: TwoStageProblem, tol: float, ranks: Ranks) -> None:
        self.stages = [
            unchecked(stage, integer=None, **{k: _by_column(getattr(stage, k)) for k in VECTORS})
            for stage in stages_of(problem)
            if stage.n_scenarios
        ]
        self.moved = [np.zeros((1, stage.n_rows)) for stage in self.stages]
        self.unsure = list(self.moved)
        self.linking_sides = problem.linking_lower, problem.linking_upper
        self.tol, self.ranks = max(tol, problem.accuracy), ranks
        self.constants = np.zeros(len(self.stages))
        self.postsolve_stack: list[Postsolve] = []
        self.steps: list[Step] = []
        self.changes = self._changes_by_steps = 0
        self.clarity = 0.0
        self.valid = True
        self._activities: dict[tuple[int, str], tuple[tuple, Activity]] = {}
        self._top_locks = np.zeros((3, 0), dtype=bool)

    @property
    def size(self) -> float:
        """The rows and columns of all stages' patterns, on the rank with the most. Collective."""
        return self.ranks.max(float(sum(sum(stage.recourse.shape) for stage in self.stages)))

    @property
    def is_repeatable(self) -> bool:
        """Whether the steps account for all that has changed."""
        return self.changes == self._changes_by_steps and self.valid

    def change(
        self, k: int, count: int | np.integer, postsolve: Postsolve | None, **changes: Any
    ) -> None:
        """Replace some data of stage k, which touches `count` of its rows or columns."""
        self.stages[k] = unchecked(self.stages[k], **changes)
        self.changes += int(count)
        self.postsolve_stack += [postsolve] if postsolve else []

    def apply(self, step: Callable[..., None], *arguments: Any) -> None:
        """Take the step `step(*arguments, model)`, and keep it."""
        before = self.changes
        self.steps.append(partial(step, *arguments))
        self.steps[-1](self)
        self._changes_by_steps += self.changes - before

    def require(self, condition: Any) -> None:
        """Say what a step relies on."""
        self.valid = self.valid and bool(np.all(condition))

    def rely_on_locks(self, k: int) -> None:
        """Say that the next step needs no row of stage k, and no linking row, to gain a side."""
        self.steps.append(partial(_gains_no_side, k, self.sides_in_use(k)))

    def sides_in_use(self, k: int) -> np.ndarray:
        stage = self.stages[k]
        tables = stage.row_lower, stage.row_upper, *(each[None] for each in self.linking_sides)
        return np.concatenate([anywhere(np.isfinite(table)) for table in tables])

    def problem(self, original: TwoStageProblem, matrices: Sequence[Stage]) -> TwoStageProblem:
        """The reduced problem, with the matrices of these stages. Collective."""
        stages = [
            with_vectors(own, **{name: getattr(stage, name) for name in VECTORS})
            for own, stage in zip(matrices, self.stages, strict=True)
        ]
        lower, upper = self.linking_sides
        constant = original.constant + float(self.ranks.sum_of_stages(list(self.constants)))
        fields = {"linking_lower": lower, "linking_upper": upper, "constant": constant}
        return with_stages(original, stages, names=Names(), **fields)

    def rows(self, k: int, mask: np.ndarray) -> Rows:
        stage = self.stages[k]
        own, outer = cropped(stage.recourse, mask), cropped(stage.technology, mask)
        return Rows(k, np.flatnonzero(mask), own, outer)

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
        found = np.zeros((3, stage.n_columns), dtype=bool)
        found[:2] = locks(stage.linking, *(each[None] for each in self.linking_sides))
        found[2, stage.hessian.rows] = found[2, stage.cross_hessian.rows] = True
        return found | self._top_locks if k == TOP else found

    def survey(self) -> None:
        """Find out how all ranks' scenarios depend on the first stage. Collective."""
        found = np.zeros((3, self.stages[TOP].cost.shape[1]))
        for k, stage in enumerate(self.stages[1:], start=1):
            self.rely_on_locks(k)
            found[:2] += locks(stage.technology, stage.row_lower, stage.row_upper)
            found[2, stage.cross_hessian.columns] = 1.0
        self._top_locks = self.ranks.max(found) > 0


def _gains_no_side(k: int, in_use: np.ndarray, model: Model) -> None:
    model.require(in_use | ~model.sides_in_use(k))


class Pricing:
    """The reduced costs of some of stage k's columns, with the matrices as they are now."""

    def __init__(self, model: Model, k: int, mask: np.ndarray) -> None:
        stage, self.k, self.columns = model.stages[k], k, np.flatnonzero(mask)
        matrices = stage.recourse.T, stage.linking.T, stage.hessian, stage.cross_hessian
        self._matrices = [cropped(matrix, mask) for matrix in matrices]
        self._below: list[Any] = [
            (
                g,
                s.probability[:, None],
                *(cropped(m.T, mask) for m in (s.technology, s.cross_hessian)),
            )
            for g, s in enumerate(model.stages if k == TOP else [])
        ]

    def with_costs_of(self, model: Model) -> Callable[[PrimalDual], np.ndarray]:
        """For the first stage, the function that is returned is collective."""
        k, ranks, (own, linking, bends, cross) = self.k, model.ranks, self._matrices
        p, cost = model.stages[k].probability[:, None], model.stages[k].cost[:, self.columns]

        def prices(at: PrimalDual) -> np.ndarray:
            slope = at.given(cost) + bends.dot(at.values[k]) + cross.dot(at.values[TOP])
            reduced = p * slope - own.dot(at.duals[k]) - linking.dot(at.linking)
            if at.slopes and at.slopes[k] is not None:
                reduced = reduced + at.slopes[k][:, self.columns]
            pulls = [
                total(R, w * at.values[g]) - total(T, at.duals[g]) for g, w, T, R in self._below
            ]
            return reduced + ranks.sum(sum(pulls)) if pulls else reduced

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
