"""One kernel that runs any formula's tape over all of its occurrences, so no model is compiled.

A tape is a list of instructions (operation, a, b), and instruction k leaves its result in register
k. A register holds a run of occurrences, so the cost of interpreting is shared between them.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from ..support import operations as op
from .compiling import inlined, kernel
from .lanes import LANES, add, at, load, load_run, store, store_run, where
from .signatures import Floats, Ints

RUN = 4 * LANES
"""The occurrences in one register."""


class Program(NamedTuple):
    """The tapes of several formulas, one after another.

    Row f of `table` has the formula's first and last instruction, its number K of occurrences, and
    where its (a, K) `inputs`, its (c, K) `constants` and its (outputs, K) `places` start.
    """

    table: Annotated[np.ndarray, np.int64, 2]
    instructions: Ints
    literals: Floats
    inputs: Ints
    constants: Floats
    places: Ints


@inlined
def _function(code: int, x: float) -> float:
    if code == op.SIN:
        return math.sin(x)
    if code == op.COS:
        return math.cos(x)
    if code == op.EXP:
        return math.exp(x)
    if code == op.LOG:
        return math.log(x)
    if code == op.SQRT:
        return math.sqrt(x)
    if code == op.ABS:
        return abs(x)
    if code == op.SIGN:
        return 1.0 if x > 0.0 else -1.0 if x < 0.0 else x
    if code == op.LOG10:
        return math.log10(x)
    if code == op.TAN:
        return math.tan(x)
    if code == op.ASIN:
        return math.asin(x)
    if code == op.ACOS:
        return math.acos(x)
    if code == op.ATAN:
        return math.atan(x)
    if code == op.SINH:
        return math.sinh(x)
    if code == op.COSH:
        return math.cosh(x)
    if code == op.TANH:
        return math.tanh(x)
    if code == op.ASINH:
        return math.asinh(x)
    if code == op.ACOSH:
        return math.acosh(x)
    return math.atanh(x)


@inlined
def _of_two(code: int, a: float, b: float) -> float:
    if code == op.POWER:
        return math.pow(a, b)
    if code == op.ATAN2:
        return math.atan2(a, b)
    if a != a or b != b:
        return math.nan
    if code == op.MIN:
        return min(a, b)
    if code == op.MAX:
        return max(a, b)
    holds = a < b if code == op.LESS else a <= b if code == op.LESS_EQUAL else a == b
    return 1.0 if holds else 0.0


@kernel
def run(
    program: Program, x: Floats, missing: float, work: Floats, out: Floats, spill: Floats
) -> None:
    """Add every output to its place p in `out`, or if that is negative to `spill[~p]`.

    An input with a negative index is `missing`. `work` needs RUN numbers for each instruction of
    the longest tape. A function outside its domain gives NaN or an infinity.
    """
    table, instructions = program.table, program.instructions
    for f in range(len(table)):
        first, last, count = table[f, 0], table[f, 1], table[f, 2]
        for start in range(0, count, RUN):
            width = min(RUN, count - start)
            for k in range(first, last):
                code, here = at(instructions, 3 * k), (k - first) * RUN
                one, other = at(instructions, 3 * k + 1), at(instructions, 3 * k + 2)
                a, b = one * RUN, other * RUN
                if code == op.MULTIPLY:
                    for i in range(0, width, LANES):
                        store_run(work, here + i, load_run(work, a + i) * load_run(work, b + i))
                elif code == op.OUTPUT:
                    source = table[f, 5] + other * count + start
                    for i in range(width):
                        place = at(program.places, source + i)
                        if place >= 0:
                            add(out, place, load(work, a + i))
                        else:
                            add(spill, ~place, load(work, a + i))
                elif code == op.SCALE:
                    for i in range(0, width, LANES):
                        factor = load_run(work, b + i)
                        scaled = where(factor == 0.0, 0.0, factor * load_run(work, a + i))
                        store_run(work, here + i, scaled)
                elif code == op.ADD:
                    for i in range(0, width, LANES):
                        store_run(work, here + i, load_run(work, a + i) + load_run(work, b + i))
                elif code == op.SUBTRACT:
                    for i in range(0, width, LANES):
                        store_run(work, here + i, load_run(work, a + i) - load_run(work, b + i))
                elif code == op.DIVIDE:
                    for i in range(0, width, LANES):
                        store_run(work, here + i, load_run(work, a + i) / load_run(work, b + i))
                elif code == op.NEGATE:
                    for i in range(0, width, LANES):
                        store_run(work, here + i, -1.0 * load_run(work, a + i))
                elif code == op.VARIABLE:
                    source = table[f, 3] + one * count + start
                    for i in range(width):
                        j = at(program.inputs, source + i)
                        store(work, here + i, load(x, j) if j >= 0 else missing)
                elif code == op.CONSTANT:
                    source = table[f, 4] + one * count + start
                    for i in range(width):
                        store(work, here + i, load(program.constants, source + i))
                elif code == op.LITERAL:
                    for i in range(width):
                        store(work, here + i, load(program.literals, k))
                elif code < op.NEGATE:
                    for i in range(width):
                        store(work, here + i, _of_two(code, load(work, a + i), load(work, b + i)))
                else:
                    for i in range(width):
                        store(work, here + i, _function(code, load(work, a + i)))
