"""The manual's Python blocks and the examples run, each page or script in a process of its own."""

import re
import shutil

import pytest

from tests.processes import python
from tests.reference import ROOT

BLOCK = re.compile(r"(<!-- not run -->\s*)?^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def program(text):
    """A page's blocks as one script, with each line at its number in the page."""
    script = ""
    for block in BLOCK.finditer(text):
        if not block[1]:
            script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n")) + block[2]
    return script


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("doc/*.md"))]
PROGRAMS = {page.name: program(page.read_text(encoding="utf-8")) for page in PAGES}


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


def test_blocks_keep_their_lines_and_marked_ones_are_left_out():
    page = "# A\n```python\na\n```\n<!-- not run -->\n```python\nb\n```\n```python\nc\n```\n"
    assert program(page).splitlines() == ["", "", "a", "", "", "", "", "", "", "c"]


@pytest.mark.parametrize("page", [name for name, script in PROGRAMS.items() if script])
def test_page(page, folder):
    (folder / page).write_text(PROGRAMS[page], encoding="utf-8")
    python(page, folder=folder)


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_example(name, folder):
    assert python(f"examples/{name}", folder=folder).stdout, "the example printed nothing"
