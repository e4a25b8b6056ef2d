"""An .nl file's expressions, which are in prefix order, as a graph of nodes."""

from __future__ import annotations

from math import isfinite

from ...formulas.collecting import NotDifferentiable
from ...support import operations as op
from .source import Text
from .sums import Node, applied, constant

_SQUARE, _NOT, _IF, _UNEQUAL = 77, 34, 35, 30
_LISTS = {54: op.ADD, 11: op.MIN, 12: op.MAX}
_BINARY = {0: op.ADD, 1: op.SUBTRACT, 2: op.MULTIPLY, 3: op.DIVIDE}
_BINARY |= dict.fromkeys((5, 76, 78), op.POWER)
_BINARY |= {48: op.ATAN2, 20: op.MAX, 21: op.MIN, 22: op.LESS, 23: op.LESS_EQUAL, 24: op.EQUAL}
_SWAPPED = {29: op.LESS, 28: op.LESS_EQUAL}
_UNARY = {15: op.ABS, 16: op.NEGATE, _SQUARE: op.POWER, 37: op.TANH, 38: op.TAN, 39: op.SQRT}
_UNARY |= {40: op.SINH, 41: op.SIN, 42: op.LOG10, 43: op.LOG, 44: op.EXP, 45: op.COSH, 46: op.COS}
_UNARY |= {47: op.ATANH, 49: op.ATAN, 50: op.ASINH, 51: op.ASIN, 52: op.ACOSH, 53: op.ACOS}
_COUNTS = dict.fromkeys((*_UNARY, _NOT), 1) | dict.fromkeys((*_BINARY, *_SWAPPED, _UNEQUAL), 2)
_COUNTS[_IF] = 3
_STEPPED = {4: "mod", 13: "floor", 14: "ceil"}


def expression(source: Text, variables: int, known: dict[int, Node]) -> Node:
    """Read one expression in so many variables. `known` has the defined ones, and gains others."""
    waiting: list[tuple[int, int, list[Node]]] = []
    while True:
        key = source.key()
        if key == "o":
            code = source.integer()
            if code in _LISTS:
                source.line()
            elif code not in _COUNTS:
                raise NotDifferentiable(_STEPPED.get(code, f"the operation o{code}"))
            if (count := _COUNTS.get(code) or source.integer()) < 1:
                raise source.error("a sum, a min or a max needs at least one term")
            waiting.append((code, count, []))
            continue
        found = _leaf(source, key, variables, known)
        while waiting:
            code, count, operands = waiting[-1]
            operands.append(found)
            if len(operands) < count:
                break
            waiting.pop()
            found = _operation(code, operands)
        else:
            return found


def _operation(code: int, operands: list[Node]) -> Node:
    if code == _IF and not operands[0].degree:
        return operands[1 if operands[0].content else 2]
    if code == _IF:
        return applied(op.IF, operands)
    if code in (_NOT, _UNEQUAL):
        test = operands[0] if code == _NOT else applied(op.EQUAL, operands)
        return applied(op.EQUAL, [test, constant(0.0)])
    if code in _SWAPPED:
        return applied(_SWAPPED[code], operands[::-1])
    if code == _SQUARE:
        operands.append(constant(2.0))
    return applied(_BINARY.get(code) or _UNARY.get(code) or _LISTS[code], operands)


def variable(j: int, known: dict[int, Node]) -> Node:
    """A variable has one node, by which a term knows it again."""
    return known.get(j) or known.setdefault(j, Node(op.VARIABLE, j, 1))


def _leaf(source: Text, key: str, variables: int, known: dict[int, Node]) -> Node:
    if key == "v":
        if not 0 <= (j := source.integer()) < variables and j not in known:
            raise source.error(f"there is no variable {j}")
        return variable(j, known)
    if key in ("n", "s", "l"):
        if not isfinite(value := source.real() if key == "n" else source.integer(key == "s")):
            raise source.error("a number in an expression must be finite")
        return constant(float(value))
    if key in ("f", "h"):
        raise NotDifferentiable("an imported function")
    raise source.error(f"expected an expression, but found '{key}'") if key else source.cut_short()
