"""The adaptive partition method of Song and Luedtke (2015), with probabilities.

The master's duals, spread over each component by weight, are feasible for the dual of the
extensive form. So when the bounds meet, they prove the best evaluated point optimal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Status
from ..outcome import Outcome
from ..recourse.protocol import Evaluation, Verdict
from ..recourse.simplex.blocks import relabel
from ..recourse.simplex.scenarios import equal_rows
from .fixed_recourse import FixedRecourse, Partition, Relaxation, decompose, refined
from .master import Master

_STRICT_RISE = 1e-11
"""The relative rise of the bound that allows a merge. Merging without one could cycle."""


def partition(problem: TwoStageProblem, run: Run) -> Outcome:
    """Solve a problem with fixed recourse, and any first-stage integers, by adaptive partitions."""
    return decompose(problem, run, "partition", _iterate)


def _iterate(search: FixedRecourse) -> Status:
    integer = search.problem.first.integer.any()
    strategy = "no_merge" if integer else search.run.options.refinement
    search.run.say(f"Adaptive partitions, {strategy}; HiGHS solves the masters and scenarios")
    components = search.coarsest()
    while not (limit := search.limit_reached()):
        previous = search.bound
        master = search.relax(components)
        if master.status is not Status.OPTIMAL:
            return master.status
        found = None if search.converged else search.offer(search.recourse.at(master.means.x))
        search.record(components=master.size, LPs=search.recourse.programs())
        if found and found.verdict is Verdict.UNBOUNDED:
            return Status.UNBOUNDED
        if found and not search.converged:
            risen = master.means.value - previous > _STRICT_RISE * (1 + abs(master.means.value))
            finer = _next_partition(search, master, found, strategy, risen)
            if finer is not None:
                components = finer
                continue
        if integer and search.best:
            search.solve(_with_integers_at(search, search.best.x), master.components)
        return search.ending()
    return limit


def _with_integers_at(search: FixedRecourse, x: np.ndarray) -> Master:
    """A master that has duals."""
    first = search.problem.first
    lower, upper = (np.where(first.integer, x, bound) for bound in (first.lower, first.upper))
    first = replace(first, lower=lower, upper=upper, integer=None)
    return Master(replace(search.problem, first=first), search.run)


def _next_partition(
    search: FixedRecourse, master: Relaxation, found: Evaluation, strategy: str, risen: bool
) -> Partition | None:
    """The three strategies of their section 2.4. None if the duals split no component."""
    components = master.components
    complete = refined(components, found)
    if not search.is_finer(complete, components):
        return None
    is_best = found is search.best
    if risen and (strategy == "merge_all" or (strategy == "merge_partial" and is_best)):
        return refined([equal_rows(a.duals)[1][a.labels] for a in master.means.answers], found)
    if strategy == "merge_partial" and not is_best:
        partial = _partly_refined(search, master, found)
        if search.is_finer(partial, components):
            return partial
    return complete


def _partly_refined(search: FixedRecourse, master: Relaxation, found: Evaluation) -> Partition:
    """Algorithm 4: split the components with the largest errors, until x looks no better than
    the best point. The measure is cost, or with a broken linking row its violation."""
    components, best = master.components, search.best
    if best is None or found.verdict is not best.verdict or not np.isfinite(best.value):
        return components
    errors = []
    for labels, answer, mean in zip(components, found.answers, master.means.answers, strict=True):
        prices, weight = (
            answer.block.prices(found.objective, found.linking_duals)[0],
            mean.block.weight,
        )
        true = np.bincount(labels, weight * (answer.y @ prices))
        errors.append(true - np.bincount(labels, weight) * (mean.y @ prices))
    ranked = np.sort(search.run.ranks.concatenate(np.concatenate([[], *errors])))[::-1]
    needed = best.value - (master.means.value if best.verdict is Verdict.FEASIBLE else 0.0)
    threshold = ranked[np.argmax(np.cumsum(ranked) > needed)]
    return [
        relabel(labels, np.where(error[labels] >= threshold, answer.labels, 0))
        for error, labels, answer in zip(errors, components, found.answers, strict=True)
    ]
