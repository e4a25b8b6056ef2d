"""The factors of all pieces."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import ldl
from .block import Block, from_lanes, lane_indices
from .corner import Corner, own_count
from .lanes import LANES, zeros
from .pivots import Regularization
from .remembered import analysis_of
from .symbolic import Analysis, EntryLists
from .team import Job, Team

NO_LANES, NO_VALUES = zeros(0), np.zeros(0)
_NO_INDICES = np.zeros(0, dtype=np.int32)


class _Kept(NamedTuple):
    """One block's lists and factors."""

    block: Block
    analysis: Analysis
    entries: EntryLists
    lower: np.ndarray
    inverse: np.ndarray

    @classmethod
    def of(cls, block: Block, with_schur: bool) -> _Kept:
        analysis = analysis_of(block.pattern, with_schur, own_count(block.borders) * with_schur)
        factors = zeros(block.batches * analysis.stored), zeros(block.batches * block.size)
        return cls(block, analysis, analysis.entries.through(block.refs), *factors)

    def factoring(
        self, places: np.ndarray, square: int, diagonal: np.ndarray, regularization: Regularization
    ) -> Job:
        data, analysis = self.block.data, self.analysis
        lists = (data, analysis.panels, self.entries, analysis.sweeps.position, places, square)
        work = ldl.factor_scratch(analysis.panels, data.borders)
        cost = analysis.flops + 4 * data.size + len(places) / self.block.batches
        arguments = (
            *lists,
            diagonal,
            *regularization,
            self.block.indefinite,
            self.lower,
            self.inverse,
        )
        return Job(ldl.factor, self.block.batches, cost, work, arguments)

    def solving(self, *vectors: np.ndarray) -> Job:
        data, sweeps = self.block.data, self.analysis.sweeps
        cost, work = 2 * (len(sweeps.row) + data.size), data.size + 3 * data.borders
        arguments = (data, sweeps, self.entries, self.lower, self.inverse, *vectors)
        return Job(ldl.solve, self.block.batches, cost + len(self.entries.border), work, arguments)


class BlockFactors:
    """LDL' of every piece of some blocks. Given a `corner`, it yields their Schur contributions."""

    def __init__(self, blocks: Sequence[Block], team: Team, corner: Corner | None = None) -> None:
        self._team = team
        self._kept = [_Kept.of(block, corner is not None) for block in blocks]
        # The kernel scatters the rows of the pieces' own border nodes into the corner lane by lane.
        # The common nodes get a square behind it, unless they are all of it, and are placed later.
        self._sums = 0 if corner is None else corner.size
        self._targets = [(_NO_INDICES, 0)] * len(blocks)
        self._squares: list[tuple[np.ndarray, np.ndarray]] = []
        for k, block in enumerate(blocks):
            if corner is None or corner.is_whole(block.borders):
                continue
            own = own_count(block.borders)
            common = block.data.borders - own
            places = lane_indices(corner.places(block.borders, own)) if own else _NO_INDICES
            self._targets[k] = places, self._sums
            upper = self._sums + np.flatnonzero(np.tri(common, dtype=bool).T)
            self._squares.append((corner.places(block.borders[:1, own:], common)[0], upper))
            self._sums += common**2
        self._corner = 0 if corner is None else corner.size

    def factor(self, diagonal: np.ndarray, regularization: Regularization) -> np.ndarray:
        """Factor, and return -sum weight B'K^-1 B as the corner's vector, if there is a corner."""
        targets = zip(self._kept, self._targets, strict=True)
        jobs = [kept.factoring(*target, diagonal, regularization) for kept, target in targets]
        sums, *others = self._team.run(jobs, self._sums)
        for other in others:
            sums += other
        for places, square in self._squares:
            sums[places] += sums[square]
        return sums[: self._corner]

    def solve(
        self,
        rhs: np.ndarray = NO_LANES,
        top: np.ndarray = NO_VALUES,
        out: np.ndarray = NO_LANES,
        sums: int = 0,
    ) -> np.ndarray:
        """v = K^-1 (rhs - B top), into `out`; returns sum weight B'v.

        `sums` is the number of nodes in the top, or zero if the sum is not wanted.
        """
        jobs = [kept.solving(rhs, top, out, NO_LANES) for kept in self._kept]
        return self._team.run(jobs, sums).sum(axis=0)

    def surplus(self) -> list[np.ndarray]:
        """For each block, (batches, LANES): how many more negative pivots a piece has than rows."""
        found = []
        for block, *_, inverse in self._kept:
            negative = (inverse < 0).reshape(block.batches, block.size, LANES)
            found.append(
                np.einsum("bil->bl", negative, dtype=int) - block.size + block.data.columns
            )
        return found

    def pulls(self, block: int, top: np.ndarray) -> np.ndarray:
        """-B'K^-1 B top for each piece of this block, (pieces, border)."""
        kept = self._kept[block]
        batches, borders = kept.block.batches, kept.block.data.borders
        self._team.run([kept.solving(NO_LANES, top, NO_LANES, each := zeros(batches * borders))])
        return from_lanes(each.reshape(batches, borders, LANES), kept.block.pieces)
