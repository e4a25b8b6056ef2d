"""Formulas, and the terms that are their occurrences.

A model's rows repeat a few formulas with other constants and variables (Shin, Pacaud and Anitescu,
2024). A `Formula` is a flat tuple of steps (operation, a, b), and then the operand that is its
result. An operand is `3 k + kind`: the result of step k, variable k, or constant k. A function of
one argument has b = 0, and in a WHOLE_POWER or a CALL b is a plain number.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..support import operations as op

Formula = tuple[int, ...]

OF_STEP, OF_VARIABLE, OF_CONSTANT = range(3)

OBJECTIVE = -1
"""The row of a term of the objective."""

_PRODUCT: Formula = (op.MULTIPLY, OF_VARIABLE, 3 + OF_VARIABLE, OF_STEP)
_ARRAYS = ("scenario", "row", "coefficient", "columns", "constants")


def linking(row: Any) -> Any:
    """The row of a term in this linking row, and the other way round."""
    return -2 - row


@dataclass(frozen=True, eq=False)
class NonlinearTerms:
    """K occurrences of a formula. Term k adds `coefficient[k] * formula` to `row[k]`.

    In a stage of a problem, a row is the stage's own, OBJECTIVE, or `linking(i)`. A scenario's term
    has `~j` for column j of the first stage, and its cost is not weighted by probability.

    Attributes:
        scenario, row, coefficient: (K,). The scenario is zero outside a group.
        columns, constants: (K, variables) and (K, constants), as the formula numbers them.
    """

    formula: Formula
    scenario: np.ndarray
    row: np.ndarray
    coefficient: np.ndarray
    columns: np.ndarray
    constants: np.ndarray

    def __len__(self) -> int:
        return len(self.row)

    def take(self, chosen: np.ndarray | slice) -> NonlinearTerms:
        """The terms that a mask, an index array or a slice picks."""
        if not isinstance(chosen, slice) and chosen.dtype == bool and chosen.all():
            return self
        return replace(self, **{name: getattr(self, name)[chosen] for name in _ARRAYS})

    def costs_times(self, factor: Any) -> NonlinearTerms:
        """With the objective's terms multiplied by a number, or by one for each term."""
        factor = np.where(self.row == OBJECTIVE, factor, 1.0)
        return replace(self, coefficient=self.coefficient * factor)

    def repeated(self, scenarios: np.ndarray) -> NonlinearTerms:
        """All the terms in each of these scenarios."""
        copies = self.take(np.tile(np.arange(len(self)), len(scenarios)))
        return replace(copies, scenario=np.repeat(scenarios, len(self)))


def united(terms: Iterable[NonlinearTerms]) -> tuple[NonlinearTerms, ...]:
    """The same terms with each formula once, and without those whose coefficient is zero."""
    by_formula: dict[tuple, list[NonlinearTerms]] = {}
    for each in terms:
        if len(each := each.take(each.coefficient != 0)):
            key = each.formula, each.columns.shape[1], each.constants.shape[1]
            by_formula.setdefault(key, []).append(each)
    return tuple(
        NonlinearTerms(key[0], *(np.concatenate([getattr(t, a) for t in runs]) for a in _ARRAYS))
        if len(runs) > 1
        else runs[0]
        for key, runs in by_formula.items()
    )


def term_matrix(terms: NonlinearTerms, height: int) -> sp.csr_array:
    """The rows' coefficients, with a column for each distinct choice of variables and constants."""
    terms = terms.take(terms.row >= 0)
    keys = np.column_stack([terms.columns, terms.constants])
    order = np.lexsort(keys.T)
    column = np.cumsum((keys[order] != np.roll(keys[order], 1, axis=0)).any(axis=1))
    entries = terms.coefficient[order], (terms.row[order], column)
    return sp.csr_array(entries, shape=(height, len(terms) + 1))


def terms_by_row(terms: Iterable[NonlinearTerms], height: int) -> list[tuple]:
    """Each row's terms as a tuple, which is the same in any process and for any order of them."""
    rows: list[list[tuple]] = [[] for _ in range(height)]
    for each in (each.take(each.row >= 0) for each in terms):
        numbers = np.column_stack([each.coefficient, each.columns, each.constants])
        for row, own in zip(each.row.tolist(), numbers.tolist(), strict=True):
            rows[row].append((each.formula, *own))
    return [tuple(sorted(row)) for row in rows]


def costs_times(terms: Sequence[NonlinearTerms], factor: float) -> tuple[NonlinearTerms, ...]:
    return united(each.costs_times(factor) for each in terms)


def product_costs(one: np.ndarray, other: np.ndarray, values: np.ndarray) -> NonlinearTerms:
    """The objective's terms `values[s, k] * v[one[k]] * v[other[k]]`, for each scenario s."""
    count, size = len(values), values.size
    scenario, columns = np.repeat(np.arange(count), len(one)), np.column_stack([one, other])
    rest = values.ravel(), np.tile(columns, (count, 1)), np.zeros((size, 0))
    return NonlinearTerms(_PRODUCT, scenario, np.full(size, OBJECTIVE), *rest)


def product_terms(
    row: np.ndarray, one: np.ndarray, other: np.ndarray, values: np.ndarray
) -> tuple[NonlinearTerms, ...]:
    """The terms `values[k] * v[one[k]] * v[other[k]]`, each in its row."""
    terms = product_costs(one.astype(int), other.astype(int), values[None])
    return united([replace(terms, row=row.astype(int))])


def with_distinct_columns(terms: NonlinearTerms) -> Iterator[NonlinearTerms]:
    """The terms, where a formula reads a column that it has twice through one variable only."""
    ordered = np.sort(terms.columns, axis=1)
    repeats = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
    yield terms.take(~repeats)
    rest = terms.take(repeats)
    if not len(rest):
        return
    firsts = (rest.columns[:, :, None] == rest.columns[:, None, :]).argmax(axis=1)
    patterns, kind = np.unique(firsts, axis=0, return_inverse=True)
    steps, reads = _operands(terms.formula, OF_VARIABLE)
    for k, first in enumerate(patterns):
        own = steps.copy()
        own[reads] = 3 * first[steps[reads] // 3] + OF_VARIABLE
        yield replace(rest.take(kind.ravel() == k), formula=tuple(own.tolist()))


def in_units(terms: NonlinearTerms, units: np.ndarray) -> NonlinearTerms:
    """The same terms of variables that count in these units, one for each column."""
    own = units[terms.columns]
    if (own == 1).all():
        return terms
    steps, results = _operands(terms.formula, OF_STEP)
    reads = _operands(terms.formula, OF_VARIABLE)[1]
    arity, known = own.shape[1], terms.constants.shape[1]
    steps[results] += 3 * arity
    steps[reads] += OF_STEP - OF_VARIABLE
    head = [(op.MULTIPLY, 3 * k + OF_VARIABLE, 3 * (known + k) + OF_CONSTANT) for k in range(arity)]
    formula = (*(number for step in head for number in step), *steps.tolist())
    return replace(terms, formula=formula, constants=np.hstack([terms.constants, own]))


def restricted_variables(formula: Formula) -> list[int]:
    """Those inside a function that has a pole, a branch, or no value for some arguments."""
    inside: set[int] = set()
    for step in range(len(formula) - 4, -1, -3):
        code, a, b = formula[step : step + 3]
        if step in inside or code not in op.ENTIRE:
            inside.update(
                (b,)
                if code == op.DIVIDE and step not in inside
                else (a, b)[: 1 + (code <= op.PAIR)]
            )
    return [operand // 3 for operand in inside if operand % 3 == OF_VARIABLE]


def _operands(formula: Formula, kind: int) -> tuple[np.ndarray, np.ndarray]:
    """The formula as an array, and the mask of its operands of this kind."""
    steps = np.array(formula)
    is_operand = np.arange(len(steps)) % 3 > 0
    is_operand[2::3] = steps[:-1:3] < op.WHOLE_POWER
    is_operand[-1] = True
    return steps, is_operand & (steps % 3 == kind)
