"""A group of scenarios as all ranks hold it together, and how many of it a preconditioner keeps."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from .assembly import Shape
from .system import KKTSystem


@dataclass(frozen=True, eq=False)
class Family:
    """Scenarios `mine` of the `count` are this rank's, as its block number `block`, if any."""

    shape: Shape
    count: int
    mine: range
    block: int | None

    def own(self, scenarios: np.ndarray) -> np.ndarray:
        """The mask of those that this rank holds."""
        return (scenarios >= self.mine.start) & (scenarios < self.mine.stop)


def families_of(system: KKTSystem) -> list[Family]:
    """Match the ranks' blocks by pattern. Collective; the order is the same on every rank."""
    seen: Counter[bytes] = Counter()
    own = {}
    for b, block in enumerate(system.blocks):
        pattern = block.pattern.key + block.borders.tobytes()
        if len(block.borders) > 1:  # these pieces are like no other rank's
            pattern += str(system.ranks.rank).encode()
        seen[pattern] += 1
        own[pattern, seen[pattern]] = (b, block.pieces, Shape.of(block))
    everyone = system.ranks.gather(own)
    shapes = {key: entry[2] for part in everyone for key, entry in part.items()}
    families = []
    for key, shape in shapes.items():
        starts = np.cumsum([0, *(part[key][1] if key in part else 0 for part in everyone)])
        mine = range(*starts[system.ranks.rank :][:2])
        families.append(Family(shape, int(starts[-1]), mine, own[key][0] if key in own else None))
    return families


def shares(families: list[Family], kept: int) -> list[int]:
    """About `kept` scenarios in all, in proportion, and at least one of each family.

    Pieces whose borders differ cannot stand in for each other, so all of those are kept.
    """
    total = sum(family.count for family in families)
    return [
        min(f.count, max(1, round(kept * f.count / total))) if f.shape.shares_border else f.count
        for f in families
    ]
