"""What a stage of the market knows of demand, of the weather and of outages."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .algebra import scaled
from .data import Market, rows_of
from .equipment import SHEDDING, WIND


class Conditions(NamedTuple):
    """Arrays of (1 or scenarios, periods, items).

    Attributes:
        demand: MW at each bus.
        most: the MW that each supplier can deliver.
        working, closed: whether each supplier, and each branch, is in service.
        commitment: which suppliers are on, if that has been decided.
    """

    demand: np.ndarray
    most: np.ndarray
    working: np.ndarray
    closed: np.ndarray
    commitment: np.ndarray | None = None


def in_scenarios(market: Market, scenarios: slice = slice(None)) -> Conditions:
    """What happens in real time."""
    day, n = market._day, len(market.suppliers.names)
    most = market.available(scenarios).reshape(-1, market._length, n)
    return Conditions(
        rows_of(market._demand, scenarios),
        most,
        _in_service(day.suppliers_out, scenarios, (market._length, n)),
        _in_service(day.branches_out, scenarios, (market._length, len(market.grid.branches))),
    )


def planned(market: Market) -> list[np.ndarray]:
    """Which suppliers and branches are in service, but for the outages that every scenario has."""
    sizes, outages = (len(market.suppliers.names), len(market.grid.branches)), market._day[2:]
    found = (
        _in_service(out, slice(None), (market._length, n))
        for out, n in zip(outages, sizes, strict=True)
    )
    return [np.array([each.any(axis=0)]) for each in found]


def on_average(market: Market) -> Conditions:
    """The mean forecast."""
    working, closed = planned(market)
    most = scaled(_over_scenarios(market, mean=True), working)
    return Conditions(market._mean(market._demand), most, working, closed)


def forward(market: Market) -> Conditions:
    """The forward market meets the mean demand, and may sell all that any scenario delivers."""
    mean, suppliers = on_average(market), market.suppliers
    most = scaled(_over_scenarios(market, mean=False), mean.working)
    if market.periods is None:
        most = np.where(suppliers.kind == WIND, scaled(suppliers.capacity, mean.working), most)
    held = (suppliers.kind == SHEDDING) | market._must_take
    return mean._replace(most=np.where(held, mean.most, most))


def _over_scenarios(market: Market, mean: bool) -> np.ndarray:
    most = np.tile(market.suppliers.capacity.astype(float), (1, market._length, 1))
    for chosen, values in market._profiles:
        most[..., chosen] = market._mean(values) if mean else values.max(axis=0)
    return most


def _in_service(out: np.ndarray | None, scenarios: slice, shape: tuple[int, int]) -> np.ndarray:
    return np.ones((1, *shape), dtype=bool) if out is None else ~rows_of(out, scenarios)
