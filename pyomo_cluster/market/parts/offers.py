"""Energy offers in two settlements: (45) in Cao, Laird and Zavala (2016).

A supplier sells x forward at its price, and delivers X in real time. With X - x = up - down, it
asks `up_price` for `up`, and gives `down_price` back for `down`.
"""

from __future__ import annotations

import numpy as np

from ..algebra import scaled
from ..stage import Stage


def add_dispatch(stage: Stage) -> None:
    """Also names `running`: the share of each supplier that is both on and in service."""
    market, known = stage.market, stage.known
    least = np.where(market._must_take, known.most, scaled(market._minimum, known.working))
    least[..., market._committed] = 0.0
    dispatch = stage.variables("dispatch", stage.suppliers, least, known.most)
    stage.named["running"] = stage["status"] * known.working
    if stage.forward is None:
        stage.pay("bids", np.arange(dispatch.shape[1]), market.suppliers.price * dispatch)


def add_corrections(stage: Stage) -> None:
    if stage.forward is None:
        return
    suppliers = stage.market.suppliers
    up, down = (stage.variables(name, stage.suppliers) for name in ("up", "down"))
    change = stage["dispatch"] - stage.forward["dispatch"]
    stage.equations("deviation", stage.suppliers, change - up + down)
    stage.pay("bids", np.arange(up.shape[1]), suppliers.up_price * up - suppliers.down_price * down)
