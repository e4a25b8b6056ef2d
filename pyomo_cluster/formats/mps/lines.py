"""The lines of an MPS or SMPS file: which are comments, and what their fields are."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

is_number = re.compile(
    r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ED][+-]?[0-9]+)?|INF|INFINITY)\Z", re.I
).match

_MARKS = ("*", "$", "#", "%", "!", "//")
_RULER = "".join(_MARKS) + "-="
# Columns 73 to 80 of a punched card hold its serial number.
_FIXED_LAYOUT = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})(?: {11}.{1,8})?")
_FIXED_WIDTH = 61
_MOST_FIELDS = 5


class Words(NamedTuple):
    """A text, split at its blanks.

    Attributes:
        texts, initials: each word, and the Latin-1 code of its first character, or that of "?".
        numbers, starts, counts, indents: of each line that has words. A start is its first word.
        marked: whether the line has a word that starts as a comment could.
    """

    texts: list[str]
    initials: np.ndarray
    numbers: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    indents: np.ndarray
    marked: np.ndarray


def words_of(text: str) -> Words:
    """Finds in arrays what `split` would on each line."""
    plain = text if text.isascii() else re.sub(r"[^\S\n ]", " ", text)
    data = b"\n" + plain.encode("latin-1", "replace")
    blank = np.frombuffer(data.translate(bytes(chr(k).isspace() for k in range(256))), bool)
    characters = np.frombuffer(data, np.uint8)
    places = np.flatnonzero(blank[:-1] > blank[1:]) + 1
    breaks = np.flatnonzero(characters == ord("\n"))
    starts = places.searchsorted(breaks)
    counts = np.diff(starts, append=len(places))
    lines, initials = np.flatnonzero(counts), characters[places]
    starts, marked = starts[lines], np.zeros(len(lines), dtype=bool)
    marked[starts.searchsorted(np.flatnonzero(among(initials, "".join(_MARKS))), "right") - 1] = (
        True
    )
    indents = places[starts] - breaks[lines] - 1
    return Words(text.split(), initials, lines + 1, starts, counts[lines], indents, marked)


def among(initials: np.ndarray, characters: str) -> np.ndarray:
    return np.array([chr(k) in characters for k in range(256)])[initials]


def is_comment(text: str, outdented: bool, section: str, has_numbers: bool) -> bool:
    """Whether a line is a comment. A name may start with the same marks as a comment does.

    Args:
        outdented: whether the line starts to the left of the file's data.
        section: the keyword of the section that it is in.
        has_numbers: whether the file's entries have numbers. A time file's have none.
    """
    first, *rest = text.split()
    if not first.startswith(_MARKS):
        return False
    if text.startswith("*") or outdented or _is_mark(first) or len(rest) >= _MOST_FIELDS:
        return True
    if has_numbers:
        return section in ("ROWS", "BOUNDS") or not any(map(is_number, rest[:2]))
    return len(rest) not in ((0, 2) if section in ("TIME", "PERIODS") else (1,))


def without_comment(fields: list[str], section: str) -> list[str]:
    """The fields before a comment, which starts with a lone mark or where no name is due."""
    for k, field in enumerate(fields[1:], 1):
        if field.startswith(_MARKS):
            value, after = [*fields[k + 1 : k + 3], "*", "*"][:2]
            is_pair = section != "ROWS" and is_number(value) and after.startswith(_MARKS)
            if _is_mark(field) or (k >= (2 if section == "ROWS" else 3) and not is_pair):
                return fields[:k]
    return fields


def fixed_fields(text: str, column: str | None) -> list[str] | None:
    """The fields in MPS's fixed columns, if the line keeps to them. No name means `column`."""
    match = _FIXED_LAYOUT.fullmatch(text.rstrip().ljust(_FIXED_WIDTH))
    if not match:
        return None
    kind, name, *rest = map(str.strip, match.groups())
    return list(filter(None, (kind, name or column, *rest)))


def _is_mark(word: str) -> bool:
    return not word.strip(_RULER)
