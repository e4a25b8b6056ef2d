"""The package keeps to the manual's architecture table, and exports what its API page lists."""

import ast
import inspect
import re
from functools import cached_property
from importlib import import_module
from importlib.util import resolve_name

import pytest

from tests.reference import ROOT

PACKAGE = ROOT / "pyomo_cluster"
PUBLIC = [f"pyomo_cluster{name}" for name in ("", ".studies", ".studies.market", ".pysp")]


def manual(page):
    return (ROOT / "doc" / page).read_text(encoding="utf-8")


def parts_in_order():
    cells = re.findall(r"^\| (`.*?) \|", manual("architecture.md"), re.MULTILINE)
    return re.findall(r"`(\w+)/?`", " ".join(cells))


def imports():
    """(part, dotted name as a list, place) for each name imported, inside functions too."""
    for path in sorted(PACKAGE.rglob("*.py")):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        package = ".".join(path.relative_to(ROOT).parent.parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = []
                if isinstance(node, ast.ImportFrom):
                    start = resolve_name("." * node.level + (node.module or ""), package).split(".")
                for alias in node.names:
                    place = f"{path.relative_to(ROOT)}:{node.lineno}"
                    yield part, start + alias.name.split("."), place


ORDER = parts_in_order()
IMPORTS = list(imports())


def test_the_table_lists_every_part_once():
    paths = [*PACKAGE.glob("[!_]*.py"), *(path.parent for path in PACKAGE.glob("*/__init__.py"))]
    assert sorted(ORDER) == sorted(path.stem for path in paths)


def test_imports_point_up_the_table():
    order = ["__version__", *ORDER, "__init__", "__main__"]
    wrong = [
        f"{place} imports {'.'.join(name)}"
        for part, name, place in IMPORTS
        if name[0] == "pyomo_cluster"
        and (len(name) == 1 or name[1] not in order[: order.index(part) + 1])
    ]
    assert not wrong


def test_no_module_imports_a_private_name_of_another():
    private = [
        f"{place} imports {name[-1]}"
        for _, name, place in IMPORTS
        if name[0] == "pyomo_cluster" and re.match("_[^_]", name[-1])
    ]
    assert not private


def importers(library):
    return {part for part, name, _ in IMPORTS if name[0] == library}


@pytest.mark.parametrize(
    ("library", "part"),
    [
        ("mpi4py", "parallel"),
        ("numba", "kernels"),
        ("llvmlite", "kernels"),
        ("highspy", "decomposition"),
    ],
)
def test_a_library_has_one_importer(library, part):
    assert importers(library) == {part}


def test_nothing_above_modeling_knows_pyomo():
    assert min(importers("pyomo"), key=ORDER.index) == "modeling"


def documented(module):
    """The names that the API page lists under a module's directive."""
    _, *pieces = re.split(r"^\.\. \w*module:: (\S+)$", manual("api.md"), flags=re.MULTILINE)
    section = dict(zip(pieces[::2], pieces[1::2], strict=True))[module]
    return set(re.findall(r"^\.\. auto\w+:: (\w+)(?:\(\))?$", section, re.MULTILINE))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_exported_names_are_the_documented_ones(name):
    module = import_module(name)
    exported = {each for each in module.__all__ if f"{name}.{each}" not in PUBLIC}
    assert exported == documented(name)
    if hasattr(module, "__path__"):
        visible = {each for each in dir(module) if not each.startswith("_")}
        assert {each for each in visible if not inspect.ismodule(getattr(module, each))} == exported


@pytest.mark.parametrize("name", PUBLIC)
def test_exported_names_and_their_members_have_docstrings(name):
    module, bare = import_module(name), []
    for export in module.__all__:
        item = getattr(module, export)
        # A dataclass without a docstring is given its signature as one.
        if not item.__doc__ or item.__doc__.startswith(f"{export}("):
            bare.append(export)
        for member in vars(item) if inspect.isclass(item) else ():
            value = getattr(item, member)
            is_code = inspect.isroutine(value) or isinstance(value, property | cached_property)
            if is_code and not member.startswith("_") and not value.__doc__:
                bare.append(f"{export}.{member}")
    assert not bare
