"""Symbolic analysis of one sparse matrix: the panels that `sparse_ldl` follows, and its threads.

Each thread gets a *share* of the elimination tree's subtrees. What lies above them is the *trunk*.
The pivots are ordered share by share, and the trunk comes last.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .block import Pattern
from .compiling import kernel
from .etree import Tree, find_panels
from .lanes import at
from .signatures import Floats, Ints
from .sorting import as_indices, grouped, starts_of

WIDEST = 32

_SHARE_WORK, _WAVE_WORK = 6e4, 1.5e5
"""The work, in entries of L, that repays waking a thread for a share and for a wave."""

_PIVOT_WORK, _FLOP_WORK = 6.0, 0.03
_SPLITS, _HEAVY = 8, 64


class Supernodes(NamedTuple):
    """Panel p has pivots `first[p]` to `first[p + 1]`, and is column-major from `place[p]` on.

    `row[start[p]:start[p + 1]]` are its rows, which begin with its pivots. It is updated by the
    panels `source[k]` for k from `link_start[p]` to `link_start[p + 1]`, with their rows from
    `row[reach[k]]` down. Likewise the matrix's entry `entry[k]` lies at `entry_place[k]`.
    """

    order: Ints  # the node of each pivot
    sign: Floats  # by pivot
    first: Ints
    place: Ints
    start: Ints
    row: Ints
    link_start: Ints
    source: Ints
    reach: Ints
    entry_start: Ints
    entry: Ints
    entry_place: Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """`shares` has the first panel of each share, and then of the trunk. That is factored in
    `waves`, which likewise start at these panels, and end at the last."""

    nodes: Supernodes
    shares: list[int]
    waves: list[int]
    tallest: int


def plan_of(pattern: Pattern, order: np.ndarray, threads: int) -> Plan:
    """The lists for an order with the fill of `order`. The pattern has no border."""
    tree = Tree(pattern, order)
    work = _PIVOT_WORK + tree.counts * (1.0 + _FLOP_WORK / 2 * tree.counts)
    threads = max(1, min(threads, int(work.sum() / _SHARE_WORK)))
    share, leaf = _shares(tree.parent, work, threads), tree.leaves
    # Leaves of equal length are kept together, which lets the CPU predict their loops.
    longest = int(tree.counts.max(initial=0, where=leaf)) + 1
    group = (longest + 1) * share + np.where(leaf, tree.counts, longest)
    new = grouped(tree.postorder(), pattern.size)[1]
    new = new[grouped(group[new], (longest + 1) * (threads + 1))[1]]
    pivot = np.full(pattern.size + 1, -1, dtype=np.int32)
    pivot[new] = np.arange(pattern.size)
    parent, counts, share = pivot[tree.parent[new]], tree.counts[new], share[new]

    joins = np.r_[False, (share[1:] == share[:-1]) & ~leaf[new[:-1]]]
    first = find_panels(parent, counts, joins, WIDEST)
    nodes = _lists(pattern, order[new], pivot[tree.low], pivot[tree.high], first, parent, counts)
    shares = share[first[:-1]].searchsorted(np.arange(threads + 1)).tolist()
    tallest = int(np.diff(nodes.start).max(initial=0))
    return Plan(nodes, shares, _waves(nodes, shares[-1], threads), tallest)


def _lists(
    pattern: Pattern,
    order: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    first: np.ndarray,
    parent: np.ndarray,
    counts: np.ndarray,
) -> Supernodes:
    width, last = np.diff(first), first[1:] - 1
    height = width + counts[last]
    start, place = starts_of(height), starts_of(height * width)
    panel_of = np.repeat(np.arange(len(width), dtype=np.int32), width)
    entry_start = starts_of(np.bincount(panel_of[low], minlength=len(width)))
    lengths = start[-1], len(first), start[-1] - len(order), start[-1] - len(order)
    row, link_start, source, reach = (np.zeros(length, dtype=np.int32) for length in lengths)
    nodes = Supernodes(
        *(as_indices(order), pattern.sign[order].astype(float), first, place, start, row),
        *(link_start, source, reach, entry_start, np.empty_like(low), np.empty_like(low)),
    )
    cursors = start[:-1].copy(), entry_start[:-1].copy()
    _fill(nodes, *grouped(high, len(order)), low, panel_of, panel_of[parent[last]], *cursors)
    return nodes._replace(
        source=source[: link_start[-1]].copy(), reach=reach[: link_start[-1]].copy()
    )


def _shares(parent: np.ndarray, work: np.ndarray, threads: int) -> np.ndarray:
    """Each pivot's share, with `threads` for the trunk."""
    share = np.zeros(len(parent), dtype=np.int32)
    if threads == 1:
        return share
    below = work.copy()
    _add_up(parent, below)
    above, limit = below[parent], np.inf
    for _ in range(_SPLITS):
        roots = np.flatnonzero((below <= limit) & ((above > limit) | (parent < 0)))
        roots = roots[np.argsort(-below[roots], kind="stable")]
        owner, loads = _balanced(below[roots], threads)
        if loads.max() <= 1.1 * loads.mean():
            break
        limit = max(0.8 * below[roots[0]], below.min())
    share[:] = threads
    share[roots] = owner
    _hand_down(parent, threads, share)
    return share


def _balanced(work: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
    """A thread for each of these tasks, the longest of which come first, and the threads' loads."""
    owner, loads = np.zeros(len(work), dtype=np.int32), np.zeros(threads)
    for k, own in enumerate(work[:_HEAVY]):
        owner[k] = loads.argmin()
        loads[owner[k]] += own
    room = np.cumsum(np.maximum(work.sum() / threads - loads, 0.0))
    owner[_HEAVY:] = room[:-1].searchsorted(np.cumsum(work[_HEAVY:]))
    return owner, np.bincount(owner, work, threads)


def _waves(nodes: Supernodes, trunk: int, threads: int) -> list[int]:
    """Runs of the trunk's panels, each with enough updates to share among the threads."""
    panels, waves = len(nodes.first) - 1, [trunk]
    source = nodes.source[nodes.link_start[trunk] :]
    rows = nodes.start[source + 1] - nodes.reach[nodes.link_start[trunk] :]
    work = _PIVOT_WORK + rows * (1.0 + _FLOP_WORK * np.diff(nodes.first)[source] ** 2)
    before = np.r_[0.0, np.cumsum(work)][nodes.link_start[trunk:] - nodes.link_start[trunk]]
    while waves[-1] < panels:
        done = waves[-1] - trunk
        length = int(before.searchsorted(before[done] + threads * _WAVE_WORK)) - done
        waves.append(min(waves[-1] + threads * -(-length // threads), panels))
    return waves


@kernel
def _add_up(parent: Ints, below: Floats) -> None:
    for j in range(len(parent)):
        if at(parent, j) >= 0:
            below[at(parent, j)] += below[j]


@kernel
def _hand_down(parent: Ints, none: int, share: Ints) -> None:
    for j in range(len(parent) - 1, -1, -1):
        if share[j] == none and at(parent, j) >= 0:
            share[j] = share[at(parent, j)]


@kernel
def _fill(
    s: Supernodes,
    row_start: Ints,
    by_row: Ints,
    low: Ints,
    panel_of: Ints,
    parent: Ints,
    cursor: Ints,
    entry_cursor: Ints,
) -> None:
    """Row after row, climb from each entry's panel to the row's own, and add the row to each."""
    links = 0
    for i in range(len(panel_of)):
        target = at(panel_of, i)
        s.row[at(cursor, target)] = i
        cursor[target] += 1
        for k in range(at(row_start, i), at(row_start, i + 1)):
            j = at(low, at(by_row, k))
            p = home = at(panel_of, j)
            while at(s.row, at(cursor, p) - 1) != i:
                if at(s.row, at(cursor, p) - 1) < at(s.first, target):
                    s.source[links], s.reach[links] = p, cursor[p]
                    links += 1
                s.row[at(cursor, p)] = i
                cursor[p] += 1
                p = at(parent, p)
            top, own = at(s.start, home), at(entry_cursor, home)
            column = at(s.place, home) + (j - at(s.first, home)) * (at(s.start, home + 1) - top)
            s.entry[own], s.entry_place[own] = by_row[k], column + at(cursor, home) - 1 - top
            entry_cursor[home] += 1
        s.link_start[target + 1] = links
