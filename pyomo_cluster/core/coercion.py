"""From the numbers, lists, arrays and sparse matrices that a user gives to a problem's fields."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..support.matrices import MatrixStack, as_floats, shared_if_equal
from .tolerances import INFINITE_BOUND

DEFAULT_SIDES = {"lower": 0.0, "upper": np.inf, "row_lower": -np.inf, "row_upper": np.inf}


def matrix_shape(data: Any) -> tuple[int, int]:
    """The shape of a matrix, or of each in a sequence of them."""
    if data is None:
        return 0, 0
    if isinstance(data, list | tuple) and len(data) and sp.issparse(data[0]):
        data = data[0]
    shape = data.shape if hasattr(data, "shape") else as_floats(data, "a matrix").shape
    if len(shape) not in (2, 3):
        raise InputError(f"expected a matrix or one matrix per scenario, but got shape {shape}")
    return shape[-2], shape[-1]


def as_table(data: Any, kind: str, size: int, count: int, what: str) -> np.ndarray:
    """The field `kind` of `count` scenarios, as (1, size) if they agree and else (count, size)."""
    values = as_floats(DEFAULT_SIDES.get(kind, 0.0) if data is None else data, what)
    values = np.full((1, size), values) if values.ndim == 0 else np.atleast_2d(values)
    if values.shape not in ((1, size), (count, size)):
        allowed = f"({size},)" + (f" or ({count}, {size})" if count != 1 else "")
        raise InputError(f"{what} has shape {np.shape(data)}, but must have shape {allowed}")
    return normal_table(values, kind)


def normal_table(table: np.ndarray, kind: str) -> np.ndarray:
    """With one row if all are equal, and with infinities for huge bounds and sides."""
    table = shared_if_equal(table)
    if kind in DEFAULT_SIDES:
        huge = np.abs(table) >= INFINITE_BOUND
        if np.count_nonzero(huge) > np.count_nonzero(np.isinf(table)):
            return np.where(huge, np.copysign(np.inf, table), table)
    return table


def as_hessian(data: Any, n: int, count: int, what: str) -> MatrixStack:
    """The symmetric part, which has the same quadratic form."""
    h = MatrixStack.of(data, (n, n), count, what)
    if not h.nnz or np.array_equal(h.rows, h.columns):
        return h
    rows, columns = np.r_[h.rows, h.columns], np.r_[h.columns, h.rows]
    return MatrixStack.from_entries((n, n), rows, columns, np.tile(h.values / 2, 2))


def fitted_group(group: Any, g: int, n_first: int, n_linking: int) -> Any:
    """The group, with the matrices whose shapes depend on the whole problem checked or filled."""
    shapes = {
        "technology": (group.n_rows, n_first),
        "cross_hessian": (group.n_columns, n_first),
        "linking": (n_linking, group.n_columns),
    }
    fitted = {
        name: MatrixStack.of(getattr(group, name), shape, group.n_scenarios, f"group {g}'s {name}")
        for name, shape in shapes.items()
    }
    if all(matrix is getattr(group, name) for name, matrix in fitted.items()):
        return group
    return replace(group, **fitted)
