"""The stages of a market as the solver's arrays. Blocks keep the order in which they were added."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.problem import FirstStage, Provenance, ScenarioGroup, TwoStageProblem
from ..core.reshaping import side_by_side
from ..formulas.collecting import term_of
from ..formulas.terms import NonlinearTerms, united
from ..support import operations as op
from ..support.matrices import MatrixStack
from ..support.ranks import Ranks
from .algebra import spread
from .data import Market
from .grid import placement
from .parts import both_stages, check_size
from .stage import Rows, Stage, Variables


def market_problem(market: Market, comm: Any = None) -> TwoStageProblem:
    """The market as a `TwoStageProblem` with one scenario group, built without Pyomo.

    Args:
        market: the `Market`.
        comm: an mpi4py communicator; each rank then builds its share of the scenarios.
    """
    mine = own_scenarios(market, comm)
    return problem_of(*both_stages(market, mine), mine, comm)


def own_scenarios(market: Market, comm: Any) -> slice:
    check_size(market, Ranks(comm).size)
    share = Ranks(comm).share(len(market.scenarios))
    return slice(share.start, share.stop)


def problem_of(
    first: Stage | None, later: Stage | None = None, scenarios: slice = slice(0), comm: Any = None
) -> TwoStageProblem:
    """The problem of a forward stage, of a stage of some of the market's scenarios, or of both."""
    numbers: dict[str, Any] = {"cost": np.zeros(0)}
    names: dict[str, Any] = {}
    constant, groups, evidence = 0.0, [], "The forward market clears alone."
    if first is not None:
        numbers, matrix, given = _numbers(first)
        numbers["matrix"], constant = matrix[1], float(given[0, -1])
        names |= {"columns": _names(first, first.variable_blocks)}
        names |= {"rows": _names(first, first.row_blocks)}
    if later is not None:
        market, (own, matrix, given) = later.market, _numbers(later)
        probability = market.probability[scenarios]
        groups = [ScenarioGroup(probability, *matrix, **own)]
        expected = Ranks(comm).sum((probability[:, None] * given).sum(axis=0))
        numbers["cost"], constant = numbers["cost"] + expected[:-1], constant + float(expected[-1])
        names |= {"scenarios": [market.scenarios[scenarios]]}
        names |= {"scenario_columns": [_names(later, later.variable_blocks)]}
        names |= {"scenario_rows": [_names(later, later.row_blocks)]}
        evidence = "They are the market's outcomes, with the market's probabilities."
    stage = FirstStage(**numbers)
    return TwoStageProblem(
        stage, groups, constant=constant, names=names, comm=comm, provenance=Provenance(evidence)
    )


def matrix_of(stage: Stage) -> MatrixStack:
    """The coefficients of the stage's rows, on the forward market's columns and then on its own."""
    shape = stage.n_rows, stage.first_column + stage.n_columns
    found = [(each.first + i, j, v) for each in stage.row_blocks for i, j, v in each.body.entries()]
    rows, columns, values = zip(*found, strict=True) if found else ([[]], [[]], [[]])
    entries = np.concatenate(rows), np.concatenate(columns), side_by_side(*values)
    return MatrixStack.from_entries(shape, *entries)


def objective_of(stage: Stage) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The constant, and the coefficients of the stage's own variables and of their squares.

    The first has an entry for each scenario, and the others a row, unless the scenarios share one.
    Real time may also have costs on the forward market's columns, which come first.
    """
    width, constant = stage.first_column + stage.n_columns, np.zeros(1)
    linear, square = np.zeros((1, width)), np.zeros((1, width))
    for cost in stage.costs:
        constant = constant + cost.amount.constant.sum(axis=(1, 2))
        for _, columns, values in cost.amount.entries():
            linear = linear + values @ placement(columns, width).T
        if cost.squared is not None:
            square[0, cost.squared.columns] += cost.square
    return constant, linear, square


def _numbers(stage: Stage) -> tuple[dict[str, Any], tuple[MatrixStack, MatrixStack], np.ndarray]:
    """A stage's fields, its matrices on the forward columns and on its own, and the costs that it
    cannot change: in each scenario, those of the forward columns and then the constant."""
    start, n, m = stage.first_column, stage.n_columns, stage.n_rows
    whole = matrix_of(stage)
    earlier, own = (
        MatrixStack.from_entries(
            (m, width), whole.rows[part], whole.columns[part] - shift, whole.values[:, part]
        )
        for part, shift, width in (
            (whole.columns < start, 0, start),
            (whole.columns >= start, start, n),
        )
    )
    constant, linear, square = objective_of(stage)
    blocks, diagonal = stage.variable_blocks, np.arange(n)
    terms = united(t for rows in stage.row_blocks for t in _terms(stage, rows))
    numbers = {
        "cost": linear[:, start:],
        "hessian": MatrixStack.from_entries((n, n), diagonal, diagonal, 2 * square[:, start:]),
        "lower": flattened(block.lower for block in blocks),
        "upper": flattened(block.upper for block in blocks),
        "row_lower": flattened(rows.lower for rows in stage.row_blocks),
        "row_upper": flattened(rows.upper for rows in stage.row_blocks),
        "integer": np.concatenate([np.full(block.columns.size, block.integer) for block in blocks]),
        "terms": terms,
        "start": flattened(block.start for block in blocks) if terms else None,
    }
    return numbers, (earlier, own), side_by_side(linear[:, :start], constant[:, None])


def flattened(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Blocks of (1 or scenarios, periods, items), side by side in a row for each scenario."""
    rows = (each.reshape(len(each), np.prod(each.shape[1:])) for each in arrays)
    return side_by_side(np.zeros(0), *rows)


def _names(stage: Stage, blocks: Sequence[Variables | Rows]) -> list[str]:
    periods = stage.market.periods
    heads = [""] if periods is None else [f"{period}," for period in periods]
    return [
        f"{block.name}[{head}{','.join(map(str, label)) if isinstance(label, tuple) else label}]"
        for block in blocks
        for head in heads
        for label in block.items.labels
    ]


@dataclass(frozen=True, eq=False)
class _Node:
    """Stands in for a variable or a number, and records what a `Curved` function does with it."""

    code: int
    content: Any

    def __add__(self, other: _Node) -> _Node:
        return _Node(op.ADD, (self, other))

    def __sub__(self, other: _Node) -> _Node:
        return _Node(op.SUBTRACT, (self, other))

    def __mul__(self, other: _Node) -> _Node:
        return _Node(op.MULTIPLY, (self, other))

    def sin(self) -> _Node:
        return _Node(op.FUNCTIONS["sin"], (self,))

    def cos(self) -> _Node:
        return _Node(op.FUNCTIONS["cos"], (self,))


def _terms(stage: Stage, rows: Rows) -> Iterator[NonlinearTerms]:
    shape, count = rows.body.shape, stage.count
    size = int(np.prod(shape))
    if rows.curved is None or not size * count:
        return

    def each(numbers: Any) -> np.ndarray:
        return np.broadcast_to(numbers, (count, *shape)).ravel()

    function, variables, numbers = rows.curved
    arguments = [_Node(op.VARIABLE, each(v.columns - stage.first_column)) for v in variables]
    arguments += [_Node(op.CONSTANT, each(spread(n, shape))) for n in numbers]
    term = term_of(function(_Node, *arguments), lambda node: (node.code, node.content))
    yield NonlinearTerms(
        term.formula,
        np.repeat(np.arange(count), size),
        np.tile(rows.first + np.arange(size), count),
        np.ones(count * size),
        np.column_stack(term.variables),
        np.column_stack(term.constants),
    )
