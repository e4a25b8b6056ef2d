"""The operations of nonlinear formulas, by the numbers that readers and the kernel share."""

from __future__ import annotations

VARIABLE, CONSTANT, LITERAL, OUTPUT = range(4)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, SCALE, ATAN2, MIN, MAX = range(4, 13)
"""SCALE multiplies a by b, and gives zero where b is zero, whatever a is."""

LESS, LESS_EQUAL, EQUAL = COMPARISONS = range(13, 16)
"""These give one or zero."""

PAIR, WHOLE_POWER, CALL, NEGATE = range(16, 20)
"""PAIR adds b to the arguments a. CALL gives those to the external function with the number b."""

EXP, LOG, LOG10, SQRT, ABS, SIGN = range(20, 26)
SIN, COS, TAN, ASIN, ACOS, ATAN = range(26, 32)
SINH, COSH, TANH, ASINH, ACOSH, ATANH = range(32, 38)

IF, BETWEEN = range(38, 40)
"""Only readers use these. IF has a test and two branches. BETWEEN has three numbers, and then
whether each of the two comparisons is strict."""

FUNCTIONS = {
    **{"exp": EXP, "log": LOG, "log10": LOG10, "sqrt": SQRT, "abs": ABS},
    **{"sin": SIN, "cos": COS, "tan": TAN, "asin": ASIN, "acos": ACOS, "atan": ATAN},
    **{"sinh": SINH, "cosh": COSH, "tanh": TANH, "asinh": ASINH, "acosh": ACOSH, "atanh": ATANH},
}
"""The functions of one argument that a model may use, by Pyomo's names."""

NOT_SMOOTH = {ABS: "abs", MIN: "min", MAX: "max"} | dict.fromkeys(COMPARISONS, "a test")

ENTIRE = frozenset((ADD, SUBTRACT, MULTIPLY, WHOLE_POWER, NEGATE, EXP, SIN, COS, SINH, COSH, TANH))
"""These are smooth for all arguments."""
