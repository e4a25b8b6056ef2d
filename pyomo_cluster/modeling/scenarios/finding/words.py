"""What the names in a model suggest."""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import IntEnum


class Hint(IntEnum):
    """A name's meaning. Its value is its weight as evidence for scenarios."""

    TIME = -4
    THINGS = -3
    NONE = 0
    MAYBE = 1
    SCENARIOS = 6


_WORDS = {
    Hint.TIME: "t|time(step|slice|slot)?|hour|hr|period|step|stage|week|month|"
    "minute|snapshot|horizon",
    Hint.THINGS: "node|plant|unit|gen(erator)?|product|item|crop|bus(se|e)?|line|branche?|arc|edge|"
    "region|zone|site|location|customer|facilit(y|ie)|tech(nolog(y|ie))?|asset|machine",
    Hint.SCENARIOS: r"scen\w*|scn|omega|outcome|reali[sz]ation|sample|contingenc(y|ie)|weather",
    Hint.MAYBE: "s|w|sc|case|state|outage|draw|trial",
}
_PATTERNS = {hint: re.compile(f"({text})s?") for hint, text in _WORDS.items()}
_PRICE = re.compile("(price|cost|tariff|fee|penalt(y|ie))s?")
_PROBABILITY = re.compile(r"prob\w*|p|pr|pi|likelihoods?|chances?")


def hint_of(names: Iterable[str]) -> Hint:
    """The most telling of the names' meanings. `scenario_nodes` is nodes, not scenarios."""
    hints = []
    for name in names:
        words = _words(name)
        found = (h for h, pattern in _PATTERNS.items() if any(map(pattern.fullmatch, words)))
        hints.append(next(found, Hint.NONE))
    return max(hints, key=abs, default=Hint.NONE)


def differ_in_kind(one: str, other: str) -> bool:
    """Whether two Sets are called after different things, such as scenarios and hours."""
    hints = {min(hint_of([name]), Hint.MAYBE) for name in (one, other)}
    return len(hints - {Hint.NONE}) > 1


def names_a_probability(name: str) -> bool:
    words = _words(name)
    return any(
        _PROBABILITY.fullmatch(word) and (len(word) > 2 or len(words) == 1) for word in words
    )


def names_a_price(name: str) -> bool:
    return any(map(_PRICE.fullmatch, _words(name))) and not names_a_probability(name)


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
