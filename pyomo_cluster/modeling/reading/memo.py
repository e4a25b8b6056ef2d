"""What one reading of a model hands on to the next."""

from __future__ import annotations

from collections.abc import Callable
from operator import is_
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

_Result = TypeVar("_Result")


class Memo:
    """The last result of each step, which stands for as long as the step's inputs are equal.

    Nothing is told of a change: every reading computes the inputs from the model again.
    """

    def __init__(self) -> None:
        self._steps: dict[str, tuple[tuple[Any, ...], Any]] = {}

    def call(self, step: str, function: Callable[..., _Result], *inputs: Any) -> _Result:
        """`function(*inputs)`. Nobody may change the inputs or the result afterwards."""
        if (result := self.recall(step, inputs)) is None:
            self.keep(step, inputs, result := function(*inputs))
        return result

    def recall(self, step: str, inputs: tuple[Any, ...]) -> Any:
        """What was kept for these inputs, or None."""
        known, result = self._steps.get(step, (None, None))
        return result if equal(inputs, known) else None

    def keep(self, step: str, inputs: tuple[Any, ...], result: Any) -> None:
        self._steps[step] = inputs, result


def equal(one: Any, other: Any) -> bool:
    """Numbers, arrays, matrices and tuples count by value, and a list by its items' identity."""
    if one is other or type(one) is not type(other):
        return one is other
    if isinstance(one, np.ndarray):
        alike = one.shape == other.shape and one.dtype == other.dtype
        return alike and one.tobytes() == other.tobytes()
    if isinstance(one, tuple | list):
        same = equal if isinstance(one, tuple) else is_
        return len(one) == len(other) and all(map(same, one, other))
    if isinstance(one, sp.csr_array):
        return equal(*((m.shape, m.indptr, m.indices, m.data) for m in (one, other)))
    return isinstance(one, int | float | str) and one == other
