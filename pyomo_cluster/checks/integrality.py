"""What "optimal" means with integers: whole values, ordered sets that hold, and a closed gap."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..core.extensive import extensive_integers, extensive_sets, joined_values
from ..core.options import Options
from ..core.problem import FIRST, OrderedSet, TwoStageProblem
from ..core.solution import Point
from ..support.ranks import Ranks
from .optimality import objective_size

USUAL_GAP = 1e-4

_EPSILON = float(np.finfo(float).eps)

_LEAST_GAP = 10.0
"""In multiples of `tol`. The objective and its bound are both known only to about `tol`."""


def wanted_gaps(options: Options) -> tuple[float, float]:
    """The relative and the absolute gap. Either is enough."""
    usual = 0.0 if options.method == "partition" else USUAL_GAP
    return usual if options.mipgap is None else options.mipgap, options.abs_gap or 0.0


def relative_gap(objective: float, bound: float) -> float:
    """As MIP solvers measure it, for a problem that minimises. At an objective of 0, absolute."""
    if not np.isfinite(objective):
        return np.inf
    return max(objective - bound, 0.0) / (abs(objective) or 1.0)


def allowed_gap(objective: float, constant: float, options: Options) -> float:
    """How far the bound may lie from an objective that counts as optimal.

    The relative gap has to hold both with the objective's constant and without it.
    """
    relative, absolute = wanted_gaps(options)
    least = _LEAST_GAP * options.tol * objective_size(objective, constant)
    return max(relative * min(abs(objective), abs(objective - constant)), absolute, least)


def closes_the_gap(objective: float, bound: float, constant: float, options: Options) -> bool:
    """Whether it does so however the terms that cancel against the constant were rounded."""
    hidden = _EPSILON * max(abs(objective - constant) - abs(objective), 0.0)
    return bool(objective - bound + hidden <= allowed_gap(objective, constant, options) < np.inf)


def discrete_part(problem: TwoStageProblem, ranks: Ranks, first_stage: bool = True) -> str:
    """A clause that names an integer variable or an ordered set, or "" if none. Collective."""
    names, found = problem.names, []
    for j in np.flatnonzero(problem.first.integer & first_stage)[:1]:
        found.append(f"{names.column(j)} is an integer variable")
    for g, group in enumerate(problem.groups):
        if group.integer is not None and group.n_scenarios and not found:
            s, j = np.argwhere(group.integer)[0]
            where = names.in_scenario(names.scenario_column(g, s, j), g, s)
            found.append(f"{where} is an integer variable")
    sets = (each for each in problem.sets if first_stage or (each.members.group != FIRST).any())
    mine = next(iter(found), "") or next((f"{s.name} is an SOS constraint" for s in sets), "")
    return next(filter(None, ranks.gather(mine)), "")


def is_integer_feasible(problem: TwoStageProblem, point: Point, ranks: Ranks) -> bool:
    """Whether the integers are whole and the ordered sets hold, both exactly. Collective."""
    values = joined_values(point.x, point.y)
    chosen = values[extensive_integers(problem)]
    fractional = (chosen != np.rint(chosen)).any()
    return not ranks.any(bool(fractional or broken_set(values, extensive_sets(problem))))


def broken_set(values: np.ndarray, sets: Iterable[OrderedSet]) -> str:
    """The name of an ordered set of these columns that does not hold, or ""."""
    for each in sets:
        used = np.flatnonzero(values[each.members])
        if len(used) and used[-1] - used[0] >= each.width:
            return each.name or "without a name"
    return ""
