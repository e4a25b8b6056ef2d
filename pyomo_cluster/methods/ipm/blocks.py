"""From the parts of a dissection to scaled blocks in lane layout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...kernels.block import Block, Data, Graph, Pool, Sides, Terms, lane_indices, lane_weights
from ...kernels.lanes import LANES
from ...kernels.sorting import grouped
from ...structure.parts import Part
from ...support.matrices import columns_of
from .scaling import Scaling

_NONE = np.zeros(0, dtype=np.int32)
_STRETCH = 2048


def blocks_of(
    parts: Sequence[Part], scaling: Scaling, indefinite: bool, serial: bool = True
) -> list[Block]:
    """The top's block and then the others, placed one after another in every vector.

    Only in a `serial` solve do threads share the top, since all ranks must round its sums alike.
    """
    blocks, offset = list[Block](), 0
    for part in parts:
        outer = parts[0].scale[0][part.borders]
        count = max(len(part.scale), len(outer))
        scale = np.hstack([np.broadcast_to(s, (count, s.shape[1])) for s in (part.scale, outer)])
        blocks.append(_matrix(part, scale, scaling, offset, not blocks, indefinite))
        offset += blocks[-1].rows
    if serial and blocks[0].size > 2 * _STRETCH:
        blocks[0] = replace(blocks[0], data=blocks[0].data._replace(stretch=_STRETCH))
    return refilled(blocks, parts, scaling)


def refilled(blocks: Sequence[Block], parts: Sequence[Part], scaling: Scaling) -> list[Block]:
    """The blocks with these parts' costs and bounds. The references to the matrix stay valid."""
    found, side_offset = [], 0
    for block, part in zip(blocks, parts, strict=True):
        found.append(_with_vectors(block, part, scaling, side_offset))
        side_offset += found[-1].side_rows
    return found


def _matrix(
    part: Part, scale: np.ndarray, scaling: Scaling, offset: int, is_top: bool, indefinite: bool
) -> Block:
    """A block without costs and bounds. `scale` is (1 or S, nodes), with the border's nodes."""
    pattern, curving = part.pattern, scaling.primal / scaling.dual
    low, high, edges = pattern.low, pattern.high, [e for e in part.edges if len(e.low)]
    weight, lanes = (np.ones(1), 1) if is_top else (lane_weights(part.weight), LANES)
    pool = Pool(part.count, np.zeros((0, lanes)), np.zeros((len(weight), 0, lanes)))
    factors = (scale[:, e.low] * scale[:, e.high] * curving**e.quadratic for e in edges)
    runs = [pool.add(e.values, f, indefinite) for e, f in zip(edges, factors, strict=True)]
    refs = np.concatenate([_NONE, *runs])
    numbers = pool.finish(refs)
    quadratic = np.repeat([e.quadratic for e in part.edges], [len(e.low) for e in part.edges])
    products = np.column_stack([each[quadratic] for each in (low, high, refs)])
    start, by_end = grouped(np.concatenate([high, low]), part.size + pattern.borders)
    numbers |= {"borders": pattern.borders, "border": lane_indices(part.borders)}
    return Block(
        pieces=part.count,
        pattern=pattern,
        borders=part.borders,
        refs=refs,
        data=Data(offset, part.size, part.columns, weight=weight, **numbers),
        graph=Graph(start, np.concatenate([low, high])[by_end], np.tile(refs, 2)[by_end]),
        sides=Sides(0, _NONE, np.zeros(0), _NONE),
        terms=Terms(_NONE, _NONE, _NONE, products.ravel()),
        indefinite=indefinite,
    )


def _with_vectors(block: Block, part: Part, scaling: Scaling, side_offset: int) -> Block:
    pool, scale, n = block.matrix_pool(), part.scale, part.columns
    pins, sides = [], []
    for (lower, upper), node0, factor in (
        (part.bounds, 0, 1.0 / (scale[:, :n] * scaling.primal)),
        (part.row_bounds, n, scale[:, n:] / scaling.primal),
    ):
        equal = lower == upper
        pinned = equal if (some := equal.any()) else equal[:1]
        pins.append(pool.add(np.where(pinned, lower[: len(pinned)], np.nan), factor))
        for side, bound in ((1.0, lower), (-1.0, upper)):
            bound = np.where(equal, -side * np.inf, bound) if some else bound
            used = np.isfinite(bound).any(axis=0).nonzero()[0]
            bound_refs = pool.add(columns_of(bound, used), side * columns_of(factor, used))
            sides.append((node0 + used, np.full(len(used), side), bound_refs))
    node, sign, bound = (np.concatenate(each) for each in zip(*sides, strict=True))
    pin = np.concatenate(pins)
    cost = pool.add(part.cost, scale[:, :n] / scaling.dual)
    curvature = pool.add(part.curvature, scale[:, :n] ** 2 * (scaling.primal / scaling.dual))
    data = block.data._replace(**pool.finish(pin, bound, cost, curvature))
    by_node = grouped(node, part.size)[1]
    return replace(
        block,
        data=data,
        sides=Sides(side_offset, node[by_node].astype(np.int32), sign[by_node], bound[by_node]),
        terms=Terms(cost, curvature, pin, block.terms.product),
    )
