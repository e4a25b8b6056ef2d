"""The items of an .nl file, which is text, or binary after ten lines of text."""

from __future__ import annotations

import struct
from math import isnan
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...support.files import read_bytes, read_text

HEADER_LINES = 10
_BIG_ENDIAN = 2


class Text:
    """A line is a key letter and fields, or fields alone. `size` bounds the number of items."""

    is_binary = False

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.size = path, len(text)
        self.is_whole = text.rstrip(" \t").endswith("\n")
        self._lines, self._at = text.split("\n"), 0
        self._fields: list[str] = []

    def place(self) -> str:
        return f"{self.path}, line {max(min(self._at, len(self._lines)), 1)}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place()}: {cause}")

    def key(self) -> str:
        """Start the next line, and return its first letter; "" at the end of the file."""
        text = self._next()
        self._fields = text[1:].split()[::-1]
        return text[:1]

    def line(self) -> None:
        """Start a line that has no key."""
        if not (text := self._next()):
            raise self.cut_short()
        self._fields = text.split()[::-1]

    def cut_short(self) -> InputError:
        return self.error("the file ends here, and is cut short")

    def rest(self) -> list[str]:
        fields, self._fields = self._fields[::-1], []
        return fields

    def name(self) -> str:
        if not self._fields:
            raise self.error("a field is missing from this line")
        return self._fields.pop()

    def integer(self, short: bool = False) -> int:
        field = self.name()
        try:
            return int(field)
        except ValueError:
            raise self.error(f"'{field[:60]}' is not a whole number") from None

    def real(self) -> float:
        field = self.name()
        try:
            if not isnan(value := float(field)):
                return value
        except ValueError:
            pass
        raise self.error(f"'{field[:60]}' is not a number")

    def _next(self) -> str:
        if self._fields:
            raise self.error(f"'{self._fields[-1][:60]}' is one field too many on this line")
        while self._at < len(self._lines):
            self._at += 1
            if text := self._lines[self._at - 1].partition("#")[0].strip():
                return text
        while self._at > 1 and not self._lines[self._at - 1].strip():
            self._at -= 1
        self._lines = self._lines[: self._at]
        return ""


class Binary(Text):
    """The same items, in bytes from `start` on."""

    is_binary = True

    def __init__(self, path: Path, data: bytes, start: int, arithmetic: int) -> None:
        self.path, self.size, self.is_whole = path, len(data), True
        self._data, self._at, self._order = data, start, ">" if arithmetic == _BIG_ENDIAN else "<"

    def place(self) -> str:
        return f"{self.path}, byte {self._at}"

    def key(self) -> str:
        return self._take("c").decode("latin-1") if self._at < self.size else ""

    def line(self) -> None:
        """Nothing separates the items."""

    def name(self) -> str:
        return self._take(f"{max(self.integer(), 0)}s").decode("latin-1")

    def integer(self, short: bool = False) -> int:
        return self._take("h" if short else "i")

    def real(self) -> float:
        if isnan(value := self._take("d")):
            raise self.error("this number is NaN")
        return value

    def _take(self, code: str) -> Any:
        try:
            (item,) = struct.unpack_from(self._order + code, self._data, self._at)
        except struct.error:
            raise self.cut_short() from None
        self._at += struct.calcsize(code)
        return item


def opened(path: Path) -> tuple[list[list[float]], Text]:
    """The numbers on each line of the header, and the source of what follows."""
    data = read_bytes(path)
    lines = data.split(b"\n", HEADER_LINES) if data[:1] == b"b" else []
    head = b"\n".join(lines[:HEADER_LINES])
    source = Text(path, head.decode("latin-1") if lines else read_text(path, data))
    if (key := source.key()) not in ("g", "b"):
        raise source.error(
            "an .nl file starts with g or b, and this one does not" if key else "the file is empty"
        )
    header = []
    for number in range(HEADER_LINES):
        if number:
            source.line()
        try:
            header.append([float(field) for field in source.rest()])
        except ValueError:
            raise source.error("this line of the header must hold numbers only") from None
        if number and not all(0 <= count < 2**31 and count.is_integer() for count in header[-1]):
            raise source.error("this line of the header must hold counts")
    if lines:
        return header, Binary(path, data, len(head) + 1, int([*header[5], 0, 0, 0][2]))
    return header, source
