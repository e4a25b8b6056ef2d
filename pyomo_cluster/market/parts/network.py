"""The network, and the balance at each bus, whose duals are the prices.

    supply(x) + inflow(f) = demand                                      forward
    supply(X) + inflow(F) - the left side above = the change in demand  in a scenario

A scenario's balance holds only changes, so the forward dual is the whole derivative of the
expected cost by demand.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..algebra import Linear
from ..data import Market
from ..loops import loop_signs, voltage_law
from ..stage import Items, Stage
from .ac import add_power_flow


def add_network(stage: Stage) -> None:
    """Also names `arrival`: the MW that leave each branch at its end."""
    market, grid, closed = stage.market, stage.market.grid, stage.known.closed
    low, high = (np.where(closed, side, 0.0) for side in flow_range(market))
    flow, links = stage.variables("flow", stage.branches, low, high), market._plant.links
    lines, size = np.zeros(len(grid.branches) - len(links.names)), len(grid.buses)
    arrival = (1 - np.r_[lines, links.loss_share]) * flow - np.r_[lines, links.fixed_loss] * closed
    supply = stage["dispatch"].summed(market.suppliers.bus, size)
    if market.network == "ac":
        arrival, drawn = add_power_flow(stage, flow, arrival)
        supply -= drawn
    stage.named |= {"arrival": arrival, "closed": stage.numbers(closed, stage.branches)}
    supply += arrival.summed(grid.branch_to, size) - flow.summed(grid.branch_from, size)
    _add_balance(stage, supply)
    _add_loops(stage, flow)


def flow_range(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most MW on each branch. Under DC power flow, angle limits narrow them."""
    grid, links = market.grid, market._plant.links
    count = len(grid.branches) - len(links.names)
    low, high = np.r_[-grid.limit[:count], links.low], np.r_[grid.limit[:count], links.high]
    if market.network == "dc" and market._plant.offers == "case" and grid._details:
        lines, k = grid._details.lines, np.flatnonzero(grid.reactance[:count])
        ends = np.array([lines.angle_low, lines.angle_high])[:, k] - grid.shift[k]
        ends = np.sort(ends / grid.reactance[k], axis=0)
        low[k], high[k] = np.maximum(low[k], ends[0]), np.minimum(high[k], ends[1])
    return low, high


def _add_balance(stage: Stage, supply: Linear) -> None:
    demand, market = stage.numbers(stage.known.demand, stage.buses), stage.market
    stage.named["demand"] = demand
    if stage.forward is not None:
        change = supply - stage.forward["served"] - (demand - stage.forward["demand"])
        stage.equations("balance", stage.buses, change)
        return
    stage.named["served"] = supply
    if not stage.delivers and (market.periods is not None or market.network == "ac"):
        # Through a variable of its own, the forward flows stay out of the scenarios' rows.
        served = stage.variables("served", stage.buses, -np.inf, start=stage.known.demand)
        stage.equations("serving", stage.buses, supply - served)
    stage.equations("balance", stage.buses, stage["served"] - demand)


def _add_loops(stage: Stage, flow: Linear) -> None:
    """Kirchhoff's voltage law. The angle across an open branch is free, and closes its loops."""
    grid, closed = stage.market.grid, stage.known.closed
    law, side = sp.csr_array((0, len(grid.branches))), np.zeros(0)
    if stage.market.network == "dc":
        law, side = voltage_law(grid)
    body, out = flow.mapped(law) - side, stage.market._day.branches_out
    if len(side) and out is not None:
        signs = sp.csc_array(loop_signs(grid)[0])
        chosen = np.flatnonzero(out.any(axis=(0, 1)) & (np.diff(signs.indptr) > 0))
        free, signs = np.where(closed[..., chosen], 0.0, np.inf), signs[:, chosen]
        gap = stage.variables("gap", stage.branches.some("failing", chosen), -free, free)
        body += (1 / abs(signs).sum(axis=0) * gap).mapped(signs)
    stage.equations("loop", Items("loops", range(1, len(side) + 1)), body)
