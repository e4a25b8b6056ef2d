"""What the user may have meant by a name that matches nothing, or by what is no Pyomo model."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pyomo.core.base import Block, Var
from pyomo.core.base.block import BlockData

from ...core.problem import TwoStageProblem
from ...errors import InputError
from ...support.arguments import with_article
from ...support.spelling import listed, nearest
from .patterns import find, name_in

_INDEXED = re.compile(r"(.+)\[([^\[\]]*)\]")
_INDEX_PART = re.compile(r"[^\[\],]+(?=[^\[\]]*\])")


def name_hint(model: Any, pattern: str, *ctypes: Any, listing: bool = True) -> str:
    """The end of a message about a pattern that matches no component of these types, or no Var.

    If no name is near, it lists those that there are, provided that `listing` is true.
    """
    if not isinstance(model, BlockData):
        return "; check the spelling"
    ctypes = ctypes or (Var,)
    kinds = {getattr(member, "ctype", Block) for member in _found(model, pattern)}
    if others := kinds - {*ctypes, Block}:
        return f"; {pattern} is {with_article(others.pop().__name__)}"
    indexed = _INDEXED.fullmatch(pattern)
    stem, index = indexed.groups() if indexed else (pattern, None)
    if index is not None and (members := _found(model, stem)):
        if hasattr(members[0], "parent_component"):
            return _index_hint(stem, index, members[0].parent_component())
        return ""
    names = list(dict.fromkeys(_names(model, ctypes)))
    # A name inside a block is also known by its last part.
    whole = {name.rpartition(".")[2]: name for name in names} | {name: name for name in names}
    if (close := stem if stem in whole else nearest(stem, whole)) and whole[close] != stem:
        return f"; did you mean '{whole[close]}{pattern.removeprefix(stem)}'?"
    plural = " and ".join(f"{ctype.__name__}s" for ctype in ctypes)
    return f"; its {plural} are: {listed(names)}" if listing else ""


def model_hint(given: Any) -> str:
    """The end of a message about something that was given in place of a Pyomo model."""
    if isinstance(given, str | os.PathLike):
        return (
            ". To read files, use pyomo_cluster.read_smps, ScenarioTree.from_pysp or the command "
            "`ipcluster solve`"
        )
    if isinstance(given, TwoStageProblem):
        return ". Solve a TwoStageProblem with pyomo_cluster.solve(problem)"
    if type(given).__module__.partition(".")[0] in ("linopy", "pypsa"):
        return ". Solve a linopy model with pyomo_cluster.linopy.solve(model)"
    if isinstance(given, Mapping | list | tuple):
        return ". For a model per scenario, use ScenarioTree.from_models(models, first_stage)"
    if isinstance(getattr(given, "ef", None), BlockData):
        return ". The model of mpi-sppy's ExtensiveForm is its attribute ef"
    if given is None:
        return ". Does the function that builds the model return it?"
    return ". Call the function, and give the model that it returns" if callable(given) else ""


def _found(model: Any, pattern: str) -> list[Any]:
    try:
        return find(model, pattern)
    except InputError:
        return []


def _names(model: Any, ctypes: tuple[Any, ...]) -> Iterator[str]:
    for component in model.component_objects(ctypes):
        yield _INDEX_PART.sub("*", name_in(model, component))


def _index_hint(stem: str, index: str, component: Any) -> str:
    if not component.is_indexed():
        return f"; {stem} has no index"
    keys = [",".join(map(str, key)) if isinstance(key, tuple) else key for key in component]
    if close := nearest(index, keys):
        return f"; did you mean '{stem}[{close}]'?"
    return f"; it has {listed(f'{stem}[{key}]' for key in keys)}"
