"""Work on tables: (S, k) arrays by scenario, or (1, k) where the scenarios agree."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..support.matrices import MatrixStack, shared_if_equal


def combined(
    ufunc: np.ufunc, table: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The different `places`, the table's columns reduced by place, and which each went into."""
    order = np.argsort(places, kind="stable")
    new = np.diff(places[order], prepend=-1) != 0
    starts, into = np.flatnonzero(new), np.empty(len(places), dtype=np.int64)
    found, into[order] = places[order[starts]], np.cumsum(new) - 1
    table = table.take(order, axis=1)
    return found, table if len(found) == len(places) else ufunc.reduceat(table, starts, 1), into


def updated(table: np.ndarray, columns: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """A copy with other values in some columns."""
    values = shared_if_equal(np.atleast_2d(values))
    new = np.array(np.broadcast_to(table, (max(len(table), len(values)), table.shape[1])))
    new[:, columns] = values
    return shared_if_equal(new)


def add_to(table: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """Add in place, to columns that may repeat."""
    columns, sums, _ = combined(np.add, values, columns)
    table[:, columns] += sums


def entries_of(matrix: MatrixStack, chosen: np.ndarray) -> MatrixStack:
    """The matrix with only the entries of a mask."""
    if chosen.all():
        return matrix
    at = np.flatnonzero(chosen)
    values = shared_if_equal(matrix.values.take(at, axis=1))
    return MatrixStack(matrix.shape, matrix.rows.take(at), matrix.columns.take(at), values)


def cropped(
    matrix: MatrixStack, rows: np.ndarray | None = None, columns: np.ndarray | None = None
) -> MatrixStack:
    """The matrix with only the rows and the columns of these masks."""
    if rows is not None and not rows.all():
        matrix = entries_of(matrix, rows.take(matrix.rows))
        shape = int(rows.sum()), matrix.shape[1]
        matrix = replace(matrix, shape=shape, rows=_places(rows).take(matrix.rows))
    if columns is not None and not columns.all():
        matrix = cropped(matrix.T, columns).T
    return matrix


def _places(mask: np.ndarray) -> np.ndarray:
    """Where each chosen item goes when the others are left out."""
    places, chosen = np.empty(len(mask), dtype=np.int64), np.flatnonzero(mask)
    places[chosen] = np.arange(len(chosen))
    return places


def mask_of(places: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size, dtype=bool)
    mask[places] = True
    return mask


def total(matrix: MatrixStack, vectors: np.ndarray) -> np.ndarray:
    """The sum over the scenarios of each matrix times its vector. `vectors` has one for each."""
    return matrix.dot(vectors.sum(axis=0) if matrix.shared else vectors).sum(axis=0)


def anywhere(mask: np.ndarray) -> np.ndarray:
    """By column of a table, whether any row is true. Unlike `any`, this types as an array."""
    return np.logical_or.reduce(mask, axis=0)
