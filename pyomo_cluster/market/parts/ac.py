"""AC power flow in polar form, with MATPOWER's model of a branch (Zimmerman et al., 2011).

At each end of a branch, the power that enters it is S = V conj(own V + mutual W), where V and W are
the complex voltages at this end and at the other. Ratings hold for |S| at both ends.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..algebra import Linear
from ..equipment import SHEDDING, Details
from ..grid import Grid, generator_of, islands
from ..stage import Curved, Items, Stage


def admittances(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """`own` and `mutual` in MVA, each with a row for the lines' starts and one for their ends."""
    base, _, lines, *_ = _details(grid)
    count = len(lines.tap)
    series = 1 / (lines.resistance + 1j * grid.reactance[:count] * base / lines.tap)
    ratio, own = lines.tap * np.exp(1j * grid.shift[:count]), series + 0.5j * lines.charging
    return (
        base * np.array([own / lines.tap**2, own]),
        -base * np.array([series / ratio.conj(), series / ratio]),
    )


def add_power_flow(stage: Stage, flow: Linear, arrival: Linear) -> tuple[Linear, Linear]:
    """The MW that arrive over each branch, and those that the shunts draw at each bus.

    `arrival` is right for the DC lines.
    """
    grid, size = stage.market.grid, len(stage.market.grid.buses)
    _, buses, lines, *_ = _details(grid)
    chosen = np.arange(len(lines.tap))
    items, closed = stage.branches.some("lines", chosen), stage.known.closed[..., chosen]
    free = np.full(size, np.inf)
    free[np.unique(islands(grid, links=False), return_index=True)[1]] = 0.0
    voltage = stage.variables(
        "voltage", stage.buses, buses.voltage_low, buses.voltage_high, start=1
    )
    angle = stage.variables("angle", stage.buses, -free, free)
    back = stage.variables("flow_back", items, -np.inf)
    ends = grid.branch_from[chosen], grid.branch_to[chosen]
    rated = np.flatnonzero(np.isfinite(grid.limit[chosen]))
    reactive = _reactive_supply(stage)
    for end, (suffix, active, own, mutual) in enumerate(
        zip(("", "_back"), (flow[chosen], back), *admittances(grid), strict=True)
    ):
        here, there = ends[end], ends[1 - end]
        other = stage.variables(f"reactive_flow{suffix}", items, -np.inf)
        state = voltage[here], voltage[there], angle[here], angle[there]
        for name, power, turn in (("active", active, 1), ("reactive", other, 1j)):
            numbers = [closed * n for n in ((turn * own).real, *_parts(turn * mutual))]
            stage.equations(
                f"{name}_law{suffix}", items, -1.0 * power, Curved(_power, state, numbers)
            )
        square = Curved(_squares, (active[rated], other[rated]), [grid.limit[rated] ** -2.0])
        some = items.some("rated", rated)
        stage.rows(f"rating{suffix}", some, stage.numbers(0.0, some), upper=1.0, curved=square)
        reactive -= other.summed(here, size)
    stage.equations(
        "reactive_balance",
        stage.buses,
        reactive,
        Curved(_square, [voltage], [buses.shunt_reactive]),
    )
    k = np.flatnonzero(np.isfinite(lines.angle_low) | np.isfinite(lines.angle_high))
    across = closed[..., k] * (angle[ends[0][k]] - angle[ends[1][k]])
    low, high = (np.where(closed[..., k], side[k], 0.0) for side in lines[-2:])
    stage.rows(
        "spread", items.some("angled", k), across, low - ~closed[..., k], high + ~closed[..., k]
    )

    k = np.flatnonzero(buses.shunt)
    some = stage.buses.some("shunts", k)
    drawn = stage.variables("shunt", some, -np.inf, start=buses.shunt[k])
    stage.equations(
        "shunt_law", some, -1.0 * drawn, Curved(_square, [voltage[k]], [buses.shunt[k]])
    )
    is_link = np.arange(len(grid.branches)) >= len(chosen)
    return is_link * arrival - back.summed(chosen, len(is_link)), drawn.summed(k, size)


def _reactive_supply(stage: Stage) -> Linear:
    """The MVAr that units and DC lines put into each bus, less what its served demand takes."""
    market, grid, size = stage.market, stage.market.grid, len(stage.market.grid.buses)
    _, buses, _, units, *_ = _details(grid)
    suppliers, links = market.suppliers, market._plant.links
    ratio = np.divide(buses.reactive_demand, grid.demand, np.zeros(size), where=grid.demand != 0)
    demand = np.where(grid.demand == 0, buses.reactive_demand, ratio * stage.known.demand)
    factor = np.where(suppliers.kind == SHEDDING, ratio[suppliers.bus], 0.0)
    offer = {generator_of(name): k for k, name in enumerate(suppliers.names)}
    working = np.pad(stage.known.working, ((0, 0), (0, 0), (0, 1)), constant_values=True)
    working = working[..., [offer.get(name, -1) for name in units.names]]
    if market._plant.offers == "case":
        units, working = market._plant.units, stage.known.working[..., : len(units.names)]
        factor[: len(units.names)] = np.nan_to_num(units.reactive_share())
    total = (factor * stage["dispatch"]).summed(suppliers.bus, size) - demand

    chosen = np.flatnonzero(np.isnan(units.reactive_share()))
    low, high, switched = units.reactive_low.copy(), units.reactive_high.copy(), market._committed
    low[switched], high[switched] = low[switched].clip(max=0), high[switched].clip(min=0)
    low, high = (np.where(working, side, 0.0)[..., chosen] for side in (low, high))
    items = Items("generators", units.names)
    output = stage.variables("reactive", items.some("generators", chosen), low, high)
    for name, limit, sign in (("least", units.reactive_low, -1), ("most", units.reactive_high, 1)):
        k = switched[np.isfinite(limit[switched])]
        body = output[np.searchsorted(chosen, k)] - limit[k] * stage["running"][k]
        stage.rows(f"{name}_reactive", items.some(f"{name}_switched", k), sign * body, upper=0.0)

    closed = np.repeat(stage.known.closed[..., len(grid.branches) - len(links.names) :], 2, axis=2)
    terminals = Items("terminals", [(name, end) for name in links.names for end in ("from", "to")])
    low, high = (np.where(closed, side, 0.0) for side in links.reactive.reshape(-1, 2).T)
    converted = stage.variables("converter", terminals, low, high)
    sites = np.column_stack([links.start, links.end]).ravel()
    return total + output.summed(units.bus[chosen], size) + converted.summed(sites, size)


def _details(grid: Grid) -> Details:
    assert grid._details is not None
    return grid._details


def _parts(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return numbers.real, numbers.imag


def _power(library: Any, v: Any, w: Any, angle: Any, other: Any, own: Any, g: Any, b: Any) -> Any:
    across = angle - other
    return v * (own * v + w * (g * library.cos(across) + b * library.sin(across)))


def _square(_: Any, v: Any, factor: Any) -> Any:
    return factor * (v * v)


def _squares(_: Any, p: Any, q: Any, factor: Any) -> Any:
    return factor * (p * p + q * q)
