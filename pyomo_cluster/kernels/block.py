"""One group's part of the KKT matrix, in lane layout. The first stage is a group of one.

A block's nodes are its columns and then its rows; after them come the border nodes, which are
the first-stage nodes that it touches. Scenario s is lane `s % LANES` of batch `s // LANES`, and
node i of batch b is row `offset + b * size + i` of every iterate. Spare lanes repeat the last
scenario with weight zero, so no kernel needs a mask for them.
"""

from __future__ import annotations

from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from .lanes import LANES, zeros


class Pool:
    """Collects a block's numbers: each distinct shared value once, the others by batch."""

    def __init__(self, scenarios: int) -> None:
        self._scenarios = scenarios
        self._shared: list[np.ndarray] = []
        self._varying: list[np.ndarray] = []

    def add(self, values: np.ndarray, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """References for `lanes.datum` to the columns of `values * factor`, (1 or S, k)."""
        factor = np.broadcast_to(factor, values.shape[1])
        same = ((values == values[0]) | (np.isnan(values) & np.isnan(values[0]))).all(axis=0)
        refs = np.empty(len(same), dtype=np.int32)
        refs[same] = sum(map(len, self._shared)) + np.arange(same.sum())
        refs[~same] = ~(sum(v.shape[1] for v in self._varying) + np.arange((~same).sum()))
        self._shared.append(values[0, same] * factor[same])
        if not same.all():
            self._varying.append(values[:, ~same] * factor[~same])
        return refs

    def finish(self, *refs: np.ndarray) -> tuple[np.ndarray, int, int]:
        """The pool, with its counts of shared and varying values. Renumbers `refs` in place."""
        shared, renumbered = np.unique(np.concatenate(self._shared), return_inverse=True)
        for each in refs:
            each[each >= 0] = renumbered[each[each >= 0]]
        varying = np.hstack([np.empty((self._scenarios, 0)), *self._varying])
        lanes = to_lanes(varying)
        pool = zeros(len(shared) + len(lanes))
        pool[: len(shared)], pool[len(shared) :] = shared[:, None], lanes
        return pool, len(shared), varying.shape[1]


def to_lanes(values: np.ndarray) -> np.ndarray:
    """(S, k) by scenario to (batches * k, LANES)."""
    padded = np.concatenate([values, np.repeat(values[-1:], -len(values) % LANES, axis=0)])
    batches = padded.reshape(len(padded) // LANES, LANES, values.shape[1])
    return np.ascontiguousarray(batches.transpose(0, 2, 1)).reshape(-1, LANES)


def from_lanes(batches: np.ndarray, scenarios: int) -> np.ndarray:
    """(batches, k, LANES) to (S, k) by scenario."""
    count, width, _ = batches.shape
    return batches.transpose(0, 2, 1).reshape(count * LANES, width)[:scenarios]


class Data(NamedTuple):
    """What every kernel needs of a block."""

    offset: int
    size: int
    columns: int
    shared: int
    varying: int
    pool: np.ndarray
    weight: np.ndarray  # (batches, LANES)
    border: np.ndarray  # the first-stage node of each border node


class Graph(NamedTuple):
    """The off-diagonal entries, by node, border nodes included."""

    start: np.ndarray
    neighbor: np.ndarray
    ref: np.ndarray


class Sides(NamedTuple):
    """The inequalities `sign * activity >= bound`, in the order of their nodes.

    A bound of -inf switches a side off in that scenario.
    """

    offset: int
    first_batch: int  # the block's place in arrays with an entry per batch
    node: np.ndarray
    sign: np.ndarray
    bound: np.ndarray


class Terms(NamedTuple):
    """References to the objective, and to `pin`: a node's fixed activity, or NaN for none."""

    cost: np.ndarray
    curvature: np.ndarray
    pin: np.ndarray
    product: np.ndarray  # (column, column, ref) of each off-diagonal quadratic term, flattened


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

    def key(self) -> bytes:
        """Equal for equal patterns."""
        digest = blake2b(np.array([self.size, self.borders, len(self.low)]).tobytes())
        for array in (self.sign, self.soft, self.low, self.high):
            digest.update(array.tobytes())
        return digest.digest()


@dataclass(frozen=True, eq=False)
class Block:
    """A group's scaled data. `refs` name the values of `pattern`'s entries."""

    scenarios: int
    pattern: Pattern
    refs: np.ndarray
    data: Data
    graph: Graph
    sides: Sides
    terms: Terms

    @property
    def batches(self) -> int:
        return len(self.data.weight)

    @property
    def size(self) -> int:
        return self.data.size

    @property
    def weights(self) -> np.ndarray:
        return self.data.weight.ravel()[: self.scenarios]

    @property
    def cost(self) -> int:
        """Vector operations in a pass over one batch, roughly."""
        return 4 * self.size + len(self.refs)

    def nodes(self, vector: np.ndarray) -> np.ndarray:
        """This block's part of an iterate, as a (batches, size, LANES) view."""
        rows = vector[self.data.offset : self.data.offset + self.batches * self.size]
        return rows.reshape(self.batches, self.size, LANES)

    def on_sides(self, vector: np.ndarray) -> np.ndarray:
        """Likewise for a vector with an entry per side."""
        count = len(self.sides.node)
        rows = vector[self.sides.offset : self.sides.offset + self.batches * count]
        return rows.reshape(self.batches, count, LANES)

    def of_scenarios(self, vector: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
        """Some scenarios' parts of an iterate, (len(scenarios), size)."""
        return self.nodes(vector)[scenarios // LANES, :, scenarios % LANES]

    def values(self, refs: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
        """The numbers that `refs` name in some scenarios, (len(scenarios), len(refs))."""
        data, own = self.data, refs < 0
        values = np.tile(data.pool[np.maximum(refs, 0), 0], (len(scenarios), 1))
        batch, lane = np.divmod(scenarios[:, None], LANES)
        values[:, own] = data.pool[data.shared + batch * data.varying + ~refs[own], lane]
        return values

    def data_of(self, scenarios: np.ndarray, weights: np.ndarray) -> Data:
        """The data of a block made of some scenarios, which may repeat, at offset zero."""
        data = self.data
        varying = self.values(~np.arange(data.varying), scenarios)
        pool = np.concatenate([data.pool[: data.shared], to_lanes(varying)])
        return data._replace(offset=0, pool=pool, weight=lane_weights(weights))


def lane_weights(weights: np.ndarray) -> np.ndarray:
    """(S,) to (batches, LANES), with zeros in the spare lanes."""
    return np.append(weights, np.zeros(-len(weights) % LANES)).reshape(-1, LANES)
