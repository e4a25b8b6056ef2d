"""Outlines of a graph's pieces, from which their cost is told before they are built."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..kernels.corner import own_count
from ..kernels.sorting import first_equal
from .alignment import are_common
from .cost import Outline, outlines_of
from .graph import TOP, Graph
from .shapes import Shape, have_an_interior, like_sizes, repay

_LIKE_SIZES = 0.93, 1.07
"""Pieces are expected to match a typical one if their sizes are within these ratios of its own."""


def outlines_of_labels(graph: Graph, piece: np.ndarray) -> list[Outline]:
    """The top and the shapes that matching is likely to find. `piece` gives each node's, or TOP."""
    one, other, _ = graph.entries
    sizes, ends = np.bincount(piece + 1)[1:], (piece.take(one), piece.take(other))
    leaving = np.flatnonzero(ends[0] != ends[1])
    is_one = ends[0].take(leaving) == TOP
    toucher = np.maximum(ends[0].take(leaving), ends[1].take(leaving)).astype(np.int64)
    touched = np.where(is_one, one.take(leaving), other.take(leaving))
    once = np.flatnonzero(first_equal(toucher * graph.size + touched) == np.arange(len(leaving)))
    toucher, touched = toucher.take(once), touched.take(once)
    common = are_common(toucher, touched, sizes)
    border, own = (np.bincount(each, minlength=len(sizes)) for each in (toucher, toucher[~common]))

    left, found = have_an_interior(sizes + own, own), []
    for _, like in like_sizes(sizes, left, _LIKE_SIZES):
        if repay(sizes[like] + own[like], own[like]):
            found.append((len(like), sizes[like].mean(), border[like].mean(), own[like].mean()))
        left[like] = False
    return _with_the_rest(graph, found)


def outlines_of_shapes(graph: Graph, shapes: Sequence[Shape]) -> list[Outline]:
    """Padding counts as a part of a piece."""
    held = sum(int((s.columns >= 0).sum() + (s.rows >= 0).sum()) for s in shapes)
    found = [
        (
            len(s.rows),
            s.columns.shape[1] + s.rows.shape[1],
            s.borders.shape[1],
            own_count(s.borders),
        )
        for s in shapes
    ]
    return _with_the_rest(graph, found, held)


def _with_the_rest(
    graph: Graph, found: Sequence[tuple[int, float, float, float]], held: float | None = None
) -> list[Outline]:
    """The top, the parts that were left whole, and the shapes with their pieces, size, border and
    own nodes. Entries are taken to be spread evenly."""
    density = len(graph.entries.one) / graph.size
    top = graph.size - (sum(pieces * size for pieces, size, *_ in found) if held is None else held)
    shapes = [Outline(pieces, size, density * size, *border) for pieces, size, *border in found]
    return [Outline(1, top, density * top), *outlines_of(graph.kept), *shapes]
