"""What a model repeats over: the indices that its variables share, and families of Blocks.

Plain ranges carry no identity: with four plants and four scenarios, both are `range(4)`. So the
rows decide which places of which variables are one index.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.base import Var

from ....core.problem import FIRST
from ....support.matrices import numbered, runs, sorted_distinct, sums_by
from ...reading.components import Scope
from ...reading.extraction import FlatModel, owners
from ..building.merging import row_marks
from ..indices import Indices, Kind, Position, set_name, supersets, width_of
from ..stages import Reading, Stages, of_columns, row_owners

_SAMPLED_ROWS = 500
"""Of each kind of constraint, to see which places agree."""

_AGREEMENT = 0.75
"""The share of rows in which two places of one index agree. By chance it is 2/3 at most."""


@dataclass(frozen=True, eq=False)
class Slot:
    """A place, or a run of places, in the index of a kind, with each item's value by its code."""

    kind: Kind
    start: int
    codes: np.ndarray
    values: frozenset[int]
    set: str | None
    block: str | None
    within: Sequence[str]

    @property
    def tags(self) -> tuple[str, ...]:
        return tuple(tag for tag in (self.block, self.set) if tag)


Axis = list[Slot]


def slot_of(indices: Indices, kind: Kind, start: int, size: int = 1) -> Slot:
    places = kind.positions[start : start + size]
    codes, factor, block = places[0]
    if size > 1:
        values = list(indices.numbers)
        parts = [[values[code] for code in place.codes.tolist()] for place in places]
        codes = indices.coded(list(zip(*parts, strict=True)))
    whole_set = all(place.factor is factor for place in places) and width_of(factor) == size
    whole_block = block is not None and sum(p.block is block for p in kind.positions) == size
    name = set_name(factor) if whole_set else None
    found = frozenset(numbered(codes)[0].tolist())
    home = block.local_name if whole_block else None
    return Slot(kind, start, codes, found, name, home, supersets(kind, start, size))


def runs_of(positions: Sequence[Position]) -> Iterator[tuple[int, int, Any]]:
    """The start, size and owner of each run of several places that one Set or Block fills."""
    for part in ("factor", "block"):
        start = 0
        while start < len(positions):
            owner = getattr(positions[start], part)
            width = (
                width_of(owner) if part == "factor" else sum(p.block is owner for p in positions)
            )
            size = 1 if owner is None else width
            if size > 1:
                yield start, size, owner
            start += size


def find_axes(flat: FlatModel, indices: Indices, slots: Sequence[Slot]) -> list[Axis]:
    """The slots, sorted into indices. One that the rows leave open may be in several."""
    meets, agrees, scattered = _agreement(flat, indices, slots)
    axis_of = [[a] for a in range(len(slots))]

    def share_a_kind(one: list[int], other: list[int]) -> bool:
        return not {id(slots[a].kind) for a in one}.isdisjoint(id(slots[b].kind) for b in other)

    def unite(a: int, b: int) -> None:
        if not share_a_kind(axis_of[a], axis_of[b]):
            whole = axis_of[a] + axis_of[b]
            for each in whole:
                axis_of[each] = whole

    firsts: dict[Any, int] = {}
    for a, slot in enumerate(slots):
        block = slot.kind.positions[slot.start].block
        place = None if block is None else (id(block), slot.start)
        for key in filter(None, (slot.set, place)):
            unite(firsts.setdefault(key, a), a)
    for a, b in sorted(agrees, key=lambda pair: -agrees[pair]):
        one, other = slots[a].values, slots[b].values
        if min(len(one), len(other)) > 1 and (one <= other or other <= one):
            unite(a, b)

    # Parts of a model that never meet in a row are on one index if they have the same values.
    alike: dict[frozenset[int], list[list[int]]] = defaultdict(list)
    for axis in {id(axis): axis for axis in axis_of}.values():
        alike[frozenset().union(*(slots[a].values for a in axis))].append(axis)
    found: dict[tuple[int, ...], None] = {}
    for family in alike.values():
        for own in family:
            whole = own
            for axis in family:
                named = all(any(slots[a].set for a in each) for each in (axis, whole))
                apart = named or scattered[axis].all() or share_a_kind(axis, whole)
                if not apart and meets.isdisjoint((a, b) for a in axis for b in whole):
                    whole = whole + axis
            found[tuple(sorted(whole))] = None
            if any(slots[a].set for a in own):  # a range may have a Set's members by chance
                found[tuple(sorted(own))] = None
    return [[slots[a] for a in axis] for axis in found]


def _agreement(
    flat: FlatModel, indices: Indices, slots: Sequence[Slot]
) -> tuple[set[tuple[int, int]], dict[tuple[int, int], float], np.ndarray]:
    """Pairs of slots that meet in rows, those that agree there, and the slots mostly summed over.

    Slot b agrees with a in a row that has one value of a, if b has that value and at most one
    other, as a lag does. Two values are a lag only if both slots have more.
    """
    count, m, width = len(slots), len(flat.row_lower), len(indices.numbers)
    if len({id(slot.kind) for slot in slots}) < 2:  # The places of one kind are never one index.
        return set(), {}, np.zeros(count, dtype=bool)
    sampled = np.zeros(m, dtype=bool)
    for kind in indices.constraints:
        items = kind.items
        if len(items) > _SAMPLED_ROWS:
            items = np.random.default_rng(0).choice(items, _SAMPLED_ROWS, replace=False)
        sampled[items] = True
    row, column = (each[sampled[flat.pattern.rows]] for each in flat.pattern)
    slot = np.arange(count).repeat([len(each.codes) for each in slots])
    items, codes = np.concatenate([(each.kind.items, each.codes) for each in slots], axis=1)
    (seen,) = np.bincount(column, minlength=len(flat.cost))[items].nonzero()
    item, entry = _equal_pairs(items[seen], column)
    item = seen[item]
    # Each slot's different values in each row, sorted by slot and row.
    whose, cells = np.divmod(
        sorted_distinct((slot[item] * m + row[entry]) * width + codes[item]), m * width
    )
    rows = cells // width
    _, first, held = np.unique(whose * m + rows, return_index=True, return_counts=True)
    held, once = held.repeat(held), np.zeros(len(rows), dtype=bool)
    once[first] = True
    sizes = np.array([len(slot.values) for slot in slots], dtype=int)
    single, lagged = held == 1, (held == 2) & (sizes[whose] > 2)

    def pairs(keys: np.ndarray, right: np.ndarray) -> dict[tuple[int, int], float]:
        a, b = _equal_pairs(keys[single], keys[right])
        found, place = numbered(whose[single][a] * count + whose[right][b])
        both = (divmod(pair, count) for pair in found.tolist())
        return dict(zip(both, np.bincount(place).tolist(), strict=True))

    met, hits = pairs(rows, once), pairs(cells, single)
    for pair, n in pairs(cells, lagged).items():
        hits[pair] = hits.get(pair, 0) + n * (sizes[pair[0]] > 2)
    agrees = {
        pair: n / met[pair] for pair, n in hits.items() if n >= max(2, _AGREEMENT * met[pair])
    }
    scattered = np.bincount(whose[once], np.where(single, -1, 1)[once], count) > 0
    return {*met, *(pair[::-1] for pair in met)}, agrees, scattered


def _equal_pairs(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of places (i, k) where one[i] equals other[k]."""
    order = other.argsort()
    starts, stops = other.searchsorted(one, "left", order), other.searchsorted(one, "right", order)
    return np.arange(len(one)).repeat(stops - starts), order[runs(starts, stops - starts)]


def axis_reading(
    flat: FlatModel, indices: Indices, axis: Axis, names: Sequence[Any] | None = None
) -> Reading:
    """The reading whose scenarios are `names`, by default the values that used variables have."""
    if names is None:
        widest = sorted(axis, key=lambda slot: -len(slot.values))
        codes = np.concatenate([slot.codes for slot in widest])
        used = np.concatenate([flat.used[slot.kind.items] for slot in widest])
        values, live = list(indices.numbers), np.bincount(codes, used) > 0
        first = np.unique(codes := codes[live[codes]], return_index=True)[1]
        names = [values[code] for code in codes[np.sort(first)].tolist()]
    axis = axis + list(_on_subsets(indices, axis, _size(names)))
    number, columns = numbering(indices, names), np.full(len(flat.cost), FIRST)
    for slot in axis:
        columns[slot.kind.items] = number[slot.codes]
    in_blocks, in_sets = ([slot for slot in axis if getattr(slot, k)] for k in ("block", "set"))
    source, blocks = f"the values of index {axis[0].start + 1} of {axis[0].kind.name}", []
    if in_blocks:
        source = f"the blocks {in_blocks[0].block}[*]"
        component = in_blocks[0].kind.positions[in_blocks[0].start].block
        blocks = [component._data.get(name) for name in names]
    elif in_sets:
        source = f"the members of the set {max(in_sets, key=lambda s: len(s.values)).set}"
    tags = tuple(dict.fromkeys(tag for slot in axis for tag in slot.tags))
    blocks = blocks if all(block is not None for block in blocks) else []
    reading = of_columns(flat, source, columns, names)
    return replace(reading, tags=tags, blocks=blocks, on_a_set=bool(in_sets and not in_blocks))


def _size(names: Sequence[Any]) -> int:
    return len(names[0]) if names and isinstance(names[0], tuple) else 1


def _on_subsets(indices: Indices, axis: Axis, size: int) -> Iterator[Slot]:
    """The slots of other variables, whose Sets lie within a Set of the axis."""
    sets, taken = {slot.set for slot in axis}, {id(slot.kind) for slot in axis}
    for kind in (kind for kind in indices.variables if id(kind) not in taken):
        for start in range(len(kind.positions) - size + 1):
            if sets.intersection(supersets(kind, start, size)):
                yield slot_of(indices, kind, start, size)
                break


def numbering(indices: Indices, names: Sequence[Any]) -> np.ndarray:
    """For the code of each index value, the scenario of that name, or FIRST."""
    codes = indices.coded(names)
    number = np.full(len(indices.numbers), FIRST)
    number[codes] = np.arange(len(names))
    return number


def with_rows(flat: FlatModel, indices: Indices, stages: Stages) -> tuple[Stages, list[str]]:
    """The stages of an axis, with the scenario of each row that has first-stage variables only.

    Also the constraints that may or may not be by scenario, and are taken to hold in all.
    """
    reading, unclear, size = stages.reading, [], _size(stages.reading.names)

    def unnamed(slot: Slot) -> bool:
        return {*slot.tags, *slot.within}.isdisjoint(reading.tags)

    rows, shown = reading.rows.copy(), row_owners(flat, reading.columns)
    for kind in indices.constraints:
        if not (stages.rows[kind.items] == FIRST).any():
            continue
        slots = [slot_of(indices, kind, k, size) for k in range(len(kind.positions) - size + 1)]
        number, own = numbering(indices, reading.names), shown[kind.items]
        for slot in sorted(slots, key=unnamed):
            labels = number[slot.codes]
            if unnamed(slot):
                if slot.set or (labels == FIRST).any() or len(slot.values) < len(reading.names):
                    continue
                if (own != FIRST).any():
                    if (labels != own)[own != FIRST].any():
                        continue
                elif not _alike(row_marks(flat.coefficients)[kind.items], labels):
                    if _alike(_pattern_marks(flat)[kind.items], labels):
                        unclear.append(kind.name)
                    continue
            rows[kind.items] = labels
            break
    return replace(stages, reading=replace(reading, rows=rows)), unclear


def _pattern_marks(flat: FlatModel) -> np.ndarray:
    """As `row_marks`, but of the pattern."""
    (rows, columns), marks = flat.pattern, np.random.default_rng(0).random(len(flat.cost))
    return sums_by(rows, marks[columns], len(flat.row_lower))


def _alike(marks: np.ndarray, labels: np.ndarray) -> bool:
    """Whether the rows of every label add up to the same."""
    sums = np.bincount(labels, marks)
    return bool(np.allclose(sums, sums[0], rtol=1e-12, atol=0))


def block_reading(flat: FlatModel, source: str, scopes: Sequence[Scope]) -> Reading:
    columns = owners(len(flat.cost), [scope.columns for scope in scopes])
    rows = owners(len(flat.row_lower), [scope.rows for scope in scopes])
    blocks = [scope.block for scope in scopes]
    return Reading(source, columns, rows, [block.local_name for block in blocks], blocks=blocks)


def sibling_readings(flat: FlatModel) -> Iterator[Reading]:
    """Blocks side by side, each under a name of its own, that have variables of the same names."""
    scopes = [flat.contents.scopes[0]]
    for scope in scopes:
        singles = [s for s in scope.children if s.block.parent_component() is s.block]
        singles = [s for s in singles if flat.used[s.columns].any()]
        alike: dict[frozenset[str], list[Scope]] = defaultdict(list)
        for child in singles:
            names = (span.component._name for span in child.spans if span.component.ctype is Var)
            alike[frozenset(names)].append(child)
        scopes += [family[0] for family in alike.values() if len(family) == 1]
        for family in [*alike.values(), singles] if len(alike) > 1 else [singles]:
            if len(family) > 1:
                one, other = family[0].block.name, family[1].block.name
                yield block_reading(flat, f"the blocks {one}, {other} and their like", family)
