"""Presolve, its repetition on new costs, bounds and sides, and postsolve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.problem import TwoStageProblem, stages_of, with_stages
from ..core.reshaping import MATRICES, same_matrices
from ..core.run import Run
from ..core.solution import Point, by_stage, point_of
from .model import Model, Postsolve, PrimalDual, Stage, Step
from .rules import EACH_ROUND, ONCE_SETTLED
from .rules.fixed_columns import remove_fixed_columns
from .tables import by_rows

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
    if some row has lost terms so large that the original would hide its violation. Its `steps`
    are None if they cannot be taken again.
    """

    original: TwoStageProblem
    problem: TwoStageProblem
    postsolve_stack: Sequence[Postsolve] = ()
    clarity: float = 0.0
    cancels: bool = False
    steps: Sequence[Step] | None = None

    @property
    def has_a_clear_conflict(self) -> bool:
        """Whether presolve found the problem infeasible, and so stopped halfway."""
        return self.clarity > 1

    @np.errstate(all="ignore")
    def updated(self, problem: TwoStageProblem, run: Run) -> Reduction | None:
        """The same reduction of another problem, or None if it is not valid there. Collective."""
        if run.ranks.any(self.steps is None or not same_matrices(self.original, problem)):
            return None
        model = Model(problem, run.options.tol, run.ranks)
        for step in self.steps or ():
            step(model)
        if run.ranks.any(not model.valid):
            return None
        return _reduction(problem, model, stages_of(self.problem), self.steps)

    def postsolve(self, point: Point, homogeneous: bool = False) -> Point:
        """The original's point for one of `problem`, within its bounds. Collective.

        `point` is used up. A ray and Farkas multipliers are `homogeneous`.
        """
        numbers = PrimalDual(*by_stage(point), point.linking_duals, homogeneous)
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
        stages = stages_of(self.problem)
        values = [np.zeros((stage.n_scenarios, stage.n_columns)) for stage in stages]
        duals = [np.zeros((stage.n_scenarios, stage.n_rows)) for stage in stages]
        linking = np.zeros(self.problem.n_linking)
        return self._unwound(PrimalDual(values, duals, linking, True, min(self.clarity, 1.0)))

    @np.errstate(all="ignore")
    def _unwound(self, numbers: PrimalDual) -> Point:
        for postsolve in reversed(self.postsolve_stack):
            postsolve(numbers)
        for k, stage in enumerate(stages_of(self.original)):
            if not stage.n_scenarios:
                numbers.values.insert(k, np.zeros((0, stage.n_columns)))
                numbers.duals.insert(k, np.zeros((0, stage.n_rows)))
        return point_of(numbers.values, numbers.duals, numbers.linking)


def _keep_in_bounds(problem: TwoStageProblem, point: Point, kind: PrimalDual) -> None:
    for stage, values in zip(stages_of(problem), by_stage(point)[0], strict=True):
        np.clip(values, kind.given(stage.lower), kind.given(stage.upper), out=values)


def unreduced(problem: TwoStageProblem) -> Reduction:
    return Reduction(
        problem, with_stages(problem, [s for s in stages_of(problem) if s.n_scenarios])
    )


@np.errstate(all="ignore")
def presolve(problem: TwoStageProblem, run: Run) -> Reduction:
    """The reduced form of a problem that minimises, if the options allow one. Collective."""
    if not run.options.presolve:
        return unreduced(problem)
    model, ranks = Model(problem, run.options.tol, run.ranks), run.ranks
    for k, stage in enumerate(model.stages):
        model.change(k, 0, None, **{name: by_rows(getattr(stage, name)) for name in MATRICES})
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
    return _reduction(problem, model, model.stages, model.steps if model.is_repeatable else None)


def _reduction(
    original: TwoStageProblem, model: Model, matrices: list[Stage], steps: Sequence[Step] | None
) -> Reduction:
    found = np.array([model.clarity, any(map(_cancels, model.stages, model.moved))])
    (clarity, cancels), reduced = model.ranks.max(found), model.problem(original, matrices)
    return Reduction(original, reduced, model.postsolve_stack, float(clarity), bool(cancels), steps)


def _cancels(stage: Stage, moved: np.ndarray) -> bool:
    if moved.max(initial=0.0) <= _DWARFING:
        return False
    side = np.minimum(np.abs(stage.row_lower), np.abs(stage.row_upper))
    return bool((moved > _DWARFING * (1.0 + side)).any())


def _round(model: Model, rules: Sequence[Callable[[Model, int], None]]) -> tuple[float, float]:
    """Apply the rules to each stage; returns the changes, and the share of nodes removed."""
    before, size = model.changes, model.size
    model.survey()
    for k in range(len(model.stages)):
        for rule in rules:
            rule(model, k)
    remove_fixed_columns(model)
    return model.ranks.max(float(model.changes - before)), (size - model.size) / max(size, 1.0)
