"""A fixed first stage on fresh scenarios."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.display import Shown, Summary
from ..support.progress import as_task
from ..support.spelling import listed
from ..support.tables import Columns
from ..support.warning import warn
from ..support.words import counted
from .first_stage import first_stage_of
from .plans import check_first_stage, fixed_first_stage
from .subject import Subject, checked, optimal


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Shown):
    """The outcome of `evaluate`. The statistics are over the feasible scenarios.

    Attributes:
        mean: the expected objective, first stage included.
        standard_error: that of the mean, if the scenarios are an independent sample. In a
            deeper tree the sample is the subtrees below the root.
        interval: Student's interval for the mean, at the level `confidence`.
        costs: the objective in each scenario, group by group and rank by rank. It is
            infinitely bad in an infeasible one.
        infeasible: the names of the scenarios that have no feasible recourse.
        infeasible_probability: their total probability.
    """

    mean: float
    standard_error: float
    interval: tuple[float, float]
    confidence: float
    costs: np.ndarray
    infeasible: list[str]
    infeasible_probability: float
    _table: Columns = Columns([], [], 0)

    def to_frame(self) -> Any:
        """A pandas DataFrame by scenario, with the columns probability, cost and feasible."""
        return self._table.frame()

    def _summary(self) -> Summary:
        count, (low, high) = len(self.infeasible), self.interval
        feasible, lost = counted(len(self.costs) - count, "feasible scenario"), f"{count:,}"
        if count:
            lost += (
                f", with probability {self.infeasible_probability:.4g} ({listed(self.infeasible)})"
            )
        facts = {
            f"Mean over {feasible}": f"{self.mean:.10g}",
            f"{100 * self.confidence:g}% confidence interval": f"[{low:.10g}, {high:.10g}]",
            "Infeasible scenarios": lost,
        }
        return Summary(f"mean {self.mean:.6g}, {counted(count, 'infeasible scenario')}", facts)


@as_task("evaluating the first stage")
def evaluate(source: Any, x: Any, confidence: float = 0.95, **options: Any) -> Evaluation:
    """Fix the first stage, and solve every scenario of `source`, which is left as it was.

    Args:
        source: a `TwoStageProblem`, a Pyomo model or a `ScenarioTree`.
        x: the first stage, as an array, a pandas Series, a `Solution`, a result of `mean_cvar`,
            a solved `ScenarioTree`, or a mapping from variables or their names to values. What has
            the first stage's names is matched by them, and anything else by position.
        confidence: the level of the interval.
        options: the solver's options, such as `scenarios` and `probabilities`, and `tee`.

    Raises:
        ValueError: if x breaks the first-stage constraints that all scenarios have, the linking
            rows cannot be met, or the recourse is unbounded.
        RuntimeError: if a solve ends without an optimum for another reason.
    """
    from scipy.special import stdtrit

    confidence = checked("confidence", confidence, lambda v: 0 < v < 1, "a number in (0, 1)")
    if hasattr(x, "first_stage_values"):
        x = x.first_stage_values()
    if "seed" in options:
        warn(
            "seed goes to the solver, and evaluate draws no scenarios: it takes those of the "
            "source. For fresh ones, build the source with another seed. For the solver's own "
            "seed, write random_seed"
        )
    subject = Subject(source, options, ["confidence"])
    x = first_stage_of(subject.problem, x)
    check_first_stage(subject, x)
    failure, costs, infeasible = fixed_first_stage(subject, x)
    if failure:
        optimal(failure, "the recourse for this first stage")
    p = subject.probabilities()
    usable = np.isfinite(costs) & (p > 0)
    share, draw = p[usable] / p[usable].sum(), _draws(subject)[usable]
    count = len(np.unique(draw))
    mean = float(share @ costs[usable]) if count else np.nan
    error = half = np.nan
    if count > 1:
        deviations = np.bincount(draw, share * (costs[usable] - mean))
        error = float(np.linalg.norm(deviations) * (count / (count - 1)) ** 0.5)
        half = float(stdtrit(count - 1, (1 + confidence) / 2) * error)
    lost = float(p[np.isinf(costs)].sum())
    interval, table = (
        (mean - half, mean + half),
        subject.by_scenario(cost=costs, feasible=np.isfinite(costs)),
    )
    return Evaluation(mean, error, interval, confidence, costs, infeasible, lost, table)


def _draws(subject: Subject) -> np.ndarray:
    """For all ranks' scenarios, a number that the leaves of one subtree share. Collective."""
    ranks, groups = subject.ranks, subject.problem.groups
    before = sum(ranks.gather(subject.problem.n_scenarios)[: ranks.rank])
    starts = np.cumsum([before, *(group.n_scenarios for group in groups)])
    rows = [
        paths.rows + start for paths, start in zip(subject.scenarios.paths, starts, strict=False)
    ]
    return ranks.concatenate(np.concatenate([[], *rows])).astype(int)
