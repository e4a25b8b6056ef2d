"""A market and its comparisons in sentences, for the terminal and the report."""

from __future__ import annotations

import numpy as np

from ...support.words import counted
from ..data import Market
from ..equipment import DEMAND, HYDRO, SOLAR, STORAGE, THERMAL, WIND
from ..tables import Study, standard_error

_NETWORKS = {"transport": "transport model", "dc": "DC power flow", "ac": "AC power flow"}
_OTHERS = {SOLAR: "solar plant", HYDRO: "hydro plant", STORAGE: "store", DEMAND: "priced buyer"}

_SAME_COST = 1e-6
"""Two solves' costs that are this close, relatively, are not told apart."""


def describe(market: Market) -> str:
    """The market's size, in a sentence."""
    grid, kinds = market.grid, market.suppliers.kind
    demand = market._mean(market._demand).sum(axis=2)
    thermal = "thermal offer" if market._plant.offers == "flat" else "thermal unit"
    others = {words: int(np.sum(kinds == kind)) for kind, words in _OTHERS.items()}
    others["reserve product"] = len(market.reserves)
    parts = [
        counted(len(grid.buses), "bus", "buses"),
        f"{counted(len(grid.branches), 'branch', 'branches')} ({_NETWORKS[market.network]})",
        counted(int(np.sum(kinds == THERMAL)), thermal)
        + (f" ({market.commitment} commitment)" if market.commitment else ""),
        counted(int(np.sum(kinds == WIND)), "wind farm"),
        *(counted(count, words) for words, count in others.items() if count),
        f"{demand.max():,.0f} MW of {'demand' if market.periods is None else 'peak demand'}",
        f"{counted(market._length, 'period')} of {market.hours:g} h" if market.periods else "",
        counted(len(market.scenarios), "scenario"),
    ]
    return ", ".join(filter(None, parts))


def verdicts(study: Study) -> list[str]:
    """What stochastic clearing is worth, and what foresight would be."""
    clearing, mean_forecast, foresight, unseen = study
    cost, found = clearing.expected_cost, []
    per = " per hour" if clearing.market.periods is None else ""

    def amount(gain: float, base: float) -> str:
        return f"{gain:,.2f}{per}" + (f" ({gain / base:.2%})" if base > 0 else "")

    if mean_forecast is not None:
        base = mean_forecast.expected_cost
        # Only a search that stopped at its gap, or a local optimum, can end above the other.
        if cost <= base + _SAME_COST * abs(base):
            change = f"saves {amount(max(base - cost, 0.0), base)}"
        else:
            change = f"loses {amount(cost - base, base)}"
        found.append(f"Stochastic clearing {change} against the mean forecast.")
    if foresight is not None:
        gain = amount(max(cost - foresight.expected_cost, 0.0), cost)
        found.append(f"Perfect foresight would save {gain} more.")
    if unseen:
        own, spread = unseen[0], unseen[0].scenario_cost
        words = f"On {counted(len(spread), 'unseen scenario')} the schedule costs "
        words += f"{own.expected_cost:,.2f}{per}"
        if len(unseen) > 1:
            base, spread = unseen[1].expected_cost, unseen[1].scenario_cost - spread
            side = "less" if own.expected_cost <= base else "more"
            words += f", which is {amount(abs(base - own.expected_cost), base)} {side} than the "
            words += "mean forecast's"
        if (error := standard_error(own, spread)) >= 0:
            words += f", with a standard error of {error:,.2f}"
        found.append(f"{words}.")
    return found
