"""Models with second-order cones: each for Pyomo, and in the form that Clarabel takes."""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp


class Conic(NamedTuple):
    """min cost'x, where side - matrix x has `zeros` zeros, then `signs` entries that are not
    negative, and then lies in cones of these `sizes`."""

    cost: np.ndarray
    matrix: sp.csc_array
    side: np.ndarray
    zeros: int
    signs: int
    sizes: list[int]

    def solved(self):
        """Clarabel's solution."""
        import clarabel

        settings, n = clarabel.DefaultSettings(), len(self.cost)
        settings.verbose = False
        cones = [clarabel.ZeroConeT(self.zeros), clarabel.NonnegativeConeT(self.signs)]
        cones += map(clarabel.SecondOrderConeT, self.sizes)
        data = sp.csc_matrix((n, n)), self.cost, sp.csc_matrix(self.matrix), self.side
        return clarabel.DefaultSolver(*data, cones, settings).solve()


def mean_plus_deviation(count, seed=0, as_root=False):
    """A newsvendor who pays the mean cost and half its standard deviation."""
    demand = np.random.default_rng(seed).lognormal(6.5, 0.4, count)
    m = pyo.ConcreteModel()
    m.S = pyo.RangeSet(0, count - 1)
    m.order, m.short = pyo.Var(bounds=(0, None)), pyo.Var(m.S, bounds=(0, None))
    m.total, m.mean = pyo.Var(m.S), pyo.Var()
    m.meet = pyo.Constraint(m.S, rule=lambda m, s: m.order + m.short[s] >= demand[s])
    m.sum_up = pyo.Constraint(m.S, rule=lambda m, s: m.total[s] == 10 * m.order + 40 * m.short[s])
    m.average = pyo.Constraint(expr=m.mean == sum(m.total.values()) / count)
    variance = sum((m.total[s] - m.mean) ** 2 for s in m.S) / count
    if not as_root:
        m.deviation = pyo.Var(bounds=(0, None))
        m.cone = pyo.Constraint(expr=variance <= m.deviation**2)
    m.cost = pyo.Objective(expr=m.mean + 0.5 * (pyo.sqrt(variance) if as_root else m.deviation))

    one, eye, unit = np.ones((count, 1)), sp.eye_array(count), np.ones((1, 1))
    blocks = [  # order, mean, deviation, short, total
        [10 * one, None, None, 40 * eye, -eye],
        [None, -unit, None, None, one.T / count],
        [-one, None, None, -eye, None],
        [None, None, None, -eye, None],
        [-unit, None, None, None, None],
        [None, None, -unit, None, None],
        [None, one / count**0.5, None, None, -eye / count**0.5],
    ]
    side = np.r_[np.zeros(count + 1), -demand, np.zeros(2 * count + 2)]
    cost = np.r_[0, 1, 0.5, np.zeros(2 * count)]
    return m, Conic(cost, sp.block_array(blocks), side, count + 1, 2 * count + 1, [count + 1])


def tracking(count, size=10, seed=0):
    """Stocks of several goods. Each scenario buys more, and pays for the norm of its misses."""
    rng = np.random.default_rng(seed)
    demand = rng.lognormal(3, 0.5, (count, size))
    price, late = rng.uniform(0.5, 1.5, size), rng.uniform(1.5, 3, size)
    m = pyo.ConcreteModel()
    m.S, m.G = pyo.RangeSet(0, count - 1), pyo.RangeSet(0, size - 1)
    m.stock, m.bought = pyo.Var(m.G, bounds=(0, None)), pyo.Var(m.S, m.G, bounds=(0, 10))
    m.miss = pyo.Var(m.S, bounds=(0, None))

    def cone(m, s):
        return sum((demand[s, g] - m.stock[g] - m.bought[s, g]) ** 2 for g in m.G) <= m.miss[s] ** 2

    m.cone = pyo.Constraint(m.S, rule=cone)
    later = sum(6 * m.miss[s] + sum(late[g] * m.bought[s, g] for g in m.G) for s in m.S)
    m.cost = pyo.Objective(expr=sum(price[g] * m.stock[g] for g in m.G) + later / count)

    every, goods = sp.eye_array(count), sp.eye_array(size + 1, size, k=-1)
    bought, head = sp.eye_array(count * size), sp.eye_array(size + 1, 1)
    blocks = [  # stock, bought, miss
        [-sp.eye_array(size), None, None],
        [None, -bought, None],
        [None, bought, None],
        [sp.kron(np.ones((count, 1)), goods), sp.kron(every, goods), -sp.kron(every, head)],
    ]
    signs = size + 2 * count * size
    sides = np.repeat([0.0, 10.0], [size + count * size, count * size])
    side = np.r_[sides, np.pad(demand, ((0, 0), (1, 0))).ravel()]
    cost = np.r_[price, np.tile(late, count) / count, np.full(count, 6 / count)]
    return m, Conic(cost, sp.block_array(blocks), side, 0, signs, [size + 1] * count)
