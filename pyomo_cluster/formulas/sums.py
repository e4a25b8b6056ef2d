"""Long sums taken out of a formula.

A function of a sum of n variables has n^2 second derivatives. One of a new variable that equals the
sum has a single one.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from heapq import heappop, heappush
from typing import Any

import numpy as np

from ..support import operations as op
from .collecting import term_of
from .terms import OBJECTIVE, OF_CONSTANT, OF_STEP, OF_VARIABLE, NonlinearTerms

LONG = 40
"""A sum is long from this many summands."""

LONGEST_FACTOR = 300
"""The readers multiply a product out unless both its factors have more variables than this."""

Definition = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Gives a new column and a new row in each of these scenarios."""


def without_long_sums(terms: NonlinearTerms, define: Definition) -> Iterator[NonlinearTerms]:
    """The terms with a new column for each long sum, and the sums' parts in the new rows."""
    if terms.columns.shape[1] < LONG:
        yield terms
        return
    # All of these go by operand.
    nodes: dict[int, tuple[int, Any]] = {}
    lengths: dict[int, int] = {}
    named: dict[int, tuple[int, Any]] = {}
    new_rows: dict[int, np.ndarray] = {}
    for k, column in enumerate(terms.columns.T):
        nodes[3 * k + OF_VARIABLE] = op.VARIABLE, column
    for k, values in enumerate(terms.constants.T):
        nodes[3 * k + OF_CONSTANT] = op.CONSTANT, values

    def argument(operand: int) -> tuple[int, Any]:
        if lengths.get(operand, 1) >= LONG and operand not in named:
            columns, new_rows[operand] = define(terms.scenario)
            named[operand] = op.VARIABLE, columns
        return named.get(operand, nodes[operand])

    formula = terms.formula
    for step in range(OF_STEP, len(formula) - 1, 3):
        code, a, b = formula[step : step + 3]
        if code in (op.ADD, op.SUBTRACT):
            nodes[step] = code, [nodes[a], nodes[b]]
            lengths[step] = lengths.get(a, 1) + lengths.get(b, 1)
        elif code == op.WHOLE_POWER:
            nodes[step] = op.POWER, [argument(a), (op.CONSTANT, float(b))]
        elif code == op.CALL:
            nodes[step] = code, [(op.CONSTANT, float(b)), argument(a)]
        else:
            nodes[step] = code, [argument(each) for each in (a, b)[: 1 + (code < op.NEGATE)]]
    yield _occurrences(terms, nodes[formula[-1]])

    inner = lengths.keys() - named.keys()
    for total, rows in new_rows.items():
        offset, summands = summands_of(terms, total, inner)
        for part, weight in summands.items():
            own = replace(terms, row=rows, coefficient=weight)
            yield _occurrences(own, named.get(part, nodes[part]))
        # A term needs a variable, so the constant goes with the sum's own column.
        rest = op.SUBTRACT, [(op.CONSTANT, offset), named[total]]
        yield _occurrences(replace(terms, row=rows, coefficient=np.ones(len(terms))), rest)


def summands_of(
    terms: NonlinearTerms, total: int, inner: Container[int]
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """An operand as a constant and a weighted sum of others, with its `inner` steps written out.

    The latest step is opened first, so that one which is shared is opened once.
    """
    weights, waiting = {total: np.ones(len(terms))}, [-total]
    while waiting:
        step = -heappop(waiting)
        parts = linear_parts(terms, step)
        for part, factor in parts:
            if part in inner and part not in weights:
                heappush(waiting, -part)
            weights[part] = weights.get(part, 0.0) + factor * weights[step]
        if parts:
            del weights[step]
    offset = np.zeros(len(terms))
    for part in [part for part in weights if part % 3 == OF_CONSTANT]:
        offset += weights.pop(part) * terms.constants[:, part // 3]
    return offset, weights


def linear_parts(terms: NonlinearTerms, operand: int) -> list[tuple[int, Any]]:
    """The operands of a step that is linear in them, each with its factor. Otherwise none."""
    if operand % 3 != OF_STEP:
        return []
    code, a, b = terms.formula[operand : operand + 3]
    if code == op.MULTIPLY and a % 3 == OF_CONSTANT:
        a, b = b, a
    if code in (op.ADD, op.SUBTRACT):
        return [(a, 1.0), (b, 1.0 if code == op.ADD else -1.0)]
    if code in (op.MULTIPLY, op.DIVIDE) and b % 3 == OF_CONSTANT:
        factor = terms.constants[:, b // 3]
        return [(a, factor if code == op.MULTIPLY else 1 / factor)]
    return [(a, -1.0)] if code == op.NEGATE else []


def _occurrences(like: NonlinearTerms, root: tuple[int, Any]) -> NonlinearTerms:
    term = term_of(root, lambda each: each)
    constants = np.array(term.constants).reshape(-1, len(like)).T
    return replace(
        like, formula=term.formula, columns=np.array(term.variables).T, constants=constants
    )


def squared_sums(terms: NonlinearTerms) -> tuple[np.ndarray, np.ndarray] | None:
    """If the terms are convex costs (offset + slopes @ variables)^2, those two; or else None."""
    if len(terms.formula) == 1:
        return None
    *_, code, a, b, result = terms.formula
    is_square = (code == op.WHOLE_POWER and b == 2) or (code == op.MULTIPLY and a == b)
    is_convex_cost = (terms.row == OBJECTIVE) & (terms.coefficient > 0)
    if not (is_square and result == len(terms.formula) - 4 and is_convex_cost.all()):
        return None
    offset, summands = summands_of(terms, a, range(OF_STEP, result, 3))
    slopes = np.zeros(terms.columns.shape)
    for operand, weight in summands.items():
        if operand % 3 != OF_VARIABLE:
            return None
        slopes[:, operand // 3] = weight
    return offset, slopes
