"""Values and duals as DataFrames, with the model's own indices."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base import Constraint, Expression, Objective, Param, Suffix, Var, value
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ..errors import InputError
from ..support.arguments import kind_of
from ..support.spelling import suggestion_or_list, with_suggestions
from ..support.tables import Columns, require_pandas
from ..support.warning import warn
from .scenarios.finding.words import differ_in_kind
from .scenarios.indices import factors_of, set_name
from .writing import SUFFIXES, import_suffixes

_VALUED = (Var, Expression, Objective, Param)

_Levels = tuple[str | None, ...]
_Axis = tuple[str | None, set[Any]]
"""A position of an index: the name of its Set, and the members that occur."""


class Key(NamedTuple):
    """Where a number goes: `column` is a component's name without indices, such as `unit.on`.

    `row` has the indices of the Blocks around it and then its own, and `levels` their names.
    """

    column: str
    row: tuple[Any, ...]
    levels: _Levels


@with_suggestions
def to_frame(*components: Any, suffix: str | None = None) -> Any:
    """A solved model's values and duals as a pandas DataFrame, with a column per component.

    A variable, an Expression or a Param gives its values. A constraint gives its duals, for which
    the model needs the import Suffix `dual`. What has no number is NaN.

    Args:
        components: such as ``model.y``, or slices such as ``model.scenario[:].output``. They must
            be indexed by the same Sets, in any order, those of the Blocks around them included.
            The rows are labelled with those indices, and the levels with the names of the Sets.
        suffix: the name of a Suffix whose numbers to give instead, such as "rc" or "slack".
    """
    require_pandas()
    parts = []
    for given in components:
        keys, numbers = [], []
        for component, indices in _members(given):
            keys += keys_of(component.model(), component, indices)
            numbers += _numbers(component, indices, suffix)
        try:
            parts.append((keys, np.array([numbers], dtype=float)))
        except (TypeError, ValueError):
            raise InputError(f"{keys[0].column} holds something other than numbers") from None
        if not keys:
            warn(f"argument {len(parts)} of to_frame has no members; check the indices of a slice")
    if any(keys for keys, _ in parts) and all(np.isnan(numbers).all() for _, numbers in parts):
        warn(
            f"these components have no {suffix}; constraints have dual and slack, and variables rc"
            if suffix
            else "these components hold no numbers; solve the model, and check that it is optimal. "
            "The recourse of a template is in tree.to_frame(name)"
        )
    return frame_of(parts)


def keys_of(model: Any, component: Any, indices: Iterable[Any]) -> list[Key]:
    """Those of some members of a component, which lies in `model`."""
    block, outer = component.parent_block(), Key("", (), ())
    if block is not None and block is not model:
        outer = key_of(model, block)
    named = component
    if block is None and component.is_reference():  # It has no name but that of its members.
        named = next((member.parent_component() for member in component.values()), component)
    column = f"{outer.column}.{named.local_name}".removeprefix(".")
    if not component.is_indexed():
        return [outer._replace(column=column) for _ in indices]
    names, found = _level_names(component), []
    for index in indices:
        index = index if isinstance(index, tuple) else (index,)
        levels = names if len(names) == len(index) else (None,) * len(index)
        found.append(Key(column, outer.row + index, outer.levels + levels))
    return found


def key_of(model: Any, member: Any) -> Key:
    return keys_of(model, member.parent_component(), [member.index()])[0]


def frame_of(parts: Sequence[tuple[Sequence[Key], np.ndarray]], scenarios: Any = None) -> Any:
    """Each part's numbers have a column per key, and a row for each of `scenarios`, or one row."""
    count = 1 if scenarios is None else len(scenarios)
    keys, levels = _aligned([key for own, _ in parts for key in own])
    rows, columns, start = _numbered(key.row for key in keys), list[tuple[str, dict]](), 0
    for own, numbers in parts:
        found: dict[str, dict] = {}
        for key, values in zip(keys[start : start + len(own)], numbers.T, strict=True):
            found.setdefault(key.column, {})[rows[key.row]] = values
        start += len(own)
        for name, cells in found.items():
            # Slices of one component share a column, but no number may replace another.
            free = (old for known, old in columns if known == name and old.keys().isdisjoint(cells))
            if (old := next(free, None)) is None:
                columns.append((name, cells))
            else:
                old.update(cells)
    table = np.full((len(columns), count, len(rows)), np.nan)
    for column, (_, cells) in zip(table, columns, strict=True):
        column[:, list(cells)] = np.transpose(list(cells.values()))
    labels = [list(each) * count for each in zip(*rows, strict=True)]
    if scenarios is not None:
        levels = ["scenario", *levels]
        labels = [[name for name in scenarios for _ in rows], *labels]
    short = {name: name.rpartition(".")[2] for name, _ in columns}
    titles = [
        short[name] if len(set(short.values())) == len(short) else name for name, _ in columns
    ]
    data = table.reshape(len(columns), count * len(rows))
    return Columns([*_distinct(levels), *_distinct(titles)], [*labels, *data], len(levels)).frame()


def _aligned(keys: list[Key]) -> tuple[list[Key], list[str | None]]:
    """The keys with their indices in the order of the first one's Sets, and the levels' names."""
    if key := next((key for key in keys if len(key.row) != len(keys[0].row)), None):
        raise InputError(
            f"{keys[0].column}{list(keys[0].row)} and {key.column}{list(key.row)} have different "
            "numbers of indices, so they cannot share a table; give them to separate calls"
        )
    rows: dict[tuple[str, _Levels], list[tuple[Any, ...]]] = {}
    for column, row, levels in keys:
        rows.setdefault((column, levels), []).append(row)
    axes = {
        kind: list(zip(kind[1], map(set, zip(*own, strict=True)), strict=True))
        for kind, own in rows.items()
    }
    orders = {kind: _order(own, next(iter(axes.values()))) for kind, own in axes.items()}
    keys = [
        Key(column, *(tuple(each[k] for k in orders[column, levels]) for each in (row, levels)))
        for column, row, levels in keys
    ]
    return keys, [_common_name(keys, k) for k in range(len(keys[0].row) if keys else 0)]


def _order(own: Sequence[_Axis], wanted: Sequence[_Axis]) -> list[int]:
    """For each wanted level, the own one of that name, or with its members, or in its place."""
    left, found = list(range(len(own))), dict[int, int]()
    for place, (name, _) in enumerate(wanted):
        for k in [k for k in left if name is not None and own[k][0] == name][:1]:
            found[place] = k
            left.remove(k)
    places = [place for place in range(len(wanted)) if place not in found]
    for order in permutations(left):
        if all(own[k][1] == wanted[place][1] for place, k in zip(places, order, strict=True)):
            left = list(order)
            break
    found |= zip(places, left, strict=True)
    return [found[place] for place in range(len(wanted))]


def _common_name(keys: list[Key], level: int) -> str | None:
    """The name of the Set that holds all labels at this level, if there is just one."""
    members: dict[str | None, set[Any]] = {}
    for key in keys:
        members.setdefault(key.levels[level], set()).add(key.row[level])
    names = sorted((name for name in members if name), key=lambda name: -len(members[name]))
    for one, other in combinations(names, 2):
        if (one == names[0] and not members[other] <= members[one]) or differ_in_kind(one, other):
            raise InputError(
                f"one component is indexed by {one} where another has {other}, so they cannot "
                "share a table; give them to separate calls"
            )
    whole = [name for name in names if all(each <= members[name] for each in members.values())]
    return whole[0] if len(whole) == 1 else None


def _members(given: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Components, each with some of its indices."""
    if isinstance(given, IndexedComponent_slice | list | tuple):
        for each in given:
            yield from _members(each)
    elif not isinstance(given, ComponentBase) or given.ctype not in (*_VALUED, Constraint):
        raise InputError(
            f"to_frame takes variables, constraints, Expressions and Params, such as model.y or "
            f"model.block[:].y, and not {kind_of(given)}. For a Suffix, pass suffix='rc'. "
            "A scenario tree, a problem and a study's result have a method to_frame of their own"
        )
    elif given.is_indexed():
        yield given, list(given.keys())
    else:
        yield given.parent_component(), [given.index()]


def _numbers(component: Any, indices: list[Any], suffix: str | None) -> list[float | None]:
    members = [component[index] for index in indices]
    if members and (suffix or component.ctype is Constraint):
        numbers = _suffix(members[0].model(), suffix or "dual", component.name)
        return [numbers.get(member) for member in members]
    if component.ctype is Var:
        return [member.value for member in members]
    return [value(member, exception=False) for member in members]


def _suffix(model: Any, name: str, wanted: str) -> Any:
    found = model.component(name)
    if isinstance(found, Suffix) and len(found):
        return found
    lacking = f"the model holds no {'duals' if name == 'dual' else name} for {wanted}"
    if name not in SUFFIXES:
        raise InputError(f"{lacking}{suggestion_or_list(name, SUFFIXES, 'the solver fills')}")
    if name in import_suffixes(model):
        raise InputError(
            f"{lacking}; it gets them only from a solve that ends at an optimum, and only if it "
            "has no integer variables"
        )
    raise InputError(
        f"{lacking}; set `model.{name} = Suffix(direction=Suffix.IMPORT)`, with that name and "
        "that direction, and solve it again"
    )


def _level_names(component: Any) -> _Levels:
    """A Set's name for each position of the index. A plain list or range has none."""
    factors, is_block = (
        factors_of(component.index_set()),
        component.ctype not in (*_VALUED, Constraint),
    )
    is_plain = len(list(component.index_set().subsets(expand_all_set_operators=False))) == 1
    default = component.local_name if is_block and is_plain else None
    return tuple(set_name(each) or default for each in factors if isinstance(each.dimen, int))


def _numbered(items: Iterable[Any]) -> dict[Any, int]:
    return {item: k for k, item in enumerate(dict.fromkeys(items))}


def _distinct(names: Sequence[str | None]) -> Iterator[str | None]:
    """A name that repeats gets numbers, as in `arcs_1` and `arcs_2`."""
    total, seen = Counter(names), Counter[Any]()
    for name in names:
        seen[name] += 1
        yield name if name is None or total[name] == 1 else f"{name}_{seen[name]}"
