"""Counts, sizes and times in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal

_STEPS = {
    "reading the model": ("translate",),
    "preparing": ("presolve", "analysis", "scaling", "extensive form"),
    "solving": (),
    "checking": ("checks",),
    "loading the solution": ("load",),
}
"""The phases of `Solution.timings` that each step stands for. Solving takes what is left."""


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 scenario" and "2,000 scenarios"."""
    return f"{spelled(count)} {noun if count == 1 else plural or noun + 's'}"


def size_in_words(variables: int, rows: int) -> str:
    return f"{counted(variables, 'variable')} and {counted(rows, 'constraint')}"


def time_in_words(timings: Mapping[str, float]) -> str:
    """The total of `Solution.timings`, and what it was spent on."""
    total = timings.get("total", 0.0)
    spent = {step: sum(timings.get(name, 0.0) for name in own) for step, own in _STEPS.items()}
    spent["solving"] = total - sum(spent.values())
    parts = ", ".join(f"{seconds:.2f} {step}" for step, seconds in spent.items() if seconds)
    return f"{total:.2f} seconds ({parts})"


def spelled(count: int) -> str:
    """A count for a message. It may be too large for a float."""
    return f"{count:,}" if count < 10**15 else f"{Decimal(int(count)):.2e}"
