"""Running the rules, and going back from the reduced problem's numbers to the user's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.problem import TwoStageProblem, stages_of
from ..core.run import Run
from ..core.solution import Point
from .model import Model, Postsolve, PrimalDual, Stage
from .rules import EACH_ROUND, ONCE_SETTLED
from .rules.fixed_columns import remove_fixed_columns

_DWARFING = 100.0
_MOST_ROUNDS = 40
_SMALL = 5000
"""A problem of up to this many rows and columns is reduced for as long as anything changes."""

_WORTHWHILE = 0.15
"""In a larger one, the rules are repeated only if they have removed this share of the pattern."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """`problem` stands in for `original`, and has no groups without scenarios.

    `clarity` is that of the clearest conflict that was found, if any. The reduction `cancels`
    if some row has lost terms so large that the original would hide its violation.
    """

    original: TwoStageProblem
    problem: TwoStageProblem
    postsolve_stack: Sequence[Postsolve] = ()
    clarity: float = 0.0
    cancels: bool = False

    @property
    def has_a_clear_conflict(self) -> bool:
        """Whether presolve found the problem infeasible, and so stopped halfway."""
        return self.clarity > 1

    def postsolve(self, point: Point, homogeneous: bool = False) -> Point:
        """The original's point for one of `problem`, within its bounds. Collective.

        `point` is used up. A ray and Farkas multipliers are `homogeneous`.
        """
        values, duals = [point.x[None], *point.y], [point.first_duals[None], *point.scenario_duals]
        numbers = PrimalDual(values, duals, point.linking_duals, homogeneous)
        _keep_in_bounds(self.problem, point, numbers)
        point = self._unwound(numbers)
        if self.postsolve_stack:
            _keep_in_bounds(self.original, point, numbers)
        return point

    def by_group(self, arrays: list[np.ndarray]) -> list[np.ndarray]:
        """One array for each group of `problem` as one for each of the original's."""
        own = iter(arrays)
        return [next(own) if g.n_scenarios else np.zeros(0, int) for g in self.original.groups]

    def conflict(self) -> Point:
        """Farkas multipliers for the clear conflicts, or else for the clearest. Collective."""
        first, groups = self.problem.first, self.problem.groups
        sizes = [(1, first.n_columns, first.n_rows)]
        sizes += [(group.n_scenarios, group.n_columns, group.n_rows) for group in groups]
        values, duals = ([np.zeros((size[0], size[k])) for size in sizes] for k in (1, 2))
        linking = np.zeros(self.problem.n_linking)
        return self._unwound(PrimalDual(values, duals, linking, True, min(self.clarity, 1.0)))

    @np.errstate(all="ignore")
    def _unwound(self, numbers: PrimalDual) -> Point:
        for postsolve in reversed(self.postsolve_stack):
            postsolve(numbers)
        (x, *y), (first_duals, *duals) = numbers.values, numbers.duals
        for g, group in enumerate(self.original.groups):
            if not group.n_scenarios:
                y.insert(g, np.zeros((0, group.n_columns)))
                duals.insert(g, np.zeros((0, group.n_rows)))
        return Point(x[0], y, first_duals[0], duals, numbers.linking)


def _keep_in_bounds(problem: TwoStageProblem, point: Point, kind: PrimalDual) -> None:
    for stage, values in zip(stages_of(problem), [point.x, *point.y], strict=True):
        np.clip(values, kind.given(stage.lower), kind.given(stage.upper), out=values)


def unreduced(problem: TwoStageProblem) -> Reduction:
    return Reduction(problem, replace(problem, groups=[g for g in problem.groups if g.n_scenarios]))


@np.errstate(all="ignore")
def presolve(problem: TwoStageProblem, run: Run) -> Reduction:
    """The reduced form of a problem that minimises, if the options allow one. Collective."""
    if not run.options.presolve:
        return unreduced(problem)
    model, ranks = Model(problem, run.options.tol, run.ranks), run.ranks
    nodes = sum(len(stage.probability) * sum(stage.recourse.shape) for stage in model.stages)
    small, dear = ranks.sum(float(nodes)) <= _SMALL, True
    for _ in range(_MOST_ROUNDS):
        changes, removed = _round(model, EACH_ROUND)
        if ranks.max(model.clarity) > 1 or run.limit_reached():
            break
        if changes if small else (removed > _WORTHWHILE and not dear):
            continue
        changes, more = _round(model, ONCE_SETTLED) if dear else (0.0, 0.0)
        if not changes and removed <= _WORTHWHILE:
            break
        dear = small or more > _WORTHWHILE
    clarity, cancels = ranks.max(np.array([model.clarity, any(map(_cancels, model.stages))]))
    return Reduction(
        problem, model.problem(problem), model.postsolve_stack, float(clarity), bool(cancels)
    )


def _cancels(stage: Stage) -> bool:
    if stage.moved.max(initial=0.0) <= _DWARFING:
        return False
    side = np.minimum(np.abs(stage.row_lower), np.abs(stage.row_upper))
    return bool((stage.moved > _DWARFING * (1.0 + side)).any())


def _round(model: Model, rules: Sequence[Callable[[Model, int], None]]) -> tuple[float, float]:
    """Apply the rules to each stage; returns the changes, and the share of nodes removed."""
    before, size = model.changes, model.size
    model.survey()
    for k in range(len(model.stages)):
        for rule in rules:
            rule(model, k)
    remove_fixed_columns(model)
    return model.ranks.max(float(model.changes - before)), 1 - model.size / max(size, 1.0)
