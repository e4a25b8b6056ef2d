"""One sparse matrix from the first stage and some scenarios' blocks.

A scenario of weight w enters as K_s with the border sqrt(w) B_s. That is symmetric, and has the
Schur complement K_0 - sum w B_s' K_s^-1 B_s.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..kernels.block import Block, Pattern
from ..kernels.ordering import Ordering, evaluate
from ..kernels.pivots import Regularization
from ..kernels.remembered import ordering_of
from ..kernels.sparse_ldl import SparseFactors
from ..kernels.sparse_plan import plan_of
from ..structure.cost import Costs, single_costs
from .capacity import require_memory
from .system import KKTSystem

_BYTES_PER_ENTRY = 24
_SMALL_BORDER_FLOPS = 150
"""Multiply-adds per matrix entry up to which no better order than block by block is sought."""


@dataclass(frozen=True, eq=False)
class Shape:
    """A block's pattern, and the top's nodes on its border: one row, or one for each copy."""

    pattern: Pattern
    borders: np.ndarray

    @property
    def shares_border(self) -> bool:
        return len(self.borders) == 1

    @classmethod
    def of(cls, block: Block) -> Shape:
        return cls(block.pattern, block.borders)


def scenario_rows(
    system: KKTSystem, block: Block, scenarios: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """A row per scenario: its diagonal, then its entries as the assembled matrix holds them."""
    values = block.values(block.refs, scenarios)
    values[:, block.pattern.high >= block.size] *= np.sqrt(weights)[:, None]
    return np.hstack([block.of_pieces(system.diagonal, scenarios), values])


class AssembledMatrix:
    """The first stage followed by `counts[k]` blocks of `shapes[k]`, analysed once.

    A preconditioner's order must be `stable`. A Krylov method cannot tell its rounding errors from
    a want of clusters, and would add those in vain.
    """

    def __init__(
        self, system: KKTSystem, shapes: list[Shape], counts: list[int], stable: bool = False
    ) -> None:
        self._system, self._shapes, self._counts = system, shapes, counts
        root = system.root.pattern
        parts = [(root.sign, root.soft, root.low, root.high)]
        self._starts = []
        self.size = root.size
        for shape, count in zip(shapes, counts, strict=True):
            block = shape.pattern
            starts = self.size + block.size * np.arange(count)[:, None]
            crosses = block.high >= block.size
            outer = np.pad(shape.borders, ((0, 0), (block.size, 0)))[:, block.high]
            low = np.where(crosses, outer, starts + block.low)
            high = starts + np.where(crosses, block.low, block.high)
            parts.append((np.tile(block.sign, count), np.tile(block.soft, count), low, high))
            self._starts.append(starts)
            self.size += count * block.size
        sign, soft, low, high = (
            np.concatenate(each, axis=None) for each in zip(*parts, strict=True)
        )
        self._pattern = Pattern(sign, soft, 0, low.astype(np.int32), high.astype(np.int32))
        self.ordering = self._best_ordering(stable)
        self._factors: SparseFactors | None = None

    def _best_ordering(self, stable: bool) -> Ordering:
        shapes = self._shapes
        whole = partial(
            ordering_of, self._pattern, single=True, team=self._system.team, stable=stable
        )
        budget = _SMALL_BORDER_FLOPS * (len(self._pattern.low) + self.size)
        if shapes and max(shape.pattern.borders for shape in shapes) ** 3 / 6 <= budget:
            inner = [
                (starts + ordering_of(shape.pattern, True).order).ravel()
                for shape, starts in zip(shapes, self._starts, strict=True)
            ]
            last = ordering_of(self._system.corner.filled, single=True).order
            by_block = evaluate(self._pattern, np.concatenate([*inner, last]))
            if by_block.flops <= budget:
                return by_block
            return min(by_block, whole(), key=lambda each: each.cost)
        return whole()

    def costs(self) -> Costs:
        return single_costs(self.ordering.flops, self.ordering.entries + 2 * self.size)

    @property
    def needs(self) -> tuple[float, float]:
        """The factors' bytes, and their entries with padding."""
        return _BYTES_PER_ENTRY * self.ordering.entries, 1.5 * self.ordering.entries

    def allocate(self, name: str, instead: str) -> AssembledMatrix:
        """Make room for the factors, or refuse in the name of strategy `name`."""
        require_memory(name, *self.needs, instead)
        team = self._system.team
        plan = plan_of(self._pattern, self.ordering.order, team.threads)
        self._factors = SparseFactors(plan, team, self._system.root.indefinite)
        return self

    def release(self) -> None:
        self._factors = None

    def factor(self, rows: list[np.ndarray], regularization: Regularization) -> None:
        """`rows[k]` holds the `scenario_rows` of the blocks of `shapes[k]`."""
        assert self._factors is not None
        system = self._system
        sizes = (shape.pattern.size for shape in self._shapes)
        pairs = [(own[:, :size], own[:, size:]) for own, size in zip(rows, sizes, strict=True)]
        diagonal = np.concatenate(
            [system.first(system.diagonal), *(d for d, _ in pairs)], axis=None
        )
        values = np.concatenate([system.root_values, *(v for _, v in pairs)], axis=None)
        self._factors.factor(values, diagonal, regularization)

    def surplus(self) -> int:
        assert self._factors is not None
        return self._factors.surplus()

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        assert self._factors is not None
        return self._factors.solve(rhs)

    def solve_first_stage(self, rhs: np.ndarray) -> np.ndarray:
        """Solve with the Schur complement: zeros on the blocks' side, and only v_0 kept."""
        padded = np.zeros(self.size)
        padded[: len(rhs)] = rhs
        return self.solve(padded)[: len(rhs)]
