"""What "optimal" means with integers: integer values, ordered sets that hold, and a closed gap."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..core.extensive import extensive_integers, extensive_sets, joined_values
from ..core.options import Options
from ..core.problem import FIRST, OrderedSet, Stage, TwoStageProblem, stages_of
from ..core.solution import Point
from ..support.ranks import Ranks
from .objective_size import ObjectiveSize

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


class Gap:
    """What the distance between a problem's objective and its bound may be. Made collectively.

    `constant` is the part of the objective that no plan can change: the problem's constant, and the
    cost of the variables that their bounds, or an equation of their own, fix.
    """

    def __init__(self, problem: TwoStageProblem, options: Options, ranks: Ranks) -> None:
        stages = [stage for stage in stages_of(problem) if stage.n_scenarios]
        self.constant = problem.constant + float(ranks.sum_of_stages([*map(_fixed_cost, stages)]))
        costs = (t for s in stages for t in (s.cost, s.hessian.values, s.cross_hessian.values))
        dearest = ranks.max(max(float(np.abs(table).max(initial=0.0)) for table in costs))
        self._options, whole = options, ObjectiveSize.of(problem, ranks)
        self.size = ObjectiveSize(self.constant, whole.squares, floor=min(dearest or 1.0, 1.0))
        """What a gap is relative to. Tiny costs make its floor as tiny."""

    def allowed(self, objective: float) -> float:
        """The relative gap has to hold both with the constant and without it."""
        relative, absolute = wanted_gaps(self._options)
        least = _LEAST_GAP * self._options.tol * self.size(objective)
        parts = (0.0, self.constant, self.constant - self.size.squares)
        return max(relative * min(abs(objective - part) for part in parts), absolute, least)

    def is_closed(self, objective: float, bound: float) -> bool:
        """Whether it is, however the terms that cancel against the constant were rounded."""
        return bool(np.isfinite(objective) and objective - bound <= self.certain(objective))

    def certain(self, objective: float) -> float:
        """What is allowed, less what the rounding of terms that cancel may hide."""
        hidden = _EPSILON * max(abs(objective - self.constant) - abs(objective), 0.0)
        return self.allowed(objective) - hidden


def _fixed_cost(stage: Stage) -> float:
    own, fixed = stage.recourse, stage.lower == stage.upper
    lengths = np.bincount(np.concatenate([own.rows, stage.technology.rows]), minlength=stage.n_rows)
    single = (lengths == 1) & (stage.row_lower == stage.row_upper).all(axis=0)
    k = np.flatnonzero(single[own.rows] & own.values.all(axis=0))
    if not (len(k) or fixed.any()):
        return 0.0
    values = np.where(fixed, stage.lower, 0.0) + np.zeros((stage.n_scenarios, 1))
    values[:, own.columns[k]] = stage.row_lower[:, own.rows[k]] / own.values[:, k]
    return float(stage.probability @ (stage.cost * values).sum(axis=1))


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
    """Whether the integers and the ordered sets hold, both exactly. Collective."""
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
