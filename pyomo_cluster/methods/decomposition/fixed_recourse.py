"""What the methods for fixed recourse share: the master of a partition, and the ending.

A partition's master is (1.4) and (4.2) of Song and Luedtke (2015). It keeps each component as one
scenario, with its members' total weight and mean data. Components do not span ranks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.problem import VECTORS, ScenarioGroup, TwoStageProblem
from ...core.reshaping import relaxed
from ...core.run import Run
from ...core.solution import Point, Status
from ..highs import SimplexFailure
from ..outcome import Outcome, no_point, proven_infeasible
from ..recourse.protocol import Answers, Block, Evaluation, Verdict
from ..recourse.simplex.blocks import relabel, representatives
from ..recourse.simplex.engine import SimplexRecourse
from .master import Master
from .remote_bounds import with_needed_bounds
from .search import Search
from .units import in_moderate_units

Partition = list[np.ndarray]
"""For each of this rank's blocks, its scenarios' components, numbered from 0."""

_MASTER_ACCURACY = 1e-12


class Relaxation(NamedTuple):
    """The solved master of a partition, with `size` components over all ranks.

    `means` has its numbers as an evaluation, in which a scenario's label is its component, and
    `y` has a row for each component. Its multipliers are feasible for the extensive form's dual.
    """

    status: Status
    size: int
    means: Evaluation

    @property
    def components(self) -> Partition:
        return [each.labels for each in self.means.answers]


class FixedRecourse(Search):
    """A search on `form`, which is the problem in other units.

    `duals` makes a point with the last master's duals, which prove the bound or infeasibility.
    """

    def __init__(
        self, problem: TwoStageProblem, form: TwoStageProblem, unit: float, run: Run, method: str
    ) -> None:
        super().__init__(problem, run, unit)
        self.problem, self.master = form, Master(form, run)
        self.recourse = SimplexRecourse(form, run, method, _MASTER_ACCURACY)
        self.duals: Callable[[], Point] = partial(no_point, form)
        self._components = self.coarsest()

    def coarsest(self) -> Partition:
        return [np.zeros(len(block.weight), dtype=np.int64) for block in self.recourse.blocks]

    def relax(self, partition: Partition) -> Relaxation:
        """Solve the partition's master, refined until no false ray makes it unbounded."""
        while True:
            relaxation = self.solve(self.master, partition)
            self.bound = max(self.bound, relaxation.means.value)
            if relaxation.status is not Status.UNBOUNDED:
                return relaxation
            far = self.recourse.along(relaxation.means.x)
            finer = refined(partition, far)
            if far.verdict is Verdict.UNBOUNDED or not self.is_finer(finer, partition):
                return relaxation
            partition = finer

    def solve(self, master: Master, partition: Partition) -> Relaxation:
        """Solve a master with this partition, and adopt its duals."""
        ranks, blocks = self.run.ranks, self.recourse.blocks
        with self.run.phase("master"):
            each = zip(blocks, partition, self._components, strict=True)
            mine = [
                (aggregated(b, labels), old[representatives(labels)]) for b, labels, old in each
            ]
            parts, self._components = ranks.gather(mine), partition
            kept = [pair for part in parts for pair in part]
            master.keep([group for group, _ in kept], [parents for _, parents in kept])
        status, bound, point, *_ = master.solve()
        answers, start = [], sum(map(len, parts[: ranks.rank]))
        for g, (block, labels) in enumerate(zip(blocks, partition, strict=True), start):
            duals = point.scenario_duals[g] / master.kept[g].probability[:, None]
            answers.append(Answers(block, point.y[g], labels, duals, np.zeros(len(labels), bool)))
        means = Evaluation(point.x, Verdict.FEASIBLE, bound, answers, 1.0, point.linking_duals)
        if status in (Status.OPTIMAL, Status.INFEASIBLE):
            self.duals = partial(self.spread, [(means, None)], point.first_duals)
        self.recourse.linking_duals = point.linking_duals
        return Relaxation(status, sum(g.n_scenarios for g in master.kept), means)

    def spread(self, sources: list[tuple[Evaluation, list | None]], first: np.ndarray) -> Point:
        """The extensive form's duals as a sum of evaluations' multipliers.

        Each comes with its scenarios' shares by block, and last that of the linking rows, or None.
        """
        point = no_point(self.problem)
        for duals in (*point.scenario_duals, point.linking_duals):
            duals[:] = 0.0
        for found, shares in sources:
            *own, linking = shares or [1.0] * (len(found.answers) + 1)
            point.linking_duals[:] += linking * found.linking_duals
            for each, share in zip(found.answers, own, strict=True):
                block, weight = each.block, (share * each.block.weight)[:, None]
                point.scenario_duals[block.group][block.scenarios] += (
                    weight * each.duals[each.labels]
                )
        return replace(point, first_duals=first)

    def is_finer(self, new: Partition, old: Partition) -> bool:
        more = any(a.max() > b.max() for a, b in zip(new, old, strict=True))
        return self.run.ranks.any(more)

    def point(self) -> Point:
        """The best x and y, with the last master's duals. What is not known is NaN."""
        best = self.best.point(self.problem) if self.best else no_point(self.problem)
        return replace(self.duals(), x=best.x, y=best.y)


def refined(components: Partition, evaluation: Evaluation) -> Partition:
    """Algorithm 2 of Song and Luedtke (2015): split each component by its duals and rays."""
    pairs = zip(components, evaluation.answers, strict=True)
    return [relabel(labels, found.labels) for labels, found in pairs]


def aggregated(block: Block, labels: np.ndarray) -> ScenarioGroup:
    """One scenario per label, with the total weight and the weighted mean of the data."""
    total, count, data = np.bincount(labels, block.weight), len(labels), block.data
    shares = (block.weight / total[labels], labels, np.arange(count + 1))
    averaging = sp.csc_array(shares, shape=(len(total), count))

    def mean(values: np.ndarray) -> np.ndarray:
        return values if len(values) == 1 else averaging @ values

    return replace(
        data,
        probability=total,
        technology=data.technology.with_values(mean(data.technology.values)),
        cost=block.cost,
        linking=block.linking.with_values(total[:, None] * block.linking.values),
        **{name: mean(getattr(data, name)) for name in VECTORS if name != "cost"},
    )


def decompose(
    problem: TwoStageProblem, run: Run, method: str, iterate: Callable[[FixedRecourse], Status]
) -> Outcome:
    """Run a method's loop, and prove its ending where it finds no optimum."""
    return with_needed_bounds(problem, run, partial(_decompose, run, method, iterate))


def _decompose(
    run: Run, method: str, iterate: Callable[[FixedRecourse], Status], problem: TwoStageProblem
) -> Outcome:
    other = "benders" if problem.first.integer.any() else "ipm"
    form, unit, back = in_moderate_units(problem, run)
    try:
        with run.ranks.together():
            search = FixedRecourse(problem, form, unit, run, method)
    except SimplexFailure as failure:
        return Outcome(Status.NUMERICAL_ERROR, None, f"{failure}, or try method='{other}'")
    outcome = search.outcome(partial(iterate, search))
    point = back(search.point())
    message = outcome.message and f"{outcome.message}; try method='{other}'"
    if outcome.status is Status.UNBOUNDED:
        proved = _diagnosed(relaxed(problem), run)
    elif outcome.status is not Status.INFEASIBLE:
        return replace(outcome, point=point, message=message)
    elif problem.first.integer.any():
        proved = Outcome(Status.INFEASIBLE, None)
    else:
        proved = proven_infeasible(problem, point, run) or _diagnosed(problem, run)
    return replace(proved, iterations=outcome.iterations, history=outcome.history, kkt=None)


def _diagnosed(problem: TwoStageProblem, run: Run) -> Outcome:
    from ..ipm.diagnosis import disproof

    run.say("The master has no optimum; the interior-point method looks for a certificate")
    message = "the master has no optimum, but no certificate bears that out; try method='ipm'"
    status = Status.NUMERICAL_ERROR
    return disproof(problem, run) or Outcome(run.limit_reached() or status, None, message)
