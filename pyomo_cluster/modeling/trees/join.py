"""One first stage for all ranks, from the part of it that each rank's scenarios declare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.problem import FIRST, FirstStage, OrderedSet, TwoStageProblem, distinct_sets
from ...formulas.terms import OBJECTIVE, NonlinearTerms, terms_by_row, united
from ...support.matrices import MatrixStack
from ...support.names import Names
from ...support.ranks import Ranks


def join(
    own: TwoStageProblem, labels: Sequence[str], maximize: bool, ranks: Ranks
) -> tuple[TwoStageProblem, np.ndarray, np.ndarray]:
    """Add up the first stages' costs, intersect their bounds and unite their rows. Collective.

    `labels` name this rank's first-stage columns. They are the same on every rank that has
    scenarios, though perhaps in another order. The common problem comes with the places in it of
    this rank's first columns and rows.
    """
    names = next(filter(None, ranks.gather(list(labels))), [])
    n, number = len(names), {name: j for j, name in enumerate(names)}
    columns = np.array([number[label] for label in labels], dtype=int)
    first = own.first

    def widened(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        wide = np.full(n, fill)
        wide[columns] = values
        return wide

    def renumbered(stack: MatrixStack) -> MatrixStack:
        shape = (stack.shape[0], n)
        return MatrixStack.from_entries(shape, stack.rows, columns[stack.columns], stack.values)

    def in_x(terms: NonlinearTerms) -> NonlinearTerms:
        found = terms.columns.copy()
        found[found < 0] = ~columns[~found[found < 0]]
        return replace(terms, columns=found)

    matrix = renumbered(first.matrix).matrix()
    terms = [replace(each, columns=columns[each.columns]) for each in first.terms]
    marks = first.row_lower, first.row_upper, terms_by_row(terms, first.n_rows)
    mine = [
        (tuple(matrix.indices[a:b].tolist()), tuple(matrix.data[a:b].tolist()), *rest)
        for a, b, *rest in zip(matrix.indptr[:-1], matrix.indptr[1:], *marks, strict=True)
    ]
    rows: dict[Any, str] = {}
    for part in ranks.gather([(row, own.names.row(i)) for i, row in enumerate(mine)]):
        for row, name in part:
            rows.setdefault(row, name)
    place = {row: i for i, row in enumerate(rows)}
    curvatures = ranks.gather(renumbered(renumbered(first.hessian).T).matrix())
    own_rows = np.array([place[row] for row in mine], dtype=int)
    start = None if first.start is None or not len(columns) else widened(first.start)
    common_stage = FirstStage(
        cost=ranks.sum(widened(first.cost)),
        matrix=MatrixStack.from_entries(
            (len(rows), n),
            [i for i, row in enumerate(rows) for _ in row[0]],
            [j for row in rows for j in row[0]],
            [value for row in rows for value in row[1]],
        ),
        row_lower=[row[2] for row in rows],
        row_upper=[row[3] for row in rows],
        lower=ranks.max(widened(first.lower, -np.inf)),
        upper=-ranks.max(-widened(first.upper, np.inf)),
        hessian=sum(curvatures, sp.csr_array((n, n))),
        integer=ranks.max(widened(first.integer)),
        terms=_united_terms(terms, own_rows, len(rows), ranks),
        start=next((each for each in ranks.gather(start) if each is not None), None),
    )
    groups = [
        replace(
            g,
            technology=renumbered(g.technology),
            cross_hessian=renumbered(g.cross_hessian),
            terms=[in_x(each) for each in g.terms],
        )
        for g in own.groups
    ]
    common: list[OrderedSet] = []
    private: list[OrderedSet] = []
    for each in own.sets:
        shared, column = each.members.group == FIRST, each.members.column.copy()
        column[shared] = columns[column[shared]]
        each = each._replace(members=each.members._replace(column=column))
        (common if shared.all() else private).append(each)
    problem = TwoStageProblem(
        common_stage,
        groups,
        constant=ranks.sum(own.constant),
        maximize=maximize,
        names=_JoinedNames(names, list(rows.values()), own.names, columns),
        comm=ranks.comm,
        sets=distinct_sets(each for part in ranks.gather(common) for each in part) + private,
    )
    return problem, columns, own_rows


def _united_terms(
    terms: list[NonlinearTerms], places: np.ndarray, size: int, ranks: Ranks
) -> Sequence[NonlinearTerms]:
    """All ranks' costs, and each row's terms from the first rank that has it. Collective."""
    holder = np.full(size, -float(ranks.size))
    holder[places] = -ranks.rank
    gives = np.zeros(len(places) + 1, dtype=bool)
    gives[np.unique(places, return_index=True)[1]] = True
    gives[:OBJECTIVE] &= ranks.max(holder)[places] == -ranks.rank
    gives[OBJECTIVE], places = True, np.append(places, OBJECTIVE)
    own = [replace(each, row=places[each.row]).take(gives[each.row]) for each in terms]
    return united(each for part in ranks.gather(own) for each in part)


class _JoinedNames(Names):
    """The common first stage's names, and this rank's own for its scenarios."""

    def __init__(
        self, columns: Sequence[str], rows: Sequence[str], own: Names, places: np.ndarray
    ) -> None:
        """`places` has the common column for each of this rank's own."""
        super().__init__(columns=columns, rows=rows)
        self._own, self._places = own, places

    def bounded(self, group: int, s: int, j: int, bound: float) -> str:
        own = np.flatnonzero(self._places == j) if group == FIRST else [j]
        return self._own.bounded(group, s, int(own[0]), bound) if len(own) else self.column(j)

    def scenario(self, group: int, s: int) -> str:
        return self._own.scenario(group, s)

    def scenario_column(self, group: int, s: int, j: int) -> str:
        return self._own.scenario_column(group, s, j)

    def scenario_row(self, group: int, s: int, i: int) -> str:
        return self._own.scenario_row(group, s, i)
