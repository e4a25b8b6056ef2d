"""Like scenarios at a given x, one after another on a tableau.

A row with a single entry of W is a bound on that entry's variable, and any other row is a bound on
its slack. So variable upper bounds such as y <= u x cost no room in the basis.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from .compiling import inlined, kernel, subroutine
from .depth_first import Stack, search
from .dual_simplex import INFEASIBLE, OPTIMAL, UNSOLVED, Tableau, fill, invert, optimise
from .signatures import Floats, Ints, Longs, Table

IntTable = Annotated[np.ndarray, np.int32, 2]

_LEAK = 1e-7
"""What making the integers whole may add to an optimum, relatively."""

_CROSSING = 1e-13
"""Bounds that cross by this much, relatively, meet."""


class Programs(NamedTuple):
    """Each table has a row for every scenario, or one for all.

    `by_column` and `by_row` have the entries of the tableau's matrix, and `cost`, `lower` and
    `upper` are in its units. Row i is `factor[i]` times the variable `target[i]`, plus the entries
    `technology` times x. A scenario's y is its first variables times `column_scale`, and its
    objective is `weight` times the tableau's.
    """

    by_column: Table
    by_row: Table
    cost: Table
    lower: Table
    upper: Table
    row_lower: Table
    row_upper: Table
    target: Ints
    factor: Table
    technology_rows: Longs
    technology_columns: Longs
    technology: Table
    column_scale: Floats
    weight: Floats
    integer: Annotated[np.ndarray, np.bool_, 2]


class Results(NamedTuple):
    """By scenario. The `duals` are a Farkas ray where the linear program is infeasible."""

    ending: Ints
    value: Floats
    bound: Floats
    y: Table
    duals: Table


class Workspace(NamedTuple):
    """A thread's. `sources` has the row that gives each lower and each upper bound, or -1."""

    tableau: Tableau
    stack: Stack
    shift: Floats
    sources: IntTable


@inlined
def _own(table: Table, s: int) -> Floats:
    return table[s % len(table)]


@subroutine
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@subroutine
def _load(data: Programs, s: int, x: Floats, room: Floats, share: float, work: Workspace) -> bool:
    """Set up scenario s, with each row widened by this `share` of its `room`.

    A side that is a whole number has not been rounded, and gets no room.
    Returns False if two bounds cross, and then they are the only `sources` left.
    """
    t, shift, sources = work.tableau, work.shift, work.sources
    _copy(_own(data.by_column, s), t.columns.entry)
    _copy(_own(data.by_row, s), t.rows.entry)
    _copy(_own(data.cost, s), t.cost)
    _copy(_own(data.lower, s), t.lower)
    _copy(_own(data.upper, s), t.upper)
    for j in range(len(t.cost)):
        sources[0, j], sources[1, j], t.at_upper[j] = -1, -1, False
    fill(shift, 0.0)
    for k, entry in enumerate(_own(data.technology, s)):
        shift[data.technology_rows[k]] += entry * x[data.technology_columns[k]]
    below, above, factor = _own(data.row_lower, s), _own(data.row_upper, s), _own(data.factor, s)
    for i, j in enumerate(data.target):
        lower, upper = below[i] - shift[i], above[i] - shift[i]
        lower = (lower - share * room[i] * (lower != np.rint(lower))) / factor[i]
        upper = (upper + share * room[i] * (upper != np.rint(upper))) / factor[i]
        if factor[i] < 0:
            lower, upper = upper, lower
        if lower >= t.lower[j] and lower > -np.inf:
            t.lower[j], sources[0, j] = lower, i
        if upper <= t.upper[j] and upper < np.inf:
            t.upper[j], sources[1, j] = upper, i
    for j in range(len(t.cost)):
        if t.lower[j] > t.upper[j]:
            if t.lower[j] - t.upper[j] > _CROSSING * (1 + min(abs(t.lower[j]), abs(t.upper[j]))):
                for other in range(len(t.cost)):
                    if other != j:
                        sources[0, other] = sources[1, other] = -1
                return False
            t.lower[j] = t.upper[j]
    return True


@subroutine
def _objective(t: Tableau) -> float:
    total = 0.0
    for j in range(len(t.cost)):
        total += t.cost[j] * t.value[j]
    return total


@subroutine
def _store_duals(data: Programs, s: int, work: Workspace, scale: float, duals: Floats) -> None:
    """Each reduced cost goes to the row that gave the bound. With no `scale`, two bounds cross."""
    factor = data.factor[s % len(data.factor)]
    for i in range(len(duals)):
        duals[i] = 0.0
    for j, reduced in enumerate(work.tableau.reduced):
        for side, sign in enumerate((1.0, -1.0)):
            i, multiplier = work.sources[side, j], scale * reduced if scale else sign
            if i >= 0 and sign * multiplier > 0:
                duals[i] += multiplier / factor[i]


@subroutine
def _complete(data: Programs, s: int, x: Floats, room: Floats, work: Workspace) -> bool:
    """Solve with the integers at the search's rounded values, without the room if that can be."""
    t, integer = work.tableau, data.integer[s % len(data.integer)]
    for share in (0.0, 1.0):
        is_within = _load(data, s, x, room, share, work)
        for j in range(len(integer)):
            if integer[j]:
                whole = np.rint(work.stack.best[j])
                is_within &= t.lower[j] <= whole <= t.upper[j]
                t.lower[j] = t.upper[j] = whole
        if is_within and optimise(t) == OPTIMAL:
            return True
    return False


@kernel
def solve_scenarios(
    data: Programs,
    chosen: Longs,
    x: Floats,
    room: Table,
    bases: IntTable,
    gap: float,
    nodes: int,
    work: Workspace,
    found: Results,
) -> None:
    """Each starts from its own basis, and leaves its new one.

    With any `nodes`, a search for integer values follows, to this absolute `gap`. It can only
    improve on the value and the bound that `found` has.
    """
    t = work.tableau
    for s in chosen:
        ending, weight, scale, own_room = INFEASIBLE, data.weight[s], 0.0, room[s % len(room)]
        if _load(data, s, x, own_room, 1.0, work):
            for k in range(len(t.basic)):
                t.basic[k] = bases[s, k]
            invert(t)
            ending = optimise(t)
            scale = weight if ending == OPTIMAL else 1.0
            for k in range(len(t.basic)):
                bases[s, k] = t.basic[k]
        _store_duals(data, s, work, scale, found.duals[s])
        value = _objective(t) if ending == OPTIMAL else np.inf
        bound = -np.inf if ending == UNSOLVED else value
        integer = data.integer[s % len(data.integer)]
        if nodes and ending == OPTIMAL:
            ending, claimed, least = search(t, integer, gap / weight, nodes, work.stack)
            value, bound = np.inf, max(bound, least)
            if claimed < np.inf:
                value = _objective(t) if _complete(data, s, x, own_room, work) else np.inf
                ending = ending if value - claimed <= _LEAK * (1 + abs(claimed)) else UNSOLVED
        found.ending[s] = ending
        found.bound[s] = max(found.bound[s], weight * bound) if nodes else weight * bound
        if weight * value < found.value[s]:
            found.value[s] = weight * value
            for j, unit in enumerate(data.column_scale):
                found.y[s, j] = t.lower[j] if nodes and integer[j] else unit * t.value[j]
