"""Like pieces of the KKT matrix as one block in lane layout. The top is a block of one piece.

A block's nodes are its columns and then its rows; after them come the border nodes, which stand
for the nodes of the top that a piece touches. Piece s is lane `s % LANES` of batch `s // LANES`,
and node i of batch b is row `offset + b * size + i` of every iterate. Spare lanes repeat the last
piece with weight zero, so no kernel needs a mask for them. Often a piece is a scenario, and the
top is the first stage.

The top has a single lane. Its arrays are flat, and it fills the first rows of an iterate in order.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..support.matrices import digest, places_of
from .compiling import inlined
from .lanes import LANES, add, at, gather, load, scatter, store, total, zeros
from .signatures import Floats, Ints, Lanes


class Pool:
    """Collects a block's numbers: each distinct shared value once, the others by batch.

    They follow those of an earlier pool, `shared` (k, lanes) and `varying` (batches, k, lanes),
    whose references stay as they are.
    """

    def __init__(self, pieces: int, shared: np.ndarray, varying: np.ndarray) -> None:
        self._pieces, self._before = pieces, (shared, varying)
        self._shared, self._varying = [np.zeros(0)], list[np.ndarray]()
        self._counts = [0, varying.shape[1]]

    def add(self, values: np.ndarray, factor: np.ndarray, own: bool = False) -> np.ndarray:
        """References for `lanes.datum` to the columns of `values * factor`, both (1 or S, k).

        Numbers that are to be changed later need places of their `own`.
        """
        values, (shared, varying) = values * factor, self._counts
        if len(values) == 1 and not own:
            self._shared.append(values[0])
            self._counts[0] += values.size
            return np.arange(shared, shared + values.size, dtype=np.int32)
        bits = values.view(np.int64)  # so that NaN equals NaN
        same = (bits == bits[0]).all(axis=0) & (not own)
        self._shared.append(values[0, same])
        self._varying.append(np.broadcast_to(values, (self._pieces, len(same)))[:, ~same])
        self._counts = [shared + same.sum(), varying + (~same).sum()]
        refs = np.where(same, shared + same.cumsum() - 1, ~(varying + (~same).cumsum() - 1))
        return refs.astype(np.int32)

    def finish(self, *refs: np.ndarray) -> dict[str, Any]:
        """The fields of `Data` that hold the pool. Renumbers `refs` in place."""
        (old, before), shared = self._before, np.concatenate(self._shared)
        (batches, kept, lanes), count = before.shape, int(self._counts[1])
        places = np.arange(len(shared))
        if lanes > 1:  # A shared value takes a whole row of lanes.
            shared, places = np.unique(shared, return_inverse=True)
        for each in refs:
            each[each >= 0] = len(old) + places[each[each >= 0]]
        first = len(old) + len(shared)
        pool = zeros(first + batches * count) if lanes > 1 else np.zeros((first + count, 1))
        pool[: len(old)], pool[len(old) : first] = old, shared[:, None]
        by_batch = pool[first:].reshape(batches, count, lanes)
        by_batch[:, :kept] = before
        if count > kept:
            new = np.hstack(self._varying)
            by_batch[:, kept:] = (to_lanes(new) if lanes > 1 else new).reshape(batches, -1, lanes)
        return {"pool": pool if lanes > 1 else pool.ravel(), "shared": first, "varying": count}


def to_lanes(values: np.ndarray) -> np.ndarray:
    """(S, k) by piece to (batches * k, LANES)."""
    padded = np.concatenate([values, np.repeat(values[-1:], -len(values) % LANES, axis=0)])
    batches = padded.reshape(len(padded) // LANES, LANES, values.shape[1])
    return np.ascontiguousarray(batches.transpose(0, 2, 1)).reshape(-1, LANES)


def from_lanes(batches: np.ndarray, pieces: int) -> np.ndarray:
    """(batches, k, lanes) to (S, k) by piece."""
    count, width, lanes = batches.shape
    return batches.transpose(0, 2, 1).reshape(count * lanes, width)[:pieces]


class Data(NamedTuple):
    """What every kernel needs of a block."""

    offset: int
    size: int
    columns: int
    shared: int
    varying: int
    pool: Lanes
    weight: Lanes  # (batches, LANES), or (1,) in the top
    borders: int
    border: Ints  # as `lane_indices` gives the top's node for each border node
    stretch: int = 0  # unless zero, the threads share the top's passes in runs of so many nodes


def lane_indices(indices: np.ndarray) -> np.ndarray:
    """(1, k) indices that all pieces share as (k,), or (S, k) as (batches * k * LANES,)."""
    return (indices if len(indices) == 1 else to_lanes(indices)).astype(np.int32).ravel()


@inlined
def differ(data: Data) -> bool:
    """Whether the pieces have borders of their own."""
    return len(data.border) > data.borders


@inlined
def read_border(data: Data, batch: int, top: np.ndarray, work: np.ndarray, place: int) -> None:
    """Copy a batch's border nodes from the vector `top` to the rows of `work` from `place` on."""
    for k in range(data.borders):
        if differ(data):
            own = (batch * data.borders + k) * LANES
            store(work, place + k, gather(top, data.border, own, work))
        else:
            store(work, place + k, load(top, at(data.border, k)))


@inlined
def move_to_top(data: Data, batch: int, work: np.ndarray, place: int, top: np.ndarray) -> None:
    """Add those rows of `work` to the border's nodes of `top`, and set them to zero."""
    for k in range(data.borders):
        if differ(data):
            scatter(top, data.border, (batch * data.borders + k) * LANES, load(work, place + k))
        else:
            add(top, at(data.border, k), total(load(work, place + k)))
        store(work, place + k, 0.0)


class Graph(NamedTuple):
    """The off-diagonal entries, by node, border nodes included."""

    start: Ints
    neighbor: Ints
    ref: Ints


class Sides(NamedTuple):
    """The inequalities `sign * activity >= bound`, in the order of their nodes.

    A bound of -inf switches a side off in that piece.
    """

    offset: int
    node: Ints
    sign: Floats
    bound: Ints


class Terms(NamedTuple):
    """References to the objective, and to `pin`: a node's fixed activity, or NaN for none."""

    cost: Ints
    curvature: Ints
    pin: Ints
    product: Ints  # (column, column, ref) of each off-diagonal quadratic term, flattened


@dataclass(frozen=True, eq=False)
class Pattern:
    """A symmetric quasi-definite matrix's off-diagonal entries, each once with `low < high`.

    `sign` is that of each node's pivot. `soft` marks rows whose own pivot can be trusted:
    those of inequalities. Nodes from `size` on are the border.
    """

    sign: np.ndarray
    soft: np.ndarray
    borders: int
    low: np.ndarray
    high: np.ndarray

    @property
    def size(self) -> int:
        return len(self.sign)

    @cached_property
    def key(self) -> bytes:
        """Equal for equal patterns."""
        return digest(self.borders, self.sign, self.soft, self.low, self.high)


@dataclass(frozen=True, eq=False)
class Block:
    """Like pieces' scaled data. `refs` name the values of `pattern`'s entries.

    `borders` has the top's node for each border node: one row if all pieces share it. In an
    `indefinite` block, which a nonlinear problem has, the entries change between factorisations,
    and each has a place of its own in the pool.
    """

    pieces: int
    pattern: Pattern
    borders: np.ndarray
    refs: np.ndarray
    data: Data
    graph: Graph
    sides: Sides
    terms: Terms
    indefinite: bool = False

    @cached_property
    def batches(self) -> int:
        return len(self.data.weight)

    @cached_property
    def stretches(self) -> int:
        return -(-self.size // self.data.stretch) if self.data.stretch else 1

    @property
    def size(self) -> int:
        return self.data.size

    @cached_property
    def lanes(self) -> int:
        return LANES if self.data.pool.ndim == 2 else 1

    @cached_property
    def rows(self) -> int:
        """What it takes of an iterate."""
        return -(-self.batches * self.size * self.lanes // LANES)

    @cached_property
    def side_rows(self) -> int:
        return -(-self.batches * len(self.sides.node) * self.lanes // LANES)

    @property
    def pool(self) -> np.ndarray:
        """The numbers, as (rows, lanes)."""
        return self.data.pool.reshape(-1, self.lanes)

    @property
    def weights(self) -> np.ndarray:
        return self.data.weight.ravel()[: self.pieces]

    @cached_property
    def cost(self) -> int:
        """Vector operations in a pass over one batch, roughly."""
        return 4 * self.size + len(self.refs)

    def matrix_pool(self) -> Pool:
        """A pool that starts with the numbers of `refs`."""
        data = self.data
        varying = self.pool[data.shared :].reshape(self.batches, data.varying, self.lanes)
        shared, own = self.refs.max(initial=-1) + 1, -self.refs.min(initial=0)
        return Pool(self.pieces, self.pool[:shared], varying[:, :own])

    def nodes(self, vector: np.ndarray) -> np.ndarray:
        """This block's part of an iterate, as a (batches, size, lanes) view."""
        return self._part(vector, self.data.offset, self.size)

    def on_sides(self, vector: np.ndarray) -> np.ndarray:
        """Likewise for a vector with an entry per side."""
        return self._part(vector, self.sides.offset, len(self.sides.node))

    def _part(self, vector: np.ndarray, offset: int, count: int) -> np.ndarray:
        rows = vector.reshape(-1, self.lanes)[offset : offset + self.batches * count]
        return rows.reshape(self.batches, count, self.lanes)

    def of_pieces(self, vector: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """Some pieces' parts of an iterate, (len(pieces), size)."""
        return self.nodes(vector)[pieces // LANES, :, pieces % LANES]

    def values(self, refs: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """The numbers that `refs` name in some pieces, (len(pieces), len(refs))."""
        data, own = self.data, refs < 0
        values = np.tile(self.pool[np.maximum(refs, 0), 0], (len(pieces), 1))
        batch, lane = np.divmod(pieces[:, None], LANES)
        values[:, own] = self.pool[data.shared + batch * data.varying + ~refs[own], lane]
        return values

    def by_lane(self, refs: np.ndarray) -> np.ndarray:
        """The numbers that `refs` name, as (batches, len(refs), lanes)."""
        own = self.data.shared + self.data.varying * np.arange(self.batches)[:, None] + ~refs
        return self.pool.take(np.where(refs < 0, own, refs), axis=0)

    def entry_places(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Where in the flattened pool of an `indefinite` block the entries between some nodes are.

        The nodes are places in a flattened iterate. `high` is in this block, and `low` may be in
        the top.
        """
        data, pattern, first = self.data, self.pattern, self.data.offset * LANES
        row, lane = np.divmod(high - first, self.lanes)
        batch, slot = np.divmod(row, max(self.size, 1))
        other, outer = (low - first) // self.lanes - batch * self.size, np.flatnonzero(low < first)
        piece = (batch[outer] * LANES + lane[outer]) % len(self.borders)
        keys = self.borders + first * np.arange(len(self.borders))[:, None]
        other[outer] = self.size + places_of(keys.ravel(), low[outer] + first * piece) % max(
            data.borders, 1
        )
        width = self.size + data.borders
        wanted = np.minimum(slot, other) * width + np.maximum(slot, other)
        entry = places_of(pattern.low.astype(np.int64) * width + pattern.high, wanted)
        return (data.shared + batch * data.varying + ~self.refs[entry]) * self.lanes + lane

    def subset(self, pieces: np.ndarray, weights: np.ndarray, offset: int = 0) -> Block:
        """A block to factor, made of some of the pieces, which may repeat."""
        data = self.data
        varying = self.values(~np.arange(data.varying), pieces)
        borders = self.borders if len(self.borders) == 1 else self.borders[pieces]
        data = data._replace(
            offset=offset,
            pool=np.concatenate([data.pool[: data.shared], to_lanes(varying)]),
            weight=lane_weights(weights),
            border=lane_indices(borders),
        )
        return replace(self, pieces=len(pieces), borders=borders, data=data)


def lane_weights(weights: np.ndarray) -> np.ndarray:
    """(S,) to (batches, LANES), with zeros in the spare lanes."""
    return np.append(weights, np.zeros(-len(weights) % LANES)).reshape(-1, LANES)
