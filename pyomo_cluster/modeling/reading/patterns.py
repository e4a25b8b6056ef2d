"""Names that apply to every scenario's model: ``x``, ``x[wheat]``, ``x[1,*]``, ``unit[*].on``.

PySP's rules hold: an index needs no quotes, and a lone ``*`` matches any number of dimensions.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from pyomo.core.base import Block, Param, Var
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ...errors import InputError

_QUOTED = r"""'[^']*'|"[^"]*\""""
_STEP = re.compile(rf"\s*({_QUOTED}|[^.\[\]]+?)\s*(?:\[((?:{_QUOTED}|[^\[\]])*)\])?\s*(?:\.|$)")
_INDEX_PART = re.compile(rf"{_QUOTED}|[^,()\s][^,()]*")
_WILDCARDS = ("*", ":", "**", "...")


def name_in(model: Any, component: Any) -> str:
    """The component's name below `model`, which is the same in every scenario."""
    return component.getname(fully_qualified=True, relative_to=model)


def patterns_of(items: Any, models: Iterable[Any] = ()) -> list[str]:
    """Patterns for one or several names, components or slices, which may belong to `models`."""
    if isinstance(items, str):
        return [items]
    if hasattr(items, "getname") and not isinstance(items, IndexedComponent_slice):
        known = {id(model) for model in models}
        owner = items.parent_block()
        while owner is not None and id(owner) not in known:
            owner = owner.parent_block()
        return [name_in(owner, items)]
    if not isinstance(items, Iterable):
        raise InputError(f"expected Pyomo components or their names, but got {items!r}")
    models = list(models)
    return [pattern for item in items for pattern in patterns_of(item, models)]


def find(model: Any, pattern: str) -> list[Any]:
    """The members of the components that the pattern matches, in index order."""
    found = [model]
    for name, index in _steps(pattern):
        components = [block.component(name) for block in found if hasattr(block, "component")]
        found = [member for c in components if c is not None for member in _members(c, index)]
    return found


def find_typed(model: Any, pattern: str, ctype: Any = Var) -> list[Any]:
    """The matches of one type; a Block stands for all those inside it."""
    found = []
    for member in find(model, pattern):
        kind = getattr(member, "ctype", None)  # An immutable Param's members are plain numbers.
        if kind is ctype:
            found.append(member)
        elif kind is Block:
            found.extend(member.component_data_objects(ctype, descend_into=True))
    return found


def names_one(model: Any, pattern: str) -> bool:
    """Whether the pattern names a single member, and not a collection that has only one."""
    block = model
    for name, index in _steps(pattern):
        component = block.component(name) if hasattr(block, "component") else None
        if component is None or set(index) & set(_WILDCARDS):
            return False
        members = _members(component, index) if index or not component.is_indexed() else []
        if len(members) != 1:
            return False
        block = members[0]
    return block.ctype is not Block


@lru_cache(maxsize=4096)
def _steps(pattern: str) -> tuple[tuple[str, tuple[str, ...]], ...]:
    steps: list[tuple[str, tuple[str, ...]]] = []
    start = 0
    while start < len(pattern) or not steps:
        step = _STEP.match(pattern, start)
        if step is None:
            raise InputError(f"cannot read '{pattern}' as a name such as x, x[1,*] or block[*].x")
        index = tuple(part.strip() for part in _INDEX_PART.findall(step[2] or ""))
        steps.append((step[1].strip("'\""), index))
        start = step.end()
    return tuple(steps)


def _members(component: Any, index: tuple[str, ...]) -> list[Any]:
    everything = not index or (len(index) == 1 and index[0] in _WILDCARDS)
    if not component.is_indexed():
        return [component] if everything else []
    # A mutable Param without initial values makes each member only when that is first used.
    lazy = component.ctype is Param and component.mutable and component.index_set().isfinite()
    keys = component.index_set() if lazy else component
    if everything:
        return [component[key] for key in keys]
    wanted = tuple(map(_literal, index))
    exact = wanted if len(wanted) > 1 else wanted[0]
    if not set(index) & set(_WILDCARDS) and exact in keys:
        return [component[exact]]

    def matches(key: Any) -> bool:
        parts = key if isinstance(key, tuple) else (key,)
        return len(parts) == len(index) and all(
            text in _WILDCARDS or part == value or str(part) == text
            for part, text, value in zip(parts, index, wanted, strict=True)
        )

    return [component[key] for key in keys if matches(key)]


def _literal(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text.strip("'\"")
