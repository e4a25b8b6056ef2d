"""Functions that a model brings with it. A formula calls one by its number here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..support import operations as op
from .terms import OF_STEP, Formula

External = Callable[[list[float], int], Sequence[float]]
"""From the arguments and an order to the value, the slopes, and the upper triangle of the second
derivatives column by column. It may end after those of that order."""

_FUNCTIONS: list[External] = []


def number_for(function: External) -> int:
    _FUNCTIONS.append(function)
    return len(_FUNCTIONS) - 1


def results_of(number: int, arguments: np.ndarray, order: int) -> np.ndarray:
    """(results, K) from (arguments, K). A point outside the function's domain gives NaN."""
    found = np.full((_width(len(arguments)), arguments.shape[1]), np.nan)
    for k in np.flatnonzero(np.isfinite(arguments).all(axis=0)):
        try:
            own = np.array(_FUNCTIONS[number](arguments[:, k].tolist(), order), dtype=complex)
        except (ValueError, ArithmeticError):
            continue
        found[: len(own), k] = np.where(own.imag == 0, own.real, np.nan)
    return found


class Call(NamedTuple):
    """The formula's step that calls, and the places of its `results` among those of all calls."""

    step: int
    number: int
    arguments: list[int]
    results: range


@lru_cache(maxsize=4096)
def calls_of(formula: Formula) -> list[Call]:
    calls, start = [], 0
    for step in (step for step in range(0, len(formula) - 1, 3) if formula[step] == op.CALL):
        arguments = [formula[step + 1]]
        while arguments[0] % 3 == OF_STEP and formula[first := arguments[0]] == op.PAIR:
            arguments[:1] = formula[first + 1 : first + 3]
        results = range(start, start := start + _width(len(arguments)))
        calls.append(Call(step, formula[step + 2], arguments, results))
    return calls


def result_count(formula: Formula) -> int:
    return sum(len(call.results) for call in calls_of(formula))


def _width(arguments: int) -> int:
    return (arguments + 1) * (arguments + 2) // 2
