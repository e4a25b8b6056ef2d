"""Approximate minimum mean fill (Rothberg and Eisenstat, 1998), with early and held-back nodes.

This is approximate minimum degree (Amestoy, Davis and Duff, 1996) with another score. On a chain
of like hours, minimum degree lets the fronts grow as they merge, and needs many times the work.

The graph of what is left to factor is kept implicitly. An eliminated pivot becomes an *element*,
which lists the variables of its clique. A variable lists its elements and then its other
neighbours. Variables with equal lists merge, and count by their `weight`.

Libraries offer this order only together with a factorisation, which may take far longer.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from .compiling import inlined, kernel
from .graphs import Adjacency
from .lanes import at
from .signatures import Ints, Longs

_Roles = Annotated[np.ndarray, np.int8, 1]
FREE, EARLY, HELD, IGNORED = range(4)
"""A node is ordered here, or eliminated beforehand, or never but counts in degrees, or unseen."""

_DONE, _TOO_DEAR, _NO_ROOM = range(3)
_NONE = -1


class _State(NamedTuple):
    """Node i's list is `length[i]` entries of `pool` from `start[i]`, `elements[i]` of them
    elements. `weight` is zero for all but variables, and negated for those of the new element.
    `degree` is an element's total weight, and `mark` is zero once it has been absorbed.
    `head` starts a list of the variables with each `score`."""

    pool: Ints
    start: Ints
    length: Ints
    elements: Ints
    weight: Ints
    degree: Ints
    score: Ints
    head: Ints
    after: Ints
    before: Ints
    bucket: Ints
    follower: Ints  # the next of the nodes that are eliminated with this one
    last: Ints
    mark: Longs


def minimum_degree(graph: Adjacency, role: np.ndarray, most_flops: float) -> np.ndarray | None:
    """An order of the FREE nodes, or None if they cost more than `most_flops` multiply-adds.

    No two EARLY nodes are neighbours.
    """
    size, order = graph.size, np.zeros(np.count_nonzero(role == FREE), dtype=np.int32)
    room = 3 * len(graph.neighbor) + 2 * size
    while True:
        lists = np.zeros((len(_State._fields) - 2, size + 1), dtype=np.int32)
        state = _State._make([np.empty(room, dtype=np.int32), *lists, np.ones(size, np.int64)])
        used = _set_up(graph, role, state)
        ending = _eliminate(role, state, used, most_flops, order)
        if ending != _NO_ROOM or room > 2**30:
            return order if ending == _DONE else None
        room = min(4 * room, 2**31 - 1)


@inlined
def _mean_fill(degree: int, clique: int, weight: int) -> int:
    """The root of twice the fill per pivot, if `clique` of the neighbours are joined already."""
    return int((max(float(degree) ** 2 - float(clique) ** 2, 0.0) / weight) ** 0.5)


@inlined
def _enlist(s: _State, i: int, score: int) -> None:
    first, s.score[i] = at(s.head, score), score
    s.after[i], s.before[i], s.head[score] = first, _NONE, i
    if first != _NONE:
        s.before[first] = i


@inlined
def _delist(s: _State, i: int) -> None:
    before, after = at(s.before, i), at(s.after, i)
    if after != _NONE:
        s.before[after] = before
    if before != _NONE:
        s.after[before] = after
    else:
        s.head[at(s.score, i)] = after


@inlined
def _follow(s: _State, leader: int, i: int) -> None:
    s.follower[at(s.last, leader)], s.last[leader], s.weight[i] = i, s.last[i], 0


@kernel
def _set_up(graph: Adjacency, role: _Roles, s: _State) -> int:
    """Make the early nodes elements, and find exact degrees. Returns the pool's used length."""
    size, used = len(role), 0
    for i in range(size + 1):
        s.head[i] = s.bucket[i] = s.follower[i] = s.after[i] = _NONE
        s.last[i] = i
    for i in range(size):
        s.start[i] = used
        for wanted in range(2 if role[i] != IGNORED else 0):
            s.elements[i] = used - at(s.start, i)
            for k in range(at(graph.start, i), at(graph.start, i + 1)):
                j = at(graph.neighbor, k)
                if role[j] != IGNORED and (role[j] == EARLY) == (wanted == 0):
                    s.pool[used] = j
                    used += 1
        s.degree[i] = s.length[i] = used - at(s.start, i)
        s.weight[i] = role[i] == FREE or role[i] == HELD
    for i in range(size):
        if role[i] == FREE:
            degree, s.after[i] = 0, i
            for k in range(at(s.start, i), at(s.start, i) + at(s.length, i)):
                j = at(s.pool, k)
                is_element = role[j] == EARLY
                first = at(s.start, j) if is_element else k
                for m in range(first, first + (at(s.length, j) if is_element else 1)):
                    degree += at(s.after, at(s.pool, m)) != i
                    s.after[at(s.pool, m)] = i
            s.degree[i] = degree
    for i in range(size):
        if role[i] == FREE:
            _enlist(s, i, at(s.degree, i))
    return used


@kernel
def _eliminate(role: _Roles, s: _State, used: int, most_flops: float, order: Ints) -> int:
    size, done, least, flops, stamp = len(role), 0, 0, 0.0, 2
    left = 0
    for i in range(size):
        left += at(s.weight, i)
    while done < len(order):
        while at(s.head, least) == _NONE:
            least += 1
        pivot = at(s.head, least)
        _delist(s, pivot)
        if used + at(s.degree, pivot) + 1 > len(s.pool):
            return _NO_ROOM
        first, width = used, at(s.weight, pivot)
        used, total = _form_element(role, s, pivot, used)
        lost = _update_lists(role, s, pivot, first, used, stamp)
        stamp = _merge_equals(role, s, first, used, stamp + size + 1)
        width, total = width + lost, total - lost
        left -= width

        end = first
        for k in range(first, used):
            i = at(s.pool, k)
            weight = -at(s.weight, i)
            if weight > 0:
                s.weight[i], s.pool[end] = weight, i
                end += 1
                if role[i] == FREE:
                    s.degree[i] = min(at(s.degree, i) + total, left) - weight
                    score = _mean_fill(at(s.degree, i), total - weight, weight)
                    least = min(least, score)
                    _enlist(s, i, score)
        s.start[pivot], s.length[pivot], s.degree[pivot], used = first, end - first, total, end
        while pivot != _NONE:
            order[done] = pivot
            done += 1
            pivot = at(s.follower, pivot)
        flops += (float(total + width) ** 3 - float(total) ** 3) / 6
        if flops > most_flops:
            return _TOO_DEAR
    return _DONE


@inlined
def _form_element(role: _Roles, s: _State, pivot: int, used: int) -> tuple[int, int]:
    """Unite the pivot's elements and neighbours. Returns the pool's new end, and their weight."""
    total, s.weight[pivot] = 0, 0
    for k in range(at(s.length, pivot)):
        first, count = at(s.start, pivot) + k, 1
        if k < at(s.elements, pivot):
            element = at(s.pool, first)
            first, count = at(s.start, element), at(s.length, element) * (s.mark[element] != 0)
            s.mark[element] = 0
        for m in range(first, first + count):
            i = at(s.pool, m)
            if at(s.weight, i) > 0:
                total += at(s.weight, i)
                s.weight[i], s.pool[used] = -at(s.weight, i), i
                used += 1
                if role[i] == FREE:
                    _delist(s, i)
    return used, total


@inlined
def _update_lists(role: _Roles, s: _State, pivot: int, first: int, end: int, stamp: int) -> int:
    """Prune the lists of the new element's variables, and bound their degrees outside it.

    Returns the weight of those that have nothing outside it, and so go with the pivot.
    """
    # An element's mark becomes `stamp` plus the weight that it has outside the new one.
    for k in range(first, end):
        i = at(s.pool, k)
        for m in range(at(s.start, i), at(s.start, i) + at(s.elements, i)):
            e = at(s.pool, m)
            if s.mark[e]:
                known = s.mark[e] if s.mark[e] >= stamp else stamp + at(s.degree, e)
                s.mark[e] = known + at(s.weight, i)
    lost = 0
    for k in range(first, end):
        i = at(s.pool, k)
        start, outside, key = at(s.start, i), 0, 0
        kept = start
        for m in range(start, start + at(s.elements, i)):
            e = at(s.pool, m)
            if s.mark[e] > stamp:
                outside, key, s.pool[kept] = outside + s.mark[e] - stamp, key + e, e
                kept += 1
            else:
                s.mark[e] = 0
        middle = kept
        for m in range(start + at(s.elements, i), start + at(s.length, i)):
            j = at(s.pool, m)
            if at(s.weight, j) > 0:
                outside, key, s.pool[kept] = outside + at(s.weight, j), key + j, j
                kept += 1
        if outside == 0 and role[i] == FREE:
            lost -= at(s.weight, i)
            _follow(s, pivot, i)
            continue
        # The pivot, or an element that it absorbed, has left room for the new element.
        s.pool[kept] = s.pool[middle]
        s.pool[middle] = pivot
        s.elements[i], s.length[i] = middle + 1 - start, kept + 1 - start
        s.degree[i] = min(at(s.degree, i), outside)
        key %= len(role)
        s.before[i], s.after[i], s.bucket[key] = key, s.bucket[key], i
    return lost


@inlined
def _merge_equals(role: _Roles, s: _State, first: int, end: int, stamp: int) -> int:
    """Merge the variables whose lists are equal; `before` has their keys. Returns a new stamp."""
    for k in range(first, end):
        if at(s.weight, at(s.pool, k)) == 0:
            continue
        key = at(s.before, at(s.pool, k))
        i, s.bucket[key] = at(s.bucket, key), _NONE
        while i != _NONE and at(s.after, i) != _NONE:
            if at(s.weight, i) != 0:
                stamp += 1
                for m in range(at(s.start, i), at(s.start, i) + at(s.length, i)):
                    s.mark[at(s.pool, m)] = stamp
                j = at(s.after, i)
                while j != _NONE:
                    same = at(s.weight, j) != 0 and role[j] == role[i]
                    same = same and s.length[j] == s.length[i] and s.elements[j] == s.elements[i]
                    m, stop = at(s.start, j), at(s.start, j) + at(s.length, j)
                    while same and m < stop:
                        same, m = s.mark[at(s.pool, m)] == stamp, m + 1
                    if same:
                        s.weight[i] += s.weight[j]
                        _follow(s, i, j)
                    j = at(s.after, j)
            i = at(s.after, i)
    return stamp + 1
