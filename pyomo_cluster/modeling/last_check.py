"""The last check: the optimality conditions on a model as it was read.

The driver has checked the problem that was arranged from that model. It cannot see a fault in the
arranging itself, such as a wrong tie or a lost row. So this check takes the values, the duals and
the reduced costs that the user will get, and tries them on every row and term of the model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks.integrality import broken_set
from ..checks.objective_size import ObjectiveSize
from ..checks.optimality import Errors
from ..core.tolerances import CANCELLATION, ROUNDING
from ..formulas.terms import OBJECTIVE
from ..support.matrices import entry_rows, sums_by
from ..support.ranks import Ranks
from .reading.extraction import FlatModel

_MARGIN = 10.0
"""In multiples of `tol`. The model's errors are the problem's, but relative to other sums."""


@dataclass(frozen=True, eq=False)
class Answer:
    """A solution by the model's columns and rows, in the model's own sense.

    Attributes:
        is_discrete: whether it was found with the model's integers and ordered sets.
        objective: what the solution says, or None if it was found for another objective.
        objective_size: what errors in the objective are relative to.
        multipliers: the duals and the reduced costs, if they are meant to prove optimality.
        over_copies: gives each column the sum of some numbers over all its copies. Collective.
        has_declared_copies: whether a tree declares the copies. If not, the rows that tie them have
            duals, and each copy has to be stationary by itself.
    """

    values: np.ndarray
    is_discrete: bool
    objective: float | None
    objective_size: ObjectiveSize
    multipliers: tuple[np.ndarray, np.ndarray] | None
    over_copies: Callable[[np.ndarray], np.ndarray]
    has_declared_copies: bool = False


@np.errstate(invalid="ignore", over="ignore")
def fault_of(flat: FlatModel, answer: Answer, tol: float, ranks: Ranks) -> str:
    """What is wrong with the answer, in the model's names, or "". Collective."""
    check = _Check(flat, answer, tol, ranks)
    faults = [check.feasibility(), check.objective(), check.optimality()]
    return next((f for own in zip(*ranks.gather(faults), strict=True) for f in own if f), "")


def _sums(owners: np.ndarray, terms: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    return sums_by(owners, terms, count), sums_by(owners, np.abs(terms), count)


class _Check:
    """Each sum comes with the sum of its terms' magnitudes, its `size`."""

    def __init__(self, flat: FlatModel, answer: Answer, tol: float, ranks: Ranks) -> None:
        self._flat, self._answer, self._ranks = flat, answer, ranks
        self._tol, self._limit = tol, _MARGIN * tol
        values, m = answer.values, len(flat.row_lower)
        self._rows, self._terms = entry_rows(flat.matrix), flat.terms_at(values)
        products = flat.hessian.data * values[flat.hessian.indices]
        self._curvature, self._curved = _sums(entry_rows(flat.hessian), products, len(values))
        products = flat.matrix.data * values[flat.matrix.indices]
        self._activity, self._size = _sums(self._rows, products, m + 1)
        self._activity[OBJECTIVE] = (flat.cost + self._curvature / 2) @ values
        self._size[OBJECTIVE] = (np.abs(flat.cost) + self._curved) @ np.abs(values)
        if self._terms:
            self._activity += self._terms.activity(m)
            self._size += self._terms.activity_size(values, m)
        own = [self._activity[OBJECTIVE], self._size[OBJECTIVE], flat.constant]
        varying, size, constant = ranks.sum(np.array(own))
        self._objective = varying + constant
        self._unit = answer.objective_size(self._objective)
        self._rounding = _MARGIN * ROUNDING * (size + abs(constant))

    def feasibility(self) -> str:
        flat, values, activity = self._flat, self._answer.values, self._activity[:OBJECTIVE]
        nearest = np.clip(activity, flat.row_lower, flat.row_upper)
        size = 1.0 + np.abs(nearest) + CANCELLATION * self._size[:OBJECTIVE]
        if (i := self._worst(activity - nearest, size)) is not None:
            return f"{flat.row_name(i)} is violated by {abs(activity[i] - nearest[i]):.1e}"
        nearest = np.clip(values, flat.lower, flat.upper)
        if (j := self._worst((values - nearest) * flat.used, 1.0 + np.abs(nearest))) is not None:
            return f"{flat.column_name(j)} is {values[j]:.10g}, which is outside its bounds"
        if not self._answer.is_discrete:
            return ""
        if len(fractional := np.flatnonzero(flat.integer & (values != np.rint(values)))):
            return f"{flat.column_name(fractional[0])} is not an integer"
        return (name := broken_set(values, flat.sets)) and f"the SOS constraint {name} is violated"

    def objective(self) -> str:
        value, stated = self._objective, self._answer.objective
        if stated is None or abs(value - stated) <= self._limit * self._unit + self._rounding:
            return ""
        return f"the objective is {value:.10g}, and not {stated:.10g}"

    def optimality(self) -> str:
        flat, answer = self._flat, self._answer
        if answer.multipliers is None:
            return ""
        values, sign, n = answer.values, -1.0 if flat.maximize else 1.0, len(flat.cost)
        duals, reduced_costs = answer.multipliers
        priced, terms = _sums(flat.matrix.indices, flat.matrix.data * duals[self._rows], n)
        residual, terms = flat.cost + self._curvature - priced - reduced_costs, terms + self._curved
        curved = self._curved
        if self._terms:
            residual += self._terms.gradient(duals, n)
            bent = self._terms.curved(duals, n)
            terms, curved = terms + self._terms.gradient_size(duals, n) + bent, curved + bent
        if answer.has_declared_copies:
            residual = answer.over_copies(residual)
        size = 1.0 + answer.over_copies(np.abs(flat.cost) + CANCELLATION * terms)
        errors, free = Errors(self._tol), flat.used & (flat.lower < flat.upper)
        rows = self._activity[:OBJECTIVE], self._size[:OBJECTIVE], flat.row_lower, flat.row_upper
        errors.add(*rows, sign * duals, 1.0)
        columns = values[free], np.abs(values[free]), flat.lower[free], flat.upper[free]
        curved = answer.over_copies(curved)[free]
        errors.add(*columns, sign * reduced_costs[free], size[free], curved=curved)
        gap = (self._ranks.sum(errors.products) - self._rounding) / self._unit
        if (j := self._worst(np.where(free, residual, 0.0), size)) is not None:
            return f"the duals miss the reduced cost of {flat.column_name(j)} by {residual[j]:.1e}"
        if not errors.dual <= self._limit:
            return f"a multiplier has the wrong sign, by {errors.dual:.1e}"
        return "" if gap <= self._limit else f"the duals leave a gap of {gap:.1e}"

    def _worst(self, errors: np.ndarray, sizes: np.ndarray) -> int | None:
        """The place of the largest relative error, if that is too large. NaN is the largest."""
        relative = np.abs(errors) / sizes
        return None if relative.max(initial=0.0) <= self._limit else int(relative.argmax())
