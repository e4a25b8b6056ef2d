"""Stochastic AC dispatch: choose the generators' set points before the load is known.

Each scenario is an AC optimal power flow in polar form, and pays for deviating from the set points.
The grid is given by MATPOWER's four tables, so a case of your own can take the place of `GRID`.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_cluster  # noqa: F401 (registers the solver)

DEVIATION_PRICE = 10.0
"""Dollars per MWh, up or down."""


class Grid(NamedTuple):
    """MATPOWER's `baseMVA`, `bus`, `gen`, `branch` and `gencost`, as lists of rows."""

    base: float
    bus: Any
    gen: Any
    branch: Any
    gencost: Any


GRID = Grid(
    base=100.0,
    bus=[  # number, type, Pd, Qd, Gs, Bs, area, Vm, Va, kV, zone, Vmax, Vmin
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [2, 1, 170, 50, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [3, 2, 80, 25, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [4, 1, 140, 45, 0, 20, 1, 1, 0, 230, 1, 1.1, 0.9],
    ],
    gen=[  # bus, Pg, Qg, Qmax, Qmin, Vg, base, status, Pmax, Pmin
        [1, 0, 0, 150, -150, 1, 100, 1, 400, 0],
        [3, 0, 0, 150, -150, 1, 100, 1, 250, 20],
    ],
    branch=[  # from, to, r, x, b, three ratings, tap, shift, status, least and largest angle
        [1, 2, 0.010, 0.06, 0.04, 170, 0, 0, 0, 0, 1, -30, 30],
        [1, 4, 0.015, 0.08, 0.05, 170, 0, 0, 0, 0, 1, -30, 30],
        [2, 3, 0.012, 0.07, 0.04, 150, 0, 0, 0, 0, 1, -30, 30],
        [3, 4, 0.010, 0.05, 0.03, 150, 0, 0, 0, 0, 1, -30, 30],
    ],
    gencost=[[2, 0, 0, 3, 0.01, 18, 0], [2, 0, 0, 3, 0.03, 30, 0]],
)


def load_factors(grid: Grid, scenarios: int, seed: int = 0) -> np.ndarray:
    """For each scenario and bus, what the load is multiplied by."""
    rng = np.random.default_rng(seed)
    common = rng.uniform(0.92, 1.0, (scenarios, 1))
    return common + rng.uniform(-0.01, 0.01, (scenarios, len(grid.bus)))


def build_model(grid: Grid, factors: np.ndarray) -> pyo.ConcreteModel:
    """Powers are in units of `grid.base`, and the start is flat."""
    model = pyo.ConcreteModel()
    model.units = pyo.Set(initialize=[g for g, row in enumerate(grid.gen) if row[7] > 0])
    model.set_point = pyo.Var(model.units, bounds=lambda _, g: _range(grid, g, 9, 8))
    model.scenario = pyo.Block(range(len(factors)))
    for block, own in zip(model.scenario.values(), factors.tolist(), strict=True):
        _add_power_flow(block, grid, model.units, own)
        _add_costs(block, grid, model.units, model.set_point)
    model.cost = pyo.Objective(expr=sum(b.cost for b in model.scenario.values()) / len(factors))
    return model


def _range(grid: Grid, g: int, low: int, high: int) -> tuple[float, float]:
    return grid.gen[g][low] / grid.base, grid.gen[g][high] / grid.base


def _add_power_flow(b: Any, grid: Grid, units: Any, factors: list[float]) -> None:
    buses = {int(row[0]): row for row in grid.bus}
    lines = [k for k, row in enumerate(grid.branch) if row[10] > 0]
    b.v = pyo.Var(list(buses), bounds=lambda _, i: (buses[i][12], buses[i][11]))
    b.v.set_values(dict.fromkeys(buses, 1.0), skip_validation=True)
    b.angle = pyo.Var(list(buses), initialize=0.0)
    b.pg = pyo.Var(units, bounds=lambda _, g: _range(grid, g, 9, 8))
    b.qg = pyo.Var(units, bounds=lambda _, g: _range(grid, g, 4, 3))
    b.p, b.q = pyo.Var(lines, (0, 1)), pyo.Var(lines, (0, 1))
    b.p_flow, b.q_flow, b.rating = (pyo.Constraint(lines, (0, 1)) for _ in range(3))
    b.spread, inflow = pyo.Constraint(lines), defaultdict(list)
    for g in units:
        inflow[int(grid.gen[g][0])].append((b.pg[g], b.qg[g]))
    for k in lines:
        one, other, r, x, charging, rating, _, _, tap, shift, _, low, high = grid.branch[k][:13]
        series, tap, ends = 1 / complex(r, x), tap or 1.0, (int(one), int(other))
        spread = b.angle[ends[0]] - b.angle[ends[1]]
        if max(-low, high) < 180:
            b.spread[k] = (np.radians(low), spread, np.radians(high))
        for end, (i, j) in enumerate((ends, ends[::-1])):
            own = (series + 0.5j * charging) / (1.0 if end else tap**2)
            mutual = -series / tap * np.exp(1j * np.radians(-shift if end else shift)).item()
            both, delta = b.v[i] * b.v[j], b.angle[i] - b.angle[j]
            cos, sin, p, q = pyo.cos(delta), pyo.sin(delta), b.p[k, end], b.q[k, end]
            b.p_flow[k, end] = p == own.real * b.v[i] ** 2 + both * (
                mutual.real * cos + mutual.imag * sin
            )
            b.q_flow[k, end] = q == -own.imag * b.v[i] ** 2 + both * (
                mutual.real * sin - mutual.imag * cos
            )
            if rating:
                b.rating[k, end] = p**2 + q**2 <= (rating / grid.base) ** 2
            inflow[i].append((-p, -q))
    b.balance = pyo.Constraint(list(buses), ("active", "reactive"))
    for (i, row), factor in zip(buses.items(), factors, strict=True):
        for k, (kind, shunt) in enumerate((("active", row[4]), ("reactive", -row[5]))):
            supply = sum(pair[k] for pair in inflow[i]) - shunt / grid.base * b.v[i] ** 2
            b.balance[i, kind] = supply == factor * row[2 + k] / grid.base
        if row[1] == 3:
            b.angle[i].fix(0.0)


def _add_costs(b: Any, grid: Grid, units: Any, set_point: Any) -> None:
    b.up, b.down = (pyo.Var(units, within=pyo.NonNegativeReals) for _ in range(2))
    b.deviation = pyo.Constraint(
        units, rule=lambda b, g: b.pg[g] - set_point[g] == b.up[g] - b.down[g]
    )
    b.fuel = pyo.Var([g for g in units if grid.gencost[g][0] == 1])
    b.segment = pyo.ConstraintList()
    cost = DEVIATION_PRICE * grid.base * sum(b.up[g] + b.down[g] for g in units)
    for g in units:
        count, data, output = int(grid.gencost[g][3]), grid.gencost[g][4:], grid.base * b.pg[g]
        if g not in b.fuel:
            cost += sum(c * output**k for k, c in enumerate(data[:count][::-1]))
            continue
        cost += b.fuel[g]
        for k in range(0, 2 * count - 2, 2):
            x0, y0, x1, y1 = data[k : k + 4]
            b.segment.add(b.fuel[g] >= y0 + (y1 - y0) / (x1 - x0) * (output - x0))
    b.cost = pyo.Expression(expr=cost)


if __name__ == "__main__":
    SCENARIOS = 20
    model = build_model(GRID, load_factors(GRID, SCENARIOS))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipcluster").solve(model))
    print(f"Expected cost: {model.cost():,.2f} $/h")
    for g in model.units:
        print(f"Set point of unit {g + 1}: {GRID.base * model.set_point[g].value:.1f} MW")
    for bus, *_ in GRID.bus:
        price = sum(model.dual[b.balance[bus, "active"]] for b in model.scenario.values())
        print(f"Expected price at bus {bus}: {price / GRID.base:.2f} $/MWh")
