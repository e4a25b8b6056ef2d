"""The first stage and some scenarios written out as one graph, which can be cut anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels.signatures import Floats, Ints
from .parts import Part

TOP = -1
"""The piece of a node that is in none."""


class Nodes(NamedTuple):
    """Columns and rows of the extensive form. `weight` is that of a node's scenario."""

    is_column: np.ndarray
    cost: np.ndarray
    curvature: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray

    def take(self, nodes: np.ndarray) -> Nodes:
        return Nodes(*(array.take(nodes) for array in self))

    @classmethod
    def joined(cls, runs: Sequence[Nodes]) -> Nodes:
        return cls(*map(np.concatenate, zip(*runs, strict=True)))


FILLERS = Nodes(
    is_column=np.array([False, True]),
    cost=np.zeros(2),
    curvature=np.zeros(2),
    lower=np.array([-np.inf, 0.0]),
    upper=np.array([np.inf, 0.0]),
    weight=np.zeros(2),
)
FREE_ROW, FIXED_COLUMN = -2, -1
"""Padding, as indices of the FILLERS that follow a graph's nodes."""


class EdgeList(NamedTuple):
    """Off-diagonal entries of the extensive form's KKT matrix, each once."""

    one: Ints
    other: Ints
    value: Floats

    def take(self, chosen: np.ndarray) -> EdgeList:
        return EdgeList(*(array[chosen] for array in self))

    @classmethod
    def joined(cls, runs: Sequence[EdgeList]) -> EdgeList:
        return cls(*map(np.concatenate, zip(*runs, strict=True)))


@dataclass(frozen=True, eq=False)
class Graph:
    """The nodes of the `loose` ones of `parts`, piece after piece. The first stage comes first.

    `pinned` marks the nodes that must stay in the top: those that the other parts touch, and under
    MPI all of the first stage, which every rank holds.
    """

    parts: Sequence[Part]
    loose: Sequence[int]
    nodes: Nodes
    entries: EdgeList
    pinned: np.ndarray

    @property
    def size(self) -> int:
        return len(self.pinned)

    @property
    def kept(self) -> list[Part]:
        """The parts that are not written out."""
        return [part for k, part in enumerate(self.parts) if k not in self.loose]

    @cached_property
    def degree(self) -> np.ndarray:
        one, other, _ = self.entries
        return np.bincount(one, minlength=self.size) + np.bincount(other, minlength=self.size)

    @cached_property
    def sort(self) -> np.ndarray:
        """By node: 0 for a column, 1 for an inequality and 2 for an equality."""
        nodes = self.nodes
        sort = (1 + (nodes.lower == nodes.upper).astype(np.int32)) * ~nodes.is_column
        return sort[: self.size]


def graph_of(parts: Sequence[Part], loose: Sequence[int], shared: bool) -> Graph:
    """`loose` lists the scenarios' parts to write out; `shared`: other ranks hold the top too."""
    loose = [0, *loose]
    starts = np.cumsum([0, *(parts[k].count * parts[k].size for k in loose)])
    runs = [run for k, at in zip(loose, starts, strict=False) for run in _entries(parts[k], at)]
    pinned = np.zeros(starts[-1], dtype=bool)
    pinned[: parts[0].size] = shared
    for k in set(range(len(parts))) - set(loose):
        pinned[parts[k].borders] = True
    return Graph(parts, loose, nodes_of(parts, loose), EdgeList.joined(runs), pinned)


def nodes_of(parts: Sequence[Part], loose: Sequence[int]) -> Nodes:
    return Nodes.joined([*(_nodes(parts[k]) for k in loose), FILLERS])


def _nodes(part: Part) -> Nodes:
    shape, n, weight = (part.count, part.size), part.columns, part.weight[:, None]

    def table(columns: np.ndarray | float, rows: np.ndarray | float) -> np.ndarray:
        values = np.empty(shape)
        values[:, :n], values[:, n:] = columns, rows
        return values.ravel()

    return Nodes(
        np.tile(np.arange(part.size) < n, part.count),
        table(weight * part.cost, 0.0),
        table(weight * part.curvature, 0.0),
        table(part.bounds[0], part.row_bounds[0]),
        table(part.bounds[1], part.row_bounds[1]),
        table(weight, weight),
    )


def _entries(part: Part, start: int) -> list[EdgeList]:
    own = start + np.arange(part.count * part.size).reshape(part.count, part.size)
    outer = np.broadcast_to(part.borders, (part.count, part.borders.shape[1]))
    node, runs = np.hstack([own, outer]).astype(np.int32), []
    for edges in part.edges:
        # A column's entries in the top's rows, and quadratic terms, are per unit of weight.
        weighted = (edges.low < part.columns) & ((edges.high >= part.size) | edges.quadratic)
        values = edges.values * np.where(weighted, part.weight[:, None], 1.0)
        run = EdgeList(node[:, edges.low].ravel(), node[:, edges.high].ravel(), values.ravel())
        # A few zeros keep like scenarios alike. Many hide that their patterns differ.
        runs.append(run.take(run.value != 0) if is_mostly_zero(edges.values) else run)
    return runs


def is_mostly_zero(values: np.ndarray) -> bool:
    return 2 * int(np.count_nonzero(values)) < values.size
