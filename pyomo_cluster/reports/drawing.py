"""What all pictures share: colours, a figure without pyplot, legends and plain numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import MissingExtraError

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, SKY, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#666"

_OTHER_SCRIPTS = "\u0500"
"""The letters before this one are Latin, Greek and Cyrillic, which matplotlib's own font has."""

_WIDTH = 9.0
NEGLIGIBLE = 1e-4
"""A spread below this share of the values is the solver's rounding, and is drawn as none."""


def require_matplotlib() -> Any:
    """The class of figures, or an error that says how to get matplotlib."""
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError as error:
        raise MissingExtraError("Drawing pictures", "matplotlib", "plot") from error
    from .figure import InlineFigure

    return InlineFigure


def new_figure(*heights: float) -> tuple[Any, list[Any]]:
    """A figure, and its panels of these heights in inches, which share the horizontal axis."""
    figure = require_matplotlib()(figsize=(_WIDTH, sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    for axes in panels[:, 0]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e3e3e3")
        axes.set_axisbelow(True)
    return figure, list(panels[:, 0])


def add_legend(axes: Any, columns: int = 4) -> None:
    """Above the panel, where it hides nothing."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=9
        )


def plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{round(value, 10) + 0.0:,.10g}")


def literal(text: object) -> str:
    """Text in which matplotlib will not look for formulas."""
    return str(text).replace("$", r"\$")


def short_label(name: object, length: int, otherwise: str) -> str:
    """A name that is cut in its middle if it is long, or `otherwise` if the font may lack it."""
    text = str(name)
    if not text.isprintable() or any(letter >= _OTHER_SCRIPTS for letter in text):
        return otherwise
    half = length // 2
    return literal(text if len(text) <= length else f"{text[: half - 1]}…{text[-half:]}")


def span_of(values: np.ndarray) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    least = NEGLIGIBLE * max(abs(low), abs(high), 1.0)
    return (low, high) if high - low > least else (low - 10 * least, high + 12 * least)


def quantiles(
    values: np.ndarray, probability: np.ndarray, shares: Sequence[float] = (0.05, 0.95)
) -> np.ndarray:
    """The quantiles of each column of `values`, whose rows are scenarios."""
    order = np.argsort(values, axis=0)
    mass = np.cumsum(probability[order], axis=0)
    rank = np.array([(mass >= share).argmax(axis=0) for share in shares])
    return np.take_along_axis(np.take_along_axis(values, order, 0), rank, 0)
