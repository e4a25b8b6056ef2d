"""A mean-CVaR objective, by the linear program of Rockafellar and Uryasev (2000)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.problem import TOP, ScenarioGroup, TwoStageProblem, stages_of
from ..core.reshaping import (
    assembled,
    enlarged,
    selection,
    times,
    with_columns,
    with_costs_times,
    with_rows,
)
from ..core.scenario_paths import Paths
from ..core.solution import Solution, warn_unloaded
from ..core.tolerances import difference
from ..errors import InputError
from ..formulas.terms import OBJECTIVE, NonlinearTerms, costs_times, product_costs, united
from ..support.display import Shown, Summary
from ..support.matrices import rank_among_equals, scattered, shared_if_equal
from ..support.progress import as_task
from ..support.tables import Columns
from .scenarios import conditional, curved_costs
from .subject import Subject, checked


@dataclass(frozen=True, eq=False, repr=False)
class RiskSolution(Shown):
    """The outcome of `mean_cvar`. The three figures are NaN if there is no solution.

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
    _table: Columns = Columns([], [], 0)
    _tail: float = np.nan

    def to_frame(self) -> Any:
        """A pandas DataFrame of each scenario's `probability` and `cost` at this solution."""
        return self._table.frame()

    def _summary(self) -> Summary:
        if not self.solution._has_a_plan:
            return self.solution._summary()
        facts = {
            "Risk-weighted objective": f"{self.solution.objective:.10g}",
            "Mean": f"{self.mean:.10g}",
            "CVaR": f"{self.cvar:.10g}",
            "Value at risk": f"{self.value_at_risk:.10g}",
        }
        note = f"CVaR is the mean of the worst {100 * self._tail:.6g}% of the outcomes."
        return Summary(f"mean {self.mean:.6g}, CVaR {self.cvar:.6g}", facts, [note])


@as_task("optimising the mean and CVaR")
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
    maximising. An optimum, or with integers the best point found, is loaded onto a model or a tree.

    Args:
        source: a `TwoStageProblem`, a Pyomo model or a `ScenarioTree`.
        weight: that of CVaR.
        alpha: the worst outcomes are those beyond this quantile.
        mean_weight: that of the mean; 0 for CVaR alone.
        options: the solver's options, such as `scenarios` and `probabilities`, and `tee`.
    """
    weight, mean_weight = (
        checked(name, value, lambda v: 0 <= v < np.inf, "a number, 0 or more")
        for name, value in (("weight", weight), ("mean_weight", mean_weight))
    )
    alpha = checked("alpha", alpha, lambda v: 0 < v < 1, "a number in (0, 1), such as 0.95")
    if not weight + mean_weight:
        raise InputError("weight and mean_weight are both 0; make one of them positive")
    subject = Subject(source, options, ("weight", "alpha", "mean_weight"))
    with subject.ranks.together():
        problem = _with_risk(subject, mean_weight, weight, alpha)
    solution = subject.solve_enlarged(problem)
    p = subject.probabilities()
    if not solution._has_a_plan:
        if subject.translation is not None:
            warn_unloaded(solution)
        unknown = subject.by_scenario(cost=np.full(len(p), np.nan))
        return RiskSolution(solution, np.nan, np.nan, np.nan, unknown)
    if subject.translation is not None:
        subject.translation.load(solution)
    loss = subject.sign * subject.ranks.concatenate(subject.scenario_costs(solution.x, solution.y))
    order = np.argsort(loss)
    quantile = loss[order[np.searchsorted(np.cumsum(p[order])[:-1], alpha)]]
    cvar = quantile + p @ np.maximum(loss - quantile, 0.0) / (1 - alpha)
    mean, cvar, quantile = (float(subject.sign * v) for v in (p @ loss, cvar, quantile))
    return RiskSolution(
        solution, mean, cvar, quantile, subject.by_scenario(cost=subject.sign * loss), 1 - alpha
    )


def _with_risk(
    subject: Subject, mean_weight: float, weight: float, alpha: float
) -> TwoStageProblem:
    """CVaR = mean first-stage cost + eta + E[t] / (1 - alpha), with t >= 0 and t >= rest - eta.

    A scenario's rest is its recourse cost, and what its first stage costs above the mean.
    """
    problem, sign, scenarios, groups = subject.problem, subject.sign, subject.scenarios, []
    for g, (group, paths) in enumerate(zip(problem.groups, scenarios.paths, strict=True)):
        group = with_costs_times(group, mean_weight)
        if weight:
            leaves, price = scenarios.apart.groups[g], sign * weight / (1 - alpha)
            group = _with_tail(problem, group, leaves, paths, sign, price)
        groups.append(group)
    both, first = mean_weight + weight, stages_of(problem)[TOP]
    first = replace(first, cost=both * first.cost, hessian=times(both, first.hessian))
    common = (each.take(each.row == OBJECTIVE) for each in scenarios.apart.first.terms)
    terms = *costs_times(first.terms, mean_weight), *costs_times(united(common), weight)
    first = replace(first, terms=united(terms))
    if weight:
        first = with_columns(first, [sign * weight], -np.inf)
    rows = [["CVaR"] * group.n_rows for group in groups]
    return replace(
        enlarged(problem, [first, *groups], ["CVaR"], rows), constant=both * problem.constant
    )


def _with_tail(
    problem: TwoStageProblem,
    group: ScenarioGroup,
    leaves: ScenarioGroup,
    paths: Paths,
    sign: float,
    price: float,
) -> ScenarioGroup:
    """The group with a variable t and its row for each scenario of a subtree."""
    count, (m, n), n0 = group.n_scenarios, group.recourse.shape, problem.first.n_columns
    row, place = paths.rows[:, None], shared_if_equal(rank_among_equals(paths.rows)[:, None])
    k = int(place.max(initial=0)) + 1
    prices, upper = np.full((count, k), price), np.full((count, k), np.inf)
    prices[row, place] = price * conditional(leaves, paths)[:, None]
    upper[row, place] = -sign * difference(paths.constant, problem.constant)[:, None]
    extra = sign * difference(paths.cost, problem.first.cost)
    random = np.flatnonzero(extra.any(axis=0))
    on_x = scattered((k, n0), count, row, place, random, extra[:, random])
    costs = sign * leaves.cost * (paths.columns >= 0)
    on_y = scattered((k, n + k), count, row, place, np.maximum(paths.columns, 0), costs)
    tail = [
        replace(
            each,
            row=m + place.ravel()[each.scenario % len(place)],
            scenario=paths.rows[each.scenario],
        )
        for each in _curved_rest(problem, leaves, paths, sign)
    ]
    group = replace(group, terms=united([*group.terms, *tail]))
    return with_rows(
        with_columns(group, prices),
        assembled((k, n0 + 1), (on_x, 0, 0), (-selection(np.zeros(k), 1), 0, n0)),
        assembled((k, n + k), (on_y, 0, 0), (-selection(np.arange(k), k), 0, n)),
        -np.inf,
        upper,
    )


def _curved_rest(
    problem: TwoStageProblem, leaves: ScenarioGroup, paths: Paths, sign: float
) -> Sequence[NonlinearTerms]:
    """The quadratic and nonlinear part of each scenario's rest, on the columns of its group."""
    mean = problem.first.hessian
    extra = assembled(mean.shape, (paths.hessian, 0, 0), (-mean, 0, 0))
    size = np.sqrt(np.abs(mean.matrix().diagonal()))
    size = size[extra.rows] * size[extra.columns]
    values = np.broadcast_to(difference(size + extra.values, size), (leaves.n_scenarios, extra.nnz))
    on_x = product_costs(~extra.rows, ~extra.columns, values / 2)
    return costs_times([on_x, *curved_costs(leaves, paths)], sign)
