"""A page of the manual as steps, and a program that takes those steps in its own folder.

The program runs where only the package is installed, so this file imports nothing of the tests.
"""

import contextlib
import gc
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

BLOCK = re.compile(r"(?:^<!-- ([^\n]*) -->\n)?^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
END = "\n=== end of step ===\n"


class Step(NamedTuple):
    """`kind` is "python", "console" or a file's name. `output` is None if the page shows none."""

    kind: str
    text: str
    line: int
    output: str | None = None
    figures_vary: bool = False


def steps(page):
    found, follows_python = [], False
    for block in BLOCK.finditer(page):
        mark, language, text = block[1] or "", block[2], block[3]
        line = page.count("\n", 0, block.start(3))
        if mark.startswith("file: "):
            found.append(Step(mark.removeprefix("file: "), text, line))
        elif mark == "not run":
            pass
        elif language == "python":
            found.append(Step(language, text, line))
        elif language == "console":
            for command, output in COMMAND.findall(text):
                found.append(Step(language, command.replace("\\\n", ""), line, output or None))
        elif language == "text" and follows_python:
            found[-1] = found[-1]._replace(output=text, figures_vary=mark == "figures vary")
        elif language != "text":
            raise ValueError(
                f"line {line}: a {language} block must be a file, or be marked not run"
            )
        follows_python = language == "python" and not mark
    return found


def run_command(words):
    """Our own command runs in this process, which saves seconds of imports each time."""
    if words[0] != "ipcluster":
        return subprocess.run(words).returncode
    from pyomo_cluster.cli import main

    return main(words[1:])


def follow(page):
    sys.path[0], names = "", {"__name__": "__main__"}
    for step in steps(page.read_text(encoding="utf-8")):
        if step.kind == "python":
            exec(compile("\n" * step.line + step.text, page.name, "exec"), names)
        elif step.kind == "console":
            assert run_command(shlex.split(step.text)) == 0, step.text
        else:
            with contextlib.suppress(FileExistsError):
                Path(step.kind).parent.mkdir()
            Path(step.kind).write_text(step.text, encoding="utf-8")
        print(end=END)


if __name__ == "__main__":
    gc.set_threshold(50_000)  # as in tests/__init__.py
    follow(Path(sys.argv[1]))
    gc.freeze()
