"""The probabilities of a model's scenarios: as stated, or as far as its objective shows them.

Any positive weights give the same problem, since the costs are divided by them. They matter to
a study, to which a price that varies by scenario must not pass for a probability.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, ValuesView
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base import Param, value
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ....core.problem import FIRST
from ....errors import InputError, OptionError
from ....formulas.terms import OBJECTIVE
from ....support.positions import first_of
from ....support.probabilities import RESCALED_WITHIN, check_each, probabilities_of, rescaled
from ...reading.extraction import FlatModel
from ..indices import set_name
from ..stages import Reading, Stages
from .declared import named_component
from .words import names_a_price, names_a_probability

_SAME = 1e-9
_NEARBY_BLOCKS = 8
_MPISPPY = "_mpisppy_probability"
_SETTLE = "the option probabilities= settles it, with a sequence, a mapping or a Param"


class Stated(NamedTuple):
    """Weights that sum to one, what holds them, and whether that is called a probability."""

    values: np.ndarray
    source: str
    named: bool = True


class Weights(NamedTuple):
    """A weight for each scenario, the evidence for it, and what a study must warn of.

    They are `seen` if the model or the user gives weights that sum to one.
    """

    values: np.ndarray
    evidence: str
    doubts: tuple[str, ...] = ()
    seen: bool = True


def param_numbers(param: Any) -> Any:
    """A Param's values: a dict by index, or one number."""
    try:
        if param.is_indexed():
            return {key: float(value(param[key], exception=False)) for key in param}
        return float(value(param, exception=False))
    except (TypeError, ValueError):
        raise OptionError(f"{param.name} must hold a number for each scenario") from None


def plain_numbers(given: Any) -> Any:
    """The option `probabilities`, with Params and expressions of them evaluated."""
    if isinstance(given, IndexedComponent_slice | ValuesView):
        given = list(given)
    if isinstance(given, Real | Iterator | set):
        raise OptionError(
            f"probabilities is {given!r:.40}; give a list with a number for each scenario, a "
            "mapping by scenario, or a Param"
        )
    if getattr(given, "ctype", None) is Param:
        return param_numbers(given)
    if hasattr(given, "ctype"):
        raise OptionError(f"probabilities is {given.name}, which is not a Param; give one")
    if isinstance(given, dict):
        return dict(zip(given, plain_numbers(list(given.values())), strict=True))
    if isinstance(given, list | tuple):
        return [value(p, exception=False) if hasattr(p, "is_fixed") else p for p in given]
    return given


def given_probabilities(flat: FlatModel, reading: Reading, given: Any) -> Stated:
    """The option `probabilities`, checked against the reading's scenarios."""
    if isinstance(given, str):
        given = named_component(flat.contents.scopes[0].block, given, "probabilities", (Param,))
    if getattr(given, "ctype", None) is Param:
        if not given.is_indexed():
            twins = [block.component(given.local_name) for block in reading.blocks]
            if not twins or any(twin is None for twin in twins):
                raise OptionError(
                    f"probabilities is {given.name}, which is neither indexed by scenario nor in "
                    "every scenario's block"
                )
            given = twins
        elif not _runs_over(given, reading):
            raise OptionError(
                f"probabilities is {given.name}, which is not indexed by the scenarios, "
                f"{reading.source}; give one that is, or name others with scenarios="
            )
    try:
        values = probabilities_of(plain_numbers(given), reading.names)
    except InputError as error:
        joint = " The" if str(error).endswith("?") else "; the"
        raise OptionError(f"{error}{joint} scenarios are {reading.source}") from None
    check_each(values, reading.names, OptionError, "scenario")
    values = rescaled(values, "the scenarios", OptionError, lambda _: None)
    return Stated(values, "the option probabilities")


def stated_probabilities(flat: FlatModel, reading: Reading) -> list[Stated]:
    """mpi-sppy's, or the Params that sum to one: indexed by scenario, or in each one's block."""
    given = [vars(block).get(_MPISPPY) for block in reading.blocks]
    marks = np.array([mark if isinstance(mark, Real) else np.nan for mark in given], dtype=float)
    if (marks >= 0).all() and marks.any():
        return [Stated(marks / marks.sum(), _MPISPPY)]
    found = []
    for param in _by_scenario(flat, reading):
        with suppress(InputError):
            values, name = given_probabilities(flat, reading, param).values, param.local_name
            found.append(Stated(values, f"the Param {name}", names_a_probability(name)))
    return found


def _by_scenario(flat: FlatModel, reading: Reading) -> list[Any]:
    """The Params that are indexed by scenario, and the single ones of the first one's block."""
    root = flat.contents.scopes[0]
    nearby = root.children[:_NEARBY_BLOCKS]
    homes = [root, *(s for s in nearby if s.block.parent_component() is s.block)]
    params = [p for s in homes for p in _params(s.block) if p.is_indexed()]
    params = [p for p in params if _runs_over(p, reading)]
    return params + [p for b in reading.blocks[:1] for p in _params(b) if not p.is_indexed()]


def _follow_a_price(flat: FlatModel, reading: Reading, weights: np.ndarray) -> bool:
    """Whether unequal weights are in proportion to a Param that is called a price."""
    for param in _by_scenario(flat, reading):
        if param.is_indexed() and names_a_price(param.local_name):
            with suppress(InputError):
                prices = probabilities_of(param_numbers(param), reading.names)
                if np.ptp(prices) and _close(weights * prices.sum(), prices):
                    return True
    return False


def _params(block: Any) -> list[Any]:
    return list(block.component_objects(Param, descend_into=False))


def _runs_over(param: Any, reading: Reading) -> bool:
    index, name = param.index_set(), set_name(param.index_set())
    if name is not None and name in reading.tags:
        return True
    if (name is not None and reading.on_a_set) or not index.isfinite():
        return False
    return len(index) == len(reading.names) and all(each in index for each in reading.names)


def cost_entries(flat: FlatModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kind, column and value of each nonzero cost, curvature or coefficient in a formula."""

    def kinds() -> Iterator[np.ndarray]:
        yield from (flat.cost, flat.hessian.diagonal())
        for each in flat.terms:
            if len(costs := each.take(each.row == OBJECTIVE)):
                sizes = np.abs(costs.coefficient).repeat(costs.columns.shape[1])
                yield np.bincount(costs.columns.ravel(), sizes)

    columns, values = zip(*((j := row.nonzero()[0], row[j]) for row in kinds()), strict=True)
    kind = np.arange(len(columns)).repeat(list(map(len, columns)))
    return kind, np.concatenate(columns), np.concatenate(values)


class _Costs:
    """The nonzero costs and curvatures of the scenarios' own variables, lined up by slot."""

    def __init__(self, flat: FlatModel, stages: Stages, slots: np.ndarray) -> None:
        leaves, self.count = stages.leaves, len(stages.reading.names)
        kind, column, values = cost_entries(flat)
        own = leaves[column] != FIRST
        self.scenario, self.values = leaves[column[own]], values[own]
        self.slot = (kind.max(initial=0) + 1) * slots[column[own]] + kind[own]
        self.costly = np.zeros(self.count, dtype=bool)
        self.costly[self.scenario] = True
        multiplied = leaves[flat.products.rows]
        self.costly[multiplied[multiplied != FIRST]] = True

    def allow(self, p: np.ndarray) -> bool:
        return bool((p[self.costly] > 0).all())

    def steady(self, p: np.ndarray) -> np.ndarray:
        """For each slot that several scenarios fill, whether its cost per unit of p is one."""
        unit = self.values / p[self.scenario]
        some = np.zeros(self.slot.max(initial=0) + 1)
        some[self.slot] = unit
        varies = np.abs(unit - some[self.slot]) > _SAME * np.abs(unit)
        return (np.bincount(self.slot, varies) == 0)[np.bincount(self.slot) > 1]

    def follow(self, p: np.ndarray) -> bool:
        """Whether the scenarios differ in their costs by the factors p alone."""
        return self.allow(p) and bool(len(steady := self.steady(p)) and steady.all())

    def proportions(self) -> np.ndarray | None:
        if not len(self.slot):
            return None
        chosen = self.slot == np.bincount(self.slot).argmax()
        sizes = np.bincount(self.scenario[chosen], np.abs(self.values[chosen]), self.count)
        return sizes / sizes.sum() if self.follow(sizes) else None

    def several(self) -> bool:
        """Whether a scenario has costs of different sizes."""
        return len(np.unique(np.abs(self.values[self.scenario == self.scenario[0]]))) > 1

    def rival(self, p: np.ndarray) -> np.ndarray | None:
        """Other weights that the costs speak for, if p leaves some of them varying."""
        equal = np.full(self.count, 1 / self.count)
        if not _close(p, equal):
            return equal if self.steady(equal).any() else None
        proportions = self.proportions()
        differ = proportions is not None and not _close(proportions, p)
        return proportions if differ and self.several() else None


def choose_weights(
    flat: FlatModel, stages: Stages, slots: np.ndarray, given: Any, factors: Sequence[Any] | None
) -> Weights:
    """The best-founded weights. `slots` lines the scenarios' columns up.

    `factors` has, for each scenario, the numbers that the objective multiplies its terms by,
    outermost first. None leaves that evidence out, where no answer depends on the weights.
    """
    reading, costs = stages.reading, _Costs(flat, stages, slots)
    equal = np.full(costs.count, 1 / costs.count)
    alike = costs.count == 1 or (costs.costly.all() and costs.follow(equal))
    shown = [p for p in _summing_to_one(factors or ()) if costs.allow(p)]
    params = stated_probabilities(flat, reading) if given is None or factors is not None else []
    params = [param for param in params if costs.allow(param.values)]
    declared = next((param for param in params if param.source == _MPISPPY), None)
    if given is not None:
        declared = given_probabilities(flat, reading, given)
        if (s := first_of(costs.costly & (declared.values == 0))) is not None:
            raise OptionError(
                f"scenario '{reading.names[s]}' is given probability 0, but has costs in the "
                "objective; give the weights that the objective holds"
            )
    if declared:
        held = [p for p in shown if not _follow_a_price(flat, reading, p)]
        return _as_declared(declared, costs, held or [equal] * bool(alike), params)

    def confirmed(p: np.ndarray) -> bool:
        return any(_same(p, each) for each in (equal, *shown)) or bool(costs.steady(p).any())

    # A name only ranks the candidates. Any two that differ are a doubt, whatever they are called.
    candidates = [param for param in params if param.named or confirmed(param.values)]
    candidates += [Stated(p, "the objective's factors, which sum to one", False) for p in shown]
    if candidates:
        p, source, _ = max(candidates, key=lambda candidate: candidate.named)
        rivals = [*shown, *(param.values for param in params), costs.rival(p)]
        if not confirmed(p) or _follow_a_price(flat, reading, p):
            rivals.append(equal)
        doubts = [
            f"the probabilities are taken to be {_listed(p)}, from {source}, but the costs "
            f"would also fit {_listed(rival)}; {_SETTLE}"
            for rival in rivals
            if rival is not None and not _same(rival, p)
        ]
        return Weights(p, f"Their probabilities come from {source}.", tuple(doubts[:1]))
    if alike and not params:
        return Weights(equal, "They have the same costs, and so are equally likely.", seen=False)
    if (proportions := costs.proportions()) is None:
        values, assumed = equal, "the scenarios are taken to be equally likely"
    else:
        values = proportions
        assumed = f"they are taken to be {_listed(values)}, in proportion to the scenarios' costs"
    doubt = f"the model does not show its probabilities, so {assumed}; {_SETTLE}"
    evidence = "The model does not state their probabilities."
    if factors is None:
        evidence = "No Param gives their probabilities, and a solve does not need them."
    return Weights(values, evidence, (doubt,), seen=False)


def _as_declared(
    stated: Stated, costs: _Costs, held: Sequence[np.ndarray], own: Sequence[Stated]
) -> Weights:
    """Stated probabilities, in doubt if the objective, or else the model's `own`, are others."""
    evidence, holder = f"Their probabilities come from {stated.source}.", "the objective"
    if not held and (named := [param for param in own if param.named]):
        held, holder = [named[0].values], named[0].source
    if not held or any(_close(p, stated.values) for p in held) or costs.follow(stated.values):
        return Weights(stated.values, evidence)
    doubt = (
        f"the probabilities are taken from {stated.source}, but {holder} weighs the "
        f"scenarios by {_listed(held[0])}, so their costs are scaled to match; give "
        "probabilities= the weights that the objective holds"
    )
    return Weights(stated.values, evidence, (doubt,))


def _summing_to_one(factors: Sequence[Any]) -> list[np.ndarray]:
    """The factors that sum to one, outermost first, and then such products of neighbouring ones."""
    if not factors or any(chain is None for chain in factors):
        return []
    depth = max(map(len, factors))
    table = np.abs([(*chain, *[1.0] * (depth - len(chain))) for chain in factors])
    runs = [(a, a + size) for size in range(1, depth + 1) for a in range(depth - size + 1)]
    products = [table[:, a:b].prod(axis=1) for a, b in runs]
    found = [p / p.sum() for p in products if abs(p.sum() - 1) <= RESCALED_WITHIN + _SAME]
    # Rounded prices come within a thousandth of one by chance, so exact sums go first.
    return [p / p.sum() for p in products if abs(p.sum() - 1) <= _SAME] or found


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.allclose(one, other, rtol=_SAME, atol=0))


def _close(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.allclose(one, other, rtol=2 * RESCALED_WITHIN, atol=0))


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{p:.4g}" for p in values[:4]) + ", ..." * (len(values) > 4)
