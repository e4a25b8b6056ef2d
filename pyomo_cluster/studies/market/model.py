"""The market as a Pyomo model, to extend. It has the rows and columns of `arrays.py`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from .arrays import check_size, loop_rows
from .data import Market
from .grid import inflow_matrix, placement
from .settlement import Clearing, priced


def market_model(market: Market) -> Any:
    """The market as a Pyomo ``ConcreteModel`` with a block per scenario.

    The forward market is ``dispatch[supplier]``, ``flow[branch]``, ``balance[bus]`` and
    ``loop[k]``. Each ``scenario[name]`` has the same components for real time, and ``up``,
    ``down`` and ``deviation`` by supplier. The objective is ``cost``, and ``dual`` imports
    the duals. ``demand[bus]`` is a mutable parameter.
    """
    import pyomo.environ as pyo

    check_size(market, 1)
    grid, suppliers = market.grid, market.suppliers
    names, buses = suppliers.names, grid.buses.tolist()
    located = _terms(placement(suppliers.bus, len(buses)), buses, names)
    inflow = inflow_matrix(grid.branch_from, grid.branch_to, len(buses))
    arriving = _terms(inflow, buses, grid.branches)
    law, law_side = loop_rows(market)
    loops = _terms(law, range(1, len(law_side) + 1), grid.branches)
    limit = dict(zip(grid.branches, grid.limit.tolist(), strict=True))

    model = pyo.ConcreteModel(name=grid.name)
    model.buses = pyo.Set(initialize=[bus for bus in buses if located[bus] or arriving[bus]])
    model.branches = pyo.Set(initialize=grid.branches)
    model.suppliers = pyo.Set(initialize=names)
    model.loops = pyo.Set(initialize=[k for k, terms in loops.items() if terms])
    model.scenarios = pyo.Set(initialize=market.scenarios)
    demand = dict(zip(buses, grid.demand.tolist(), strict=True))
    model.demand = pyo.Param(model.buses, initialize=lambda _, bus: demand[bus], mutable=True)

    def add_network(block: Any, available: np.ndarray) -> None:
        most = dict(zip(names, available.tolist(), strict=True))
        block.dispatch = pyo.Var(model.suppliers, bounds=lambda _, i: (0, most[i]))
        block.flow = pyo.Var(model.branches, bounds=lambda _, k: (-limit[k], limit[k]))
        block.loop = pyo.Constraint(
            model.loops, rule=lambda b, k: _sum(loops[k], b.flow) == float(law_side[k - 1])
        )

    def supply(block: Any, bus: int) -> Any:
        return _sum(located[bus], block.dispatch) + _sum(arriving[bus], block.flow)

    def priced_at(prices: np.ndarray, quantity: Any) -> Any:
        return _sum(list(zip(names, prices.tolist(), strict=True)), quantity)

    add_network(model, suppliers.capacity)
    model.balance = pyo.Constraint(model.buses, rule=lambda m, n: supply(m, n) == m.demand[n])
    model.scenario = pyo.Block(model.scenarios)
    for name, available in zip(market.scenarios, market.available(), strict=True):
        block = model.scenario[name]
        add_network(block, available)
        block.up = pyo.Var(model.suppliers, bounds=(0, None))
        block.down = pyo.Var(model.suppliers, bounds=(0, None))
        block.balance = pyo.Constraint(
            model.buses, rule=lambda b, n: supply(b, n) - supply(model, n) == 0
        )
        block.deviation = pyo.Constraint(
            model.suppliers,
            rule=lambda b, i: b.dispatch[i] - model.dispatch[i] - b.up[i] + b.down[i] == 0,
        )
    corrections = (
        p * (priced_at(suppliers.up_price, b.up) - priced_at(suppliers.down_price, b.down))
        for p, b in zip(market.probability.tolist(), model.scenario.values(), strict=True)
    )
    model.cost = pyo.Objective(expr=priced_at(suppliers.price, model.dispatch) + sum(corrections))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def settle_model(market: Market, model: Any) -> Clearing:
    """The `Clearing` of a solved `market_model`, whichever solver solved it."""
    if not all(row in model.dual for row in model.balance.values()):
        raise InputError(
            "the model has no duals for its balance rows; solve it first, with a solver that "
            "returns duals, and with any integer variables fixed"
        )
    blocks = [model, *(model.scenario[name] for name in market.scenarios)]
    buses, branches = market.grid.buses.tolist(), market.grid.branches
    dispatch = np.array([[b.dispatch[i].value for i in market.suppliers.names] for b in blocks])
    # A branch from a bus to itself is in no row, so a solver gives it no value.
    flow = np.array([[b.flow[k].value or 0.0 for k in branches] for b in blocks])
    duals = [[model.dual[b.balance[n]] if n in model.buses else 0.0 for n in buses] for b in blocks]
    return priced(market, dispatch, flow, np.array(duals))


def _terms(matrix: sp.csr_array, rows: Any, columns: list[str]) -> dict[Any, list[Any]]:
    """For each row's name, its nonzero (column name, coefficient) pairs."""
    terms: dict[Any, list[Any]] = {row: [] for row in rows}
    entries = sp.coo_array(matrix)
    for i, j, value in zip(entries.row, entries.col, entries.data.tolist(), strict=True):
        if value:
            terms[rows[i]].append((columns[j], value))
    return terms


def _sum(terms: list[Any], variable: Any) -> Any:
    return sum(value * variable[name] for name, value in terms)
