"""Probabilities as files and users give them: by name or in order, and perhaps rounded."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .matrices import as_floats
from .positions import first_of
from .spelling import suggestion_or_list

RESCALED_WITHIN = 1e-3
"""Probabilities whose sum is this close to one are rescaled; others are refused."""

_SUM_TOLERANCE = 1e-8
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
    if abs(total - 1) > RESCALED_WITHIN + _SUM_TOLERANCE:
        raise error(f"{finding}{listing}; they must sum to 1, within {RESCALED_WITHIN:g}")
    if abs(total - 1) > _SUM_TOLERANCE:
        warn(f"{finding}; rescaled to 1")
    return values / total


def check_each(values: np.ndarray, names: Sequence[Any], error: type[Exception], kind: str) -> None:
    """Refuse a probability that is negative or no number."""
    if (s := first_of(~(np.isfinite(values) & (values >= 0)))) is not None:
        raise error(
            f"{kind} '{names[s]}' has probability {values[s]:g}; it must lie between 0 and 1"
        )


def probabilities_of(given: Any, names: Sequence[Any]) -> np.ndarray:
    """One probability per name, from None (all equal), a sequence, a dict or a Series."""
    if given is None:
        return np.full(len(names), 1 / max(len(names), 1))
    if hasattr(given, "keys") and not _by_position(given, names):
        known, spelled = set(names), {str(name): name for name in names}
        # Keys that come from a command line are text, whatever the names are.
        given = {k if k in known else spelled.get(k, k): given[k] for k in given.keys()}  # noqa: SIM118
        lacking = [name for name in names if name not in given]
        if unknown := [name for name in given if name not in known]:
            name = unknown[0]
            hint = suggestion_or_list(name, lacking, "none is given for") if lacking else ""
            raise InputError(f"a probability is given for '{name}', which is not a scenario{hint}")
        if lacking:
            raise InputError(
                f"scenario '{lacking[0]}' has no probability; give one for each scenario"
            )
        given = [given[name] for name in names]
    values = as_floats(given, "probabilities")
    if values.shape != (len(names),):
        raise InputError(
            f"probabilities has shape {values.shape}, but there are {len(names)} scenarios; "
            "give one number for each"
        )
    return values


def _by_position(series: Any, names: Sequence[Any]) -> bool:
    """Whether a Series is in the scenarios' order already, or it or they are only numbered."""
    if isinstance(series, Mapping):
        return False
    labels = list(series.keys())
    numbered = isinstance(names, range) or labels == list(range(len(labels)))
    return labels == list(names) or (numbered and set(labels) != set(names))
