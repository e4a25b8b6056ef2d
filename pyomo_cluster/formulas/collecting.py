"""From any reader's expression trees to terms that are grouped by formula."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..support import operations as op
from .external import results_of
from .terms import OF_CONSTANT, OF_VARIABLE, Formula, NonlinearTerms

Describe = Callable[[Any], tuple[int, Any]]
"""A node as (VARIABLE, the variable), (CONSTANT, its value) or (an operation, its operands).

An ADD, a MIN and a MAX take any number of operands, and a CALL takes the function's number first.
A value is a float, or an array with one for each scenario.
"""

_WHOLE_POWERS = frozenset(map(float, range(2, 9)))


def _product(a: Any, b: Any) -> Any:
    """A zero switches the other factor off, even if that has no value."""
    return np.where(np.equal(a, 0) | np.equal(b, 0), 0.0, np.multiply(a, b))


def _comparison(holds: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))


_FOLDS: dict[int, Any] = {
    **{op.ADD: np.add, op.SUBTRACT: np.subtract, op.MULTIPLY: _product, op.DIVIDE: np.divide},
    **{op.POWER: np.power, op.NEGATE: np.negative, op.SCALE: _product, op.ATAN2: np.arctan2},
    **{op.MIN: np.minimum, op.MAX: np.maximum, op.EQUAL: _comparison(np.equal)},
    **{op.LESS: _comparison(np.less), op.LESS_EQUAL: _comparison(np.less_equal)},
    **{
        code: getattr(np, f"arc{name[1:]}" if name[0] == "a" and code != op.ABS else name)
        for name, code in op.FUNCTIONS.items()
    },
}


class NotDifferentiable(Exception):
    """Its text is the function that has no derivatives."""

    def explained(self, component: str) -> str:
        return (
            f"{component} applies {self} to a variable, and that cannot be differentiated; write "
            "it with smooth functions, or fix its arguments"
        )


class Term(NamedTuple):
    """One expression. If it has no `variables`, its value is the only constant."""

    formula: Formula
    variables: list[Any]
    constants: list[Any]


def term_of(node: Any, describe: Describe) -> Term:
    """Read an expression of any depth. A node that it holds several times is read once."""
    steps: list[int] = []
    variables: list[Any] = []
    constants: list[Any] = []
    known: dict[int, Any] = {}
    waiting: list[tuple[Any, int, Any, list[Any]]] = []
    while True:
        # An operand is an int, and a value that is known already is anything else.
        found = known.get(id(node))
        if found is None:
            code, content = describe(node)
            if code == op.VARIABLE:
                found = known[id(node)] = 3 * len(variables) + OF_VARIABLE
                variables.append(content)
            elif code == op.CONSTANT:
                found = content
            else:
                waiting.append((node, code, content, []))
                node = content[0]
                continue
        while waiting:
            parent, code, content, operands = waiting[-1]
            operands.append(found)
            if len(operands) < len(content):
                node = content[len(operands)]
                break
            waiting.pop()
            found = _applied(code, operands, steps, constants)
            known[id(parent)] = found
        else:
            if found.__class__ is not int:
                return Term((), [], [found])
            return Term((*steps, found), variables, constants)


def _applied(code: int, operands: list[Any], steps: list[int], constants: list[Any]) -> Any:
    """The operand or the value of an operation, which may take several steps."""
    found = operands[0]
    if code < op.PAIR:
        for other in operands[1:]:
            found = _step(code, found, other, steps, constants)
        return found
    if op.NEGATE <= code < op.IF:
        return _step(code, found, 0, steps, constants)

    def step(code: int, a: Any, b: Any) -> Any:
        return _step(code, a, b, steps, constants)

    if code == op.IF:
        no = step(op.EQUAL, found, 0.0)
        yes = step(op.EQUAL, no, 0.0)
        return step(op.ADD, step(op.SCALE, operands[1], yes), step(op.SCALE, operands[2], no))
    if code == op.BETWEEN:
        low, high = (op.LESS if strict else op.LESS_EQUAL for strict in operands[3:])
        return step(op.MULTIPLY, step(low, *operands[:2]), step(high, *operands[1:3]))
    arguments = operands[code == op.CALL :]
    if code == op.CALL and int not in map(type, arguments):
        table = np.array(np.broadcast_arrays(*arguments))
        values = results_of(int(found), table.reshape(len(table), -1), 0)[0]
        return values if table.ndim > 1 else float(values[0])
    listed, *others = (_operand(each, constants) for each in arguments)
    for other in others:
        listed = step(op.PAIR, listed, other)
    return step(op.CALL, listed, int(found)) if code == op.CALL else listed


def _operand(given: Any, constants: list[Any]) -> int:
    if given.__class__ is int:
        return given
    constants.append(given)
    return 3 * len(constants) - 3 + OF_CONSTANT


def _step(code: int, a: Any, b: Any, steps: list[int], constants: list[Any]) -> Any:
    """The operand of a new step, or the value of one that needs none."""
    if a.__class__ is not int:
        if code >= op.NEGATE or b.__class__ is not int:
            with np.errstate(all="ignore"):
                value = _FOLDS[code](a) if code >= op.NEGATE else _FOLDS[code](a, b)
            return value if np.ndim(value) else float(value)
        if a.__class__ is float and not a and code in (op.MULTIPLY, op.DIVIDE):
            return 0.0
        if a.__class__ is float and a == 1 and code == op.POWER:
            return 1.0
        a = _operand(a, constants)
    elif b.__class__ is not int:
        plain = b.__class__ is float
        if plain and code == op.POWER and b in (0, 1):
            return a if b else 1.0
        if plain and code in (op.MULTIPLY, op.SCALE) and not b:
            return 0.0
        if plain and code == op.POWER and b in _WHOLE_POWERS:
            code, b = op.WHOLE_POWER, int(b)
        else:
            b = _operand(b, constants)
    steps += (code, a, b)
    return len(steps) - 3


class Collector:
    """Terms as they are read, which become arrays once their variables have columns."""

    def __init__(self) -> None:
        self._lists: dict[tuple[Formula, int, int], tuple[list[Any], ...]] = {}

    def add(self, row: int, coefficient: float, term: Term) -> None:
        key = term.formula, len(term.variables), len(term.constants)
        lists = self._lists.get(key) or self._lists.setdefault(key, ([], [], [], []))
        lists[0].append(row)
        lists[1].append(coefficient)
        lists[2].extend(term.variables)
        lists[3].extend(term.constants)

    def variables(self) -> list[Any]:
        """Every term's variables, one term after another."""
        return [variable for lists in self._lists.values() for variable in lists[2]]

    def terms(self, columns: Any) -> list[NonlinearTerms]:
        """`columns` has one for each of `variables()`."""
        found, start, columns = [], 0, np.asarray(columns, dtype=np.int64)
        for (formula, arity, width), (rows, coefficients, _, constants) in self._lists.items():
            count = len(rows)
            own = columns[start : (start := start + count * arity)].reshape(count, arity)
            numbers = np.array(constants, dtype=float).reshape(count, width)
            places = np.zeros(count, dtype=np.int64), np.array(rows, dtype=np.int64)
            found.append(
                NonlinearTerms(formula, *places, np.array(coefficients, dtype=float), own, numbers)
            )
        return found
