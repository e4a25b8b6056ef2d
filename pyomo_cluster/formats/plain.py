"""A model as one matrix, which is what a file without scenarios holds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.extensive import Program
from ..core.problem import OrderedSet
from ..formulas.terms import NonlinearTerms
from ..support.names import Names


class Marks(NamedTuple):
    """A model's Suffixes for a nonlinear method, each as its numbers by column or by row."""

    column_scales: dict[int, float]
    row_scales: dict[int, float]
    objective_scale: float
    lower_multipliers: dict[int, float]
    upper_multipliers: dict[int, float]
    duals: dict[int, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class PlainModel(Program):
    """A program with all else that a file or a model may say.

    Nonlinear `terms` add to the rows and the objective. `start` has initial values, or NaN. The
    last `n_added` columns and rows are the reader's own, and are left out of results.
    `written` gives the objective at some values with no product multiplied out, which keeps digits.
    """

    maximize: bool
    names: Names = Names()
    terms: Sequence[NonlinearTerms] = ()
    start: np.ndarray | None = None
    marks: Marks | None = None
    n_added: int = 0
    written: Callable[[np.ndarray], float] | None = None

    def stated(self, items: Any) -> Any:
        """Of one item for each column or for each row, those that the file itself has."""
        return items[: len(items) - self.n_added]


def added_names(names: Names, labels: Sequence[str]) -> Names:
    """With a column and a row for each label."""
    return Names(columns=[*names.columns, *labels], rows=[*names.rows, *labels])


def with_semicontinuous(model: PlainModel, columns: Any) -> PlainModel:
    """The model in which these columns may be zero, as well as within their bounds.

    Each x whose bounds exclude zero gets a column `off` in [0, 1], an SOS1 set of the two, and the
    row x + b off >= b, where b is the bound that is nearer to zero. For b < 0 the row has <=.
    """
    x = np.unique(np.asarray(columns, dtype=int))
    x = x[(model.lower[x] > 0) | (model.upper[x] < 0)]
    if not len(x):
        return model
    n, k, lower, upper = len(model.cost), len(x), model.lower.copy(), model.upper.copy()
    near = np.where(lower[x] > 0, lower[x], upper[x])
    lower[x], upper[x] = np.minimum(lower[x], 0), np.maximum(upper[x], 0)
    picks, names = sparse(range(k), x, np.ones(k), (k, n)), [model.names.column(j) for j in x]
    pairs = zip(names, np.column_stack([x, n + np.arange(k)]), strict=True)
    sets = [OrderedSet(f"that makes {name} semi-continuous", 1, pair) for name, pair in pairs]
    return replace(
        model,
        integer=np.pad(model.integer, (0, k)),
        lower=np.r_[lower, np.zeros(k)],
        upper=np.r_[upper, np.ones(k)],
        matrix=sp.block_array([[model.matrix, None], [picks, sp.diags_array(near)]], format="csr"),
        row_lower=np.r_[model.row_lower, np.where(near > 0, near, -np.inf)],
        row_upper=np.r_[model.row_upper, np.where(near > 0, np.inf, near)],
        cost=np.pad(model.cost, (0, k)),
        hessian=sp.csr_array(sp.block_diag([model.hessian, sp.csr_array((k, k))])),
        names=added_names(model.names, [f"the switch of {name}" for name in names]),
        sets=[*model.sets, *sets],
        n_added=k,
    )


def sparse(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> sp.csr_array:
    """The matrix with these entries. Repeats add up."""
    ends = np.asarray(rows, dtype=np.int64), np.asarray(columns, dtype=np.int64)
    return sp.csr_array((np.asarray(values, dtype=float), ends), shape=shape)


def hessian_of(products: Sequence[tuple[int, int, float]] | np.ndarray, size: int) -> sp.csr_array:
    """The Hessian of the sum of value v[i] v[j] over the triples (i, j, value)."""
    one, other, values = np.array(products, dtype=float).reshape(-1, 3).T
    half = sparse(one, other, values, (size, size))
    return sp.csr_array(half + half.T)


def ordered_set(name: str, width: int, weighted: Sequence[tuple[float, int]]) -> OrderedSet:
    """The set of these (weight, column) pairs, in the order of their weights."""
    members = [column for _, column in sorted(weighted, key=lambda pair: pair[0])]
    return OrderedSet(name, width, np.array(members, dtype=int))
