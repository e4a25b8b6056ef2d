"""One line of an MPS or SMPS file: whether it is a comment, and what its fields are."""

from __future__ import annotations

import re

is_number = re.compile(
    r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ED][+-]?[0-9]+)?|INF|INFINITY)\Z", re.I
).match

may_have_comment = re.compile(r"[*$#%!/]").search

_MARKS = ("*", "$", "#", "%", "!", "//")
_RULER = "".join(_MARKS) + "-="
# Columns 73 to 80 of a punched card hold its serial number.
_FIXED_LAYOUT = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})(?: {11}.{1,8})?")
_FIXED_WIDTH = 61
_MOST_FIELDS = 5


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
