"""How the words between an LP file's blanks split into tokens.

CPLEX reads `unit-1` as a difference. Gurobi and SCIP write it as one name, and keep every operator
apart from the names. So the file as a whole has to show which is meant.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from itertools import filterfalse

_NAME = r"[^\s\d.+\-*^<>=:\[\]/](?:[^\s+\-*^<>=:\[\]]+|\[[^\s\[\]]*\])*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\d.])"
_TOKEN = re.compile(rf"{_NAME}|{_NUMBER}|<?->|[<>]=?|=[<>=]?|[\d.]+|\S", re.ASCII)
is_name = re.compile(_NAME, re.ASCII).match

_WRITERS = re.compile(r"^\\ (?:LP format - for model browsing|SCIP STATISTICS)", re.MULTILINE)
could_be_name = re.compile(r"[^-+*^<>=/\]\[]|\[\w+\]").match
_NUMBERED = re.compile(r"-\d+(?![\w.])").search


def keeps_operators_apart(comments: str) -> bool:
    """Whether the file's opening comments are those of Gurobi or SCIP."""
    return bool(_WRITERS.search(comments))


def compounds(words: Iterable[str]) -> dict[str, list[str]]:
    """The words that CPLEX reads as several tokens, with those tokens."""
    split = ((word, _TOKEN.findall(word)) for word in filterfalse(str.isidentifier, words))
    return {word: tokens for word, tokens in split if len(tokens) > 1}


def whole_names(
    split: dict[str, list[str]],
    words: Collection[str],
    listed: Collection[str],
    in_a_difference: Collection[str],
    apart: bool,
) -> tuple[set[str], set[str]]:
    """The compounds that are names, and those of which that is in doubt.

    Args:
        split: the `compounds` among the file's `words`.
        listed: those that stand where only a name can, such as in a list of integers.
        in_a_difference: those that stand where no name can, as `x-2` does in `x-2 y`.
        apart: whether the file's writer is known to keep operators apart.
    """
    candidates = set(filter(could_be_name, split))
    hyphenated = {word for word in candidates if _is_hyphenated(split[word])}
    of_variables = {word for word in candidates if _is_made_of(split[word], words)}
    declared = {word for word in candidates if word in listed}
    if apart:
        names = (candidates - of_variables) | hyphenated | declared
        return names.difference(in_a_difference), of_variables - declared
    declared = (declared & hyphenated) - of_variables
    numbered = set(filter(_NUMBERED, hyphenated)).difference(in_a_difference)
    if candidates - hyphenated or hyphenated.intersection(in_a_difference):
        return declared, numbered - of_variables - declared
    if declared or (numbered - of_variables and ("+" in words or "-" in words)):
        return hyphenated, hyphenated - declared
    return set(), numbered | (hyphenated - of_variables)


def _is_hyphenated(tokens: list[str]) -> bool:
    operators = {token for token in tokens if token[0] in "+-*^<>=/"}
    return bool(is_name(tokens[0]) and operators) and operators <= {"-", "->"}


def _is_made_of(tokens: list[str], words: Collection[str]) -> bool:
    """Whether the tokens have names, each of which also stands alone."""
    names = list(filter(is_name, tokens))
    return bool(names) and all(name in words for name in names)
