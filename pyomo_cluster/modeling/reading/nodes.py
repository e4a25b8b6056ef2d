"""Pyomo's expression nodes: their kinds, their values, and the order in which to read them.

An expression is a graph in which a node may have many parents, and it may be deeper than Python's
stack. So nothing here follows a node twice, or recurses further than a few levels. What has been
found is kept by the nodes' ids, in a dict that is good for as long as the model does not change.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.expr import numeric_expr, relational_expr
from pyomo.core.expr.relational_expr import RelationalExpression

from ...formulas.collecting import NotDifferentiable
from ...support import operations as op
from .functions import operands_of

NUMBER, VARIABLE, SUM, PRODUCT, NEGATION, DIVISION, POWER, NAMED, IF, OTHER = range(10)
_OPERATORS = (
    (numeric_expr.SumExpression, SUM),
    (numeric_expr.ProductExpression, PRODUCT),
    (numeric_expr.NegationExpression, NEGATION),
    (numeric_expr.DivisionExpression, DIVISION),
    (numeric_expr.PowExpression, POWER),
    (numeric_expr.Expr_ifExpression, IF),
)
PLAIN: frozenset[Any] = frozenset((float, int, np.float64, np.int64))
_BINARY = {
    numeric_expr.NPV_ProductExpression: operator.mul,
    numeric_expr.NPV_DivisionExpression: operator.truediv,
    numeric_expr.NPV_SumExpression: operator.add,
}
_OPERATIONS = {
    **{SUM: op.ADD, NAMED: op.ADD, PRODUCT: op.MULTIPLY, NEGATION: op.NEGATE},
    **{DIVISION: op.DIVIDE, POWER: op.POWER},
}
_CHOICES = {
    numeric_expr.Expr_ifExpression: op.IF,
    numeric_expr.MinExpression: op.MIN,
    numeric_expr.MaxExpression: op.MAX,
    relational_expr.EqualityExpression: op.EQUAL,
}
KINDS: dict[type, int] = {}
_SHALLOW = 3
_TRUTHS = 0.0, 1.0


def is_random(value: Any) -> bool:
    """Whether a number is an array, with a value for each scenario of a template."""
    return value.__class__ is np.ndarray


def describe(node: Any, value_of: Callable[[Any], Any]) -> tuple[int, Any]:
    """A node for `term_of`. Params and fixed variables are constants."""
    kind = KINDS.get(node.__class__)
    kind = kind_of(node) if kind is None else kind
    if kind == VARIABLE and not node.fixed:
        return op.VARIABLE, node
    if kind <= VARIABLE:
        return op.CONSTANT, 1.0 * value_of(node)
    args = node.args
    if kind == NAMED and args[0] is None:
        raise ValueError(f"the Expression {node.name} is empty")
    if kind in _OPERATIONS:
        return _OPERATIONS[kind], args or (0.0,)
    if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in op.FUNCTIONS:
        return op.FUNCTIONS[node.getname()], args
    if kind == IF and not holds_free(args[0]) and not is_random(test := value_of(args[0])):
        return op.ADD, (args[1] if test else args[2],)
    if not holds_free(node):
        return op.CONSTANT, 1.0 * value_of(node)
    for cls, code in _CHOICES.items():
        if isinstance(node, cls):
            return code, args
    if isinstance(node, relational_expr.InequalityExpression):
        return op.LESS if node.strict else op.LESS_EQUAL, args
    if isinstance(node, relational_expr.RangedExpression):
        return op.BETWEEN, (*args, *map(_TRUTHS.__getitem__, node.strict))
    if isinstance(node, numeric_expr.ExternalFunctionExpression):
        return op.CALL, operands_of(node)
    raise NotDifferentiable(node.getname())


def holds_free(node: Any, known: dict[int, bool] | None = None) -> bool:
    """Whether a free variable appears. One usually shows at once, so this is quick."""
    known = {} if known is None else known
    path: list[tuple[Any, Any]] = [(None, iter((node,)))]
    while path:
        for node in path[-1][1]:
            kind = kind_of(node)
            free = kind == VARIABLE and not node.fixed if kind <= VARIABLE else known.get(id(node))
            if free is None:
                path.append((node, iter(node.args)))
                break
            if free:
                known.update((id(parent), True) for parent, _ in path[1:])
                return True
        else:
            known[id(path.pop()[0])] = False
    return False


def each_once(pending: list[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
    """The pending (node, scale) pairs, to which the caller adds a node's operands as it goes.

    They come depth first until a sum comes for the second time. From then on a node comes after
    all that hold it, and only once, with the sum of its scales.
    """
    sums: set[int] = set()
    while pending and id(node := pending[-1][0]) not in sums:
        if kind_of(node) == SUM:
            sums.add(id(node))
        yield pending.pop()
    place = {id(node): -k for k, node in enumerate(postorder([n for n, _ in pending], {}))}
    scales: dict[int, Any] = {}
    heap: list[tuple[int, Any]] = []
    while pending or heap:
        if not pending:
            node = heappop(heap)[1]
            yield node, scales.pop(id(node))
        elif (key := id(pending[-1][0])) not in place:
            yield pending.pop()
        else:
            node, scale = pending.pop()
            if key not in scales:
                heappush(heap, (place[key], node))
            scales[key] = scales.get(key, 0.0) + scale


def postorder(roots: Sequence[Any], done: dict[int, Any]) -> Iterator[Any]:
    """The operations under the roots, each after its operands. Those that are `done` are leaves."""
    seen: set[int] = set()
    path: list[tuple[Any, Any]] = [(None, iter(roots))]
    while path:
        for node in path[-1][1]:
            if _is_operation(node) and id(node) not in seen and id(node) not in done:
                seen.add(id(node))
                path.append((node, iter(node.args)))
                break
        else:
            node = path.pop()[0]
            if path:
                yield node


def _is_operation(node: Any) -> bool:
    return node.__class__ not in native_types and getattr(node, "is_expression_type", bool)()


def summands(node: Any) -> Sequence[Any]:
    """The terms of a sum; none for anything else."""
    return node.args if isinstance(node, numeric_expr.SumExpression) else ()


def unscaled(node: Any) -> tuple[Any, float] | None:
    """(inner, factor) if the node only names, negates, multiplies or divides `inner`."""
    if kind_of(node) == NAMED:
        return node.args[0], 1.0
    if isinstance(node, numeric_expr.NegationExpression):
        return node.args[0], -1.0
    if isinstance(node, numeric_expr.DivisionExpression) and kind_of(node.args[1]) == NUMBER:
        return node.args[0], 1 / number(node.args[1])
    if isinstance(node, numeric_expr.ProductExpression):
        for factor, inner in (node.args, node.args[::-1]):
            if kind_of(factor) == NUMBER:
                return inner, number(factor)
    return None


def number(node: Any, known: dict[int, Any] | None = None, depth: int = 0) -> float:
    """The value of a number, a Param or an expression. `known` values replace the model's."""
    cls: Any = node.__class__
    if cls is float or cls is int:
        return node
    # The general way costs ten times as much as these common cases.
    if cls is ParamData or cls is ScalarParam:
        held: Any = node._value
        if type(held) in PLAIN:
            return float(held)
    elif cls in PLAIN:
        return float(node)
    elif depth < _SHALLOW and cls in _BINARY and len(args := node.args) == 2:
        return _BINARY[cls](number(args[0], known, depth + 1), number(args[1], known, depth + 1))
    elif depth < _SHALLOW and cls is numeric_expr.NPV_NegationExpression:
        return -number(node.args[0], known, depth + 1)
    known = {} if known is None else known
    for each in postorder([node], known):
        known[id(each)] = each._apply_operation([_value(arg, known) for arg in each.args])
    if isinstance(result := _value(node, known), complex):
        raise ValueError(f"{node} is a complex number")
    return float(result)


def _value(node: Any, known: dict[int, Any]) -> Any:
    result = known[id(node)] if id(node) in known else node() if callable(node) else node
    if result is None:
        raise ValueError(f"{'an Expression' if node is None else node} has no value")
    return result


def is_variable(node: Any) -> bool:
    """Whether Pyomo counts `node` as holding variables, which decides a dual's sign."""
    kind = KINDS.get(node.__class__)
    return (kind_of(node) if kind is None else kind) != NUMBER


def kind_of(node: Any) -> int:
    kind = KINDS.get(node.__class__)
    if kind is not None:
        return kind
    if not hasattr(node, "is_potentially_variable"):
        kind = NUMBER
    elif node.is_named_expression_type():
        kind = NAMED
    elif isinstance(node, RelationalExpression):  # its class does not tell if it has variables
        kind = OTHER
    elif not node.is_potentially_variable():
        kind = NUMBER
    elif node.is_variable_type():
        kind = VARIABLE
    elif not node.is_expression_type():
        raise ValueError(f"it holds the {type(node).__name__} {node}, which is not a variable")
    else:
        kind = next((kind for cls, kind in _OPERATORS if isinstance(node, cls)), OTHER)
    KINDS[node.__class__] = kind
    return kind
