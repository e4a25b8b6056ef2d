"""A column that is fixed in all scenarios moves into the sides, the costs and the constant."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...support.matrices import MatrixStack, shared_if_equal
from ..model import TOP, Model, PrimalDual, Stage
from ..tables import cropped, total


def remove_fixed_columns(model: Model) -> None:
    """In all stages at once. Collective."""
    stages, ranks = list(model.stages), model.ranks
    fixed = [(stage.lower == stage.upper).all(axis=0) for stage in stages]
    if not ranks.any(any(mask.any() for mask in fixed)):
        return
    values = [shared_if_equal(s.lower[:, mask]) for s, mask in zip(stages, fixed, strict=True)]
    n = len(fixed[TOP])
    sums = np.zeros((2, n + len(model.linking_sides[0])))
    for k, stage in enumerate(stages):
        if fixed[k].any() or fixed[TOP].any():
            changes, constant, outward = _without(
                stage, fixed[k], values[k], fixed[TOP], values[TOP]
            )
            model.change(k, fixed[k].sum(), None, **changes)
            model.constants[k] += constant
            sums[int(k != TOP)] += outward
    pulled, linked = np.split(sums[0] + ranks.sum(sums[1]), [n])
    model.change(TOP, 0, None, cost=model.stages[TOP].cost + pulled[~fixed[TOP]])
    model.linking_sides = model.linking_sides[0] - linked, model.linking_sides[1] - linked

    def postsolve(at: PrimalDual) -> None:
        for k, (mask, own) in enumerate(zip(fixed, values, strict=True)):
            if mask.any():
                whole = np.empty((len(at.values[k]), len(mask)))
                whole[:, mask], whole[:, ~mask] = at.given(own), at.values[k]
                at.values[k] = whole

    model.postsolve_stack.append(postsolve)


def _without(
    stage: Stage, fixed: np.ndarray, y: np.ndarray, top: np.ndarray, x: np.ndarray
) -> tuple[dict[str, Any], float, np.ndarray]:
    """The stage's new data, its constant, and what it adds to the first stage's cost and to the
    linking rows. `y` and `x` are the values of its `fixed` columns and of the `top`'s."""
    kept, p = ~fixed, stage.probability
    own, outer = cropped(stage.recourse, None, fixed), cropped(stage.technology, None, top)
    shift = own.dot(y) + outer.dot(x)
    moved = abs(own).dot(np.abs(y)) + abs(outer).dot(np.abs(x))
    unsure = abs(own).dot(inexact(y)) + abs(outer).dot(inexact(x))
    bent = cropped(stage.hessian, None, fixed).dot(y)
    slope = stage.cost + cropped(stage.cross_hessian, None, top).dot(x)
    constant = float((p * ((slope + bent / 2)[:, fixed] * y).sum(axis=1, keepdims=True)).sum())

    def summed(matrix: MatrixStack, weight: np.ndarray) -> np.ndarray:
        matrix = cropped(matrix, None, fixed)
        return total(matrix, weight * y) if matrix.nnz else np.zeros(matrix.shape[0])

    outward = np.r_[summed(stage.cross_hessian.T, p), summed(stage.linking, np.ones_like(p))]
    vectors = {
        "cost": (slope + bent)[:, kept],
        "lower": stage.lower[:, kept],
        "upper": stage.upper[:, kept],
    }
    if moved.any():
        vectors |= {"row_lower": stage.row_lower - shift, "row_upper": stage.row_upper - shift}
        vectors |= {"moved": stage.moved + moved, "unsure": stage.unsure + unsure}
    matrices = {
        "recourse": cropped(stage.recourse, None, kept),
        "technology": cropped(stage.technology, None, ~top),
        "hessian": cropped(stage.hessian, kept, kept),
        "cross_hessian": cropped(stage.cross_hessian, kept, ~top),
        "linking": cropped(stage.linking, None, kept),
    }
    return {name: shared_if_equal(v) for name, v in vectors.items()} | matrices, constant, outward


def inexact(values: np.ndarray) -> np.ndarray:
    """The magnitudes of those that are not whole numbers."""
    return np.where(values == np.round(values), 0.0, np.abs(values))
