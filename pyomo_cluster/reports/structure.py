"""The picture of a problem's matrix, by its scenarios and by its pieces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks.validation import check_problem
from ..core.options import parse_options
from ..core.problem import TwoStageProblem, is_nonlinear
from ..core.reshaping import as_minimization
from ..core.run import Run
from ..methods.ipm.scaled import dissection_for
from ..methods.nonlinear.lifting import lifted
from ..methods.nonlinear.outline import in_terms, outline_of
from ..modeling.inputs import translate
from ..presolve.reduction import presolve, unreduced
from ..structure.parts import Part, parts_of
from ..support.progress import as_task
from ..support.ranks import Ranks
from ..support.words import counted
from .drawing import BLUE, GREY, ORANGE, require_matplotlib, short_label

_MOST_PIECES = 8
_PIXELS, _DOT = 600, 3
"""The side of a panel, and the least side of an entry."""

_LEAST_SHARE, _MOST_SHARE = 0.07, 0.4
"""Of an axis, what the shared variables or constraints get if there are pieces beside them."""

_NAME_LENGTH = 24

_Piece = tuple[int, int]
"""A part's number, and a piece's number in it."""


@as_task("finding the structure")
def plot_structure(source: Any, **options: Any) -> Any:
    """The constraint matrix twice: arranged by scenario, and by the pieces that the solver uses.

    Nothing is solved. Each panel shows eight scenarios or pieces at most, and draws what they share
    large enough to see. The pieces are those after presolve. Under MPI, a rank draws its own.

    Args:
        source: a `TwoStageProblem`, a Pyomo model or a `ScenarioTree`.
        options: the solver's options, such as `scenarios`.
    """
    figure = require_matplotlib()(figsize=(9.0, 5.0), layout="constrained")
    options.pop("tee", None)
    run, given = Run(parse_options(options), Ranks()), source
    if not isinstance(source, TwoStageProblem):
        given = translate(source, run.options, keep_results=True).problem
    problem = as_minimization(replace(given, comm=None))
    check_problem(problem, run.ranks)
    if is_nonlinear(problem):
        problem = outline_of(lifted(unreduced(in_terms(problem))).problem, run.ranks)
        reduced = problem
    else:
        reduction = presolve(problem, run)
        reduced = (unreduced(problem) if reduction.has_a_clear_conflict else reduction).problem
    left, right = figure.subplots(1, 2)

    groups = [g for g, group in enumerate(problem.groups) if group.n_scenarios]
    one_each = given.comm is not None or given.provenance.scenarios in (None, given.n_scenarios)
    noun = "scenario" if one_each or not groups else "subtree"
    shown, middles = _draw(left, parts_of(problem, run.ranks), noun, "first stage")
    names = [given.names.scenario(groups[k - 1], s) for k, s in shown]
    labels = [short_label(name, _NAME_LENGTH, "") for name in names]
    left.set_xticks(middles, labels, fontsize=8, rotation=45 * (len("".join(labels)) > 40))
    _draw(right, dissection_for(parts_of(reduced, run.ranks), run).parts, "piece", "shared")
    return figure


def _draw(
    axes: Any, parts: Sequence[Part], noun: str, shared: str
) -> tuple[list[_Piece], np.ndarray]:
    """Draw the top and some pieces. Returns those pieces, and the middles of their columns."""
    from matplotlib.colors import to_rgb

    top, shown = parts[0], _chosen(parts)
    own = [top, *(parts[k] for k, _ in shown)]
    x, left = _axis([part.columns for part in own])
    y, upper = _axis([part.size - part.columns for part in own])
    image = np.ones((_PIXELS, _PIXELS, 3))
    image[:, : x[left[1]]] = image[: y[upper[1]]] = 1 - 0.12 * (1 - np.array(to_rgb(ORANGE)))
    for k in range(1, len(own)):
        block = np.s_[y[upper[k]] : y[upper[k + 1]], x[left[k]] : x[left[k + 1]]]
        image[block] = 1 - 0.14 * (1 - np.array(to_rgb(BLUE)))
    entries = []
    for k, (part, s) in enumerate(zip(own, [0, *(s for _, s in shown)], strict=True)):
        border = part.borders[s % len(part.borders)]
        rows = np.r_[upper[k] + np.arange(part.size) - part.columns, border - top.columns]
        columns = np.r_[left[k] + np.arange(part.size), border]
        is_column = np.r_[np.arange(part.size) < part.columns, border < top.columns]
        for edges in (edges for edges in part.edges if not edges.quadratic):
            ends = np.array([edges.low, edges.high])[:, edges.values[s % len(edges.values)] != 0]
            ends = np.where(is_column[ends[0]], ends, ends[::-1])
            entries.append([rows[ends[1]], columns[ends[0]]])
    i, j = np.hstack(entries).astype(int)
    inner = (i >= upper[1]) & (j >= left[1])
    for chosen, colour in ((~inner, ORANGE), (inner, BLUE)):
        image[_covered(y, i[chosen], x, j[chosen])] = to_rgb(colour)
    axes.imshow(image, interpolation="antialiased")
    axes.set(xticks=[], yticks=[], ylabel="constraints")
    axes.spines[:].set_color(GREY)
    count = sum(part.count for part in parts[1:])
    some = f"{len(shown)} of " if len(shown) < count else ""
    axes.set_title(some + counted(count, noun) if count else f"no {noun}s")
    axes.set_xlabel(f"variables (orange: {shared})" if count else "variables")
    return shown, (x[left[1:-1]] + x[left[2:]]) / 2


def _chosen(parts: Sequence[Part]) -> list[_Piece]:
    """The first pieces of the parts, of which those with more pieces show more."""
    found = [(k, s) for k in range(1, len(parts)) for s in range(min(parts[k].count, _MOST_PIECES))]
    found.sort(key=lambda piece: (piece[1] + 0.5) / parts[piece[0]].count)
    return sorted(found[:_MOST_PIECES])


def _axis(sizes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The pixel at which each column or row starts, and the first of each band, with the ends."""
    top, rest = sizes[0], sum(sizes[1:])
    share = (
        np.clip(top / (top + rest), _LEAST_SHARE, _MOST_SHARE) if top and rest else float(not rest)
    )
    widths = np.repeat([share / max(top, 1), (1 - share) / max(rest, 1)], [top, rest])
    return np.rint(_PIXELS * np.r_[0, np.cumsum(widths)]).astype(int), np.cumsum([0, *sizes])


def _covered(y: np.ndarray, i: np.ndarray, x: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The pixels that the entries (i, j) cover, from the sums of their rectangles' corners."""

    def span(starts: np.ndarray, k: np.ndarray) -> list[tuple[np.ndarray, int]]:
        gap = (starts[k + 1] - starts[k]) // 8
        first = np.minimum(starts[k] + gap, _PIXELS - _DOT)
        return [(first, 1), (np.maximum(starts[k + 1] - gap, first + _DOT), -1)]

    corners = np.zeros((_PIXELS + 1, _PIXELS + 1), dtype=int)
    for row, down in span(y, i):
        for column, across in span(x, j):
            np.add.at(corners, (row, column), down * across)
    return corners.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0
