"""Scenarios of a model whose names show none: the parts that its matrix falls into."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....core.problem import FIRST
from ....support.matrices import numbered, rank_among_equals, sorted_distinct
from ...reading.extraction import FlatModel
from ..stages import Reading, find_ties, lowest_connected, of_columns

_LEVELS = 4


def part_readings(flat: FlatModel, first: np.ndarray | None) -> Iterator[tuple[Reading, bool]]:
    """The parts that are left without the declared first stage, or else the busiest columns.

    Each reading comes with whether it is the only one that the declaration allows.
    """
    n = len(flat.cost)
    if first is not None:
        yield _of_parts(flat, first)
    original = lowest_connected(n, *find_ties(flat)[1:])
    degree = np.bincount(original[flat.pattern.columns], minlength=n)[original]
    levels = sorted_distinct(degree[degree > 0])
    gaps = np.argsort(-levels[1:] / (levels[:-1] + 1), kind="stable")
    for level in levels[1:][gaps[:_LEVELS]]:
        yield _of_parts(flat, (degree >= level) | (False if first is None else first))[0], False


def _of_parts(flat: FlatModel, first: np.ndarray) -> tuple[Reading, bool]:
    n, m = len(flat.cost), len(flat.row_lower)
    own = flat.used & ~first
    rows, columns = flat.pattern

    def parts(joining: np.ndarray) -> np.ndarray:
        leaders = lowest_connected(n + m, columns[joining], n + rows[joining])[:n]
        return numbered(leaders[own])[1]

    part = parts(own[columns])
    # Long rows that join nearly everything may be budgets or expectations.
    long = np.bincount(rows, own[columns], m) > np.sqrt(own.sum()) + 1
    if long.any() and np.bincount(part).max() > own.sum() / 2:
        part = parts(own[columns] & ~long[rows])

    # A scenario often falls into several parts. Parts of one size that use the same first-stage
    # columns are taken to be one part of different scenarios.
    marks = np.random.default_rng(0).integers(2**20, size=n)
    row_marks = np.bincount(rows, (marks * first)[columns], m)
    column_marks = 1 + np.bincount(columns, 1 + row_marks[rows] * ~long[rows], n)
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
