"""A problem's nonlinear terms as products of affine forms, and convex sums of those as squares.

A form is a sparse row over the extensive form's columns, with its constant in one more column.
A *home* is 0 for the first stage, and then counts this rank's scenarios.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...formulas.sums import summands_of
from ...formulas.terms import OF_CONSTANT, OF_STEP, OF_VARIABLE, NonlinearTerms
from ...support import operations as op
from ...support.matrices import entry_rows

_SHIFT, _NULL_PIVOT, _MISFIT = 1e-15, 3e-14, 6e-14
"""Times a block's order, and beside a unit diagonal: what is added so that a singular block has
factors, what then counts as zero, and how far the squares may differ from the block. Anything above
rounding would change the problem, as the 81 does in x^2 - 2e6 x + 1e12 + 81."""


class NotConic(Exception):
    """The problem has a term that no cone describes."""


class Products(NamedTuple):
    """Product k adds `factor[k] * left[k] * right[k]` to the quadratic `owner[k]`."""

    owner: np.ndarray
    home: np.ndarray
    factor: np.ndarray
    left: sp.csr_array
    right: sp.csr_array

    def take(self, chosen: np.ndarray) -> Products:
        if chosen.all():
            return self
        left = self.left[chosen]
        right = left if self.left is self.right else self.right[chosen]
        return Products(self.owner[chosen], self.home[chosen], self.factor[chosen], left, right)

    @property
    def is_square(self) -> np.ndarray:
        if self.left is self.right:
            return np.ones(len(self.owner), dtype=bool)
        return np.diff((self.left != self.right).indptr) == 0


class Squares(NamedTuple):
    """The square of `forms[k]` is a part of the quadratic `owner[k]`."""

    owner: np.ndarray
    home: np.ndarray
    forms: sp.csr_array


def stacked(parts: Sequence[Any]) -> Any:
    """One tuple of the parts' kind, with all their rows."""
    parts = [part for part in parts if len(part[0])] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    joined: dict[tuple[int, ...], Any] = {}  # A square's two factors stay one matrix.
    columns = list(zip(*parts, strict=True))
    for column in columns:
        if (key := tuple(map(id, column))) not in joined:
            is_forms = sp.issparse(column[0])
            joined[key] = (
                sp.csr_array(sp.vstack(column, "csr")) if is_forms else np.concatenate(column)
            )
    return type(parts[0])(*(joined[tuple(map(id, column))] for column in columns))


def scaled(factors: np.ndarray, forms: sp.csr_array) -> sp.csr_array:
    values = forms.data * np.repeat(factors, np.diff(forms.indptr))
    return sp.csr_array((values, forms.indices, forms.indptr), forms.shape)


def constants(values: np.ndarray, width: int) -> sp.csr_array:
    count = len(values)
    return sp.csr_array((values, np.full(count, width - 1), np.arange(count + 1)), (count, width))


class Formulas:
    """Reads the operands of some terms' formula. The forms have this `width`."""

    def __init__(self, terms: NonlinearTerms, width: int) -> None:
        self._terms, self._width = terms, width
        self._steps = range(OF_STEP, len(terms.formula) - 1, 3)

    def function(self) -> tuple[int, int | None] | None:
        """If the formula is a root, its argument and None. If a quotient, its two operands."""
        formula, root = self._terms.formula, self._terms.formula[-1]
        code, a, b = formula[root : root + 3] if root % 3 == OF_STEP else (op.ADD, 0, 0)
        is_plain = b % 3 == OF_CONSTANT
        if code == op.POWER and is_plain and (self._terms.constants[:, b // 3] == 0.5).all():
            return a, None
        return (
            (a, None) if code == op.SQRT else (a, b) if code == op.DIVIDE and not is_plain else None
        )

    def products(self, operand: int, owner: np.ndarray, home: np.ndarray) -> Products:
        """An operand of degree two. What is of a lower degree is multiplied by one."""
        offset, summands = summands_of(self._terms, operand, self._steps)
        listed = [(weight, *self._factors(part)) for part, weight in summands.items()]
        weights, left, right = zip(
            *listed, *[(offset, None, None)] * bool(offset.any()), strict=True
        )
        forms = self.forms(left)
        owner, home = (np.tile(each, len(weights)) for each in (owner, home))
        return Products(
            owner,
            home,
            np.concatenate(weights),
            forms,
            forms if left == right else self.forms(right),
        )

    def _factors(self, operand: int) -> tuple[int, int | None]:
        if operand % 3 == OF_VARIABLE:
            return operand, None
        code, a, b = self._terms.formula[operand : operand + 3]
        if code != op.MULTIPLY and (code, b) != (op.WHOLE_POWER, 2):
            raise NotConic
        return a, b if code == op.MULTIPLY else a

    def forms(self, operands: Sequence[int | None]) -> sp.csr_array:
        """Of one operand after another, each in all the terms. None stands for one."""
        terms, count = self._terms, len(self._terms)
        ones, last = np.ones(count), np.full(count, self._width - 1)
        entries: list[tuple[int, np.ndarray, np.ndarray]] = []
        for k, operand in enumerate(operands):
            offset, summands = (
                (ones, {}) if operand is None else summands_of(terms, operand, self._steps)
            )
            if any(part % 3 != OF_VARIABLE for part in summands):
                raise NotConic
            entries += [(k, terms.columns[:, part // 3], w) for part, w in summands.items()]
            entries.append((k, last, offset))
        which, columns, values = map(np.array, zip(*entries, strict=True))
        rows = which[:, None] * count + np.arange(count)
        shape = len(operands) * count, self._width
        forms = sp.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)
        forms.eliminate_zeros()
        return forms


def as_squares(products: Products) -> tuple[Squares, np.ndarray]:
    """The quadratics that are never negative as sums of squares, and the owners of the others.

    What an owner has in one home must be so by itself, or the squares would tie the homes.
    """
    keys = products.owner * (products.home.max(initial=0) + 1) + products.home
    is_plain = ~np.isin(keys, keys[~products.is_square | (products.factor < 0)])
    plain = products.take(is_plain)
    found = [Squares(plain.owner, plain.home, scaled(np.sqrt(plain.factor), plain.left))]
    failed = [keys[:0]]
    # Every rank must factor the first stage's alike, whatever scenarios it has.
    for chosen in (~is_plain & (products.home == 0), ~is_plain & (products.home > 0)):
        if chosen.any():
            squares, owners = _factored(products.take(chosen), keys[chosen])
            found, failed = [*found, squares], [*failed, owners]
    return stacked(found), np.concatenate(failed)


def _factored(products: Products, keys: np.ndarray) -> tuple[Squares, np.ndarray]:
    """By Cholesky's method, on one matrix that has a block for each key."""
    width, sides = products.left.shape[1], (products.left, products.right)
    _, firsts, block = np.unique(keys, return_index=True, return_inverse=True)
    cells = [block[entry_rows(each)] * width + each.indices for each in sides]
    known = np.unique(np.concatenate(cells))
    left, right = (
        sp.csr_array((each.data, known.searchsorted(own), each.indptr), (len(keys), len(known)))
        for each, own in zip(sides, cells, strict=True)
    )
    half = scaled(products.factor / 2, left).T @ right
    matrix, (block, column) = half + half.T, np.divmod(known, width)
    size = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    is_wrong = (matrix.diagonal() <= 0) & (abs(matrix).sum(axis=0) > 0)
    unit = sp.diags_array(~np.isin(block, block[is_wrong]) / size)
    matrix, order = unit @ matrix @ unit, np.bincount(block)[block]
    factors = splu(
        sp.csc_array(matrix + sp.diags_array(_SHIFT * order)),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    upper = sp.csr_array(factors.U)[factors.perm_c][:, factors.perm_c]
    pivots = upper.diagonal()
    rows = scaled(np.where(pivots > 0, pivots, np.inf) ** -0.5, upper)
    # A null pivot's row need not be small. Its block then keeps every row.
    is_null = pivots <= _NULL_PIVOT * order
    is_missed = is_null @ rows.power(2) > _NULL_PIVOT * order
    kept = np.flatnonzero(~is_null | ((pivots > 0) & np.isin(block, block[is_missed])))
    rows = rows[kept]
    misfit = sp.csr_array(abs(rows.T @ rows - matrix))
    is_wrong[misfit.indices[misfit.data > _MISFIT * order[misfit.indices]]] = True
    entries = rows.data * size[rows.indices], column[rows.indices], rows.indptr
    owner, home = products.owner[firsts], products.home[firsts]
    squares = Squares(
        owner[block[kept]], home[block[kept]], sp.csr_array(entries, (len(kept), width))
    )
    return squares, owner[block[is_wrong]]
