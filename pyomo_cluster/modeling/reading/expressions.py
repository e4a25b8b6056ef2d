"""Pyomo expressions to numeric linear, quadratic and nonlinear terms, in one pass."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numeric_expr import ExternalFunctionExpression
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.expr.relational_expr import RelationalExpression

from ...formulas.collecting import NotDifferentiable, Term, term_of
from ...support import operations as op

_NUMBER, _VARIABLE, _SUM, _PRODUCT, _NEGATION, _DIVISION, _POWER, _NAMED, _IF, _OTHER = range(10)
_OPERATORS = (
    (nodes.SumExpression, _SUM),
    (nodes.ProductExpression, _PRODUCT),
    (nodes.NegationExpression, _NEGATION),
    (nodes.DivisionExpression, _DIVISION),
    (nodes.PowExpression, _POWER),
    (nodes.Expr_ifExpression, _IF),
)
_PLAIN: frozenset[Any] = frozenset((float, int, np.float64, np.int64))
_BINARY = {
    nodes.NPV_ProductExpression: operator.mul,
    nodes.NPV_DivisionExpression: operator.truediv,
    nodes.NPV_SumExpression: operator.add,
}
_OPERATIONS = {
    **{_SUM: op.ADD, _NAMED: op.ADD, _PRODUCT: op.MULTIPLY, _NEGATION: op.NEGATE},
    **{_DIVISION: op.DIVIDE, _POWER: op.POWER},
}
_KINDS: dict[type, int] = {}


class NonlinearError(Exception):
    """An expression that is not a polynomial of degree two in the free variables."""


class Terms:
    """Running lists of terms. A variable may repeat, and a fixed one stays in linear terms.

    Whatever may change between two readings passes through the five methods after `add`. What is
    no polynomial of degree two goes to `nonlinear`, and so does any product unless it `expands`.
    """

    expands, is_factor = True, False

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.coefficients: list[float] = []
        self.left: list[Any] = []
        self.right: list[Any] = []
        self.product_coefficients: list[float] = []
        self.nonlinear: list[tuple[float, Term]] = []

    def add(self, node: Any, scale: float) -> float:
        """Append the terms of `scale * node`, and return its constant."""
        variables, coefficients = self.variables, self.coefficients
        monomial, native = nodes.MonomialTermExpression, native_numeric_types
        constant = 0.0
        pending: list[tuple[Any, float]] = []
        while True:
            kind = _KINDS.get(node.__class__)
            if kind is None:
                kind = _kind(node)
            if kind == _SUM:
                # Nearly all of a model's terms pass through this loop.
                for term in node.args:
                    cls = term.__class__
                    if cls is monomial:
                        factor, variable = term.args
                        variables.append(variable)
                        coefficients.append(
                            scale * factor
                            if factor.__class__ in native
                            else self.coefficient(factor, scale)
                        )
                    elif cls is VarData:
                        variables.append(term)
                        coefficients.append(scale)
                    elif cls is float or cls is int:
                        constant += scale * term
                    else:
                        pending.append((term, scale))
            elif kind == _VARIABLE:
                variables.append(node)
                coefficients.append(scale)
            elif node.__class__ is monomial:
                factor, variable = node.args
                variables.append(variable)
                coefficients.append(self.coefficient(factor, scale))
            elif kind == _NUMBER:
                constant += self.constant(node, scale)
            else:
                inner = self._inside(kind, node, scale)
                if isinstance(inner, tuple):
                    pending.append(inner)
                else:
                    constant += inner
            if not pending:
                return constant
            node, scale = pending.pop()

    def coefficient(self, node: Any, scale: float) -> float:
        """That of the term which is being appended."""
        return scale * number(node)

    def constant(self, node: Any, scale: float) -> float:
        return scale * number(node)

    def factor(self, node: Any) -> float:
        """A number that multiplies or divides other terms."""
        return number(node)

    def note_named(self, node: Any) -> None:
        """The content of this Expression is being read."""

    def note_fixings(self) -> None:
        """What follows may depend on which variables are fixed, and at what."""

    def _inside(self, kind: int, node: Any, scale: float) -> tuple[Any, float] | float:
        """The operand and scale that `scale * node` comes down to, or else its constant."""
        args = node.args
        if kind == _NAMED:
            if args[0] is None:
                raise ValueError(f"the Expression {node.name} is empty")
            self.note_named(node)
            return args[0], scale
        if kind == _NEGATION:
            return args[0], -scale
        if kind == _PRODUCT:
            if _kind(args[0]) == _NUMBER:
                return args[1], scale * self.factor(args[0])
            if _kind(args[1]) == _NUMBER:
                return args[0], scale * self.factor(args[1])
        if kind == _DIVISION and _kind(args[1]) == _NUMBER:
            return args[0], scale / self.factor(args[1])
        self.note_fixings()
        try:
            return self._reduced(kind, node, scale)
        except NonlinearError:
            return self.add_nonlinear(node, scale) if scale else 0.0

    def add_nonlinear(self, node: Any, scale: float) -> float:
        """Append `scale * node` as one term, and return its constant."""
        term = term_of(node, describe)
        if not term.variables:
            return scale * term.constants[0]
        self.nonlinear.append((scale, term))
        return 0.0

    def _reduced(self, kind: int, node: Any, scale: float) -> tuple[Any, float] | float:
        args = node.args
        if kind == _PRODUCT:
            return self._add_product(args[0], args[1], scale)
        if kind == _DIVISION:
            return args[0], scale / self._fixed(args[1])
        if kind == _IF:
            return args[1] if self._fixed(args[0]) else args[2], scale
        if kind == _POWER:
            exponent = self._fixed(args[1])
            if exponent == 2:
                return self._add_product(args[0], args[0], scale)
            if exponent in (0, 1):
                return args[0] if exponent else 1.0, scale
        return scale * self._fixed(node)

    def _fixed(self, node: Any) -> float:
        """The value of a node in which no free variable counts.

        Once a model is known to be nonlinear, zeros that switch variables off are not looked for.
        """
        if not holds_free(node):
            return number(node)
        if self.expands or self.is_factor:
            with suppress(NotDifferentiable):
                if not (term := term_of(node, describe)).variables:
                    return term.constants[0]
        raise NonlinearError

    def _add_product(self, one: Any, other: Any, scale: float) -> tuple[Any, float] | float:
        if not self.expands:
            try:
                return one, scale * self._fixed(other)
            except NonlinearError:
                return other, scale * self._fixed(one)
        factors = []
        for factor, rest in ((one, other), (other, one)):
            try:
                factors.append(_affine(factor))
            except NonlinearError:
                return factor, scale * self._fixed(rest)
            if not factors[-1][1]:
                return rest, scale * factors[-1][0]
        (a, left), (b, right) = factors
        for offset, terms in ((b, left), (a, right)):
            self.variables += [variable for variable, _ in terms]
            self.coefficients += [scale * offset * coefficient for _, coefficient in terms]
        for variable, coefficient in left:
            self.left += [variable] * len(right)
            self.right += [partner for partner, _ in right]
            self.product_coefficients += [scale * coefficient * each for _, each in right]
        return scale * a * b


class _Factor(Terms):
    """Reads one side of a product, which has to be affine."""

    expands, is_factor = False, True

    def add_nonlinear(self, node: Any, scale: float) -> float:
        raise NonlinearError


def describe(node: Any) -> tuple[int, Any]:
    """A node for `term_of`. Params and fixed variables are constants."""
    kind = _KINDS.get(node.__class__)
    kind = _kind(node) if kind is None else kind
    if kind == _VARIABLE and not node.fixed:
        return op.VARIABLE, node
    if kind <= _VARIABLE:
        return op.CONSTANT, float(number(node))
    args = node.args
    if kind == _NAMED and args[0] is None:
        raise ValueError(f"the Expression {node.name} is empty")
    if kind in _OPERATIONS:
        return _OPERATIONS[kind], args or (0.0,)
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in op.FUNCTIONS:
        return op.FUNCTIONS[node.getname()], args
    if kind == _IF and not holds_free(args[0]):
        return op.ADD, (args[1] if number(args[0]) else args[2],)
    if not holds_free(node):
        return op.CONSTANT, float(number(node))
    if isinstance(node, RelationalExpression):
        raise NotDifferentiable("a comparison")
    external = isinstance(node, ExternalFunctionExpression)
    raise NotDifferentiable(f"{'the external function ' * external}{node.getname()}")


def holds_free(node: Any) -> bool:
    """Whether a free variable appears. One usually shows at once, so this is quick."""
    pending, seen = [node], set()
    while pending:
        kind = _kind(node := pending.pop())
        if kind == _VARIABLE and not node.fixed:
            return True
        if kind > _VARIABLE and id(node) not in seen:
            seen.add(id(node))
            pending += node.args
    return False


def summands(node: Any) -> Sequence[Any]:
    """The terms of a sum; none for anything else."""
    return node.args if isinstance(node, nodes.SumExpression) else ()


def unscaled(node: Any) -> tuple[Any, float] | None:
    """(inner, factor) if the node only names, negates, multiplies or divides `inner`."""
    if _kind(node) == _NAMED:
        return node.args[0], 1.0
    if isinstance(node, nodes.NegationExpression):
        return node.args[0], -1.0
    if isinstance(node, nodes.DivisionExpression) and _kind(node.args[1]) == _NUMBER:
        return node.args[0], 1 / number(node.args[1])
    if isinstance(node, nodes.ProductExpression):
        for factor, inner in (node.args, node.args[::-1]):
            if _kind(factor) == _NUMBER:
                return inner, number(factor)
    return None


def number(node: Any) -> float:
    """The value of a number, a Param or an expression of them."""
    cls: Any = node.__class__
    if cls is float or cls is int:
        return node
    # Pyomo's general evaluator costs ten times as much as these common cases.
    if cls is ParamData or cls is ScalarParam:
        held: Any = node._value
        if type(held) in _PLAIN:
            return float(held)
    elif cls in _PLAIN:
        return float(node)
    elif cls in _BINARY and len(args := node.args) == 2:
        return _BINARY[cls](number(args[0]), number(args[1]))
    elif cls is nodes.NPV_NegationExpression:
        return -number(node.args[0])
    result = node() if callable(node) else node
    if result is None:
        raise ValueError(f"{node} has no value")
    if isinstance(result, complex):
        raise ValueError(f"{node} is a complex number")
    return float(result)


def is_variable(node: Any) -> bool:
    """Whether Pyomo counts `node` as holding variables, which decides a dual's sign."""
    kind = _KINDS.get(node.__class__)
    return (_kind(node) if kind is None else kind) != _NUMBER


def _affine(node: Any) -> tuple[float, list[tuple[Any, float]]]:
    """The constant, with the fixed variables in it, and the free variables' terms."""
    terms = _Factor()
    constant, free = terms.add(node, 1.0), []
    for variable, coefficient in zip(terms.variables, terms.coefficients, strict=True):
        if variable.fixed:
            constant += coefficient * number(variable)
        else:
            free.append((variable, coefficient))
    return constant, free


def _kind(node: Any) -> int:
    kind = _KINDS.get(node.__class__)
    if kind is not None:
        return kind
    if not hasattr(node, "is_potentially_variable"):
        kind = _NUMBER
    elif node.is_named_expression_type():
        kind = _NAMED
    elif isinstance(node, RelationalExpression):  # its class does not tell if it has variables
        kind = _OTHER
    elif not node.is_potentially_variable():
        kind = _NUMBER
    elif node.is_variable_type():
        kind = _VARIABLE
    else:
        kind = next((kind for cls, kind in _OPERATORS if isinstance(node, cls)), _OTHER)
    _KINDS[node.__class__] = kind
    return kind
