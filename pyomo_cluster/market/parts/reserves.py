"""Reserves: room that the forward schedule keeps free, and that real time may use.

    the reserves held for a product + its shortage >= its requirement, whose dual is its price
    output + upward reserves   <= capacity status, or less in a period of starting or stopping
    output - downward reserves >= minimum status

A unit holds no more than it can ramp within a product's response time, counting the quicker
products too. Storage holds no more than its level could keep up for one period.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..algebra import Linear
from ..equipment import Reserves
from ..stage import NOBODY, Items, Stage


def add_reserves(stage: Stage) -> None:
    market, reserves = stage.market, stage.market._plant.reserves
    if reserves is None or stage.forward is not None:
        return
    names, n = market.suppliers.names, len(market.suppliers.names)
    product, holder = np.nonzero(reserves.eligible)
    labels = [(reserves.names[p], names[k]) for p, k in zip(product, holder, strict=True)]
    offers, products = Items("reserve_offers", labels), Items("products", reserves.names)
    held, shortage = stage.variables("reserve", offers), stage.variables("shortage", products)
    provided = held.summed(product, len(reserves.names)) + shortage
    stage.rows("requirement", products, provided, lower=reserves.requirement)
    stage.pay("reserves", holder, reserves.price[product] * held)
    stage.pay("reserves", NOBODY, reserves.shortage_price * shortage)
    stage.sell("requirement", holder, held, product)

    upward = reserves.upward[product]
    up, down = ((held * side).summed(holder, n) for side in (upward, ~upward))
    chosen = np.unique(holder)
    items = stage.suppliers.some("holders", chosen)
    output, running = stage["dispatch"], stage["running"]
    above, below = output + up - stage["highest"], output - down
    stage.rows("headroom", items, above[chosen], upper=0.0)
    stage.rows("footroom", items, (below - market._minimum * running)[chosen], lower=0.0)
    _add_response(stage, reserves, offers, held)
    _add_backing(stage, up, down)


def _add_response(stage: Stage, reserves: Reserves, offers: Items, held: Linear) -> None:
    market, (product, holder) = stage.market, np.nonzero(reserves.eligible)
    units = market._plant.units
    upward, minutes = reserves.upward[product], reserves.minutes[product]
    ramp = np.full((2, len(market.suppliers.names)), np.inf)
    ramp[:, : len(units.names)] = units.ramp_down, units.ramp_up
    reach = np.where(np.isinf(minutes), np.inf, ramp[upward.astype(int), holder]) * minutes / 60
    slow = np.flatnonzero(reach < (market.suppliers.capacity - market._minimum)[holder])
    if len(slow):
        side = sp.csr_array((np.ones(len(holder)), (np.arange(len(holder)), 2 * holder + upward)))
        pairs = sp.coo_array(side[slow] @ side.T)
        pairs.data *= minutes[pairs.col] <= minutes[slow][pairs.row]
        body = held.mapped(pairs) - reach[slow] * stage["running"][holder[slow]]
        stage.rows("response", offers.some("slow_offers", slow), body, upper=0.0)


def _add_backing(stage: Stage, up: Linear, down: Linear) -> None:
    storage, hours = stage.market._plant.storage, stage.market.hours
    if storage is not None:
        items, one_way = stage.suppliers.some("storage", storage.supplier), storage.efficiency**0.5
        level, up, down = stage["level"], up[storage.supplier], down[storage.supplier]
        stage.rows("backing", items, level - hours / one_way * up, lower=0.0)
        stage.rows("space", items, level + hours * one_way * down, upper=storage.energy)
