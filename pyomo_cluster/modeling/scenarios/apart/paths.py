"""A model's scenarios one by one, each with its own copies of what the problem has merged."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ....core.problem import FIRST, FirstStage, TwoStageProblem
from ....core.scenario_paths import Paths, Scenarios
from ....errors import InputError
from ....formulas.terms import OBJECTIVE, united
from ....support.matrices import MatrixStack, scattered, shared_if_equal
from ....support.names import Names
from ....support.positions import first_of
from ...reading.extraction import FlatModel
from ..building.arrangement import Arrangement
from ..building.grouping import PADDING, Arranger, on_first_stage, per_unit, scenario_group
from ..building.merging import first_equal_rows
from ..building.placing import with_terms
from ..indices import line_up, slot_labels
from ..stages import LINKING, Stages, joined_by_terms, row_owners
from .doubts import cost_doubts
from .objective import Shares, nonlinear_costs


def scenarios_of(
    model: Arrangement, p: np.ndarray, shares: Shares, x: np.ndarray, problem: TwoStageProblem
) -> Scenarios:
    """The problem's scenarios. `x` gives each flat column's place in its first stage, or -1."""
    flat, stages, n0 = model.flat, model.stages, problem.first.n_columns
    names, leaves, n = stages.reading.names, stages.leaves, len(flat.cost)
    _refuse_products(flat, stages, shares)
    home = row_owners(flat, leaves)
    home = np.where(home == FIRST, stages.reading.rows, home)
    live = np.ones(len(home), dtype=bool)
    live[stages.ties] = False
    sides = model.merged.flat
    common, linking = (np.flatnonzero(live & (home == kind)) for kind in (FIRST, LINKING))
    common = np.unique(first_equal_rows(sides, common))
    home[~live] = FIRST
    kinds = model.indices.variables, model.indices.constraints
    slots = [line_up(k, owner, owner) for k, owner in zip(kinds, (leaves, home), strict=True)]
    labels = [
        slot_labels(model.indices, *each) for each in zip(kinds, (leaves, home), slots, strict=True)
    ]
    # A row that is idle in one scenario keeps its sides, which count in the scenarios' mean.
    idle = np.isinf(sides.row_lower) & np.isinf(sides.row_upper)
    bare = replace(
        flat,
        row_lower=np.where(idle, np.minimum(flat.row_lower, 0), flat.row_lower),
        row_upper=np.where(idle, np.maximum(flat.row_upper, 0), flat.row_upper),
    )
    owned = np.where(flat.used, leaves, FIRST), slots[0]
    arranger = Arranger(
        flat.matrix, sp.csr_array((n, n)), len(names), owned, (home, slots[1]), (x, n0), linking
    )

    groups, paths, members_of, ragged = [], [], [], False
    layouts = []
    for whole in model.layouts:
        members = np.flatnonzero(np.isin(stages.scenarios, whole.members))
        layout, number = arranger.layout(members), np.full(len(names) + 1, -1)
        layouts.append(layout)
        number[members] = np.arange(len(members))
        costs = _Costs(shares, number, p[members], x, arranger.place, n0, layout.columns.shape[1])
        groups.append(replace(scenario_group(bare, layout, p[members]), **costs.of_recourse()))
        place = np.full(n + 1, PADDING)
        place[whole.columns] = np.arange(whole.columns.shape[1])
        place[PADDING] = PADDING
        tables = zip(labels, slots, (layout.columns, layout.rows), strict=True)
        own = [[words[k] for k in at[table.max(axis=0)]] for words, at, table in tables]
        lower, upper = _own_bounds(flat, stages, x, number, n0)
        paths.append(
            Paths(
                np.searchsorted(whole.members, stages.scenarios[members]),
                shared_if_equal(place[np.append(stages.original, PADDING)[layout.columns]]),
                *costs.of_first_stage(),
                lower,
                upper,
                labels=(own[0], own[1]),
                present=shared_if_equal(layout.columns != PADDING),
            )
        )
        members_of.append([names[s] for s in members.tolist()])
        ragged |= bool((layout.rows == PADDING).any())

    rows = (
        on_first_stage(flat.matrix, common, x, n0),
        sides.row_lower[common],
        sides.row_upper[common],
    )
    apart = TwoStageProblem(
        FirstStage(np.zeros(n0), *rows, lower=-np.inf),
        groups,
        linking_matrix=on_first_stage(flat.matrix, linking, x, n0),
        linking_lower=sides.row_lower[linking],
        linking_upper=sides.row_upper[linking],
        maximize=problem.maximize,
        names=Names(
            scenarios=members_of, scenario_columns=[k.labels[0] for k in paths if k.labels]
        ),
        comm=problem.comm,
    )
    terms = [
        *(each.take(each.row != OBJECTIVE) for each in flat.terms),
        *nonlinear_costs(shares, p),
    ]
    apart = with_terms(apart, flat, united(terms), layouts, (x, common, linking))
    return Scenarios(apart, paths, tuple(cost_doubts(flat, stages, p, shares, ragged, home)))


class _Costs:
    """The objectives of the scenarios that `number` places in one group."""

    def __init__(
        self,
        shares: Shares,
        number: np.ndarray,
        p: np.ndarray,
        x: np.ndarray,
        place: np.ndarray,
        n_first: int,
        n: int,
    ) -> None:
        self._shares, self._owner = shares, number[shares.owner]
        self._values = shares.value.copy()
        self._values[list(shares.nonlinear)] = 0.0
        self._p = p if shares.weighted else np.ones(len(p))
        self._stage = np.append(np.where(x >= 0, 1, 2), 0)  # of ONE, of x and of y
        self._place, self._widths = np.append(place, 0), (1, n_first, n)

    def of_recourse(self) -> dict[str, np.ndarray | MatrixStack]:
        cost, hessian, cross = self._stack(2, 0), self._stack(2, 2), self._stack(2, 1)
        return {"cost": _dense(cost), "hessian": hessian, "cross_hessian": cross}

    def of_first_stage(self) -> tuple[np.ndarray, np.ndarray, MatrixStack]:
        return _dense(self._stack(0, 0))[:, 0] / 2, _dense(self._stack(1, 0)), self._stack(1, 1)

    def _stack(self, row_stage: int, column_stage: int) -> MatrixStack:
        """A block of the second derivatives by (1, x, y): the scenario's own plus the common."""
        shares, count = self._shares, len(self._p)
        i, j = np.r_[shares.left, shares.right], np.r_[shares.right, shares.left]
        inside = (self._stage[i] == row_stage) & (self._stage[j] == column_stage)
        owner, values = np.tile(self._owner, 2), np.tile(self._values, 2)
        i, j = self._place[i], self._place[j]
        shape = self._widths[row_stage], self._widths[column_stage]
        k = inside & (owner >= 0)
        own = scattered(shape, count, owner[k], i[k], j[k], values[k])
        table = per_unit(own.values, self._p)
        k = inside & np.tile(shares.owner == FIRST, 2)
        common = MatrixStack.from_entries(shape, i[k], j[k], values[k])
        table = np.hstack([table, np.broadcast_to(common.values, (len(table), common.nnz))])
        rows, columns = np.r_[own.rows, common.rows], np.r_[own.columns, common.columns]
        return MatrixStack.from_entries(shape, rows, columns, table)


def _dense(stack: MatrixStack) -> np.ndarray:
    """The vectors that a stack of single columns holds."""
    vectors = np.zeros((len(stack.values), stack.shape[0]))
    vectors[:, stack.rows] = stack.values
    return vectors


def _own_bounds(
    flat: FlatModel, stages: Stages, x: np.ndarray, number: np.ndarray, n_first: int
) -> Iterator[np.ndarray]:
    """Each scenario's bounds on x. A copy that is fixed fixes the decision for all."""
    owner = np.where(flat.fixed, FIRST, stages.reading.columns)
    if not stages.reading.own_models:  # a variable without copies is everybody's
        owner[np.bincount(stages.original, minlength=len(x))[stages.original] == 1] = FIRST
    common = flat.used & (x >= 0) & (owner == FIRST)
    own = flat.used & (x >= 0) & (number[owner] >= 0)
    for sign, bounds in ((1, flat.lower), (-1, -flat.upper)):
        tightest = np.full((1, n_first), -np.inf)
        np.maximum.at(tightest[0], x[common], bounds[common])
        if own.any():
            tightest = np.repeat(tightest, number.max() + 1, axis=0)
            np.maximum.at(tightest, (number[owner[own]], x[own]), bounds[own])
        yield sign * shared_if_equal(tightest)


def _refuse_products(flat: FlatModel, stages: Stages, shares: Shares) -> None:
    leaves = np.append(stages.leaves, FIRST)
    if len(pairs := joined_by_terms(flat, stages.leaves).T):
        one, other = (stages.reading.names[s] for s in pairs[0])
        raise InputError(
            f"a nonlinear term has variables of the scenarios '{one}' and '{other}', so they "
            "cannot be studied apart; give the term's parts variables of their own, or name other "
            "scenarios with scenarios="
        )
    left, right = leaves[shares.left], leaves[shares.right]
    across = (left != right) & (np.minimum(left, right) >= 0) & (shares.value != 0)
    if (k := first_of(across)) is not None:
        one, other = flat.column_name(shares.left[k]), flat.column_name(shares.right[k])
        raise InputError(
            f"the objective multiplies {one} by {other}, of another scenario, so the scenarios "
            "have no costs of their own to study; remove the term, or name others with scenarios="
        )
