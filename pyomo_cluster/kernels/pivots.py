"""What keeps the pivots of a factorisation away from zero."""

from __future__ import annotations

from typing import Any, NamedTuple

from .lanes import inlined, larger, magnitude

_NOISE = 1e-15


class Shifts(NamedTuple):
    """The regularisation: what is added to the magnitude of column and of row pivots."""

    primal: float
    dual: float


@inlined
def floored(pivot: Any, terms: Any, shift: float) -> Any:
    """A pivot's magnitude: at least its shift, and the rounding error of the `terms` in it."""
    return larger(magnitude(pivot), larger(_NOISE * terms, shift))
