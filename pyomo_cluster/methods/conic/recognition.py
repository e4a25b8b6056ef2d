"""Which of a problem's nonlinear terms are cones. With P a quadratic that is never negative:

    P <= A B       a row, where the affine A and B are known not to be negative; they may be equal
    P              a convex quadratic in a row, beside anything linear
    sqrt(P)        a norm
    P / B          where B is known not to be negative

The last three must be held down, by their row or by the objective.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.extensive import Program, extensive_form, extensive_terms, extensive_vector
from ...core.problem import TwoStageProblem, stages_of
from ...core.tolerances import ROUNDING, SAME_PRODUCT
from ...formulas.terms import OBJECTIVE
from ...presolve.reduction import Reduction, unreduced
from ...support.matrices import entry_rows
from ...support.ranks import Ranks
from .quadratics import (
    Formulas,
    NotConic,
    Products,
    Squares,
    as_squares,
    constants,
    scaled,
    stacked,
)

ROW, QUOTIENT, NORM, COST = range(4)
"""The kinds above, of which a convex quadratic is P / 1; and squares in the objective."""


class Heads(NamedTuple):
    """What bounds each quadratic: `upper * lower` for a ROW, and `lower` for a QUOTIENT.

    A QUOTIENT or a NORM stands in its `row` with its `weight`. That of a ROW is 1 for <=, else -1.
    The first stage's come first.
    """

    number: np.ndarray
    kind: np.ndarray
    row: np.ndarray
    home: np.ndarray
    weight: np.ndarray
    upper: sp.csr_array
    lower: sp.csr_array


def homes_of(problem: TwoStageProblem) -> tuple[np.ndarray, np.ndarray]:
    """Of the extensive form's columns, and of its rows."""
    stages = stages_of(problem)
    counts = [stage.n_scenarios for stage in stages]
    sizes = np.repeat([(stage.n_columns, stage.n_rows) for stage in stages], counts, axis=0)
    sizes[0, 1] += problem.n_linking
    return np.arange(len(sizes)).repeat(sizes[:, 0]), np.arange(len(sizes)).repeat(sizes[:, 1])


def cones_of(reduction: Reduction, ranks: Ranks) -> tuple[Heads, Squares] | None:
    """Those of the original, with the signs that presolve's bounds give. Collective.

    None unless all terms are of these kinds, and all ranks read the first stage's alike.
    """
    try:
        heads, squares = _Recognition(
            unreduced(reduction.original).problem, reduction.problem
        ).cones()
    except NotConic:
        ranks.gather(None)
        return None
    own = heads.kind[heads.home == 0].tolist(), heads.row[heads.home == 0].tolist()
    return (heads, squares) if all(other == own for other in ranks.gather(own)) else None


class _Recognition:
    """A row's quadratic has the row's number. The others follow those."""

    def __init__(self, problem: TwoStageProblem, tightened: TwoStageProblem) -> None:
        self._problem, self._terms = problem, extensive_terms(problem)
        lower, upper = (extensive_vector(problem, f"row_{side}") for side in ("lower", "upper"))
        self._sense = np.append(np.isfinite(upper) * 1.0 - np.isfinite(lower), 1.0)
        self._side = np.where(np.isfinite(upper), upper, lower)
        is_free = np.append(np.isinf(self._side), False)
        firsts = np.cumsum([0, *(stage.n_scenarios for stage in stages_of(problem))])
        homes = [
            k + t.scenario
            for k, s in zip(firsts, stages_of(problem), strict=False)
            for t in s.terms
        ]
        self._homes = [own[~is_free[t.row]] for t, own in zip(self._terms, homes, strict=True)]
        self._terms = [each.take(~is_free[each.row]) for each in self._terms]
        if not all(self._sense[each.row].all() for each in self._terms):
            raise NotConic
        self._row_homes = homes_of(problem)[1]
        self._bounds = np.array(
            [np.append(extensive_vector(tightened, k), 1) for k in ("lower", "upper")]
        )
        self._width = self._bounds.shape[1]

    @cached_property
    def _form(self) -> Program:
        return extensive_form(self._problem)

    def cones(self) -> tuple[Heads, Squares]:
        m, heads, others, in_rows = len(self._side), [], [], []
        for terms, home in zip(self._terms, self._homes, strict=True):
            formulas, weight = Formulas(terms, self._width), terms.coefficient
            number, root = m + np.arange(len(terms)), terms.formula[-1]
            m, function = m + len(terms), formulas.function()
            if not len(terms):
                continue
            if function:
                others.append(formulas.products(function[0], number, home))
                lower = formulas.forms([function[1]])
                if (weight * self._sense[terms.row] < 0).any() or (self._signs(lower) <= 0).any():
                    raise NotConic
                kind = np.full(len(terms), NORM if function[1] is None else QUOTIENT)
                heads.append(Heads(number, kind, terms.row, home, weight, lower, lower))
                continue
            is_cost = terms.row == OBJECTIVE
            own = formulas.products(root, np.where(is_cost, number, terms.row), home)
            own = own._replace(
                factor=own.factor * np.resize(weight * self._sense[terms.row], len(own.factor))
            )
            in_rows.append(own.take(own.owner < len(self._side)))
            if is_cost.any():
                others.append(own.take(own.owner >= len(self._side)))
                none = constants(np.zeros(is_cost.sum()), self._width)
                places = number[is_cost], np.full(is_cost.sum(), COST), terms.row[is_cost]
                heads.append(Heads(*places, home[is_cost], weight[is_cost], none, none))
        squares = [_convex(stacked(others))] if others else []
        in_rows.append(self._no_products())
        taken = np.concatenate([[OBJECTIVE], *(each.row for each in heads)])
        more_heads, more_squares = self._quadratic_rows(stacked(in_rows), taken)
        every = stacked([*heads, *more_heads])
        order, place = np.lexsort((every.number, every.home > 0)), np.zeros(m, dtype=int)
        every, parts = Heads(*(each[order] for each in every)), stacked([*squares, *more_squares])
        place[every.number] = np.arange(len(order))
        return every, parts._replace(owner=place[parts.owner])

    def _no_products(self) -> Products:
        none, empty = np.zeros(0, dtype=int), constants(np.zeros(0), self._width)
        return Products(none, none, np.zeros(0), empty, empty)

    def _quadratic_rows(
        self, products: Products, taken: np.ndarray
    ) -> tuple[list[Heads], list[Squares]]:
        """Each as P <= A B if it is one, and has no other cone in it. The rest must be convex."""
        is_head, signs = self._heads_among(products, taken)
        head = products.take(is_head)
        rest = products.take(np.isin(products.owner, head.owner) & ~is_head)
        squares, failed = as_squares(stacked([rest, *self._linear_parts(head.owner)]))
        kept = ~np.isin(head.owner, failed)
        rows, root = head.owner[kept], np.sqrt(np.abs(head.factor[kept]))
        upper, lower = (
            scaled(root * sign[is_head][kept], forms[kept])
            for sign, forms in zip(signs, (head.left, head.right), strict=True)
        )
        cones = Heads(
            rows,
            np.full(len(rows), ROW),
            rows,
            self._row_homes[rows],
            self._sense[rows],
            upper,
            lower,
        )
        if len(failed):
            squares = Squares(*(each[np.isin(squares.owner, rows)] for each in squares))

        convex = products.take(~np.isin(products.owner, rows))
        if not len(rows := np.unique(convex.owner)):
            return [cones], [squares]
        # P = size * (P / size) keeps the cone's two factors alike where P is near the row's side.
        size = np.sqrt(np.where(self._side[rows], np.abs(self._side[rows]), 1.0))
        lower, kind = constants(size, self._width), np.full(len(rows), QUOTIENT)
        plain = Heads(
            rows, kind, rows, self._row_homes[rows], self._sense[rows] * size, lower, lower
        )
        return [cones, plain], [squares, _convex(convex)]

    def _heads_among(
        self, products: Products, taken: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each row's product that is never positive, if one stands out; and the factors' signs.

        A square stands out, and so does a product that has a variable to itself.
        """
        owner, is_square, count = products.owner, products.is_square, len(self._side)
        may = (~is_square | (products.factor < 0)) & ~np.isin(owner, taken)
        signs = [np.zeros(len(owner)), np.zeros(len(owner))]
        chosen = products.take(may)
        signs[0][may] = self._signs(chosen.left)
        signs[1][may] = signs[0][may] if chosen.left is chosen.right else self._signs(chosen.right)
        may &= products.factor * signs[0] * signs[1] < 0
        if (np.bincount(owner, may, count) > 1).any():
            cells = sp.csr_array(abs(products.left) + abs(products.right))[:, :-1]
            keys = owner[rows := entry_rows(cells)] * self._width + cells.indices
            _, cell, uses = np.unique(keys, return_inverse=True, return_counts=True)
            stands_out = is_square | (np.bincount(rows, uses[cell] == 1, len(owner)) > 0)
            may &= stands_out | (np.bincount(owner, may, count)[owner] == 1)
        return may & (np.bincount(owner, may, count)[owner] == 1), signs

    def _linear_parts(self, rows: np.ndarray) -> list[Products]:
        """What these rows have beside their terms, with the side, as products."""
        linear = sp.csr_array((len(rows), self._width))
        if _has_entries(self._problem)[rows].any():
            linear = sp.csr_array(self._form.matrix)[rows]
            linear.resize((len(rows), self._width))
        m = self._problem.first.n_rows
        if np.diff(linear.indptr)[(rows >= m) & (rows < m + self._problem.n_linking)].any():
            raise NotConic
        ones, owner = constants(np.ones(len(rows)), self._width), (rows, self._row_homes[rows])
        sense, side = self._sense[rows], self._side[rows]
        return [
            Products(*owner, sense, linear, ones).take(np.diff(linear.indptr) > 0),
            Products(*owner, -sense * side, ones, ones).take(side != 0),
        ]

    def _signs(self, forms: sp.csr_array) -> np.ndarray:
        """1 for a form that is never negative, -1 for one that is never positive, or else 0.

        Either the bounds show that, or a linear row that is a multiple of the form.
        """
        rows, ends = entry_rows(forms), forms.data * self._bounds[:, forms.indices]
        ends = np.sort(ends, axis=0)
        ends += ROUNDING * np.nan_to_num(np.abs(ends), posinf=0.0) * [[1.0], [-1.0]]
        least, most = (np.bincount(rows, end, forms.shape[0]) for end in ends)
        if (unknown := np.flatnonzero((least < 0) & (most > 0))).size:
            least[unknown], most[unknown] = self._ranges_by_rows(forms[unknown])
        return np.where(least >= 0, 1.0, np.where(most <= 0, -1.0, 0.0))

    def _ranges_by_rows(self, forms: sp.csr_array) -> np.ndarray:
        """Multiples of one vector give two random vectors the same ratio of products."""
        form, m = self._form, self._problem.first.n_rows
        probes = np.random.default_rng(0).uniform(1, 2, (self._width - 1, 2))
        usable = np.ones(len(self._side) + 1, dtype=bool)
        usable[np.concatenate([each.row for each in self._terms])] = False
        usable[m : m + self._problem.n_linking] = False
        theirs, own = form.matrix @ probes, forms[:, :-1] @ probes
        offset, ranges = (
            forms[:, -1:].toarray()[:, 0],
            np.repeat([[-np.inf], [np.inf]], len(own), 1),
        )
        keys, wanted = (
            np.where(usable[:-1], theirs[:, 0] / theirs[:, 1], np.inf),
            own[:, 0] / own[:, 1],
        )
        cancellation = (abs(forms[:, :-1]) @ probes / np.abs(own)).sum(axis=1)
        order, leeway = np.argsort(keys), ROUNDING * cancellation * np.abs(wanted)
        starts, stops = (keys[order].searchsorted(wanted + k * leeway) for k in (-1, 1))
        for k in np.flatnonzero(stops > starts):
            rows = order[starts[k] : stops[k]]
            sides = np.array([form.row_lower[rows], form.row_upper[rows]])
            ends = np.sort(sides * own[k, 0] / theirs[rows, 0], axis=0) + offset[k]
            ends[np.abs(ends) <= SAME_PRODUCT * abs(offset[k])] = 0.0
            ranges[:, k] = ends[0].max(), ends[1].min()
        return ranges


def _has_entries(problem: TwoStageProblem) -> np.ndarray:
    """By row of the extensive form, whether its place has a linear entry in any scenario."""
    stages, masks = stages_of(problem), []
    for stage in stages:
        own = np.isin(np.arange(stage.n_rows), np.r_[stage.technology.rows, stage.recourse.rows])
        masks.append(np.tile(own, stage.n_scenarios))
    linked = np.concatenate([stage.linking.rows for stage in stages])
    masks.insert(1, np.isin(np.arange(problem.n_linking), linked))
    return np.concatenate(masks)


def _convex(products: Products) -> Squares:
    squares, failed = as_squares(products)
    if len(failed):
        raise NotConic
    return squares
