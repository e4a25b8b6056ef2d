"""The largest problems that are built. A larger one is refused before any work is done on it."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import Any

from ..errors import InputError
from .words import spelled

MAX_SCENARIOS = 2_000_000
"""The most scenarios that are enumerated, or that each get a name or a model of their own."""

MAX_VARIABLES = 200_000_000
"""The most scenario variables that one rank builds."""


def length(items: Any) -> int:
    """`len`, also of a range that is too long for it."""
    if isinstance(items, range):
        return max(0, -((items.start - items.stop) // items.step))
    return len(items)


def check_scenarios(count: int, what: str, advice: str = "take fewer") -> None:
    if count > MAX_SCENARIOS:
        raise InputError(
            f"{what} {spelled(count)} scenarios, and the limit is {MAX_SCENARIOS:,}; {advice}"
        )


def listed_scenarios(names: Iterable[Any], what: str, advice: str) -> list[Any]:
    """The names as a list. An iterator is followed only as far as the limit."""
    if hasattr(names, "__len__"):
        check_scenarios(length(names), what, advice)
    found = list(islice(names, MAX_SCENARIOS + 1))
    check_scenarios(len(found), f"{what} at least", advice)
    return found


def check_variables(
    variables: int, scenarios: int, of: str, ranks: int, advice: str = "take fewer scenarios"
) -> None:
    """Refuse more variables than `ranks` processes build. `of` says whose the scenarios are."""
    if variables > MAX_VARIABLES * ranks:
        raise InputError(
            f"the {spelled(scenarios)} scenarios of {of} have {spelled(variables)} variables, "
            f"and one process builds at most {MAX_VARIABLES:,}; run on more MPI ranks, or {advice}"
        )


def check_sample(scenarios: int, ranks: int) -> None:
    """Refuse, with no file read, a sample that is too large even at one variable per scenario."""
    if scenarios > MAX_VARIABLES * ranks:
        raise InputError(
            f"a sample of {spelled(scenarios)} scenarios has at least as many variables, and one "
            f"process builds at most {MAX_VARIABLES:,}; take a smaller sample"
        )
