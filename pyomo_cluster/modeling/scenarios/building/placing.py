"""A flat model's nonlinear terms, dealt out to the stages of its problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....core.problem import FIRST, TwoStageProblem
from ....formulas.terms import OBJECTIVE, NonlinearTerms, linking, united
from ...reading.extraction import FlatModel
from .grouping import PADDING, GroupLayout

_NOWHERE = -2


def with_terms(
    problem: TwoStageProblem,
    flat: FlatModel,
    terms: Sequence[NonlinearTerms],
    layouts: Sequence[GroupLayout],
    first: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> TwoStageProblem:
    """The problem with terms that are on the flat model's rows and columns.

    A term goes to the stage of its row. In the objective or a linking row it goes to that of its
    variables, or else to the owner that its `scenario` names, counting from one. One in a row that
    the problem lacks is dropped.

    Args:
        first: each flat column's place in x or -1, then the first-stage and the linking rows.
    """
    if not terms:
        return problem
    x, first_rows, linking_rows = first
    count = sum(len(layout.members) for layout in layouts)
    group, member = np.full(count + 1, FIRST), np.zeros(count + 1, dtype=int)
    column_owner, column = np.full(len(x) + 1, FIRST), np.append(~x, 0)
    row_owner, row = np.full((2, len(flat.row_lower) + 1), _NOWHERE)
    for g, layout in enumerate(layouts):
        group[layout.members], member[layout.members] = g, np.arange(len(layout.members))
        for owner, place, table in (
            (column_owner, column, layout.columns),
            (row_owner, row, layout.rows),
        ):
            owner[table], place[table] = layout.members[:, None], np.arange(table.shape[1])
    row_owner[np.r_[first_rows, linking_rows, PADDING]] = FIRST
    row[first_rows], row[PADDING] = np.arange(len(first_rows)), OBJECTIVE
    row[linking_rows] = linking(np.arange(len(linking_rows)))

    found: dict[int, list[NonlinearTerms]] = {g: [] for g in range(FIRST, len(layouts))}
    for each in terms:
        each = each.take(row_owner[each.row] != _NOWHERE)
        owners = np.maximum(row_owner[each.row], column_owner[each.columns].max(axis=1))
        owners = np.where(owners == FIRST, each.scenario - 1, owners)
        each = replace(
            each, scenario=member[owners], row=row[each.row], columns=column[each.columns]
        )
        for g in np.unique(group[owners]).tolist():
            own = each.take(group[owners] == g)
            if g == FIRST:
                found[g].append(replace(own, columns=~own.columns))
            else:
                p = problem.groups[g].probability[own.scenario]
                found[g].append(own.costs_times(1 / np.where(p > 0, p, 1.0)))
    groups = [replace(each, terms=united(found[g])) for g, each in enumerate(problem.groups)]
    return replace(problem, first=replace(problem.first, terms=united(found[FIRST])), groups=groups)
