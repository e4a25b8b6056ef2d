"""The right name that is nearest to a misspelt one, for messages."""

from __future__ import annotations

import difflib
import inspect
import re
from collections.abc import Callable, Iterable
from functools import wraps
from itertools import islice
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

_MOST_COMPARED = 50_000
"""Comparing more names than these would hold an error back for seconds."""

_MOST_LISTED = 10
_LIKENESS = 0.65
"""The least share of their letters that two names have in common. One wrong of three passes."""


def nearest(name: object, known: Iterable[object]) -> str | None:
    """The known name that `name` is most like, in any letter case, or None if it is like none.

    One that differs only in its numbers is no help: who asks for `G99` did not mean `G9`.
    """
    text = str(name)
    others = (each for each in map(str, islice(known, _MOST_COMPARED)) if each != text)
    by_letters = {each.lower(): each for each in others}
    wanted = text.lower()
    close = difflib.get_close_matches(wanted, by_letters, n=1, cutoff=_LIKENESS)
    if not close or (close[0] != wanted and _unnumbered(close[0]) == _unnumbered(wanted)):
        return None
    return by_letters[close[0]]


def suggestion(name: object, known: Iterable[object], otherwise: str = "") -> str:
    """The end of a message: "; did you mean 'x'?", or `otherwise` if no known name is near."""
    close = nearest(name, known)
    return otherwise if close is None else f"; did you mean '{close}'?"


def suggestion_or_list(name: object, known: Iterable[object], lead: str = "it has") -> str:
    """The end of a message: a `suggestion`, or else the first known names, after `lead`."""
    names = list(dict.fromkeys(map(str, islice(known, _MOST_COMPARED))))
    return suggestion(name, names, f"; {lead} {listed(names)}")


def listed(names: Iterable[object]) -> str:
    """The first few names, with commas between them, or "none"."""
    first = [str(name) for name in islice(names, _MOST_LISTED + 1)]
    return ", ".join([*first[:_MOST_LISTED], "..."][: len(first)]) or "none"


def _unnumbered(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def with_suggestions(function: _Function) -> _Function:
    """Decorates a function or a class, so that a misspelt keyword gets the nearest right one."""
    if isinstance(function, type):
        function.__init__ = with_suggestions(function.__init__)  # type: ignore[misc]
        return cast(_Function, function)
    parameters = inspect.signature(function).parameters.values()
    known = [each.name for each in parameters if each.kind is not each.VAR_POSITIONAL]

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        if unknown := [name for name in keywords if name not in known]:
            raise TypeError(
                f"{function.__qualname__}() got an unexpected keyword argument '{unknown[0]}'"
                + suggestion(unknown[0], known)
            )
        return function(*arguments, **keywords)

    return cast(_Function, checked)
