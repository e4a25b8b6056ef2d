"""A model, and random edits of every kind that a user can make between two solves."""

import pyomo.environ as pyo


def model(count=4):
    """Params stand in every place where one can."""
    m = pyo.ConcreteModel()
    m.scenarios = pyo.RangeSet(count)
    m.p = pyo.Param(range(10), initialize=lambda _, k: 1 + k / 10, mutable=True)
    m.rate = pyo.Param(initialize=2.0, mutable=True)
    m.x = pyo.Var(range(3), bounds=(0, 9 * m.p[0]))
    m.y, m.short = (pyo.Var(m.scenarios, bounds=(0, 90)) for _ in range(2))
    m.held = pyo.Var(initialize=1.0)
    m.held.fix()
    m.e = pyo.Expression(expr=m.p[1] * m.x[0] + m.x[1])
    m.rows = pyo.ConstraintList()
    for s in m.scenarios:
        m.rows.add(m.y[s] <= m.e + m.p[2])
        m.rows.add(m.p[3] * (m.y[s] + m.x[2]) + m.short[s] / m.p[4] >= m.rate * s)
        m.rows.add((m.p[5] - 9, m.held * m.y[s] - m.p[6] * m.x[2] - m.p[7] ** 2, 4 * m.p[5]))
    m.block = pyo.Block()
    m.block.z = pyo.Var(bounds=(0, 50))
    m.block.tie = pyo.Constraint(expr=m.p[8] == m.block.z - m.x[0])
    m.copy = pyo.Var(m.scenarios, bounds=(0, 9))
    m.gain = pyo.Param(initialize=1.0, mutable=True)
    m.ties = pyo.Constraint(m.scenarios, rule=lambda m, s: m.gain * m.copy[s] == m.x[1])
    m.twins = pyo.Constraint(m.scenarios, rule=lambda m, s: m.copy[s] + m.x[2] >= m.gain**s)
    later = sum(m.p[9] * m.y[s] + 7 * m.short[s] for s in m.scenarios) / count
    m.cost = pyo.Objective(expr=m.x[0] + m.rate * m.x[1] + 3 * m.x[2] + later + m.p[2] + m.block.z)
    return m


def edit(m, rng, alone=True):
    """A model that is not `alone`, but in a tree, keeps its sense and its first stage."""

    def some(items):
        return (items := list(items))[rng.integers(len(items))]

    def toggle(component):
        component.deactivate() if component.active else component.activate()

    def put(name, component):
        m.del_component(name)
        m.add_component(name, component)
        return component

    def add_or_delete(name, component):
        m.del_component(name) if m.component(name) is not None else put(name, component)
        return component

    number, x, row = float(rng.uniform(0.5, 2)), some(m.x.values()), some(m.rows.values())
    y, name = some(m.y.values()), f"new{len(m.component_map())}_{rng.integers(10**6)}"
    (cost,) = m.component_data_objects(pyo.Objective, active=True)
    sign = int(cost.sense)

    def new_variable():
        m.rows.add(y + put(name, pyo.Var(bounds=(0, 1))) >= number / 2)

    def new_block():
        block = put("extra", pyo.Block(concrete=True))
        block.w = pyo.Var(bounds=(0, number))
        block.row = pyo.Constraint(expr=block.w + x >= 2 * number)

    def other_objective():
        cost.deactivate() if rng.random() < 0.5 else m.del_component(cost)
        put(name, pyo.Objective(expr=cost.expr + sign * number * x, sense=cost.sense))

    def other_sense():
        cost.expr, cost.sense = -cost.expr, pyo.maximize if sign > 0 else pyo.minimize

    def longer_objective():
        cost.expr += sign * number * y

    def mark(name, marks):
        add_or_delete(name, pyo.Suffix(direction=pyo.Suffix.EXPORT)).update(marks)

    edits = [
        *[lambda: some(m.p.values()).set_value(number)] * 4,
        *[lambda: m.gain.set_value(some([1.0, 1.0, number, 0.0]))] * 2,
        lambda: m.rate.set_value(int(rng.integers(0, 4))),
        lambda: x.unfix() if x.fixed else x.fix(number),
        lambda: m.held.fix(number),
        lambda: m.held.set_value(number),
        lambda: y.setub(some([None, number, 3 * m.p[4]])),
        lambda: some(m.copy.values()).setlb(some([0, number])),
        lambda: setattr(x, "domain", some([pyo.Integers, pyo.Reals, pyo.Reals])),
        lambda: m.e.set_value(some([number * x, m.p[3] * x + 1, m.held * x])),
        lambda: row.set_value(x + y >= number),
        lambda: m.rows.add(some([row.expr, y <= m.p[6] * 3 + x])),
        lambda: len(m.rows) > 3 and m.rows.__delitem__(row.index()),
        lambda: put("lone", pyo.Constraint(expr=sum(m.y.values()) >= number)),
        lambda: toggle(row),
        lambda: toggle(some(m.ties.values())),
        lambda: toggle(m.block),
        lambda: m.del_component("extra"),
        lambda: cost.set_value(cost.expr + sign * m.p[0] * x**2),
        lambda: cost.set_value(cost.expr + sign * (some(m.y.values()) - m.p[1] * y) ** 2),
        lambda: add_or_delete("slack", pyo.Suffix(direction=pyo.Suffix.IMPORT)),
        new_variable,
        new_block,
        other_objective,
        longer_objective,
    ]
    if alone:
        edits += [
            other_sense,
            lambda: mark("first_stage", [(m.y[1], 1)]),
            lambda: mark("sosno", [(m.x[0], 1), (m.x[2], 1)]),
            lambda: add_or_delete("sos", pyo.SOSConstraint(var=m.x, sos=2)),
        ]
    some(edits)()
