"""What a method hands back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from ..checks.certificates import infeasibility_proof
from ..checks.explanations import describe_conflict
from ..checks.optimality import Measurement, measure
from ..core.problem import TwoStageProblem, stages_of
from ..core.run import Run
from ..core.solution import Clusters, Iteration, Pieces, Point, Status, point_of


@dataclass(frozen=True, eq=False)
class Outcome:
    """The driver verifies this, and makes the `Solution` from it.

    `bound` is a proven one, where the duals give none. `method` names the method that finished,
    if that is not the one that began. A `caveat` is what the user must know whatever the status.
    It tells of a looser `tol`, if the optimum is to be checked at one. A verdict that
    `is_conic` is global. Its optimum may lie at an apex, where a row as written has no dual.
    """

    status: Status
    point: Point | None
    message: str = ""
    iterations: int = 0
    history: list[Iteration] = field(default_factory=list)
    kkt: str | None = None
    certificate: Point | None = None
    clusters: Clusters | None = None
    measurement: Measurement | None = None
    pieces: Pieces | None = None
    bound: float = -inf
    method: str | None = None
    caveat: str = ""
    tol: float = 0.0
    is_conic: bool = False

    def with_caveat(self, caveat: str) -> Outcome:
        return replace(self, caveat=f"{self.caveat}; {caveat}" if self.caveat else caveat)


def measured(problem: TwoStageProblem, run: Run, outcome: Outcome) -> Outcome:
    """The outcome with the measurement of its point, if it is an optimum. Collective."""
    if outcome.status is not Status.OPTIMAL or outcome.point is None:
        return outcome
    found = measure(problem, outcome.point, run.options.tol, run.ranks, run.threads)
    return replace(outcome, measurement=found)


def no_point(problem: TwoStageProblem) -> Point:
    stages = stages_of(problem)
    values = [np.full((stage.n_scenarios, stage.n_columns), np.nan) for stage in stages]
    duals = [np.full((stage.n_scenarios, stage.n_rows), np.nan) for stage in stages]
    return point_of(values, duals, np.full(problem.n_linking, np.nan))


def proven_infeasible(problem: TwoStageProblem, multipliers: Point, run: Run) -> Outcome | None:
    """The outcome "infeasible", if these multipliers prove it."""
    proof = infeasibility_proof(problem, multipliers, run.ranks)
    if proof is None:
        return None
    message = describe_conflict(problem, proof, run.ranks)
    return Outcome(Status.INFEASIBLE, None, message, certificate=proof)
