"""The tree of independent random elements: INDEP and BLOCKS sections."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...support.matrices import varies
from ...support.ranks import Ranks
from ...support.size_limits import MAX_SCENARIOS, MAX_VARIABLES
from ..mps.core import Core, Slot
from ..mps.records import Record
from .stages import Stages
from .tree import Leaves, Level, Subtrees, pick, uniforms

_OTHER_STREAM = 2**32
"""Added to the seed, for draws that leave those of the tree as they are."""

_SUGGESTED_SCENARIOS = 1000

OPERATIONS: dict[str, Callable] = {
    "REPLACE": lambda _, new: new,
    "ADD": np.add,
    "MULTIPLY": np.multiply,
}


@dataclass(frozen=True, eq=False)
class Element:
    """A random vector that is revealed at `stage` and acts on `slots`.

    Attributes:
        law: "DISCRETE", "UNIFORM" or "NORMAL".
        table: a discrete law's outcomes, (outcomes, slots); else the two ends of the interval,
            or the mean and the variance, (2, 1).
        probabilities: of a discrete law's outcomes.
    """

    record: Record
    stage: int
    slots: list[Slot]
    operation: str
    law: str
    table: np.ndarray
    probabilities: np.ndarray

    def mean(self) -> np.ndarray:
        if self.law != "DISCRETE":
            return self.table[0] if self.law == "NORMAL" else self.table.mean(axis=0)
        return np.where(varies(self.table), self.probabilities @ self.table, self.table[0])

    def quantiles(self, draws: np.ndarray) -> np.ndarray:
        """The values, (..., slots), that uniform draws stand for."""
        if self.law == "DISCRETE":
            return self.table[pick(self.probabilities, draws)]
        first, second = self.table
        if self.law == "UNIFORM":
            return first + (second - first) * draws[..., None]
        from scipy.special import ndtri

        return first + np.sqrt(second) * ndtri(np.maximum(draws[..., None], np.finfo(float).eps))


class IndependentTree:
    """Every node of a stage has the same branches: all joint outcomes, or fresh draws."""

    def __init__(self, core: Core, stages: Stages, elements: list[Element]) -> None:
        self._core, self._stages, self._elements = core, stages, elements
        self._revealed = [[e for e in elements if e.stage == t] for t in range(1, stages.count)]
        # First-stage prices and constants that no later number depends on branch no node.
        late = (e for e in elements if e.stage >= stages.count)
        self._last = [e for e in late if e.law != "DISCRETE" or varies(e.table).any()]

    def root(self) -> Level:
        return Level.single(*self._values(0, {}, 1))

    def nodes(self, sample: Sequence[int]) -> list[int]:
        branches = self._branches(sample)
        return [math.prod(branches[: t + 1]) for t in range(len(branches))]

    def subtrees(self, sample: Sequence[int], seed: int, ranks: Ranks) -> list[Subtrees]:
        branches = self._branches(sample)
        own = ranks.share(branches[0])
        widths = [math.prod(branches[1 : t + 1]) for t in range(len(branches))]
        needs = [widths[t] * len(self._revealed[t]) for t in range(len(sample))]
        draws = np.split(uniforms(seed, own, sum(needs)), np.cumsum(needs)[:-1], axis=1)
        known: dict[Element, np.ndarray] = {}
        levels, conditional = [], np.ones((1, 1))
        for t, (elements, width) in enumerate(zip(self._revealed, widths, strict=True)):
            parents = np.arange(width) // branches[t]
            known = {element: values[:, parents] for element, values in known.items()}
            if t < len(sample):
                table = draws[t].reshape(len(own), width, len(elements))
                known |= {e: e.quantiles(table[..., k]) for k, e in enumerate(elements)}
                chance = np.full((len(own), 1) if t == 0 else (1, width), 1 / branches[t])
            else:
                mine = np.arange(own.start, own.stop)[:, None]
                chance = _enumerate(elements, np.arange(width)[None] if t else mine, known)
            if t == 0:
                probability = chance[:, 0]
            else:
                conditional = conditional[:, parents] * chance
            levels.append(Level(parents, conditional, *self._values(t + 1, known, width)))
        listed = [] if sample else [e for e in self._last if e.law == "DISCRETE"]
        outcomes = math.prod(len(element.table) for element in listed)
        if outcomes * math.prod(branches) > MAX_SCENARIOS:
            listed, outcomes = [], 1
        leaves = None
        if len(levels) > 1 or any(self._stages.of(s) == 0 for e in self._elements for s in e.slots):
            leaves = partial(self._leaves, known, listed, seed if sample else None)
        count = len(own) * widths[-1] * outcomes
        return [Subtrees(own, probability, levels, leaves, count)] if own else []

    def _leaves(
        self,
        known: dict[Element, np.ndarray],
        listed: list[Element],
        seed: int | None,
        subtrees: Subtrees,
    ) -> Leaves:
        """Each node of the last stage with each outcome of `listed`; in a sample, with a draw."""
        last, count = subtrees.levels[-1], len(subtrees.probability)
        shape, each = (count, len(last.parents)), subtrees.n_leaves // count
        subtree, inner = np.divmod(np.arange(subtrees.n_leaves), each)
        node = inner // (each // shape[1])
        own = {
            element: np.broadcast_to(values, (*shape, values.shape[-1]))[subtree, node, None]
            for element, values in known.items()
        }
        chance = _enumerate(listed, inner[:, None], own)[:, 0]
        chance *= (subtrees.probability[:, None] * last.conditional)[subtree, node]
        numbers = range(subtrees.names[0] * each, (subtrees.names[-1] + 1) * each)
        if seed is not None:
            draws = uniforms(seed + _OTHER_STREAM, numbers, len(self._last))
            own |= {e: e.quantiles(draws[:, [k]]) for k, e in enumerate(self._last)}
        levels = [Level.single(*self._values(t, own, 1)) for t in range(self._stages.count)]
        doubts = (
            f"{self._core.describe(element.slots[0])} has too many outcomes to list, so every "
            f"scenario is charged its mean; {how_to_sample(self._stages, 1)}"
            for element in self._last
            if element not in own
        )
        return Leaves(subtree, node, numbers, chance, levels, next(doubts, ""))

    def _branches(self, sample: Sequence[int]) -> list[int]:
        branches = list(sample)
        for elements in self._revealed[len(sample) :]:
            for element in elements:
                if element.law != "DISCRETE":
                    advice = how_to_sample(self._stages, len(self._revealed))
                    raise element.record.error(
                        f"a {element.law} distribution has to be sampled; {advice}"
                    )
            branches.append(math.prod(len(element.table) for element in elements))
        return branches

    def _values(
        self, stage: int, known: dict[Element, np.ndarray], width: int
    ) -> tuple[list[Slot], np.ndarray]:
        """A stage's random slots, and their values at each node."""
        acts = [
            (element, k, slot)
            for element in self._elements
            for k, slot in enumerate(element.slots)
            if self._stages.of(slot) == stage
        ]
        place = {slot: r for r, slot in enumerate(dict.fromkeys(slot for *_, slot in acts))}
        count = max((len(known[element]) for element, *_ in acts if element in known), default=1)
        values = np.tile([self._core.value(slot) for slot in place], (count, width, 1))
        for element, k, slot in acts:
            new = known[element][..., k] if element in known else element.mean()[k]
            values[..., place[slot]] = OPERATIONS[element.operation](values[..., place[slot]], new)
        return list(place), values


def how_to_sample(stages: Stages, depth: int) -> str:
    """Advice on the draws at `depth` stages, which give a tree that is small enough to build."""
    room = min(_SUGGESTED_SCENARIOS, MAX_VARIABLES // (len(stages.of_column) + stages.count))
    draws = room if depth == 1 else max((k for k in range(2, 11) if k**depth <= room), default=2)
    counts = tuple(draws if draws ** (t + 1) <= room else 1 for t in range(depth))
    return (
        f"give a sample size, as in scenarios={counts if depth > 1 else draws} "
        f"or --scenarios {','.join(map(str, counts))}"
    )


def _enumerate(
    elements: list[Element], numbers: np.ndarray, known: dict[Element, np.ndarray]
) -> np.ndarray:
    """Put the joint outcomes of these numbers into `known`, and return their probabilities.

    The last element varies fastest, and the numbers wrap around.
    """
    chance = np.ones(numbers.shape)
    for element in reversed(elements):
        numbers, outcome = np.divmod(numbers, len(element.table))
        known[element] = element.table[outcome]
        chance *= element.probabilities[outcome]
    return chance
