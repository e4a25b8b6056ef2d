"""The MATLAB of a case file: numbers and text assigned to a struct's fields, and nothing else.

Any other statement might change the data, and is refused.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from ....errors import InputError
from ....support.files import PathLike, read_text
from .arithmetic import CONSTANTS, evaluate

_NAME = r"[A-Za-z]\w*"
_STRING = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_DECIMAL_SIGNS = re.compile(r"[-+.0-9eE]*")
_NOT_CODE = re.compile(rf"(?=['\"%#.])(?:({_STRING})|[%#].*|\.\.\..*\n?)")
_BLOCK_MARK = re.compile(r"[ \t]*[%#]([{}])[ \t]*")
_BETWEEN = re.compile(r"[\s;,]*")
_END = r"[^\S\n]*(?:[;,\n]|\Z)"
_FUNCTION = re.compile(rf"function\b[\s\[]*({_NAME})[\s\]]*=[^\S\n]*[\w.-]+ ?(\([\w ,]*\))?{_END}")
_CLOSING = re.compile(rf"(return|end|endfunction){_END}")
_IDLE = re.compile(rf"(define_constants|{_NAME} *= *struct *(\( *\))?){_END}")
_ASSIGNMENT = re.compile(
    rf"({_NAME})((?:\.{_NAME})*)[^\S\n]*=[^\S\n]*"
    rf"(?:(?P<value>\[[^\]=]*\]|\{{[^}}=]*\}}|{_STRING}|[-+(.\w][^;,\n]*){_END}"
    r"|(?P<open>\[[^\]=]*(?:=|\Z)|\{[^}=]*(?:=|\Z)))"
)
_ROW = re.compile(r"[^;\n]+")
_SHOWN = 60


@dataclass(frozen=True, eq=False)
class Value:
    """What a field is given on `line`: text, or rows of numbers with the line of each.

    `labels` has the first text in each row of a cell array.
    """

    path: str
    name: str
    line: int
    rows: list[list[float]]
    lines: list[int]
    text: str = ""
    labels: list[str] = field(default_factory=list)

    @property
    def number(self) -> float | None:
        """The value, if it is a single number."""
        return self.rows[0][0] if [len(row) for row in self.rows] == [1] else None

    def error(self, row: int | None, fault: str) -> InputError:
        """A fault of one row, or with None of the whole value."""
        line, part = (self.line, "") if row is None else (self.lines[row], f"row {row + 1} of ")
        return InputError(f"{self.path}, line {line}: {part}mpc.{self.name} {fault}")


class CaseFile:
    """`fields` holds the last value of each field of the struct that the file returns."""

    def __init__(self, path: PathLike) -> None:
        self.path, self._text = str(path), read_text(path)
        self._breaks = [match.start() for match in re.finditer("\n", self._text)]
        self._code = _NOT_CODE.sub(_masked, "\n".join(_outside_blocks(self._text)))
        self.fields: dict[str, Value] = {}
        self._names: dict[str, float | None] = dict(CONSTANTS)
        self._read()

    def error(self, fault: str, position: int | None = None) -> InputError:
        """A fault at a position in the text, by default at its end."""
        line = self._line(len(self._text.rstrip()) if position is None else position)
        return InputError(f"{self.path}, line {line}: {fault}")

    def _read(self) -> None:
        code, struct, closed, position = self._code, "", False, 0
        while (at := _skipped(code, position)) < len(code):
            if not position and (match := _FUNCTION.match(code, at)):
                struct = match[1]
            elif match := _CLOSING.match(code, at):
                closed = True
            elif not self.fields and (match := _IDLE.match(code, at)):
                pass
            elif not closed and (match := _ASSIGNMENT.match(code, at)):
                variable, name = match[1], match[2][1:]
                struct = struct or (variable if name else "")
                value = self._value(match, name or variable)
                if variable == struct and name:
                    self.fields[name] = value
                elif variable == struct or name or variable.lower() in ("inf", "nan"):
                    raise self._refusal(at)
                self._names[variable + match[2]] = value.number
            else:
                raise self._refusal(at)
            position = match.end()

    def _value(self, match: re.Match[str], name: str) -> Value:
        value = Value(self.path, name, self._line(match.start()), [], [])
        if match["open"]:
            closer = "]" if match["open"][0] == "[" else "}"
            raise value.error(None, f"is never closed by '{closer}'")
        start, end = match.span("value")
        opening = self._code[start]
        if opening in "'\"":
            return Value(self.path, name, value.line, [], [], self._text[start + 1 : end - 1])
        if opening not in "[{":
            try:
                numbers = evaluate(match["value"], self._names, in_matrix=False)
            except ValueError:
                raise self._refusal(match.start()) from None
            return Value(self.path, name, value.line, [numbers], [value.line])
        for row in _ROW.finditer(self._code, start + 1, end - 1):
            code = row[0]
            if opening == "{":
                if found := re.search(_STRING, row[0]):
                    label = self._text[row.start() : row.end()][found.start() + 1 : found.end() - 1]
                    value.labels.append(label.replace("''", "'").strip())
                code = re.sub(_STRING, ",", code)
            if code.replace(",", "").strip():
                value.lines.append(self._line(_skipped(self._code, row.start())))
                value.rows.append(self._numbers(code, value))
        return value

    def _numbers(self, code: str, value: Value) -> list[float]:
        words = code.replace(",", " ").split()
        if _DECIMAL_SIGNS.fullmatch("".join(words)):
            with suppress(ValueError):
                return list(map(float, words))
        try:
            parts = (evaluate(part, self._names, in_matrix=True) for part in code.split(","))
            return [number for part in parts for number in part]
        except ValueError as error:
            shown = "text" if "'" in str(error) else f"'{str(error)[:_SHOWN]}'"
            fault = f"holds {shown}, which is neither a real number nor simple arithmetic"
            raise value.error(len(value.rows), fault) from None

    def _refusal(self, at: int) -> InputError:
        statement = self._text[at : at + _SHOWN].partition("\n")[0].strip()
        return self.error(
            f"'{statement}' is not plain data, and statements are not run; write the case out "
            "in format version 2 with MATPOWER's savecase",
            at,
        )

    def _line(self, position: int) -> int:
        return bisect_left(self._breaks, position) + 1


def _outside_blocks(text: str) -> Iterator[str]:
    """The lines, with blanks for those in block comments, which may nest."""
    depth = 0
    for line in text.split("\n"):
        mark = _BLOCK_MARK.fullmatch(line)
        yield " " * len(line) if depth else line
        if mark:
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)


def _masked(match: re.Match[str]) -> str:
    """Text of the same length without a comment, a continuation or a string's content."""
    size = len(match[0])
    return f"'{'_' * (size - 2)}'" if match[1] else " " * size


def _skipped(code: str, position: int) -> int:
    match = _BETWEEN.match(code, position)
    return match.end() if match else position
