"""Sparse matrices, one per scenario, on one shared pattern."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError

_NO_PLACES, _NO_VALUES = np.zeros(0, dtype=np.int64), np.zeros((1, 0))

_FEW_PRODUCTS = 10_000
"""So many products of an entry and a number take less time than making a matrix of SciPy's."""


@dataclass(frozen=True, eq=False)
class MatrixStack:
    """Entry k of scenario s is `values[s, k]`, at `(rows[k], columns[k])`; no position repeats.

    `values` has a single row when all scenarios share the matrix.
    """

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def from_entries(
        cls, shape: tuple[int, int], rows: Any, columns: Any, values: Any
    ) -> MatrixStack:
        """From coordinates and values (nnz,) or (S, nnz). Repeats add up; zeros are dropped."""
        values = np.atleast_2d(np.asarray(values, dtype=float))
        width = max(shape[1], 1)
        keys = np.asarray(rows, dtype=np.int64) * width + np.asarray(columns, dtype=np.int64)
        if (keys[1:] <= keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            keys, starts = np.unique(keys[order], return_index=True)
            values = np.add.reduceat(values[:, order], starts, axis=1)
        values = shared_if_equal(values)
        keep = (values != 0).any(axis=0)
        if not keep.all():
            keys, values = keys[keep], values[:, keep]
        if len(values) == 0:
            values = np.zeros((1, 0))
        return cls((int(shape[0]), int(shape[1])), *np.divmod(keys, width), values)

    @classmethod
    def zeros(cls, shape: tuple[int, int]) -> MatrixStack:
        return cls((int(shape[0]), int(shape[1])), _NO_PLACES, _NO_PLACES, _NO_VALUES)

    @classmethod
    def of(cls, data: Any, shape: tuple[int, int], count: int, what: str) -> MatrixStack:
        """From None (zeros), one matrix, or `count` matrices, whose patterns are then united."""
        if data is None:
            return cls.zeros(shape)
        stack = data if isinstance(data, cls) else cls._parse(data, what)
        if stack.shape != shape:
            raise InputError(f"{what} has shape {stack.shape}, but must have shape {shape}")
        if len(stack.values) not in (1, count):
            raise InputError(f"{what} holds {len(stack.values)} matrices; give 1 or {count}")
        return stack

    @classmethod
    def _parse(cls, data: Any, what: str) -> MatrixStack:
        if sp.issparse(data):
            data = [data]
        if isinstance(data, list | tuple) and any(sp.issparse(each) for each in data):
            parts = [sp.coo_array(each) for each in data]
            if len({part.shape for part in parts}) > 1:
                raise InputError(f"the matrices of {what} differ in shape")
            owner = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
            entries = zip(*((part.row, part.col, part.data) for part in parts), strict=True)
            return scattered(parts[0].shape, len(parts), owner, *map(np.concatenate, entries))
        dense = as_floats(data, what)
        if dense.ndim not in (2, 3):
            raise InputError(f"{what} must be a matrix, or one matrix per scenario")
        dense = dense if dense.ndim == 3 else dense[None]
        rows, columns = np.nonzero((dense != 0).any(axis=0))
        shape = (dense.shape[1], dense.shape[2])
        return cls.from_entries(shape, rows, columns, dense[:, rows, columns])

    @property
    def nnz(self) -> int:
        return len(self.rows)

    @property
    def shared(self) -> bool:
        return len(self.values) == 1

    @cached_property
    def T(self) -> MatrixStack:
        return MatrixStack(self.shape[::-1], self.columns, self.rows, self.values)

    def __abs__(self) -> MatrixStack:
        return self.with_values(np.abs(self.values))

    def __neg__(self) -> MatrixStack:
        return self.with_values(-self.values)

    def equals(self, other: MatrixStack) -> bool:
        if self is other or not (self.nnz or other.nnz):
            return self.shape == other.shape
        pairs = (self.values, other.values), (self.rows, other.rows), (self.columns, other.columns)
        return self.shape == other.shape and all(np.array_equal(*pair) for pair in pairs)

    def with_values(self, values: np.ndarray) -> MatrixStack:
        return MatrixStack(self.shape, self.rows, self.columns, values) if self.nnz else self

    def resized(self, rows: int | None = None, columns: int | None = None) -> MatrixStack:
        """With these numbers of rows and columns, which must hold all entries."""
        m, n = self.shape
        shape = m if rows is None else rows, n if columns is None else columns
        return (
            self
            if shape == self.shape
            else MatrixStack(shape, self.rows, self.columns, self.values)
        )

    def scaled(self, rows: np.ndarray, columns: np.ndarray) -> MatrixStack:
        """With each row and each column multiplied by its factor."""
        return self.with_values(self.values * (rows[self.rows] * columns[self.columns]))

    def matrix(self, scenario: int = 0) -> sp.csr_array:
        """One scenario's matrix."""
        values = self.values[0 if self.shared else scenario]
        return sp.csr_array((values, (self.rows, self.columns)), shape=self.shape)

    def take(self, scenarios: Any) -> MatrixStack:
        """The matrices of some scenarios (a slice or an index array)."""
        return self if self.shared else self.with_values(self.values[scenarios])

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        """Each matrix times its vector: (n,) or (S, n) gives (S, m), or (1, m) if all is shared."""
        m = self.shape[0]
        if self.nnz == 0:
            return np.zeros((1, m))
        vectors = vectors if np.ndim(vectors) == 2 else np.atleast_2d(vectors)
        if 0 < self.nnz * max(len(vectors), len(self.values)) <= _FEW_PRODUCTS and len(vectors):
            products = self.values * vectors.take(self.columns, axis=1)
            count = len(products)
            places = self.rows if count == 1 else self.rows + np.arange(0, count * m, m)[:, None]
            return np.bincount(places.ravel(), products.ravel(), count * m).reshape(count, m)
        if self.shared:
            return (self._multiplier @ vectors.T).T
        return (self._multiplier @ (self.values * vectors[:, self.columns]).T).T

    @cached_property
    def _multiplier(self) -> sp.csr_array | sp.csc_array:
        """The shared matrix, or else the one that adds each entry's product into its row."""
        if not self.shared:
            entries = (np.ones(self.nnz), self.rows, np.arange(self.nnz + 1))
            return sp.csc_array(entries, shape=(self.shape[0], self.nnz))
        ends = self.rows, self.columns
        for axis, layout in enumerate((sp.csr_array, sp.csc_array)):
            if (ends[axis][1:] >= ends[axis][:-1]).all():
                starts = np.r_[0, np.cumsum(np.bincount(ends[axis], minlength=self.shape[axis]))]
                return layout((self.values[0], ends[1 - axis], starts), shape=self.shape)
        return self.matrix()


def as_floats(data: Any, what: str) -> np.ndarray:
    """`data` as an array of floats, or an error that names it."""
    try:
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not a rectangular array of numbers: {error}") from None


def row_numbers(matrix: sp.csr_array) -> np.ndarray:
    """The row of each entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def shared_if_equal(values: np.ndarray) -> np.ndarray:
    """An (S, n) array, cut to its first row if all rows are the same."""
    if len(values) > 1 and (values[-1] == values[0]).all() and (values == values[0]).all():
        return values[:1].copy()
    return values


def columns_of(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`table[:, places]`, for which numpy has a quicker way on a table of one row."""
    return table.take(places, axis=1) if len(table) == 1 else table[:, places]


def varies(table: np.ndarray) -> np.ndarray:
    """For each column, whether the rows differ in it."""
    if len(table) == 1:
        return np.zeros(table.shape[1], dtype=bool)
    return (table != table[0]).any(axis=0)


def numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different keys (not negative) in order, and each key's place among them."""
    span = int(keys.max(initial=0)) + 1
    if span > 32 * keys.size:  # a table of all possible keys would cost more than sorting
        found, place = np.unique(keys, return_inverse=True)
        return found, place.reshape(keys.shape)
    present, place = np.zeros(span, dtype=bool), np.empty(span, dtype=np.intp)
    present[keys] = True
    found = np.flatnonzero(present)
    place[found] = np.arange(len(found))
    return found, place[keys]


def sorted_distinct(keys: np.ndarray) -> np.ndarray:
    """As `np.unique`, which takes several times as long on integers."""
    keys = np.sort(keys)
    return np.concatenate([keys[:1], keys[1:][keys[1:] != keys[:-1]]])


def places_of(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted number is among the keys, which are not negative and hold them all."""
    span = int(keys.max(initial=0)) + 1
    if span > 32 * wanted.size:
        order = np.argsort(keys)
        return order[np.searchsorted(keys, wanted, sorter=order)]
    table = np.empty(span, dtype=np.int32)
    table[keys] = np.arange(len(keys))
    return table[wanted]


def scattered(
    shape: tuple[int, int], count: int, owner: Any, i: Any, j: Any, values: Any
) -> MatrixStack:
    """`count` matrices, where matrix `owner` has `values` at (i, j). Repeats add up."""
    if not np.size(i):
        return MatrixStack.zeros(shape)
    width = max(shape[1], 1)
    keys = np.asarray(i, dtype=np.int64) * width + j
    pattern, place = numbered(keys)
    cells, values = np.broadcast_arrays(owner * len(pattern) + place, values)
    table = np.bincount(cells.ravel(), values.ravel(), count * len(pattern))
    return MatrixStack.from_entries(
        shape, *divmod(pattern, width), table.reshape(count, len(pattern))
    )


def rank_among_equals(keys: np.ndarray) -> np.ndarray:
    """How many earlier items have the same key (keys are not negative)."""
    order, steps = np.argsort(keys, kind="stable"), np.arange(len(keys))
    starts = np.maximum.accumulate(np.where(np.diff(keys[order], prepend=-1) != 0, steps, 0))
    rank = np.empty_like(steps)
    rank[order] = steps - starts
    return rank


def runs(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The ranges of these starts and sizes, one after another."""
    return np.arange(sizes.sum()) + (starts + sizes - sizes.cumsum()).repeat(sizes)


def sums_by(owners: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The sum of each owner's values."""
    return np.bincount(owners, values, size).astype(float, copy=False)


def entry_rows(matrix: sp.csr_array) -> np.ndarray:
    return np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def row_entries(matrix: sp.csr_array, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each entry of these rows: its row's place among them, its column and its value."""
    starts = matrix.indptr[rows]
    lengths = matrix.indptr[rows + 1] - starts
    at = runs(starts, lengths)
    return np.arange(len(rows)).repeat(lengths), matrix.indices[at], matrix.data[at]


def canonical(matrix: sp.csr_array) -> sp.csr_array:
    """The matrix, changed in place so that its entries are sorted, distinct and not zero."""
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def digest(*arrays: Any) -> bytes:
    """A key that is equal for equal arrays."""
    found = blake2b()
    for array in map(np.ascontiguousarray, arrays):
        found.update(array.nbytes.to_bytes(8, "little"))
        found.update(array.data)
    return found.digest()
