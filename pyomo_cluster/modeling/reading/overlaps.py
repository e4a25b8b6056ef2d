"""The parts of one expression that overlap, read together so that what they share is read once.

The n squares of a variance hold one sum, and one by one they have n^3 products. Each level of a
nonlinear recursion holds all the levels before it, and one by one n of them have n^2 steps.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...formulas.collecting import Describe, Term, term_of
from ...support import operations as op
from .nodes import is_random, postorder

Linear = Sequence[tuple[Any, float]]
"""Variables with their coefficients."""

_HIGHER = 3
"""The degree of whatever is no polynomial of degree two."""


def multiplied_out(
    products: Sequence[tuple[Linear, Linear]],
) -> tuple[list[Any], list[Any], list[float]]:
    """The left variables, right variables and coefficients of the products' sum, each pair once."""
    variables = {id(v): v for factors in products for factor in factors for v, _ in factor}
    place = {key: k for k, key in enumerate(variables)}

    def matrix(factors: Sequence[Linear]) -> sp.csr_array:
        values = [coefficient for factor in factors for _, coefficient in factor]
        columns = [place[id(variable)] for factor in factors for variable, _ in factor]
        ends = np.cumsum([0, *map(len, factors)])
        return sp.csr_array((values, columns, ends), (len(factors), len(place)), dtype=float)

    left, right = map(matrix, zip(*products, strict=True))
    total, listed = (left.T @ right).tocoo(), np.fromiter(variables.values(), object)
    return listed[total.row].tolist(), listed[total.col].tolist(), total.data.tolist()


class Degree(NamedTuple):
    """A node's degree in the free variables, up to `_HIGHER`, and its `value` if that is zero.

    It `is_term` if it is not quadratic, and is no sum or multiple of other nodes either.
    """

    degree: int
    value: Any = None
    is_term: bool = False


def degree_of(root: Any, describe: Describe, known: dict[int, Degree]) -> Degree:
    """That of a node of any depth. Those of the nodes under it become `known`, by their ids."""
    pending = [root]
    while pending:
        if id(node := pending.pop()) in known:
            continue
        code, content = describe(node)
        if code in (op.CONSTANT, op.VARIABLE):
            known[id(node)] = Degree(0, content) if code == op.CONSTANT else Degree(1)
        elif missing := [each for each in content if id(each) not in known]:
            pending += (node, *missing)
        else:
            known[id(node)] = _degree(code, [known[id(each)] for each in content])
    return known[id(root)]


def _degree(code: int, operands: Sequence[Degree]) -> Degree:
    leaves = [
        (op.VARIABLE, None) if each.degree else (op.CONSTANT, each.value) for each in operands
    ]
    term, degrees = term_of((code, leaves), lambda each: each), [each.degree for each in operands]
    if not term.variables:
        return Degree(0, term.constants[0])
    is_multiple = (code == op.MULTIPLY and 0 in degrees) or (code == op.DIVIDE and not degrees[1])
    if is_multiple or code in (op.ADD, op.NEGATE) or len(term.formula) == 1:
        return Degree(max(degrees))
    if code == op.MULTIPLY:
        degree = sum(degrees)
    else:
        degree = degrees[0] * term.formula[2] if term.formula[0] == op.WHOLE_POWER else _HIGHER
    return Degree(min(degree, _HIGHER), is_term=degree >= _HIGHER)


def nested_terms(
    scaled: Sequence[tuple[Any, Any]], describe: Describe
) -> Iterator[tuple[Any, Term]]:
    """The sum of (node, scale) pairs as terms with their factors.

    A node that lies inside another joins that one's term, which has its variables already.
    """
    scales: dict[int, Any] = {}
    for node, scale in scaled:
        scales[id(node)] = scales.get(id(node), 0.0) + scale
    scales = {key: scale for key, scale in scales.items() if is_random(scale) or scale}
    inner_first = [n for n in postorder([node for node, _ in scaled], {}) if id(n) in scales]
    taken: dict[int, Any] = {}
    for outer in (node for node in reversed(inner_first) if id(node) not in taken):
        inside = list(postorder([outer], taken))
        taken.update(dict.fromkeys(map(id, inside)))
        members = [(node, scales[id(node)]) for node in inside if id(node) in scales]
        if len(members) == 1:
            yield scales[id(outer)], term_of(outer, describe)
            continue
        factor = max((scale for _, scale in members if not is_random(scale)), key=abs, default=1.0)
        parts = [(op.MULTIPLY, (node, (op.CONSTANT, scale / factor))) for node, scale in members]
        yield factor, term_of((op.ADD, parts), lambda n: n if isinstance(n, tuple) else describe(n))
