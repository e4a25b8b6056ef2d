"""Blocks to scenario groups: as few as possible, since a group is what the kernels batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...problem import ScenarioGroup
from ...support.matrices import MatrixStack
from ..reading.components import Span
from ..translation import FIRST
from .merging import Merged
from .stages import LINKING, entry_rows

PADDING = -1
"""In a layout, a column fixed at zero or a free row, which a scenario has only to match others."""

# How many times its scenarios' own size a group may have, once their patterns are united: when
# grouping by size is still to be tried, and when only lumping is left. Small groups always pass.
_LITTLE_WASTE, _MUCH_WASTE = 1.5, 4.0
_SMALL = 2_000
_MOST_GROUPS = 8
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Layout:
    """One group: flat columns (S, n) and rows (S, m), and matrices not divided by probability.

    `members` gives each block's scenario in the group, or -1 if it is in another.
    """

    members: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    matrices: dict[str, MatrixStack]


def lay_out(merged: Merged) -> list[Layout]:
    """One group if the blocks nearly match, else one per size, and one scenario of the rest."""
    count = int(merged.columns.max(initial=FIRST)) + 1
    if count == 0:
        return []
    arranger = _Arranger(merged)
    whole = arranger.attempt(np.ones(count, dtype=bool), _LITTLE_WASTE)
    if whole:
        return [whole]
    sizes = np.bincount(merged.columns[merged.flat.used & (merged.columns >= 0)], minlength=count)
    classes = np.log2(np.maximum(sizes, 1)).astype(int)
    layouts, left = [], np.ones(count, dtype=bool)
    for size in np.argsort(-np.bincount(classes, sizes), kind="stable")[: _MOST_GROUPS - 1]:
        chosen = classes == size
        layout = arranger.attempt(chosen, _MUCH_WASTE) if chosen.any() else None
        if layout:
            layouts.append(layout)
            left &= ~chosen
    rest = arranger.arrange(np.where(left, 0, -1), np.inf, by_name=False) if left.any() else None
    return [*layouts, rest] if rest else layouts


class _Arranger:
    def __init__(self, merged: Merged) -> None:
        self.merged = merged
        flat, contents = merged.flat, merged.flat.contents
        self.column_kinds = _kinds(contents.variable_spans, len(flat.cost))
        self.row_kinds = _kinds(contents.constraint_spans, len(flat.row_lower))
        self.in_first = flat.used & (merged.columns == FIRST)
        self.linking = merged.kept & (merged.rows == LINKING)

    def attempt(self, blocks: np.ndarray, waste: float) -> Layout | None:
        members = np.where(blocks, np.cumsum(blocks) - 1, -1)
        named = self.arrange(members, waste, by_name=True)
        return named or self.arrange(members, waste, by_name=False)

    def arrange(self, members: np.ndarray, waste: float, by_name: bool) -> Layout | None:
        """Line the scenarios up by component name or by position; None if that wastes too much."""
        merged, flat, count = self.merged, self.merged.flat, int(members.max()) + 1
        column_in, column_at, n = _slots(
            members, merged.columns, flat.used, self.column_kinds if by_name else None
        )
        row_in, row_at, m = _slots(
            members, merged.rows, merged.kept, self.row_kinds if by_name else None
        )
        n_first, n_linking = int(self.in_first.sum()), int(self.linking.sum())
        column_at = np.where(self.in_first, np.cumsum(self.in_first) - 1, column_at)
        row_at = np.where(self.linking, np.cumsum(self.linking) - 1, row_at)
        ours, a, h = column_in >= 0, flat.matrix, flat.hessian
        parts = {
            "technology": ((m, n_first), a, row_in >= 0, self.in_first),
            "recourse": ((m, n), a, row_in >= 0, ours),
            "linking": ((n_linking, n), a, self.linking, ours),
            "hessian": ((n, n), h, ours, ours),
            "cross_hessian": ((n, n_first), h, ours, self.in_first),
        }
        entries, own, united = {}, ours.sum() + np.count_nonzero(row_in >= 0), n + m
        for name, (shape, matrix, in_rows, in_columns) in parts.items():
            i, j, values = _entries(matrix, in_rows, in_columns)
            owner_of, slot_of = (row_in, row_at) if matrix is a else (column_in, column_at)
            owner = column_in[j] if name == "linking" else owner_of[i]
            keys, place = np.unique(slot_of[i] * shape[1] + column_at[j], return_inverse=True)
            entries[name] = (shape, keys, owner, place, values)
            own, united = own + len(values), united + len(keys)
        if count * united > waste * own + _SMALL:
            return None
        matrices = {}
        for name, (shape, keys, owner, place, values) in entries.items():
            table = np.zeros((count, len(keys)))
            table[owner, place] = values
            matrices[name] = MatrixStack.from_entries(shape, *divmod(keys, shape[1] or 1), table)
        columns, rows = _table(column_in, column_at, count, n), _table(row_in, row_at, count, m)
        return Layout(members, columns, rows, matrices)


def _kinds(spans: Sequence[Span], size: int) -> np.ndarray:
    """A number for each column's or row's component name; 0 where it has none."""
    numbers: dict[str, int] = {}
    kinds = np.zeros(size, dtype=np.int64)
    for component, start, stop in spans:
        kinds[start:stop] = numbers.setdefault(component._name, len(numbers) + 1)
    return kinds


def _slots(
    members: np.ndarray, blocks: np.ndarray, active: np.ndarray, kinds: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, int]:
    """Each item's scenario (-1 if none) and slot, and the number of slots.

    The k-th item of a kind takes the same slot in every scenario. Inactive items count towards
    k, so that a variable which one scenario never uses does not shift those after it.
    """
    owner = np.where(blocks >= 0, members[np.maximum(blocks, 0)], -1)
    items = np.flatnonzero((owner >= 0) & (active | (kinds is not None)))
    kind = np.zeros(len(items), dtype=np.int64) if kinds is None else kinds[items]
    widths = np.zeros(kind.max(initial=0) + 1, dtype=np.int64)
    rank = rank_among_equals(owner[items] * len(widths) + kind)
    np.maximum.at(widths, kind, rank + 1)
    slot = (np.cumsum(widths) - widths)[kind] + rank
    taken = np.zeros(widths.sum(), dtype=bool)
    taken[slot[active[items]]] = True
    slots = np.zeros(len(blocks), dtype=np.int64)
    slots[items] = (np.cumsum(taken) - 1)[slot]
    return np.where(active, owner, -1), slots, int(taken.sum())


def rank_among_equals(keys: np.ndarray) -> np.ndarray:
    """How many earlier items have the same key (keys are not negative)."""
    order, steps = np.argsort(keys, kind="stable"), np.arange(len(keys))
    starts = np.maximum.accumulate(np.where(np.diff(keys[order], prepend=-1) != 0, steps, 0))
    rank = np.empty_like(steps)
    rank[order] = steps - starts
    return rank


def _entries(
    matrix: sp.csr_array, in_rows: np.ndarray, in_columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = entry_rows(matrix)
    chosen = np.flatnonzero(in_rows[rows] & in_columns[matrix.indices])
    return rows[chosen], matrix.indices[chosen], matrix.data[chosen]


def _table(owner: np.ndarray, slots: np.ndarray, count: int, width: int) -> np.ndarray:
    table, items = np.full((count, width), PADDING), np.flatnonzero(owner >= 0)
    table[owner[items], slots[items]] = items
    return table


def choose_probabilities(
    merged: Merged, layouts: list[Layout], stated: np.ndarray | None
) -> tuple[str, list[np.ndarray]]:
    """Where the probabilities come from, and those of each group. `stated` has one per block.

    Any positive weights give the same problem, since the costs are divided by them.
    """
    costs = [np.append(merged.flat.cost, 0.0)[layout.columns] for layout in layouts]

    def usable(weights: list[np.ndarray]) -> bool:
        for layout, cost, p in zip(layouts, costs, weights, strict=True):
            curvatures = (layout.matrices[name].values for name in ("hessian", "cross_hessian"))
            if any((terms.any(axis=1) & (p == 0)).any() for terms in (cost, *curvatures)):
                return False
        return True

    if stated is not None:
        inside = [layout.members >= 0 for layout in layouts]
        weights = [
            np.bincount(g.members[k], stated[k]) for g, k in zip(layouts, inside, strict=True)
        ]
        if usable(weights):
            return "stated", weights
    if len(costs) == 1 and costs[0].any():
        sizes = np.abs(costs[0]).sum(axis=1)
        p = sizes / sizes.sum()
        if usable([p]) and len(_per_unit(costs[0], p)) == 1:
            return "proportional", [p]
    total = sum(len(cost) for cost in costs)
    return "equal", [np.full(len(cost), 1 / total) for cost in costs]


def scenario_group(merged: Merged, layout: Layout, probability: np.ndarray) -> ScenarioGroup:
    flat, matrices = merged.flat, dict(layout.matrices)
    for name in ("hessian", "cross_hessian"):
        stack = matrices[name]
        values = _per_unit(stack.values, probability)
        matrices[name] = MatrixStack(stack.shape, stack.rows, stack.columns, values)
    # PADDING, as an index, picks the value that is appended.
    return ScenarioGroup(
        probability=probability,
        cost=_per_unit(np.append(flat.cost, 0.0)[layout.columns], probability),
        lower=np.append(flat.lower, 0.0)[layout.columns],
        upper=np.append(flat.upper, 0.0)[layout.columns],
        row_lower=np.append(flat.row_lower, -np.inf)[layout.rows],
        row_upper=np.append(flat.row_upper, np.inf)[layout.rows],
        **matrices,
    )


def _per_unit(weighted: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Costs divided by probability; one row if only rounding makes the scenarios differ."""
    likely = probability > 0
    costs = weighted / np.where(likely, probability, 1.0)[:, None]
    typical = costs[[probability.argmax()]]
    same = np.abs(costs[likely] - typical) <= _ROUNDING * np.abs(typical)
    return typical if same.all() else costs
