"""A reservoir over three seasons, as a PySP deck with one data file per tree node.

Each season's demand is met by releasing water or, at a rising price, by burning fuel. The release
is decided before later inflows are known. Solve it with `ipcluster solve examples/pysp_reservoir`.
"""

import pyomo.environ as pyo

model = pyo.AbstractModel()
model.seasons = pyo.RangeSet(3)
model.capacity = pyo.Param()
model.start = pyo.Param()
model.demand = pyo.Param(model.seasons)
model.price = pyo.Param(model.seasons)
model.inflow = pyo.Param(model.seasons)

model.release = pyo.Var(model.seasons, domain=pyo.NonNegativeReals)
model.fuel = pyo.Var(model.seasons, domain=pyo.NonNegativeReals)
model.level = pyo.Var(model.seasons, bounds=lambda m, t: (0, m.capacity))


@model.Constraint(model.seasons)
def water(m, t):
    before = m.start if t == 1 else m.level[t - 1]
    return m.level[t] <= before + m.inflow[t] - m.release[t]


@model.Constraint(model.seasons)
def power(m, t):
    return m.release[t] + m.fuel[t] >= m.demand[t]


@model.Expression(model.seasons)
def cost(m, t):
    return m.price[t] * m.fuel[t]


model.total = pyo.Objective(rule=lambda m: sum(m.cost.values()))
