"""The package keeps to the manual's architecture table, and exports what its API page lists."""

import ast
import inspect
import re
from collections import defaultdict
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name

import pytest

from tests.reference import ROOT

PACKAGE = ROOT / "pyomo_cluster"
PUBLIC = [
    f"pyomo_cluster{name}" for name in ("", ".studies", ".studies.market", ".pysp", ".linopy")
]


def manual(page):
    return (ROOT / "doc" / page).read_text(encoding="utf-8")


def parts_in_order():
    cells = re.findall(r"^\| (`.*?) \|", manual("architecture.md"), re.MULTILINE)
    return re.findall(r"`(\w+)/?`", " ".join(cells))


def modules():
    """Each module's path, by its dotted name as a tuple."""
    for path in sorted(PACKAGE.rglob("*.py")):
        yield path.relative_to(ROOT).with_suffix("").parts, path


def imports():
    """(importer, dotted name, place) for each name imported, inside functions too."""
    for module, path in modules():
        package = ".".join(module[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = []
                if isinstance(node, ast.ImportFrom):
                    start = resolve_name("." * node.level + (node.module or ""), package).split(".")
                for alias in node.names:
                    place = f"{path.relative_to(ROOT)}:{node.lineno}"
                    yield module, (*start, *alias.name.split(".")), place


ORDER = parts_in_order()
# `studies.market` only gives the market its public path.
IMPORTS = [each for each in imports() if each[0][1:3] != ("studies", "market")]


def test_the_table_lists_every_part_once():
    paths = [*PACKAGE.glob("[!_]*.py"), *(path.parent for path in PACKAGE.glob("*/__init__.py"))]
    assert sorted(ORDER) == sorted(path.stem for path in paths)


def test_imports_point_up_the_table():
    order = ["__version__", *ORDER, "__init__", "__main__"]
    wrong = [
        f"{place} imports {'.'.join(name)}"
        for module, name, place in IMPORTS
        if name[0] == "pyomo_cluster"
        and (len(name) == 1 or name[1] not in order[: order.index(module[1]) + 1])
    ]
    assert not wrong


def circle_in(folder, imported):
    """Files and subpackages of one folder that import each other in a circle, or None."""
    depth, needs = len(folder), defaultdict(set)
    members = {module[depth] for module, _ in imported if module[:depth] == folder}
    for module, name in imported:
        if module[:depth] == name[:depth] == folder and len(name) > depth:
            # A name that no member has is the folder's own, and so comes from its __init__.
            target = name[depth] if name[depth] in members else "__init__"
            needs[module[depth]] |= {target} - {module[depth]}
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_a_circle_is_found_through_a_subpackage():
    imported = [(("p", "a"), ("p", "b", "c", "f")), (("p", "b", "c"), ("p", "a", "g"))]
    assert set(circle_in(("p",), imported)) == {"a", "b"}
    assert circle_in(("p", "b"), imported) is None


def test_imports_form_no_circle_inside_a_folder():
    imported = [(module, name) for module, name, _ in IMPORTS if name[-1] != "__version__"]
    imported += [(module, ()) for module, _ in modules()]
    folders = {module[:-1] for module, _ in modules()}
    assert not {folder: found for folder in folders if (found := circle_in(folder, imported))}


def test_no_module_imports_a_private_name_of_another():
    private = [
        f"{place} imports {name[-1]}"
        for _, name, place in IMPORTS
        if name[0] == "pyomo_cluster" and re.match("_[^_]", name[-1])
    ]
    assert not private


def importers(library):
    return {"/".join(module[1:]) for module, name, _ in IMPORTS if name[0] == library}


@pytest.mark.parametrize(
    ("library", "home"),
    [
        ("mpi4py", "support/ranks"),
        ("llvmlite", "kernels/lanes"),
        ("highspy", "methods/highs"),
    ],
)
def test_a_library_has_one_importer(library, home):
    assert importers(library) == {home}


def test_only_the_kernels_know_numba():
    assert importers("numba") == {"kernels/compiling", "kernels/lanes"}


def test_nothing_above_modeling_knows_pyomo():
    assert min((path.split("/")[0] for path in importers("pyomo")), key=ORDER.index) == "modeling"


def folders_with(pattern, top):
    """Those below `top` that hold such a file, at any depth."""
    files = (path.relative_to(top) for path in top.rglob(pattern))
    return {folder.as_posix() for path in files for folder in path.parents}


def test_each_folder_of_tests_is_a_folder_of_the_package():
    strays = folders_with("*.py", ROOT / "tests") - folders_with("*.py", PACKAGE)
    assert strays <= {"benchmarks", "released"}


def test_each_folder_of_the_package_has_a_folder_of_tests():
    untested = folders_with("*.py", PACKAGE) - folders_with("test_*.py", ROOT / "tests")
    assert not untested


def test_a_tolerance_is_defined_in_one_module():
    homes = defaultdict(set)
    for module, path in modules():
        statements = ast.parse(path.read_text(encoding="utf-8")).body
        for statement in (s for s in statements if isinstance(s, ast.Assign | ast.AnnAssign)):
            for node in ast.walk(statement):
                defined = isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
                if defined and re.search("ROUNDING|NOISE|TOLERANCE", node.id):
                    homes[node.id.lstrip("_")].add(".".join(module))
    assert "ROUNDING" in homes
    assert not {name: found for name, found in homes.items() if len(found) > 1}


def documented(module):
    """The names that the API page lists under a module's directive."""
    _, *pieces = re.split(r"^\.\. \w*module:: (\S+)$", manual("api.md"), flags=re.MULTILINE)
    section = dict(zip(pieces[::2], pieces[1::2], strict=True))[module]
    return set(re.findall(r"^\.\. auto\w+:: (\w+)(?:\(.*\))?$", section, re.MULTILINE))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_exported_names_are_the_documented_ones(name):
    module = import_module(name)
    exported = {each for each in module.__all__ if f"{name}.{each}" not in PUBLIC}
    assert exported == documented(name)
    if hasattr(module, "__path__"):
        visible = {each for each in dir(module) if not each.startswith("_")}
        assert {each for each in visible if not inspect.ismodule(getattr(module, each))} == exported


@pytest.mark.parametrize("name", ["FirstStage", "ScenarioGroup", "TwoStageProblem"])
def test_the_api_page_shows_a_problem_s_arguments_but_not_the_readers_fields(name):
    (shown,) = re.findall(rf"autoclass:: {name}\((.*)\)", manual("api.md"))
    actual = inspect.signature(getattr(import_module("pyomo_cluster"), name)).parameters
    public = [
        str(each.replace(annotation=each.empty))
        for key, each in actual.items()
        if key not in ("terms", "start", "sets", "provenance", "outcomes", "accuracy")
    ]
    assert shown.replace("*, ", "") == ", ".join(public)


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
