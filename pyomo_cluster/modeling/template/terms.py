"""A Pyomo expression's coefficients in all scenarios, from one reading.

A coefficient is a float if no random Param enters it, and an (S,) array if one does. That
depends on the expression alone, so all ranks agree on it, even one without scenarios.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pe
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ...errors import InputError
from ...formulas.collecting import Term
from ..reading.expressions import Known, Terms
from ..reading.nodes import is_random, postorder

Polynomial = dict[tuple[int, ...], Any]
"""Coefficients by monomial: () is the constant, (j,) a variable and (i, j) a product."""

Scaled = tuple[Any, Term]
"""A factor, and a nonlinear term whose variables are numbered."""

_INVERSES = {name: "arc" + name[1:] for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")}
_FOR_ARRAYS = (
    *(pe.SumExpression, pe.ProductExpression, pe.NegationExpression, pe.DivisionExpression),
    *(pe.PowExpression, pe.InequalityExpression, pe.EqualityExpression),
)


@dataclass(frozen=True)
class InScenarios(Known):
    """Evaluates nodes in all scenarios, with NaN where an operation has no value.

    Attributes:
        random: the values of each random Param, by its id. Those that are read become `seen`.
    """

    random: Mapping[int, np.ndarray] = field(default_factory=dict)
    seen: set[int] = field(default_factory=set)

    def number(self, node: Any) -> Any:
        for each in postorder([node], self.values):
            self.values[id(each)] = _evaluated(each, [self._value(arg) for arg in each.args])
        return self._value(node)

    def _value(self, node: Any) -> Any:
        if node.__class__ in native_types:
            return node if isinstance(node, str) else float(node)
        if id(node) in self.random:
            self.seen.add(id(node))
            return self.random[id(node)]
        if id(node) in self.values:
            return self.values[id(node)]
        if (value := node(exception=False)) is None:
            raise InputError(f"{node.name} has no value; give it one, or its values in data")
        return float(value)


class Expander:
    """Expands expressions, and numbers the free variables in their written order."""

    def __init__(self, random: Mapping[int, np.ndarray]) -> None:
        self.known, self.variables = InScenarios(random=random), list[Any]()
        self._numbers: dict[int, int] = {}
        self._met: dict[int, Any] = {}  # This keeps alive the nodes that are known by id.

    def number_of(self, variable: Any) -> int:
        number = self._numbers.setdefault(id(variable), len(self.variables))
        if number == len(self.variables):
            self.variables.append(variable)
        return number

    def expanded(self, expression: Any, products: bool) -> tuple[Polynomial, list[Scaled]]:
        """The part that is linear, or with `products` quadratic, and the other terms."""
        self._meet(expression)
        sums, others = self._read(expression, expands=True)
        if not products and any(len(key) == 2 for key in sums):
            sums, others = self._read(expression, expands=False)
        return sums, others

    def _meet(self, expression: Any) -> None:
        pending = [expression]
        while pending:
            if (node := pending.pop()).__class__ in native_types or id(node) in self._met:
                continue
            self._met[id(node)] = node
            if node.is_expression_type():
                pending += node.args[::-1]
            elif node.is_variable_type() and not node.fixed:
                self.number_of(node)

    @np.errstate(all="ignore")
    def _read(self, expression: Any, expands: bool) -> tuple[Polynomial, list[Scaled]]:
        terms, sums = Terms(self.known), defaultdict[Any, Any](float)
        terms.expands = expands
        sums[()] += terms.add(expression, 1.0)
        for variable, coefficient in zip(terms.variables, terms.coefficients, strict=True):
            if variable.fixed:
                sums[()] += coefficient * self.known.number(variable)
            else:
                sums[self.number_of(variable),] += coefficient
        for *pair, value in zip(terms.left, terms.right, terms.product_coefficients, strict=True):
            sums[tuple(sorted(map(self.number_of, pair)))] += value
        others = [
            (scale, term._replace(variables=list(map(self.number_of, term.variables))))
            for scale, term in terms.nonlinear
        ]
        return {key: c for key, c in sums.items() if is_random(c) or c != 0}, others


def _operation(node: Any) -> Callable[..., Any]:
    """What the node does to numbers, as a function of arrays."""
    if isinstance(node, _FOR_ARRAYS) or node.is_named_expression_type():
        return lambda *arguments: node._apply_operation(arguments)
    if isinstance(node, MaxExpression | MinExpression):
        pick = np.maximum if isinstance(node, MaxExpression) else np.minimum
        return lambda *arguments: reduce(pick, arguments)
    if isinstance(node, pe.UnaryFunctionExpression):
        name = _INVERSES.get(node.getname(), node.getname())
        if hasattr(np, name):
            return getattr(np, name)
    return np.vectorize(lambda *arguments: node._apply_operation(arguments), otypes=[float])


@np.errstate(all="ignore")
def _evaluated(node: Any, arguments: Sequence[Any]) -> Any:
    """The result, with NaN where an argument is NaN or finite arguments give an infinity."""
    arguments = [np.float64(each) if each.__class__ is float else each for each in arguments]
    if isinstance(node, pe.Expr_ifExpression):
        test, yes, no = arguments
        if not is_random(test) and not np.isnan(test):
            result = yes if test else no
        else:
            result = np.where(np.isnan(test), np.nan, np.where(test, yes, no))
    else:
        result = np.asarray(_operation(node)(*arguments), dtype=float)
        numbers = [argument for argument in arguments if not isinstance(argument, str)]
        finite = reduce(operator.and_, map(np.isfinite, numbers), np.True_)
        undefined = reduce(operator.or_, map(np.isnan, numbers), np.isinf(result) & finite)
        result = np.where(undefined, np.nan, result)
    return result if result.ndim else float(result)
