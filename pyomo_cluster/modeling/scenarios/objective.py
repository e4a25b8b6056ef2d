"""Whose cost each term of the objective is.

A constant, or a term in the first stage, is a scenario's if it stands in brackets with that
scenario's variables alone, or in an Expression or with a mutable Param of that scenario, or if it
recurs beside each scenario's terms in one long sum. All else is common to the scenarios.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_mutable_parameters

from ..reading.expressions import Terms, summands, unscaled
from ..reading.extraction import FlatModel
from ..translation import FIRST
from .indices import factors_of, set_name
from .stages import Stages

ONE = -1
"""In a term, the column that stands for the number one."""

_Term = tuple[int, int, float]


@dataclass(frozen=True, eq=False)
class Shares:
    """The objective's terms, value * v[left] * v[right], each with its scenario or FIRST.

    Attributes:
        weighted: whether the values hold the scenarios' probabilities.
        factors: for each scenario, the numbers that its first own term is multiplied by.
        loose: for each constant or first-stage term that may be by scenario and is taken to be
            common, its left column and the values that it recurs with.
    """

    owner: np.ndarray
    left: np.ndarray
    right: np.ndarray
    value: np.ndarray
    weighted: bool = True
    factors: Sequence[Any] = ()
    loose: Sequence[tuple[int, np.ndarray]] = ()


def _terms(node: Any, scale: float, column: dict[int, int]) -> list[_Term]:
    terms = Terms()
    constant = terms.add(node, scale)
    linear = zip(terms.variables, terms.coefficients, strict=True)
    products = zip(terms.left, terms.right, terms.product_coefficients, strict=True)
    found = [(column[id(v)], ONE, a) for v, a in linear]
    found += [(column[id(u)], column[id(v)], a) for u, v, a in products]
    return [*found, (ONE, ONE, constant)] if constant else found


def _shares(owners: list[int], terms: list[_Term]) -> Shares:
    left, right, values = np.array(terms, dtype=float).reshape(-1, 3).T
    return Shares(np.array(owners, dtype=int), left.astype(int), right.astype(int), values)


def own_objectives(flat: FlatModel) -> Shares:
    """The shares of a tree, whose scenarios each have an objective."""
    column = {id(variable): j for j, variable in enumerate(flat.variables)}
    parts = [_terms(objective.expr, 1.0, column) for objective in flat.contents.objectives]
    owners = [s for s, part in enumerate(parts) for _ in part]
    return replace(_shares(owners, [term for part in parts for term in part]), weighted=False)


def split_objective(flat: FlatModel, stages: Stages) -> Shares:
    """The shares of a model that holds all its scenarios."""
    splitter, count = _Splitter(flat, stages), len(stages.reading.names)
    owners: list[int] = []
    terms: list[_Term] = []
    sure: list[bool] = []
    for objective in flat.contents.objectives:
        for owner, certain, part in () if objective is None else splitter.parts(objective.expr):
            owners += [owner] * len(part)
            sure += [certain] * len(part)
            terms += part
    shares = _shares(owners, terms)
    owner, original = shares.owner, np.append(stages.original, ONE)
    recurring: dict[tuple[int, int], list[int]] = defaultdict(list)
    for k in np.flatnonzero(~np.array(sure, dtype=bool)).tolist():
        recurring[original[shares.left[k]], original[shares.right[k]]].append(k)

    anchors = np.flatnonzero(sure)
    neighbours, loose = np.r_[FIRST, owner[anchors], FIRST], list(splitter.mixed)
    for (j, _), places in recurring.items():
        at = np.array(places)
        claimed = at[owner[at] != FIRST]
        if len(set(owner[claimed])) == 1 and not stages.reading.own_models:
            owner[claimed] = FIRST  # one copy stands for all
        at = at[owner[at] == FIRST]
        if len(at) < 2 or count < 2:
            continue
        place = np.searchsorted(anchors, at)
        sides = {tuple(side) for side in (neighbours[place], neighbours[place + 1])}
        fits = [s for s in sides if min(s) >= 0 and np.ptp(np.bincount(s, minlength=count)) == 0]
        if len(fits) == 1:
            owner[at] = fits[0]
        elif len(set(place)) > 2 or len(at) % count == 0 or len(at) == count + 1:
            loose.append((j, shares.value[at]))
    return replace(shares, factors=splitter.factors, loose=loose)


class _Splitter:
    """Takes an expression apart until each part is one scenario's, or nobody's."""

    def __init__(self, flat: FlatModel, stages: Stages) -> None:
        self._reading = reading = stages.reading
        self._column = {id(variable): j for j, variable in enumerate(flat.variables)}
        self._leaves, self._copies = (
            [*a.tolist(), FIRST] for a in (stages.leaves, reading.columns)
        )
        self._blocks = {id(block): s for s, block in enumerate(reading.blocks)}
        self._numbers = {name: s for s, name in enumerate(reading.names)}
        self._places: dict[int, list[int]] = {}
        self.factors: list[Any] = [None] * len(reading.names)
        self.mixed: list[tuple[int, np.ndarray]] = []

    def parts(self, root: Any) -> Iterator[tuple[int, bool, list[_Term]]]:
        """In the order written: each part's scenario, whether that is certain, and its terms."""
        pending: list[tuple[Any, float, tuple[float, ...], bool]] = [(root, 1.0, (), True)]
        while pending:
            node, scale, chain, top = pending.pop()
            inner, children = unscaled(node), summands(node)
            if not (top and (inner or children)):
                terms = _terms(node, scale, self._column)
                owners, sure = self._owners(node, terms)
                if len(owners) == 1:
                    (owner,) = owners
                    if sure and self.factors[owner] is None:
                        self.factors[owner] = (*chain, *_factors(node))
                    yield owner, sure, terms
                    continue
                if not (inner or children):
                    yield from self._one_by_one(terms)
                    continue
            if children:
                pending += [(child, scale, chain, False) for child in reversed(children)]
            elif inner:
                if not top and not sure and len(self._param_homes(node)) > 1:
                    self._note_mixed(inner[0], terms)
                pending.append((inner[0], scale * inner[1], _longer(chain, inner[1]), top))

    def _note_mixed(self, inner: Any, terms: list[_Term]) -> None:
        """A factor made of several scenarios' Params, such as a mean price."""
        if terms and not self._param_homes(inner):
            self.mixed.append((terms[0][0], np.array([np.nan, np.nan])))

    def _one_by_one(self, terms: list[_Term]) -> Iterator[tuple[int, bool, list[_Term]]]:
        for term in terms:
            owner = max(self._leaves[term[0]], self._leaves[term[1]])
            yield (self._copies[term[0]] if owner == FIRST else owner), owner != FIRST, [term]

    def _owners(self, node: Any, terms: list[_Term]) -> tuple[set[int], bool]:
        columns = [j for term in terms for j in term[:2]]
        owners = {self._leaves[j] for j in columns} - {FIRST}
        if not owners and getattr(node, "is_named_expression_type", bool)():
            owners = {self._home(node)} - {FIRST}
        if owners:
            return owners, True
        copies = {self._copies[j] for j in columns} - {FIRST}
        return copies or self._param_homes(node), bool(copies) and self._reading.own_models

    def _param_homes(self, node: Any) -> set[int]:
        params = identify_mutable_parameters(node) if hasattr(node, "is_fixed") else ()
        return {self._home(param) for param in params if hasattr(param, "parent_block")} - {FIRST}

    def _home(self, item: Any) -> int:
        """The scenario that a Param or an Expression is indexed by, or in whose block it is."""
        while item is not None and id(item) not in self._blocks:
            component = item.parent_component()
            if component is not None and component.is_indexed():
                if id(component) not in self._places:
                    names = map(set_name, factors_of(component.index_set()))
                    tags = self._reading.tags
                    self._places[id(component)] = [k for k, n in enumerate(names) if n in tags]
                index = item.index() if isinstance(item.index(), tuple) else (item.index(),)
                name = tuple(index[k] for k in self._places[id(component)])
                if name:
                    return self._numbers.get(name if len(name) > 1 else name[0], FIRST)
            item = item.parent_block()
        return self._blocks.get(id(item), FIRST)


def _factors(node: Any) -> tuple[float, ...]:
    chain: tuple[float, ...] = ()
    while inner := unscaled(node):
        node, chain = inner[0], _longer(chain, inner[1])
    return chain


def _longer(chain: tuple[float, ...], factor: float) -> tuple[float, ...]:
    return chain if abs(factor) == 1 else (*chain, factor)
