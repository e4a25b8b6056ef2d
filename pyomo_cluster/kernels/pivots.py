"""What keeps the pivots of a factorisation away from zero."""

from __future__ import annotations

from typing import Any, NamedTuple

from .compiling import inlined
from .lanes import larger, magnitude, where

_NOISE, _DAMPING = 1e-15, 1e3


class Regularization(NamedTuple):
    """The regularisation: what is added to the magnitude of column and of row pivots."""

    primal: float
    dual: float


@inlined
def floored(pivot: Any, terms: Any, shift: float, sign: float, indefinite: bool) -> Any:
    """A pivot whose magnitude is at least its shift, and the rounding error of the `terms` in it.

    It gets the `sign` that a convex problem gives it. One that plainly has the other sign shows
    that errors are growing from column to column. It is made large, which ends that growth as
    skipping it would (Wright, 1999). In an `indefinite` matrix a pivot above the floor keeps its
    sign, and the signs then show the inertia.
    """
    noise = _NOISE * terms
    least = larger(noise, shift)
    if indefinite:
        return where(magnitude(pivot) > least, pivot, sign * least)
    wrong = -sign * pivot
    return sign * larger(where(wrong > noise, _DAMPING * wrong, magnitude(pivot)), least)
