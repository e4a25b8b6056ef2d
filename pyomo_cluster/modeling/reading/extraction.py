"""Pyomo models to one flat problem in arrays, in time linear in their size."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.problem import FIRST
from ...errors import InputError
from ...formats.plain import PlainModel, sparse
from ...formulas.terms import OBJECTIVE, term_matrix, united
from ...support.matrices import canonical, entry_rows, sorted_distinct, sums_by
from ...support.positions import first_of
from .components import Contents, check_is_plain
from .domains import domains, initial_values, without_huge
from .memo import Memo, equal
from .nodes import number
from .rows import Reader, Rows


class Pattern(NamedTuple):
    """Where a matrix has entries, row by row."""

    rows: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class FlatModel(PlainModel):
    """A Pyomo model as one matrix, whose `contents` name its columns and rows.

    Every declared variable has a column, but only the `used` ones are part of the problem. A
    fixed variable has equal bounds. Rows past the last constraint are the ties of `extract`.
    `read` has the constraints and then the objectives, as they were read. `start` is there
    only for a warm start, or if the model has some curvature. All readings of one model share
    their `memo`.
    """

    contents: Contents
    used: np.ndarray
    fixed: np.ndarray
    read: Rows | None = None
    memo: Memo = field(default_factory=Memo)

    @cached_property
    def pattern(self) -> Pattern:
        """Where a row has a variable, be it in its linear part or in a nonlinear term."""
        in_rows = (each.take(each.row != OBJECTIVE) for each in self.terms)
        return _pattern(self.matrix, [(each.row[:, None], each.columns) for each in in_rows])

    @cached_property
    def products(self) -> Pattern:
        """The pairs of different columns that the objective multiplies, in both orders.

        A nonlinear cost pairs its first variable with each of the rest.
        """
        costs = (each.columns[each.row == OBJECTIVE] for each in self.terms)
        pairs = [(columns[:, :1], columns[:, 1:]) for columns in costs]
        left, right = _pattern(self.hessian, [*pairs, *(pair[::-1] for pair in pairs)])
        return Pattern(left[apart := left != right], right[apart])

    @cached_property
    def is_nonlinear(self) -> np.ndarray:
        """Whether each row has a nonlinear term."""
        mask = np.zeros(len(self.row_lower) + 1, dtype=bool)
        for each in self.terms:
            mask[each.row] = True
        return mask[:OBJECTIVE]

    @cached_property
    def coefficients(self) -> sp.csr_array:
        """The matrix, with one more column for each distinct nonlinear term of the rows."""
        more = [term_matrix(each, len(self.row_lower)) for each in self.terms]
        if not more:
            return self.matrix
        return canonical(sp.csr_array(sp.hstack([self.matrix, *more], format="csr")))

    def activity(self, values: np.ndarray) -> np.ndarray:
        """Of each row."""
        found, terms = self.matrix @ values, self.terms_at(values)
        return found + terms.activity(len(found))[:OBJECTIVE] if terms else found

    def reduced_costs(self, values: np.ndarray, duals: np.ndarray) -> np.ndarray:
        found, terms = (
            self.cost + self.hessian @ values - self.matrix.T @ duals,
            self.terms_at(values),
        )
        return found + terms.gradient(duals, len(found)) if terms else found

    def terms_at(self, values: np.ndarray) -> Any:
        """The nonlinear terms with their slopes, or None if there are none."""
        if not self.terms:
            return None
        from ...formulas.evaluation import linearized

        return linearized(self.terms, values, self.lower == self.upper, bent=True)

    @property
    def variables(self) -> list[Any]:
        return self.contents.variables

    @property
    def constraints(self) -> list[Any]:
        return self.contents.constraints

    @property
    def n_constraints(self) -> int:
        return len(self.constraints)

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
        j = self.matrix.indices[self.matrix.indptr[i]]
        return f"the equality of the copies of {self.column_name(j)}"


def _pattern(matrix: sp.csr_array, more: Sequence[tuple[np.ndarray, np.ndarray]]) -> Pattern:
    """The matrix's entries, and `more` rows and columns, which are broadcast."""
    own, width = Pattern(entry_rows(matrix), matrix.indices.astype(np.intp)), matrix.shape[1]
    if not more:
        return own
    cells = np.concatenate([np.ravel(i.astype(np.intp) * width + j) for i, j in (own, *more)])
    return Pattern(*np.divmod(sorted_distinct(cells), width))


def owners(size: int, runs: Sequence[slice]) -> np.ndarray:
    """For each of `size` positions, the run that holds it, or FIRST."""
    labels = np.full(size, FIRST)
    for k, run in enumerate(runs):
        labels[run] = k
    return labels


def positions(known: Sequence[Any], wanted: Sequence[Any]) -> np.ndarray:
    """The place of each wanted object among the known ones, by identity; -1 if it has none."""
    if not len(known) or not len(wanted):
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
    earlier: FlatModel | None = None,
    warmstart: bool = False,
) -> FlatModel:
    """The models as one problem, whose objective is the weighted sum of theirs.

    Args:
        ties: pairs of variables that must be equal.
        labels: the models' scenario names, for messages.
        keep: variables that count as used even if nothing uses them.
        earlier: what the same models gave before. Rows that have not changed are taken from it.
        warmstart: whether to read the variables' values even if the models are linear.
    """
    contents = Contents(models, labels)
    m, maximize = len(contents.constraints), _maximizes(contents)
    owning = [k for k, objective in enumerate(contents.objectives) if objective is not None]
    expressions = contents.relations() + [contents.objectives[k].expr for k in owning]
    old, source = _still_true(expressions, earlier)
    fresh = np.flatnonzero(source < 0)

    def name(k: int) -> str:
        i = fresh[k]
        return contents.constraint_name(i) if i < m else _objective_name(contents, owning[i - m])

    new, split = [expressions[i] for i in fresh.tolist()], int(fresh.searchsorted(m))
    reader = Reader(new[:split], new[split:], name)
    products, members = reader.products(), [each.members for each in contents.sets]
    if old is not None and earlier is not None:
        old = _renumbered(old, source, earlier.variables, contents)
    parts: tuple[Sequence[Any], ...]
    parts = (reader.variables, reader.collected.variables(), products.left, products.right)
    parts += (list(chain(*ties)), keep, *members)
    mentioned = _columns(contents, list(chain(*parts)))
    in_rows, in_terms, left, right, tied, _, *in_sets = (
        mentioned[stop - len(part) : stop]
        for part, stop in zip(parts, accumulate(map(len, parts)), strict=True)
    )
    if old is None:
        read = reader.rows(in_rows)
    else:
        source[fresh] = len(old.expressions) + np.arange(len(fresh))
        read = (old.followed_by(reader.rows(in_rows)) if new else old).take(source)

    n, end, memo = len(contents.variables), read.ends[m], earlier.memo if earlier else Memo()
    used = np.zeros(n, dtype=bool)
    used[mentioned] = used[read.columns] = True
    linear = read.coefficients[:end], read.columns[:end], read.ends[: m + 1]
    matrix = memo.call("matrix", _matrix, n, *linear, tied)
    weight = np.ones(len(owning)) if weights is None else np.asarray(weights, dtype=float)[owning]
    quadratic = products.coefficients * weight[fresh[products.rows] - m]
    hessian = memo.call("hessian", _hessian, n, left, right, quadratic)
    offsets, costs = read.offsets(), read.coefficients[end:] * weight.repeat(np.diff(read.ends[m:]))
    sides = np.zeros((2, matrix.shape[0]))
    sides[:, :m] = without_huge(read.sides[:m].T - offsets[:m])
    fixed, integer, lower, upper = domains(contents, used)
    terms = []
    for each in reader.collected.terms(in_terms):
        row = fresh[each.row]
        each = replace(each, row=np.where(row < m, row, OBJECTIVE))
        terms.append(each.costs_times(np.append(weight, 1.0)[np.maximum(row - m, -1)]))
    flat = FlatModel(
        contents=contents,
        used=used,
        fixed=fixed,
        integer=integer,
        lower=lower,
        upper=upper,
        matrix=matrix,
        row_lower=sides[0],
        row_upper=sides[1],
        cost=sums_by(read.columns[end:], costs, n),
        hessian=hessian,
        constant=float(weight @ offsets[m:]),
        maximize=maximize,
        sets=[
            each._replace(members=columns)
            for each, columns in zip(contents.sets, in_sets, strict=True)
        ],
        read=read,
        memo=memo,
        written=partial(_objective_at, contents.variables, weight, expressions[m:]),
        terms=united(terms),
        start=initial_values(contents, used) if warmstart or terms or hessian.nnz else None,
    )
    check_numbers(flat)
    return flat


def _matrix(
    n: int, values: np.ndarray, columns: np.ndarray, ends: np.ndarray, tied: np.ndarray
) -> sp.csr_array:
    """The rows that were read, and then a row u - v for each pair of `tied` columns."""
    steps = np.arange(len(tied))
    more = 1.0 - 2 * (steps % 2), tied, ends[-1] + 2 + steps[::2]
    arrays = tuple(map(np.concatenate, zip((values, columns, ends), more, strict=True)))
    return canonical(sp.csr_array(arrays, shape=(len(arrays[2]) - 1, n)))


def _hessian(n: int, left: np.ndarray, right: np.ndarray, values: np.ndarray) -> sp.csr_array:
    if not len(values):
        return sp.csr_array((n, n))
    half = sparse(left, right, values, (n, n))
    return canonical(sp.csr_array(half + half.T))


def _objective_at(
    variables: list[Any], weights: np.ndarray, objectives: list[Any], values: np.ndarray
) -> float:
    known = dict(zip(map(id, variables), values.tolist(), strict=True))
    return float(weights @ np.array([number(each, known) for each in objectives], dtype=float))


def _still_true(
    expressions: list[Any], earlier: FlatModel | None
) -> tuple[Rows | None, np.ndarray]:
    """The earlier rows with today's numbers, and each expression's row there; -1 to read it."""
    if earlier is None or earlier.read is None:
        return None, np.full(len(expressions), -1)
    old = earlier.read.refreshed()
    if equal(old.expressions, expressions):
        return old, np.where(old.unsettled, -1, np.arange(len(expressions)))
    source = positions(old.expressions, expressions)
    source[np.bincount(source + 1)[source + 1] > 1] = -1  # components may share an expression
    return old, np.where(np.append(old.unsettled, True)[source], -1, source)


def _renumbered(old: Rows, source: np.ndarray, variables: list[Any], contents: Contents) -> Rows:
    """The rows with today's columns for those that are still the `source` of one."""
    if equal(variables, contents.variables):
        return old
    wanted = np.isin(np.arange(len(old.expressions)), source).repeat(np.diff(old.ends))
    needed, columns = np.unique(old.columns[wanted]), np.full(len(variables), -1)
    columns[needed] = _columns(contents, [variables[j] for j in needed.tolist()])
    return replace(old, columns=columns[old.columns])


def _objective_name(contents: Contents, k: int) -> str:
    return f"the objective {contents.objectives[k].name}{contents.where(k)}"


def _maximizes(contents: Contents) -> bool:
    pairs = enumerate(contents.objectives)
    senses = {not objective.is_minimizing(): k for k, objective in pairs if objective is not None}
    if len(senses) > 1:
        raise InputError(
            f"{_objective_name(contents, senses[False])} minimises, but "
            f"{_objective_name(contents, senses[True])} maximises; give them one sense"
        )
    return True in senses


def _columns(contents: Contents, mentioned: list[Any]) -> np.ndarray:
    """The variables' columns. Those declared outside the active blocks get new ones."""
    columns = positions(contents.variables, mentioned)
    outsiders: dict[int, int] = {}
    for k in np.flatnonzero(columns < 0).tolist():
        if id(mentioned[k]) not in outsiders:
            check_is_plain(mentioned[k])
            outsiders[id(mentioned[k])] = len(contents.variables)
            contents.variables.append(mentioned[k])
        columns[k] = outsiders[id(mentioned[k])]
    return columns


def check_numbers(flat: FlatModel) -> None:
    """Refuse a coefficient that is not finite, or a side or a bound that is no number."""

    def row(i: Any) -> str:
        return flat.row_name(i) + flat.contents.home(i, "rows")

    def column(j: Any) -> str:
        return flat.column_name(j) + flat.contents.home(j, "columns")

    def refuse(what: str, value: float) -> InputError:
        return InputError(f"{what} is {value}; correct the data that it comes from")

    if (k := first_of(~np.isfinite(flat.matrix.data))) is not None:
        i, j = entry_rows(flat.matrix)[k], flat.matrix.indices[k]
        raise refuse(f"the coefficient of {flat.column_name(j)} in {row(i)}", flat.matrix.data[k])
    if (k := first_of(~np.isfinite(flat.cost))) is not None:
        raise refuse(f"the objective's coefficient of {column(k)}", flat.cost[k])
    if (k := first_of(~np.isfinite(flat.hessian.data))) is not None:
        what = f"the objective's quadratic coefficient of {column(flat.hessian.indices[k])}"
        raise refuse(what, flat.hessian.data[k])
    for each in flat.terms:
        numbers = np.column_stack([each.coefficient, each.constants])
        if len(faults := np.argwhere(~np.isfinite(numbers))):
            k, c = faults[0]
            home = "the objective" if each.row[k] == OBJECTIVE else row(each.row[k])
            what = f"a constant beside {flat.column_name(each.columns[k, 0])} in {home}"
            raise refuse(what, numbers[k, c])
    if (k := first_of(np.isnan(flat.row_lower) | np.isnan(flat.row_upper))) is not None:
        raise refuse(f"a side of {row(k)}", np.nan)
    if (k := first_of(np.isnan(flat.lower) | np.isnan(flat.upper))) is not None:
        raise refuse(f"a bound of {column(k)}", np.nan)
