"""The nonlinear terms on an iterate's nodes. Their derivatives go straight into the lanes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...formulas.evaluation import Evaluator, Outputs
from ...formulas.terms import OBJECTIVE, NonlinearTerms, in_units
from ...kkt.system import KKTSystem
from ..ipm.overlay import SPARE, Overlay
from ..ipm.scaled import ScaledProblem


class Functions(Overlay):
    """`values` and `derivatives` fill arrays that are laid out as an iterate.

    Attributes:
        activity: from `values`, what the terms add to each row.
        added: from `derivatives`, that and what they add to the Lagrangian's gradient.
        gradient, curvature: the whole objective's gradient, and the Hessian's diagonal.
        system: the KKT matrix, with the Jacobian and the rest of the Hessian.
        units, row_factors: what each variable counts in, and what each row is multiplied by.
    """

    def __init__(
        self, terms: Sequence[NonlinearTerms], scaled: ScaledProblem, linear: KKTSystem
    ) -> None:
        super().__init__(scaled, linear, indefinite=True)
        self.units = self.scales.reshape(-1)[self.columns]
        self.row_factors = (self.weight * self.scales).reshape(-1)[self.rows]
        factors = np.append(self.row_factors, 1 / scaled.objective_unit)
        places = np.r_[self.rows, OBJECTIVE]
        terms = [
            replace(
                each,
                row=places[each.row],
                columns=self.columns[each.columns],
                coefficient=each.coefficient * factors[each.row],
            )
            for each in (in_units(own, self.units) for own in terms)
        ]
        # In the order of their nodes, each thread's terms lie in its own batches.
        terms = [
            t.take(np.argsort(np.maximum(t.row, t.columns[:, -1]), kind="stable")) for t in terms
        ]
        self.activity = self.plain.array[: linear.rows]
        self._values = Evaluator(terms, Outputs(lambda i: i % self.plain.array.size), linear.team)
        self._derivatives = Evaluator(terms, self._outputs(self.size), linear.team)

    def values(self, u: np.ndarray) -> float:
        """Returns the objective's terms. Collective."""
        return self.plain.fill(lambda out: self._values.add(u, out))

    def derivatives(self, u: np.ndarray, objective_weight: float = 1.0) -> float:
        """Likewise. The multipliers are those on the rows of u."""
        self.system.entries_changed()
        return self.whole.fill(lambda out: self._derivatives.add(u, out, objective_weight))

    def _outputs(self, size: int) -> Outputs:
        """A fixed variable's derivatives are left out, since they need not exist."""
        end, fixed = self.whole.array.size, self.pinned.reshape(-1)

        def slope(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            places, k = size + columns, rows != OBJECTIVE
            places[k] = self.entries(rows[k], columns[k])
            return np.where(fixed[columns], end + SPARE, places)

        def curvature(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            places, k = 2 * size + one, one != other
            places[k] = self.entries(one[k], other[k])
            return np.where(fixed[one] | fixed[other], end + SPARE, places)

        def force(columns: np.ndarray) -> np.ndarray:
            return np.where(fixed[columns], end + SPARE, columns)

        return Outputs(lambda rows: rows % end, slope, force, curvature)
