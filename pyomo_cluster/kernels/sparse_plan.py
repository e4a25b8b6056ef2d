"""Symbolic analysis of one sparse matrix: the panels that `sparse_ldl` follows, and its threads.

Each thread gets a *share* of the elimination tree's subtrees. What lies above them is the *trunk*.
The pivots are ordered share by share, and the trunk comes last.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .block import Pattern
from .compiling import inlined, kernel
from .delays import Delays
from .etree import Tree, find_panels
from .lanes import at
from .signatures import Floats, Ints, Longs, Mask
from .sorting import as_indices, grouped, starts_of

WIDEST = 48

_SHORT_UPDATE, _TERMS_PER_ENTRY = 24, 8
"""An update of so few multiply-adds is listed term by term, since loops would cost more. The list
is at most so many times as long as that of the matrix's entries."""

_SHORT_COLUMN, _LEVELS, _RUN = 10, 8, 8192
"""Near the leaves, short columns are sorted by level and length, in runs that stay in cache."""

_SHARE_WORK, _TASK_WORK = 6e4, 3e3
"""The work, in entries of L, that repays waking a thread, and handing it some of the trunk."""

_PIVOT_WORK, _FLOP_WORK = 6.0, 0.03
_SPLITS, _HEAVY = 8, 64
_LONG_PATH = 0.1
"""The share of all work from which the path above the middle is worth turning round."""


class Supernodes(NamedTuple):
    """Panel p has pivots `first[p]` to `first[p + 1]`, and is column-major from `place[p]` on.

    `row[start[p]:start[p + 1]]` are its rows, which begin with its pivots. It is updated by the
    panels `source[k]` for k from `link_start[p]` to `link_start[p + 1]`, with their rows from
    `row[reach[k]]` down, of which `hits[k]` are its pivots. Likewise the matrix's entry `entry[k]`
    lies at `entry_place[k]`.

    Short updates are the terms from `term_start[2 * p]` on instead. Each has four numbers in
    `term`: the place that it updates, the pivot, and the places of two entries of L. Those from
    `term_start[2 * p + 1]` on are on the diagonal, and end with the pivot that they update.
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
    hits: Ints
    term_start: Longs
    term: Ints
    pivot_place: Ints  # by pivot
    entry_start: Ints
    entry: Ints
    entry_place: Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """`shares` has the first panel of each share, and then of the trunk. That is factored by
    `trunk_threads` in `tasks`, which likewise start at these panels, and end at the last."""

    nodes: Supernodes
    shares: list[int]
    tasks: np.ndarray
    trunk_threads: int
    tallest: int


def plan_of(pattern: Pattern, order: np.ndarray, threads: int) -> Plan:
    """The lists for an order with the fill of `order`. The pattern has no border."""
    tree = Tree(pattern, order)
    threads = max(1, min(threads, int(_work(tree.counts).sum() / _SHARE_WORK)))
    if threads > 1 and (rotation := _rotation(tree)) is not None:
        delays, rotated = Delays(pattern), order[rotation]
        order = delays.applied(rotated) if delays.applied(order) is order else rotated
        tree = Tree(pattern, order)
    share, level = _shares(tree.parent, _work(tree.counts), threads), np.zeros_like(tree.parent)
    _find_levels(tree.parent, tree.counts, tree.leaves, level)
    # Columns of equal length are kept together, which lets the CPU predict their loops.
    is_low, rank = level < _LEVELS, tree.postorder()
    lengths = int(tree.counts.max(initial=0, where=is_low)) + 1
    kinds, runs = _LEVELS * lengths + 1, pattern.size // _RUN + 1
    group = (share * runs + rank // _RUN) * kinds
    group += np.where(is_low, level * lengths + tree.counts, kinds - 1)
    new = grouped(rank, pattern.size)[1]
    new = new[grouped(group[new], (threads + 1) * runs * kinds)[1]]
    pivot = np.full(pattern.size + 1, -1, dtype=np.int32)
    pivot[new] = np.arange(pattern.size)
    parent, counts, share = pivot[tree.parent[new]], tree.counts[new], share[new]

    joins = np.r_[False, (share[1:] == share[:-1]) & ~is_low[new[:-1]]]
    first = find_panels(parent, counts, joins, WIDEST)
    nodes = _lists(pattern, order[new], pivot[tree.low], pivot[tree.high], first, parent, counts)
    shares = share[first[:-1]].searchsorted(np.arange(threads + 1)).tolist()
    nodes = _with_terms(nodes, shares[-1])
    tallest = int(np.diff(nodes.start).max(initial=0))
    return Plan(nodes, shares, *_tasks(nodes, shares[-1], threads), tallest)


def _work(counts: np.ndarray) -> np.ndarray:
    return _PIVOT_WORK + counts * (1.0 + _FLOP_WORK / 2 * counts)


def _rotation(tree: Tree) -> np.ndarray | None:
    """The pivots in an order with no more fill, whose tree is rooted where its work is halved.

    A chain of hours has a path for its tree, but can as well be eliminated from both ends. The
    clique of the middle pivot then goes last, and the path above it is turned round (Liu, 1989).
    None if that path has little work besides the clique.
    """
    work, size = _work(tree.counts), len(tree.parent)
    below = work.copy()
    _add_up(tree.parent, below)
    clique = np.r_[0.0, np.cumsum(_work(np.arange(tree.counts.max())))][tree.counts]
    middle = int((np.maximum(below, work.sum() - below - clique) + clique).argmin())
    joint = np.full(size, size, dtype=np.int32)
    _mark_path(tree.parent, middle, joint)
    path = np.flatnonzero(joint < size)[1:]
    if work[path].sum() - clique[middle] < _LONG_PATH * work.sum():
        return None
    # A pivot of the path is in the cliques from the lowest one that a neighbour's subtree joins.
    others = np.delete(np.arange(size), path)
    _hand_down(tree.parent, size, joint)
    lowest = joint.copy()
    np.minimum.at(lowest, tree.high, joint.take(tree.low))
    return np.r_[others, path[np.argsort(-lowest[path], kind="stable")]]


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
    row, link_start = np.zeros(start[-1], dtype=np.int32), np.zeros_like(first)
    source, reach, hits = np.zeros((3, start[-1] - len(order)), dtype=np.int32)
    offset = np.arange(len(order), dtype=np.int32) - first[panel_of]
    nodes = Supernodes(
        *(as_indices(order), pattern.sign[order].astype(float), first, place, start, row),
        *(link_start, source, reach, hits, np.zeros(2 * len(first) - 1, dtype=np.int64), row[:0]),
        as_indices(place[panel_of] + offset * (height[panel_of] + 1)),
        *(entry_start, np.empty_like(low), np.empty_like(low)),
    )
    cursors = start[:-1].copy(), entry_start[:-1].copy(), np.zeros_like(first)
    _fill(nodes, *grouped(high, len(order)), low, panel_of, panel_of[parent[last]], *cursors)
    return nodes


def _with_terms(nodes: Supernodes, trunk: int) -> Supernodes:
    """With the short updates as terms. Those from the trunk stay, since they must be waited for."""
    local, short = np.zeros_like(nodes.order), _SHORT_UPDATE
    _list_terms(nodes, trunk, short, local)
    while nodes.term_start[-1] > _TERMS_PER_ENTRY * len(nodes.entry):
        _list_terms(nodes, trunk, short := short // 2, local)
    nodes = nodes._replace(term=np.empty(4 * nodes.term_start[-1], dtype=np.int32))
    _list_terms(nodes, trunk, short, local)
    # A panel of the trunk takes its updates in the order in which they will be ready.
    start, links = nodes.link_start[trunk:], np.arange(nodes.link_start[-1])
    target = np.repeat(np.arange(len(start) - 1), np.diff(start))
    links[start[0] :] = start[0] + np.lexsort((nodes.source[start[0] : start[-1]], target))
    return nodes._replace(
        source=nodes.source[links], reach=nodes.reach[links], hits=nodes.hits[links]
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


def _tasks(nodes: Supernodes, trunk: int, threads: int) -> tuple[np.ndarray, int]:
    """Runs of the trunk's panels that each have enough work, and the threads that all repay."""
    source = nodes.source[nodes.link_start[trunk] :]
    rows = nodes.start[source + 1] - nodes.reach[nodes.link_start[trunk] :]
    flops = np.diff(nodes.first)[source] * nodes.hits[nodes.link_start[trunk] :]
    work = _PIVOT_WORK + rows * (1.0 + _FLOP_WORK * flops)
    before = np.r_[0.0, np.cumsum(work)][nodes.link_start[trunk:] - nodes.link_start[trunk]]
    before += nodes.term_start[2 * trunk :: 2] - nodes.term_start[2 * trunk]
    starts = np.flatnonzero(np.diff(before[:-1] // _TASK_WORK, prepend=-1))
    tasks = as_indices(trunk + np.r_[starts, len(before) - 1])
    return tasks, max(1, min(threads, int(before[-1] / _SHARE_WORK)))


@kernel
def _add_up(parent: Ints, below: Floats) -> None:
    for j in range(len(parent)):
        if at(parent, j) >= 0:
            below[at(parent, j)] += below[j]


@kernel
def _mark_path(parent: Ints, j: int, mark: Ints) -> None:
    while j >= 0:
        mark[j] = j
        j = at(parent, j)


@kernel
def _find_levels(parent: Ints, counts: Ints, is_leaf: Mask, level: Ints) -> None:
    """Each pivot's height above the leaves, or at least `_LEVELS` above any long column."""
    for j in range(len(parent)):
        if not is_leaf[j] and counts[j] > _SHORT_COLUMN:
            level[j] = _LEVELS
        if at(parent, j) >= 0:
            level[at(parent, j)] = max(level[at(parent, j)], level[j] + 1)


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
    last_link: Ints,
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
                    s.source[links], s.reach[links], last_link[p] = p, cursor[p], links
                    links += 1
                s.hits[at(last_link, p)] += 1
                s.row[at(cursor, p)] = i
                cursor[p] += 1
                p = at(parent, p)
            top, own = at(s.start, home), at(entry_cursor, home)
            column = at(s.place, home) + (j - at(s.first, home)) * (at(s.start, home + 1) - top)
            s.entry[own], s.entry_place[own] = by_row[k], column + at(cursor, home) - 1 - top
            entry_cursor[home] += 1
        s.link_start[target + 1] = links


@kernel
def _list_terms(s: Supernodes, trunk: int, short: int, local: Ints) -> None:
    """Fill `term_start` if `term` is empty. Otherwise fill that, and drop the links that it has."""
    kept = link0 = 0
    for panel in range(len(s.first) - 1):
        top, pivot0 = at(s.start, panel), at(s.first, panel)
        height, below, on = at(s.start, panel + 1) - top, s.term_start[2 * panel], 0
        if len(s.term):
            on = s.term_start[2 * panel + 1]
            for i in range(height if link0 < at(s.link_start, panel + 1) else 0):
                local[at(s.row, top + i)] = i
        for link in range(link0, at(s.link_start, panel + 1)):
            source, begin, count = at(s.source, link), at(s.reach, link), at(s.hits, link)
            first, last = at(s.first, source), at(s.first, source + 1)
            end = at(s.start, source + 1)
            terms = (last - first) * (count * (end - begin) - count * (count - 1) // 2)
            if terms > short or source >= trunk:
                if len(s.term):
                    s.source[kept], s.reach[kept], s.hits[kept] = source, begin, count
                    kept += 1
            elif not len(s.term):
                below, on = below + terms - (last - first) * count, on + (last - first) * count
            else:
                column = at(s.place, source) - at(s.start, source)
                for k in range(first, last):
                    for j in range(begin, begin + count):
                        target = at(s.place, panel) + (at(s.row, j) - pivot0) * height
                        _put(
                            s.term, on, at(s.pivot_place, at(s.row, j)), k, column + j, at(s.row, j)
                        )
                        on += 1
                        for i in range(j + 1, end):
                            place = target + at(local, at(s.row, i))
                            _put(s.term, below, place, k, column + j, column + i)
                            below += 1
                    column += end - at(s.start, source)
        link0 = at(s.link_start, panel + 1)
        if len(s.term):
            s.link_start[panel + 1] = kept
        else:
            s.term_start[2 * panel + 1], s.term_start[2 * panel + 2] = below, below + on


@inlined
def _put(term: Ints, k: int, place: int, pivot: int, one: int, other: int) -> None:
    term[4 * k], term[4 * k + 1], term[4 * k + 2], term[4 * k + 3] = place, pivot, one, other
