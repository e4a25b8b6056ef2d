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
def _load(data: Programs, s: int, x: Floats, room: Floats, work: Workspace) -> bool:
    """Set up scenario s, with each row widened by its `room`.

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
        lower = (below[i] - room[i] - shift[i]) / factor[i]
        upper = (above[i] + room[i] - shift[i]) / factor[i]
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

    With any `nodes`, a search for integer values follows, to this absolute `gap`.
    """
    t = work.tableau
    for s in chosen:
        ending, weight, values = INFEASIBLE, data.weight[s], t.value
        consistent = _load(data, s, x, room[s % len(room)], work)
        if consistent:
            for k in range(len(t.basic)):
                t.basic[k] = bases[s, k]
            invert(t)
            ending = optimise(t)[0]
            for k in range(len(t.basic)):
                bases[s, k] = t.basic[k]
        duals, factor, value = found.duals[s], data.factor[s % len(data.factor)], 0.0
        for i in range(len(duals)):
            duals[i] = 0.0
        for j in range(len(t.cost)):
            value += t.cost[j] * t.value[j]
            for side, sign in enumerate((1.0, -1.0)):
                i, multiplier = work.sources[side, j], t.reduced[j] if consistent else sign
                if i >= 0 and sign * multiplier > 0:
                    duals[i] += multiplier / factor[i] * (weight if ending == OPTIMAL else 1.0)
        bound, integer = value, data.integer[s % len(data.integer)]
        if ending == UNSOLVED:
            value, bound = np.inf, -np.inf
        elif nodes and ending == OPTIMAL:
            ending, value, least = search(t, integer, gap / weight, nodes, work.stack)
            bound, values = max(bound, least), work.stack.best
        if ending == INFEASIBLE:
            value = bound = np.inf
        found.ending[s], found.value[s] = ending, weight * value
        found.bound[s] = max(found.bound[s], weight * bound)
        for j, scale in enumerate(data.column_scale):
            found.y[s, j] = np.rint(values[j]) if nodes and integer[j] else scale * values[j]
