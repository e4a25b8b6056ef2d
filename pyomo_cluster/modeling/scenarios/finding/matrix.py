"""Scenarios of a model whose names show none: the parts that its matrix falls into."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....core.problem import FIRST
from ....support.matrices import numbered, rank_among_equals, sorted_distinct
from ...reading.extraction import FlatModel, Pattern
from ..stages import Reading, find_ties, lowest_connected, of_columns

_LEVELS = 4


def part_readings(flat: FlatModel, first: np.ndarray | None) -> Iterator[tuple[Reading, bool]]:
    """The parts that are left without the declared first stage, or else the busiest columns.

    Each reading comes with whether it is the only one that the declaration allows.
    """
    for mask in _first_stages(flat, first):
        reading, alike = _of_parts(flat, mask, flat.pattern, 1.0)
        yield reading, alike and mask is first


def rival_readings(flat: FlatModel, first: np.ndarray | None) -> Iterator[Reading]:
    """The readings that an index may hide, as when each scenario has Vars of its own.

    Parts are alike here only if their entries have the same signs, which sets a shortage apart from
    a surplus. A row that only adds up like columns may be an expectation, and so joins nothing.
    """
    (rows, columns), m = flat.pattern, len(flat.row_lower)
    sense = np.where(np.isinf(flat.row_lower), -1, 1)
    signs = np.sign(flat.matrix[rows, columns]) * sense[rows] if len(rows) else np.zeros(0)
    factors, starts = 2 + signs, rows.searchsorted(rows)
    for mask in _first_stages(flat, first):
        marks = _column_marks(flat, mask, _are_long(flat, mask), factors)[columns] * factors
        mixed = np.bincount(rows, mask[columns] | (marks != marks[starts]), m) > 0
        yield _of_parts(flat, mask, Pattern(rows[mixed[rows]], columns[mixed[rows]]), factors)[0]


def _first_stages(flat: FlatModel, first: np.ndarray | None) -> Iterator[np.ndarray]:
    """Masks of the declared first stage, and of that with more and more of the busiest columns."""
    n = len(flat.cost)
    if first is not None:
        yield first
    original = lowest_connected(n, *find_ties(flat)[1:])
    degree = np.bincount(original[flat.pattern.columns], minlength=n)[original]
    levels = sorted_distinct(degree[degree > 0])
    gaps = np.argsort(-levels[1:] / (levels[:-1] + 1), kind="stable")
    for level in levels[1:][gaps[:_LEVELS]]:
        yield (degree >= level) | (False if first is None else first)


def _column_marks(
    flat: FlatModel, first: np.ndarray, long: np.ndarray, factors: np.ndarray | float
) -> np.ndarray:
    """Equal for columns whose rows have the same first-stage columns, apart from `long` rows.

    `factors` has a number for each entry of the pattern, and those must agree too.
    """
    (rows, columns), n = flat.pattern, len(flat.cost)
    marks = np.random.default_rng(0).integers(2**20, size=n)
    row_marks = np.bincount(rows, (marks * first)[columns] * factors, len(flat.row_lower))
    return 1 + np.bincount(columns, factors * (1 + row_marks * ~long)[rows], n)


def _are_long(flat: FlatModel, first: np.ndarray) -> np.ndarray:
    (rows, columns), own = flat.pattern, flat.used & ~first
    return np.bincount(rows, own[columns], len(flat.row_lower)) > np.sqrt(own.sum()) + 1


def _of_parts(
    flat: FlatModel, first: np.ndarray, joints: Pattern, factors: np.ndarray | float
) -> tuple[Reading, bool]:
    """The parts that the entries `joints` hold together, and whether all of them are alike."""
    n, m = len(flat.cost), len(flat.row_lower)
    own = flat.used & ~first
    rows, columns = joints

    def parts(joining: np.ndarray) -> np.ndarray:
        leaders = lowest_connected(n + m, columns[joining], n + rows[joining])[:n]
        return numbered(leaders[own])[1]

    part = parts(own[columns])
    # Long rows that join nearly everything may be budgets or expectations.
    long = _are_long(flat, first)
    if long.any() and np.bincount(part).max() > own.sum() / 2:
        part = parts(own[columns] & ~long[rows])

    # A scenario often falls into several parts. Parts of one size that use the same first-stage
    # columns are taken to be one part of different scenarios.
    column_marks = _column_marks(flat, first, long, factors)
    _, kind, counts = np.unique(
        np.bincount(part, column_marks[own]), return_inverse=True, return_counts=True
    )
    scenarios = np.gcd.reduce(counts)
    if scenarios > 1:
        part = (rank_among_equals(kind) // (counts // scenarios)[kind])[part]
    labels = np.full(n, FIRST)
    labels[own] = part
    source = "the parts that the matrix falls into without the first stage"
    return of_columns(flat, source, labels, range(part.max(initial=-1) + 1)), len(counts) == 1
