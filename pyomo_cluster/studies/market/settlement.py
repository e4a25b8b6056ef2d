"""A cleared market: quantities, prices, and who pays whom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...solution import Solution
from .data import SHEDDING, WIND, Market
from .grid import islands

AT_LIMIT = 1e-4
"""A branch is congested if its flow is within this share of its limit."""


@dataclass(frozen=True, eq=False)
class Clearing:
    """The outcome of a market, in MW, money per MWh, and money per hour.

    Arrays follow the order of the market's scenarios (rows), and of its suppliers, buses or
    branches. A price is NaN on an island without demand, where nothing determines it.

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

    def expected(self, values: np.ndarray) -> np.ndarray:
        """The mean over the scenarios of anything with one row per scenario."""
        return self.market.probability @ values

    @property
    def settlement(self) -> np.ndarray:
        """What each supplier is paid in each scenario.

        Its forward dispatch earns the forward price, and its deviation the scenario's price.
        """
        bus = self.market.suppliers.bus
        forward, spot = np.nan_to_num(self.price[bus]), np.nan_to_num(self.scenario_price[:, bus])
        return forward * self.dispatch + spot * (self.scenario_dispatch - self.dispatch)

    @property
    def cost(self) -> np.ndarray:
        """Each supplier's cost in each scenario, by its own bids."""
        suppliers, change = self.market.suppliers, self.scenario_dispatch - self.dispatch
        rate = np.where(change > 0, suppliers.up_price, suppliers.down_price)
        return suppliers.price * self.dispatch + rate * change

    @property
    def expected_cost(self) -> float:
        """The expected cost of all suppliers, which is the objective of the stochastic market."""
        return float(self.expected(self.cost).sum())

    @property
    def expected_profit(self) -> np.ndarray:
        """Each supplier's expected settlement less its expected cost."""
        return self.expected(self.settlement - self.cost)

    @property
    def demand_payment(self) -> float:
        """What demand pays, at forward prices. A negative demand is paid."""
        return float(np.nan_to_num(self.price) @ self.market.grid.demand)

    @property
    def surplus(self) -> np.ndarray:
        """What the operator keeps in each scenario."""
        return self.demand_payment - self.settlement.sum(axis=1)

    @property
    def expected_surplus(self) -> float:
        """What the operator keeps on average, which is the sum of the congestion rents."""
        return float(self.expected(self.surplus))

    @property
    def congestion_rent(self) -> np.ndarray:
        """Each branch's expected earnings from the price difference between its ends."""
        start, end = self.market.grid.branch_from, self.market.grid.branch_to
        forward = (self.price[end] - self.price[start]) * self.flow
        spread = self.scenario_price[:, end] - self.scenario_price[:, start]
        return np.nan_to_num(forward + self.expected(spread * (self.scenario_flow - self.flow)))

    @property
    def congested(self) -> np.ndarray:
        """Whether each branch is at its limit in the forward market."""
        return np.abs(self.flow) >= (1 - AT_LIMIT) * self.market.grid.limit

    @property
    def scenario_congested(self) -> np.ndarray:
        """Whether each branch is at its limit in each scenario."""
        return np.abs(self.scenario_flow) >= (1 - AT_LIMIT) * self.market.grid.limit

    @property
    def curtailment(self) -> np.ndarray:
        """The MW of wind left unused, by scenario and wind farm."""
        used = self.scenario_dispatch[:, self.market.suppliers.kind == WIND]
        return (self.market.wind - used).clip(min=0)

    @property
    def shed(self) -> np.ndarray:
        """The MW of demand not served, by scenario and bus."""
        shedding = self.market.suppliers.kind == SHEDDING
        shed = np.zeros(self.scenario_price.shape)
        shed[:, self.market.suppliers.bus[shedding]] = self.scenario_dispatch[:, shedding]
        return shed.clip(min=0)


def priced(
    market: Market,
    dispatch: np.ndarray,
    flow: np.ndarray,
    duals: np.ndarray,
    solutions: tuple[Solution, ...] = (),
) -> Clearing:
    """The clearing from arrays whose row 0 is the forward market, and the rest the scenarios.

    A scenario's balance is written in deviations from the forward market, so demand appears in
    the forward balance alone, whose dual is the whole derivative of the expected cost by
    demand. A scenario's dual carries its probability.
    """
    island = islands(market.grid)
    has_price = np.isin(island, island[market.grid.demand > 0])
    price = np.where(has_price, duals / np.r_[1.0, market.probability][:, None], np.nan)
    return Clearing(
        market, dispatch[0], flow[0], price[0], dispatch[1:], flow[1:], price[1:], solutions
    )
