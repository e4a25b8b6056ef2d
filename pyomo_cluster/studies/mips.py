"""Scenarios that are mixed-integer programs, with a first stage that is fixed or empty.

Independent scenarios are never solved as one program, whose search would multiply their trees.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.problem import (
    FIRST,
    FirstStage,
    OrderedSet,
    ScenarioGroup,
    TwoStageProblem,
    is_nonlinear,
    unchecked,
    with_vectors,
)
from ..core.reshaping import take_scenarios, unlinked, without_costs
from ..core.run import Run
from ..core.solution import Solution, Status
from ..core.tolerances import FEASIBILITY_TOLERANCE
from ..formulas.terms import OBJECTIVE, united
from ..methods.recourse.mip import MipRecourse
from ..methods.recourse.rounding import Equilibration, Plan
from .subject import Subject, linearised


class Recourses(NamedTuple):
    """For each group, the scenarios' `y`, which means nothing in the `infeasible` ones.

    `failure` is the solution of a solve that has left the answer open.
    """

    y: list[np.ndarray]
    infeasible: list[np.ndarray]
    failure: Solution | None = None


def mip_recourse(
    subject: Subject, problem: TwoStageProblem, plan: Plan, excluded: list[np.ndarray]
) -> Recourses:
    """The best recourse in a problem that minimises. Collective.

    Rounding in x can cost an integer a whole step. So the integers are chosen with the room that
    the rounding allows, and the other variables then do without that room wherever they can.
    """
    exact = _fixed(problem, plan.x)
    wide = _widened(exact, plan)
    found = _solved(subject, wide, excluded)
    if found.failure and found.failure.status is Status.INFEASIBLE:
        return found._replace(infeasible=_infeasible_alone(subject, wide, excluded))
    stacks = problem.linking_matrix, *(group.technology for group in problem.groups)
    if found.failure or not subject.ranks.any(any(plan.is_rounded_in(m).any() for m in stacks)):
        return found
    groups = list(map(_with_integers_at, exact.groups, found.y))
    settled = _solved(subject, replace(exact, groups=groups), found.infeasible)
    if settled.failure:
        return found
    choices = zip(settled.infeasible, found.y, settled.y, strict=True)
    return found._replace(y=[np.where(mask[:, None], *both) for mask, *both in choices])


def _are_tied(subject: Subject, problem: TwoStageProblem) -> bool:
    """Whether a linking row or an ordered set joins several scenarios. Collective."""
    joining = any(len(_scenarios_in(each)) > 1 for each in problem.sets)
    return subject.ranks.any(problem.n_linking or joining)


def solved_apart(
    subject: Subject, problem: TwoStageProblem, excluded: Sequence[np.ndarray] = ()
) -> Recourses:
    """Solve the independent scenarios of a problem that minimises. Collective.

    The engine takes them if they are linear. Each one that it leaves gets an ordinary solve, which
    also says why a scenario has no optimum. The `excluded` ones count as infeasible.
    """
    run, ranks = subject.new_run(), subject.ranks
    infeasible = [mask.copy() for mask in excluded or _no_scenarios(problem)]
    y = [np.zeros((group.n_scenarios, group.n_columns)) for group in problem.groups]
    left: list[Any] = [~mask for mask in infeasible]
    run.say("Solving each scenario's mixed-integer program by itself")
    with ranks.together():
        linear = linearised(problem, ranks)
        curved = any(group.hessian.nnz + group.cross_hessian.nnz for group in linear.groups)
        if not ranks.any(curved or is_nonlinear(linear) or linear.sets):
            # What linearising adds to the first stage is in no scenario.
            engine, x = MipRecourse(linear, run, FEASIBILITY_TOLERANCE), linear.first.lower
            with run.catching_interrupts():
                found = engine.at(x, infeasible)
            for own, answers in zip(y, found.answers, strict=True):
                own[:] = answers.y[:, : own.shape[1]]
            infeasible, left = found.infeasible(linear), [each.unsolved for each in found.answers]
        mine = _one_by_one(subject, problem, run, left, Recourses(y, infeasible))
    failures = [each for each in ranks.gather(mine) if each]
    failure = min(failures, key=lambda each: each.status is Status.UNBOUNDED, default=None)
    if failure and run.limit_reached() is Status.INTERRUPTED:
        failure = replace(failure, status=Status.INTERRUPTED, message="interrupted")
    return Recourses(y, _no_scenarios(problem) if failure else infeasible, failure)


def _one_by_one(
    subject: Subject, problem: TwoStageProblem, run: Run, chosen: list[np.ndarray], found: Recourses
) -> Solution | None:
    """Put the chosen scenarios' answers into `found`. Returns the first failure, if any."""
    sets: dict[tuple[int, int], list[OrderedSet]] = {}
    for each in problem.sets:
        group, scenario, _ = members = each.members
        members = members._replace(group=np.minimum(group, 0), scenario=0 * scenario)
        sets.setdefault(_scenarios_in(each)[0], []).append(each._replace(members=members))
    for g, group in enumerate(problem.groups):
        for s in np.flatnonzero(chosen[g]).tolist():
            own = replace(take_scenarios(group, [s]), probability=[group.probability[s] > 0])
            alone = TwoStageProblem(problem.first, [own], sets=sets.get((g, s), ()))
            solution = subject.solve_within(run, alone)
            if solution.status is Status.OPTIMAL:
                found.y[g][s] = solution.y[0][0]
            elif solution.status is Status.INFEASIBLE:
                found.infeasible[g][s] = True
            else:
                where = f"in scenario '{problem.names.scenario(g, s)}'"
                return replace(solution, message=f"{where}, {solution.message}")
    return None


def _solved(subject: Subject, problem: TwoStageProblem, excluded: list[np.ndarray]) -> Recourses:
    """Independent scenarios get equal weights, so that one without probability has its own cost."""
    if not _are_tied(subject, problem):
        groups = [unchecked(g, probability=np.ones(g.n_scenarios)) for g in problem.groups]
        return solved_apart(subject, replace(problem, groups=groups), excluded)
    solution = subject.solve(problem, method="auto")
    if subject.ranks.any(any(map(np.any, excluded))):
        message = "one of the scenarios, which are tied together, forbids this first stage"
        solution = replace(solution, status=Status.INFEASIBLE, message=message)
    failure = None if solution.status is Status.OPTIMAL else solution
    return Recourses(solution.y, _no_scenarios(problem), failure)


def _infeasible_alone(
    subject: Subject, problem: TwoStageProblem, excluded: list[np.ndarray]
) -> list[np.ndarray]:
    """The scenarios that have no recourse even without what ties them to the others."""
    groups = [without_costs(group) for group in problem.groups]
    groups = [replace(g, terms=united(t.take(t.row >= 0) for t in g.terms)) for g in groups]
    sets = [each for each in problem.sets if len(_scenarios_in(each)) == 1]
    loose = replace(problem, first=replace(problem.first, terms=()), groups=groups, sets=sets)
    return solved_apart(subject, unlinked(loose), excluded).infeasible


def _fixed(problem: TwoStageProblem, x: np.ndarray) -> TwoStageProblem:
    """The problem with the first stage at x, and without what concerns x alone."""
    linking = united(each.take(each.row < OBJECTIVE) for each in problem.first.terms)
    first = FirstStage(0 * x, lower=x, upper=x, integer=problem.first.integer, terms=linking)
    groups = [
        replace(group, cost=group.cost + group.cross_hessian.dot(x), cross_hessian=None)
        for group in problem.groups
    ]
    sets = [each for each in problem.sets if _scenarios_in(each)]
    return replace(problem, first=first, groups=groups, constant=0.0, sets=sets)


def _widened(problem: TwoStageProblem, plan: Plan) -> TwoStageProblem:
    """The problem with the room that the rounding in x allows, in the rows that have any."""

    def wide(group: ScenarioGroup) -> ScenarioGroup:
        least = plan.accuracy / Equilibration(group, plan.accuracy, is_rounded=True).row_scale
        room = least + plan.room(group.technology, group.recourse)
        room = room * plan.is_rounded_in(group.technology)
        return with_vectors(
            group, row_lower=group.row_lower - room, row_upper=group.row_upper + room
        )

    groups = [wide(group) if group.n_scenarios else group for group in problem.groups]
    linking = problem.linking_matrix
    room = ((plan.accuracy + plan.room(linking)) * plan.is_rounded_in(linking))[0]
    sides = problem.linking_lower - room, problem.linking_upper + room
    return replace(problem, groups=groups, linking_lower=sides[0], linking_upper=sides[1])


def _with_integers_at(group: ScenarioGroup, y: np.ndarray) -> ScenarioGroup:
    if group.integer is None:
        return group
    fixed = group.integer & np.isfinite(y)
    lower, upper = (np.where(fixed, y, bound) for bound in (group.lower, group.upper))
    return with_vectors(group, lower=lower, upper=upper)


def _scenarios_in(ordered: OrderedSet) -> list[tuple[int, int]]:
    """The group and the number of each scenario that has a member."""
    places = zip(ordered.members.group.tolist(), ordered.members.scenario.tolist(), strict=True)
    return [(g, s) for g, s in set(places) if g != FIRST]


def _no_scenarios(problem: TwoStageProblem) -> list[np.ndarray]:
    return [np.zeros(group.n_scenarios, dtype=bool) for group in problem.groups]
