"""Expressions as weighted sums, in time that does not depend on how often a part is shared."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from heapq import heapify, heappop, heappush
from itertools import count
from math import fsum, inf, isfinite
from typing import Any

from ...formulas.collecting import Term, term_of
from ...formulas.sums import LONG
from ...support import operations as op

NONLINEAR = 3
"""The degree of all that is not a polynomial of degree two or less."""

_SERIALS = count()


class Node:
    """An operation and its operands, a variable and its number, or a constant and its value.

    A node that is linear in its operands has them as `parts`, with their weights. The `serial` of
    a node is lower than those of all that it is made of. `size` counts its summands, up to LONG.
    """

    __slots__ = ("code", "content", "degree", "parts", "serial", "size")

    def __init__(self, code: int, content: Any, degree: int, parts: Sum | None = None) -> None:
        self.code, self.content, self.degree, self.parts = code, content, degree, parts
        self.serial = -next(_SERIALS)
        self.size: int = min(sum([part.size for part in parts]), LONG) if parts else 1

    def term(self) -> Term:
        return term_of(self, lambda node: (node.code, node.content))


Sum = dict[Node, float]

ONE = Node(op.CONSTANT, 1.0, 0)
"""Its weight in a sum is the sum's constant."""


def constant(value: float) -> Node:
    if not isfinite(value):
        raise ArithmeticError
    return Node(op.CONSTANT, value, 0)


def applied(code: int, operands: list[Node]) -> Node:
    """The node of an operation. Raises ArithmeticError if it has no value."""
    first, last = operands[0], operands[-1]
    degree = max([each.degree for each in operands])
    if not degree:
        return constant(Node(code, operands, 0).term().constants[0])
    if weights := _weights(code, operands):
        parts: Sum = {}
        for each, weight in zip(operands, weights, strict=True):
            if weight := weight if each.degree else weight * each.content:
                key = each if each.degree else ONE
                parts[key] = parts.get(key, 0.0) + weight
        return Node(code, operands, degree, parts) if parts else constant(0.0)
    if code == op.MULTIPLY:
        return Node(code, operands, min(first.degree + last.degree, NONLINEAR))
    if code == op.POWER and not last.degree and last.content in (0, 1, 2):
        return (ONE, first, Node(code, operands, min(2 * degree, NONLINEAR)))[int(last.content)]
    return Node(code, operands, NONLINEAR)


def _weights(code: int, operands: list[Node]) -> list[float]:
    """Of each operand, if the operation is linear."""
    first, last = operands[0], operands[-1]
    if code == op.ADD:
        return [1.0] * len(operands)
    if code in (op.SUBTRACT, op.NEGATE):
        return [1.0, -1.0][-len(operands) :]
    if code == op.MULTIPLY and not first.degree:
        return [0.0, first.content]
    if code in (op.MULTIPLY, op.DIVIDE) and not last.degree:
        return [last.content if code == op.MULTIPLY else 1 / last.content, 0.0]
    return []


def expanded(total: Sum, most: float = inf) -> Sum:
    """The sum with its inner sums written out, but for long ones that take it past `most` parts.

    A node is opened after all that hold it, and so only once. Raises ArithmeticError on overflow.
    """
    weights = defaultdict(float, total)
    waiting = [(node.serial, node) for node in total if node.parts]
    heapify(waiting)
    while waiting:
        node = heappop(waiting)[1]
        parts = node.parts or {}
        if node.size == LONG and len(weights) + len(parts) > most:
            continue
        scale = weights.pop(node)
        for part, weight in parts.items():
            if part.parts and part not in weights:
                heappush(waiting, (part.serial, part))
            weights[part] += scale * weight
    if not all(map(isfinite, weights.values())):
        raise ArithmeticError
    return {node: weight for node, weight in weights.items() if weight}


def shortened(total: Sum) -> Sum:
    """The sum, written out as far as it stays short."""
    return expanded(total, LONG)


def value_at(total: Sum, values: Sequence[float]) -> float:
    """The value of a polynomial as it is written. No product is multiplied out."""
    reached, waiting = set(total), list(total)
    while waiting:
        node = waiting.pop()
        is_leaf = node.code in (op.CONSTANT, op.VARIABLE)
        operands = set(node.parts or (() if is_leaf else node.content)) - reached
        reached |= operands
        waiting += operands
    known: dict[Node, float] = {}
    for node in sorted(reached, key=lambda each: -each.serial):
        if node.parts:
            known[node] = fsum(weight * known[part] for part, weight in node.parts.items())
        elif node.code in (op.CONSTANT, op.VARIABLE):
            known[node] = values[node.content] if node.degree else node.content
        else:
            left, right = (known[operand] for operand in node.content)
            known[node] = left * (left if node.code == op.POWER else right)
    return fsum(weight * known[node] for node, weight in total.items())
