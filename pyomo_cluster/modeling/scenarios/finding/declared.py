"""The readings that the option `scenarios`, or mpi-sppy, declares."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base import Block, RangeSet, Set, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.set import SetData

from ....core.problem import FIRST
from ....errors import OptionError
from ....support.positions import first_of
from ....support.spelling import suggestion, suggestion_or_list
from ....support.words import counted
from ...reading.components import Scope
from ...reading.extraction import FlatModel
from ...reading.lookup import resolve
from ..indices import Indices, factors_of, set_name
from ..stages import Reading, of_columns
from .axes import Axis, Slot, axis_reading, block_reading, find_axes, slot_of

_MARKED = re.compile(r"(.+)\[([^\[\]]*)\]")


def mpisppy_reading(flat: FlatModel) -> Reading | None:
    root = flat.contents.scopes[0]
    names = set(getattr(root.block, "_ef_scenario_names", ()))
    scopes = [scope for scope in root.children if names and scope.block.local_name in names]
    if not scopes:
        return None
    reading = block_reading(flat, "the models of the mpi-sppy extensive form", scopes)
    return replace(reading, own_models=True)


def named_component(model: Any, name: str, option: str, ctypes: tuple[Any, ...]) -> Any:
    """The component of that name on the model, or else on the first block in it that has one."""
    for block in model.block_data_objects(active=True):
        try:
            found = block.component(name)
            found = block.find_component(name) if found is None and block is model else found
        except (OSError, ValueError, AssertionError, IndexError, TypeError):
            break
        if found is not None:
            return found
    hint = suggestion_or_list(name, (c.local_name for c in model.component_objects(ctypes)))
    kinds = " or ".join(ctype.__name__ for ctype in ctypes if ctype is not RangeSet)
    raise OptionError(f"{option}='{name}', but the model has no {kinds} of that name{hint}")


def declared_readings(flat: FlatModel, indices: Indices, given: Any) -> list[Reading]:
    """The readings that fit the declaration: several only if plain ranges leave it open."""
    model, place = flat.contents.scopes[0].block, None
    if isinstance(given, str):
        marked = _MARKED.fullmatch(given.strip())
        if marked:
            given, place = marked[1], [part.strip() not in "*:" for part in marked[2].split(",")]
        given = named_component(model, given.strip(), "scenarios", (Set, RangeSet, Block))
    ctype = getattr(given, "ctype", None)
    if ctype is not None and given.model() not in (None, model.model()):
        raise OptionError(
            f"scenarios is {given.name} of another model; give this model's, or its name"
        )
    if ctype is Var and given.is_indexed():
        return _of_variable(flat, indices, given, place)
    if ctype is Block and given.is_indexed() and place is None:
        names = [key for key, block in given.items() if block.active]
        width = len(names[0]) if names and isinstance(names[0], tuple) else 1
        return _of_members(flat, indices, names, given.name, _tagged(given.local_name), width)
    if isinstance(given, SetData) and given.isfinite() and place is None:
        factors = factors_of(given)

        def on_it(slot: Slot) -> bool:
            mine = [p.factor for p in slot.kind.positions[slot.start :]]
            same = all(a is b for a, b in zip(mine, factors, strict=False))
            return same or (slot.set is not None and slot.set == set_name(given))

        return _of_members(flat, indices, list(given), given.name, on_it, len(factors))
    if isinstance(given, Mapping):
        return [_of_variables(flat, given)]
    if ctype is None and isinstance(given, Iterable):
        members = list(given)
        if members and all(isinstance(member, BlockData) for member in members):
            return [_of_blocks(flat, members)]
        if all(isinstance(member, str | tuple) or np.isscalar(member) for member in members):
            width = len(members[0]) if members and isinstance(members[0], tuple) else 1
            return _of_members(flat, indices, members, f"{given!r:.60}", lambda _: False, width)
    raise OptionError(
        f"scenarios is {getattr(given, 'name', None) or f'{given!r:.60}'}; give a Set, an indexed "
        "Block, or the name of one. For a model on plain ranges, give the range, or mark the "
        "scenario's place in a variable's index, as in 'y[*,s]'"
    )


def _misspelt_member(flat: FlatModel, names: Sequence[Any]) -> str:
    """The end of a message, if a name is near to an index of the model's but is none itself."""
    model = flat.contents.scopes[0].block
    indexed = model.component_objects((Var, Block)) if isinstance(model, BlockData) else ()
    keys = (key if isinstance(key, tuple) else (key,) for each in indexed for key in each)
    known = dict.fromkeys(part for key in keys for part in key if isinstance(part, str))
    strange = next((name for name in names if isinstance(name, str) and name not in known), "")
    hint = suggestion(strange, known)
    return hint and f". No index is '{strange}'{hint}"


def _tagged(name: str) -> Callable[[Slot], bool]:
    return lambda slot: slot.block == name


def _axes(flat: FlatModel, indices: Indices, width: int) -> list[Axis]:
    slots = [
        slot_of(indices, kind, start, width)
        for kind in indices.variables
        for start in range(len(kind.positions) - width + 1)
    ]
    return find_axes(flat, indices, slots)


def _of_members(
    flat: FlatModel,
    indices: Indices,
    names: Sequence[Any],
    what: str,
    on_it: Callable[[Slot], bool],
    width: int,
) -> list[Reading]:
    """The axes that have a slot `on_it`, or failing that those with just these members."""
    if not names or len(set(names)) < len(names):
        fault = "repeats a member" if names else "is empty"
        raise OptionError(f"scenarios is {what}, which {fault}; name each scenario once")
    axes, wanted = _axes(flat, indices, width), set(indices.coded(names).tolist())
    found = [axis for axis in axes if any(map(on_it, axis))] or [
        axis for axis in axes if wanted == set().union(*(slot.values for slot in axis))
    ]
    if not found:
        raise OptionError(
            f"scenarios is {what}, but no variable is indexed by it; give the Set or the Block "
            f"that the recourse variables are indexed by{_misspelt_member(flat, names)}"
        )
    inside = [[slot for slot in axis if slot.values <= wanted or on_it(slot)] for axis in found]
    return [axis_reading(flat, indices, axis, names) for axis in inside]


def _of_variable(
    flat: FlatModel, indices: Indices, variable: Any, place: list[bool] | None
) -> list[Reading]:
    width = len(factors_of(variable.index_set()))
    place = place or [True] * (width == 1)
    if len(place) != width or sum(place) != 1:
        example = ",".join(["*"] * (width - 1) + ["s"])
        raise OptionError(
            f"scenarios names {variable.name}, whose index has {counted(width, 'place')}; "
            "mark the "
            f"scenario's and put * for the others, as in '{variable.name}[{example}]'"
        )
    k, column = place.index(True), flat.columns_of(list(variable.values())[:1])

    def on_it(slot: Slot) -> bool:
        right = slot.start - len(slot.kind.positions) == k - width
        return right and bool(np.isin(column, slot.kind.items).any())

    for axis in _axes(flat, indices, 1):
        if any(map(on_it, axis)):
            return [axis_reading(flat, indices, axis)]
    raise OptionError(f"scenarios names {variable.name}, which is not in the model's active part")


def _of_blocks(flat: FlatModel, blocks: list[Any]) -> Reading:
    scopes: list[Scope] = list(flat.contents.scopes)
    for scope in scopes:
        scopes += scope.children
    known = {id(scope.block): scope for scope in scopes[1:]}
    if strays := [block.name for block in blocks if id(block) not in known]:
        raise OptionError(f"scenarios has {strays[0]}, which is not an active block of this model")
    chosen = [known[id(block)] for block in blocks]
    reading = block_reading(flat, "the blocks that were listed", chosen)
    for s, scope in enumerate(chosen):
        if (reading.columns[scope.columns] != s).any():
            raise OptionError(f"scenarios has {scope.block.name}, or a part of it, twice")
    return reading


def _of_variables(flat: FlatModel, given: Mapping[Any, Any]) -> Reading:
    labels, names = np.full(len(flat.cost), FIRST), list(given)
    for s, name in enumerate(names):
        variables = resolve([flat.contents.scopes[0].block], given[name])
        columns = flat.columns_of(variables)
        if (k := first_of((columns < 0) | ~np.isin(labels[columns], (FIRST, s)))) is not None:
            fault = "not in this model" if columns[k] < 0 else "in another scenario too"
            raise OptionError(f"{variables[k].name} of scenario '{name}' is {fault}")
        labels[columns] = s
    if not names:
        raise OptionError("scenarios is empty; give each scenario's variables under its name")
    return of_columns(flat, "the groups of variables that were listed", labels, names)
