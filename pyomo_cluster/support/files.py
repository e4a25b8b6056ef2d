"""Text in and out: decoding whatever an editor saved, atomic writes, and safe CSV cells."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import os
import shutil
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from .spelling import nearest

PathLike = str | os.PathLike[str]

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP_MAGIC = b"\x1f\x8b"
_FREELY_UNPACKED, _MOST_GROWTH = 100_000_000, 100
"""Past so many bytes, a gzip file may grow only by this factor. Models grow by 5 to 30."""
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def path_suggestion(path: PathLike) -> str:
    """The end of a message about a path that does not exist: the nearest one that does, if any."""
    meant = Path()
    try:
        for part in Path(path).parts:
            if not (meant / part).exists():
                names = sorted(each.name for each in meant.iterdir())
                part = _nearest_entry(part, names)
            meant /= part
    except (OSError, LookupError, ValueError):
        return ""
    return "" if meant == Path(path) else f"; did you mean '{meant}'?"


def _nearest_entry(name: str, entries: list[str]) -> str:
    """Stems are compared by themselves, since a common ending makes any two short names alike."""
    stem, dot, ending = name.partition(".")
    alike = [entry for entry in entries if not dot or entry.partition(".")[2] == ending]
    by_stem = {entry.partition(".")[0]: entry for entry in reversed(alike)}
    if close := stem if stem in by_stem else nearest(stem, by_stem):
        return by_stem[close]
    if close := nearest(name, [entry for entry in entries if entry.startswith(f"{stem}.")]):
        return close
    raise LookupError(name)


def read_bytes(path: PathLike) -> bytes:
    """A file's content, which may be gzipped."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}{path_suggestion(path)}") from None
    return _unpacked(data, path) if data.startswith(_GZIP_MAGIC) else data


def _unpacked(data: bytes, path: PathLike) -> bytes:
    packed, content = io.BytesIO(data), io.BytesIO()
    try:
        with gzip.open(packed) as file:
            while content.write(file.read(2**20)):
                if content.tell() > max(_FREELY_UNPACKED, _MOST_GROWTH * packed.tell()):
                    break
            else:
                return content.getvalue()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or truncated gzip file: {error}") from None
    raise InputError(
        f"{path} unpacks to more than {_FREELY_UNPACKED // 10**6} MB and over {_MOST_GROWTH} times "
        "its packed size, which is the limit; if it is the right file, unpack it first"
    )


def read_text(path: PathLike, data: bytes | None = None) -> str:
    """A file's text, with every line ending as "\\n". `data` is its content, if that has been read.

    The file may be gzipped, and in UTF-8, UTF-16 or UTF-32. Other bytes are read as Latin-1.
    Split the text with ``split("\\n")``: `splitlines` also breaks at a Latin-1 control code.
    """
    data = read_bytes(path) if data is None else data
    text = _decoded(data, path).rstrip("\0\x1a")  # Old systems pad files with these.
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is not a text file: line {line} holds a zero byte")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes, path: PathLike) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if encoding is None and zeros.count(0) > len(zeros) / 2:
            encoding = name
    if encoding is None:
        data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return data.decode("latin-1")
        raise InputError(
            f"{path} is damaged or truncated: byte {error.start} is not valid {encoding.upper()}"
        ) from None


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, before the work whose result is to go there."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if not target.parent.is_dir():
        folder = Path(path).parent
        hint = path_suggestion(folder) or "; create it first"
        raise InputError(f"cannot write {path}: the folder {folder} does not exist{hint}")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    if not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
        raise InputError(f"cannot write {path}: permission denied")


@contextmanager
def atomic_write(path: PathLike, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream (UTF-8, unless `binary`) that becomes `path` only if the block ends well."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") if binary else draft.open("x", encoding="utf-8", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def csv_cell(value: Any) -> Any:
    """The value, after an apostrophe if it is text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_rows(file: IO[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write CSV rows. Pass numbers as numbers: a negative one given as text stays text."""
    csv.writer(file, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
