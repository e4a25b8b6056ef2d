"""Files of an earlier run, which must not stand beside those of this one.

A file is removed only on evidence that it was written by the command. Any other draws a warning.
"""

from __future__ import annotations

import hashlib
import io
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from itertools import compress
from pathlib import Path

from ..support.files import atomic_write, write_rows
from ..support.spelling import listed
from ..support.warning import warn

CHECKSUMS = "summary.sha256"
"""Lists the tables of the last run into a folder, in the format of `sha256sum`."""


def replace_tables(
    folder: Path, tables: Mapping[str, Iterable[Iterable[object]]], possible: Iterable[str]
) -> None:
    """Write CSV files by name, and clear away those of the `possible` names that are left over.

    No file is replaced until all have been written, so a full disk leaves the earlier run whole.
    """
    folder.mkdir(exist_ok=True)
    record = folder / CHECKSUMS
    earlier = record.read_bytes().splitlines() if record.is_file() else []
    with ExitStack() as drafts:

        def draft(path: Path, content: bytes) -> None:
            file = drafts.enter_context(atomic_write(path, binary=True))
            file.write(content)
            file.flush()

        lines = []
        for name, rows in tables.items():
            write_rows(text := io.StringIO(), rows)
            draft(folder / name, content := text.getvalue().encode())
            lines.append(_checksum(name, content))
        draft(record, b"\n".join([*lines, b""]))
    left = [folder / name for name in possible if name not in tables and (folder / name).is_file()]
    clear({path: _checksum(path.name, path.read_bytes()) in earlier for path in left})


def labels_of(model: Path) -> dict[Path, bool]:
    """The .row and .col files beside an NL file, and whether Pyomo wrote each with that file.

    If it did, each label is also a comment in the NL file.
    """
    paths = [path for path in map(model.with_suffix, (".row", ".col")) if path.is_file()]
    text = model.read_bytes() if paths and model.is_file() else b""
    comments = set(re.findall(rb"\t#([^\r\n]*)", text))
    return {path: bool(text) and comments >= set(path.read_bytes().splitlines()) for path in paths}


def _checksum(name: str, content: bytes) -> bytes:
    return f"{hashlib.sha256(content).hexdigest()}  {name}".encode()


def clear(is_ours: Mapping[Path, bool]) -> None:
    """Remove the leftovers that are ours, and point out the others."""
    for path in compress(is_ours, is_ours.values()):
        path.unlink()
    if others := [path for path in is_ours if not is_ours[path]]:
        warn(
            f"not from this run, though named like its results: {listed(others)}. ipcluster "
            "removes only files that it wrote and that are unchanged, so move or delete them"
        )
