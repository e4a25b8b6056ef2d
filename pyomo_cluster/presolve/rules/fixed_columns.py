"""A column that is fixed in all scenarios moves into the sides, the costs and the constant."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.matrices import MatrixStack, columns_of, shared_if_equal
from ..model import TOP, Model, PrimalDual
from ..tables import cropped, total


class _Fixed(NamedTuple):
    """A stage's entries on the columns that go: its own `fixed` ones, and the first stage's."""

    fixed: np.ndarray
    recourse: MatrixStack
    technology: MatrixStack
    hessian: MatrixStack
    cross_hessian: MatrixStack
    on_first: MatrixStack
    linking: MatrixStack


def remove_fixed_columns(model: Model) -> None:
    """In all stages at once. Collective."""
    stages = list(model.stages)
    masks = [(stage.lower == stage.upper).all(axis=0) for stage in stages]
    if not model.ranks.any(any(mask.any() for mask in masks)):
        return
    top, parts = masks[TOP], []
    for k, (stage, fixed) in enumerate(zip(stages, masks, strict=True)):
        matrices = [stage.recourse, stage.technology, stage.hessian, stage.cross_hessian]
        matrices += [stage.cross_hessian.T, stage.linking]
        pairs = zip(matrices, (fixed, top, fixed, top, fixed, fixed), strict=True)
        parts.append(_Fixed(fixed, *(cropped(matrix, None, mask) for matrix, mask in pairs)))
        model.change(
            *(k, 0, None),
            recourse=cropped(stage.recourse, None, ~fixed),
            technology=cropped(stage.technology, None, ~top),
            hessian=cropped(stage.hessian, ~fixed, ~fixed),
            cross_hessian=cropped(stage.cross_hessian, ~fixed, ~top),
            linking=cropped(stage.linking, None, ~fixed),
        )
    model.apply(_remove, parts)


def _remove(parts: list[_Fixed], model: Model) -> None:
    values, top = [], parts[TOP].fixed
    for stage, part in zip(model.stages, parts, strict=True):
        places = np.flatnonzero(part.fixed)
        values.append(shared_if_equal(columns_of(stage.lower, places)))
        model.require(values[-1] == columns_of(stage.upper, places))
    outward = [_move(model, k, part, values[k], values[TOP]) for k, part in enumerate(parts)]
    pulled, linked = np.split(model.ranks.sum_of_stages(outward), [len(top)])
    model.change(TOP, 0, None, cost=model.stages[TOP].cost + pulled[~top])
    model.linking_sides = model.linking_sides[0] - linked, model.linking_sides[1] - linked

    def postsolve(at: PrimalDual) -> None:
        for k, ((mask, *_), own) in enumerate(zip(parts, values, strict=True)):
            if own.size:
                whole = np.empty((len(at.values[k]), len(mask)))
                whole[:, mask], whole[:, ~mask] = at.given(own), at.values[k]
                at.values[k] = whole

    model.postsolve_stack.append(postsolve)


def _move(model: Model, k: int, part: _Fixed, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Change stage k, and return what it adds to the first stage's cost and to the linking rows.

    `y` and `x` are the values of its fixed columns and of the first stage's.
    """
    stage, own, outer, outward = model.stages[k], part.recourse, part.technology, []
    p, kept = stage.probability[:, None], np.flatnonzero(~part.fixed)
    for matrix, weight in ((part.on_first, p), (part.linking, np.ones_like(p))):
        outward.append(total(matrix, weight * y) if matrix.nnz else np.zeros(matrix.shape[0]))
    bent, slope = part.hessian.dot(y), stage.cost + part.cross_hessian.dot(x)
    model.constants[k] += (
        p * ((slope + bent / 2).compress(part.fixed, axis=1) * y).sum(1, keepdims=True)
    ).sum()
    vectors = {"cost": slope + bent, "lower": stage.lower, "upper": stage.upper}
    vectors = {name: columns_of(table, kept) for name, table in vectors.items()}
    if (own.nnz and y.any()) or (outer.nnz and x.any()):
        shift, own, outer = own.dot(y) + outer.dot(x), abs(own), abs(outer)
        vectors |= {"row_lower": stage.row_lower - shift, "row_upper": stage.row_upper - shift}
        for sizes, size in ((model.moved, np.abs), (model.unsure, inexact)):
            sizes[k] = shared_if_equal(sizes[k] + own.dot(size(y)) + outer.dot(size(x)))
    model.change(k, y.shape[1], None, **{name: shared_if_equal(v) for name, v in vectors.items()})
    return np.concatenate(outward)


def inexact(values: np.ndarray) -> np.ndarray:
    """The magnitudes of those that are not whole numbers."""
    return np.where(values == np.round(values), 0.0, np.abs(values))
