"""The tree that a SCENARIOS section lists, path by path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.ranks import Ranks
from ..mps.core import Core, Slot
from ..mps.records import Record
from .stages import Stages
from .tree import AVERAGED, Leaves, Level, Subtrees, pick, uniforms


@dataclass(frozen=True, eq=False)
class Scenario:
    """A path that follows `parent` (None for the core) before `stage`, and changes its data."""

    record: Record
    parent: int | None
    stage: int
    changes: dict[Slot, float]

    @property
    def name(self) -> str:
        return self.record.fields[1]


@dataclass(frozen=True, eq=False)
class _Nodes:
    """All nodes of one stage, sorted by parent. `first` is the first scenario through each."""

    parents: np.ndarray
    first: np.ndarray
    probability: np.ndarray
    slots: list[Slot]
    values: np.ndarray


class ListedTree:
    """Subtrees of equal shape form one group. A sample draws whole subtrees."""

    def __init__(
        self, core: Core, stages: Stages, scenarios: list[Scenario], probability: np.ndarray
    ) -> None:
        self._names = [scenario.name for scenario in scenarios]
        self._sizes = np.bincount(stages.of_column, minlength=stages.count)
        slots = list(dict.fromkeys(slot for each in scenarios for slot in each.changes))
        table = _table(core, scenarios, slots)
        slot_stages = np.array([stages.of(slot) for slot in slots], dtype=int)
        self._stages: list[_Nodes] = []
        self._own: dict[int, np.ndarray] = {}  # by scenario, for a stage whose nodes hold means
        node = np.zeros(len(scenarios), dtype=int)
        for t in range(stages.count):
            above = node
            labels = above * (len(scenarios) + 1) + _owners(scenarios, t)
            _, first, node = np.unique(labels, return_index=True, return_inverse=True)
            weight = np.bincount(node, probability)
            here = np.flatnonzero(slot_stages == t)
            values = table[np.ix_(first, here)]
            differs = table[:, here] != values[node]
            for r in np.flatnonzero(differs.any(axis=0)):
                slot, s = slots[here[r]], differs[:, r].argmax()
                if slot.kind not in AVERAGED:
                    raise scenarios[s].record.error(
                        f"scenarios {self._names[first[node[s]]]} and {self._names[s]} share "
                        f"period {stages.name(t)}, but differ in {core.describe(slot)}, which "
                        "belongs to that period"
                    )
                values[:, r] = _ratio(np.bincount(node, probability * table[:, here[r]]), weight)
            if differs.any():
                self._own[t] = table[:, here]
            self._stages.append(
                _Nodes(above[first], first, weight, [slots[r] for r in here], values)
            )

    def root(self) -> Level:
        return Level.single(self._stages[0].slots, self._stages[0].values)

    def nodes(self, sample: Sequence[int]) -> list[int]:
        if len(sample) > 1:
            raise InputError(
                "a SCENARIOS section is sampled at its first branching only; give one sample size"
            )
        counts = [len(nodes.parents) for nodes in self._stages[1:]]
        return [count * sample[0] // counts[0] for count in counts] if sample else counts

    def subtrees(self, sample: Sequence[int], seed: int, ranks: Ranks) -> list[Subtrees]:
        top = self._stages[1]
        starts = [np.arange(len(top.parents) + 1)]
        for nodes in self._stages[2:]:
            starts.append(np.searchsorted(nodes.parents, starts[-1]))
        if sample:
            own = ranks.share(sample[0])
            chosen = pick(top.probability, uniforms(seed, own, 1)[:, 0])
            names, probability = np.arange(own.start, own.stop), np.full(len(own), 1 / sample[0])
        else:
            own = ranks.share(len(top.parents), self._sizes[1:] @ np.diff(starts) + 1)
            chosen = np.arange(own.start, own.stop)
            names, probability = np.array(self._names)[top.first[chosen]], top.probability[chosen]
        shapes: dict[tuple[bytes, ...], int] = {}
        shape_of = np.zeros(len(top.parents), dtype=int)
        for b in np.unique(chosen):
            shape = tuple(parents.tobytes() for parents in self._shape(starts, b))
            shape_of[b] = shapes.setdefault(shape, len(shapes))
        found = []
        for m in (shape_of[chosen] == shape for shape in shapes.values()):
            levels, leaves = self._levels(starts, chosen[m]), None
            if len(levels) > 1 or self._own:
                leaves = partial(self._leaves, starts[-1][chosen[m]], bool(sample))
            count = int(m.sum()) * len(levels[-1].parents)
            found.append(Subtrees(names[m].tolist(), probability[m], levels, leaves, count))
        return found

    def _leaves(self, starts: np.ndarray, sampled: bool, subtrees: Subtrees) -> Leaves:
        """The scenarios of subtrees whose nodes of the last stage begin at `starts`."""
        last = subtrees.levels[-1]
        subtree, node = np.divmod(np.arange(subtrees.n_leaves), len(last.parents))
        index = starts[subtree] + node
        scenario = self._stages[-1].first[index]
        levels: list[Level] = []
        for t, nodes in reversed(list(enumerate(self._stages))):
            values = self._own[t][scenario] if t in self._own else nodes.values[index]
            levels.insert(0, Level.single(nodes.slots, values))
            index = nodes.parents[index]
        names: list[Any] = [self._names[s] for s in scenario]
        if sampled:
            drawn = [subtrees.names[b] for b in subtree]
            pairs = zip(drawn, names, strict=True)
            names = [f"{b}:{name}" for b, name in pairs] if len(levels) > 2 else drawn
        probability = (subtrees.probability[:, None] * last.conditional).ravel()
        return Leaves(subtree, node, names, probability, levels)

    def _shape(self, starts: list[np.ndarray], b: int) -> list[np.ndarray]:
        """Each node's parent in subtree b, whose nodes start at `starts[level][b]`."""
        below = zip(self._stages[2:], starts, starts[1:], strict=False)
        inner = [nodes.parents[at[b] : at[b + 1]] - up[b] for nodes, up, at in below]
        return [np.zeros(1, dtype=int), *inner]

    def _levels(self, starts: list[np.ndarray], chosen: np.ndarray) -> list[Level]:
        levels: list[Level] = []
        whole = self._stages[1].probability[chosen, None]
        shape = self._shape(starts, chosen[0])
        for nodes, at, parents in zip(self._stages[1:], starts, shape, strict=True):
            index = at[chosen, None] + np.arange(len(parents))
            conditional = _ratio(nodes.probability[index], whole) if levels else np.ones((1, 1))
            levels.append(Level(parents, conditional, nodes.slots, nodes.values[index]))
        return levels


def _table(core: Core, scenarios: list[Scenario], slots: list[Slot]) -> np.ndarray:
    """Each scenario's value of each slot."""
    place = {slot: r for r, slot in enumerate(slots)}
    table = np.tile([core.value(slot) for slot in slots], (len(scenarios), 1))
    for s, scenario in enumerate(scenarios):
        if scenario.parent is not None:
            table[s] = table[scenario.parent]
        table[s, [place[slot] for slot in scenario.changes]] = list(scenario.changes.values())
    return table


def _owners(scenarios: list[Scenario], stage: int) -> np.ndarray:
    """For each scenario, 1 + the one that opened its node at this stage, or 0 for the core."""
    owners = np.zeros(len(scenarios), dtype=int)
    for s, scenario in enumerate(scenarios):
        if stage >= max(scenario.stage, 1):
            owners[s] = s + 1
        elif scenario.parent is not None:
            owners[s] = owners[scenario.parent]
    return owners


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, 1.0)
