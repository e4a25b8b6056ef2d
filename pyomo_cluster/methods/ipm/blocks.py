"""From the parts of a cut to scaled blocks in lane layout."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...kernels.block import Block, Data, Graph, Pool, Sides, Terms, lane_indices, lane_weights
from ...kernels.sorting import grouped
from ...structure.parts import Part
from .scaling import Scaling


def blocks_of(parts: Sequence[Part], scaling: Scaling, indefinite: bool) -> list[Block]:
    """The top's block and then the others, placed one after another in every vector."""
    blocks: list[Block] = []
    offset = side_offset = 0
    for part in parts:
        outer = parts[0].scale[0][part.borders]
        count = max(len(part.scale), len(outer))
        scale = np.hstack([np.broadcast_to(s, (count, s.shape[1])) for s in (part.scale, outer)])
        block = _block(part, scale, scaling, (offset, side_offset), not blocks, indefinite)
        blocks.append(block)
        offset += block.rows
        side_offset += block.side_rows
    return blocks


def _block(
    part: Part,
    scale: np.ndarray,
    scaling: Scaling,
    offsets: tuple[int, int],
    is_top: bool,
    indefinite: bool,
) -> Block:
    """`scale` is (1 or S, nodes), with the border's nodes."""
    offset, side_offset = offsets
    size, n, pattern = part.size, part.columns, part.pattern
    low, high, curving = pattern.low, pattern.high, scaling.primal / scaling.dual
    pool = Pool(part.count, single=is_top)
    refs = np.concatenate(
        [
            pool.add(
                e.values, scale[:, e.low] * scale[:, e.high] * curving**e.quadratic, indefinite
            )
            for e in part.edges
        ]
    )
    quadratic = np.concatenate([np.full(len(e.low), e.quadratic) for e in part.edges])

    pins, sides = [], []
    for (lower, upper), node0, factor in (
        (part.bounds, 0, 1.0 / (scale[:, :n] * scaling.primal)),
        (part.row_bounds, n, scale[:, n:size] / scaling.primal),
    ):
        equal = lower == upper
        pinned = equal if equal.any() else equal[:1]
        pins.append(pool.add(np.where(pinned, lower[: len(pinned)], np.nan), factor))
        for side, bound in ((1.0, lower), (-1.0, upper)):
            bound = np.where(equal, -side * np.inf, bound) if equal.any() else bound
            used = np.flatnonzero(np.isfinite(bound).any(axis=0))
            bound_refs = pool.add(bound[:, used], side * factor[:, used])
            sides.append((node0 + used, np.full(len(used), side), bound_refs))
    node, sign, bound = (np.concatenate(each) for each in zip(*sides, strict=True))
    pin = np.concatenate(pins)
    cost = pool.add(part.cost, scale[:, :n] / scaling.dual)
    curvature = pool.add(part.curvature, scale[:, :n] ** 2 * curving)
    values, shared, varying = pool.finish(refs, pin, bound, cost, curvature)

    start, by_end = grouped(np.r_[high, low], size + pattern.borders)
    by_node = grouped(node, size)[1]
    weight, border = np.ones(1) if is_top else lane_weights(part.weight), lane_indices(part.borders)
    return Block(
        pieces=part.count,
        pattern=pattern,
        borders=part.borders,
        refs=refs,
        data=Data(offset, size, n, shared, varying, values, weight, pattern.borders, border),
        graph=Graph(start, np.r_[low, high][by_end], np.r_[refs, refs][by_end]),
        sides=Sides(side_offset, node[by_node].astype(np.int32), sign[by_node], bound[by_node]),
        terms=Terms(cost, curvature, pin, np.column_stack([low, high, refs])[quadratic].ravel()),
        indefinite=indefinite,
    )
