"""The market as a Pyomo model, to extend. It has the blocks of the stages, under their names."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError
from .algebra import spread
from .arrays import flattened, matrix_of, objective_of
from .data import Market, require_market, rows_of
from .parts import both_stages, check_size
from .settlement import Clearing, settled
from .stage import Items, Rows, Stage, Variables, read


def market_model(market: Market) -> Any:
    """The market as a Pyomo ``ConcreteModel`` with a block per scenario.

    The forward market is ``dispatch[supplier]``, ``flow[branch]``, ``balance[bus]`` and
    ``loop[k]``. Each ``scenario[name]`` has the same components for real time, and ``up``,
    ``down`` and ``deviation`` by supplier. The objective is ``cost``, and ``dual`` imports
    the duals. ``demand[bus]`` is a mutable parameter. In a market with periods, every index
    starts with the period. Other parts of the market add components of their own.
    """
    import pyomo.environ as pyo

    check_size(market, 1)
    first, later = both_stages(market)
    model = pyo.ConcreteModel(name=market.grid.name)
    if market.periods is not None:
        model.periods = pyo.Set(initialize=market.periods)
    model.scenarios = pyo.Set(initialize=market.scenarios)
    writer = _Writer(model, first)
    forward, cost = writer.write(model, 0, [])
    model.scenario = pyo.Block(model.scenarios)
    writer, blocks = _Writer(model, later), enumerate(model.scenario.values())
    costs = [
        float(market.probability[s]) * writer.write(block, s, forward)[1] for s, block in blocks
    ]
    model.cost = pyo.Objective(expr=cost + pyo.quicksum(costs))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def settle_model(market: Market, model: Any) -> Clearing:
    """The `Clearing` of a solved `market_model`, whichever solver solved it."""
    require_market(market)
    if not hasattr(model, "balance") or not hasattr(model, "dual"):
        raise InputError("the model is not a market's; give the one that market_model returned")
    if not all(row in model.dual for row in model.balance.values()):
        raise InputError(
            "the model has no duals for its balance rows; solve it first, with a solver that "
            "returns duals, and with any integer variables fixed"
        )
    first, later = both_stages(market)

    def solved(stage: Stage, block: Any) -> tuple[list[float], list[float]]:
        # A variable that is in no row, such as a branch from a bus to itself, has no value.
        values = [
            0.0 if v is None else v.value or 0.0
            for v in _members(block, stage, stage.variable_blocks)
        ]
        rows = _members(block, stage, stage.row_blocks)
        return values, [0.0 if row is None else model.dual.get(row, 0.0) for row in rows]

    x, duals = solved(first, model)
    y, later_duals = zip(*(solved(later, model.scenario[s]) for s in market.scenarios), strict=True)
    values, weighted = np.array([x + own for own in y]), np.array(later_duals)
    forward = read(first, np.array([x]), np.array([duals]))
    return settled(market, forward, read(later, values, weighted / market.probability[:, None]))


def _keys(stage: Stage, items: Items) -> list[Any]:
    if stage.market.periods is None:
        return list(items.labels)
    labels = [label if isinstance(label, tuple) else (label,) for label in items.labels]
    return [(period, *label) for period in stage.market.periods for label in labels]


def _members(block: Any, stage: Stage, parts: list[Variables] | list[Rows]) -> Iterator[Any]:
    for part in parts:
        component = block.component(part.name)
        members = {} if component is None else dict(component.items())
        yield from map(members.get, _keys(stage, part.items))


class _Writer:
    """Writes a stage onto a block, once for each of its scenarios."""

    def __init__(self, model: Any, stage: Stage) -> None:
        self._model, self._stage = model, stage
        self._matrix = matrix_of(stage)
        self._starts = np.searchsorted(self._matrix.rows, np.arange(stage.n_rows + 1))
        self._objective = objective_of(stage)

    def write(self, block: Any, s: int, forward: list[Any]) -> tuple[list[Any], Any]:
        """All the variables by column, and the cost."""
        import pyomo.environ as pyo

        variables = [*forward, *self._variables(block, s)]
        columns, values = self._matrix.columns.tolist(), _row(self._matrix.values, s)
        for rows in self._stage.row_blocks:
            keys = _keys(self._stage, rows.items)
            spans = pairwise(self._starts[rows.first : rows.first + len(keys) + 1].tolist())
            terms = (
                [values[k] * variables[columns[k]] for k in range(*span) if values[k]]
                for span in spans
            )
            bodies = [
                own + more
                for own, more in zip(terms, self._curved(rows, s, variables), strict=True)
            ]
            self._add_rows(block, rows, s, dict(zip(keys, bodies, strict=True)))
        constant, linear, square = (_row(each, s) for each in self._objective)
        cost = [c * v for c, v in zip(linear, variables, strict=True) if c]
        cost += [c * v**2 for c, v in zip(square, variables, strict=True) if c]
        return variables, pyo.quicksum(cost) + constant

    def _variables(self, block: Any, s: int) -> Iterator[Any]:
        import pyomo.environ as pyo

        for each in self._stage.variable_blocks:
            component = pyo.Var(
                *self._sets(each.items), within=pyo.Binary if each.integer else pyo.Reals
            )
            block.add_component(each.name, component)
            numbers = (
                _row(flattened([array]), s) for array in (each.lower, each.upper, each.start)
            )
            for key, low, high, start in zip(_keys(self._stage, each.items), *numbers, strict=True):
                variable = component[key]
                variable.bounds = low, high
                if start:
                    variable.set_value(start, skip_validation=True)
                yield variable

    def _curved(self, rows: Rows, s: int, variables: list[Any]) -> list[list[Any]]:
        import pyomo.environ as pyo

        if rows.curved is None:
            return [[]] * int(np.prod(rows.body.shape))
        function, arguments, numbers = rows.curved
        lists = [[variables[j] for j in each.columns.ravel()] for each in arguments]
        lists += [_row(flattened([spread(each, rows.body.shape)]), s) for each in numbers]
        return [[function(pyo, *own)] for own in zip(*lists, strict=True)]

    def _add_rows(self, block: Any, rows: Rows, s: int, bodies: dict[Any, list[Any]]) -> None:
        import pyomo.environ as pyo

        lower, upper = (_row(flattened([side]), s) for side in (rows.lower, rows.upper))
        sides = dict(zip(bodies, zip(lower, upper, strict=True), strict=True))
        used = (
            np.diff(self._starts)[rows.first :][: len(bodies)].reshape(rows.body.shape).any(axis=0)
        )
        sets = self._sets(
            rows.items.some(rows.items.title, np.flatnonzero(used | bool(rows.curved)))
        )
        if rows.name == "balance" and block is self._model:
            block.demand = pyo.Param(
                *sets, initialize=lambda _, *key: sides[key if key[1:] else key[0]][0], mutable=True
            )
            sides = {key: (side, side) for key, side in block.demand.items()}
        component = pyo.Constraint(*sets)
        block.add_component(rows.name, component)
        for key, terms in bodies.items():
            if terms:
                low, high = sides[key]
                body = pyo.quicksum(terms)
                component[key] = body == low if low is high or low == high else (low, body, high)

    def _sets(self, items: Items) -> list[Any]:
        """The sets that index a block. The first block with a title makes the model's set."""
        import pyomo.environ as pyo

        model = self._model
        if model.component(items.title) is None:
            model.add_component(items.title, pyo.Set(initialize=list(items.labels)))
        periods = [] if self._stage.market.periods is None else [model.periods]
        return [*periods, model.component(items.title)]


def _row(array: np.ndarray, s: int) -> Any:
    return rows_of(array, slice(s, s + 1))[0].tolist()
