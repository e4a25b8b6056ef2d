"""The one rule for probabilities that a file or a user has rounded."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

RESCALED_WITHIN = 1e-3
"""Probabilities whose sum is this close to one are rescaled; others are refused."""

_ROUNDING = 1e-8
"""A sum this close to one is rescaled without a warning."""


def rescaled(
    values: np.ndarray,
    what: str,
    error: Callable[[str], Exception],
    warn: Callable[[str], None],
    listing: str = "",
) -> np.ndarray:
    """The probabilities of `what`, divided by their sum.

    `error` and `warn` take a message, to which they may add a place. `listing` shows the values
    in a refusal.
    """
    total = values.sum()
    finding = f"the probabilities of {what} sum to {total:.10g}"
    if abs(total - 1) > RESCALED_WITHIN + _ROUNDING:
        raise error(f"{finding}{listing}; they must sum to 1, within {RESCALED_WITHIN:g}")
    if abs(total - 1) > _ROUNDING:
        warn(f"{finding}; rescaled to 1")
    return values / total
