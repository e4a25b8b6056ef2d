"""Whose cost each term of the objective is.

A constant, or a term in the first stage, is a scenario's if it stands in brackets with that
scenario's variables alone, or in an Expression or with a mutable Param of that scenario, or if it
recurs beside each scenario's terms in one long sum. One that recurs once for each scenario anywhere
else is dealt out in order, which is in doubt. All else is common to the scenarios.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.visitor import identify_mutable_parameters

from ....core.problem import FIRST
from ....formulas.collecting import Collector, Term
from ....formulas.terms import OBJECTIVE, NonlinearTerms
from ...reading.expressions import Terms
from ...reading.extraction import FlatModel
from ...reading.nodes import summands, unscaled
from ..indices import factors_of, set_name
from ..stages import Stages

ONE = -1
"""In a term, the column that stands for the number one."""


class _Term(NamedTuple):
    """value * v[left] * v[right], or a `nonlinear` term with its factor.

    Such a term has columns for its variables. Its `value` is that factor.
    """

    left: int
    right: int
    value: float
    nonlinear: tuple[float, Term] | None = None

    @property
    def columns(self) -> Sequence[int]:
        return self.nonlinear[1].variables if self.nonlinear else self[:2]


@dataclass(frozen=True, eq=False)
class Shares:
    """The objective's terms, value * v[left] * v[right], each with its scenario or FIRST.

    Attributes:
        weighted: whether the values hold the scenarios' probabilities.
        factors: for each scenario, the numbers that its first own term is multiplied by.
        loose: for each constant or first-stage term that may or may not be by scenario, its left
            column, the values that it recurs with, and whether those were dealt out in order.
        nonlinear: by their places, the terms that are no such product, with their factors.
    """

    owner: np.ndarray
    left: np.ndarray
    right: np.ndarray
    value: np.ndarray
    weighted: bool = True
    factors: Sequence[Any] = ()
    loose: Sequence[tuple[int, np.ndarray, bool]] = ()
    nonlinear: Mapping[int, tuple[float, Term]] = field(default_factory=dict)


def _terms(node: Any, scale: float, column: dict[int, int]) -> list[_Term]:
    terms = Terms()
    constant = terms.add(node, scale)
    linear = zip(terms.variables, terms.coefficients, strict=True)
    products = zip(terms.left, terms.right, terms.product_coefficients, strict=True)
    found = [_Term(column[id(v)], ONE, a) for v, a in linear]
    found += [_Term(column[id(u)], column[id(v)], a) for u, v, a in products]
    for factor, term in terms.nonlinear:
        own = [column[id(v)] for v in term.variables]
        found.append(_Term(own[0], own[-1], factor, (factor, term._replace(variables=own))))
    return [*found, _Term(ONE, ONE, constant)] if constant else found


def _collected(terms: list[_Term]) -> list[_Term]:
    """With like terms added up, so that (x - d)**2 has one term in x."""
    sums: dict[tuple[int, int], float] = defaultdict(float)
    for term in (term for term in terms if not term.nonlinear):
        sums[term.left, term.right] += term.value
    others = [term for term in terms if term.nonlinear]
    return [*(_Term(*columns, value) for columns, value in sums.items()), *others]


def _shares(owners: list[int], terms: list[_Term]) -> Shares:
    left, right, values = np.array([term[:3] for term in terms], dtype=float).reshape(-1, 3).T
    ends = np.array(owners, dtype=int), left.astype(int), right.astype(int)
    others = {k: term.nonlinear for k, term in enumerate(terms) if term.nonlinear}
    return Shares(*ends, values, nonlinear=others)


def nonlinear_costs(shares: Shares, p: np.ndarray) -> Iterator[NonlinearTerms]:
    """The nonlinear terms, weighted. Each has its owner, counted from one, as its scenario."""
    collector = Collector()
    for k, (factor, term) in shares.nonlinear.items():
        collector.add(int(shares.owner[k]), factor, term)
    for each in collector.terms(collector.variables()):
        weight = 1.0 if shares.weighted else np.where(p > 0, p, 1.0)[each.row]
        each = replace(each, scenario=each.row + 1, row=np.full(len(each), OBJECTIVE))
        yield each.costs_times(weight)


def own_objectives(flat: FlatModel) -> Shares:
    """The shares of a tree, whose scenarios each have an objective."""
    column = {id(variable): j for j, variable in enumerate(flat.variables)}
    parts = [_terms(objective.expr, 1.0, column) for objective in flat.contents.objectives]
    owners = [s for s, part in enumerate(parts) for _ in part]
    return replace(_shares(owners, [term for part in parts for term in part]), weighted=False)


def split_objective(flat: FlatModel, stages: Stages) -> Shares:
    """The shares of a model that holds all its scenarios."""
    splitter, count = _Splitter(flat, stages), len(stages.reading.names)
    objectives = (each for each in flat.contents.objectives if each is not None)
    parts = [part for objective in objectives for part in splitter.parts(objective.expr)]
    part_of = [part for part in parts for _ in part.terms]
    shares = _shares([p.owner for p in part_of], [term for p in parts for term in p.terms])
    owner, original = shares.owner, np.append(stages.original, ONE)
    sure = np.array([part.sure for part in part_of], dtype=bool)
    recurring: dict[tuple[int, int, bool, bool], list[int]] = defaultdict(list)
    for k in np.flatnonzero(~sure).tolist():
        columns = original[shares.left[k]], original[shares.right[k]]
        recurring[(*columns, k in shares.nonlinear, part_of[k].averaged)].append(k)

    anchors = np.flatnonzero(sure)
    neighbours, loose = np.r_[FIRST, owner[anchors], FIRST], list(splitter.mixed)
    # A scenario without costs on its own variables has nothing to mark its brackets by.
    unmarked = None in splitter.factors and not stages.reading.own_models
    owned = set(original[shares.left[anchors[shares.right[anchors] == ONE]]].tolist())
    for (j, _, nonlinear, averaged), places in recurring.items():
        at = np.array(places)
        claimed = at[owner[at] != FIRST]
        if len(set(owner[claimed])) == 1 and not stages.reading.own_models:
            owner[claimed] = FIRST  # one copy stands for all
        at = at[owner[at] == FIRST]
        if not len(at) or count < 2:
            continue
        place, values = np.searchsorted(anchors, at), shares.value[at]
        before, after = neighbours[place], neighbours[place + 1]
        sides = {tuple(before), tuple(after)}
        # A common term does not stand inside a sum, whose first two terms Pyomo may swap.
        swapped = (before == 1) & (after == 0) & (count > 2)
        amid = (before != FIRST) & (before < after) | swapped
        fits = [s for s in sides if min(s) >= 0 and np.ptp(np.bincount(s, minlength=count)) == 0]
        if _differ(shares, at):
            values = np.full(len(at), np.nan)  # their factors alone do not show that they differ
        if len(fits) == 1:
            owner[at] = fits[0]
        elif len(at) == count and np.ptp(values) != 0:
            owner[at] = np.arange(count)
            loose.append((j, values, True))
        elif (
            len(at) % count == 0
            or len(at) == count + 1
            or len(set(place)) > 2
            or nonlinear
            and len(at) > 1
        ):
            loose.append((j, values, False))
        elif averaged or amid.any() or (unmarked and j in owned):
            loose.append((j, np.append(values, 0.0), False))  # Python drops the terms that are 0
    return replace(shares, factors=splitter.factors, loose=loose)


def _differ(shares: Shares, places: np.ndarray) -> bool:
    """Whether the nonlinear terms at these places have different formulas or constants."""
    terms = (shares.nonlinear[k][1] for k in places.tolist() if k in shares.nonlinear)
    return len({(tuple(term.formula), tuple(term.constants)) for term in terms}) > 1


class _Part(NamedTuple):
    """Terms with one owner. They are `averaged` in a sum over S scenarios that is divided by S."""

    owner: int
    sure: bool
    averaged: bool
    terms: list[_Term]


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
        self.mixed: list[tuple[int, np.ndarray, bool]] = []

    def parts(self, root: Any) -> Iterator[_Part]:
        """In the order written."""
        pending: list[tuple[Any, float, tuple[float, ...], bool, bool]]
        pending = [(root, 1.0, (), True, False)]
        while pending:
            node, scale, chain, top, averaged = pending.pop()
            inner, children = unscaled(node), summands(node)
            if not (top and (inner or children)):
                terms = _terms(node, scale, self._column)
                owners, sure = self._owners(node, terms)
                if len(owners) == 1:
                    (owner,) = owners
                    if sure and self.factors[owner] is None:
                        self.factors[owner] = (*chain, *_factors(node))
                    yield _Part(owner, sure, averaged, terms)
                    continue
                if not (inner or children):
                    yield from (self._alone(term, averaged) for term in _collected(terms))
                    continue
            if children:
                pending += [(child, scale, chain, False, averaged) for child in reversed(children)]
            elif inner:
                node_inside, factor = inner
                if not top and sure:
                    averaged |= math.isclose(abs(factor) * len(self._numbers), 1)
                elif not top and terms and self._mixes(node, node_inside):
                    self.mixed.append((terms[0][0], np.array([np.nan, np.nan]), False))
                pending.append((node_inside, scale * factor, _longer(chain, factor), top, averaged))

    def _mixes(self, node: Any, inside: Any) -> bool:
        """Whether `inside` has a factor made of several scenarios' Params, such as a mean price."""

        def homes(expression: Any) -> set[int]:
            params = (p for p in _params(expression) if len(p.parent_component()) == count)
            by_index = {self._numbers.get(param.index(), FIRST) for param in params} - {FIRST}
            return self._param_homes(expression) if self._reading.tags else by_index

        count = len(self._numbers)
        return len(homes(node)) > 1 and not homes(inside)

    def _alone(self, term: _Term, averaged: bool) -> _Part:
        owner = max(self._leaves[j] for j in term.columns)
        sure = owner != FIRST
        return _Part(owner if sure else self._copies[term[0]], sure, averaged, [term])

    def _owners(self, node: Any, terms: list[_Term]) -> tuple[set[int], bool]:
        columns = [j for term in terms for j in term.columns]
        owners = {self._leaves[j] for j in columns} - {FIRST}
        if not owners and getattr(node, "is_named_expression_type", bool)():
            owners = {self._home(node)} - {FIRST}
        if owners:
            return owners, True
        copies = {self._copies[j] for j in columns} - {FIRST}
        return copies or self._param_homes(node), bool(copies) and self._reading.own_models

    def _param_homes(self, node: Any) -> set[int]:
        return {self._home(param) for param in _params(node)} - {FIRST}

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


def _params(node: Any) -> list[Any]:
    params = identify_mutable_parameters(node) if hasattr(node, "is_fixed") else ()
    return [param for param in params if hasattr(param, "parent_block")]


def _factors(node: Any) -> tuple[float, ...]:
    chain: tuple[float, ...] = ()
    while inner := unscaled(node):
        node, chain = inner[0], _longer(chain, inner[1])
    return chain


def _longer(chain: tuple[float, ...], factor: float) -> tuple[float, ...]:
    return chain if abs(factor) == 1 else (*chain, factor)
