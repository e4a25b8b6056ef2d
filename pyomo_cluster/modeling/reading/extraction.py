"""Pyomo models to one flat LP or QP in arrays, in time linear in their size."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, compress
from math import inf, isfinite
from operator import attrgetter
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr.relational_expr import EqualityExpression

from ...errors import InputError
from ...problem import INFINITE_BOUND
from ..translation import FIRST
from .components import Contents
from .expressions import NonlinearError, Terms, is_fixed, is_variable, number

_SCOPE = "ipcluster solves LPs and convex QPs"
_FAULTS = (NonlinearError, ValueError, ArithmeticError, TypeError)


@dataclass(frozen=True, eq=False)
class FlatModel:
    """cost'v + v'hessian v/2 + constant, with matrix v in [row_lower, row_upper], v in bounds.

    Every declared variable has a column, but only the `used` ones are part of the problem. A
    fixed variable has equal bounds. Rows past the last constraint are the ties of `extract`.
    """

    contents: Contents
    used: np.ndarray
    fixed: np.ndarray
    integer: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    cost: np.ndarray
    hessian: sp.csr_array
    constant: float
    maximize: bool

    @property
    def variables(self) -> list[Any]:
        return self.contents.variables

    @property
    def constraints(self) -> list[Any]:
        return self.contents.constraints

    @property
    def column_model(self) -> np.ndarray:
        """Which of the models declares each column; FIRST if none does."""
        return owners(len(self.cost), [scope.columns for scope in self.contents.scopes])

    @property
    def row_model(self) -> np.ndarray:
        """Which of the models declares each row; FIRST if none does."""
        return owners(len(self.row_lower), [scope.rows for scope in self.contents.scopes])

    def columns_of(self, variables: Sequence[Any]) -> np.ndarray:
        """The columns of single variables; -1 for a variable that the models do not know."""
        return positions(self.variables, variables)

    def column_name(self, j: int) -> str:
        return self.variables[j].name

    def row_name(self, i: int) -> str:
        if i < len(self.constraints):
            return self.constraints[i].name
        return f"the equality of the copies of {self.column_name(self.matrix[[i]].indices[0])}"


def owners(size: int, runs: Sequence[slice]) -> np.ndarray:
    """For each of `size` positions, the run that holds it, or FIRST."""
    labels = np.full(size, FIRST)
    for k, run in enumerate(runs):
        labels[run] = k
    return labels


def positions(known: Sequence[Any], wanted: Sequence[Any]) -> np.ndarray:
    """The place of each wanted object among the known ones, by identity; -1 if it has none."""
    if not len(known):
        return np.full(len(wanted), -1)
    have, want = (np.fromiter(map(id, each), np.intp, len(each)) for each in (known, wanted))
    order = np.argsort(have, kind="stable")
    place = order[np.minimum(np.searchsorted(have[order], want), len(have) - 1)]
    return np.where(have[place] == want, place, -1)


def extract(
    models: Sequence[Any],
    weights: Sequence[float] | np.ndarray | None = None,
    ties: Iterable[tuple[Any, Any]] = (),
    *,
    labels: Sequence[str] | None = None,
    keep: Sequence[Any] = (),
) -> FlatModel:
    """The models as one problem, whose objective is the weighted sum of theirs.

    Args:
        ties: pairs of variables that must be equal.
        labels: the models' scenario names, for messages.
        keep: variables that count as used even if nothing uses them.
    """
    contents = Contents(models, labels)
    rows, ends = Terms(), [0]
    sides: list[float] = []
    for k, scope in enumerate(contents.scopes):
        _add_rows(contents.constraints[scope.rows], rows, ends, sides, contents.where(k))
    for pair in ties:
        rows.variables += pair
        rows.coefficients += (1.0, -1.0)
        ends.append(len(rows.variables))
        sides += (0.0, 0.0)
    costs, constant, maximize = _objective(contents, weights)

    parts = (rows.variables, costs.variables, costs.left, costs.right, keep)
    mentioned = list(chain(*parts))
    columns = _columns(contents, mentioned)
    n = len(contents.variables)
    used = np.zeros(n, dtype=bool)
    used[columns] = True
    in_rows, in_cost, left, right, _ = np.split(columns, np.cumsum([len(p) for p in parts[:-1]]))
    matrix = sp.csr_array((_floats(rows.coefficients), in_rows, ends), shape=(len(ends) - 1, n))
    half = sp.csr_array((_floats(costs.product_coefficients), (left, right)), shape=(n, n))
    hessian = sp.csr_array(half + half.T)
    for each in (matrix, hessian):
        each.sum_duplicates()
        each.eliminate_zeros()
    row_lower, row_upper = _floats(sides).reshape(-1, 2).T
    flat = FlatModel(
        contents,
        used,
        *_domains(contents, used),
        matrix,
        _without_huge(row_lower),
        _without_huge(row_upper),
        np.bincount(in_cost, _floats(costs.coefficients), n).astype(float),
        hessian,
        constant,
        maximize,
    )
    _check_numbers(flat)
    return flat


def _floats(numbers: list[float]) -> np.ndarray:
    return np.fromiter(numbers, float, len(numbers))


def _without_huge(bounds: np.ndarray) -> np.ndarray:
    return np.where(np.abs(bounds) >= INFINITE_BOUND, np.copysign(inf, bounds), bounds)


@contextmanager
def _blaming(name: Callable[[], str]) -> Iterator[None]:
    """Turn a failure to read a component into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except NonlinearError:
        raise InputError(
            f"{name()} is nonlinear; {_SCOPE}, so fix the variables in its nonlinear terms, "
            "or use a nonlinear solver"
        ) from None
    except _FAULTS as error:
        reason = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"{name()} cannot be evaluated ({reason}); check its data") from error


def _add_rows(
    constraints: list[Any], terms: Terms, ends: list[int], sides: list[float], where: str
) -> None:
    """Append each constraint's terms and its two sides, oriented as Pyomo orients its dual."""
    add, variables, constraint = terms.add, terms.variables, None
    with _blaming(lambda: f"{constraint.name}{where}"):  # type: ignore[attr-defined]
        for constraint in constraints:
            relation = constraint.expr
            args = relation.args
            if len(args) == 3:
                lower, upper = _range_side(args[0], -inf), _range_side(args[2], inf)
                offset = add(args[1], 1.0)
            else:
                left, right = args
                equal = relation.__class__ is EqualityExpression
                if not is_variable(right):
                    offset, upper = add(left, 1.0), inf if right is None else number(right)
                    lower = upper if equal else -inf
                elif not is_variable(left):
                    offset, lower = add(right, 1.0), -inf if left is None else number(left)
                    upper = lower if equal else inf
                else:
                    offset = add(left, 1.0) + add(right, -1.0)
                    lower, upper = 0.0 if equal else -inf, 0.0
            if terms.product_coefficients:
                _refuse_products(terms, f"{constraint.name}{where}")
            if offset and not isfinite(offset):
                raise ValueError(f"it has the constant term {offset}")
            ends.append(len(variables))
            sides += (lower - offset, upper - offset)


def _range_side(side: Any, absent: float) -> float:
    if side.__class__ is float:
        return side
    if not is_fixed(side):
        raise ValueError(f"a range cannot have the variable side {side}, so write two constraints")
    return absent if side is None else number(side)


def _refuse_products(terms: Terms, name: str) -> None:
    """Products of variables in a row are an error, unless they come to zero."""
    sums: dict[frozenset[int], float] = {}
    for a, b, value in zip(terms.left, terms.right, terms.product_coefficients, strict=True):
        key = frozenset((id(a), id(b)))
        sums[key] = sums.get(key, 0.0) + value
    if any(sums.values()):
        raise InputError(
            f"{name} is a quadratic constraint; {_SCOPE} with linear constraints, so move the "
            "term into the objective, or use a conic or nonlinear solver"
        )
    terms.left, terms.right, terms.product_coefficients = [], [], []


def _objective(contents: Contents, weights: Any) -> tuple[Terms, float, bool]:
    def name(k: int) -> str:
        return f"the objective {contents.objectives[k].name}{contents.where(k)}"

    terms, constant, senses, k = Terms(), 0.0, {}, 0
    with _blaming(lambda: name(k)):
        for k, objective in enumerate(contents.objectives):
            if objective is None:
                continue
            senses[not objective.is_minimizing()] = k
            if len(senses) > 1:
                raise InputError(
                    f"{name(senses[False])} minimises, but {name(senses[True])} maximises; give "
                    "them one sense"
                )
            constant += terms.add(objective.expr, 1.0 if weights is None else float(weights[k]))
            if not isfinite(constant):
                raise ValueError(f"it has the constant term {constant}")
    return terms, constant, True in senses


def _columns(contents: Contents, mentioned: list[Any]) -> np.ndarray:
    """The variables' columns. Those declared outside the active blocks get new ones."""
    columns = positions(contents.variables, mentioned)
    outsiders: dict[int, int] = {}
    for k in np.flatnonzero(columns < 0).tolist():
        if id(mentioned[k]) not in outsiders:
            outsiders[id(mentioned[k])] = len(contents.variables)
            contents.variables.append(mentioned[k])
        columns[k] = outsiders[id(mentioned[k])]
    return columns


def _column_label(contents: Contents, j: int) -> str:
    homes = [k for k, s in enumerate(contents.scopes) if s.columns.start <= j < s.columns.stop]
    return contents.variables[j].name + "".join(map(contents.where, homes))


def _domains(
    contents: Contents, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Whether each variable is fixed, whether it is integer, and its two bounds."""
    columns, j = np.flatnonzero(used), 0
    variables = list(compress(contents.variables, used.tolist()))
    fixed, integer = np.zeros((2, len(used)), dtype=bool)
    lower, upper = np.zeros((2, len(used)))
    fixed[columns] = [variable._fixed for variable in variables]
    free, variables = columns[~fixed[columns]], [v for v in variables if not v._fixed]
    with _blaming(lambda: f"a bound or the fixed value of {_column_label(contents, j)}"):
        for j in np.flatnonzero(fixed).tolist():
            lower[j] = upper[j] = value = number(contents.variables[j])
            if not abs(value) < INFINITE_BOUND:
                raise ValueError(f"it is fixed at {value}")
        for bounds, side, absent in ((lower, "_lb", -inf), (upper, "_ub", inf)):
            given = [absent if b is None else b for b in map(attrgetter(side), variables)]
            for k in [k for k, bound in enumerate(given) if not isinstance(bound, (float, int))]:
                j = free[k]
                given[k] = number(given[k])
            bounds[free] = given
        domains = np.fromiter(map(id, map(attrgetter("_domain"), variables)), np.intp, len(free))
        _, firsts, kind = np.unique(domains, return_index=True, return_inverse=True)
        intervals = [_interval(contents, j := each) for each in free[firsts].tolist()]
    whole, low, high = np.array(intervals, dtype=float).reshape(-1, 3)[kind].T
    integer[free] = whole
    lower[free], upper[free] = np.maximum(lower[free], low), np.minimum(upper[free], high)
    return fixed, integer, _without_huge(lower), _without_huge(upper)


def _interval(contents: Contents, j: int) -> tuple[bool, float, float]:
    domain = contents.variables[j].domain
    low, high, step = domain.get_interval()
    if step is None or (step and (abs(step) != 1 or (low or high or 0) % 1)):
        raise InputError(
            f"the domain of {_column_label(contents, j)} is {domain}, which is not an interval "
            "of reals or integers; give it a domain such as Reals, with bounds"
        )
    return bool(step), -inf if low is None else low, inf if high is None else high


def _check_numbers(flat: FlatModel) -> None:
    def row(i: Any) -> str:
        return flat.row_name(i) + flat.contents.where(flat.row_model[i])

    def column(j: Any) -> str:
        return _column_label(flat.contents, j)

    def refuse(what: str, value: float) -> InputError:
        return InputError(f"{what} is {value}; correct the data that it comes from")

    for k in np.flatnonzero(~np.isfinite(flat.matrix.data)):
        entries = flat.matrix.tocoo()
        what = f"the coefficient of {flat.column_name(entries.col[k])} in {row(entries.row[k])}"
        raise refuse(what, entries.data[k])
    for j in np.flatnonzero(~np.isfinite(flat.cost)):
        raise refuse(f"the objective's coefficient of {column(j)}", flat.cost[j])
    for k in np.flatnonzero(~np.isfinite(flat.hessian.data)):
        what = f"the objective's quadratic coefficient of {column(flat.hessian.indices[k])}"
        raise refuse(what, flat.hessian.data[k])
    for i in np.flatnonzero(np.isnan(flat.row_lower) | np.isnan(flat.row_upper)):
        raise refuse(f"a side of {row(i)}", np.nan)
    for j in np.flatnonzero(np.isnan(flat.lower) | np.isnan(flat.upper)):
        raise refuse(f"a bound of {column(j)}", np.nan)
