"""The choice of a method for integers and ordered sets, and the verdict if there is no optimum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...checks.integrality import discrete_part
from ...core.extensive import extensive_form, extensive_start, split_point
from ...core.problem import (
    FIRST,
    FirstStage,
    Places,
    TwoStageProblem,
    has_discrete_recourse,
    size_of,
    stages_of,
    with_stages,
)
from ...core.reshaping import relaxed, without_costs
from ...core.run import Run
from ...core.solution import Status
from ...errors import InputError
from ..decomposition.choice import prefers_partition
from ..decomposition.partitions import partition
from ..extensive_mip import better_of, extensive
from ..gathering import on_first_rank
from ..ordered_sets import UnboundedMember
from ..outcome import Outcome
from .derived import hoisted

SMALL_PROBLEM = 2000
"""By how many variables and rows the scenarios together must outgrow the first stage."""

_VERDICT = ("status", "point", "message", "certificate")


def mixed_integer(problem: TwoStageProblem, run: Run) -> Outcome:
    """Methods "benders" and "highs", and with integers "auto" and "partition". Collective."""
    with run.ranks.together():
        outcome = _solved(problem, run)
        if outcome.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            found = _explained(problem, outcome, run)
            verdict = {name: getattr(found, name) for name in _VERDICT}
            return replace(outcome, **verdict, measurement=None, bound=-np.inf)
    return outcome


def _solved(problem: TwoStageProblem, run: Run) -> Outcome:
    method, ranks = run.options.method, run.ranks
    quadratic = ranks.any(problem.is_quadratic)
    if method == "highs":
        if quadratic:
            raise InputError("method='highs' takes no quadratic objective; use method='auto'")
        return _by_highs(problem, run, "As the option method says")
    if method == "auto" and not quadratic and _is_small(problem, run):
        return _by_highs(problem, run, "Since the problem is small, or mostly first stage")
    if not ranks.any(has_discrete_recourse(problem)):
        return _by_stages(problem, run, quadratic)
    if moved := hoisted(problem, run):
        run.say("The first stage decides the scenarios' integers, so they join it")
        outcome = _by_stages(moved[0], run, quadratic)
        point = outcome.point and moved[1](outcome.point)
        return replace(outcome, point=point, measurement=None, certificate=None)
    culprit = discrete_part(problem, ranks, first_stage=False)
    if method == "partition":
        raise InputError(
            f"{culprit}, and method='partition' needs continuous recourse; use method='auto', or "
            "relax_integers=True"
        )
    if not (obstacle := _obstacle(problem, run)):
        return _by_benders(problem, run, quadratic)
    if quadratic:
        return _as_one_stage(problem, run)
    if method == "benders":
        raise InputError(
            f"{culprit} and {obstacle}, and method='benders' then needs continuous recourse; use "
            "method='auto', or relax_integers=True"
        )
    return _by_highs(problem, run, f"Since {culprit} and {obstacle}")


def _obstacle(problem: TwoStageProblem, run: Run) -> str:
    """Why the scenarios are not linear programs of their own once the integers of x are fixed."""
    first, names, found = problem.first, problem.names, []
    if problem.n_linking:
        found.append(f"{names.linking_row(0)} ties the scenarios together")
    found += [
        f"{s.name} is in a scenario" for s in problem.sets if (s.members.group != FIRST).any()
    ]
    for group in problem.groups:
        if group.hessian.nnz or group.cross_hessian.nnz:
            found.append("the scenarios have quadratic costs")
        seen = np.unique(group.technology.columns)
        seen = seen[~first.integer[seen] & (first.lower < first.upper)[seen]]
        found += [f"the scenarios depend on the continuous {names.column(j)}" for j in seen[:1]]
    return next(filter(None, run.ranks.gather(next(iter(found), ""))), "")


def _is_small(problem: TwoStageProblem, run: Run) -> bool:
    """Whether a decomposition has too little to gain, unless an option asks for one."""
    first = problem.first.n_columns + problem.first.n_rows + problem.n_linking
    later = run.ranks.sum(float(sum(size_of(problem)) - first))
    return later - first <= SMALL_PROBLEM and not prefers_partition(problem, run)


def _by_stages(problem: TwoStageProblem, run: Run, quadratic: bool) -> Outcome:
    """Solve a problem whose recourse is continuous."""
    method = run.options.method
    if method == "partition" and problem.sets:
        raise InputError(
            f"method='partition' takes no SOS constraint, such as {problem.sets[0].name}; use "
            "method='auto'"
        )
    automatic = method == "auto" and not quadratic and not problem.sets
    if method == "partition" or (automatic and prefers_partition(problem, run)):
        return replace(partition(problem, run), method="partition")
    return _by_benders(problem, run, quadratic)


def _by_benders(problem: TwoStageProblem, run: Run, quadratic: bool) -> Outcome:
    automatic = run.options.method == "auto" and not quadratic
    if automatic and run.ranks.sum(float(problem.n_scenarios)) < 2:
        return _by_highs(problem, run, "With no scenarios to take apart")
    from ..decomposition.benders.method import benders

    try:
        with run.ranks.together():
            outcome = benders(problem, run, may_give_up=automatic)
    except UnboundedMember:
        if not automatic:
            raise
        return _by_highs(problem, run, "Since the first stage does not bound its SOS constraints")
    if not automatic or outcome.status is not Status.NUMERICAL_ERROR:
        return outcome
    reason = f"Since {outcome.message or 'the relaxation could not be solved'}"
    return better_of(problem, run, outcome, _by_highs(problem, run, reason, outcome))


def _by_highs(
    problem: TwoStageProblem, run: Run, reason: str, earlier: Outcome | None = None
) -> Outcome:
    run.say(f"{reason}, HiGHS solves the extensive form")
    return extensive(problem, run, earlier.point if earlier else None)


def _as_one_stage(problem: TwoStageProblem, run: Run) -> Outcome:
    """HiGHS takes no quadratic terms with integers. They get cuts, and the rest is the master."""
    from ..decomposition.benders.method import benders

    def solved(whole: TwoStageProblem) -> Outcome:
        form, sets = vars(extensive_form(whole)).copy(), []
        for each in form.pop("sets"):
            at = Places(np.full(len(each.members), FIRST), 0 * each.members, each.members)
            sets.append(each._replace(members=at))
        constant, start = form.pop("constant"), extensive_start(whole)
        alone = TwoStageProblem(FirstStage(**form, start=start), constant=constant, sets=sets)
        outcome = benders(alone, run.alone(), may_give_up=False)
        point = outcome.point and split_point(whole, outcome.point.x, outcome.point.first_duals)
        return replace(outcome, point=point)

    run.say("The recourse has integers, so the master holds the whole extensive form")
    return on_first_rank(problem, run.ranks, solved)


def _explained(problem: TwoStageProblem, outcome: Outcome, run: Run) -> Outcome:
    """The verdict on a problem without an optimum, with the relaxation's proof if that has one.

    With rational data, an unbounded relaxation and one point with whole values make it unbounded.
    """
    from ..ipm.diagnosis import disproof

    inner = run.quiet(replace(run.options, method="ipm", max_iter=None))
    proof = outcome if outcome.certificate else disproof(relaxed(problem), inner)
    if proof and proof.status is Status.INFEASIBLE:
        return proof
    if outcome.status is Status.UNBOUNDED:
        run.say("The relaxation may be unbounded; looking for a feasible point with whole values")
        outcome = _solved(with_stages(problem, [*map(without_costs, stages_of(problem))]), run)
    if outcome.status is Status.INFEASIBLE:
        what = "whole values of its integer variables"
        what += " and its SOS constraints" if problem.sets else ""
        message = (
            f"the problem has no feasible point with {what}. Solve with relax_integers=True, and "
            "look at the variables that end fractional"
        )
        return Outcome(Status.INFEASIBLE, None, message)
    if outcome.status is not Status.OPTIMAL:
        return replace(outcome, point=None)
    if proof and proof.status is Status.UNBOUNDED:
        return replace(proof, point=outcome.point)
    message = "the problem seems unbounded, but no ray bears that out"
    return Outcome(run.limit_reached() or Status.NUMERICAL_ERROR, outcome.point, message)
