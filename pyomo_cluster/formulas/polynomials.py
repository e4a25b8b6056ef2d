"""A formula multiplied out, if it is a polynomial."""

from __future__ import annotations

from itertools import product
from typing import Any

from ..support import operations as op
from .sums import linear_parts, summands_of
from .terms import OF_STEP, OF_VARIABLE, NonlinearTerms

Polynomial = dict[tuple[int, ...], Any]
"""From each monomial, as its variables' sorted numbers in the formula, to its coefficients."""

_MOST_MONOMIALS = 100_000
"""A product of n sums may have 2^n of them."""


def multiplied_out(terms: NonlinearTerms) -> Polynomial | None:
    """The formula with each term's constants, or None if it is no polynomial or too long a one."""
    formula, steps = terms.formula, range(OF_STEP, len(terms.formula) - 1, 3)
    known: dict[int, Polynomial] = {
        3 * k + OF_VARIABLE: {(k,): 1.0} for k in range(terms.columns.shape[1])
    }

    def expanded(operand: int) -> Polynomial:
        offset, summands = summands_of(terms, operand, steps)
        total: Polynomial = {(): offset} if offset.any() else {}
        for part, weight in summands.items():
            for monomial, coefficient in known[part].items():
                total[monomial] = total.get(monomial, 0.0) + weight * coefficient
        return total

    for step in steps:
        code, a, b = formula[step : step + 3]
        if linear_parts(terms, step):
            continue
        if code not in (op.MULTIPLY, op.WHOLE_POWER):
            return None
        known[step] = first = expanded(a)
        for factor in [expanded(b)] if code == op.MULTIPLY else [first] * (b - 1):
            if len(known[step]) * len(factor) > _MOST_MONOMIALS:
                return None
            known[step] = _times(known[step], factor)
    return expanded(formula[-1])


def _times(one: Polynomial, other: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for (left, a), (right, b) in product(one.items(), other.items()):
        monomial = tuple(sorted(left + right))
        total[monomial] = total.get(monomial, 0.0) + a * b
    return total
