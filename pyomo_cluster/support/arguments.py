"""The refusal of an argument that is the wrong kind of thing."""

from __future__ import annotations

from typing import Any

from ..errors import InputError


def require(given: object, kind: Any, name: str, advice: str) -> None:
    """Refuse what is no instance of `kind`. The `advice` says what to give instead."""
    if not isinstance(given, kind):
        raise InputError(f"{name} is {kind_of(given)}; {advice}")


def kind_of(given: object) -> str:
    """Such as "a list", "an IndexedVar" or "None"."""
    return "None" if given is None else with_article(type(given).__name__)


def with_article(noun: str) -> str:
    return f"{'an' if noun[0].lower() in 'aeio' else 'a'} {noun}"
