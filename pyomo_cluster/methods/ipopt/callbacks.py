"""The extensive form's functions and derivatives, as Ipopt asks for them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.extensive import Program
from ...formulas.terms import OBJECTIVE, NonlinearTerms


class Callbacks:
    """The functions that cyipopt calls, under the names that it looks for."""

    def __init__(self, form: Program, intermediate: Callable[..., bool]) -> None:
        self.form, self.intermediate = form, intermediate
        self.rows = sp.coo_array(form.matrix)
        if len(form.row_lower) and not self.rows.nnz:  # Ipopt wants at least one entry
            self.rows = sp.coo_array(([0.0], ([0], [0])), shape=form.matrix.shape)
        self.triangle = sp.tril(form.hessian, format="coo")

    def objective(self, v: np.ndarray) -> float:
        return float((self.form.cost + self.form.hessian @ v / 2) @ v)

    def gradient(self, v: np.ndarray) -> np.ndarray:
        return self.form.cost + self.form.hessian @ v

    def constraints(self, v: np.ndarray) -> np.ndarray:
        return self.form.matrix @ v

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rows.row, self.rows.col

    def jacobian(self, v: np.ndarray) -> np.ndarray:
        return self.rows.data

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.triangle.row, self.triangle.col

    def hessian(self, v: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        return factor * self.triangle.data


class NonlinearCallbacks(Callbacks):
    """With nonlinear terms. Their entries follow the form's own, and Ipopt adds up repeats.

    One vector has the values and then the multipliers. The outputs are the objective, a spare
    place, the gradient, the rows, the Jacobian's entries and the Hessian's.
    """

    def __init__(
        self,
        form: Program,
        intermediate: Callable[..., bool],
        terms: Sequence[NonlinearTerms],
    ) -> None:
        from ...formulas.evaluation import Evaluator, Outputs, prepared

        super().__init__(form, intermediate)
        self._n, self._size = n, size = len(form.cost), sum(form.matrix.shape)
        self._keys: list[np.ndarray] = []
        fixed = form.lower == form.upper

        def entries(one: np.ndarray, other: np.ndarray, wanted: np.ndarray) -> np.ndarray:
            keys, own = np.unique((one * size + other)[wanted], return_inverse=True)
            places = np.full(len(one), -1)
            places[wanted] = size + sum(map(len, self._keys)) + own
            self._keys.append(keys)
            return places

        def slope(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            places = entries(rows - n, columns, (rows != OBJECTIVE) & ~fixed[columns])
            return 2 + np.where((rows == OBJECTIVE) & ~fixed[columns], columns, places)

        def curvature(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            return 2 + entries(np.maximum(i, j), np.minimum(i, j), ~fixed[i] & ~fixed[j])

        def value(rows: np.ndarray) -> np.ndarray:
            return (2 + rows) * (rows != OBJECTIVE)

        terms = prepared(replace(each, row=each.row + n * (each.row >= 0)) for each in terms)
        self._values = Evaluator(terms, Outputs(value))
        self._derivatives = Evaluator(terms, Outputs(value, slope, np.ones_like, curvature))
        self._ends = np.cumsum([1, 1, n, size - n, *map(len, self._keys)])

    def _at(
        self, order: int, v: np.ndarray, multipliers: np.ndarray | float = 0.0, factor: float = 1.0
    ) -> list[np.ndarray]:
        vector, out = np.zeros(self._size), np.zeros(self._ends[-1])
        vector[: self._n], vector[self._n :] = v, multipliers
        (self._derivatives if order else self._values).add(vector, out, factor)
        return np.split(out, self._ends)

    def objective(self, v: np.ndarray) -> float:
        return super().objective(v) + float(self._at(0, v)[0][0])

    def gradient(self, v: np.ndarray) -> np.ndarray:
        return super().gradient(v) + self._at(1, v)[2]

    def constraints(self, v: np.ndarray) -> np.ndarray:
        return super().constraints(v) + self._at(0, v)[3]

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._with(super().jacobianstructure(), self._keys[0])

    def jacobian(self, v: np.ndarray) -> np.ndarray:
        return np.r_[super().jacobian(v), self._at(1, v)[4]]

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._with(super().hessianstructure(), self._keys[1])

    def hessian(self, v: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        own = self._at(2, v, multipliers, factor)[5]
        return np.r_[super().hessian(v, multipliers, factor), own]

    def _with(self, ends: Sequence[np.ndarray], keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.r_[ends[0], keys // self._size], np.r_[ends[1], keys % self._size]
