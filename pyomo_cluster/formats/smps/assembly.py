"""From the core and a tree's arrays to the first stage and the scenario groups.

A subtree is one block. Its columns and rows come stage by stage, and within a stage node by
node. Arrays have the shape (S, K, n): subtrees, nodes, entries. S is 1 for shared data.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...core.problem import FirstStage, ScenarioGroup
from ...core.reshaping import side_by_side
from ...support.matrices import MatrixStack
from ..mps.core import NONE, Core, Slot, row_sides
from .stages import Stages
from .tree import Level, Subtrees

_Piece = tuple[np.ndarray, np.ndarray, np.ndarray]


class Assembler:
    """The core, cut into stages."""

    def __init__(self, core: Core, stages: Stages) -> None:
        self._core, self._stages = core, stages
        self._rows = [np.flatnonzero(stages.of_row == t) for t in range(stages.count)]
        self._columns = [np.flatnonzero(stages.of_column == t) for t in range(stages.count)]
        self._entries: dict[int, list[Slot]] = defaultdict(list)
        for slot, value in core.values.items():
            if slot.kind == "matrix" and value:
                self._entries[stages.of(slot)].append(slot)

    def first_stage(self, root: Level) -> FirstStage:
        m, n = len(self._rows[0]), len(self._columns[0])
        places = [np.arange(n)[None]]
        return FirstStage(
            **{name: vector.ravel() for name, vector in self._vectors(0, root).items()},
            matrix=_stack((m, n), [self._coefficients(0, root, 0, places, True)]),
            hessian=_stack((n, n), _mirrored([self._curvature(0, root, places, True)])),
        )

    def prices(self, root: Level) -> tuple[np.ndarray, np.ndarray]:
        """The constant (S,) and the first stage's cost (S, n) in each of the level's subtrees."""
        slots = [Slot("cost", NONE, j) for j in self._columns[0].tolist()]
        return 0.0 - self._data([Slot("offset")], root)[:, 0, 0], self._data(slots, root)[:, 0]

    def paths(self, levels: Sequence[Level]) -> np.ndarray:
        """For each node of the last level, the columns of the nodes on the way to it, (K, n)."""
        table, n = np.zeros((1, 0), dtype=int), 0
        for columns, level in zip(self._columns[1:], levels, strict=True):
            own = n + np.arange(len(level.parents) * len(columns))
            table = np.hstack([table[level.parents], own.reshape(len(level.parents), len(columns))])
            n += len(own)
        return table

    def group(self, subtrees: Subtrees) -> ScenarioGroup:
        n_first, m, n = len(self._columns[0]), 0, 0
        places = [np.arange(n_first)[None]]
        vectors: dict[str, list[np.ndarray]] = defaultdict(list)
        technology, recourse, cross, hessian = [], [], [], []
        for t, level in enumerate(subtrees.levels, 1):
            shape = (len(level.parents), len(self._columns[t]))
            places = [above[level.parents] for above in places]
            places.append(n + np.arange(np.prod(shape)).reshape(shape))
            for name, vector in self._vectors(t, level).items():
                vectors[name].append(vector)
            technology.append(self._coefficients(t, level, m, places, True))
            recourse.append(self._coefficients(t, level, m, places, False))
            cross.append(self._curvature(t, level, places, True))
            hessian.append(self._curvature(t, level, places, False))
            m, n = m + shape[0] * len(self._rows[t]), n + places[-1].size
        return ScenarioGroup(
            probability=subtrees.probability,
            technology=_stack((m, n_first), technology),
            recourse=_stack((m, n), recourse),
            hessian=_stack((n, n), _mirrored(hessian)),
            cross_hessian=_stack((n, n_first), cross),
            **{name: _side_by_side(parts) for name, parts in vectors.items()},
        )

    def names(self, levels: Sequence[Level], stage: int) -> tuple[list[str], list[str]]:
        """The columns and rows from `stage` on. Deeper nodes add their path, as in ``Z[2,0]``."""
        all_columns, all_rows = list(self._core.columns), list(self._core.rows)
        columns, rows, paths = [], [], [""]
        for t, level in enumerate(levels, stage):
            if t > stage:
                ranks = np.arange(len(level.parents)) - level.parents.searchsorted(level.parents)
                paths = [f"{paths[p]},{k}" for p, k in zip(level.parents, ranks, strict=True)]
            for suffix in (path and f"[{path[1:]}]" for path in paths):
                columns += [all_columns[j] + suffix for j in self._columns[t]]
                rows += [all_rows[i] + suffix for i in self._rows[t]]
        return columns, rows

    def core_names(self) -> tuple[list[str], list[str]]:
        """The columns and rows after the first stage, as one scenario has them."""
        columns, rows = list(self._core.columns), list(self._core.rows)
        return (
            [columns[j] for stage in self._columns[1:] for j in stage],
            [rows[i] for stage in self._rows[1:] for i in stage],
        )

    def _data(self, slots: Sequence[Slot], level: Level) -> np.ndarray:
        """The slots' values at each node: the core's, unless the stoch file sets them."""
        random = {slot: r for r, slot in enumerate(level.slots)}
        pairs = [(k, random[slot]) for k, slot in enumerate(slots) if slot in random]
        values = np.empty((len(level.values) if pairs else 1, len(level.parents), len(slots)))
        values[:] = [self._core.value(slot) for slot in slots]
        if pairs:
            here, there = np.transpose(pairs)
            values[..., here] = level.values[..., there]
        return values

    def _vectors(self, t: int, level: Level) -> dict[str, np.ndarray]:
        columns, rows = self._columns[t].tolist(), self._rows[t].tolist()
        vectors = {
            kind: self._data([Slot(kind, NONE, j) for j in columns], level)
            for kind in ("cost", "lower", "upper")
        }
        integer = np.isin(columns, list(self._core.integers))
        vectors["integer"] = np.broadcast_to(integer, (1, len(level.parents), len(columns)))
        vectors["cost"] = vectors["cost"] * level.conditional[..., None]
        rhs, width = (self._data([Slot(k, i) for i in rows], level) for k in ("rhs", "range"))
        senses = np.array([self._core.senses[i] for i in rows], dtype=str)
        lower, upper = row_sides(senses, rhs, width)
        return vectors | {"row_lower": lower, "row_upper": upper}

    def _coefficients(
        self, t: int, level: Level, first_row: int, places: list[np.ndarray], of_first: bool
    ) -> _Piece:
        """The entries of stage t's rows, in the first stage's columns or in the others."""
        random = [slot for slot in level.slots if slot.kind == "matrix"]
        is_first = self._stages.of_column == 0
        slots = [
            s for s in dict.fromkeys(self._entries[t] + random) if is_first[s.column] == of_first
        ]
        rows = first_row + self._rows[t].searchsorted([slot.row for slot in slots])
        rows = rows + len(self._rows[t]) * np.arange(len(level.parents))[:, None]
        return rows, self._placed([slot.column for slot in slots], places), self._data(slots, level)

    def _curvature(self, t: int, level: Level, places: list[np.ndarray], of_first: bool) -> _Piece:
        """One triangle of the terms whose later variable is stage t's, split likewise."""
        stage = self._stages.of_column
        terms = [
            (i, j, value) if stage[i] >= stage[j] else (j, i, value)
            for i, j, value in self._core.products
        ]
        terms = [(i, j, v) for i, j, v in terms if stage[i] == t and (stage[j] == 0) == of_first]
        later, earlier, values = ([term[k] for term in terms] for k in range(3))
        weighted = level.conditional[..., None] * np.array(values)
        return self._placed(later, places), self._placed(earlier, places), weighted

    def _placed(self, columns: Sequence[float], places: list[np.ndarray]) -> np.ndarray:
        """Where each node finds the core's columns, (K, n): `places` has each stage's copies."""
        table = np.zeros((len(places[0]), len(self._core.columns)), dtype=int)
        for stage_columns, place in zip(self._columns, places, strict=False):
            table[:, stage_columns] = place
        return table[:, np.array(columns, dtype=int)]


def _side_by_side(parts: list[np.ndarray]) -> np.ndarray:
    """Arrays (S or 1, K, n) as one of (S or 1, the sum of K n)."""
    flat = [part.reshape(len(part), -1) for part in parts if part.size] or [np.zeros((1, 0))]
    return flat[0] if len(flat) == 1 else side_by_side(*flat)


def _stack(shape: tuple[int, int], pieces: list[_Piece]) -> MatrixStack:
    rows, columns = (np.concatenate([piece[k].ravel() for piece in pieces]) for k in (0, 1))
    return MatrixStack.from_entries(shape, rows, columns, _side_by_side([p[2] for p in pieces]))


def _mirrored(pieces: list[_Piece]) -> list[_Piece]:
    """Both triangles from one."""
    return pieces + [(j, i, values * (i != j)) for i, j, values in pieces]
