"""Pyomo expressions to numeric linear, quadratic and nonlinear terms, in one pass."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MonomialTermExpression
from pyomo.core.expr.numvalue import native_numeric_types

from ...formulas.collecting import NotDifferentiable, Term, term_of
from ...formulas.sums import LONGEST_FACTOR
from .nodes import (
    DIVISION,
    IF,
    KINDS,
    NAMED,
    NEGATION,
    NUMBER,
    PLAIN,
    POWER,
    PRODUCT,
    SUM,
    VARIABLE,
    describe,
    each_once,
    holds_free,
    is_random,
    kind_of,
    number,
)
from .overlaps import Degree, Linear, degree_of, multiplied_out, nested_terms

_RECURRING, _LEAST_SAVING = 3, 16
"""At which reading an Expression is collected, and how many steps that has to save to be used."""

_FEW_NODES = 8
"""So many of an expression's nodes are read before any are checked for recurring."""

_MANY_PRODUCTS = 400
"""Factors with more products than this are multiplied out together with their like."""

_LONG_FORMULA = 300
"""After a formula of this length, an expression's other nonlinear terms are read together."""


class NonlinearError(Exception):
    """An expression that is not a polynomial of degree two in the free variables."""


_Affine = tuple[float, list[Any], list[float]]
"""A constant, the variables and their coefficients."""


@dataclass(frozen=True)
class Known:
    """What one reading has found out about the nodes that recur, by their ids.

    `readings` counts those of each Expression, and `collected` has the terms of some.
    """

    values: dict[int, Any] = field(default_factory=dict)
    free: dict[int, bool] = field(default_factory=dict)
    readings: dict[int, int] = field(default_factory=dict)
    collected: dict[int, _Affine] = field(default_factory=dict)
    degrees: dict[int, Degree] = field(default_factory=dict)

    def number(self, node: Any) -> Any:
        """The value of a node without free variables. In a template it may be random."""
        return number(node, self.values)

    def describe(self, node: Any) -> tuple[int, Any]:
        return describe(node, self.number)


class Terms:
    """Running lists of terms. A variable may repeat, and a fixed one stays in linear terms.

    Whatever may change between two readings passes through the six methods after `add`. What is
    no polynomial of degree two goes to `nonlinear`, and so does any product unless it `expands`.
    """

    expands, is_factor = True, False

    def __init__(self, known: Known | None = None) -> None:
        self.known = known or Known()
        self.variables: list[Any] = []
        self.coefficients: list[float] = []
        self.left: list[Any] = []
        self.right: list[Any] = []
        self.product_coefficients: list[float] = []
        self.nonlinear: list[tuple[float, Term]] = []
        # What `add` leaves until its end, once it has met parts that may overlap.
        self._may_overlap = self._is_deep = False
        self._late_products: list[tuple[Linear, Linear]] = []
        self._late_terms: list[tuple[Any, float]] = []

    def add(self, node: Any, scale: float) -> float:
        """Append the terms of `scale * node`, and return its constant."""
        variables, coefficients = self.variables, self.coefficients
        monomial, native = MonomialTermExpression, native_numeric_types
        constant, steps = 0.0, 0
        pending: list[tuple[Any, float]] = []
        later: Iterator[tuple[Any, float]] | None = None
        while True:
            kind = KINDS.get(node.__class__)
            if kind is None:
                kind = kind_of(node)
            if kind == SUM:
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
                    elif cls in PLAIN:
                        constant += scale * float(term)
                    else:
                        pending.append((term, scale))
            elif kind == VARIABLE:
                variables.append(node)
                coefficients.append(scale)
            elif node.__class__ is monomial:
                factor, variable = node.args
                variables.append(variable)
                coefficients.append(self.coefficient(factor, scale))
            elif kind == NUMBER:
                constant += self.constant(node, scale)
            else:
                inner = self._inside(kind, node, scale)
                if isinstance(inner, tuple):
                    pending.append(inner)
                else:
                    constant += inner
            if later is None:
                if not pending:
                    break
                if (steps := steps + 1) <= _FEW_NODES:
                    node, scale = pending.pop()
                    continue
                later = each_once(pending)
            if (following := next(later, None)) is None:
                break
            node, scale = following
        if self._may_overlap:
            self._add_overlapping()
        return constant

    def coefficient(self, node: Any, scale: float) -> float:
        """That of the term which is being appended."""
        return _product(scale, self.known.number(node))

    def constant(self, node: Any, scale: float) -> float:
        return scale * self.known.number(node)

    def factor(self, node: Any) -> float:
        """A number that multiplies or divides other terms."""
        return self.known.number(node)

    def note_named(self, node: Any) -> None:
        """The content of this Expression is being read."""

    def note_collected(self, count: int) -> None:
        """This many terms of an Expression are appended without reading it."""
        self.note_fixings()

    def note_fixings(self) -> None:
        """What follows may depend on which variables are fixed, and at what."""

    def _inside(self, kind: int, node: Any, scale: float) -> tuple[Any, float] | float:
        """The operand and scale that `scale * node` comes down to, or else its constant."""
        args = node.args
        if kind == NAMED:
            if args[0] is None:
                raise ValueError(f"the Expression {node.name} is empty")
            return self._named(node, scale)
        if kind == NEGATION:
            return args[0], -scale
        if kind == PRODUCT:
            if args[0].__class__ in PLAIN and scale.__class__ is float:
                return args[1], scale * float(args[0])
            if kind_of(args[0]) == NUMBER:
                return args[1], _product(scale, self.factor(args[0]))
            if kind_of(args[1]) == NUMBER:
                return args[0], _product(scale, self.factor(args[1]))
        if kind == DIVISION:
            if args[1].__class__ in PLAIN and scale.__class__ is float:
                return args[0], scale / float(args[1])
            if kind_of(args[1]) == NUMBER:
                return args[0], _quotient(scale, self.factor(args[1]))
        self.note_fixings()
        if self._is_deep and _counts(scale):
            with suppress(NotDifferentiable):
                if degree_of(node, self.known.describe, self.known.degrees).is_term:
                    self._late_terms.append((node, scale))
                    return 0.0
        try:
            return self._reduced(kind, node, scale)
        except NonlinearError:
            return self.add_nonlinear(node, scale) if _counts(scale) else 0.0
        except (ValueError, ArithmeticError):
            # A zero factor switches off what has no value, as in x log x with x fixed at zero.
            term = term_of(node, self.known.describe)
            if not _counts(scale):
                return 0.0
            if term.variables or not np.isfinite(term.constants[0]).all():
                raise
            return scale * term.constants[0]

    def _named(self, node: Any, scale: float) -> tuple[Any, float] | float:
        """An Expression that many rows hold is read once, if its terms are fewer than its nodes."""
        known, key = self.known, id(node)
        if not self.is_factor:
            known.readings[key] = count = known.readings.get(key, 0) + 1
            if count == _RECURRING:
                with suppress(NonlinearError):
                    inner = _Factor(known)
                    found = inner.collected(node)
                    if inner.steps + len(inner.variables) >= 2 * len(found[1]) + _LEAST_SAVING:
                        known.collected[key] = found
        if key not in known.collected:
            self.note_named(node)
            return node.args[0], scale
        constant, variables, coefficients = known.collected[key]
        self.note_collected(len(variables))
        self.variables += variables
        self.coefficients += [scale * each for each in coefficients]
        return scale * constant

    def add_nonlinear(self, node: Any, scale: float) -> float:
        """Append `scale * node` as one term, and return its constant."""
        term = term_of(node, self.known.describe)
        if not term.variables:
            return scale * term.constants[0]
        self.nonlinear.append((scale, term))
        if len(term.formula) > _LONG_FORMULA:
            self._may_overlap = self._is_deep = True
        return 0.0

    def _add_overlapping(self) -> None:
        if self._late_products:
            left, right, coefficients = multiplied_out(self._late_products)
            self.left += left
            self.right += right
            self.product_coefficients += coefficients
        self.nonlinear += nested_terms(self._late_terms, self.known.describe)
        self._late_products, self._late_terms = [], []
        self._may_overlap = self._is_deep = False

    def _reduced(self, kind: int, node: Any, scale: float) -> tuple[Any, float] | float:
        args = node.args
        if kind == PRODUCT:
            return self._add_product(args[0], args[1], scale)
        if kind == DIVISION:
            return args[0], _quotient(scale, self._fixed(args[1]))
        if kind == IF:
            if is_random(test := self._fixed(args[0])):
                return self._add_either(test, args[1], args[2], scale)
            return args[1] if test else args[2], scale
        if kind == POWER and not is_random(exponent := self._fixed(args[1])):
            if exponent == 2:
                return self._add_product(args[0], args[0], scale)
            if exponent in (0, 1):
                return args[0] if exponent else 1.0, scale
        return scale * self._fixed(node)

    def _fixed(self, node: Any) -> float:
        """The value of a node in which no free variable counts.

        Once a model is known to be nonlinear, zeros that switch variables off are not looked for.
        """
        if not holds_free(node, self.known.free):
            return self.known.number(node)
        if self.expands or self.is_factor:
            with suppress(NotDifferentiable):
                if not (term := term_of(node, self.known.describe)).variables:
                    return term.constants[0]
        raise NonlinearError

    def _add_either(self, test: Any, yes: Any, no: Any, scale: float) -> Any:
        """Append each branch's terms in the scenarios that take it, and return the constant."""
        branches = [Terms(self.known), Terms(self.known)]
        constants = branches[0].add(yes, scale), branches[1].add(no, scale)
        unknown = np.where(np.isnan(test), np.nan, 0.0)

        def where(taken: np.ndarray, coefficients: list[Any]) -> list[Any]:
            return [np.where(taken, c, 0) + unknown if _counts(c) else 0.0 for c in coefficients]

        if any(each.nonlinear or (each.left and not self.expands) for each in branches):
            raise NonlinearError
        for branch, taken in zip(branches, (test != 0, test == 0), strict=True):
            self.variables += branch.variables
            self.coefficients += where(taken, branch.coefficients)
            self.left += branch.left
            self.right += branch.right
            self.product_coefficients += where(taken, branch.product_coefficients)
        return np.where(test, *constants) + unknown

    def _add_product(self, one: Any, other: Any, scale: float) -> tuple[Any, float] | float:
        for factor, rest in ((one, other), (other, one)):
            if not holds_free(factor, self.known.free):
                return rest, _product(scale, self.known.number(factor))
        if not self.expands:
            try:
                return one, scale * self._fixed(other)
            except NonlinearError:
                return other, scale * self._fixed(one)
        factors = []
        for factor, rest in ((one, other), (other, one)):
            try:
                factors.append(_Factor(self.known).free_terms(factor))
            except NonlinearError:
                return factor, scale * self._fixed(rest)
            if not factors[-1][1]:
                return rest, scale * factors[-1][0]
            if one is other:
                break
        (a, left), (b, right) = factors[0], factors[-1]
        if min(len(left), len(right)) > LONGEST_FACTOR:
            raise NonlinearError
        for offset, terms in ((b, left), (a, right)):
            self.variables += [variable for variable, _ in terms]
            self.coefficients += [scale * offset * coefficient for _, coefficient in terms]
        left, right = ([term for term in terms if _counts(term[1])] for terms in (left, right))
        if len(left) * len(right) > _MANY_PRODUCTS:
            left_scaled = [(variable, scale * coefficient) for variable, coefficient in left]
            if not any(is_random(coefficient) for _, coefficient in left_scaled + right):
                self._late_products.append((left_scaled, right))
                self._may_overlap = True
                return scale * a * b
        for variable, coefficient in left:
            self.left += [variable] * len(right)
            self.right += [partner for partner, _ in right]
            self.product_coefficients += [scale * coefficient * each for _, each in right]
        return scale * a * b


def _counts(value: Any) -> bool:
    """Whether a number may be other than zero."""
    return is_random(value) or value != 0


def _product(scale: Any, factor: Any) -> Any:
    """A zero that switches variables off stays one number, even under a random scale."""
    return 0.0 if is_random(scale) and not _counts(factor) else scale * factor


def _quotient(scale: Any, divisor: Any) -> Any:
    """A zero divisor raises, or in a template gives NaN in its scenarios."""
    return scale / (np.where(divisor == 0, np.nan, divisor) if is_random(divisor) else divisor)


class _Factor(Terms):
    """Reads what has to be affine, such as one side of a product, and counts its `steps`."""

    expands, is_factor, steps = False, True, 0

    def add_nonlinear(self, node: Any, scale: float) -> float:
        raise NonlinearError

    def note_named(self, node: Any) -> None:
        self.steps += 2

    def note_collected(self, count: int) -> None:
        self.steps += count + _LEAST_SAVING

    def collected(self, node: Any) -> _Affine:
        """The node's terms, with each variable once."""
        constant = self.add(node, 1.0)
        sums: dict[int, list[Any]] = {}
        for variable, coefficient in zip(self.variables, self.coefficients, strict=True):
            sums.setdefault(id(variable), [variable, 0.0])[1] += coefficient
        return constant, [each[0] for each in sums.values()], [each[1] for each in sums.values()]

    def free_terms(self, node: Any) -> tuple[float, list[tuple[Any, float]]]:
        """The constant, with the fixed variables in it, and the free variables' terms."""
        constant, variables, coefficients = self.collected(node)
        free = []
        for variable, coefficient in zip(variables, coefficients, strict=True):
            if variable.fixed:
                constant += coefficient * self.known.number(variable)
            else:
                free.append((variable, coefficient))
        return constant, free
