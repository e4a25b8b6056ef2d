"""The adaptive partition method of Song and Luedtke (2015), with probabilities.

The master's duals, spread over each component by weight, are feasible for the dual of the
extensive form. So when the bounds meet, they prove the best evaluated point optimal.
"""

from __future__ import annotations

import numpy as np

from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...core.solution import Status
from ..outcome import Outcome
from .blocks import relabel
from .evaluator import Evaluation, Verdict
from .master import Partition, Relaxation
from .recourse import equal_rows
from .search import Search, decompose, refined

_STRICT_RISE = 1e-11
"""The relative rise of the bound that allows a merge. Merging without one could cycle."""


def partition(problem: TwoStageProblem, run: Run) -> Outcome:
    """Solve a problem with fixed recourse, and any first-stage integers, by adaptive partitions."""
    return decompose(problem, run, "partition", _iterate)


def _iterate(search: Search) -> Status:
    integer = search.problem.first.integer.any()
    strategy = "no_merge" if integer else search.run.options.refinement
    search.run.say(f"Adaptive partitions, {strategy}; HiGHS solves the masters and scenarios")
    components = search.coarsest()
    while not (limit := search.limit_reached()):
        previous = search.bound
        master = search.relax(components)
        if master.status is not Status.OPTIMAL:
            return master.status
        found = None if search.converged else search.evaluate(master.x, master.multipliers.linking)
        search.record(master.size, "components")
        if found and found.verdict is Verdict.UNBOUNDED:
            return Status.UNBOUNDED
        if found and not search.converged:
            risen = master.bound - previous > _STRICT_RISE * (1 + abs(master.bound))
            finer = _next_partition(search, master, found, strategy, risen)
            if finer is not None:
                components = finer
                continue
        if integer and search.best:
            search.adopt_duals(search.master.solve(master.multipliers.labels, search.best.x))
        return search.ending()
    return limit


def _next_partition(
    search: Search, master: Relaxation, found: Evaluation, strategy: str, risen: bool
) -> Partition | None:
    """The three strategies of their section 2.4. None if the duals split no component."""
    components = master.multipliers.labels
    complete = refined(components, found)
    if not search.is_finer(complete, components):
        return None
    is_best = found is search.best
    if risen and (strategy == "merge_all" or (strategy == "merge_partial" and is_best)):
        pairs = zip(master.multipliers.duals, components, strict=True)
        return refined([equal_rows(duals)[1][labels] for duals, labels in pairs], found)
    if strategy == "merge_partial" and not is_best:
        partial = _partly_refined(search, master, found)
        if search.is_finer(partial, components):
            return partial
    return complete


def _partly_refined(search: Search, master: Relaxation, found: Evaluation) -> Partition:
    """Algorithm 4: split the components with the largest errors, until x looks no better than
    the best point. The measure is cost, or with a broken linking row its violation."""
    components, best = master.multipliers.labels, search.best
    if best is None or found.verdict is not best.verdict or not np.isfinite(best.value):
        return components
    errors = []
    for block, labels, answer, mean in zip(
        search.blocks, components, found.blocks, master.y, strict=True
    ):
        prices = block.prices(found.objective, found.linking_duals)
        true = np.bincount(labels, block.weight * (answer.y @ prices))
        errors.append(true - np.bincount(labels, block.weight) * (mean @ prices))
    ranked = np.sort(search.run.ranks.concatenate(np.concatenate([[], *errors])))[::-1]
    needed = best.value - (master.bound if best.verdict is Verdict.FEASIBLE else 0.0)
    threshold = ranked[np.argmax(np.cumsum(ranked) > needed)]
    return [
        relabel(labels, np.where(error[labels] >= threshold, answer.labels, 0))
        for error, labels, answer in zip(errors, components, found.blocks, strict=True)
    ]
