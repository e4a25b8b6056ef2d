"""Small grids for the market's tests, and the market written again for HiGHS, with angles."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

# Unordered bus numbers, a negative load, an isolated bus (99), an island (70, 71), a bus on its
# own (80), units and a branch out of service, a zero rating, a tap, a phase shifter, a negative
# reactance, parallel branches, and quadratic, piecewise and zero costs.
QUIRKS = """function mpc = quirks
% A test grid. mpc.bus = [ in a comment is not data ];
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t30\t3\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t10\t1\t150\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t99\t4\t500\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t20\t1\t-20\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t5\t2\t60.5\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t70\t3\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t71\t1\t25\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t80\t1\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
];
mpc.gen = [
\t30\t0\t0\t0\t0\t1\t100\t1\t200\t0; % piecewise
\t5\t0\t0\t0\t0\t1\t100\t1\t120\t0;
\t10\t0\t0\t0\t0\t1\t100\t0\t999\t0;
\t99\t0\t0\t0\t0\t1\t100\t1\t999\t0;
\t70\t0\t0\t0\t0\t1\t100\t1\t40\t0;
\t20\t0\t0\t0\t0\t1\t100\t1\t0\t0;
\t20\t0\t0\t0\t0\t1\t100\t1\t7\t0;
];
mpc.branch = [
\t30\t10\t0\t0.1\t0\t70\t0\t0\t0\t0\t1\t-30\t30;
\t30\t20\t0\t0.2\t0\t0\t0\t0\t0.9\t0\t1\t-30\t30;
\t20\t10\t0\t0.1\t0\t60\t0\t0\t0\t2\t1\t-30\t30;
\t5\t10\t0\t0.3\t0\t45\t0\t0\t0\t0\t1\t-30\t30;
\t10\t5\t0\t0.4\t0\t45\t0\t0\t0\t0\t1\t-30\t30;
\t20\t5\t0\t-0.02\t0\t33\t0\t0\t0\t0\t1\t-30\t30;
\t5\t70\t0\t0.1\t0\t90\t0\t0\t0\t0\t0\t-30\t30;
\t99\t10\t0\t0.1\t0\t90\t0\t0\t0\t0\t1\t-30\t30;
\t70\t71\t0\t0.1\t0\t90\t0\t0\t0\t0\t1\t-30\t30;
];
mpc.gencost = [
\t1\t0\t0\t4\t10\t100\t50\t500\t250\t4500\t300\t7000;
\t2\t0\t0\t3\t0.1\t30\t55\t0\t0\t0\t0\t0;
\t2\t0\t0\t2\t2\t0\t0\t0\t0\t0\t0\t0;
\t2\t0\t0\t2\t2\t0\t0\t0\t0\t0\t0\t0;
\t2\t0\t0\t2\t17\t3\t0\t0\t0\t0\t0\t0;
\t2\t0\t0\t1\t0\t0\t0\t0\t0\t0\t0\t0;
\t2\t0\t0\t1\t9\t0\t0\t0\t0\t0\t0\t0;
];
"""

WIND = """scenario,probability,W30,W5
calm,0.2,3.5,0
mild,0.5,41.25,12
gale,0.3,1090.5,30.75
"""

BIDS = """supplier,price,up_price,down_price,capacity
shedding,3000,,,
G1,14.5,,,
G1.2,22,40.25,5,1100.5
W5,-10,,,20
"""


def saved(folder, name, text):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def highs(market, demand_change=0.0, forward=None):
    """Cost and balance duals of the market, with (45b) and, for DC, flow = angles / reactance.

    `demand_change` has a row for the forward market and one per scenario. `forward` fixes
    the forward dispatch.
    """
    grid, suppliers, p = market.grid, market.suppliers, market.probability
    n, buses, lines, count = len(suppliers.names), len(grid.buses), len(grid.limit), len(p)
    located, incidence = np.zeros((buses, n)), np.zeros((buses, lines))
    located[suppliers.bus, range(n)] = 1
    incidence[grid.branch_to, range(lines)] += 1
    incidence[grid.branch_from, range(lines)] -= 1
    # Each stage has the columns dispatch, flow, angle, up, down.
    balance = np.c_[located, incidence, np.zeros((buses, buses + 2 * n))]
    law = np.c_[
        np.zeros((lines, n)), np.diag(grid.reactance), incidence.T, np.zeros((lines, 2 * n))
    ]
    output = np.eye(n, balance.shape[1])
    correction = np.c_[np.zeros((n, n + lines + buses)), -np.eye(n), np.eye(n)]
    stages = np.eye(count + 1)
    changes = stages - np.r_[0, np.ones(count)][:, None] * stages[0]
    rows = [
        sp.kron(changes, balance),
        sp.kron(changes[1:], output) + sp.kron(stages[1:], correction),
    ]
    demand = np.vstack([grid.demand, np.zeros((count, buses))]) + demand_change
    sides = [demand.ravel(), np.zeros(count * n)]
    if market.network == "dc":
        rows.append(sp.kron(stages, 1e3 * law))
        sides.append(np.tile(-1e3 * grid.shift, count + 1))
    cost = np.zeros((count + 1, balance.shape[1]))
    cost[0, :n] = suppliers.price
    cost[1:, -2 * n :] = p[:, None] * np.r_[suppliers.up_price, -suppliers.down_price]
    rest = np.r_[grid.limit, np.full(buses + 2 * n, np.inf)]
    upper = np.array([np.r_[most, rest] for most in (suppliers.capacity, *market.available())])
    lower = np.tile(np.r_[np.zeros(n), -rest[: lines + buses], np.zeros(2 * n)], (count + 1, 1))
    if forward is not None:
        lower[0, :n], upper[0, :n] = forward - 1e-6, forward + 1e-6
    bounds = np.c_[lower.ravel(), upper.ravel()]
    result = linprog(cost.ravel(), A_eq=sp.vstack(rows), b_eq=np.concatenate(sides), bounds=bounds)
    if result.status == 2:
        return np.inf, None
    assert result.status == 0, result.message
    return result.fun, result.eqlin.marginals[: demand.size].reshape(demand.shape)
