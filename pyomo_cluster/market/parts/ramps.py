"""Ramp limits, on the forward schedule and in each scenario (Morales-España et al., 2013).

    -ramp_down <= above[t] - above[t - 1] <= ramp_up,   where above = output - minimum status

In the period in which a unit starts, and in the last before it stops, its output is at most its
ramp or its minimum, whichever is more. That limit is a `ceiling` which the commitment sets, so it
ties no two periods of a scenario together. An outage is as sudden as it likes.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..data import Market
from ..stage import Stage


def add_ramps(stage: Stage) -> None:
    """Also names `highest`: the most that the commitment lets each supplier deliver."""
    stage.named["highest"] = stage.market.suppliers.capacity * stage["running"]
    _add_steps(stage)
    _add_ceilings(stage)


def _add_steps(stage: Stage) -> None:
    market, units = stage.market, stage.market._plant.units
    span, linked = units.capacity - units.minimum, _has_a_past(stage)
    up, down = (np.minimum(ramp * market.hours, span) for ramp in (units.ramp_up, units.ramp_down))
    if not len(chosen := np.flatnonzero((np.minimum(up, down) < span) & linked.any(axis=0))):
        return
    least, out = np.nan_to_num(units.minimum[chosen], neginf=0.0), ~stage.known.working[..., chosen]
    above = stage["dispatch"][chosen] - least * stage["running"][chosen]
    rise = above - above.earlier(1, np.fmax(units.initial_output, units.minimum)[chosen] - least)
    sudden = out | np.concatenate([out[:, :1], out[:, :-1]], axis=1)
    up, down = (np.where(sudden, span[chosen], step[chosen]) for step in (up, down))
    stage.rows("ramp", stage.suppliers.some("ramped", chosen), linked[:, chosen] * rise, -down, up)


def raised_ceilings(market: Market, forward: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The highest `ceiling` for a cleared forward market, which had no reason to set it so."""
    chosen, first, last = _slow_starters(market)
    change = (forward["starting"] - forward["stopping"])[..., chosen]
    coming = np.pad(change[:, 1:], ((0, 0), (0, 1), (0, 0)))
    full = market._plant.units.capacity[chosen] * forward["status"][..., chosen]
    return {"ceiling": full - np.maximum(first * change, -last * coming).clip(min=0)}


def _slow_starters(market: Market) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those units, and what each lacks of its capacity in its first period, and in its last."""
    units, committed = market._plant.units, market._committed
    steps = np.maximum(units.minimum, np.array([units.ramp_up, units.ramp_down]) * market.hours)
    first, last = (units.capacity[committed] - steps[:, committed]).clip(min=0)
    is_slow = first + last > 0
    return committed[is_slow], first[is_slow], last[is_slow]


def _add_ceilings(stage: Stage) -> None:
    market, units = stage.market, stage.market._plant.units
    chosen, first, last = _slow_starters(market)
    if not len(chosen):
        return
    items = stage.suppliers.some("slow_starters", chosen)
    full, starting, stopping = (stage[name][chosen] for name in ("status", "starting", "stopping"))
    full = units.capacity[chosen] * full
    if stage.forward is None:
        room = full - stage.variables("ceiling", items)
        before = np.fmin(units.capacity - units.initial_output, units.capacity)[chosen]
        stage.rows("starting_output", items, room - first * starting, lower=0.0)
        stage.rows("stopping_output", items, room.earlier(1, before) - last * stopping, lower=0.0)
    lowered = ((stage["ceiling"] - full) * stage.known.working[..., chosen]).summed(
        chosen, len(market.suppliers.names)
    )
    stage.named["highest"] += lowered
    stage.rows("under_ceiling", items, stage["dispatch"][chosen] - stage["ceiling"], upper=0.0)


def _has_a_past(stage: Stage) -> np.ndarray:
    """By period and unit, whether the output of the period before is part of the market."""
    period = np.arange(stage.market._length)[:, None]
    return (period > 0) | ~np.isnan(stage.market._plant.units.initial_output)
