"""Waiting for another thread inside a kernel."""

from __future__ import annotations

import ctypes
import sys
from typing import Any

from .compiling import inlined
from .lanes import call, published

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield

YIELD = ctypes.cast(_yield, ctypes.c_void_p).value or 0
"""The system's function that lets another thread run. Its address differs from one process to the
next, so a cached kernel must get it as an argument."""

_POLLS = 2000


@inlined
def wait_for(array: Any, index: int, yielding: int) -> None:
    """Return once `array[index]` is published. `yielding` is `YIELD`."""
    polls = 0
    while not published(array, index):
        polls += 1
        if polls > _POLLS:
            call(yielding)
