"""A mean-CVaR objective, by the linear program of Rockafellar and Uryasev (2000)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem import TwoStageProblem
from ..solution import Solution, Status
from ..support.matrices import MatrixStack
from .reshaping import (
    enlarged,
    side_by_side,
    times,
    trimmed,
    with_columns,
    with_recourse_columns,
    with_rows,
)
from .subject import Subject, checked


@dataclass(frozen=True, eq=False)
class RiskSolution:
    """The outcome of `mean_cvar`. The three figures are NaN unless the solution is optimal.

    Attributes:
        solution: in the source's own shape. Its `objective` is the risk-weighted one.
        mean: the expected value of the source's objective at this solution.
        cvar: its mean over the worst share 1 - alpha of outcomes.
        value_at_risk: the best of those outcomes.
    """

    solution: Solution
    mean: float
    cvar: float
    value_at_risk: float

    def __str__(self) -> str:
        return (
            f"Risk-weighted objective: {self.solution.objective:.10g}\n"
            f"Mean: {self.mean:.10g}\nCVaR: {self.cvar:.10g}\n"
            f"Value at risk: {self.value_at_risk:.10g}"
        )


def mean_cvar(
    source: Any,
    weight: float = 1.0,
    alpha: float = 0.95,
    *,
    mean_weight: float = 1.0,
    **options: Any,
) -> RiskSolution:
    """Optimise `mean_weight * mean + weight * CVaR` of the objective over the scenarios.

    CVaR is the mean of the worst outcomes: the highest when minimising, and the lowest when
    maximising. An optimal solution is loaded onto a model or a tree.

    Args:
        source: a `TwoStageProblem`, a Pyomo model or a `ScenarioTree`.
        weight: that of CVaR.
        alpha: the worst outcomes are those beyond this quantile.
        mean_weight: that of the mean; 0 for CVaR alone.
        options: the solver's options, and `tee`.
    """
    weight, mean_weight = (
        checked(name, value, lambda v: 0 <= v < np.inf, "a number, 0 or more")
        for name, value in (("weight", weight), ("mean_weight", mean_weight))
    )
    alpha = checked("alpha", alpha, lambda v: 0 < v < 1, "a number in (0, 1), such as 0.95")
    if not weight + mean_weight:
        raise InputError("weight and mean_weight are both 0; make one of them positive")
    subject = Subject(source, options)
    with subject.ranks.together():
        problem = _with_risk(subject.problem, subject.sign, mean_weight, weight, alpha)
    solution = trimmed(subject.solve(problem), subject.problem)
    if solution.status is not Status.OPTIMAL:
        return RiskSolution(solution, np.nan, np.nan, np.nan)
    if subject.translation is not None:
        subject.translation.load(solution)
    p = subject.probabilities()
    loss = subject.sign * subject.ranks.concatenate(subject.scenario_costs(solution.x, solution.y))
    order = np.argsort(loss)
    quantile = loss[order[np.searchsorted(np.cumsum(p[order])[:-1], alpha)]]
    cvar = quantile + p @ np.maximum(loss - quantile, 0.0) / (1 - alpha)
    return RiskSolution(solution, *(float(subject.sign * v) for v in (p @ loss, cvar, quantile)))


def _with_risk(
    problem: TwoStageProblem, sign: float, mean_weight: float, weight: float, alpha: float
) -> TwoStageProblem:
    """CVaR = first-stage cost + eta + E[t] / (1 - alpha), with t >= 0 and t >= q'y - eta."""
    groups = []
    for g, group in enumerate(problem.groups):
        for j in np.r_[group.hessian.rows, group.cross_hessian.rows][: min(group.n_scenarios, 1)]:
            raise InputError(
                f"{problem.names.scenario_column(g, 0, int(j))} has a quadratic cost, whose CVaR "
                "would need quadratic constraints; mean_cvar takes linear scenario costs"
            )
        m, n = group.recourse.shape
        weighted = replace(group, cost=mean_weight * group.cost)
        if weight:
            price = np.array([sign * weight / (1 - alpha)])
            weighted = with_recourse_columns(weighted, MatrixStack.of(None, (m, 1), 1, ""), price)
            values = side_by_side(sign * group.cost, [-1.0])
            row = MatrixStack.from_entries((1, n + 1), np.zeros(n + 1), np.arange(n + 1), values)
            weighted = with_rows(weighted, row, -np.inf, 0.0)
        groups.append(weighted)
    both, first = mean_weight + weight, problem.first
    first = replace(first, cost=both * first.cost, hessian=times(both, first.hessian))
    if weight:
        first = with_columns(first, [sign * weight], [-np.inf], [np.inf])
    return replace(enlarged(problem, first, groups, ["CVaR"]), constant=both * problem.constant)
