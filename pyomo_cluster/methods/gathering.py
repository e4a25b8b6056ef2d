"""A problem in one process's hands, for the work that HiGHS does on the extensive form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.problem import FIRST, ScenarioGroup, TwoStageProblem
from ..core.solution import Point
from ..support.ranks import Ranks
from .outcome import Outcome


def gathered(problem: TwoStageProblem, ranks: Ranks) -> TwoStageProblem:
    """The problem with all ranks' groups, in rank order. Collective."""
    if ranks.size == 1:
        return problem
    groups: list[ScenarioGroup] = []
    sets = []
    for own_groups, own_sets in ranks.gather((problem.groups, problem.sets)):
        for each in own_sets:
            group = each.members.group
            group = np.where(group == FIRST, FIRST, group + len(groups))
            sets.append(each._replace(members=each.members._replace(group=group)))
        groups += own_groups
    return replace(problem, groups=groups, sets=sets, comm=None)


def on_first_rank(
    problem: TwoStageProblem, ranks: Ranks, solve: Callable[[TwoStageProblem], Outcome]
) -> Outcome:
    """The first rank's outcome for the gathered problem, with each rank's part of its point."""
    whole = gathered(problem, ranks)
    outcome = ranks.gather(solve(whole) if ranks.rank == 0 else None)[0]
    assert outcome is not None
    start = sum(ranks.gather(len(problem.groups))[: ranks.rank])
    own, point = slice(start, start + len(problem.groups)), outcome.point
    point = point and replace(point, y=point.y[own], scenario_duals=point.scenario_duals[own])
    return replace(outcome, point=point)


def gathered_point(point: Point, ranks: Ranks) -> Point:
    """The point of the gathered problem. Collective."""
    parts = ranks.gather((point.y, point.scenario_duals))
    y, duals = ([table for part in parts for table in part[k]] for k in (0, 1))
    return replace(point, y=y, scenario_duals=duals)
