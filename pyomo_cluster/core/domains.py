"""The values that options take, and how they are read from text."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import OptionError
from ..support.spelling import suggestion


@dataclass(frozen=True)
class Domain:
    """The values that an option takes. `parse` also reads them from text, or raises."""

    text: str
    parse: Callable[[Any], Any]
    choices: tuple[str, ...] = ()

    def value_of(self, name: Any, given: Any) -> Any:
        """Or an error that names the option."""
        try:
            return self.parse(given)
        except (TypeError, ValueError):
            raise OptionError(
                f"option {name} is {given!r}; give {self.text}" + suggestion(given, self.choices)
            ) from None


def one_of(*choices: str) -> Domain:
    return Domain(", ".join(choices), lambda v: choices[choices.index(str(v).lower())], choices)


def number(text: str, kind: type, allowed: Callable[[float], bool], *words: Any) -> Domain:
    def parse(value: Any) -> Any:
        if value in words:
            return value
        given = float(value)
        if isinstance(value, bool) or not allowed(given) or kind(given) != given:
            raise ValueError(value)
        return kind(given)

    return Domain(text, parse)


def _flag(value: Any) -> bool:
    return ("false", "true", "0", "1", "no", "yes", "off", "on").index(str(value).lower()) % 2 == 1


def parse_probabilities(value: Any) -> Any:
    """Text is numbers or name=number pairs, with commas between them, or else a Param's name."""
    if not isinstance(value, str) or not re.search(r"=|^[\s\[(]*[-+.\d]", value):
        return value
    pairs = [part.rpartition("=") for part in value.strip("[]() ").split(",")]
    if "=" not in value:
        return [float(each) for _, _, each in pairs]
    named = {name.strip(): float(each) for name, _, each in pairs}
    if len(named) < len(pairs):
        raise ValueError(value)
    return named


def named_values(value: Any) -> dict[str, Any] | None:
    """Text is name=value pairs, with commas or spaces between them."""
    if isinstance(value, str):
        value = [pair.split("=") for pair in re.findall(r"[^,\s]+", re.sub(r"\s*=\s*", "=", value))]
    return None if value is None else {str(name): each for name, each in dict(value).items()}


FLAG = Domain("true or false", _flag)
POSITIVE = number("a positive number", float, lambda v: 0 < v < math.inf, None)
COUNT = number("a whole number, 0 or more", int, lambda v: 0 <= v < math.inf, None)
PAIRS = Domain("a dict, or name=value pairs with commas between them", named_values)
