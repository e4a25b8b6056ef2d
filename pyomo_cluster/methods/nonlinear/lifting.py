"""A problem in which each long sum inside a nonlinear term has a variable and a row of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.problem import Stage, stages_of
from ...formulas.evaluation import prepared
from ...formulas.sums import without_long_sums
from ...presolve.model import PrimalDual
from ...presolve.reduction import Reduction
from ..squares import Sums, with_sums


def lifted(reduction: Reduction) -> Reduction:
    """The new columns and rows come last in their stages, and the way back drops them."""
    old = stages_of(reduction.problem)
    new = [_lifted(stage) for stage in old]
    if all(a is b for a, b in zip(old, new, strict=True)):
        return reduction

    def trim(numbers: PrimalDual) -> None:
        for k, stage in enumerate(old):
            numbers.values[k] = numbers.values[k][:, : stage.n_columns].copy()
            numbers.duals[k] = numbers.duals[k][:, : stage.n_rows].copy()

    return replace(
        reduction,
        problem=with_sums(reduction.problem, new),
        postsolve_stack=[*reduction.postsolve_stack, trim],
    )


def _lifted(stage: Stage) -> Stage:
    sums = Sums(stage)
    terms = [part for each in stage.terms for part in without_long_sums(each, sums.define)]
    return replace(sums.stage(), terms=prepared(terms)) if sums.counts.any() else stage


def added_places(reduction: Reduction) -> tuple[np.ndarray, np.ndarray]:
    """The masks of the new columns and rows in the extensive form. They pair up in order."""
    problem, masks = reduction.problem, []
    old = [stage for stage in stages_of(reduction.original) if stage.n_scenarios]
    for size in ("n_columns", "n_rows"):
        runs = [
            np.tile(np.arange(getattr(b, size)) >= getattr(a, size), b.n_scenarios)
            for a, b in zip(old, stages_of(problem), strict=True)
        ]
        runs.insert(1, np.zeros(problem.n_linking * (size == "n_rows"), dtype=bool))
        masks.append(np.concatenate(runs))
    return masks[0], masks[1]
