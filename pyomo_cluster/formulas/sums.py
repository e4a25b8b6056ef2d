"""Long sums taken out of a formula.

A function of a sum of n variables has n^2 second derivatives. One of a new variable that equals the
sum has a single one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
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
    variables = [(op.VARIABLE, column) for column in terms.columns.T]
    steps: list[tuple[int, Any]] = []
    lengths: dict[int, int] = {}
    named: dict[int, tuple[int, Any]] = {}
    sums: list[tuple[Any, np.ndarray]] = []

    def node(operand: int) -> tuple[int, Any]:
        k, kind = divmod(operand, 3)
        if kind == OF_CONSTANT:
            return op.CONSTANT, terms.constants[:, k]
        return steps[k] if kind == OF_STEP else variables[k]

    def argument(operand: int) -> tuple[int, Any]:
        found = node(operand)
        if lengths.get(id(found), 1) >= LONG and id(found) not in named:
            columns, rows = define(terms.scenario)
            named[id(found)] = op.VARIABLE, columns
            sums.append((found, rows))
        return named.get(id(found), found)

    formula = terms.formula
    for code, a, b in zip(formula[:-1:3], formula[1::3], formula[2::3], strict=True):
        if code in (op.ADD, op.SUBTRACT):
            steps.append((code, [node(a), node(b)]))
            lengths[id(steps[-1])] = sum(lengths.get(id(each), 1) for each in steps[-1][1])
        elif code == op.WHOLE_POWER:
            steps.append((op.POWER, [argument(a), (op.CONSTANT, float(b))]))
        else:
            steps.append((code, [argument(each) for each in (a, b)[: 1 + (code < op.NEGATE)]]))
    yield _occurrences(terms, node(formula[-1]))
    places = {id(step): k for k, step in enumerate(steps)}

    def summands(total: Any) -> Iterator[tuple[Any, float]]:
        """The latest step is opened first, so that one which is shared is opened once."""
        weights, waiting = {places[id(total)]: 1.0}, [-places[id(total)]]
        while waiting:
            (code, parts), weight = steps[k := -heappop(waiting)], weights[k]
            for part, own in zip(
                parts, (weight, weight if code == op.ADD else -weight), strict=True
            ):
                if id(part) not in lengths or id(part) in named:
                    yield part, own
                    continue
                if (k := places[id(part)]) not in weights:
                    heappush(waiting, -k)
                weights[k] = weights.get(k, 0.0) + own

    for total, rows in sums:
        constant = np.zeros(len(terms))
        for part, weight in summands(total):
            if part[0] == op.CONSTANT:
                constant += weight * part[1]
            else:
                own = replace(terms, row=rows, coefficient=np.full(len(terms), weight))
                yield _occurrences(own, named.get(id(part), part))
        # A term needs a variable, so the constant goes with the sum's own column.
        rest = op.SUBTRACT, [(op.CONSTANT, constant), named[id(total)]]
        yield _occurrences(replace(terms, row=rows, coefficient=np.ones(len(terms))), rest)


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
    *steps, (code, a, b) = np.reshape(terms.formula[:-1], (-1, 3)).tolist()
    is_square = (code == op.WHOLE_POWER and b == 2) or (code == op.MULTIPLY and a == b)
    is_convex_cost = (terms.row == OBJECTIVE) & (terms.coefficient > 0)
    if not (is_square and terms.formula[-1] == 3 * len(steps) and is_convex_cost.all()):
        return None
    # A reverse sweep gives each operand's weight in the sum.
    weights: dict[int, Any] = {a: np.ones(len(terms))}
    for k, (code, a, b) in reversed(list(enumerate(steps))):
        if (weight := weights.pop(3 * k + OF_STEP, None)) is None:
            continue
        if code == op.MULTIPLY and a % 3 == OF_CONSTANT:
            a, b = b, a
        if code in (op.ADD, op.SUBTRACT):
            parts = [(a, weight), (b, weight if code == op.ADD else -weight)]
        elif code == op.NEGATE:
            parts = [(a, -weight)]
        elif code in (op.MULTIPLY, op.DIVIDE) and b % 3 == OF_CONSTANT:
            factor = terms.constants[:, b // 3]
            parts = [(a, weight * factor if code == op.MULTIPLY else weight / factor)]
        else:
            return None
        for operand, share in parts:
            weights[operand] = weights.get(operand, 0.0) + share
    offset, slopes = np.zeros(len(terms)), np.zeros(terms.columns.shape)
    for operand, weight in weights.items():
        if operand % 3 == OF_VARIABLE:
            slopes[:, operand // 3] = weight
        else:
            offset += weight * terms.constants[:, operand // 3]
    return offset, slopes
