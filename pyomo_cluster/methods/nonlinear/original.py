"""A nonlinear problem in the user's units: its starting points, and its rows by name."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.extensive import (
    extensive_column_name,
    extensive_form,
    extensive_row_name,
    extensive_start,
    extensive_terms,
)
from ...core.problem import TwoStageProblem
from ...core.run import Run
from ...errors import InputError
from ...formulas.evaluation import Linearized, linearized
from ...formulas.terms import OBJECTIVE, NonlinearTerms, restricted_variables

UNBOUNDED = (
    "the problem seems unbounded, since its variables grow without limit. Look for a missing bound "
    "or constraint, or a wrong sign in the objective"
)

_NUDGE, _NEGLIGIBLE = 1e-2, 1e-4
_NAMED_ROWS, _NESTED_SUMS = 5, 3


class Undefined(InputError):
    """A function has no value or no slope at the start."""


class Original:
    """This rank's extensive form. The methods that say so are collective.

    `sums` masks the columns that stand for long sums, and the rows that define them.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        run: Run,
        sums: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.problem, self._ranks, self._sums = problem, run.ranks, sums
        self._push = run.options.tuning.push
        self.form = extensive_form(problem)
        self._unbounded = [np.flatnonzero(np.isinf(b)) for b in (self.form.upper, self.form.lower)]
        self.terms = extensive_terms(problem, with_first=run.ranks.rank == 0)
        self._shared = problem.first.n_rows + problem.n_linking

    def start(self) -> np.ndarray:
        """The model's values, moved inside their bounds. Collective."""
        values, n = np.nan_to_num(extensive_start(self.problem)), self.problem.first.n_columns
        values[:n] = self._ranks.gather(values[:n])[0]
        return self.inside(values, *self._push)

    def inside(self, values: np.ndarray, push: float, share: float) -> np.ndarray:
        """Within the bounds, and with the long sums' values. Collective.

        The distance from a bound is `push` relative to it, but at most this `share` of the range.
        """
        lower, upper = self.form.lower, self.form.upper
        low, high = (
            np.where(
                np.isfinite(side),
                np.minimum(push * np.maximum(abs(side), 1), share * (upper - lower)),
                0,
            )
            for side in (lower, upper)
        )
        values = np.clip(values, lower + low, upper - high)
        if self._sums and self._ranks.any(self._sums[0].any()):
            for _ in range(_NESTED_SUMS):
                excess = self.excess(values)[self._sums[1]]
                values[self._sums[0]] += np.where(np.isfinite(excess), excess, 0.0)
        return values

    def nudged(self, values: np.ndarray, seed: int) -> np.ndarray:
        """A random point nearby, off any symmetry that held the iterates."""
        moves = np.random.default_rng(seed).uniform(-_NUDGE, _NUDGE, len(values))
        return self.inside(
            values + moves * np.maximum(np.abs(values), 1.0), _NEGLIGIBLE, _NEGLIGIBLE
        )

    def has_an_objective(self) -> bool:
        """Whether anything on this rank that can move has a cost."""
        moves = self.form.lower < self.form.upper
        costs = (each.columns[each.row == OBJECTIVE] for each in self.terms)
        return bool(self.form.cost[moves].any() or any(moves[each].any() for each in costs))

    def is_square(self) -> bool:
        """Whether all rows are equations, and as many as the free variables. Collective."""
        form, first = self.form, bool(self._ranks.rank)
        moves = (form.lower < form.upper)[self.problem.first.n_columns * first :]
        lower, upper = (
            form.row_lower[self._shared * first :],
            form.row_upper[self._shared * first :],
        )
        counts = (
            moves.sum(),
            (lower == upper).sum(),
            np.isfinite(np.fmin(abs(lower), abs(upper))).sum(),
        )
        return len(set(self._ranks.sum(np.array(counts, dtype=float)))) == 1

    def guarded(self) -> np.ndarray:
        """The columns whose bounds may be all that keeps a function defined."""
        mask = np.zeros(len(self.form.cost), dtype=bool)
        for each in self.terms:
            mask[each.columns[:, restricted_variables(each.formula)]] = True
        return mask

    def reach(self, values: np.ndarray) -> float:
        """The largest magnitude of a variable that no bound holds back. Collective."""
        rising, falling = (values[columns] for columns in self._unbounded)
        return self._ranks.max(float(max(rising.max(initial=0.0), -falling.min(initial=0.0))))

    def checked(self, values: np.ndarray) -> Linearized:
        """The terms at the start. One that has no value or no slope there is an error."""
        found = linearized(self.terms, values)
        found.slopes[(self.form.lower == self.form.upper)[found.slope_columns]] = 0.0
        self._check_defined(found.rows[~np.isfinite(found.values)], values, "value")
        self._check_defined(found.slope_rows[~np.isfinite(found.slopes)], values, "derivative")
        return found

    def _check_defined(self, rows: np.ndarray, values: np.ndarray, what: str) -> None:
        if len(rows):
            row = rows[0]
            name = "the objective" if row == OBJECTIVE else extensive_row_name(self.problem, row)
            culprits = (
                columns
                for each in self.terms
                if len(own := each.take(each.row == row))
                for columns in own.columns[~_is_smooth(own, values)]
            )
            listed = ", ".join(
                f"{extensive_column_name(self.problem, j)} = {values[j]:g}"
                for j in next(culprits)[:_NAMED_ROWS]
            )
            raise Undefined(
                f"{name} has no finite {what} at the starting point ({listed}); give its variables "
                "initial values, or bounds, that keep it defined"
            )

    def excess(self, values: np.ndarray) -> np.ndarray:
        """How far each row lies above its sides, or if negative below them. Collective."""
        form, n, shared = self.form, self.problem.first.n_columns, self._shared
        activity = linearized(self.terms, values).activity(len(form.row_lower))[:OBJECTIVE]
        activity += form.matrix @ values
        if self._ranks.rank:
            activity[:shared] -= form.matrix[:shared, :n] @ values[:n]
        activity[:shared] = self._ranks.sum(activity[:shared])
        return activity - np.clip(activity, form.row_lower, form.row_upper)

    def worst_rows(self, values: np.ndarray) -> str:
        """The rows that this point misses most, in words. Collective."""
        missed = np.abs(self.excess(values))
        missed[missed < _NEGLIGIBLE * self._ranks.max(float(missed.max(initial=0.0)))] = 0.0
        missed[: self._shared * bool(self._ranks.rank)] = 0.0
        worst = np.argsort(-missed, kind="stable")[:_NAMED_ROWS]
        own = [(-missed[i], extensive_row_name(self.problem, i)) for i in worst if missed[i]]
        named = sorted(row for part in self._ranks.gather(own) for row in part)[:_NAMED_ROWS]
        more = int(self._ranks.sum(float(np.count_nonzero(missed)))) - len(named)
        text = ", ".join(f"{name} by {-size:.3g}" for size, name in named)
        return text + f", and {more:,} more" * bool(more)

    def local_infeasibility(self, values: np.ndarray) -> str:
        """The message for a point of least violation. Collective."""
        return (
            "the problem is locally infeasible: the least violation that was found misses "
            f"{self.worst_rows(values)}. That is no proof, and other initial values may lead to a "
            "feasible point"
        )


def _is_smooth(terms: NonlinearTerms, values: np.ndarray) -> np.ndarray:
    """Which of the terms have a value and slopes."""
    found = linearized([replace(terms, row=np.arange(len(terms)))], values)
    faults = np.r_[
        found.rows[~np.isfinite(found.values)], found.slope_rows[~np.isfinite(found.slopes)]
    ]
    return ~np.isin(np.arange(len(terms)), faults)
