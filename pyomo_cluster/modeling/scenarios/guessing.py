"""Guesses at a model's scenarios, from its blocks, its index sets or its matrix alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.base import Var

from ..reading.components import Scope
from ..reading.extraction import FlatModel, owners
from ..translation import FIRST
from .grouping import rank_among_equals
from .stages import (
    LINKING,
    Guess,
    Stages,
    entry_rows,
    find_stages,
    find_ties,
    linking_limit,
    lowest_connected,
    no_scenarios,
)

_MOST_TRIES = 8
_SMALLEST_SEARCHED = 200
"""With fewer columns than this, structure that the model does not name gains nothing."""

# A split is scored by the variables of its first stage and largest block, with these factors.
_LINKING_ROW = 5
_NO_FIRST_STAGE = 4
_NAMED_AS_SCENARIOS = 1 / 8
_UNNAMED = 4


def best_stages(flat: FlatModel, first: np.ndarray | None) -> Stages:
    """The most promising split. `first` is a mask of the columns declared to be first-stage."""
    root = flat.contents.scopes[0]
    names = set(getattr(root.block, "_ef_scenario_names", ()))
    scenarios = [scope for scope in root.children if names and scope.block.local_name in names]
    if scenarios:
        guess = _of_blocks(flat, "the mpi-sppy extensive form", scenarios)
        return find_stages(flat, guess, first)

    n, best, lowest = int(flat.used.sum()), None, (True, np.inf)
    rounds = (_named(flat, deep=False), _named(flat, deep=True), _from_matrix(flat, first))
    for guesses in rounds:
        for guess, factor in guesses:
            stages = find_stages(flat, guess, first)
            size, undeclared = _size(flat, stages, first)
            believed = factor < 1 or (first is not None and not undeclared)
            worthwhile = believed or size < (n if factor == 1 else n / 2)
            if stages.n_blocks > 1 and worthwhile and (undeclared, size * factor) < lowest:
                best, lowest = stages, (undeclared, size * factor)
        if lowest < (False, n / 2):
            break
    return best or find_stages(flat, no_scenarios(flat))


def _size(flat: FlatModel, stages: Stages, first: np.ndarray | None) -> tuple[float, bool]:
    """The split's score, and whether its first stage holds more than was declared."""
    counted = flat.used & (stages.original == np.arange(len(flat.cost)))
    in_first = counted & (stages.columns == FIRST)
    largest = np.bincount(stages.columns[counted & ~in_first]).max(initial=0)
    size = in_first.sum() + largest + _LINKING_ROW * np.count_nonzero(stages.rows == LINKING)
    if first is not None:
        in_first[stages.original[first]] = False
        return size, bool((in_first & ~flat.fixed).any())
    return size * (1 if in_first.any() else _NO_FIRST_STAGE), False


def _of_blocks(flat: FlatModel, source: str, scopes: Sequence[Scope]) -> Guess:
    stated = [getattr(scope.block, "_mpisppy_probability", None) for scope in scopes]
    p = np.array([each if isinstance(each, Real) else np.nan for each in stated], dtype=float)
    return Guess(
        source,
        owners(len(flat.cost), [scope.columns for scope in scopes]),
        owners(len(flat.row_lower), [scope.rows for scope in scopes]),
        [scope.block.local_name for scope in scopes],
        p / p.sum() if (p >= 0).all() and 0 < p.sum() < np.inf else None,
    )


@dataclass(eq=False)
class _Axis:
    """An index that components share: runs of columns and of rows, with its values on them."""

    source: str
    hinted: bool = False
    columns: list[tuple[slice, Sequence[Any]]] = field(default_factory=list)
    rows: list[tuple[slice, Sequence[Any]]] = field(default_factory=list)

    def values(self) -> dict[Any, None]:
        return dict.fromkeys(value for _, values in self.columns for value in dict.fromkeys(values))

    def coverage(self) -> int:
        return sum(run.stop - run.start for run, _ in self.columns)

    def guess(self, flat: FlatModel) -> Guess:
        numbers = {value: k for k, value in enumerate(self.values())}
        columns, rows = np.full(len(flat.cost), FIRST), np.full(len(flat.row_lower), FIRST)
        for labels, runs in ((columns, self.columns), (rows, self.rows)):
            for run, values in runs:
                labels[run] = [numbers.get(value, FIRST) for value in values]
        return Guess(self.source, columns, rows, list(numbers))


def _named(flat: FlatModel, deep: bool) -> Iterator[tuple[Guess, float]]:
    """Guesses from sibling blocks and from indices, outside repeated blocks or also inside."""
    axes: dict[Any, _Axis] = {}
    families: list[list[Scope]] = []
    scopes, repeats = [flat.contents.scopes[0]], False
    for scope in scopes:
        for component, start, stop in scope.spans:
            if component.is_indexed() and stop > start:
                is_variable = component.ctype is Var
                items = (flat.variables if is_variable else flat.constraints)[start:stop]
                for axis, values in _axes_of(component, items, axes):
                    (axis.columns if is_variable else axis.rows).append(
                        (slice(start, stop), values)
                    )
        siblings: dict[Any, list[Scope]] = defaultdict(list)
        for child in scope.children:
            component = child.block.parent_component()
            own = frozenset(s.component.local_name for s in child.spans if s.component.ctype is Var)
            siblings[id(component) if component.is_indexed() else own].append(child)
        for key, family in siblings.items():
            if isinstance(key, int):
                _add_blocks(family, axes)
            elif len(family) > 1:
                families.append(family)
            repeats |= len(family) > 1
            scopes += family if deep or len(family) == 1 else []
        singles = [s for key, f in siblings.items() if not isinstance(key, int) for s in f]
        if len(singles) > 1 and len(singles) not in map(len, siblings.values()):
            families.append(singles)
    if deep and not repeats:
        return

    families.sort(key=lambda family: sum(s.columns.start - s.columns.stop for s in family))
    for family in families[:_MOST_TRIES]:
        source = f"the blocks {family[0].block.name}, {family[1].block.name} and their like"
        yield _of_blocks(flat, source, family), _NAMED_AS_SCENARIOS
    ranked = sorted(axes.values(), key=lambda axis: (not axis.hinted, -axis.coverage()))
    for axis in [axis for axis in ranked if axis.columns][:_MOST_TRIES]:
        # Components on a sparse or unnamed set belong to the named set with the same members.
        twin = axes.get(frozenset(axis.values()), axis)
        if twin is not axis:
            axis = _Axis(
                axis.source, axis.hinted, twin.columns + axis.columns, twin.rows + axis.rows
            )
        yield axis.guess(flat), _NAMED_AS_SCENARIOS if axis.hinted else 1.0


def _add_blocks(family: list[Scope], axes: dict[Any, _Axis]) -> None:
    component = family[0].block.parent_component()
    for axis, values in _axes_of(component, [scope.block for scope in family], axes):
        axis.source, axis.hinted = f"the blocks {component.name}", True
        axis.columns += [(s.columns, [value]) for s, value in zip(family, values, strict=True)]
        axis.rows += [(s.rows, [value]) for s, value in zip(family, values, strict=True)]


def _axes_of(
    component: Any, items: list[Any], axes: dict[Any, _Axis]
) -> Iterator[tuple[_Axis, Sequence[Any]]]:
    """Each factor of a component's index set as an axis, with the items' values on it."""
    keys = [key if type(key) is tuple else (key,) for key in (item._index for item in items)]
    factors = list(component.index_set().subsets())
    width = len(keys[0])
    if any(len(key) != width for key in keys):
        return
    widths = [factor.dimen if isinstance(factor.dimen, int) else 0 for factor in factors]
    parts: list[tuple[Any, int, int]] = [(None, k, 1) for k in range(width)]
    if sum(widths) == width and all(widths):
        starts = np.cumsum([0, *widths[:-1]]).tolist()
        parts = [
            part for part in parts if widths[np.searchsorted(starts, part[1], "right") - 1] > 1
        ]
        parts += zip(factors, starts, widths, strict=True)
    for factor, start, size in parts:
        values = [key[start] if size == 1 else key[start : start + size] for key in keys]
        home = None if factor is None else factor.parent_block()
        if home is not None and home.component(factor.local_name) is factor:
            name = factor.local_name
            fresh = _Axis(f"the index set {name}", "scen" in name.lower())
            yield axes.setdefault(name, fresh), values
        else:
            fresh = _Axis(f"index {start + 1} of {component.local_name}")
            yield axes.setdefault(frozenset(values), fresh), values


def _from_matrix(flat: FlatModel, first: np.ndarray | None) -> Iterator[tuple[Guess, float]]:
    """The parts that are left when the declared columns, or else the busiest, are taken out."""
    n = len(flat.cost)
    _, one, other = find_ties(flat)
    if first is not None:
        yield _of_parts(flat, first), _UNNAMED
    if flat.used.sum() < _SMALLEST_SEARCHED:
        return
    original = lowest_connected(n, one, other)
    degree = np.bincount(original[flat.matrix.indices], minlength=n)[original]
    levels = np.unique(degree[degree > 0])
    gaps = np.argsort(-levels[1:] / (levels[:-1] + 1), kind="stable")
    for level in levels[1:][gaps[: _MOST_TRIES // 2]]:
        yield _of_parts(flat, (degree >= level) | (False if first is None else first)), _UNNAMED


def _of_parts(flat: FlatModel, first: np.ndarray) -> Guess:
    n, m = len(flat.cost), len(flat.row_lower)
    own = flat.used & ~first
    rows, columns = entry_rows(flat.matrix), flat.matrix.indices
    widths = np.bincount(rows, own[columns], m)
    # A few long rows may be budgets or expectations, which would join everything.
    long = widths > np.sqrt(own.sum()) + 1
    joining = own[columns] & ~(long & (long.sum() <= linking_limit(flat)))[rows]
    leaders = lowest_connected(n + m, columns[joining], n + rows[joining])[:n]
    if long.any():  # unless they are only the rows of a few large scenarios
        joining = own[columns]
        whole = lowest_connected(n + m, columns[joining], n + rows[joining])[:n]
        leaders = whole if np.bincount(whole[own]).max() <= own.sum() / 2 else leaders
    part = np.unique(leaders[own], return_inverse=True)[1]

    # A scenario often falls into several parts. Parts of one size that use the same first-stage
    # columns are taken to be one part of different scenarios.
    marks = np.random.default_rng(0).integers(2**20, size=n)
    row_marks = np.bincount(rows, (marks * first)[columns], m)
    column_marks = 1 + np.bincount(columns, 1 + row_marks[rows] * ~long[rows], n)
    _, kind, counts = np.unique(
        np.bincount(part, column_marks[own]), return_inverse=True, return_counts=True
    )
    scenarios = np.gcd.reduce(counts)
    if scenarios > 1:
        part = (rank_among_equals(kind) // (counts // scenarios)[kind])[part]
    labels = np.full(n, FIRST)
    labels[own] = part
    return Guess(
        "the pattern of the matrix", labels, np.full(m, FIRST), range(part.max(initial=-1) + 1)
    )
