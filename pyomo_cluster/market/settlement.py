"""A cleared market: quantities, prices, and who pays whom."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..core.solution import Solution
from ..support.arguments import require
from ..support.display import Shown, Summary
from .data import Market
from .equipment import DEMAND, RENEWABLES, SHEDDING, THERMAL, WIND
from .parts.network import flow_range
from .prices import energy_prices, islands_by_period, loss_factors
from .stage import Reading

AT_LIMIT = 1e-4
"""A branch is congested if its flow is within this share of its limit."""


@dataclass(frozen=True, eq=False, repr=False)
class Clearing(Shown):
    """The outcome of a market, in MW, money per MWh, and money.

    Arrays follow the order of the market's scenarios (rows), and of its suppliers, buses or
    branches (last axis). In a market with periods, quantities and prices have an axis of periods
    before the last, and sums of money are those of all periods. A price is NaN on an island
    without demand, where nothing determines it.

    Attributes:
        market: the `Market`.
        dispatch, flow, price: the forward market.
        scenario_dispatch, scenario_flow, scenario_price: real time, one row per scenario.
        solutions: the `Solution` of each solve behind it; none after `settle_model`.
    """

    market: Market
    dispatch: np.ndarray
    flow: np.ndarray
    price: np.ndarray
    scenario_dispatch: np.ndarray
    scenario_flow: np.ndarray
    scenario_price: np.ndarray
    solutions: tuple[Solution, ...] = ()
    _forward: Reading | None = field(default=None, kw_only=True)
    _real_time: Reading | None = field(default=None, kw_only=True)

    def expected(self, values: np.ndarray) -> np.ndarray:
        """The mean over the scenarios of anything with one row per scenario."""
        return self.market.probability @ np.moveaxis(values, 0, max(np.ndim(values) - 2, 0))

    @property
    def settlement(self) -> np.ndarray:
        """What each supplier is paid in each scenario, for energy and for reserves.

        Its forward dispatch earns the forward price, and its deviation the scenario's price.
        """
        bus = self.market.suppliers.bus
        return self._paid(bus, self.dispatch, self.scenario_dispatch) + self.reserve_payment

    @property
    def reserve_payment(self) -> np.ndarray:
        """What each supplier is paid for reserves."""
        earnings = self._forward.earnings if self._forward else {}
        return sum(
            (money[0, :-1] for money in earnings.values()), 0.0 * self.market.suppliers.price
        )

    @property
    def cost(self) -> np.ndarray:
        """Each supplier's cost in each scenario, by its own bids. A buyer's is negative."""
        suppliers, change = self.market.suppliers, self.scenario_dispatch - self.dispatch
        rate = np.where(change > 0, suppliers.up_price, suppliers.down_price)
        return self._total(suppliers.price * self.dispatch + rate * change) + self._others[:, :-1]

    @property
    def scenario_cost(self) -> np.ndarray:
        """The cost of each scenario: that of all suppliers, and of any shortage of reserves."""
        return self.cost.sum(axis=1) + self._others[:, -1]

    @property
    def expected_cost(self) -> float:
        """The mean of `scenario_cost`, which is the objective of the stochastic market."""
        return float(self.expected(self.scenario_cost))

    @property
    def expected_profit(self) -> np.ndarray:
        """Each supplier's expected settlement less its expected cost, before `make_whole`."""
        return self.expected(self.settlement - self.cost)

    @property
    def make_whole(self) -> np.ndarray:
        """What each thermal unit is paid on top, so that it makes no loss in expectation."""
        return (-self.expected_profit).clip(min=0) * (self.market.suppliers.kind == THERMAL)

    @property
    def demand_payment(self) -> float:
        """What the fixed demand pays in expectation, for energy and for reserves.

        Its forecast pays the forward price, and its deviation the scenario's price. A negative
        demand is paid.
        """
        return float(self.expected(self.bus_payment.sum(axis=1)) + self.reserve_payment.sum())

    @property
    def surplus(self) -> np.ndarray:
        """What the operator keeps in each scenario."""
        paid = self.bus_payment.sum(axis=1) + self.reserve_payment.sum()
        return paid - self.settlement.sum(axis=1)

    @property
    def expected_surplus(self) -> float:
        """What the operator keeps on average: the branches' rents, less what AC shunts draw."""
        return float(self.expected(self.surplus))

    @property
    def congestion_rent(self) -> np.ndarray:
        """Each branch's expected earnings, from buying at its start and selling at its end."""
        grid, arrivals = self.market.grid, self._arrivals
        bought = self._paid(grid.branch_from, self.flow, self.scenario_flow)
        return self.expected(self._paid(grid.branch_to, *arrivals) - bought)

    @property
    def congested(self) -> np.ndarray:
        """Whether each branch is at its limit in the forward market."""
        return self._at_limit(self.flow, self._forward).reshape(self.flow.shape)

    @property
    def scenario_congested(self) -> np.ndarray:
        """Whether each branch is at its limit in each scenario."""
        return self._at_limit(self.scenario_flow, self._real_time)

    @property
    def losses(self) -> np.ndarray:
        """The MW lost on each branch, with a row per scenario."""
        return self.scenario_flow - self._arrivals[1]

    @property
    def curtailment(self) -> np.ndarray:
        """The MW of wind left unused, by scenario and wind farm."""
        return self._unused[..., self.market.suppliers.kind == WIND]

    @property
    def shed(self) -> np.ndarray:
        """The MW of demand not served, by scenario and bus."""
        shedding = self.market.suppliers.kind == SHEDDING
        shed = np.zeros(self.scenario_price.shape)
        shed[..., self.market.suppliers.bus[shedding]] = self.scenario_dispatch[..., shedding]
        return shed.clip(min=0)

    def _summary(self) -> Summary:
        prices = self.price[~np.isnan(self.price)]
        facts = {
            "Market": self.market._summary().headline,
            "Expected cost": f"{self.expected_cost:,.2f}",
            "Paid by demand": f"{self.demand_payment:,.2f}",
            "Forward prices": f"{prices.min():,.2f} to {prices.max():,.2f}" if len(prices) else "",
            "Expected shed load": f"{self.market.hours * self.expected(self.shed).sum():,.2f} MWh",
        }
        return Summary(f"expected cost {facts['Expected cost']}", facts)

    @property
    def energy_price(self) -> np.ndarray:
        """The part of the forward price that all buses of an island share: its mean by demand."""
        mean = energy_prices(self.market, np.nan_to_num(self.price), self.demand)
        return np.where(np.isnan(self.price), np.nan, mean)

    @cached_property
    def loss_price(self) -> np.ndarray:
        """The part of the forward price that pays for marginal losses, under AC power flow."""
        market, forward, real_time = self.market, self._forward, self._real_time
        if market.network != "ac" or forward is None or real_time is None:
            return 0.0 * self.price
        # The forward price is the expected real-time price and the forward network's own premium.
        spot = energy_prices(market, np.nan_to_num(self.scenario_price), market.demand)
        mean, own = (market._public(loss_factors(market, r.values)) for r in (real_time, forward))
        return self.expected(spot * mean) + (self.energy_price - self.expected(spot)) * own[0]

    @property
    def congestion_price(self) -> np.ndarray:
        """The rest of the forward price."""
        return self.price - self.energy_price - self.loss_price

    @property
    def commitment(self) -> np.ndarray:
        """How far each supplier is on, from 0 to 1. One that is not committed is always on."""
        return self._value(self._forward, "status", np.ones(self.dispatch.shape)[None])[0]

    @property
    def storage_level(self) -> np.ndarray:
        """The MWh in each store at the end of a period, in the forward schedule."""
        return self._value(self._forward, "level", self.dispatch[None, ..., :0])[0]

    @property
    def scenario_storage_level(self) -> np.ndarray:
        """The MWh in each store at the end of a period, with a row per scenario."""
        return self._value(self._real_time, "level", self.scenario_dispatch[..., :0])

    @property
    def reserve(self) -> np.ndarray:
        """The MW held, by product and supplier."""
        products = self.market._plant.reserves
        eligible = products.eligible if products else np.zeros((0, self.dispatch.shape[-1]), bool)
        held = np.zeros((*self.dispatch.shape[:-1], *eligible.shape))
        held[..., eligible] = self._value(self._forward, "reserve", self.dispatch[None, ..., :0])[0]
        return held

    @property
    def reserve_price(self) -> np.ndarray:
        """The price of each reserve product, in money per MW and hour."""
        if not (self._forward and self.market.reserves):
            return self.dispatch[..., :0]
        return self.market._public(self._forward.duals["requirement"])[0]

    @property
    def demand(self) -> np.ndarray:
        """The MW of fixed demand at each bus that the forward market meets: the mean forecast."""
        return self._value(self._forward, "demand", self.market.demand[:1])[0]

    @property
    def bus_payment(self) -> np.ndarray:
        """What the fixed demand at each bus pays for energy, with a row per scenario."""
        return self._paid(slice(None), self.demand, self.market.demand)

    @property
    def _unused(self) -> np.ndarray:
        """The MW of renewable supply that are curtailed, by scenario and supplier."""
        left = (self.market.available() - self.scenario_dispatch).clip(min=0)
        return np.where(np.isin(self.market.suppliers.kind, RENEWABLES), left, 0.0)

    @property
    def _arrivals(self) -> tuple[np.ndarray, np.ndarray]:
        forward = self._value(self._forward, "arrival", self.flow[None])[0]
        return forward, self._value(self._real_time, "arrival", self.scenario_flow)

    @property
    def _others(self) -> np.ndarray:
        """The costs beyond the flat bids, by scenario and supplier, and last those of nobody."""
        costs = [*self._forward.sunk_costs().items()] if self._forward else []
        costs += self._real_time.costs.items() if self._real_time else ()
        start = np.zeros((len(self.market.scenarios), len(self.market.suppliers.names) + 1))
        return sum((money for name, money in costs if name != "bids"), start)

    def _value(self, reading: Reading | None, name: str, default: np.ndarray) -> np.ndarray:
        known = reading is not None and name in reading.values
        return self.market._public(reading.values[name]) if reading and known else default

    def _by_period(self, values: np.ndarray) -> np.ndarray:
        """A result with an axis of periods before its last, even if the market has none."""
        return values[..., None, :] if self.market.periods is None else values

    def _total(self, rate: np.ndarray) -> np.ndarray:
        """From MW or money per hour, to MWh or money over all periods."""
        return self.market.hours * self._by_period(rate).sum(axis=-2)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over the periods."""
        return self._by_period(values).mean(axis=-2)

    def _paid(self, bus: np.ndarray | slice, forward: np.ndarray, real: np.ndarray) -> np.ndarray:
        price, spot = (np.nan_to_num(each[..., bus]) for each in (self.price, self.scenario_price))
        return self._total(price * forward + spot * (real - forward))

    def _at_limit(self, flow: np.ndarray, reading: Reading | None) -> np.ndarray:
        low, high = flow_range(self.market)
        with np.errstate(invalid="ignore"):
            full = (flow >= high - AT_LIMIT * np.abs(high)) | (flow <= low + AT_LIMIT * np.abs(low))
        if reading is None or self.market.network != "ac":
            return full
        values, limit = reading.values, (1 - AT_LIMIT) * self.market.grid.limit
        full, lines = full.reshape(values["flow"].shape), slice(values["flow_back"].shape[2])
        for end in ("", "_back"):
            apparent = np.hypot(values[f"flow{end}"][..., lines], values[f"reactive_flow{end}"])
            full[..., lines] |= apparent >= limit[lines]
        return self.market._public(full)


@dataclass(frozen=True, eq=False, repr=False)
class Foresight(Shown):
    """Each scenario, cleared as if it were certain. Arrays are as in a `Clearing`.

    Attributes:
        market: the `Market`.
        scenario_cost, scenario_dispatch, scenario_price: one row per scenario.
        solutions: the `Solution` of each solve behind it.
    """

    market: Market
    scenario_cost: np.ndarray
    scenario_dispatch: np.ndarray
    scenario_price: np.ndarray
    solutions: tuple[Solution, ...]

    @property
    def expected_cost(self) -> float:
        """The mean of `scenario_cost`."""
        return float(self.market.probability @ self.scenario_cost)

    def _summary(self) -> Summary:
        facts = {"Market": self.market._summary().headline}
        return Summary(f"expected cost {self.expected_cost:,.2f}", facts)


def require_clearing(given: object, name: str = "clearing", maker: str = "clear_market") -> None:
    require(given, Clearing, name, f"give what {maker}(market) returns")


def settled(
    market: Market, forward: Reading, real_time: Reading, solutions: tuple[Solution, ...] = ()
) -> Clearing:
    """The clearing of two solved stages."""
    first, later = (
        [
            market._public(each)
            for each in (r.values["dispatch"], r.values["flow"], _prices(market, r))
        ]
        for r in (forward, real_time)
    )
    arrays = [each[0] for each in first] + later
    return Clearing(market, *arrays, solutions, _forward=forward, _real_time=real_time)  # type: ignore[call-arg, misc, arg-type]


def foreseen(market: Market, reading: Reading, solutions: tuple[Solution, ...]) -> Foresight:
    cost = np.sum(list(reading.costs.values()), axis=(0, 2))
    dispatch, price = map(market._public, (reading.values["dispatch"], _prices(market, reading)))
    return Foresight(market, cost, dispatch, price, solutions)


def _prices(market: Market, reading: Reading) -> np.ndarray:
    island, buyers = islands_by_period(market), market.suppliers.kind == DEMAND
    has_demand = market._demand.max(axis=(0, 1)) > 0
    has_demand[market.suppliers.bus[buyers]] = True
    return np.where(np.isin(island, island[:, has_demand]), reading.duals["balance"], np.nan)
