"""A template's nonlinear terms, whose constants may differ by scenario."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import expr as pe

from ...formulas.collecting import NotDifferentiable, Term, term_of
from ...formulas.terms import NonlinearTerms
from ...support import operations as op
from ..reading.nodes import describe, each_once
from ..reading.nodes import holds_free as nodes_hold_free
from .terms import Terms, TermWalker, added, is_random

Scaled = tuple[Any, Term]
"""A factor, and a term whose variables are the walker's numbers."""


def split(walker: TermWalker, expression: Any, degree: int) -> tuple[Terms, list[Scaled]]:
    """The summands that are polynomials of up to this degree, and the others."""

    holds_free = partial(nodes_hold_free, known={})

    def value(node: Any) -> Any:
        found = (walker.terms(node) or {}).get((), 0.0)
        return found if is_random(found) else float(found)

    def described(node: Any) -> tuple[int, Any]:
        if not holds_free(node):
            return op.CONSTANT, value(node)
        if isinstance(node, pe.Expr_ifExpression) and not holds_free(node.args[0]):
            if is_random(condition := value(node.args[0])):
                raise NotDifferentiable("an Expr_if with a random test and a nonlinear branch")
            return op.ADD, (node.args[1] if condition else node.args[2],)
        return describe(node)

    polynomial: Terms = {}
    others, pending = [], [(expression, 1.0)]
    for node, scale in each_once(pending):
        found = walker.terms(node)
        if found is not None:
            found = {key: c for key, c in found.items() if is_random(c) or c != 0}
        if found is not None and all(len(key) <= degree for key in found):
            added(polynomial, {key: scale * c for key, c in found.items()})
            continue
        code, operands = described(node)
        if code in (op.ADD, op.NEGATE):
            pending += [(each, scale if code == op.ADD else -scale) for each in operands[::-1]]
        elif code in (op.MULTIPLY, op.DIVIDE) and not holds_free(operands[1]):
            factor = np.float64(1) * value(operands[1])
            pending.append((operands[0], scale * (factor if code == op.MULTIPLY else 1 / factor)))
        elif code == op.MULTIPLY and not holds_free(operands[0]):
            pending.append((operands[1], scale * value(operands[0])))
        elif not (term := term_of(node, described)).variables:
            added(polynomial, {(): scale * term.constants[0]})
        elif is_random(scale) or scale:
            numbers = [walker.number_of(variable) for variable in term.variables]
            others.append((scale, term._replace(variables=numbers)))
    return polynomial, others


def is_common(terms: Sequence[Scaled], x: dict[int, int]) -> bool:
    """Whether the terms have first-stage variables only, and nothing random."""
    return all(
        all(j in x for j in term.variables) and not any(map(is_random, (scale, *term.constants)))
        for scale, term in terms
    )


def in_scenarios(
    rows: Sequence[tuple[int, Sequence[Scaled]]], columns: dict[int, int], count: int
) -> Iterator[NonlinearTerms]:
    """The terms of these rows, in each of `count` scenarios."""
    for row, terms in rows:
        for scale, term in terms:
            numbers = np.column_stack([np.broadcast_to(c, count) for c in (scale, *term.constants)])
            own = np.tile([columns[j] for j in term.variables], (count, 1))
            places = np.arange(count), np.full(count, row)
            yield NonlinearTerms(term.formula, *places, numbers[:, 0], own, numbers[:, 1:])
