"""Storage. It has a forward schedule, and a course of its own in each scenario.

    output = discharge - charge
    level[t] = level[t - 1] + hours (e charge - discharge / e)

Here e is the square root of the round trip's efficiency. The last level is at least the first.
"""

from __future__ import annotations

import numpy as np

from ..stage import Stage


def add_storage(stage: Stage) -> None:
    market, storage = stage.market, stage.market._plant.storage
    if storage is None:
        return
    items = stage.suppliers.some("storage", storage.supplier)
    working = stage.known.working[..., storage.supplier]
    charge = stage.variables("charge", items, upper=storage.charging * working)
    power = market.suppliers.capacity[storage.supplier]
    discharge = stage.variables("discharge", items, upper=power * working)
    last = np.arange(market._length)[:, None] == market._length - 1
    level = stage.variables("level", items, last * storage.initial, storage.energy)
    stage.equations("net_output", items, stage["dispatch"][storage.supplier] - discharge + charge)
    one_way = np.sqrt(storage.efficiency)
    gain = market.hours * (one_way * charge - 1 / one_way * discharge)
    stage.equations("stored", items, level - level.earlier(1, storage.initial) - gain)
