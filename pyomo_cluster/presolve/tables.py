"""Work on tables: (S, k) arrays by scenario, or (1, k) where the scenarios agree."""

from __future__ import annotations

import numpy as np

from ..kernels.compiling import kernel
from ..kernels.lanes import at
from ..kernels.signatures import Ints, Longs, Mask
from ..support.matrices import MatrixStack, shared_if_equal

_NO_PLACES = np.zeros(0, dtype=np.int32)


def combined(
    ufunc: np.ufunc, table: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The different `places`, the table's columns reduced by place, and which each went into."""
    if (places[1:] > places[:-1]).all():
        return places, table, np.arange(len(places))
    order = np.argsort(places, kind="stable")
    places, new = places[order], np.ones(len(places), dtype=bool)
    new[1:] = places[1:] != places[:-1]
    starts, into = new.nonzero()[0], np.empty(len(places), dtype=np.int64)
    into[order], table = new.cumsum() - 1, table.take(order, axis=1)
    return places[starts], table if new.all() else ufunc.reduceat(table, starts, 1), into


def updated(table: np.ndarray, columns: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """A copy with other values in some columns."""
    values = shared_if_equal(np.atleast_2d(values))
    new = table.copy(order="K") if len(table) >= len(values) else table.repeat(len(values), axis=0)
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
    kept = np.flatnonzero(chosen)
    values = shared_if_equal(matrix.values.take(kept, axis=1))
    return MatrixStack(matrix.shape, matrix.rows.take(kept), matrix.columns.take(kept), values)


def cropped(
    matrix: MatrixStack, rows: np.ndarray | None = None, columns: np.ndarray | None = None
) -> MatrixStack:
    """The matrix with only the rows and the columns of these masks."""
    return _within(matrix, rows, columns, renumbered=True)


def masked(
    matrix: MatrixStack, rows: np.ndarray | None = None, columns: np.ndarray | None = None
) -> MatrixStack:
    """Likewise, but with the others left in place, and empty."""
    return _within(matrix, rows, columns, renumbered=False)


def _within(matrix: MatrixStack, *masks: np.ndarray | None, renumbered: bool) -> MatrixStack:
    places, shape = [_NO_PLACES] * 2, list(matrix.shape)
    for axis, mask in enumerate(masks):
        if mask is not None and (count := int(np.count_nonzero(mask))) < len(mask):
            shape[axis] = count if renumbered else shape[axis]
            if matrix.nnz:
                places[axis] = np.empty(len(mask), dtype=np.int32)
                _number(plain(mask, bool), renumbered, places[axis])
    if not any(map(len, places)):
        return matrix.resized(*shape)
    rows, columns, kept = (np.empty(matrix.nnz, dtype=np.int64) for _ in range(3))
    count = _select(*ends_of(matrix), *places, rows, columns, kept)
    for found in (rows, columns):
        found.resize(count, refcheck=False)
    values = shared_if_equal(matrix.values.take(kept[:count], axis=1))
    return MatrixStack((shape[0], shape[1]), rows, columns, values)


def ends_of(matrix: MatrixStack) -> tuple[np.ndarray, np.ndarray]:
    """Its rows and columns, as a kernel takes them."""
    return plain(matrix.rows, np.int64), plain(matrix.columns, np.int64)


def plain(array: np.ndarray, kind: type) -> np.ndarray:
    """The array as a kernel takes it: of this type, contiguous and writeable."""
    array = np.ascontiguousarray(array, kind)
    return array if array.flags.writeable else array.copy()


@kernel
def _number(mask: Mask, renumbered: bool, places: Ints) -> None:
    count = 0
    for k in range(len(places)):
        places[k] = (count if renumbered else k) if mask[k] else -1
        count += mask[k]


@kernel
def _select(
    rows: Longs,
    columns: Longs,
    row_places: Ints,
    column_places: Ints,
    new_rows: Longs,
    new_columns: Longs,
    chosen: Longs,
) -> int:
    """List the entries that have places. Without any on an axis, all keep their own."""
    count = 0
    for k in range(len(rows)):
        i = at(row_places, rows[k]) if len(row_places) else rows[k]
        j = at(column_places, columns[k]) if len(column_places) else columns[k]
        new_rows[count], new_columns[count], chosen[count] = i, j, k
        count += min(i, j) >= 0
    return count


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


def by_rows(matrix: MatrixStack) -> MatrixStack:
    """The matrix with its entries in the order of its rows."""
    if matrix.nnz < 2 or (matrix.rows[1:] >= matrix.rows[:-1]).all():
        return matrix
    return MatrixStack.from_entries(matrix.shape, matrix.rows, matrix.columns, matrix.values)
