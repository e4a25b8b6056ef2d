"""A problem in which each long sum inside a nonlinear term has a variable and a row of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...formulas.evaluation import prepared
from ...formulas.sums import without_long_sums
from ...presolve.model import Numbers
from ...presolve.reduction import Reduction
from ...problem import FirstStage, stages_of
from ...reshaping import EnlargedNames, side_by_side
from ...support.matrices import rank_among_equals

_NAME = "a long sum"


def lifted(reduction: Reduction) -> Reduction:
    """The new columns and rows come last in their stages, and the way back drops them."""
    problem = reduction.problem
    old = stages_of(problem)
    first, *groups = new = [_lifted(stage) for stage in old]
    if all(a is b for a, b in zip(old, new, strict=True)):
        return reduction

    def widened(stack: Any) -> Any:
        return replace(stack, shape=(stack.shape[0], first.n_columns))

    def trim(numbers: Numbers) -> None:
        for k, stage in enumerate(old):
            numbers.values[k] = numbers.values[k][:, : stage.n_columns].copy()
            numbers.duals[k] = numbers.duals[k][:, : stage.n_rows].copy()

    groups = [
        replace(g, technology=widened(g.technology), cross_hessian=widened(g.cross_hessian))
        for g in groups
    ]
    parts = {
        "linking_matrix": widened(problem.linking_matrix),
        "names": EnlargedNames(problem, lambda *_: _NAME),
    }
    return replace(
        reduction, problem=replace(problem, first=first, groups=groups, **parts), undos=[trim]
    )


def _lifted(stage: Any) -> Any:
    n, m, used = stage.n_columns, stage.n_rows, np.zeros(getattr(stage, "n_scenarios", 1), int)

    def define(scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = used[scenarios] + rank_among_equals(scenarios)
        np.add.at(used, scenarios, 1)
        return n + places, m + places

    terms = [part for each in stage._terms for part in without_long_sums(each, define)]
    if not (k := int(used.max(initial=0))):
        return stage
    # A scenario with fewer sums than others has columns that are fixed, and rows that are empty.
    free = np.where(np.arange(k) < used[:, None], np.inf, 0.0)
    added = {"cost": np.zeros(k), "lower": -free, "upper": free}
    added |= {"row_lower": np.where(free, 0.0, -np.inf), "row_upper": np.where(free, 0.0, np.inf)}
    shapes = {"hessian": (n + k, n + k), "matrix": (m + k, n + k)}
    if not isinstance(stage, FirstStage):
        x, linking = stage.technology.shape[1], stage.linking.shape[0]
        shapes["recourse"] = shapes.pop("matrix")
        shapes |= {
            "technology": (m + k, x),
            "cross_hessian": (n + k, x),
            "linking": (linking, n + k),
        }
    return replace(
        stage,
        integer=None,
        _terms=prepared(terms),
        **{name: side_by_side(getattr(stage, name), more) for name, more in added.items()},
        **{name: replace(getattr(stage, name), shape=shape) for name, shape in shapes.items()},
    )


def added_places(reduction: Reduction) -> tuple[np.ndarray, np.ndarray]:
    """The masks of the new columns and rows in the extensive form. They pair up in order."""
    problem, masks = reduction.problem, []
    old = [stage for stage in stages_of(reduction.original) if getattr(stage, "n_scenarios", 1)]
    for size in ("n_columns", "n_rows"):
        runs = [
            np.tile(np.arange(getattr(b, size)) >= getattr(a, size), getattr(b, "n_scenarios", 1))
            for a, b in zip(old, stages_of(problem), strict=True)
        ]
        runs.insert(1, np.zeros(problem.n_linking * (size == "n_rows"), dtype=bool))
        masks.append(np.concatenate(runs))
    return masks[0], masks[1]
