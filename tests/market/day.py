"""A small day with every part of the market, as tables, and written again in plain Pyomo.

The second model shares no code with the package. It has angles, cost segments, balances in whole
quantities, and a network of its own for each outage.
"""

import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

from pyomo_cluster.studies.market import build_market
from tests.market.cases import saved

HOURS, PERIODS = 0.5, 6
ODDS = {"calm": 0.2, "storm": 0.5, "fault": 0.3}
LINES = [(1, 2, 0.1, 70), (1, 3, 0.2, 90), (2, 3, 0.1, 60), (3, 4, 0.15, 80), (2, 4, 0.3, 50)]
# bus, points of (MW, money per hour), start cost, ramp, least hours up and down
UNITS = {
    "G1": (1, [(40, 700), (100, 1600), (160, 3100)], 900, 100, 1.5, 1),
    "G2": (2, [(20, 900), (90, 3700)], 300, 60, 1, 1.5),
    "G3": (4, [(10, 800), (30, 2000), (70, 5200)], 50, 400, 0, 0),
}
STORE = {"name": ["pump"], "bus": [3], "power": [25], "energy": [30], "efficiency": [0.81]}
RESERVES = {"product": ["spin", "relief"], "direction": ["up", "down"], "price": [2.0, 1.0]}
OUTAGES = [("fault", "L3", 2, 4), ("calm", "G2", 4, 5)]


def data(seed=0):
    rng, shape = np.random.default_rng(seed), (len(ODDS), PERIODS)
    day = np.array([0.5, 0.7, 1.0, 1.1, 0.8, 0.45])
    return SimpleNamespace(
        wind=rng.uniform(0, 80, shape),
        load={b: mw * day * rng.uniform(0.9, 1.1, shape) for b, mw in ((2, 70), (3, 90), (4, 60))},
        required={"spin": rng.uniform(25, 45, PERIODS), "relief": rng.uniform(10, 30, PERIODS)},
    )


def case_file(folder):
    bus = "; ".join(
        f"{n} 1 {50 * (n > 1)} {8 * (n > 1)} 0 0 1 1 0 230 1 1.1 0.9" for n in range(1, 5)
    )
    gen = "; ".join(f"{b} 0 0 90 -90 1 100 1 {p[-1][0]} {p[0][0]}" for b, p, *_ in UNITS.values())
    branch = "; ".join(f"{i} {j} {x / 10} {x} 0.02 {mw} 0 0 0 0 1" for i, j, x, mw in LINES)
    cost = "; ".join(
        f"1 {start} 0 {len(p)} " + " ".join(map(str, np.ravel(p)))
        for _, p, start, *_ in UNITS.values()
    )
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": cost}
    text = "".join(f"mpc.{name} = [{rows}];\n" for name, rows in tables.items())
    return saved(folder, "four.m", "mpc.baseMVA = 100;\n" + text)


def market(folder, given=None, **changes):
    given, period = given or data(), list(range(1, PERIODS + 1))
    keys = {"scenario": np.repeat(list(ODDS), PERIODS), "period": period * len(ODDS)}
    odds = {"probability": np.repeat(list(ODDS.values()), PERIODS)}
    limits = dict(zip(("ramp", "min_up", "min_down"), list(zip(*UNITS.values()))[3:]))  # noqa: B905
    arguments = {
        "network": "dc",
        "hours": HOURS,
        "wind": keys | odds | {"W4": given.wind.ravel()},
        "load": keys | {bus: values.ravel() for bus, values in given.load.items()},
        "units": {"unit": list(UNITS)} | limits,
        "storage": STORE,
        "reserves": RESERVES | {"minutes": [15, 30]},
        "requirements": {"period": period} | given.required,
        "demand_bids": {"name": ["mill"], "bus": [2], "quantity": [15], "price": [32]},
        "outages": dict(zip(("scenario", "element", "first", "last"), zip(*OUTAGES))),  # noqa: B905
    }
    return build_market(case_file(folder), **arguments | changes)


def least_cost(given, commitment=None, more=None, weights=ODDS):
    """By HiGHS. `more` adds MW to the demand by (stage, period, bus), where None is forward."""
    m, periods, more = pyo.ConcreteModel(), range(PERIODS), more or {}
    m.rows, m.v, costs = pyo.ConstraintList(), pyo.VarList(), []

    def var(low=0.0, high=None, whole=False):
        new = m.v.add()
        new.bounds, new.domain = (low, high), pyo.Binary if whole else pyo.Reals
        return new

    on, start, stop = {}, {}, {}
    for g, (_, _, price, _, up, down) in UNITS.items():
        for t in periods:
            on[g, t] = var(0 if commitment else 1, 1, commitment == "exact")
            start[g, t], stop[g, t] = (var(0, int(t > 0 and bool(commitment))) for _ in range(2))
            costs.append(price * start[g, t] / HOURS)
            m.rows.add(on[g, t] - on[g, max(t - 1, 0)] == start[g, t] - stop[g, t])
            for event, hours, most in ((start, up, on[g, t]), (stop, down, 1 - on[g, t])):
                since = max(0, t + 1 - max(1, math.ceil(hours / HOURS)))
                m.rows.add(sum(event[g, k] for k in range(since, t + 1)) <= most)

    odds = np.array(list(ODDS.values()))
    sites = {g: unit[0] for g, unit in UNITS.items()} | {"wind": 4, "pump": 3, "mill": 2}
    prices = {g: (p[-1][1] - p[0][1]) / (p[-1][0] - p[0][0]) for g, (_, p, *_) in UNITS.items()}
    prices |= {"wind": 1, "pump": 0, "mill": 32}
    sites |= {("shed", b): b for b in given.load} | {("spill", g): sites[g] for g in UNITS}
    prices |= {key: 1e4 if key[0] == "shed" else -1e4 for key in sites if isinstance(key, tuple)}
    output, level = {}, {}
    for stage in (None, *weights):
        s, weight = (None, 0) if stage is None else (list(ODDS).index(stage), weights[stage])
        level[stage, -1] = 15
        for t in periods:
            out = [name for when, name, a, b in OUTAGES if when == stage and a <= t + 1 <= b]
            was_out = [name for when, name, a, b in OUTAGES if when == stage and a <= t <= b]
            load = {b: odds @ v[:, t] if s is None else v[s, t] for b, v in given.load.items()}
            own = {("shed", b): var(0, mw) for b, mw in load.items()} | {"mill": var(-15, 0)}
            own |= {("spill", g): var(-unit[1][0][0], 0) for g, unit in UNITS.items()}
            own["wind"] = var(0, given.wind[:, t].max() if s is None else given.wind[s, t])
            charge, discharge, level[stage, t] = var(0, 25), var(0, 25), var(15 * (t == 5), 30)
            m.rows.add(
                level[stage, t] == level[stage, t - 1] + HOURS * (0.9 * charge - discharge / 0.9)
            )
            own["pump"] = discharge - charge
            costs += [weight * prices[key] * mw for key, mw in own.items()]
            for g, (_, points, _, ramp, *_) in UNITS.items():
                (least, idle), most, running = (
                    points[0],
                    points[-1][0],
                    on[g, t] * int(g not in out),
                )
                output[stage, t, g, "above"] = 0
                costs.append(weight * idle * running)
                for (x0, y0), (x1, y1) in zip(points, points[1:]):  # noqa: B905
                    segment = var()
                    m.rows.add(segment <= (x1 - x0) * running)
                    output[stage, t, g, "above"] += segment
                    costs.append(weight * (y1 - y0) / (x1 - x0) * segment)
                own[g], step = least * running + output[stage, t, g, "above"], ramp * HOURS
                if t and g not in out + was_out:
                    rise = output[stage, t, g, "above"] - output[stage, t - 1, g, "above"]
                    m.rows.add((-step, rise, step))
                for event in (start[g, t], stop.get((g, t + 1), 0)):
                    m.rows.add(own[g] <= most * on[g, t] - max(0, most - max(least, step)) * event)
            angle = {b: var(None) for b in range(1, 5)}
            net = {b: sum(mw for key, mw in own.items() if sites[key] == b) for b in angle}
            for k, (i, j, x, limit) in enumerate(LINES):
                if f"L{k + 1}" not in out:
                    flow = (angle[i] - angle[j]) / x
                    m.rows.add((-limit, flow, limit))
                    net[i], net[j] = net[i] - flow, net[j] + flow
            for b in angle:
                extra = sum(more.get((each, t, b), 0) for each in {None, stage})
                m.rows.add(net[b] == load.get(b, 0) + extra)
            for key, mw in own.items():
                output[stage, t, key], change = mw, var()
                for sign in (1, -1):
                    m.rows.add(change >= sign * (mw - output[None, t, key]))
                costs.append(weight * 0.2 * max(abs(prices[key]), 1) * change)

    for t in periods:
        for product, price, minutes, sign in (("spin", 2, 15, 1), ("relief", 1, 30, -1)):
            held, short = {key: var() for key in (*UNITS, "pump")}, var()
            m.rows.add(sum(held.values()) + short >= given.required[product][t])
            costs.append(price * sum(held.values()) + 500 * short)
            for g, (_, points, _, ramp, *_) in UNITS.items():
                moved = output[None, t, g] + sign * held[g]
                lost = max(0, points[-1][0] - max(points[0][0], ramp * HOURS))
                for event in (start[g, t], stop.get((g, t + 1), 0)):
                    m.rows.add(moved <= points[-1][0] * on[g, t] - lost * event)
                m.rows.add(moved >= points[0][0] * on[g, t])
                m.rows.add(held[g] <= ramp * minutes / 60 * on[g, t])
            m.rows.add((-25, output[None, t, "pump"] + sign * held["pump"], 25))
            m.rows.add((0, level[None, t] - sign * HOURS * 0.9**-sign * held["pump"], 30))
    m.cost = pyo.Objective(expr=HOURS * sum(costs))
    results = pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 1e-9})
    pyo.assert_optimal_termination(results)
    return m.cost()
