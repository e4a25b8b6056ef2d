"""An .nl file's expressions, which are in prefix order, as polynomials of degree two at most."""

from __future__ import annotations

from collections.abc import Mapping
from math import isfinite

from .source import Text

Polynomial = dict[tuple[int, ...], float]
"""A coefficient for each sorted tuple of variables; the empty tuple has the constant."""

_PLUS, _MINUS, _TIMES, _OVER, _POWER, _NEGATION, _SUM = 0, 1, 2, 3, 5, 16, 54
_FIXED_EXPONENT, _SQUARE = 76, 77
_OPERANDS = dict.fromkeys((_PLUS, _MINUS, _TIMES, _OVER, _POWER, _FIXED_EXPONENT), 2)
_OPERANDS |= {_NEGATION: 1, _SQUARE: 1}


class NotQuadratic(Exception):
    """The expression at the source's place is no polynomial of degree two."""


def polynomial(source: Text, variables: int, defined: Mapping[int, Polynomial]) -> Polynomial:
    """Read one expression, in so many variables and the `defined` ones."""
    waiting: list[tuple[int, int, list[Polynomial]]] = []
    while True:
        key = source.key()
        if key == "o":
            code = source.integer()
            if code == _SUM:
                source.line()
            elif code not in _OPERANDS:
                raise NotQuadratic
            if (count := source.integer() if code == _SUM else _OPERANDS[code]) < 1:
                raise source.error("a sum needs at least one term")
            waiting.append((code, count, []))
            continue
        found = _leaf(source, key, variables, defined)
        while waiting:
            code, count, operands = waiting[-1]
            operands.append(found)
            if len(operands) < count:
                break
            waiting.pop()
            try:
                found = _applied(code, operands)
            except (ArithmeticError, TypeError):
                raise source.error("the expression that ends here has no value") from None
        else:
            return found


def _leaf(source: Text, key: str, variables: int, defined: Mapping[int, Polynomial]) -> Polynomial:
    if key == "v":
        if 0 <= (j := source.integer()) < variables:
            return {(j,): 1.0}
        if j not in defined:
            raise source.error(f"there is no variable {j}")
        return dict(defined[j])
    if key in ("n", "s", "l"):
        if not isfinite(value := source.real() if key == "n" else source.integer(key == "s")):
            raise source.error("a number in an expression must be finite")
        return {(): float(value)} if value else {}
    if key in ("f", "h"):
        raise NotQuadratic
    raise source.error(f"expected an expression, but found '{key}'") if key else source.cut_short()


def _applied(code: int, operands: list[Polynomial]) -> Polynomial:
    """The operands are used up."""
    one, other = operands[0], operands[-1]
    if code in (_PLUS, _MINUS, _SUM):
        if code == _MINUS:
            operands[1] = _product(other, {(): -1.0})
        total = max(operands, key=len)
        for key, value in (term for each in operands if each is not total for term in each.items()):
            total[key] = total.get(key, 0.0) + value
        return total
    if code in (_TIMES, _SQUARE, _NEGATION):
        return _product(one, {(): -1.0} if code == _NEGATION else other)
    if any(other):
        raise NotQuadratic
    number = other.get((), 0.0)
    if code == _OVER:
        return _product(one, {(): 1 / number})
    if not any(one):
        return {(): float(one.get((), 0.0) ** number)}
    if number not in (0, 1, 2):
        raise NotQuadratic
    return _product(one, one) if number == 2 else one if number else {(): 1.0}


def _product(one: Polynomial, other: Polynomial) -> Polynomial:
    found: Polynomial = {}
    for left, a in one.items():
        for right, b in other.items():
            if a and b:
                if len(key := tuple(sorted(left + right))) > 2:
                    raise NotQuadratic
                found[key] = found.get(key, 0.0) + a * b
    return found
