"""A clearing as tables, for the terminal, the report and CSV files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...studies.market.data import SHEDDING, THERMAL, WIND, Market
from ...studies.market.settlement import Clearing
from ..page import Table

_DETAILS = ("suppliers", "buses", "branches", "scenarios")
TABLE_NAMES = (
    "summary",
    *_DETAILS,
    *(f"scenario_{name}" for name in ("prices", "dispatch", "flows", "settlement")),
    *(f"mean_forecast_{name}" for name in _DETAILS),
)

LOSS_ROUNDING = 0.005
"""An expected loss below this, in money per MWh of capacity, is rounding."""


def describe(market: Market) -> str:
    """The market's size, in a sentence."""
    grid, kinds = market.grid, market.suppliers.kind
    network = "DC power flow" if market.network == "dc" else "transport model"
    return (
        f"{len(grid.buses):,} buses, {len(grid.branches):,} branches ({network}), "
        f"{np.sum(kinds == THERMAL):,} thermal offers, {np.sum(kinds == WIND):,} wind farms, "
        f"{grid.demand.sum():,.0f} MW of demand, {len(market.scenarios):,} scenarios"
    )


def summary_table(clearing: Clearing, mean_forecast: Clearing | None) -> Table:
    """The main figures, beside those of clearing on the mean forecast if it is given."""
    columns = {"stochastic": _figures(clearing)}
    if mean_forecast is not None:
        columns["mean forecast"] = _figures(mean_forecast)
    rows = [[name, *(each[name] for each in columns.values())] for name in columns["stochastic"]]
    return Table(["money per hour, unless stated", *columns], rows)


def saving(clearing: Clearing, mean_forecast: Clearing) -> str:
    """What stochastic clearing is worth, in a sentence."""
    base = mean_forecast.expected_cost
    gain = max(base - clearing.expected_cost, 0.0)
    share = f" ({gain / base:.2%})" if base > 0 else ""
    return f"Stochastic clearing saves {gain:,.2f} per hour{share} against the mean forecast."


def detail_tables(clearing: Clearing) -> dict[str, Table]:
    """A table each of suppliers, buses, branches and scenarios."""
    market, mean = clearing.market, clearing.expected
    grid, suppliers = market.grid, market.suppliers
    curtailed = np.zeros(len(suppliers.names))
    curtailed[suppliers.kind == WIND] = mean(clearing.curtailment)
    tables: dict[str, dict[str, Any]] = {
        "suppliers": {
            "supplier": suppliers.names,
            "kind": suppliers.kind,
            "bus": grid.buses[suppliers.bus],
            "capacity": suppliers.capacity,
            "bid": suppliers.price,
            "forward dispatch": clearing.dispatch,
            "expected output": mean(clearing.scenario_dispatch),
            "expected curtailment": curtailed,
            "expected settlement": mean(clearing.settlement),
            "expected cost": mean(clearing.cost),
            "expected profit": clearing.expected_profit,
        },
        "buses": {
            "bus": grid.buses,
            "demand": grid.demand,
            "forward price": clearing.price,
            "expected price": mean(clearing.scenario_price),
            "lowest price": clearing.scenario_price.min(axis=0),
            "highest price": clearing.scenario_price.max(axis=0),
            "expected shed": mean(clearing.shed),
        },
        "branches": {
            "branch": grid.branches,
            "from": grid.buses[grid.branch_from],
            "to": grid.buses[grid.branch_to],
            "limit": np.where(np.isfinite(grid.limit), grid.limit, np.nan),
            "forward flow": clearing.flow,
            "congested forward": np.where(clearing.congested, "yes", "no"),
            "congestion probability": mean(clearing.scenario_congested),
            "expected rent": clearing.congestion_rent,
        },
        "scenarios": {
            "scenario": market.scenarios,
            "probability": market.probability,
            "wind": market.wind.sum(axis=1),
            "curtailment": clearing.curtailment.sum(axis=1),
            "shed": clearing.shed.sum(axis=1),
            "cost": clearing.cost.sum(axis=1),
            "surplus": clearing.surplus,
        },
    }
    return {name: _table(columns) for name, columns in tables.items()}


def all_tables(clearing: Clearing, mean_forecast: Clearing | None) -> dict[str, Table]:
    """Every table, under the names in `TABLE_NAMES`."""
    tables = {"summary": summary_table(clearing, mean_forecast)}
    tables |= detail_tables(clearing) | _scenario_tables(clearing)
    if mean_forecast is not None:
        tables |= {f"mean_forecast_{k}": t for k, t in detail_tables(mean_forecast).items()}
    return tables


def _scenario_tables(clearing: Clearing) -> dict[str, Table]:
    """Real-time prices, dispatch, flows and settlement, with a column per scenario."""
    market = clearing.market
    grid, suppliers = market.grid, market.suppliers.names

    def wide(title: str, names: list[Any], values: np.ndarray) -> Table:
        rows = [[name, *row] for name, row in zip(names, values.T.tolist(), strict=True)]
        return Table([title, *market.scenarios], rows)

    return {
        "scenario_prices": wide("bus", grid.buses.tolist(), clearing.scenario_price),
        "scenario_dispatch": wide("supplier", suppliers, clearing.scenario_dispatch),
        "scenario_flows": wide("branch", grid.branches, clearing.scenario_flow),
        "scenario_settlement": wide("supplier", suppliers, clearing.settlement),
    }


def _figures(clearing: Clearing) -> dict[str, float | int]:
    market, mean = clearing.market, clearing.expected
    kind, load = market.suppliers.kind, market.grid.demand.clip(min=0)
    weight, profit = load / load.sum(), clearing.expected_profit
    losing = profit < -LOSS_ROUNDING * np.maximum(market.suppliers.capacity, 1.0)
    return {
        "expected cost": clearing.expected_cost,
        "paid by demand": clearing.demand_payment,
        "operator's expected surplus": clearing.expected_surplus,
        "expected profit, thermal": float(profit[kind == THERMAL].sum()),
        "expected profit, wind": float(profit[kind == WIND].sum()),
        "suppliers with an expected loss": int(losing.sum()),
        "mean forward price, per MWh of demand": float(np.nan_to_num(clearing.price) @ weight),
        "mean real-time price, per MWh of demand": float(
            mean(np.nan_to_num(clearing.scenario_price)) @ weight
        ),
        "wind sold forward, MW": float(clearing.dispatch[kind == WIND].sum()),
        "load shed forward, MW": float(clearing.dispatch[kind == SHEDDING].sum()),
        "expected curtailment, MW": float(mean(clearing.curtailment).sum()),
        "expected shed load, MW": float(mean(clearing.shed).sum()),
        "branches congested forward": int(clearing.congested.sum()),
        "branches congested in some scenario": int(clearing.scenario_congested.any(axis=0).sum()),
    }


def _table(columns: Mapping[str, Any]) -> Table:
    values = (np.asarray(column).tolist() for column in columns.values())
    return Table(list(columns), list(zip(*values, strict=True)))
