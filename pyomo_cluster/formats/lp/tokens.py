"""An LP file's sections, each as arrays of tokens that can say which line they are on.

A file has few distinct words, so each is looked at once. A token is then a number in the file's
`Vocabulary`, and a letter for its kind, on which the reader's grammar works.
"""

from __future__ import annotations

import re
from functools import cache
from itertools import chain, filterfalse, pairwise
from math import nan
from pathlib import Path

import numpy as np

from ...core.tolerances import INFINITE_BOUND
from ...errors import InputError
from ...support.files import read_text
from ...support.matrices import runs
from ...support.positions import Numbering, first_of
from ...support.warning import warn
from .words import compounds, could_be_name, is_name, keeps_operators_apart, whole_names

_HEADINGS = {
    "unsupported": "general constraints|gencons|pwlobj|pwl",
    "minimize": "minimi[sz]e|minimum|min",
    "maximize": "maximi[sz]e|maximum|max",
    "rows": r"subject to|such that|s\.t\.|st\.?|lazy constraints(?: [123](?=\s*?$))?",
    "cuts": "user cuts",
    "bounds": "bounds?",
    "general": "generals?|gen|integers?",
    "binary": "binary|binaries|bin",
    "semi": "semi-continuous|semis?",
    "sos": "sos",
    "end": "end",
}
_HEADING = re.compile(
    r"\n([ \t]*)(?=[begilmpsu])(?:"
    + "|".join(f"(?P<{kind}>{words})" for kind, words in _HEADINGS.items()).replace(" ", r"[ \t]+")
    + r")(?:[ \t]*:(?=[ \t]*$)(?<=(?:to|ze):)|(?![^\s])(?![ \t]*(?:[:<>=]|free\b)))",
    re.IGNORECASE | re.MULTILINE,
)
_VISIBLE = re.compile(r"\S")
_COMMENT = re.compile(r"\\[^\n]*")
_GLPK_CONSTANT = re.compile(r"\\\* constant term = (\S+) \*\\(?=\s*Subject To)")
_OPENING = re.compile(r"(?:\s*\\.*)*")
_SUBSCRIPTS = [
    re.compile(
        rf"\{left}(?<=[^-\s+*^<>=:]\{left})(?:"
        rf"(?=[^\s\{left}\{right}:]*:)[^\s\{left}\{right}]*"  # a colon, and no blank
        rf"|(?=[^\{left}\{right}\n ]* )(?:[^-+*^<>=\n\{left}\{right}]|(?<! )[-+])*"
        rf")\{right}"
    )
    for left, right in ("()", "[]")
]
"""Those with blanks or colons, as in `x[New York]`. Such characters are hidden during the split."""
_HIDE, _SHOW = str.maketrans(" :", "\1\2"), str.maketrans("\1\2", " :")
_LINE_END = "\0"

_SIGNS = {"+": 1.0, "-": -1.0}
_RELATIONS = {"<": 1, "<=": 1, "=<": 1, ">": -1, ">=": -1, "=>": -1, "=": 0, "==": 0}
_SYMBOLS = {
    **{token: ("s", value) for token, value in _SIGNS.items()},
    **{token: ("r", value) for token, value in _RELATIONS.items()},
    **{token: (token, nan) for token in ":*^/[]"},
    **dict.fromkeys(("->", "<->"), (">", nan)),
}
_SPECIAL_NAMES = {"inf": ("i", np.inf), "infinity": ("i", np.inf), "free": ("f", nan)}
_SPECIAL_NAME = re.compile(rf"\n((?i:{'|'.join(_SPECIAL_NAMES)}))(?=\n)")
_NAME = "v", nan

NAMES = "vif"
"""The kinds of a name: any, infinity and `free`. The others are s for a sign, n for a number, r for
a relation, > for an arrow, $ for the section's end, and a symbol for itself."""


class Vocabulary:
    """The distinct tokens' `texts`, `kinds` and `values`. That of a relation is 1 for <=."""

    def __init__(self, index: Numbering, whole: set[str]) -> None:
        self.texts = np.fromiter(index, object, len(index))
        self.kinds, self.values = np.full(len(index), ord("v"), np.uint8), np.full(len(index), nan)
        special = _SPECIAL_NAME.findall("\n".join([*index, ""]))
        others = [*filterfalse(str.isidentifier, index), *special]
        meanings, which = [_NAME if t in whole else _meaning(t) for t in others], index.of(others)
        self.kinds[which] = [ord(kind) for kind, _ in meanings]
        self.values[which] = [value for _, value in meanings]
        hidden = list(filterfalse(str.isprintable, others))
        self.texts[index.of(hidden)] = [text.translate(_SHOW) for text in hidden]


def _meaning(token: str) -> tuple[str, float]:
    if token[0] in "0123456789.":
        try:
            return "n", float(token)
        except ValueError:
            return "n", nan
    return _SYMBOLS.get(token) or _SPECIAL_NAMES.get(token.lower(), _NAME)


@cache
def _table(kinds: str) -> bytes:
    return bytes(chr(k) in kinds for k in range(256))


class Section:
    """The tokens under a heading, whose `kind` is a key of `_HEADINGS`.

    Attributes:
        codes, lines: each token's number in the vocabulary, and its line.
        kinds: a letter for each token, and then enough $ to look ahead.
        signs: the product of the signs that stand right before each token.
        values: the vocabulary's, times those signs.
    """

    def __init__(
        self, path: Path, heading: re.Match[str], line: int, words: Vocabulary, codes: np.ndarray
    ) -> None:
        self.kind: str = heading.lastgroup or ""
        self.heading, self.vocabulary = heading[self.kind], words
        self._path, self._line = path, line
        kept = codes != 0
        self.codes, self.lines = codes[kept], np.cumsum(~kept, dtype=np.int32)[kept] + line
        self.last_line = line + len(codes) - len(self.codes)
        self.kinds: str = words.kinds[self.codes].tobytes().decode() + "$$$"
        values, is_sign = words.values[self.codes], self.are("s")
        self.signs = np.ones(len(values) + 1, np.int8)
        self.signs[1:][is_sign & (values < 0)] = -1
        for j in np.flatnonzero(is_sign & self.are("s", ahead=1)).tolist():
            self.signs[j + 2] *= self.signs[j + 1]
        self.values = np.append(values, nan) * self.signs
        if (k := first_of(self.are("n") & np.isnan(values))) is not None:
            raise self.error(k, f"'{self.token(k)}' is not a number")

    def __len__(self) -> int:
        return len(self.codes)

    def are(self, kinds: str, ahead: int = 0) -> np.ndarray:
        """For each token, whether the one so far ahead is of one of these kinds."""
        marks = self.kinds.encode().translate(_table(kinds))
        return np.frombuffer(marks, bool, len(self), ahead)

    def token(self, k: int) -> str:
        return self.vocabulary.texts[self.codes[k]] if k < len(self) else ""

    def after_signs(self, k: int) -> int:
        while self.kinds[k] == "s":
            k += 1
        return k

    def place(self, k: int) -> str:
        """The file and the line of token k, or of the last before it. The heading is token -1."""
        k = min(k, len(self) - 1)
        return f"{self._path}, line {self.lines[k] if k >= 0 else self._line}"

    def error(self, k: int, cause: str) -> InputError:
        return InputError(f"{self.place(k)}: {cause}")

    def expected(self, k: int, what: str) -> InputError:
        found = f"'{self.token(k)[:60]}'" if k < len(self) else "the end of the section"
        return self.error(k, f"expected {what}, but found {found}")


def sections_of(path: Path) -> list[Section]:
    """The objective's section, and the others before End."""
    text = read_text(path)
    apart = keeps_operators_apart(text[: next(_OPENING.finditer(text)).end()])
    text = "\n" + _COMMENT.sub("", _GLPK_CONSTANT.sub(r"+ \1", text)).replace("\xa0", " ")
    headings, index = _headings(path, text), Numbering()
    index.of([_LINE_END])  # It is word 0.
    bodies = [index.of(_words(text[one.end() : two.start()])) for one, two in pairwise(headings)]
    kinds = [heading.lastgroup in ("minimize", "maximize", "rows", "cuts") for heading in headings]
    split = compounds(index)
    names, doubtful = _names(index, split, list(zip(kinds, bodies, strict=False)), apart)
    split = {word: tokens for word, tokens in split.items() if word not in names}
    line = text.count("\n", 0, headings[0].end())
    if doubtful:
        word = min(doubtful, key=index.__getitem__)
        words = np.concatenate([np.append(body, 0) for body in bodies])
        below = np.count_nonzero(words[: np.argmax(words == index[word])] == 0)
        reading = (
            "one name, as Gurobi and SCIP mean it; for arithmetic, put blanks around each operator"
            if word in names
            else f"{' '.join(split[word])}; if it is one name, rename it or write an MPS file"
        )
        fault = f"{word.translate(_SHOW)} is read as {reading}"
        warn(f"{path}, line {line + below}: {fault}", len(doubtful) - 1)
    bodies, vocabulary, sections = _split(index, split, bodies), Vocabulary(index, names), []
    for heading, codes in zip(headings, bodies, strict=False):
        sections.append(Section(path, heading, line, vocabulary, codes))
        line = sections[-1].last_line + 1
    return sections


def _words(text: str) -> list[str]:
    for pattern in _SUBSCRIPTS:
        text = pattern.sub(lambda found: found[0].translate(_HIDE), text)
    return text.replace("\n", f" {_LINE_END} ").replace(":", " : ").split()


def _split(
    index: Numbering, split: dict[str, list[str]], bodies: list[np.ndarray]
) -> list[np.ndarray]:
    """The bodies with tokens in place of these words. Each word's are a run in `tokens`."""
    size, which = len(index), index.of(list(split))
    counts, starts = np.ones(size, dtype=np.int32), np.arange(size)
    counts[which] = [len(tokens) for tokens in split.values()]
    starts[which] = size + np.cumsum(counts[which]) - counts[which]
    parts = index.of(list(chain.from_iterable(split.values())))
    tokens = np.r_[np.arange(size, dtype=np.int32), parts]
    return [tokens[runs(starts[body], counts[body])] for body in bodies]


def _names(
    index: Numbering,
    split: dict[str, list[str]],
    bodies: list[tuple[bool, np.ndarray]],
    apart: bool,
) -> tuple[set[str], set[str]]:
    """`whole_names`, by where they stand. Each body comes with whether it is one of sums."""
    if not (candidates := list(filter(could_be_name, split))):
        return set(), set()
    words, is_compound = np.fromiter(index, object), np.zeros(len(index), dtype=bool)
    is_compound[index.of(candidates)] = True
    labels, listed, in_a_difference = set(), set(), set()
    for has_sums, body in bodies:
        places = np.flatnonzero(is_compound[body])
        pairs = zip(words[body[places]], words[np.append(body, 0)[places + 1]], strict=True)
        for word, following in set(pairs):
            if following == ":" and has_sums:
                labels.add(word)
            elif not has_sums:
                listed.add(word)
            elif following != _LINE_END and is_name(following):
                in_a_difference.add(word)
    labels = {word for word in labels if apart or "=" not in word}
    rest = {word: tokens for word, tokens in split.items() if word not in labels}
    names, doubtful = whole_names(rest, index, listed, in_a_difference, apart)
    return names | labels, doubtful


def _headings(path: Path, text: str) -> list[re.Match[str]]:
    """From the objective's to End. The text starts with a line end of its own."""
    headings = list(_HEADING.finditer(text))
    start = _VISIBLE.search(text)

    def error(position: int, cause: str) -> InputError:
        return InputError(f"{path}, line {text.count(chr(10), 0, max(position, 1))}: {cause}")

    @cache
    def is_in_a_sum(word: str) -> bool:
        for found in re.finditer(rf"{re.escape(word)}(?![^\s+\-*^<>=])([ \t]*[-+<>=])?", text):
            before = text[max(found.start() - 80, 0) : found.start()]
            if before.rstrip(" \t").endswith((*"+-0123456789:",)) or (
                found[1] and before[-1].isspace()
            ):
                return True
        return False

    if start is None:
        raise error(0, "the file is empty, or holds only comments")
    first = headings[0] if headings and headings[0].start() <= start.start() else None
    if first is None or first.lastgroup not in ("minimize", "maximize"):
        found = text[start.start() :].partition("\n")[0].strip()[:60]
        raise error(start.start(), f"expected Minimize or Maximize, but found '{found}'")
    candidates, headings = headings[1:], [first]
    for each in candidates:
        could_be = _could_be_a_variable(each, text, len(first[1]), headings[-1])
        if not (could_be and is_in_a_sum(each[each.lastgroup or 0])):
            headings.append(each)
    end = next((each for each in headings if each.lastgroup == "end"), None)
    if end is None:
        cause = "the file ends here without End, and may be cut short. If it is whole, add End"
        raise error(len(text.rstrip()), cause)
    if more := _VISIBLE.search(text, end.end()):
        raise error(more.start(), "text follows End; move End to the end of the file")
    return headings


def _could_be_a_variable(
    heading: re.Match[str], text: str, margin: int, above: re.Match[str]
) -> bool:
    """Whether a word such as `gen` is indented, or in a list of names that are not indented."""
    listed = re.compile(r"\s*\n(?=\S)").match(text, above.end())
    in_a_list = listed and above.lastgroup in ("general", "binary", "semi")
    return bool(len(heading[1]) > margin or (in_a_list and _VISIBLE.search(text, heading.end())))


def check_finite(section: Section, numbers: np.ndarray) -> None:
    if (i := first_of(np.abs(section.values[numbers]) >= INFINITE_BOUND)) is not None:
        cause = "counts as infinite, which only a bound or a side may be"
        raise section.error(numbers[i], f"'{section.token(numbers[i])}' {cause}")
