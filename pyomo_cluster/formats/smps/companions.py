"""Finding the three files of an SMPS problem from the name of one."""

from __future__ import annotations

import os
from pathlib import Path

from ...errors import InputError
from ...support.files import PathLike, path_suggestion
from ...support.spelling import listed

_ENDINGS = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc"),
}


def role_of(path: Path) -> str | None:
    """Which of "core", "time" and "stoch" the ending of a name says, if any."""
    ending = unzipped(path).suffix.lower()
    return next((role for role, endings in _ENDINGS.items() if ending in endings), None)


def find_files(core: PathLike, time: PathLike | None, stoch: PathLike | None) -> list[Path]:
    """The three files. `core` may also be their stem, their folder, or another of them."""
    for name, path in (("core", core), ("time", time or ""), ("stoch", stoch or "")):
        if not isinstance(path, str | os.PathLike):
            advice = f", or write scenarios={path} for a sample" if isinstance(path, int) else ""
            raise InputError(f"{name} is {path!r:.60}; give the path of the {name} file{advice}")
    start = Path(core)
    given = {"core": None, "time": time, "stoch": stoch}
    if start.is_dir():
        start = _only_core(start)
    role = role_of(start)
    if start.exists():
        given["core" if role is None or given[role] is not None else role] = start
    elif role is not None or not siblings(start.parent, start.name):
        raise InputError(f"cannot read {start}: No such file or directory{path_suggestion(start)}")
    stem = unzipped(start).stem if start.exists() else start.name
    return [Path(path or _companion(start.parent, stem, role)) for role, path in given.items()]


def unzipped(path: Path) -> Path:
    return Path(path.stem if path.suffix.lower() == ".gz" else path.name)


def siblings(folder: Path, stem: str | None = None, role: str | None = None) -> list[Path]:
    """The folder's SMPS files, or those with this stem in any letter case, and this role."""
    roles = _ENDINGS if role is None else [role]
    try:
        files = sorted(path for path in folder.iterdir() if role_of(path) in roles)
    except OSError:
        return []
    return [f for f in files if stem is None or unzipped(f).stem.lower() == stem.lower()]


def strays(folder: Path) -> list[Path]:
    """The folder's stoch files that have no core file of their own stem."""
    stems = {unzipped(path).stem.lower() for path in siblings(folder, role="core")}
    return [f for f in siblings(folder, role="stoch") if unzipped(f).stem.lower() not in stems]


def _only_core(folder: Path) -> Path:
    cores = siblings(folder, role="core")
    if len(cores) == 1:
        return cores[0]
    if not cores:
        raise InputError(
            f"{folder} holds no SMPS core file ({', '.join(_ENDINGS['core'])}); give the "
            "problem's own file or folder"
        )
    names = listed(path.name for path in cores)
    raise InputError(f"{folder} holds several core files; name one of {names}")


def _companion(folder: Path, stem: str, role: str) -> Path:
    matches = siblings(folder, stem, role)
    matches = [path for path in matches if unzipped(path).stem == stem] or matches
    if len(matches) == 1:
        return matches[0]
    others = [path.name for path in matches or siblings(folder, role=role)]
    found = f"several {role} files" if matches else f"no {role} file"
    unlike = "" if siblings(folder, stem) else ". The input is taken for an SMPS core file"
    how = "as the first argument" if role == "core" else f"with {role}= or --{role}"
    raise InputError(
        f"found {found} for {folder / stem} ({', '.join(_ENDINGS[role])}); name one {how}"
        + (f". The folder has {listed(others)}" if others else unlike)
    )
