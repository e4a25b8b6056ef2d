"""Linear expressions over whole arrays: one for each scenario, period and item.

An item is a supplier, a bus, a branch, or whatever else a part of the market counts. Numbers are
arrays that broadcast to (scenarios, periods, items). Where the scenarios share them, their first
axis keeps a length of one, and so the scenarios come to share one matrix.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .grid import placement


class Term(NamedTuple):
    """In period t, item `item[k]` has `coefficient[:, t, k]` times the variable `column[t, k]`."""

    item: np.ndarray
    column: np.ndarray
    coefficient: np.ndarray


def spread(numbers: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Numbers as a read-only array of (1 or scenarios, periods, items)."""
    array = np.asarray(numbers, dtype=float)
    return np.broadcast_to(array, (len(array) if array.ndim == 3 else 1, *shape))


def scaled(limit: Any, share: Any) -> np.ndarray:
    """The product, in which none of an infinite limit is zero."""
    product = np.zeros(np.broadcast(limit, share).shape)
    return np.multiply(limit, share, product, where=(limit != 0) & (share != 0))


@dataclass(frozen=True, eq=False)
class Linear:
    """A constant and some terms. It adds, and multiplies by numbers, as an array does."""

    constant: np.ndarray
    terms: tuple[Term, ...] = ()

    __array_ufunc__ = None  # An array on the left of an operator leaves the work to this class.

    @classmethod
    def of(cls, columns: np.ndarray) -> Linear:
        """The variables in these columns, which have the shape (periods, items)."""
        term = Term(np.arange(columns.shape[1]), columns, spread(1.0, columns.shape))
        return cls(spread(0.0, columns.shape), (term,))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape[1:]

    @property
    def columns(self) -> np.ndarray:
        """The columns of an expression that is one variable for each period and item."""
        (term,) = self.terms
        return term.column[:, np.argsort(term.item)]

    def __add__(self, other: Any) -> Linear:
        if isinstance(other, Linear):
            return Linear(self.constant + other.constant, self.terms + other.terms)
        return Linear(self.constant + other, self.terms)

    def __mul__(self, numbers: Any) -> Linear:
        factor = spread(numbers, self.shape)
        terms = (t._replace(coefficient=t.coefficient * factor[..., t.item]) for t in self.terms)
        return Linear(scaled(self.constant, factor), tuple(terms))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Linear:
        return self + -1.0 * other

    def __neg__(self) -> Linear:
        return -1.0 * self

    def __rsub__(self, other: Any) -> Linear:
        return -self + other

    def __truediv__(self, numbers: Any) -> Linear:
        return self * (1.0 / np.asarray(numbers))

    def __getitem__(self, items: np.ndarray) -> Linear:
        """The expressions of the items at these positions."""
        return self.mapped(placement(items, self.shape[1]).T)

    def summed(self, into: np.ndarray, size: int) -> Linear:
        """Item k is added into item `into[k]` of a new expression, which has `size` items."""
        return self.mapped(placement(into, size))

    def mapped(self, matrix: Any) -> Linear:
        """The sparse matrix times the items, in each period."""
        matrix, terms = sp.csc_array(matrix), []
        for term in self.terms:
            part = matrix[:, term.item].tocoo()
            coefficient = term.coefficient[..., part.col] * part.data
            terms.append(Term(part.row, term.column[:, part.col], coefficient))
        return Linear(_times(matrix, self.constant), tuple(terms))

    def earlier(self, periods: int = 1, before: Any = 0.0) -> Linear:
        """The expression of so many periods ago, and the numbers `before` where there is none."""
        known = np.arange(self.shape[0])[:, None] >= periods
        terms = (
            Term(item, np.roll(column, periods, 0), np.roll(coefficient, periods, 1) * known)
            for item, column, coefficient in self.terms
        )
        return Linear(np.where(known, np.roll(self.constant, periods, 1), before), tuple(terms))

    def entries(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows, columns and values (1 or scenarios, entries). Rows run period by period."""
        starts, found = self.shape[1] * np.arange(self.shape[0])[:, None], []
        for item, column, coefficient in self.terms:
            values = coefficient.reshape(len(coefficient), column.size)
            found.append(((starts + item).ravel(), column.ravel(), values))
        return found

    def at(self, values: np.ndarray) -> np.ndarray:
        """The value, where row s of `values` holds every variable of scenario s."""
        total = self.constant + np.zeros((len(values), 1, 1))
        for item, column, coefficient in self.terms:
            total += _times(placement(item, self.shape[1]), coefficient * values[:, column])
        return total


def _times(matrix: Any, array: np.ndarray) -> np.ndarray:
    """The matrix times the last axis."""
    count, periods, items = array.shape
    product = matrix @ array.reshape(count * periods, items).T
    return product.T.reshape(count, periods, matrix.shape[0])
