"""An LP file's sections, each as a list of tokens that can say which line they are on."""

from __future__ import annotations

import re
from bisect import bisect_right
from functools import cached_property
from pathlib import Path

from ...errors import InputError
from ...support.files import read_text

_HEADINGS = {
    "unsupported": "general constraints|gencons|pwlobj|pwl",
    "minimize": "minimi[sz]e|minimum|min",
    "maximize": "maximi[sz]e|maximum|max",
    "rows": r"subject to|such that|s\.t\.|st\.?|lazy constraints",
    "cuts": "user cuts",
    "bounds": "bounds?",
    "general": "generals?|gen|integers?",
    "binary": "binary|binaries|bin",
    "semi": "semi-continuous|semis?",
    "sos": "sos",
    "end": "end",
}
_HEADING = re.compile(
    r"^([ \t]*)(?:"
    + "|".join(f"(?P<{kind}>{words})" for kind, words in _HEADINGS.items()).replace(" ", r"[ \t]+")
    + r")(?:[ \t]*:(?=[ \t]*$)(?<=(?:to|ze):)|(?![^\s])(?![ \t]*(?:[:<>=]|free\b)))",
    re.IGNORECASE | re.MULTILINE,
)
_COMMENT = re.compile(r"\\[^\n]*")
_NAME = r"[^\s\d.+\-*^<>=:\[\]/](?:[^\s+\-*^<>=:\[\]]+|\[[^\s\[\]]*\])*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\d.])"
_TOKEN = re.compile(rf"{_NAME}|{_NUMBER}|<?->|[<>]=?|=[<>=]?|[\d.]+|\S", re.ASCII)

END = ""
"""The token that follows a section's last. There are enough of them to look ahead."""


class Section:
    """The `tokens` under a heading, whose `kind` is a key of `_HEADINGS`."""

    def __init__(self, path: Path, text: str, heading: re.Match[str], stop: int) -> None:
        self._path, self._text, self._span = path, text, (heading.end(), stop)
        self.kind: str = heading.lastgroup or ""
        self.heading = heading[self.kind]
        self.tokens = [*_TOKEN.findall(text, *self._span), END, END, END]

    def place(self, k: int) -> str:
        """The file and the line of token k, or of the last before it. The heading is token -1."""
        return f"{self._path}, line {self.line(k)}"

    def error(self, k: int, cause: str) -> InputError:
        return InputError(f"{self.place(k)}: {cause}")

    def expected(self, k: int, what: str) -> InputError:
        found = f"'{self.tokens[k][:60]}'" if self.tokens[k] else "the end of the section"
        return self.error(k, f"expected {what}, but found {found}")

    def line(self, k: int) -> int:
        return bisect_right(self._breaks, self._starts[min(k + 1, len(self._starts) - 1)] - 1) + 1

    @cached_property
    def _starts(self) -> list[int]:
        return [self._span[0], *(each.start() for each in _TOKEN.finditer(self._text, *self._span))]

    @cached_property
    def _breaks(self) -> list[int]:
        return [each.start() for each in re.finditer("\n", self._text)]


def sections_of(path: Path) -> list[Section]:
    """The objective's section, and the others before End."""
    text = _COMMENT.sub("", read_text(path)).replace("\xa0", " ")
    headings = list(_HEADING.finditer(text))
    start = re.search(r"\S", text)

    def error(position: int, cause: str) -> InputError:
        return InputError(f"{path}, line {text.count(chr(10), 0, position) + 1}: {cause}")

    if start is None:
        raise error(0, "the file is empty, or holds only comments")
    first = headings[0] if headings and headings[0].start() <= start.start() else None
    if first is None or first.lastgroup not in ("minimize", "maximize"):
        found = text[start.start() :].partition("\n")[0].strip()[:60]
        raise error(start.start(), f"expected Minimize or Maximize, but found '{found}'")
    candidates, headings = headings[1:], [first]
    for each in candidates:
        if not _is_a_variable(each, text, len(first[1]), headings[-1]):
            headings.append(each)
    end = next((each for each in headings if each.lastgroup == "end"), None)
    if end is None:
        cause = "the file ends here without End, and may be cut short. If it is whole, add End"
        raise error(len(text.rstrip()), cause)
    if more := re.compile(r"\S").search(text, end.end()):
        raise error(more.start(), "text follows End; move End to the end of the file")
    pairs = zip(headings, headings[1:], strict=False)
    return [Section(path, text, heading, following.start()) for heading, following in pairs]


def _is_a_variable(heading: re.Match[str], text: str, margin: int, above: re.Match[str]) -> bool:
    """Whether the word is a variable such as `gen`: it stands in a sum, and where one could.

    That is indented, or in a list of integers whose names are not indented.
    """
    listed = re.compile(r"\s*\n(?=\S)").match(text, above.end())
    in_a_list = (
        listed and above.lastgroup in ("general", "binary") and text[heading.end() :].strip()
    )
    word = re.escape(heading[heading.lastgroup or 0])
    return bool(len(heading[1]) > margin or in_a_list) and bool(
        re.search(rf"[-+\d:][ \t]*{word}(?![^\s+\-*^<>=])|(?<!\S){word}[ \t]*[-+<>=]", text)
    )
