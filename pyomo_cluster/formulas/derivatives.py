"""A formula's tape, with its exact first and second derivatives.

One reverse sweep gives both, by the edge pushing of Gower and Mello (2012). The sweep works on
instructions and not on numbers, so it runs once for each formula, and finds the Hessian's pattern.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..support import operations as op
from ..support.clock import check_time
from .external import Call, calls_of
from .terms import OF_CONSTANT, OF_STEP, Formula

_ZERO = -1
"""In place of a register."""


class Tape(NamedTuple):
    """The instructions of `kernels.tape` for `coefficient * formula`.

    The coefficient is one more constant, and the row's multiplier one more variable. The results
    of external functions are further constants. The first
    output is the value. From order 1, the slope by each variable of `sloped` follows. From order 2
    come those slopes times the multiplier, and then the second derivatives by the `pairs`, times
    the multiplier too.
    """

    instructions: np.ndarray
    literals: np.ndarray
    sloped: np.ndarray
    pairs: np.ndarray


class _Writer:
    """Appends instructions, but none twice and none that a zero or a one makes needless."""

    def __init__(self) -> None:
        self.instructions: list[tuple[int, int, int]] = []
        self.literals: dict[float, int] = {}
        self._known: dict[tuple[int, int, int], int] = {}
        self.one, self.minus_one = self.number(1.0), self.number(-1.0)

    def emit(self, code: int, a: int, b: int = 0) -> int:
        register = self._known.setdefault((code, a, b), len(self.instructions))
        if register == len(self.instructions):
            self.instructions.append((code, a, b))
        return register

    def number(self, value: float) -> int:
        if value not in self.literals:
            self.literals[value] = self.emit(op.LITERAL, len(self.literals))
        return self.literals[value]

    def plus(self, a: int, b: int) -> int:
        return max(a, b) if _ZERO in (a, b) else self.emit(op.ADD, min(a, b), max(a, b))

    def times(self, a: int, b: int) -> int:
        a, b = min(a, b), max(a, b)
        if a in (_ZERO, self.one):
            return b if a == self.one else _ZERO
        if a == self.minus_one:
            code, inner, _ = self.instructions[b]
            return self.one if a == b else inner if code == op.NEGATE else self.emit(op.NEGATE, b)
        for one, other in ((a, b), (b, a)):
            if self.instructions[other][0] == op.CONSTANT:
                return self.emit(op.SCALE, one, other)
        return self.emit(op.MULTIPLY, a, b)

    def guarded(self, slope: int, value: int) -> int:
        """The product, which is zero with the value, even where the slope does not exist."""
        if _ZERO in (slope, value) or slope in (self.one, self.minus_one):
            return self.times(slope, value)
        return self.emit(op.SCALE, slope, value)

    def scaled(self, factor: float, a: int) -> int:
        return self.times(self.number(factor), a)

    def inverse(self, a: int) -> int:
        return self.emit(op.DIVIDE, self.one, a)

    def whole_power(self, a: int, exponent: int) -> int:
        return self.times(a, self.whole_power(a, exponent - 1)) if exponent else self.one


def _of_function(w: _Writer, code: int, a: int, f: int) -> tuple[int, int]:
    """The first and second derivative of f, which is a function of a."""
    if code in (op.NEGATE, op.ABS):
        return w.minus_one if code == op.NEGATE else w.emit(op.SIGN, a), _ZERO
    if code == op.EXP:
        return f, f
    if code in (op.LOG, op.LOG10):
        slope = w.scaled(1.0 if code == op.LOG else 1 / math.log(10), w.inverse(a))
        return slope, w.scaled(-1.0, w.times(slope, w.inverse(a)))
    if code == op.SQRT:
        slope = w.scaled(0.5, w.inverse(f))
        return slope, w.scaled(-0.5, w.times(slope, w.inverse(a)))
    if code in (op.SIN, op.COS):
        slope = w.emit(op.COS, a) if code == op.SIN else w.scaled(-1.0, w.emit(op.SIN, a))
        return slope, w.scaled(-1.0, f)
    if code in (op.SINH, op.COSH):
        return w.emit(op.COSH if code == op.SINH else op.SINH, a), f
    if code in (op.TAN, op.TANH):
        sign = 1.0 if code == op.TAN else -1.0
        slope = w.plus(w.one, w.scaled(sign, w.times(f, f)))
        return slope, w.scaled(2 * sign, w.times(f, slope))
    # The inverse functions have slopes of 1 / q or 1 / sqrt(q), where q is quadratic in a.
    sign = -1.0 if code in (op.ASIN, op.ACOS, op.ATANH) else 1.0
    q = w.plus(w.minus_one if code == op.ACOSH else w.one, w.scaled(sign, w.times(a, a)))
    if code in (op.ATAN, op.ATANH):
        return w.inverse(q), w.scaled(-2 * sign, w.times(a, w.whole_power(w.inverse(q), 2)))
    slope = w.scaled(-1.0 if code == op.ACOS else 1.0, w.inverse(w.emit(op.SQRT, q)))
    return slope, w.scaled(-sign, w.times(w.times(a, slope), w.inverse(q)))


def _partials(w: _Writer, code: int, a: int, b: int, f: int, varies: bool) -> tuple[int, ...]:
    """Of f = a (code) b, the derivatives by a, b, aa, ab and bb. `varies`: b holds a variable."""
    if code in (op.ADD, op.SUBTRACT):
        return w.one, w.one if code == op.ADD else w.minus_one, _ZERO, _ZERO, _ZERO
    if code == op.MULTIPLY:
        return b, a, _ZERO, w.one, _ZERO
    if code == op.SCALE:
        return b, _ZERO, _ZERO, _ZERO, _ZERO
    if code in (op.MIN, op.MAX):
        first = w.emit(op.EQUAL, a, f)
        return first, w.emit(op.SUBTRACT, w.one, first), _ZERO, _ZERO, _ZERO
    if code == op.ATAN2:
        r = w.inverse(w.plus(w.times(a, a), w.times(b, b)))
        by_a, by_b = w.times(b, r), w.scaled(-1.0, w.times(a, r))
        bend = w.scaled(2.0, w.times(by_a, by_b))
        cross = w.emit(op.SUBTRACT, w.times(by_b, by_b), w.times(by_a, by_a))
        return by_a, by_b, bend, cross, w.scaled(-1.0, bend)
    if code == op.DIVIDE:
        by_b = w.scaled(-1.0, w.times(f, r := w.inverse(b)))
        return r, by_b, _ZERO, w.scaled(-1.0, w.times(r, r)), w.scaled(-2.0, w.times(by_b, r))
    if code == op.WHOLE_POWER:
        slope, bend = w.whole_power(a, b - 1), w.whole_power(a, b - 2)
        return w.scaled(b, slope), _ZERO, w.scaled(b * (b - 1), bend), _ZERO, _ZERO
    if code != op.POWER:
        slope, bend = _of_function(w, code, a, f)
        return slope, _ZERO, bend, _ZERO, _ZERO
    less = w.plus(b, w.minus_one)
    lower = w.emit(op.POWER, a, less)
    # An exponent of 0 or 1 in some scenarios must not lead to 0 * inf at a = 0.
    weights = b, w.times(b, less)
    exponents = (less, w.plus(less, w.minus_one))
    slope, bend = (
        w.times(c, w.emit(op.POWER, a, w.times(e, w.emit(op.ABS, w.emit(op.SIGN, c)))))
        for c, e in zip(weights, exponents, strict=True)
    )
    if not varies:
        return slope, _ZERO, bend, _ZERO, _ZERO
    by_b = w.emit(op.SCALE, log := w.emit(op.LOG, a), f)  # a base of zero is no fault
    return (
        slope,
        by_b,
        bend,
        w.times(lower, w.plus(w.one, w.times(b, log))),
        w.emit(op.SCALE, log, by_b),
    )


def _by_node(
    w: _Writer, operands: list[int], partials: list[int]
) -> tuple[dict[int, int], dict[tuple[int, int], int]]:
    """The slopes, and then the upper triangle by columns, summed over operands that are one node.

    An operand that is no node is _ZERO.
    """
    slopes: dict[int, int] = {}
    bends: dict[tuple[int, int], int] = {}
    second = iter(partials[len(operands) :])
    for j, node in enumerate(operands):
        if node != _ZERO:
            slopes[node] = w.plus(slopes.get(node, _ZERO), partials[j])
        for i, other in enumerate(operands[: j + 1]):
            bend = next(second)
            if _ZERO not in (node, other):
                bend = w.plus(bend, bend) if i != j and node == other else bend
                bends[other, node] = w.plus(bends.get((other, node), _ZERO), bend)
    return slopes, bends


class _Sweep:
    """The reverse sweep. A node is a register that depends on a variable.

    In a formula that `branches`, the branch that is not taken may have no derivatives.
    """

    def __init__(self, w: _Writer, seed: tuple[int, int], second: bool, branches: bool) -> None:
        self._w, self._second, self._times = w, second, w.guarded if branches else w.times
        self.adjoints: dict[int, int] = defaultdict(lambda: _ZERO, [seed])
        self.edges: dict[int, dict[int, int]] = defaultdict(dict)

    def _add(self, i: int, j: int, value: int) -> None:
        if value != _ZERO:
            own, j = self.edges[max(i, j)], min(i, j)
            own[j] = self._w.plus(own.get(j, _ZERO), value)

    def push(self, node: int, slopes: dict[int, int], bends: dict[tuple[int, int], int]) -> None:
        """Replace a node by its operands, given its derivatives by them."""
        w, adjoint = self._w, self.adjoints.pop(node, _ZERO)
        for other, value in self.edges.pop(node, {}).items():
            for j, slope in slopes.items():
                pushed = self._times(slope, value)
                if other != node:
                    self._add(j, other, w.scaled(2.0, pushed) if j == other else pushed)
                    continue
                for k in (k for k in slopes if k <= j):
                    self._add(j, k, self._times(slopes[k], pushed))
        for (j, k), bend in bends.items() if self._second else ():
            self._add(j, k, self._times(bend, adjoint))
        for j, slope in slopes.items():
            self.adjoints[j] = w.plus(self.adjoints[j], self._times(slope, adjoint))


@lru_cache(maxsize=4096)
def tape_of(formula: Formula, variables: int, constants: int, order: int) -> Tape:
    """The tape with derivatives up to this order."""
    w = _Writer()
    inputs = [w.emit(op.VARIABLE, k) for k in range(variables + 1)]
    results: list[int] = []
    nodes: dict[int, tuple[int, int, int]] = {}
    varying = set(inputs)

    def register(operand: int) -> int:
        k, kind = divmod(operand, 3)
        if kind == OF_CONSTANT:
            return w.emit(op.CONSTANT, k)
        return results[k] if kind == OF_STEP else inputs[k]

    def result(call: Call, k: int) -> int:
        return w.emit(op.CONSTANT, constants + 1 + call.results[k])

    calls, called = {call.step: call for call in calls_of(formula)}, dict[int, Call]()
    for step in range(0, len(formula) - 1, 3):
        code, a, b = formula[step : step + 3]
        if code in (op.PAIR, op.CALL):
            results.append(result(calls[step], 0) if code == op.CALL else _ZERO)
            if code == op.CALL:
                called[results[-1]] = calls[step]
                varying.add(results[-1])
            continue
        a, b = register(a), register(b) if code < op.WHOLE_POWER else b
        results.append(w.whole_power(a, b) if code == op.WHOLE_POWER else w.emit(code, a, b))
        if code not in op.COMPARISONS and (a in varying or (code < op.PAIR and b in varying)):
            nodes[results[-1]] = code, a, b
            varying.add(results[-1])

    coefficient, root = w.emit(op.CONSTANT, constants), register(formula[-1])
    branches = not {op.SCALE, op.MIN, op.MAX}.isdisjoint(formula[:-1:3])
    sweep = _Sweep(w, (root, coefficient), order > 1, branches)
    for node in sorted([*nodes, *called], reverse=True) if order else ():
        check_time()
        if call := called.get(node):
            operands = list(map(register, call.arguments))
            partials = [result(call, k) for k in range(1, len(call.results))]
        else:
            code, a, b = nodes[node]
            operands = [a, b if code < op.PAIR else _ZERO]
            partials = list(_partials(w, code, a, b, node, operands[1] in varying))
        sweep.push(node, *_by_node(w, [k if k in varying else _ZERO for k in operands], partials))

    first, outputs = inputs[0], [w.times(coefficient, root)]
    sloped = [j for j in inputs if order and sweep.adjoints[j] != _ZERO]
    pairs = [(i, j) for i in inputs for j in sweep.edges[i]]
    outputs += [sweep.adjoints[j] for j in sloped]
    if order > 1:
        weighted = outputs[1:] + [sweep.edges[i][j] for i, j in pairs]
        outputs += [w.times(inputs[-1], each) for each in weighted]
    return Tape(
        *_needed(w, outputs),
        np.array(sloped, dtype=int) - first,
        np.array(pairs, dtype=int).reshape(-1, 2) - first,
    )


def _needed(w: _Writer, outputs: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The instructions that the outputs need, then those that write them out, and the literals."""
    needed = set(outputs)
    for k in range(len(w.instructions) - 1, -1, -1):
        code, a, b = w.instructions[k]
        if k in needed and code > op.OUTPUT:
            needed.update((a, b) if code < op.NEGATE else (a,))
    kept = np.array(sorted(needed))
    table = np.array(w.instructions)[kept]
    table = np.vstack([table, [(op.OUTPUT, each, k) for k, each in enumerate(outputs)]])
    codes = table[:, 0]
    for column, reads in ((1, codes >= op.OUTPUT), (2, (codes > op.OUTPUT) & (codes < op.NEGATE))):
        table[reads, column] = kept.searchsorted(table[reads, column])
    literals = np.zeros(len(table))
    literals[codes == op.LITERAL] = np.array(list(w.literals))[table[codes == op.LITERAL, 1]]
    return table.astype(np.int32), literals
