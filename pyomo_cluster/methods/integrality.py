"""A mixed-integer optimum whose integers are exact enough for its big Ms.

HiGHS allows each integer variable a small integrality violation. Times a big M, that can be worth
much. A tighter tolerance stops it up to a point, and beyond that only branching does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.extensive import Program
from ..core.solution import Status
from ..core.tolerances import BIG_M
from .highs import Found, Rules, SimplexFailure, branch_and_cut

_TIGHT = 1e-9
_HARMLESS = 1e-7
"""What rounding an integer may move a row by."""

_MOST_BRANCHES = 200


def exactly_integer(lp: Program, rules: Rules, tighten: bool) -> Found:
    """As `branch_and_cut`, with one point at most. A master's cuts are too uneven to `tighten`."""
    weight = np.zeros(len(lp.cost))
    entries = sp.coo_array(lp.matrix)
    np.maximum.at(weight, entries.col, np.abs(entries.data))
    weight *= lp.is_integer
    if tighten and weight.max(initial=0.0) <= BIG_M:
        rules = replace(rules, tolerance=_TIGHT)
    waiting, bounds, points = [(-np.inf, lp)], [], []
    status, best, nodes = Status.OPTIMAL, np.inf, 0
    for _ in range(_MOST_BRANCHES):
        if not waiting or status is not Status.OPTIMAL:
            break
        part = waiting.pop()[1]
        found = branch_and_cut(part, rules)
        nodes += found.nodes
        if found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            continue
        status, point = found.status, found.points[-1] if found.points else None
        if point is None or found.bound >= best:
            bounds.append(found.bound)
        elif branches := _branches(part, point, weight):
            waiting += [(found.bound, branch) for branch in branches]
        else:
            bounds.append(found.bound)
            if (value := lp.cost @ point + lp.constant) < best:
                best, points = value, [point]
    if waiting and status is Status.OPTIMAL:
        raise SimplexFailure("big Ms keep HiGHS from whole values; use smaller Ms and bounds")
    status = Status.INFEASIBLE if status is Status.OPTIMAL and not points else status
    bound = min([*bounds, *(bound for bound, _ in waiting)], default=np.inf)
    return Found(status, bound, points, nodes)


def _branches(lp: Program, point: np.ndarray, weight: np.ndarray) -> list[Program]:
    """The variable with the worst integrality violation below, above and at its nearest integer."""
    violations = np.abs(point - np.rint(point)) * weight * (lp.lower < lp.upper)
    if violations.max(initial=0.0) <= _HARMLESS:
        return []
    j, found = violations.argmax(), []
    nearest = np.rint(point[j])
    for low, high in ((lp.lower[j], nearest - 1), (nearest + 1, lp.upper[j]), (nearest, nearest)):
        if low <= high:
            found.append(replace(lp, lower=lp.lower.copy(), upper=lp.upper.copy()))
            found[-1].lower[j], found[-1].upper[j] = low, high
    return found
