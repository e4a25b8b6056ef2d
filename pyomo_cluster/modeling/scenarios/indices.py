"""The names and indices of a model's variables and constraints, as arrays.

The index of a Block counts as the start of the index of all that is in it, so `case[s].y[j]` and
`y[s, j]` are read alike.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base import Var

from ...core.problem import FIRST
from ...support.matrices import numbered, rank_among_equals, runs
from ...support.positions import Numbering
from ..reading.components import Contents
from ..reading.extraction import FlatModel

_index = attrgetter("_index")


class Position(NamedTuple):
    """One place in an index: each item's value by its number, and the Set and Block it is from."""

    codes: np.ndarray
    factor: Any
    block: Any


class Kind(NamedTuple):
    """The components of one name: the first of them, and the columns or rows of all."""

    name: str
    component: Any
    items: np.ndarray
    positions: list[Position]


@dataclass(eq=False)
class _Gathered:
    component: Any
    outer: tuple[Any, ...]
    starts: list[int] = field(default_factory=list)
    stops: list[int] = field(default_factory=list)
    prefixes: list[tuple[Any, ...]] = field(default_factory=list)
    keys: list[Any] = field(default_factory=list)


class Indices:
    """The kinds of `variables` and of `constraints`. `numbers` has the code of each index value."""

    def __init__(self, contents: Contents) -> None:
        self.numbers: dict[Any, int] = Numbering()
        found: dict[Any, _Gathered] = {}
        pending: list[Any] = [(scope, (), (), ()) for scope in contents.scopes]
        for scope, path, outer, prefix in pending:
            for component, start, stop in scope.spans:
                if stop > start:
                    key = (path, component._name, component._ctype)
                    kind = found.get(key) or found.setdefault(key, _Gathered(component, outer))
                    items = contents.variables if key[2] is Var else contents.constraints
                    kind.starts.append(start)
                    kind.stops.append(stop)
                    kind.prefixes.append(prefix)
                    kind.keys += map(_index, items[start:stop])
            for child in scope.children:
                block = child.block.parent_component()
                if block is child.block:  # its name may be a scenario's, so it tells no kind
                    pending.append((child, (*path, ""), outer, prefix))
                else:
                    index = (*prefix, child.block._index)
                    pending.append((child, (*path, block._name), (*outer, block), index))
        self.variables = [self._kind(each) for key, each in found.items() if key[2] is Var]
        self.constraints = [self._kind(each) for key, each in found.items() if key[2] is not Var]

    def coded(self, values: Sequence[Any]) -> np.ndarray:
        return np.fromiter(map(self.numbers.__getitem__, values), np.int64, len(values))

    def _kind(self, gathered: _Gathered) -> Kind:
        starts = np.array(gathered.starts)
        sizes, positions = gathered.stops - starts, []
        for block, outer in zip(gathered.outer, zip(*gathered.prefixes, strict=True), strict=True):
            for codes, factor in self._positions(block, outer):
                positions.append(Position(np.repeat(codes, sizes), factor, block))
        component = gathered.component
        if component.is_indexed():
            keys, repeats = gathered.keys[: sizes[0]], len(sizes)
            if keys * repeats != gathered.keys:  # as a rule, every block has the same indices
                keys, repeats = gathered.keys, 1
            for codes, factor in self._positions(component, keys):
                positions.append(Position(np.tile(codes, repeats), factor, None))
        return Kind(component.local_name, component, runs(starts, sizes), positions)

    def _positions(self, component: Any, keys: Sequence[Any]) -> Iterable[tuple[np.ndarray, Any]]:
        places = [keys]
        if set(map(type, keys)) == {tuple} and len(set(map(len, keys))) == 1:
            places = [list(map(itemgetter(k), keys)) for k in range(len(keys[0]))]
        factors = factors_of(component.index_set())
        factors = factors if len(factors) == len(places) else [None] * len(places)
        return zip(map(self.coded, places), factors, strict=True)


def indices_of(flat: FlatModel) -> Indices:
    """The earlier ones, while the model has the same variables and constraints."""
    return flat.memo.call(
        "indices", lambda *_: Indices(flat.contents), flat.variables, flat.constraints
    )


def factors_of(index_set: Any) -> list[Any]:
    """The Set behind each place of an index, with products taken apart."""
    factors = index_set.subsets(expand_all_set_operators=False)
    return [f for f in factors for _ in range(width_of(f))]


def set_name(factor: Any) -> str | None:
    """The name of a Set that the model declares; None for a plain range or list."""
    home = None if factor is None else factor.parent_block()
    declared = home is not None and home.component(factor.local_name) is factor
    return factor.local_name if declared else None


def width_of(factor: Any) -> int:
    return factor.dimen if factor is not None and isinstance(factor.dimen, int) else 1


def supersets(kind: Kind, start: int, size: int) -> list[str]:
    """The Sets that these places of an index are declared to lie `within`, at any remove."""
    factors, found = [position.factor for position in kind.positions], []
    while (factor := factors[start]) is not None:
        domain = factor.domain
        if domain is None or domain is factor or not domain.isfinite():
            break
        start = sum(each is factor for each in factors[:start]) % width_of(factor)
        factors = factors_of(domain)
        if len(factors) != width_of(factor):
            break
        whole = (
            width_of(factors[start])
            == size
            == sum(f is factors[start] for f in factors[start:][:size])
        )
        if whole and (name := set_name(factors[start])):
            found.append(name)
    return found


def line_up(kinds: Sequence[Kind], scenario: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """A slot for each item, which is the same for what corresponds in different owners.

    Items correspond by their name and by what is left of their index without the scenario. Where
    a name or an index is one scenario's alone, as the counter of a VarList is, they correspond
    by order. `scenario` and `owner` are negative for items that have none, whose slot is -1.
    """
    keys, count = np.zeros(len(owner), dtype=np.int64), 1
    for kind in kinds:
        inside = scenario[kind.items] >= 0
        items = kind.items[inside]
        whose = scenario[items]
        if _determines(np.zeros_like(whose), whose) and scenario.max(initial=0) > 0:
            continue
        key = np.zeros(len(items), dtype=np.int64)
        for position in kind.positions:
            codes = position.codes[inside]
            if not _determines(whose, codes) and not _determines(codes, whose):
                key = _in_order(key * (codes.max() + 1) + codes)
        if len(items) and not _determines(key, whose):
            keys[items] = key
        keys[items] += count
        count += int(key.max(initial=0)) + 1
    items = np.flatnonzero(owner >= 0)
    keys[keys == 0] = count
    key = keys[items]
    rank, widths = rank_among_equals(owner[items] * (count + 1) + key), np.zeros(count + 1, int)
    np.maximum.at(widths, key, rank + 1)
    slots = np.full(len(owner), -1)
    slots[items] = (np.cumsum(widths) - widths)[key] + rank
    return slots


def slot_labels(indices: Indices, kinds: Sequence[Kind], scenario: Any, slots: Any) -> list[str]:
    """A name for each slot: that of its first item, without the scenario."""
    values, labels = list(indices.numbers), [""] * (int(slots.max(initial=-1)) + 1)
    for kind in kinds:
        inside = np.flatnonzero((scenario[kind.items] != FIRST) & (slots[kind.items] >= 0))
        items = kind.items[inside]
        places = [p.codes[inside] for p in kind.positions]
        places = [codes for codes in places if not _determines(scenario[items], codes)]
        for slot, k in zip(*np.unique(slots[items], return_index=True), strict=True):
            index = ",".join(str(values[codes[k]]) for codes in places)
            labels[slot] = labels[slot] or kind.name + f"[{index}]" * bool(index)
    repeats = rank_among_equals(np.unique(labels, return_inverse=True)[1]).tolist()
    return [f"{label} ({k + 1})" if k else label for label, k in zip(labels, repeats, strict=True)]


def _determines(keys: np.ndarray, values: np.ndarray) -> bool:
    """Whether equal keys always have equal values."""
    some = np.empty(keys.max(initial=0) + 1, dtype=values.dtype)
    some[keys] = values
    return bool((some[keys] == values).all())


def _in_order(keys: np.ndarray) -> np.ndarray:
    """The keys, numbered from 0 in the order of their first appearance."""
    found, numbers = numbered(keys)
    first = np.full(len(found), len(keys))
    np.minimum.at(first, numbers, np.arange(len(keys)))
    return np.argsort(np.argsort(first))[numbers]
