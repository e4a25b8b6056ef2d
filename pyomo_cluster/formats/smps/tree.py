"""What a distribution gives the assembly: the subtrees below the root, as arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...support.ranks import Ranks
from ..mps.core import Slot

AVERAGED = ("cost", "offset")
"""Kinds of slots that may be revealed after their stage, since the expectation needs their mean."""


@dataclass(frozen=True, eq=False)
class Level:
    """The K nodes that each of S subtrees has at one stage. S is 1 for what they all share.

    Attributes:
        parents: each node's parent among the previous level's nodes, (K,).
        conditional: each node's probability, given its subtree, (S, K).
        slots: the R numbers of this stage that the stoch file sets.
        values: their values, (S, K, R).
    """

    parents: np.ndarray
    conditional: np.ndarray
    slots: Sequence[Slot]
    values: np.ndarray

    @classmethod
    def single(cls, slots: Sequence[Slot], values: np.ndarray) -> Level:
        """One node in each subtree."""
        values = values.reshape(len(values), 1, len(slots))
        return cls(np.zeros(1, dtype=int), np.ones((1, 1)), slots, values)


@dataclass(frozen=True, eq=False)
class Leaves:
    """The L scenarios of some subtrees, each with its own value of every number.

    Attributes:
        subtree, node: each one's subtree, and its node at the last level.
        levels: one for every stage, the first too, with a single node: values are (L, 1, R).
        doubt: says which numbers count by their mean after all, if any do.
    """

    subtree: np.ndarray
    node: np.ndarray
    names: Sequence[Any]
    probability: np.ndarray
    levels: list[Level]
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class Subtrees:
    """Subtrees of one shape, with a `Level` for each stage after the first.

    `leaves` makes their scenarios, of which there are `n_leaves`. It is None if they are the
    subtrees themselves, and the levels hold all that is random.
    """

    names: Sequence[Any]
    probability: np.ndarray
    levels: list[Level]
    leaves: Callable[[Subtrees], Leaves] | None = None
    n_leaves: int = 0


class Distribution(Protocol):
    """A scenario tree. `sample` holds the number of draws per node for its first few stages."""

    def root(self) -> Level:
        """The first stage's data."""

    def nodes(self, sample: Sequence[int]) -> list[int]:
        """The number of nodes at each stage after the first, found without building them."""

    def subtrees(self, sample: Sequence[int], seed: int, ranks: Ranks) -> list[Subtrees]:
        """This rank's share of the tree."""


def uniforms(seed: int, own: range, width: int) -> np.ndarray:
    """The rows `own` of an endless table of uniform draws, so that no rank draws another's."""
    bits = np.random.PCG64(seed)
    bits.advance(own.start * width)
    return np.random.Generator(bits).random((len(own), width))


def pick(probabilities: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The outcome that each uniform draw selects; never one of probability zero."""
    cumulative = np.cumsum(probabilities)
    return np.searchsorted(cumulative / cumulative[-1], draws, side="right")
