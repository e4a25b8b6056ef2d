"""Unit commitment in the forward market, with the rows of Rajan and Takriti (2005).

    on[t] - on[t - 1] = start[t] - stop[t]
    the starts within the last min_up hours   <= on[t]
    the stops within the last min_down hours  <= 1 - on[t]

A unit whose initial state is left open may begin on or off, at no cost.
"""

from __future__ import annotations

import numpy as np

from ..algebra import Linear
from ..stage import Stage

_TIME_ROUNDING = 1e-9


def add_commitment(stage: Stage) -> None:
    """Names `status`, `starting` and `stopping` for all suppliers. Others are always on."""
    if stage.forward is not None:
        return
    market, n = stage.market, len(stage.market.suppliers.names)
    units, chosen = market._plant.units, market._committed
    always = np.ones(n)
    always[chosen] = 0.0
    for name, numbers in (("status", always), ("starting", 0.0), ("stopping", 0.0)):
        stage.named[name] = stage.numbers(numbers, stage.suppliers)
    if not len(chosen):
        return

    items, initial = stage.suppliers.some("committed", chosen), units.initial_hours[chosen]
    period = np.arange(market._length)[:, None]
    up, down, elapsed = units.min_up[chosen], units.min_down[chosen], np.abs(initial)
    elapsed = elapsed + period * market.hours + _TIME_ROUNDING
    lower, upper = (initial > 0) & (elapsed < up), ~((initial < 0) & (elapsed < down))
    decided = stage.known.commitment
    if decided is not None:
        lower = upper = decided[..., chosen]
    whole = market.commitment == "exact" and decided is None
    on = stage.variables("on", items, lower, upper, integer=whole)
    linked = (period > 0) | ~np.isnan(initial)
    start, stop = (stage.variables(name, items, 0.0, linked) for name in ("start", "stop"))
    stage.equations("switch", items, linked * (on - on.earlier(1, initial > 0) - start + stop))
    stage.rows("stay_on", items, _recent(start, up / market.hours) - on, upper=0.0)
    stage.rows("stay_off", items, _recent(stop, down / market.hours) + on, upper=1.0)
    money = units.start_cost[chosen] * start + units.stop_cost[chosen] * stop
    stage.pay("switching", chosen, money / market.hours)
    for name, own in (("status", on), ("starting", start), ("stopping", stop)):
        stage.named[name] += own.summed(chosen, n)


def _recent(events: Linear, periods: np.ndarray) -> Linear:
    """For each item, the sum over its own number of periods up to now, and at least over this."""
    total = events
    for ago in range(1, events.shape[0]):
        if len(longer := np.flatnonzero(periods - _TIME_ROUNDING > ago)):
            total += events[longer].earlier(ago).summed(longer, len(periods))
    return total
