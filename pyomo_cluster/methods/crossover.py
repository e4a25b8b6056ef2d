"""From an optimum to an optimal vertex, by HiGHS's crossover and simplex on the extensive form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.extensive import (
    Program,
    extensive_duals,
    extensive_form,
    joined_values,
    split_point,
)
from ..core.problem import TwoStageProblem
from ..core.run import Run
from ..core.solution import Status
from .gathering import gathered_point, on_first_rank
from .highs import Simplex, SimplexFailure, tolerance_for
from .outcome import Outcome


def crossed_over(problem: TwoStageProblem, outcome: Outcome, run: Run) -> Outcome:
    """The outcome at a vertex. Integers keep their values, and ordered sets their zeros."""
    assert outcome.point is not None
    point = gathered_point(outcome.point, run.ranks)
    values = joined_values(point.x, point.y)
    duals = extensive_duals(point)

    def vertex(whole: TwoStageProblem) -> Outcome:
        lp = extensive_form(whole)
        fixed = lp.is_integer
        for each in lp.sets:
            fixed[each.members] |= values[each.members] == 0
        lower, upper = (np.where(fixed, values, bound) for bound in (lp.lower, lp.upper))
        lp = replace(lp, lower=lower, upper=upper)
        try:
            simplex = Simplex(lp, tolerance_for(run.options.tol))
            status = simplex.solve_from(*_complementary(lp, values, duals), run.seconds_left())
        except SimplexFailure:
            status = Status.NUMERICAL_ERROR
        if status is not Status.OPTIMAL:
            return Outcome(status if status is Status.TIME_LIMIT else Status.NUMERICAL_ERROR, None)
        found, prices = simplex.solution()
        return Outcome(status, split_point(whole, np.clip(found, lower, upper), prices))

    run.say("Crossover: HiGHS moves the optimum to a vertex")
    with run.phase("crossover"):
        last = on_first_rank(problem, run.ranks, vertex)
    if last.point is None:
        message = "the optimum was found, but crossover reached no vertex; solve without crossover"
        return replace(outcome, status=last.status, message=message)
    return replace(outcome, point=last.point, measurement=None)


def _complementary(
    lp: Program, values: np.ndarray, duals: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """Values and multipliers of the columns and of the rows, with the smaller of each pair zero."""

    def settled(
        value: np.ndarray, price: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        side = np.where(price > 0, lower, upper)
        active = (np.abs(value - side) <= np.abs(price)) | (lower == upper)
        return np.where(active, side, np.clip(value, lower, upper)), price * active

    return (
        settled(values, lp.cost - lp.matrix.T @ duals, lp.lower, lp.upper),
        settled(lp.matrix @ values, duals, lp.row_lower, lp.row_upper),
    )
