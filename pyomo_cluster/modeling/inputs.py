"""The translation of whatever the solver and the studies take from Pyomo."""

from __future__ import annotations

from typing import Any

from ..core.options import Options
from ..core.reshaping import relaxed
from ..support.garbage import without_collection
from .scenarios.model import translate_model
from .translation import Translatable, Translation


def translate(
    source: Any,
    options: Options,
    studied: bool = False,
    earlier: Translation | None = None,
    keep_results: bool = False,
) -> Translation:
    """Translate a Pyomo model or a scenario tree, which is left as it was.

    This uses up the options `READING`, so leave those out when solving the problem. A model that
    is `studied` must have scenarios, and their probabilities matter, so it is read more closely.
    Of a model that has an `earlier` translation, only the changes are read. A tree keeps its own.
    It forgets its last solution, unless the caller wants to `keep_results`.
    """
    with without_collection():
        if isinstance(source, Translatable):
            translation = source._translate(options, keep_results)
        else:
            translation = translate_model(source, options, studied, earlier)
    if (
        options.relax_integers
        and (plain := relaxed(translation.problem)) is not translation.problem
    ):
        translation.problem, translation.is_relaxed = plain, True
    return translation
