"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings

_PASSED_OVER = (__name__.partition(".")[0], "contextlib", "functools")


def warn(message: str, alike: int = 0) -> None:
    """Issue a `UserWarning` from the nearest caller outside this package.

    `alike` counts the further cases that get no warning of their own.
    """
    message += f" (and {alike} more like it)" if alike else ""
    frame, level = inspect.currentframe(), 1
    while (
        frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
