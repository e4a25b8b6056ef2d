"""The manual is true: its snippets run and print what it says, and its links and options hold."""

import os
import re
import subprocess
import sys
from doctest import ELLIPSIS, NORMALIZE_WHITESPACE, OutputChecker

import pytest

import pyomo_cluster
from doc.scripts import options, pictures
from tests import manual
from tests.installed import environment
from tests.reference import ROOT

PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("doc/**/*.md"))]
    if "_build" not in path.parts
}
INSTALL = re.compile(r'pip install "\.\[([\w,]+)\]"((?: [\w-]+)*)')


def printed(page, folder):
    """What each step prints, from an empty folder, with only what the page says to install."""
    extras, others = next(iter(INSTALL.findall(PAGES[page])), ("", ""))
    if "linopy" in extras and sys.version_info < (3, 11):
        pytest.skip("linopy needs Python 3.11 or later")
    programs = environment(folder / "venv", extras.replace(",", " ").split(), others.split())
    (folder / "work").mkdir()
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        [programs / "python", "-u", manual.__file__, ROOT / page],
        cwd=folder / "work",
        env=settings | {"PATH": f"{programs}{os.pathsep}{os.defpath}"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout
    return re.sub(r".*(compiling kernels|went to compiling).*\n", "", done.stdout).split(
        manual.END
    )[:-1]


def agrees(step, output):
    texts = [step.output, output]
    if step.figures_vary:
        texts = [re.sub(r"-?\d[\d.,e+-]*", "0", text) for text in texts]
    return OutputChecker().check_output(*texts, ELLIPSIS | NORMALIZE_WHITESPACE)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if manual.steps(text)])
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path):
    for step, output in zip(manual.steps(PAGES[page]), printed(page, tmp_path), strict=True):
        assert step.output is None or agrees(step, output), f"line {step.line} prints:\n{output}"


def test_a_page_sees_no_extra_that_it_does_not_name(tmp_path):
    names = ["pandas", "matplotlib", "examples"]
    program = f"import importlib.util as u; print(*map(bool, map(u.find_spec, {names})))"
    python = environment(tmp_path / "venv", ["pandas"]) / "python"
    found = subprocess.run([python, "-I", "-c", program], capture_output=True, text=True)
    assert found.stdout == "True False False\n"


def test_blocks_become_steps():
    page = (
        "```python\na\n```\n```text\n1\n```\n<!-- not run -->\n```python\nb\n```\n"
        "<!-- file: c.py -->\n```python\nc\n```\n```text\n2\n```\n```console\n$ d\n$ e\n3\n```\n"
    )
    found = [(step.kind, step.text.strip(), step.output) for step in manual.steps(page)]
    expected = [("python", "a", "1\n"), ("c.py", "c", None), ("console", "d", None)]
    assert found == [*expected, ("console", "e", "3\n")]
    assert not agrees(manual.steps(page)[0], "2\n")


def anchors(text):
    headings = re.findall(r"^#+ (.*)", manual.BLOCK.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path.read_text(encoding="utf-8")), anchor


def test_the_tables_of_options_are_those_of_the_declaration():
    assert options.tables() in PAGES["doc/reference/options.md"], "run `make pictures`"


def test_measurements_stand_on_the_benchmark_pages_alone():
    measured = {page for page, text in PAGES.items() if "From `python -m benchmarks" in text}
    assert measured == {"doc/benchmarks.md", "doc/papers.md"}


def test_the_chart_finds_its_figures():
    assert all(len(list(pictures.ratios(table))) >= 2 for table in pictures.FAMILIES)


def test_the_citation_has_the_version():
    assert f"\nversion: {pyomo_cluster.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_a_wheel_would_hold_all_of_the_package():
    """`setup.cfg` takes the Python files of folders that have an `__init__.py`, and no others."""
    paths = (path for path in (ROOT / "pyomo_cluster").rglob("*") if path.is_file())
    paths = [path for path in paths if "__pycache__" not in path.parts]
    assert all(p.suffix == ".py" and p.with_name("__init__.py").exists() for p in paths)
