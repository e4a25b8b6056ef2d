"""Pyomo's external functions, in the form in which formulas call them."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.base.external import PythonCallbackFunction

from ...errors import InputError
from ...formulas.collecting import NotDifferentiable
from ...formulas.external import number_for

_DIFFERENCE = 1e-6
"""The relative step for second derivatives by differences. Their errors only slow the method."""

_NUMBERS: weakref.WeakKeyDictionary[Any, dict[tuple, float]] = weakref.WeakKeyDictionary()
"""Readers know an operand by its id, so each number is one object that stays alive."""


def operands_of(call: Any) -> tuple[Any, ...]:
    """The function's number, and then its arguments that are numbers."""
    function, arguments = call._fcn, list(call.args)
    is_python = isinstance(function, PythonCallbackFunction)
    if is_python and not (function._fgh or function._grad):
        raise NotDifferentiable(f"the external function {function.name}, which has no gradient,")
    if is_python:  # Pyomo adds the function's own number.
        arguments[-1] = str(arguments[-1]())
    texts = tuple(
        each if type(each) in native_types and type(each) not in native_numeric_types else None
        for each in (getattr(a, "value", a) if _is_text(a) else a for a in arguments)
    )
    known = _NUMBERS.setdefault(function, {})
    if texts not in known:
        known[texts] = float(number_for(_Bound(function, texts)))
    return known[texts], *(a for a, t in zip(arguments, texts, strict=True) if t is None)


def _is_text(argument: Any) -> bool:
    return not getattr(argument, "is_numeric_type", lambda: True)()


class _Bound:
    """A function with the arguments that are no numbers filled in. It keeps no model alive."""

    def __init__(self, function: Any, texts: tuple[Any, ...]) -> None:
        self._function, self._name, self._texts = weakref.ref(function), function.name, list(texts)
        self._places = [k for k, text in enumerate(texts) if text is None]
        self._order = 2
        if isinstance(function, PythonCallbackFunction):
            self._texts[-1] = int(float(texts[-1]))
            self._order = 2 if function._fgh or function._hess else 1

    def __call__(self, values: list[float], order: int) -> list[float]:
        if (function := self._function()) is None:
            raise InputError(f"the model that has the function {self._name} no longer exists")
        arguments, places = self._texts.copy(), self._places
        for place, value in zip(places, values, strict=True):
            arguments[place] = value
        value, slopes, bends = function.evaluate_fgh(arguments, fgh=min(order, self._order))
        found = [value, *(slopes[k] for k in places if order)]
        if order > self._order:
            return found + self._by_differences(values, found[1:])
        pairs = ((i, j) for j in places for i in places if i <= j and order == 2)
        return found + [bends[i + j * (j + 1) // 2] for i, j in pairs]

    def _by_differences(self, values: list[float], slopes: list[float]) -> list[float]:
        steps = _DIFFERENCE * np.where(np.equal(values, 0), 1.0, values)
        moved = [self((values + move).tolist(), 1)[1:] for move in np.diag(steps)]
        bends = (np.array(moved) - slopes) / steps[:, None]
        return ((bends + bends.T) / 2)[np.tril_indices(len(values))].tolist()
