"""A Pyomo expression's coefficients in all scenarios, from one walk.

A coefficient is a float if no random Param enters it, and an (S,) array if one does. That
depends on the expression alone, so all ranks agree on it, even one without scenarios.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pe
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from ...errors import InputError
from ...formulas.sums import LONGEST_FACTOR

Terms = dict[tuple[int, ...], Any]
"""Coefficients by monomial: () is the constant, (j,) a variable and (i, j) a product."""

_INVERSES = {name: "arc" + name[1:] for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")}


def is_random(coefficient: Any) -> bool:
    return np.ndim(coefficient) > 0


class TermWalker(StreamBasedExpressionVisitor):
    """Expands expressions to `Terms`, numbering the free variables as it meets them.

    Args:
        random: the values of each random Param, by the Param's id.
    """

    def __init__(self, random: Mapping[int, np.ndarray]) -> None:
        super().__init__()
        self._random = random
        self._numbers: dict[int, int] = {}
        self.variables: list[Any] = []
        self.params_seen: set[int] = set()
        # Each node that has been walked, and the terms of those that recur or have none.
        self._walked: dict[int, Any] = {}
        self._kept: dict[int, Terms | None] = {}

    def terms(self, expression: Any) -> Terms | None:
        """The expansion, or None if it is not a polynomial of degree two at most.

        Where an operation has no value (a division by zero, say), the coefficient is NaN.
        """
        with np.errstate(all="ignore"):
            descend, leaf = self.beforeChild(None, expression, 0)
            return self.walk_expression(expression) if descend else leaf

    def number_of(self, variable: Any) -> int:
        number = self._numbers.setdefault(id(variable), len(self.variables))
        if number == len(self.variables):
            self.variables.append(variable)
        return number

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Terms | None]:
        if child.__class__ in native_types:
            return False, {(): child if isinstance(child, str) else np.float64(child)}
        if child.is_expression_type():
            kept = self._kept.get(id(child))
            return id(child) not in self._kept, None if kept is None else dict(kept)
        if id(child) in self._random:
            self.params_seen.add(id(child))
            return False, {(): self._random[id(child)]}
        if child.is_variable_type() and not child.fixed:
            return False, {(self.number_of(child),): np.float64(1)}
        value = child(exception=False)
        if value is None:
            raise InputError(f"{child.name} has no value; give it one, or its values in data")
        return False, {(): np.float64(value)}

    def exitNode(self, node: Any, data: list[Any]) -> Terms | None:
        terms = self._applied(node, data)
        if terms is None or id(node) in self._walked or node.is_named_expression_type():
            self._kept[id(node)] = None if terms is None else dict(terms)
        self._walked[id(node)] = node
        return terms

    def _applied(self, node: Any, data: list[Any]) -> Terms | None:
        if node.is_named_expression_type():
            return data[0]
        if isinstance(node, pe.Expr_ifExpression):
            return _chosen(*data)
        if any(terms is None for terms in data):
            return None
        if isinstance(node, pe.SumExpression):
            return reduce(added, data) if data else {}
        if isinstance(node, pe.NegationExpression):
            return {key: -value for key, value in data[0].items()}
        if isinstance(node, pe.ProductExpression):
            return _product(*data)
        constants = [_constant(terms) for terms in data]
        if all(constant is not None for constant in constants):
            return {(): _evaluated(_operation(node), constants)}
        if isinstance(node, pe.DivisionExpression) and constants[1] is not None:
            return _product(data[0], {(): _evaluated(np.reciprocal, constants[1:])})
        if isinstance(node, pe.PowExpression) and not is_random(constants[1]):
            if constants[1] == 2:
                return _product(data[0], data[0])
            return {0: {(): np.float64(1)}, 1: data[0]}.get(constants[1])
        return None


def _constant(terms: Terms | None) -> Any:
    """The value of terms without variables, and None for any others."""
    return None if terms is None or any(terms) else terms.get((), np.float64(0))


def added(total: Terms, terms: Terms) -> Terms:
    for key, value in terms.items():
        total[key] = total[key] + value if key in total else value
    return total


def _product(left: Terms, right: Terms) -> Terms | None:
    if min(len(left), len(right)) > LONGEST_FACTOR:
        return None
    result: Terms = {}
    for first, a in left.items():
        for second, b in right.items():
            value = a * b
            if not is_random(value) and value == 0:
                continue
            if len(first) + len(second) > 2:
                return None
            added(result, {tuple(sorted(first + second)): value})
    return result


def _chosen(test: Terms | None, yes: Terms | None, no: Terms | None) -> Terms | None:
    condition = _constant(test)
    if condition is None:
        return None
    if not is_random(condition) and not np.isnan(condition):
        return yes if condition else no
    if yes is None or no is None:
        return None
    # Adding 0 * condition keeps a test without a value from passing for true.
    return {
        key: np.where(condition, yes.get(key, 0.0), no.get(key, 0.0)) + 0 * condition
        for key in {**yes, **no}
    }


def _operation(node: Any) -> Callable[..., Any]:
    """What the node does to numbers, as a function of arrays."""
    if isinstance(node, pe.DivisionExpression):
        return np.divide
    if isinstance(node, pe.PowExpression):
        return np.power
    if isinstance(node, MaxExpression | MinExpression):
        pick = np.maximum if isinstance(node, MaxExpression) else np.minimum
        return lambda *arguments: reduce(pick, arguments)
    if isinstance(node, pe.UnaryFunctionExpression):
        name = _INVERSES.get(node.getname(), node.getname())
        if hasattr(np, name):
            return getattr(np, name)
    if isinstance(node, pe.InequalityExpression):
        return operator.lt if node.strict else operator.le
    if isinstance(node, pe.EqualityExpression):
        return operator.eq
    return np.vectorize(lambda *arguments: node._apply_operation(arguments), otypes=[float])


def _evaluated(operation: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """The result, with NaN where an argument is NaN or finite arguments give an infinity."""
    result = np.asarray(operation(*arguments), dtype=float)
    numbers = [argument for argument in arguments if not isinstance(argument, str)]
    finite = reduce(operator.and_, map(np.isfinite, numbers), np.True_)
    undefined = reduce(operator.or_, map(np.isnan, numbers), np.isinf(result) & finite)
    return np.where(undefined, np.nan, result)[()]
