"""The translation of whatever the solver and the studies take from Pyomo."""

from __future__ import annotations

from typing import Any

from pyomo.common.gc_manager import PauseGC

from ..options import Options
from .scenarios.model import translate_model
from .translation import Translatable, Translation


def translate(source: Any, options: Options, studied: bool = False) -> Translation:
    """Translate a Pyomo model or a scenario tree, which is left as it was.

    This uses up the options `READING`, so leave those out when solving the problem. A model that
    is `studied` must have scenarios, and their probabilities matter, so it is read more closely.
    """
    # Reading makes many objects and no garbage, and each collection would walk the whole model.
    with PauseGC():
        if isinstance(source, Translatable):
            return source._translate(options)
        return translate_model(source, options, studied)
