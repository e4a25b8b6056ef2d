"""Whether a strategy's factors fit in memory."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

import numpy as np

from ..errors import InputError

_MOST_ENTRIES = 2**31 - 1


def fits(size: float, entries: float) -> bool:
    return size <= available_memory() and entries <= _MOST_ENTRIES


def require_memory(name: str, size: float, entries: float, instead: str) -> None:
    """Refuse a strategy that needs `size` bytes, with `entries` in one factor, if it cannot fit."""
    if not fits(size, entries):
        available = available_memory()
        raise InputError(
            f"kkt='{name}' needs about {size / 1e9:.3g} GB for its factors, with {entries:.2g} "
            f"entries in one; the limits are {available / 1e9:.3g} GB and {_MOST_ENTRIES:.2g}. "
            f"Use {instead} instead"
        )


@cache
def available_memory() -> float:
    """Bytes of memory in this machine or container; infinite where that cannot be told."""
    limits = [np.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (text := container.read_text().strip()).isdigit():
        limits.append(int(text))
    return float(min(limits))
