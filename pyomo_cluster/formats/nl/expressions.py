"""An .nl file's expressions, which are in prefix order, as polynomials and nonlinear terms."""

from __future__ import annotations

from math import isfinite
from typing import Any

from ...formulas.collecting import NotDifferentiable, Term, term_of
from ...support import operations as op
from .source import Text

Node = tuple[int, Any]
"""As `formulas.collecting.Describe` gives it. A variable is its number."""

Polynomial = dict[tuple[int, ...], float]
"""A coefficient for each sorted tuple of variables; the empty tuple has the constant."""

_SUM, _SQUARE = 54, 77
_BINARY = {0: op.ADD, 1: op.SUBTRACT, 2: op.MULTIPLY, 3: op.DIVIDE}
_BINARY |= dict.fromkeys((5, 76, 78), op.POWER)
_UNARY = {15: op.ABS, 16: op.NEGATE, _SQUARE: op.POWER, 37: op.TANH, 38: op.TAN, 39: op.SQRT}
_UNARY |= {40: op.SINH, 41: op.SIN, 42: op.LOG10, 43: op.LOG, 44: op.EXP, 45: op.COSH, 46: op.COS}
_UNARY |= {47: op.ATANH, 49: op.ATAN, 50: op.ASINH, 51: op.ASIN, 52: op.ACOSH, 53: op.ACOS}
_NOT_SMOOTH = {4: "mod", 11: "min", 12: "max", 13: "floor", 14: "ceil", 35: "if", 48: "atan2"}


class _NotQuadratic(Exception):
    pass


def expression(source: Text, variables: int, known: dict[int, Node]) -> Node:
    """Read one expression in so many variables. `known` has the defined ones, and gains others."""
    waiting: list[tuple[int, int, list[Node]]] = []
    while True:
        key = source.key()
        if key == "o":
            code = source.integer()
            if code == _SUM:
                source.line()
            elif code not in _BINARY and code not in _UNARY:
                raise NotDifferentiable(_NOT_SMOOTH.get(code, f"the operation o{code}"))
            if (count := source.integer() if code == _SUM else 1 + (code in _BINARY)) < 1:
                raise source.error("a sum needs at least one term")
            waiting.append((code, count, []))
            continue
        found = _leaf(source, key, variables, known)
        while waiting:
            code, count, operands = waiting[-1]
            operands.append(found)
            if len(operands) < count:
                break
            waiting.pop()
            if code == _SQUARE:
                operands.append((op.CONSTANT, 2.0))
            found = _BINARY.get(code) or _UNARY.get(code, op.ADD), operands
        else:
            return found


def variable(j: int, known: dict[int, Node]) -> Node:
    """A variable has one node, by which a term knows it again."""
    return known.setdefault(j, (op.VARIABLE, j))


def _leaf(source: Text, key: str, variables: int, known: dict[int, Node]) -> Node:
    if key == "v":
        if not 0 <= (j := source.integer()) < variables and j not in known:
            raise source.error(f"there is no variable {j}")
        return variable(j, known)
    if key in ("n", "s", "l"):
        if not isfinite(value := source.real() if key == "n" else source.integer(key == "s")):
            raise source.error("a number in an expression must be finite")
        return op.CONSTANT, float(value)
    if key in ("f", "h"):
        raise NotDifferentiable("an imported function")
    raise source.error(f"expected an expression, but found '{key}'") if key else source.cut_short()


def split(root: Node, degree: int) -> tuple[Polynomial, list[tuple[float, Term]]]:
    """The summands that are polynomials of up to this degree, and the others with their factors.

    Raises ArithmeticError if a constant part has no value.
    """
    total: Polynomial = {}
    terms, pending = [], [(root, 1.0)]
    while pending:
        node, scale = pending.pop()
        code, operands = node
        if code in (op.ADD, op.SUBTRACT, op.NEGATE):
            last = scale if code == op.ADD else -scale
            pending += [*((each, scale) for each in operands[:-1]), (operands[-1], last)]
        elif code == op.MULTIPLY and op.CONSTANT in (operands[0][0], operands[1][0]):
            (_, factor), inner = operands if operands[0][0] == op.CONSTANT else operands[::-1]
            pending.append((inner, scale * factor))
        elif scale:
            try:
                found = _polynomial(node, degree)
            except (_NotQuadratic, RecursionError):
                term = term_of(node, lambda each: each)
                if not all(map(isfinite, term.constants)):
                    raise ArithmeticError from None
                found = {} if term.variables else {(): term.constants[0]}
                terms += [(scale, term)] * bool(term.variables)
            _add(total, found, scale)
    return total, terms


def _add(total: Polynomial, more: Polynomial, scale: float) -> None:
    for key, value in more.items():
        total[key] = total.get(key, 0.0) + scale * value


def _polynomial(node: Node, degree: int) -> Polynomial:
    code, operands = node
    if code in (op.VARIABLE, op.CONSTANT):
        return {(operands,): 1.0} if code == op.VARIABLE else {(): operands}
    if code > op.NEGATE:
        raise _NotQuadratic
    parts = [_polynomial(each, degree) for each in operands]
    one, other = parts[0], parts[-1]
    if code in (op.ADD, op.SUBTRACT, op.NEGATE):
        total: Polynomial = {}
        for part in parts:
            _add(total, part, -1.0 if code != op.ADD and part is other else 1.0)
        return total
    if code == op.MULTIPLY:
        return _product(one, other, degree)
    number = other.get((), 0.0)
    if any(other) or (code == op.POWER and number not in (1, 2)):
        raise _NotQuadratic
    if code == op.DIVIDE:
        return _product(one, {(): 1 / number}, degree)
    return _product(one, one, degree) if number == 2 else one


def _product(one: Polynomial, other: Polynomial, degree: int) -> Polynomial:
    found: Polynomial = {}
    for left, a in one.items():
        for right, b in other.items():
            if a and b:
                if len(key := tuple(sorted(left + right))) > degree:
                    raise _NotQuadratic
                found[key] = found.get(key, 0.0) + a * b
    return found
