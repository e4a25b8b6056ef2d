"""The dual simplex method for small programs, with an explicit inverse of the basis.

    min c'v    s.t.    [W, -I] v = 0,    lower <= v <= upper

It has dual steepest-edge pricing, a bound-flipping ratio test with Harris's tolerance, and the
subproblem approach to phase 1, as in Koberstein (2005). W has m rows, and v has n entries. The
entries of W and c should be scaled to about one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .compiling import inlined, subroutine
from .lanes import at
from .signatures import Floats, Ints, Mask, Table

OPTIMAL, INFEASIBLE, UNSOLVED = 0, 1, 2
"""How a solve ends. A program without a dual feasible point counts as unsolved."""

_ACCURACY, _ROUNDOFF = 1e-10, 1e-13
"""Values and reduced costs may be off by the first, plus the second times the largest."""

_EPSILON, _OBJECTIVE_ERROR = 2e-16, 1e-8
_ZERO, _LEAST_PIVOT = 1e-11, 1e-9
_ROUNDS, _PIVOTS_PER_ROW = 6, 20
_NONBASIC = -1


class Compressed(NamedTuple):
    """A sparse matrix, by rows or by columns."""

    start: Ints
    place: Ints
    entry: Floats


class Tableau(NamedTuple):
    """A program with a basis, and room to pivot.

    Variable `basic[k]` has the `position` k, and row k of `inverse`, whose squared norm is
    `weight[k]`, or zero if that is not known. `reduced` holds the reduced costs, or after an
    infeasible solve those of a Farkas ray. `tolerance` is the primal and the dual one.
    """

    columns: Compressed
    rows: Compressed
    cost: Floats
    least_cost: float
    lower: Floats
    upper: Floats
    value: Floats
    reduced: Floats
    at_upper: Mask
    basic: Ints
    position: Ints
    inverse: Table
    weight: Floats
    tolerance: Floats
    pivot_row: Floats
    pivot_column: Floats
    residual: Floats
    candidates: Ints
    saved_bounds: Table


def tableau(columns: Compressed, rows: Compressed, least_cost: float) -> Tableau:
    """One for programs with this pattern of [W, -I], and no smaller cost than this but zero."""
    n, m = len(columns.start) - 1, len(rows.start) - 1
    return Tableau(
        columns=columns._replace(entry=columns.entry.copy()),
        rows=rows._replace(entry=rows.entry.copy()),
        cost=np.zeros(n),
        least_cost=least_cost,
        lower=np.zeros(n),
        upper=np.zeros(n),
        value=np.zeros(n),
        reduced=np.zeros(n),
        at_upper=np.zeros(n, dtype=bool),
        basic=np.zeros(m, dtype=np.int32),
        position=np.zeros(n, dtype=np.int32),
        inverse=np.zeros((m, m)),
        weight=np.zeros(m),
        tolerance=np.zeros(2),
        pivot_row=np.zeros(n),
        pivot_column=np.zeros(m),
        residual=np.zeros(m),
        candidates=np.zeros(n, dtype=np.int32),
        saved_bounds=np.zeros((2, n)),
    )


@inlined
def fill(array: Floats, number: float) -> None:
    for i in range(len(array)):
        array[i] = number


@subroutine
def _add_line(matrix: Compressed, line: int, factor: float, total: Floats) -> None:
    for k in range(at(matrix.start, line), at(matrix.start, line + 1)):
        total[at(matrix.place, k)] += factor * matrix.entry[k]


@subroutine
def _times_inverse(inverse: Table, vector: Floats, product: Floats) -> None:
    fill(product, 0.0)
    for i in range(len(vector)):
        if vector[i] != 0.0:
            for k in range(len(product)):
                product[k] += inverse[k, i] * vector[i]


@subroutine
def _transform(t: Tableau, entering: int) -> None:
    """The pivot column: the inverse times a column of the matrix."""
    fill(t.residual, 0.0)
    _add_line(t.columns, entering, 1.0, t.residual)
    _times_inverse(t.inverse, t.residual, t.pivot_column)


@subroutine
def _exchange(t: Tableau, r: int, entering: int) -> None:
    """Put a variable, whose pivot column is at hand, into position r."""
    pivotal, scale = t.inverse[r], 1.0 / t.pivot_column[r]
    for i in range(len(pivotal)):
        pivotal[i] *= scale
    for k in range(len(pivotal)):
        factor, own = t.pivot_column[k], t.inverse[k]
        if k != r and abs(factor) > _ROUNDOFF:
            for i in range(len(own)):
                own[i] -= factor * pivotal[i]
            t.weight[k] = 0.0
    t.position[t.basic[r]] = _NONBASIC
    t.basic[r], t.position[entering], t.weight[r] = entering, r, 0.0


@subroutine
def invert(t: Tableau) -> None:
    """Invert the basis `basic`. Slacks take the places of any columns that make it singular."""
    m, n, wanted = len(t.basic), len(t.cost), t.pivot_row
    for j in range(n):
        wanted[j], t.position[j] = 0.0, _NONBASIC
    for k in range(m):
        wanted[t.basic[k]] = 1.0
        fill(t.inverse[k], 0.0)
        t.inverse[k, k], t.weight[k] = -1.0, 1.0
        t.basic[k], t.position[n - m + k] = n - m + k, k
    for j in range(n - m):
        if wanted[j]:
            _transform(t, j)
            r, largest = -1, _LEAST_PIVOT
            for k in range(m):
                if not wanted[t.basic[k]] and abs(t.pivot_column[k]) > largest:
                    r, largest = k, abs(t.pivot_column[k])
            if r >= 0:
                _exchange(t, r, j)


@subroutine
def _price(t: Tableau) -> bool:
    """Compute the reduced costs. Returns whether the inverse was accurate enough."""
    duals, largest, error = t.residual, 0.0, 0.0
    fill(duals, 0.0)
    for k in range(len(duals)):
        cost, own = t.cost[t.basic[k]], t.inverse[k]
        if cost != 0.0:
            for i in range(len(duals)):
                duals[i] += cost * own[i]
    for j in range(len(t.cost)):
        t.reduced[j] = t.cost[j]
    for i in range(len(duals)):
        largest = max(largest, abs(duals[i]))
        _add_line(t.rows, i, -duals[i], t.reduced)
    for j in t.basic:
        error, t.reduced[j] = error + abs(t.reduced[j]), 0.0
    t.tolerance[1] = _ACCURACY + _ROUNDOFF * largest
    return error <= t.tolerance[1] * len(duals)


@subroutine
def _place(t: Tableau) -> bool:
    """Put each nonbasic variable at the bound that its reduced cost asks for, if all have it."""
    feasible = True
    for j in range(len(t.cost)):
        reduced, lower, upper, value = t.reduced[j], t.lower[j], t.upper[j], 0.0
        if t.position[j] == _NONBASIC:
            if abs(reduced) > 2 * t.tolerance[1]:
                t.at_upper[j] = reduced < 0
                feasible &= np.isfinite(upper if reduced < 0 else lower)
            t.at_upper[j] = upper < np.inf and (t.at_upper[j] or lower == -np.inf)
            value = upper if t.at_upper[j] else lower if lower > -np.inf else 0.0
        t.value[j] = value
    return feasible


@subroutine
def _balance(t: Tableau) -> bool:
    """Compute the basic values, with one refinement. Returns whether that was a small one."""
    largest = change = 0.0
    for _ in range(2):
        fill(t.residual, 0.0)
        for j in range(len(t.value)):
            if t.value[j] != 0.0:
                _add_line(t.columns, j, t.value[j], t.residual)
                largest = max(largest, abs(t.value[j]))
        _times_inverse(t.inverse, t.residual, t.pivot_column)
        change = 0.0
        for k in range(len(t.basic)):
            t.value[t.basic[k]] -= t.pivot_column[k]
            change += abs(t.pivot_column[k])
    t.tolerance[0] = _ACCURACY * min(largest, 1.0) + _ROUNDOFF * (1 + largest)
    return change <= _ACCURACY * largest * len(t.basic)


@subroutine
def _leaving(t: Tableau) -> int:
    """The position of the violated bound with the steepest edge, or -1."""
    r, steepest = -1, 0.0
    for k in range(len(t.basic)):
        j = t.basic[k]
        violation = max(t.lower[j] - t.value[j], t.value[j] - t.upper[j])
        if violation > t.tolerance[0] + _ROUNDOFF * abs(t.value[j]):
            if t.weight[k] == 0.0:
                norm = 0.0
                for entry in t.inverse[k]:
                    norm += entry * entry
                t.weight[k] = norm
            if violation * violation > steepest * t.weight[k]:
                r, steepest = k, violation * violation / t.weight[k]
    return r


@subroutine
def _entering(t: Tableau, slope: float) -> int:
    """The ratio test, where the reduced costs move along `pivot_row`. -1 if nothing stops them.

    The variables whose breakpoints are passed flip, and `residual` gets their change of the rows.
    """
    row, waiting, count, slack = t.pivot_row, t.candidates, 0, t.tolerance[1]
    for j in range(len(row)):
        if abs(row[j]) > _ZERO and t.position[j] == _NONBASIC:
            waiting[count] = j
            count += t.value[j] < t.upper[j] if row[j] < 0 else t.value[j] > t.lower[j]
    fill(t.residual, 0.0)
    while count:
        longest, entering, largest = np.inf, -1, 0.0
        for k in range(count):
            j = at(waiting, k)
            longest = min(longest, max(-t.reduced[j] / row[j], 0.0) + slack / abs(row[j]))
        passed = count
        for k in range(count - 1, -1, -1):
            j = at(waiting, k)
            if -t.reduced[j] / row[j] <= longest:
                count -= 1
                waiting[k], waiting[count] = waiting[count], j
                slope -= abs(row[j]) * (t.upper[j] - t.lower[j])
                if abs(row[j]) > largest:
                    entering, largest = j, abs(row[j])
        if slope <= t.tolerance[0] or passed == count:
            return entering
        for k in range(count, passed):
            j = at(waiting, k)
            t.at_upper[j] = row[j] < 0
            flipped = t.upper[j] if row[j] < 0 else t.lower[j]
            _add_line(t.columns, j, flipped - t.value[j], t.residual)
            t.value[j] = flipped
    return -1


@subroutine
def _pivot(t: Tableau, r: int) -> bool:
    """One iteration, in which position r leaves. False if its row proves infeasibility."""
    leaving, row = t.basic[r], t.pivot_row
    below = t.value[leaving] < t.lower[leaving]
    bound, sign = (t.lower[leaving], 1.0) if below else (t.upper[leaving], -1.0)
    fill(row, 0.0)
    for i in range(len(t.basic)):
        if abs(t.inverse[r, i]) > _ROUNDOFF:
            _add_line(t.rows, i, sign * t.inverse[r, i], row)
    entering = _entering(t, abs(t.value[leaving] - bound))
    if entering < 0:
        return False
    step = max(-t.reduced[entering] / row[entering], 0.0)
    for j in range(len(row)):
        t.reduced[j] += step * row[j]
    _times_inverse(t.inverse, t.residual, t.pivot_column)
    for k in range(len(t.basic)):
        t.value[t.basic[k]] -= t.pivot_column[k]
    _transform(t, entering)
    move = (t.value[leaving] - bound) / t.pivot_column[r]
    for k in range(len(t.basic)):
        t.value[t.basic[k]] -= move * t.pivot_column[k]
    t.value[entering] += move
    t.value[leaving], t.at_upper[leaving], t.reduced[entering] = bound, not below, 0.0
    t.tolerance[0] = max(t.tolerance[0], _ROUNDOFF * abs(move))
    _exchange(t, r, entering)
    return True


@subroutine
def _iterate(t: Tableau) -> tuple[int, int]:
    """Pivot from a dual feasible basis. Returns the ending and the number of pivots."""
    most = _PIVOTS_PER_ROW * (len(t.basic) + 1)
    for pivots in range(most):
        r = _leaving(t)
        if r < 0:
            return OPTIMAL, pivots
        if not _pivot(t, r):
            return INFEASIBLE, pivots
    return UNSOLVED, most


@subroutine
def _phase_one(t: Tableau) -> None:
    """The optimum with unit boxes in place of the infinite bounds is dual feasible if any is."""
    for j in range(len(t.cost)):
        t.saved_bounds[0, j], t.saved_bounds[1, j] = t.lower[j], t.upper[j]
        t.lower[j] = -1.0 if t.lower[j] == -np.inf else 0.0
        t.upper[j] = 1.0 if t.upper[j] == np.inf else 0.0
    _place(t)
    _balance(t)
    _iterate(t)
    for j in range(len(t.cost)):
        t.lower[j], t.upper[j] = t.saved_bounds[0, j], t.saved_bounds[1, j]


@subroutine
def _is_a_ray(t: Tableau) -> bool:
    """Whether the pivot row cannot be zero within the bounds. If so, it goes into `reduced`."""
    least = 0.0
    for j, entry in enumerate(t.pivot_row):
        t.reduced[j] = entry if abs(entry) > _ZERO else 0.0
        if t.reduced[j] != 0.0:
            least += entry * (t.lower[j] if entry > 0 else t.upper[j])
    return least > t.tolerance[0] / 2


@subroutine
def _is_accurate(t: Tableau) -> bool:
    """Whether the errors that the dual tolerance allows, and rounding, are worth little.

    They are not where penalties dwarf the costs that make up the objective.
    """
    error = largest = size = 0.0
    for j, reduced in enumerate(t.reduced):
        if t.value[j] < t.upper[j] if reduced < 0 else t.value[j] > t.lower[j]:
            error += abs(reduced)
        largest, size = max(largest, abs(t.value[j])), size + abs(t.cost[j] * t.value[j])
    error += (t.tolerance[1] - _ACCURACY) * (_EPSILON / _ROUNDOFF)
    return error * largest <= _OBJECTIVE_ERROR * (size + t.least_cost * largest)


@subroutine
def optimise(t: Tableau) -> int:
    """Solve from the inverted basis. Returns the ending.

    An optimum counts once it holds with values and reduced costs that are computed afresh.
    """
    for _ in range(_ROUNDS):
        if not _price(t):
            invert(t)
        elif not _place(t):
            _phase_one(t)
        elif not _balance(t):
            invert(t)
        else:
            ending, pivots = _iterate(t)
            if ending == OPTIMAL and not pivots:
                return OPTIMAL if _is_accurate(t) else UNSOLVED
            if ending == INFEASIBLE and _is_a_ray(t):
                return INFEASIBLE
    return UNSOLVED
