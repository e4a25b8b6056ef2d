"""What the log and `Solution.structure` say of a dissection."""

from __future__ import annotations

from collections import Counter

from ..core.solution import Pieces, PieceShape
from ..support.ranks import Ranks
from .dissection import Dissection


def account_of(dissection: Dissection, ranks: Ranks) -> Pieces:
    """All ranks' pieces, with the shapes that hold the most first. Collective."""
    top, *parts = dissection.parts
    own = [(part.count, part.columns, part.size, part.borders.shape[1]) for part in parts]
    counts: Counter[tuple[int, int, int]] = Counter()
    for count, columns, size, border in (each for some in ranks.gather(own) for each in some):
        counts[columns, size - columns, border] += count
    shapes = [PieceShape(count, *sizes) for sizes, count in counts.items()]
    shapes.sort(key=lambda shape: -shape.count * (shape.variables + shape.rows))
    return Pieces(tuple(shapes), top.columns, top.size - top.columns, dissection.by_scenario)
