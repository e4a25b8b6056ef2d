"""PySP decks: finding their parts, and building each scenario's instance.

mpi-sppy supplies the schema of ScenarioStructure.dat. Its instance factory is not used, since it
refuses rounded probabilities and nested wildcards, and hides a callback's own TypeError.
"""

from __future__ import annotations

import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from pyomo.common.fileutils import import_file
from pyomo.core.base import Block, Expression, Objective, Var, maximize, minimize
from pyomo.core.base.block import BlockData

from ...errors import InputError
from ...support.arguments import kind_of
from ...support.files import path_suggestion, read_text
from ...support.ranks import Ranks
from ...support.spelling import suggestion
from ..reading.hints import name_hint
from ..reading.patterns import find, find_typed
from ..trees.share import Scenario, Share, node_of, spread
from ..user_models import blaming, checked_model
from .datafiles import instance_from, pointing_into
from .imports import mpisppy_module, provide_old_modules
from .structure import DeckNode, Structure, structure_of

INSTANCE_CALLBACK = "pysp_instance_creation_callback"
TREE_CALLBACK = "pysp_scenario_tree_model_callback"

_DECIDED = (Var, Block, Expression, Objective)

_Maker = Callable[[Any, list[Any]], Any]
"""Makes a scenario's instance from its name and its nodes' names."""


@dataclass(frozen=True, eq=False)
class Deck:
    """This rank's scenarios, and the tree as the deck declares it."""

    share: Share
    structure: Structure


def read_deck(
    model: Any, tree: Any, data: Any, ranks: Ranks, callback: Any = None, sense: str | None = None
) -> Deck:
    """Build this rank's scenarios. Collective, inside `ranks.together()`.

    Args:
        model: a folder, a file, a module, a Pyomo model or an instance callback.
        tree: a folder, a file, a tree model or a graph; None to look where the model is.
        data: the folder of the data files; None for that of the tree, or else of the model.
        callback: the name of the instance callback, if it is not the usual one.
        sense: "min" or "max", for the sum of the stage costs in place of the model's objective.
    """
    provide_old_modules()
    home = None
    if isinstance(model, str | os.PathLike):
        path = _existing(model)
        path = _existing(path / "ReferenceModel.py") if path.is_dir() else path
        model, home = _imported(path), path.parent
    elif not (callable(model) or isinstance(model, ModuleType | BlockData)):
        raise InputError(f"the model is {kind_of(model)}; give a path, a Pyomo model or a callback")
    with _importing_from(home):
        module = model if isinstance(model, ModuleType) else None
        tree, place = _find_tree(tree, module, home)
        with pointing_into(place):
            structure = structure_of(tree, ranks)
        reference = model if module is None else _find_reference(module, callback)
        if isinstance(reference, BlockData):
            folder = place if place is None or place.is_dir() else place.parent
            folder = _existing(data) if data is not None else folder or home or Path()
            make = _from_data_files(reference, folder, structure.data_by_node)
        else:
            make = _from_callback(reference, tree, place is not None and place.suffix == ".dat")

        def build(name: Any) -> Scenario:
            path = structure.paths[name]
            with blaming(f"creating scenario '{name}'"):
                instance = make(name, [node.name for node in path])
            instance = checked_model(instance, f"scenario '{name}'")
            with pointing_into(place):
                return _scenario(instance, name, path, structure.probabilities[name], sense)

        subtrees = [path[1].name for path in structure.paths.values()]
        return Deck(spread(list(structure.paths), build, ranks, subtrees), structure)


def _existing(location: Any) -> Path:
    path = Path(location).expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist{path_suggestion(path)}")
    return path


@contextmanager
def _importing_from(folder: Path | None) -> Iterator[None]:
    """Let a model file import the modules beside it, as a script can."""
    entries = [] if folder is None else [str(folder.resolve())]
    sys.path[:0] = entries
    try:
        yield
    finally:
        for entry in (entry for entry in entries if entry in sys.path):
            sys.path.remove(entry)


def _imported(path: Path) -> ModuleType:
    if path.suffix != ".py":
        raise InputError(f"{path} is not a Python file; give the model's .py file or its folder")
    with _importing_from(path.parent), blaming(f"running {path}"):
        return import_file(str(path), clear_cache=True)


def _is_tree(item: Any) -> bool:
    if isinstance(item, BlockData):
        return item.component("ScenarioLeafNode") is not None
    return any(kind.__name__ == "DiGraph" for kind in type(item).__mro__)


def _only(module: ModuleType, wanted: Callable[[Any], bool], what: str) -> Any:
    """The module's one object of some kind, or None."""
    found = {id(item): (name, item) for name, item in vars(module).items() if wanted(item)}
    if len(found) > 1:
        names = ", ".join(name for name, _ in found.values())
        raise InputError(f"{module.__file__} holds several {what} ({names}); keep one")
    return next((item for _, item in found.values()), None)


def _find_reference(module: ModuleType, callback: str | None) -> Any:
    found = getattr(module, callback or INSTANCE_CALLBACK, None)
    if found is None and callback is None:
        found = _only(module, _is_reference_model, "models")
    if not (callable(found) or isinstance(found, BlockData)):
        lacks = f"no function {callback}" if callback else f"no model and no {INSTANCE_CALLBACK}"
        functions = [name for name, item in vars(module).items() if callable(item)]
        hint = suggestion(callback or INSTANCE_CALLBACK, functions)
        raise InputError(f"{module.__file__} defines {lacks}{hint}")
    return found


def _is_reference_model(item: Any) -> bool:
    return isinstance(item, BlockData) and item.parent_block() is None and not _is_tree(item)


def _tree_in(module: ModuleType | None) -> Any:
    if module is None:
        return None
    if hasattr(module, TREE_CALLBACK):
        with blaming(TREE_CALLBACK):
            return getattr(module, TREE_CALLBACK)()
    return _only(module, _is_tree, "scenario trees")


def _find_tree(tree: Any, module: ModuleType | None, home: Path | None) -> tuple[Any, Path | None]:
    """The tree model or graph, and the file or folder that was given or found for it."""
    if tree is not None and not isinstance(tree, str | os.PathLike):
        return tree, None
    if tree is None and (found := _tree_in(module)) is not None:
        return found, None
    place = (home or Path()) if tree is None else _existing(tree)
    usual = (place / f"ScenarioStructure{suffix}" for suffix in (".dat", ".py"))
    place = next(filter(Path.is_file, usual), place)
    if place.is_file() and place.suffix != ".py":
        if not read_text(place).strip():
            raise InputError(f"{place}, line 1: the file is empty; it must describe the tree")
        schema = mpisppy_module("tree_structure_model").CreateAbstractScenarioTreeModel()
        return instance_from(schema, [place]), place
    same = module is not None and place.resolve() == Path(module.__file__ or "").resolve()
    found = _tree_in(module if same or place.is_dir() else _imported(place))
    if found is None:
        raise InputError(
            f"no scenario tree found in {place}; give the ScenarioStructure.dat file or its "
            f"folder, or define {TREE_CALLBACK} in the model's file"
        )
    return found, place


def _from_data_files(model: Any, folder: Path, by_node: bool) -> _Maker:
    def make(name: Any, nodes: list[Any]) -> Any:
        files = [folder / f"{stem}.dat" for stem in (nodes if by_node else [name])]
        if model.is_constructed():
            if path := next(filter(Path.exists, files), None):
                raise InputError(
                    f"the reference model is concrete, so it cannot take the data in {path}; "
                    f"make it an AbstractModel, or define {INSTANCE_CALLBACK}"
                )
            return model.clone()
        if path := next((path for path in files if not path.is_file()), None):
            raise InputError(
                f"scenario '{name}' needs {path}, which does not exist; the tree's "
                f"ScenarioBasedData asks for one file per {'node' if by_node else 'scenario'}"
            )
        return instance_from(model, files)

    return make


def _from_callback(callback: Any, tree: Any, from_file: bool) -> _Maker:
    """PySP passes the tree first to a callback that takes three arguments."""
    try:
        inspect.signature(callback).bind(tree, "scenario", [])
    except TypeError:
        return callback

    @cache
    def argument() -> Any:
        return mpisppy_module("tree_structure").ScenarioTree(tree) if from_file else tree

    return lambda name, nodes: callback(argument(), name, nodes)


def matches(instance: Any, pattern: str, node: DeckNode, scenario: Any) -> list[Any]:
    """The components that one of a node's patterns names; there must be some."""
    found = find(instance, str(pattern))
    # PySP allows a whole component that is empty in this instance.
    whole = str(pattern).partition("[")
    if not found and not (set(whole[2]) <= set("*,]") and instance.component(whole[0]) is not None):
        raise InputError(
            f"node '{node.name}' names '{pattern}', but scenario '{scenario}' has no such component"
            + name_hint(instance, str(pattern), listing=False)
        )
    return found


def _scenario(
    instance: Any, name: Any, path: list[DeckNode], probability: float, sense: str | None
) -> Scenario:
    """As in PySP, derived variables are not tied, and stage costs stand in for an objective."""
    nodes = []
    for node in path[:-1]:
        for pattern in (*node.variables, *node.derived):
            found = matches(instance, pattern, node, name)
            if any(getattr(each, "ctype", None) not in _DECIDED for each in found):
                raise InputError(f"node '{node.name}' names '{pattern}', which is not a variable")
        variables = [v for pattern in node.variables for v in find_typed(instance, str(pattern))]
        nodes.append(node_of(node.name, instance, variables))
    objectives = list(instance.component_data_objects(Objective, active=True))
    if sense or not objectives:
        if costless := [node.name for node in path if node.cost is None]:
            raise InputError(
                f"node '{costless[0]}' has no cost; add StageCost to the tree"
                if objectives
                else f"scenario '{name}' has no objective, and its node '{costless[0]}' has no "
                "cost; add an Objective to the model, or StageCost to the tree"
            )
        costs = [cost for node in path for cost in matches(instance, str(node.cost), node, name)]
        for objective in objectives:
            objective.deactivate()
        direction = maximize if sense == "max" else minimize
        instance.add_component("PySP_objective", Objective(expr=sum(costs), sense=direction))
    instance.name = str(name)
    return Scenario(instance, nodes, probability)
