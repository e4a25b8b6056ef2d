"""Products of binaries, and of one bounded variable more, as variables of their own.

Four inequalities enclose w = a b over the bounds of a and b (McCormick, 1976). One for each
corner (p, q) of that box compares w with the plane q a + p b - p q. They leave w only its true
value where a factor is at a bound, as a binary always is (Fortet, 1960). A longer product is built
up one factor at a time. The new variables are continuous, so continuous recourse stays so.

A stage's variables are numbered here as the first stage's, followed in a group by its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..checks.validation import nonconvex_variable
from ..core.problem import (
    Stage,
    TwoStageProblem,
    is_discrete,
    is_nonlinear,
    stages_of,
    unchecked,
    with_stages,
)
from ..core.reshaping import (
    EnlargedNames,
    assembled,
    side_by_side,
    with_columns,
    with_rows,
    without_hessians,
)
from ..formulas.polynomials import multiplied_out
from ..formulas.sums import squared_sums
from ..formulas.terms import OBJECTIVE, NonlinearTerms, linking, united
from ..support.matrices import MatrixStack, numbered, scattered
from ..support.ranks import Ranks

_NO_FACTOR = -1


class _Variables:
    """The bounds and kinds of a stage's variables, after those of `top` if that is given."""

    def __init__(self, stage: Stage, top: Stage | None) -> None:
        stages = [top, stage] if top else [stage]
        self.n_first = top.n_columns if top else 0
        self.lower, self.upper, integer = np.broadcast_arrays(
            side_by_side(*(s.lower for s in stages)),
            side_by_side(*(s.upper for s in stages)),
            side_by_side(
                *(np.zeros(s.n_columns) if s.integer is None else s.integer for s in stages)
            ),
        )
        self.bounded = np.isfinite(self.lower) & np.isfinite(self.upper)
        fixed = (self.lower == self.upper) & (self.lower == np.rint(self.lower))
        self.binary = ((integer != 0) | fixed) & (self.lower >= 0) & (self.upper <= 1)


class _Monomials(NamedTuple):
    """As `NonlinearTerms`. The `factors`, (K, degree), are in falling order, then `_NO_FACTOR`."""

    scenario: np.ndarray
    row: np.ndarray
    coefficient: np.ndarray
    factors: np.ndarray

    def take(self, chosen: np.ndarray) -> _Monomials:
        return _Monomials(*(array[chosen] for array in self))


def without_products(problem: TwoStageProblem, ranks: Ranks) -> TwoStageProblem:
    """The problem with each such product linearised. Other terms stay. Collective.

    A convex objective stays whole unless all its products can go, since the rest may not be convex.
    """
    is_curved = ranks.any(is_nonlinear(problem) or problem.is_quadratic)
    if not (is_curved and ranks.any(is_discrete(problem))):
        return problem
    stages = stages_of(problem)
    top = stages[0]
    variables = [_Variables(stage, None if stage is top else top) for stage in stages]
    parted = list(map(_with_products_as_terms, stages, variables))
    stays_quadratic = ranks.any(any(s.hessian.nnz or s.cross_hessian.nnz for s in parted))
    if not stays_quadratic or nonconvex_variable(problem, ranks):
        stages = parted
    (first, first_own), *later = map(_without_monomials, stages, variables)
    if not ranks.any(len(first_own.row) + sum(len(own.row) for _, own in later)):
        return problem

    groups, lifted = [], []
    for group, own in later:
        # What a scenario adds to the objective or to a linking row by x alone is the first stage's.
        shared = (own.row < 0) & (own.factors[:, 0] < top.n_columns)
        weight = np.where(own.row == OBJECTIVE, group.probability[own.scenario], 1.0)
        weighted = own._replace(scenario=0 * own.scenario, coefficient=weight * own.coefficient)
        lifted.append(weighted.take(shared))
        groups.append(_linearized(group, top, own.take(~shared)))
    first_own = _joined([first_own, *(each for part in ranks.gather(lifted) for each in part)])
    constants = first_own.take((first_own.row < 0) & (first_own.factors[:, 0] == _NO_FACTOR))
    sums = np.bincount(OBJECTIVE - constants.row, constants.coefficient, 1 + problem.n_linking)
    return with_stages(
        problem,
        [_linearized(first, None, first_own), *groups],
        constant=problem.constant + float(sums[0]),
        linking_lower=problem.linking_lower - sums[1:],
        linking_upper=problem.linking_upper - sums[1:],
        names=EnlargedNames(problem, lambda *_: "a product of variables"),
    )


def _with_products_as_terms(stage: Stage, variables: _Variables) -> Stage:
    """The stage with those quadratic costs that can be linearised among its nonlinear terms."""
    binary, bounded, going, staying = variables.binary, variables.bounded, {}, {}
    for name, start in (("hessian", variables.n_first), ("cross_hessian", 0)):
        stack = getattr(stage, name)
        i, j = variables.n_first + stack.rows, start + stack.columns
        exact = (binary[:, i] & bounded[:, j]) | (bounded[:, i] & binary[:, j])
        goes = (exact | (stack.values == 0)).all(axis=0)
        going[name], staying[name] = _entries(stack, goes), _entries(stack, ~goes)
    return unchecked(without_hessians(unchecked(stage, **going)), **staying)


def _entries(stack: MatrixStack, chosen: np.ndarray) -> MatrixStack:
    entries = stack.rows[chosen], stack.columns[chosen], stack.values[:, chosen]
    return MatrixStack.from_entries(stack.shape, *entries)


def _without_monomials(stage: Stage, variables: _Variables) -> tuple[Stage, _Monomials]:
    """The stage without the terms that can be linearised, and their monomials."""
    staying, going = [], []
    for terms in stage.terms:
        monomials, term, exact = _monomials_of(terms, variables)
        staying.append(terms.take(~exact))
        going.append(monomials.take(exact[term] & (monomials.coefficient != 0)))
    return unchecked(stage, terms=united(staying)), _joined(going)


def _monomials_of(
    terms: NonlinearTerms, variables: _Variables
) -> tuple[_Monomials, np.ndarray, np.ndarray]:
    """The terms' monomials, the term of each, and whether each term can be linearised.

    The square of a long sum is left to `without_squares`.
    """
    count = len(terms)
    polynomial = None if squared_sums(terms) else multiplied_out(terms)
    if not polynomial:
        return _joined([]), np.zeros(0, dtype=int), np.zeros(count, dtype=bool)
    degree, term = max(map(len, polynomial)), np.repeat(np.arange(count), len(polynomial))
    places = np.array([[*each, *[_NO_FACTOR] * (degree - len(each))] for each in polynomial])
    columns = np.where(terms.columns < 0, ~terms.columns, variables.n_first + terms.columns)
    factors = np.where(places == _NO_FACTOR, _NO_FACTOR, columns[:, places]).reshape(-1, degree)
    coefficient = (np.column_stack([*polynomial.values()]) * terms.coefficient[:, None]).ravel()

    s = terms.scenario[term, None] % len(variables.binary)
    factors = -np.sort(-factors)
    repeats = np.diff(factors, prepend=_NO_FACTOR) == 0
    factors = -np.sort(-np.where(repeats & variables.binary[s, factors], _NO_FACTOR, factors))
    present = factors != _NO_FACTOR
    others = (present & ~variables.binary[s, factors]).sum(axis=1)
    bounded = (~present | variables.bounded[s, factors]).all(axis=1)
    exact = (present.sum(axis=1) <= 1) | ((others <= 1) & bounded) | (coefficient == 0)
    exact &= np.isfinite(coefficient)
    monomials = _Monomials(terms.scenario[term], terms.row[term], coefficient, factors)
    return monomials, term, exact.reshape(count, -1).all(axis=1)


def _joined(parts: Sequence[_Monomials]) -> _Monomials:
    none = np.zeros(0, dtype=int)
    parts = [_Monomials(none, none, np.zeros(0), none[:, None]), *parts]
    degree = max(each.factors.shape[1] for each in parts)

    def padded(each: _Monomials) -> _Monomials:
        padding = (0, 0), (0, degree - each.factors.shape[1])
        return each._replace(factors=np.pad(each.factors, padding, constant_values=_NO_FACTOR))

    return _Monomials(*map(np.concatenate, zip(*map(padded, parts), strict=True)))


def _linearized(stage: Stage, top: Stage | None, monomials: _Monomials) -> Stage:
    """The stage with the monomials added, but for constants in the objective or in linking rows."""
    if not len(monomials.row):
        return stage
    s, row, coefficient, factors = monomials
    column, n_first = factors[:, 0].copy(), top.n_columns if top else 0
    for factor in factors.T[1:]:
        if (longer := factor != _NO_FACTOR).any():
            width = n_first + stage.n_columns
            pairs, place = numbered(column[longer] * width + factor[longer])
            stage = _with_envelopes(stage, _Variables(stage, top), *np.divmod(pairs, width))
            column[longer] = width + place

    count, own, in_row = stage.n_scenarios, column - n_first, row >= 0
    stacks = {}
    for name, k, i, j in (
        ("technology", in_row & (column >= 0) & (own < 0), row, column),
        ("recourse", in_row & (own >= 0), row, own),
        ("linking", (row < OBJECTIVE) & (own >= 0), linking(row), own),
    ):
        stack = getattr(stage, name)
        more = scattered(stack.shape, count, s[k], i[k], j[k], coefficient[k])
        stacks[name] = assembled(stack.shape, (stack, 0, 0), (more, 0, 0))
    cost, constant = np.zeros((count, stage.n_columns)), np.zeros((count, stage.n_rows))
    for table, k, j in (
        (cost, (row == OBJECTIVE) & (own >= 0), own),
        (constant, in_row & (column == _NO_FACTOR), row),
    ):
        np.add.at(table, (s[k], j[k]), coefficient[k])
    sides = {"row_lower": stage.row_lower - constant, "row_upper": stage.row_upper - constant}
    return replace(stage, cost=stage.cost + cost, **sides, **stacks)


def _with_envelopes(stage: Stage, variables: _Variables, a: np.ndarray, b: np.ndarray) -> Stage:
    """The stage with a column for each product of variables `a` and `b`, and its inequalities."""
    # A scenario in which a factor has no bound does not use the product, which is zero there.
    bounded, n_first = variables.bounded[:, a] & variables.bounded[:, b], variables.n_first
    low_a, high_a, low_b, high_b = (
        np.where(bounded, bound[:, j], 0.0)
        for j in (a, b)
        for bound in (variables.lower, variables.upper)
    )
    corners = [(low_a, low_b, 1), (high_a, high_b, 1), (low_a, high_b, -1), (high_a, low_b, -1)]
    values = np.array([p * q for p, q, _ in corners])
    w = n_first + stage.n_columns + np.arange(len(a))
    stage = with_columns(stage, np.zeros(len(a)), values.min(axis=0), values.max(axis=0))
    for p, q, sign in corners:
        k = np.flatnonzero(p.any(axis=0) | q.any(axis=0))  # The others repeat a bound of w.
        p, q = p[:, k], q[:, k]
        rows, columns = np.tile(np.arange(len(k)), 3), np.r_[w[k], a[k], b[k]]
        entries, own = sign * np.hstack([np.ones(p.shape), -q, -p]), columns >= n_first
        technology, recourse = (
            MatrixStack.from_entries((len(k), width), rows[e], columns[e] - start, entries[:, e])
            for e, start, width in (
                (~own, 0, stage.technology.shape[1]),
                (own, n_first, stage.n_columns),
            )
        )
        stage = with_rows(stage, technology, recourse, -sign * p * q, np.inf)
    return stage
