"""What the three methods share: bounds, the log, limits, a bounded start, and the ending."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...checks.integrality import closes_the_gap, wanted_gaps
from ...checks.optimality import objective_size
from ...core.problem import TwoStageProblem
from ...core.reshaping import relaxed
from ...core.run import Run
from ...core.solution import Iteration, Point, Status
from ...support.blas import BLAS
from ..highs import SimplexFailure
from ..outcome import Outcome, no_point, proven_infeasible
from .blocks import relabel, split_into_blocks
from .evaluator import Evaluation, Evaluator, Verdict
from .forms import in_a_form_that_works
from .master import Partition, PartitionMaster, Relaxation
from .remote import with_needed_bounds

DEFAULT_ITERATIONS = 10_000

_GAP_SHARE = 0.5
"""The share of `tol` that the gap may use. The rest is left for rounding."""

Duals = tuple[np.ndarray, np.ndarray, list[np.ndarray]]
"""The duals of the first stage's rows, of the linking rows, and of each block's scenarios."""


class Search:
    """The state of one decomposition. Every method is collective.

    Attributes:
        best: the evaluation of least cost, or while none is feasible, of least violation.
        bound: the greatest lower bound, without the objective's constant.
        duals: makes the duals of the last master, which prove the bound or infeasibility.
    """

    def __init__(self, problem: TwoStageProblem, run: Run, method: str) -> None:
        self.problem, self.run = problem, run
        self.blocks = split_into_blocks(problem, method, run.ranks)
        self.evaluator = Evaluator(problem, self.blocks, run)
        self.master = PartitionMaster(problem, self.blocks, run)
        self.best: Evaluation | None = None
        self.bound = -np.inf
        self.duals: Callable[[], Duals] | None = None
        self.history: list[Iteration] = []

    @property
    def cost(self) -> float:
        """The least upper bound, without the objective's constant."""
        return self.best.value if self.best and self.best.verdict <= Verdict.FEASIBLE else np.inf

    @property
    def gap(self) -> float:
        if not np.isfinite(self.cost):
            return np.inf
        constant = self.problem.constant
        return max(self.cost - self.bound, 0.0) / objective_size(self.cost + constant, constant)

    @property
    def converged(self) -> bool:
        options, constant = self.run.options, self.problem.constant
        if self.problem.first.integer.any() and any(wanted_gaps(options)):
            return closes_the_gap(self.cost + constant, self.bound + constant, constant, options)
        return self.gap <= _GAP_SHARE * options.tol

    def coarsest(self) -> Partition:
        return [np.zeros(len(block.weight), dtype=np.int64) for block in self.blocks]

    def limit_reached(self) -> Status | None:
        limit = self.run.options.max_iter
        if len(self.history) >= (DEFAULT_ITERATIONS if limit is None else limit):
            return Status.ITERATION_LIMIT
        return self.run.limit_reached()

    def relax(self, partition: Partition) -> Relaxation:
        """Solve the partition's master, refined until no false ray makes it unbounded."""
        while True:
            relaxation = self.master.solve(partition)
            self.bound = max(self.bound, relaxation.bound)
            self.adopt_duals(relaxation)
            if relaxation.status is not Status.UNBOUNDED:
                return relaxation
            far = self.evaluator.evaluate(relaxation.x, relaxation.multipliers.linking, True)
            finer = refined(partition, far)
            if far.verdict is Verdict.UNBOUNDED or not self.is_finer(finer, partition):
                return relaxation
            partition = finer

    def adopt_duals(self, relaxation: Relaxation) -> None:
        if relaxation.status in (Status.OPTIMAL, Status.INFEASIBLE):
            found = relaxation.multipliers
            self.duals = lambda: (found.first, found.linking, found.by_scenario(self.blocks))

    def is_finer(self, new: Partition, old: Partition) -> bool:
        more = any(a.max() > b.max() for a, b in zip(new, old, strict=True))
        return self.run.ranks.any(more)

    def evaluate(self, x: np.ndarray, linking_duals: np.ndarray) -> Evaluation:
        """Evaluate x, and keep it if it is the best so far."""
        found = self.evaluator.evaluate(x, linking_duals)
        if self.best is None or found.merit < self.best.merit:
            self.best = found
        return found

    def record(self, count: int, counted: str) -> None:
        """Add an iteration to the history and the log. It has `count` components or cuts."""
        if not self.history:
            self.run.say(
                f"{'iter':>5} {'lower bound':>17} {'upper bound':>17} {'gap':>8} {counted:>10} "
                f"{'LPs':>9} {'seconds':>8}"
            )
        constant = self.problem.constant
        line = Iteration(
            number=len(self.history) + 1,
            objective=self.cost + constant,
            bound=float(self.bound + constant),
            gap=float(self.gap),
            clusters=count if counted == "components" else None,
            seconds=self.run.seconds,
        )
        self.history.append(line)
        self.run.log(
            line,
            f"{line.number:5d} {line.bound:17.9e} {line.objective:17.9e} {line.gap:8.1e} "
            f"{count:10,d} {self.evaluator.programs():9,d} {line.seconds:8.2f}",
        )

    def ending(self) -> Status:
        """The status when the bounds have met, or nothing is left to refine or to cut."""
        if self.converged or self.gap <= self.run.options.tol:
            return Status.OPTIMAL
        raise SimplexFailure(f"rounding errors keep the relative gap at {self.gap:.1e}")

    def point(self) -> Point:
        """The best x and y, with the last master's duals. What is not known is NaN."""
        point = no_point(self.problem)
        if self.best is not None:
            point.x[:] = self.best.x
            for block, y, found in zip(self.blocks, self.best.y, self.best.blocks, strict=True):
                point.y[block.group][block.scenarios] = y
                point.y[block.group][block.scenarios[found.infeasible]] = np.nan
        if self.duals is not None:
            point.first_duals[:], point.linking_duals[:], by_block = self.duals()
            for block, duals in zip(self.blocks, by_block, strict=True):
                point.scenario_duals[block.group][block.scenarios] = duals
        return point


def refined(components: Partition, evaluation: Evaluation) -> Partition:
    """Algorithm 2 of Song and Luedtke (2015): split each component by its duals and rays."""
    pairs = zip(components, evaluation.blocks, strict=True)
    return [relabel(labels, found.labels) for labels, found in pairs]


def decompose(
    problem: TwoStageProblem, run: Run, method: str, iterate: Callable[[Search], Status]
) -> Outcome:
    """Run a method's loop, and prove its ending where it finds no optimum."""
    once = partial(_decompose, run=run, method=method, iterate=iterate)
    return in_a_form_that_works(problem, run, partial(with_needed_bounds, run=run, solve=once))


def _decompose(
    problem: TwoStageProblem, run: Run, method: str, iterate: Callable[[Search], Status]
) -> Outcome:
    other = "benders" if problem.first.integer.any() else "ipm"
    try:
        with run.ranks.together():
            search, message = Search(problem, run, method), ""
    except SimplexFailure as failure:
        return Outcome(Status.NUMERICAL_ERROR, None, f"{failure}, or try method='{other}'")
    try:
        # The dense products here are too small to share: BLAS threads would only wait.
        with run.ranks.together(), BLAS.single():
            status = iterate(search)
    except SimplexFailure as failure:
        status, message = Status.NUMERICAL_ERROR, f"{failure}; try method='{other}'"
    outcome = Outcome(status, search.point(), message)
    if status is Status.INFEASIBLE:
        outcome = _infeasible(problem, run, search.point())
    elif status is Status.UNBOUNDED:
        outcome = _diagnosed(relaxed(problem), run)
    else:
        outcome = replace(outcome, bound=search.bound + problem.constant)
    return replace(outcome, iterations=len(search.history), history=search.history, kkt=None)


def _infeasible(problem: TwoStageProblem, run: Run, point: Point) -> Outcome:
    if problem.first.integer.any():
        return Outcome(Status.INFEASIBLE, None)
    return proven_infeasible(problem, point, run) or _diagnosed(problem, run)


def _diagnosed(problem: TwoStageProblem, run: Run) -> Outcome:
    from ..ipm.diagnosis import disproof

    run.say("The master has no optimum; the interior-point method looks for a certificate")
    message = "the master has no optimum, but no certificate bears that out; try method='ipm'"
    status = Status.NUMERICAL_ERROR
    return disproof(problem, run) or Outcome(run.limit_reached() or status, None, message)
