"""What keeps the pivots of a factorisation away from zero."""

from __future__ import annotations

from typing import Any, NamedTuple

from .compiling import inlined
from .lanes import larger, magnitude, where

_NOISE = 1e-15


class Regularization(NamedTuple):
    """The regularisation: what is added to the magnitude of column and of row pivots."""

    primal: float
    dual: float


@inlined
def floored(pivot: Any, terms: Any, shift: float, sign: float, indefinite: bool) -> Any:
    """A pivot whose magnitude is at least its shift, and the rounding error of the `terms` in it.

    It gets the `sign` that a convex problem gives it. In an `indefinite` matrix a pivot above that
    floor keeps its own, and the signs then show the inertia.
    """
    least = larger(_NOISE * terms, shift)
    if indefinite:
        return where(magnitude(pivot) > least, pivot, sign * least)
    return sign * larger(magnitude(pivot), least)
